"""A bound on the tail of a top-k sum of scores that are sums of values with random signs."""

import numpy as np
from scipy import special

from otstats._distributions.anova_tail import OneWayDesign
from otstats._distributions.exact import AnovaDistribution
from otstats._distributions.pvalues import PValues
from otstats._types import Floats, Ints


class ChernoffBound(AnovaDistribution):
    """For sub-Gaussian scores whose covariance has no eigenvalue above 1.

    The squares of any k of them add up to no more than chi-square k, in every exponential
    moment. The bound adds Chernoff's over all sets of k, and then over all k.
    """

    def __init__(self, design: OneWayDesign) -> None:
        super().__init__(design, seed=0)

    def tail(self, k: int, t: Floats) -> PValues:
        return PValues(np.minimum(self._log_bound(k, t), 0))

    def is_below_one(self, squares: Floats) -> bool:
        """Whether the bound on the top-k sum of these squares is below 1 for any k."""
        sums = np.cumsum(np.sort(squares)[::-1])
        return bool(self._log_bound(np.arange(1, self.n + 1), sums).min() < 0)

    def _log_bound(self, k: int | Ints, t: Floats) -> Floats:
        x = np.maximum(t, k)
        log_sets = -np.log(self.n + 1) - special.betaln(k + 1, self.n - k + 1)
        log_tail = k / 2 * (1 + np.log(x / k)) - x / 2
        return np.log(self.n) + log_sets + log_tail
