"""Linear models as projections: a factor space, and the covariates that add to it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from otstats._models.aliasing import NOISE, ColumnNorms
from otstats._models.factor_space import FactorSpace
from otstats._types import Bools, Floats, Ints

# A dummy column is aliased when the others leave less than this share of its length.
_DUMMY_TOLERANCE = 1e-5
# Cross-products square the rounding error, so slopes with less than this are made dense.
_SLOPE_TOLERANCE = 1e-3
# Numbers in the dense copies of such slopes: 2 GB in all, and 80 MB at a time.
_MAX_DENSE, _CHUNK = 250_000_000, 10_000_000
# A difference below this share of its terms has lost too many digits, and is found directly.
_CANCELLATION = 1e-6


@dataclass(frozen=True)
class SparseColumns:
    """The columns of terms with cells: dummies first, then slopes."""

    matrix: sparse.csr_array
    slopes: ColumnNorms

    @property
    def n_dummies(self) -> int:
        return self.matrix.shape[1] - len(self.slopes.labels)


class Sweep:
    """All the covariates, with one factor space swept out of them.

    Sparse columns that are nearly collinear join the covariates, and are orthogonalised
    as vectors. `sources` tells, for each, its position among the sparse columns.
    """

    def __init__(
        self,
        space: FactorSpace,
        columns: SparseColumns | None,
        covariates: tuple[Floats, ColumnNorms],
    ) -> None:
        """The covariates have shape (p, N)."""
        self.space, (self.covariates, self.norms) = space, covariates
        self.spanned = self.sources = np.empty(0, dtype=np.intp)
        self._least_residual, self._least_centred, self._aliased = 1.0, 1.0, ColumnNorms.join([])
        if columns is not None:
            self._take_in(columns)
        self.basis, self.coordinates = self.covariates, np.empty((0, 0))
        self._varies = np.empty(0, dtype=bool)
        if len(self.covariates):
            swept = space.demean(self.covariates)
            self.norms, self._varies = _within_levels(self.norms, swept)
            if space.kept.size:
                swept = space.residuals(swept, refine=True)
            basis, self.coordinates = linalg.qr(
                swept.T, mode="economic", overwrite_a=True, check_finite=False
            )
            self.basis = basis.T

    def project(self, chosen: list[int]) -> "Projection":
        """The model of the factor space and the chosen covariates."""
        total = len(self.covariates)
        used = np.array([*chosen, *range(total - self.sources.size, total)], dtype=np.intp)
        used = used[self._varies[used]]
        norms, least_residual = self.norms.take(used), self._least_residual
        least_centred = float(
            np.append(norms.centred, self._aliased.centred).min(initial=self._least_centred)
        )
        directions = np.empty((len(self.basis), 0))
        if used.size:
            needed = norms.least_residual_norms
            scaled = self.coordinates[:, used] / (norms.given * needed)
            directions, triangle, order = linalg.qr(scaled, mode="economic", pivoting=True)
            rank = int((np.abs(triangle.diagonal()) > 1).sum())
            residual_norms = np.abs(triangle.diagonal()[:rank]) * needed[order[:rank]]
            # Several dropped columns may be successive powers of one covariate.
            least_residual = float(
                residual_norms.min(
                    initial=min(least_residual, least_centred**2 if used.size > rank + 1 else 1)
                )
            )
            left = np.linalg.norm(triangle[rank:, rank:], axis=0) * needed[order[rank:]]
            norms.take(order[rank:]).require_aliased(left, least_residual, least_centred)
            directions, used = directions[:, :rank], used[order[:rank]]
        self._aliased.require_aliased(
            np.zeros(len(self._aliased.labels)), least_residual, least_centred
        )
        return Projection(self, directions, used)

    def _take_in(self, columns: SparseColumns) -> None:
        space, first, slopes = self.space, columns.n_dummies, columns.slopes
        if first:
            space.span(
                columns.matrix[:, :first] if slopes.labels else columns.matrix, _DUMMY_TOLERANCE
            )
            self.spanned = space.kept
        if not slopes.labels:
            return
        offered = np.append(self.spanned, np.arange(first, columns.matrix.shape[1]))
        matrix = columns.matrix.tocsc()[:, offered]
        dummies = np.sqrt(matrix[:, : self.spanned.size].power(2).sum(axis=0))
        # A dummy column is nearly spanned only by slopes, so it goes by their name and norm.
        self._least_centred, culprit = (
            float(slopes.centred.min()),
            slopes.labels[slopes.centred.argmin()],
        )
        centred_norms = np.full(dummies.size, self._least_centred)
        norms = ColumnNorms.join(
            [ColumnNorms([culprit] * dummies.size, dummies, centred_norms), slopes]
        )
        residual_norms = space.span(matrix.tocsr(), _SLOPE_TOLERANCE) / norms.given[space.kept]
        norms.take(space.kept).require_resolved(residual_norms)
        self.spanned, self._least_residual = (
            offered[space.kept],
            float(residual_norms.min(initial=1)),
        )
        left_out = np.setdiff1d(np.flatnonzero(abs(matrix).sum(axis=0)), space.kept)
        dense = self._independent(matrix, norms, left_out)
        self.sources = offered[dense]
        self.covariates = np.vstack([self.covariates, matrix[:, dense].T.toarray()])
        self.norms = ColumnNorms.join([self.norms, norms.take(dense)])

    def _independent(self, matrix: sparse.csc_array, norms: ColumnNorms, candidates: Ints) -> Ints:
        """The candidate columns whose residuals from the factor space are more than rounding."""
        rows, found = matrix.shape[0], [candidates[:0]]
        for part in np.array_split(candidates, candidates.size * rows // _CHUNK + 1):
            if not part.size:
                continue
            centred = self.space.demean(matrix[:, part].T.toarray())
            local, varies = _within_levels(norms.take(part), centred)
            left = np.linalg.norm(self.space.residuals(centred, refine=True), axis=1)
            independent = left > NOISE * local.given
            self._aliased = ColumnNorms.join(
                [self._aliased, local.take(np.flatnonzero(varies & ~independent))]
            )
            found.append(part[independent])
            if sum(map(len, found)) * rows > _MAX_DENSE:
                raise ValueError(
                    f"{local.labels[0]} has too many nearly collinear columns for this many rows. "
                    "Centre its covariate first, as in center(x), or use poly(x, 2) for powers."
                )
        return np.concatenate(found)


def _within_levels(norms: ColumnNorms, centred: Floats) -> tuple[ColumnNorms, Bools]:
    """The norms after centring within the absorbed levels, and whether anything is left."""
    centred_norms = np.sqrt(np.einsum("ij,ij->i", centred, centred)) / norms.given
    return replace(norms, centred=np.minimum(norms.centred, centred_norms)), centred_norms > NOISE


@dataclass(frozen=True)
class Projection:
    """A linear model, as the projection that leaves its residuals."""

    sweep: Sweep
    directions: Floats  # Orthonormal columns, in the coordinates of the sweep's basis.
    used: Ints  # The covariates that span them.

    @property
    def rank(self) -> int:
        return self.sweep.space.rank + self.directions.shape[1]

    @property
    def covariates(self) -> tuple[str, ...]:
        """The terms that `directions` come from."""
        return tuple(dict.fromkeys(self.sweep.norms.take(np.sort(self.used)).labels))

    def residuals(self, vectors: Floats) -> Floats:
        return self.without_covariates(self.sweep.space.residuals(vectors))

    def residual_squares(self, levels: sparse.csr_array) -> Floats:
        """The residual sum of squares of each of some columns of length 1."""
        rows, count = levels.shape
        left = 1 - self.sweep.space.leverage(levels) - (self.overlap(levels) ** 2).sum(axis=1)
        if left.mean() > _CANCELLATION:
            return left
        parts = np.array_split(np.arange(count), min(count * rows // _CHUNK + 1, count))
        residuals = (self.residuals(levels[:, part].T.toarray()) for part in parts)
        return np.concatenate([(part**2).sum(axis=1) for part in residuals])

    def overlap(self, columns: sparse.csr_array) -> Floats:
        """Some columns' coordinates in the covariates' orthonormal basis, one column to a row."""
        products = np.empty((columns.shape[1], len(self.directions)))
        for j, vector in enumerate(self.sweep.basis if self.directions.size else ()):
            products[:, j] = columns.T @ vector
        return products @ self.directions

    def without_covariates(self, vectors: Floats) -> Floats:
        """The residuals of vectors from which the factor space has been swept already."""
        if not self.directions.size:
            return vectors
        basis = self.sweep.basis
        return vectors - (vectors @ basis.T @ self.directions @ self.directions.T) @ basis
