"""The paper's centring and scaling constants, and large-sample approximations as log p-values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from otstats._distributions.numerics import log_chi2_tail
from otstats._types import Distribution, Floats, Ints

_KEPT_MOMENTS = 511  # The largest k whose moments are kept.
# Past this on the Gumbel scale, the tail is exp(-x) or 1 to double precision.
_GUMBEL_RANGE = 40


class ChiSquare1:
    """The chi-square 1 distribution through the error function, far quicker than scipy.stats."""

    @staticmethod
    def sf(y: Floats) -> Floats:
        return special.erfc(np.sqrt(y / 2))

    @staticmethod
    def isf(p: Floats) -> Floats:
        return special.ndtri(p / 2) ** 2

    @staticmethod
    def pdf(y: Floats) -> Floats:
        return np.exp(-y / 2) / np.sqrt(2 * np.pi * y)


class PositivePartSquared:
    """The distribution of max(Z, 0)^2, whose tail is the one-sided p-value of a positive Z."""

    @staticmethod
    def sf(y: Floats) -> Floats:
        return np.where(y > 0, CHI2_1.sf(y) / 2, 1)

    @staticmethod
    def isf(p: Floats) -> Floats:
        return np.minimum(special.ndtri(p), 0) ** 2

    @staticmethod
    def pdf(y: Floats) -> Floats:
        with np.errstate(divide="ignore"):  # Half of the mass is at zero.
            return CHI2_1.pdf(y) / 2


CHI2_1, ONE_SIDED = ChiSquare1(), PositivePartSquared()


def top_k_moments(n: int, k: ArrayLike, null: Distribution = CHI2_1) -> tuple[Floats, Floats]:
    """n mu and n sigma^2 of Lemma 2.2 for each k, in O(max k) time.

    Counting ranks from the top, alpha at rank r is the running sum of H' up to
    min(r, k), over r. The ranks past k therefore add up to a trigamma difference.
    """
    k = np.asarray(k)
    rank = np.arange(1.0, k.max() + 1)
    tail = np.exp(special.digamma(rank) - special.digamma(n + 1.0))
    quantile = null.isf(tail)
    slope_sum = np.cumsum(tail / null.pdf(quantile))
    within = np.cumsum((slope_sum / rank) ** 2)[k - 1]
    beyond = slope_sum[k - 1] ** 2 * (special.zeta(2, k + 1.0) - special.zeta(2, n + 1.0))
    return np.cumsum(quantile)[k - 1], within + beyond


def limit_moments(r: ArrayLike) -> tuple[Floats, Floats]:
    """mu_r and sigma_r^2 of Lemma 4.7, for 0 < r <= 1."""
    r = np.asarray(r, dtype=float)
    q = CHI2_1.isf(r)
    s3, s5 = special.chdtrc(3, q), special.chdtrc(5, q)
    return s3, (3 * s5 - 2 * q * s3 + q**2 * r) - (s3 - q * r) ** 2


def anova_moments(
    n_groups: int, k: ArrayLike, df_resid: int, *, published: bool = False
) -> tuple[Floats, Floats]:
    """Mean and variance of the ANOVA statistic by Theorem 4.3.

    The paper's tables agree with the variance factor at r = 1 used for every k,
    which `published` selects. With unequal sizes df_resid / n_groups stands for n - 1.
    """
    mean, variance = top_k_moments(n_groups, k)
    mu, sigma2 = limit_moments(1.0 if published else np.asarray(k) / n_groups)
    return mean, variance * (1 + 2 * mu**2 / sigma2 * n_groups / df_resid)


@dataclass(frozen=True)
class AsymptoticDistribution:
    """The paper's limit for the top-k sum of n values, or with `df_resid`, for an ANOVA."""

    n: int
    df_resid: int | None = None
    null: Distribution = CHI2_1

    def zscore(self, statistic: Floats, k: Ints, *, published: bool = False) -> Floats:
        mean, variance = self._moments(k, published)
        return (statistic - mean) / np.sqrt(variance)

    def log_tail(self, statistic: Floats, k: Ints, approximation: str) -> Floats:
        tail = log_scaled_chi2_tail if approximation == "chi2" else log_normal_tail
        return tail(*self._moments(k, approximation == "published"), statistic)

    def _moments(self, k: Ints, published: bool) -> tuple[Floats, Floats]:
        if (most := int(k.max())) > _KEPT_MOMENTS or self.null not in (CHI2_1, ONE_SIDED):
            return self._computed_moments(k, published)
        means, variances = _moments_up_to(self, min(2 ** most.bit_length(), self.n), published)
        return means[k - 1], variances[k - 1]

    def _computed_moments(self, k: Ints, published: bool) -> tuple[Floats, Floats]:
        if self.df_resid is None:
            return top_k_moments(self.n, k, self.null)
        if self.null is CHI2_1:
            return anova_moments(self.n, k, self.df_resid, published=published)
        mean, variance = top_k_moments(self.n, k, self.null)
        return mean, variance + 2 * mean**2 / self.df_resid  # By the delta method.


