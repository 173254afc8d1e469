"""Fitting a model, whatever its kind."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otstats._data.model_data import ModelData, Term
from otstats._data.options import Options, check_choice
from otstats._data.statsmodels_fit import require_same_fit
from otstats._models.adjusted_means import adjusted_means
from otstats._models.clustered import by_cluster
from otstats._models.coefficients import FactorCoefficients
from otstats._models.design import Design
from otstats._models.f_table import Coefficients, FTable, RowFit, residual_sample
from otstats._models.group_moments import welch_f
from otstats._models.least_squares import LeastSquares
from otstats._models.one_way import fit_rows
from otstats._models.rates import RateTerm, fit_rates, fitted_rates
from otstats._models.references import measure, with_references
from otstats._models.sandwich import sandwich
from otstats._models.several_terms import SeveralTerms
from otstats._models.term_fit import TermFit
from otstats._tuning import ENOUGH_GROUPS, FEWEST_CLUSTERS
from otstats._types import Floats

_MAX_WEIGHT_RATIO = 1e15


class LinearFit(NamedTuple):
    table: FTable
    terms: list[TermFit]  # Those that are to be tested.
    least_squares: LeastSquares | None  # None for a one-way model without weights.


class LinearModel:
    """A model of measurements, checked and factorised without its response."""

    def __init__(
        self, data: ModelData, typ: int, terms: str | Sequence[str] | None, options: Options
    ) -> None:
        check_choice("typ", typ, (1, 2, 3))
        wanted = _wanted_terms(data, terms)
        _check_clusters(data, wanted, options)
        weights, self._mean_weight = _relative_weights(data.weights)
        self.data = data = with_references(replace(data, weights=weights), wanted, options.question)
        self._options, self._several = options, None
        if not data.one_way or weights is not None:
            self._several = SeveralTerms(data, 2 if data.one_way else typ, wanted, options)

    def fit(self, y: Floats, rounding: float) -> LinearFit:
        """`y` has the data's rows, and values within `rounding` of each other may be equal."""
        data, least_squares = self.data, None
        if self._several is None:
            table, *fits = fit_rows(data.terms[0], y, rounding, self._options)
        else:
            table, fits, least_squares = self._several.fit(y, rounding)
            table = _as_one_way(table, fits[0]) if data.one_way else table
        if self._mean_weight is not None:
            table = replace(table, scale=table.scale * np.sqrt(self._mean_weight), weighted=True)
        references, measured = {term.label: term.reference for term in data.terms}, []
        for fit in fits:
            table, fit = measure(table, fit, references[fit.label])
            measured.append(by_cluster(fit, data.clusters) if data.clusters else fit)
        return LinearFit(table, measured, least_squares)


def fit_model(
    data: ModelData, typ: int, terms: str | Sequence[str] | None, options: Options
) -> tuple[FTable, Sequence[TermFit]]:
    """The F table with all that a result keeps of the fit, and each term that is to be tested."""
    model = LinearModel(data, typ, terms, options)
    table, fits, least_squares = model.fit(data.y, data.rounding)
    rows, sizes = fits[0].rows, fits[0].model_moments.sizes
    assert rows is not None
    sample, counts = residual_sample(rows.unweighted_residuals, rows.largest_factor, sizes)
    if least_squares is None:
        residuals, y = _times(rows.residuals, fits[0].moments.scale), rows.y
        y = y if options.scores else data.y
        explained = float(fits[0].moments.sizes @ fits[0].moments.effects ** 2)
    else:
        found = _coefficients(least_squares, model.data, [fit.label for fit in fits])
        table, y, explained = table.with_coefficients(found), data.y, least_squares.explained_sum_sq
        residuals = _times(least_squares.plain_residuals, least_squares.scale)
    row_fit = RowFit.of(data, y - residuals, residuals)
    rsquared = float(explained / (explained + table.residual_sum_sq))
    table = replace(
        table, residuals=sample, residual_counts=counts, row_fit=row_fit, rsquared=rsquared
    )
    for at, fit in enumerate(fits):
        means = adjusted_means(model.data, fit, row_fit.fitted, table.slopes)
        fits[at] = replace(fit, groups=replace(fit.groups, adjusted_means=means))
    return _named(table, model.data, fits), fits


def _times(values: Floats, scale: float) -> Floats:
    return values if scale == 1 else values * scale


def _coefficients(fit: LeastSquares, data: ModelData, tested: list[str]) -> Coefficients:
    design, clusters, of_factors = fit.design, data.clusters, None
    factors, slopes = FactorCoefficients(data, tested, sandwich=bool(clusters)), fit.slopes()
    if factors:
        weights = np.ones(design.nobs) if design.weights is None else design.weights
        found = factors.fit(fit.predictor, weights, design.plain_covariates)
        errors = found.errors * fit.mse**0.5 * fit.scale
        of_factors = replace(found, values=found.values * fit.scale, errors=errors)
    if clusters is None:
        return Coefficients(slopes, of_factors)
    shared = design, fit.residuals * fit.scale, clusters.codes
    return Coefficients(
        sandwich(slopes, design.slope_weights(), *shared),
        of_factors and sandwich(of_factors, factors.row_weights(), *shared),
    )


def fit_any_family(
    data: ModelData, typ: int, terms: str | Sequence[str] | None, options: Options
) -> tuple[FTable, Sequence[TermFit | RateTerm]]:
    if data.fitted_elsewhere:
        require_same_fit(*data.fitted_elsewhere, *_fitted_rows(data.fitted_elsewhere[0]))
    if data.family == "gaussian":
        return fit_model(data, typ, terms, options)
    check_choice("typ", typ, (1, 2, 3))
    if options.method != "auto" or options.scores:
        raise ValueError(
            f'method and scores are for family="gaussian"; leave them out. For a {data.family} '
            "model, use_var chooses the test."
        )
    wanted = _wanted_terms(data, terms)
    _check_clusters(data, wanted, options)
    table, fits = fit_rates(with_references(data, wanted, options.question), typ, wanted)
    return _named(table, data, fits), fits


