"""Opening the pickles of release 0.2.0."""

import ast
from contextlib import suppress
from typing import Any


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """A result's plain values in format 2, as those of format 3."""
    if (event := state.get("fit", {}).get("event")) is not None:
        with suppress(ValueError, SyntaxError):  # It was stored as its repr.
            state["fit"]["event"] = ast.literal_eval(event)
    return state
