"""Repeating a scenario with seeded data, and judging the rates that come out."""

import warnings
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

import otstats as ot
from otstats._types import Floats
from validation.report import standard_error, verdict
from validation.studies.cells import Plan

# A bound is missed when a rate is beyond it by this many standard errors.
MARGIN = 3
FULL_RUNS = 2000


def repeat(scenario: Callable[..., list[Any]], args: tuple[Any, ...], runs: int) -> Floats:
    rng = np.random.default_rng(zlib.crc32(repr((scenario.__name__, args)).encode()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ot.OTStatsWarning)
        return np.array([scenario(rng, *args) for _ in range(runs)], dtype=float)


def simulate(
    scenario: Callable[..., list[Any]], cells: list[Any], plan: Plan, times: int = 1
) -> list[Floats]:
    """For each cell, a row from each of `times` the plan's runs."""
    return plan.each(repeat, [(scenario, cell) for cell in cells], times * plan.runs)


def within(rate: float, runs: int, high: float) -> bool:
    return rate <= high + MARGIN * standard_error(high, runs)


def slack(limit: float, runs: int) -> float:
    """A full study is held to the limit itself, but a quick one has too few runs for that."""
    return 0.0 if runs >= FULL_RUNS else MARGIN * standard_error(limit, runs)


def shown(rate: float, runs: int) -> str:
    return f"{rate:.3f} ({standard_error(rate, runs):.3f})"


def rule(runs: int, bounds: str) -> str:
    return (
        f"Rates are over {runs:,} runs a row at a nominal 0.05, with standard errors in brackets. "
        f"A row passes if it is within {MARGIN} standard errors of {bounds}."
    )


def null_columns(rates: Floats, runs: int, high: float) -> dict[str, str]:
    passed = all(within(rates[i], runs, high) for i in (0, 2, 3))
    return {
        "rejects": shown(rates[0], runs),
        'used "exact"': f"{rates[1]:.2f}",
        "any p_fwer": f"{rates[2]:.3f}",
        "any p_fdr": f"{rates[3]:.3f}",
        "verdict": verdict(passed),
    }
