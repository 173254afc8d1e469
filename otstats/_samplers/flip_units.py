"""The units that get one sign each: rows, clusters or small blocks; and their contributions."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otstats._data.columns import label_order, nests
from otstats._models.contrasts import Adjusted
from otstats._models.factor_space import csr_from_rows, indicator, sorted_by, sum_by
from otstats._models.term_fit import Clustering, GroupSquares, Rows, TermFit
from otstats._tuning import (
    FIT_ERROR,
    MAX_ROUNDING_VARIANCE,
    PAIR_ALLOWANCE,
    ROUNDING_ALLOWANCE,
    SMALL_BLOCKS,
)
from otstats._types import Floats, Ints


class Units(NamedTuple):
    values: sparse.csc_array  # Shape (rows, units), in residual standard deviations.
    squares: GroupSquares  # Of those values.
    rounding: float  # What rounding adds to the variance of a row, or of a replicate.


def one_way_contributions(
    term: TermFit, rows: Rows, ranks: Ints, dtype: Any
) -> list[sparse.sparray]:
    """Each row's contribution to its group's sum, as `SignFlips` takes them."""
    order = _by_rank_and_value(ranks[rows.codes], rows.y)
    groups, entries = ranks[rows.codes[order]], term.contrast.entries(rows.codes)
    rounding = _rounding_variance(groups, rows.y[order])
    values = (_row_values(term, rows, entries) * entries).astype(dtype)[order]
    by_group = sparse.csc_array(
        (values, groups, np.arange(order.size + 1)), (ranks.size, order.size)
    )
    del order, entries  # Memory peaks in what follows.
    return _with_rounding([by_group], rounding, term, ranks, dtype)


def adjusted_units(term: TermFit, rows: Rows, contrast: Adjusted, ranks: Ints) -> Units:
    """Single rows, or whole blocks if those are many and small and cross the groups."""
    blocks, groups = contrast.hypothesis.reduced.sweep.space, ranks[rows.codes]
    count, rounding = blocks.sizes.size, _rounding_in_any_order(groups, rows.y)
    if not _are_small_blocks(blocks.codes, rows.codes, rows.y.size):
        order = _by_rank_and_value(groups, rows.residuals)
        values = _row_values(term, rows, contrast.dummies.data)[order]
        by_unit = sparse.csc_array((values, order, np.arange(order.size + 1)))
        return Units(by_unit, term.squares, rounding)
    values = _block_values(term, contrast, rows.y.size - count)
    total = sum_by(rows.codes, values**2)
    squares = GroupSquares(total - (contrast.dummies.T @ values) ** 2, total)
    return Units(indicator(blocks.codes, count, values).tocsc(), squares, rounding)


def cluster_units(term: TermFit, rows: Rows, clustering: Clustering, ranks: Ints) -> Units:
    """Whole clusters, or whole blocks if those are many and hold few clusters."""
    contrast, replicates = term.contrast, clustering.replicates
    codes, count = replicates.clusters.codes, replicates.groups.size
    by_block = holds_blocks = False
    if isinstance(contrast, Adjusted):
        blocks = contrast.hypothesis.reduced.sweep.space.codes
        by_block = _are_small_blocks(blocks, rows.codes, count) and nests(codes, blocks)
        codes = blocks if by_block else codes
        holds_blocks = nests(blocks, codes)
    if holds_blocks:
        assert isinstance(contrast, Adjusted)
        values = _block_values(term, contrast, count - codes.max() - 1)
    else:
        kept = term.df_resid / term.moments.df_resid
        values = rows.residuals / (clustering.row_sd * np.sqrt(kept))
        values += (term.groups.z / np.sqrt(contrast.z_variances))[rows.codes] * replicates.entries
    total = sum_by(replicates.groups, replicates.sums(values) ** 2 / clustering.variances)
    sums = np.bincount(rows.codes, replicates.entries * values)
    squares = GroupSquares(total - sums**2 / clustering.design_effects, total)
    groups = ranks[replicates.groups]
    if not holds_blocks:
        values *= pair_factors(term)[rows.codes]
    # The units take the order of `adjusted_units`, so that one row a cluster gives its draws.
    if not by_block and replicates.are_the_clusters:
        residuals = replicates.sums(rows.residuals) / np.sqrt(clustering.variances)
        codes = np.argsort(_by_rank_and_value(groups, residuals))[codes]
    elif not by_block:
        codes = np.argsort(label_order(replicates.clusters.labels))[codes]
    means = np.bincount(replicates.codes, replicates.entries**2 * rows.y) / replicates.shares
    rounding = _rounding_in_any_order(groups, means, FIT_ERROR * np.abs(means).max())
    return Units(indicator(codes, codes.max() + 1, values).tocsc(), squares, rounding)


def contributions(term: TermFit, units: Units) -> list[sparse.csc_array]:
    """Each unit's contributions to the groups' sums, and to the columns of any other terms."""
    assert term.rows is not None
    codes = term.rows.codes
    columns = [indicator(codes, term.groups.z.size, term.contrast.entries(codes))]
    if isinstance(term.contrast, Adjusted):
        columns.append(term.contrast.other_columns.tocsr())
    return [_by_unit(matrix, units.values) for matrix in columns]


def for_sign_flips(
    matrices: list[sparse.csc_array], units: Units, term: TermFit, ranks: Ints, dtype: Any
) -> list[sparse.sparray]:
    """The units' contributions, as `SignFlips` takes them."""
    first, *others = matrices
    by_rank = sparse.csc_array((first.data, ranks[first.indices], first.indptr), first.shape)
    return _with_rounding([by_rank, *others], units.rounding, term, ranks, dtype)


