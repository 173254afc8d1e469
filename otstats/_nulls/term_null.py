"""What the null models of a linear model's term share."""

import numpy as np

from otstats._models.term_fit import AdjustedTerm, TermFit
from otstats._nulls.base import GroupNull
from otstats._tails.paper_constants import AsymptoticLaw
from otstats._types import Floats, Ints
from otstats._warnings import OTStatsWarning, UnequalVarianceWarning

USE_THE_DEFAULT = 'Leave method and use_var at "auto", which allows for that.'


class TermNull(GroupNull):
    """No group of the term has an effect."""

    def __init__(self, term: TermFit) -> None:
        self.term, self.label, self.groups, self.shape = term, term.label, term.groups, term.shape
        self.cost = term.design.n_groups
        self.asymptotic = AsymptoticLaw(term.design.n_groups, term.design.df_resid)
        # Adjustment shrinks the squares; this brings their mean back to the one-way value.
        self._scale = 1.0
        if isinstance(term, AdjustedTerm):
            self._scale = (term.design.n_groups - 1) / float(term.unexplained.sum())

    def observed(self) -> Floats:
        return self.groups.z[None] ** 2 * self._scale

    def reported(self, sums: Floats, k: Ints | int = 1) -> Floats:
        return self.standardised(sums) / self._scale

    @property
    def yardsticks(self) -> Floats:
        if isinstance(self.term, AdjustedTerm):
            return self.term.se
        return self.term.sigma / np.sqrt(self.groups.sizes)

    def singles(self) -> Floats:
        adjusted = isinstance(self.term, AdjustedTerm)
        return np.nan_to_num(self.term.t if adjusted else self.term.groups.z) ** 2

    def as_z(self, drawn: Floats) -> Floats:
        return np.sqrt(drawn / self._scale)

    def _spread_warnings(self) -> list[OTStatsWarning]:
        """For the null models that give every group the same spread."""
        message = (
            f"The groups' variances differ, so the p-value of {self.label} may be far too small. "
            f"{USE_THE_DEFAULT}"
        )
        return [UnequalVarianceWarning(message)] * self.term.variances_differ
