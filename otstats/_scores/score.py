"""What every score gives: signed z-scores, for the data and for null draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from otstats._models.term_fit import GroupEffects
from otstats._types import Floats, Ints


class DrawnScores(NamedTuple):
    """Signed scores of shape (draws, n). Each is `effects` times the root of `precision`.

    The two are kept apart because the statistics need only the square, which takes no root.
    """

    effects: NDArray
    precision: NDArray | float = 1.0
    # Gives the per-group statistics, if those are not these scores.
    per_group: Callable[[], "DrawnScores"] | None = None
    # What a squared per-group statistic is multiplied by, to be on the observed ones' scale.
    per_group_scale: Floats | float = 1.0
    # From the squared scores, a count and some groups, gives the per-group statistics of those
    # groups, and then of enough others to hold that count of each draw's largest.
    leading: Callable[[Floats, int, Ints], "DrawnScores"] | None = None


@dataclass(frozen=True)
class GroupScore:
    """A way to score the groups of one term."""

    groups: GroupEffects  # Its z are the scores of the global test.
    # The signed statistic by which each group is tested on its own; 0 if it is not identified.
    per_group: Floats
    test_se: Floats  # The standard error that an effect is divided by in that statistic.
    # Scores draws in the same way, given what the contrast made of them and the draws themselves.
    of_draws: Callable[[Any, Any], DrawnScores]
    multiplier: float = 1.0  # Of the squared z, in the data and in the draws, for the global test.
    damping: float = 1.0  # A further factor for the data alone, below 1 only if residuals vanish.
    relative_sds: Floats | float = 1.0  # By which each score is divided for its group's own spread.
