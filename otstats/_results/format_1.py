"""Opening the pickles of release 0.1.0, which name its private modules and classes.

A pickle first names its result's class. Those four modules still exist, and importing one of them
registers stand-ins for the others.
"""

import sys
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from otstats._distributions.anova_tail import OneWayDesign
from otstats._distributions.exact import AnovaDistribution, log_pvalues_by_k
from otstats._distributions.numerics import beta_quantile
from otstats._lazy import Lazy
from otstats._types import Floats

# No module of the package may take one of these names again.
OLD_MODULES = {
    "_api.nulls": ["Null"],
    "_laws": [],
    "_laws.anova": ["Design"],
    "_laws.constants": ["ChiSquare1"],
    "_laws.pvalue": ["PValues"],
    "_results.model": ["ModelFit", "TableRow"],
    "_results.term": ["Evidence", "Levels", "TermTest"],
    "_stats": [],
    "_stats.moments": ["FTest"],
    "_stats.multiplicity": ["GroupNull"],
    "_stats.shape": ["Departure", "Shape"],
}


class Record(dict[str, Any]):
    """An instance of a class that is gone, as its attributes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.update(state)


def register_old_modules() -> None:
    """Make the private modules of release 0.1.0 importable. Opening its pickles does this."""
    for name, classes in OLD_MODULES.items():
        module = sys.modules[f"otstats.{name}"] = ModuleType(f"otstats.{name}")
        vars(module).update(dict.fromkeys(classes, Record), __path__=[])


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """A result's attributes in format 1, as its plain values in format 2."""
    if "_tests" in state:
        return {
            "fit": state["_fit"],
            "tests": [_term_test(test, state["_fit"]) for test in state["_tests"]],
        }
    return state | state.get("_null", {})


def _term_test(test: dict[str, Any], fit: dict[str, Any]) -> dict[str, Any]:
    evidence, z = test["evidence"], test["levels"]["z"]
    by_group, by_k = evidence["group_null"], evidence["log_p_by_k"]
    if by_group is None:
        design = OneWayDesign(evidence["design"]["sizes"], evidence["design"]["df_resid"])
        distribution = AnovaDistribution(design, evidence["seed"])
        by_group = _t_tests(z / np.sqrt(1 - design.shares), design.df_resid)
        by_k = Lazy(partial(log_pvalues_by_k, distribution, z[None] ** 2 * evidence["inflation"]))
    wording = {"variances": fit["use_var"]}
    if evidence["p"]["counted"] is None and evidence["scheme"]:
        evidence["p"]["origin"] = "unadjusted effects"
    new = {"groups": test["levels"], "groupwise": by_group, "log_p_by_k": by_k, "wording": wording}
    return test | evidence | new


def _t_tests(t: Floats, df: int) -> dict[str, Floats]:
    """What that release worked out only when it was asked: Holm's p-values, BH's and the band."""
    a, order = t.size, np.argsort(-np.abs(t))
    p, places = 2 * special.stdtr(df, -np.abs(t[order])), np.argsort(order)
    p_fwer = np.maximum.accumulate(p * np.arange(a, 0, -1))
    p_fdr = np.minimum.accumulate((a * p / np.arange(1, a + 1))[::-1])[::-1]
    ranks = np.unique(np.geomspace(1, a, 200).round().astype(np.intp))
    tails = beta_quantile(ranks, a - ranks + 1, np.array([[0.025], [0.5], [0.975]]), upper=True)
    envelope = -special.stdtrit(df, tails / 2) * np.sqrt(1 - 1 / a)
    return {"p_fwer": p_fwer[places].clip(max=1), "p_fdr": p_fdr[places], "envelope": envelope}
