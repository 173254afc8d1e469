"""A linear model with covariates, blocks, interactions or weights."""

from collections.abc import Sequence, Sized
from functools import cached_property

import numpy as np

from otstats._data.model_data import ModelData, Term
from otstats._data.options import Options
from otstats._models.contrasts import Adjusted
from otstats._models.design import Design, Hypothesis
from otstats._models.f_table import FTable, TableRow
from otstats._models.group_moments import (
    FTest,
    GroupMoments,
    as_if_unweighted,
    group_moments,
    only_rounding,
)
from otstats._models.least_squares import LeastSquares
from otstats._models.one_way import ONE_ROW_EACH
from otstats._models.term_columns import TermColumns
from otstats._models.term_fit import GroupEffects, Rows, TermFit
from otstats._types import Floats, Ints

IF_ALIASED = (
    "Remove a duplicate. To test a factor that has a finer one nested in it, take the finer one "
    "out of the formula and pass it as cluster=; typ=1 would test against the variation within it."
)


class SeveralTerms:
    """The design, with each term's hypothesis and contrast. Any response can be fitted to it."""

    def __init__(
        self, data: ModelData, typ: int, wanted: Sequence[str] | None, options: Options
    ) -> None:
        _refuse_unsupported(options, data.one_way)
        self.design, self._data = Design(data, typ, data.weights), data
        self._wanted, self._use_var = wanted, options.use_var

    def fit(self, y: Floats, rounding: float) -> tuple[FTable, list[TermFit], LeastSquares]:
        design, fit = self.design, LeastSquares(self.design, y)
        _require_error_variance(fit, rounding)
        by_largest = _residuals_by(fit, design.full.sweep.space.codes)
        rows = [_row(fit, "Intercept", 1, fit.intercept_sum_sq())] if design.typ == 3 else []
        tested = []
        for term, hypothesis, contrast in self._terms:
            added = fit.added_by(hypothesis)
            rows.append(_row(fit, term.label, hypothesis.df, float(added @ added)))
            if contrast:
                tested.append(_fit_term(y, term, contrast, fit, added, by_largest))
        require_tested(tested)
        sizes = design.nobs, fit.df_resid, fit.mse * fit.df_resid, fit.scale
        return FTable(tuple(rows), *sizes, typ=design.typ, use_var=self._use_var), tested, fit

    @cached_property
    def _terms(self) -> list[tuple[Term, Hypothesis, Adjusted | None]]:
        """A term that is not tested has no contrast."""
        terms = []
        for index, term in enumerate(self._data.terms):
            hypothesis = self.design.hypothesis(index)
            tested = is_tested(term, self._wanted, hypothesis.df)
            contrast = Adjusted(term, hypothesis, self._data.weights) if tested else None
            terms.append((term, hypothesis, contrast))
        return terms


def _row(fit: LeastSquares, label: str, df: int, sum_sq: float) -> TableRow:
    if not df:
        return TableRow(label, 0, 0.0, None)
    return TableRow(label, df, sum_sq, FTest(sum_sq / df / fit.mse, df, fit.df_resid))


def _residuals_by(fit: LeastSquares, codes: Ints) -> tuple[GroupMoments, Floats]:
    """The residuals' moments by the levels of a factor, and the residuals as if unweighted."""
    residuals = as_if_unweighted(fit.residuals, codes, fit.design.root_weights)
    return group_moments(residuals, codes, int(codes.max()) + 1)[0], residuals


def _fit_term(
    y: Floats,
    term: Term,
    contrast: Adjusted,
    fit: LeastSquares,
    added: Floats,
    by_largest: tuple[GroupMoments, Floats],
) -> TermFit:
    assert term.cells is not None
    codes, largest, sd = term.cells.codes, fit.design.full.sweep.space.codes, np.sqrt(fit.mse)
    moments, own = by_largest if codes is largest else _residuals_by(fit, codes)
    totals = np.bincount(codes, y if fit.design.weights is None else fit.design.weights * y)
    z = contrast.dummies.T @ fit.residuals_of(contrast.hypothesis.reduced) / sd
    effects = contrast.solver.differences(z) * sd * fit.scale
    groups = GroupEffects(
        term.cells.labels, moments.sizes, totals / contrast.weight_sums, effects, z
    )
    residuals, added, own = (
        v if moments.scale == 1 else v / moments.scale for v in (fit.residuals, added, own)
    )
    rows = Rows(y, codes, residuals, largest, by_largest[1], added)
    parts = fit.df_resid, float(sd * fit.scale), moments, by_largest[0], rows
    return TermFit(term.label, groups, contrast, *parts, replicates=(codes, own))


def is_tested(term: Term, wanted: Sequence[str] | None, df: int) -> bool:
    if not df and (term.label in (wanted or ()) or term.reference.control is not None):
        raise ValueError(
            f"{term.label} is fully aliased with the terms that it is adjusted for, so it "
            f"cannot be tested. {IF_ALIASED}"
        )
    return term.testable and (term.label in wanted if wanted else df > 0)


def require_tested(tested: Sized) -> None:
    if not tested:
        raise ValueError(
            "No categorical term can be tested: each is fully aliased with the terms that it "
            f"is adjusted for. {IF_ALIASED}"
        )


def _require_error_variance(fit: LeastSquares, rounding: float) -> None:
    terms, residuals = fit.design.terms, fit.residuals
    if fit.df_resid < 1:
        widest = max(terms, key=lambda term: (term.width, len(term.parts)))
        one_row_each = widest.n_cells == residuals.size and len(widest.parts) == 1
        raise ValueError(
            f"The model has as many parameters as rows ({residuals.size}), which leaves no "
            "residual degrees of freedom. "
            + (
                f"Each group of {widest.label} has one row. {ONE_ROW_EACH}"
                if one_row_each
                else f"Drop {_most_dispensable(terms)}."
            )
        )
    if only_rounding(np.abs(residuals).max(), rounding / fit.scale, np.ptp(fit.y)):
        raise ValueError(
            "The model fits the response exactly, so there is no variation left to test "
            "against. Check that no term is computed from the response."
        )


def _most_dispensable(terms: list[TermColumns]) -> str:
    highest = max(terms, key=lambda term: len(term.parts))
    return f"its highest interaction, {highest.label}" if len(highest.parts) > 1 else "a term"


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
