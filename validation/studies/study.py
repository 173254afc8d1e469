"""A study is one question: seeded cells, each run until a fixed rule stops it."""

import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import otstats as ot
from validation.report import in_parallel

ALPHA = 0.05
CELLS = Path(__file__).parent / "cells"
# Rates of false alarms at a nominal 0.05. Each needs a mark, and a cell runs until it settles them.
ERROR_RATES = ("level", "family-wise error", "false discovery rate")
# Wald's (1945) sequential test of 0.05 against 0.09, which errs one time in a hundred either way.
_HIGH, _BOUND = 0.09, np.log(99)
_FEWEST, _STEP = 200, 50
# Another machine's rounding moves a fingerprint by less.
_FINGERPRINT_RUNS, _TOLERANCE = 2, 1e-5

Cell = dict[str, Any]
Measures = dict[str, Any]


@dataclass(frozen=True)
class Study:
    title: str
    text: str
    # From a generator and a cell's values, one run's measures. A "trace" among them is not shown.
    scenario: Callable[..., Measures]
    cells: Sequence[Cell]  # A cell may set its own most "runs".
    by: str  # The manual's table has a row for each value of this.
    runs: int = 1000

    @property
    def name(self) -> str:
        return self.scenario.__name__

    @property
    def factors(self) -> list[str]:
        return [name for name in self.cells[0] if name != "runs"]


def rotated(first: Iterable[Cell], name: str, values: Sequence[Any], step: int) -> Iterator[Cell]:
    """Each cell with every `step`-th value, from one that moves on. Together they meet them all."""
    for at, cell in enumerate(first):
        yield from (cell | {name: value} for value in values[at % step :: step])


def is_settled(false_alarms: float, runs: int) -> bool:
    evidence = false_alarms * np.log(_HIGH / ALPHA)
    return bool(abs(evidence + (runs - false_alarms) * np.log((1 - _HIGH) / (1 - ALPHA))) > _BOUND)


def run_cell(scenario: Callable[..., Measures], cell: Cell, most: int, stored: Cell | None) -> Cell:
    """The mean of each measure, or the `stored` row if the first runs come out as they did."""
    values = {name: value for name, value in cell.items() if name != "runs"}
    seed, rows = zlib.crc32(repr((scenario.__name__, values)).encode()), list[Measures]()

    def run_to(count: int) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=ot.OTStatsWarning):
            for run in range(len(rows), min(count, most)):
                rows.append(scenario(np.random.default_rng([seed, run]), **values))
        return pd.DataFrame(rows, dtype=float)

    first = np.arcsinh(run_to(_FINGERPRINT_RUNS).fillna(-1).to_numpy()).ravel()
    fingerprint = float(first @ np.sin(np.arange(1, first.size + 1)))
    if stored and abs(fingerprint - stored["fingerprint"]) < _TOLERANCE:
        return stored
    table = run_to(_FEWEST)
    rates = table.columns.intersection(ERROR_RATES)
    while len(rows) < most and not (
        rates.size and all(is_settled(table[rate].sum(), len(rows)) for rate in rates)
    ):
        table = run_to(len(rows) + _STEP)
    means = table.drop(columns="trace", errors="ignore").mean().to_dict()
    return values | means | {"runs": len(rows), "fingerprint": fingerprint}


def run_study(study: Study, *, anew: bool = False, quick: bool = False) -> pd.DataFrame:
    """A row for each cell. A `quick` run has a few runs of a few cells."""
    cells = study.cells[:: len(study.cells) // 2 + 1] if quick else study.cells
    known = [] if anew or quick else stored_cells(study).to_dict("records")
    jobs = []
    for cell in cells:
        stored = next((row for row in known if _is_of(row, cell)), None)
        most = cell.get("runs", study.runs)
        jobs.append((study.scenario, cell, min(most, 20) if quick else most, stored))
    table = pd.DataFrame(in_parallel(run_cell, jobs))
    return table[[*study.factors, *measures_of(study, table), "runs", "fingerprint"]]


def _is_of(row: Cell, cell: Cell) -> bool:
    return all(row.get(name) == value for name, value in cell.items() if name != "runs")


def measures_of(study: Study, table: pd.DataFrame) -> list[str]:
    return [name for name in table if name not in (*study.factors, "runs", "fingerprint")]


def stored_cells(study: Study) -> pd.DataFrame:
    file = CELLS / f"{study.name}.csv"
    text = {name: str for name, value in study.cells[0].items() if isinstance(value, str)}
    return pd.read_csv(file, dtype=text) if file.exists() else pd.DataFrame()


def store_cells(study: Study, table: pd.DataFrame) -> None:
    rounded = table.assign(**{m: table[m].map("{:.4g}".format) for m in measures_of(study, table)})
    rounded.replace("nan", "").to_csv(CELLS / f"{study.name}.csv", index=False, float_format="%.7f")


def short_table(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """Each measure's mean over the cells, and in brackets the worst, where one way is worse."""

    def shown(values: pd.Series) -> str:
        if values.isna().all():
            return ""
        name = str(values.name)
        form = "{:.2g}" if 0 < values.mean() < 0.003 else "{:.3f}"
        lower_is_better = any(word in name for word in ("level", "error", "false", "disagree"))
        worst = values.max() if lower_is_better else values.min()
        has_worst = values.count() > 1 and (lower_is_better or "cover" in name)
        return form.format(values.mean()) + f" ({form.format(worst)})" * bool(has_worst)

    parts = list(table.groupby(study.by, sort=False))
    if "errors" in table and (held := table["errors"].str.endswith("*")).any():
        parts.append(("held-out data", table[held]))
    measures = measures_of(study, table)
    rows = [[label, *(shown(part[name]) for name in measures)] for label, part in parts]
    return pd.DataFrame(rows, columns=[study.by, *measures])
