"""Binomial and Poisson models: the analysis of deviance, and each group's expected count."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from otstats._data.columns import Factor
from otstats._data.model_data import ModelData, Term
from otstats._distributions.families import FAMILIES
from otstats._models.coefficients import FactorCoefficients
from otstats._models.contrasts import Adjusted, FromTarget
from otstats._models.control import FromControl, require_identified
from otstats._models.design import Design, Hypothesis
from otstats._models.dispersion import Dispersion, row_dispersion
from otstats._models.effect_solver import EffectSolver
from otstats._models.expected_counts import NestedFits, expected_rows, null_means
from otstats._models.f_table import Coefficients, FTable, RowFit, Slopes, TableRow
from otstats._models.factor_space import sum_by
from otstats._models.group_counts import CountsFromControl, GroupCounts
from otstats._models.group_moments import FTest
from otstats._models.newton import Counts, Estimate, Information, Span, maximise
from otstats._models.projection import Projection
from otstats._models.several_terms import is_tested, require_tested
from otstats._models.term_columns import TermColumns
from otstats._models.term_fit import GroupEffects
from otstats._models.working_model import robust_coefficients
from otstats._tuning import (
    FEW_EVENTS,
    LEAST_WEIGHT,
    NEGLIGIBLE_VARIANCE,
)
from otstats._types import Bools, Floats, Ints


@dataclass(frozen=True)
class CountRows:
    """The rows behind a term. Their counts and totals are multiplied by any frequencies."""

    groups: Ints
    events: Floats
    totals: Floats
    expected: Floats  # If the groups had no effects.
    fitted: Floats  # By the model of all terms, which has `rank` parameters.
    rank: int
    frequencies: Floats | None
    clusters: Factor | None

    @property
    def df_resid(self) -> float:
        return (
            self.groups.size if self.frequencies is None else self.frequencies.sum()
        ) - self.rank


@dataclass(frozen=True)
class RateTerm:
    """One term's groups in a model of counts."""

    label: str
    groups: GroupEffects  # The effects are the ratios of observed to expected, less 1.
    counts: GroupCounts
    # Both are of the linear model with the working weights of the expected counts.
    contrast: Adjusted | FromTarget
    solver: EffectSolver
    reduced_counts: Floats  # Each group's fitted count in the model without the term.
    rows: CountRows
    dispersion: Dispersion | None
    robust_coefficients: Callable[[], Coefficients]
    control: CountsFromControl | None = None

    @property
    def has_target(self) -> bool:
        """Whether the expected counts are known, and not fitted."""
        return isinstance(self.contrast, FromTarget)

    @property
    def same_contrast(self) -> Ints | None:
        return None if self.control else self.contrast.same_contrast

    @property
    def identified(self) -> Bools:
        return np.isfinite(self.groups.effects)

    @cached_property
    def compared_counts(self) -> GroupCounts:
        """The counts as they are tested. With a control, the others' at the control's rate."""
        return self.control(self.counts) if self.control else self.counts

    @property
    def compared_groups(self) -> GroupEffects:
        """The groups of `compared_counts`."""
        if self.control is None:
            return self.groups
        groups, counts = self.groups.take(self.control.contrast.treated), self.compared_counts
        effects = counts.observed / counts.expected - 1
        return replace(groups, effects=np.where(np.isnan(groups.effects), np.nan, effects))


@dataclass(frozen=True)
class _Model:
    """What the terms of one model have in common."""

    data: ModelData
    counts: Counts
    design: Design
    fitted: Floats
    dispersion: Dispersion | None
    robust_coefficients: Callable[[], Coefficients]


def fit_rates(
    data: ModelData, typ: int, wanted: Sequence[str] | None
) -> tuple[FTable, list[RateTerm]]:
    counts, design = _counts(data), Design(data, 2 if data.one_way else typ)
    full = _fit(counts, design.full, design.terms)
    rows, tested, labels = [], [], _tested_labels(data, design, wanted)
    found, at_maximum = _coefficients(data, counts, design, full, labels)
    dispersion = row_dispersion(counts, full, data.weights)
    sandwiched = cache(partial(robust_coefficients, data, found, labels, full.mean))
    model = _Model(data, counts, design, full.mean, dispersion, sandwiched)
    for index, term in enumerate(data.terms):
        hypothesis = design.hypothesis(index)
        if not hypothesis.df:
            rows.append(TableRow(term.label, 0, 0.0, None))
            continue
        fits = _nested_fits(counts, hypothesis, full)
        rows.append(_row(counts, term, fits))
        if term.label in labels:
            tested.append(_rate_term(model, index, fits))
    df_resid = data.y.size - design.full.rank
    table = FTable(
        tuple(rows),
        data.y.size,
        df_resid,
        counts.deviance(full.mean) if df_resid else 0.0,
        1.0,
        typ=None if data.one_way else typ,
        family=data.family,
        event=data.event,
        slopes=found.slopes,
        of_factors=found.of_factors,
        slopes_at_maximum=at_maximum,
        row_fit=_row_fit(data, full.mean),
        target=data.terms[0].reference.target,
    )
    return table, tested


def fitted_rates(data: ModelData) -> RowFit:
    design = Design(data, 2)
    return _row_fit(data, _fit(_counts(data), design.full, design.terms).mean)


def _counts(data: ModelData) -> Counts:
    totals = np.ones(data.y.size) if data.totals is None else data.totals
    return Counts(FAMILIES[data.family], data.y, totals, data.offset)


def _tested_labels(data: ModelData, design: Design, wanted: Sequence[str] | None) -> list[str]:
    terms = enumerate(data.terms)
    labels = [term.label for i, term in terms if is_tested(term, wanted, design.hypothesis(i).df)]
    require_tested(labels)
    return labels


