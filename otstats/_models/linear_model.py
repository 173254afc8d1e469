"""Sums of squares of types 1, 2 and 3, as differences between nested spans."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from otstats._maths.group_moments import safe_unit
from otstats._models.aliasing import NOISE, Scales
from otstats._models.f_table import Slopes
from otstats._models.factor_space import FactorSpace, indicator, nests
from otstats._models.projection import Fit, SparseColumns, Sweep
from otstats._tuning import MAX_COLUMNS
from otstats._types import Floats, Ints


@dataclass(frozen=True)
class TermArrays:
    """A term: the cells of its factors (if any) times its covariates (if any)."""

    label: str
    parts: frozenset[str]
    factors: dict[str, tuple[Ints, int]]  # Codes and the number of levels.
    codes: Ints | None
    n_cells: int
    covariates: list[Floats]  # Each of shape (rows, columns).

    @property
    def width(self) -> int:
        return self.n_cells * prod(x.shape[1] for x in self.covariates)

    def has_slopes_of(self, other: "TermArrays") -> bool:
        """Whether this term's columns span the other's, being the same in finer cells."""
        same_covariates = self.parts - self.factors.keys() == other.parts - other.factors.keys()
        return same_covariates and other.parts < self.parts

    def columns(self) -> Iterator[Floats]:
        """The products of the covariates' columns, scaled to keep their squares within range."""
        if not self.covariates:
            yield np.ones(_codes(self).size)
            return
        for x, _ in self._scaled:
            yield x

    def units(self) -> list[float]:
        """What each of those columns was divided by."""
        return [unit for _, unit in self._scaled]

    @cached_property
    def _scaled(self) -> list[tuple[Floats, float]]:
        found = []
        for parts in product(*(x.T for x in self.covariates)):
            units = [safe_unit(max(x.max(), -x.min())) for x in parts]
            x = reduce(
                np.multiply, (x if u == 1 else x / u for x, u in zip(parts, units, strict=True))
            )
            unit = safe_unit(max(x.max(), -x.min())) if len(parts) > 1 else 1
            found.append((x if unit == 1 else x / unit, float(unit) * prod(map(float, units))))
        return found

    @cached_property
    def spread(self) -> float:
        """The least share of a covariate's length that centring leaves, constants apart."""
        if self.codes is None and len(self.covariates) == 1:
            return 1.0  # Such a column's own spread is found when it is centred.
        scaled = [x / (np.abs(x).max() or 1) for part in self.covariates for x in part.T]
        shares = [x.std() / np.sqrt(np.mean(x**2)) for x in scaled if x.any()]
        return float(min((share for share in shares if share > NOISE), default=1.0))


@dataclass(frozen=True)
class Hypothesis:
    """A term, and the model of the terms that it is adjusted for."""

    df: int
    sum_sq: float
    reduced: Fit
    gain: Floats  # What the term adds to the fitted values.
    adjusted_for: list[TermArrays]


# The terms that enter with all their cells, and those that enter as sum contrasts.
_Selection = tuple[frozenset[int], frozenset[int]]


