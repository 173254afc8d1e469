"""Evidence that the groups' variances differ.

The checks behind the warning do not assume normal errors. Differences within disjoint pairs of
a group's rows are independent whatever the error distribution, and free of the group's mean. Under
equal variances their sizes are unrelated within a group. Groups of fewer than four rows hold one
pair at most, and say nothing.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from otstats._models.factor_space import sorted_by
from otstats._models.group_moments import GroupMoments
from otstats._tuning import (
    SPREAD_GROUPS,
    SPREAD_LEVEL,
    SPREAD_PAIRINGS,
)
from otstats._types import Floats, Ints

# A sample of this many rows, from at least this many groups, has all the power needed.
_MAX_ROWS, _SAMPLED_GROUPS = 30_000, 200


def moments_differ(moments: GroupMoments) -> bool:
    """A t test, across groups, on an unbiased estimate of (sigma_i^2 - sigma^2)^2."""
    usable = moments.sizes > 3
    if moments.sum4 is None or usable.sum() < SPREAD_GROUPS:
        return False
    n, mse = moments.sizes[usable], moments.mse
    sum2, sum4, df = moments.sum2[usable] / mse, moments.sum4[usable] / mse**2, n - 1
    fourth = ((n * (n - 3) + 3) * sum2**2 - n * df * sum4) / (n * df * (n - 2) * (n - 3))
    pooled = sum2.sum() / df.sum()
    return _mean_is_positive((fourth - 2 * pooled * sum2 / df + pooled**2) * (n - 2))


def variances_differ(moments: GroupMoments, residuals: Floats, codes: Ints) -> bool:
    """The check on moments, then two on bounded pair sizes, which outliers cannot swamp."""
    if moments_differ(moments):
        return True
    residuals, codes, shuffles = _sample(moments.sizes, residuals, codes)
    counts = np.bincount(codes)
    pairs = counts[counts > 3] // 2
    if pairs.size < 2:
        return False
    group, first_pair = np.repeat(np.arange(pairs.size), pairs), np.cumsum(pairs) - pairs
    first_row = (np.cumsum(counts) - counts)[counts > 3]
    left = (first_row - 2 * first_pair).take(group) + 2 * np.arange(group.size)
    keys = codes.take(shuffles)
    keys += counts.size * np.arange(len(keys))[:, None]  # By shuffle, and then by group.
    dealt = sorted_by(keys.ravel(), residuals.take(shuffles).ravel()).reshape(keys.shape)
    size = (dealt.take(left, axis=1) - dealt.take(left + 1, axis=1)) ** 2
    if not size[0].any():
        return False
    size /= size + 2 * np.median(size[0][size[0] > 0])
    size -= size.mean(axis=1, keepdims=True)
    sums, squares = np.array([np.bincount(group, own) for own in size]), size**2
    products = ((sums**2).sum(axis=0) - np.bincount(group, squares.sum(axis=0))) / len(size) / pairs
    return _mean_is_positive(products) or _anova_rejects(sums[0], squares[0].sum(), pairs)


def _sample(sizes: Floats, residuals: Floats, codes: Ints) -> tuple[Floats, Ints, Ints]:
    """At most _MAX_ROWS rows in order of residual, by whole groups if it can be; and shuffles."""
    offered = codes.size
    if offered > _MAX_ROWS:
        count = max(int(np.searchsorted(np.cumsum(sizes), _MAX_ROWS)), _SAMPLED_GROUPS)
        rows = np.flatnonzero(codes < count)
        offered, rows = rows.size, rows[_random_choices(rows.size)[0]]
        residuals, codes = residuals[rows], codes[rows]
    order = np.argsort(residuals)
    return residuals[order], codes[order], _random_choices(offered)[1]


@lru_cache(4)
def _random_choices(offered: int) -> tuple[Ints, Ints]:
    """Which of so many rows to take, and orders for those. The same data get the same answer."""
    rng, many = np.random.default_rng(0), offered > _MAX_ROWS
    taken = rng.choice(offered, _MAX_ROWS, replace=False) if many else np.arange(offered)
    return taken, np.argsort(rng.random((SPREAD_PAIRINGS, taken.size)), axis=1)


def _mean_is_positive(terms: Floats) -> bool:
    if (n := terms.size) < SPREAD_GROUPS or (mean := terms.sum() / n) <= 0:
        return False
    error = np.sqrt(np.square(terms - mean).sum() / (n * (n - 1)))
    return bool(error > 1e-9 and special.stdtr(n - 1, -mean / error) < SPREAD_LEVEL)


def _anova_rejects(sums: Floats, total: float, pairs: Ints) -> bool:
    """The between-group share of the sizes' variance against chi-square, as in Kruskal-Wallis."""
    if total < 1e-12:
        return False
    statistic = (pairs.sum() - 1) * (sums**2 / pairs).sum() / total
    return bool(special.chdtrc(pairs.size - 1, statistic) < SPREAD_LEVEL)
