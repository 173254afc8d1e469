"""Each method for groups, composed of a sampler, a contrast, a score and a multiplicity rule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from otstats._distributions.exact import AnovaDistribution
from otstats._distributions.paper_constants import AsymptoticDistribution
from otstats._inference.bounds import anderson_bound, exact_tails_bound, union_bound
from otstats._inference.far_groups import FarGroups, far_group_log_pvalues, moderated_t_tests
from otstats._inference.intervals import ratio_t
from otstats._inference.multiplicity import ByTTests, MaxT
from otstats._inference.null_model import NullModel, null_of_groups, unchanged
from otstats._inference.robust_draws import robust_null
from otstats._inference.t_tests import TTests
from otstats._models.contrasts import Adjusted, FromMean
from otstats._models.group_counts import from_common_rate
from otstats._models.rates import RateTerm
from otstats._models.term_fit import TermFit
from otstats._samplers.count_draws import CountDraws
from otstats._samplers.estimate_draws import CorrelatedEstimates, IndependentEstimates
from otstats._samplers.freedman_lane import FreedmanLane
from otstats._samplers.normal import NormalRows, NormalSums
from otstats._samplers.permutation import Permutation
from otstats._samplers.sampler import Sampler
from otstats._scores.control import ErrorsOf, errors_from_reference, score_from_reference
from otstats._scores.count_scores import count_score, quasi_z, ratio_se
from otstats._scores.effect_errors import (
    EffectErrors,
    moderated_errors,
    moderated_variances,
    normal_errors,
    own_shape_errors,
    shared_shape_errors,
)
from otstats._scores.estimates import Estimates
from otstats._scores.pooled import pooled_score
from otstats._scores.random_effects import RandomEffects
from otstats._scores.random_rates import RandomRates
from otstats._scores.score import GroupScore
from otstats._scores.shape import Shape
from otstats._tuning import (
    CONTROL_PASSES,
    CONTROL_SHARE,
    COUNT_SKEW_ALLOWANCE,
    MAX_SHRINKAGE,
    MOST_OUTLIERS,
)
from otstats._types import Floats


@dataclass(frozen=True)
class Method:
    """A way to test one term: all its groups at once, and each on its own."""

    null: NullModel
    score: GroupScore
    multiplicity: ByTTests | MaxT
    errors: Callable[[], EffectErrors]  # For the intervals, under the same assumptions.
    largest_k: int  # Where the adaptive k stops.
    inflation: float = 1.0  # The factor on T that makes up for adjustment, in its z-score.


def normal_theory(term: TermFit, seed: int) -> Method:
    """The paper's model. It is simulated unless its scores are near to those of the paper."""
    contrast, a, df = term.contrast, term.groups.z.size, term.df_resid
    score, exact = score_from_reference(term, pooled_score(term)), None
    bound = partial(union_bound, term, score)
    if term.control is None and not term.has_target:
        bound = partial(anderson_bound, term, seed)
        if (a - 1 - contrast.z_variances.sum()) / (2 * a) ** 0.5 <= MAX_SHRINKAGE:
            contrast = FromMean(contrast.weight_sums)  # The one-way model stands in.
            exact = None if term.groups.side else AnovaDistribution(term.one_way_design, seed)
    sampler: Sampler = NormalSums(a, df, 1 if term.control is None else CONTROL_PASSES)
    if isinstance(contrast, Adjusted):
        sampler = NormalRows(contrast, df)
    null = null_of_groups("exact", sampler, contrast, score, df, exact=exact, bound=bound)
    if term.from_control is None:
        t_tests = ByTTests(TTests(term.t, df, term.groups.side))
        return _method(term, null, score, t_tests, normal_errors)
    errors = errors_from_reference(term, normal_errors)
    errors = replace(errors, loadings=term.from_control.loadings)
    return _against_control(null, score, errors, errors.t_of(score.groups.effects))


def permutation(term: TermFit, shape: Shape) -> Method:
    """For errors that share one distribution, of any shape."""
    assert term.rows is not None
    sampler: Permutation | FreedmanLane
    if isinstance(term.contrast, Adjusted):
        sampler = FreedmanLane(term.null_residuals, term.contrast, term.df_resid)
    else:
        sampler = Permutation(term.rows.y, term.moments)
    score = score_from_reference(term, pooled_score(term, sampler.least_variance))
    null = null_of_groups("permutation", sampler, term.contrast, score, term.df_resid)
    return _method(term, null, score, MaxT(score), partial(shared_shape_errors, shape=shape))


def robust(term: TermFit) -> Method:
    """For equal means, whatever each group's variance and shape."""
    null, score = robust_null(term)
    tests = partial(far_group_log_pvalues, term)
    far_groups = far_effects = tests(term.studentised_sums)
    if term.adjusted:
        far_effects = tests(np.nan_to_num(term.t))
    null = replace(null, far_groups=FarGroups(far_groups))
    multiplicity = MaxT(score, step_down=True, far_groups=far_effects)
    return _method(term, null, score, multiplicity, own_shape_errors)


def moderated(term: TermFit) -> Method:
    """The robust test for groups of few replicates, each of which is judged by a moderated t."""
    (null, score), side = robust_null(term), term.groups.side
    errors = errors_from_reference(term, moderated_errors)
    score, t = replace(score, test_se=errors.se), errors.t_of(score.groups.effects)
    if term.control is not None:
        return _against_control(null, score, errors, t)
    variances, df = moderated_variances(term)
    far = term.studentised_sums / np.sqrt(variances)
    if term.adjusted:
        # An effect mixes a small block's errors much as the residuals do, and a sum does less.
        far = np.where(np.isnan(t), far, t)
    null = replace(null, far_groups=moderated_t_tests(TTests(far, df, side), term))
    t_tests = TTests(t, errors.df, side, step_down=False)
    return Method(null, score, ByTTests(t_tests), lambda: errors, df.size, term.contrast.inflation)


