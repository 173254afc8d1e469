"""The far tail of a top-k sum of correlated scores, by sequential Monte Carlo.

The sampler is Del Moral, Doucet and Jasra's (2006). Let s be the root of the sum. Particles follow
the null distribution times exp(tilt * s) while the tilt rises in stages. That distribution is
nearly normal in every direction, so the particles mix well however small the p-value, and the
number of stages grows only as its normal deviate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from otstats._distributions.correlated_normals import (
    CorrelatedNormals,
    as_chi_square,
    half_slope,
    top_k,
)
from otstats._distributions.numerics import log_sum_exp
from otstats._distributions.pvalues import PValues
from otstats._types import Floats

# Populations that never mix. Their spread gives the Monte Carlo error.
ISLANDS = 16
_STAGE = 0.5  # How far a stage moves s, in its standard deviations.
# A trajectory is a quarter turn, or this many steps. Longer steps would be refused most where s
# is large, which would leave a few particles with all the weight.
_MOST_STEPS, _LONGEST = 6, 0.4
_REFUSED = 0.15  # The share of trajectories, to which the steps are tuned.
# A p-value underflows before this, and its log is then extended by the leading terms.
_DEEPEST = -750
_TINY = 1e-30


class _Particles(NamedTuple):
    """Each array has a row for each particle."""

    z: NDArray
    size: NDArray  # s, as a column.
    slope: NDArray  # The gradient of s.
    drift: NDArray  # That times the correlation matrix.


class TiltedTail:
    def __init__(
        self, normals: CorrelatedNormals, k: int, df: int, particles: int, rng: np.random.Generator
    ) -> None:
        self._normals, self._k, self._df, self._rng = normals, k, df, rng
        self._modes = normals.modes(k)
        self._now = self._measure(normals.draw(rng, particles // ISLANDS * ISLANDS))
        self._tilt, self._angle, self.n_draws = 0.0, _LONGEST, 0
        self._log_means = np.zeros(ISLANDS)  # Of exp(tilt * s) under the null distribution.

    def tail(self, t: Floats, report: Callable[[float], None]) -> PValues:
        """P(T > t), each from the first stage that reaches it. `report` takes the share done."""
        sizes, log_p, error = np.sqrt(t), np.full(t.size, np.nan), np.zeros(t.size)
        widest, start = float(self._modes.covariance[0, 0]), self._now.size.mean()
        while (left := np.isnan(log_p)).any():
            seen = self._next_stage()
            reached = left & (sizes <= seen.mean() + _STAGE / 2 * seen.std())
            log_p[reached], error[reached] = self._estimate(seen, sizes[reached])
            here = seen.mean(keepdims=True)[0]
            (depth,), (depth_error,) = self._estimate(seen, here)
            report(max((here.item() - start) / (sizes.max() - start), (depth / _DEEPEST) ** 0.5))
            if depth < _DEEPEST:
                left &= ~reached
                log_p[left], error[left] = (
                    depth + self._beyond(t[left], here.item(), widest),
                    depth_error,
                )
        # One direction alone gives this much, even if no particle found it.
        least = np.log(2) + special.log_ndtr(-sizes / np.sqrt(widest))
        return PValues(np.clip(log_p, least, 0), error, self.n_draws)

    def _beyond(self, t: Floats, size: float, widest: float) -> Floats:
        """The log of a gamma tail over its value at size^2, where it has the particles' slope."""
        power = max(size**2 / widest - self._tilt * size, -1) / 2
        return power * np.log(t / size**2) - (t - size**2) / (2 * widest)

    def _estimate(self, seen: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """The log tails and their relative errors, from each island's sorted sizes."""
        each = np.empty((sizes.size, ISLANDS))
        for i, own in enumerate(seen):
            tails = np.append(np.logaddexp.accumulate(-self._tilt * own[::-1])[::-1], -np.inf)
            each[:, i] = self._log_means[i] + tails[np.searchsorted(own, sizes)]
        log_mean = log_sum_exp(each) - np.log(ISLANDS)
        error = np.exp(each - log_mean[:, None]).std(axis=1, ddof=1) / np.sqrt(ISLANDS)
        return log_mean - np.log(seen.shape[1]), error

    def _next_stage(self) -> Floats:
        """Raise the tilt, and give the sizes seen there, sorted within each island."""
        sizes = self._now.size.reshape(ISLANDS, -1).astype(float)
        rise, count = _STAGE / sizes.std(), sizes.shape[1]
        log_sums = log_sum_exp(rise * sizes)
        self._tilt += float(rise)
        self._log_means += log_sums - np.log(count)
        # Systematic resampling.
        ends = np.cumsum(np.exp(rise * sizes - log_sums[:, None]), axis=1)
        ends = np.floor(count * ends / ends[:, -1:] + self._rng.random((ISLANDS, 1)))
        copies = np.diff(ends, axis=1, prepend=0).astype(np.intp).ravel()
        self._now = _Particles(*(np.repeat(part, copies, axis=0) for part in self._now))
        if len(self._modes.weights) > 1:
            self._jump()
        self._move()
        return np.sort(self._now.size.reshape(ISLANDS, -1).astype(float), axis=1)

    def _jump(self) -> None:
        """Move a particle's excess to another mode, which no small steps would reach.

        The proposal keeps a mixture of normals, one shifted each way along each mode.
        """
        old, modes, tilt = self._now, self._modes, self._tilt
        shifts = tilt * np.vstack([modes.products, -modes.products])
        log_shares = np.tile(tilt**2 / 2 * modes.covariance.diagonal(), 2)

        def mixture(z: NDArray) -> tuple[NDArray, NDArray]:
            along = tilt * (z @ modes.weights.T)
            return _running_sums(np.hstack([along, -along]))

        def pick(ends: NDArray) -> NDArray:
            return (ends < self._rng.random((len(old.z), 1)) * ends[:, -1:]).sum(axis=1)

        (ends, before), targets = mixture(old.z), _running_sums(log_shares[None])[0]
        new = self._measure(old.z - shifts[pick(ends)] + shifts[pick(targets)])
        self._accept(new, mixture(new.z)[1] - before)

    def _move(self) -> None:
        """One step of Hamiltonian Monte Carlo, in which the normal part is an exact rotation."""
        new = self._now
        steps = min(int(np.ceil(np.pi / 2 / self._angle)), _MOST_STEPS)
        angle = min(self._angle, np.pi / 2 / steps)
        cos, sin, kick = math.cos(angle), math.sin(angle), self._tilt * math.tan(angle / 2)
        speed, gain = self._normals.draw(self._rng, len(new.z)), np.zeros(len(new.z))
        for step in range(steps + 1):
            push = kick * (1 if step in (0, steps) else 2)
            # The change in kinetic energy, found so that it needs no inverse of the matrix.
            gain += push * (_dot(new.slope, speed) + push / 2 * _dot(new.slope, new.drift))
            if step < steps:
                speed += push * new.drift
                z, speed = cos * new.z + sin * speed, cos * speed - sin * new.z
                new = self._measure(z)
        refused = self._accept(new, gain)
        self._angle = min(self._angle * math.exp(_REFUSED - refused), _LONGEST)
        self.n_draws += gain.size

    def _accept(self, new: _Particles, log_cost: NDArray) -> float:
        """Metropolis's rule. Gives the share of the particles that stayed."""
        log_ratio = self._tilt * (new.size - self._now.size)[:, 0] - log_cost
        refused = log_ratio < -self._rng.standard_exponential(log_ratio.size)
        for own, before in zip(new, self._now, strict=True):
            own[refused] = before[refused]
        self._now = new
        return float(refused.mean())

    def _measure(self, z: NDArray) -> _Particles:
        top, chosen = top_k(z * z, self._k)
        size = np.sqrt(as_chi_square(top, self._df).sum(axis=1, keepdims=True) + _TINY)
        slope = half_slope(z, self._df) * chosen
        slope *= self._k / (size * chosen.sum(axis=1, keepdims=True, dtype=np.float32))
        return _Particles(z, size, slope, self._normals.times(slope, self._k))


def _dot(first: NDArray, second: NDArray) -> NDArray:
    return np.einsum("ij,ij->i", first, second)


def _running_sums(logs: NDArray) -> tuple[NDArray, NDArray]:
    """Each row's running sums of exp(logs), up to a factor, and the log of its whole sum."""
    peak = logs.max(axis=1, keepdims=True)
    # Numbers near underflow are slow.
    ends = np.cumsum(np.exp(np.maximum(logs - peak, -60)), axis=1)
    return ends, peak[:, 0] + np.log(ends[:, -1])
