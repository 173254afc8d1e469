"""Draws of a whole sequence, for the tests of z-scores and of other values."""

from collections.abc import Iterator

import numpy as np

from otstats._distributions.correlated_normals import CorrelatedNormals
from otstats._samplers.sampler import Sampler, batch_size_for
from otstats._types import Distribution, Floats


class IndependentValues(Sampler):
    """Independent values from one distribution, by default the standard normal."""

    def __init__(self, n: int, distribution: Distribution | None = None) -> None:
        self.cost, self.batch_size, self._distribution = n, batch_size_for(n), distribution

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        if self._distribution is None:
            yield rng.standard_normal((count, self.cost))
        else:
            yield self._distribution.rvs(size=(count, self.cost), random_state=rng)


class CorrelatedScores(Sampler):
    """Jointly normal z-scores with a known correlation matrix."""

    batch_size = 128  # A matrix product is slow for fewer rows.

    def __init__(self, normals: CorrelatedNormals) -> None:
        self._normals, self.cost = normals, normals.n

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        yield self._normals.draw(rng, count).astype(float)
