"""Independent values from one known law: the paper's Sections 2 and 3."""

from collections.abc import Iterator

import numpy as np

from otstats._input.distributions import NullDistribution
from otstats._nulls.base import Draws, NullModel
from otstats._tails.laws import SequenceLaw
from otstats._tails.paper_constants import CHI2_1, AsymptoticLaw
from otstats._types import Floats, Ints


class IndependentScores(NullModel):
    drawn_method = "simulation"

    def __init__(
        self, values: Floats, distribution: NullDistribution, seed: int, *, simulate: bool = False
    ) -> None:
        """`values`, shape (sequences, n), follow the distribution's standard form."""
        self._values, self._distribution, self.cost = values, distribution, values.shape[1]
        self.asymptotic = AsymptoticLaw(self.cost, null=distribution.standard)
        self.independent = distribution.standard is CHI2_1
        if distribution.df is not None and not simulate:
            self.law = SequenceLaw(self.cost, distribution.df, seed)
        self.method = "exact" if self.law else "simulation"

    def observed(self) -> Floats:
        return self._values

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        if self.independent:
            yield Draws(rng.standard_normal((count, self.cost)) ** 2)
        else:
            yield Draws(self._distribution.standard.rvs(size=(count, self.cost), random_state=rng))

    def reported(self, sums: Floats, k: Ints | int = 1) -> Floats:
        return sums * self._distribution.scale + k * self._distribution.loc
