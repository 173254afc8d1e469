"""The linear model of the working residuals of counts, on which their robust test rests.

A group's sum there is its observed count less the expected one, so flipping the rows' signs is the
test of Hemerik, Goeman and Finos (2020). The model's variance is the dispersion.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from otstats._data.columns import Factor
from otstats._data.model_data import ModelData
from otstats._distributions.families import FAMILIES
from otstats._models.clustered import counts_by_cluster
from otstats._models.coefficients import FactorCoefficients
from otstats._models.design import Design
from otstats._models.f_table import Coefficients, Slopes
from otstats._models.sandwich import sandwich
from otstats._models.several_terms import fit_term
from otstats._models.term_fit import TermFit
from otstats._tuning import LEAST_WEIGHT, MAX_REPEATED_ROWS
from otstats._types import Floats


def working_term(data: ModelData, typ: int, index: int, mean: Floats) -> TermFit:
    """A term in the working model at each row's `mean` under the null hypothesis."""
    working, clusters, variances = _working_data(data, mean)
    # On this scale, the model's variance is the dispersion.
    working = replace(working, y=working.y * np.sqrt(_weights(variances).mean()))
    term, reference = fit_term(working, typ, index), data.terms[index].reference
    if reference.target is not None:  # The means are the target's, and so the residuals' is zero.
        reference = replace(reference, target=0.0)
    if reference.control is not None:
        term = term.from_all_confounders()
    return counts_by_cluster(term.measured_from(reference), clusters, variances > 0)


def robust_coefficients(
    data: ModelData, found: Coefficients, tested: list[str], mean: Floats
) -> Coefficients:
    """The coefficients with sandwich standard errors, given each row's fitted `mean`."""
    if not (found.slopes.names or found.of_factors):
        return found
    if np.abs(mean - data.y).max() < 1e-6:  # No residual is left to estimate an error from.
        return Coefficients(
            _without_errors(found.slopes), found.of_factors and _without_errors(found.of_factors)
        )
    working, clusters, _ = _working_data(data, mean)
    design, of_factors = Design(working, 2, working.weights), None
    shared = design, design.weighted(working.y), clusters.codes
    if found.of_factors and (factors := FactorCoefficients(working, tested, sandwich=True)):
        assert working.weights is not None
        listed = factors.fit(working.y, working.weights, design.plain_covariates)
        values = dict(zip(found.of_factors.names, found.of_factors.values, strict=True))
        listed = replace(listed, values=np.array([values[name] for name in listed.names]))
        of_factors = sandwich(listed, factors.row_weights(), *shared)
    return Coefficients(sandwich(found.slopes, design.slope_weights(), *shared), of_factors)


def _without_errors(slopes: Slopes) -> Slopes:
    unknown = np.full(len(slopes.names), np.nan)
    return replace(slopes, errors=unknown, df=unknown)


def too_many_rows(data: ModelData) -> bool:
    """Whether frequencies stand for more rows than can be given a sign each."""
    if data.clusters or data.weights is None:
        return False
    return data.weights.sum() > max(MAX_REPEATED_ROWS, data.y.size)


def _working_data(data: ModelData, mean: Floats) -> tuple[ModelData, Factor, Floats]:
    """The working residuals with their relative weights, the clusters, and the rows' variances."""
    totals = np.ones(mean.size) if data.totals is None else data.totals
    variances, residuals = FAMILIES[data.family].variance(mean, totals), data.y - mean
    if data.weights is not None and not data.clusters:
        rows = np.repeat(np.arange(mean.size), data.weights.astype(np.intp))
        variances, residuals = (variances / data.weights)[rows], (residuals / data.weights)[rows]
        data = replace(data, terms=[term.take(rows) for term in data.terms])
    weights = _weights(variances)
    clusters = data.clusters or Factor(np.arange(weights.size), pd.RangeIndex(weights.size))
    working = replace(data, y=residuals / weights, weights=weights / weights.mean(), rounding=0.0)
    return working, clusters, variances


def _weights(variances: Floats) -> Floats:
    return np.maximum(variances, LEAST_WEIGHT * variances.mean())
