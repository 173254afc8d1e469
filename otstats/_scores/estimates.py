"""Groups as estimates with standard errors, which is all that the test for outliers reads."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from otstats._models.contrasts import Adjusted
from otstats._models.effect_solver import EffectSolver
from otstats._models.f_table import FTable
from otstats._models.term_fit import GroupEffects, TermFit
from otstats._scores import effect_errors
from otstats._scores.effect_errors import EffectErrors
from otstats._scores.moderated import moderated_errors, moderated_variances
from otstats._scores.shape import Shape
from otstats._tuning import (
    INVERSE_DF_PER_SKEW,
    INVERSE_DF_SHARE,
    OUTLIER_POOLED_DF,
    OWN_SKEW_ALLOWANCE,
)
from otstats._types import Floats

Assumption = Literal["normal", "shared shape", "own shape"]


@dataclass(frozen=True)
class Correlation:
    """How the estimates of an adjusted term depend on each other."""

    solver: EffectSolver
    sigma: float
    relative_sds: Floats  # Each group's residual standard deviation over `sigma`.


@dataclass(frozen=True)
class Estimates:
    """The groups' effects, measured from `origin`. They are NaN where they are not identified."""

    label: str
    groups: GroupEffects
    origin: float
    errors: EffectErrors
    # The standard errors by which tau is fitted. Conservative ones would make it too small.
    posterior_se: Floats
    inverse_df: Floats | float = 0.0  # Of each estimate's error over its standard error.
    pooled_df: float = np.inf  # Of a variance on which all the standard errors rest.
    correlation: Correlation | None = None

    @property
    def n_fitted(self) -> int:
        """The number of parameters of what the effects are measured from."""
        return self.correlation.solver.n_fitted if self.correlation else 1


def given_estimates(estimate: Floats, se: Floats, labels: pd.Index) -> tuple[FTable, Estimates]:
    origin, ones = float(np.median(estimate)), np.ones(se.size)
    groups = GroupEffects(
        labels, ones, estimate.copy(), estimate - origin, (estimate - origin) / se
    )
    table = FTable((), se.size, 0, 0.0, 1.0, response="(estimates)")
    errors = EffectErrors(se.copy(), np.inf)
    return table, Estimates(str(labels.name or "group"), groups, origin, errors, errors.se)


def term_estimates(term: TermFit, shape: Shape | None, assumption: Assumption) -> Estimates:
    term = term.from_all_confounders()
    contrast, errors = term.contrast, effect_errors.normal_errors(term)
    # The centre is fitted anew, so each group gets back the variance that the mean took.
    variance = contrast.effect_variances + 1 - contrast.own_weights
    se = pooled_se = term.sigma * np.sqrt(variance * term.design_effects / contrast.weight_sums)
    relative_sds = np.ones(se.size)
    if assumption == "own shape":
        own = moderated_variances(term.moments)
        errors = replace(moderated_errors(term, own), own_skews=None)
        # A sample that missed a long tail looks narrow, so skew asks for more of the pooled one.
        df, pooled = term.moments.sizes - 1, OUTLIER_POOLED_DF + 2 * own.skewness**2
        wide = np.maximum.reduce([own.own, own.posterior, (own.own * df + pooled) / (df + pooled)])
        se = pooled_se * np.sqrt(1 + (wide - 1) / variance)
        relative_sds = np.sqrt(1 + (own.posterior - 1) / variance)
        skew = OWN_SKEW_ALLOWANCE * abs(own.skewness) / np.sqrt(term.effective_sizes)
        errors = replace(errors, skew=skew)
    elif assumption == "shared shape" and shape:
        errors = effect_errors.shared_shape_errors(term, shape)
    origin = float(term.one_way_design.shares @ term.groups.means)
    errors = replace(errors, se=se, same_contrast=None)
    found = Estimates(term.label, term.groups, origin, errors, pooled_se * relative_sds)
    if isinstance(contrast, Adjusted):
        sds = np.nan_to_num(relative_sds, nan=1.0) * np.sqrt(term.design_effects)
        correlation = Correlation(contrast.solver, term.sigma, sds)
        found = replace(found, correlation=correlation)
    if assumption == "normal":
        return replace(found, pooled_df=term.df_resid)
    return replace(
        found, inverse_df=INVERSE_DF_SHARE / errors.df + INVERSE_DF_PER_SKEW * errors.skew
    )
