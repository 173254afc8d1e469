"""Draws whose top-k sums are wanted at many k, so that each is put in order only once."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from otstats._distributions.adaptive import k_grid
from otstats._distributions.binned import BinnedRows
from otstats._distributions.top_k import (
    grid_sums,
    k_from_median,
    storey_sum_of_sorted,
    sums_at,
    top_k_sum,
)
from otstats._types import Distribution, Floats, Ints

# From this length, passes over a row are quicker than sorts and partitions.
_LONG_ROW = 2**15


class DrawnSquares(ABC):
    """A row of squares for each draw."""

    def __init__(self, squares: Floats, largest_k: int) -> None:
        self.squares, self._grid = squares, k_grid(largest_k)

    @property
    @abstractmethod
    def grid_sums(self) -> Floats:
        """The top-k sums along the adaptive grid, up to the largest k."""

    @abstractmethod
    def top_k_sum(self, k: int | str, null: Distribution) -> tuple[Floats, Ints]:
        """The sum of the k largest values in each row, and each row's k ("storey" or an int)."""

    @abstractmethod
    def largest(self, count: int) -> Floats:
        """The `count` largest values of each row."""


def drawn_squares(squares: Floats, largest_k: int) -> DrawnSquares:
    """Short rows get sorted in place. Long ones get binned, or partitioned if every k is small."""
    n = squares.shape[1]
    if n < _LONG_ROW:
        return _Sorted(squares, largest_k)
    return (_Partitioned if largest_k <= n // 4 else _Binned)(squares, largest_k)


class _Sorted(DrawnSquares):
    def __init__(self, squares: Floats, largest_k: int) -> None:
        squares.sort(axis=1)
        super().__init__(squares, largest_k)

    @cached_property
    def grid_sums(self) -> Floats:
        return sums_at(self.squares, self._grid)

    def top_k_sum(self, k: int | str, null: Distribution) -> tuple[Floats, Ints]:
        if isinstance(k, int):
            return self.largest(k).sum(axis=1), np.full(len(self.squares), k)
        return storey_sum_of_sorted(self.squares, null)

    def largest(self, count: int) -> Floats:
        return self.squares[:, -count:]


class _Partitioned(DrawnSquares):
    def __init__(self, squares: Floats, largest_k: int) -> None:
        super().__init__(squares, largest_k)
        self._sums = grid_sums(squares, largest_k)  # It leaves the largest values last.
        self._top = squares[:, -largest_k:]

    @property
    def grid_sums(self) -> Floats:
        return self._sums

    def top_k_sum(self, k: int | str, null: Distribution) -> tuple[Floats, Ints]:
        squares = self._copy_holding(k) if isinstance(k, int) else self.squares.copy()
        return top_k_sum(squares, k, null)

    def largest(self, count: int) -> Floats:
        return largest_values(self._copy_holding(count), count)

    def _copy_holding(self, count: int) -> Floats:
        """Values among which are the `count` largest of each row."""
        return (self._top if count <= self._top.shape[1] else self.squares).copy()


class _Binned(DrawnSquares):
    def __init__(self, squares: Floats, largest_k: int) -> None:
        super().__init__(squares, largest_k)
        # The null standard deviation of Storey's k is about the root of the number of squares.
        self._rows = BinnedRows(squares, sorted_anyway=int(3 * squares.shape[1] ** 0.5))

    @property
    def grid_sums(self) -> Floats:
        return self._at_grid_and_middle[1][:, :-2]

    def top_k_sum(self, k: int | str, null: Distribution) -> tuple[Floats, Ints]:
        if isinstance(k, int):
            chosen = np.full(len(self.squares), k)
        else:
            upper, below = self._at_grid_and_middle[0][:, -2:].T
            chosen = k_from_median(self.squares, upper, below, null)
        return self._rows.at(chosen[:, None])[1][:, 0], chosen

    def largest(self, count: int) -> Floats:
        return largest_values(self.squares, count)

    @cached_property
    def _at_grid_and_middle(self) -> tuple[Floats, Floats]:
        """The values and the sums at the grid's ranks and at the two middle ones."""
        n = self.squares.shape[1]
        return self._rows.at(np.append(self._grid, n - n // 2 + np.arange(2)))


def largest_values(y: Floats, count: int) -> Floats:
    """The `count` largest values of each row, in any order. Short rows are reordered in place."""
    if y.shape[1] < _LONG_ROW:
        y.partition(y.shape[1] - count, axis=1)
        return y[:, -count:]
    rows = zip(y, reached_by(y, count), strict=True)
    return np.array([np.sort(row[np.flatnonzero(row >= low)])[-count:] for row, low in rows])


def reached_by(y: Floats, count: int) -> Floats:
    """For each row, a value that `count` of its values reach, and few more do.

    It is the least of the maxima of so many parts of the row.
    """
    parts = y[:, : y.shape[1] // count * count].reshape(len(y), count, -1)
    return parts.max(axis=2).min(axis=1)
