"""What the summary of a test on sequences says."""

import numpy as np

from otstats._input.options import APPROXIMATIONS
from otstats._results.global_result import GlobalTestResult
from otstats._results.safe_summary import SafeSummary
from otstats._results.safe_table import Table
from otstats._results.text import format_number, format_p

_LISTED = 10


def global_summary(result: GlobalTestResult) -> SafeSummary:
    log_p, rows = np.asarray(result.log_pvalue), []
    for flat in np.argsort(log_p, axis=None, kind="stable")[:_LISTED]:
        at = np.unravel_index(flat, log_p.shape)
        k, statistic, at_floor, error = (
            np.asarray(part)[at].item()
            for part in (result.k, result.statistic, result.at_floor, result.mc_error)
        )
        p = format_p(float(log_p[at]), at_floor=at_floor)
        position = ", ".join(map(str, at))
        rows.append(
            [position, f"{result.n:,}", str(k), format_number(statistic), p, f"{error:.2g}"]
        )
    header = ["sequence" * bool(log_p.ndim), "n", "k", "statistic", "p-value", "Monte Carlo error"]
    title = f"The {len(rows)} smallest p-values of {log_p.size:,}" * bool(log_p.ndim)
    note = f'Method "{result.method}"' + f", with {result.n_resamples:,} draws" * bool(
        result.n_resamples
    )
    note += "." + " An approximation may be far off in the tail." * (
        result.method in APPROXIMATIONS
    )
    note += " The p-values are not adjusted for the size of the batch." * bool(log_p.ndim)
    note += f" {result.n_dropped:,} rows were dropped." * bool(result.n_dropped)
    table = Table(rows, "lrrrrr", header, title)
    return SafeSummary(result.test, "H0: there is no effect among the n tested.", [table], [note])
