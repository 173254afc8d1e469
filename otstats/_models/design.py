"""A model's design, factorised without its response: the nested spans of an ANOVA table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from otstats._data.columns import nests
from otstats._data.model_data import ModelData
from otstats._models.aliasing import ColumnNorms
from otstats._models.f_table import Slopes
from otstats._models.factor_space import FactorSpace, indicator
from otstats._models.projection import Projection, SparseColumns, Sweep
from otstats._models.term_columns import TermColumns
from otstats._tuning import MAX_COLUMNS
from otstats._types import Bools, Floats


@dataclass(frozen=True)
class Hypothesis:
    """The two nested models whose difference is a term, and the model of all terms."""

    reduced: Projection
    with_term: Projection
    full: Projection
    # The terms that each of the first two holds whole. Type 3 has others in sum contrasts.
    reduced_terms: list[TermColumns]
    all_terms: list[TermColumns]

    @property
    def df(self) -> int:
        return self.with_term.rank - self.reduced.rank


# The terms that enter with all their cells, and those that enter as sum contrasts.
_Selection = tuple[frozenset[int], frozenset[int]]


class Design:
    """The projections that sums of squares of type `typ` compare. Any response can be fitted to it.

    With weights, every column is multiplied by their square roots, and so must a response be.
    """

    def __init__(self, data: ModelData, typ: int, weights: Floats | None = None) -> None:
        if typ == 3:
            _require_sum_contrasts(data)
        self.terms = terms = [TermColumns.of(term) for term in data.terms]
        self.nobs, self.weights, self.typ = data.y.size, weights, typ
        self.root_weights = root_weights = None if weights is None else np.sqrt(weights)
        everything: _Selection = (frozenset(range(len(terms))), frozenset())
        for selection in [everything, *(self._selections(i)[0] for i in range(len(terms)))]:
            self._check_size(selection)
        dense = [(i, x) for i, t in enumerate(terms) if t.codes is None for x in t.columns()]
        self._owners = [i for i, _ in dense]
        self._column_scales = np.array([u for t in terms if t.codes is None for u in t.divisors()])
        self._covariates = np.empty((len(dense), self.nobs))
        self._zero_points = [
            _centre(x, row) for (_, x), row in zip(dense, self._covariates, strict=True)
        ]
        if root_weights is not None:
            self._covariates *= root_weights
        self._norms = ColumnNorms(
            [terms[i].label for i in self._owners],
            np.array([np.linalg.norm(self.weighted(x)) or 1.0 for _, x in dense]),
            np.array([terms[i].centred_norm for i in self._owners]),
        )
        self._sweeps: dict[_Selection, Sweep] = {}
        self.full = self._projection(everything)
        if typ == 3:
            self._require_full_rank()

    def hypothesis(self, index: int) -> Hypothesis:
        without, with_term = self._selections(index)
        terms = ([self.terms[i] for i in sorted(chosen[0])] for chosen in (without, with_term))
        return Hypothesis(self._projection(without), self._projection(with_term), self.full, *terms)

    def slopes(self, fitted: Floats, root: Floats) -> Slopes:
        """The coefficients of the plain covariates in the full model.

        The last rows of `root` are a square root of the covariance of the coefficients of the
        covariates' orthonormal basis.
        """
        full, to_given = self.full, self._to_given()
        values = to_given @ (full.directions.T @ (full.sweep.basis @ fitted))
        errors = np.hypot.reduce(to_given @ root[len(root) - full.used.size :], axis=1, initial=0)
        labels = [self.terms[i].label for i in self._owners]
        names = [
            f"{s}[{labels[:j].count(s)}]" if labels.count(s) > 1 else s
            for j, s in enumerate(labels)
        ]
        values, errors = np.where(self._estimable, [values, errors], np.nan)
        return Slopes(names, values, errors, terms=labels)

    def slope_weights(self) -> Floats:
        """For each plain covariate, the w for which w'y is its coefficient; NaN if aliased."""
        weights = self._to_given() @ self.full.directions.T @ self.full.sweep.basis
        return np.where(self._estimable[:, None], weights, np.nan)

    @property
    def plain_covariates(self) -> Floats:
        """Those that are not aliased, centred and without weights, one to a row."""
        covariates = self._covariates[self._estimable]
        return covariates if self.root_weights is None else covariates / self.root_weights

    @property
    def _estimable(self) -> Bools:
        """Which of the plain covariates are not aliased."""
        return np.isin(np.arange(len(self._owners)), self.full.used)

    def _to_given(self) -> Floats:
        """From the coefficients of the orthonormal basis to those of the plain covariates."""
        full, count = self.full, len(self._owners)
        to_given = np.full((max(count, len(full.sweep.covariates)), full.used.size), np.nan)
        to_given[full.used] = np.linalg.inv(
            full.directions.T @ full.sweep.coordinates[:, full.used]
        )
        return to_given[:count] / self._column_scales[:, None]

    def intercept_weights(self) -> Floats:
        """The w for which w'y estimates the unweighted mean of the cells, at covariates of zero."""
        space, sweep = self.full.sweep.space, self.full.sweep
        # It is the shortest vector that gives each column its value at the reference point.
        point, used = self._reference_point(), self.full.used
        weights = space.representer(point[sweep.spanned])
        if used.size:
            targets = np.append(self._zero_points, point[sweep.sources])[used]
            shortfall = targets - sweep.covariates[used] @ weights
            directions = self.full.directions
            solved = np.linalg.solve(sweep.coordinates[:, used].T @ directions, shortfall)
            weights += directions @ solved @ sweep.basis
        return weights

    def weighted(self, columns: Any) -> Any:
        """Columns times the square roots of the weights."""
        return (
            columns
            if self.root_weights is None
            else sparse.diags_array(self.root_weights) @ columns
        )

    def _reference_point(self) -> Floats:
        """The value of each sparse column of the full model."""
        others = self._layout((frozenset(range(len(self.terms))), frozenset()))[1]
        values = [np.empty(0)]
        for term in (self.terms[i] for i in others):
            if term.covariates:
                values += [-self._shift(term, x, None) / term.n_cells for x in term.columns()]
            else:
                values.append(np.full(term.n_cells, 1 / term.n_cells))
        return np.concatenate(values)

    def _selections(self, index: int) -> tuple[_Selection, _Selection]:
        """The model that a term is adjusted for, and that model with the term."""
        parts, every = self.terms[index].parts, frozenset(range(len(self.terms)))
        containing = frozenset(i for i in every if parts < self.terms[i].parts)
        others = frozenset(range(index)) if self.typ == 1 else every - containing - {index}
        if self.typ == 3:
            return (others, containing), (every, frozenset())
        return (others, frozenset()), (others | {index}, frozenset())

    def _projection(self, selection: _Selection) -> Projection:
        absorbed, others = self._layout(selection)
        coded = frozenset(i for i in selection[1] if self.terms[i].codes is not None)
        key = (frozenset(i for i in (absorbed, *others) if i is not None), coded)
        if key not in self._sweeps:
            codes, size = np.zeros(self.nobs, dtype=np.intp), 1
            if absorbed is not None:
                codes, size = self.terms[absorbed].cell_codes, self.terms[absorbed].n_cells
            columns = self._sparse_columns(others, sorted(coded), selection[0])
            covariates = (self._covariates, self._norms)
            self._sweeps[key] = Sweep(
                FactorSpace(codes, size, self.root_weights), columns, covariates
            )
        chosen = self._widest(selection[0]) + sorted(selection[1])
        return self._sweeps[key].project([j for j, i in enumerate(self._owners) if i in chosen])

    def _widest(self, selected: frozenset[int]) -> list[int]:
        """The terms that no other one spans. Leaving the rest out spares a decision on rank."""
        celled = [self.terms[i] for i in selected if self.terms[i].factors]
        return [
            i for i in sorted(selected) if not any(t.has_slopes_of(self.terms[i]) for t in celled)
        ]

    def _layout(self, selection: _Selection) -> tuple[int | None, list[int]]:
        """The term to absorb, and the other terms with cells that add to the span."""
        terms = self.terms
        celled = [i for i in self._widest(selection[0]) if terms[i].codes is not None]
        plain = [i for i in celled if not terms[i].covariates]
        absorbed = max(plain, key=lambda i: terms[i].n_cells, default=None)
        others = (i for i in plain if i != absorbed)
        kept = [
            i for i in others if not nests(terms[absorbed or 0].cell_codes, terms[i].cell_codes)
        ]
        return absorbed, kept + [i for i in celled if i not in plain]

    def _sparse_columns(
        self, whole: list[int], coded: list[int], selected: frozenset[int]
    ) -> SparseColumns | None:
        dummies, slopes, scales = [], [], []
        for i in (*whole, *coded):
            term = self.terms[i]
            for x in term.columns():
                block = self.weighted(
                    term.sum_coded(x) if i in coded else indicator(term.cell_codes, term.n_cells, x)
                )
                if not term.covariates:
                    dummies.append(block)
                    continue
                lengths = np.sqrt(block.multiply(block).sum(axis=0))
                if i in whole:
                    centred = x - self._shift(term, x, selected)[term.cell_codes]
                    block = term.centred_slopes(self.weighted(centred), lengths)
                slopes.append(block)
                centred_norms = np.full(lengths.size, term.centred_norm)
                scales.append(
                    ColumnNorms(
                        [term.label] * lengths.size, lengths + (lengths == 0), centred_norms
                    )
                )
        if not dummies + slopes:
            return None
        return SparseColumns(
            sparse.hstack(dummies + slopes, format="csr"), ColumnNorms.join(scales)
        )

    def _shift(self, term: TermColumns, x: Floats, selected: frozenset[int] | None) -> Floats:
        """Cell means of a slope's covariate, where the model has intercepts to take them up."""
        others = self.terms if selected is None else [self.terms[i] for i in selected]
        if any(not t.covariates and term.factors.keys() <= t.parts for t in others):
            # Measured from a member of each cell, the mean of equal values is exact.
            codes, member = term.cell_codes, np.empty(term.n_cells)
            member[codes] = x
            return member + np.bincount(codes, x - member[codes]) / np.bincount(codes)
        return np.zeros(term.n_cells)

    def _check_size(self, selection: _Selection) -> None:
        coded = [i for i in selection[1] if self.terms[i].codes is not None]
        beside = [self.terms[i] for i in (*self._layout(selection)[1], *coded)]
        beside += [term for term in self.terms if term.codes is None and term.width > 1]
        width = sum(term.width for term in beside)
        if width > MAX_COLUMNS:
            raise ValueError(
                f"The model is too large: beside its largest factor it needs {width:,} columns "
                f"(for {', '.join(term.label for term in beside)}), and the limit is "
                f"{MAX_COLUMNS:,}. Drop a term or merge levels"
                + (", or use typ=2." if coded else ".")
            )

    def _require_full_rank(self) -> None:
        present: set[frozenset[str]] = {term.parts for term in self.terms} | {frozenset()}
        expected = 1
        for term in self.terms:
            levels = [size for _, size in term.factors.values()]
            if any(term.parts - {part} not in present for part in term.factors):
                raise ValueError(
                    f"typ=3 needs every lower-order term of {term.label} in the formula; "
                    "add them (a * b), or use typ=2 for nested designs."
                )
            if term.n_cells < np.prod(levels, dtype=float):
                raise ValueError(
                    f"typ=3 is undefined with empty cells: {term.label} has {term.n_cells} of "
                    f"{int(np.prod(levels, dtype=float))}. Use typ=2."
                )
            expected += int(np.prod(np.subtract(levels, 1))) * (term.width // term.n_cells)
        if self.full.rank < expected:
            raise ValueError(
                f"typ=3 is undefined here: {expected - self.full.rank} of the model's columns "
                "are aliased, because terms are nested, collinear or disconnected. Use typ=2."
            )


def _centre(x: Floats, out: Floats) -> float:
    """Write x centred into `out`, and return where x = 0 lands."""
    first = float(x[0])
    np.subtract(x, first, out=out)
    mean = out.mean()
    out -= mean
    return float(-(first + mean))


def _require_sum_contrasts(data: ModelData) -> None:
    for term in data.terms:
        if len(term.parts) > 1 and (coded := term.parts & data.treatment_coded):
            raise ValueError(
                f"typ=3 uses sum contrasts, but {min(coded)} asks for others, with which main "
                "effects would test another hypothesis. Remove the contrast, or use typ=2."
            )
