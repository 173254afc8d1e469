"""Opening the pickles of release 0.3.0, whose intervals and limits had other formulas."""

from typing import Any


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """A result's plain values in format 3, as those of format 4."""
    if "tests" not in state:
        return state
    return state | {"tests": [test | {"format_3": _for_limits(test)} for test in state["tests"]]}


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
