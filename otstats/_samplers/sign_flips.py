"""Random signs for independent replicates: the wild bootstrap (Wu, 1986; Liu, 1988)."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otstats._models.factor_space import sorted_by
from otstats._samplers.sampler import Sampler, batch_size_for
from otstats._types import Floats, Ints

_BITS = 8
# The signs that each random byte stands for.
_SIGNS = 2 * np.unpackbits(np.arange(2**_BITS, dtype=np.uint8)[:, None], axis=1).astype("f4") - 1
# A sparse product costs much the same for fewer draws. So many values stay in cache.
_MIN_BATCH, _VALUES_AT_ONCE = 32, 8192


class SignFlips(Sampler):
    """Gives each value a random sign, and adds them up by group, in single precision.

    That is exact for symmetric errors. For any, a sum keeps its second and fourth moments.
    """

    scheme = "sign flips"

    def __init__(self, values: Floats, groups: Ints) -> None:
        order = np.argsort(values)  # So that the order of the rows changes no draw.
        order = sorted_by(groups[order], order)
        values, groups = values[order].astype(np.float32), groups[order]
        self.cost, self._n_groups = values.size, int(groups[-1]) + 1
        self.batch_size = max(batch_size_for(self._n_groups) // _MIN_BATCH, 1) * _MIN_BATCH
        self._pieces = []
        for first, end in pairwise([*range(0, values.size, _VALUES_AT_ONCE), values.size]):
            parts = values[first:end], groups[first:end] - groups[first], np.arange(end - first + 1)
            self._pieces.append((groups[first], sparse.csc_array(parts)))

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[NDArray]:
        width = -(-count // _BITS)
        sums = np.zeros((self._n_groups, width * _BITS), np.float32)
        for first, piece in self._pieces:
            chosen = rng.integers(2**_BITS, size=(piece.shape[1], width), dtype=np.uint8)
            signs = _SIGNS.take(chosen, axis=0).reshape(len(chosen), -1)
            sums[first : first + piece.shape[0]] += piece.dot(signs)  # With @, threads would wait.
        yield np.ascontiguousarray(sums[:, :count].T)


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
