"""Top-k sums and the data-driven k. Rows are sequences, and are reordered in place."""

import numpy as np

from otstats._distributions.adaptive import k_grid
from otstats._distributions.approximations import CHI2_1
from otstats._tuning import STOREY_SLACK
from otstats._types import Distribution, Floats, Ints

# Above this length, halving by partition is quicker than sorting.
_SORT_SIZE = 1024
# Up to this length, one sort is quicker than the two partitions of Storey's k.
_SHORT_ROW = 256
# Stands in for zero, in single precision too.
_TINY = 1e-30


def top_k_sum(y: Floats, k: int | str, null: Distribution = CHI2_1) -> tuple[Floats, Ints]:
    """The sum of the k largest values in each row, and each row's k ("storey" or an int)."""
    n = y.shape[1]
    if isinstance(k, int):
        y.partition(n - k, axis=1)
        return y[:, n - k :].sum(axis=1), np.full(len(y), k)
    if 1 < n <= _SHORT_ROW:
        y.sort(axis=1)
        return storey_sum_of_sorted(y, null)
    chosen = storey_k(y, null)
    most = int(chosen.max())
    candidates = y[:, n // 2 :] if most <= n - n // 2 else y
    candidates.partition(candidates.shape[1] - most, axis=1)
    return sums_of_last(np.sort(candidates[:, -most:], axis=1), chosen), chosen


def storey_sum_of_sorted(y: Floats, null: Distribution) -> tuple[Floats, Ints]:
    """The top-k sum at Storey's k, and that k, of rows in ascending order."""
    half = y.shape[1] // 2
    chosen = k_from_median(y, y[:, half], y[:, half - 1], null)
    return sums_of_last(y, chosen), chosen


def sums_of_last(y: Floats, k: Ints) -> Floats:
    """The sum of each row's last k values, where each row has its own k."""
    return np.cumsum(y[:, ::-1][:, : k.max()], axis=1)[np.arange(len(y)), k - 1]


def storey_k(y: Floats, null: Distribution = CHI2_1) -> Ints:
    """The data-driven k of Section 3.3, floored. Leaves each row split at its median."""
    n, half = y.shape[1], y.shape[1] // 2
    if n == 1:
        return np.ones(len(y), dtype=np.intp)
    y.partition(half, axis=1)
    return k_from_median(y, y[:, half], y[:, :half].max(axis=1), null)


def storey_floor(n: int) -> float:
    """The least k that the data can choose among n values, before it is rounded down."""
    return float(np.log(n) ** 1.5)


def k_from_median(y: Floats, upper: Floats, below: Floats, null: Distribution) -> Ints:
    """Storey's k for rows in any order, whose two middle values are `upper` and `below`."""
    n, cut = y.shape[1], upper - STOREY_SLACK * np.abs(upper)
    count = np.full(len(y), n - n // 2)
    if (tied := below >= cut).any():
        count[tied] = (y[tied] >= cut[tied, None]).sum(axis=1)
    median_p = null.sf(upper) if n % 2 else (null.sf(upper) + null.sf(below)) / 2
    estimate = (count - n * median_p - 1) / np.maximum(1 - median_p, _TINY)
    # fmax lets a NaN in the data reach the statistic, where callers look for it.
    k = np.floor(np.fmax(estimate, storey_floor(n)) + STOREY_SLACK)
    return np.minimum(np.maximum(k, 1), n).astype(np.intp)


def grid_sums(y: Floats) -> Floats:
    """Top-k sums at every k of the adaptive grid, shape (rows, grid)."""
    grid, top = k_grid(y.shape[1]), y
    for k in grid[(grid >= _SORT_SIZE) & (grid < y.shape[1])][::-1]:
        top.partition(top.shape[1] - k, axis=1)
        top = top[:, -k:]
    top.sort(axis=1)
    blocks = np.add.reduceat(y, y.shape[1] - grid[::-1], axis=1)
    return np.cumsum(blocks[:, ::-1], axis=1)
