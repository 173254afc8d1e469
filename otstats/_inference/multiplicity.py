"""Group-wise p-values, adjusted for testing every group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from otstats._distributions.drawn_squares import DrawnSquares, drawn_squares, largest_values
from otstats._distributions.numerics import beta_quantile
from otstats._distributions.pvalues import count_by_column, count_reaching
from otstats._inference.monte_carlo import mapper
from otstats._inference.null_model import NullModel
from otstats._inference.t_tests import TTests
from otstats._scores.score import DrawnScores, GroupScore
from otstats._tuning import (
    COSTLY_DRAW,
    DRAWS_PER_FURTHER_DRAW,
    DRAWS_SHARE,
    FURTHER_COSTLY_DRAWS,
    FURTHER_DRAWS,
    KEPT_SCORES,
    STEP_DOWN_GROUPS,
)
from otstats._types import Floats, Ints

_ENVELOPE = (0.025, 0.5, 0.975)
# Enough ranks for a smooth envelope, and enough levels to interpolate critical values between.
_ENVELOPE_RANKS, _LEVELS = 200, 100
# From this many groups, sorting the draws is worth handing to threads.
_THREADED_GROUPS = 2**15


@dataclass(frozen=True)
class GroupPValues:
    """Each group's adjusted p-values, which are NaN where its effect is not identified."""

    p_fwer: Floats
    p_fdr: Floats
    # The pointwise lower, middle and upper null |z| at `envelope_ranks`, shape (3, ranks).
    envelope: Floats
    # From draws: the critical per-group statistic at each of `levels`, at each step of the
    # step-down procedure. Shape (levels, steps).
    critical: Floats | None = None
    levels: Floats | None = None


def envelope_ranks(n_groups: int) -> Ints:
    """Ranks from the top, spaced evenly on a log axis."""
    return np.unique(np.geomspace(1, n_groups, _ENVELOPE_RANKS).round().astype(np.intp))


@dataclass(frozen=True)
class ByTTests:
    """The adjustment of t tests for `p_fwer`, and Benjamini and Hochberg's (1995) for `p_fdr`."""

    tests: TTests

    def keep(
        self, null: NullModel, largest_k: int, _: DrawnScores, squares: Floats
    ) -> tuple[Floats, DrawnSquares]:
        """Nothing is needed of a draw but its top-k sums."""
        return squares[:, :0], drawn_squares(squares, largest_k)

    def from_draws(self, null: NullModel, kept: Floats, seed: int) -> GroupPValues:
        """The adjusted p-values, with an envelope that is simulated."""
        return self.pvalues(_from_further_draws(null, null.multiplier, len(kept), seed)[0])

    def pvalues(self, envelope: Floats | None = None) -> GroupPValues:
        tests, a = self.tests, self.tests.t.size
        if envelope is None:
            ranks, levels = envelope_ranks(a), np.array(_ENVELOPE)[:, None]
            tails = beta_quantile(ranks, a - ranks + 1, levels, upper=True)
            envelope = -special.stdtrit(tests.df, tails / 2) * np.sqrt(1 - 1 / a)
        return GroupPValues(tests.p_fwer, benjamini_hochberg(tests.p), envelope)


