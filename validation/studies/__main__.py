"""Rerun the cells whose first runs moved, print each study's table, and name every missed mark."""

import sys
import time

from validation import marks
from validation.against_r import random_formulas
from validation.report import Section, arguments, publish
from validation.studies import correlated, counts, distributions, measurements, outliers, responses
from validation.studies.study import Study, run_study, short_table, store_cells

MODULES = [measurements, counts, outliers, responses, correlated, distributions, random_formulas]
STUDIES: dict[str, Study] = {study.name: study for module in MODULES for study in module.STUDIES}


def main() -> int:
    parser = arguments(__doc__, STUDIES)
    parser.add_argument("--all", action="store_true", help="run the unmoved cells too")
    parser.add_argument("--quick", action="store_true", help="only see that the studies run")
    args, misses = parser.parse_args(), []
    for name in args.studies or STUDIES:
        study, start = STUDIES[name], time.perf_counter()
        if args.quick and study.runs == 1:
            continue
        table = run_study(study, anew=args.all, quick=args.quick)
        write = args.write and not args.quick
        if write:
            store_cells(study, table)
        section = Section(study.title, study.text, short_table(study, table))
        publish(name, f"python -m validation.studies {name}", section, write)
        print(f"{len(table)} cells in {time.perf_counter() - start:.0f} s.\n", flush=True)
        misses += [] if args.quick else marks.misses(name, table, study.factors)
    print(*misses, f"Missed marks: {len(misses)}." * (not args.quick), sep="\n")
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
