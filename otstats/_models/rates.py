"""Binomial and Poisson models: the analysis of deviance, and each unit's expected count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from otstats._input.model_data import ModelData, Term
from otstats._maths.families import FAMILIES
from otstats._maths.group_moments import FTest
from otstats._maths.unit_counts import UnitCounts
from otstats._models.effect_solver import EffectSolver
from otstats._models.f_table import FTable, TableRow
from otstats._models.factor_space import indicator
from otstats._models.linear_model import LinearModel
from otstats._models.newton import Counts, Estimate, Span, maximise
from otstats._models.several_terms import (
    aliasing_notes,
    group_columns,
    is_tested,
    linear_model,
    require_tested,
    solver_for,
)
from otstats._models.term_fit import GroupEffects
from otstats._tuning import (
    BIAS_THAT_MATTERS,
    DISPERSION_LEVEL,
    FEW_EVENTS,
    LEAST_WEIGHT,
    MAX_LINK_SPAN,
    NEGLIGIBLE_DOUBT,
)
from otstats._types import Floats, Ints


@dataclass(frozen=True)
class RateTerm:
    """A term's units. Its solver is that of the linear model with the null model's weights."""

    label: str
    groups: GroupEffects  # The effects are the ratios of observed to expected, less 1.
    counts: UnitCounts
    solver: EffectSolver


def fit_rates(
    data: ModelData, typ: int, wanted: Sequence[str] | None
) -> tuple[FTable, list[RateTerm]]:
    fits = _NestedFits(data, typ)
    rows = [fits.row(index) for index in range(len(data.terms))]
    tested = [
        fits.units(i) for i, term in enumerate(data.terms) if is_tested(term, wanted, rows[i].df)
    ]
    require_tested(tested)
    model, full = fits.model, fits.full
    table = FTable(
        tuple(rows),
        data.y.size,
        data.y.size - model.full.rank,
        fits.counts.deviance(full.mean) * (data.y.size > model.full.rank),
        1.0,
        typ=None if data.one_way else typ,
        notes=(*aliasing_notes(rows), *fits.notes),
        family=data.family,
        event=data.event,
        slopes=model.slopes(full.eta, full.information.root),
    )
    return table, tested


class _NestedFits:
    def __init__(self, data: ModelData, typ: int) -> None:
        totals = np.ones(data.y.size) if data.totals is None else data.totals
        self.data, self.counts = data, Counts(FAMILIES[data.family], data.y, totals)
        if self.counts.family.at_an_end(data.y.sum(keepdims=True), totals.sum(keepdims=True)):
            raise ValueError(
                f"{data.response} has {'nothing but' if data.y.any() else 'no'} events, so there "
                "are no rates to compare. Check the column, and which rows are missing."
            )
        self._typ, self.notes = 2 if data.one_way else typ, list[str]()
        self.model = linear_model(data, self._typ, None)
        factors = [term.cells.codes for term in data.terms if term.categorical and term.cells]
        span = Span.of(self.model.full)
        self.full = maximise(self.counts, span, self.counts.live_rows(factors))
        self._dispersion = _dispersion(self.counts, self.full, span.codes)

    def row(self, index: int) -> TableRow:
        (reduced, factors), (with_term, _) = self.model.nested_fits(index)
        df, deviance = with_term.rank - reduced.rank, 0.0
        if df:
            live = self.counts.live_rows(factors)
            without = maximise(
                self.counts, Span.of(reduced), live, near=self.full, for_deviance=True
            ).mean
            family, events, totals = self.counts.family, self.counts.events, self.counts.totals
            before, after = (
                family.deviances(events, m, totals) for m in (without, self._with(index)[0].mean)
            )
            deviance = max(float((before - after).sum()), 0)
        label = self.data.terms[index].label
        return TableRow(label, df, deviance, FTest(deviance, df, np.inf) if df else None)

    def units(self, index: int) -> RateTerm:
        term, counts, family = self.data.terms[index], self.counts, self.counts.family
        assert term.cells is not None
        codes, mean = term.cells.codes, self._expected(index)
        weights = family.variance(mean, counts.totals)
        parts = counts.events, mean, counts.totals, weights
        observed, expected, totals, variances = (np.bincount(codes, v).astype(float) for v in parts)
        expected = family.inside(expected, totals)
        narrowing = (variances + FEW_EVENTS) / (family.variance(expected, totals) + FEW_EVENTS)
        solver, doubt = self._linearised(index, codes, weights)
        units = UnitCounts(
            family.name, observed, expected, totals, narrowing, doubt, self._dispersion
        )
        # A unit whose count the other terms fix has nothing to show.
        known = (variances > 0) & np.isfinite(solver.variances)
        effects = np.where(known, observed / expected - 1, np.nan)
        sizes = totals if family.name == "binomial" else np.bincount(codes).astype(float)
        groups = GroupEffects(term.cells.labels, sizes, observed / totals, effects, 0 * sizes)
        return RateTerm(term.label, groups, units, solver)

    def _linearised(self, index: int, codes: Ints, weights: Floats) -> tuple[EffectSolver, Floats]:
        """The solver of the model with these weights, and the doubt in each expected count."""
        weights = np.maximum(weights, LEAST_WEIGHT * weights.mean())
        relative = weights / weights.mean()
        model = linear_model(self.data, self._typ, np.sqrt(relative))
        solver = _solver(model, self.data.terms[index], index, relative)
        shared = solver.shared_variances * (solver.shared_variances.max() > NEGLIGIBLE_DOUBT)
        return solver, shared * self._dispersion / np.bincount(codes, weights)

    def _with(self, index: int) -> tuple[Estimate, Ints]:
        """The fit of the model that has the term, and its absorbed factor."""
        fit, factors = self.model.nested_fits(index)[1]
        if fit.rank == self.model.full.rank:
            return self.full, self.model.full.sweep.space.codes
        span, live = Span.of(fit), self.counts.live_rows(factors)
        return maximise(self.counts, span, live, near=self.full), span.codes

    def _expected(self, index: int) -> Floats:
        """Each row's mean with the units' own effects taken out, and what they hid fitted anew."""
        term, (reduced, factors) = self.data.terms[index], self.model.nested_fits(index)[0]
        assert term.cells is not None
        codes, eta = term.cells.codes, self._unbiased(term.label, *self._with(index))
        masses, levels = group_columns(codes, None)
        solver = _solver(self.model, term, index, None)
        own = solver.effects(reduced.residuals(eta[None]) @ levels)[0] / np.sqrt(masses)
        if self._typ == 3 and np.ptp(own) > MAX_LINK_SPAN:
            raise ValueError(
                f"The effects of {term.label} are beyond any rate, as they are taken at covariates "
                "of zero. Centre the covariates that it interacts with, or use typ=2."
            )
        parents, columns = solver.reference_columns()
        further = None if columns is None else indicator(codes, masses.size) @ columns
        span = Span(parents[codes], further, np.empty((0, codes.size)))
        live = self.counts.live_rows(factors)
        return maximise(self.counts, span, live, offset=eta - own[codes]).mean

    def _unbiased(self, label: str, fit: Estimate, absorbed: Ints) -> Floats:
        """The predictor after one step on Cox and Reid's (1987) adjusted profile likelihood."""
        family, totals = self.counts.family, self.counts.totals
        masses = np.maximum(fit.information.masses, np.finfo(float).tiny)[absorbed]
        slopes = family.variance(fit.mean, totals) * (2 * family.rest(fit.mean, totals) - 1)
        step, size = fit.information.solve(slopes / masses / 2)
        if size < BIAS_THAT_MATTERS:
            return fit.eta
        self.notes.append(
            "Small units make a logistic fit overstate the covariates' effects. The expected "
            f"counts of {label} correct for that; params and the deviances do not."
        )
        return fit.eta + step


