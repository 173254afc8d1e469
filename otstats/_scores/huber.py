"""The mean and the between-group sd, tau, of the groups' true means, robustly to outliers.

This is Huber's (1964) second proposal, applied to z = (x - centre) / sqrt(tau^2 + v).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from otstats._tuning import (
    HUBER_CLIP,
    PLAIN_OCTILE_SKEW,
    PLAIN_SKEW,
    PLAIN_SKEW_EVIDENCE,
)
from otstats._types import Floats

# Of a standard normal: the chance of being inside the clip, and moments of the clipped square.
_INSIDE, _SLOPE, _FOURTH = (float(special.chdtr(df, HUBER_CLIP**2)) for df in (1, 3, 5))
_MEAN_SQUARE = _SLOPE + HUBER_CLIP**2 * (1 - _INSIDE)
_SQUARE_SD = (3 * _FOURTH + HUBER_CLIP**4 * (1 - _INSIDE) - _MEAN_SQUARE**2) ** 0.5
# A fit that has not converged after the first number of steps is going round in a cycle.
_UNDAMPED_STEPS, _MAX_STEPS = 100, 500
_CONVERGED = 1e-12


class HuberFit(NamedTuple):
    centre: float
    tau2: float


class HuberModel:
    """Estimates with known sampling variances, of which `fitted` parameters set the centre."""

    def __init__(self, variances: Floats, fitted: int, squares: Floats | None = None) -> None:
        """`squares` are the means of the clipped squared scores, if those are not normal."""
        self._squares = np.full(variances.size, _MEAN_SQUARE) if squares is None else squares
        self._kept, self._typical = 1 - fitted / variances.size, float(np.median(variances))
        # No group is known better than the centre that it is measured from.
        self.variances = np.maximum(variances, self._typical / variances.size)

    def fit(self, x: Floats, own: Floats | None = None, start: HuberFit | None = None) -> HuberFit:
        """By Fisher scoring. `own` variances may vary with x; they scale scores, not weights."""
        middle, own = float(np.median(x)), self.variances if own is None else own
        spread = np.median((x - middle) ** 2 / special.chdtri(1, 0.5) - self.variances)
        centre, tau2 = start or (middle, max(float(spread), 0))
        damping, last = 1.0, (0.0, 0.0)
        for step in range(_MAX_STEPS):
            of_centre, of_tau, total = self._weights(tau2)
            z = ((x - centre) / np.sqrt(tau2 + own)).clip(-HUBER_CLIP, HUBER_CLIP)
            rate = float(of_tau @ (1 / total))
            offset = float(z @ of_centre) / _INSIDE
            excess = (z * z - self._squares * self._kept) @ of_tau / _SLOPE
            moved = max(float(excess), -0.5, -tau2 * rate)  # A longer step down could overshoot.
            if step >= _UNDAMPED_STEPS and offset * last[0] + moved * last[1] < 0:
                damping /= 2
            centre += damping * offset / float(of_centre @ total**-0.5)
            tau2, last = max(tau2 + damping * moved / rate, 0), (offset, moved)
            if max(abs(moved), abs(offset)) < _CONVERGED:
                break
        return HuberFit(float(centre), float(tau2))

    def error_of_tau2(self, fit: HuberFit) -> float:
        """The standard error of tau^2."""
        _, weights, total = self._weights(fit.tau2)
        spread = _SQUARE_SD / _SLOPE * np.sqrt(weights @ weights / (self._kept + 1 / weights.size))
        return float(spread / (weights @ (1 / total)))

    def tau2_without(self, fit: HuberFit) -> Floats:
        """For each group, the estimate without it, if its score is clipped, by one Newton step."""
        _, weights, total = self._weights(fit.tau2)
        pull = (HUBER_CLIP**2 - self._squares) / _SLOPE * weights / (weights @ (1 / total))
        return np.maximum(fit.tau2 - pull / self._kept, 0)

    def _weights(self, tau2: float) -> tuple[Floats, Floats, Floats]:
        """For the centre and for tau, and the total variances. No group far outweighs most."""
        total = tau2 + self.variances
        weights = 1 / (total + self._typical)
        return weights**0.5 / (weights**0.5).sum(), weights / weights.sum(), total


def skewness_without_outliers(z: Floats) -> float:
    """The skewness of the scores that do not stand out, or 0 unless it is plain to see.

    A few outliers on one side skew the moments too, but hardly the octiles.
    """
    inliers = z[np.abs(z) < -special.ndtri(0.025 / max(z.size, 1))]
    if inliers.size < 2 or not np.ptp(inliers):
        return 0.0
    skewness = float(np.mean((inliers - inliers.mean()) ** 3) / inliers.std() ** 3)
    low, middle, high = np.quantile(z, [0.125, 0.5, 0.875])
    evident = abs(skewness) > max(PLAIN_SKEW, PLAIN_SKEW_EVIDENCE * np.sqrt(6 / z.size))
    in_the_body = np.sign(skewness) * (low + high - 2 * middle) > PLAIN_OCTILE_SKEW * (high - low)
    return skewness if evident and in_the_body else 0.0
