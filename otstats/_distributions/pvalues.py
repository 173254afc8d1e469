"""P-values together with how well they are known, and counting them from draws."""

from dataclasses import dataclass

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
    # The test or the bound that gave it in place of the draws, if one did.
    source: str | None = None

    @property
    def value(self) -> Floats:
        return np.exp(self.log) if self.counted is None else self.counted

    @property
    def error(self) -> Floats:
        return self.value * self.relative_error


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
    observed: Floats, null: Floats, *, stop: bool = False, batch: int = 1
) -> PValues:
    """(1 + hits) / (1 + resamples), where larger statistics are more extreme.

    With `stop` (one observed value), the draws end at a set number of hits (Besag and Clifford,
    1991). Draws that come in dependent batches of length `batch` get an error to match.
    """
    stopped = False
    if stop:
        positions = np.flatnonzero(null >= tie_floor(observed))
        stopped = positions.size >= STOP_HITS
        null = null[: positions[STOP_HITS - 1]] if stopped else null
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
