"""The global test of the default: p-values along k, from the strongest group to F.

They are combined by Wilson's (2019) harmonic mean. This is our extension of the paper's test.
Arrays have a row for each response.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from otstats._data.options import Options
from otstats._distributions.anova_tail import OneWayDesign
from otstats._distributions.exact import AnovaDistribution, SequenceDistribution
from otstats._distributions.numerics import log_sum_exp
from otstats._distributions.pvalues import PValues
from otstats._distributions.top_k import top_k_sum
from otstats._inference.drawn_sums import DrawnSums, FlippedSums, count_hits
from otstats._inference.t_tests import TTests
from otstats._tuning import CLEAR_PVALUE, CLOSED_FORM_GROUPS, END_WEIGHT, STOP_HITS, TIE
from otstats._types import Bools, Floats, Ints


@dataclass(frozen=True)
class AlongK:
    """What the test found: its k, T and p-value, and the log p-value at each k that it tried."""

    k: Ints
    statistic: Floats
    p: PValues
    n_resamples: Ints
    log_p_by_k: Floats


@dataclass(frozen=True)
class RobustTest:
    z: Floats  # Each group's score, as it is reported, and added up to T.
    groups: TTests  # The smallest of their adjusted p-values is that at k = 1.
    # The tests whose scores are summed, if there are any that are near to independent.
    summed: TTests | None
    log_f: Floats | None  # At the last k. One side has Simes' test in its place.
    df_resid: int | None = None  # If the scores are from the mean, and share its error.
    draws: Callable[[int], FlippedSums | DrawnSums] | None = None  # They may sharpen the sums,
    draws_help: Bools | bool = True  # for these responses.
    simulated: bool = False  # Whether the draws are of the null model itself, and hold at any k.
    largest_k: float = np.inf  # For outliers, which have no test at the last k.

    def run(self, k: int | str, options: Options) -> AlongK:
        """The test at a given k, at the data-driven one, or if "adaptive", along them all."""
        ks = self.grid if k == "adaptive" else top_k_sum(self._squares.copy(), k)[1][:1]
        log_p, weights = self._closed_forms(ks, options.seed), self._weights(ks)
        if k != "adaptive" and self.groups.side and ks[0] == self._n > 1:
            log_p = self._of_sum(self._n, options.seed)[:, None]
        counted = self._can_be_counted(ks, k == "adaptive")
        unclear = self.draws_help & (_harmonic_mean(log_p, weights) > np.log(CLEAR_PVALUE))
        errors, used, stopped = np.zeros(log_p.shape), np.zeros(log_p.shape, int), False
        if self.draws and counted.any() and unclear.any():
            draws, at = self.draws(options.seed), np.ix_(unclear, counted)
            hits, used[at] = count_hits(
                draws, ks[counted], np.flatnonzero(unclear), options.n_resamples
            )
            drawn = (1 + hits) / (1 + used[at])
            # Where no draw reaches a sum, the smaller p-value stands.
            taken = (hits > 0) | (np.log(drawn) <= log_p[at])
            log_p[at] = np.where(taken, np.log(drawn), log_p[at])
            errors[at] = taken * np.sqrt((1 - drawn) / (drawn * used[at]))
            stopped = not options.n_resamples and bool((hits == STOP_HITS - 1).all())
        combined, used = _harmonic_mean(log_p, weights), used.max(axis=1)
        errors = (weights * np.exp(combined[:, None] - log_p) * errors).sum(axis=1)
        p = PValues(combined, errors, int(used.max()), stopped_early=stopped)
        best = ks[np.argmax(log_p <= log_p.min(axis=1, keepdims=True) + TIE, axis=1)]
        sums = np.cumsum(-np.sort(-self._squares, axis=1), axis=1)
        return AlongK(best, sums[np.arange(len(sums)), best - 1], p, used, log_p)

    def by_k(self, found: AlongK, seed: int) -> Floats:
        """The closed forms along the grid, and at its own k, what the test found."""
        return np.where(self.grid == found.k, found.p.log, self._closed_forms(self.grid, seed)[0])

    @cached_property
    def grid(self) -> Ints:
        """1, then 2, 4, ... while the sums are known well, and all the groups."""
        count = self.summed.count if self.summed else 0
        most = 2 * count**0.5 if count >= CLOSED_FORM_GROUPS else 1
        inner = 2 ** np.arange(int(np.log2(min(most, self.largest_k, max(self._n - 1, 1)))) + 1)
        has_last = self.groups.side or self.simulated or self.log_f is not None
        has_last = has_last and self.groups.count > 1 and self.largest_k >= self._n
        return np.append(inner, self._n) if has_last else inner

    @property
    def _n(self) -> int:
        return self.groups.t.shape[-1]

    @cached_property
    def _squares(self) -> Floats:
        z, side = np.atleast_2d(self.z), self.groups.side
        return (np.maximum(side * z, 0) if side else z) ** 2

    def _weights(self, ks: Ints) -> Floats:
        ends = (ks == 1) | (ks == self._n)
        weights = np.where(ends, END_WEIGHT, (1 - 2 * END_WEIGHT) / max((~ends).sum(), 1))
        return weights / weights.sum()

    def _can_be_counted(self, ks: Ints, adaptive: bool) -> Bools:
        if self.simulated:
            return (ks > 1) & ((ks < self._n) | (not (adaptive and self.groups.side)))
        # At a larger k, the bias that skew gives each flipped score would add up.
        return (ks > 1) & (ks < self._n) & (ks <= self._scores.shape[1] ** 0.5)

    def _closed_forms(self, ks: Ints, seed: int) -> Floats:
        def at(k: int) -> Floats:
            if k == 1:
                return self.groups.least_log_p
            if k == self._n and self.groups.side:
                return self.groups.simes_log_p
            return self.log_f if k == self._n and self.log_f is not None else self._of_sum(k, seed)

        return np.column_stack([at(k) for k in ks.tolist()])

    @cached_property
    def _scores(self) -> Floats:
        """The squared scores that are summed, in falling order."""
        tests = self.summed or self.groups
        return -np.sort(-(np.atleast_2d(tests.directed_z)[:, tests.distinct] ** 2), axis=1)

    def _of_sum(self, k: int, seed: int) -> Floats:
        n, side = self._scores.shape[1], self.groups.side
        top = self._scores[:, : (k := min(k, n))]
        if not k:
            return np.zeros(len(top))
        if self.summed is None:
            # Under any dependence: the mean of the normal squares beyond c is at most c + 2.
            beyond = np.sqrt(np.maximum(top.mean(axis=1) - 2, 0))
            return np.minimum(np.log(n / k * (1 if side else 2)) + special.log_ndtr(-beyond), 0)
        if 1 < n < CLOSED_FORM_GROUPS and self.df_resid and not side:
            # So few scores depend on each other, as the paper's do through the mean and the MSE.
            t = special.stdtrit(self.df_resid, special.ndtr(-np.sqrt(top)).clip(1e-300))
            few = AnovaDistribution(OneWayDesign(np.ones(n), self.df_resid), seed)
            return few.tail(k, (t**2).sum(axis=1) * (1 - 1 / n)).log
        # About half of the scores lie on one side.
        on_side = (n + 1) // 2 if side and k <= n // 4 else n
        return SequenceDistribution(on_side, 1, seed).tail(k, top.sum(axis=1)).log


def _harmonic_mean(log_p: Floats, weights: Floats) -> Floats:
    return np.minimum(-log_sum_exp(np.log(weights) - log_p), 0)