def _fitted_rows(data: ModelData) -> tuple[Floats, Floats]:
    """The fitted values and the residuals, without any test."""
    if data.family != "gaussian":
        rows = fitted_rates(data)
        return rows.fitted, rows.residuals
    fit = LeastSquares(Design(data, 2, _relative_weights(data.weights)[0]), data.y)
    return data.y - fit.plain_residuals * fit.scale, fit.plain_residuals * fit.scale


def _check_clusters(data: ModelData, wanted: list[str] | None, options: Options) -> None:
    if data.clusters is None:
        return
    if options.use_var == "equal" or options.method != "auto":
        raise ValueError(
            'Each named method, and use_var="equal", takes the rows as independent. With cluster, '
            'leave them at "auto".'
        )
    # Left untested, the largest term would have its p-value mistaken for another's.
    needed = wanted or [data.largest_term.label]
    if refused := [term for term in data.terms if term.absorbed_by and term.label in needed]:
        raise ValueError(_why_absorbed(refused[0], data.terms))
    if data.clusters.size < FEWEST_CLUSTERS:
        raise ValueError(
            f"There are {data.clusters.size} clusters, too few to tell how much they vary; at "
            f"least {FEWEST_CLUSTERS} are needed. If they cross the groups, add them to the "
            "formula as blocks, and leave cluster out. The test is then of these clusters only."
        )


def _why_absorbed(term: Term, terms: list[Term]) -> str:
    for outer in terms:
        if outer.absorbed_by == term.absorbed_by != outer.label:
            return (
                f"{term.absorbed_by} fits a mean to each cluster in each group of {outer.label}, "
                "which leaves no variation between clusters to test against. Take "
                f"{term.absorbed_by} out of the formula."
            )
    return (
        f"Each group of {term.label} lies within one cluster, so a group's effect cannot be told "
        "from its cluster's. To ask whether a few groups stand out from the variation among "
        "groups, use ot_outliers without cluster. To ask whether they differ at all, leave cluster "
        "out."
        + (" To test another term, name it in terms." if any(t.testable for t in terms) else "")
    )


def _named(table: FTable, data: ModelData, fits: Sequence[TermFit | RateTerm]) -> FTable:
    # With few groups in all, the groups that were meant may be among the covariates.
    few = all(fit.groups.z.size < ENOUGH_GROUPS for fit in fits)
    pairs = ((fit.label, data.nested_in(fit.label)) for fit in fits if data.clusters is None)
    return replace(
        table,
        formula=data.formula,
        response=data.response,
        n_dropped=data.n_dropped,
        n_weightless=data.n_weightless,
        integer_covariates=data.integer_covariates() if few else (),
        n_clusters=data.clusters.size if data.clusters else None,
        untested=tuple(term.label for term in data.terms if term.absorbed_by),
        nested=tuple((outer, inner) for outer, inner in pairs if inner),
        treatment_coded=tuple(fit.label for fit in fits if fit.label in data.treatment_coded),
    )


def _relative_weights(weights: Floats | None) -> tuple[Floats | None, float | None]:
    """The weights over their mean, or None if they are all equal, and that mean."""
    if weights is None:
        return None, None
    least, most = float(weights.min()), float(weights.max())
    if least == most:
        return None, most
    if least < most / _MAX_WEIGHT_RATIO:
        raise ValueError(
            f"weights run from {least:g} to {most:g}, a ratio above {_MAX_WEIGHT_RATIO:g}, at "
            "which rounding spoils the fit. Set the negligible ones to 0."
        )
    relative = weights / most
    return relative / relative.mean(), float(relative.mean() * most)


def _as_one_way(table: FTable, term: TermFit) -> FTable:
    """The table of a weighted one-way model, whose F may be Welch's."""
    table = replace(table, typ=None)
    if not table.welch:
        return table
    offsets = term.groups.effects / table.scale / term.moments.scale
    f = welch_f(replace(term.moments, offsets=offsets), term.contrast.weight_sums)
    return replace(table, rows=(replace(table.rows[0], f=f),))


def fit_one_term(
    data: ModelData, typ: int, term: str | None, options: Options
) -> tuple[FTable, TermFit | RateTerm]:
    """The only tested term, with its groups in label order for the adaptive Neyman test."""
    terms = [replace(t, cells=t.cells.sorted()) if t.cells else t for t in data.terms]
    table, fits = fit_any_family(replace(data, terms=terms), typ, term, options)
    if len(fits) > 1:
        labels = ", ".join(repr(fit.label) for fit in fits)
        raise ValueError(f"The formula has several categorical terms; set term to one of {labels}.")
    return table, fits[0]


def _wanted_terms(data: ModelData, terms: str | Sequence[str] | None) -> list[str] | None:
    if terms is None:
        return None

    def key(name: str) -> str:
        return "".join(str(name).split()).replace("^", "**")

    labels = {key(term.label): term.label for term in data.terms if term.categorical}
    keys = [key(name) for name in ([terms] if isinstance(terms, str) else terms)]
    if not keys or not set(keys) <= set(labels):
        raise ValueError(
            f"terms is {terms!r}; name one or more of the categorical terms: "
            f"{', '.join(map(repr, labels.values()))}."
        )
    return [labels[key] for key in keys]
