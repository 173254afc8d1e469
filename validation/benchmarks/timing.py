"""Timing calls on fresh data, and checking that their answers agree."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

# A process counts its parent's memory as its own at first, so a small one starts it.
_WATCHER = """import resource, subprocess, sys, time
resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
start = time.perf_counter()
subprocess.run(sys.argv[2:], check=True)
print(time.perf_counter() - start)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
RNG = np.random.default_rng(0)
Target = tuple[str, str, str, bool]  # What, measured, limit, met.


def frame(a: int, n: int, *, text: bool = False, skewed: bool = False) -> pd.DataFrame:
    g = RNG.permutation(np.repeat(np.arange(a), n))
    y = RNG.standard_exponential(a * n) + 3 * (g < 50) if skewed else RNG.standard_normal(a * n)
    return pd.DataFrame({"y": y, "g": pd.Index(np.arange(a)).map("g{}".format)[g] if text else g})


def race(
    make: Callable[[], Any],
    runners: dict[str, Callable[[Any], Any]],
    repeats: int,
    tolerance: float | None = 1e-8,
    patience: float = 8,
) -> dict[str, float]:
    """Median seconds on fresh data each round. A runner drops out after `patience` seconds."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(repeats):
        data, answers = make(), []
        for name, run in runners.items():
            if sum(times[name]) < patience:
                start = time.perf_counter()
                answers.append(run(data))
                times[name].append(time.perf_counter() - start)
        if tolerance and answers and not np.allclose(answers, answers[0], rtol=tolerance, atol=0):
            raise AssertionError(f"The answers of {list(runners)} differ: {answers}")
    return {name: float(np.median(values)) for name, values in times.items()}


def peak_bytes(run: Callable[[], Any]) -> int:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run_alone(*arguments: str, limit: int | None = None) -> tuple[float, int, str]:
    """Seconds, peak bytes and output of a Python process, under a limit on its memory."""
    command = [sys.executable, "-c", _WATCHER, str(limit or -1), sys.executable, *arguments]
    *printed, seconds, peak = subprocess.check_output(command, text=True).splitlines()
    return float(seconds), int(peak) * 1024, "\n".join(printed)


def at_most(what: str, value: float, limit: float) -> Target:
    return what, f"{value:.2f}", f"at most {limit:g}", value <= limit


def at_least(what: str, value: float, limit: float) -> Target:
    return what, f"{value:.0f}", f"at least {limit:g}", value >= limit
