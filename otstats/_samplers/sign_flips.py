"""Random signs for independent replicates: the wild bootstrap (Wu, 1986; Liu, 1988)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otstats._models.factor_space import sorted_by
from otstats._samplers.sampler import Sampler, batch_size_for
from otstats._types import Bools, Floats, Ints

_VALUES_AT_ONCE = 4096  # Their signs stay in cache.


def fingerprints(values: Floats) -> Floats:
    """What a group's values add up to, so that it differs wherever they do."""
    return np.arctan(values + 0.3)


class SignFlips:
    """Gives each value a sign, and adds them up by group. `values` has a row for each response.

    Groups stand in `order` of their sizes and then of their values, and so do their rows. So
    neither their labels nor the order of the data changes a draw, here or in R.
    """

    def __init__(self, values: Floats, groups: Ints, chosen: Bools) -> None:
        sizes, rows = np.bincount(groups), sorted_by(groups, np.arange(groups.size))
        starts, self._pieces, orders = np.cumsum(sizes) - sizes, [], []
        for size in np.unique(sizes[chosen]):
            alike = np.flatnonzero(chosen & (sizes == size))
            own = np.sort(values[:, rows[starts[alike, None] + np.arange(size)]])
            order = fingerprints(own).sum(axis=2).argsort()
            own = np.take_along_axis(own, order[..., None], axis=1).transpose(1, 0, 2)
            self._pieces += np.array_split(
                own, min(-(-alike.size * size // _VALUES_AT_ONCE), len(own))
            )
            orders.append(alike[order])
        self.order, self.n_values = np.hstack(orders), int(sizes[chosen].sum())

    def sums(self, words: NDArray, responses: Ints) -> Floats:
        """Shape (groups, responses, draws). A row of `words` gives every value 32 signs."""
        words, first, sums = np.ascontiguousarray(words.T).view(np.uint8), 0, []
        for piece in self._pieces:
            count, _, size = piece.shape
            bits = np.unpackbits(words[first : (first := first + count * size)], bitorder="little")
            signs = (2 * bits.view(np.int8) - 1).astype(float).reshape(count, size, -1)
            sums.append(piece[:, responses] @ signs)
        return np.concatenate(sums)


class NormalMultipliers(Sampler):
    """Normal scores that vary together as the clusters' contributions to them do."""

    def __init__(self, contributions: sparse.csr_array) -> None:
        """They have a row for each cluster, and a column for each group."""
        lengths = np.sqrt(contributions.power(2).sum(axis=0)).clip(1e-300)
        self._matrix = contributions @ sparse.diags_array(1 / lengths)
        self.cost, self.batch_size = contributions.nnz, batch_size_for(lengths.size)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        yield np.ascontiguousarray(
            rng.standard_normal((count, self._matrix.shape[0])) @ self._matrix
        )
