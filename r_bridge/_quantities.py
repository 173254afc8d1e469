"""The numbers of a Python result that R is to reproduce, each with its tolerance."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import otstats as ot
from otstats._bridge_seam import (
    RESAMPLES,
    GroupResult,
    ModelData,
    classical_table,
    groups_by_code,
    has_drawn_scores,
    is_adaptive,
)

# A one-way model needs no projections, and so keeps more digits.
ONE_WAY, SEVERAL_TERMS, P_VALUE = 1e-10, 1e-8, 1e-6
_SIMULTANEOUS = {"all_lower": "lower, simultaneous", "all_upper": "upper, simultaneous"}


class Quantity(NamedTuple):
    quantity: str
    key: str  # R's name for it.
    position: int  # Among the table's rows, or among the tested terms.
    value: Any
    tolerance: float  # For a p-value from Python's own draws, its relative error or their number.


def has_own_draws(result: Any) -> bool:
    """Whether its p-value rests on draws that R does not repeat."""
    if isinstance(result, GroupResult):
        return "expected" not in result.groups and result.resampling not in (None, "sign flips")
    return bool(result.n_resamples) and (result.method != "exact" or has_drawn_scores(result))


def has_random_k(result: Any) -> bool:
    return is_adaptive(result) and has_own_draws(result)


def of_table(result: ot.AnovaResult, tolerance: float) -> Iterator[Quantity]:
    fit = classical_table(result)
    names = ("sum_sq", "F", "PR(>F)")
    names = names if fit.family == "gaussian" else ("deviance", "chi-square", "PR(>Chi)")
    entries = [(row.label, row.df, row.sum_sq, row.f) for row in fit.rows]
    for i, (label, df, sum_sq, f) in enumerate(
        [*entries, ("Residual", fit.df_resid, fit.residual_sum_sq, None)], 1
    ):
        yield Quantity(f"{label}: df", "df", i, df, 0.0)
        yield Quantity(f"{label}: {names[0]}", "sum_sq", i, fit.squares(df, sum_sq)[1], tolerance)
        if f:
            yield Quantity(f"{label}: {names[1]}", "F", i, f.value, tolerance)
            yield Quantity(f"{label}: {names[2]}", "log_f_p", i, f.log_pvalue, P_VALUE)


def of_covariates(result: GroupResult) -> Iterator[Quantity]:
    """Which of two aliased covariates is dropped is arbitrary, so such models are left out."""
    slopes = classical_table(result).slopes
    for i, (name, value) in enumerate(
        result.params.items() if not result.params.hasnans else (), 1
    ):
        # Each language has its own basis for a polynomial or a spline.
        if "[" not in name and "poly(" not in name:
            yield Quantity(f"{name}: coefficient", "coefficient", i, value, SEVERAL_TERMS)
            # Newton's method gives it one step before the end.
            yield Quantity(f"{name}: se", "coefficient_se", i, result.bse[name], 1e-4)
            if slopes and slopes.df is not None:
                yield Quantity(f"{name}: df of its se", "coefficient_df", i, slopes.df[i - 1], 1e-4)


def of_test(result: Any, position: int, tolerance: float) -> Iterator[Quantity]:
    if isinstance(result, ot.OutlierResult):
        yield Quantity("mu", "mu", position, result.mu, tolerance)
        yield Quantity("tau", "tau", position, result.tau, tolerance)
    elif hasattr(result, "eta_squared"):
        yield Quantity("eta squared", "eta", position, result.eta_squared, tolerance)
        yield Quantity("omega squared", "omega", position, result.omega_squared, tolerance)
    yield Quantity("method", "method", position, result.method, 0.0)
    if not has_random_k(result):
        yield Quantity("k", "k", position, result.k, 0.0)
    if isinstance(result, ot.AnovaResult):
        for name, value in ot.order_constants(result.n_groups, result.k)._asdict().items():
            yield Quantity(f"constant: {name}", name, position, value, ONE_WAY)
    yield Quantity("statistic", "statistic", position, result.statistic, tolerance)
    yield Quantity("p-value", "log_p", position, result.log_pvalue, _relative_error(result))


def _relative_error(result: Any) -> float:
    if not has_own_draws(result):
        return 0.0
    if isinstance(result, GroupResult):
        return result.mc_error / result.pvalue if result.mc_error else float(result.at_floor)
    # The error underflows with the p-value. So far out, the sampler's is about this.
    lost = result.method == "importance sampling" and not result.mc_error
    return 1.0 if lost else result.mc_error / max(result.pvalue, 1e-320)


def group_table(result: GroupResult, model: ModelData | None) -> pd.DataFrame:
    """In the order in which the groups first appear, which both languages can find."""
    table = groups_by_code(result).drop(columns=["selected", "ratio"], errors="ignore")
    (label,) = result.terms
    for cells in [term.cells for term in (model.terms if model else ()) if term.label == label]:
        assert cells is not None
        order = pd.unique(cells.codes)
        if control := getattr(result, "control", None):  # Its groups have no rows in the table.
            treated = ~cells.labels.isin(control)
            order = (np.cumsum(treated) - 1)[order[treated[order]]]
        table = table.take(order)
    return table.astype(np.float64)


def of_groups(
    result: GroupResult, columns: pd.Index, position: int, tolerance: float
) -> Iterator[Quantity]:
    for column in columns:
        allowed = 0.0 if column in ("pvalue", "p_fwer", "p_fdr") else tolerance
        name = f"groups: {_SIMULTANEOUS.get(column, column)}"
        yield Quantity(name, f"groups_{column}", position, np.nan, allowed)


def of_scores(result: ot.GlobalTestResult) -> Iterator[Quantity]:
    """They travel as a table of groups. Only with correlation is `p_fwer` counted from draws."""
    draws = min(result.n_resamples, RESAMPLES) / 2 if has_drawn_scores(result) else 0
    yield Quantity("scores: p_fwer", "groups_p_fwer", 1, np.nan, float(draws))
    yield Quantity("scores: p_fdr", "groups_p_fdr", 1, np.nan, 0.0)
