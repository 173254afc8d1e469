"""Draws of the top-k sums, for where their closed form is cautious and would lose their power.

That is so with heavy tails, for which the rows' signs are flipped, and with small counts.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otstats._distributions.pvalues import tie_floor
from otstats._distributions.stream import Stream
from otstats._inference.monte_carlo import default_resamples
from otstats._inference.t_tests import TTests
from otstats._models.term_fit import TermFit
from otstats._progress import progress
from otstats._samplers.sampler import Sampler
from otstats._samplers.sign_flips import SignFlips, fingerprints
from otstats._scores.moderated import Variances
from otstats._tuning import (
    FLIPPED_GROUPS,
    FLIPPED_KURTOSIS,
    FLIPPED_ROWS,
    KURTOSIS_OF_SKEW,
    MAX_WIDENING_SLOPE,
    STOP_HITS,
    UNBIASED_SHARE,
    UNWIDENED_GROUPS,
    WIDENING_PER_SKEW,
)
from otstats._types import Bools, Floats, Ints

_WORD = 32  # Draws come in blocks of so many.
_SCORES_AT_ONCE, _VALUES_A_ROUND = 2**17, 2**22


def have_heavy_tails(term: TermFit, variances: Variances) -> Bools:
    """Whether flips would help, and can be trusted."""
    sizes = term.moments.sizes
    enough = sizes.size >= FLIPPED_GROUPS and np.median(sizes) >= FLIPPED_ROWS
    beyond_skew = variances.kurtosis - KURTOSIS_OF_SKEW * variances.skewness**2
    return enough & (beyond_skew[..., 0] >= FLIPPED_KURTOSIS)


class DrawnSums:
    """Of scores that are simulated from the null model, for one response."""

    def __init__(
        self,
        sampler: Sampler,
        squares: Floats,
        draw: Callable[[Any, int], Iterator[NDArray]],
        seed: int,
    ) -> None:
        self.cost, self.squares, self._draw = sampler.cost, squares, draw
        self._batch, self._rng = sampler.batch_size, Stream(seed)

    def drawn(self, ks: Ints, responses: Ints, count: int) -> Floats:
        sizes = np.diff([*range(0, count, self._batch), count])
        pieces = (squares for size in sizes for squares in self._draw(self._rng, size))
        return np.concatenate([_top_sums(squares, ks) for squares in pieces])[None]


class FlippedSums:
    """Of the moderated t statistics. The flips keep the prior, and have no correction for skew."""

    def __init__(self, term: TermFit, variances: Variances, tests: TTests, seed: int) -> None:
        assert term.replicates is not None
        (codes, residuals), n = term.replicates, term.moments.sizes
        values = residuals / np.sqrt(term.moments.mse)[..., None]
        values = np.atleast_2d(values + (term.studentised_sums / n**0.5)[..., codes])
        once = np.ones(n.size, bool)
        if (same := tests.same_contrast) is not None:
            order = np.bincount(codes, fingerprints(values[0])).argsort()
            once = np.isin(np.arange(n.size), order[np.unique(same[order], return_index=True)[1]])
        self._flips = SignFlips(values / n[codes] ** 0.5, codes, once & (n >= FLIPPED_ROWS))
        self.cost, self._stream, self._side = self._flips.n_values, Stream(seed), tests.side
        # A flip keeps a group's sum of squares, so its variance follows from its sum.
        totals = variances.own * (n - 1) + term.studentised_sums**2 + variances.prior_squares
        parts = np.broadcast_arrays(totals, variances.prior_squares, variances.df, tests.df)
        self._parts = [
            np.take_along_axis(np.atleast_2d(part), self._flips.order, 1).T[..., None]
            for part in parts
        ]
        t = np.atleast_2d(np.maximum(tests.side * tests.t, 0) if tests.side else tests.t)
        squares = _squared_deviates(t * t / tests.df, tests.df)
        self.squares, self._fixed = squares[:, once], squares[:, once & (n < FLIPPED_ROWS)]
        slopes = WIDENING_PER_SKEW * np.abs(variances.skewness) / np.median(n) ** 0.5
        self._slopes = np.minimum(slopes, MAX_WIDENING_SLOPE).ravel() * (n.size > UNWIDENED_GROUPS)

    def drawn(self, ks: Ints, responses: Ints, count: int) -> Floats:
        """Shape (responses, draws, ks). All the responses get the same signs."""
        words, a = self._stream.words(count // _WORD, self.cost), self.squares.shape[1]
        parts = min(-(-responses.size * count * a // _SCORES_AT_ONCE), responses.size)
        sums = [_top_sums(self._squares(words, at), ks) for at in np.array_split(responses, parts)]
        # Flips keep no skew, which lengthens the far tail that thousands of groups reach.
        share = np.maximum(np.log(UNBIASED_SHARE * a / ks), 0)
        return np.concatenate(sums) * (1 + self._slopes[responses, None, None] * share)

    def _squares(self, words: NDArray, responses: Ints) -> Floats:
        sums = self._flips.sums(words, responses)
        totals, least, total_df, df = (part[:, responses] for part in self._parts)
        counted = self._side * sums > 0 if self._side else True
        sums *= sums
        within = totals - sums
        sums /= np.maximum(within, least, out=within)
        sums *= counted * (total_df / df)
        squares = _squared_deviates(sums, df).transpose(1, 2, 0)
        joined, flipped = np.empty((*squares.shape[:2], self.squares.shape[1])), squares.shape[2]
        joined[..., :flipped], joined[..., flipped:] = squares, self._fixed[responses, None]
        return joined


def count_hits(
    draws: FlippedSums | DrawnSums, ks: Ints, responses: Ints, n_resamples: int | None
) -> tuple[Floats, Floats]:
    """For each response and k, the draws that reach its sum, and the number that were counted.

    A count of open length ends just before a set hit (Besag and Clifford, 1991).
    """
    limit = n_resamples or default_resamples(draws.cost)
    enough, done = np.inf if n_resamples else STOP_HITS, 0
    needed = tie_floor(_top_sums(draws.squares[responses], ks))[:, None]
    hits, used = np.zeros((responses.size, ks.size)), np.full((responses.size, ks.size), limit)
    with progress(limit, "resampling") as report:
        while done < limit and (at := np.flatnonzero((hits < enough).any(axis=1))).size:
            count = min(max(done // 4, STOP_HITS - done, 1), _VALUES_A_ROUND // draws.cost + 1)
            drawn = draws.drawn(ks, responses[at], -(-min(count, limit - done) // _WORD) * _WORD)
            running = hits[at, None] + (drawn[:, : limit - done] >= needed[at]).cumsum(axis=1)
            ended = (hits[at] < enough) & (running[:, -1] >= enough)
            used[at] = np.where(ended, done + (running >= enough).argmax(axis=1), used[at])
            hits[at] = running[:, -1]
            report(done := done + running.shape[1])
    return np.minimum(hits, enough - 1), used


def _squared_deviates(ratios: Floats, df: Floats | float) -> Floats:
    """From t^2 / df, by Wallace's (1959) approximation, in the data and in the draws alike."""
    np.log1p(ratios, out=ratios)
    return np.multiply(ratios, df - 0.5, out=ratios)


def _top_sums(squares: Floats, ks: Ints) -> Floats:
    squares.partition(-ks[-1])
    return np.sort(squares[..., -ks[-1] :])[..., ::-1].cumsum(axis=-1)[..., ks - 1]
