"""The command line on large files, beside `read_csv` and the library, each in its own process."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from validation.benchmarks.timing import RNG, Target, at_most, run_alone

_LIBRARY = """import sys, pandas as pd, otstats as ot
print(ot.ot_anova("y ~ C(g)", pd.read_csv(sys.argv[1]), method="exact").fvalue)"""
_LIMIT = 4 * 10**9


def _write(path: Path, rows: int, text: bool) -> None:
    g = RNG.integers(100_000, size=rows)
    labels = pa.array(pd.Index(np.arange(100_000)).map("unit {}".format)).take(g) if text else g
    csv.write_csv(pa.table({"g": labels, "y": RNG.standard_exponential(rows).round(6)}), path)


def file_targets() -> Iterator[Target]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        command = "-m", "otstats", "y ~ C(g)", str(path), "--json"
        for text in (False, True):
            _write(path, 3_000_000, text)
            ours, theirs = [], []
            for _ in range(3):
                ours.append(run_alone(*command, "--method", "exact"))
                theirs.append(run_alone("-c", _LIBRARY, str(path)))
            if abs(json.loads(ours[0][2])["fvalue"] / float(theirs[0][2]) - 1) > 1e-8:
                raise AssertionError("The command line and the library differ")
            own, peer = (np.median([run[:2] for run in runs], axis=0) for runs in (ours, theirs))
            what = (
                f"Command line, 3e6 rows, {'text' if text else 'integer'} labels ({own[0]:.1f} s)"
            )
            for name, ratio in zip(("time", "memory"), own / peer, strict=True):
                yield at_most(f"{what}: {name} / `read_csv` and the library's", ratio, 2)
        _write(path, 30_000_000, True)
        seconds, peak, _ = run_alone(*command, limit=_LIMIT)
        what = f"Command line, 3e7 skewed rows, default test ({seconds:.0f} s): peak memory, GB"
        yield at_most(what, peak / 1e9, _LIMIT / 1e9)