def pair_factors(term: TermFit) -> Floats:
    """What each group's flipped values are widened by."""
    return np.sqrt(1 + PAIR_ALLOWANCE / term.moments.sizes**2)


def _by_unit(columns: sparse.csr_array, values: sparse.csc_array) -> sparse.csc_array:
    """`columns.T @ values`. Where each unit is one row, picking the rows is quicker."""
    if (np.diff(values.indptr) != 1).any():
        return columns.T @ values
    widths, rows = np.diff(columns.indptr), values.indices
    if np.ptp(widths):
        picked = columns[rows]
        picked.data *= np.repeat(values.data, widths[rows])
        return picked.T
    data, indices = (
        part.reshape(widths.size, -1).take(rows, axis=0) for part in (columns.data, columns.indices)
    )
    data *= values.data[:, None]
    return csr_from_rows(data, indices, columns.shape[1]).T


def _are_small_blocks(blocks: Ints, groups: Ints, n_values: int) -> bool:
    """A residual in a small block mixes its rows' variances, but the whole block is symmetric."""
    count = blocks.max() + 1
    return n_values / count < SMALL_BLOCKS <= count and not nests(groups, blocks)


def _block_values(term: TermFit, contrast: Adjusted, df_within_blocks: int) -> Floats:
    """The residuals without the term, with the variance put back that all but the blocks took."""
    kept = (term.df_resid + contrast.hypothesis.df) / max(df_within_blocks, 1)
    return term.null_residuals / np.sqrt(min(kept, 1))


def _row_values(term: TermFit, rows: Rows, entries: Floats) -> Floats:
    """Each row's residual plus its group's effect, with the variance that the fit took put back.

    `entries` are the rows' entries in their groups' dummy columns of length 1.
    """
    values = (
        rows.residuals / np.sqrt(term.moments.mse) + term.studentised_sums[rows.codes] * entries
    )
    values *= pair_factors(term)[rows.codes]
    return values


def _with_rounding(
    matrices: list[sparse.sparray], rounding: float, term: TermFit, ranks: Ints, dtype: Any
) -> list[sparse.sparray]:
    """Give each group one more unit, of rounding error, if that has a variance.

    Rounded values have more of their extremes on one side than signs can account for.
    """
    if not rounding:
        return matrices
    variances = ROUNDING_ALLOWANCE * rounding / term.moments.sizes * term.design_effects
    sds = np.sqrt(variances[np.argsort(ranks)])
    extra = [sparse.diags_array(sds, dtype=dtype, format="csc")]
    extra += [sparse.csr_array((matrix.shape[0], ranks.size)) for matrix in matrices[1:]]
    return [sparse.hstack(pair) for pair in zip(matrices, extra, strict=True)]


def _by_rank_and_value(ranks: Ints, y: Floats) -> Ints:
    """An order of the rows that does not depend on the order they came in."""
    by_value = np.argsort(y)
    return sorted_by(ranks[by_value], by_value)


def _rounding_in_any_order(groups: Ints, y: Floats, tolerance: float = 0.0) -> float:
    """`_rounding_variance` of unsorted rows. A plain sort often shows that there is no tie."""
    if (np.diff(np.sort(y)) > tolerance).all():
        return 0.0
    order = _by_rank_and_value(groups, y)
    return _rounding_variance(groups[order], y[order], tolerance)


def _rounding_variance(groups: Ints, y: Floats, tolerance: float = 0.0) -> float:
    """What rounding adds to the variance, judged by the ties among sorted rows of a group.

    Normal values rounded to a step of d sds tie with probability d / (2 sqrt(pi)).
    """
    breaks = np.flatnonzero((groups[1:] != groups[:-1]) | (y[1:] - y[:-1] > tolerance))
    if breaks.size == y.size - 1:
        return 0.0
    runs, sizes = np.diff(breaks, prepend=-1, append=y.size - 1), np.bincount(groups)
    tied = float(runs @ (runs - 1)) / float(sizes @ (sizes - 1))
    return min(np.pi / 3 * tied**2, MAX_ROUNDING_VARIANCE)
