"""Equal means with any variances, from group summaries alone."""

from collections.abc import Iterator

import numpy as np

from otstats._models.term_fit import TermFit
from otstats._nulls.base import Draws, Wording
from otstats._nulls.unequal_spread import UnequalSpread
from otstats._tuning import NORMAL_DIMENSION


class Sphere(UnequalSpread):
    """Points each group's vector of rows in a uniform direction, as normal errors would.

    Given the groups' fourth moments, each sphere takes the dimension at which its draws have
    the kurtosis of sign flips, so that other shapes are allowed for too.
    """

    method = scheme = "sphere"
    wording = Wording("sphere draws", "sphere-draw", variances="unequal")

    def __init__(self, term: TermFit) -> None:
        super().__init__(term)
        moments, dimensions = term.moments, self._sizes
        if moments.sum3 is not None and moments.sum4 is not None:
            mean = self._own / np.sqrt(self._sizes)
            fourths = moments.sum4 / moments.mse**2 + 4 * mean * moments.sum3 / moments.mse**1.5
            fourths += mean**2 * (6 * self._within + self._own**2)
            rows = self._totals**2 / np.maximum(fourths, np.finfo(float).tiny)
            dimensions = 3 * np.clip(rows, 1, self._sizes) - 2
        dimensions = dimensions[np.argsort(self._rank)]
        self._curved = np.flatnonzero(dimensions < NORMAL_DIMENSION)
        self._dimensions = dimensions[self._curved].astype(self._dtype)
        self._spreads = np.sqrt(self._totals / self._sizes).astype(self._dtype)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        sums = rng.standard_normal((count, self.cost), self._dtype)
        along = sums[:, self._curved]
        across = 2 * rng.standard_gamma((self._dimensions - 1) / 2, along.shape, self._dtype)
        length = np.maximum(along * along + across, np.finfo(self._dtype).tiny)
        sums[:, self._curved] = along / np.sqrt(length / self._dimensions)
        yield self._draws(sums.take(self._rank, axis=1) * self._spreads)
