"""Each method for groups, composed of a sampler, a contrast, a score and a multiplicity rule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from otstats._distributions.exact import AnovaDistribution
from otstats._distributions.paper_constants import CHI2_1, ONE_SIDED, AsymptoticDistribution
from otstats._inference.bounds import anderson_bound, exact_tails_bound, union_bound
from otstats._inference.flipped_sums import FlippedSums, have_heavy_tails
from otstats._inference.intervals import ratio_t
from otstats._inference.multiplicity import ByTTests, MaxT
from otstats._inference.null_model import NullModel, null_of_groups, squared, unchanged
from otstats._inference.robust import RobustTest
from otstats._inference.t_tests import TTests
from otstats._models.contrasts import Adjusted, FromMean
from otstats._models.group_counts import from_common_rate
from otstats._models.rates import RateTerm
from otstats._models.term_fit import GroupEffects, TermFit
from otstats._samplers.count_draws import CountDraws
from otstats._samplers.estimate_draws import CorrelatedEstimates, IndependentEstimates
from otstats._samplers.freedman_lane import FreedmanLane
from otstats._samplers.normal import NormalRows, NormalSums
from otstats._samplers.permutation import Permutation
from otstats._samplers.sampler import Sampler
from otstats._samplers.sequence_draws import IndependentValues
from otstats._samplers.sign_flips import NormalMultipliers
from otstats._scores.control import errors_from_reference
from otstats._scores.count_scores import count_score, quasi_z, ratio_se
from otstats._scores.effect_errors import EffectErrors, normal_errors, shared_shape_errors
from otstats._scores.estimates import Estimates
from otstats._scores.heteroscedastic_f import log_f_pvalue
from otstats._scores.moderated import errors_of_sums, moderated_errors, moderated_variances
from otstats._scores.pooled import pooled_score
from otstats._scores.random_effects import RandomEffects
from otstats._scores.random_rates import RandomRates
from otstats._scores.score import GroupScore
from otstats._scores.shape import Shape
from otstats._tuning import CONTROL_PASSES, MAX_SHRINKAGE, MOST_OUTLIERS
from otstats._types import Floats


@dataclass(frozen=True)
class Method:
    """A way to test one term: all its groups at once, and each on its own."""

    null: NullModel
    score: GroupScore
    multiplicity: ByTTests | MaxT
    errors: EffectErrors  # For the intervals, under the same assumptions.
    largest_k: int  # Where the adaptive k stops.
    inflation: float = 1.0  # The factor on T that makes up for adjustment, in its z-score.


def normal_theory(term: TermFit, seed: int) -> Method:
    """The paper's model. It is simulated unless its scores are near to those of the paper."""
    contrast, a, df = term.contrast, term.groups.z.size, term.df_resid
    score, exact = pooled_score(term), None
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
    errors = errors_from_reference(term, normal_errors)
    if term.from_control:
        errors = replace(errors, loadings=term.from_control.loadings)
    return _pooled_method(term, null, score, errors)


def permutation(term: TermFit, shape: Shape) -> Method:
    """For errors that share one distribution, of any shape."""
    assert term.rows is not None
    sampler: Permutation | FreedmanLane
    if isinstance(term.contrast, Adjusted):
        sampler = FreedmanLane(term.null_residuals, term.contrast, term.df_resid)
    else:
        sampler = Permutation(term.rows.y, term.moments)
    score = pooled_score(term, sampler.least_variance)
    null = null_of_groups("permutation", sampler, term.contrast, score, term.df_resid)
    errors = errors_from_reference(term, partial(shared_shape_errors, shape=shape))
    return _pooled_method(term, null, score, errors)


def robust(term: TermFit) -> Method:
    """For equal means, whatever each group's variance and shape. This is the default."""
    variances, groups = moderated_variances(term.moments), term.compared_groups
    errors = errors_from_reference(term, partial(moderated_errors, variances=variances))
    each = summed = TTests.of(groups.effects, errors)
    if term.adjusted or term.control is not None:  # The effects share errors that the sums do not.
        of_sums = replace(errors_of_sums(term, variances), side=groups.side)
        summed = TTests.of(term.studentised_sums, of_sums)
    test = _along_k(term, each, summed, variances.own)
    if test.summed:
        flips = partial(FlippedSums, term, variances, summed) if term.replicates else None
        test = replace(test, heavy_tails=have_heavy_tails(term, variances), flips=flips)
    return _robust_method(term, groups, test, summed, errors)


