"""Group-wise p-values, adjusted for testing every group."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from otstats._nulls.base import Draws, GroupNull
from otstats._tails.anova_tail import Design
from otstats._tails.pvalues import count_by_column, count_reaching
from otstats._tuning import COSTLY_DRAW
from otstats._types import Floats, Ints

_ENVELOPE = (0.025, 0.5, 0.975)
# Enough ranks for a smooth envelope.
_ENVELOPE_RANKS = 200
# Beyond this many leaders, one more group hardly moves the maximum of the rest.
_STEPS = 32
# The draws' share of the level beside the tests of far groups. Under skew, the largest of
# a thousand small groups needs this margin.
_DRAWS_SHARE = 0.8
# Further draws, for the envelope and the false discovery rate; fewer where they are costly.
_MORE_DRAWS, _MORE_COSTLY_DRAWS = 128, 48


@dataclass(frozen=True)
class GroupPValues:
    """What the null law says about single groups."""

    p_fwer: Floats
    p_fdr: Floats
    # Pointwise lower, middle and upper |z| at `envelope_ranks`, shape (3, ranks).
    envelope: Floats


def envelope_ranks(n_groups: int) -> Ints:
    """Ranks from the top, spaced evenly on a log axis."""
    return np.unique(np.geomspace(1, n_groups, _ENVELOPE_RANKS).round().astype(np.intp))


def from_law(z: Floats, design: Design) -> GroupPValues:
    """Holm's and Benjamini and Hochberg's adjustments of each group's t test."""
    a, df = design.n_groups, design.df_resid
    p = 2 * special.stdtr(df, -np.abs(z) / np.sqrt(1 - design.shares))
    order = np.argsort(p)
    holm = np.empty(a)
    holm[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(a, 0, -1)), 1)
    ranks = envelope_ranks(a)
    tails = stats.beta.isf(np.array(_ENVELOPE)[:, None], ranks, a - ranks + 1)
    envelope = -special.stdtrit(df, tails / 2) * np.sqrt(1 - 1 / a)
    return GroupPValues(holm, _step_up(a * p, order), envelope)


def leaders(null: GroupNull) -> Ints:
    """The groups that are stepped down through, largest first, so that they mask no others."""
    count = min(_STEPS, null.groups.z.size - 1) if null.step_down else 0
    return null.groups.leading(count) if count else np.empty(0, dtype=np.intp)


def maxima_of(draws: Draws, leaders: Ints) -> Floats:
    """Each draw's largest square, without none of the leaders, the first, the first two..."""
    squares, top = draws.squares, draws.squares[:, leaders]
    squares[:, leaders] = 0
    backwards = np.column_stack([squares.max(axis=1), top[:, ::-1]])
    squares[:, leaders] = top
    return np.maximum.accumulate(backwards, axis=1)[:, ::-1] * np.reshape(draws.variance, (-1, 1))


def from_draws(null: GroupNull, leaders: Ints, maxima: Floats, seed: int) -> GroupPValues:
    """Adjust by the null maximum (family-wise) and the expected count of exceedances (FDR).

    Draws are compared on the response's own scale. Real effects then widen the null
    draws, which keeps the groups without an effect protected. `maxima` comes from the
    whole run; a few more draws are enough to count the exceedances after the first.
    """
    squares = null.observed()[0]
    order = np.argsort(-squares)
    ranked, ranks = squares[order], envelope_ranks(squares.size)
    further, profiles = np.zeros(squares.size), []
    for draws in _more_draws(null, seed):
        draws.squares.sort(axis=1)
        profiles.append(null.as_z(draws.squares[:, -ranks]))
        raw = draws.squares[:, :-1] * np.reshape(draws.variance, (-1, 1))
        further[order] += count_reaching(ranked, raw.ravel())
    profile = np.concatenate(profiles)
    hits = count_reaching(squares, maxima[:, -1])
    if leaders.size:
        steps = np.maximum.accumulate(count_by_column(squares[None, leaders], maxima[:, :-1])[0])
        hits = np.maximum(hits, steps[-1])
        hits[leaders] = steps
    p_fwer = (1 + hits) / (1 + len(maxima))
    p_fdr = _step_up(p_fwer + further / len(profile), order)
    if null.far_groups is not None:
        far = np.exp(null.far_groups) / (1 - _DRAWS_SHARE)
        p_fwer = np.minimum(p_fwer / _DRAWS_SHARE, far).clip(max=1)
        p_fdr = np.minimum(p_fdr / _DRAWS_SHARE, _step_up(far, np.argsort(far)))
    return GroupPValues(p_fwer, p_fdr, np.quantile(profile, _ENVELOPE, axis=0))


def _more_draws(null: GroupNull, seed: int) -> Iterator[Draws]:
    total = _MORE_DRAWS if null.cost <= COSTLY_DRAW else _MORE_COSTLY_DRAWS
    rng = np.random.default_rng([seed, 0, 1])
    for done in range(0, total, null.batch_size):
        yield from null.draw(rng, min(null.batch_size, total - done))


def _step_up(expected_false: Floats, order: Ints) -> Floats:
    rates = expected_false[order] / np.arange(1, order.size + 1)
    adjusted = np.empty(order.size)
    adjusted[order] = np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1)
    return adjusted
