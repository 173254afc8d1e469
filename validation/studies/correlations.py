"""Correlation matrices, and the top-k sums whose distribution is known under them."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, optimize, special, stats

import otstats as ot
from otstats._types import Floats
from validation.datasets import load


def autoregressive(n: int, rho: float) -> Floats:
    return linalg.toeplitz(rho ** np.arange(n))


def blocks(*parts: tuple[int, float]) -> Floats:
    """Independent blocks, each given by its size and its one correlation."""
    return linalg.block_diag(*(rho + (1 - rho) * np.eye(size) for size, rho in parts))


def genes(n: int) -> Floats:
    """Expression in the 64 cell lines of ISLR's NCI60, so that the matrix is singular."""
    return load("ISLR", "NCI60").filter(like="data").iloc[:, :n].corr().to_numpy()


def log_quadratic_tail(matrix: Floats, t: float) -> float:
    """Of the sum of all squares, by a contour through the saddle point. t is above the mean."""
    values = np.linalg.eigvalsh(matrix).clip(0)

    def exponent(s: complex) -> complex:
        return -np.log(1 - 2 * s * values + 0j).sum() / 2 - s * t - np.log(s + 0j)

    def slope(s: float) -> float:
        return (values / (1 - 2 * s * values)).sum() - t - 1 / s

    saddle = optimize.brentq(slope, 1e-9, (1 - 1e-12) / (2 * values[-1]))
    width = (2 * ((values / (1 - 2 * saddle * values)) ** 2).sum() + saddle**-2) ** -0.5
    ray, peak = width * np.exp(0.4j * np.pi), exponent(saddle).real
    area = integrate.quad(lambda u: (ray * np.exp(exponent(saddle + u * ray) - peak)).imag, 0, 400)
    return float(peak + np.log(area[0] / np.pi))


def log_block_maximum_tail(parts: list[tuple[int, float]], t: float) -> float:
    """Given its common factor, a block's scores are independent."""
    u, log_inside = np.linspace(-25, 25, 20_001), 0.0
    for size, rho in parts:
        each = sum(special.ndtr((s * rho**0.5 * u - t**0.5) / (1 - rho) ** 0.5) for s in (1, -1))
        some = -np.expm1(size * np.log1p(-np.minimum(each, 1 - 1e-16)))
        log_inside += np.log1p(-integrate.trapezoid(some * stats.norm.pdf(u), u))
    return float(np.log(-np.expm1(log_inside)))


def log_rival_blocks_tail(t: float) -> float:
    """For k = 10, with 10 copies of one score and 9 copies each of 20 others.

    The first leads less often but weighs more, so the tail changes its mode on the way out.
    """

    def log_all_below(y: float) -> float:
        return 20 * np.log1p(-stats.chi2.sf(y, 1)) if y > 1e-20 else -np.inf

    def density(y: float) -> float:
        second_reaches = -np.expm1(log_all_below(t - 9 * y) - log_all_below(y))
        own = np.exp(stats.chi2.logpdf(y, 1) + t / 20 + log_all_below(y))
        return own * (1 + 20 * second_reaches)

    edges = t / 10, t / 9, t / 9 + 80
    return float(
        np.log(sum(integrate.quad(density, *edges[i : i + 2])[0] for i in (0, 1))) - t / 20
    )


class KnownLaw(NamedTuple):
    matrix: Callable[[], Floats]
    k: int
    log_tail: Callable[[float], float]

    def scores_at(self, levels: list[float]) -> Floats:
        """For each level a row of z-scores that has it as its true p-value."""
        n = len(self.matrix())
        sums = [
            optimize.brentq(lambda t, p=p: self.log_tail(t) - np.log(p), *self._bracket(p))
            for p in levels
        ]
        return np.sqrt(np.divide(sums, self.k))[:, None] * (np.arange(n) < self.k)

    def _bracket(self, level: float) -> tuple[float, float]:
        high = 1.5 * self.k
        while self.log_tail(high) > np.log(level):
            high *= 1.5
        return high / 1.5, high


def _whole(matrix: Callable[[], Floats], n: int = 200) -> KnownLaw:
    return KnownLaw(matrix, n, lambda t: log_quadratic_tail(matrix(), t))


def _maximum(parts: list[tuple[int, float]]) -> KnownLaw:
    return KnownLaw(partial(blocks, *parts), 1, partial(log_block_maximum_tail, parts))


UNLIKE = [(10, 0.9), (20, 0.4), (40, 0.2), (10, 0.85), (120, 0.0)]
KNOWN = {
    "all but independent": KnownLaw(partial(blocks, (200, 1e-9)), 12, ot.order_law(200, 12).logsf),
    "equicorrelated (0.5), maximum": _maximum([(200, 0.5)]),
    "5 unlike blocks, maximum": _maximum(UNLIKE),
    "40 scores with 5 copies each": KnownLaw(
        partial(blocks, *[(5, 1.0)] * 40), 15, lambda t: ot.order_law(40, 3).logsf(t / 5)
    ),
    "21 blocks whose modes compete": KnownLaw(
        partial(blocks, (10, 1.0), *[(9, 1.0)] * 20), 10, log_rival_blocks_tail
    ),
    "5 unlike blocks": _whole(partial(blocks, *UNLIKE)),
    "AR(0.8)": _whole(partial(autoregressive, 200, 0.8)),
    "real genes": _whole(cache(partial(genes, 200))),
}
