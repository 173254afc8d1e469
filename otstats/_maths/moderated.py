"""Group effects on the normal scale when the groups' variances differ.

A small group's own variance is too noisy to divide by. So the law of the variances is
estimated from all groups, without assuming its shape, and each group's tail probability
is averaged over the variances that its own rows leave plausible.
"""

import numpy as np
from scipy import special

from otstats._maths.group_moments import centre
from otstats._types import Floats

# Candidate variances, relative to the median sample variance.
_LOG_GRID = np.linspace(-7, 7, 57)
_GRID = np.exp(_LOG_GRID)
# A broad lognormal starts the fit and stays in it, with the weight of this many groups.
_START = np.exp(-(_LOG_GRID**2) / 2) / np.exp(-(_LOG_GRID**2) / 2).sum()
_START_WEIGHT = 1.0
_EM_STEPS = 100
# A group with this many degrees of freedom, or a variance this large, stands alone.
_OWN_DF = 30
_OWN_VARIANCE = np.exp(5)
_BLOCK = 20_000


def moderated_effects(sizes: Floats, means: Floats, sum2: Floats) -> tuple[Floats, Floats]:
    """Normal scores of the group effects, and the weight of each group in the grand mean."""
    df = sizes - 1
    variance = sum2 / np.maximum(df, 1)
    anchor = np.median(variance[variance > 0]) if variance.any() else 1e-100
    variance = np.where(variance > 0, variance / anchor, _GRID[0])
    own = (df >= _OWN_DF) | (variance > _OWN_VARIANCE)
    prior = _fit_prior(df, variance)

    precision = 1 / variance
    pooled = np.flatnonzero(~own)
    blocks = np.array_split(pooled, pooled.size // _BLOCK + 1)
    for rows in blocks:
        precision[rows] = _posterior(df[rows], variance[rows], prior) @ (1 / _GRID)
    weights = sizes * precision
    gap = centre(means, weights) * np.sqrt(sizes / anchor)

    tail = np.empty(sizes.size)
    tail[own] = special.stdtr(df[own], -np.abs(gap[own]) / np.sqrt(variance[own]))
    for rows in blocks:
        given = special.ndtr(-np.abs(gap[rows, None]) / np.sqrt(_GRID))
        tail[rows] = (_posterior(df[rows], variance[rows], prior) * given).sum(axis=1)
    return -np.sign(gap) * special.ndtri(np.maximum(tail, 1e-300)), weights


def _likelihood(df: Floats, variance: Floats) -> Floats:
    clipped = np.clip(variance, _GRID[0], _GRID[-1])[:, None]
    half_df = np.minimum(df, _OWN_DF)[:, None] / 2
    return np.exp(half_df * (np.log(clipped) + 1 - _LOG_GRID - clipped / _GRID))


def _posterior(df: Floats, variance: Floats, prior: Floats) -> Floats:
    joint = _likelihood(df, variance) * prior
    return joint / joint.sum(axis=1, keepdims=True)


def _fit_prior(df: Floats, variance: Floats) -> Floats:
    """A fixed number of EM steps, which smooths the fit and lets R repeat it exactly."""
    df, variance = df[df > 0], variance[df > 0]
    if df.size > _BLOCK:
        picks = np.lexsort((variance, df))[(2 * np.arange(_BLOCK) + 1) * df.size // (2 * _BLOCK)]
        df, variance = df[picks], variance[picks]
    likelihood, prior = _likelihood(df, variance), _START
    for _ in range(_EM_STEPS):
        counts = prior * ((1 / (likelihood @ prior)) @ likelihood)
        prior = (counts + _START_WEIGHT * _START) / (df.size + _START_WEIGHT)
    return prior


def moderated_df(sizes: Floats) -> int:
    """Residual degrees of freedom for the null law of the moderated effects.

    Fitting a whole law of variances is noisier than fitting one variance. The two bounds
    were chosen by simulation, to hold the level for groups of 5 and of 15 rows.
    """
    a, pooled = sizes.size, max(int((sizes - 1 < _OWN_DF).sum()), 1)
    return max(min(int(sizes.sum() - a) // 2, 3 * a**2 // pooled), 1)
