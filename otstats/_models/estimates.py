"""Groups as estimates with standard errors, which is all that the test for outliers reads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from otstats._maths.effect_errors import EffectErrors, own_variances
from otstats._models.f_table import FTable
from otstats._models.term_fit import AdjustedTerm, GroupEffects, TermFit
from otstats._tuning import TAILS_PER_INVERSE_DF, TAILS_PER_SKEW
from otstats._types import Floats

Assumption = Literal["normal", "shared shape", "own shape"]


@dataclass(frozen=True)
class Estimates:
    """`groups.effects` are measured from `origin`, and are NaN where they are not identified."""

    label: str
    groups: GroupEffects
    origin: float
    errors: EffectErrors
    likely_se: Floats  # Without the caution of `errors`, which would make tau too small.
    tails: Floats | float = 0.0  # The inverse df of each estimate's error over its se.
    shared_df: float = np.inf  # Of a variance on which all the standard errors rest.
    wrongly_pooled: bool = False  # The standard errors are pooled, but the variances differ.
    n_fitted: int = 1  # Parameters of what the effects are measured from.
    # For correlated estimates, draws from (rng, count, tau, each draw's factor on se).
    simulate: Callable[[np.random.Generator, int, float, Floats], Floats] | None = None


def given_estimates(estimate: Floats, se: Floats, labels: pd.Index) -> tuple[FTable, Estimates]:
    origin, ones = float(np.median(estimate)), np.ones(se.size)
    groups = GroupEffects(
        labels, ones, estimate.copy(), estimate - origin, (estimate - origin) / se
    )
    table = FTable((), se.size, 0, 0.0, 1.0, response="(estimates)")
    errors = EffectErrors(se.copy(), np.inf)
    return table, Estimates(str(labels.name or "group"), groups, origin, errors, errors.se)


def term_estimates(term: TermFit, assumption: Assumption) -> Estimates:
    if isinstance(term, AdjustedTerm):
        term = term.beside_group_level_terms()
    make = {"normal": term.normal_errors, "shared shape": term.shared_shape_errors}
    errors = make.get(assumption, term.own_shape_errors)()
    # The centre is fitted anew, so each group gets back the variance that the mean took.
    variance = term.effect_variances + 1 - term.own_share
    se = plain = term.sigma * np.sqrt(variance / term.design.sizes)
    widths = np.ones(plain.size)
    if assumption == "own shape":
        own = own_variances(term.moments, term.design.df_resid)
        se = plain * np.sqrt(1 + (own.cautious - 1) / variance)
        widths = np.sqrt(1 + (own.likely - 1) / variance)
    origin = float(term.design.shares @ term.groups.means)
    found = Estimates(term.label, term.groups, origin, replace(errors, se=se), plain * widths)
    found = replace(found, wrongly_pooled=term.variances_differ and assumption != "own shape")
    if assumption == "normal":
        found = replace(found, shared_df=term.design.df_resid)
    else:
        found = replace(
            found, tails=TAILS_PER_INVERSE_DF / errors.df + TAILS_PER_SKEW * errors.skew
        )
    if not isinstance(term, AdjustedTerm):
        return found
    solver, sigma, sds = term.solver, term.sigma, np.nan_to_num(widths, nan=1.0)

    def simulate(rng: np.random.Generator, count: int, tau: float, factor: Floats) -> Floats:
        return sigma * solver.random_differences(rng, count, (tau / sigma) ** 2, sds * factor)

    return replace(found, n_fitted=solver.n_fitted, simulate=simulate)
