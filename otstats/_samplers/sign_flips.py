"""Random signs for independent units: the wild bootstrap (Wu, 1986; Liu, 1988)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from otstats._models.contrasts import GroupSums
from otstats._samplers.flipped_sums import flipped_sums
from otstats._samplers.sampler import Sampler, batch_size_for
from otstats._types import Ints

# A sparse product costs much the same for fewer draws than this.
_MIN_BATCH = 32
# A fit to more columns of other terms costs much the same for a batch as for one draw.
_FEW_COLUMNS = 32
# Threads wait for each other at every call to numpy, so long draws are scored this many at a time,
# while that makes no more than so many numbers.
_LONG_DRAWS, _PIECE_NUMBERS = 8, 800_000


class SignFlips(Sampler):
    """Gives each unit a random sign, and adds up the units' contributions.

    That is exact for symmetric errors, but for the fitted mean. For any errors, a group's sum
    keeps its second and fourth moments on average.
    """

    scheme = "sign flips"

    def __init__(
        self, contributions: list[sparse.sparray], ranks: Ints, nobs: int, dtype: Any
    ) -> None:
        """Each matrix of contributions has a column for each unit.

        The first is to the groups' sums, in the order that `ranks` gives the groups. A second is
        to the products with the other terms' columns.
        """
        self._sums = flipped_sums([m.astype(dtype, copy=False) for m in contributions], ranks)
        self.cost = nobs
        in_cache = batch_size_for(ranks.size)
        self.batch_size = max(in_cache // _MIN_BATCH, 1) * _MIN_BATCH
        self._piece_size = max(in_cache, min(_LONG_DRAWS, _PIECE_NUMBERS // ranks.size))

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        for sums, other, *_ in self._sums.draw(rng, count):
            whole = other is not None and len(other) > _FEW_COLUMNS
            step = len(sums) if whole else self._piece_size
            for first in range(0, len(sums), step):
                piece = slice(first, first + step)
                yield GroupSums(sums[piece], None if other is None else other[:, piece])
