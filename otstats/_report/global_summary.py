"""What the summary of a test on sequences says."""

from typing import Any

import numpy as np

from otstats._data.options import APPROXIMATIONS
from otstats._report.safe_summary import SafeSummary
from otstats._report.safe_table import Table
from otstats._report.text import format_number, format_p

_LISTED = 10


def global_summary(result: dict[str, Any]) -> SafeSummary:
    """The summary of a `GlobalTestResult`, from its fields by name."""
    log_p, rows = np.asarray(result["log_pvalue"]), []
    for flat in np.argsort(log_p, axis=None, kind="stable")[:_LISTED]:
        at = np.unravel_index(flat, log_p.shape)
        k, statistic, at_floor, error = (
            np.asarray(result[name])[at].item()
            for name in ("k", "statistic", "at_floor", "mc_error")
        )
        position, p = ", ".join(map(str, at)), format_p(float(log_p[at]), at_floor=at_floor)
        rows.append(
            [position, f"{result['n']:,}", str(k), format_number(statistic), p, f"{error:.2g}"]
        )
    batch = log_p.ndim > 0
    header = ["sequence" if batch else "", "n", "k", "statistic", "p-value", "Monte Carlo error"]
    title = f"The {len(rows)} smallest p-values of {log_p.size:,}" if batch else ""
    table, hypothesis = (
        Table(rows, "lrrrrr", header, title),
        "H0: there is no effect among the n tested.",
    )
    return SafeSummary(result["test"], hypothesis, [table], [_note(result, batch)])


def _note(result: dict[str, Any], batch: bool) -> str:
    draws = f", with {result['n_resamples']:,} draws" if result["n_resamples"] else ""
    note = f'Method "{result["method"]}"{draws}.'
    if result["method"] in APPROXIMATIONS:
        note += " An approximation may be far off in the tail."
    if batch:
        note += " The p-values are not adjusted for the size of the batch."
    if result["n_dropped"]:
        note += f" {result['n_dropped']:,} rows were dropped."
    return note
