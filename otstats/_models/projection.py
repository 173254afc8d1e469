"""Linear models as projections: a factor space, and the covariates that add to it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from otstats._models.aliasing import NOISE, Scales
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
    slopes: Scales

    @property
    def n_dummies(self) -> int:
        return self.matrix.shape[1] - len(self.slopes.labels)


class Sweep:
    """The response and all covariates, with one factor space swept out of them.

    Sparse columns that are nearly collinear join the covariates, and are orthogonalised
    as vectors. `sources` tells, for each, its position among the sparse columns.
    """

    def __init__(
        self,
        space: FactorSpace,
        columns: SparseColumns | None,
        y: Floats,
        covariates: tuple[Floats, Scales],
    ) -> None:
        """The covariates have shape (p, N)."""
        self.space, (self.covariates, self.scales) = space, covariates
        self.spanned = self.sources = np.empty(0, dtype=np.intp)
        self._weakest, self._finest, self._aliased = 1.0, 1.0, Scales.join([])
        if columns is not None:
            self._take_in(columns)
        self.y = space.residuals(y[None], refine=True)[0]
        self.basis, self.coordinates = self.covariates, np.empty((0, 0))
        self._varies = np.empty(0, dtype=bool)
        if len(self.covariates):
            swept = space.demean(self.covariates)
            self.scales, self._varies = _within_levels(self.scales, swept)
            if space.kept.size:
                swept = space.residuals(swept, refine=True)
            basis, self.coordinates = linalg.qr(
                swept.T, mode="economic", overwrite_a=True, check_finite=False
            )
            self.basis = basis.T

    def fit(self, chosen: list[int]) -> "Fit":
        """The model of the factor space and the chosen covariates."""
        total = len(self.covariates)
        used = np.array([*chosen, *range(total - self.sources.size, total)], dtype=np.intp)
        used = used[self._varies[used]]
        scales, weakest = self.scales.take(used), self._weakest
        finest = float(np.append(scales.spreads, self._aliased.spreads).min(initial=self._finest))
        directions = np.empty((len(self.basis), 0))
        if used.size:
            needed = scales.least_novelty
            scaled = self.coordinates[:, used] / (scales.lengths * needed)
            directions, triangle, order = linalg.qr(scaled, mode="economic", pivoting=True)
            rank = int((np.abs(triangle.diagonal()) > 1).sum())
            novelty = np.abs(triangle.diagonal()[:rank]) * needed[order[:rank]]
            # Of several dropped columns, one may be the power after another.
            weakest = float(
                novelty.min(initial=min(weakest, finest**2 if used.size > rank + 1 else 1))
            )
            left = np.linalg.norm(triangle[rank:, rank:], axis=0) * needed[order[rank:]]
            scales.take(order[rank:]).require_aliased(left, weakest, finest)
            directions, used = directions[:, :rank], used[order[:rank]]
        self._aliased.require_aliased(np.zeros(len(self._aliased.labels)), weakest, finest)
        return Fit(self, directions, used)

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
        # A dummy column is nearly spanned only by slopes, so it goes by their name and spread.
        self._finest, culprit = float(slopes.spreads.min()), slopes.labels[slopes.spreads.argmin()]
        spreads = np.full(dummies.size, self._finest)
        scales = Scales.join([Scales([culprit] * dummies.size, dummies, spreads), slopes])
        novelty = space.span(matrix.tocsr(), _SLOPE_TOLERANCE) / scales.lengths[space.kept]
        scales.take(space.kept).require_resolved(novelty)
        self.spanned, self._weakest = offered[space.kept], float(novelty.min(initial=1))
        rest = np.setdiff1d(np.flatnonzero(abs(matrix).sum(axis=0)), space.kept)
        dense = self._novel(matrix, scales, rest)
        self.sources = offered[dense]
        self.covariates = np.vstack([self.covariates, matrix[:, dense].T.toarray()])
        self.scales = Scales.join([self.scales, scales.take(dense)])

    def _novel(self, matrix: sparse.csc_array, scales: Scales, doubtful: Ints) -> Ints:
        """The doubtful columns of which the space leaves more than noise."""
        rows, found = matrix.shape[0], [doubtful[:0]]
        for part in np.array_split(doubtful, doubtful.size * rows // _CHUNK + 1):
            if not part.size:
                continue
            centred = self.space.demean(matrix[:, part].T.toarray())
            local, varies = _within_levels(scales.take(part), centred)
            left = np.linalg.norm(self.space.residuals(centred, refine=True), axis=1)
            novel = left > NOISE * local.lengths
            self._aliased = Scales.join(
                [self._aliased, local.take(np.flatnonzero(varies & ~novel))]
            )
            found.append(part[novel])
            if sum(map(len, found)) * rows > _MAX_DENSE:
                raise ValueError(
                    f"{local.labels[0]} has too many nearly collinear columns for this many rows. "
                    "Centre its covariate first, as in center(x), or use poly(x, 2) for powers."
                )
        return np.concatenate(found)


def _within_levels(scales: Scales, centred: Floats) -> tuple[Scales, Bools]:
    """The scales with the spread within the absorbed levels, and whether there is any."""
    spreads = np.sqrt(np.einsum("ij,ij->i", centred, centred)) / scales.lengths
    return replace(scales, spreads=np.minimum(scales.spreads, spreads)), spreads > NOISE


@dataclass(frozen=True)
class Fit:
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
        return tuple(dict.fromkeys(self.sweep.scales.take(np.sort(self.used)).labels))

    def response_residuals(self) -> Floats:
        return self._without_covariates(self.sweep.y[None])[0]

    def residuals(self, vectors: Floats) -> Floats:
        return self._without_covariates(self.sweep.space.residuals(vectors))

    def unexplained(self, levels: sparse.csr_array) -> Floats:
        """The squared length of what the model leaves of each of some columns of length 1."""
        rows, count = levels.shape
        left = 1 - self.sweep.space.leverage(levels) - (self.overlap(levels) ** 2).sum(axis=1)
        if left.mean() > _CANCELLATION:
            return left
        parts = np.array_split(np.arange(count), min(count * rows // _CHUNK + 1, count))
        residuals = (self.residuals(levels[:, part].T.toarray()) for part in parts)
        return np.concatenate([(part**2).sum(axis=1) for part in residuals])

    def overlap(self, columns: sparse.csr_array) -> Floats:
        """Their products with an orthonormal basis of what the covariates add, one to a row."""
        products = np.empty((columns.shape[1], len(self.directions)))
        for j, vector in enumerate(self.sweep.basis if self.directions.size else ()):
            products[:, j] = columns.T @ vector
        return products @ self.directions

    def _without_covariates(self, vectors: Floats) -> Floats:
        if not self.directions.size:
            return vectors
        basis = self.sweep.basis
        return vectors - (vectors @ basis.T @ self.directions @ self.directions.T) @ basis


class Adjustment:
    """What a fit takes from the sums over some levels, found without touching the rows again."""

    def __init__(self, fit: Fit, levels: sparse.csr_array) -> None:
        self._space, self._n_sparse = fit.sweep.space, fit.sweep.space.rank
        dense = sparse.csr_array(fit.sweep.basis.T @ fit.directions)
        self.columns = sparse.hstack([*self._space.columns, dense], format="csc")
        self._overlap = sparse.csr_array(levels.T @ self.columns)

    def fitted(self, products: Floats) -> Floats:
        """Shape (levels, vectors), from the vectors' products with `columns`."""
        # The dense columns are orthonormal, and orthogonal to the sparse ones.
        first, dense = np.split(products, [self._n_sparse])
        return self._overlap @ np.vstack([self._space.coefficients(first), dense])
