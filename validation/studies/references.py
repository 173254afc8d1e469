"""The level with a control, a target and one side, and the power on one side."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import otstats as ot
from validation.against_r.rates import options_for
from validation.report import Study, standard_error, verdict
from validation.studies.cells import Plan
from validation.studies.dependence import run
from validation.studies.dependent_data import Made, simulated
from validation.studies.plan import simulate, slack
from validation.studies.real_shapes import MICROARRAY, SOURCES
from validation.studies.robust import UNEQUAL, errors
from validation.studies.scenarios import ALPHA

LIMIT, REAL_LIMIT = 0.07, 0.09
_SIDES = {"two-sided": 0, "greater": 1, "less": -1}
# Each reference's options, and its first group's size over the others'.
_REFERENCES: dict[str, tuple[dict[str, Any], int]] = {
    "control": ({"control": 0}, 1),
    "control, 20 times": ({"control": 0}, 20),
    "target": ({"target": 0}, 1),
    "mean": ({}, 1),
}


def _each_side(rng: Generator, make: Callable[[int], Made], options: dict[str, Any]) -> list[float]:
    """Two rates of false alarms for each side. Other studies have two sides of the mean."""
    alarms: list[float] = []
    for name, side in _SIDES.items():
        if not (side or options):
            alarms += [np.nan, np.nan]
            continue
        result = run(ot.ot_anova, rng, make(side), alternative=name, **options)
        alarms += [result.pvalue <= ALPHA, result.groups["p_fwer"].min() <= ALPHA]
    return alarms


def one_way_sides(rng: Generator, reference: str, a: int, size: int, kind: str) -> list[float]:
    options, times = _REFERENCES[reference]
    g = np.repeat(np.arange(a), [times * size, *[size] * (a - 1)])
    made = Made("y ~ C(g)", {"y": errors(rng, kind, g), "g": g}, {})
    return _each_side(rng, lambda _: made, options)


def _table(
    scenario: Callable[..., Any], cells: list[Any], columns: list[str], plan: Plan
) -> pd.DataFrame:
    rows = []
    for cell, result in zip(cells, simulate(scenario, cells, plan), strict=True):
        rates = result.mean(axis=0)
        limit = REAL_LIMIT if cell[-1] in (*SOURCES, MICROARRAY) else LIMIT
        shown = [f"{p:.3f}, {any_group:.3f}" for p, any_group in rates.reshape(-1, 2)]
        passed = np.nanmax(rates) <= limit + slack(limit, plan.runs)
        rows.append((*cell, *("" if "nan" in text else text for text in shown), verdict(passed)))
    return pd.DataFrame(rows, columns=[*columns, *_SIDES, "verdict"])


def _rule(runs: int) -> str:
    return (
        "Each cell has the share of runs that reject, and the share with any `p_fwer`, at a "
        f"nominal 0.05. There are {runs:,} runs a row (standard error "
        f"{standard_error(ALPHA, runs):.3f}). The limit is {LIMIT}, or {REAL_LIMIT} on real shapes."
    )


def reference_level(plan: Plan) -> Study:
    real = ["medpar", "diamonds", MICROARRAY]
    kinds = {
        (100, 5): ["normal", "exponential", UNEQUAL[0], UNEQUAL[2], "InstEval", "wages", *real],
        (50, 2): ["normal", UNEQUAL[2], *real],
        (10, 5): [UNEQUAL[2], "medpar"],
        (100, 20): [UNEQUAL[2], "diamonds"],
        (1000, 3): [UNEQUAL[2], MICROARRAY],
    }
    cells = [(r, *size, kind) for r, size in product(_REFERENCES, kinds) for kind in kinds[size]]
    cells = [("target", 10, 5, "medpar")] if plan.quick else cells
    text = (
        "The default call, on the errors of the [study of small groups](screens.md). The control "
        f"has the others' size, or 20 times that. {_rule(plan.runs)}"
    )
    table = _table(one_way_sides, cells, ["reference", "groups", "sizes", "errors"], plan)
    return Study("Level with a control, a target and one side", text, table)


def _measurements(rng: Generator, design: str, shifts: Any) -> Made:
    g = np.repeat(np.arange(shifts.size), 4 if "blocks" in design else 6)
    y = errors(rng, UNEQUAL[2] if "skewed" in design else "normal", g) + shifts[g]
    if "blocks" in design:
        b = rng.permutation(g.size) // 10
        return Made("y ~ C(g) + C(b)", {"y": y + b, "g": g, "b": b}, {"terms": "C(g)"})
    if "covariate" in design:
        x = 2 * rng.standard_normal(shifts.size)[g] + rng.standard_normal(g.size)
        return Made("y ~ C(g) + x", {"y": y + x, "g": g, "x": x}, {})
    return Made("y ~ C(g)", {"y": y > 1 if "two values" in design else y, "g": g}, {})


def _rates(rng: Generator, mean: float, shifts: Any) -> Made:
    data = {"y": rng.poisson(mean * np.exp(shifts)), "g": np.arange(shifts.size)}
    return Made("y ~ C(g)", data | {"n": np.full(shifts.size, mean)}, options_for("poisson"))


# Each design's data, given the groups' shifts, and its true mean or rate if it can have a target.
_DESIGNS: dict[str, tuple[Callable[[Generator, Any], Made], float | None]] = {
    "skewed": (lambda rng, s: _measurements(rng, "skewed", s), 0),
    "two values": (lambda rng, s: _measurements(rng, "two values", s), None),
    "tied covariate": (lambda rng, s: _measurements(rng, "covariate", s), None),
    "tied covariate, skewed": (lambda rng, s: _measurements(rng, "covariate, skewed", s), None),
    "incomplete blocks, skewed": (lambda rng, s: _measurements(rng, "blocks, skewed", s), None),
    "3 skewed clusters": (lambda rng, s: simulated(rng, s, "skewed, unequal", "nested", 3, 0.3), 0),
    "12 crossed clusters": (lambda rng, s: simulated(rng, s, "normal", "crossed", 12, 0.3), 0),
    "Poisson, mean 2": (lambda rng, s: _rates(rng, 2, s), 1),
    "Poisson, mean 20": (lambda rng, s: _rates(rng, 20, s), 1),
    "overdispersed": (lambda rng, s: simulated(rng, s, "poisson", "dispersions", 6, 5.0, 0.7), 5),
    "binary clusters": (lambda rng, s: simulated(rng, s, "binary", "nested", 8, 0.3), 0.3),
}


def design_sides(rng: Generator, reference: str, design: str) -> list[float]:
    make, truth = _DESIGNS[design]
    options = {"target": truth} if reference == "target" else _REFERENCES[reference][0]
    # From the mean, a group on one side would put all the others on the other.
    shifts = -2.0 * (np.arange(50) >= 45) * bool(options)
    return _each_side(rng, lambda side: make(rng, side * shifts), options)


def reference_designs(plan: Plan) -> Study:
    cells = [
        (reference, design)
        for reference, design in product(("control", "target", "mean"), _DESIGNS)
        if reference != "target" or _DESIGNS[design][1] is not None
    ]
    cells = [("control", "Poisson, mean 20")] if plan.quick else cells
    text = (
        "50 groups, with a control of the others' size. Against a control or a target on one side, "
        "five groups lie 2 units out on the other, on the scale of the link. Skewed errors are "
        f"exponential, with unequal spreads. {_rule(plan.runs)}"
    )
    table = _table(design_sides, cells, ["reference", "design"], plan)
    return Study("The same with other terms, clusters and counts", text, table)


def one_side_and_two(
    rng: Generator, a: int, size: int, kind: str, moved: int, shift: float
) -> list[bool]:
    g = np.repeat(np.arange(a), size)
    noise, side = errors(rng, kind, g), "greater" if shift > 0 else "less"
    null, made = (
        Made("y ~ C(g)", {"y": noise + effects, "g": g}, {})
        for effects in (0, shift / np.sqrt(size) * (g < moved))
    )
    calls = [(null, side), (made, side), (made, "two-sided")]
    return [run(ot.ot_anova, rng, data, alternative=name).pvalue <= ALPHA for data, name in calls]


def side_power(plan: Plan) -> Study:
    tuned = [(200, 5, UNEQUAL[0], 10, 3), (1000, 5, "exponential", 10, 3.5)]
    tuned += [(1000, 5, "exponential", 3, -6), (5000, 5, "exponential", 100, 2.5)]
    tuned += [(5000, 5, "exponential", 10, -6), (1000, 2, "exponential", 10, -8)]
    tuned += [(3000, 8, "wages", 30, 3), (3000, 8, "wages", 8, -6), (3000, 8, "flights", 30, 4)]
    others = [(3000, 6, "STAR", 8, -6), (2000, 6, "diamonds", 20, -6), (2000, 3, MICROARRAY, 40, 5)]
    others += [(6000, 15, "wages", 60, 4), (8000, 6, "medpar", 80, 4), (4000, 12, "movies", 40, -3)]
    others += [(1000, 30, "flights", 10, 4)]
    cells, rows = tuned[:1] if plan.quick else tuned + others, []
    for cell, result in zip(cells, simulate(one_side_and_two, cells, plan), strict=True):
        level, *power = result.mean(axis=0)
        passed = level <= REAL_LIMIT + slack(REAL_LIMIT, plan.runs) * plan.quick
        shown = f"{level:.3f}", *map("{:.2f}".format, power)
        rows.append((f"{cell[0]:,}", *cell[1:4], f"{cell[4]:+g}", *shown, verdict(passed)))
    text = (
        "The default call, with effects from the mean. So many groups move by so many standard "
        "errors, and that side is tested. The level is that side's when none moves, with a limit "
        f"of {REAL_LIMIT} at a nominal 0.05. There are {plan.runs:,} runs a row (standard error "
        f"{standard_error(ALPHA, plan.runs):.3f} at the level). The method was chosen on cases "
        f"like the first {len(tuned)} rows."
    )
    columns = ["groups", "sizes", "errors", "moved", "by", "level", "power", "two-sided power"]
    return Study("Power on one side", text, pd.DataFrame(rows, columns=[*columns, "verdict"]))
