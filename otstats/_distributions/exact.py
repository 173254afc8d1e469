"""Exact p-values for rows of statistics, each with its own k."""

from abc import ABC, abstractmethod

import numpy as np

from otstats._distributions import adaptive
from otstats._distributions.anova_tail import OneWayDesign, log_anova_tail
from otstats._distributions.few_groups import few_groups_tail
from otstats._distributions.pvalues import PValues
from otstats._distributions.stream import Stream
from otstats._distributions.top_k import grid_sums
from otstats._distributions.top_sum import TopSum
from otstats._tuning import CLOSED_FORM_GROUPS
from otstats._types import Floats, Ints


class ExactDistribution(ABC):
    """The null distribution of the top-k sums of n values."""

    n: int

    @abstractmethod
    def tail(self, k: int, t: Floats) -> PValues: ...

    @abstractmethod
    def grid_draws(self) -> Floats:
        """Draws of the sums along the adaptive grid, one to a row."""

    def with_chosen_k(self, p: PValues) -> PValues:
        """P-values at a k that the data chose. For independent values that hardly matters."""
        return p


class SequenceDistribution(ExactDistribution):
    """Top-k sums of n independent chi-squares with `df` degrees of freedom."""

    def __init__(self, n: int, df: int, seed: int) -> None:
        self.n, self._df, self._seed = n, df, seed

    def tail(self, k: int, t: Floats) -> PValues:
        return PValues(TopSum(self.n, k, self._df).log_tail(t))

    def grid_draws(self) -> Floats:
        return adaptive.sequence_grid_draws(self.n, self._df, Stream(self._seed))


class AnovaDistribution(ExactDistribution):
    """Top-k sums of squared standardised group effects under normal errors."""

    def __init__(self, design: OneWayDesign, seed: int) -> None:
        self.n, self.design, self._seed = design.n_groups, design, seed

    def tail(self, k: int, t: Floats) -> PValues:
        if self.n < CLOSED_FORM_GROUPS and k < self.n:
            return few_groups_tail(self.design, k, t, self._seed)
        return PValues(log_anova_tail(self.design, k, t))

    def grid_draws(self) -> Floats:
        return adaptive.anova_grid_draws(self.design, self._seed)


def exact_pvalues(distribution: ExactDistribution, statistic: Floats, k: Ints) -> PValues:
    """The fixed-k distribution applied to each statistic at its own k."""
    log_p, error, draws = np.empty(statistic.shape), np.empty(statistic.shape), 0
    for value in set(k.ravel().tolist()):
        rows = k == value
        part = distribution.tail(value, statistic[rows])
        log_p[rows], error[rows] = part.log, part.relative_error
        draws = max(draws, part.n_resamples)
    return PValues(log_p, error, draws)


def adaptive_pvalues(distribution: ExactDistribution, sums: Floats) -> tuple[PValues, Ints]:
    """P-values for rows of grid sums, and the grid position with the smallest p_k."""
    grid = adaptive.k_grid(distribution.n)
    parts = exact_pvalues(distribution, sums, np.broadcast_to(grid, sums.shape))
    best = parts.log.argmin(axis=1)
    if grid.size == 1:
        return PValues(parts.log[:, 0]), best
    combined = adaptive.combine_exact(parts.log, distribution.grid_draws())
    at_best = np.asarray(parts.relative_error)[np.arange(best.size), best]
    error = np.hypot(combined.relative_error, at_best)
    return PValues(combined.log, error, combined.n_resamples), best


def log_pvalues_by_k(distribution: ExactDistribution, squares: Floats) -> Floats:
    """The log p-value of one row of squares at each k of the adaptive grid."""
    sums = grid_sums(squares.copy())[0]
    return exact_pvalues(distribution, sums, adaptive.k_grid(distribution.n)).log
