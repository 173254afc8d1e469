"""Draws from a known distribution: the normal errors of Kim and Akritas (2010), and sequences."""

from collections.abc import Iterator

import numpy as np

from otstats._distributions.correlated_normals import CorrelatedNormals
from otstats._models.contrasts import Adjusted, GroupSums
from otstats._samplers.sampler import Sampler, batch_size_for, batch_size_for_rows
from otstats._types import Distribution, Floats


class NormalSums(Sampler):
    """Independent sums, and an independent chi-square for the residual variance."""

    def __init__(self, n_groups: int, df_resid: int, passes: int = 1) -> None:
        """A draw costs `passes` times its groups."""
        self._n_groups, self._df = n_groups, df_resid
        self.cost, self.batch_size = passes * n_groups, batch_size_for(n_groups)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        variance = rng.chisquare(self._df, (count, 1)) / self._df
        yield GroupSums(rng.standard_normal((count, self._n_groups)), variance=variance)


class NormalRows(Sampler):
    """An error for every row, so that the draws can be adjusted for the other terms."""

    def __init__(self, contrast: Adjusted, df_resid: int) -> None:
        self._sums_of, self._df, self.cost = contrast.sums_of, df_resid, contrast.dummies.shape[0]
        self.batch_size = batch_size_for_rows(self.cost)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        errors = rng.standard_normal((count, self.cost))
        yield self._sums_of(errors, rng.chisquare(self._df, (count, 1)) / self._df)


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
