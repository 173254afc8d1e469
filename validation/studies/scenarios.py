"""Simulated studies. Each function draws one data set, tests it, and says what happened."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import otstats as ot
from otstats._models.group_moments import group_moments
from otstats._scores.equal_variances import variances_differ
from otstats._types import Floats, Ints
from validation.datasets import one_way

ALPHA = 0.05

ERRORS: dict[str, Callable[[Generator, int], Any]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t(30)": lambda rng, n: rng.standard_t(30, n),
    "t(10)": lambda rng, n: rng.standard_t(10, n),
    "t(5)": lambda rng, n: rng.standard_t(5, n),
    "exponential": lambda rng, n: rng.standard_exponential(n) - 1,
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "uniform": lambda rng, n: rng.random(n),
    "five-point": lambda rng, n: rng.integers(1, 6, n),
    "Poisson(0.5)": lambda rng, n: rng.poisson(0.5, n),
    "Bernoulli(0.1)": lambda rng, n: rng.random(n) < 0.1,
}

SPREADS: dict[str, Callable[[Generator, int], Floats]] = {
    "equal": lambda rng, a: np.ones(a),
    "lognormal 0.3": lambda rng, a: rng.lognormal(0, 0.3, a),
    "lognormal 0.6": lambda rng, a: rng.lognormal(0, 0.6, a),
    "a tenth at 3": lambda rng, a: np.where(rng.permutation(a) < a // 10, 3.0, 1.0),
}


@cache
def layout(a: int, sizes: str) -> Ints:
    """Group codes for sizes such as "5" or "1 to 50"."""
    bounds = [int(size) for size in sizes.split(" to ")]
    return np.repeat(np.arange(a), np.linspace(bounds[0], bounds[-1], a).round().astype(int))


def draw(rng: Generator, codes: Ints, errors: str, spread: str = "equal") -> Floats:
    """A null response. Samples with no variation within groups have no test and are redrawn."""
    a = codes[-1] + 1
    while True:
        y = ERRORS[errors](rng, codes.size) * SPREADS[spread](rng, a)[codes]
        if (np.diff(y)[np.diff(codes) == 0] != 0).any():
            return y


def analyse(rng: Generator, y: Floats, codes: Any, **options: Any) -> ot.AnovaResult:
    return ot.ot_anova("y ~ C(g)", {"y": y, "g": codes}, rng=rng, **options)


def default_call(rng: Generator, a: int, sizes: str, errors: str) -> list[bool]:
    """Rejected; used "exact"; any group with p_fwer, and with p_fdr, at most 0.05."""
    codes = layout(a, sizes)
    return _outcome(analyse(rng, draw(rng, codes, errors), codes))


def shuffled(rng: Generator, name: str) -> list[bool]:
    """As `default_call`, on real data with shuffled labels, then "asymptotic" and F."""
    data = one_way(name)
    y, codes = data["y"].to_numpy(), rng.permutation(data["g"].to_numpy())
    paper = analyse(rng, y, codes, method="asymptotic")
    return [*_outcome(analyse(rng, y, codes)), paper.pvalue <= ALPHA, paper.f_pvalue <= ALPHA]


def pvalues(
    rng: Generator,
    a: int,
    sizes: str,
    errors: str,
    spread: str,
    effects: tuple[float, ...],
    options: dict[str, Any],
) -> list[float]:
    """The order-threshold and F p-values, with the first groups shifted by `effects`."""
    codes = layout(a, sizes)
    y = draw(rng, codes, errors, spread) + np.pad(effects, (0, a - len(effects)))[codes]
    result = analyse(rng, y, codes, **options)
    return [result.pvalue, result.f_pvalue]


def variance_warning(rng: Generator, a: int, sizes: str, errors: str, spread: str) -> list[bool]:
    """Whether the check fires. The groups' means differ, which must not matter."""
    codes = layout(a, sizes)
    y = draw(rng, codes, errors, spread) + rng.standard_normal(a)[codes]
    return [variances_differ(*group_moments(y, codes, a), codes)]


