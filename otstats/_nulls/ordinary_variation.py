"""What the null models of the test for outliers share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from otstats._maths.ordinary_spread import Ordinary, Spread, skewness_of_ordinary
from otstats._nulls.base import Draws, GroupNull
from otstats._tuning import ENOUGH_GROUPS, FEWEST_GROUPS, MAX_BOOST, MOST_OUTLIERS
from otstats._types import Floats
from otstats._warnings import NonNormalityWarning, OTStatsWarning


class OrdinaryVariation(GroupNull):
    """Draws come from the fitted model, with tau^2 a standard error higher, and are fitted anew."""

    method = "simulation"
    stops_early = True
    ordinary: Ordinary
    _simpler_test = "To ask whether the groups differ at all, use ot_anova."
    _count: int  # Of the groups whose effects are identified.

    @property
    def largest_k(self) -> int:
        return max(int(MOST_OUTLIERS * self._count), 2)

    def standardised(self, sums: Floats) -> Floats:
        return sums / self.ordinary.boost

    def as_z(self, drawn: Floats) -> Floats:
        return np.sqrt(self.standardised(drawn))

    def singles(self) -> Floats:
        return super().singles() * self.ordinary.boost

    def _draws(self, x: NDArray, spread: Spread, variances: NDArray) -> Draws:
        """From drawn estimates, which are overwritten, and their fit."""
        x -= spread.centre
        squares = np.square(self.groups.outward(x) if self.groups.side else x, out=x)
        squares *= self._boost(spread) / (spread.tau2 + variances)
        # Nothing reads the order of a draw, so the groups without an effect may stand last.
        absent = self.groups.z.size - self._count
        return Draws(np.pad(squares, [(0, 0), (0, absent)]) if absent else squares)

    def _boost(self, spread: Spread) -> NDArray:
        return np.exp(np.minimum(-spread.excess, MAX_BOOST / self._count**0.5))

    def _require_groups(self, count: int) -> None:
        if count < FEWEST_GROUPS:
            raise ValueError(
                f"{self.label} has {max(count, 0)} groups that are free to vary, too few to tell "
                f"an outlier from ordinary variation; at least {FEWEST_GROUPS} are needed, and "
                f"{ENOUGH_GROUPS} for full power. {self._simpler_test}"
            )

    def _ordinary_warnings(
        self, scores: Floats, remedy: Callable[[float], str]
    ) -> list[OTStatsWarning]:
        """`remedy` says what to do about a given skewness."""
        found: list[OTStatsWarning] = []
        if self._count < ENOUGH_GROUPS:
            found.append(
                OTStatsWarning(
                    f"With {self._count} groups of {self.label}, tau is hard to tell from an "
                    f"outlier, so the test loses power; it is meant for {ENOUGH_GROUPS} or more. "
                    f"{self._simpler_test}"
                )
            )
        if skewness := skewness_of_ordinary(scores):
            found.append(
                NonNormalityWarning(
                    f"The ordinary groups of {self.label} are skewed (skewness {skewness:.1f}), so "
                    f"their long tail may pass for outliers. {remedy(skewness)}"
                )
            )
        return found