def _solver(model: LinearModel, term: Term, index: int, weights: Floats | None) -> EffectSolver:
    assert term.cells is not None
    masses, levels = group_columns(term.cells.codes, weights)
    return solver_for(term, model.hypothesis(index), masses, levels).from_all_confounders()


def _dispersion(counts: Counts, fit: Estimate, absorbed: Ints) -> float:
    """The rows' variance over the family's, if evidently more. Single trials cannot show it."""
    family, information = counts.family, fit.information
    df = fit.live.sum() - (information.masses > 0).sum()
    if df <= information.root.shape[1] or (family.ceiling(counts.totals) <= 1).all():
        return 1.0
    variances, levels = family.variance(fit.mean, counts.totals)[fit.live], absorbed[fit.live]
    trials = family.ceiling(counts.by_level(absorbed, fit.live)[1])[levels]
    left = (1 - variances / information.masses[levels]) / (1 - 1 / trials)
    # Pearson's statistic, but for rows of few events, whose squares are far from chi-square.
    weights = 1 / (variances + FEW_EVENTS)
    expected = float((weights * variances) @ left) * (1 - information.root.shape[1] / df)
    statistic = float(weights @ (counts.events - fit.mean)[fit.live] ** 2)
    ratio, evident = statistic / expected, special.chdtrc(expected, statistic) < DISPERSION_LEVEL
    return float(ratio) if evident else 1.0
