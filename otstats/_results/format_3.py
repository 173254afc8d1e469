"""Opening the pickles of release 0.3.0, whose intervals and limits had other formulas."""

from typing import Any

from otstats._distributions.adaptive import k_grid


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """A result's plain values in format 3, as those of format 4."""
    if "tests" not in state:
        return state
    return state | {"tests": [*map(_upgraded, state["tests"])]}


def _upgraded(test: dict[str, Any]) -> dict[str, Any]:
    ks = k_grid(test["largest_k"]) if test.get("largest_k") else None
    return test | {"format_3": _for_limits(test), "ks": ks}


def _for_limits(test: dict[str, Any]) -> dict[str, Any] | None:
    """What `Format3` reads. Release 0.1.0 had no intervals or limits."""
    if not test.get("errors"):
        return None
    basis = test["basis"]
    return {
        **{name: test[name] for name in ("errors", "test_se")},
        **{name: test["groupwise"].get(name) for name in ("critical", "levels")},
        **{name: basis.get(name) for name in ("counts", "random_effects")},
        **{name: bool(basis.get(name)) for name in ("moderated", "control")},
        "side": test["groups"].get("side", 0),
    }
