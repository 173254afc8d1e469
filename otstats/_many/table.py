"""The table of many responses: each one's row, and the warnings that it needs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otstats._inference.significance import Outcome
from otstats._inference.t_tests import benjamini_hochberg, holm
from otstats._types import Floats
from otstats._warnings import OTStatsWarning, warn

NOT_TESTED = "not tested"
COLUMNS = ["nobs", "fvalue", "f_pvalue", "k", "statistic", "pvalue", "log_pvalue", "at_floor"]
COLUMNS += ["method", "top_group", "effect", "p_fdr", "p_fwer", "mc_error", "n_resamples"]
COLUMNS += ["n_dropped", "note"]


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


def many_table(rows: list[Row], labels: pd.Index, nobs: int) -> pd.DataFrame:
    """`nobs` counts the caller's rows, before any was dropped."""
    columns = dict(zip(Row._fields, map(list, zip(*rows, strict=True)), strict=True))
    p = np.array(columns["pvalue"])
    table = pd.DataFrame({name: columns[name] for name in COLUMNS if name in columns}, labels)
    return table.assign(
        # As objects, integer labels stay integers beside a response that has none.
        top_group=pd.Series(columns["top_group"], labels, dtype=object),
        p_fdr=benjamini_hochberg(p),
        p_fwer=holm(p),
        n_dropped=nobs - table["nobs"],
        note=[row.note or " ".join(map(str, row.warnings)) for row in rows],
    )[COLUMNS]


def warn_once_of_each_kind(rows: list[Row], labels: pd.Index) -> None:
    names = labels.tolist()
    if untested := [at for at, row in enumerate(rows) if row.method == NOT_TESTED]:
        warn(
            OTStatsWarning(
                f"{len(untested):,} of {len(rows):,} responses could not be tested, and do not "
                f"count in p_fdr or p_fwer. The column note says why; for {names[untested[0]]!r}: "
                f"{rows[untested[0]].note}"
            )
        )
    by_kind = defaultdict(list)
    for name, row in zip(names, rows, strict=True):
        for warning in row.warnings:
            by_kind[type(warning)].append((name, warning))
    for kind, ((name, first), *others) in by_kind.items():
        count = f"{1 + len(others):,} of {len(rows):,} responses"
        warn(kind(f"{count} have a warning in the column note; for {name!r}: {first}"))
