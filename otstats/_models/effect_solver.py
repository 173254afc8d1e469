"""A term's effects in the model that has the term, from the model that does not.

Let L be the groups' dummy columns, each of length 1, and H the projection on the other terms.
The groups' sums of residuals are s = L'(I - H) y, and their effects solve L'(I - H) L x = s.
An effect here is on that scale: the group's difference times the root of its size.
"""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from otstats._data.columns import nests
from otstats._models.design import Hypothesis
from otstats._models.factor_space import FactorSpace, indicator, times_rows
from otstats._models.projection import Projection
from otstats._tuning import COMPARABLE_SHARE, CONFOUNDED, MOVED_ALIKE
from otstats._types import Bools, Floats, Ints

_DUMMY_TOLERANCE = 1e-5
_CHUNK = 4_000_000  # Numbers in a dense block.
_MAX_CONFOUNDED = 50_000_000


class EffectSolver:
    """x = P (b s + O K^-1 O's), where P measures the effects from their reference.

    For a factor with more levels than the other terms have columns, b = 1 and O is its overlap
    with those columns (Woodbury's identity). Otherwise b = 0, O = I and K is the matrix above.
    """

    def __init__(
        self,
        hypothesis: Hypothesis,
        dummies: sparse.csr_array,
        weight_sums: Floats,
        margins: list[Ints],
    ) -> None:
        """`margins` gives each cell's level of the factors that an interaction is measured from."""
        fit, a = hypothesis.reduced, weight_sums.size
        self.root_weights, self._margins = np.sqrt(weight_sums), margins
        # An absorbed factor that holds whole groups needs no columns: the groups span it.
        self._parents, columns = np.zeros(a, dtype=np.intp), fit.sweep.space.columns
        if nests(dummies.indices, fit.sweep.space.codes):
            self._parents[dummies.indices], columns = fit.sweep.space.codes, columns[1:]
        dense = fit.overlap(dummies)
        self.own_mean_weight = float(sum(part.shape[1] for part in columns) + dense.shape[1] < a)
        if self.own_mean_weight:
            self._overlap, gram = _woodbury(fit, columns, dummies, dense)
            rank = fit.rank + hypothesis.df - a
        else:
            self._overlap, rank = sparse.eye_array(a, format="csr"), hypothesis.df
            gram = np.eye(a) - fit.sweep.space.explained(dummies) - dense @ dense.T
        self._inverse_root, self._null = factorise(gram, rank)
        self._reference = _span(margins or [np.zeros(a, dtype=np.intp)], self.root_weights)
        lost = rank - self._inverse_root.shape[1]
        self.n_confounded = a - hypothesis.df - self._reference.rank + lost
        self.identified: Bools = np.ones(a, dtype=bool)
        if self.n_confounded > 0:
            self._set_aside_confounded(weight_sums)

    def effects(self, sums: Floats) -> Floats:
        """The effects x from sums s of shape (vectors, groups); 0 where not identified."""
        solved = self._inverse_root @ (self._inverse_root.T @ (self._overlap.T @ sums.T))
        shared = times_rows(self._overlap, solved)
        return self.measured(np.add(shared, sums, out=shared) if self.own_mean_weight else shared)

    def differences(self, sums: Floats) -> Floats:
        """Each group's difference from its reference, from one vector s; NaN if not identified."""
        effects = self.effects(sums[None])[0] / self.root_weights
        return np.where(np.isnan(self.variances), np.nan, effects)

    def from_all_confounders(self) -> "EffectSolver":
        """A solver whose reference takes in the directions in which effects are not identified."""
        if self.n_confounded <= 0:
            return self
        if self._null.shape[1] * self.root_weights.size > _MAX_CONFOUNDED:
            raise ValueError(
                f"The other terms explain {self.n_confounded:,} of the contrasts between the "
                "groups, which is too many for their number. Drop a group-level term."
            )
        other = copy(self)
        for name in ("own_weights", "variances", "_shared_root"):
            vars(other).pop(name, None)
        directions = sparse.csr_array(self._overlap @ self._null)
        other._reference = _span([self._parents, *self._margins], self.root_weights, directions)
        other.identified = np.ones_like(self.identified)
        return other

    @property
    def n_fitted(self) -> int:
        """The number of parameters of the reference."""
        return self._reference.rank

    @cached_property
    def own_weights(self) -> Floats:
        """The weight of each group's own mean in its effect, after subtracting the reference."""
        a = self.root_weights.size
        return 1 - self._reference.leverage(sparse.eye_array(a, format="csr"))

    @cached_property
    def variances(self) -> Floats:
        """The effects' variances for errors of variance 1; NaN where not identified."""
        total, step = self.own_mean_weight * self.own_weights, _CHUNK // self.root_weights.size + 1
        for first in range(0, self._inverse_root.shape[1], step):
            block = self._overlap @ self._inverse_root[:, first : first + step]
            total += (self.measured(np.ascontiguousarray(block.T)) ** 2).sum(axis=0)
        # A cell that is alone in a margin equals its reference, whatever the data.
        return np.where(self.identified & (self.own_weights > CONFOUNDED), total, np.nan)

    @property
    def shared_variances(self) -> Floats:
        """The part of `variances` that comes from estimating the other terms."""
        shared = self.variances - self.own_weights
        return np.where(shared > CONFOUNDED, shared, 0)

    def shared_errors(self, normals: Floats) -> Floats:
        """Standardised draws of the error from estimating the other terms, from a normal a group.

        That error is independent of the groups' own means.
        """
        drawn = self._overlap @ (self._shared_root @ (self._overlap.T @ self.measured(normals).T))
        return self.measured(drawn.T) / np.sqrt(np.maximum(self.shared_variances, CONFOUNDED))

    def reference_columns(self) -> tuple[Ints, sparse.csr_array | None]:
        """What the effects are measured from: a factor of the groups, and any further columns."""
        unweighted = [
            sparse.diags_array(1 / self.root_weights) @ c for c in self._reference.columns[1:]
        ]
        return self._reference.codes, next(iter(unweighted), None)

    def reference_fit(self, residuals: Floats, weights: Floats) -> Floats:
        """The reference's Newton step, for rows of residual counts with these variances."""
        # The solver's own weights stand in for the rows', which differ from them only a little.
        scaled = (
            residuals
            / self.root_weights
            * (self.root_weights @ self.root_weights / weights.sum(1, keepdims=True))
        )
        return (scaled - self._reference.residuals(scaled)) / self.root_weights

    @cached_property
    def _shared_root(self) -> Floats:
        """The M for which P O M O' P is the symmetric root of the shared errors' covariance.

        Unlike a Cholesky factor, it does not depend on the order of the rows or columns.
        """
        root = self._inverse_root
        if self.own_mean_weight:
            blocks = np.array_split(root, root.shape[1] * self.root_weights.size // _CHUNK + 1, 1)
            measured = (self.measured((self._overlap @ block).T).T for block in blocks)
            square = root.T @ np.hstack([self._overlap.T @ block for block in measured])
        else:
            whole = self.measured(root.T)
            square = whole.T @ whole - self.measured(np.eye(self.root_weights.size))
        values, vectors = np.linalg.eigh(square)
        values, vectors = values[values > CONFOUNDED], vectors[:, values > CONFOUNDED]
        half = root @ vectors / values**0.25 if self.own_mean_weight else vectors * values**0.25
        return half @ half.T

    def measured(self, effects: Floats) -> Floats:
        """Effects as differences from their reference, and 0 where they are not identified."""
        measured = self._reference.residuals(effects)
        measured[:, ~self.identified] = 0
        return measured

    def _set_aside_confounded(self, weight_sums: Floats) -> None:
        """Find the groups that can be compared: those that a random null vector moves alike."""
        normals = np.random.default_rng(0).standard_normal
        direction = self._overlap @ (self._null @ normals(self._null.shape[1]))
        direction += (
            normals(self._parents.max() + 1)[self._parents]
            * self.root_weights
            / weight_sums.sum() ** 0.5
        )
        moved = self._reference.residuals(direction[None], refine=True)[0] / self.root_weights
        if not self._margins:
            order = np.argsort(moved)
            moved -= moved[
                order[np.searchsorted(np.cumsum(weight_sums[order]), weight_sums.sum() / 2)]
            ]
        self.identified = np.abs(moved) <= MOVED_ALIKE * np.abs(moved).max()
        if not self._margins:
            self.identified &= (
                weight_sums[self.identified].sum() > COMPARABLE_SHARE * weight_sums.sum()
            )
            if self.identified.any():
                self._reference = _span([self.identified.astype(np.intp)], self.root_weights)


def _woodbury(
    fit: Projection, columns: list[sparse.csr_array], dummies: sparse.csr_array, dense: Floats
) -> tuple[sparse.csr_array | Floats, Floats]:
    """The matrices O and K of `EffectSolver`.

    The covariates' basis is orthonormal, and orthogonal to the sparse columns.
    """
    if not columns:
        return dense, np.eye(dense.shape[1]) - dense.T @ dense
    matrix = sparse.hstack(columns, format="csr")
    matrix = matrix @ sparse.diags_array(matrix.multiply(matrix).sum(axis=0) ** -0.5)
    overlap = sparse.hstack([dummies.T @ matrix, sparse.csr_array(dense)], format="csr")
    own = linalg.block_diag((matrix.T @ matrix).toarray(), np.eye(fit.directions.shape[1]))
    return overlap, own - (overlap.T @ overlap).toarray()


def factorise(gram: Floats, rank: int) -> tuple[Floats, Floats]:
    """R such that R R' is a generalised inverse of `gram`, and a basis of its null space."""
    size = len(gram)
    if not rank or gram.diagonal().max() <= CONFOUNDED:
        return np.empty((size, 0)), np.eye(size)
    factor, pivots, found, _ = linalg.lapack.dpstrf(gram, tol=CONFOUNDED)
    rank = min(rank, found)
    kept, dropped = np.split(pivots - 1, [rank])
    root, null = np.zeros((size, rank)), np.zeros((size, size - rank))
    root[kept] = inverse = linalg.lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
    null[kept], null[dropped] = -inverse @ factor[:rank, rank:], np.eye(size - rank)
    return root, null


def _span(
    factors: list[Ints], root_weights: Floats, more: sparse.csr_array | None = None
) -> FactorSpace:
    """The space of some factors of the cells, which are weighted by their sizes."""
    largest, *others = sorted(factors, key=np.max, reverse=True)
    space = FactorSpace(largest, int(largest.max()) + 1, root_weights)
    blocks = [indicator(c, int(c.max()) + 1, root_weights) for c in others if not nests(largest, c)]
    if blocks := blocks + ([more] if more is not None and more.nnz else []):
        space.span(sparse.hstack(blocks, format="csr"), _DUMMY_TOLERANCE)
    return space
