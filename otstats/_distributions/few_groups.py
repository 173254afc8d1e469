"""The normal-theory distribution for few groups, by simulating only the top-k share.

The statistic is (a - 1) F R, where R is the top-k share of the between-group sum of
squares. R is independent of F, so the F tail is averaged over draws of R.
"""

import numpy as np
from scipy import special

from otstats._distributions.anova_tail import OneWayDesign
from otstats._distributions.numerics import log_f_tail, log_sum_exp
from otstats._distributions.pvalues import PValues
from otstats._distributions.stream import Stream
from otstats._tuning import FEW_GROUPS_DRAWS, FEW_GROUPS_ERROR
from otstats._types import Floats

# Neighbouring draws of R are pooled, as the F tail is smooth and costly.
_POOL = 100


def centred_normals(shares: Floats, count: int, stream: Stream) -> Floats:
    """Null group effects with known variance, shape (count, groups)."""
    direction = np.sqrt(shares)
    x = stream.normal(count, shares.size)
    x -= (x @ direction)[:, None] * direction
    return x


def few_groups_tail(design: OneWayDesign, k: int, t: Floats, seed: int) -> PValues:
    """P(statistic > t) for a vector t."""
    stream = Stream(seed)
    squares = np.sort(
        centred_normals(np.sort(design.shares), FEW_GROUPS_DRAWS, stream) ** 2, axis=1
    )
    share = np.sort(squares[:, -k:].sum(axis=1) / squares.sum(axis=1))
    pooled = np.concatenate([share[:-_POOL].reshape(-1, _POOL).mean(axis=1), share[-_POOL:]])
    counts = np.repeat([_POOL, 1], [pooled.size - _POOL, _POOL])
    log_p, error = np.empty(t.size), np.empty(t.size)
    for i, value in enumerate(t):
        log_p[i], error[i] = _average(_log_tail_given_share(design, value, pooled), counts)
        if error[i] > FEW_GROUPS_ERROR:
            tilted = _tilted_tail(design, k, value, Stream(seed))
            if tilted[1] < error[i]:
                log_p[i], error[i] = tilted
    return PValues(np.minimum(log_p, 0), error, FEW_GROUPS_DRAWS)


def _log_tail_given_share(design: OneWayDesign, t: float, share: Floats) -> Floats:
    df = design.n_groups - 1
    return log_f_tail(t / (df * share), df, design.df_resid)


def _average(log_terms: Floats, counts: np.ndarray | int) -> tuple[float, float]:
    """Log mean over all draws, and its relative standard error. Missing draws are zeros."""
    log_mean = log_sum_exp(log_terms + np.log(counts / FEW_GROUPS_DRAWS))
    second = (counts * np.exp(2 * (log_terms - log_mean))).sum() / FEW_GROUPS_DRAWS
    return float(log_mean), float(np.sqrt(max(second - 1, 0) / FEW_GROUPS_DRAWS))


def _tilted_tail(design: OneWayDesign, k: int, t: float, stream: Stream) -> tuple[float, float]:
    """Importance sampling for far tails, where plain draws never get R close enough to 1.

    Inflate the variance of k random groups, keep the draws in which they are the top k,
    and weight by the ratio of the two densities of the direction.
    """
    a, df = design.n_groups, design.df_resid
    inflation = max(t * (df + k) / (k * (df + t)), 1.0)
    shares = np.sort(design.shares)[stream.random((FEW_GROUPS_DRAWS, a)).argsort(kind="stable")]
    variance = np.repeat([inflation, 1.0], [k, a - k])
    x, direction = stream.normal(FEW_GROUPS_DRAWS, a) * np.sqrt(variance), np.sqrt(shares)
    along = (x * direction).sum(axis=1) / (shares @ variance)
    squares = (x - along[:, None] * direction * variance) ** 2
    kept = squares[:, :k].min(axis=1) > squares[:, k:].max(axis=1)
    if not kept.any():
        return -np.inf, np.inf
    squares, held = squares[kept], shares[kept, :k].sum(axis=1)
    outside = squares[:, k:].sum(axis=1) / squares.sum(axis=1)
    log_determinant = np.log(held + (1 - held) / inflation) - (k - 1) * np.log(inflation)
    log_weight = (a - 1) / 2 * np.log(outside + (1 - outside) / inflation) - log_determinant / 2
    log_terms = (
        np.log(special.comb(a, k)) + log_weight + _log_tail_given_share(design, t, 1 - outside)
    )
    return _average(log_terms, 1)
