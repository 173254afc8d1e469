"""Sandwich standard errors in a model of counts, from the linear model of its working residuals."""

from dataclasses import replace

import numpy as np

from otstats._data.model_data import ModelData
from otstats._distributions.families import FAMILIES
from otstats._models.coefficients import FactorCoefficients
from otstats._models.design import Design
from otstats._models.f_table import Coefficients, Slopes
from otstats._models.sandwich import sandwich
from otstats._tuning import LEAST_WEIGHT
from otstats._types import Floats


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
    totals = np.ones(mean.size) if data.totals is None else data.totals
    weights = FAMILIES[data.family].variance(mean, totals)
    weights = np.maximum(weights, LEAST_WEIGHT * weights.mean())
    working = replace(data, y=(data.y - mean) / weights, weights=weights / weights.mean())
    design, of_factors = Design(working, 2, working.weights), None
    clusters = data.clusters.codes if data.clusters else np.arange(mean.size)
    shared = design, design.weighted(working.y), clusters, None if data.clusters else data.weights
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
