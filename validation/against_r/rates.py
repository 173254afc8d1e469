"""Counts on which deviances and coefficients are checked against `glm` and statsmodels."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import otstats as ot
from otstats._types import Floats
from validation.against_r.effects import noise


def options_for(family: str) -> dict[str, Any]:
    """The trials or the exposure are in column n."""
    return {"family": family, "trials" if family == "binomial" else "exposure": "n"}


def simulated(family: str) -> pd.DataFrame:
    """Twenty units of uneven size, of which one has no events."""
    i = np.arange(400)
    data = pd.DataFrame({"a": np.sqrt(i).astype(int), "b": i % 3, "n": 8 + i % 7 * 4})
    data = data.assign(x=noise(400, 10) + data["a"] / 10, z=2000 + noise(400, 11))
    eta, uniform = 0.4 * data["x"] + data["b"] / 3 - 2, special.ndtr(noise(400, 12))
    distribution = stats.binom(data["n"], special.expit(eta))
    distribution = distribution if family == "binomial" else stats.poisson(data["n"] * np.exp(eta))
    return data.assign(y=distribution.ppf(uniform) * (data["a"] != 1))


def deviances(formula: str, data: pd.DataFrame, family: str, typ: int) -> Floats:
    """Each term's df and deviance, the residual deviance, and the covariates' coefficients."""
    result = ot.ot_anova(formula, data, typ=typ, n_resamples=1, **options_for(family))
    table = result.anova_table
    return np.r_[table["df"][:-1], table["deviance"], result.params]


def sample(rng: np.random.Generator, family: str, mean: Floats, totals: Floats) -> Floats:
    if family == "poisson":
        return np.asarray(rng.poisson(mean), float)
    return np.asarray(rng.binomial(totals.astype(np.int64), mean / totals), float)
