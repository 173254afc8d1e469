"""Deciding whether a numeric column adds to a model, or refusing when rounding hides the answer.

A column is described by two shares of its length as it was given. Its `spread` is what centring
leaves, and its `novelty` is what the other columns leave.
"""

from dataclasses import dataclass

import numpy as np

from otstats._types import Floats

EPSILON = float(np.finfo(float).eps)
# Rounding, and numbers saved with 15 digits, leave up to this share of a column.
NOISE = 32 * EPSILON
# A novelty this large is known to four digits.
_RESOLVED = 1e4 * EPSILON
# R's tolerance in lm, here applied to the centred column.
_NEGLIGIBLE = 1e-7
_GAP = 100


@dataclass(frozen=True)
class Scales:
    """For each of some columns: its term, the length that it was given with, and its spread."""

    labels: list[str]
    lengths: Floats
    spreads: Floats

    def take(self, chosen: np.ndarray | list[int]) -> "Scales":
        return Scales([self.labels[j] for j in chosen], self.lengths[chosen], self.spreads[chosen])

    @staticmethod
    def join(parts: list["Scales"]) -> "Scales":
        return Scales(
            [label for part in parts for label in part.labels],
            np.concatenate([np.empty(0), *(part.lengths for part in parts)]),
            np.concatenate([np.empty(0), *(part.spreads for part in parts)]),
        )

    @property
    def least_novelty(self) -> Floats:
        """What each column needs in order to count."""
        return np.maximum(_RESOLVED, _NEGLIGIBLE * self.spreads)

    def require_resolved(self, novelty: Floats) -> None:
        """For columns that are kept."""
        self._refuse(novelty < _RESOLVED)

    def require_aliased(self, novelty: Floats, weakest: float, finest: float) -> None:
        """For columns that are dropped, given the least novelty kept and the least spread.

        Each further power of a covariate is less novel than the last by about its spread. A
        column is surely aliased only if it falls far short of where such a power would be.
        """
        self._refuse(min(weakest, finest) * finest < _GAP * np.maximum(novelty, EPSILON))

    def _refuse(self, doubtful: np.ndarray) -> None:
        if doubtful.any():
            raise ValueError(
                f"{self.labels[int(doubtful.argmax())]} is so nearly a combination of the other "
                "terms that rounding hides whether it adds to them. Centre the covariates first, "
                "as in center(x), use poly(x, 3) for powers, or remove the term."
            )