@dataclass(frozen=True)
class MaxT:
    """Westfall and Young's (1993) maxT for `p_fwer`, and the plug-in estimate for `p_fdr`.

    That estimate is the mean number of drawn statistics that reach a group's, over the number of
    observed ones that do (Storey and Tibshirani, 2003).
    """

    score: GroupScore
    # Stepping down keeps the top groups from masking the others. It is valid where a group's
    # draws do not depend on the other groups' effects.
    step_down: bool = False
    far_groups: Floats | None = None  # The log p-values of t tests that share the level.

    def keep(
        self, null: NullModel, largest_k: int, scores: DrawnScores, squares: Floats
    ) -> tuple[Floats, DrawnSquares]:
        """Each draw's maxima and its largest per-group squares; and the squares to be summed."""
        top, count = self._top_groups, self._n_kept
        if scores.leading:
            per_group = null.to_input(scores.leading(squares, max(count, top.size + 1), top))
            top = np.arange(top.size)
        else:
            per_group = _per_group(null, scores, squares)
        maxima = _maxima(per_group, top)  # Before a sort takes the squares from their groups.
        drawn = drawn_squares(squares, largest_k)
        largest = drawn.largest(count) if per_group is squares else largest_values(per_group, count)
        return np.hstack([maxima, largest]) * scores.per_group_scale, drawn

    def from_draws(self, null: NullModel, kept: Floats, seed: int) -> GroupPValues:
        squares, top = self._squares, self._top_groups
        identified, order = ~np.isnan(self.score.groups.effects), np.argsort(-squares)
        order = order[identified[order]]
        envelope, counts = _from_further_draws(
            null, self.score.multiplier, len(kept), seed, squares[order], self._n_kept
        )
        maxima, largest = np.split(kept, [top.size + 1], axis=1)
        hits = count_reaching(squares, maxima[:, -1])
        if top.size:
            steps = count_by_column(squares[None, top], maxima[:, :-1])[0]
            hits = np.maximum(hits, steps.max())
            hits[top] = np.maximum.accumulate(steps)
        p_fwer = np.where(identified, (1 + hits) / (1 + len(maxima)), np.nan)
        # The family-wise p-value stands for each draw's first exceedance.
        expected, further = p_fwer.copy(), np.sort(largest, axis=1)[:, :-1].ravel()
        expected[order] += counts + count_reaching(squares[order], further) / len(largest)
        p_fdr, share = _step_up(expected, order), 1.0
        if self.far_groups is not None:
            share, far = DRAWS_SHARE, np.exp(self.far_groups) / (1 - DRAWS_SHARE)
            p_fwer = np.minimum(p_fwer / share, far).clip(max=1)
            p_fdr = np.minimum(p_fdr / share, _step_up(far, order[np.argsort(far[order])]))
        ranks = np.unique(np.geomspace(1, len(maxima), _LEVELS).round().astype(np.intp))
        critical = np.sqrt(np.sort(maxima, axis=0)[-ranks])
        return GroupPValues(p_fwer, p_fdr, envelope, critical, ranks / (1 + len(maxima)) / share)

    @cached_property
    def _squares(self) -> Floats:
        return self.score.groups.directed(self.score.per_group) ** 2

    @cached_property
    def _top_groups(self) -> Ints:
        count = min(STEP_DOWN_GROUPS, self._squares.size - 1) if self.step_down else 0
        return self.score.groups.leading(count, np.sqrt(self._squares) if count else None)

    @property
    def _n_kept(self) -> int:
        return min(KEPT_SCORES, self._squares.size)


def _maxima(squares: Floats, top_groups: Ints) -> Floats:
    """Each draw's largest square among all groups, all but the top one, and so on."""
    top = squares[:, top_groups]
    squares[:, top_groups] = 0
    backwards = np.column_stack([squares.max(axis=1), top[:, ::-1]])
    squares[:, top_groups] = top
    return np.maximum.accumulate(backwards, axis=1)[:, ::-1]


def _per_group(null: NullModel, scores: DrawnScores, squares: NDArray) -> NDArray:
    return null.to_input(scores.per_group()) if scores.per_group else squares


def _from_further_draws(
    null: NullModel,
    multiplier: float,
    run: int,
    seed: int,
    observed: Floats | None = None,
    n_kept: int = 0,
) -> tuple[Floats, Floats]:
    """The envelope, and how many of a draw's smaller squares reach each `observed` one on average.

    The smaller squares are all but the `n_kept` largest. They are passed often, so a few draws
    after a long `run` count them well.
    """
    sampler, ranks = null.sampler, envelope_ranks(null.asymptotic.n)
    fewest = FURTHER_DRAWS if sampler.cost <= COSTLY_DRAW else FURTHER_COSTLY_DRAWS
    total, rng = max(fewest, run // DRAWS_PER_FURTHER_DRAW), np.random.default_rng([seed, 0, 1])

    def summarise(scores: DrawnScores) -> tuple[Floats, Floats | float]:
        squares = null.to_input(scores)
        squares.sort(axis=1)
        profile = np.sqrt(squares[:, -ranks] / multiplier)
        if observed is None:
            return profile, 0.0
        per_group = _per_group(null, scores, squares)
        if per_group is not squares:
            per_group.partition(-n_kept, axis=1)
        smaller = per_group[:, :-n_kept] * scores.per_group_scale
        return profile, count_reaching(observed, smaller.ravel())

    sizes = (min(sampler.batch_size, total - done) for done in range(0, total, sampler.batch_size))
    pieces = (scores for size in sizes for scores in null.draw(rng, size))
    profiles, counts = [], np.zeros(0 if observed is None else observed.size)
    with mapper(threaded=null.asymptotic.n >= _THREADED_GROUPS) as apply:
        for profile, reaching in apply(summarise, pieces):
            profiles.append(profile)
            counts += reaching
    return np.quantile(np.concatenate(profiles), _ENVELOPE, axis=0), counts / total


def benjamini_hochberg(p: Floats) -> Floats:
    """Benjamini and Hochberg's (1995) adjusted p-values. A NaN is no test, and stays."""
    count = int(np.isfinite(p).sum())
    return _step_up(count * p, np.argsort(p)[:count])


def _step_up(expected_false: Floats, order: Ints) -> Floats:
    """False discovery rates, from the expected number of false discoveries at each group."""
    rates = expected_false[order] / np.arange(1, order.size + 1)
    adjusted = np.full(expected_false.size, np.nan)
    adjusted[order] = np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1)
    return adjusted
