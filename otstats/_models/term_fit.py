"""A tested term of a linear model: its groups' effects, its contrast and its residuals."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from otstats._data.columns import label_order
from otstats._data.reference import Reference
from otstats._distributions.anova_tail import OneWayDesign
from otstats._models.contrasts import Adjusted, FromMean, FromTarget
from otstats._models.control import FromControl, OneWaySolver
from otstats._models.group_moments import GroupMoments
from otstats._models.replicates import Replicates
from otstats._types import Bools, Floats, Ints

# Effects that agree to this many digits are tied, whatever order their rows were summed in.
_TIE_DIGITS = 11


@dataclass(frozen=True)
class GroupEffects:
    """A term's groups, in no particular order."""

    labels: pd.Index
    sizes: Floats
    means: Floats
    effects: Floats  # From the model that has the term; NaN where it cannot identify them.
    z: Floats  # The scores that the global test squares and sums.
    side: int = 0  # 1 or -1 where only effects of that sign count.
    adjusted_means: Floats | None = None

    def take(self, groups: Ints) -> "GroupEffects":
        names = ("labels", "sizes", "means", "effects", "z", "adjusted_means")
        values = {name: getattr(self, name) for name in names}
        return replace(self, **{name: v[groups] for name, v in values.items() if v is not None})

    def directed(self, values: Floats) -> Floats:
        """The absolute values, or for a one-sided test, the parts that lie on its side."""
        return np.maximum(self.side * values, 0) if self.side else np.abs(values)

    def leading(self, count: int, scores: Floats | None = None) -> Ints:
        """Positions of the largest scores, by default z, largest first; ties go by label."""
        size = self.directed(self.z) if scores is None else scores
        count = min(count, size.size)
        if not count:
            return np.empty(0, dtype=np.intp)
        near = np.flatnonzero(size >= np.partition(size, -count)[-count] * (1 - 1e-9))
        if near.size == 1:
            return near
        near = near[label_order(self.labels[near])]
        rounded = np.round(size[near] / max(size.max(), 1e-300), _TIE_DIGITS)
        return near[np.argsort(-rounded, kind="stable")[:count]]


@dataclass(frozen=True)
class Rows:
    """The rows behind a term. Residuals are divided by the scale of the term's moments."""

    y: Floats
    codes: Ints  # Each row's group.
    residuals: Floats  # From the model of all terms.
    # For diagnostics: the levels of the model's largest factor, and the residuals within them.
    largest_factor: Ints
    unweighted_residuals: Floats
    added: Floats | None = None  # Beside other terms, what this one adds to the fitted values.


@dataclass(frozen=True)
class Clustering:
    """How the rows of a term vary when they come in clusters."""

    replicates: Replicates
    row_sd: float  # The residual standard deviation, on the scale of `Rows.residuals`.
    # The variance of each replicate's part of its group's sum, and of that sum. Independent rows
    # would give the sum a variance of 1, so the second are Kish's (1965) design effects.
    variances: Floats
    design_effects: Floats


