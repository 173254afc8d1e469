"""The distribution of top-k sums of correlated scores, by plain draws and by tilted ones."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from otstats._distributions.adaptive import calibrated, k_grid
from otstats._distributions.correlated_normals import CorrelatedNormals, as_chi_square
from otstats._distributions.exact import ExactDistribution
from otstats._distributions.pvalues import PValues, count_reaching, pvalues_from_draws
from otstats._distributions.tilted_tail import ISLANDS, TiltedTail
from otstats._distributions.top_k import storey_k
from otstats._progress import progress
from otstats._tuning import COUNTED_HITS, DRAWS_A_PARTICLE, MANY_SCORES
from otstats._types import Distribution, Floats, Ints

_NUMBERS_AT_ONCE = 2**21
_FEWEST_PARTICLES = 32 * ISLANDS


class CorrelatedDistribution(ExactDistribution):
    def __init__(
        self, normals: CorrelatedNormals, df: int, standard: Distribution, draws: int, seed: int
    ) -> None:
        """Each value follows `standard`, which is chi-square with `df` degrees of freedom."""
        self.n, self._normals, self._df, self._standard = normals.n, normals, df, standard
        self._draws, self._seed = draws, seed

    def tail(self, k: int, t: Floats) -> PValues:
        counted = pvalues_from_draws(t, self._plain[0][k - 1].astype(float))
        log_p, error = counted.log, np.array(counted.relative_error)
        far = counted.value * self._draws < min(COUNTED_HITS, self._draws / 10)
        if not far.any():
            return PValues(log_p, error, self._draws)
        particles = self._draws // DRAWS_A_PARTICLE // (2 if self.n > MANY_SCORES else 1)
        rng = np.random.default_rng([self._seed, k, 1])
        sampler = TiltedTail(self._normals, k, self._df, max(particles, _FEWEST_PARTICLES), rng)
        with progress(100, f"far tail at k = {k}") as report:
            tilted = sampler.tail(t[far], lambda share: report(int(100 * min(share, 1))))
        log_p[far], error[far] = tilted.log, tilted.relative_error
        return PValues(log_p, error, self._draws + tilted.n_resamples)

    def grid_draws(self) -> Floats:
        return self._plain[0][k_grid(self.n) - 1].T.astype(float)

    def with_chosen_k(self, p: PValues) -> PValues:
        """P-values that allow for the choice of k, which correlation ties to the sum."""
        sums, chosen = self._plain
        ranks = np.empty(self._draws)
        for k in np.unique(chosen):
            ranks[chosen == k] = count_reaching(sums[k - 1, chosen == k], sums[k - 1])
        found = calibrated(-p.log, self._draws / ranks)
        # The draws that both p-values count add no error of their own.
        error = found.relative_error * np.sqrt(-np.expm1(-np.abs(found.log - p.log)))
        return PValues(found.log, np.hypot(error, p.relative_error), p.n_resamples)

    @cached_property
    def _plain(self) -> tuple[NDArray, Ints]:
        """The one set of draws: their sums at every k, shape (n, draws), and the k of each."""
        sums, chosen = np.empty((self.n, self._draws), np.float32), np.empty(self._draws, np.intp)
        rng, step = np.random.default_rng([self._seed, 0]), _NUMBERS_AT_ONCE // self.n
        with progress(self._draws, "simulating") as report:
            for first in range(0, self._draws, step):
                part = slice(first, min(first + step, self._draws))
                squares = self._normals.draw(rng, part.stop - first) ** 2
                values = as_chi_square(np.sort(squares, axis=1), self._df).astype(float)
                sums[:, part] = np.cumsum(values[:, ::-1], axis=1).T
                chosen[part] = storey_k(values, self._standard)
                report(part.stop)
        return sums, chosen
