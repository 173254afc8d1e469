"""Quadrature, interpolation and beta tails, all on the log scale."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy import special

from otstats._types import Bools, Floats, Ints

# An integrand this far below its peak, in logs, is dropped: exp(-27) is 2e-12.
DEPTH = 27.0
PANEL_NODES = 14
_BISECTIONS = 32
_ZERO = 1e-8  # Of a function that is on the scale of a z-score.
_ZOOM_GRID = (np.arange(24) + 0.5) / 24
_PANEL_GRID = chebyshev.chebpts1(PANEL_NODES)
_PANEL_FIT = np.linalg.inv(chebyshev.chebvander(_PANEL_GRID, PANEL_NODES - 1))


@cache
def legendre_rule(size: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and log weights on (0, 1)."""
    nodes, weights = special.roots_legendre(size)
    return (nodes + 1) / 2, np.log(weights / 2)


def log_sum_exp(values: Floats) -> Floats:
    """Log-sum-exp along the last axis, without the call overhead of scipy's."""
    peak = np.maximum(values.max(axis=-1), -np.finfo(float).max)
    with np.errstate(divide="ignore"):
        return peak + np.log(np.exp(values - peak[..., None]).sum(axis=-1))


def peak_range(
    log_integrand: Callable[[Floats], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Shrink each (low, high), shape (m, 1), to where a one-peaked integrand is not negligible."""
    size = _ZOOM_GRID.size
    for _ in range(16):
        values = log_integrand(low + (high - low) * _ZOOM_GRID)
        alive = values >= values.max(axis=1, keepdims=True) - DEPTH
        first = alive.argmax(axis=1, keepdims=True)
        last = size - 1 - alive[:, ::-1].argmax(axis=1, keepdims=True)
        step = (high - low) / size
        low, high = (
            low + step * np.maximum(first - 0.5, 0),
            low + step * np.minimum(last + 1.5, size),
        )
        if (last - first >= size // 2).all():
            break
    return low, high


class DeviateCurve:
    """Piecewise Chebyshev interpolant of a normal deviate, such as ndtri(cdf(x)).

    Panels are halved until the implied tail probability is good to about 1e-8
    relative, or, past 1e-300, until its logarithm is good to about 1e-9.
    """

    def __init__(self, deviate: Callable[[Floats], Floats], low: float, high: float) -> None:
        done: list[tuple[float, float, Floats]] = []
        starts, width = np.array([low]), max(high - low, 1e-6)
        while starts.size:
            nodes = starts[:, None] + width * (_PANEL_GRID + 1) / 2
            values = deviate(nodes.ravel()).reshape(nodes.shape)
            coefficients = values @ _PANEL_FIT.T
            size = np.maximum(values.max(axis=1), 1)
            error = np.abs(coefficients[:, -2:]).max(axis=1) * size
            # The cap on panels stops rounding noise from being chased for ever.
            good = (error < np.where(size < 40, 2e-8, 1e-9 * size**2)) | (starts.size > 64)
            done += [(s, width, c) for s, c in zip(starts[good], coefficients[good], strict=True)]
            width /= 2
            starts = np.concatenate([starts[~good], starts[~good] + width])
        done.sort(key=lambda panel: panel[0])
        self._starts, self._widths, self._coefficients = map(np.array, zip(*done, strict=True))

    def __call__(self, x: Floats) -> Floats:
        panel = np.maximum(np.searchsorted(self._starts, x, side="right") - 1, 0)
        position = np.clip(2 * (x - self._starts[panel]) / self._widths[panel] - 1, -1, 1)
        return chebyshev.chebval(position, self._coefficients.T[:, panel], tensor=False)


def log_beta_cdf(a: Any, b: Any, log_x: ArrayLike) -> Floats:
    """Log of the Beta(a, b) distribution function, finite where the value underflows."""
    log_x = np.atleast_1d(np.asarray(log_x, dtype=float))
    value = special.betainc(a, b, np.exp(log_x))
    result = np.log(np.maximum(value, 1e-300))
    tiny = value < 1e-250
    if tiny.any():
        x = np.exp(log_x[tiny])
        a, b = (np.broadcast_to(shape, tiny.shape)[tiny] for shape in (a, b))
        front = a * log_x[tiny] + b * np.log1p(-x) - np.log(a) - special.betaln(a, b)
        # DLMF 8.17.22, summed from the back; this deep in the tail it converges quickly.
        fraction = np.ones_like(x)
        for m in range(40, -1, -1):
            odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
            even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
            fraction = 1 + odd / (1 + even / fraction)
        result[tiny] = front - np.log(fraction)
    return result


def log_f_tail(f: ArrayLike, df_num: ArrayLike, df_den: ArrayLike) -> Floats:
    """Log upper tail of the F distribution."""
    f, df_num, df_den = np.broadcast_arrays(np.atleast_1d(np.asarray(f, float)), df_num, df_den)
    value = special.fdtrc(df_num, df_den, f)
    result = np.log(np.maximum(value, 1e-300))
    if (tiny := value < 1e-250).any():
        f, df_num, df_den = f[tiny], df_num[tiny], df_den[tiny]
        result[tiny] = log_beta_cdf(df_den / 2, df_num / 2, -np.log1p(f * (df_num / df_den)))
    return result


def log_t_tail(t: Floats, df: ArrayLike) -> Floats:
    """Log upper tail of Student's distribution, finite where the value underflows."""
    value = special.stdtr(df, -t)
    result = np.log(np.maximum(value, 1e-300))
    if (tiny := value < 1e-250).any():
        far_df = np.minimum(np.broadcast_to(df, t.shape)[tiny], 1e9)
        result[tiny] = log_f_tail(np.minimum(t[tiny], 1e150) ** 2, 1, far_df) - np.log(2)
    return result


def log_chi2_tail(x: ArrayLike, df: ArrayLike) -> Floats:
    """Log upper tail of chi-square, finite where the value underflows."""
    x, df = np.broadcast_arrays(np.atleast_1d(np.maximum(x, 0.0)), df)
    value = special.chdtrc(df, x)
    result = np.log(np.maximum(value, 1e-300))
    tiny = value < 1e-250
    if tiny.any():
        half, shape = x[tiny] / 2, df[tiny] / 2
        # Legendre's continued fraction, summed from the back.
        fraction = np.zeros_like(half)
        for m in range(40, 0, -1):
            fraction = m * (shape - m) / (half - shape + 2 * m + 1 + fraction)
        front = shape * np.log(half) - half - special.gammaln(shape)
        result[tiny] = front - np.log(half - shape + 1 + fraction)
    return result


def beta_quantile(a: ArrayLike, b: ArrayLike, tail: ArrayLike, *, upper: bool = False) -> Floats:
    """The value that a beta variable falls below, or with `upper` exceeds, with chance `tail`.

    scipy 1.17's inverse is wrong for some parameters, such as a = 1000 with a huge b. So each
    answer is checked against the distribution function, and found by bisection if it fails.
    """
    a, b, tail = np.broadcast_arrays(*(np.atleast_1d(v).astype(float) for v in (a, b, tail)))
    chance = special.betaincc if upper else special.betainc
    x = (special.betainccinv if upper else special.betaincinv)(a, b, tail)
    wrong = ~(np.abs(chance(a, b, x) / tail - 1) < 1e-9)
    if wrong.any():
        a, b, tail = a[wrong], b[wrong], tail[wrong]
        low, high = np.full(a.size, -700.0), np.zeros(a.size)
        for _ in range(64):
            middle = (low + high) / 2
            beyond = (chance(a, b, np.exp(middle)) > tail) != upper
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        x[wrong] = np.exp(high)
    return x


def log_gamma_height(shape: float) -> float:
    """log(shape^shape exp(-shape) / Gamma(shape)), by Stirling's series when large."""
    if shape < 1e3:
        return shape * np.log(shape) - shape - special.gammaln(shape)
    return np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)


def largest_where(holds: Callable[[Floats], Bools], most: Floats) -> Floats:
    """By bisection, the largest values from 0 to `most` up to which a condition holds."""
    low, high = np.zeros(most.shape), most
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = holds(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low


def zero_of(
    rising: Callable[[Floats, Ints], Floats], guess: Floats, most: Floats | float
) -> Floats:
    """Where each of many rising functions passes zero, from 0 to `most`; infinite if it does not.

    `rising` takes points, and which of the functions they are for. Each step is the secant's, or
    where that leaves the bracket or is slow, a bisection (Dekker, 1969).
    """
    at, low, high = np.arange(guess.size), 0 * guess, 0 * guess + most
    last, before, x = low, rising(low, at), np.minimum(guess, high / 2)
    found, going = np.where(before >= 0, 0, np.inf), (before < 0) & (rising(high, at) > 0)
    for step in range(4 * _BISECTIONS):
        at, low, high = at[going], low[going], high[going]
        last, before, x = last[going], before[going], x[going]
        if not at.size:
            break
        found[at], now = x, rising(x, at)
        low, high = np.where(now < 0, x, low), np.where(now < 0, high, x)
        going = (np.abs(now) > _ZERO) & (high - low > 1e-12 * high)
        with np.errstate(all="ignore"):
            secant = x - now * (x - last) / (now - before)
        usable = (low < secant) & (secant < high) & (step < 8 or step % 2 == 1)
        halved = np.minimum((low + high) / 2, 4 * x)
        last, before, x = x, now, np.where(usable, secant, halved)
    return found
