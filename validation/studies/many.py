"""The false discovery rate across many responses, on real expression data."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import otstats as ot
import r_bridge
from otstats._types import Floats
from validation.datasets import load
from validation.report import Study, verdict
from validation.studies.cells import Plan
from validation.studies.correlated import MATRICES, null_scores
from validation.studies.plan import MARGIN, repeat, shown, simulate
from validation.studies.scenarios import ALPHA

LIMIT, GENES, ALL_RESPONSES = 0.06, 250, 20_000
# In a planted gene, this share of the groups moves by so many of its standard deviations.
_SHIFTED, _SHIFT = 0.15, 2.5
# How many groups move in the one true response, and its draws when it is tested alone.
_BORDERLINE, _CLEAR, _ALONE_DRAWS = 10, 16, 2_000_000
# A slow row is run in parts, so that every core has work.
_PARTS = 2
_ALL = """function() {
  utils::data("ALL", package = "ALL", envir = environment())
  c(Biobase::exprs(ALL))
}"""


@cache
def _expression(name: str) -> Floats:
    """Shape (arrays, genes)."""
    if name == "ALL":
        return r_bridge.call(_ALL).reshape(128, -1)
    return load("ISLR", "NCI60").filter(like="data").to_numpy(float)


def _shuffled(rng: Generator, name: str, size: int, count: int) -> tuple[Floats, Any]:
    """Random genes, and groups of arrays. The genes keep their shapes and their correlations."""
    arrays = _expression(name)
    genes = rng.choice(arrays.shape[1], min(count, arrays.shape[1]), replace=False)
    rows = rng.permutation(len(arrays))[: len(arrays) // size * size]
    return arrays[np.ix_(rows, genes)], np.arange(rows.size) // size


def _discoveries(found: Any, true: Any) -> list[float]:
    """The share of the discoveries that are false, and of the true effects that are found."""
    return [(found & ~true).sum() / max(found.sum(), 1), found[true].sum() / max(true.sum(), 1)]


def planted_genes(rng: Generator, name: str, size: int, planted: int, use_var: str) -> list[float]:
    y, g = _shuffled(rng, name, size, GENES)
    a, true = g.max() + 1, np.arange(GENES) < planted
    for gene in y.T[:planted]:
        moved = rng.choice([-1, 1], a) * (rng.permutation(a) < _SHIFTED * a)
        gene += _SHIFT * gene.std() * moved[g]
    table = ot.ot_anova_many("~ C(g)", {"g": g}, y, use_var=use_var, rng=rng)
    by_fdr, by_fwer = (table[column].to_numpy() <= ALPHA for column in ("p_fdr", "p_fwer"))
    return [*_discoveries(by_fdr, true), by_fwer[~true].any()]


def _mean_and_error(values: Floats) -> tuple[float, float]:
    return values.mean(), values.std() / np.sqrt(values.size)


def many_fdr(plan: Plan) -> Study:
    designs = [("ALL", 2, 25), ("ALL", 3, 25), ("ALL", 4, 25), ("ALL", 4, 5), ("ALL", 8, 25)]
    designs += [("NCI60", 4, 25), ("ALL", 4, 0), ("NCI60", 4, 0)]
    cells = [*((*design, "auto") for design in designs), ("ALL", 2, 25, "equal")]
    rows = []
    for cell, result in zip(cells, simulate(planted_genes, cells, plan), strict=True):
        (fdr, error), (power, fwer) = _mean_and_error(result[:, 0]), result[:, 1:3].mean(axis=0)
        rates = f"{fdr:.3f} ({error:.3f})", f"{fwer:.3f}", f"{power:.2f}" if cell[2] else ""
        rows.append((*cell, *rates, verdict(fdr <= LIMIT) if cell[2] else ""))
    text = (
        f"Each of {plan.runs:,} runs takes {GENES} random genes of the R package ALL (128 arrays) "
        "or of ISLR's NCI60 (64 arrays), and deals the arrays at random into groups. In a planted "
        f"gene, {_SHIFTED:.0%} of the groups move by {_SHIFT} standard deviations. Discoveries "
        f"have `p_fdr` or `p_fwer` of at most {ALPHA}. Standard errors are in brackets, and the "
        f"limit on the false discovery rate, where any gene is planted, is {LIMIT}."
    )
    columns = ["data", "sizes", "planted", "use_var", "false discovery rate", "any false p_fwer"]
    columns += ["planted found", "verdict"]
    return Study("False discoveries across responses", text, pd.DataFrame(rows, columns=columns))


def _in_parts(scenario: Callable[..., list[float]], cell: Any, plan: Plan, runs: int) -> Floats:
    """The rows of `runs` runs from each part. The scenario takes its part last, as a seed."""
    parts = [(scenario, (*cell, part)) for part in range(_PARTS)]
    return np.concatenate(plan.each(repeat, parts, runs, few=1))


def one_true_response(rng: Generator, moved: int, part: int) -> list[float]:
    """ALL has too few probes, so they come from two shuffles."""
    (first, g), (second, _) = (_shuffled(rng, "ALL", 4, ALL_RESPONSES // 2) for _ in range(2))
    y = np.hstack([first, second])
    y[:, 0] = rng.exponential(size=g.size) + 3.5 * np.select([g < moved // 2, g < moved], [1, -1])
    table = ot.ot_anova_many("~ C(g)", {"g": g}, y, rng=rng)
    alone = ot.ot_anova("y ~ C(g)", {"y": y[:, 0], "g": g}, n_resamples=_ALONE_DRAWS, rng=rng)
    found, draws = table["p_fdr"].to_numpy() <= ALPHA, table["n_resamples"].to_numpy()
    return [found[0], alone.pvalue <= ALPHA / ALL_RESPONSES, sum(found[1:]), draws[0], draws.mean()]


def one_in_many(plan: Plan) -> Study:
    rows = []
    for moved in (_BORDERLINE, _CLEAR):
        result = _in_parts(one_true_response, (moved,), plan, plan.runs)
        *rates, own, each = result.mean(axis=0)
        passed = verdict(rates[0] == 1) if moved == _CLEAR else ""
        rows.append((moved, *map("{:.2f}".format, rates), f"{own:,.0f}", f"{each:.0f}", passed))
    text = (
        f"{ALL_RESPONSES:,} probes of ALL in 32 random groups of 4. One is replaced by exponential "
        f"errors, with some groups moved by 3.5. With {_CLEAR} it is to be found in each of "
        f"{len(result)} runs. With {_BORDERLINE} its p-value lies near the threshold, as "
        f"`ot_anova` shows on that response alone, with {_ALONE_DRAWS:,} draws."
    )
    columns = ["moved", "is found", "by ot_anova", "false discoveries", "its draws"]
    table = pd.DataFrame(rows, columns=[*columns, "draws a response", "verdict"])
    return Study("One true response among 20,000", text, table)


def no_true_response(rng: Generator, part: int) -> list[float]:
    y, g = _shuffled(rng, "ALL", 4, ALL_RESPONSES // 2)
    table = ot.ot_anova_many("~ C(g)", {"g": g}, y, rng=rng)
    found = table[table["p_fdr"] <= ALPHA]
    return [len(found) > 0, (found["method"] != "exact").any(), (table["method"] == "exact").mean()]


def none_in_many(plan: Plan) -> Study:
    result = _in_parts(no_true_response, (), plan, max(plan.runs // _PARTS, 1))
    found, robust, exact = result.mean(axis=0)
    row = shown(found, len(result)), shown(robust, len(result)), f"{exact:.2f}"
    text = (
        f"{ALL_RESPONSES // 2:,} probes of ALL in 32 random groups of 4, with nothing planted. The "
        f"rates are the shares of {len(result)} runs with any `p_fdr` of at most {ALPHA}."
    )
    columns = ["any false discovery", "any by the robust test", 'probes that used "exact"']
    return Study("No true response among 10,000", text, pd.DataFrame([row], columns=columns))


def named_scores(rng: Generator, name: str, shifted: int) -> list[float]:
    matrix = _matrix(name)
    true = rng.permutation(len(matrix)) < shifted
    z = null_scores(matrix, 1, int(rng.integers(2**32)))[0] + 4 * true
    options: dict[str, Any] = {"method": "simulation", "n_resamples": 399, "rng": rng}
    scores = ot.ot_test(z, k=1, corr=matrix, **options).scores
    named, by_holm = scores["p_fwer"] <= ALPHA, ot.ot_test(z, k=1).scores["p_fwer"] <= ALPHA
    fdp = _discoveries(scores["p_fdr"].to_numpy() <= ALPHA, true)[0]
    return [named[~true].any(), fdp, _discoveries(named, true)[1], _discoveries(by_holm, true)[1]]


@cache
def _matrix(name: str) -> Floats:
    return MATRICES[name]()


def single_scores(plan: Plan) -> Study:
    cells, rows = [(name, shifted) for name in MATRICES for shifted in (0, 10)], []
    for cell, result in zip(cells, simulate(named_scores, cells, plan), strict=True):
        rates, errors = np.transpose([_mean_and_error(column) for column in result.T])
        passed = bool(np.all(rates[:2] <= ALPHA + MARGIN * errors[:2]))
        powers = [f"{rate:.2f}" if cell[1] else "" for rate in rates[2:]]
        rows.append((*cell, *map("{:.3f}".format, rates[:2]), *powers, verdict(passed)))
    text = (
        f"The matrices of the level study, with some means moved by 4, over {plan.runs:,} runs. "
        f"Both error rates are to be within {MARGIN} standard errors of {ALPHA}, or below it."
    )
    columns = ["scores", "moved", "any false p_fwer", "false discovery rate", "found by p_fwer"]
    table = pd.DataFrame(rows, columns=[*columns, "found without corr", "verdict"])
    return Study("Single scores", text, table)
