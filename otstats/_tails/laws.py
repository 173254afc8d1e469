"""Exact p-values for rows of statistics, each with its own k."""

from abc import ABC, abstractmethod

import numpy as np

from otstats._tails import adaptive
from otstats._tails.anova_tail import Design, log_anova_tail
from otstats._tails.few_groups import few_groups_tail
from otstats._tails.pvalues import PValues
from otstats._tails.top_sum import TopSum
from otstats._tuning import LAW_GROUPS
from otstats._types import Floats, Ints


class Law(ABC):
    """The null law of the top-k sums of n values."""

    n: int

    @abstractmethod
    def tail(self, k: int, t: Floats) -> PValues: ...

    @abstractmethod
    def grid_null(self) -> Floats:
        """Draws of the sums along the adaptive grid, one to a row."""

    def with_chosen_k(self, p: PValues) -> PValues:
        """P-values at a k that the data chose. For independent values that hardly matters."""
        return p


class SequenceLaw(Law):
    """Top-k sums of n independent chi-squares with `df` degrees of freedom."""

    def __init__(self, n: int, df: int, seed: int) -> None:
        self.n, self._df, self._seed = n, df, seed

    def tail(self, k: int, t: Floats) -> PValues:
        return PValues(TopSum(self.n, k, self._df).log_tail(t))

    def grid_null(self) -> Floats:
        return adaptive.sequence_null(self.n, self._df, self._seed)


class AnovaLaw(Law):
    """Top-k sums of squared standardised group effects under normal errors."""

    def __init__(self, design: Design, seed: int) -> None:
        self.n, self.design, self._seed = design.n_groups, design, seed

    def tail(self, k: int, t: Floats) -> PValues:
        if self.n < LAW_GROUPS and k < self.n:
            return few_groups_tail(self.design, k, t, self._seed)
        return PValues(log_anova_tail(self.design, k, t))

    def grid_null(self) -> Floats:
        return adaptive.anova_null(self.design, self._seed)


def exact_pvalues(law: Law, statistic: Floats, k: Ints) -> PValues:
    """The fixed-k law applied to each statistic at its own k."""
    log_p, error, draws = np.empty(statistic.shape), np.empty(statistic.shape), 0
    for value in np.unique(k):
        rows = k == value
        part = law.tail(int(value), statistic[rows])
        log_p[rows], error[rows] = part.log, part.relative_error
        draws = max(draws, part.n_resamples)
    return PValues(log_p, error, draws)


def adaptive_pvalues(law: Law, sums: Floats) -> tuple[PValues, Ints]:
    """P-values for rows of grid sums, and the grid position with the smallest p_k."""
    grid = adaptive.k_grid(law.n)
    parts = exact_pvalues(law, sums, np.broadcast_to(grid, sums.shape))
    best = parts.log.argmin(axis=1)
    if grid.size == 1:
        return PValues(parts.log[:, 0]), best
    combined = adaptive.combine_exact(parts.log, law.grid_null())
    carried = np.asarray(parts.relative_error)[np.arange(best.size), best]
    error = np.hypot(combined.relative_error, carried)
    return PValues(combined.log, error, combined.n_resamples), best
