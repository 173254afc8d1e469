"""A tested term: its groups' effects, and what a null model needs to draw others like them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from otstats._input.columns import label_order
from otstats._maths.effect_errors import EffectErrors, own_shape_errors, shared_shape_errors
from otstats._maths.group_moments import GroupMoments
from otstats._maths.shape import Shape
from otstats._models.effect_solver import EffectSolver
from otstats._models.linear_model import Hypothesis
from otstats._models.projection import Fit
from otstats._tails.anova_tail import Design
from otstats._types import Floats, Ints

# Effects that agree to this many digits are tied, whatever order their rows were summed in.
_TIE_DIGITS = 11
# A fit costs much the same for this many vectors as for one.
_VECTORS_PER_FIT = 8
# A group with less than this share of the usual null variance has only rounding for a score.
_UNIDENTIFIED = 1e-12


@dataclass(frozen=True)
class GroupEffects:
    """A term's groups, in no particular order."""

    labels: pd.Index
    sizes: Floats
    means: Floats
    effects: Floats  # From the model that has the term; NaN where it cannot identify them.
    z: Floats  # From the model that does not have it.
    side: int = 0  # 1 or -1 where only effects of that sign count.

    def outward(self, values: Floats) -> Floats:
        """How far each value lies in a direction that counts."""
        return np.maximum(self.side * values, 0) if self.side else np.abs(values)

    def leading(self, count: int, scores: Floats | None = None) -> Ints:
        """Positions of the largest scores, by default z, largest first; ties go by label."""
        size = self.outward(self.z) if scores is None else scores
        count = min(count, size.size)
        if not count:
            return np.empty(0, dtype=np.intp)
        near = np.flatnonzero(size >= np.partition(size, -count)[-count] * (1 - 1e-9))
        near = near[label_order(self.labels[near])]
        rounded = np.round(size[near] / max(size.max(), 1e-300), _TIE_DIGITS)
        return near[np.argsort(-rounded, kind="stable")[:count]]


@dataclass(frozen=True)
class TermFit:
    """A term, as far as group summaries can describe it."""

    label: str
    groups: GroupEffects
    design: Design
    moments: GroupMoments  # Of the residuals, by this term's groups.
    shape: Shape | None  # None for summaries without higher moments.
    variances_differ: bool

    @property
    def unexplained(self) -> Floats:
        """Each z-score's null variance: what fitting the mean and the other terms leaves of it."""
        return 1 - self.design.shares

    @property
    def sigma(self) -> float:
        """The residual standard deviation, of a row of average weight."""
        return float(np.sqrt(self.moments.mse) * self.moments.unit)

    @property
    def own_share(self) -> Floats:
        """The weight of each group's own mean in its effect."""
        return self.unexplained

    @property
    def effect_variances(self) -> Floats:
        """Of each effect times the root of its group's size, for errors of variance 1."""
        return self.unexplained

    @property
    def effective_sizes(self) -> Floats:
        """The number of equal rows whose mean would be as near to normal as each group's."""
        return self.groups.sizes

    @property
    def se(self) -> Floats:
        """The effects' standard errors, by least squares."""
        return self.sigma * np.sqrt(self.effect_variances / self.design.sizes)

    @property
    def t(self) -> Floats:
        """Each effect over that standard error; NaN where it is not identified."""
        return self.groups.z / np.sqrt(self.unexplained)

    def normal_errors(self) -> EffectErrors:
        return EffectErrors(self.se, float(self.design.df_resid))

    def shared_shape_errors(self) -> EffectErrors:
        assert self.shape is not None
        return shared_shape_errors(self.se, self.design.df_resid, self.shape, self.effective_sizes)

    def own_shape_errors(self) -> EffectErrors:
        own = self.own_share**2 / self.effect_variances
        return own_shape_errors(self.se, own, self.design, self.moments, self.effective_sizes)


@dataclass(frozen=True)
class RowsTerm(TermFit):
    y: Floats
    codes: Ints
    residuals: Floats  # Of the full model, in the moments' unit.

    @property
    def loadings(self) -> Floats:
        """Each row's entry in its group's dummy column of length 1."""
        return (self.groups.sizes**-0.5)[self.codes]


@dataclass(frozen=True)
class OneWayTerm(RowsTerm):
    two_valued: bool


@dataclass(frozen=True)
class AdjustedTerm(RowsTerm):
    """A term beside others, or one with weights."""

    hypothesis: Hypothesis
    full: Fit
    levels: sparse.csr_array  # The groups' dummy columns, each of length 1.
    solver: EffectSolver
    residual_sd: float

    @property
    def sigma(self) -> float:
        return self.residual_sd

    @property
    def own_share(self) -> Floats:
        return self.solver.own_share

    @property
    def effect_variances(self) -> Floats:
        return self.solver.variances

    @property
    def loadings(self) -> Floats:
        return self.levels.data

    @property
    def effective_sizes(self) -> Floats:
        return effective_sizes(self.levels)

    @property
    def t(self) -> Floats:
        return self.groups.effects / self.se

    def beside_group_level_terms(self) -> "AdjustedTerm":
        """The term with its effects measured from all that the other terms could explain."""
        solver = self.solver.from_all_confounders()
        effects = solver.differences(self.groups.z) * self.sigma
        return replace(self, groups=replace(self.groups, effects=effects), solver=solver)

    def t_of(self, scores: Floats) -> Floats:
        """The t of each group, from rows of scores such as `effects_of` gives."""
        return self.solver.drawn_effects(scores) * self._precisions

    @cached_property
    def _precisions(self) -> Floats:
        return np.nan_to_num(self.solver.variances**-0.5)

    @cached_property
    def unexplained(self) -> Floats:
        left = self.hypothesis.reduced.unexplained(self.levels)
        return np.maximum(left, _UNIDENTIFIED * left.mean())

    @property
    def null_residuals(self) -> Floats:
        """The residuals plus the term's own effects, over the root of the MSE.

        The effects of terms outside the hypothesis, such as its interactions, stay out.
        """
        mse = self.moments.sum2.sum() / self.design.df_resid
        return (self.residuals + self.hypothesis.gain / self.moments.unit) / np.sqrt(mse)

    @property
    def batch_cost(self) -> int:
        return self.residuals.size // _VECTORS_PER_FIT + 1

    def effects_of(self, errors: Floats) -> Floats:
        """The groups' scores for rows of errors with variance 1, shape (vectors, groups)."""
        return np.ascontiguousarray((self.levels.T @ self.hypothesis.reduced.residuals(errors).T).T)


def effective_sizes(levels: sparse.csr_array) -> Floats:
    return 1 / np.bincount(levels.indices, np.square(levels.data * levels.data))
