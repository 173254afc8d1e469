"""The units that get one sign each, which are rows or small blocks, and their contributions."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otstats._models.contrasts import Adjusted
from otstats._models.factor_space import indicator, nests
from otstats._models.term_fit import GroupSquares, Rows, TermFit
from otstats._tuning import MAX_ROUNDING_VARIANCE, PAIR_ALLOWANCE, ROUNDING_ALLOWANCE, SMALL_BLOCKS
from otstats._types import Floats, Ints


class Units(NamedTuple):
    values: sparse.csc_array  # Shape (rows, units), in residual standard deviations.
    squares: GroupSquares  # Of those values.


def one_way_contributions(
    term: TermFit, rows: Rows, ranks: Ints, dtype: Any
) -> list[sparse.sparray]:
    """Each row's contribution to its group's sum, as `SignFlips` takes them."""
    order = _by_rank_and_value(ranks[rows.codes], rows.y)
    rounding = _rounding_variance(ranks[rows.codes[order]], rows.y[order])
    entries = (term.groups.sizes**-0.5)[rows.codes]
    values = (_row_values(term, rows, entries) * entries).astype(dtype)[order]
    by_group = indicator(ranks[rows.codes[order]], ranks.size, values).T
    del order, entries  # Memory peaks in what follows.
    return _with_rounding([by_group], rounding, term, ranks, dtype)


def adjusted_units(term: TermFit, rows: Rows, contrast: Adjusted, ranks: Ints) -> Units:
    """Single rows, or whole blocks if those are many and small and cross the groups."""
    blocks = contrast.hypothesis.reduced.sweep.space
    count = blocks.sizes.size
    if not blocks.sizes.mean() < SMALL_BLOCKS <= count or nests(rows.codes, blocks.codes):
        order = _by_rank_and_value(ranks[rows.codes], rows.residuals)
        values = _row_values(term, rows, contrast.dummies.data)[order]
        return Units(sparse.csc_array((values, order, np.arange(order.size + 1))), term.squares)
    # A residual in a small block mixes its rows' variances, but the whole block is symmetric.
    kept = (term.df_resid + contrast.hypothesis.df) / (rows.y.size - count)
    values = term.null_residuals / np.sqrt(kept)
    total = np.bincount(rows.codes, values**2).astype(float)
    squares = GroupSquares(total - (contrast.dummies.T @ values) ** 2, total)
    return Units(indicator(blocks.codes, count, values).tocsc(), squares)


def adjusted_contributions(
    term: TermFit, rows: Rows, contrast: Adjusted, units: Units, ranks: Ints
) -> list[sparse.sparray]:
    """Each unit's contributions to the groups' sums and to the other terms' columns."""
    groups = ranks[rows.codes]
    dummies = indicator(groups, ranks.size, contrast.dummies.data)
    matrices = [columns.T @ units.values for columns in (dummies, contrast.other_columns)]
    order = _by_rank_and_value(groups, rows.y)
    rounding = _rounding_variance(groups[order], rows.y[order])
    return _with_rounding(matrices, rounding, term, ranks, np.float64)


def _row_values(term: TermFit, rows: Rows, entries: Floats) -> Floats:
    """Each row's residual plus its group's effect, with the variance that the fit took put back.

    `entries` are the rows' entries in their groups' dummy columns of length 1.
    """
    values = (
        rows.residuals / np.sqrt(term.moments.mse) + term.studentised_sums[rows.codes] * entries
    )
    values *= np.sqrt(1 + PAIR_ALLOWANCE / term.groups.sizes**2)[rows.codes]
    return values


def _with_rounding(
    matrices: list[sparse.sparray], rounding: float, term: TermFit, ranks: Ints, dtype: Any
) -> list[sparse.sparray]:
    """Give each group one more unit, of rounding error, if that has a variance.

    Rounded values have more of their extremes on one side than signs can account for.
    """
    if not rounding:
        return matrices
    sds = np.sqrt(ROUNDING_ALLOWANCE * rounding / term.groups.sizes[np.argsort(ranks)])
    extra = [sparse.diags_array(sds, dtype=dtype, format="csc")]
    extra += [sparse.csr_array((matrix.shape[0], ranks.size)) for matrix in matrices[1:]]
    return [sparse.hstack(pair) for pair in zip(matrices, extra, strict=True)]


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
