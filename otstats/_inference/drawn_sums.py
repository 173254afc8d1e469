"""Draws of the top-k sums, for where their closed form is cautious and would lose their power.

That is so with heavy tails, for which the rows' signs are flipped, and with small counts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otstats._data.columns import label_order
from otstats._inference.t_tests import TTests
from otstats._models.term_fit import TermFit
from otstats._samplers.sampler import Sampler
from otstats._samplers.sign_flips import SignFlips
from otstats._scores.moderated import Variances
from otstats._tuning import (
    FLIPPED_GROUPS,
    FLIPPED_KURTOSIS,
    FLIPPED_ROWS,
    KURTOSIS_OF_SKEW,
    MAX_WIDENING_SLOPE,
    UNBIASED_SHARE,
    UNWIDENED_GROUPS,
    WIDENING_PER_SKEW,
)
from otstats._types import Bools, Floats, Ints


def have_heavy_tails(term: TermFit, variances: Variances) -> Bools:
    """Whether flips would help, and can be trusted."""
    sizes = term.moments.sizes
    enough = sizes.size >= FLIPPED_GROUPS and np.median(sizes) >= FLIPPED_ROWS
    beyond_skew = variances.kurtosis - KURTOSIS_OF_SKEW * variances.skewness**2
    return enough & (beyond_skew[..., 0] >= FLIPPED_KURTOSIS)


@dataclass(frozen=True)
class DrawnSums:
    """Of scores that are simulated from the null model."""

    sampler: Sampler
    squares: Floats
    draw: Callable[[np.random.Generator, int], Iterator[NDArray]]

    def observed(self, ks: Ints) -> Floats:
        return _top_sums(self.squares.copy(), ks)

    def drawn(self, ks: Ints, rng: np.random.Generator, count: int) -> Floats:
        return np.concatenate([_top_sums(squares, ks) for squares in self.draw(rng, count)])


class FlippedSums:
    """Of the moderated t statistics. The flips keep the prior, and have no correction for skew."""

    def __init__(self, term: TermFit, variances: Variances, tests: TTests) -> None:
        assert term.replicates is not None
        (codes, residuals), n = term.replicates, term.moments.sizes
        # In the order of the labels, so that the order of the rows changes no draw.
        order = label_order(term.groups.labels)
        same = np.arange(n.size) if tests.same_contrast is None else tests.same_contrast
        order = order[np.sort(np.unique(same[order], return_index=True)[1])]
        flipped, small = order[n[order] >= FLIPPED_ROWS], order[n[order] < FLIPPED_ROWS]
        ranks = np.full(n.size, -1)
        ranks[flipped] = np.arange(flipped.size)
        values = residuals / np.sqrt(term.moments.mse) + (term.studentised_sums / n**0.5)[codes]
        used = ranks[codes] >= 0
        self.sampler = SignFlips((values / n[codes] ** 0.5)[used], ranks[codes[used]])
        # A flip keeps a group's sum of squares, so its variance follows from its sum.
        totals = np.bincount(codes, values**2) + variances.prior_squares
        parts = totals, variances.prior_squares, variances.df, np.broadcast_to(tests.df, n.shape)
        self._totals, self._least, self._total_df, self._df = (
            part[flipped].astype(np.float32) for part in parts
        )
        self._side = tests.side
        self._observed = self._squared_deviates(tests.t, tests.df)[order]
        self._fixed = self._squared_deviates(tests.t, tests.df)[small].astype(np.float32)
        slope = WIDENING_PER_SKEW * abs(variances.skewness.item()) / float(np.median(n)) ** 0.5
        self._slope = min(slope, MAX_WIDENING_SLOPE) * (n.size > UNWIDENED_GROUPS)

    def observed(self, ks: Ints) -> Floats:
        return _top_sums(self._observed[None].copy(), ks)

    def drawn(self, ks: Ints, rng: np.random.Generator, count: int) -> Floats:
        (sums,) = self.sampler.draw(rng, count)
        variances = np.maximum(self._totals - sums * sums, self._least) / self._total_df
        squares = self._squared_deviates(sums / np.sqrt(variances), self._df)
        if self._fixed.size:
            squares = np.hstack([squares, np.tile(self._fixed, (count, 1))])
        # Flips keep no skew, which lengthens the far tail that thousands of groups reach.
        share = np.log(UNBIASED_SHARE * squares.shape[1] / ks)
        return _top_sums(squares, ks) * (1 + self._slope * np.maximum(share, 0))

    def _squared_deviates(self, t: NDArray, df: NDArray | float) -> NDArray:
        """By Wallace's (1959) approximation, in the data and in the draws alike."""
        t = np.maximum(self._side * t, 0) if self._side else t
        return np.log1p(t * t / df) * (df - 0.5)


def _top_sums(squares: NDArray, ks: Ints) -> Floats:
    squares.partition(-ks[-1], axis=1)
    top = np.sort(squares[:, -ks[-1] :], axis=1)[:, ::-1]
    return np.cumsum(top, axis=1, dtype=float)[:, ks - 1]