def group_discoveries(rng: Generator, a: int, sizes: str, errors: str) -> list[float]:
    """With a tenth of the groups shifted: any false p_fwer, and the false share by p_fdr."""
    codes = layout(a, sizes)
    y = draw(rng, codes, errors)
    effects = np.zeros(a)
    effects[rng.permutation(a)[: a // 10]] = np.resize([3.0, -3.0], a // 10) * y.std()
    groups = analyse(rng, y + effects[codes], codes, n_resamples=399).groups
    by_fwer, by_fdr = groups["p_fwer"].to_numpy() <= ALPHA, groups["p_fdr"].to_numpy() <= ALPHA
    null = effects == 0
    return [by_fwer[null].any(), by_fdr[null].sum() / max(by_fdr.sum(), 1), by_fdr[~null].mean()]


def _outcome(result: ot.AnovaResult) -> list[bool]:
    smallest = result.groups[["p_fwer", "p_fdr"]].min()
    return [result.pvalue <= ALPHA, result.method == "exact", *(smallest <= ALPHA)]


def crossed(a: int, b: int, n: int) -> pd.DataFrame:
    rows = np.arange(a * b * n)
    return pd.DataFrame({"a": rows // (b * n), "b": rows // n % b})


def factorial_design(rng: Generator, name: str) -> tuple[str, str, int, pd.DataFrame]:
    """Formula, tested term, type, and a frame whose y holds strong effects of the other terms."""

    def effect(codes: Any) -> Floats:
        return 3 * rng.standard_normal(np.max(codes) + 1)[codes]

    if "covariate" in name:
        data = crossed(50 if "50" in name else 200, 1, 5)
        share = {"free": 0.0, "tied": 3.0, "group-level": 1.0}[name.split()[0]]
        noise = 0 if name.startswith("group-level") else rng.standard_normal(len(data))
        data["x"] = share * effect(data["a"]) ** 2 + noise
        return "y ~ C(a) + x", "C(a)", 2, data.assign(y=5 * data["x"])
    if name == "complete blocks":
        data = crossed(200, 4, 1)
        return "y ~ C(a) + C(b)", "C(a)", 2, data.assign(y=effect(data["b"]))
    if name == "incomplete blocks of 3":
        data = pd.DataFrame({"a": rng.permutation(np.arange(600) % 100), "b": np.arange(600) // 3})
        return "y ~ C(a) + C(b)", "C(a)", 2, data.assign(y=effect(data["b"]))
    if name == "nested":
        data = crossed(40, 4, 4)
        return "y ~ C(a) + C(a):C(b)", "C(a):C(b)", 2, data.assign(y=effect(data["a"]))
    if name == "three factors":
        data = crossed(100, 1, 6)
        data = data.assign(b=rng.integers(60, size=600), c=rng.integers(60, size=600))
        y = effect(data["b"]) + effect(data["c"])
        return "y ~ C(a) + C(b) + C(c)", "C(a)", 2, data.assign(y=y)
    if name.startswith("interaction"):
        data = crossed(20, 20, 2) if "20 x 20" in name else crossed(100, 3, 2)
        data = data.sample(frac=0.85, random_state=rng) if "unbalanced" in name else data
        y = effect(data["a"].to_numpy()) + effect(data["b"].to_numpy())
        return "y ~ C(a) * C(b)", "C(a):C(b)", 2, data.assign(y=y)
    data, typ = crossed(100, 3, 2), int(name[-1])
    if typ == 3:
        data = pd.concat([data, data.sample(100, random_state=rng)], ignore_index=True)
    cells = 3 * rng.standard_normal((100, 3))
    y = (cells - cells.mean(axis=1, keepdims=True))[data["a"], data["b"]] + effect(data["b"])
    return "y ~ C(a) * C(b)", "C(a)", typ, data.assign(y=y)


FACTORIAL_DESIGNS = (
    "free covariate",
    "tied covariate",
    "group-level covariate",
    "group-level covariate, 50 groups",
    "complete blocks",
    "incomplete blocks of 3",
    "nested",
    "three factors",
    "interaction 100 x 3",
    "interaction 100 x 3, unbalanced",
    "interaction 20 x 20",
    "main effect beside interaction, type 2",
    "main effect beside interaction, type 3",
)


def factorial(rng: Generator, name: str, errors: str) -> list[bool]:
    formula, term, typ, data = factorial_design(rng, name)
    data["y"] += ERRORS[errors](rng, len(data))
    return _outcome(ot.ot_anova(formula, data, terms=term, typ=typ, rng=rng))


def factorial_power(rng: Generator, signal: str) -> list[bool]:
    """Order thresholding and F on a sparse main effect, or on a sparse interaction."""
    interaction = signal == "interaction"
    data = crossed(100, 5, 3) if interaction else crossed(500, 4, 1)
    y = rng.standard_normal(len(data)) + data["b"]
    if interaction:
        y += 2.6 * ((data["a"] < 4) & (data["b"] == data["a"])) + data["a"] / 50
    else:
        y += 1.8 * (data["a"] < 4)
    formula, term = ("y ~ C(a) * C(b)", "C(a):C(b)") if interaction else ("y ~ C(a) + C(b)", "C(a)")
    result = ot.ot_anova(formula, data.assign(y=y), terms=term, n_resamples=399, rng=rng)
    return [result.pvalue <= ALPHA, result.f_pvalue <= ALPHA]
