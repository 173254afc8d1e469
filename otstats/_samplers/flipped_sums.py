"""Sums of values with random signs, for many draws at once.

Each unit gets a random byte for every eight draws, and each bit is a sign.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otstats._models.contrasts import GroupSums
from otstats._models.factor_space import dense_if_full, times_rows
from otstats._types import Floats, Ints

_BITS = 8
# The signs that each byte stands for.
_SIGNS = 2.0 * np.unpackbits(np.arange(2**_BITS, dtype=np.uint8)[:, None], axis=1) - 1
# So many are handled at a time, so that they stay in cache.
_UNITS_AT_ONCE, _GROUPS_AT_ONCE = 8192, 2048
# Looking the signs up is the quicker way from this many groups, beside up to so many columns.
_MANY_GROUPS, _MOST_COLUMNS = 2**14, 8
_ROUNDING = 1e-15


class FlippedSums(ABC):
    """The products of the units' contributions, as `SignFlips` takes them, with random signs."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        """Yield `count` draws, in one piece or several."""


def flipped_sums(contributions: Sequence[sparse.sparray], ranks: Ints) -> FlippedSums:
    """The quicker of two ways, which give the same sums but for rounding."""
    matrices = [matrix.tocsc() for matrix in contributions]
    # Without other terms the sums are in single precision, where rounding could move a count.
    if len(matrices) == 2 and ranks.size >= _MANY_GROUPS:
        by_rank, other = matrices
        if other.shape[0] <= _MOST_COLUMNS and (np.diff(by_rank.indptr) == 1).all():
            return SignsLookedUp(by_rank, other, ranks)
    return SignsWrittenOut(matrices, ranks)


class SignsWrittenOut(FlippedSums):
    """For any matrices. The signs of some units at a time are made into a dense matrix."""

    def __init__(self, matrices: Sequence[sparse.csc_array], ranks: Ints) -> None:
        self._shapes, self._dtype = [matrix.shape for matrix in matrices], matrices[0].dtype
        self._signs, self._ranks = _SIGNS.astype(self._dtype), ranks
        # The first matrix has its units in the order of its sums. A piece of another may
        # touch all of its sums, so the pieces are made at least that wide.
        step = max([_UNITS_AT_ONCE, *(rows for rows, _ in self._shapes[1:])])
        self._pieces = [
            [_piece(matrix, first, first + step) for matrix in matrices]
            for first in range(0, self._shapes[0][1], step)
        ]

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        width = -(-count // _BITS)
        totals = [np.zeros((rows, width * _BITS), self._dtype) for rows, _ in self._shapes]
        for pieces in self._pieces:
            chosen = _random_bytes(rng, pieces[0][1].shape[1], count)
            signs = self._signs.take(chosen, axis=0, mode="clip").reshape(len(chosen), -1)
            for total, (rows, piece) in zip(totals, pieces, strict=True):
                total[rows] += piece.dot(signs)  # With @, other threads would have to wait.
        by_rank, *others = (np.ascontiguousarray(total[:, :count]) for total in totals)
        yield GroupSums(_transposed(by_rank, self._ranks), next(iter(others), None))


class SignsLookedUp(FlippedSums):
    """For units that each add to one group, beside a few columns of other terms.

    A unit's value goes into the column that its byte names, of a sparse matrix with a row for each
    sum. That matrix times the table of signs gives eight draws.
    """

    def __init__(self, by_rank: sparse.csc_array, other: sparse.csc_array, ranks: Ints) -> None:
        by_group = by_rank.tocsr()[ranks]
        self._values, self._units = by_group.data, by_group.indices.astype(np.intp)
        self._starts = by_group.indptr.astype(np.int32)
        self._other = np.array([row.take(self._units) for row in other.toarray()])
        self._multiples = [self._multiple_of_values(row) for row in self._other]

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        chosen = _random_bytes(rng, self._units.size, count).take(self._units, axis=0)
        for first in range(0, count, _BITS):
            columns, signs = chosen[:, first // _BITS].astype(np.int32), _SIGNS[:, : count - first]
            sums = times_rows(_by_byte(self._values, columns, self._starts), signs)
            other_sums = [
                self._total(row, columns) @ signs if multiple is None else np.dot(sums, multiple)
                for row, multiple in zip(self._other, self._multiples, strict=True)
            ]
            yield GroupSums(sums, np.vstack(other_sums))

    def _total(self, row: Floats, columns: NDArray) -> Floats:
        """A row that holds every unit is quicker to add up by column first."""
        return _by_byte(row, columns, self._starts[[0, -1]]).toarray()

    def _multiple_of_values(self, row: Floats) -> Floats | None:
        """Each group's ratio of the row to its values, if it has one, as for an intercept."""
        firsts = self._starts[:-1].clip(max=row.size - 1)
        with np.errstate(all="ignore"):
            ratios = row[firsts] / self._values[firsts]
            errors = np.repeat(ratios, np.diff(self._starts)) * self._values - row
        return ratios if np.abs(errors).max() <= _ROUNDING * np.abs(row).max() else None


def _by_byte(values: NDArray, columns: NDArray, starts: NDArray) -> sparse.csr_array:
    return sparse.csr_array((values, columns, starts), (starts.size - 1, len(_SIGNS)))


def _random_bytes(rng: np.random.Generator, units: int, count: int) -> NDArray:
    """A row for each unit, with a bit for each of `count` draws."""
    width = -(-count // _BITS)
    words = rng.bit_generator.random_raw(-(-units * width // _BITS))
    return words.astype("<u8", copy=False).view(np.uint8)[: units * width].reshape(units, width)


def _piece(matrix: sparse.csc_array, first: int, end: int) -> tuple[slice, Any]:
    """The rows in which these columns hold anything, and those rows of those columns."""
    rows, piece = slice(None), matrix
    if first > 0 or end < matrix.shape[1]:
        piece = matrix[:, first:end]
        low, high = (piece.indices.min(), piece.indices.max() + 1) if piece.nnz else (0, 0)
        parts = piece.data, piece.indices - low, piece.indptr
        rows, piece = slice(low, high), sparse.csc_array(parts, (high - low, piece.shape[1]))
    # Covariates are dense. They come in double precision, where no order of summing breaks a tie.
    return rows, dense_if_full(piece) if piece.dtype == float else piece


def _transposed(sums: NDArray, rows: Ints) -> NDArray:
    """`sums[rows].T`, with each row in one run of memory."""
    result, step = np.empty(sums.shape[::-1], sums.dtype), _GROUPS_AT_ONCE
    for first in range(0, rows.size, step):
        result[:, first : first + step] = sums.take(rows[first : first + step], axis=0).T
    return result
