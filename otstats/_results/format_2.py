"""Opening the pickles of release 0.2.0, whose fields had other names and held sentences."""

import ast
import re
from contextlib import suppress
from typing import Any

_RENAMED = {
    "fit": {"unit": "scale"},
    "test": {"yardsticks": "test_se", "ordinary": "random_effects"},
    "errors": {"stretch": "t_scale"},
    "counts": {"narrowing": "variance_ratio", "doubt": "expected_variance"},
    "random_effects": {"tails": "inverse_df", "boost": "multiplier"},
}
_SOURCES = {"t test": "far group", "Chernoff": "Chernoff", "unadjusted": "Anderson"}


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """A result's plain values in format 2, as those of format 3."""
    if "fit" not in state:
        return state
    fit = _renamed(state["fit"], "fit")
    notes = " ".join(fit["notes"])
    if empty := re.search(r"having no rows: ([\d,]+)", notes):
        fit["n_empty_groups"] = int(empty[1].replace(",", ""))
    if fit.get("event") is not None:
        with suppress(ValueError, SyntaxError):  # It was stored as its repr.
            fit["event"] = ast.literal_eval(fit["event"])
    return {"fit": fit, "tests": [_term_test(test, notes) for test in state["tests"]]}


def _term_test(old: dict[str, Any], notes: str) -> dict[str, Any]:
    test = _renamed(old, "test")
    test |= {key: _renamed(test[key], key) for key in _RENAMED if test.get(key)}
    test["variances"] = test["wording"]["variances"]
    if test.get("counts"):
        test["counts"]["bias_corrected"] = f"counts of {test['label']} correct" in notes
        test["variances"] = "equal"
    origin = test["p"].get("origin") or ""
    source = next((name for words, name in _SOURCES.items() if words in origin), None)
    # The fields of `Basis` stood among the test's own.
    return test | {"basis": test, "p": test["p"] | {"source": source}}


def _renamed(values: dict[str, Any], kind: str) -> dict[str, Any]:
    return {_RENAMED[kind].get(name, name): value for name, value in values.items()}
