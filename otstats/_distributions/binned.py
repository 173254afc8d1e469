"""Order statistics of long rows of squares, and their running sums, without ordering the rows."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otstats._types import Floats, Ints

# The other 14 bits of a single-precision number give 64 bins between a value and its double.
_DROPPED_BITS = 17


class BinnedRows:
    """Values of 0 or more, binned by their leading bits. Only the bins asked for are sorted.

    The bins are numbered row after row, and within a row from the largest values down.
    """

    def __init__(self, values: Floats) -> None:
        with np.errstate(over="ignore"):
            bits = np.abs(values, dtype=np.float32).view(np.int32)  # Even zero has a sign.
        bits >>= _DROPPED_BITS
        top, (rows, n) = int(bits.max()), values.shape
        width, row = top + 1 - int(bits.min()), np.arange(rows)[:, None]
        self._values, self._bins = values.ravel(), (top + width * row - bits).ravel()
        self._earlier_values = n * row
        self._counts = self._totals(np.ones(values.size, np.int32), rows * width)
        self._ends = np.cumsum(self._counts)
        sums = self._totals(self._values.astype(float, copy=False), rows * width).reshape(rows, -1)
        self._sums_above = np.pad(sums[:, :-1].cumsum(axis=1), [(0, 0), (1, 0)]).ravel()

    def at(self, ranks: Ints) -> tuple[Floats, Floats]:
        """In each row, the value at each rank from the top, and the sum of the values down to it.

        The ranks are the same for all rows, or have a row for each.
        """
        ranks = ranks + self._earlier_values
        bins, wanted = np.searchsorted(self._ends, ranks), np.zeros(self._ends.size, dtype=bool)
        wanted[bins] = True
        found = np.flatnonzero(wanted.take(self._bins))
        by_row = np.split(self._values[found], np.searchsorted(found, self._earlier_values[1:, 0]))
        # The last zero is there because reduceat takes no index past the end.
        chosen = np.concatenate([*(np.sort(own)[::-1] for own in by_row), [0.0]])
        # Among the chosen values: where each rank's bin starts, and where the rank is passed.
        ends = np.cumsum(self._counts * wanted)[bins]
        starts, places = ends - self._counts[bins], ends - (self._ends[bins] - ranks)
        within = np.add.reduceat(chosen, np.dstack([starts, places]).ravel())[::2]
        return chosen[places - 1], self._sums_above[bins] + within.reshape(bins.shape)

    def _totals(self, values: NDArray, size: int) -> NDArray:
        """The total in each bin. It is quicker than np.bincount, and lets other threads run."""
        return sparse.csr_array((values, self._bins, [0, values.size]), (1, size)).toarray()[0]
