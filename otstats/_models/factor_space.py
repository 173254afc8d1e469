"""Least squares without dummy columns: absorb one factor, keep the others sparse."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from otstats._types import Floats, Ints

# Times MAX_COLUMNS, this many levels make a dense block of 40 MB.
_LEVELS_AT_ONCE = 1000


def indicator(codes: Ints, size: int, values: Floats | None = None) -> sparse.csr_array:
    """The sparse rows-by-levels matrix of a factor, optionally times a covariate."""
    values = np.ones(codes.size) if values is None else values
    return sparse.csr_array((values, codes, np.arange(codes.size + 1)), shape=(codes.size, size))


def csr_from_rows(values: Floats, columns: Ints, size: int) -> sparse.csr_array:
    """The sparse matrix with each row's values in these of its `size` columns."""
    rows, width = values.shape
    parts = values.ravel(), np.broadcast_to(columns, values.shape).ravel()
    return sparse.csr_array((*parts, width * np.arange(rows + 1)), shape=(rows, size))


def sum_by(codes: Ints, values: Floats | None) -> Floats:
    """The sum of the values at each level, or without values, the number of rows."""
    return np.bincount(codes, values).astype(float, copy=False)


def dense_if_full(matrix: sparse.sparray) -> Any:
    """The matrix in the form whose products are the quicker."""
    return matrix.toarray() if 2 * matrix.nnz > matrix.shape[0] * matrix.shape[1] else matrix


def times_rows(matrix: Any, columns: Floats) -> Floats:
    """`(matrix @ columns).T` for a sparse or dense matrix, with each row in one run of memory."""
    if isinstance(matrix, np.ndarray):
        # For one covariate, this plain product is twice as quick as BLAS.
        return columns.T * matrix.T if len(columns) == 1 else columns.T @ matrix.T
    return np.ascontiguousarray((matrix @ columns).T)


def squared_products(matrix: sparse.csr_array) -> float:
    """The sum of the squares of M'M, which is also that of MM'. The sparser one is formed."""
    by_row, by_column = np.diff(matrix.indptr).astype(float), sum_by(matrix.indices, None)
    products = matrix.T @ matrix if by_row @ by_row < by_column @ by_column else matrix @ matrix.T
    return float(products.data @ products.data)


def sorted_by(codes: Ints, values: NDArray) -> NDArray:
    """The values in the order of their codes. Those with the same code keep their order."""
    # The change of format is a counting sort, and it leaves duplicate entries apart.
    row = sparse.csr_array((values, codes, [0, codes.size]), shape=(1, codes.max() + 1))
    return row.tocsc().data


