"""Running a study's cells: in full and resumably, or for a few runs as a fingerprint."""

import hashlib
import json
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import otstats as ot
from validation.report import in_parallel

FINGERPRINTS = Path(__file__).parent / "fingerprints.json"
FINISHED = Path(__file__).parent.parent.parent / "build" / "studies"
FEW_RUNS = 2
# Another machine's rounding moves most fingerprints by less: see docs/architecture.md.
_TOLERANCE = 1e-6
_TESTS = ("ot_anova", "ot_anova_from_stats", "ot_outliers", "ot_outliers_from_estimates", "ot_test")


@dataclass
class Fingerprint:
    """A digest of a study's cells and their runs, and a number from each cell's first few runs."""

    cells: str = ""
    values: list[float] = field(default_factory=list)

    def matches(self, other: "Fingerprint") -> bool:
        return self.cells == other.cells and np.allclose(self.values, other.values, 0, _TOLERANCE)


@dataclass
class Plan:
    """How a study is to be run."""

    runs: int
    quick: bool = False  # Only a few of its cells.
    # If given, each cell is run only a few times, and this is filled in.
    fingerprint: Fingerprint | None = None
    # If given, finished cells are kept in this folder and not run again.
    finished: Path | None = None

    def each(
        self, function: Callable[..., Any], cells: Sequence[Any], runs: int, few: int = FEW_RUNS
    ) -> list[Any]:
        """`function(*cell, runs)` for each cell, in parallel."""
        names = [_digest((function, cell, runs)) for cell in cells]
        if self.fingerprint is None:
            files = [self.finished and self.finished / name for name in names]
            jobs = [
                (function, cell, runs, few, file) for cell, file in zip(cells, files, strict=True)
            ]
            return in_parallel(_run_or_load, jobs)
        found = in_parallel(_run_watched, [(function, cell, min(few, runs)) for cell in cells])
        self.fingerprint.cells = _digest([self.fingerprint.cells, names])
        self.fingerprint.values += [round(value, 8) for _, value in found]
        return [result for result, _ in found]


def stored_fingerprints() -> dict[str, Fingerprint]:
    """Those of the code that made the tables in docs/results."""
    stored = json.loads(FINGERPRINTS.read_text(encoding="utf-8"))
    return {name: Fingerprint(**parts) for name, parts in stored.items()}


def store_fingerprint(name: str, fingerprint: Fingerprint) -> None:
    everything = stored_fingerprints() | {name: fingerprint}
    lines = [
        f"{json.dumps(key)}: {json.dumps(vars(everything[key]))}" for key in sorted(everything)
    ]
    FINGERPRINTS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _run_or_load(
    function: Callable[..., Any], cell: Any, runs: int, few: int, file: Path | None
) -> Any:
    if file is None:
        return function(*cell, runs)
    # A cell that was finished by other code gives other first runs.
    value = _run_watched(function, cell, min(few, runs))[1]
    if file.exists():
        before, result = pickle.loads(file.read_bytes())
        if abs(value - before) <= _TOLERANCE:
            return result
    result = function(*cell, runs)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.with_suffix(".part").write_bytes(pickle.dumps((value, result)))
    file.with_suffix(".part").replace(file)
    return result


def _run_watched(function: Callable[..., Any], cell: Any, runs: int) -> tuple[Any, float]:
    """The cell's result, and one number that depends on it and on every test that it ran."""
    with _watching() as seen:
        result = function(*cell, runs)
    numbers = np.concatenate([_numbers(item) for item in (result, *seen)])
    weights = np.sin(np.arange(1, numbers.size + 1)) / np.sqrt(max(numbers.size, 1))
    return result, float(np.arcsinh(np.nan_to_num(numbers, nan=-1.5)) @ weights)


@contextmanager
def _watching() -> Iterator[list[Any]]:
    """Collect the tests' results. A cell's own are mostly yes or no, and so would miss a change."""
    seen: list[Any] = []

    def watched(test: Callable[..., Any], *args: Any, **options: Any) -> Any:
        seen.append(test(*args, **options))
        return seen[-1]

    with ExitStack() as stack:
        for name in _TESTS:
            stack.enter_context(mock.patch.object(ot, name, partial(watched, getattr(ot, name))))
        yield seen


def _numbers(item: Any) -> np.ndarray:
    if isinstance(item, ot.GlobalTestResult):
        item = [item.statistic, item.log_pvalue, item.k]
    elif isinstance(item, ot.AnovaResult | ot.OutlierResult):
        item = [
            [
                *(part.statistic, part.log_pvalue, part.k, getattr(part, "fvalue", 0)),
                *(part.groups[["z", "p_fwer", "p_fdr"]], part.conf_int(simultaneous=True)),
            ]
            for part in item.terms.values()
        ]
    if isinstance(item, list | tuple):
        return np.concatenate([np.empty(0), *map(_numbers, item)])
    if isinstance(item, str):
        return np.array([len(item)], dtype=float)
    return np.asarray(item.to_numpy() if isinstance(item, pd.DataFrame) else item, float).ravel()


def _digest(value: Any) -> str:
    return hashlib.sha256(_described(value).encode()).hexdigest()[:16]


def _described(value: Any) -> str:
    """Text that is the same in every process, and if a function moves to another file."""
    if isinstance(value, partial):
        return _described((value.func, value.args, value.keywords))
    if isinstance(value, dict):
        return _described(list(value.items()))
    if isinstance(value, list | tuple | np.ndarray):
        return f"({','.join(map(_described, value))})"
    return f"{value:.10g}" if isinstance(value, float) else getattr(value, "__name__", str(value))
