"""The level and power of the one-way tests."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from validation.datasets import REAL, one_way, paper_effects, paper_tables
from validation.report import Study, standard_error, verdict
from validation.studies import scenarios
from validation.studies.cells import Plan
from validation.studies.plan import MARGIN, null_columns, rule, shown, simulate, within
from validation.studies.scenarios import ALPHA, ERRORS, SPREADS

GROUP_COUNTS = (10, 50, 200, 1000)
SIZES = ("2", "5", "1 to 50")


def level(plan: Plan) -> Study:
    cells = list(product(ERRORS, GROUP_COUNTS, SIZES))
    if plan.quick:
        cells = [("normal", 50, "5"), ("t(5)", 200, "2"), ("lognormal", 50, "1 to 50")]
        cells += [("exponential", 200, "5"), ("Poisson(0.5)", 50, "5")]
    results = simulate(scenarios.default_call, [(a, n, e) for e, a, n in cells], plan)
    rows = [
        {"errors": errors, "groups": a, "sizes": sizes}
        | null_columns(result.mean(axis=0), plan.runs, 0.06)
        for (errors, a, sizes), result in zip(cells, results, strict=True)
    ]
    pooled = pd.Series([r[:, 0].mean() for r in results]).groupby([c[0] for c in cells], sort=False)
    means = ", ".join(f"{name} {rate:.3f}" for name, rate in pooled.mean().items())
    text = (
        f"{rule(plan.runs, 'at most 0.06')} "
        'The "any" columns are the share of runs in which some group\'s adjusted p-value was at '
        f"most 0.05.\n\nAveraged over the designs: {means}."
    )
    return Study("Level of the default call", text, pd.DataFrame(rows))


def real(plan: Plan) -> Study:
    names = ["grouseticks"] if plan.quick else list(REAL)
    rows = []
    results = simulate(scenarios.shuffled, [(name,) for name in names], plan)
    for name, result in zip(names, results, strict=True):
        rates, data = result.mean(axis=0), one_way(name)
        rows.append(
            {"data": f"{REAL[name][0]}::{name}", "model": "`{} ~ C({})`".format(*REAL[name][1:])}
            | {"rows": len(data), "groups": data["g"].nunique()}
            | {'"asymptotic"': f"{rates[4]:.3f}", "F": f"{rates[5]:.3f}"}
            | null_columns(rates, plan.runs, 0.06)
        )
    text = (
        f"Group labels are shuffled, so every rejection is false. {rule(plan.runs, 'at most 0.06')}"
    )
    return Study("Level on real data", text, pd.DataFrame(rows))


def power(plan: Plan) -> Study:
    table = paper_tables().query("table == 11")
    table = table[table["nonzero"].isin([8] if plan.quick else range(1, 21))]
    options = {"n_resamples": 999}
    cells = [
        (1000, "5", "normal", "equal", tuple(paper_effects("4.1", s).tolist()), options)
        for s in table["nonzero"]
    ]
    rows = []
    results = simulate(scenarios.pvalues, cells, plan)
    for (_, cell), result in zip(table.iterrows(), results, strict=True):
        (ours, f), paper = (result <= ALPHA).mean(axis=0), cell["rejection_rate"]
        error = np.hypot(standard_error(ours, plan.runs), standard_error(paper, cell["runs"]))
        rows.append(
            {"nonzero": cell["nonzero"], "Table 11": paper, "default": shown(ours, plan.runs)}
            | {"difference": f"{ours - paper:+.3f} ({error:.3f})", "F": f"{f:.3f}"}
            | {"verdict": verdict(abs(ours - paper) <= 0.02 + MARGIN * error)}
        )
    text = (
        "Normal errors, 1,000 groups of 5, the means of the paper's Example 4.1, and 999 resamples "
        f"where it draws any. {rule(plan.runs, 'a difference of 0.02')}"
    )
    return Study("Power of the default call", text, pd.DataFrame(rows))


def variance_check(plan: Plan) -> Study:
    designs = [(200, "5")] if plan.quick else list(product(GROUP_COUNTS, ("5", "1 to 50")))
    kinds = [(errors, "equal") for errors in ERRORS] + [("normal", s) for s in list(SPREADS)[1:]]
    cells = [(*design, *kind) for design in designs for kind in kinds]
    rates = np.reshape(
        [r.mean() for r in simulate(scenarios.variance_warning, cells, plan)],
        (len(designs), -1),
    )
    rows = []
    for (a, sizes), rate in zip(designs, rates, strict=True):
        false = rate[: len(ERRORS)]
        rows.append(
            {"groups": a, "sizes": sizes, "false alarms, mean": f"{false.mean():.4f}"}
            | {"worst error distribution": shown(false.max(), plan.runs)}
            | {
                f"fires, {s}": f"{r:.2f}"
                for s, r in zip(list(SPREADS)[1:], rate[len(ERRORS) :], strict=True)
            }
            | {"verdict": verdict(within(false.max(), plan.runs, 0.01))}
        )
    text = (
        f"How often `UnequalVarianceWarning` fires under `use_var='equal'`, "
        f"over {plan.runs:,} runs a cell: falsely, under "
        "each of the ten error distributions of the level study, and rightly, with normal errors "
        "and three spreads of the groups' standard deviations. The bound on false alarms is 0.01."
    )
    return Study("The check for unequal variances", text, pd.DataFrame(rows))


def groups(plan: Plan) -> Study:
    errors = ("normal", "t(5)", "exponential", "lognormal", "Poisson(0.5)")
    cells = (
        [(200, "5", "lognormal")] if plan.quick else list(product([200], ("5", "1 to 50"), errors))
    )
    rows = []
    for cell, result in zip(cells, simulate(scenarios.group_discoveries, cells, plan), strict=True):
        fwer, fdr, found = result.mean(axis=0)
        rows.append(
            {"errors": cell[2], "sizes": cell[1], "family-wise error": shown(fwer, plan.runs)}
            | {"false discovery rate": f"{fdr:.3f}", "share found by p_fdr": f"{found:.2f}"}
            | {"verdict": verdict(within(max(fwer, fdr), plan.runs, 0.06))}
        )
    text = (
        "200 groups, a tenth of them shifted up or down by 3 standard deviations, with 399 "
        "resamples. With unequal sizes the shifts move the grand mean a little, which counts here "
        f"against the test. {rule(plan.runs, 'at most 0.06')}"
    )
    return Study("Group-wise p-values when some groups differ", text, pd.DataFrame(rows))


def options(plan: Plan) -> Study:
    few = {"n_resamples": 199}
    calls: dict[str, dict[str, Any]] = {
        "default": few,
        'use_var="equal"': {"use_var": "equal"} | few,
        '"exact"': {"method": "exact"},
        '"asymptotic"': {"method": "asymptotic"},
        'scores="normal"': {"scores": "normal"} | few,
        'use_var="unequal"': {"use_var": "unequal"} | few,
        'k="adaptive"': {"k": "adaptive"} | few,
    }
    kinds: list[tuple[str, str, tuple[float, ...]]] = [
        *((errors, "equal", ()) for errors in ("normal", "t(5)", "exponential", "five-point")),
        *((errors, "lognormal 0.6", ()) for errors in ("normal", "t(5)")),
        ("exponential", "lognormal 0.6", ()),
        *((errors, "equal", (1.5,) * 4) for errors in ("normal", "exponential")),
        ("normal", "lognormal 0.6", (3.0,) * 4),
    ]
    cells = [(200, "5", *kind, call) for kind in kinds for call in calls.values()]
    results = iter(simulate(scenarios.pvalues, cells, plan))
    rows = []
    for errors, spread, effects in kinds:
        rates = [(next(results) <= ALPHA).mean(axis=0) for _ in calls]
        rows.append(
            {
                "errors": errors,
                "group sds": spread,
                "truth": f"4 groups + {effects[0]:g}" if effects else "null",
            }
            | {"F": f"{rates[0][1]:.3f}"}
            | {name: f"{rate[0]:.3f}" for name, rate in zip(calls, rates, strict=True)}
        )
    text = (
        f"Rejection rates at a nominal 0.05 for 200 groups of 5, over {plan.runs:,} runs a cell "
        f"(standard error {standard_error(0.05, plan.runs):.3f} at 0.05, at most "
        f"{standard_error(0.5, plan.runs):.3f}), with 199 resamples. "
        "This table has no pass mark: it shows the failures too."
    )
    return Study("Where each option works and fails", text, pd.DataFrame(rows))
