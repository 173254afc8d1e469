"""Freedman and Lane's (1983) permutation test of a term beside others."""

from collections.abc import Iterator

import numpy as np

from otstats._models.contrasts import Adjusted, GroupSums
from otstats._samplers.sampler import Sampler, batch_size_for_rows
from otstats._tuning import (
    FREEDMAN_LANE_PASSES,
    MAX_TAIL_EXPONENT,
    MIN_STRATUM,
    RESIDUAL_FLOOR,
    UNCHANGED_TAILS,
)
from otstats._types import Floats, Ints


class FreedmanLane(Sampler):
    """Permutes the residuals of the model without the term, and fits the full model anew.

    Two refinements keep the level with heavy tails. Where the largest factor adjusted for
    has large levels, rows move only within them, which is exact for that factor. And the
    kurtosis that fitting the remaining terms averaged away is put back.
    """

    scheme = "Freedman-Lane"

    def __init__(self, null_residuals: Floats, contrast: Adjusted, df_resid: int) -> None:
        pool, reduced = null_residuals, contrast.hypothesis.reduced
        self._sums_of, self._full, self._df = contrast.sums_of, contrast.hypothesis.full, df_resid
        self.cost, self.batch_size = (
            FREEDMAN_LANE_PASSES * pool.size,
            batch_size_for_rows(pool.size),
        )
        codes, sizes = reduced.sweep.space.codes, reduced.sweep.space.sizes
        if sizes.mean() < MIN_STRATUM:
            codes, sizes = np.zeros_like(codes), sizes.sum(keepdims=True)
        kept = (self._df + contrast.hypothesis.df) / (pool.size - sizes.size)
        self.least_variance = RESIDUAL_FLOOR * float(pool @ pool) / df_resid
        pool = _restore_tails(pool, kept) / np.sqrt(kept)
        tables = _rows_by_stratum(codes, sizes)
        self._values = [np.sort(pool[rows], axis=1) for rows in tables]
        self._restore = np.argsort(np.concatenate([rows.ravel() for rows in tables]))

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        dealt = [rng.permuted(np.tile(values, (count, 1)), axis=1) for values in self._values]
        errors = np.hstack([part.reshape(count, -1) for part in dealt]).take(self._restore, axis=1)
        residuals = self._full.residuals(errors)
        variance = np.einsum("ij,ij->i", residuals, residuals)[:, None] / self._df
        yield self._sums_of(errors, np.maximum(variance, self.least_variance))


def _rows_by_stratum(codes: Ints, sizes: Floats) -> list[Ints]:
    """Row numbers as one (strata, size) table for each distinct stratum size."""
    rows = np.lexsort((codes, sizes[codes]))
    distinct, counts = np.unique(sizes.astype(np.intp), return_counts=True)
    parts = np.split(rows, np.cumsum(distinct * counts)[:-1])
    return [part.reshape(-1, size) for part, size in zip(parts, distinct, strict=True)]


def _restore_tails(pool: Floats, kept: float) -> Floats:
    """Raise residuals to the power that gives them the errors' estimated kurtosis.

    A fit that leaves the share `kept` of the degrees of freedom multiplies excess
    kurtosis by about kept^2.
    """
    from scipy import optimize  # It is slow to import.

    size = np.abs(pool) / np.abs(pool).max()

    def kurtosis(power: float) -> float:
        squares = size ** (2 * power)
        return float(squares.size * (squares @ squares) / squares.sum() ** 2 - 3)

    if kept > UNCHANGED_TAILS or kurtosis(1) <= 0:
        return pool
    target = min(kurtosis(1) / kept**2, kurtosis(MAX_TAIL_EXPONENT))
    stretched = np.sign(pool) * size ** optimize.brentq(
        lambda p: kurtosis(p) - target, 1, MAX_TAIL_EXPONENT
    )
    return stretched * np.sqrt((pool @ pool) / (stretched @ stretched))
