"""Top-k sums and the data-driven k. Rows are sequences, and are reordered in place."""

from functools import cached_property

import numpy as np

from otstats._distributions.adaptive import k_grid
from otstats._distributions.binned import BinnedRow
from otstats._distributions.paper_constants import CHI2_1
from otstats._tuning import STOREY_SLACK
from otstats._types import Distribution, Floats, Ints

# Above this length, halving by partition is quicker than sorting.
_SORT_SIZE = 1024
# From this length, passes over a row are quicker than partitions.
_LONG_ROW = 2**15
# Stands in for zero, in single precision too.
_TINY = 1e-30


def top_k_sum(y: Floats, k: int | str, null: Distribution = CHI2_1) -> tuple[Floats, Ints]:
    """The sum of the k largest values in each row, and each row's k ("storey" or an int)."""
    n = y.shape[1]
    if isinstance(k, int):
        y.partition(n - k, axis=1)
        return y[:, n - k :].sum(axis=1), np.full(len(y), k)
    chosen = storey_k(y, null)
    most = int(chosen.max())
    candidates = y[:, n // 2 :] if most <= n - n // 2 else y
    candidates.partition(candidates.shape[1] - most, axis=1)
    running = np.cumsum(np.sort(candidates[:, -most:], axis=1)[:, ::-1], axis=1)
    return running[np.arange(len(y)), chosen - 1], chosen


def storey_k(y: Floats, null: Distribution = CHI2_1) -> Ints:
    """The data-driven k of Section 3.3, floored. Leaves each row split at its median."""
    n, half = y.shape[1], y.shape[1] // 2
    if n == 1:
        return np.ones(len(y), dtype=np.intp)
    y.partition(half, axis=1)
    upper, below = y[:, half], y[:, :half].max(axis=1)
    count, cut = np.full(len(y), n - half), _least_tied_with(upper)
    if (tied := below >= cut).any():
        count[tied] += (y[tied, :half] >= cut[tied, None]).sum(axis=1)
    return _k_from_median(n, upper, below, count, null)


def _least_tied_with(values: Floats) -> Floats:
    return values - STOREY_SLACK * np.abs(values)


def _k_from_median(n: int, upper: Floats, below: Floats, count: Ints, null: Distribution) -> Ints:
    """`upper` and `below` are the two middle values, and `count` values reach the upper one."""
    median_p = null.sf(upper) if n % 2 else (null.sf(upper) + null.sf(below)) / 2
    estimate = (count - n * median_p - 1) / np.maximum(1 - median_p, _TINY)
    # fmax lets a NaN in the data reach the statistic, where callers look for it.
    k = np.floor(np.fmax(estimate, np.log(n) ** 1.5) + STOREY_SLACK)
    return np.minimum(np.maximum(k, 1), n).astype(np.intp)


def grid_sums(y: Floats, largest: int | None = None) -> Floats:
    """Top-k sums at every k of the adaptive grid up to `largest`, shape (rows, grid)."""
    if largest and largest < y.shape[1]:
        y.partition(y.shape[1] - largest, axis=1)
        y = y[:, -largest:]
    top, grid = y, k_grid(y.shape[1])
    for k in grid[grid >= _SORT_SIZE][-2::-1]:
        top.partition(top.shape[1] - k, axis=1)
        top = top[:, -k:]
    top.sort(axis=1)
    return _sums_at(y, grid)


def _sums_at(y: Floats, grid: Ints) -> Floats:
    """Top-k sums of rows that are split at each k of the grid, with the largest values last."""
    blocks = np.add.reduceat(y, y.shape[1] - grid[::-1], axis=1)
    return np.cumsum(blocks[:, ::-1], axis=1)


def largest_values(y: Floats, count: int) -> Floats:
    """The `count` largest values of each row, in any order."""
    if y.shape[1] < _LONG_ROW:
        y.partition(y.shape[1] - count, axis=1)
        return y[:, -count:]
    # At least `count` values reach the least of so many parts' maxima, and few more do.
    parts = np.arange(count) * (y.shape[1] // count)
    lows = np.maximum.reduceat(y, parts, axis=1).min(axis=1)
    return np.array(
        [
            np.sort(row[np.flatnonzero(row >= low)])[-count:]
            for row, low in zip(y, lows, strict=True)
        ]
    )


class DrawnSquares:
    """Rows of squares whose top-k sums are wanted at many k. Short rows get sorted."""

    def __init__(self, squares: Floats, largest_k: int) -> None:
        self.squares, self._grid, self._binned = squares, k_grid(largest_k), None
        if squares.shape[1] >= _LONG_ROW:
            self._binned = [BinnedRow(row) for row in squares]
        else:
            squares.sort(axis=1)  # One sort costs no more than a partition for each k.

    @cached_property
    def grid_sums(self) -> Floats:
        """The sums along the adaptive grid, up to the largest k."""
        if self._binned is None:
            return _sums_at(self.squares, self._grid)
        return self._at_grid_and_middle[:, 1, :-2]

    def top_k_sum(self, k: int | str, null: Distribution) -> tuple[Floats, Ints]:
        """The sum of the k largest values in each row, and each row's k ("storey" or an int)."""
        chosen = self._storey_k(null) if k == "storey" else np.full(len(self.squares), k)
        if self._binned is not None:
            pairs = zip(self._binned, chosen[:, None], strict=True)
            return np.array([row.at(own)[1][0] for row, own in pairs]), chosen
        top = self.squares[:, -chosen.max() :]
        if k != "storey":
            return top.sum(axis=1), chosen
        return np.cumsum(top[:, ::-1], axis=1)[np.arange(len(top)), chosen - 1], chosen

    def _storey_k(self, null: Distribution) -> Ints:
        n = self.squares.shape[1]
        if self._binned is None:
            upper, below = self.squares[:, n // 2], self.squares[:, n // 2 - 1]
        else:
            upper, below = self._at_grid_and_middle[:, 0, -2:].T
        count = np.count_nonzero(self.squares >= _least_tied_with(upper)[:, None], axis=1)
        return _k_from_median(n, upper, below, count, null)

    @cached_property
    def _at_grid_and_middle(self) -> Floats:
        """For each row, the values and the sums at the grid's ranks and at the two middle ones."""
        assert self._binned is not None
        n = self.squares.shape[1]
        ranks = np.append(self._grid, n - n // 2 + np.arange(2))
        return np.array([row.at(ranks) for row in self._binned])
