"""The finite-sample distribution of the one-way statistic under normal errors.

The statistic is close in distribution to T B / W, all independent: T is the top-k sum of n
chi-squares, B a beta variable that takes n degrees of freedom down to a - 1, and W is
chi-square(df) / df. With n = a this is the exact distribution averaged over all directions that
the grand mean could remove. With n = a - 1 it is the exact distribution when one group holds
nearly every row. `effective_count` places a real design on that line.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from otstats._distributions.approximations import top_k_moments
from otstats._distributions.numerics import (
    DEPTH,
    PANEL_NODES,
    DeviateCurve,
    legendre_rule,
    log_f_tail,
    log_gamma_height,
    log_sum_exp,
    peak_range,
)
from otstats._distributions.top_sum import TopSum
from otstats._types import Floats

# Gauss-Laguerre nodes for B, whose integrand is smooth once tilted.
_BETA_NODES = 16
# Within this many standard deviations of its mean, the log of the statistic is read from a table.
_BULK = 3.25
_FEWEST_TABLE_DF, _LONGEST_TABLE, _KEPT_TABLES = 20, 2000, 512
_NUMBERS_AT_ONCE = 2**17


@dataclass(frozen=True)
class OneWayDesign:
    """What the null distribution needs to know: group sizes and residual degrees of freedom."""

    sizes: Floats
    df_resid: int

    @property
    def n_groups(self) -> int:
        return self.sizes.size

    @property
    def shares(self) -> Floats:
        return self.sizes / self.sizes.sum()


def effective_count(design: OneWayDesign, k: int) -> float:
    """The n of T B / W, found by matching a moment of the effects' variances 1 - n_i / N.

    A smaller k reads further into the tail, so it is matched on a higher power.
    """
    a = design.n_groups
    power = max(2, 8 // k)
    deficit = -np.expm1(power * np.log1p(-design.shares)).sum()
    average = -a * np.expm1(np.log1p(-1 / (a + 2 * np.arange(power))).sum())
    return a - min((average - deficit) / (average - 1), 1 - 1e-6)


def log_anova_tail(design: OneWayDesign, k: int, t: ArrayLike) -> Floats:
    """log P(statistic > t) for a vector t, with at least CLOSED_FORM_GROUPS groups or k = a."""
    t = np.atleast_1d(np.asarray(t, dtype=float))
    a = design.n_groups
    if k == a:
        return log_f_tail(t / (a - 1), a - 1, design.df_resid)
    log_t, result = np.log(np.maximum(t, 1e-12)), np.empty(t.shape)
    ratio = _Ratio(a, design.df_resid, effective_count(design, k), k)
    low, high = _bulk_range(ratio)
    if (bulk := (log_t > low) & (log_t < high)).any():
        result[bulk] = _tabulated(ratio).log_tail(log_t[bulk])
    if not bulk.all():
        result[~bulk] = _integrated(ratio, log_t[~bulk])
    return result


class _Ratio(NamedTuple):
    """All that the distribution of T B / W depends on."""

    a: int
    df: int
    n: float
    k: int


@lru_cache(_KEPT_TABLES)
def _bulk_range(ratio: _Ratio) -> tuple[float, float]:
    """The logs of t between which nearly all null statistics fall."""
    mean, variance = top_k_moments(ratio.a, ratio.k)
    spread = np.sqrt(variance / mean**2 + 2 / ratio.df)
    # A table would be long where W hardly varies, or has a long left tail.
    length = _BULK * spread * np.sqrt(8 * ratio.df)
    usable = ratio.df >= _FEWEST_TABLE_DF and length <= _LONGEST_TABLE
    centre, reach = float(np.log(mean)), float(_BULK * spread) if usable else 0.0
    return centre - reach, centre + reach


@lru_cache(_KEPT_TABLES)
def _tabulated(ratio: _Ratio) -> "_Table":
    """Kept, since a loop over responses asks for the same few again and again."""
    low, high = _bulk_range(ratio)
    return _RatioDistribution(ratio, low, high).table(low, high)


class _Table(NamedTuple):
    """P(T B > exp(x)) at evenly spaced x, times their step, for the trapezoid rule over log W."""

    x: Floats
    weighted_tails: Floats
    half_df: float

    def log_tail(self, log_t: Floats) -> Floats:
        step = _NUMBERS_AT_ONCE // self.x.size + 1
        parts = (log_t[first : first + step] for first in range(0, log_t.size, step))
        sums = np.concatenate(
            [self._density(self.x - part[:, None]) @ self.weighted_tails for part in parts]
        )
        return np.minimum(np.log(sums), 0)

    def _density(self, log_w: Floats) -> Floats:
        return np.exp(self.half_df * (log_w - np.expm1(log_w)) + log_gamma_height(self.half_df))


def _integrated(ratio: _Ratio, log_t: Floats) -> Floats:
    """The log tail at any t. Long vectors share one interpolant."""
    distribution = _RatioDistribution(ratio, log_t.min(), log_t.max())
    if log_t.size <= PANEL_NODES:
        return np.array([distribution.log_tail(x) for x in log_t])

    def deviate(nodes: Floats) -> Floats:
        return -special.ndtri_exp(np.minimum([distribution.log_tail(x) for x in nodes], -1e-12))

    # Near p = 1 the deviate is not resolved, so those values are computed one by one.
    resolved = log_t > np.log(distribution.resolved_from)
    result = np.empty(log_t.shape)
    result[~resolved] = [distribution.log_tail(x) for x in log_t[~resolved]]
    if resolved.any():
        curve = DeviateCurve(deviate, log_t[resolved].min(), log_t[resolved].max())
        result[resolved] = special.log_ndtr(-curve(log_t[resolved]))
    return result


class _RatioDistribution:
    """P(T B / W > t), for log t within a stated range."""

    def __init__(self, ratio: _Ratio, log_low: float, log_high: float) -> None:
        a, df, n, k = ratio
        top_sum = TopSum(n, k)
        self._half_df, self._beta_a, self._beta_b = df / 2, (a - 1) / 2, (top_sum.n - a + 1) / 2
        self._mean, variance = map(float, top_k_moments(a, k))
        self._shape = self._mean**2 / variance
        spread = np.sqrt(1 / self._shape + 2 / df + 2 / a**2)
        self.resolved_from = self._mean * np.exp(-2.5 * min(spread, 0.5))
        # Below `_floor` T is all but surely larger, and above the ceiling surely smaller.
        self._floor = np.log(self._mean) + _gamma_range(self._shape, DEPTH)[0]
        depth = DEPTH + self._rough_depth(np.exp(log_high))
        low = min(
            x + _gamma_range(df / 2, DEPTH + self._rough_depth(np.exp(x)))[0]
            for x in (log_low, log_high)
        )
        self._ceiling = min(
            log_high + _gamma_range(df / 2, DEPTH)[1] + DEPTH / self._beta_a,
            np.log(self._mean + np.sqrt(2 * variance * depth) + 2 * depth),
        )
        self._floor = max(self._floor, min(low, self._ceiling - 0.1))
        self._curve = top_sum.curve(self._floor, max(self._ceiling, self._floor + 0.1))

    def log_tail(self, log_t: float) -> float:
        """Average over y = -log B by Gauss-Laguerre, tilted by the tail's own slope."""
        step = 0.5 / self._beta_a
        near = self._log_tail_given_beta(log_t + np.array([0, step]))
        rate = self._beta_a + max(near[0] - near[1], 0) / step
        y, log_weights = self._beta_rule(rate)
        return min(float(log_sum_exp(log_weights + self._log_tail_given_beta(log_t + y))), 0.0)

    def table(self, log_low: float, log_high: float) -> _Table:
        """For the whole stated range, which must hold no far tail."""
        step = 0.5 / np.sqrt(self._half_df + self._shape)
        lowest, highest = _gamma_range(self._half_df, DEPTH + self._rough_depth(np.exp(log_high)))
        x = np.arange(log_low + lowest, log_high + highest, step)
        y, log_weights = self._beta_rule(self._beta_a)
        log_sums = x[:, None] + y
        tails = special.ndtr(-self._curve(np.clip(log_sums, self._floor, self._ceiling)))
        return _Table(
            x, step * (tails * (log_sums < self._ceiling)) @ np.exp(log_weights), self._half_df
        )

    def _beta_rule(self, rate: float) -> tuple[Floats, Floats]:
        """Nodes y and their log weights, for a function that makes the integrand fall at `rate`."""
        nodes, weights = special.roots_genlaguerre(_BETA_NODES, self._beta_b - 1)
        y = nodes / rate
        log_weights = np.log(weights) + (self._beta_b - 1) * np.log(-np.expm1(-y) / y)
        log_norm = (
            self._beta_b * np.log(rate)
            + special.gammaln(self._beta_b)
            - np.log(special.poch(self._beta_a, self._beta_b))
        )
        return y, log_weights + nodes - self._beta_a * y - log_norm

    def _rough_depth(self, t: float) -> float:
        """-log p if T were gamma, whose tail is lighter, so this overstates it."""
        if t <= self._mean:
            return 0.0
        ratio = t / self._mean
        w = (self._half_df + self._shape) / (self._half_df + self._shape * ratio)
        return -self._half_df * np.log(w) - self._shape * np.log(w * ratio)

    def _log_tail_given_beta(self, log_t: Floats) -> Floats:
        """log P(T > t W), integrated over log W on each side of the floor."""
        half, column = self._half_df, log_t[:, None]
        lowest = _gamma_range(half, DEPTH + self._rough_depth(np.exp(log_t.max())))[0]
        highest = _gamma_range(half, DEPTH)[1]
        start = np.clip(self._floor - column, lowest, highest)
        end = np.clip(self._ceiling - column, lowest, highest)

        def log_integrand(log_w: Floats) -> Floats:
            deviate = self._curve(np.maximum(column + log_w, self._floor))
            return half * (log_w - np.expm1(log_w)) + special.log_ndtr(-deviate)

        nodes, log_weights = legendre_rule(48)
        pieces = []
        for low, high in (
            (np.maximum(start - 2 * DEPTH / min(half, 2), lowest), start),
            (start, np.maximum(end, start)),
        ):
            if (high > low).any():
                low, high = peak_range(log_integrand, low, np.maximum(high, low + 1e-13))
                log_width = np.log(np.maximum(high - low, 1e-300))
                pieces.append(log_width + log_weights + log_integrand(low + (high - low) * nodes))
        if not pieces:
            return np.full(log_t.shape, -np.inf)
        return log_sum_exp(np.hstack(pieces)) + log_gamma_height(half)


def _gamma_range(shape: float, depth: float) -> tuple[float, float]:
    """Logs of the w on each side of 1 with shape * (w - 1 - log w) at least `depth`."""
    rate = depth / shape
    root = np.sqrt(2 * rate)
    return -(root + rate / 2 if rate < 3 else 1 + rate), np.log1p(root + rate)
