"""The false discovery rate across many responses, on real expression data."""

from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator

import otstats as ot
import r_bridge
from otstats._types import Floats
from validation.datasets import load
from validation.studies.study import ALPHA, Measures, Study

# In a planted gene, this share of the groups moves by so many of its standard deviations.
_SHIFTED, _SHIFT = 0.15, 2.5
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


def responses(rng: Generator, case: str, errors: str, size: int, genes: int, true: int) -> Measures:
    y, g = _shuffled(rng, errors, size, genes)
    a, planted = g.max() + 1, np.arange(y.shape[1]) < true
    for gene in y.T[:true]:
        moved = rng.choice([-1, 1], a) * (rng.permutation(a) < _SHIFTED * a)
        gene += _SHIFT * gene.std() * moved[g]
    table = ot.ot_anova_many("~ C(g)", {"g": g}, y, rng=rng)
    found = table["p_fdr"].to_numpy() <= ALPHA
    return {
        "false discovery rate": found[~planted].sum() / max(found.sum(), 1),
        "planted found": found[planted].mean() if true else np.nan,
        "trace": table["log_pvalue"].mean(),
    }


def _cell(errors: str, size: int, genes: int, true: int, runs: int) -> dict[str, Any]:
    case = f"{true} of {genes:,} genes, groups of {size}"
    return {
        "case": case,
        "errors": errors,
        "size": size,
        "genes": genes,
        "true": true,
        "runs": runs,
    }


STUDIES = [
    Study(
        "How many discoveries among responses are false?",
        "Random genes of the R package ALL (128 arrays) or of ISLR's NCI60 (64 arrays), with the "
        f"arrays dealt at random into groups. In a planted gene, {_SHIFTED:.0%} of the groups move "
        f"by {_SHIFT} standard deviations. With none planted, the rate is the share of runs with "
        "any discovery. The rows have 100 runs each, and the last has 200.",
        responses,
        [
            *(_cell("ALL", size, 250, 25, 100) for size in (2, 4, 8)),
            _cell("NCI60*", 4, 250, 0, 100),
            _cell("ALL", 4, 10_000, 0, 200),
        ],
        "case",
    )
]
