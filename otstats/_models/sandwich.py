"""Cluster-robust standard errors of coefficients: Bell and McCaffrey's (2002) CR2, and their df.

Each cluster's residuals are multiplied by the inverse root of its block of I - H, where H is the
hat matrix. With one row a cluster, that is MacKinnon and White's (1985) HC2. A block may be too
large to form, so the root is applied by Lanczos' method, to many clusters at once.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from otstats._models.design import Design
from otstats._models.f_table import Slopes
from otstats._models.factor_space import indicator, sorted_by, squared_products, sum_by
from otstats._types import Floats, Ints

# A block's eigenvalue below this counts as zero: the model fits that part of a cluster exactly.
_FITTED_EXACTLY = 1e-6
_TOLERANCE, _MOST_STEPS = 1e-7, 100
_ROWS_AT_ONCE, _NUMBERS_AT_ONCE = 50_000, 10_000_000


def sandwich(
    slopes: Slopes,
    row_weights: Iterable[Floats],
    design: Design,
    residuals: Floats,
    clusters: Ints,
    copies: Floats | None = None,
) -> Slopes:
    """The coefficients with robust standard errors, from the full model's weighted residuals.

    Each coefficient is the product of the weighted response with its `row_weights`. A row that
    is a cluster of its own may be the sum of so many equal `copies`, each one a cluster.
    """
    errors, df = np.full((2, len(slopes.names)), np.nan)
    if slopes.names:
        basis = _Basis(design, clusters)
        residuals = residuals[basis.order]
        for j, weights in enumerate(row_weights):
            if np.isfinite(weights).all() and np.isfinite(slopes.values[j]):
                errors[j], df[j] = _standard_error(weights[basis.order], basis, residuals, copies)
    return replace(slopes, errors=errors, df=df)


class _Basis:
    """The model's orthonormal basis, with the rows in the order of their clusters.

    Its first part is the absorbed factor's dummies D. The rest is (columns - D overlap) inverse.
    """

    def __init__(self, design: Design, clusters: Ints) -> None:
        full, space = design.full, design.full.sweep.space
        self.order = order = sorted_by(clusters, np.arange(clusters.size))
        self.clusters, self.levels = clusters[order], space.codes[order]
        roots = 1.0 if design.root_weights is None else design.root_weights[order]
        self.dummies = roots / np.sqrt(space.weight_sums)[self.levels]
        further, overlap, inverse = space.further_basis()
        dense = sparse.csr_array(full.sweep.basis.T @ full.directions)
        self.columns = sparse.hstack([further, dense], "csr")[order]
        self.overlap = sparse.hstack(
            [overlap, sparse.csr_array((overlap.shape[0], dense.shape[1]))], "csr"
        )
        self.inverse = linalg.block_diag(inverse, np.eye(dense.shape[1]))

    def blocks(self) -> Iterator["_Blocks"]:
        step = min(_ROWS_AT_ONCE, _NUMBERS_AT_ONCE // (len(self.inverse) + 1))
        starts = np.unique(np.searchsorted(self.clusters, self.clusters[::step]))
        for first, end in pairwise([*starts, self.clusters.size]):
            yield _Blocks(self, slice(first, end))


class _Blocks:
    """The diagonal blocks of I - H that belong to some clusters."""

    def __init__(self, basis: _Basis, rows: slice) -> None:
        self.rows, self.clusters = rows, basis.clusters[rows] - basis.clusters[rows.start]
        self._inverse, n_levels = basis.inverse, basis.overlap.shape[0]
        cells, keys = pd.factorize(self.clusters * n_levels + basis.levels[rows])
        self.cell_clusters, self.cell_levels = np.divmod(keys, n_levels)
        self._dummies = indicator(cells, keys.size, basis.dummies[rows])
        self._columns = _by_cluster(basis.columns[rows], self.clusters)
        self._overlap = _by_cluster(basis.overlap[self.cell_levels], self.cell_clusters)

    def coordinates(self, vector: Floats) -> tuple[Floats, Floats]:
        """Of each cluster's part of a vector: one for each cell, and a row for each cluster."""
        absorbed = self._dummies.T @ vector
        products = self._columns.T @ vector - self._overlap.T @ absorbed
        return absorbed, products.reshape(self.clusters[-1] + 1, -1) @ self._inverse

    def times(self, vector: Floats) -> Floats:
        absorbed, rest = self.coordinates(vector)
        solved = (rest @ self._inverse.T).ravel()
        return vector - self._dummies @ (absorbed - self._overlap @ solved) - self._columns @ solved

    def inverse_root_times(self, vector: Floats) -> Floats:
        """The steps end when conjugate gradients would have solved each block's system."""
        clusters = self.clusters
        beta = lengths = np.sqrt(sum_by(clusters, vector**2))
        left, pivots, vectors = 1.0 * (beta > 0), np.inf, [np.zeros(vector.size)]
        entries: list[tuple[Floats, Floats]] = []
        while left.any() and len(entries) < _MOST_STEPS:
            vectors.append(vector / np.where(beta > 0, beta, np.inf)[clusters])
            vector = self.times(vectors[-1]) - beta[clusters] * vectors[-2]
            alpha = sum_by(clusters, vector * vectors[-1])
            vector -= alpha[clusters] * vectors[-1]
            entries.append((alpha, beta))
            pivots = np.maximum(alpha - beta**2 / pivots, 0) + _FITTED_EXACTLY
            beta = np.sqrt(sum_by(clusters, vector**2))
            left = np.where(left * beta > _TOLERANCE * pivots, left * beta / pivots, 0)
            beta = beta * (left > 0)
        if not entries:
            return vector
        weights = lengths * _first_column_of_inverse_root(*np.transpose(entries, (1, 2, 0))).T
        return np.sum([w[clusters] * v for w, v in zip(weights, vectors[1:], strict=True)], axis=0)


