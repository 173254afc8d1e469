"""A model with covariates, blocks, interactions or weights."""

from collections.abc import Sequence, Sized
from dataclasses import replace

import numpy as np
from scipy import sparse

from otstats._input.columns import cross
from otstats._input.model_data import ModelData, Term
from otstats._input.options import Options
from otstats._maths.group_moments import (
    FTest,
    GroupMoments,
    as_if_unweighted,
    group_moments,
    only_rounding,
)
from otstats._maths.shape import residual_shape
from otstats._maths.spread import bartlett_rejects, variances_differ
from otstats._models.effect_solver import EffectSolver
from otstats._models.f_table import FTable, TableRow, residual_sample
from otstats._models.factor_space import indicator
from otstats._models.linear_model import Hypothesis, LinearModel, TermArrays
from otstats._models.one_way import ONE_ROW_EACH
from otstats._models.term_fit import AdjustedTerm, GroupEffects, effective_sizes
from otstats._tails.anova_tail import Design
from otstats._types import Floats, Ints

# Residuals pass for errors while the other terms leave this share of the largest factor's df.
_CHECKABLE_DF = 0.9
_IF_ALIASED = (
    "Remove a duplicate. To test a factor that has a finer one nested in it, average the rows of "
    "each finer group, and test those means; typ=1 would test it against the variation within them."
)


def fit_terms(
    data: ModelData, typ: int, wanted: Sequence[str] | None, options: Options
) -> tuple[FTable, list[AdjustedTerm]]:
    _refuse_unsupported(options, data.one_way)
    fit = _FullFit(data, typ, options.use_var)
    rows, tested = [], []
    for index, term in enumerate(data.terms):
        hypothesis = fit.model.hypothesis(index)
        rows.append(fit.row(term.label, hypothesis.df, hypothesis.sum_sq))
        if is_tested(term, wanted, hypothesis.df):
            tested.append(fit.adjusted(term, hypothesis))
    require_tested(tested)
    first = [fit.row("Intercept", 1, fit.model.intercept_sum_sq())] if typ == 3 else []
    return fit.table(first + rows, typ), tested


def is_tested(term: Term, wanted: Sequence[str] | None, df: int) -> bool:
    if wanted and term.label in wanted and not df:
        raise ValueError(
            f"{term.label} is fully aliased with the terms that it is adjusted for, so it "
            f"cannot be tested. {_IF_ALIASED}"
        )
    return term.categorical and (term.label in wanted if wanted else df > 0)


def require_tested(tested: Sized) -> None:
    if not tested:
        raise ValueError(
            "No categorical term can be tested: each is fully aliased with the terms that it "
            f"is adjusted for. {_IF_ALIASED}"
        )


def linear_model(data: ModelData, typ: int, roots: Floats | None) -> LinearModel:
    if typ == 3:
        _require_sum_contrasts(data)
    return LinearModel(data.y, [_arrays(term) for term in data.terms], typ, roots)


def aliasing_notes(rows: list[TableRow]) -> tuple[str, ...]:
    return tuple(
        f"{row.label} is fully aliased with the terms that it is adjusted for (0 df), so it "
        f"has no test. {_IF_ALIASED}"
        for row in rows
        if not row.df
    )


def group_columns(codes: Ints, weights: Floats | None) -> tuple[Floats, sparse.csr_array]:
    """The groups' sums of weights, and their dummy columns of length 1."""
    masses = np.bincount(codes, weights).astype(float)
    loadings = (1 / np.sqrt(masses))[codes]
    return masses, indicator(
        codes, masses.size, loadings if weights is None else loadings * np.sqrt(weights)
    )


