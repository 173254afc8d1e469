"""One response's row of the table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from otstats._inference.significance import Outcome
from otstats._types import Floats
from otstats._warnings import OTStatsWarning

NOT_TESTED = "not tested"


class Row(NamedTuple):
    """What is known of one response. The defaults are those of one that was not tested."""

    nobs: int
    fvalue: float = np.nan
    f_pvalue: float = np.nan
    top_group: Any = None
    effect: float = np.nan
    method: str = NOT_TESTED
    note: str = ""
    warnings: tuple[OTStatsWarning, ...] = ()
    # The statistic's columns, while the p-value waits for those of the other responses.
    columns: Floats | None = None
    k: int = 0
    statistic: float = np.nan
    pvalue: float = np.nan
    log_pvalue: float = np.nan
    at_floor: bool = False
    mc_error: float = np.nan
    n_resamples: int = 0


def with_outcome(rows: Sequence[Row], outcome: Outcome) -> list[Row]:
    """The rows with their tests, of which the outcome has one for each."""
    p = outcome.p
    shared: dict[str, Any] = {"columns": None, "n_resamples": p.n_resamples}
    names = ("k", "statistic", "pvalue", "log_pvalue", "at_floor", "mc_error")
    arrays = np.broadcast_arrays(outcome.k, outcome.statistic, p.value, p.log, p.at_floor, p.error)
    return [
        row._replace(**shared, **dict(zip(names, own, strict=True)))
        for row, *own in zip(rows, *(array.tolist() for array in arrays), strict=True)
    ]
