"""Contrasts: what each group's effect is measured from.

A group's sum is that of its weighted rows over the root of its weight, in residual standard
deviations, and so has variance 1. A contrast turns the sums into the z-scores of the global test.
It depends on the design alone.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otstats._data.columns import cross, parents
from otstats._data.model_data import Term
from otstats._models.design import Hypothesis
from otstats._models.effect_solver import EffectSolver
from otstats._models.factor_space import csr_from_rows, dense_if_full, indicator, sum_by, times_rows
from otstats._types import Floats, Ints

# A group with less than this share of the usual null variance has only rounding for a score.
_UNIDENTIFIED = 1e-12


class GroupSums(NamedTuple):
    """Signed draws of the groups' sums under the null hypothesis."""

    sums: NDArray  # Shape (draws, groups).
    # The same draws' products with the columns of the other terms, shape (columns, draws).
    other_sums: NDArray | None = None
    # Each draw's residual variance over the observed one, shape (draws, 1), if it has its own.
    variance: Floats | float = 1.0
    centred: bool = False  # Whether every draw's grand mean is known to be zero.


class FromMean:
    """In a one-way model, each group is measured from the mean of all rows."""

    # The factor that gives the squared z-scores the null mean of a one-way model.
    inflation = 1.0

    def __init__(self, sizes: Floats) -> None:
        self.weight_sums = self.effective_sizes = sizes
        self._shares = sizes / sizes.sum()
        self.z_variances = self.effect_variances = self.own_weights = 1 - self._shares
        # Each factor of the groups whose means they are measured from.
        self.margins = [np.zeros(sizes.size, dtype=np.intp)]
        # For each group, the first whose effect is a multiple of its own. None if there is no such.
        self.same_contrast = self.margins[0] if sizes.size == 2 else None

    def __call__(self, draws: GroupSums) -> NDArray:
        if draws.centred:
            return draws.sums
        direction = np.sqrt(self._shares)
        return draws.sums - np.einsum("ij,j->i", draws.sums, direction)[:, None] * direction

    def entries(self, codes: Ints) -> Floats:
        """Each row's entry in its group's dummy column of length 1."""
        return (self.weight_sums**-0.5)[codes]


class FromTarget(FromMean):
    """In a one-way model, each group is measured from a known value. Nothing is fitted."""

    def __init__(self, contrast: "FromMean | Adjusted") -> None:
        """The groups keep the weights that they have in that `contrast`."""
        self.weight_sums, self.effective_sizes = contrast.weight_sums, contrast.effective_sizes
        self.z_variances = self.effect_variances = self.own_weights = np.ones(self.weight_sums.size)
        self._weighted, self.margins, self.same_contrast = contrast, [], None

    def __call__(self, draws: GroupSums) -> NDArray:
        return draws.sums.copy()  # Scoring overwrites it.

    def entries(self, codes: Ints) -> Floats:
        """Each row's entry in its group's dummy column of length 1."""
        return self._weighted.entries(codes)


