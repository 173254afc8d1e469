"""Group scores for a test of equal means that assumes no common spread or shape.

Everything is on the scale of the pooled variance. Arrays have a group along their last axis.
"""

import numpy as np
from scipy import special

from otstats._maths.group_moments import GroupMoments
from otstats._tuning import (
    ASSUMED_SKEW,
    FAR_GROUP_DF,
    MAX_POWER,
    MIN_POWER,
    POOLED_DF,
    POWER_SIZE,
    SKEW_ALLOWANCE,
)
from otstats._types import Floats


def variance_ratio(within: Floats, sizes: Floats) -> Floats:
    """A group's variance, drawn towards the pooled one and never below it.

    With skewed errors a low variance comes with a mean on the short-tailed side, so
    dividing by it would turn ordinary groups into extreme ones.
    """
    return np.maximum((within + POOLED_DF) / (sizes + (POOLED_DF - 1)), 1)


def variance_power(moments: GroupMoments) -> Floats:
    """The power of `variance_ratio` by which each squared score is divided.

    A higher power evens the groups out, which gains power. Under skew it also biases each
    score, and the biases add up over the groups. The pooled skewness is led by the wide groups,
    which are the ones divided. A large group's bias is less, and so is that of a small one,
    whose variance is mostly the pooled one.
    """
    n, skew = moments.sizes, float(ASSUMED_SKEW)
    if moments.sum3 is not None:
        if not moments.cubes:  # Pairs show no skew.
            return np.zeros(n.size)
        skew = np.hypot(moments.skewness, np.sqrt(6 / moments.cubes))
    own_df = np.maximum(n - 1, POOLED_DF)
    by_size = np.sqrt(np.maximum(n / POWER_SIZE, 1) * (own_df + POOLED_DF) / own_df)
    power = np.minimum(SKEW_ALLOWANCE / np.cbrt(n.size) / skew * by_size, MAX_POWER)
    return np.where(power < MIN_POWER, 0.0, power)


def far_group_log_pvalues(own: Floats, within: Floats, sizes: Floats) -> Floats:
    """Each group's t test, by a Bonferroni correction that favours the groups far from zero.

    `own` is each group's sum over the root of its size. The weights depend on the lengths of
    the groups' vectors of rows, and the tests on their directions, which under normal errors
    are independent. Few degrees of freedom and the pooled floor allow for other errors.
    The corrected p-values are not capped at 1, since the false discovery rate divides them.
    """
    df = np.minimum(sizes - 1, FAR_GROUP_DF)
    t = np.abs(own) / np.sqrt(np.maximum(within / np.maximum(sizes - 1, 1), 1))
    weights = np.where(df > 0, (within + own**2) / sizes, 0) ** 2
    log_p, tested = np.full(sizes.size, np.inf), weights > 0
    tails = 2 * special.stdtr(df[tested], -t[tested])
    log_p[tested] = np.log(tails) - np.log(weights[tested] / weights.sum())
    return log_p
