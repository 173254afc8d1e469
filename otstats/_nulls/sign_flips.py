"""Equal means, whatever each group's spread and shape: the residuals get random signs."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from otstats._maths.flipped_sums import FlippedSums
from otstats._maths.robust_scores import far_group_log_pvalues
from otstats._models.factor_space import indicator, nests
from otstats._models.projection import Adjustment
from otstats._models.term_fit import AdjustedTerm, RowsTerm
from otstats._nulls.base import Draws, Wording, batch_size_for
from otstats._nulls.unequal_spread import UnequalSpread
from otstats._tuning import (
    EIGENVALUE_ERROR,
    LANCZOS_STEPS,
    MAX_ROUNDING_VARIANCE,
    PAIR_ALLOWANCE,
    ROUNDING_ALLOWANCE,
    SMALL_BLOCKS,
)
from otstats._types import Floats, Ints

# A sparse product costs much the same for fewer draws than this.
_MIN_BATCH = 32
_ROWS_AT_ONCE = 2048


class SignFlips(UnequalSpread):
    """Exact for symmetric errors but for the fitted mean, and right in four moments for any."""

    term: RowsTerm
    method = "sign-flip"
    scheme = "sign flips"
    wording = Wording("sign flips", "sign-flip", variances="unequal")

    def __init__(self, term: RowsTerm) -> None:
        super().__init__(term)
        self.cost, ranks = term.y.size, self._rank[term.codes]
        order = _by_rank_and_value(ranks, term.y)
        # Rounded values have more of their extremes on one side than signs can account for.
        rounding = ROUNDING_ALLOWANCE * _rounding_variance(ranks[order], term.y[order])
        matrices = self._sums_by_units(ranks, order)
        del ranks, order  # Memory peaks in what follows.
        if rounding:
            noise = sparse.diags_array(
                np.sqrt(rounding / self._sizes[np.argsort(self._rank)]),
                dtype=self._dtype,
                format="csc",
            )
            extra = [
                noise,
                *(sparse.csr_array((m.shape[0], self._rank.size)) for m in matrices[1:]),
            ]
            matrices = [sparse.hstack(pair) for pair in zip(matrices, extra, strict=True)]
        self._sums = FlippedSums([matrix.astype(self._dtype, copy=False) for matrix in matrices])

    @property
    def batch_size(self) -> int:
        return max(batch_size_for(self._sizes.size) // _MIN_BATCH, 1) * _MIN_BATCH

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        sums = _transposed(self._sums.draw(rng, count)[0], self._rank)
        step = batch_size_for(self._sizes.size)
        for first in range(0, count, step):
            yield self._draws(sums[first : first + step])

    def _sums_by_units(self, ranks: Ints, order: Ints) -> list[sparse.sparray]:
        """Matrices with a column for each sign. The first gives the groups' sums, by rank."""
        values = (self._flipped_values() * self.term.loadings).astype(self._dtype)[order]
        return [indicator(ranks[order], self._rank.size, values).T]

    def _flipped_values(self) -> Floats:
        term = self.term
        values = term.residuals / np.sqrt(term.moments.mse) + self._own[term.codes] * term.loadings
        values *= np.sqrt(1 + PAIR_ALLOWANCE / self._sizes**2)[term.codes]
        return values


