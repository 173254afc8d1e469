"""The distribution of a sum of chi-square excesses over a threshold q, by contour integration.

Everything is written in u = sqrt(q / 2) and r = sqrt(1 - 2s), where s is the argument
of the moment generating function. On a vertical line in r the integrand is bounded by
a Gaussian of known width, so one short midpoint rule serves every case.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from otstats._types import Bools, Floats

# Step and nodes in units of 1 / sqrt(excess). Aliasing and truncation are near 1e-12.
_STEP = 0.55
_NODES = (np.arange(13) + 0.5) * _STEP
# The line keeps this far from the pole at r = 0, in the same units.
_CLEARANCE = 3.0
# From this many terms up, rounding in erfcx would be multiplied past 1e-10.
_MANY_TERMS = 50_000


@dataclass(frozen=True)
class ExcessSum:
    """Sum of `terms` independent values of Y - q given Y > q, with Y chi-square `df`."""

    df: int  # 1 or 2
    terms: int

    def rough_log_tail(self, u: Floats, excess: Floats, upper: Bools) -> Floats:
        """Saddle-point estimate of `log_tail`, good enough to locate an integrand."""
        r = self._saddle(u, excess)
        root = np.sqrt(np.maximum(-2 * self._exponent(u, excess, r), 0))
        return special.log_ndtr(np.where((r < 1) == upper, -root, root))

    def log_tail(self, u: Floats, excess: Floats, upper: Bools) -> Floats:
        """Log probability that the sum is above `excess`, or below it where not `upper`."""
        unit = 1 / np.sqrt(excess)
        line = np.maximum(self._saddle(u, excess), _CLEARANCE * unit)
        peak = self._exponent(u, excess, line)
        r = line[..., None] + 1j * unit[..., None] * _NODES
        height = np.exp(self._exponent(u[..., None], excess[..., None], r) - peak[..., None])
        total = (height * r / ((1 - r) * (1 + r))).real.sum(axis=-1) * (2 * _STEP / np.pi) * unit
        # The rule's error from the pole at r = 1 is known exactly; add it where it is near.
        gap = 2 * np.pi * np.abs(1 - line) / (_STEP * unit)
        pole = np.exp(np.where(-peak < gap / 2 + 1, -np.logaddexp(0, gap) - peak, -np.inf))
        scaled = np.where(line < 1, total, -total) + pole
        near = np.minimum(peak + np.log(np.maximum(scaled, 1e-300)), -1e-300)
        return np.where((line < 1) == upper, near, np.log(-np.expm1(near)))

    def _saddle(self, u: Floats, excess: Floats) -> Floats:
        ratio = self.terms / excess
        if self.df == 2:
            return np.sqrt(2 * ratio)
        r = np.sqrt(1.6 * ratio)
        # Each step gains about a digit, and the peak narrows as 1 / sqrt(terms).
        for _ in range(2 + int(np.log10(self.terms) / 2)):
            z = np.minimum(u * r, 1e3)
            r = np.sqrt(ratio * (1 + 2 * z * (1 / (np.sqrt(np.pi) * special.erfcx(z)) - z)))
        return r

    def _exponent(self, u: Floats, excess: Floats, r: NDArray) -> NDArray:
        """terms * log m(s) - s * excess."""
        if self.terms >= _MANY_TERMS:
            log_mgf = -self.df * np.log(r)
            if self.df == 1:
                log_mgf += _log_erfcx_ratio(u, r)
        elif self.df == 1:
            log_mgf = _log(special.erfcx(u * r) / (special.erfcx(u) * r))
        else:
            log_mgf = -2 * _log(r)
        return self.terms * log_mgf + (r - 1) * (r + 1) * (excess / 2)


def _log(z: NDArray) -> NDArray:
    # numpy's complex log takes a slow, extra-precise path near the unit circle.
    return np.log(np.abs(z)) + 1j * np.angle(z) if np.iscomplexobj(z) else np.log(z)


def _log_erfcx_ratio(u: Floats, r: NDArray) -> NDArray:
    """log(erfcx(u r) / erfcx(u)), by Taylor series near r = 1 to keep relative accuracy."""
    step = u * (r - 1)
    close = np.abs(step) < 0.1
    step = np.where(close, step, 0)
    previous = np.ones_like(step)
    term = (2 * u - 2 / (np.sqrt(np.pi) * special.erfcx(u))) * step
    total = term
    for order in range(2, 16):
        previous, term = term, 2 * step * (u * term + step * previous) / order
        total = total + term
    return np.where(close, special.log1p(total), np.log(special.erfcx(u * r) / special.erfcx(u)))
