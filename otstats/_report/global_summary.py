"""What the summary of a test on sequences says."""

from typing import Any

import numpy as np

from otstats._data.options import APPROXIMATIONS
from otstats._inference.single_scores import SingleScores
from otstats._report.safe_summary import SafeSummary
from otstats._report.safe_table import Table
from otstats._report.summary_tables import LABEL_WIDTH
from otstats._report.text import distinct_labels, format_number, format_p

_LISTED, _LISTED_SCORES = 10, 5


def global_summary(result: dict[str, Any], each: SingleScores | None) -> SafeSummary:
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
    tables, notes = [Table(rows, "lrrrrr", header, title)], [_note(result, batch)]
    if each is not None:
        tables.append(_leading_scores(each))
        independent = "The values are assumed to be independent. If they are not, pass corr."
        notes.append(independent if each.max_t is None else "p_fwer allows for their correlation.")
    return SafeSummary(result["test"], "H0: there is no effect among the n tested.", tables, notes)


def _leading_scores(each: SingleScores) -> Table:
    shown, count = each.order[:_LISTED_SCORES], each.given.size
    with np.errstate(divide="ignore"):
        logs = [each.log_p.value[shown], np.log(each.p_fwer[shown]), np.log(each.p_fdr[shown])]
    columns = [map(format_number, each.given[shown]), *(map(format_p, log_p) for log_p in logs)]
    rows = [list(row) for row in zip(distinct_labels(each.index[shown]), *columns, strict=True)]
    title = f"{(each.p_fwer <= 0.05).sum():,} of {count:,} scores have p_fwer <= 0.05"
    header = ["", "score", "p-value", "p_fwer", "p_fdr"]
    if np.allclose(each.given[shown], np.exp(logs[0]), rtol=1e-9, atol=0):  # They are p-values.
        header, rows = header[:1] + header[2:], [row[:2] + row[3:] for row in rows]
    return Table(rows, "l" + "r" * (len(header) - 1), header, title, LABEL_WIDTH)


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