@lru_cache(256)
def _moments_up_to(
    distribution: AsymptoticDistribution, most: int, published: bool
) -> tuple[Floats, Floats]:
    """Kept, since every round of draws, and every response of a design, asks for them again."""
    return distribution._computed_moments(np.arange(1, most + 1), published)


def log_normal_tail(mean: Floats | float, variance: Floats | float, statistic: Floats) -> Floats:
    return special.log_ndtr((mean - statistic) / np.sqrt(variance))


def log_scaled_chi2_tail(mean: Floats, variance: Floats, statistic: Floats) -> Floats:
    if (mean <= 0).any():
        raise ValueError('method="chi2" needs a null with a positive sum; use method="exact".')
    return log_chi2_tail(statistic * 2 * mean / variance, 2 * mean**2 / variance)


def log_gumbel_tail(scale: Callable[[Floats, int], Floats], n: int, statistic: Floats) -> Floats:
    """log(1 - exp(-exp(-x))), where `scale` takes a statistic of n values to x."""
    if n < 3:
        raise ValueError('The Gumbel limit needs at least three values; use method="exact".')
    x = scale(statistic, n)
    inside = np.clip(x, -_GUMBEL_RANGE, _GUMBEL_RANGE)
    return np.where(x > _GUMBEL_RANGE, -x, np.log(-np.expm1(-np.exp(-inside))))


def darling_erdos(maximum: Floats, n: int) -> Floats:
    """Put the maximum of a standardised process of n steps on the Gumbel scale.

    Higher criticism's scores in the logit of p, and the adaptive Neyman test's sums in log m, tend
    to an Ornstein-Uhlenbeck process of length L = log n, with correlation exp(-|u| / 2). That first
    passes a high x at the rate x phi(x) / 2, and this solves L x phi(x) / 2 = exp(-y) for y.
    """
    loglog = np.log(np.log(n))
    return np.sqrt(2 * loglog) * maximum - 2 * loglog - np.log(loglog / (4 * np.pi)) / 2


def berk_jones_gumbel(statistic: Floats, n: int) -> Floats:
    """As `darling_erdos`, for the Berk-Jones statistic, which is x^2 / 2 to first order."""
    loglog = np.log(np.log(n))
    return statistic - loglog - np.log(loglog / (4 * np.pi)) / 2


def hard_threshold_moments(n: int, delta: float) -> tuple[float, float]:
    """Fan's (1996) asymptotic mean and variance, with which the paper's tables agree."""
    c = np.sqrt(2 / np.pi) * n * np.exp(-delta / 2)
    return c * delta**0.5 * (1 + 1 / delta), c * delta**1.5 * (1 + 3 / delta)


def soft_threshold_moments(n: int, delta: float) -> tuple[float, float]:
    """Exact mean and variance of the sum of (|X| - sqrt(delta))_+^2."""
    cut = np.sqrt(delta)
    tail, density = special.ndtr(-cut), np.exp(-delta / 2) / np.sqrt(2 * np.pi)
    second = 2 * ((1 + delta) * tail - cut * density)
    fourth = 2 * ((delta**2 + 6 * delta + 3) * tail - cut * (delta + 5) * density)
    return n * second, n * (fourth - second**2)
