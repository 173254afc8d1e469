"""The moderated t test of each group (Smyth, 2004), with a correction for skew.

It is our extension. Variances are in units of the pooled one. Arrays have a group along their last
axis, and may have a response along their first.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from otstats._models.contrasts import Adjusted, FromMean
from otstats._models.factor_space import indicator
from otstats._models.group_moments import GroupMoments
from otstats._models.term_fit import TermFit
from otstats._scores.effect_errors import EffectErrors
from otstats._tuning import (
    CAPPED_QUANTILE,
    HALF_WEIGHT_DF,
    LEAST_PRIOR_DF,
    MANYFOLD_PRIOR,
    OWN_SKEW,
    PRIOR_SHRINKAGE,
    SKEW_FREE_WEIGHT,
)
from otstats._types import Floats, Ints

_TINY = 1e-300


class Variances(NamedTuple):
    own: Floats  # Each group's sample variance; 0 for a single row.
    prior_squares: Floats  # The prior's df times its scale.
    df: Floats  # The group's own and the prior's.
    posterior: Floats
    skewness: Floats  # Pooled, as is the excess kurtosis.
    kurtosis: Floats
    own_skewness: Floats  # The pooled one, in units of each group's standard deviation.


def moderated_variances(moments: GroupMoments, most_prior_df: float = np.inf) -> Variances:
    """Empirical Bayes estimates, whose prior rests on how much the groups' variances differ."""
    n, df, mse = moments.sizes, moments.sizes - 1, np.asarray(moments.mse)[..., None]
    own, weights = moments.sum2 / mse / np.maximum(df, 1), df / (df + HALF_WEIGHT_DF)
    weights /= weights.sum()
    # The true variances' squared coefficient of variation, and its standard error if that is 0.
    cv2 = _total(weights * own**2 * df / (df + 2)) / _total(weights * own) ** 2 - 1
    error = np.sqrt(weights**2 @ (8 / np.maximum(df * (df + 2), 1)))
    skewness = kurtosis = within = np.zeros(mse.shape)
    if moments.sum3 is not None and moments.sum4 is not None:
        skewness = _total(moments.sum3) / mse**1.5 / (moments.cubes or np.inf)
        fourth, normal = _total(moments.sum4) / mse**2, (3 * df**2 / n).sum()
        per_kurtosis = (df * (n**2 - 3 * n + 3) / n**2).sum()
        kurtosis, within = ((fourth / by - normal) / per_kurtosis for by in (1, 1 + cv2))
    # Kurtosis passes for so much of cv2. Light tails hide some, and a small group shows more.
    seen = weights @ (df / (n * (n + 1)))
    by_chance = 1 - (cv2 - kurtosis * seen) / (1 - 3 * seen) / np.maximum(cv2, 1e-9)
    cv2 = np.maximum(cv2 - np.minimum(within, 0) * seen, 0)
    for_size = np.maximum(within, 0) * np.maximum(1 / (n + 2) - seen, 0)
    prior_df = np.minimum(LEAST_PRIOR_DF + 2 / (cv2 + for_size + error * (1 + cv2)), most_prior_df)
    prior_df = np.minimum(prior_df, 1 + MANYFOLD_PRIOR / _squared_cv_of_sds(own, df, weights))
    prior_squares = prior_df * (1 - PRIOR_SHRINKAGE * cv2 / (3 * cv2 + 2))
    posterior = (own * df + prior_squares) / (df + prior_df)
    # As far as the variances differ by chance, a narrow group only missed the others' long tail.
    gain = np.sqrt(1 + by_chance.clip(0, 1) * np.maximum(1 / posterior - 1, 0))
    shape = skewness, kurtosis, skewness * gain
    return Variances(own, prior_squares, df + prior_df, posterior, *shape)


def _squared_cv_of_sds(own: Floats, df: Floats, weights: Floats) -> Floats:
    """Of the true standard deviations. The widest are capped, or a few would blind a screen."""
    own, weights, df = own[..., df > 0], weights[df > 0], df[df > 0]
    own = np.minimum(own, np.quantile(own, CAPPED_QUANTILE, axis=-1, keepdims=True))
    bias = np.sqrt(2 / df) * np.exp(special.gammaln((df + 1) / 2) - special.gammaln(df / 2))
    mean_sd = _total(weights * np.sqrt(own) / bias)
    return np.maximum(_total(weights * own) / np.maximum(mean_sd**2, _TINY) - 1, 1e-9)


