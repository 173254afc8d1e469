"""Independent high-precision values of the exact distributions, by mpmath."""

from itertools import pairwise
from typing import Any

import mpmath as mp


def log_chi2_tail(t: float, df: float) -> float:
    """By quadrature, which unlike mpmath's series converges for millions of df."""
    with mp.workdps(30):
        shape, start = mp.mpf(df) / 2, mp.mpf(t) / 2

        def log_density(x: Any) -> Any:
            return (shape - 1) * mp.log(x) - x - mp.loggamma(shape)

        peak = log_density(max(start, shape))
        points = [
            start + step * mp.sqrt(shape + 1) for step in (0, 0.03, 0.1, 0.3, 1, 3, 6, 12, 24, 80)
        ]
        return float(peak + mp.log(mp.quad(lambda x: mp.exp(log_density(x) - peak), points)))


def log_maximum_tail(t: float, n: int) -> float:
    with mp.workdps(30):
        return float(mp.log(-mp.expm1(n * mp.log1p(-mp.erfc(mp.sqrt(mp.mpf(t) / 2))))))


def log_top_two_tail(t: float, n: int) -> float:
    """Integrates over the second largest |x|; the largest must then exceed what is left."""
    with mp.workdps(30):
        total, end = mp.mpf(t) / 2, mp.sqrt(mp.mpf(t) / 4)

        def integrand(u: Any) -> Any:
            above = mp.erfc(max(u, mp.sqrt(max(total - u * u, 0))))
            return mp.erf(u) ** (n - 2) * mp.exp(total - u * u) * above

        points = [*mp.linspace(0, end, 40), *(end + step for step in (0.02, 0.1, 0.5, 2, 8))]
        return float(mp.log(mp.quad(integrand, points) * n * (n - 1) * 2 / mp.sqrt(mp.pi)) - total)


def log_exponential_tail(t: float, n: int, k: int) -> float:
    """By Lemma 2.1, T is Gamma(k) plus k times the (k + 1)-th largest of n exponentials."""
    with mp.workdps(25):
        end, log_norm = mp.mpf(t) / k, mp.log(mp.beta(k + 1, n - k))

        def log_integrand(v: Any) -> Any:
            tail = mp.gammainc(k, max(t - k * v, 0), regularized=True)
            return (n - k - 1) * mp.log1p(-mp.exp(-v)) - (k + 1) * v - log_norm + mp.log(tail)

        points = [*mp.linspace(0, end, 60), *(end + step for step in (0.1, 1, 5, 30))]
        peak = max(log_integrand(v) for v in points[1:])
        live = [pair for pair in pairwise(points) if max(map(log_integrand, pair)) > peak - 50]
        parts = (mp.quad(lambda v: mp.exp(log_integrand(v) - peak), pair) for pair in live)
        return float(peak + mp.log(sum(parts)))


def log_top_sum_tail(t: float, n: int, k: int) -> float:
    """Any k, on Talbot's contour rather than ours. Slow, and for modest k only."""
    with mp.workdps(20 + int(t / 4)):
        total = mp.mpf(t)

        def integrand(u: Any) -> Any:
            def transform(s: Any) -> Any:
                root = mp.sqrt(1 + 2 * s)
                return (mp.erfc(u * root) * mp.exp(2 * s * u * u) / root) ** (k - 1) / s

            below = mp.invertlaplace(transform, total - 2 * k * u * u, method="talbot")
            return mp.erf(u) ** (n - k) * mp.exp(-u * u) * (mp.erfc(u) ** (k - 1) - below)

        end = mp.sqrt(total / (2 * k))
        rule = mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(5, 64)
        inside = sum(w * end / 2 * integrand(end * (x + 1) / 2) for x, w in rule)
        inside *= k * mp.binomial(n, k) * 2 / mp.sqrt(mp.pi)
        return float(mp.log(inside + mp.betainc(k, n - k + 1, 0, mp.erfc(end), regularized=True)))
