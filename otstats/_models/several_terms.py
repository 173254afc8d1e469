"""A model with covariates, blocks or interactions."""

from collections.abc import Sequence

import numpy as np

from otstats._input.model_data import ModelData, Term
from otstats._input.options import Options
from otstats._maths.group_moments import FTest, GroupMoments, group_moments, only_rounding
from otstats._maths.shape import is_discrete, residual_shape
from otstats._maths.spread import bartlett_rejects, variances_differ
from otstats._models.f_table import FTable, TableRow, residual_sample
from otstats._models.factor_space import indicator
from otstats._models.linear_model import Hypothesis, LinearModel, TermArrays
from otstats._models.term_fit import AdjustedTerm, GroupEffects
from otstats._tails.anova_tail import Design
from otstats._types import Floats

# Residuals pass for errors while the other terms leave this share of the largest factor's df.
_CHECKABLE_DF = 0.9


def fit_terms(
    data: ModelData, typ: int, wanted: Sequence[str] | None, options: Options
) -> tuple[FTable, list[AdjustedTerm]]:
    _refuse_unsupported(options)
    if typ == 3:
        _require_sum_contrasts(data)
    fit = _FullFit(data, typ, options.use_var)
    rows = [fit.row("Intercept", 1, fit.model.intercept_sum_sq())] if typ == 3 else []
    tested = []
    for index, term in enumerate(data.terms):
        hypothesis = fit.model.hypothesis(index)
        rows.append(fit.row(term.label, hypothesis.df, hypothesis.sum_sq))
        if term.categorical and (term.label in wanted if wanted else hypothesis.df):
            tested.append(fit.adjusted(term, hypothesis))
    if not tested:
        raise ValueError(
            "No categorical term can be tested: each is fully aliased with the terms that it "
            "is adjusted for. Remove the duplicate, or use typ=1 with the coarser factor first."
        )
    return fit.table(rows, typ), tested


class _FullFit:
    """The model of all terms, against whose residuals each is tested."""

    def __init__(self, data: ModelData, typ: int, use_var: str) -> None:
        self.use_var = use_var
        self.y, self.model = data.y, LinearModel(data.y, [_arrays(t) for t in data.terms], typ)
        full = self.model.full
        self.residuals, self.df = full.response_residuals(), data.y.size - full.rank
        _require_error_variance(self.model, self.residuals, data.rounding)
        self.mse, self.space = float(self.residuals @ self.residuals) / self.df, full.sweep.space
        codes = self.space.codes
        self.moments: GroupMoments = group_moments(self.residuals, codes, self.space.sizes.size)[0]
        checkable = use_var == "equal" and self.df > _CHECKABLE_DF * self.moments.df_resid
        self.variances_differ = checkable and variances_differ(self.moments, self.residuals, codes)

    def row(self, label: str, df: int, sum_sq: float) -> TableRow:
        return TableRow(
            label, df, sum_sq, FTest(sum_sq / df / self.mse, df, self.df) if df else None
        )

    def table(self, rows: list[TableRow], typ: int) -> FTable:
        notes = tuple(
            f"{row.label} is fully aliased with the terms that it is adjusted for (0 df), so it "
            "has no test; with typ=1 and that term first, it has one."
            for row in rows
            if not row.df
        )
        sample = residual_sample(self.residuals, self.space.codes, self.space.sizes)
        sums = self.y.size, self.df, self.mse * self.df, self.model.unit
        return FTable(
            tuple(rows), *sums, typ=typ, use_var=self.use_var, notes=notes, residuals=sample
        )

    def adjusted(self, term: Term, hypothesis: Hypothesis) -> AdjustedTerm:
        assert term.cells is not None
        if not hypothesis.df:
            raise ValueError(
                f"{term.label} is fully aliased with the terms that it is adjusted for, so it "
                "cannot be tested. Remove one of them, or use typ=1 with this term first."
            )
        codes, sigma = term.cells.codes, np.sqrt(self.mse)
        moments = self.moments
        if codes is not self.space.codes:
            moments = group_moments(self.residuals, codes, term.cells.size)[0]
        sizes = moments.sizes
        levels = indicator(codes, sizes.size, (1 / np.sqrt(sizes))[codes])
        left = hypothesis.reduced.response_residuals()
        z = levels.T @ left / sigma
        means, effects = np.bincount(codes, self.y) / sizes, z / np.sqrt(sizes) * sigma
        return AdjustedTerm(
            term.label,
            GroupEffects(term.cells.labels, sizes, means, effects * self.model.unit, z),
            Design(sizes, self.df),
            moments,
            residual_shape(self.moments, sizes, self.df, is_discrete(self.y, sizes), self.use_var),
            self.variances_differ if self.use_var == "equal" else bartlett_rejects(moments),
            y=self.y,
            codes=codes,
            residuals=self.residuals / moments.unit,
            hypothesis=hypothesis,
            full=self.model.full,
            levels=levels,
        )


def _arrays(term: Term) -> TermArrays:
    factors = {code: (factor.codes, factor.size) for code, factor in term.factors.items()}
    codes, size = (term.cells.codes, term.cells.size) if term.cells else (None, 1)
    return TermArrays(term.label, term.parts, factors, codes, size, term.covariates)


def _require_error_variance(model: LinearModel, residuals: Floats, rounding: float) -> None:
    if model.full.rank >= residuals.size:
        raise ValueError(
            f"The model has as many parameters as rows ({model.y.size}), which leaves no "
            "residual degrees of freedom. Drop its highest interaction."
        )
    if only_rounding(np.abs(residuals).max(), rounding / model.unit, np.ptp(model.y)):
        raise ValueError(
            "The model fits the response exactly, so there is no variation left to test "
            "against. Check that no term is computed from the response."
        )


def _require_sum_contrasts(data: ModelData) -> None:
    for term in data.terms:
        if len(term.parts) > 1 and (coded := term.parts & data.treatment_coded):
            raise ValueError(
                f"typ=3 uses sum contrasts, but {min(coded)} asks for others, with which main "
                "effects would test another hypothesis. Remove the contrast, or use typ=2."
            )


def _refuse_unsupported(options: Options) -> None:
    if options.scores:
        raise ValueError(
            'scores="normal" is for one-way models: ranking the response would turn the other '
            'terms\' effects into false interactions. method="auto" handles non-normal errors.'
        )
    if options.approximation:
        raise ValueError(
            f"method={options.method!r} is the paper's one-way approximation, and ignores the "
            'correlation that other terms cause. Use "auto", "exact" or "permutation".'
        )