def moderated_errors(term: TermFit, variances: Variances) -> EffectErrors:
    """The errors of the effects."""
    contrast = term.contrast
    return _errors(term, variances, term.se, contrast.own_weights**2 / contrast.effect_variances)


def errors_of_sums(term: TermFit, variances: Variances) -> EffectErrors:
    """The errors of the studentised sums, which the model without the term gives."""
    return _errors(term, variances, np.ones(term.moments.sizes.size), term.contrast.z_variances)


def _errors(term: TermFit, variances: Variances, pooled_se: Floats, own: Floats) -> EffectErrors:
    """The share `own` of a variance comes from the group's rows, and the rest from other groups'.

    The df are Satterthwaite's (1946), but for the group's own share, which is not squared: far
    out, a sum of t variables has the tail of its largest part.
    """
    # Blocks mix a group's residuals with the others' just as they mix its effect.
    own = np.minimum(own * term.moments.df_resid / term.df_resid, 1)
    weights, parts = term.contrast.weight_sums, variances.posterior * term.design_effects
    # To first order, skew leaves t alone where a third of its variance is its own (Hall, 1992).
    exposed = np.maximum((term.moments.sizes - 1) / variances.df - SKEW_FREE_WEIGHT, 0)
    sides = np.maximum([OWN_SKEW - variances.own_skewness, OWN_SKEW + variances.own_skewness], 0)
    skews = sides * exposed / np.sqrt(term.effective_sizes)

    def others(values: Any, power: float) -> Floats:
        return among_the_others(term.contrast, (weights * values) ** power, power)

    scale = (1 - own) / np.maximum(others(1, 1), _TINY) / term.design_effects
    mine, theirs = own * variances.posterior, scale * others(parts, 1)
    total = mine + theirs
    inverse_df = mine * total / variances.df + scale**2 * others(parts / variances.df**0.5, 2)
    opposite = scale**1.5 * others(parts * skews[::-1] ** (2 / 3), 1.5)
    # A tail that the group missed would add to the variance, however small its share looks.
    inverse_df, skews = inverse_df / total**2, (mine**0.5 * skews + opposite / total) / total**0.5
    if (same := term.contrast.same_contrast) is not None:
        total, inverse_df = _means_within(same, total), _means_within(same, inverse_df)
        skews = np.broadcast_to(_means_within(same, skews.mean(axis=0)), skews.shape)
    df = np.fmin(1 / inverse_df, most_df(term))
    return EffectErrors(pooled_se * np.sqrt(total), df, own_skews=skews, same_contrast=same)


def among_the_others(contrast: FromMean | Adjusted, values: Floats, power: float = 1) -> Floats:
    """Each group's sum over the others that it is measured from, by their weights in its effect.

    A group with the weight w adds its mean to that of a margin of weight W by w / W. With w among
    the values, 1 / W^2 is left of the square of that, which is raised to the `power`.
    """
    weights, total = contrast.weight_sums, np.zeros(np.shape(values))
    for codes in contrast.margins:
        sums = _sums_within(codes, values)
        # Subtracting a dominant value from the sum would lose the digits of the rest.
        dominant = values > sums / 2
        rest = np.where(dominant, _sums_within(codes, values * ~dominant), sums - values)
        total += rest * (weights.sum() / _sums_within(codes, weights)) ** (2 * power)
    return total


def most_df(term: TermFit) -> float:
    """Clusters that cross the groups give more replicates than there are independent values."""
    clusters = term.clustering.replicates.clusters.size if term.clustering else np.inf
    return float(min(term.df_resid, clusters - 1))


def _total(values: Floats) -> Floats:
    return values.sum(axis=-1, keepdims=True)


def _sums_within(codes: Ints, values: Floats) -> Floats:
    """For each group, the sum over those that have its code."""
    if not codes.any():
        return _total(values)
    sums = values.reshape(-1, codes.size) @ indicator(codes, codes.max() + 1)
    return sums[:, codes].reshape(values.shape)


def _means_within(codes: Ints, values: Floats) -> Floats:
    means = _sums_within(codes, values) / np.bincount(codes)[codes]
    return np.broadcast_to(means, values.shape)
