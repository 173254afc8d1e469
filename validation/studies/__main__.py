"""Run the studies whose fingerprint moved, and exit non-zero if one misses its pass mark."""

import shutil
import sys
from collections.abc import Callable

from validation.against_r import random_formulas
from validation.report import Study, arguments, passed_as_published, publish
from validation.studies import (
    correlated,
    dependence,
    dependence_power,
    distributions,
    effects,
    many,
    many_groups,
    one_way,
    outliers,
    rates,
    references,
    robust,
    screens,
    several_terms,
)
from validation.studies.cells import (
    FINISHED,
    Fingerprint,
    Plan,
    store_fingerprint,
    stored_fingerprints,
)

QUICK_RUNS = 100
# These studies set their own runs.
DISTRIBUTIONS: list[Callable[[Plan], Study]] = [
    distributions.sequence,
    distributions.anova,
    distributions.anova_tail,
    distributions.adaptive_level,
    distributions.adaptive_power,
    distributions.paper_pvalues,
    distributions.rival_limits,
    correlated.correlated_tail,
    correlated.correlated_level,
    correlated.correlated_power,
]
# Each study of the public calls, and its runs a cell.
CALLS: dict[Callable[[Plan], Study], int] = {
    robust.robust_level: 2000,
    robust.robust_adjusted: 2000,
    robust.robust_summaries: 2000,
    robust.robust_tail: 2000,
    robust.robust_power: 300,
    robust.robust_cost: 2000,
    many_groups.many_groups: 1000,
    effects.leaks: 2000,
    effects.intervals: 2000,
    effects.weighted_level: 2000,
    outliers.outlier_level: 2000,
    outliers.outlier_options: 2000,
    outliers.outlier_power: 1000,
    outliers.outlier_few: 2000,
    outliers.outlier_tau: 400,
    rates.rate_level: 2000,
    rates.rate_outlier_level: 2000,
    rates.rate_few_events: 2000,
    rates.rate_power: 500,
    rates.rate_dispersion: 2000,
    dependence.cluster_level: 2000,
    dependence.count_level: 2000,
    dependence.count_coverage: 2000,
    dependence_power.dependence_power: 500,
    dependence_power.count_cost: 1000,
    screens.small_groups: 2000,
    screens.small_blocks: 2000,
    screens.small_group_power: 1000,
    screens.far_pair: 1000,
    references.reference_level: 2000,
    references.reference_designs: 6000,  # One row's level is near its limit.
    references.side_power: 500,
    many.many_fdr: 2000,
    many.one_in_many: 5,
    many.none_in_many: 200,
    many.single_scores: 2000,
    one_way.level: 1000,
    one_way.real: 600,
    one_way.power: 500,
    one_way.variance_check: 600,
    one_way.groups: 300,
    one_way.options: 300,
    several_terms.factorial: 600,
    several_terms.factorial_power: 300,
    random_formulas.formulas: 10_000,
}
STUDIES = {study.__name__: study for study in [*DISTRIBUTIONS, *CALLS]}
# The table of options has no pass mark, and the tests try the others' cases themselves.
_NOT_QUICK = ("options", "formulas", "many_fdr", "one_in_many", "none_in_many", "single_scores")
QUICK = [study.__name__ for study in CALLS if study.__name__ not in _NOT_QUICK]


def fingerprint_of(name: str, runs: int) -> Fingerprint:
    fingerprint = Fingerprint()
    STUDIES[name](Plan(runs, fingerprint=fingerprint))
    return fingerprint


def main() -> int:
    parser = arguments(__doc__, STUDIES)
    parser.add_argument("--all", action="store_true", help="run the unmoved studies too")
    parser.add_argument("--check", action="store_true", help="only say which have moved")
    parser.add_argument("--quick", action="store_true", help="a few cells of the calls' studies")
    parser.add_argument("--runs", type=int, help="runs a cell (default: as in the docs)")
    args, passed, stored = parser.parse_args(), True, stored_fingerprints()
    for name in args.studies or (QUICK if args.quick else STUDIES):
        runs = args.runs or (QUICK_RUNS if args.quick else CALLS.get(STUDIES[name], 0))
        command = f"python -m validation.studies {name}"
        command += f" --runs {runs}" if STUDIES[name] in CALLS else ""
        if args.quick:
            passed &= publish(name, command, STUDIES[name](Plan(runs, quick=True)), write=False)
            continue
        fingerprint = fingerprint_of(name, runs)
        moved = not fingerprint.matches(stored.get(name, Fingerprint()))
        if args.check or not (moved or args.all or args.studies):
            print(f"{name}: {'moved' if moved else 'not moved'}", flush=True)
            passed &= not moved and passed_as_published(name)
            continue
        study = STUDIES[name](Plan(runs, finished=FINISHED / name))
        passed &= publish(name, command, study, args.write)
        if args.write:
            store_fingerprint(name, fingerprint)
            shutil.rmtree(FINISHED / name)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
