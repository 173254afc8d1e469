"""Level and power with two to four rows a group."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import otstats as ot
import r_bridge
from otstats._types import Ints
from validation.report import Study, standard_error, verdict
from validation.studies.cells import Plan
from validation.studies.dependence import CELL_LIMIT as COUNT_LIMIT
from validation.studies.plan import simulate, slack
from validation.studies.real_shapes import HELD_OUT, MICROARRAY, SOURCES
from validation.studies.robust import (
    KINDS,
    LOG_SD,
    RESAMPLES,
    UNEQUAL,
    both_calls,
    errors,
    shifted_rows,
)
from validation.studies.scenarios import ALPHA, analyse, layout

LIMIT, LOSS_LIMIT, FOUND_LIMIT = 0.07, 0.05, 0.9
_SIZES, _COUNTS = ("2", "3", "4"), "counts"
_LIMMA = """function(y, rows) {
  fit <- limma::lmFit(matrix(y - mean(y), ncol = rows, byrow = TRUE))
  fit <- suppressWarnings(limma::eBayes(fit)) # It warns of tied rows.
  min(fit$p.value) * nrow(fit)
}"""
_ERRORS = (
    "The errors are those of the [one-way "
    "study](level.md#level-when-groups-differ-in-spread-and-shape). Microarray errors are those of "
    "the probes in the R package ALL, over the 42 B-cell patients with no known abnormality."
)


def small_null(rng: Generator, a: int, sizes: str, kind: str, with_limma: bool) -> list[float]:
    codes = layout(a, sizes)
    y = errors(rng, kind, codes)
    result = analyse(rng, y, codes, n_resamples=RESAMPLES)
    limma = r_bridge.call(_LIMMA, y, int(sizes))[0] <= ALPHA if with_limma else np.nan
    return [result.pvalue <= ALPHA, result.groups["p_fwer"].min() <= ALPHA, limma]


def small_groups(plan: Plan) -> Study:
    hard = ["normal", UNEQUAL[2], "medpar", "diamonds", MICROARRAY]
    kinds = {50: [*KINDS, MICROARRAY], 500: [*hard, "t(5)", "InstEval", "wages"]}
    kinds[5000] = [*hard, "exponential", "MathAchieve", "STAR", "InstEval"]
    cells = [(a, n, kind) for a in kinds for n in _SIZES for kind in kinds[a]]
    cells, rows = [(50, "2", "medpar")] if plan.quick else cells, []
    results = simulate(small_null, [(*cell, not plan.quick) for cell in cells], plan)
    for cell, result in zip(cells, results, strict=True):
        rates = result.mean(axis=0)
        passed = rates[:2].max() <= LIMIT + slack(LIMIT, plan.runs)
        rows.append((*cell, *map("{:.3f}".format, rates), verdict(passed)))
    text = (
        f"The default call. {_ERRORS} No constant was tuned on them, nor, below 1,000 groups, on "
        f"{', '.join(HELD_OUT)}. "
        "limma takes each group as a gene, and tests it against the grand mean with Bonferroni's "
        f"correction. There are {plan.runs:,} runs a row (standard error "
        f"{standard_error(ALPHA, plan.runs):.3f}) with {RESAMPLES} resamples, at a nominal 0.05. "
        f"The limit on our two rates is {LIMIT}."
    )
    columns = ["groups", "sizes", "errors", "rejects", "any p_fwer", "limma, any", "verdict"]
    return Study("Level with two to four rows a group", text, pd.DataFrame(rows, columns=columns))


def _counts(rng: Generator, g: Ints) -> Ints:
    """Negative binomial counts with mean 20, whose extra variation differs between the groups."""
    cvs = 0.4 * rng.lognormal(-(LOG_SD**2), LOG_SD, g.max() + 1)[g]
    return rng.poisson(20 * rng.gamma(cvs**-2, cvs**2))


def blocked_null(rng: Generator, a: int, size: int, block: int, kind: str) -> list[bool]:
    plots = np.arange(a * size)
    g, b = rng.permutation(plots) // size, plots // block
    y = _counts(rng, g) if kind == _COUNTS else errors(rng, kind, g) + b % 7
    options: dict[str, Any] = {"family": "poisson"} if kind == _COUNTS else {}
    options |= {"terms": "C(g)", "n_resamples": RESAMPLES, "rng": rng}
    result = ot.ot_anova("y ~ C(g) + C(b)", {"y": y, "g": g, "b": b}, **options)
    return [result.pvalue <= ALPHA, result.groups["p_fwer"].min() <= ALPHA]


def small_blocks(plan: Plan) -> Study:
    tried = product([(50, 2, 5), (200, 2, 4), (200, 3, 2), (200, 3, 3)], [UNEQUAL[0], MICROARRAY])
    fresh = product([(100, 2, 8), (120, 4, 3), (400, 3, 4)], [UNEQUAL[1], "wages", _COUNTS])
    cells = [(*design, kind) for design, kind in (*tried, *fresh, ((150, 3, 3), _COUNTS))]
    cells, rows = cells[6:7] if plan.quick else cells, []
    for cell, result in zip(cells, simulate(blocked_null, cells, plan), strict=True):
        rates = result.mean(axis=0)
        limit = COUNT_LIMIT if cell[-1] == _COUNTS else LIMIT
        passed = rates.max() <= limit + slack(limit, plan.runs)
        rows.append((*cell, *map("{:.3f}".format, rates), verdict(passed)))
    text = (
        "Groups are dealt at random into incomplete blocks, so each residual mixes several groups' "
        "errors. Counts are negative binomial with mean 20, and with a dispersion for each group. "
        "Nothing was tuned on t(5), on wages, or on the last row. There are "
        f"{plan.runs:,} runs a row (standard error {standard_error(ALPHA, plan.runs):.3f}), and "
        f"the limit is {LIMIT}, or {COUNT_LIMIT} for counts, as in their other studies."
    )
    columns = ["groups", "sizes", "block size", "errors", "rejects", "any p_fwer", "verdict"]
    return Study("The same in small blocks", text, pd.DataFrame(rows, columns=columns))


def borrowing(rng: Generator, *cell: Any) -> list[bool]:
    return [r.pvalue <= ALPHA for r in both_calls(rng, "y ~ C(g)", shifted_rows(rng, *cell))]


def small_group_power(plan: Plan) -> Study:
    designs = list(product(_SIZES, [*SOURCES, MICROARRAY]))[: 1 if plan.quick else None]
    cells, rows = [(200, *design, count) for design in designs for count in (1, 4)], []
    powers = np.array([result.mean(axis=0) for result in simulate(borrowing, cells, plan)])
    for design, pair in zip(designs, powers.reshape(-1, 2, 2), strict=True):
        allowed = slack(LOSS_LIMIT, plan.runs) if plan.quick else 0
        passed = (pair[:, 1] - pair[:, 0]).max() <= LOSS_LIMIT + allowed
        rows.append((*design, *map("{:.2f}".format, pair.ravel()), verdict(passed)))
    text = (
        "200 groups, of which 1 or 4 have the shifts of the [power "
        f"study](power.md#power-when-groups-differ-in-spread-and-shape). {_ERRORS} Both calls see "
        f'the same data, in {plan.runs:,} runs. The default may lose {LOSS_LIMIT} to "unequal", '
        "which does not borrow."
    )
    powers_of = [f"{n} shifted, {test}" for n in (1, 4) for test in ("default", '"unequal"')]
    table = pd.DataFrame(rows, columns=["sizes", "errors", *powers_of, "verdict"])
    return Study("Power with two to four rows a group, on real shapes", text, table)


def one_far_pair(rng: Generator, design: str) -> list[float]:
    plots = np.arange(400)
    data = {"g": rng.permutation(plots) // 2, "row": plots // 20, "column": plots % 20}
    y, formula = rng.standard_normal(400) + 10 * (data["g"] == 0), "y ~ C(g)"
    if design != "one-way":
        y += sum(2 * rng.standard_normal(20)[data[name]] for name in ("row", "column"))
        formula += " + C(row) + C(column)"
    result = ot.ot_anova(formula, data | {"y": y}, terms="C(g)", n_resamples=RESAMPLES, rng=rng)
    named = result.groups["p_fwer"] <= ALPHA
    return [named[0], result.pvalue < 0.001, named.drop(0).any(), result.log_pvalue]


def far_pair(plan: Plan) -> Study:
    cells, rows = [("one-way",), ("20 rows by 20 columns",)][: 1 if plan.quick else None], []
    for cell, result in zip(cells, simulate(one_far_pair, cells, plan), strict=True):
        named, small, others = result[:, :3].mean(axis=0)
        passed = min(named, small) >= FOUND_LIMIT - slack(FOUND_LIMIT, plan.runs)
        shown = map("{:.3f}".format, (named, small, others))
        rows.append((*cell, *shown, f"{np.exp(np.median(result[:, 3])):.0e}", verdict(passed)))
    text = (
        "One of 200 pairs lies 10 standard deviations out, with normal errors. In the trial, the "
        f"pairs are laid out at random. There are {plan.runs:,} runs a row, and the first two "
        f"rates must reach {FOUND_LIMIT}."
    )
    columns = ["design", "is named", "p < 0.001", "another is named", "median p", "verdict"]
    return Study("One far pair", text, pd.DataFrame(rows, columns=columns))
