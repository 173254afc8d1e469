"""What the tests of equal means share, when each group has a spread and a shape of its own."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otstats._input.columns import label_order
from otstats._maths.effect_errors import EffectErrors
from otstats._maths.robust_scores import far_group_log_pvalues, variance_power, variance_ratio
from otstats._models.term_fit import AdjustedTerm, TermFit
from otstats._nulls.base import Bound, Draws
from otstats._nulls.term_null import TermNull
from otstats._tails.chernoff import ChernoffBound
from otstats._types import Floats

# Single precision is twice as fast, and resolves a group's own variance up to this sum of squares.
# Adjusting for other terms takes differences, which need double precision.
_SINGLE_PRECISION_LIMIT = 1e6


class UnequalSpread(TermNull):
    """Each draw keeps every group's sum of squares about the common mean, and redraws its mean.

    Values are on the scale of the pooled variance, and a group's sum is over the root of its size.
    """

    stops_early = True
    step_down = True

    def __init__(self, term: TermFit) -> None:
        super().__init__(term)
        self._sizes, self._within = term.groups.sizes, term.moments.sum2 / term.moments.mse
        # Each group's sum, with the share of its variance that the fit took put back.
        self._own = term.groups.z / np.sqrt(term.unexplained)
        # Draws are made in the order of the labels, so that the order of the rows changes nothing.
        self._rank = np.argsort(label_order(term.groups.labels))
        self._power = variance_power(term.moments)
        self._weighted = bool(self._power.any())
        self.far_groups = far_group_log_pvalues(self._own, self._within, self._sizes)
        self.far_singles = self.far_groups
        self._score(self._within, self._within + self._own**2)

    @property
    def yardsticks(self) -> Floats:
        return super().yardsticks * self._widths

    def singles(self) -> Floats:
        return super().singles() / self._widths**2

    def effect_errors(self) -> EffectErrors:
        return self.term.own_shape_errors()

    def _score(self, within: Floats, totals: Floats) -> None:
        """Set the observed scores, and the sums of squares that the draws keep."""
        self._widths = variance_ratio(within, self._sizes) ** (self._power / 2)
        self.groups = replace(self.term.groups, z=self.term.groups.z / self._widths)
        self._totals = totals
        single = totals.max() < _SINGLE_PRECISION_LIMIT and not isinstance(self.term, AdjustedTerm)
        self._dtype: Any = np.float32 if single else np.float64
        parts = totals, self._sizes, -self._power, np.sqrt(self.term.design.shares)
        self._per_draw: list[NDArray] = [part.astype(self._dtype) for part in parts]

    def _draws(self, sums: NDArray) -> Draws:
        """From the drawn sums of a one-way model, shape (draws, groups)."""
        roots = self._per_draw[-1]
        effects = sums - np.einsum("ij,j->i", sums, roots)[:, None] * roots
        squares = np.square(effects, out=effects)
        if self._weighted:
            squares *= self._weights(sums)
        return Draws(squares)

    def _weights(self, sums: NDArray) -> NDArray:
        """What each drawn square is multiplied by, for the variance that its draw leaves."""
        totals, sizes, exponent, _ = self._per_draw
        ratios = variance_ratio(totals - sums * sums, sizes)
        # Several times quicker than a power.
        return np.exp(np.log(ratios, out=ratios) * exponent)

    def bound(self) -> Bound:
        # These weights do not depend on the signs, as the bound requires.
        weights = 1 / np.maximum(self._totals / self._sizes, 1)
        squares = weights * self.term.groups.z**2 / self._largest_variance(weights)
        return Bound(ChernoffBound(self.term.design), squares[None], "a Chernoff bound", True)

    def _largest_variance(self, weights: Floats) -> float:
        """At least the largest eigenvalue of the covariance of the weighted effects.

        That is a diagonal matrix of entries up to 1, plus one of rank two from the centring.
        """
        variances, shares = self._totals / self._sizes, self.term.design.shares
        pooled = shares @ variances
        first, cross, second = (float((weights * shares) @ variances**i) for i in range(3))
        half_trace = pooled * first / 2 - cross
        return float(1 + half_trace + np.sqrt(half_trace**2 + max(first * second - cross**2, 0)))
