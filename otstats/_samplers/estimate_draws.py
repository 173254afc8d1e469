"""The parametric bootstrap for the random-effects model: normal true means and normal errors."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from otstats._distributions.quick_normals import quick_normals
from otstats._samplers.sampler import Sampler, batch_size_for
from otstats._scores.estimates import Correlation
from otstats._types import Floats


class IndependentEstimates(Sampler):
    """Estimates with variance tau^2 plus their own, in single precision.

    If their own variances rest on a pooled one with finite df, each draw has its own value of it.
    """

    def __init__(self, tau2: float, variances: NDArray, pooled_df: float, n_groups: int) -> None:
        self._tau2, self._variances, self._df = tau2, variances, pooled_df
        self._sds = np.sqrt(tau2 + variances)
        self.cost, self.batch_size = n_groups, batch_size_for(n_groups)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[NDArray]:
        ratios = _variance_ratios(rng, self._df, count)
        drawn = quick_normals(rng, count, self._variances.size)
        if ratios is None:
            yield np.multiply(drawn, self._sds, out=drawn)
        else:
            yield drawn * np.sqrt(self._tau2 + ratios.astype(np.float32) * self._variances)


class CorrelatedEstimates(Sampler):
    """Estimates of an adjusted term, as its solver holds effects, before they are measured."""

    def __init__(self, tau: float, correlation: Correlation, pooled_df: float) -> None:
        self._solver, self._sds, self._df = correlation.solver, correlation.relative_sds, pooled_df
        self._true_variances = (tau / correlation.sigma) ** 2 * self._solver.root_weights**2
        self.cost, self.batch_size = self._sds.size, batch_size_for(self._sds.size)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        solver, ratios = self._solver, _variance_ratios(rng, self._df, count)
        sds = self._sds if ratios is None else self._sds * np.sqrt(ratios)
        shared = solver.errors_from(rng.standard_normal((solver.n_shared_errors, count)))
        own_sds = np.sqrt(self._true_variances + solver.own_mean_weight * sds**2)
        yield own_sds * rng.standard_normal((count, self.cost)) + sds * shared


def _variance_ratios(rng: np.random.Generator, df: float, count: int) -> Floats | None:
    """Draws of the true residual variance over the pooled estimate; None if it is known."""
    return None if np.isinf(df) else df / rng.chisquare(df, (count, 1))