class Adjusted:
    """Beside other terms, or with weights, each group is measured from the model without the term.

    Its z-score comes from that model's residuals. Its effect comes from the model with the term,
    by `solver`.
    """

    def __init__(self, term: Term, hypothesis: Hypothesis, weights: Floats | None) -> None:
        assert term.cells is not None
        codes, self.hypothesis, self._weighted = term.cells.codes, hypothesis, weights is not None
        self.weight_sums = sum_by(codes, weights)
        entries = (1 / np.sqrt(self.weight_sums))[codes] * (1 if weights is None else weights**0.5)
        # The groups' dummy columns, each of length 1.
        self.dummies = indicator(codes, self.weight_sums.size, entries)
        margins = _margins(term, hypothesis)
        self.solver = EffectSolver(hypothesis, self.dummies, self.weight_sums, margins)
        self.margins = margins or [np.zeros(self.weight_sums.size, dtype=np.intp)]

    def __call__(self, draws: GroupSums) -> Floats:
        assert draws.other_sums is not None
        fitted = times_rows(self._overlap, self._coefficients(draws.other_sums))
        return np.subtract(draws.sums, fitted, out=fitted)

    def entries(self, codes: Ints) -> Floats:
        """Each row's entry in its group's dummy column of length 1."""
        return self.dummies.data

    def sums_of(self, rows: Floats, variance: Floats | float = 1.0) -> GroupSums:
        """The sums of draws that were made row by row, shape (draws, rows)."""
        by_row = np.ascontiguousarray(rows.T)
        sums = np.ascontiguousarray((self.dummies.T @ by_row).T)
        return GroupSums(sums, self.other_columns.T @ by_row, variance)

    @cached_property
    def other_columns(self) -> sparse.csc_array:
        """The columns of the model without the term."""
        model, nobs = self.hypothesis.reduced, self.dummies.shape[0]
        covariates = csr_from_rows(model.directions.T @ model.sweep.basis, np.arange(nobs), nobs).T
        factors = (columns.tocsc() for columns in model.sweep.space.columns)
        return sparse.hstack([*factors, covariates], format="csc")

    @cached_property
    def z_variances(self) -> Floats:
        """Each z-score's null variance, which is 1 less its leverage in the other terms."""
        left = self.hypothesis.reduced.residual_squares(self.dummies)
        return np.maximum(left, _UNIDENTIFIED * left.mean())

    @property
    def inflation(self) -> float:
        """The factor that gives the squared z-scores the null mean of a one-way model."""
        return (self.weight_sums.size - 1) / float(self.z_variances.sum())

    @property
    def effect_variances(self) -> Floats:
        """The variance of each effect times its group's weight, for errors of variance 1."""
        return self.solver.variances

    @property
    def own_weights(self) -> Floats:
        """The weight of each group's own mean in its effect."""
        return self.solver.own_weights

    @cached_property
    def same_contrast(self) -> Ints | None:
        """For each group, the first whose effect is a multiple of its own, as in a 2 x 2 table."""
        known = np.isfinite(self.effect_variances)
        same = places = np.arange(known.size)
        if self.hypothesis.df == 1:
            return np.where(known, known.argmax(), places)
        for codes in self.margins:  # Two cells that make up a margin's level are twins.
            first = np.full(codes.max() + 1, known.size)
            np.minimum.at(first, codes, same)
            same = np.where((np.bincount(codes)[codes] == 2) & known, first[codes], same)
        return None if (same == places).all() else same[same]

    @cached_property
    def effective_sizes(self) -> Floats:
        """Kish's (1965) effective number of rows in each group."""
        if not self._weighted:
            return self.weight_sums
        return 1 / np.bincount(self.dummies.indices, np.square(self.dummies.data**2))

    def _coefficients(self, other_sums: NDArray) -> Floats:
        # The covariates' basis is orthonormal, and orthogonal to the factors' columns.
        space = self.hypothesis.reduced.sweep.space
        return np.vstack([space.coefficients(other_sums[: space.rank]), other_sums[space.rank :]])

    @cached_property
    def _overlap(self) -> Any:
        return dense_if_full(self.dummies.T @ self.other_columns)


def _margins(term: Term, hypothesis: Hypothesis) -> list[Ints]:
    """Each cell's level of the lower-order terms that an interaction is adjusted for."""
    assert term.cells is not None
    shared = {term.parts & t.parts for t in hypothesis.reduced_terms if not t.covariates}
    widest = [parts for parts in shared if parts and not any(parts < other for other in shared)]
    if not widest:
        return []
    cells = term.cells.codes
    by_cell = {name: replace(f, codes=parents(cells, f.codes)) for name, f in term.factors.items()}
    return [cross([by_cell[name] for name in parts]).codes for parts in sorted(map(sorted, widest))]
