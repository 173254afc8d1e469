"""The designs that the studies of measurements share, and what is read from a result.

A design is named as "200 x 5", "300 x 1 to 50" or "200 x 1 and 100" for groups and their sizes,
with any further features after commas.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import optimize, stats

import otstats as ot
from otstats._types import Floats, Ints
from validation.studies.errors import errors_of
from validation.studies.study import ALPHA, Measures

RESAMPLES = 199


class Made(NamedTuple):
    formula: str
    data: dict[str, Any]  # The groups are g, and the clusters c.
    options: dict[str, Any]
    slope: float | None = None  # That of the covariate x, if there is one.
    means: Floats | None = None  # Each row's true mean, where that is known.

    @property
    def family(self) -> str:
        return self.options.get("family", "gaussian")

    def run(self, rng: Generator, test: Callable[..., Any] = ot.ot_anova, **options: Any) -> Any:
        options = (
            {"n_resamples": RESAMPLES, "rng": int(rng.integers(2**31))} | self.options | options
        )
        if self.formula != "summaries":
            return test(self.formula, self.data, **options)
        rows = pd.Series(self.data["y"]).groupby(self.data["g"])
        shape = {"skew": rows.skew(), "kurtosis": rows.apply(pd.Series.kurt)}
        return ot.ot_anova_from_stats(rows.size(), rows.mean(), rows.var(), **shape, **options)


@cache
def sizes_of(design: str) -> Ints:
    count, _, sizes = design.partition(", ")[0].partition(" x ")
    if " and " in sizes:
        return np.resize(list(map(int, sizes.split(" and "))), int(count))
    bounds = list(map(int, sizes.split(" to ")))
    return np.linspace(bounds[0], bounds[-1], int(count)).round().astype(np.intp)


def measurements(rng: Generator, design: str, errors: str, shifts: Floats | None = None) -> Made:
    """The other terms have strong effects, and the groups have their `shifts`."""
    sizes, features = sizes_of(design), design.split(", ")[1:]
    a, g = sizes.size, np.repeat(np.arange(sizes.size), sizes)
    place = np.arange(g.size) - (np.cumsum(sizes) - sizes)[g]
    data: dict[str, Any] = {"g": g}
    options: dict[str, Any] = {}
    formula, slope, y = "y ~ C(g)", None, errors_of(rng, errors, g)

    def feature(ending: str) -> str:
        return next((name for name in features if name.endswith(ending)), "")

    if "weights" in features:
        options["weights"] = rng.lognormal(0, 0.7, g.size)
        y /= np.sqrt(options["weights"])
    if kind := feature("clusters"):  # Each row stands for a cluster's two to four rows in a group.
        clusters = {"crossed": place, "partly": (place + g) % a}.get(
            kind.split()[0], g * 99 + place
        )
        rows = np.repeat(np.arange(g.size), rng.integers(2, 5, g.size))
        shared = rng.standard_normal(clusters.max() + 1)[clusters] * (kind != "nested clusters")
        g, place, options["cluster"] = g[rows], place[rows], clusters[rows]
        data["g"], y = g, 0.9 * (y + shared / 2)[rows] + 0.6 * rng.standard_normal(g.size)
    if kind := feature("covariate"):
        between = {"free": 0, "tied": 2, "group-level": 1}[kind.split()[0]] * rng.standard_normal(a)
        data["x"] = between[g] + rng.standard_normal(g.size) * (kind != "group-level covariate")
        formula, y = f"{formula} + x", y + 5 * data["x"]
        slope = None if kind == "group-level covariate" else 5.0
    if kind := feature("blocks"):
        width = int(kind.partition("-")[0]) if kind[0].isdigit() else 0
        data["b"] = rng.permutation(g.size) // width if width else place
        formula, options["terms"] = f"{formula} + C(b)", "C(g)"
        y = y + 3 * rng.standard_normal(data["b"].max() + 1)[data["b"]]
    if kind := feature("interaction"):  # The groups are its cells.
        data["a"], data["b"] = np.divmod(g, int(kind.partition("-")[0]))
        formula, options["terms"] = "y ~ C(a) * C(b)", "C(a):C(b)"
        y = y + 3 * rng.standard_normal(a)[data["a"]] + data["b"]
    if kind := feature("control"):  # A large one pools the last tenth of the groups.
        options["control"] = list(range(a - a // 10, a)) if kind == "large control" else a - 1
    options |= {"target": 0} if "target" in features else {}
    options["alternative"] = feature("greater") or feature("less") or "two-sided"
    data["y"] = y if shifts is None else y + shifts[g]
    return Made("summaries" if "summaries" in features else formula, data, options, slope)


@cache
def _noncentrality(a: int, df: int, power: float) -> float:
    critical = stats.f.isf(ALPHA, a - 1, df)
    return optimize.brentq(lambda c: stats.ncf.sf(critical, a - 1, df, c) - power, 0.01, 5000)


def shifts_for(rng: Generator, design: str, count: int, power: float) -> Floats:
    """Shifts of so many random groups, at which F would have this power on the paper's model."""
    sizes, features = sizes_of(design), design.split(", ")
    a, shifts = sizes.size, np.zeros(sizes.size)
    treated = a - max(a // 10, 1) if "control" in design else a
    chosen = rng.choice(treated, min(count, treated), replace=False)
    signs = 1 if "greater" in features else -1 if "less" in features else rng.choice([-1, 1], a)
    squares = _noncentrality(a, int(sizes.sum()) - a, power) / chosen.size
    shifts[chosen] = np.sqrt(squares / sizes[chosen])
    return shifts * signs


def alarms(result: Any) -> Measures:
    """Of a result with no true effect, and whether a group's p_fwer and its interval disagree."""
    groups = result.groups
    named = groups["p_fwer"].to_numpy() <= ALPHA
    found = {"level": result.pvalue <= ALPHA, "family-wise error": named.any()}
    found["disagree"] = (named != ~covers(result, float("ratio" in groups), True)).any()
    return found | {"trace": result.log_pvalue + groups["z"].abs().max() + groups["se"].mean()}


def covers(result: Any, truth: Floats | float, simultaneous: bool = False) -> Any:
    lower, upper = result.conf_int(simultaneous=simultaneous).to_numpy().T
    return ~((truth < lower) | (upper < truth))


def slope_covered(result: Any, made: Made) -> float:
    if made.slope is None:
        return np.nan
    lower, upper = result.coef_table.loc["x", ["lower", "upper"]]
    return lower <= made.slope <= upper
