"""The mean and the between-group sd, tau, of the groups' true means, robustly to outliers.

This is Huber's (1964) second proposal, applied to z = (x - centre) / sqrt(tau^2 + v). Arrays
have a group along their last axis, and each row is fitted on its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from otstats._tuning import (
    HUBER_CLIP,
    MAX_LOG_MULTIPLIER,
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
CONVERGED = 1e-12


class HuberFit(NamedTuple):
    """The estimates for each row of data, as arrays of shape (rows, 1)."""

    centre: NDArray
    tau2: NDArray
    # Where tau^2 is 0: by what share the scores' variance falls short of 1, as a negative number.
    excess: NDArray


class Weights(NamedTuple):
    """What a step of the fit needs at one tau^2."""

    tau2: NDArray
    inverse_sds: NDArray
    of_centre: NDArray
    of_tau: NDArray
    # How fast the scores, and their squares, change with the centre and with tau^2.
    centre_rate: NDArray
    tau_rate: NDArray
    target: NDArray | float  # The mean of the clipped squares, if the model holds.


class HuberModel:
    """Estimates with known sampling variances, of which `fitted` parameters set the centre."""

    def __init__(self, variances: NDArray, fitted: int = 1, squares: Floats | None = None) -> None:
        """`squares` are the means of the clipped squared scores, if those are not normal."""
        self._squares, self._kept = squares, 1 - fitted / variances.size
        self._typical = float(np.median(variances))
        # No group is known better than the centre that it is measured from.
        self.variances = np.maximum(variances, self._typical / variances.size)

    def fit(self, x: Floats, score_variances: Floats | None = None) -> HuberFit:
        """Fit one row. `score_variances` may vary with x; they scale the scores, not weights."""
        centre = float(np.median(x))
        tau2 = np.median((x - centre) ** 2 / special.chdtri(1, 0.5) - self.variances)
        start = self.at(np.full((1, 1), max(tau2, 0)))
        fit = self.refit(x[None] - centre, start, CONVERGED, score_variances)
        return fit._replace(centre=fit.centre + centre)

    def at(self, tau2: NDArray) -> Weights:
        """The weights at tau^2. They grow with precision, but are bounded by the typical one."""
        total = tau2 + self.variances
        weights, inverse_sds = 1 / (total + self._typical), 1 / np.sqrt(total)
        of_centre, of_tau = (w / w.sum(axis=1, keepdims=True) for w in (np.sqrt(weights), weights))
        rates = _dot(inverse_sds, of_centre), _dot(inverse_sds * inverse_sds, of_tau)
        target = _MEAN_SQUARE if self._squares is None else _dot(self._squares, of_tau)
        return Weights(tau2, inverse_sds, of_centre, of_tau, *rates, target * self._kept)

    def refit(
        self, x: NDArray, start: Weights, tolerance: float, score_variances: Floats | None = None
    ) -> HuberFit:
        """Fisher scoring from a centre of 0, until a step moves the scores under `tolerance`."""
        centre, now = np.zeros((1, 1), x.dtype), start
        damping, last = np.ones((1, 1), x.dtype), (centre, centre)
        for step in range(_MAX_STEPS):
            z = (x - centre) * (
                now.inverse_sds
                if score_variances is None
                else 1 / np.sqrt(now.tau2 + score_variances)
            )
            z.clip(-HUBER_CLIP, HUBER_CLIP, out=z)
            offset = _dot(z, now.of_centre) / _INSIDE
            excess = (_dot(np.square(z, out=z), now.of_tau) - now.target) / _SLOPE
            # A longer step down could overshoot.
            growth = np.maximum(np.maximum(excess, -0.5) / now.tau_rate, -now.tau2)
            moved = growth * now.tau_rate
            if step >= _UNDAMPED_STEPS:
                damping = np.where(offset * last[0] + moved * last[1] < 0, damping / 2, damping)
            last = offset, moved
            centre, tau2 = centre + damping * offset / now.centre_rate, now.tau2 + damping * growth
            if max(np.abs(moved).max(), np.abs(offset).max()) < tolerance:
                break
            now = self.at(tau2)
        return HuberFit(centre, tau2, np.minimum(excess - moved, 0))

    def multiplier(self, fit: HuberFit) -> NDArray:
        """The factor on the squared scores. It is above 1 where they vary less than chance."""
        return np.exp(np.minimum(-fit.excess, MAX_LOG_MULTIPLIER / self.variances.size**0.5))

    def upper_tau2(self, fit: HuberFit) -> float:
        """One standard error above the estimate that tau^2 would have if it could be negative."""
        now = self.at(fit.tau2)
        error = _SQUARE_SD / _SLOPE * np.linalg.norm(now.of_tau)
        return max((fit.tau2 + (fit.excess + error) / now.tau_rate).item(), 0)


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


def _dot(values: NDArray, weights: NDArray) -> NDArray:
    return np.einsum("...i,...i->...", values, weights)[..., None]