class FactorSpace:
    """The span of one absorbed factor and further sparse columns.

    Vectors are the rows of arrays of shape (vectors, N). With weights, every vector and column
    has been multiplied by their `root_weights`, and `weight_sums` are their sums by level.
    """

    def __init__(self, codes: Ints, size: int, root_weights: Floats | None = None) -> None:
        self.codes, self.sizes = codes, np.bincount(codes, minlength=size).astype(float)
        self.root_weights = root_weights
        self.weight_sums = (
            self.sizes if root_weights is None else np.bincount(codes, root_weights**2, size)
        )
        self.rank, self.kept = size, np.empty(0, dtype=np.intp)
        self._columns: sparse.csr_array | None = None

    def span(self, columns: sparse.csr_array, tolerance: float) -> Floats:
        """Take in the columns of which the others leave at least `tolerance`.

        Sets `kept` to their positions, and returns the length that is left of each.
        """
        lengths = np.sqrt(columns.multiply(columns).sum(axis=0))
        lengths[lengths == 0] = 1
        columns = columns @ sparse.diags_array(1 / lengths)
        totals = self._dummies.T @ columns
        means = sparse.diags_array(1 / self.weight_sums) @ totals
        gram = (columns.T @ columns - totals.T @ means).toarray()
        self.rank, self.kept, self._columns = self.sizes.size, self.kept[:0], None
        if gram.diagonal().max() <= tolerance**2:
            return np.empty(0)
        factor, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=tolerance**2)
        self.kept = kept = pivots[:rank] - 1
        self.rank += rank
        self._lengths = lengths[kept]
        self._columns, self._means = columns.tocsc()[:, kept].tocsr(), means.tocsc()[:, kept]
        self._root = np.asfortranarray(np.triu(factor[:rank, :rank]))
        return self._root.diagonal() * self._lengths

    def residuals(self, vectors: Floats, *, refine: bool = False) -> Floats:
        """`refine` repeats the projection, which wins back what rounding lost."""
        result = self.demean(vectors)
        if self._columns is not None:
            solved = linalg.cho_solve(
                (self._root, False), self._columns.T @ result.T, check_finite=False
            )
            result -= self.demean((self._columns @ solved).T)
        return self.residuals(result) if refine else result

    def leverage(self, levels: sparse.csr_array) -> Floats:
        """The squared length of the projection of each column of `levels`."""
        totals = self._totals(levels)
        total = (1 / self.weight_sums) @ totals.multiply(totals)
        for part, coordinates in self._further_coordinates(levels, totals, _LEVELS_AT_ONCE):
            total[part] += (coordinates**2).sum(axis=0)
        return total

    def explained(self, levels: sparse.csr_array) -> Floats:
        """The cross-products of the projections of the columns, as a dense square matrix."""
        totals = self._totals(levels)
        products = (totals.T @ sparse.diags_array(1 / self.weight_sums) @ totals).toarray()
        for _, coordinates in self._further_coordinates(levels, totals, levels.shape[1]):
            products += coordinates.T @ coordinates
        return products

    def _totals(self, levels: sparse.csr_array) -> sparse.sparray:
        """The products of the dummies with some columns. A lone dummy is quicker as a vector."""
        if self.sizes.size == 1:
            return sparse.csc_array((levels.T @ self._dummies.data)[None])
        return self._dummies.T @ levels

    def _further_coordinates(
        self, levels: sparse.csr_array, totals: sparse.sparray, step: int
    ) -> Iterator[tuple[slice, Floats]]:
        """The coordinates of some levels at a time, in a basis of what the further columns add."""
        if self._columns is not None:
            direct, totals = (self._columns.T @ levels).tocsc(), totals.tocsc()
            for first in range(0, levels.shape[1], step):
                part = slice(first, first + step)
                products = (direct[:, part] - self._means.T @ totals[:, part]).toarray()
                yield part, linalg.solve_triangular(self._root, products, "T")

    @property
    def _dummies(self) -> sparse.csr_array:
        return indicator(self.codes, self.sizes.size, self.root_weights)

    @property
    def columns(self) -> list[sparse.csr_array]:
        """The absorbed factor's dummies, and the further columns if there are any."""
        return [self._dummies, self._columns] if self.kept.size else [self._dummies]

    def further_basis(self) -> tuple[sparse.sparray, sparse.sparray, Floats]:
        """X, O and R such that (X - D O) R is orthonormal, where D has the dummies of length 1."""
        if self._columns is None:
            empty = (sparse.csr_array((part.size, 0)) for part in (self.codes, self.sizes))
            return next(empty), next(empty), np.empty((0, 0))
        overlap = sparse.diags_array(np.sqrt(self.weight_sums)) @ self._means
        return self._columns, overlap, linalg.solve_triangular(self._root, np.eye(len(self._root)))

    def coefficients(self, products: Floats) -> Floats:
        """The coefficients of `columns` for vectors whose products with them are given."""
        totals, rest = np.split(products, [self.sizes.size])
        means = totals / self.weight_sums[:, None]
        if self._columns is None:
            return means
        solved = linalg.cho_solve((self._root, False), rest - self._means.T @ totals)
        return np.vstack([means - self._means @ solved, solved])

    def representer(self, targets: Floats) -> Floats:
        """The shortest w that weighs the absorbed levels equally and has kept' w = targets."""
        weights = self._dummies @ (1 / (self.weight_sums * self.sizes.size))
        if self._columns is not None:
            shortfall = targets / self._lengths - self._columns.T @ weights
            solved = linalg.cho_solve((self._root, False), shortfall)
            weights += self.demean((self._columns @ solved)[None])[0]
        return weights

    def demean(self, vectors: Floats) -> Floats:
        result = np.empty(vectors.shape)
        for vector, out in zip(vectors, result, strict=True):
            if self.root_weights is not None and self.sizes.size == 1:
                np.subtract(
                    vector,
                    self.root_weights * (vector @ self.root_weights / self.weight_sums),
                    out=out,
                )
            elif self.root_weights is not None:
                means = (
                    np.bincount(self.codes, vector * self.root_weights, self.sizes.size)
                    / self.weight_sums
                )
                np.subtract(vector, means.take(self.codes) * self.root_weights, out=out)
            elif self.sizes.size == 1:
                np.subtract(vector, vector.mean(), out=out)
            else:
                means = np.bincount(self.codes, vector, self.sizes.size) / self.sizes
                np.subtract(vector, means.take(self.codes), out=out)
        return result
