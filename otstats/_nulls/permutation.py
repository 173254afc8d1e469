"""The groups share one distribution, of any shape, so the responses are exchangeable."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otstats._maths.effect_errors import EffectErrors
from otstats._models.term_fit import OneWayTerm
from otstats._nulls.base import Draws, Wording, batch_size_for
from otstats._nulls.term_null import TermNull
from otstats._tuning import RESIDUAL_FLOOR
from otstats._types import Floats
from otstats._warnings import OTStatsWarning

# Rotation pays from this many rows, and leaves enough offsets on layers this wide.
_ROTATION_ROWS = 10_000
_ROTATION_WIDTH = 128
# By then the shuffle is a small part of the cost.
_DRAWS_PER_SHUFFLE = 32


class Exchangeable(TermNull):
    """What the permutation tests share."""

    method = "permutation"
    stops_early = True
    # A draw's residual sum of squares has a floor. The observed one gets it too, so they tie.
    _damping = 1.0

    def observed(self) -> Floats:
        return super().observed() * self._damping

    def standardised(self, sums: Floats) -> Floats:
        return sums / self._damping

    def warnings(self) -> list[OTStatsWarning]:
        return self._spread_warnings()

    def effect_errors(self) -> EffectErrors:
        return self.term.shared_shape_errors()


class Permutation(Exchangeable):
    """One-way effects with the responses dealt out to the groups at random.

    Large designs take a shortcut. Layer j holds the j-th row of every group that has one.
    After one shuffle, several draws are made by rotating each wide layer by its own random
    offset, which needs only contiguous additions. Each draw is still a uniformly random
    permutation; draws from one shuffle are slightly dependent.
    """

    def __init__(self, term: OneWayTerm) -> None:
        super().__init__(term)
        sizes = term.moments.sizes
        # Sorting makes the draws independent of the order of the rows.
        pool = np.sort(term.y) / term.moments.unit
        pool -= pool[pool.size // 2]
        pool -= pool.mean()
        pool /= np.sqrt(term.moments.mse)
        self._total, self._df = float(np.einsum("i,i", pool, pool)), pool.size - sizes.size
        self._pool = pool
        order = np.argsort(-sizes, kind="stable")
        self._sizes = sizes[order]
        self._restore = None if (np.diff(order) == 1).all() else np.argsort(order)

        rotate = pool.size >= _ROTATION_ROWS and sizes.size >= _ROTATION_WIDTH
        depth = int(self._sizes[_ROTATION_WIDTH - 1]) if rotate else 0
        self._widths = np.searchsorted(-self._sizes, -np.arange(depth), side="left")
        leftover = (self._sizes[self._sizes > depth] - depth).astype(np.intp)
        self._leftover_starts = np.cumsum(leftover) - leftover

        self.scheme = "rotation" if rotate else "shuffle"
        self.cost = pool.size
        self.cluster = _DRAWS_PER_SHUFFLE if rotate else 1
        self.wording = Wording(
            "permutations" + " (rotation shortcut)" * rotate,
            "permutation",
            "the groups of {term} share one distribution",
        )
        self._damping = min(1, self._df / (RESIDUAL_FLOOR * self._total))

    @property
    def batch_size(self) -> int:
        return _DRAWS_PER_SHUFFLE if self._widths.size else batch_size_for(self.cost)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        for sums in self._group_sums(rng, count):
            draws = self._standardise(sums)
            if self._restore is not None:
                draws = draws._replace(squares=draws.squares.take(self._restore, axis=1))
            yield draws

    def _standardise(self, sums: Floats) -> Draws:
        squares = np.square(sums, out=sums)
        squares /= self._sizes
        within = np.maximum(self._total - squares.sum(axis=1), RESIDUAL_FLOOR * self._total)
        squares *= (self._df / within)[:, None]
        return Draws(squares, within / self._df)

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
