"""The order-threshold test of one term."""

from dataclasses import dataclass

import numpy as np

from otstats._inference import groupwise
from otstats._inference.choice import Choice, choose_null, choose_outlier_null
from otstats._inference.groupwise import GroupCounts, GroupPValues
from otstats._inference.named_tests import order_statistic
from otstats._inference.run import log_p_by_k, run_tests
from otstats._input.options import Options
from otstats._lazy import Lazy
from otstats._maths.effect_errors import EffectErrors
from otstats._maths.ordinary_spread import Ordinary
from otstats._maths.shape import Shape
from otstats._maths.top_k import grid_sums
from otstats._maths.unit_counts import UnitCounts
from otstats._models.estimates import Estimates
from otstats._models.rates import RateTerm
from otstats._models.term_fit import GroupEffects, TermFit
from otstats._nulls.base import GroupNull, Wording
from otstats._tails.laws import AnovaLaw
from otstats._tails.pvalues import PValues, count_by_column
from otstats._tuning import FEWEST_GROUPS_BESIDE_A_TOTAL, TOTAL_TOLERANCE
from otstats._types import Floats
from otstats._warnings import OTStatsWarning, warn


@dataclass(frozen=True)
class TermTest:
    """The test's numbers, and how they were found. It holds no rows."""

    label: str
    groups: GroupEffects
    shape: Shape | None
    statistic: float
    k: int
    k_rule: int | str
    zscore: float
    p: PValues
    method: str
    reason: str
    scheme: str | None  # None where a closed form decided.
    wording: Wording
    warnings: tuple[str, ...]
    groupwise: Lazy[GroupPValues]
    log_p_by_k: Lazy[Floats]
    unchecked: bool = False  # The robust test ran only because the rows were too few to check.
    # Release 0.1.0 stored neither of these.
    errors: EffectErrors | None = None
    yardsticks: Floats | None = None  # What each effect is divided by, to be tested on its own.
    ordinary: Ordinary | None = None  # In a test for outliers.
    largest_k: int | None = None  # Of `log_p_by_k`, by default the number of groups.
    counts: UnitCounts | None = None  # If the response counts events.

    @property
    def pvalue(self) -> float:
        return float(self.p.value[0])

    @property
    def log_pvalue(self) -> float:
        return float(self.p.log[0])

    @property
    def at_floor(self) -> bool:
        return bool(np.any(self.p.at_floor))


def run_term_test(term: TermFit | RateTerm, options: Options) -> TermTest:
    return _run(choose_null(term, options), options)


def run_outlier_test(term: TermFit | RateTerm | Estimates, side: int, options: Options) -> TermTest:
    return _run(choose_outlier_null(term, side, options), options)


def _run(choice: Choice, options: Options) -> TermTest:
    null, reason, unchecked = choice
    statistic = order_statistic(options, null.asymptotic, f"groups of {null.label}", null.largest_k)
    counts = GroupCounts(null)
    (result,) = run_tests([statistic], null, options, watch=counts.watch)
    if result.watched is None:
        assert isinstance(null.law, AnovaLaw) and null.t_tests
        by_group, by_k = details_from_law(null.t_tests[0], null.observed(), null.law)
    else:
        by_group, by_k = _details_from_draws(null, counts, result.watched, options.seed)
    published = options.approximation == "published"
    zscore = null.asymptotic.zscore(result.standardised, result.k, published=published)
    return TermTest(
        label=null.label,
        groups=null.groups,
        shape=null.shape,
        statistic=float(result.statistic[0]),
        k=int(result.k[0]),
        k_rule=options.k,
        zscore=float(zscore[0]),
        p=result.p,
        method=options.approximation or null.method,
        reason=reason,
        scheme=None if result.watched is None else null.scheme,
        wording=null.wording,
        warnings=raise_warnings(null),
        groupwise=by_group,
        log_p_by_k=by_k,
        unchecked=unchecked,
        errors=null.effect_errors(),
        yardsticks=null.yardsticks,
        ordinary=null.ordinary,
        counts=null.counts,
        largest_k=null.largest_k,
    )


def raise_warnings(null: GroupNull) -> tuple[str, ...]:
    found = null.warnings() + total_warnings(null)
    for warning in found:
        warn(warning)
    return tuple(map(str, found))


def total_warnings(null: GroupNull) -> list[OTStatsWarning]:
    """Where a named group holds the sum of all the others, as the last row of a table may."""
    groups, counts = null.groups, null.counts
    if groups.z.size < FEWEST_GROUPS_BESIDE_A_TOTAL or groups.labels.dtype.kind not in "OU":
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        sums = counts.observed if counts else groups.sizes * groups.means
        at = int(np.abs(sums).argmax())

        def is_total(values: Floats) -> bool:
            return bool(abs(values.sum() - 2 * values[at]) < TOTAL_TOLERANCE * abs(values[at]))

        few_rows = 3 * groups.sizes[at] <= groups.sizes.sum()
        likely = (
            few_rows if not counts else is_total(counts.totals) or (few_rows and sums[at] > 100)
        )
        if not (likely and is_total(sums) and isinstance(groups.labels[at], str)):
            return []
    return [
        OTStatsWarning(
            f"The group {groups.labels[at]!r} of {null.label} holds the sum of all the others. If "
            "it is their total, drop its rows."
        )
    ]


def details_from_law(
    t: Floats, squares: Floats, law: AnovaLaw
) -> tuple[Lazy[GroupPValues], Lazy[Floats]]:
    """The p-values by group and by k, which for a million groups cost more than the test."""
    by_group = Lazy(lambda: groupwise.from_law(t, law.design.df_resid))
    return by_group, Lazy(lambda: log_p_by_k(law, squares))


def _details_from_draws(
    null: GroupNull, counts: GroupCounts, watched: Floats, seed: int
) -> tuple[Lazy[GroupPValues], Lazy[Floats]]:
    by_group, sums = np.split(watched, [counts.width], axis=1)
    observed = grid_sums(null.observed(), null.largest_k)
    by_k = np.log((1 + count_by_column(observed, sums)[0]) / (1 + len(sums)))
    return Lazy.ready(counts.pvalues(by_group, seed)), Lazy.ready(by_k)
