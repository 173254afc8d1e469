"""Draws whose top-k sums are wanted at many k, so that each is put in order only once."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from functools import cached_property

import numpy as np

from otstats._distributions.adaptive import k_grid
from otstats._distributions.top_k import (
    k_from_median,
    split_at_grid,
    storey_sum_of_sorted,
    sums_at,
    sums_of_last,
)
from otstats._types import Distribution, Floats, Ints

# From this length, it is quicker not to sort a row.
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
        """The `count` largest values of each row, in any order."""


def drawn_squares(squares: Floats, largest_k: int) -> DrawnSquares:
    """Short rows get sorted in place, and long ones partitioned."""
    return (_Sorted if squares.shape[1] < _LONG_ROW else _Partitioned)(squares, largest_k)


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
    """Rows that are split only at the ranks asked for, with the largest values last."""

    def __init__(self, squares: Floats, largest_k: int) -> None:
        super().__init__(squares, largest_k)
        # The bits of numbers that are not negative have the same order when they are read as
        # integers, which are quicker to partition.
        self._bits, n = squares.view(f"i{squares.itemsize}"), squares.shape[1]
        split_at_grid(self._bits, self._grid)
        self._sums = sums_at(squares, self._grid)
        self._splits = sorted({0, n, *(n - self._grid).tolist()})

    @property
    def grid_sums(self) -> Floats:
        return self._sums

    def top_k_sum(self, k: int | str, null: Distribution) -> tuple[Floats, Ints]:
        if isinstance(k, int):
            return self.largest(k).sum(axis=1), np.full(len(self.squares), k)
        chosen = k_from_median(self.squares, *self._middle_values(), null)
        top = self.largest(int(chosen.max()))
        top.sort(axis=1)
        return sums_of_last(top, chosen), chosen

    def largest(self, count: int) -> Floats:
        place = self.squares.shape[1] - count
        self._split_at(place)
        return self.squares[:, place:]

    def _middle_values(self) -> tuple[Floats, Floats]:
        """The least value of the upper half, and the largest of the lower half."""
        half = self.squares.shape[1] // 2
        self._split_at(half)
        at = self._splits.index(half)
        start, end = self._splits[at - 1], self._splits[at + 1]
        return self.squares[:, half:end].min(axis=1), self.squares[:, start:half].max(axis=1)

    def _split_at(self, place: int) -> None:
        """Only the part between the two nearest splits is partitioned, so they all hold."""
        at = bisect_left(self._splits, place)
        if self._splits[at] != place:
            start, end = self._splits[at - 1 : at + 1]
            self._bits[:, start:end].partition(place - start, axis=1)
            self._splits.insert(at, place)
