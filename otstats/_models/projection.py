"""Least squares without dummy columns: absorb one factor, keep the others sparse."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from otstats._models.aliasing import NOISE, Scales
from otstats._types import Bools, Floats, Ints

# Columns beside the absorbed factor; their cross-products are a dense square matrix.
MAX_SPARSE_COLUMNS = 5000
# A dummy column is aliased when the others leave less than this share of its length.
_DUMMY_TOLERANCE = 1e-5
# Cross-products square the rounding error, so slopes with less than this are made dense.
_SLOPE_TOLERANCE = 1e-3
# Numbers in the dense copies of such slopes: 2 GB in all, and 80 MB at a time.
_MAX_DENSE, _CHUNK = 250_000_000, 10_000_000
# A difference below this share of its terms has lost too many digits, and is found directly.
_CANCELLATION = 1e-6
# Times MAX_SPARSE_COLUMNS, this many levels make a dense block of 40 MB.
_LEVELS_AT_ONCE = 1000


def indicator(codes: Ints, size: int, values: Floats | None = None) -> sparse.csr_array:
    """The sparse rows-by-levels matrix of a factor, optionally times a covariate."""
    values = np.ones(codes.size) if values is None else values
    return sparse.csr_array((values, codes, np.arange(codes.size + 1)), shape=(codes.size, size))


def nests(inner: Ints, outer: Ints) -> bool:
    """Whether each level of `inner` lies within one level of `outer`."""
    parent = np.empty(inner.max() + 1, dtype=np.intp)
    parent[inner] = outer
    return bool((parent[inner] == outer).all())


class FactorSpace:
    """The span of one absorbed factor and further sparse columns.

    Vectors are the rows of arrays of shape (vectors, N).
    """

    def __init__(self, codes: Ints, size: int) -> None:
        self.codes, self.sizes = codes, np.bincount(codes, minlength=size).astype(float)
        self.rank, self.kept = size, np.empty(0, dtype=np.intp)
        self._columns: sparse.csr_array | None = None

    def span(self, columns: sparse.csr_array, tolerance: float) -> Floats:
        """Take in the columns of which the others leave at least `tolerance`.

        Sets `kept` to their positions, and returns the length that is left of each.
        """
        lengths = np.sqrt(columns.multiply(columns).sum(axis=0))
        lengths[lengths == 0] = 1
        columns = columns @ sparse.diags_array(1 / lengths)
        totals = indicator(self.codes, self.sizes.size).T @ columns
        means = sparse.diags_array(1 / self.sizes) @ totals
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
        totals = indicator(self.codes, self.sizes.size).T @ levels
        total = (1 / self.sizes) @ totals.multiply(totals)
        if self._columns is not None:
            direct, totals = (self._columns.T @ levels).tocsc(), totals.tocsc()
            for first in range(0, levels.shape[1], _LEVELS_AT_ONCE):
                part = slice(first, first + _LEVELS_AT_ONCE)
                products = (direct[:, part] - self._means.T @ totals[:, part]).toarray()
                total[part] += (linalg.solve_triangular(self._root, products, "T") ** 2).sum(axis=0)
        return total

    @property
    def columns(self) -> list[sparse.csr_array]:
        """The absorbed factor's dummies, and the further columns if there are any."""
        return [indicator(self.codes, self.sizes.size), *[self._columns] * bool(self.kept.size)]

    def coefficients(self, products: Floats) -> Floats:
        """The coefficients of `columns` for vectors whose products with them are given."""
        totals, rest = np.split(products, [self.sizes.size])
        means = totals / self.sizes[:, None]
        if self._columns is None:
            return means
        solved = linalg.cho_solve((self._root, False), rest - self._means.T @ totals)
        return np.vstack([means - self._means @ solved, solved])

    def representer(self, targets: Floats) -> Floats:
        """The shortest w that weighs the absorbed levels equally and has kept' w = targets."""
        weights = (1 / (self.sizes * self.sizes.size))[self.codes]
        if self._columns is not None:
            shortfall = targets / self._lengths - self._columns.T @ weights
            solved = linalg.cho_solve((self._root, False), shortfall)
            weights += self.demean((self._columns @ solved)[None])[0]
        return weights

    def demean(self, vectors: Floats) -> Floats:
        result = np.empty(vectors.shape)
        for vector, out in zip(vectors, result, strict=True):
            if self.sizes.size == 1:
                np.subtract(vector, vector.mean(), out=out)
            else:
                means = np.bincount(self.codes, vector, self.sizes.size) / self.sizes
                np.subtract(vector, means.take(self.codes), out=out)
        return result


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
        self.space, (self.covariates, self._scales) = space, covariates
        self.spanned = self.sources = np.empty(0, dtype=np.intp)
        self._weakest, self._finest, self._aliased = 1.0, 1.0, Scales.join([])
        if columns is not None:
            self._take_in(columns)
        self.y = space.residuals(y[None], refine=True)[0]
        self.basis, self.coordinates = self.covariates, np.empty((0, 0))
        self._varies = np.empty(0, dtype=bool)
        if len(self.covariates):
            swept = space.demean(self.covariates)
            self._scales, self._varies = _within_levels(self._scales, swept)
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
        scales, weakest = self._scales.take(used), self._weakest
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
        self._scales = Scales.join([self._scales, scales.take(dense)])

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

    def response_residuals(self) -> Floats:
        return self._without_covariates(self.sweep.y[None])[0]

    def residuals(self, vectors: Floats) -> Floats:
        return self._without_covariates(self.sweep.space.residuals(vectors))

    def unexplained(self, levels: sparse.csr_array) -> Floats:
        """The squared length of what the model leaves of each of some columns of length 1."""
        rows, count = levels.shape
        dense = sum((levels.T @ (d @ self.sweep.basis)) ** 2 for d in self.directions.T)
        left = 1 - self.sweep.space.leverage(levels) - dense
        if left.mean() > _CANCELLATION:
            return left
        parts = np.array_split(np.arange(count), min(count * rows // _CHUNK + 1, count))
        residuals = (self.residuals(levels[:, part].T.toarray()) for part in parts)
        return np.concatenate([(part**2).sum(axis=1) for part in residuals])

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
