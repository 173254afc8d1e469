"""What every null model offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otstats._maths.effect_errors import EffectErrors
from otstats._maths.ordinary_spread import Ordinary
from otstats._maths.shape import Shape
from otstats._maths.unit_counts import UnitCounts
from otstats._models.term_fit import GroupEffects
from otstats._tails.laws import Law
from otstats._tails.paper_constants import AsymptoticLaw
from otstats._types import Floats, Ints
from otstats._warnings import OTStatsWarning

# Numbers handled at once; small enough to stay in cache.
_CACHE_NUMBERS = 2**17
_MAX_BATCH = 128


class Draws(NamedTuple):
    """Squared null scores, shape (draws, n), on the scale of `NullModel.observed`."""

    squares: Floats
    # Each draw's error variance over the observed one, shape (draws,), where that differs.
    variance: Floats | float = 1.0
    # Gives the squares that `GroupNull.singles` is compared with, if they are not these.
    singles: Callable[[], Floats] | None = None


@dataclass(frozen=True)
class Wording:
    """How summaries and plots speak of a null model."""

    draws: str
    envelope: str = "normal-theory"
    hypothesis: str = "every group of {term} has the same mean"
    variances: str = "equal"


class Bound(NamedTuple):
    """A law, and squares to read with it, that give a valid but cautious p-value."""

    law: Law
    squares: Floats
    origin: str
    every_k: bool = False  # Whether it holds for all k at once.


class NullModel(ABC):
    """The law of n scores when none has an effect, with the scores that were observed."""

    asymptotic: AsymptoticLaw  # By which sums at different k are compared.
    cost: int  # Numbers touched by one draw.
    method: str  # As results report it.
    scheme = "simulation"  # Of the draws.
    wording = Wording("simulations")
    law: Law | None = None  # The closed form, if there is one.
    independent = False  # Whether the scores are independent standard normal.
    correlated = False  # Whether they are far from independent.
    stops_early = False  # Whether a run may end once its p-values are clearly large.
    cluster = 1  # The length of the runs of dependent draws.
    # Log p-values of single scores, adjusted for their number, for what draws cannot resolve.
    far_groups: Floats | None = None

    @abstractmethod
    def observed(self) -> Floats:
        """The squared scores, shape (sets of scores, n). Asked once, they may be reordered."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]: ...

    @abstractmethod
    def reported(self, sums: Floats, k: Ints | int = 1) -> Floats:
        """Sums of k observed squares, from this model's scale to the user's."""

    def standardised(self, sums: Floats) -> Floats:
        """The same sums on the scale of `asymptotic`."""
        return sums

    @property
    def batch_size(self) -> int:
        return batch_size_for(self.cost)

    @property
    def drawn_method(self) -> str:
        """The method's name for a statistic that has no closed form."""
        return self.method

    def bound(self) -> Bound | None:
        """For when no draw reaches the statistic."""
        return None

    def warnings(self) -> list[OTStatsWarning]:
        """Where the data contradict this model."""
        return []


class GroupNull(NullModel):
    """A null model of the effects of one term's groups."""

    label: str
    groups: GroupEffects
    shape: Shape | None = None
    step_down = False  # Whether a group's draws stay the same if another group has an effect.
    t_tests: tuple[Floats, int] | None = None  # Each effect's t and the df, if Student's law holds.
    far_singles: Floats | None = None  # As `far_groups`, for the effects and not for z.
    ordinary: Ordinary | None = None  # If the groups may differ under the null hypothesis.
    counts: UnitCounts | None = None  # If the response counts events.

    @property
    def largest_k(self) -> int:
        """Where the adaptive k stops."""
        return self.groups.z.size

    @property
    @abstractmethod
    def yardsticks(self) -> Floats:
        """What each effect is divided by, to be tested on its own."""

    def singles(self) -> Floats:
        """The squares of those quotients; 0 where an effect is not identified."""
        return self.groups.outward(self.groups.z) ** 2

    def observed(self) -> Floats:
        return self.singles()[None]

    def reported(self, sums: Floats, k: Ints | int = 1) -> Floats:
        return self.standardised(sums)

    @abstractmethod
    def effect_errors(self) -> EffectErrors:
        """The standard errors and intervals that go with this model's assumptions."""

    def as_z(self, drawn: Floats) -> Floats:
        """Drawn squares as sizes of z."""
        return np.sqrt(drawn)


def batch_size_for(cost: int) -> int:
    return int(np.clip(_CACHE_NUMBERS // max(cost, 1), 1, _MAX_BATCH))
