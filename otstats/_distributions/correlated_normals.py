"""Normal scores with a given correlation matrix, in single precision."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from otstats._types import Floats

# An eigenvalue below this share of the largest is rounding.
_ROUNDING = 1e-12
_LEAST_PIVOT = 1e-3
# A sparse product is the quicker one below this share of nonzero entries.
_SPARSE_SHARE = 0.02
_STARTS, _POWER_STEPS, _MOST_MODES = 128, 20, 64
_SAME_MODE = 0.9  # A squared correlation.
_ROWS_AT_ONCE = 256


class Modes(NamedTuple):
    """Directions in which a top-k sum is most easily large, the widest first."""

    weights: NDArray  # A row of length 1 for each.
    products: NDArray  # The weights times the correlation matrix.
    covariance: NDArray


class CorrelatedNormals:
    def __init__(self, matrix: Floats) -> None:
        """Negative eigenvalues are set to zero, and the variances brought back to 1."""
        self.n, self.least_eigenvalue, self.largest_repair = len(matrix), 0.0, 0.0
        root = _cholesky(matrix)
        if root is not None:
            self._root, self._matrix = root.astype(np.float32), matrix.astype(np.float32)
        else:
            # The symmetric root is unique, whereas rounding can turn the eigenvectors.
            values, vectors = linalg.eigh(matrix, check_finite=False)
            first = np.searchsorted(values, _ROUNDING * values[-1])
            root = (vectors[:, first:] * np.sqrt(values[first:])) @ vectors[:, first:].T
            self._root = (root / np.linalg.norm(root, axis=0)).astype(np.float32)
            self._matrix = self._root.T @ self._root
            self.least_eigenvalue = float(values[0])
            self.largest_repair = max(
                float(np.abs(self._matrix[rows] - matrix[rows]).max()) for rows in self._pieces
            )

    def draw(self, rng: np.random.Generator, count: int) -> NDArray:
        return rng.standard_normal((count, len(self._root)), np.float32) @ self._root

    def times(self, rows: NDArray, nonzero: int) -> NDArray:
        """The product of `rows`, each with about `nonzero` nonzero entries, and the matrix."""
        return (sparse.csr_array(rows) if nonzero < _SPARSE_SHARE * self.n else rows) @ self._matrix

    def modes(self, k: int) -> Modes:
        """The combinations of k scores that vary most, by truncated power iteration."""
        promise = [top_k(self._matrix[rows] ** 2, k)[0].sum(axis=1) for rows in self._pieces]
        order = np.argsort(-np.concatenate(promise))
        # The most promising scores may all lead to one mode, so others start too.
        products = self._matrix[np.union1d(order[:_STARTS], order[:: self.n // _STARTS + 1])]
        for _ in range(_POWER_STEPS):
            weights, kept = np.zeros_like(products), np.argpartition(np.abs(products), -k)[:, -k:]
            np.put_along_axis(weights, kept, np.take_along_axis(products, kept, 1), 1)
            weights /= np.linalg.norm(weights, axis=1, keepdims=True)
            products = self.times(weights, k)
        covariance = weights @ products.T
        order = np.argsort(-covariance.diagonal())
        covariance = covariance[np.ix_(order, order)]
        repeats = covariance**2 > _SAME_MODE * np.outer(
            covariance.diagonal(), covariance.diagonal()
        )
        kept = np.flatnonzero(~np.tril(repeats, -1).any(axis=1))[:_MOST_MODES]
        return Modes(weights[order[kept]], products[order[kept]], covariance[np.ix_(kept, kept)])

    @property
    def _pieces(self) -> list[slice]:
        return [slice(first, first + _ROWS_AT_ONCE) for first in range(0, self.n, _ROWS_AT_ONCE)]


def _cholesky(matrix: Floats) -> Floats | None:
    """None unless the matrix is so clearly positive definite that rounding cannot decide it."""
    root, failed = linalg.lapack.dpotrf(matrix)
    return None if failed or root.diagonal().min() < _LEAST_PIVOT else root


def top_k(values: NDArray, k: int) -> tuple[NDArray, NDArray]:
    """The k largest values of each row, and where they stand. Ties make that more than k."""
    top = np.partition(values, -k, axis=1)[:, -k:]
    return top, values >= top[:, :1]


def as_chi_square(squares: NDArray, df: int) -> NDArray:
    """Squared z-scores as the chi-square 1 or 2 values that have their two-sided p-values."""
    if df == 1:
        return squares
    return np.maximum(squares - 2 * np.log(special.erfcx(np.sqrt(squares / 2))), 0)


def half_slope(z: NDArray, df: int) -> NDArray:
    """Half the derivative of `as_chi_square` by z. For 2 df it is an approximation."""
    return z if df == 1 else np.sign(z) * (np.abs(z) + np.sqrt(z * z + 2.5)) / 2
