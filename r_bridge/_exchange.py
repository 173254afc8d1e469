"""Comparing an analysis with R now, or exporting it for a colleague to compare later."""

import csv
import math
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from otstats._bridge_seam import Factor, caller_namespace, safe_text
from r_bridge._parcel import Parcel, exact_text, pack, r_codes
from r_bridge._session import HERE, call, package_source, r_version


def cross_check(formula: str, data: Any, **options: Any) -> pd.DataFrame:
    """Run `otstats.ot_anova` and the R package on the same data, and compare them.

    Needs R and rpy2; the R package need not be installed. R reads the formula for itself,
    from the raw columns; where it cannot, the first row says so. For a model with several
    terms only the F table is checked, against R's ``lm``, and the last row says so.

    Parameters
    ----------
    formula, data, **options
        As for `otstats.ot_anova`.

    Returns
    -------
    DataFrame
        A row for each quantity: python, r, difference (relative), tolerance, verdict and note.
        Resampled p-values may differ by 4 Monte Carlo standard errors. A p-value that
        underflows is shown as its log. ``attrs["agree"]`` is the overall verdict.
    """
    version = r_version()
    parcel = pack(formula, data, caller_namespace(), options)
    python = parcel.python.drop(columns="quantity").map(exact_text).to_dict("list")
    answer = call(
        "function(data, ...) compare_with_python(as.data.frame(data), ...)",
        parcel.numbers(),
        parcel.settings,
        python,
    )
    rows = {}
    for (quantity, key, _, value, _), r, *rest in zip(
        parcel.python.itertuples(index=False), *answer.values(), strict=True
    ):
        numbers, note = _side_by_side(key, value, str(r))
        rows[quantity] = (*numbers, *rest, note)
    agree = bool((answer["verdict"] == "agree").all())
    if parcel.untranslated:
        note = (
            f"R cannot evaluate {safe_text(parcel.untranslated)}, so it was given Python's columns"
        )
        rows = {"formula": (*[math.nan] * 4, "Python only", note), **rows}
    if parcel.python_only:
        rows["order-threshold test"] = (*[math.nan] * 4, "Python only", "F table checked")
    columns = ["python", "r", "difference", "tolerance", "verdict", "note"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")
    table.attrs = {"agree": agree, "r_version": version}
    return table


def export(
    formula: str, data: Any, folder: str | PathLike[str], *, overwrite: bool = False, **options: Any
) -> Path:
    """Write the data and an R script that repeats the analysis and says whether it matches.

    Neither R nor rpy2 is needed here, and the script needs only base R.

    Parameters
    ----------
    formula, data, **options
        As for `otstats.ot_anova`.
    folder : path
        Created if need be.
    overwrite : bool
        Whether files of an earlier export may be replaced.

    Returns
    -------
    Path
        The script, to be run with ``Rscript``.
    """
    parcel, folder = pack(formula, data, caller_namespace(), options), Path(folder)
    quantities = [safe_text(text) for text in parcel.python["quantity"]]
    meanings = [(name, safe_text(text)) for name, text in parcel.meanings.items()]
    settings = [(name, safe_text(text)) for name, text in parcel.settings.items()]
    tables = {
        "data.csv": _data_table(parcel),
        "columns.csv": pd.DataFrame(meanings, columns=["name", "meaning"]),
        "settings.csv": pd.DataFrame(settings, columns=["name", "value"]),
        "python.csv": parcel.python.map(exact_text).assign(quantity=quantities),
    }
    files = {
        name: table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for name, table in tables.items()
    }
    files |= {"otstats.R": package_source(), "rerun.R": (HERE / "rerun.R").read_text("utf-8")}
    taken = [name for name in files if (folder / name).exists()]
    if taken and not overwrite:
        raise FileExistsError(
            f"{folder} already holds {', '.join(taken)}; choose another folder, or pass "
            "overwrite=True."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8", newline="")
    return folder / "rerun.R"


def _side_by_side(key: str, python: Any, r: str) -> tuple[tuple[float, float], str]:
    """Both values as floats, which pandas never rounds to zero, and a note."""
    if key == "method":
        return (math.nan, math.nan), f"{python} / {r}"
    theirs = float(r.replace("NA", "nan"))
    if key.startswith("log_") and python > -700:
        return (math.exp(python), math.exp(theirs)), ""
    return (float(python), theirs), "natural log" * key.startswith("log_")


def _data_table(parcel: Parcel) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name, value in parcel.variables.items():
        if isinstance(value, Factor):
            labels = [safe_text(g) for g in value.labels]
            columns[name] = r_codes(value)
            columns[f"{name}_label"] = pd.Index(["", *labels])[columns[name]]
        else:
            columns |= {name: value, f"{name}_hex": [exact_text(v) for v in value]}
    return pd.DataFrame(columns)
