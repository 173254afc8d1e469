"""An analysis as the plain tables that R needs to repeat it."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import otstats as ot
from otstats import _bridge_seam as seam
from otstats._bridge_seam import Factor, ModelData
from r_bridge import _quantities as quantities
from r_bridge._plain_call import plain_call
from r_bridge._r_formula import RFormula, Untranslatable, translate

_FORMAT = "4"  # Of an export folder, which carries the R code that reads it.
_TESTS = [
    "ot_anova",
    "ot_outliers",
    "ot_anova_from_stats",
    "ot_outliers_from_estimates",
    "ot_test",
    "ot_combine_pvalues",
]
_SETTINGS = ["k", "method", "use_var", "scores", "n_resamples", "typ", "family", "alternative"]
_SETTINGS += ["transform", "rng"]
_AMOUNTS = ("weights", "trials", "exposure")


@dataclass
class Parcel:
    """Variables have fixed names (y, g1, x1_1), so users' names never reach R's parser."""

    settings: dict[str, str]
    variables: dict[str, Any] = field(default_factory=dict)  # Float arrays and Factors.
    meanings: dict[str, str] = field(default_factory=dict)
    rows: list[quantities.Quantity] = field(default_factory=list)
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)  # Of all the tested terms.
    formula: RFormula | None = None  # If R can read it.
    call: list[str] = field(default_factory=list)  # The lines that an R user would write.

    @property
    def python(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, dtype=object)

    def numbers(self) -> dict[str, Any]:
        return {n: r_codes(v) if isinstance(v, Factor) else v for n, v in self.variables.items()}


def pack(test: Callable[..., Any], names: Mapping[str, Any], given: dict[str, Any]) -> Parcel:
    """Run the test as its caller would, and read its input once more for R."""
    if given.get("data") is None and seam.Columns.can_read(given.get("formula")):
        given = given | {"formula": seam.SAMPLES, "data": seam.stacked(given["formula"])}
    chosen = _with_defaults(test, given)
    chosen["rng"] = seam.seed_from(chosen["rng"])
    result = seam.call_among(names, test, **given | {"rng": chosen["rng"]})
    settings = {name: str(chosen[name]) for name in _SETTINGS if chosen.get(name) is not None}
    parcel, model = Parcel({"format": _FORMAT, "test": test.__name__} | settings), None
    if "formula" in chosen:
        model = _add_model(parcel, chosen, names)
        labels = [term.label for term in model.terms]
        parcel.settings["tested"] = " ".join(str(labels.index(t) + 1) for t in result.terms)
    else:
        parcel.variables = _arrays(chosen)
        parcel.meanings = {"function": test.__name__}
    _add_reference(parcel, result, model, chosen)
    _add_result(parcel, result, model)
    parcel.call = plain_call(test, chosen, result, parcel.formula, parcel.settings)
    return parcel


def _with_defaults(test: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    if test is ot.ot_anova_many:
        raise ValueError(
            "ot_anova_many is not compared as a whole. Each of its rows is a call of ot_anova, so "
            "put one response in the formula and leave test out. R has ot_anova_many too."
        )
    if not any(test is getattr(ot, name) for name in _TESTS):
        raise ValueError(f"test is {test!r}; pass one of otstats' {', '.join(_TESTS)}.")
    known = inspect.signature(test).parameters
    if unknown := given.keys() - known.keys():
        raise TypeError(f"{min(unknown)!r} is not an option; use {', '.join(known)}.")
    if not isinstance(given.get("formula", ""), str):
        raise TypeError("A fitted model cannot be sent to R; pass its formula and its data.")
    if given.get("null") is not None:
        raise ValueError("A distribution cannot be sent to R; pass its p-values in place of null.")
    return {name: parameter.default for name, parameter in known.items()} | given


def _add_model(parcel: Parcel, chosen: dict[str, Any], names: Mapping[str, Any]) -> ModelData:
    formula, data, amounts = chosen["formula"], chosen["data"], {n: chosen[n] for n in _AMOUNTS}
    given = {"family": chosen["family"], "cluster": chosen["cluster"], **amounts}
    with warnings.catch_warnings(action="ignore", category=ot.OTStatsWarning):  # Given already.
        model = seam.read_model(formula, data, names, "drop", has_target=True, **given)
    try:
        parcel.formula = raw = translate(formula, columns := seam.Columns(data), names)
    except Untranslatable as error:
        parcel.settings["untranslated"] = str(error)
        parcel.variables |= _evaluated_rows(model)
        parcel.meanings = {"formula": formula, "rows dropped": str(model.n_dropped)}
        parcel.meanings["y"] = model.response
        parcel.settings["terms"] = _r_terms(model, parcel)
        return model
    # The bracket keeps a leading minus from being run by a spreadsheet.
    parcel.settings["formula"] = f"({' '.join(raw.words)})"
    parcel.variables = raw.variables | seam.read_amounts(columns, **amounts)
    if clusters := seam.read_clusters(columns, chosen["cluster"]):
        parcel.variables["cluster"] = clusters
    parcel.meanings = {"formula": formula, "in R": parcel.settings["formula"], **raw.meanings}
    parcel.rows.append(quantities.Quantity("formula: terms", "terms", 1, len(model.terms), 0.0))
    return model


def _evaluated_rows(model: ModelData) -> dict[str, Any]:
    """The response and what goes with it, as R's arguments take them."""
    frequencies = 1 if model.family == "gaussian" or model.weights is None else model.weights
    rows: dict[str, Any] = {"y": model.y / frequencies, "weights": model.weights}
    rows |= {"offset": model.offset, "cluster": model.clusters}
    if model.totals is not None:
        rows["trials" if model.family == "binomial" else "exposure"] = model.totals / frequencies
    return {name: values for name, values in rows.items() if values is not None}


