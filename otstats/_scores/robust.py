"""The robust test's score, which assumes no common variance or shape. It is our extension.

Values are in pooled standard deviations. Arrays have a group along their last axis.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otstats._models.contrasts import Adjusted, GroupSums
from otstats._models.group_moments import GroupMoments
from otstats._models.term_fit import GroupSquares, TermFit
from otstats._scores.drawn_t import DrawnT
from otstats._scores.pooled import pooled_score
from otstats._scores.score import DrawnScores, GroupScore
from otstats._tuning import (
    ASSUMED_SKEW,
    EXPONENT_SIZE,
    MAX_EXPONENT,
    MIN_EXPONENT,
    POOLED_DF,
)
from otstats._types import Floats


def robust_score(term: TermFit, squares: GroupSquares, dtype: Any, allowance: float) -> GroupScore:
    """The pooled score, with each square divided by a power of its group's own variance.

    A draw keeps each group's total sum of squares, so its within-group one follows from its sum.
    The `allowance` for skew sets that power.
    """
    pooled, contrast, sizes = pooled_score(term), term.contrast, term.moments.sizes
    exponents, clustering = variance_exponents(term.moments, allowance), term.clustering
    sds = shrunken_variances(squares.within, sizes) ** (exponents / 2)
    totals, n, negated = (part.astype(dtype) for part in (squares.total, sizes, -exponents))
    weighted, precision = bool(exponents.any()), np.asarray(1 / term.design_effects, dtype)
    drawn_t = DrawnT(contrast) if isinstance(contrast, Adjusted) else None

    def squared_sums(z: NDArray, draws: GroupSums) -> NDArray:
        if clustering is None:
            return draws.sums * draws.sums
        # The sums hold what clusters add to all groups, and the z-scores do not.
        shared = clustering.replicates.share_effects
        return (z * z / contrast.z_variances if shared else draws.sums * draws.sums) * precision

    def of_draws(z: NDArray, draws: GroupSums) -> DrawnScores:
        weights: Any = 1.0
        if weighted:
            variances = shrunken_variances(totals - squared_sums(z, draws), n)
            # Several times quicker than a power.
            weights = np.exp(np.log(variances, out=variances) * negated)
        if clustering:
            weights = weights * precision
        if drawn_t:
            return drawn_t.scores(z, weights * pooled.multiplier, weights)
        return DrawnScores(z, weights)

    groups = replace(term.groups, z=term.groups.z / np.sqrt(term.design_effects) / sds)
    per_group, test_se = pooled.per_group / sds, pooled.test_se * sds
    return GroupScore(groups, per_group, test_se, of_draws, pooled.multiplier, relative_sds=sds)


def shrunken_variances(within: Floats, sizes: Floats) -> Floats:
    """Each group's variance, shrunk towards the pooled one and never below it.

    With skewed errors a low variance comes with a mean on the short-tailed side, so
    dividing by it would turn groups without an effect into extreme ones.
    """
    return np.maximum((within + POOLED_DF) / (sizes + (POOLED_DF - 1)), 1)


def variance_exponents(moments: GroupMoments, allowance: float) -> Floats:
    """The exponent of its shrunken variance by which each squared score is divided.

    A higher exponent evens the groups out, which gains power. Under skew it also biases each
    score, and the biases add up over the groups. The pooled skewness is led by the wide groups,
    which are the ones divided. A large group's bias is less, and so is that of a small one,
    whose variance is mostly the pooled one.
    """
    n, skew = moments.sizes, cautious_skewness(moments)
    if moments.sum3 is not None and not moments.cubes:
        return np.zeros(n.size)
    own_df = np.maximum(n - 1, POOLED_DF)
    by_size = np.sqrt(np.maximum(n / EXPONENT_SIZE, 1) * (own_df + POOLED_DF) / own_df)
    exponents = np.minimum(allowance / np.cbrt(n.size) / skew * by_size, MAX_EXPONENT)
    return np.where(exponents < MIN_EXPONENT, 0.0, exponents)


def cautious_skewness(moments: GroupMoments) -> float:
    """The size of the errors' skewness, raised for its error, or assumed if it cannot be seen."""
    if moments.sum3 is None or not moments.cubes:
        return ASSUMED_SKEW
    return float(np.hypot(moments.skewness, np.sqrt(6 / moments.cubes)))
