"""Draws from group summaries alone, for a test of equal means with any variances."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from otstats._models.contrasts import GroupSums
from otstats._models.term_fit import TermFit
from otstats._samplers.sampler import Sampler, batch_size_for
from otstats._tuning import NORMAL_DIMENSION
from otstats._types import Ints


class Sphere(Sampler):
    """Points each group's vector of rows in a uniform direction, as normal errors would.

    This is Langsrud's (2005) rotation test, applied group by group. Given the groups' fourth
    moments, each sphere takes the dimension at which its draws have the kurtosis of sign flips,
    so that other shapes are allowed for too.
    """

    scheme = "sphere"

    def __init__(self, term: TermFit, ranks: Ints, dtype: Any) -> None:
        """Draws are made in the order that `ranks` gives the groups."""
        moments, sizes, squares = term.moments, term.groups.sizes, term.squares
        dimensions, sums = sizes, term.studentised_sums
        if moments.sum3 is not None and moments.sum4 is not None:
            mean = sums / np.sqrt(sizes)
            fourths = moments.sum4 / moments.mse**2 + 4 * mean * moments.sum3 / moments.mse**1.5
            fourths += mean**2 * (6 * squares.within + sums**2)
            effective_rows = squares.total**2 / np.maximum(fourths, np.finfo(float).tiny)
            dimensions = 3 * np.clip(effective_rows, 1, sizes) - 2
        dimensions = dimensions[np.argsort(ranks)]
        self._ranks, self._dtype = ranks, dtype
        self._not_normal = np.flatnonzero(dimensions < NORMAL_DIMENSION)
        self._dimensions = dimensions[self._not_normal].astype(dtype)
        self._sds = np.sqrt(squares.total / sizes).astype(dtype)
        self.cost, self.batch_size = sizes.size, batch_size_for(sizes.size)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        sums = rng.standard_normal((count, self.cost), self._dtype)
        along = sums[:, self._not_normal]
        across = 2 * rng.standard_gamma((self._dimensions - 1) / 2, along.shape, self._dtype)
        length = np.maximum(along * along + across, np.finfo(self._dtype).tiny)
        sums[:, self._not_normal] = along / np.sqrt(length / self._dimensions)
        yield GroupSums(sums.take(self._ranks, axis=1) * self._sds)