def _summaries(chosen: dict[str, Any]) -> Any:
    given = {name: chosen[name] for name in ("n", "mean", "var", "skew", "kurtosis")}
    return seam.read_summaries(chosen["labels"], **given)


def _arrays(chosen: dict[str, Any]) -> dict[str, Any]:
    if "estimate" in chosen:
        estimate, se, _ = seam.read_estimates(chosen["labels"], chosen["estimate"], chosen["se"])
        return {"estimate": estimate, "se": se}
    if "mean" in chosen:
        return _summaries(chosen).arrays
    name = "x" if "x" in chosen else "p"
    rows, shape = seam.as_rows(chosen[name], chosen["axis"], name)
    if shape:
        raise ValueError(f"{name} is a batch, and R takes one sequence; pass one of them.")
    matrix: Any = []
    if chosen["corr"] is not None:
        matrix = seam.aligned_correlation(chosen["corr"], chosen[name], chosen["axis"])[0]
    return {name: rows[0]} | {
        f"corr{j}": column for j, column in enumerate(np.transpose(matrix), 1)
    }


def _add_reference(
    parcel: Parcel, result: Any, model: ModelData | None, chosen: dict[str, Any]
) -> None:
    """A target, or a control by the places of its groups in the order of first appearance."""
    if not isinstance(result, ot.AnovaResult):
        return
    if result.target is not None:  # The bracket keeps a minus from being run by a spreadsheet.
        parcel.settings["target"] = f"({exact_text(result.target)})"
    for label, part in result.terms.items():
        if part.control is None:
            continue
        if model is None:
            labels = _summaries(chosen).labels
        else:
            place = [term.label for term in model.terms].index(label)
            cells = model.terms[place].cells
            assert cells is not None
            labels = cells.labels[pd.unique(cells.codes)]
            parcel.settings["control_term"] = str(place + 1)
        places = np.flatnonzero(labels.isin(part.control)) + 1
        parcel.settings["control"] = " ".join(map(str, places))
        parcel.meanings["control"] = ", ".join(map(str, part.control))


def _add_result(parcel: Parcel, result: Any, model: ModelData | None) -> None:
    plain = model is None or (
        model.one_way
        and model.weights is None
        and not model.clusters
        and model.family == "gaussian"
    )
    tolerance = quantities.ONE_WAY
    if not plain or isinstance(result, ot.OutlierResult):
        tolerance = quantities.SEVERAL_TERMS
    if isinstance(result, ot.AnovaResult):
        parcel.rows += quantities.of_table(result, tolerance)
    terms, tables = getattr(result, "terms", {"": result}), []
    if isinstance(result, seam.GroupResult):
        parcel.rows += quantities.of_covariates(result)
    for position, (label, part) in enumerate(terms.items(), 1):
        rows = list(quantities.of_test(part, position, tolerance))
        if isinstance(part, seam.GroupResult):
            table = quantities.group_table(part, model)
            rows[:0] = quantities.of_groups(part, table.columns, position, quantities.SEVERAL_TERMS)
        else:
            table = part.scores[["p_fwer", "p_fdr"]]
            rows[:0] = quantities.of_scores(part)
        tables.append(table.assign(term=position, label=list(map(seam.safe_text, table.index))))
        prefix = f"{label}: " if len(terms) > 1 else ""
        parcel.rows += [row._replace(quantity=prefix + row.quantity) for row in rows]
    parcel.groups = pd.concat(tables, ignore_index=True)
    chosen = (str(part.k if quantities.has_random_k(part) else 0) for part in terms.values())
    parcel.settings["python_k"] = " ".join(chosen)
    parcel.settings["at_floor"] = " ".join(str(int(part.at_floor)) for part in terms.values())


def _r_terms(model: ModelData, parcel: Parcel) -> str:
    """The terms in R's notation. Adds each variable that they use."""
    columns: dict[str, list[str]] = {}
    for i, (code, value) in enumerate(model.variables.items(), 1):
        if isinstance(value, Factor):
            new = {f"g{i}": value}
        else:
            new = {f"x{i}_{j}": column for j, column in enumerate(value.T, 1)}
        parcel.variables.update(new)
        parcel.meanings.update(dict.fromkeys(new, code))
        columns[code] = list(new)
    return " ".join(
        "+".join(map(":".join, product(*(columns[code] for code in sorted(term.parts)))))
        for term in model.terms
    )


def exact_text(value: Any) -> str:
    """Text from which R reads back the very same number."""
    if not isinstance(value, float | np.floating):
        return str(value)
    return "NaN" if math.isnan(value) else float(value).hex().replace("inf", "Inf")


def r_codes(factor: Factor) -> np.ndarray:
    """Codes from 1, with 0 for a missing label."""
    return factor.codes + 1
