"""The level and power of the tests of binary outcomes and counts."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import otstats as ot
from otstats._distributions.families import FAMILIES
from otstats._tuning import FEWEST_EVENTS
from validation.against_r.rates import options_for
from validation.report import Study, standard_error, verdict
from validation.studies.cells import Plan
from validation.studies.plan import simulate, slack
from validation.studies.robust import RESAMPLES
from validation.studies.scenarios import ALPHA

LIMIT, UNITS, RATE = 0.065, 100, 0.1
# With a handful of events, the few possible tables put a test's level on coarse steps.
FEW_EVENTS_LIMIT = 0.08
SLIGHT_LIMIT = 0.09
# Name: the least and the largest expected count.
EXPECTED = {"0.2 to 500": (0.2, 500), "0.2 to 2": (0.2, 2), "20": (20, 20)}


def counts(
    rng: Generator, family: str, expected: str, covariate: str, shifts: Any = 0.0
) -> tuple[str, pd.DataFrame]:
    """A tied covariate varies as much between the units as within, over four rows each."""
    model, strata = FAMILIES[family], 4 if covariate == "tied" else 1
    a = np.arange(UNITS * strata) // strata
    n = np.ceil(np.geomspace(*EXPECTED[expected], UNITS) / RATE / strata)[a]
    x = rng.standard_normal(UNITS)[a] + rng.standard_normal(a.size) * (strata > 1)
    shift = 0.5 * x * (covariate != "none") + np.broadcast_to(shifts, UNITS)[a]
    y = model.sample(rng, model.shifted(RATE * n, n, shift), n)
    return "y ~ C(a)" + " + x" * (covariate != "none"), pd.DataFrame(
        {"y": y, "a": a, "n": n, "x": x}
    )


def _run(test: Any, rng: Generator, family: str, formula: str, data: Any) -> Any:
    return test(formula, data, n_resamples=RESAMPLES, rng=rng, **options_for(family))


def _alarms(result: Any) -> list[bool]:
    return [result.pvalue <= ALPHA, result.groups["p_fwer"].min() <= ALPHA]


def equal_rates(rng: Generator, family: str, expected: str, covariate: str) -> list[bool]:
    result = _run(ot.ot_anova, rng, family, *counts(rng, family, expected, covariate))
    return [*_alarms(result), result.f_pvalue <= ALPHA]


def ordinary_rates(
    rng: Generator, family: str, expected: str, covariate: str, tau: float
) -> list[float]:
    made = counts(rng, family, expected, covariate, tau * rng.standard_normal(UNITS))
    result = _run(ot.ot_outliers, rng, family, *made)
    return [*_alarms(result), result.tau]


def _text(runs: int) -> str:
    return (
        f"{UNITS} units with an overall rate near {RATE}, and expected counts spread evenly on a "
        "log scale. A tied covariate varies as much between units as within them; a unit-level "
        f"one only between. There are {runs:,} runs a row (standard error "
        f"{standard_error(ALPHA, runs):.3f}) with {RESAMPLES} resamples, at a nominal 0.05. The "
        f"limit on our two rates is {LIMIT}."
    )


def _level_table(scenario: Any, cells: list[Any], columns: list[str], plan: Plan) -> pd.DataFrame:
    rows = []
    for cell, result in zip(cells, simulate(scenario, cells, plan), strict=True):
        rates = result.mean(axis=0)
        passed = rates[:2].max() <= LIMIT + slack(LIMIT, plan.runs)
        rows.append((*cell, *map("{:.3f}".format, rates), verdict(passed)))
    return pd.DataFrame(rows, columns=["family", "expected", "covariate", *columns, "verdict"])


def rate_level(plan: Plan) -> Study:
    cells = list(product(FAMILIES, list(EXPECTED)[:2], ["none", "tied"]))
    cells += [("binomial", "0.2 to 500", "unit-level"), ("poisson", "20", "none")]
    columns = ["rejects", "any p_fwer", "likelihood ratio"]
    table = _level_table(equal_rates, cells[1:2] if plan.quick else cells, columns, plan)
    return Study("Level of `ot_anova` for counts", _text(plan.runs), table)


def rate_outlier_level(plan: Plan) -> Study:
    cells = list(product(FAMILIES, ["0.2 to 500"], ["none", "tied"], [0.0, 0.3]))
    cells += [("poisson", "0.2 to 2", "none", 0.5), ("poisson", "0.2 to 500", "unit-level", 0.3)]
    columns = ["tau", "rejects", "any p_fwer", "mean estimate of tau"]
    table = _level_table(ordinary_rates, cells[5:6] if plan.quick else cells, columns, plan)
    return Study("Level of `ot_outliers` for counts", _text(plan.runs), table)


def few_events(rng: Generator, events: int) -> list[bool]:
    n = 80 + 20 * np.arange(40)
    data = {"y": rng.multivariate_hypergeometric(n, events), "n": n, "a": np.arange(n.size)}
    test = ot.ot_anova if events < FEWEST_EVENTS else ot.ot_outliers
    return _alarms(_run(test, rng, "binomial", "y ~ C(a)", data))


def sparse_table(rng: Generator) -> list[bool]:
    """Each unit has two rows in each of two of the blocks, which differ."""
    a = np.repeat(np.arange(12), 4)
    b = (a + np.arange(48) % 2) % 12
    data = {"y": rng.poisson(0.25 + b % 3 / 2), "a": a, "b": b, "n": np.ones(48)}
    test = partial(ot.ot_anova, terms="C(a)")
    return _alarms(_run(test, rng, "poisson", "y ~ C(a) + C(b)", data))


def rate_few_events(plan: Plan) -> Study:
    cells = [(2,)] if plan.quick else [(1,), (3,), (FEWEST_EVENTS - 1,), (FEWEST_EVENTS,)]
    names = [
        (f"{events} in 40 units", "ot_anova" if events < FEWEST_EVENTS else "ot_outliers")
        for (events,) in cells
    ]
    results = simulate(few_events, cells, plan) + simulate(sparse_table, [()], plan)
    rows = []
    for name, result in zip([*names, ("a sparse table", "ot_anova")], results, strict=True):
        rates = result.mean(axis=0)
        passed = rates.max() <= FEW_EVENTS_LIMIT + slack(FEW_EVENTS_LIMIT, plan.runs)
        rows.append((*name, *map("{:.3f}".format, rates), verdict(passed)))
    text = (
        "A fixed number of events falls at random on 40 units of 80 to 860 trials. `ot_outliers` "
        f"refuses fewer than {FEWEST_EVENTS}. The sparse table has 12 units in a ring of 12 "
        "blocks, with about 1.5 events a cell, so that empty cells often put the fit on the "
        f"boundary. There are {plan.runs:,} runs a row with {RESAMPLES} resamples, at a nominal "
        f"0.05, and the limit is {FEW_EVENTS_LIMIT}."
    )
    columns = ["events", "test", "rejects", "any p_fwer", "verdict"]
    return Study("Level with very few events", text, pd.DataFrame(rows, columns=columns))


def sparse_rates(rng: Generator, family: str, expected: str, count: int) -> list[float]:
    """Shifts of 3 standard errors, in units with an expected count of 5 or more."""
    means, shifts = np.geomspace(*EXPECTED[expected], UNITS), np.zeros(UNITS)
    chosen = rng.choice(np.flatnonzero(means >= 5), count, replace=False)
    shifts[chosen] = np.log1p(3 / np.sqrt(means[chosen]))
    result = _run(ot.ot_anova, rng, family, *counts(rng, family, expected, "none", shifts))
    return [result.pvalue <= ALPHA, result.fvalue]


def null_deviance(rng: Generator, family: str, expected: str) -> list[float]:
    model, n = FAMILIES[family], np.ceil(np.geomspace(*EXPECTED[expected], UNITS) / RATE)
    y = model.sample(rng, RATE * n, n)
    return [model.deviances(y, n * y.sum() / n.sum(), n).sum()]


def rate_power(plan: Plan) -> Study:
    designs = list(product(FAMILIES, ["0.2 to 500", "20"]))[: 1 if plan.quick else None]
    nulls = simulate(null_deviance, designs, plan, 20)
    critical = {d: np.quantile(null, 1 - ALPHA) for d, null in zip(designs, nulls, strict=True)}
    cells, rows = [(*design, count) for design in designs for count in (1, 3)], []
    for cell, result in zip(cells, simulate(sparse_rates, cells, plan), strict=True):
        ours, theirs = result[:, 0].mean(), (result[:, 1] > critical[cell[:2]]).mean()
        rows.append((*cell, f"{ours:.2f}", f"{theirs:.2f}", verdict(ours > theirs or plan.quick)))
    text = (
        "The units of the [level study](counts.md#level-of-ot_anova-for-counts), over "
        f"{plan.runs:,} runs a row (standard error at most {standard_error(0.5, plan.runs):.3f}). "
        "Each shifted unit has an expected count of 5 or more, and its rate is raised by about 3 "
        "standard errors. The likelihood-ratio test is given its true critical value."
    )
    columns = ["family", "expected", "shifted", "order thresholding", "likelihood ratio", "verdict"]
    return Study("Power for counts", text, pd.DataFrame(rows, columns=columns))


def overdispersed(rng: Generator, rows: int, ratio: float) -> list[bool]:
    a = np.arange(UNITS * rows) // rows
    mean = np.geomspace(0.2, 500, UNITS)[a] / rows
    y = rng.poisson(mean if ratio == 1 else rng.gamma(mean / (ratio - 1), ratio - 1))
    result = _run(ot.ot_anova, rng, "poisson", "y ~ C(a)", {"y": y, "a": a, "n": mean})
    return [*_alarms(result), result.method == "sign-flip"]


def rate_dispersion(plan: Plan) -> Study:
    cells = [(2, 1.2), *product([3], (1.0, 1.15, 1.3)), (6, 1.1), (20, 1.05)]
    cells, rows = cells[2:3] if plan.quick else cells, []
    for cell, result in zip(cells, simulate(overdispersed, cells, plan), strict=True):
        rates = result.mean(axis=0)
        passed = rates[:2].max() <= SLIGHT_LIMIT + slack(SLIGHT_LIMIT, plan.runs)
        rows.append((*cell, *map("{:.3f}".format, rates), verdict(passed)))
    text = (
        f"Negative binomial rows in {UNITS} units with equal rates and expected counts of 0.2 to "
        "500. The overdispersion is so slight that it is often not seen, which is the default's "
        f"worst case. There are {plan.runs:,} runs a row (standard error "
        f"{standard_error(ALPHA, plan.runs):.3f}), and the limit is {SLIGHT_LIMIT}."
    )
    columns = ["rows a unit", "variance / mean", "rejects", "any p_fwer", "was robust", "verdict"]
    return Study("Level with slight overdispersion", text, pd.DataFrame(rows, columns=columns))