class LinearModel:
    """All the nested fits of one ANOVA table. Sums of squares are in units of `unit`^2.

    With weights, the response and every column are multiplied by their `roots`.
    """

    def __init__(
        self, y: Floats, terms: list[TermArrays], typ: int, roots: Floats | None = None
    ) -> None:
        self.terms, self._typ, self._roots = terms, typ, roots
        self.unit = safe_unit(np.abs(y).max())
        y = y / self.unit
        self._origin = float(y[np.abs(y - y.mean()).argmin()])
        self.y = self._weighted(y - self._origin)
        everything: _Selection = (frozenset(range(len(terms))), frozenset())
        for selection in [everything, *(self._selections(i)[0] for i in range(len(terms)))]:
            self._check_size(selection)
        dense = [(i, x) for i, t in enumerate(terms) if t.codes is None for x in t.columns()]
        self._owners = [i for i, _ in dense]
        self._column_units = np.array([u for t in terms if t.codes is None for u in t.units()])
        self._covariates = np.empty((len(dense), y.size))
        self._zero_points = [
            _centre(x, row) for (_, x), row in zip(dense, self._covariates, strict=True)
        ]
        if roots is not None:
            self._covariates *= roots
        self._scales = Scales(
            [terms[i].label for i in self._owners],
            np.array([np.linalg.norm(self._weighted(x)) or 1.0 for _, x in dense]),
            np.array([terms[i].spread for i in self._owners]),
        )
        self._sweeps: dict[_Selection, Sweep] = {}
        self.full = self._fit(everything)
        if typ == 3:
            self._require_full_rank()

    def hypothesis(self, index: int) -> Hypothesis:
        reduced, with_term = map(self._fit, self._selections(index))
        df = with_term.rank - reduced.rank
        gain = reduced.response_residuals() - with_term.response_residuals()
        others = [self.terms[i] for i in sorted(self._selections(index)[0][0])]
        return Hypothesis(df, float(gain @ gain) if df else 0.0, reduced, gain, others)

    def nested_fits(self, index: int) -> list[tuple[Fit, list[Ints]]]:
        """The models without and with a term, each with the cells of its categorical terms."""
        terms = self.terms
        return [
            (self._fit(chosen), [_codes(terms[i]) for i in chosen[0] if not terms[i].covariates])
            for chosen in self._selections(index)
        ]

    def slopes(self, fitted: Floats, root: Floats) -> Slopes:
        """The coefficients of the plain covariates in the full model.

        `root` times its transpose ends in the covariance of those of the fit's orthonormal basis.
        """
        full, count = self.full, len(self._owners)
        to_given = np.full((max(count, len(full.sweep.covariates)), full.used.size), np.nan)
        to_given[full.used] = np.linalg.inv(
            full.directions.T @ full.sweep.coordinates[:, full.used]
        )
        known = np.isin(np.arange(count), full.used)
        to_given = to_given[:count] / self._column_units[:, None]
        values = to_given @ (full.directions.T @ (full.sweep.basis @ fitted))
        errors = np.linalg.norm(to_given @ root[len(root) - full.used.size :], axis=1)
        labels = [self.terms[i].label for i in self._owners]
        names = [
            f"{s}[{labels[:j].count(s)}]" if labels.count(s) > 1 else s
            for j, s in enumerate(labels)
        ]
        return Slopes(names, *(np.where(known, part, np.nan) for part in (values, errors)))

    def intercept_sum_sq(self) -> float:
        """Type 3's test that the unweighted mean of the cells is zero at covariates of zero."""
        space, sweep = self.full.sweep.space, self.full.sweep
        # `weights @ y` is the estimate; it is the shortest vector that gives each column of
        # the model its value at the reference point.
        point, used = self._reference_point(), self.full.used
        weights = space.representer(point[sweep.spanned])
        if used.size:
            targets = np.append(self._zero_points, point[sweep.sources])[used]
            shortfall = targets - sweep.covariates[used] @ weights
            directions = self.full.directions
            solved = np.linalg.solve(sweep.coordinates[:, used].T @ directions, shortfall)
            weights += directions @ solved @ sweep.basis
        return float((weights @ self.y + self._origin) ** 2 / (weights @ weights))

    def _weighted(self, columns: Any) -> Any:
        return columns if self._roots is None else sparse.diags_array(self._roots) @ columns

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
        others = frozenset(range(index)) if self._typ == 1 else every - containing - {index}
        if self._typ == 3:
            return (others, containing), (every, frozenset())
        return (others, frozenset()), (others | {index}, frozenset())

    def _fit(self, selection: _Selection) -> Fit:
        absorbed, others = self._layout(selection)
        coded = frozenset(i for i in selection[1] if self.terms[i].codes is not None)
        key = (frozenset(i for i in (absorbed, *others) if i is not None), coded)
        if key not in self._sweeps:
            codes, size = np.zeros(self.y.size, dtype=np.intp), 1
            if absorbed is not None:
                codes, size = _codes(self.terms[absorbed]), self.terms[absorbed].n_cells
            columns = self._sparse_columns(others, sorted(coded), selection[0])
            covariates = (self._covariates, self._scales)
            self._sweeps[key] = Sweep(
                FactorSpace(codes, size, self._roots), columns, self.y, covariates
            )
        chosen = self._widest(selection[0]) + sorted(selection[1])
        return self._sweeps[key].fit([j for j, i in enumerate(self._owners) if i in chosen])

    def _widest(self, selected: frozenset[int]) -> list[int]:
        """The terms that no other one spans. Leaving the rest out spares a decision on rank."""
        terms = [self.terms[i] for i in selected]
        return [
            i for i in sorted(selected) if not any(t.has_slopes_of(self.terms[i]) for t in terms)
        ]

    def _layout(self, selection: _Selection) -> tuple[int | None, list[int]]:
        """The term to absorb, and the other terms with cells that add to the span."""
        terms = self.terms
        celled = [i for i in self._widest(selection[0]) if terms[i].codes is not None]
        plain = [i for i in celled if not terms[i].covariates]
        absorbed = max(plain, key=lambda i: terms[i].n_cells, default=None)
        others = (i for i in plain if i != absorbed)
        kept = [i for i in others if not nests(_codes(terms[absorbed or 0]), _codes(terms[i]))]
        return absorbed, kept + [i for i in celled if i not in plain]

    def _sparse_columns(
        self, whole: list[int], coded: list[int], selected: frozenset[int]
    ) -> SparseColumns | None:
        dummies, slopes, scales = [], [], []
        for i in (*whole, *coded):
            term = self.terms[i]
            for x in term.columns():
                block = self._weighted(
                    _sum_coded(term, x) if i in coded else indicator(_codes(term), term.n_cells, x)
                )
                if not term.covariates:
                    dummies.append(block)
                    continue
                lengths = np.sqrt(block.multiply(block).sum(axis=0))
                if i in whole:
                    centred = x - self._shift(term, x, selected)[_codes(term)]
                    block = _centred_slopes(term, self._weighted(centred), lengths)
                slopes.append(block)
                spreads = np.full(lengths.size, term.spread)
                scales.append(
                    Scales([term.label] * lengths.size, lengths + (lengths == 0), spreads)
                )
        if not dummies + slopes:
            return None
        return SparseColumns(sparse.hstack(dummies + slopes, format="csr"), Scales.join(scales))

    def _shift(self, term: TermArrays, x: Floats, selected: frozenset[int] | None) -> Floats:
        """Cell means of a slope's covariate, where the model has intercepts to take them up."""
        others = self.terms if selected is None else [self.terms[i] for i in selected]
        if any(not t.covariates and term.factors.keys() <= t.parts for t in others):
            # Measured from a member of each cell, the mean of equal values is exact.
            codes, member = _codes(term), np.empty(term.n_cells)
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


def _codes(term: TermArrays) -> Ints:
    assert term.codes is not None
    return term.codes


def _centre(x: Floats, out: Floats) -> float:
    """Write x centred into `out`, and return where x = 0 lands."""
    first = float(x[0])
    np.subtract(x, first, out=out)
    mean = out.mean()
    out -= mean
    return float(-(first + mean))


def _centred_slopes(term: TermArrays, x: Floats, given_lengths: Floats) -> sparse.csr_array:
    """A column for each cell, empty where only rounding is left of the covariate."""
    codes = _codes(term)
    varies = np.sqrt(np.bincount(codes, x * x)) > NOISE * given_lengths
    return indicator(codes, term.n_cells, x * varies[codes])


def _sum_coded(term: TermArrays, x: Floats) -> sparse.csr_array:
    contrasts = [
        sparse.vstack([sparse.eye_array(size - 1), -np.ones((1, size - 1))])
        for _, size in term.factors.values()
    ]
    codes, sizes = zip(*term.factors.values(), strict=True)
    cells = np.ravel_multi_index(codes, sizes)
    coding = sparse.csr_array(reduce(sparse.kron, contrasts))
    return indicator(cells, coding.shape[0], x) @ coding
