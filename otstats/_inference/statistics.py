"""Test statistics: columns computed from rows of squares, and p-values from those columns.

Single calls, batches, the Monte Carlo loop and the power simulator all use these classes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otstats._distributions.adaptive import combine_by_ranks, k_grid
from otstats._distributions.approximations import AsymptoticDistribution
from otstats._distributions.exact import ExactDistribution, adaptive_pvalues, exact_pvalues
from otstats._distributions.pvalues import PValues, count_by_column
from otstats._distributions.top_k import grid_sums, top_k_sum
from otstats._inference.null_model import NullModel
from otstats._types import Floats, Ints

# Counts null values beyond observed ones, by the rules of the run that drew them.
Counter = Callable[[Floats, Floats], PValues]
_LEAST_SD = 1e-100


class Significance(NamedTuple):
    """A statistic, its k and its p-value, for each of m sets of scores."""

    statistic: Floats
    k: Ints
    p: PValues


class Statistic(ABC):
    # The name of a published approximation, if that is to stand in for the null model.
    approximation: str | None = None

    @property
    def k_rule(self) -> int | str | None:
        """How order thresholding takes its k; None for a rival test."""
        return None

    @abstractmethod
    def columns(self, squares: Floats, *, scratch: bool = False) -> Floats:
        """The statistic's numbers for each row of squares, which `scratch` lets it reorder."""

    @abstractmethod
    def from_distribution(
        self, observed: Floats, distribution: ExactDistribution | None
    ) -> Significance: ...

    @abstractmethod
    def from_draws(self, observed: Floats, drawn: Floats, count: Counter) -> Significance: ...

    def needs_draws(self, null: NullModel) -> bool:
        return null.exact is None and null.robust is None and self.approximation is None

    def reported(self, value: Floats, null: NullModel) -> Floats:
        """The statistic as users see it."""
        return value / null.multiplier


@dataclass(frozen=True)
class TopKSum(Statistic):
    """Order thresholding at a fixed k, or at "storey". Columns: statistic, k."""

    k: int | str
    asymptotic: AsymptoticDistribution
    approximation: str | None = None

    @property
    def k_rule(self) -> int | str:
        return self.k

    def columns(self, squares: Floats, *, scratch: bool = False) -> Floats:
        squares = squares if scratch else squares.copy()
        return np.column_stack(top_k_sum(squares, self.k, self.asymptotic.null))

    def from_distribution(
        self, observed: Floats, distribution: ExactDistribution | None
    ) -> Significance:
        sums, k = _unpack(observed)
        if self.approximation:
            return Significance(
                sums, k, PValues(self.asymptotic.log_tail(sums, k, self.approximation))
            )
        assert distribution is not None
        p = exact_pvalues(distribution, sums, k)
        return Significance(sums, k, distribution.with_chosen_k(p) if self.k == "storey" else p)

    def from_draws(self, observed: Floats, drawn: Floats, count: Counter) -> Significance:
        # Each draw chose its own k, so they are compared as z-scores.
        z = self.asymptotic.zscore(*_unpack(np.concatenate([observed, drawn])))
        return Significance(*_unpack(observed), count(z[: len(observed)], z[len(observed) :]))


@dataclass(frozen=True)
class AdaptiveSum(Statistic):
    """Order thresholding combined over k. Columns: the top-k sums along the grid."""

    n: int

    @property
    def k_rule(self) -> str:
        return "adaptive"

    def columns(self, squares: Floats, *, scratch: bool = False) -> Floats:
        return grid_sums(squares if scratch else squares.copy())

    def from_distribution(
        self, observed: Floats, distribution: ExactDistribution | None
    ) -> Significance:
        assert distribution is not None
        return self._at(observed, *adaptive_pvalues(distribution, observed))

    def from_draws(self, observed: Floats, drawn: Floats, count: Counter) -> Significance:
        hits = count_by_column(observed, drawn)
        # Several k may have no hit at all; the one furthest from the draws is then reported.
        distance = (observed - drawn.mean(axis=0)) / np.maximum(drawn.std(axis=0), _LEAST_SD)
        best = np.where(hits == hits.min(axis=1, keepdims=True), distance, -np.inf).argmax(axis=1)
        return self._at(observed, count(*combine_by_ranks(observed, drawn)), best)

    def _at(self, observed: Floats, p: PValues, best: Ints) -> Significance:
        return Significance(observed[np.arange(best.size), best], k_grid(self.n)[best], p)


@dataclass(frozen=True)
class Rival(Statistic):
    """A rival test. Columns: its statistic, and the number of values that it rests on."""

    title: str
    measure: Callable[[Floats], tuple[Floats, Ints]]
    published_log_tail: Callable[[Floats], Floats]
    # From the scale of `measure`, on which no statistic underflows or overflows.
    as_published: Callable[[Floats], Floats] = np.asarray
    exact_if_independent: bool = False  # Of the published tail.
    approximation: str | None = None

    def columns(self, squares: Floats, *, scratch: bool = False) -> Floats:
        return np.column_stack(self.measure(squares.astype(float, copy=False)))

    def from_distribution(
        self, observed: Floats, distribution: ExactDistribution | None
    ) -> Significance:
        log_p = np.minimum(self.published_log_tail(observed[:, 0]), 0)
        return Significance(*_unpack(observed), PValues(log_p))

    def from_draws(self, observed: Floats, drawn: Floats, count: Counter) -> Significance:
        return Significance(*_unpack(observed), count(observed[:, 0], drawn[:, 0]))

    def needs_draws(self, null: NullModel) -> bool:
        return not (self.approximation or (self.exact_if_independent and null.independent))

    def reported(self, value: Floats, null: NullModel) -> Floats:
        return self.as_published(value)


def _unpack(columns: Floats) -> tuple[Floats, Ints]:
    return columns[:, 0], columns[:, 1].astype(np.intp)