def _by_cluster(matrix: sparse.csr_array, clusters: Ints) -> sparse.csr_array:
    """The matrix with a set of columns for each cluster, which only that cluster's rows fill."""
    rows, width = matrix.shape
    columns = matrix.indices + np.repeat(clusters * width, np.diff(matrix.indptr))
    shape = rows, (clusters.max() + 1) * width
    return sparse.csr_array((matrix.data, columns, matrix.indptr), shape=shape)


def _first_column_of_inverse_root(diagonals: Floats, beside: Floats) -> Floats:
    """Of tridiagonal matrices, one to a row. The first of `beside` is not an entry."""
    steps = np.arange(diagonals.shape[1])
    matrices = np.zeros((*diagonals.shape, steps.size))
    matrices[:, steps, steps], matrices[:, steps[1:], steps[:-1]] = diagonals, beside[:, 1:]
    values, vectors = np.linalg.eigh(matrices)
    gains = np.where(values > _FITTED_EXACTLY, values, np.inf) ** -0.5
    return np.einsum("cij,cj->ci", vectors, gains * vectors[:, 0])


def _standard_error(
    weights: Floats, basis: _Basis, residuals: Floats, copies: Floats | None
) -> tuple[float, float]:
    """That of weights'y, and Satterthwaite's df for independent errors of one variance.

    With a column of G for each cluster's adjusted weights, the df are tr(S)^2 / tr(S^2) for
    S = G'G - P'P, where P holds G's coordinates in the basis.
    """
    length, scale = np.abs(weights).max(), np.abs(residuals).max()
    weights, residuals = weights / length, residuals / scale  # Their squares stay within range.
    variance = trace = squares = 0.0
    among_rest, across = np.zeros(basis.inverse.shape), np.zeros(basis.overlap.shape)
    absorbed_parts = []
    for blocks in basis.blocks():
        times: Floats | int = 1
        if copies is None:
            adjusted = blocks.inverse_root_times(weights[blocks.rows])
        else:
            left = (times := copies[blocks.rows]) - 1 + blocks.times(np.ones(blocks.clusters.size))
            adjusted = weights[blocks.rows] / np.where(left > _FITTED_EXACTLY, left, np.inf) ** 0.5
        variance += (sum_by(blocks.clusters, adjusted * residuals[blocks.rows]) ** 2).sum()
        absorbed, rest = blocks.coordinates(adjusted)
        fitted = sum_by(blocks.cell_clusters, absorbed**2) + (rest**2).sum(axis=1)
        diagonal = times * sum_by(blocks.clusters, adjusted**2) - fitted
        trace += diagonal.sum()
        squares += ((diagonal**2 - fitted**2) / times).sum()
        at = blocks.cell_clusters, blocks.cell_levels
        absorbed_parts.append(sparse.csr_array((absorbed, at), shape=(len(rest), len(across))))
        met = pd.unique(blocks.cell_levels)
        across[met] += absorbed_parts[-1][:, met].T @ rest
        among_rest += rest.T @ rest
    if trace < _FITTED_EXACTLY * (weights @ weights):
        return np.nan, np.nan
    squares += squared_products(sparse.vstack(absorbed_parts, "csr"))
    squares += 2 * (across**2).sum() + (among_rest**2).sum()
    # CR2 leaves out the share of the variance that lies where a cluster is fitted exactly.
    variance *= weights @ weights / trace
    return length * scale * variance**0.5, max(trace**2 / squares, 1) if squares > 0 else 1
