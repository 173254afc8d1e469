"""Checks against base R and well-known R packages, whose answers are also stored."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import otstats as ot
from otstats._inference.rival_statistics import higher_criticism_scores
from otstats._types import Floats
from validation.against_r.effects import DESIGNS, estimates, noise, real_rows
from validation.against_r.rates import deviances, simulated
from validation.datasets import DATA, one_way

STORED = DATA / "r_answers.json"


@dataclass(frozen=True)
class Check:
    name: str
    tolerance: float
    python: Callable[[], Any]
    r_function: str
    r_arguments: tuple[Any, ...]

    def ask_r(self) -> list[float]:
        import r_bridge

        source = (Path(__file__).parent / "reference.R").read_text(encoding="utf-8")
        return r_bridge.call(f"({source})${self.r_function}", *self.r_arguments).tolist()

    def error(self, answer: list[float]) -> float:
        ours, theirs = np.ravel(self.python()), np.array(answer)
        if ours.shape != theirs.shape:
            return np.inf
        return float((np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1e-300)).max())


def stored_answers() -> dict[str, list[float]]:
    return json.loads(STORED.read_text(encoding="utf-8"))["answers"]


def store(answers: dict[str, list[float]], r_version: str) -> None:
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(v)}" for name, v in answers.items())
    head = f'"r_version": {json.dumps(r_version)},\n"command": "python -m validation --store"'
    STORED.write_text(f'{{\n{head},\n"answers": {{\n{lines}\n}}}}\n', encoding="utf-8")


def checks() -> list[Check]:
    return [*_constants(), *_one_way(), *_factorial(), *_effects(), *_rates(), *_rivals()]


def _effects() -> Iterator[Check]:
    for name, design in DESIGNS.items():
        formula = design.formula.replace("C(", "").replace(")", "")
        arguments = formula, dict(design.make().items()), design.weighted
        yield Check(f"emmeans, {name}", 1e-8, partial(estimates, design), "effects", arguments)


def _rates() -> Iterator[Check]:
    medpar = real_rows("COUNT", "medpar", y="died", a="provnum", b="type", x="age80", z="los")
    sets = [(family, "simulated", simulated(family)) for family in ("binomial", "poisson")]
    sets.append(("binomial", "medpar", medpar.assign(n=1)))
    models = [
        ("C(a)", 2),
        ("x + C(a) + C(b)", 1),
        ("C(a) + C(b) + x + z", 2),
        ("C(a) + z + C(b) + C(b):x", 2),
    ]
    cases = [(*data, *model) for data, model in product(sets, models)]
    cases += [(*data[:2], data[2].query("a > 9"), "C(a) * C(b) + x", 3) for data in sets[:2]]
    for family, name, data, model, typ in cases:
        ours = partial(deviances, f"y ~ {model}", data, family, typ)
        arguments = model.replace("C(", "factor("), dict(data.items()), family, typ
        yield Check(f"glm, {family}, {model}, {name}", 1e-6, ours, "deviances", arguments)


def _constants() -> Iterator[Check]:
    nulls = {
        "chisq": (None, 1),
        "exp": (stats.expon(), 0),
        "t": (stats.t(5), 5),
        "unif": (stats.uniform(), 0),
    }
    sizes = [(2, 1), (50, 7), (500, 15), (1000, 999), (100_000, 316)]
    for (family, (null, df)), (n, k) in product(nulls.items(), sizes):
        ours = partial(ot.order_constants, n, k, null=null)
        yield Check(
            f"constants, {family}, n = {n}, k = {k}", 1e-10, ours, "constants", (n, k, family, df)
        )


def _one_way() -> Iterator[Check]:
    def fit(data: pd.DataFrame, use_var: str) -> ot.AnovaResult:
        return ot.ot_anova("y ~ C(g)", data, method="chi2", use_var=use_var, n_resamples=1)

    def f_test(data: pd.DataFrame, use_var: str) -> tuple[float, float]:
        result = fit(data, use_var)
        return result.fvalue, result.f_pvalue

    def table(data: pd.DataFrame) -> Floats:
        return _flatten(fit(data, "equal").anova_table)

    layouts = {
        "balanced": np.arange(500) // 5,
        "unbalanced": np.repeat(np.arange(40), np.arange(1, 41)),
    }
    frames = {
        name: pd.DataFrame({"y": noise(g.size, 1) + (g < 3), "g": g}) for name, g in layouts.items()
    }
    frames |= {name: one_way(name) for name in ("chickwts", "grouseticks", "MathAchieve")}
    for name, data in frames.items():
        yield Check(
            f"anova(lm), {name}", 1e-9, partial(table, data), "one_way", (data["y"], data["g"])
        )
        varied = data[data.groupby("g")["y"].transform("std") > 0]
        for use_var in ("equal", "unequal"):
            arguments = (varied["y"], varied["g"], use_var == "equal")
            ours = partial(f_test, varied, use_var)
            yield Check(f"oneway.test, {use_var}, {name}", 1e-9, ours, "oneway_test", arguments)


def _factorial() -> Iterator[Check]:
    def table(formula: str, data: pd.DataFrame, typ: int) -> Floats:
        return _flatten(
            ot.ot_anova(formula, data, typ=typ, n_resamples=1, method="permutation").anova_table
        )

    i = np.arange(240)
    full = pd.DataFrame({"a": i % 10, "b": i // 10 % 3, "c": i // 30 % 2, "x": 2 + noise(240, 2)})
    full["y"] = noise(240, 3) + 0.2 * full["b"] + 0.3 * full["x"] + (full["a"] == 0)
    uneven = full[(noise(240, 4) < 0.5) | (i < 60)]
    models = [
        "C(a) + C(b)",
        "C(a) * C(b)",
        "x + C(a) * C(b)",
        "C(a) * x + C(b)",
        "C(a) * C(b) * C(c)",
    ]
    cases: list[tuple[str, pd.DataFrame, str, tuple[int, ...]]] = [
        (n, d, m, (1, 2, 3))
        for (n, d), m in product({"balanced": full, "unbalanced": uneven}.items(), models)
    ]
    cases += [
        ("empty cells", uneven[uneven["a"] + uneven["b"] != 4], "C(a) * C(b)", (1, 2)),
        ("nested", full.assign(b=full["a"] * 3 + full["b"]), "C(a) + C(a):C(b)", (1, 2)),
        ("disconnected", uneven[(uneven["a"] < 5) == (uneven["b"] == 0)], "C(a) + C(b)", (1, 2)),
        (
            "Moore",
            real_rows("carData", "Moore", y="conformity", a="fcategory", b="partner.status"),
            "C(a) * C(b)",
            (1, 2, 3),
        ),
        (
            "Prestige",
            real_rows("carData", "Prestige", y="prestige", a="type", x="income"),
            "C(a) * x",
            (1, 2, 3),
        ),
        (
            "ChickWeight",
            real_rows("datasets", "ChickWeight", y="weight", a="Chick", x="Time"),
            "C(a) + x",
            (1, 2, 3),
        ),
    ]
    for name, data, model, types in cases:
        for typ in types:
            arguments = (f"y ~ {model.replace('C(', 'factor(')}", dict(data.items()), typ)
            peer = "anova" if typ == 1 else "car::Anova"
            ours = partial(table, f"y ~ {model}", data, typ)
            yield Check(f"{peer}, type {typ}, {model}, {name}", 1e-8, ours, "table", arguments)


def _rivals() -> Iterator[Check]:
    x = noise(40, 5) + 2.0 * (np.arange(40) < 2)
    p = 2 * special.ndtr(-np.abs(x))

    def fdrtool_scale() -> Floats:
        # fdrtool takes the absolute value, and the variance at i/n where ours is at p.
        ordered, share = np.sort(p), np.arange(1, 41) / 40
        variance = share * (1 - share)
        variance[-1] = variance[0]
        return np.abs(higher_criticism_scores(ordered, 40)) * np.sqrt(
            ordered * (1 - ordered) / variance
        )

    def fisher() -> float:
        return ot.ot_combine_pvalues(p, k=40, transform="fisher").pvalue

    yield Check("Simes, p.adjust", 1e-12, lambda: ot.simes_test(x).pvalue, "simes", (p,))
    yield Check("higher criticism, fdrtool", 1e-12, fdrtool_scale, "higher_criticism", (p,))
    yield Check("Fisher's method, TFisher", 1e-8, fisher, "fisher", (p,))


def _flatten(table: pd.DataFrame) -> Floats:
    values = table[["df", "sum_sq", "F", "PR(>F)"]].to_numpy().T.ravel()
    return values[~np.isnan(values)]
