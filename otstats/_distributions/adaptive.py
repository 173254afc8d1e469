"""One p-value from those at a grid of k, which allows for trying them all.

The statistic is H = sum(w_k / p_k), the inverse of Wilson's (2019) harmonic mean p-value. Its tail
is close to 1 / H whatever the dependence between the p_k. A seeded simulation measures the factor
by which it exceeds that.
"""

import numpy as np
from scipy import special

from otstats._distributions.anova_tail import OneWayDesign
from otstats._distributions.approximations import CHI2_1
from otstats._distributions.few_groups import centred_normals
from otstats._distributions.numerics import log_sum_exp
from otstats._distributions.pvalues import PValues, count_reaching, tie_floor
from otstats._distributions.stream import Stream
from otstats._tuning import (
    ADAPTIVE_DIRECT_GROUPS,
    ADAPTIVE_DRAWS,
    ADAPTIVE_LAST_RANK,
    FIRST_K_WEIGHT,
    LAST_K_WEIGHT,
)
from otstats._types import Floats, Ints

# The order statistics of this many top ranks are drawn one by one.
_EVERY_RANK = 32


def k_grid(n: int) -> Ints:
    """1, 2, 4, ... and n."""
    return np.append(2 ** np.arange((n - 1).bit_length()), n)


def grid_weights(size: int) -> Floats:
    ends = FIRST_K_WEIGHT, LAST_K_WEIGHT
    weights = np.full(size, (1 - sum(ends)) / max(size - 2, 1))
    weights[[0, -1]] = ends
    return weights / weights.sum()


def combine_by_ranks(observed: Floats, null: Floats) -> tuple[Floats, Floats]:
    """H for observed and null rows of top-k sums, each p_k read from the null rows.

    A single observed row is ranked with the null rows, which makes the test exact.
    """
    weights = grid_weights(null.shape[1])
    observed_h, null_h = np.zeros(len(observed)), np.zeros(len(null))
    for weight, seen, drawn in zip(weights, observed.T, null.T, strict=True):
        pooled = seen >= tie_floor(drawn) if seen.size == 1 else 0
        observed_h += weight / (1 + count_reaching(seen, drawn))
        null_h += weight / (pooled + count_reaching(drawn, drawn))
    return observed_h * (len(null) + 1), null_h * (len(null) + 1)


def combine_exact(log_p: Floats, null: Floats) -> PValues:
    """The overall p-value for rows of exact log p_k, given null rows of top-k sums."""
    log_h = log_sum_exp(np.log(grid_weights(log_p.shape[1])) - log_p)
    return calibrated(log_h, combine_by_ranks(null[:0], null)[1])


def calibrated(log_h: Floats, null_h: Floats) -> PValues:
    """The tail of H by its draws, and beyond them as the same multiple of 1 / H."""
    null_log_h, draws = np.log(np.sort(null_h)[::-1]), null_h.size
    last = null_log_h[min(ADAPTIVE_LAST_RANK, draws // 10) - 1]
    near = np.interp(-np.minimum(log_h, last), -null_log_h, np.arange(1, draws + 1) / draws)
    error = np.sqrt((1 - near) / (near * draws))
    return PValues(np.log(near) - np.maximum(log_h - last, 0), error, draws)


def sequence_grid_draws(n: int, df: int, stream: Stream) -> Floats:
    """Top-k sums over the grid for n chi-squares, at O(log n) a draw.

    Order statistics are drawn at a sparse set of ranks and joined by the
    trapezoid rule. Only the ranks of these sums are used, so the small bias cancels.
    """
    grid = k_grid(n)
    sparse = np.round(2 ** np.arange(5, np.log2(n), 0.25)).astype(int)
    ranks = np.union1d(np.arange(1, min(n, _EVERY_RANK) + 1), np.append(sparse, grid))
    gaps = np.diff(ranks, prepend=0, append=n + 1)
    u = stream.random((ADAPTIVE_DRAWS, gaps.size))
    # Gamma variables, those of the longer gaps by Wilson and Hilferty's (1931) cube.
    cubes = gaps * np.maximum(1 - 1 / (9 * gaps) + special.ndtri(u) / np.sqrt(9 * gaps), 0.01) ** 3
    arrivals = np.cumsum(np.where(gaps == 1, -np.log(u), cubes), axis=1)
    tail = arrivals[:, :-1] / arrivals[:, -1:]
    values = CHI2_1.isf(tail) if df == 1 else -2 * np.log(tail)
    blocks = values.copy()
    blocks[:, 1:] += (gaps[1:-1] - 1) * (values[:, 1:] + values[:, :-1]) / 2
    return np.cumsum(blocks, axis=1)[:, np.searchsorted(ranks, grid)]


def anova_grid_draws(design: OneWayDesign, seed: int) -> Floats:
    """Top-k sums over the grid for a one-way design with normal errors."""
    a, stream = design.n_groups, Stream(seed)
    if a > ADAPTIVE_DIRECT_GROUPS:
        sums = sequence_grid_draws(a, 1, stream)
    else:
        squares = np.sort(centred_normals(np.sort(design.shares), ADAPTIVE_DRAWS, stream) ** 2)
        sums = np.cumsum(squares[:, ::-1], axis=1)[:, k_grid(a) - 1]
    return sums * (design.df_resid / special.chdtri(design.df_resid, stream.random((len(sums), 1))))
