"""The level and power with covariates, blocks and interactions."""

from itertools import product

import pandas as pd

from validation.report import Study, verdict
from validation.studies import scenarios
from validation.studies.cells import Plan
from validation.studies.plan import null_columns, rule, shown, simulate


def factorial(plan: Plan) -> Study:
    cells = list(product(scenarios.FACTORIAL_DESIGNS, ("normal", "t(5)")))
    cells += [(name, "exponential") for name in ("incomplete blocks of 3", "interaction 100 x 3")]
    cells = [("tied covariate", "normal"), ("interaction 100 x 3", "t(5)")] if plan.quick else cells
    rows = [
        {"design": name, "errors": errors} | null_columns(result.mean(axis=0), plan.runs, 0.065)
        for (name, errors), result in zip(
            cells, simulate(scenarios.factorial, cells, plan), strict=True
        )
    ]
    text = (
        "The tested term has no effect and every other term a strong one; the designs are in "
        f"`validation/studies/scenarios.py`. {rule(plan.runs, 'at most 0.065')}"
    )
    return Study("Level with covariates, blocks and interactions", text, pd.DataFrame(rows))


def factorial_power(plan: Plan) -> Study:
    names = {
        "main": "4 of 500 varieties shifted by 1.8, in 4 blocks",
        "interaction": "4 cells of a 100 x 5 layout shifted by 2.6, 3 rows a cell",
    }
    results = simulate(scenarios.factorial_power, [(name,) for name in names], plan)
    rows = [
        {"signal": text, "order thresholding": shown(ours, plan.runs), "F": shown(f, plan.runs)}
        | {"verdict": verdict(ours > f)}
        for text, (ours, f) in zip(names.values(), (r.mean(axis=0) for r in results), strict=True)
    ]
    text = f"Standard normal errors, 399 resamples, {plan.runs:,} runs a row, with standard errors."
    return Study("Power on a sparse main effect and a sparse interaction", text, pd.DataFrame(rows))
