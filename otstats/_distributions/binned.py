"""Order statistics of long rows of squares, and their running sums, without ordering the rows."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otstats._types import Floats, Ints

# The other bits of a number give 64 bins between a value and its double.
_DROPPED_BITS = 46
# Values outside this range share its first or last bin.
_RANGE = np.array([2.0**-20, 2.0**10])
_LOWEST, _HIGHEST = (_RANGE.view(np.int64) >> _DROPPED_BITS).tolist()
_BINS = _HIGHEST - _LOWEST + 1


class BinnedRows:
    """Values of 0 or more, binned by their leading bits. Only the bins asked for are sorted.

    The bins are numbered row after row, and within a row from the largest values down.
    """

    def __init__(self, values: Floats, sorted_anyway: int = 0) -> None:
        """The first call of `at` also sorts so many of each row's largest, for later calls."""
        values, (rows, n) = values.astype(float, copy=False), values.shape
        bins, row = values.clip(*_RANGE).view(np.int64), np.arange(rows)[:, None]
        bins >>= _DROPPED_BITS
        self._bins = np.subtract(_HIGHEST + _BINS * row, bins, out=bins).ravel()
        self._values, self._earlier_values = values.ravel(), n * row
        self._counts = self._totals(np.ones(values.size, np.int32), rows * _BINS)
        self._ends = np.cumsum(self._counts)
        sums = self._totals(self._values, rows * _BINS).reshape(rows, -1)
        self._sums_above = np.hstack([np.zeros((rows, 1)), sums[:, :-1].cumsum(axis=1)]).ravel()
        above = (self._ends - self._counts).reshape(rows, -1) - self._earlier_values
        self._wanted, self._sorted = (above < sorted_anyway).ravel(), np.empty(0)

    def at(self, ranks: Ints) -> tuple[Floats, Floats]:
        """In each row, the value at each rank from the top, and the sum of the values down to it.

        The ranks are the same for all rows, or have a row for each.
        """
        ranks = ranks + self._earlier_values
        bins = np.searchsorted(self._ends, ranks)
        if not (self._sorted.size and self._wanted[bins].all()):
            self._wanted[bins] = True
            self._sorted = self._sort_wanted()
        # Among the sorted values: where each rank's bin starts, and where the rank is passed.
        ends = np.cumsum(self._counts * self._wanted)[bins]
        starts, places = ends - self._counts[bins], ends - (self._ends[bins] - ranks)
        within = np.add.reduceat(self._sorted, np.dstack([starts, places]).ravel())[::2]
        return self._sorted[places - 1], self._sums_above[bins] + within.reshape(bins.shape)

    def _sort_wanted(self) -> Floats:
        """The values in the wanted bins, in the order of the bins."""
        found = np.flatnonzero(self._wanted.take(self._bins, mode="clip"))
        by_row = np.split(self._values[found], np.searchsorted(found, self._earlier_values[1:, 0]))
        # The last zero is there because reduceat takes no index past the end.
        return np.concatenate([*(np.sort(own)[::-1] for own in by_row), [0.0]])

    def _totals(self, values: NDArray, size: int) -> NDArray:
        """The total in each bin. It is quicker than np.bincount, and lets other threads run."""
        return sparse.csr_array((values, self._bins, [0, values.size]), (1, size)).toarray()[0]
