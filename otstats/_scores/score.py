"""What every score gives: signed z-scores, for the data and for null draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from otstats._models.term_fit import GroupEffects


class DrawnScores(NamedTuple):
    """Signed scores of shape (draws, n). Each is `effects` times the root of `precision`.

    The two are kept apart because the statistics need only the square, which takes no root.
    """

    effects: NDArray
    precision: NDArray | float = 1.0


def as_drawn(drawn: NDArray, _: Any) -> DrawnScores:
    """The score for draws that are scores already."""
    return DrawnScores(drawn)


@dataclass(frozen=True)
class GroupScore:
    """A way to score the groups of one term."""

    groups: GroupEffects  # Its z are the scores of the global test.
    # Scores draws in the same way, given what the contrast made of them and the draws themselves.
    of_draws: Callable[[Any, Any], DrawnScores] = as_drawn
    multiplier: float = 1.0  # Of the squared z, in the data and in the draws, for the global test.
    damping: float = 1.0  # A further factor for the data alone, below 1 only if residuals vanish.
