"""The permutation test of a one-way model (Pitman, 1938): the rows are exchangeable."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otstats._models.contrasts import GroupSums
from otstats._models.group_moments import GroupMoments
from otstats._samplers.sampler import Sampler, batch_size_for
from otstats._tuning import RESIDUAL_FLOOR
from otstats._types import Floats

# Rotation pays from this many rows, and leaves enough offsets on layers this wide.
_ROTATION_ROWS = 10_000
_ROTATION_WIDTH = 128
# By then the shuffle is a small part of the cost.
_DRAWS_PER_SHUFFLE = 32


class Permutation(Sampler):
    """Deals the responses out to the groups at random.

    Large designs take a shortcut. Layer j holds the j-th row of every group that has one.
    After one shuffle, several draws are made by rotating each wide layer by its own random
    offset, which needs only contiguous additions. Each draw is still a uniformly random
    permutation; draws from one shuffle are slightly dependent.
    """

    def __init__(self, y: Floats, moments: GroupMoments) -> None:
        sizes = moments.sizes
        # Sorting makes the draws independent of the order of the rows.
        pool = np.sort(y) / moments.scale
        pool -= pool[pool.size // 2]
        pool -= pool.mean()
        pool /= np.sqrt(moments.mse)
        self._pool, self._total = pool, float(np.einsum("i,i", pool, pool))
        self._df = moments.df_resid
        # The residual variance is found by subtraction, and so is noise below this.
        self.least_variance = RESIDUAL_FLOOR * self._total / self._df
        order = np.argsort(-sizes, kind="stable")
        self._sizes, self._inverse_roots = sizes[order], sizes[order] ** -0.5
        self._restore = None if (np.diff(order) == 1).all() else np.argsort(order)

        rotate = pool.size >= _ROTATION_ROWS and sizes.size >= _ROTATION_WIDTH
        depth = int(self._sizes[_ROTATION_WIDTH - 1]) if rotate else 0
        self._widths = np.searchsorted(-self._sizes, -np.arange(depth), side="left")
        leftover = (self._sizes[self._sizes > depth] - depth).astype(np.intp)
        self._leftover_starts = np.cumsum(leftover) - leftover

        self.scheme = "rotation" if rotate else "shuffle"
        self.cost, self.dependent_batches = pool.size, rotate
        self.batch_size = _DRAWS_PER_SHUFFLE if rotate else batch_size_for(self.cost)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        for sums in self._group_sums(rng, count):
            sums *= self._inverse_roots
            within = self._total - np.einsum("ij,ij->i", sums, sums)[:, None]
            variance = np.maximum(within / self._df, self.least_variance)
            sums = sums if self._restore is None else sums.take(self._restore, axis=1)
            yield GroupSums(sums, variance=variance, centred=True)

    def _group_sums(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        if not self._widths.size:
            yield self._shuffled_sums(self._pool, rng, count)
            return
        a, ends = self._sizes.size, np.cumsum(self._widths)
        *layers, leftover = np.split(rng.permutation(self._pool), ends)
        doubled = np.concatenate(
            [part for layer in layers for part in (layer, layer)] + [layers[0]]
        )
        windows = sliding_window_view(doubled, a)
        offsets = 2 * (ends - self._widths) + rng.integers(self._widths, size=(count, ends.size))
        step = batch_size_for(a)
        for first in range(0, count, step):
            starts = offsets[first : first + step].T
            sums = windows[starts[0]]
            for start, width in zip(starts[1:], self._widths[1:], strict=True):
                # A lone draw is read through a view, where indexing would copy it.
                sums[:, :width] += windows[start if step > 1 else start[0], :width]
            if leftover.size:
                extra = self._shuffled_sums(leftover, rng, len(sums))
                sums[:, : extra.shape[1]] += extra
            yield sums

    def _shuffled_sums(self, values: Floats, rng: np.random.Generator, count: int) -> Floats:
        step = batch_size_for(values.size)
        parts = []
        for first in range(0, count, step):
            rows = np.tile(values, (min(step, count - first), 1))
            rng.permuted(rows, axis=1, out=rows)
            parts.append(np.add.reduceat(rows, self._leftover_starts, axis=1))
        return np.concatenate(parts)