def _coefficients(
    data: ModelData, counts: Counts, design: Design, full: Estimate, tested: list[str]
) -> tuple[Coefficients, Slopes | None]:
    """Those of the full model, and its slopes again with their errors at the maximum itself."""
    weights, of_factors = counts.family.variance(full.mean, counts.totals), None
    slopes, at_maximum = design.slopes(full.eta, full.information.root), None
    if slopes.names:
        at_maximum = design.slopes(full.eta, Information(Span.of(design.full), weights).root)
    if factors := FactorCoefficients(data, tested, sandwich=data.clusters is not None):
        of_factors = factors.fit(full.eta, weights, design.plain_covariates)
    return Coefficients(slopes, of_factors), at_maximum


def _row_fit(data: ModelData, mean: Floats) -> RowFit:
    """As a GLM has them: of a proportion, or of one row that a frequency repeats."""
    per = 1 if data.denominators is None else data.denominators
    return RowFit.of(data, mean / per, (data.y - mean) / per)


def _fit(
    counts: Counts,
    model: Projection,
    terms: list[TermColumns],
    near: Estimate | None = None,
    for_deviance: bool = False,
) -> Estimate:
    interior = counts.interior_rows([term.cell_codes for term in terms if not term.covariates])
    return maximise(counts, Span.of(model), interior, near=near, for_deviance=for_deviance)


def _nested_fits(counts: Counts, hypothesis: Hypothesis, full: Estimate) -> NestedFits:
    reduced = _fit(counts, hypothesis.reduced, hypothesis.reduced_terms, full, for_deviance=True)
    if hypothesis.with_term.rank < hypothesis.full.rank:
        full = _fit(counts, hypothesis.with_term, hypothesis.all_terms, full)
    return NestedFits(hypothesis, reduced, full)


def _row(counts: Counts, term: Term, fits: NestedFits) -> TableRow:
    before, after = (
        counts.family.deviances(counts.events, mean, counts.totals)
        for mean in (null_means(counts, term, fits), fits.with_term.mean)
    )
    df = fits.hypothesis.df + (term.reference.target is not None)
    deviance = max(float((before - after).sum()), 0)
    return TableRow(term.label, df, deviance, FTest(deviance, df, np.inf))


def _rate_term(model: _Model, index: int, fits: NestedFits) -> RateTerm:
    data, typ, term = model.data, model.design.typ, model.data.terms[index]
    assert term.cells is not None
    reference, (mean, corrected) = term.reference, expected_rows(model.counts, term, fits, typ)
    groups, counts, contrast, mean_weight = _by_group(model, index, mean)
    control, solver = None, contrast.solver
    if reference.control is not None:
        require_identified(term.label, groups.effects, reference.control)
        control = CountsFromControl(FromControl(solver, reference.control), mean_weight)
    means = model.counts.totals, mean, model.fitted, model.design.full.rank
    return RateTerm(
        label=term.label,
        groups=replace(groups, side=reference.side),
        counts=replace(counts, bias_corrected=corrected),
        contrast=contrast if reference.target is None else FromTarget(contrast),
        solver=solver,
        reduced_counts=sum_by(term.cells.codes, null_means(model.counts, term, fits)),
        rows=CountRows(term.cells.codes, data.y, *means, data.weights, data.clusters),
        dispersion=model.dispersion,
        robust_coefficients=model.robust_coefficients,
        control=control,
    )


def _by_group(
    model: _Model, index: int, mean: Floats
) -> tuple[GroupEffects, GroupCounts, Adjusted, float]:
    """Add up the rows by group, given each row's expected count.

    The last result is the mean working weight, by which the solver's weights are divided.
    """
    data, counts, typ = model.data, model.counts, model.design.typ
    term, family = data.terms[index], counts.family
    dispersion = model.dispersion.scale if model.dispersion else 1.0
    assert term.cells is not None
    codes, weights = term.cells.codes, family.variance(mean, counts.totals)
    if not weights.any():
        raise ValueError(
            f"The other terms separate the rows with events from those without, which leaves "
            f"nothing for {term.label} to explain. Drop it, or name the others in terms."
        )
    parts = counts.events, mean, counts.totals, weights
    observed, expected, totals, variances = (sum_by(codes, v) for v in parts)
    expected = family.inside(expected, totals)
    ratio = (variances + FEW_EVENTS) / (family.variance(expected, totals) + FEW_EVENTS)
    # The linear model with the working weights gives the variance of each expected count.
    weights = np.maximum(weights, LEAST_WEIGHT * weights.mean())
    relative = weights / weights.mean()
    hypothesis = Design(data, typ, relative).hypothesis(index)
    contrast = Adjusted(term, hypothesis, relative)
    contrast.solver = solver = contrast.solver.from_all_confounders()
    shared = solver.shared_variances * (solver.shared_variances.max() > NEGLIGIBLE_VARIANCE)
    of_expected = shared * dispersion / np.bincount(codes, weights)
    by_group = GroupCounts(family.name, observed, expected, totals, ratio, of_expected, dispersion)
    # A group whose count the other terms fix has nothing to show.
    identified = (variances > 0) & np.isfinite(solver.variances)
    effects = np.where(identified, observed / expected - 1, np.nan)
    sizes = totals if family.name == "binomial" else sum_by(codes, data.weights)
    groups = GroupEffects(
        term.cells.labels, sizes, observed / totals, effects, np.zeros(sizes.size)
    )
    return groups, by_group, contrast, float(weights.mean())
