"""Deciding whether a numeric column adds to a model, or refusing when rounding hides the answer.

Both measures of a column are relative to its norm as it was given. Its centred norm is what is
left after centring, and its residual norm is what is left after regression on the other columns.
"""

from dataclasses import dataclass

import numpy as np

from otstats._types import Floats

EPSILON = float(np.finfo(float).eps)
# Rounding, and numbers saved with 15 digits, leave a residual norm up to this.
NOISE = 32 * EPSILON
# A residual norm this large is known to four digits.
_RESOLVED = 1e4 * EPSILON
# R's tolerance in lm, here applied to the centred column.
_NEGLIGIBLE = 1e-7
_GAP = 100


@dataclass(frozen=True)
class ColumnNorms:
    """For each of some columns: its term, its norm as given, and its relative centred norm."""

    labels: list[str]
    given: Floats
    centred: Floats

    def take(self, chosen: np.ndarray | list[int]) -> "ColumnNorms":
        labels = [self.labels[j] for j in chosen]
        return ColumnNorms(labels, self.given[chosen], self.centred[chosen])

    @staticmethod
    def join(parts: list["ColumnNorms"]) -> "ColumnNorms":
        return ColumnNorms(
            [label for part in parts for label in part.labels],
            np.concatenate([np.empty(0), *(part.given for part in parts)]),
            np.concatenate([np.empty(0), *(part.centred for part in parts)]),
        )

    @property
    def least_residual_norms(self) -> Floats:
        """The residual norm that each column needs in order to add to the rank."""
        return np.maximum(_RESOLVED, _NEGLIGIBLE * self.centred)

    def require_resolved(self, residual_norms: Floats) -> None:
        """Refuse to keep a column whose residual norm is mostly rounding error."""
        self._refuse(residual_norms < _RESOLVED)

    def require_aliased(
        self, residual_norms: Floats, least_residual: float, least_centred: float
    ) -> None:
        """Refuse to drop a column that could be a further power of a covariate.

        Each power's residual norm is about that of the last times the covariate's centred norm.
        So a column is surely aliased only if it falls far short of that, taken with the least
        residual norm among the kept columns and the least centred norm.
        """
        next_power = min(least_residual, least_centred) * least_centred
        self._refuse(next_power < _GAP * np.maximum(residual_norms, EPSILON))

    def _refuse(self, unclear: np.ndarray) -> None:
        if unclear.any():
            raise ValueError(
                f"{self.labels[int(unclear.argmax())]} is so nearly a combination of the other "
                "terms that rounding hides whether it adds to them. Centre the covariates first, "
                "as in center(x), use poly(x, 3) for powers, or remove the term."
            )
