"""Each method for groups, composed of each group's own test and a null model for the sums."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from otstats._distributions.approximations import CHI2_1, ONE_SIDED, AsymptoticDistribution
from otstats._distributions.exact import AnovaDistribution
from otstats._inference.bounds import anderson_bound, union_bound
from otstats._inference.drawn_sums import DrawnSums, FlippedSums, have_heavy_tails
from otstats._inference.null_model import NullModel, null_of_groups, squared, unchanged
from otstats._inference.robust import RobustTest
from otstats._inference.t_tests import TTests
from otstats._models.contrasts import Adjusted, FromMean
from otstats._models.group_counts import GroupCounts, from_common_rate
from otstats._models.rates import RateTerm
from otstats._models.term_fit import GroupEffects, TermFit
from otstats._samplers.count_draws import CountDraws
from otstats._samplers.freedman_lane import FreedmanLane
from otstats._samplers.normal import IndependentValues, NormalRows, NormalSums
from otstats._samplers.permutation import Permutation
from otstats._samplers.sampler import Sampler
from otstats._samplers.sign_flips import NormalMultipliers
from otstats._scores.control import errors_from_reference
from otstats._scores.count_scores import exact_z, mid_p_score, ratio_se
from otstats._scores.dispersions import Dispersions, group_dispersions
from otstats._scores.effect_errors import EffectErrors, normal_errors, shared_shape_errors
from otstats._scores.heteroscedastic_f import log_f_pvalue
from otstats._scores.moderated import errors_of_sums, moderated_errors, moderated_variances
from otstats._scores.pooled import pooled_score
from otstats._scores.random_effects import Estimates, RandomEffectsFit, random_means, random_rates
from otstats._scores.rate_tests import RateTests, rate_tests
from otstats._scores.score import GroupScore, as_drawn
from otstats._scores.shape import Shape
from otstats._tuning import CONTROL_PASSES, MAX_SHRINKAGE, MOST_OUTLIERS
from otstats._types import Floats, Ints


@dataclass(frozen=True)
class Method:
    """A way to test one term: all its groups at once, and each on its own."""

    null: NullModel
    score: GroupScore
    each: TTests
    errors: EffectErrors  # The intervals invert those tests by these,
    rates: RateTests | None = None  # and for counts, by these too.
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
    log_f = None if groups.side else log_f_pvalue(term, variances.own)
    crossed = term.contributions if term.has_crossed_clusters else None
    test = _along_k(term, each, summed, log_f, crossed, term.df_resid)
    if test.summed:
        flips = partial(FlippedSums, term, variances, summed) if term.replicates else None
        test = replace(test, draws=flips, draws_help=have_heavy_tails(term, variances))
    null = _normal_null(test, each if term.control is not None else summed, term.df_resid, crossed)
    return Method(null, GroupScore(replace(groups, z=test.z)), each, errors)


def equal_rates(term: RateTerm) -> Method:
    """For counts that vary as their family's do, or all by one factor more."""
    null, score = _simulated_counts(term)
    rates, df = rate_tests(term)
    each, errors = _tests_of_rates(score.groups, rates, df, term.same_contrast, discrete=True)
    # The fit only shrinks the exact deviates, so their closed form errs on the safe side.
    summed = TTests(_from_reduced_model(term, term.counts), np.inf, each.side)
    test = replace(_along_k(term, each, summed), z=score.groups.z)
    if test.summed:
        sums = _simulated_counts(replace(term, control=None))[0] if term.control else null
        draws = partial(DrawnSums, sums.sampler, sums.observed, sums.drawn_squares)
        test = replace(test, draws=draws, simulated=True)
    return Method(replace(null, robust=test), score, each, errors, rates)


def robust_rates(term: RateTerm) -> Method:
    """For equal rates, whatever each group's dispersion."""
    own, groups = group_dispersions(term), term.compared_groups
    rates, df = rate_tests(term, own)
    each, errors = _tests_of_rates(groups, rates, df, term.same_contrast)
    t = _from_reduced_model(term, term.counts.with_dispersion(own.dispersion, own.curvature))
    t /= np.sqrt(term.contrast.z_variances)
    summed = TTests(t, own.df, each.side, same_contrast=term.contrast.same_contrast)
    test = _along_k(term, each, summed, None if each.side else own.log_f, own.contributions)
    null = _normal_null(test, each if term.control else summed, None, own.contributions)
    return Method(null, GroupScore(replace(groups, z=test.z)), each, errors, rates)


