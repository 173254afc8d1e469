"""The groups' means at the other terms' average, as emmeans gives with proportional weights."""

from dataclasses import replace

import numpy as np

from otstats._data.columns import cross, parents
from otstats._data.model_data import ModelData, Term
from otstats._models.contrasts import Adjusted
from otstats._models.design import Design
from otstats._models.f_table import Slopes
from otstats._models.factor_space import sum_by
from otstats._models.least_squares import LeastSquares
from otstats._models.term_fit import TermFit
from otstats._types import Floats


def adjusted_means(
    data: ModelData, fit: TermFit, fitted: Floats, slopes: Slopes | None
) -> Floats | None:
    """None where the model of all terms does not give every group one such mean."""
    if data.one_way:
        return fit.groups.means
    term = next(term for term in data.terms if term.label == fit.label)
    joined = _joined_with(term, data.terms)
    if any(other.covariates for other in joined):
        return None
    cells = Term.of({code: f for other in joined for code, f in other.factors.items()})
    assert cells.cells is not None and term.cells is not None and isinstance(fit.contrast, Adjusted)
    hypothesis, effects = fit.contrast.hypothesis, fit.groups.effects
    if len(joined) > 1 or hypothesis.with_term.rank < hypothesis.full.rank:
        others = [other for other in data.terms if not other.parts & cells.parts]
        effects = _effects_of(cells, replace(data, terms=[*others, cells]), fitted)
    if crossed := [f for code, f in cells.factors.items() if code not in term.factors]:
        levels, codes = cross(crossed).codes, cells.cells.codes
        if effects.size < (levels.max() + 1) * term.cells.size:
            return None
        shares = sum_by(levels, data.weights)[parents(codes, levels)]
        groups = parents(codes, term.cells.codes)
        effects = sum_by(groups, shares * effects) / sum_by(groups, shares)
    elif effects is not fit.groups.effects:
        effects = effects[parents(term.cells.codes, cells.cells.codes)]
    centre = np.average(fitted, weights=data.weights)
    if slopes and data.weights is not None:  # emmeans takes the plain mean of a covariate.
        for name, slope in zip(slopes.names, np.nan_to_num(slopes.values), strict=True):
            if isinstance(x := data.variables.get(name), np.ndarray):
                centre += slope * (x.mean() - np.average(x[:, 0], weights=data.weights))
    return None if np.isnan(effects).any() else centre + effects


def _joined_with(term: Term, terms: list[Term]) -> list[Term]:
    """The terms that share a factor with it, or with one that does."""
    factors, found = set(term.factors), list[Term]()
    for _ in terms:
        found = [other for other in terms if factors & other.factors.keys()]
        factors = factors.union(*(other.factors for other in found))
    return found


def _effects_of(last: Term, data: ModelData, y: Floats) -> Floats:
    design = Design(data, 1, data.weights)
    fit, hypothesis = LeastSquares(design, y), design.hypothesis(len(data.terms) - 1)
    if not hypothesis.df:
        return np.full(last.n_groups, np.nan)
    contrast = Adjusted(last, hypothesis, data.weights)
    sums = contrast.dummies.T @ fit.residuals_of(hypothesis.reduced)
    return contrast.solver.differences(sums) * fit.scale
