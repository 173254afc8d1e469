"""A model's terms and rows, as arrays."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from otstats._data.codings import Coding
from otstats._data.columns import (
    Factor,
    cross,
    nests,
)
from otstats._data.reference import Reference
from otstats._types import Bools, Floats

# So many rows nearly always show that a covariate is not whole, which saves a pass.
_FIRST_ROWS = 100


@dataclass(frozen=True)
class Term:
    """One term of the formula: the cells of its factors, times its covariates."""

    label: str
    parts: frozenset[str]
    factors: dict[str, Factor]
    cells: Factor | None
    covariates: list[Floats]  # Each of shape (rows, columns).
    order: tuple[str, ...]  # Its parts, as the formula has them.
    # The term, this one or a finer one, that leaves no variation between a group's clusters.
    absorbed_by: str | None = None
    reference: Reference = field(default_factory=Reference)

    @classmethod
    def of(cls, variables: dict[str, Factor | Floats]) -> "Term":
        label = ":".join(variables)
        factors = {code: value for code, value in variables.items() if isinstance(value, Factor)}
        covariates = [value for value in variables.values() if not isinstance(value, Factor)]
        return cls(
            label,
            frozenset(variables),
            factors,
            _cells(label, factors),
            covariates,
            tuple(variables),
        )

    @property
    def categorical(self) -> bool:
        return not self.covariates

    @property
    def n_groups(self) -> int:
        return self.cells.size if self.cells and self.categorical else 0

    @property
    def testable(self) -> bool:
        return self.categorical and self.absorbed_by is None

    def subset(self, keep: Bools) -> "Term":
        """The term in the kept rows, without the cells that they leave empty."""
        factors = {code: factor.subset(keep) for code, factor in self.factors.items()}
        covariates = [x[keep] for x in self.covariates]
        cells = _cells(self.label, factors)
        return Term(self.label, self.parts, factors, cells, covariates, self.order)


@dataclass(frozen=True)
class ModelData:
    """The complete rows. `y` may be the caller's own array, so it is never written to."""

    formula: str
    response: str
    y: Floats
    terms: list[Term]
    variables: dict[str, Factor | Floats]
    n_dropped: int
    rounding: float  # Responses this close may differ by rounding alone.
    codings: dict[str, Coding]
    index: pd.Index  # Of the caller's rows.
    # For counts these are frequencies, by which `y` and `totals` have been multiplied.
    weights: Floats | None = None
    n_weightless: int = 0  # Of the dropped rows, those with a weight of zero.
    family: str = "gaussian"
    totals: Floats | None = None  # The trials or the exposure.
    event: Any = None  # The value of a binary response that counts.
    offset: Floats | None = None  # Of the log odds. A Poisson offset is part of the exposure.
    bare_columns: frozenset[str] = frozenset()  # The variables that are no more than a column.
    clusters: Factor | None = None
    denominators: Floats | None = None  # Of counts: `y` over these is the response as it is fitted.
    labels_read: dict[str, pd.Index] = field(default_factory=dict)  # With the dropped rows' too.
    # Of a fitted model that was given: its rows, whether or not they have a cluster, and its fit.
    fitted_elsewhere: tuple["ModelData", Floats] | None = None
    kept: Bools | None = None  # Marks these rows among the caller's; None if none was dropped.

    @property
    def one_way(self) -> bool:
        return len(self.terms) == 1

    @property
    def treatment_coded(self) -> frozenset[str]:
        """The factors that were given a contrast that does not sum to zero."""
        return frozenset(code for code, coding in self.codings.items() if not coding.sums_to_zero)

    def subset(self, keep: Bools) -> "ModelData":
        """Measurements in the kept rows, as if the response were missing in the others."""
        terms = [term.subset(keep) for term in self.terms]
        clusters = self.clusters and self.clusters.subset(keep)
        kept = np.ones(keep.size, dtype=bool) if self.kept is None else self.kept.copy()
        kept[kept] = keep
        return replace(
            self,
            y=self.y[keep],
            terms=terms if clusters is None else marked_if_absorbed(terms, clusters),
            variables=variables_in(self.variables, keep),
            n_dropped=int((~kept).sum()),
            weights=None if self.weights is None else self.weights[keep],
            clusters=clusters,
            kept=kept,
        )

    def integer_covariates(self) -> tuple[str, ...]:
        """The columns that are fitted as lines, but could be the codes of three groups or more."""
        bare = ((code, v) for code, v in self.variables.items() if code in self.bare_columns)
        return tuple(
            code
            for code, values in bare
            if isinstance(values, np.ndarray)
            and could_be_codes(values)
            and ((values > values.min()) & (values < values.max())).any()
        )

    @property
    def largest_term(self) -> Term:
        """The categorical term with the most groups."""
        return max(self.terms, key=lambda term: term.n_groups)

    def terms_with_many_groups(self, enough: int) -> list[str]:
        """The largest term, and the other testable ones with at least that many groups."""
        many = (
            t for t in self.terms if t is self.largest_term or (t.testable and t.n_groups >= enough)
        )
        return [term.label for term in many]

    def nested_in(self, label: str) -> str | None:
        """A term whose groups subdivide this one's, and that is no interaction with it."""
        (outer,) = (term for term in self.terms if term.label == label)
        present = {term.parts for term in self.terms}
        for term in self.terms:
            if term is outer or not (term.categorical and term.cells and outer.cells):
                continue
            if outer.parts < term.parts:
                nested = term.parts - outer.parts not in present
            else:
                nested = len(term.parts) == 1 and nests(term.cells.codes, outer.cells.codes)
            if nested and term.cells.size > outer.cells.size:
                return term.label
        return None


def variables_in(variables: dict[str, Factor | Floats], keep: Bools) -> dict[str, Factor | Floats]:
    return {
        code: value.subset(keep) if isinstance(value, Factor) else value[keep]
        for code, value in variables.items()
    }


def marked_if_absorbed(terms: list[Term], clusters: Factor) -> list[Term]:
    """A term cannot be tested if the model fits a mean to each cluster in each of its groups."""
    cells = {term.label: term.cells.codes for term in terms if term.categorical and term.cells}
    inside = [label for label, codes in cells.items() if nests(codes, clusters.codes)]

    def absorber(label: str) -> str | None:
        if label in inside:
            return label
        return next((other for other in inside if nests(cells[other], cells[label])), None)

    return [replace(t, absorbed_by=absorber(t.label)) if t.categorical else t for t in terms]


def could_be_codes(values: Factor | Floats) -> bool:
    """Whether a covariate holds whole numbers that repeat."""
    if isinstance(values, Factor) or values.shape[1] > 1 or (values[:_FIRST_ROWS] % 1).any():
        return False
    return not (values % 1).any() and pd.unique(values[:, 0]).size < len(values)


def _cells(label: str, factors: dict[str, Factor]) -> Factor | None:
    cells = cross(list(factors.values())) if factors else None
    if cells is not None and cells.size < 2:
        raise ValueError(
            f"{label} has only one group ({cells.labels.tolist()[0]!r}) in the rows used; "
            "at least two are needed. Check the column, and which rows are missing."
        )
    return cells
