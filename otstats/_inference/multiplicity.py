"""Group-wise p-values, adjusted for testing every group."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from otstats._distributions.drawn_squares import DrawnSquares, drawn_squares
from otstats._distributions.numerics import beta_quantile
from otstats._distributions.pvalues import count_reaching
from otstats._inference.monte_carlo import mapper
from otstats._inference.null_model import NullModel
from otstats._inference.t_tests import TTests, step_up
from otstats._scores.score import DrawnScores, GroupScore
from otstats._tuning import (
    COSTLY_DRAW,
    DRAWS_PER_FURTHER_DRAW,
    FURTHER_COSTLY_DRAWS,
    FURTHER_DRAWS,
    KEPT_SCORES,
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
    # From draws: the critical score at each of `levels`.
    critical: Floats | None = None
    levels: Floats | None = None
    pvalue: Floats | None = None  # Before any adjustment. Results stored before 0.4.0 have none.


def envelope_ranks(n_groups: int) -> Ints:
    """Ranks from the top, spaced evenly on a log axis."""
    return np.unique(np.geomspace(1, n_groups, _ENVELOPE_RANKS).round().astype(np.intp))


@dataclass(frozen=True)
class ByTTests:
    """The adjustment of t tests for `p_fwer`, and Benjamini and Hochberg's (1995) for `p_fdr`."""

    tests: TTests

    def keep(self, largest_k: int, squares: Floats) -> tuple[Floats, DrawnSquares]:
        """Nothing is needed of a draw but its top-k sums."""
        return squares[:, :0], drawn_squares(squares, largest_k)

    def from_draws(self, null: NullModel, kept: Floats, seed: int) -> GroupPValues:
        """The adjusted p-values, with an envelope that is simulated."""
        return self.pvalues(_from_further_draws(null, len(kept), seed)[0])

    def pvalues(self, envelope: Floats | None = None) -> GroupPValues:
        """Without an `envelope`, it is that of the t statistics if they share their df."""
        tests, a = self.tests, self.tests.t.size
        if envelope is None:
            ranks, levels = envelope_ranks(a), np.array(_ENVELOPE)[:, None]
            tails = beta_quantile(ranks, a - ranks + 1, levels, upper=True)
            envelope = np.maximum(-special.ndtri(tails if tests.side else tails / 2), 0)
            if not np.ndim(tests.df):
                envelope = -special.stdtrit(tests.df, tails / 2) * np.sqrt(1 - 1 / a)
        return GroupPValues(tests.p_fwer, tests.p_fdr, envelope, pvalue=np.exp(tests.log_p))


@dataclass(frozen=True)
class MaxT:
    """Westfall and Young's (1993) maxT for `p_fwer`, and the plug-in estimate for `p_fdr`.

    That estimate is the mean number of drawn statistics that reach a group's, over the number of
    observed ones that do (Storey and Tibshirani, 2003).
    """

    score: GroupScore

    def keep(self, largest_k: int, squares: Floats) -> tuple[Floats, DrawnSquares]:
        """Each draw's largest squares; and the squares to be summed."""
        drawn = drawn_squares(squares, largest_k)
        return drawn.largest(min(KEPT_SCORES, squares.shape[1])).copy(), drawn

    def from_draws(self, null: NullModel, kept: Floats, seed: int) -> GroupPValues:
        groups, kept = self.score.groups, np.sort(kept, axis=1)
        squares = groups.directed(groups.z) ** 2 * self.score.multiplier
        identified, order = ~np.isnan(groups.effects), np.argsort(-squares)
        order, maxima = order[identified[order]], np.sort(kept[:, -1])
        envelope, counts = _from_further_draws(null, len(kept), seed, squares[order], kept.shape[1])
        p_fwer = np.where(
            identified, (1 + count_reaching(squares, maxima)) / (1 + len(kept)), np.nan
        )
        # The family-wise p-value stands for each draw's first exceedance.
        expected = p_fwer.copy()
        expected[order] += counts + count_reaching(squares[order], kept[:, :-1].ravel()) / len(kept)
        ranks = np.unique(np.geomspace(1, len(kept), _LEVELS).round().astype(np.intp))
        normal = TTests(np.where(identified, groups.z, np.nan), np.inf, groups.side)
        return GroupPValues(
            p_fwer,
            step_up(expected, order),
            envelope,
            critical=np.sqrt(maxima[-ranks]),
            levels=ranks / (1 + len(kept)),
            pvalue=np.exp(normal.log_p),
        )


def _from_further_draws(
    null: NullModel, run: int, seed: int, observed: Floats | None = None, n_kept: int = 0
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
        profile = np.sqrt(squares[:, -ranks] / null.multiplier)
        if observed is None:
            return profile, 0.0
        return profile, count_reaching(observed, squares[:, :-n_kept].ravel())

    sizes = (min(sampler.batch_size, total - done) for done in range(0, total, sampler.batch_size))
    pieces = (scores for size in sizes for scores in null.draw(rng, size))
    profiles, counts = [], np.zeros(0 if observed is None else observed.size)
    with mapper(threaded=null.asymptotic.n >= _THREADED_GROUPS) as apply:
        for profile, reaching in apply(summarise, pieces):
            profiles.append(profile)
            counts += reaching
    return np.quantile(np.concatenate(profiles), _ENVELOPE, axis=0), counts / total
