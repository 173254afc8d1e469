"""An analysis as the plain tables that R needs to repeat it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import otstats as ot
from otstats._bridge_seam import Analysis, Factor, analyse
from r_bridge._r_formula import Untranslatable, translate

# R's lm needs about rows * columns^2 operations; this many take it a minute or so.
_MAX_LM_COST = 5e10


@dataclass(frozen=True)
class Parcel:
    """Variables have fixed names (y, g1, x1_1), so users' names never reach R's parser."""

    variables: dict[str, Any]  # Float arrays and Factors.
    meanings: dict[str, str]
    settings: dict[str, str]
    python: pd.DataFrame  # quantity, key, position, value, tolerance
    python_only: bool
    # The part of the formula that R has no equal of. R then gets Python's columns.
    untranslated: str | None

    def numbers(self) -> dict[str, Any]:
        return {n: r_codes(v) if isinstance(v, Factor) else v for n, v in self.variables.items()}


def pack(formula: str, data: Any, namespace: Mapping[str, Any], given: dict[str, Any]) -> Parcel:
    analysis = analyse(formula, data, namespace, given)
    options, typ, model, _, result = analysis
    rows = _f_rows(analysis)
    variables: dict[str, Any] = {"y": model.y}
    meanings = {"formula": formula, "rows dropped": str(model.n_dropped), "y": model.response}
    if result is not None:
        variables["g1"], meanings["g1"] = model.terms[0].cells, model.terms[0].label
        settings = {name: str(value) for name, value in options.items() if value is not None}
        random_k = options["k"] == "adaptive" and (result.resampling or result.n_groups < 20)
        settings |= {"python_k": str(result.k)} if random_k else {}
        rows += [row for row in _test_rows(result) if not (random_k and row[1] == "k")]
    else:
        _check_lm_size(analysis)
        settings = {"terms": _r_terms(analysis, variables, meanings), "typ": str(typ)}
    untranslated = None
    try:
        raw = translate(formula, data, namespace)
    except Untranslatable as error:
        untranslated = settings["untranslated"] = str(error)
    else:
        settings.pop("terms", None)
        # The bracket keeps a leading minus from being run by a spreadsheet.
        settings["formula"], variables = f"({' '.join(raw.words)})", raw.variables
        meanings = {"formula": formula, "in R": settings["formula"], **raw.meanings}
        rows.insert(0, ("formula: terms", "terms", 1, len(model.terms), 0.0))
    python = pd.DataFrame(
        rows, columns=["quantity", "key", "position", "value", "tolerance"], dtype=object
    )
    return Parcel(variables, meanings, settings, python, not model.one_way, untranslated)


def _f_rows(analysis: Analysis) -> list[tuple[Any, ...]]:
    fit, tolerance = analysis.table, 1e-10 if analysis.data.one_way else 1e-8
    rows: list[tuple[Any, ...]] = []
    entries = [(row.label, row.df, row.sum_sq, row.f) for row in fit.rows]
    for i, (label, df, sum_sq, f) in enumerate(
        [*entries, ("Residual", fit.df_resid, fit.residual_sum_sq, None)], 1
    ):
        rows.append((f"{label}: df", "df", i, df, 0.0))
        rows.append((f"{label}: sum_sq", "sum_sq", i, fit.squares(df, sum_sq)[1], tolerance))
        if f:
            rows.append((f"{label}: F", "F", i, f.value, tolerance))
            rows.append((f"{label}: PR(>F)", "log_f_p", i, f.log_pvalue, 1e-6))
    return rows


def _test_rows(result: ot.AnovaResult) -> list[tuple[Any, ...]]:
    constants = ot.order_constants(result.n_groups, result.k)
    error = result.mc_error / result.pvalue if result.mc_error else 0.0
    return [
        ("method", "method", 1, result.method, 0.0),
        ("k", "k", 1, result.k, 0.0),
        ("constant: mean", "mean", 1, constants.mean, 1e-10),
        ("constant: variance", "variance", 1, constants.variance, 1e-10),
        ("statistic", "statistic", 1, result.statistic, 1e-10),
        ("p-value", "log_p", 1, result.log_pvalue, error),
    ]


def _r_terms(analysis: Analysis, variables: dict[str, Any], meanings: dict[str, str]) -> str:
    """The terms in R's notation. Adds each variable that they use."""
    columns: dict[str, list[str]] = {}
    for i, (code, value) in enumerate(analysis.data.variables.items(), 1):
        if isinstance(value, Factor):
            new = {f"g{i}": value}
        else:
            new = {f"x{i}_{j}": column for j, column in enumerate(value.T, 1)}
        variables.update(new)
        meanings.update(dict.fromkeys(new, code))
        columns[code] = list(new)
    return " ".join(
        "+".join(map(":".join, product(*(columns[code] for code in sorted(term.parts)))))
        for term in analysis.data.terms
    )


def _check_lm_size(analysis: Analysis) -> None:
    fit = analysis.table
    width = fit.nobs - fit.df_resid
    if fit.nobs * width**2 > _MAX_LM_COST:
        raise ValueError(
            f"R's lm would need a dense {fit.nobs:,} by {width:,} matrix for this model, and "
            "many minutes or hours. Check a subset of the groups, or a one-way model."
        )


def exact_text(value: Any) -> str:
    """Text from which R reads back the very same number."""
    if not isinstance(value, float | np.floating):
        return str(value)
    return "NaN" if math.isnan(value) else float(value).hex().replace("inf", "Inf")


def r_codes(factor: Factor) -> np.ndarray:
    """Codes from 1, with 0 for a missing label."""
    return factor.codes + 1