class AdjustedSignFlips(SignFlips):
    """The wild bootstrap: the model without the term is fitted anew to the flipped values."""

    term: AdjustedTerm

    def __init__(self, term: AdjustedTerm) -> None:
        self._adjustment = Adjustment(term.hypothesis.reduced, term.levels)
        super().__init__(term)
        self.far_singles = far_group_log_pvalues(np.nan_to_num(term.t), self._within, self._sizes)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        sums, products = self._sums.draw(rng, count)
        sums = _transposed(sums, self._rank)
        scores = sums - self._adjustment.fitted(products).T
        weights = self._weights(sums) if self._weighted else 1.0
        squares = scores**2 * (weights * self._scale)
        yield Draws(squares, singles=lambda: self.term.t_of(scores) ** 2 * weights)

    def _sums_by_units(self, ranks: Ints, order: Ints) -> list[sparse.sparray]:
        self._units = self._rows_by_units(ranks)
        own = indicator(ranks, self._rank.size, self.term.loadings)
        return [columns.T @ self._units for columns in (own, self._adjustment.columns)]

    def _rows_by_units(self, ranks: Ints) -> sparse.csc_array:
        """The values that are flipped, as a matrix with a column for each sign."""
        term, space = self.term, self.term.hypothesis.reduced.sweep.space
        blocks = space.sizes.size
        if not space.sizes.mean() < SMALL_BLOCKS <= blocks or nests(term.codes, space.codes):
            order = _by_rank_and_value(ranks, term.residuals)
            return sparse.csc_array(
                (self._flipped_values()[order], order, np.arange(order.size + 1))
            )
        # A residual in a small block mixes its rows' variances, but the whole block is symmetric.
        kept = (term.design.df_resid + term.hypothesis.df) / (term.y.size - blocks)
        values = term.null_residuals / np.sqrt(kept)
        totals = np.bincount(term.codes, values**2).astype(float)
        self._score(totals - (term.levels.T @ values) ** 2, totals)
        return indicator(space.codes, blocks, values).tocsc()

    def _largest_variance(self, weights: Floats) -> float:
        term, units, roots = self.term, self._units, np.sqrt(weights)

        def covariance_times(x: Floats) -> Floats:
            rows = term.hypothesis.reduced.residuals((term.levels @ (roots * x))[None])[0]
            return roots * term.effects_of((units @ (units.T @ rows))[None])[0]

        # The start is as good as random, but no order of the rows and no language changes it.
        start = np.sin(1 + 1000 * np.arctan(term.groups.z))
        return _largest_eigenvalue(covariance_times, start) * (1 + EIGENVALUE_ERROR)


def _largest_eigenvalue(times: Callable[[Floats], Floats], start: Floats) -> float:
    """By a fixed number of Lanczos's steps, so that R can get the very same number."""
    basis, products = start[None] / np.linalg.norm(start), []
    for _ in range(LANCZOS_STEPS):
        products.append(new := times(basis[-1]))
        for _ in range(2):
            new = new - (basis @ new) @ basis
        if np.linalg.norm(new) <= 1e-6 * np.linalg.norm(products[-1]):
            break
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    return float(np.linalg.eigvalsh(basis[: len(products)] @ np.transpose(products))[-1])


def _transposed(sums: Floats, rows: Ints) -> Floats:
    """`sums[rows].T`, a piece at a time so that it stays in cache."""
    result, step = np.empty(sums.shape[::-1], sums.dtype), _ROWS_AT_ONCE
    for first in range(0, rows.size, step):
        result[:, first : first + step] = sums.take(rows[first : first + step], axis=0).T
    return result


def _by_rank_and_value(ranks: Ints, y: Floats) -> Ints:
    """An order of the rows that does not depend on the order they came in."""
    by_value = np.argsort(y)
    # Transposing is a counting sort, and so keeps the order of the values within a group.
    return by_value[indicator(ranks[by_value], ranks.max() + 1).tocsc().indices]


def _rounding_variance(groups: Ints, y: Floats) -> float:
    """What rounding adds to the variance, judged by the ties among sorted rows of a group.

    Normal values rounded to a step of d sds tie with probability d / (2 sqrt(pi)).
    """
    breaks = np.flatnonzero((np.diff(groups) != 0) | (np.diff(y) != 0))
    runs, sizes = np.diff(breaks, prepend=-1, append=y.size - 1), np.bincount(groups)
    tied = float(runs @ (runs - 1)) / float(sizes @ (sizes - 1))
    return min(np.pi / 3 * tied**2, MAX_ROUNDING_VARIANCE)
