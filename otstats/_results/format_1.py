"""Opening the pickles of release 0.1.0, which name its private modules and classes."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from otstats._inference.term_test import details_from_law
from otstats._tails.anova_tail import Design
from otstats._tails.laws import AnovaLaw

# No module of the package may take one of these names again.
OLD_MODULES = {
    "_api.law": ["OrderConstants", "OrderLaw"],
    "_api.nulls": ["Null"],
    "_laws": [],
    "_laws.anova": ["Design"],
    "_laws.constants": ["ChiSquare1"],
    "_laws.pvalue": ["PValues"],
    "_results.anova": ["AnovaResult"],
    "_results.model": ["ModelFit", "TableRow"],
    "_results.sequence": ["GlobalTestResult"],
    "_results.summary": ["AnovaSummary", "_Table"],
    "_results.term": ["Evidence", "Levels", "TermTest"],
    "_stats": [],
    "_stats.moments": ["FTest"],
    "_stats.multiplicity": ["GroupNull"],
    "_stats.shape": ["Departure", "Shape"],
}
_DRAWS = {
    "shuffle": "permutations",
    "rotation": "permutations (rotation shortcut)",
    "Freedman-Lane": "Freedman-Lane permutations",
    "simulation": "simulations on the design",
}


class _Record(dict[str, Any]):
    """An instance of a class that is gone, as its attributes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.update(state)


class _Summary:
    """Becomes today's summary class, which is slow to import."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        from otstats._results.safe_summary import SafeSummary

        self.__class__ = SafeSummary
        self.__setstate__({name: state[f"_{name}"] for name in ("hypothesis", "parts", "notes")})


def register_old_modules() -> None:
    public = vars(import_module("otstats")) | {"AnovaSummary": _Summary}
    for name, classes in OLD_MODULES.items():
        module = sys.modules[f"otstats.{name}"] = ModuleType(f"otstats.{name}")
        vars(module).update({old: public.get(old, _Record) for old in classes})
        vars(module)["__path__"] = []


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """A result's attributes in format 1, as its plain values in today's format."""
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
        law = AnovaLaw(
            Design(evidence["design"]["sizes"], evidence["design"]["df_resid"]), evidence["seed"]
        )
        t = z / np.sqrt(1 - law.design.shares)
        by_group, by_k = details_from_law(t, z[None] ** 2 * evidence["inflation"], law)
    wording = {
        "draws": _DRAWS.get(evidence["scheme"], "simulations"),
        "envelope": "permutation" if evidence["method"] == "permutation" else "normal-theory",
        "variances": fit["use_var"],
    }
    if evidence["p"]["counted"] is None and evidence["scheme"]:
        evidence["p"]["origin"] = "the law of unadjusted effects"
    new = {"groups": test["levels"], "groupwise": by_group, "log_p_by_k": by_k, "wording": wording}
    return test | evidence | new
