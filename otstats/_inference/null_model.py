"""A null model, composed of a sampler, a contrast and a score."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from otstats._distributions.approximations import CHI2_1, ONE_SIDED, AsymptoticDistribution
from otstats._distributions.exact import ExactDistribution
from otstats._inference.robust import RobustTest
from otstats._samplers.sampler import Sampler
from otstats._scores.score import DrawnScores, GroupScore
from otstats._types import Floats


class Bound(NamedTuple):
    """A distribution, and squared scores to read with it, that give a conservative p-value."""

    distribution: ExactDistribution
    squares: Floats
    name: str
    every_k: bool = False  # Whether it holds for all k at once.


@dataclass(frozen=True)
class NullModel:
    """The distribution of n scores when none has an effect, and the scores that were observed."""

    method: str  # As results report it.
    observed: Floats  # The statistics' input, shape (sets of scores, n). It may get reordered.
    asymptotic: AsymptoticDistribution  # By which sums at different k are compared.
    sampler: Sampler
    contrast: Callable[[Any], Any]  # From the sampler's draws to effects.
    score: Callable[[Any, Any], DrawnScores]  # From those effects and draws to signed scores.
    to_input: Callable[[DrawnScores], NDArray]  # From signed scores to the statistics' input.
    multiplier: float = 1.0  # `observed` over the squares of the scores that are reported.
    exact: ExactDistribution | None = None  # Of the top-k sums, where they need no draws.
    robust: RobustTest | None = None  # Gives order thresholding's p-values, in place of either.
    least_log_p: Floats | None = None  # With a control, the log of the smallest `p_fwer`.
    bound: Callable[[], Bound | None] | None = None  # For when no draw reaches the statistic.
    stops_early: bool = False  # Whether a run may end once its p-values are clearly large.
    independent: bool = False  # Whether the scores are independent standard normal.

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[DrawnScores]:
        for draws in self.sampler.draw(rng, count):
            yield self.score(self.contrast(draws), draws)

    def drawn_squares(self, rng: np.random.Generator, count: int) -> Iterator[NDArray]:
        return map(self.to_input, self.draw(rng, count))


def null_of_groups(
    method: str,
    sampler: Sampler,
    contrast: Callable[[Any], Any],
    score: GroupScore,
    df_resid: int | None = None,
    *,
    exact: ExactDistribution | None = None,
    bound: Callable[[], Bound | None] | None = None,
) -> NullModel:
    groups, multiplier = score.groups, score.multiplier * score.damping
    return NullModel(
        method=method,
        observed=groups.directed(groups.z)[None] ** 2 * multiplier,
        asymptotic=AsymptoticDistribution(
            groups.z.size, df_resid, ONE_SIDED if groups.side else CHI2_1
        ),
        sampler=sampler,
        contrast=contrast,
        score=score.of_draws,
        to_input=partial(squared, side=groups.side),
        multiplier=multiplier,
        exact=exact,
        bound=bound,
        stops_early=exact is None,
    )


def squared(scores: DrawnScores, side: int = 0) -> NDArray:
    """The squared scores. With a side of 1 or -1, those of the other sign count as 0.

    The effects are overwritten.
    """
    effects = np.maximum(side * scores.effects, 0) if side else scores.effects
    squares = np.square(effects, out=effects)
    if np.ndim(scores.precision) or scores.precision != 1:
        squares *= scores.precision
    return squares


def unchanged(draws: Any) -> Any:
    """The contrast for values that are compared with zero, or that their score centres."""
    return draws
