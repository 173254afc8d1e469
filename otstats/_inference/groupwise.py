"""Group-wise p-values, adjusted for testing every group."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from otstats._maths.top_k import grid_sums
from otstats._nulls.base import Draws, GroupNull
from otstats._tails.numerics import beta_quantile
from otstats._tails.pvalues import count_by_column, count_reaching
from otstats._tuning import (
    COSTLY_DRAW,
    DRAWS_SHARE,
    KEPT_SCORES,
    MORE_COSTLY_DRAWS,
    MORE_DRAWS,
    RUN_DRAWS_EACH,
    STEP_DOWN_GROUPS,
)
from otstats._types import Floats, Ints

_ENVELOPE = (0.025, 0.5, 0.975)
# Enough ranks for a smooth envelope.
_ENVELOPE_RANKS = 200
_LEVELS = 100


@dataclass(frozen=True)
class GroupPValues:
    """What the null law says about single groups. NaN where an effect is not identified."""

    p_fwer: Floats
    p_fdr: Floats
    # Pointwise lower, middle and upper |z| at `envelope_ranks`, shape (3, ranks).
    envelope: Floats
    # From draws: the score that is significant at each of `levels`, once none, one, two... of the
    # leaders have been set aside. Shape (levels, steps).
    critical: Floats | None = None
    levels: Floats | None = None


def envelope_ranks(n_groups: int) -> Ints:
    """Ranks from the top, spaced evenly on a log axis."""
    return np.unique(np.geomspace(1, n_groups, _ENVELOPE_RANKS).round().astype(np.intp))


def from_law(t: Floats, df: int, envelope: Floats | None = None) -> GroupPValues:
    """Holm's and Benjamini and Hochberg's adjustments of each group's t test."""
    p, a = 2 * special.stdtr(df, -np.abs(t)), int(np.isfinite(t).sum())
    order = np.argsort(p)[:a]
    holm = np.full(t.size, np.nan)
    holm[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(a, 0, -1)), 1)
    if envelope is None:
        ranks = envelope_ranks(t.size)
        tails = beta_quantile(ranks, t.size - ranks + 1, np.array(_ENVELOPE)[:, None], upper=True)
        envelope = -special.stdtrit(df, tails / 2) * np.sqrt(1 - 1 / t.size)
    return GroupPValues(holm, _step_up(a * p, order), envelope)


class GroupCounts:
    """Adjusts by the null maximum (family-wise) and the expected count of exceedances (FDR).

    Draws are compared on the response's own scale. Real effects then widen the null
    draws, which keeps the groups without an effect protected.
    """

    def __init__(self, null: GroupNull) -> None:
        self._null, a = null, null.groups.z.size
        # Stepping down through the leaders keeps them from masking the others.
        count = min(STEP_DOWN_GROUPS, a - 1) if null.step_down else 0
        self._leaders = null.groups.leading(count, np.sqrt(null.singles()) if count else None)
        self._kept = min(KEPT_SCORES, a)

    @property
    def width(self) -> int:
        return 0 if self._null.t_tests else self._leaders.size + 1 + self._kept

    def watch(self, draws: Draws) -> tuple[Floats, Floats]:
        """`width` numbers from each draw, and its sums along the grid of k."""
        if self._null.t_tests:
            return draws.squares[:, :0], grid_sums(draws.squares)
        squares = draws.singles() if draws.singles else draws.squares
        maxima = self._maxima(squares)
        sums = grid_sums(draws.squares, self._null.largest_k)  # This leaves the largest at the end.
        if draws.singles or self._null.largest_k < self._kept:
            squares.partition(squares.shape[1] - self._kept, axis=1)
        kept = np.hstack([maxima, squares[:, -self._kept :]])
        return kept * np.reshape(draws.variance, (-1, 1)), sums

    def _maxima(self, squares: Floats) -> Floats:
        """Each draw's largest square, without none of the leaders, the first, the first two..."""
        top = squares[:, self._leaders]
        squares[:, self._leaders] = 0
        backwards = np.column_stack([squares.max(axis=1), top[:, ::-1]])
        squares[:, self._leaders] = top
        return np.maximum.accumulate(backwards, axis=1)[:, ::-1]

    def pvalues(self, watched: Floats, seed: int) -> GroupPValues:
        null, leaders = self._null, self._leaders
        squares, identified = null.singles(), ~np.isnan(null.groups.effects)
        order = np.argsort(-squares)
        order = order[identified[order]]
        envelope, counts = self._from_more_draws(squares[order], len(watched), seed)
        if null.t_tests:
            return from_law(*null.t_tests, envelope)
        maxima, largest = np.split(watched, [leaders.size + 1], axis=1)
        hits = count_reaching(squares, maxima[:, -1])
        if leaders.size:
            steps = count_by_column(squares[None, leaders], maxima[:, :-1])[0]
            hits = np.maximum(hits, steps.max())
            hits[leaders] = np.maximum.accumulate(steps)
        p_fwer = np.where(identified, (1 + hits) / (1 + len(maxima)), np.nan)
        # The family-wise p-value stands for each draw's first exceedance.
        expected, further = p_fwer.copy(), np.sort(largest, axis=1)[:, :-1].ravel()
        expected[order] += counts + count_reaching(squares[order], further) / len(largest)
        p_fdr, share = _step_up(expected, order), 1.0
        if null.far_singles is not None:
            share, far = DRAWS_SHARE, np.exp(null.far_singles) / (1 - DRAWS_SHARE)
            p_fwer = np.minimum(p_fwer / share, far).clip(max=1)
            p_fdr = np.minimum(p_fdr / share, _step_up(far, order[np.argsort(far[order])]))
        ranks = np.unique(np.geomspace(1, len(maxima), _LEVELS).round().astype(np.intp))
        critical = np.sqrt(np.sort(maxima, axis=0)[-ranks])
        return GroupPValues(p_fwer, p_fdr, envelope, critical, ranks / (1 + len(maxima)) / share)

    def _from_more_draws(self, ranked: Floats, run: int, seed: int) -> tuple[Floats, Floats]:
        """The envelope, and how many of a draw's smaller squares reach each observed one."""
        ranks, counts, profiles = envelope_ranks(self._null.groups.z.size), 0 * ranked, []
        for draws in _more_draws(self._null, run, seed):
            draws.squares.sort(axis=1)
            profiles.append(self._null.as_z(draws.squares[:, -ranks]))
            singles = np.sort(draws.singles(), axis=1) if draws.singles else draws.squares
            smaller = singles[:, : -self._kept] * np.reshape(draws.variance, (-1, 1))
            counts += count_reaching(ranked, smaller.ravel())
        profile = np.concatenate(profiles)
        return np.quantile(profile, _ENVELOPE, axis=0), counts / len(profile)


def _more_draws(null: GroupNull, run: int, seed: int) -> Iterator[Draws]:
    fewest = MORE_DRAWS if null.cost <= COSTLY_DRAW else MORE_COSTLY_DRAWS
    total, rng = max(fewest, run // RUN_DRAWS_EACH), np.random.default_rng([seed, 0, 1])
    for done in range(0, total, null.batch_size):
        yield from null.draw(rng, min(null.batch_size, total - done))


def _step_up(expected_false: Floats, order: Ints) -> Floats:
    rates = expected_false[order] / np.arange(1, order.size + 1)
    adjusted = np.full(expected_false.size, np.nan)
    adjusted[order] = np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1)
    return adjusted
