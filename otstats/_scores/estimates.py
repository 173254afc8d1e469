"""Groups as estimates with standard errors, which is all that the test for outliers reads."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from otstats._models.contrasts import Adjusted
from otstats._models.f_table import FTable
from otstats._models.term_fit import GroupEffects, TermFit
from otstats._scores.effect_errors import EffectErrors
from otstats._types import Floats


@dataclass(frozen=True)
class Estimates:
    """The groups' effects, measured from `origin`. They are NaN where they are not identified."""

    label: str
    groups: GroupEffects
    origin: float
    errors: EffectErrors
    n_fitted: int = 1  # The number of parameters of what the effects are measured from.


def given_estimates(estimate: Floats, se: Floats, labels: pd.Index) -> tuple[FTable, Estimates]:
    origin, ones = float(np.median(estimate)), np.ones(se.size)
    groups = GroupEffects(
        labels, ones, estimate.copy(), estimate - origin, (estimate - origin) / se
    )
    table = FTable((), se.size, 0, 0.0, 1.0, response="(estimates)")
    errors = EffectErrors(se.copy(), np.inf)
    return table, Estimates(str(labels.name or "group"), groups, origin, errors)


def term_estimates(term: TermFit, errors_of: Callable[[TermFit], EffectErrors]) -> Estimates:
    term = term.from_all_confounders()
    contrast, errors = term.contrast, errors_of(term)
    # The centre is fitted anew, so each group gets back the variance that the mean took.
    gain = 1 + (1 - contrast.own_weights) / contrast.effect_variances
    errors = replace(errors, se=errors.se * np.sqrt(gain), same_contrast=None)
    origin = float(term.one_way_design.shares @ term.groups.means)
    n_fitted = contrast.solver.n_fitted if isinstance(contrast, Adjusted) else 1
    return Estimates(term.label, term.groups, origin, errors, n_fitted)
