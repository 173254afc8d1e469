"""Run the studies, and exit non-zero if one misses its pass mark."""

import sys
from collections.abc import Callable

from validation.report import Study, arguments, publish
from validation.studies import (
    correlated,
    effects,
    laws,
    one_way,
    outliers,
    rates,
    robust,
    several_terms,
)
from validation.studies.plan import Plan

QUICK_RUNS = 150
LAWS: list[Callable[[], Study]] = [
    laws.sequence,
    laws.anova,
    laws.anova_tail,
    laws.adaptive_level,
    laws.adaptive_power,
    laws.paper_pvalues,
    laws.rival_limits,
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
    rates.rate_dispersion: 1000,
    one_way.level: 1000,
    one_way.real: 600,
    one_way.power: 500,
    one_way.variance_check: 600,
    one_way.groups: 300,
    one_way.options: 300,
    several_terms.factorial: 600,
    several_terms.factorial_power: 300,
}


def main() -> int:
    of_laws, of_calls = {s.__name__: s for s in LAWS}, {s.__name__: s for s in CALLS}
    parser = arguments(__doc__, [*of_laws, *of_calls])
    parser.add_argument("--quick", action="store_true", help="a few cells of the calls' studies")
    parser.add_argument("--runs", type=int, help="runs a cell (default: as in the docs)")
    args, passed = parser.parse_args(), True
    # The table of options has no pass mark, so a quick run has no use for it.
    usual = (
        [name for name in of_calls if name != "options"] if args.quick else [*of_laws, *of_calls]
    )
    for name in args.studies or usual:
        command = f"python -m validation.studies {name}"
        if name in of_laws:
            study = of_laws[name]()
        else:
            runs = args.runs or (QUICK_RUNS if args.quick else CALLS[of_calls[name]])
            study, command = of_calls[name](Plan(runs, args.quick)), f"{command} --runs {runs}"
        passed &= publish(name, command, study, args.write and not args.quick)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