def equal_rates(term: RateTerm, seed: int) -> Method:
    """For counts that vary as their family's do, or all by one factor more."""
    score, sampler = count_score(term), CountDraws(term, term.counts)
    contrast = partial(from_common_rate, term.solver, term.identified)
    null = null_of_groups("simulation", sampler, unchanged if term.has_target else contrast, score)
    errors = _ratio_errors(score.groups, score.test_se, side=score.groups.side)
    if term.control:
        t_tests = TTests(ratio_t(term.compared_counts, errors), errors.df, errors.side)
        return _against_control(null, score, errors, t_tests)
    if term.counts.dispersion == 1:
        null = replace(null, bound=partial(exact_tails_bound, term, seed))
    return Method(null, score, MaxT(score), errors, term.groups.z.size)


def robust_rates(term: RateTerm, working: TermFit, df: Floats) -> Method:
    """For equal rates, whatever each group's dispersion; `term` has those, and `df` their df."""
    groups, counts, side = term.compared_groups, term.compared_counts, term.groups.side
    each = summed = TTests(np.where(term.identified, quasi_z(term.counts), np.nan), df, side)
    own_df = term.control.df(term.counts, df) if term.control else df
    errors = _ratio_errors(groups, ratio_se(counts), own_df, side)
    if term.control:
        each = TTests(ratio_t(counts, errors), errors.df, side)
    test = _along_k(working, each, summed, moderated_variances(working.moments).own)
    return _robust_method(working, groups, test, summed, errors)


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
    return Method(null, score, MaxT(score), estimates.errors, _most_outliers(score))


def random_rates(term: RateTerm, model: RandomRates, df: Floats | float) -> Method:
    """For outliers among counts whose true rates are normal on the link's scale."""
    score, contrast = model.score, partial(from_common_rate, term.solver, term.identified)
    sampler = CountDraws(term, model.counts, model.drawn_tau2**0.5)
    null = _outlier_null(sampler, contrast, score)
    errors = _ratio_errors(score.groups, score.test_se, df)
    return Method(null, score, MaxT(score), errors, _most_outliers(score))


def _pooled_method(
    term: TermFit, null: NullModel, score: GroupScore, errors: EffectErrors
) -> Method:
    effects = score.groups.effects
    if term.control is not None:
        return _against_control(null, score, errors, TTests.of(effects, errors))
    t_tests = ByTTests(TTests.of(effects, errors, step_down=True))
    return Method(null, score, t_tests, errors, effects.size, term.contrast.inflation)


def _against_control(
    null: NullModel, score: GroupScore, errors: EffectErrors, t_tests: TTests
) -> Method:
    if t_tests.t.size > 1:
        null = replace(null, least_log_p=t_tests.least_log_p)
    return Method(null, score, ByTTests(t_tests), errors, t_tests.t.size)


def _along_k(term: TermFit, each: TTests, summed: TTests, own_variances: Floats) -> RobustTest:
    """On one side of a control, groups on the other side would raise the scores from the mean."""
    dependent = term.has_crossed_clusters or bool(each.side and term.control is not None)
    z = each.z if term.control is not None else np.where(np.isnan(each.t), summed.z, each.z)
    return RobustTest(
        z,
        each,
        None if dependent else summed,
        None if each.side else log_f_pvalue(term, own_variances),
        None if term.has_target else term.df_resid,
    )


def _robust_method(
    term: TermFit, groups: GroupEffects, test: RobustTest, summed: TTests, errors: EffectErrors
) -> Method:
    """Its draws are only for the rival tests, which read the summed scores as normal ones."""
    each, size = test.groups, test.groups.t.shape[-1]
    score = GroupScore(replace(groups, z=test.z), errors.se)
    sampler: Sampler = IndependentValues(size)
    if term.has_crossed_clusters:
        sampler = NormalMultipliers(term.contributions)
    null = NullModel(
        "robust",
        np.atleast_2d(each.z if term.control is not None else summed.z) ** 2,
        AsymptoticDistribution(size, term.df_resid, ONE_SIDED if each.side else CHI2_1),
        sampler,
        unchanged,
        score.of_draws,
        squared,
        robust=test,
        stops_early=True,
        independent=not term.has_crossed_clusters,
    )
    return Method(null, score, ByTTests(each), errors, size)


def _ratio_errors(
    groups: GroupEffects, se: Floats, df: Floats | float = np.inf, side: int = 0
) -> EffectErrors:
    return EffectErrors(np.where(np.isnan(groups.effects), np.nan, se), df, side=side)


def _outlier_null(sampler: Sampler, contrast: Callable[[Any], Any], score: GroupScore) -> NullModel:
    null = null_of_groups("simulation", sampler, contrast, score)
    # On one side too, its data-driven k and its z-score are those of two sides.
    return replace(null, asymptotic=AsymptoticDistribution(score.groups.z.size))


def _most_outliers(score: GroupScore) -> int:
    return max(int(MOST_OUTLIERS * np.isfinite(score.groups.effects).sum()), 2)
