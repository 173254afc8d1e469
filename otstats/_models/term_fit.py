"""A tested term: its groups' effects, and what a null model needs to draw others like them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from otstats._input.columns import label_order
from otstats._maths.group_moments import GroupMoments
from otstats._maths.shape import Shape
from otstats._models.linear_model import Hypothesis
from otstats._models.projection import Fit
from otstats._tails.anova_tail import Design
from otstats._types import Floats, Ints

# Effects that agree to this many digits are tied, whatever order their rows were summed in.
_TIE_DIGITS = 11
# A fit costs much the same for this many vectors as for one.
_VECTORS_PER_FIT = 8


@dataclass(frozen=True)
class GroupEffects:
    """A term's groups, in no particular order."""

    labels: pd.Index
    sizes: Floats
    means: Floats
    effects: Floats
    z: Floats

    def leading(self, count: int) -> Ints:
        """Positions of the largest effects, largest first; ties go by label."""
        size = np.abs(self.z)
        count = min(count, size.size)
        near = np.flatnonzero(size >= np.partition(size, -count)[-count] * (1 - 1e-9))
        near = near[label_order(self.labels[near])]
        rounded = np.round(size[near] / max(size.max(), 1e-300), _TIE_DIGITS)
        return near[np.argsort(-rounded, kind="stable")[:count]]


@dataclass(frozen=True)
class TermFit:
    label: str
    groups: GroupEffects
    design: Design
    shape: Shape | None  # None for summaries without higher moments.
    variances_differ: bool
    moderated: bool


@dataclass(frozen=True)
class SummaryTerm(TermFit):
    """The term of a one-way model that is known only by its groups' moments."""

    moments: GroupMoments


@dataclass(frozen=True)
class OneWayTerm(TermFit):
    moments: GroupMoments
    y: Floats


@dataclass(frozen=True)
class AdjustedTerm(TermFit):
    """A term beside others."""

    hypothesis: Hypothesis
    full: Fit
    levels: sparse.csr_array  # The groups' dummy columns, each of length 1.
    residuals: Floats  # Of the full model, plus the term's own effects, over the root of the MSE.
    expected_sum: float  # Of the squared z-scores, were the error variance known.

    @property
    def batch_cost(self) -> int:
        return self.residuals.size // _VECTORS_PER_FIT + 1

    def effects_of(self, errors: Floats) -> Floats:
        """The groups' scores for rows of errors with variance 1, shape (vectors, groups)."""
        return np.ascontiguousarray((self.levels.T @ self.hypothesis.reduced.residuals(errors).T).T)