def equal_rates(term: RateTerm, seed: int) -> Method:
    """For counts that vary as their family's do, or all by one factor more."""
    score, sampler = count_score(term), CountDraws(term, term.counts)
    contrast = partial(from_common_rate, term.solver, term.identified)
    null = null_of_groups("simulation", sampler, unchanged if term.has_target else contrast, score)
    errors = _ratio_errors(score, side=score.groups.side)
    if term.control:
        return _against_control(null, score, errors, ratio_t(term.compared_counts, errors))
    if term.counts.dispersion == 1:
        null = replace(null, bound=partial(exact_tails_bound, term, seed))
    return Method(null, score, MaxT(score), lambda: errors, term.groups.z.size)


def robust_rates(term: RateTerm, working: TermFit, df: Floats) -> Method:
    """For equal rates, whatever each group's dispersion; `term` has those, and `df` their df."""
    (null, flipped), counts = robust_null(working, COUNT_SKEW_ALLOWANCE), term.compared_counts
    groups = replace(term.compared_groups, z=flipped.groups.z)
    score = replace(flipped, groups=groups, test_se=ratio_se(counts))
    if term.control:
        errors = _ratio_errors(score, term.control.df(term.counts, df), groups.side)
        return _against_control(null, score, errors, ratio_t(counts, errors))
    t = np.where(term.identified, quasi_z(counts), np.nan)
    t_tests = TTests(t, df, groups.side, step_down=False)
    null = replace(null, far_groups=moderated_t_tests(t_tests, working))
    errors = _ratio_errors(score, df, groups.side)
    return Method(
        null, score, ByTTests(t_tests), lambda: errors, t.size, working.contrast.inflation
    )


def random_effects(estimates: Estimates, model: RandomEffects) -> Method:
    """For outliers among estimates whose true values are normal."""
    score, correlation = model.score, estimates.correlation
    if correlation is None:
        sizes = model.variances, estimates.pooled_df, score.groups.z.size
        null = _outlier_null(IndependentEstimates(model.drawn_tau2, *sizes), unchanged, score)
    else:
        solver, tau = correlation.solver, model.drawn_tau2**0.5 * model.scale

        def contrast(drawn: Floats) -> Any:
            effects = correlation.sigma * (solver.measured(drawn) / solver.root_weights)
            return (effects.take(model.identified, axis=1) / model.scale).astype(np.float32)

        sampler = CorrelatedEstimates(tau, correlation, estimates.pooled_df)
        null = _outlier_null(sampler, contrast, score)
    return Method(null, score, MaxT(score), lambda: estimates.errors, _most_outliers(score))


def random_rates(term: RateTerm, model: RandomRates, df: Floats | float) -> Method:
    """For outliers among counts whose true rates are normal on the link's scale."""
    score, contrast = model.score, partial(from_common_rate, term.solver, term.identified)
    sampler = CountDraws(term, model.counts, model.drawn_tau2**0.5)
    null = _outlier_null(sampler, contrast, score)
    return Method(
        null, score, MaxT(score), partial(_ratio_errors, score, df), _most_outliers(score)
    )


def _method(
    term: TermFit,
    null: NullModel,
    score: GroupScore,
    multiplicity: ByTTests | MaxT,
    errors_of: ErrorsOf,
) -> Method:
    """A method for measurements. With a control, its own rule for single groups gives way."""
    errors = partial(errors_from_reference, term, errors_of)
    if term.control is None:
        return Method(
            null, score, multiplicity, errors, score.groups.z.size, term.contrast.inflation
        )
    found = errors()
    return _against_control(null, score, found, found.t_of(score.groups.effects))


def _against_control(null: NullModel, score: GroupScore, errors: EffectErrors, t: Floats) -> Method:
    """Single groups have the `t` tests that their intervals invert, which no other effect moves.

    The control's error is in every score, and so drowns one far group in a sum. So those tests
    share the level of the global test: always under the robust test, and otherwise where the data
    choose k among several groups.
    """
    t_tests = TTests(t, errors.df, errors.side, step_down=False, dunnett=errors.dunnett)
    robust = null.method in ("sign-flip", "sphere")
    if robust or t.size > 1:
        far_groups = FarGroups(t_tests.single_step_log_p, CONTROL_SHARE, at_every_k=robust)
        null = replace(null, far_groups=far_groups)
    return Method(null, score, ByTTests(t_tests), lambda: errors, t.size)


def _ratio_errors(score: GroupScore, df: Floats | float = np.inf, side: int = 0) -> EffectErrors:
    se = np.where(np.isnan(score.groups.effects), np.nan, score.test_se)
    return EffectErrors(se, df, side=side)


def _outlier_null(sampler: Sampler, contrast: Callable[[Any], Any], score: GroupScore) -> NullModel:
    null = null_of_groups("simulation", sampler, contrast, score)
    # On one side too, its data-driven k and its z-score are those of two sides.
    return replace(null, asymptotic=AsymptoticDistribution(score.groups.z.size))


def _most_outliers(score: GroupScore) -> int:
    return max(int(MOST_OUTLIERS * np.isfinite(score.groups.effects).sum()), 2)
