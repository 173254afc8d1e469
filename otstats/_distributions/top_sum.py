"""The exact distribution of the sum of the k largest of n chi-squares (1 or 2 degrees of freedom).

Given the k-th largest value q, the k - 1 above it are independent and truncated at q.
`ExcessSum` gives their distribution, and this module integrates it over the distribution of q.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from otstats._distributions.approximations import limit_moments
from otstats._distributions.excess import ExcessSum
from otstats._distributions.numerics import (
    PANEL_NODES,
    DeviateCurve,
    legendre_rule,
    log_beta_cdf,
    log_gamma_height,
    log_sum_exp,
    peak_range,
)
from otstats._types import Bools, Floats

# Past this the log tail is extended by its leading terms, as differences lose their digits.
_FAR = 1e12


@dataclass(frozen=True)
class TopSum:
    """The distribution of the top-k sum. `n` may be fractional, as ANOVA needs."""

    n: float
    k: int
    df: int = 1

    def log_tail(self, t: ArrayLike) -> Floats:
        """log P(T > t) for a vector t. Long vectors share one interpolant."""
        t = np.atleast_1d(np.asarray(t, dtype=float))
        result = np.zeros(t.shape)
        inside = np.minimum(t[t > 1e-100], _FAR)
        if inside.size > PANEL_NODES:
            log_t = np.log(inside)
            deviate = self.curve(log_t.min(), log_t.max())(log_t)
        else:
            deviate = self.deviate(inside) if inside.size else inside
        result[t > 1e-100] = special.log_ndtr(-deviate)
        far = t > _FAR
        power = self.k * self.df / 2 - 1
        result[far] += power * np.log(np.minimum(t[far], 1e308) / _FAR) - (t[far] - _FAR) / 2
        return result

    def curve(self, log_low: float, log_high: float) -> DeviateCurve:
        """The deviate as a function of log t."""
        return DeviateCurve(lambda log_t: self.deviate(np.exp(log_t)), log_low, log_high)

    def deviate(self, t: Floats) -> Floats:
        """The z with P(T > t) = P(N(0, 1) > z). The smaller tail is the one computed."""
        upper = t > self.centre
        log_tail = self._log_max_tail(t, upper) if self.k == 1 else self._integrate(t, upper)
        return np.where(upper, -1, 1) * _ndtri_exp(log_tail)

    @cached_property
    def centre(self) -> float:
        """A rough value of the mean, which tells the upper tail from the lower."""
        if self.df == 2:
            return 2 * self.k * (1 + np.log(self.n / self.k))
        return float(self.n * limit_moments(self.k / self.n)[0])

    def _log_max_tail(self, t: Floats, upper: Bools) -> Floats:
        log_above, log_below = self._log_parent_tails(np.sqrt(t / 2))
        return np.where(upper, log_beta_cdf(1, self.n, log_above), self.n * log_below)

    def _integrate(self, t: Floats, upper: Bools) -> Floats:
        excess_sum = ExcessSum(self.df, self.k - 1)
        top, side = np.sqrt(t / (2 * self.k))[:, None], upper[:, None]

        def excess(u: Floats) -> Floats:
            return np.maximum(2 * self.k * (top - u) * (top + u), 1e-200)

        def rough(u: Floats) -> Floats:
            return self._log_density(u) + excess_sum.rough_log_tail(u, excess(u), side)

        u, log_weight = self._rule(*peak_range(rough, np.zeros_like(top), top))
        inside = log_sum_exp(
            log_weight + self._log_density(u) + excess_sum.log_tail(u, excess(u), side)
        )
        # If the k-th largest value is above t / k, then so is T above t.
        beyond = log_beta_cdf(self.k, self.n - self.k + 1, self._log_parent_tails(top[:, 0])[0])
        return np.where(upper, np.logaddexp(inside, beyond), inside)

    def _rule(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        # Small k gives a steep left edge and a long right tail, and a small fractional
        # n - k a root at zero. Both need nodes crowded to the left.
        power, size = (3, 128) if self.k < 16 or self.n - self.k < 32 else (1, 48)
        nodes, log_weights = legendre_rule(size)
        log_slope = np.log(power * (high - low)) + (power - 1) * np.log(nodes)
        return low + (high - low) * nodes**power, log_weights + log_slope

    def _log_parent_tails(self, u: Floats) -> tuple[Floats, Floats]:
        """log P(Y > q) and log P(Y < q) at q = 2 u^2."""
        log_above = -(u**2) if self.df == 2 else np.log(special.erfcx(u)) - u**2
        below = -np.expm1(log_above) if self.df == 2 else special.erf(u)
        small = np.log1p(-np.exp(np.minimum(log_above, -0.5)))
        return log_above, np.where(log_above < -0.5, small, np.log(below))

    def _log_density(self, u: Floats) -> Floats:
        """Density of u at the k-th largest value, whose tail probability is beta."""
        log_above, log_below = self._log_parent_tails(u)
        middle = self.k / (self.n + 1)
        log_parent = (np.log(2 * u) if self.df == 2 else np.log(2 / np.sqrt(np.pi))) - u**2
        return (
            self._log_beta_height
            + (self.k - 1) * (log_above - np.log(middle))
            + (self.n - self.k) * (log_below - np.log1p(-middle))
            + log_parent
        )

    @cached_property
    def _log_beta_height(self) -> float:
        """The log beta density at its mean. betaln would lose eight digits at n = 1e7."""
        a, b, total = self.k, self.n - self.k + 1, self.n + 1
        heights = log_gamma_height(a) + log_gamma_height(b) - log_gamma_height(total)
        return heights + np.log(total / a * total / b)


def _ndtri_exp(log_p: Floats) -> Floats:
    """ndtri_exp, with a Newton step that restores full precision far in the tail."""
    z = special.ndtri_exp(log_p)
    mills = np.sqrt(np.pi / 2) * special.erfcx(-z / np.sqrt(2))
    return z + (log_p - special.log_ndtr(z)) * mills