def outlying_means(estimates: Estimates, side: int) -> tuple[Method, RandomEffectsFit]:
    """For outliers among estimates whose true values are normal."""
    fit, effects, errors = random_means(estimates)
    groups, errors = (
        replace(estimates.groups, effects=effects, side=side),
        replace(errors, side=side),
    )
    return _outlier_method(groups, TTests.of(effects, errors), errors), fit


def outlying_rates(
    term: RateTerm, side: int, own: Dispersions | None
) -> tuple[Method, RandomEffectsFit]:
    """For outliers among counts whose true rates are normal on the link's scale."""
    counts = term.counts.with_dispersion(own.dispersion, own.curvature) if own else term.counts
    known, n_fitted = term.identified, term.solver.n_fitted
    fit, rates, df = random_rates(counts, known, n_fitted, own.df if own else np.inf)
    effects = np.where(known, counts.observed / rates.counts.expected - 1, np.nan)
    groups = replace(term.groups, effects=effects, side=side)
    each, errors = _tests_of_rates(groups, rates, df, None, discrete=not own)
    return replace(_outlier_method(groups, each, errors), rates=rates), fit


def _pooled_method(
    term: TermFit, null: NullModel, score: GroupScore, errors: EffectErrors
) -> Method:
    each = TTests.of(score.groups.effects, errors, step_down=term.control is None)
    if term.control is None:
        return Method(null, score, each, errors, inflation=term.contrast.inflation)
    if each.t.size > 1:
        null = replace(null, least_log_p=each.least_log_p)
    return Method(null, score, each, errors)


def _along_k(
    term: TermFit | RateTerm,
    each: TTests,
    summed: TTests,
    log_f: Floats | None = None,
    crossed: sparse.csr_array | None = None,
    df_resid: int | None = None,
) -> RobustTest:
    """On one side of a control, groups on the other side would raise the scores from the mean."""
    dependent = crossed is not None or bool(each.side and term.control is not None)
    z = each.z if term.control is not None else np.where(np.isnan(each.t), summed.z, each.z)
    df_resid = None if term.has_target else df_resid
    return RobustTest(z, each, None if dependent else summed, log_f, df_resid)


def _normal_null(
    test: RobustTest, scores: TTests, df_resid: int | None, crossed: sparse.csr_array | None = None
) -> NullModel:
    """Its draws are only for the rival tests, which read the `scores` as normal ones."""
    size = test.groups.t.shape[-1]
    return NullModel(
        "robust",
        np.atleast_2d(scores.z) ** 2,
        AsymptoticDistribution(size, df_resid, ONE_SIDED if scores.side else CHI2_1),
        IndependentValues(size) if crossed is None else NormalMultipliers(crossed),
        unchanged,
        as_drawn,
        squared,
        robust=test,
        stops_early=True,
        independent=crossed is None,
    )


def _simulated_counts(term: RateTerm) -> tuple[NullModel, GroupScore]:
    score, refit = mid_p_score(term), partial(from_common_rate, term.solver, term.identified)
    contrast = unchanged if term.has_target else refit
    return null_of_groups("simulation", CountDraws(term), contrast, score), score


def _from_reduced_model(term: RateTerm, counts: GroupCounts) -> Floats:
    """The deviates from the model without the term, which share no error of the other terms."""
    expected = counts.family.inside(term.reduced_counts, counts.totals)
    return np.where(term.identified, exact_z(replace(counts, expected=expected)), np.nan)


def _tests_of_rates(
    groups: GroupEffects, rates: RateTests, df: Floats, same: Ints | None, discrete: bool = False
) -> tuple[TTests, EffectErrors]:
    se, t = np.where(np.isnan(groups.effects), np.nan, [ratio_se(rates.counts), rates.t()])
    each = TTests(t, df, side := groups.side, same_contrast=same)
    if discrete:
        ends = rates.extremes()[{0: [0, 1], 1: [1], -1: [0]}[side]]
        least = np.exp(replace(each, t=ends).log_p[:, each.distinct])
        each = replace(each, least_p=np.sort(least, axis=None))
    return each, EffectErrors(se, df, side=side, same_contrast=same, least_p=each.least_p)


def _outlier_method(groups: GroupEffects, each: TTests, errors: EffectErrors) -> Method:
    test = RobustTest(each.z, each, each, None, largest_k=max(MOST_OUTLIERS * each.count, 2))
    null = replace(_normal_null(test, each, None), method="random effects")
    return Method(null, GroupScore(replace(groups, z=each.z)), each, errors)
