"""Comparing an analysis with R now, or exporting it for a colleague to compare later."""

import csv
import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

import otstats as ot
from otstats._bridge_seam import Factor, caller_namespace, safe_text
from r_bridge._parcel import Parcel, exact_text, pack, r_codes
from r_bridge._session import HERE, call, package_source, r_version


def cross_check(
    formula: Any = None,
    data: Any = None,
    *,
    test: Callable[..., Any] = ot.ot_anova,
    **options: Any,
) -> pd.DataFrame:
    """Run a test in Python and in the R package on the same data, and compare them.

    Needs R and rpy2; the R package need not be installed. R reads the formula for itself,
    from the raw columns; where it cannot, the first row says so.

    Parameters
    ----------
    formula, data, **options
        The test's arguments. A test that has no formula takes all of its own by name.
    test : function
        `ot_anova`, `ot_outliers`, their versions for summaries, `ot_test` or `ot_combine_pvalues`.

    Returns
    -------
    DataFrame
        A row for each quantity: python, r, difference (relative), tolerance, verdict and note.
        For each column of the groups' table it shows the group that agrees least. P-values must
        agree to 1e-6, or where each language has its own draws, as for permutations, within 4
        Monte Carlo standard errors. One that underflows is shown as its log. ``attrs["agree"]``
        is the overall verdict, and ``attrs["call"]`` what an R user would write.
    """
    version = r_version()
    parcel = pack(test, caller_namespace(), _arguments(formula, data, options))
    python = parcel.python.drop(columns="quantity").map(exact_text).to_dict("list")
    groups = dict(parcel.groups.drop(columns="label", errors="ignore").items())
    answer = call("compare_with_python", parcel.numbers(), parcel.settings, python, groups or None)
    rows: dict[str, tuple[Any, ...]] = {}
    for ours, theirs in zip(parcel.rows, pd.DataFrame(answer).itertuples(), strict=True):
        value, note = ours.value, ""
        if theirs.group:
            worst = parcel.groups.iloc[int(theirs.group) - 1]
            value, note = worst[ours.key.removeprefix("groups_")], f"group {worst['label']}"
        numbers, remark = _side_by_side(ours.key, value, str(theirs.r))
        verdict = theirs.difference, theirs.tolerance, theirs.verdict
        rows[ours.quantity] = (*numbers, *verdict, note + remark)
    if part := parcel.settings.get("untranslated"):
        note = f"R cannot evaluate {safe_text(part)}, so it was given Python's columns"
        rows = {"formula": (*[math.nan] * 4, "Python only", note), **rows}
    columns = ["python", "r", "difference", "tolerance", "verdict", "note"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")
    table.attrs = {"agree": bool((answer["verdict"] == "agree").all()), "r_version": version}
    table.attrs["call"] = "\n".join(parcel.call)
    return table


def export(
    formula: Any = None,
    data: Any = None,
    folder: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    test: Callable[..., Any] = ot.ot_anova,
    **options: Any,
) -> Path:
    """Write the data and an R script that repeats the analysis and says whether it matches.

    Neither R nor rpy2 is needed here, and the script needs only R as it comes. It ends with the
    plain call, under the data's own column names.

    Parameters
    ----------
    formula, data, test, **options
        As for `cross_check`.
    folder : path
        Created if need be.
    overwrite : bool
        Whether files of an earlier export may be replaced.

    Returns
    -------
    Path
        The script, to be run with ``Rscript``.
    """
    if folder is None:
        raise TypeError("export needs a folder to write to; pass folder.")
    parcel = pack(test, caller_namespace(), _arguments(formula, data, options))
    quantities, folder = [safe_text(row.quantity) for row in parcel.rows], Path(folder)
    meanings = [(name, safe_text(text)) for name, text in parcel.meanings.items()]
    settings = [(name, safe_text(text)) for name, text in parcel.settings.items()]
    tables = {
        "data.csv": _data_table(parcel),
        "columns.csv": pd.DataFrame(meanings, columns=["name", "meaning"]),
        "settings.csv": pd.DataFrame(settings, columns=["name", "value"]),
        "python.csv": parcel.python.map(exact_text).assign(quantity=quantities),
    }
    if len(parcel.groups):
        tables["groups.csv"] = parcel.groups
    files = {
        name: table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for name, table in tables.items()
    }
    script = (HERE / "rerun.R").read_text("utf-8")
    if parcel.call:
        heading = 'On your own data, after library(otstats) or source("otstats.R"), the call is:'
        script += f"\n# {heading}\n" + "".join(f"#   {line}\n" for line in parcel.call)
    files |= {"otstats.R": package_source(), "rerun.R": script}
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


def _arguments(formula: str | None, data: Any, options: dict[str, Any]) -> dict[str, Any]:
    return (
        options
        if formula is None and data is None
        else {"formula": formula, "data": data} | options
    )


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