@dataclass(frozen=True)
class TermFit:
    """One term's groups, fitted by least squares.

    With clusters, `moments` and `df_resid` are those of the groups' replicates, not of their rows.
    """

    label: str
    groups: GroupEffects
    contrast: FromMean | Adjusted
    df_resid: int
    sigma: float  # The residual standard deviation of a row of average weight.
    moments: GroupMoments  # Of the residuals, by this term's groups.
    model_moments: GroupMoments  # The same by the model's largest factor.
    rows: Rows | None = None  # None for group summaries.
    clustering: Clustering | None = None
    # Each replicate's group, and its residual among `moments`. None for group summaries.
    replicates: tuple[Ints, Floats] | None = None
    # Marks any control groups. The effects here stay those from the mean.
    control: Bools | None = None

    @cached_property
    def from_control(self) -> FromControl | None:
        if self.control is None:
            return None
        contrast = self.contrast
        solver = contrast.solver if isinstance(contrast, Adjusted) else OneWaySolver(contrast)
        return FromControl(solver, self.control)

    @property
    def has_target(self) -> bool:
        return isinstance(self.contrast, FromTarget)

    @property
    def adjusted(self) -> bool:
        return isinstance(self.contrast, Adjusted)

    @property
    def has_crossed_clusters(self) -> bool:
        return bool(self.clustering and not self.clustering.replicates.nested)

    @property
    def contributions(self) -> sparse.csr_array:
        """What each cluster's residuals add to each group's score, with a row for each cluster."""
        assert self.clustering is not None and self.rows is not None
        replicates = self.clustering.replicates
        sums = replicates.sums(self.rows.residuals / self.row_sd)
        sums /= np.sqrt(self.clustering.design_effects)[replicates.groups]
        return sparse.csr_array((sums, (replicates.owners, replicates.groups)))

    @property
    def compared_groups(self) -> GroupEffects:
        """The groups, or with a control, the others and their differences from it."""
        if (control := self.from_control) is None:
            return self.groups
        effects = control.differences(self.groups.effects)
        return replace(self.groups.take(control.treated), effects=effects)

    @property
    def one_way_design(self) -> OneWayDesign:
        """The one-way design with these groups' weights and this model's residual df."""
        return OneWayDesign(self.contrast.weight_sums, self.df_resid)

    @property
    def design_effects(self) -> Floats | float:
        """The factor by which clusters raise the variance of each group's mean."""
        return self.clustering.design_effects if self.clustering else 1.0

    @property
    def effective_sizes(self) -> Floats:
        """Kish's (1965) effective number of independent values in each group."""
        if self.clustering is None:
            return self.contrast.effective_sizes
        groups, variances = self.clustering.replicates.groups, self.clustering.variances
        return np.bincount(groups, variances) ** 2 / np.bincount(groups, variances**2)

    @property
    def se(self) -> Floats:
        """The effects' standard errors, from the pooled variance."""
        variances = self.contrast.effect_variances * self.design_effects
        return self.sigma * np.sqrt(variances / self.contrast.weight_sums)

    @property
    def null_residuals(self) -> Floats:
        """The residuals plus the term's own effects, in residual standard deviations.

        The effects of terms outside the hypothesis, such as its interactions, stay out.
        """
        assert self.rows is not None and self.rows.added is not None
        return (self.rows.residuals + self.rows.added) / self.row_sd

    @property
    def row_sd(self) -> float:
        """The residual standard deviation, on the scale of the rows' residuals."""
        if self.clustering:
            return self.clustering.row_sd
        return float(np.sqrt(self.moments.sum2.sum() / self.df_resid))

    @cached_property
    def studentised_sums(self) -> Floats:
        """Each z-score over its null standard deviation, which undoes the shrinkage of the fit."""
        return self.groups.z / np.sqrt(self.contrast.z_variances * self.design_effects)

    def measured_from(self, reference: Reference) -> "TermFit":
        """The term with its side, its control or its target."""
        groups = replace(self.groups, side=reference.side)
        if reference.target is None:
            return replace(self, groups=groups, control=reference.control)
        # The effects from the mean have all their digits, and the means may not.
        mean = float(self.one_way_design.shares @ groups.means)
        effects = groups.effects + (mean - reference.target)
        z = effects * np.sqrt(self.contrast.weight_sums) / self.sigma
        groups = replace(groups, effects=effects, z=z)
        return replace(self, groups=groups, contrast=FromTarget(self.contrast))

    def from_all_confounders(self) -> "TermFit":
        """The term with its effects measured from the fit of any group-level terms too."""
        if not isinstance(self.contrast, Adjusted):
            return self
        contrast = copy(self.contrast)
        contrast.solver = contrast.solver.from_all_confounders()
        effects = contrast.solver.differences(self.groups.z) * self.sigma
        return replace(self, groups=replace(self.groups, effects=effects), contrast=contrast)
