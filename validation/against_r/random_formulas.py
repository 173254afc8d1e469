"""Random formulas on awkward designs, against R's nested lm fits."""

import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

import otstats as ot
import r_bridge
from validation.studies.study import Measures, Study

_BATCH = 100

LEFT_SIDES = ["y", "y", "y - u", "y + u", "y / u", "log(u)", "y^2", "-y * sqrt(u)", "I(y - 2 * u)"]
PIECES = [
    *("b", "c", "a:b", "a * b", "a / b", "b * c", "a * b * c", "(a + b + c)^2"),
    *("x", "w", "x + w", "x * w", "x:w", "x + x:w"),
    *("x + I(x^2)", "x + I(x^2) + I(x^3)", "I(x^2)", "poly(x, 2)", "w + I(w^2)"),
    *("a * x", "b * x", "a:x", "b:x", "c:w", "b / x", "a * b * x", "b:c:x", "b * x * w"),
    *("a * (x + I(x^2))", "b * (x + I(x^2))", "b:x + b:I(x^2)", "b:x + c:x", "b * poly(x, 2)"),
]
# How far a covariate is from zero, in standard deviations: years are 1e3, time stamps 1e6.
OFFSETS = [0, 0, 3, 50, 1e3, 1e3, 1e4, 1e5, 1e6, 1e7, 1e9, 1e11]
REFUSALS = {
    "rounding hides the rank": "rounding hides",
    "type 3 is undefined": "typ=3",
    "nothing to test": "No categorical term|no residual degrees|only one group|poly's degree",
}
# F agrees to this, or to what lm can resolve on a nearly collinear column.
TOLERANCE, EPSILON = 1e-7, 2e-16
# The limit for a column that is kept: four digits, less what a long sum loses.
LOOSEST = 2e-3
PROMISED, NEARLY = 1e-5, "agrees to five digits only"


class Case(NamedTuple):
    formula: str
    typ: int
    raw: dict[str, Any]
    centred: dict[str, Any]
    near: dict[str, Any]  # A little off centre wherever `raw` is off centre.


def draw_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    n = int(rng.choice([40, 90, 200]))
    columns = _factors(rng, n)
    centred, raw, near = dict(columns), dict(columns), dict(columns)
    for name in ("x", "w"):
        centred[name] = _covariate(rng, n, columns["a"])
        offset, scale = rng.choice(OFFSETS), 2.0 ** rng.choice([-60, -10, 0, 0, 8, 50])
        raw[name] = (centred[name] + offset) * scale
        near[name] = centred[name] + (offset if offset < 10 else 1 + rng.random())
    y = rng.standard_normal(n) + centred["x"] + 0.3 * centred["x"] ** 2 + (columns["a"] == "0")
    for data in (raw, centred, near):
        data |= {"y": y, "u": 1 + np.random.default_rng([seed, 1]).random(n)}
    pieces = ["a", *rng.choice(PIECES, rng.integers(1, 4), replace=False)]
    formula = f"{rng.choice(LEFT_SIDES)} ~ {' + '.join(rng.permutation(pieces))}"
    return Case(formula, int(rng.choice([1, 2, 2, 3])), raw, centred, near)


def _factors(rng: Generator, n: int) -> dict[str, Any]:
    a, b = rng.integers(rng.integers(2, 9), size=n), rng.integers(3, size=n)
    layout = rng.choice(["crossed", "crossed", "empty cells", "nested", "singletons"])
    if layout == "empty cells":
        b = np.where(a == b, (b + 1) % 3, b)
    elif layout == "nested":
        b = a % 2
    elif layout == "singletons":
        a[:5] = [20, 21, 21, 22, 22]
    return {"a": a.astype(str), "b": b.astype(str), "c": rng.integers(2, size=n).astype(str)}


def _covariate(rng: Generator, n: int, groups: Any) -> Any:
    """Multiples of 1/64, so that adding an offset rounds nothing."""
    by_group = rng.standard_normal(30)[groups.astype(int)]
    values = [
        rng.standard_normal(n),
        rng.standard_normal(n),
        rng.integers(-4, 5, n) / 2,
        by_group,
        2 * by_group + rng.standard_normal(n) / 4,
    ][rng.integers(5)]
    return np.round(64 * values) / 64


def check(seed: int) -> str:
    """The word "agrees", the kind of refusal, or a description of the disagreement."""
    case = draw_case(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ot.OTStatsWarning)
            options: dict[str, Any] = {"method": "permutation", "n_resamples": 1}
            table = ot.ot_anova(case.formula, case.raw, typ=case.typ, **options).anova_table
    except ValueError as error:
        kinds = (kind for kind, words in REFUSALS.items() if re.search(words, str(error)))
        return next(kinds, f"seed {seed}, {case.formula}: {error}")
    source = (Path(__file__).parent / "nested_lm.R").read_text(encoding="utf-8")
    theirs = r_bridge.call(f"({source})", *case)
    table = table.drop("Intercept", errors="ignore")
    ours, resolved = table["F"].to_numpy()[:-1], theirs["residual_norms"] > 1e4 * EPSILON
    allowed = np.maximum(TOLERANCE, 30 * EPSILON / np.maximum(theirs["residual_norms"], EPSILON))
    if "^" in case.formula.partition("~")[2] or re.search("x ?[*:] ?w", case.formula):
        allowed = np.maximum(allowed, _product_error(case))
    if np.array_equal(table["df"], theirs["df"]):
        gap = np.abs(np.sqrt(ours) - np.sqrt(np.nan_to_num(theirs["f"]))) / (1 + np.sqrt(ours))
        if not (resolved & (gap > allowed)).any():
            return "agrees"
        if not (resolved & (gap > np.maximum(allowed, PROMISED))).any():
            return NEARLY
    both = f"df {table['df'].tolist()} and {theirs['df']}, F {ours} and {theirs['f']}"
    return f"seed {seed}, type {case.typ}, {case.formula}: {both}"


def _product_error(case: Case) -> float:
    """Powers and products of raw columns are rounded, where those of centred ones are not."""
    exact = all(np.abs(case.raw[name]).max() < 100 * np.ptp(case.raw[name]) for name in "xw")
    return TOLERANCE if exact else LOOSEST


def _check_batch(first: int, count: int) -> list[str]:
    return [check(seed) for seed in range(first, first + count)]


def formulas(rng: np.random.Generator, cases: str, first: int) -> Measures:
    outcomes = pd.Series(_check_batch(first, _BATCH))
    agrees, refused = outcomes.isin(["agrees", NEARLY]), outcomes.isin(REFUSALS)
    return {
        "agree": agrees.mean(),
        "refused": refused.mean(),
        "disagree": np.mean(~agrees & ~refused),
    }


STUDIES = [
    Study(
        "Do random formulas give R's F tests?",
        "Seeded cases with arithmetic on the left, polynomials, slopes by group, empty cells and "
        "nesting, and covariates up to 1e11 standard deviations from zero. A case agrees if every "
        f"df is that of R's nested `lm` fits and every root F is within {TOLERANCE:g}. That widens "
        f"to what `lm` resolves on nearly collinear columns, and to {LOOSEST:g} where powers or "
        "products of uncentred columns are rounded.",
        formulas,
        [{"cases": "2,000", "first": first} for first in range(0, 2000, _BATCH)],
        "cases",
        runs=1,
    )
]
