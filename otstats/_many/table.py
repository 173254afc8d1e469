"""The table of many responses, and the warnings that it needs."""

from collections import defaultdict

import numpy as np
import pandas as pd

from otstats._inference.t_tests import benjamini_hochberg, holm
from otstats._many.row import NOT_TESTED, Row
from otstats._warnings import OTStatsWarning, warn

COLUMNS = ["nobs", "fvalue", "f_pvalue", "k", "statistic", "pvalue", "log_pvalue", "at_floor"]
COLUMNS += ["method", "top_group", "effect", "p_fdr", "p_fwer", "mc_error", "n_resamples"]
COLUMNS += ["n_dropped", "note"]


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
