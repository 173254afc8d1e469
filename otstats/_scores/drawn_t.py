"""Drawn scores beside other terms, where a group is tested on its own by its t statistic."""

from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from otstats._distributions.drawn_squares import reached_by
from otstats._models.contrasts import Adjusted
from otstats._scores.score import DrawnScores
from otstats._tuning import TIE
from otstats._types import Floats, Ints

# From this many groups, it is quicker to find the t statistics of the leading ones only.
_MANY_GROUPS = 2**14


class DrawnT:
    """The groups' t statistics in the model with the term, from draws of their z-scores."""

    def __init__(self, contrast: Adjusted) -> None:
        self._solver = contrast.solver

    def scores(
        self, z: Floats, precision: NDArray | float, weights: NDArray | float = 1.0
    ) -> DrawnScores:
        """The squared t get `weights`. In each draw, `precision` is proportional to them."""
        scores = DrawnScores(z, precision, partial(self._of_all, z, weights))
        if z.shape[1] < _MANY_GROUPS or self._solver.low_rank_update is None:
            return scores
        return scores._replace(leading=partial(self._of_leading, scores, weights))

    def _of_all(self, z: Floats, weights: NDArray | float) -> DrawnScores:
        return DrawnScores(self._solver.drawn_effects(z) * self._inverse_se, weights)

    def _of_leading(
        self, scores: DrawnScores, weights: NDArray | float, squares: Floats, count: int, top: Ints
    ) -> DrawnScores:
        """For the `top` groups, then for all others that can be among a draw's `count` largest.

        A t statistic is a z-score that is shifted a little, over a standard error. A group is left
        out if no shift and no standard error could lift it past `count` others.
        """
        assert self._solver.low_rank_update is not None
        z, (left, right) = scores.effects, self._solver.low_rank_update
        coordinates, (largest_right, se_ratio) = np.dot(z, left), self._extremes
        shift = np.abs(coordinates) @ largest_right * np.sqrt(np.max(scores.precision))
        least = se_ratio * (np.sqrt(reached_by(squares, count)) - shift) - shift
        others = (squares >= np.maximum(least, 0)[:, None] ** 2).any(axis=0)
        others[top] = False
        groups = np.append(top, np.flatnonzero(others))
        t = (z[:, groups] + coordinates @ right[:, groups]) * self._inverse_se[groups]
        return DrawnScores(t, np.broadcast_to(weights, z.shape)[:, groups])

    @cached_property
    def _inverse_se(self) -> Floats:
        return np.nan_to_num(self._solver.variances**-0.5)

    @cached_property
    def _extremes(self) -> tuple[Floats, float]:
        """The largest shift for a unit of each coordinate, and the least se over the largest."""
        assert self._solver.low_rank_update is not None
        ratio = self._inverse_se.min() / self._inverse_se.max()
        return np.abs(self._solver.low_rank_update[1]).max(axis=1), ratio * (1 - TIE)
