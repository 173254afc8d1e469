"""P-values together with how well they are known, and counting them from draws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otstats._tuning import STOP_HITS, TIE
from otstats._types import Floats


@dataclass(frozen=True)
class PValues:
    """One p-value for each of m observed statistics; every array has shape (m,)."""

    log: Floats
    # Monte Carlo standard error over the p-value, or zero where there is none.
    relative_error: Floats | float = 0.0
    n_resamples: int = 0
    # True where no resample reached the observed value, so the p-value is an upper bound.
    at_floor: np.ndarray | bool = False
    stopped_early: bool = False
    # A counted p-value as it is: exp(log(0.05)) would not compare equal to 0.05.
    counted: Floats | None = None
    # "far group", "Chernoff" or "Anderson", if that test or bound gave it in place of the draws.
    source: str | None = None

    @property
    def value(self) -> Floats:
        return np.exp(self.log) if self.counted is None else self.counted

    @property
    def error(self) -> Floats:
        return self.value * self.relative_error


class StoppingRule(NamedTuple):
    """Besag and Clifford's (1991) rule: a run ends at this many hits, once it has `least` draws."""

    hits: int = STOP_HITS
    least: int = 0


def tie_floor(observed: Floats) -> Floats:
    """The smallest value that counts as reaching `observed`."""
    return observed - TIE * np.maximum(np.abs(observed), 1)


def count_reaching(observed: Floats, null: Floats) -> Floats:
    """For each observed value, how many null values reach it."""
    return null.size - np.searchsorted(np.sort(null), tie_floor(observed)).astype(float)


def count_by_column(observed: Floats, null: Floats) -> Floats:
    """`count_reaching` within each column, in the shape of `observed`."""
    pairs = zip(observed.T, null.T, strict=True)
    return np.column_stack([count_reaching(seen, drawn) for seen, drawn in pairs])


def pvalues_from_draws(
    observed: Floats, null: Floats, *, stop: StoppingRule | None = None, batch: int = 1
) -> PValues:
    """(1 + hits) / (1 + resamples), where larger statistics are more extreme.

    With a rule to `stop` by (one observed value), only the draws before it stopped count. Draws
    that come in dependent batches of length `batch` get a standard error that allows for it.
    """
    stopped = False
    if stop:
        positions = np.flatnonzero(null >= tie_floor(observed))
        stopped = positions.size >= stop.hits
        null = null[: max(positions[stop.hits - 1], stop.least)] if stopped else null
        hits = np.searchsorted(positions, [null.size]).astype(float)
    else:
        hits = count_reaching(observed, null)
    p = (1 + hits) / (1 + null.size)
    variance = p * (1 - p) / null.size
    batches = null.size // batch
    if batch > 1 and batches > 1:
        rates = (null[: batches * batch] >= tie_floor(observed)).reshape(batches, -1).mean(axis=1)
        variance = np.maximum(variance, rates.var(ddof=1) / batches)
    return PValues(np.log(p), np.sqrt(variance) / p, null.size, hits == 0, stopped, p)
