"""Beside other terms, the errors share one distribution (Freedman and Lane, 1983)."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from otstats._models.term_fit import AdjustedTerm
from otstats._nulls.base import Draws, Wording, batch_size_for
from otstats._nulls.permutation import Exchangeable
from otstats._tuning import (
    FREEDMAN_LANE_PASSES,
    MAX_TAIL_POWER,
    MIN_STRATUM,
    RESIDUAL_FLOOR,
    UNCHANGED_TAILS,
)
from otstats._types import Floats, Ints


class FreedmanLane(Exchangeable):
    """Permutes what the other terms leave of the response, and fits the model anew.

    Two refinements keep the level with heavy tails. Where the largest factor adjusted for
    has large levels, rows move only within them, which is exact for that factor. And the
    kurtosis that fitting the remaining terms averaged away is put back.
    """

    term: AdjustedTerm
    scheme = "Freedman-Lane"
    wording = Wording(
        "Freedman-Lane permutations", "permutation", "the errors share one distribution"
    )

    def __init__(self, term: AdjustedTerm) -> None:
        super().__init__(term)
        pool, reduced = term.null_residuals, term.hypothesis.reduced
        self._df, self.cost = term.design.df_resid, FREEDMAN_LANE_PASSES * pool.size
        codes, sizes = reduced.sweep.space.codes, reduced.sweep.space.sizes
        if sizes.mean() < MIN_STRATUM:
            codes, sizes = np.zeros_like(codes), sizes.sum(keepdims=True)
        kept = (self._df + term.hypothesis.df) / (pool.size - sizes.size)
        self._floor = RESIDUAL_FLOOR * float(pool @ pool)
        self._damping = min(1, self._df / self._floor)
        pool = _restore_tails(pool, kept) / np.sqrt(kept)
        tables = _rows_by_stratum(codes, sizes)
        self._values = [np.sort(pool[rows], axis=1) for rows in tables]
        self._restore = np.argsort(np.concatenate([rows.ravel() for rows in tables]))

    @property
    def batch_size(self) -> int:
        return batch_size_for(self.term.batch_cost)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        dealt = [rng.permuted(np.tile(values, (count, 1)), axis=1) for values in self._values]
        errors = np.hstack([part.reshape(count, -1) for part in dealt]).take(self._restore, axis=1)
        left = self.term.full.residuals(errors)
        mse = np.maximum(np.einsum("ij,ij->i", left, left), self._floor) / self._df
        scores = self.term.effects_of(errors)
        squares = scores**2 * (self._scale / mse[:, None])
        yield Draws(squares, singles=lambda: self.term.t_of(scores) ** 2)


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
    size = np.abs(pool) / np.abs(pool).max()

    def kurtosis(power: float) -> float:
        squares = size ** (2 * power)
        return float(squares.size * (squares @ squares) / squares.sum() ** 2 - 3)

    if kept > UNCHANGED_TAILS or kurtosis(1) <= 0:
        return pool
    target = min(kurtosis(1) / kept**2, kurtosis(MAX_TAIL_POWER))
    stretched = np.sign(pool) * size ** optimize.brentq(
        lambda p: kurtosis(p) - target, 1, MAX_TAIL_POWER
    )
    return stretched * np.sqrt((pool @ pool) / (stretched @ stretched))
