"""The order-threshold test of one term."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from otstats._inference import groupwise
from otstats._inference.choice import Choice, choose_null, choose_outlier_null
from otstats._inference.groupwise import GroupCounts, GroupPValues
from otstats._inference.named_tests import order_statistic
from otstats._inference.run import run_tests
from otstats._inference.statistics import Statistic
from otstats._input.options import Options
from otstats._lazy import Lazy
from otstats._maths.effect_errors import EffectErrors
from otstats._maths.ordinary_spread import Ordinary
from otstats._maths.shape import Shape
from otstats._maths.top_k import grid_sums
from otstats._models.estimates import Estimates
from otstats._models.term_fit import GroupEffects, TermFit
from otstats._nulls.base import GroupNull, Wording
from otstats._tails.adaptive import k_grid
from otstats._tails.laws import AnovaLaw, Law, exact_pvalues
from otstats._tails.pvalues import PValues, count_by_column
from otstats._types import Bools, Floats, Ints
from otstats._warnings import warn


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

    @property
    def pvalue(self) -> float:
        return float(self.p.value[0])

    @property
    def log_pvalue(self) -> float:
        return float(self.p.log[0])

    @property
    def at_floor(self) -> bool:
        return bool(np.any(self.p.at_floor))

    @property
    def n_identified(self) -> int:
        return int(np.isfinite(self.groups.effects).sum())

    def significant(self, alpha: float) -> Bools:
        return self.groupwise.value.p_fwer <= alpha

    def strongest(self, count: int, alpha: float) -> Ints:
        """The groups with the most evidence of an effect, the significant ones first."""
        if self.yardsticks is None or not self.n_identified:
            return self.groups.leading(count)
        signed = self.groups.z if self.ordinary else self.groups.effects / self.yardsticks
        scores = np.where(np.isnan(self.groups.effects), 0, 1 + self.groups.outward(signed))
        scores += scores.max() * self.significant(alpha)
        return self.groups.leading(min(count, self.n_identified), scores)

    def margins(self, alpha: float, simultaneous: bool) -> Floats:
        """Half the width of each effect's confidence interval. Simultaneous is by Bonferroni."""
        if self.errors is None:
            raise ValueError(
                "This result was stored by otstats 0.1.0, which kept no standard errors; run the "
                "analysis again."
            )
        return self.errors.margin(alpha / max(self.n_identified, 1) if simultaneous else alpha)

    def limits(self, alpha: float, simultaneous: bool) -> tuple[Floats, float]:
        """The size of effect that each group needs to be significant, and an endless group."""
        score = self._critical_score(alpha) if simultaneous else None
        count = max(self.n_identified, 1) if simultaneous else 1
        if self.ordinary and self.yardsticks is not None:
            alone = -special.ndtri(alpha / count / (1 if self.groups.side else 2))
            score = abs(alone) if score is None else score / self.ordinary.boost**0.5
            return self.ordinary.quotients(score) * self.yardsticks, score * self.ordinary.tau
        if score is not None and self.yardsticks is not None:
            return score * self.yardsticks, 0.0
        holm = int(self.significant(alpha).sum()) if simultaneous else 0
        return self.margins(alpha / max(count - holm, 1), False), 0.0

    def _critical_score(self, alpha: float) -> float | None:
        """By the draws, if there were any and they resolve this level."""
        pvalues = self.groupwise.value
        if pvalues.critical is None or pvalues.levels is None or alpha < pvalues.levels[0]:
            return None
        step = min(int(self.significant(alpha).sum()), pvalues.critical.shape[1] - 1)
        return float(np.interp(alpha, pvalues.levels, pvalues.critical[:, step]))


def run_term_test(term: TermFit, options: Options) -> TermTest:
    return _run(choose_null(term, options), options)


def run_outlier_test(term: TermFit | Estimates, side: int, options: Options) -> TermTest:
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
        p=_below_floor(result.p, statistic, null, options.k),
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
        largest_k=null.largest_k,
    )


def raise_warnings(null: GroupNull) -> tuple[str, ...]:
    found = null.warnings()
    for warning in found:
        warn(warning)
    return tuple(map(str, found))


def details_from_law(
    t: Floats, squares: Floats, law: AnovaLaw
) -> tuple[Lazy[GroupPValues], Lazy[Floats]]:
    """The p-values by group and by k, which for a million groups cost more than the test."""
    by_group = Lazy(lambda: groupwise.from_law(t, law.design.df_resid))
    return by_group, Lazy(lambda: _log_p_by_k(law, squares))


def _log_p_by_k(law: Law, squares: Floats) -> Floats:
    return exact_pvalues(law, grid_sums(squares.copy())[0], k_grid(law.n)).log


def _details_from_draws(
    null: GroupNull, counts: GroupCounts, watched: Floats, seed: int
) -> tuple[Lazy[GroupPValues], Lazy[Floats]]:
    by_group, sums = np.split(watched, [counts.width], axis=1)
    observed = grid_sums(null.observed(), null.largest_k)
    by_k = np.log((1 + count_by_column(observed, sums)[0]) / (1 + len(sums)))
    return Lazy.ready(counts.pvalues(by_group, seed)), Lazy.ready(by_k)


def _below_floor(p: PValues, statistic: Statistic, null: GroupNull, k: int | str) -> PValues:
    """Where no draw reached the statistic, the null model's bound if that is lower."""
    if not np.any(p.at_floor) or (bound := null.bound()) is None:
        return p
    if bound.every_k and isinstance(k, str):
        log_p = _log_p_by_k(bound.law, bound.squares).min(keepdims=True)
    else:
        log_p = statistic.from_law(statistic.columns(bound.squares), bound.law).p.log
    return replace(p, log=log_p, counted=None, origin=bound.origin) if log_p < p.log else p
