"""Binomial and Poisson models: the analysis of deviance, and each unit's expected count."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
        self.data, self.counts = data, Counts(FAMILIES[data.family], data.y, totals, data.offset)
        self._typ, self.notes = 2 if data.one_way else typ, list[str]()
        self.model = linear_model(data, self._typ, None)
        factors = [term.cells.codes for term in data.terms if term.categorical and term.cells]
        span = Span.of(self.model.full)
        self.full = maximise(self.counts, span, self.counts.live_rows(factors))
        self._dispersion = _dispersion(self.counts, self.full, span.codes, data.weights)
        self._without: dict[int, Estimate] = {}

    def row(self, index: int) -> TableRow:
        (reduced, factors), (with_term, _) = self.model.nested_fits(index)
        df, deviance = with_term.rank - reduced.rank, 0.0
        if df:
            live = self.counts.live_rows(factors)
            self._without[index] = without = maximise(
                self.counts, Span.of(reduced), live, near=self.full, for_deviance=True
            )
            family, events, totals = self.counts.family, self.counts.events, self.counts.totals
            before, after = (
                family.deviances(events, fit.mean, totals)
                for fit in (without, self._with(index)[0])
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
        rows = np.bincount(codes, self.data.weights).astype(float)
        sizes = totals if family.name == "binomial" else rows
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
        term, reduced = self.data.terms[index], self.model.nested_fits(index)[0][0]
        assert term.cells is not None
        codes = term.cells.codes
        eta = self._unbiased(term.label, *self._finite_fit(index, codes))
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
        offset = eta - own[codes] + (0 if self.counts.offset is None else self.counts.offset)
        return maximise(replace(self.counts, offset=offset), span, self._without[index].live).mean

    def _finite_fit(self, index: int, codes: Ints) -> tuple[Estimate, Ints]:
        """The fit with the term, in which the other terms' effects are finite and identified.

        Where empty cells prevent that, they get half an event between them (Haldane, 1956).
        """
        (reduced, _), (with_term, _) = self.model.nested_fits(index)
        (fit, absorbed), without = self._with(index), self._without[index]
        empty, live_units = without.live & ~fit.live, np.bincount(codes, fit.live) > 0
        lost = (with_term.rank - fit.rank) - (reduced.rank - without.rank)
        if not empty.any() or (lost <= (~live_units).sum() and not live_units[codes[empty]].any()):
            return fit, absorbed
        gaps = (without.mean - self.counts.events) * empty
        counts = replace(
            self.counts, events=self.counts.events + gaps / max(2 * abs(gaps).sum(), 2)
        )
        return maximise(counts, Span.of(with_term), without.live), absorbed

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


def _dispersion(counts: Counts, fit: Estimate, absorbed: Ints, frequencies: Floats | None) -> float:
    """The rows' variance over the family's, if evidently more. Single trials cannot show it."""
    family, information = counts.family, fit.information
    copies = np.ones(absorbed.size) if frequencies is None else frequencies
    df = copies[fit.live].sum() - (information.masses > 0).sum()
    if df <= information.root.shape[1] or (family.ceiling(counts.totals) <= copies).all():
        return 1.0
    variances, residuals = family.variance(fit.mean, counts.totals), counts.events - fit.mean
    variances, residuals = (variances / copies)[fit.live], (residuals / copies)[fit.live]
    levels = absorbed[fit.live]
    trials = family.ceiling(counts.by_level(absorbed, fit.live)[1])[levels]
    left = (1 - variances / information.masses[levels]) / (1 - 1 / trials)
    # Pearson's statistic, but for rows of few events, whose squares are far from chi-square.
    weights = copies[fit.live] / (variances + FEW_EVENTS)
    expected = float((weights * variances) @ left) * (1 - information.root.shape[1] / df)
    statistic = float(weights @ residuals**2)
    ratio, evident = statistic / expected, special.chdtrc(expected, statistic) < DISPERSION_LEVEL
    return float(ratio) if evident else 1.0