class _FullFit:
    """The model of all terms, against whose residuals each is tested."""

    def __init__(self, data: ModelData, typ: int, use_var: str) -> None:
        self.use_var = use_var
        self.y, self.weights = data.y, data.weights
        self.roots = None if data.weights is None else np.sqrt(data.weights)
        self.model = linear_model(data, typ, self.roots)
        full = self.model.full
        self.residuals, self.df = full.response_residuals(), data.y.size - full.rank
        _require_error_variance(self.model, self.residuals, data.rounding)
        self.mse, self.space = float(self.residuals @ self.residuals) / self.df, full.sweep.space
        codes = self.space.codes
        self.moments, self.evened = self._moments(codes, self.space.sizes.size)
        checkable = use_var == "equal" and self.df > _CHECKABLE_DF * self.moments.df_resid
        self.variances_differ = checkable and variances_differ(self.moments, self.evened, codes)

    def _moments(self, codes: Ints, size: int) -> tuple[GroupMoments, Floats]:
        residuals = as_if_unweighted(self.residuals, codes, self.roots)
        return group_moments(residuals, codes, size)[0], residuals

    def row(self, label: str, df: int, sum_sq: float) -> TableRow:
        return TableRow(
            label, df, sum_sq, FTest(sum_sq / df / self.mse, df, self.df) if df else None
        )

    def table(self, rows: list[TableRow], typ: int) -> FTable:
        sample, counts = residual_sample(self.evened, self.space.codes, self.space.sizes)
        sums = self.y.size, self.df, self.mse * self.df, self.model.unit
        model, sigma = self.model, self.mse**0.5 * self.model.unit
        slopes = model.slopes(model.y * model.unit, sigma * np.eye(model.full.used.size))
        notes = aliasing_notes(rows)
        return FTable(
            tuple(rows),
            *sums,
            typ=typ,
            use_var=self.use_var,
            notes=notes,
            residuals=sample,
            residual_counts=counts,
            slopes=slopes,
        )

    def adjusted(self, term: Term, hypothesis: Hypothesis) -> AdjustedTerm:
        assert term.cells is not None
        codes, sigma = term.cells.codes, np.sqrt(self.mse)
        moments = self.moments
        if codes is not self.space.codes:
            moments = self._moments(codes, term.cells.size)[0]
        sizes = moments.sizes
        masses, levels = group_columns(codes, self.weights)
        means = (
            np.bincount(codes, self.y if self.weights is None else self.weights * self.y) / masses
        )
        z = levels.T @ hypothesis.reduced.response_residuals() / sigma
        solver = solver_for(term, hypothesis, masses, levels)
        effects = solver.differences(z) * sigma * self.model.unit
        even = sizes if self.roots is None else effective_sizes(levels)
        return AdjustedTerm(
            term.label,
            GroupEffects(term.cells.labels, sizes, means, effects, z),
            Design(masses, self.df),
            moments,
            residual_shape(self.moments, even, self.df, self.y, self.use_var),
            self.variances_differ if self.use_var == "equal" else bartlett_rejects(moments),
            y=self.y,
            codes=codes,
            residuals=self.residuals / moments.unit,
            hypothesis=hypothesis,
            full=self.model.full,
            levels=levels,
            solver=solver,
            residual_sd=float(sigma * self.model.unit),
        )


def solver_for(
    term: Term, hypothesis: Hypothesis, masses: Floats, levels: sparse.csr_array
) -> EffectSolver:
    return EffectSolver(hypothesis, levels, masses, _margins(term, hypothesis))


def _margins(term: Term, hypothesis: Hypothesis) -> list[Ints]:
    """For each cell, its level of each part of the term that it is adjusted for."""
    assert term.cells is not None
    shared = {term.parts & t.parts for t in hypothesis.adjusted_for if not t.covariates}
    widest = [parts for parts in shared if parts and not any(parts < other for other in shared)]
    if not widest:
        return []
    member = np.empty(term.cells.size, dtype=np.intp)
    member[term.cells.codes] = np.arange(term.cells.codes.size)
    by_cell = {name: replace(f, codes=f.codes[member]) for name, f in term.factors.items()}
    return [cross([by_cell[name] for name in parts]).codes for parts in sorted(map(sorted, widest))]


def _arrays(term: Term) -> TermArrays:
    factors = {code: (factor.codes, factor.size) for code, factor in term.factors.items()}
    codes, size = (term.cells.codes, term.cells.size) if term.cells else (None, 1)
    return TermArrays(term.label, term.parts, factors, codes, size, term.covariates)


def _require_error_variance(model: LinearModel, residuals: Floats, rounding: float) -> None:
    if model.full.rank >= residuals.size:
        widest = max(model.terms, key=lambda term: (term.width, len(term.parts)))
        one_row_each = widest.n_cells == residuals.size and len(widest.parts) == 1
        raise ValueError(
            f"The model has as many parameters as rows ({model.y.size}), which leaves no residual "
            "degrees of freedom. "
            + (
                f"Each group of {widest.label} has one row. {ONE_ROW_EACH}"
                if one_row_each
                else f"Drop {_most_dispensable(model.terms)}."
            )
        )
    if only_rounding(np.abs(residuals).max(), rounding / model.unit, np.ptp(model.y)):
        raise ValueError(
            "The model fits the response exactly, so there is no variation left to test "
            "against. Check that no term is computed from the response."
        )


def _most_dispensable(terms: list[TermArrays]) -> str:
    highest = max(terms, key=lambda term: len(term.parts))
    return f"its highest interaction, {highest.label}" if len(highest.parts) > 1 else "a term"


def _require_sum_contrasts(data: ModelData) -> None:
    for term in data.terms:
        if len(term.parts) > 1 and (coded := term.parts & data.treatment_coded):
            raise ValueError(
                f"typ=3 uses sum contrasts, but {min(coded)} asks for others, with which main "
                "effects would test another hypothesis. Remove the contrast, or use typ=2."
            )


def _refuse_unsupported(options: Options, one_way: bool) -> None:
    if options.scores and one_way:
        raise ValueError(
            'scores="normal" ranks the rows as equals, so it takes no weights; leave one of them '
            'out. method="auto" handles non-normal errors.'
        )
    if options.scores:
        raise ValueError(
            'scores="normal" is for one-way models: ranking the response would turn the other '
            'terms\' effects into false interactions. method="auto" handles non-normal errors.'
        )
    if options.approximation and not one_way:
        raise ValueError(
            f"method={options.method!r} is the paper's one-way approximation, and ignores the "
            'correlation that other terms cause. Use "auto", "exact" or "permutation".'
        )
