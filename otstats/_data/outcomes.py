"""A binary response: which of its values is the event."""

from typing import Any

import numpy as np
import pandas as pd

from otstats._data.columns import is_numeric, label_order, to_factor, to_floats
from otstats._types import Floats

_YES_OR_NO = dict.fromkeys(("yes", "y", "true", "t"), True)
_YES_OR_NO |= dict.fromkeys(("no", "n", "false", "f"), False)
# Beside two other values, these can only mean that the outcome is not known.
_NOT_KNOWN = ("", "na", "n/a", "#n/a", "nan", "null", ".")
_LISTED = 6


def yes_or_no(value: Any) -> bool | None:
    """True for a plain yes in any letter case, False for a plain no, and otherwise None."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return _YES_OR_NO.get(_folded(value)) if isinstance(value, str) else None


def read_outcomes(column: pd.Series, name: str, *, own_order: bool) -> tuple[Floats, Any]:
    """One trial to a row, as 0 or 1, and the value that is the event.

    The event is the later of the two values: the larger number, the last category if the column
    has an order of its own, and otherwise the last word in the alphabet, which is a plain yes.
    Numbers that are not codes of two values come back as they are, to be checked as counts.
    """
    factor = to_factor(column, name)
    values = factor.labels[label_order(factor.labels)].tolist()
    if is_numeric(column):
        proportions = all(0 <= v <= 1 for v in values[:2]) and any(v % 1 for v in values[:2])
        if len(values) != 2 or proportions:
            return to_floats(column, name), 1
    if len(values) > 2:
        values = [value for value in values if _folded(value) not in _NOT_KNOWN]
    own_order &= isinstance(column.dtype, pd.CategoricalDtype) and len(values) == 2
    if not own_order and all(isinstance(value, str) for value in values):
        values.sort(key=alphabetical)
    is_event = _events_among(values, name, own_order)
    lookup = [is_event.get(label, np.nan) for label in factor.labels.tolist()]
    event = next((value for value in values[::-1] if is_event[value]), None)
    plain = event if isinstance(event, str | int | float | None) else str(event)
    return np.array([*lookup, np.nan], dtype=float)[factor.codes], plain


def _events_among(values: list[Any], name: str, own_order: bool) -> dict[Any, bool]:
    """For each of the ordered values, whether it is the event."""
    answers = [yes_or_no(value) for value in values]
    if None not in answers and not (own_order and answers[0] != answers[1]):
        return dict(zip(values, map(bool, answers), strict=True))
    # Two values are two outcomes even if only their letter case differs, as with A and a.
    keys = values if len(values) == 2 else list(map(_folded, values))
    if len(set(keys)) == 2:
        return {value: key == keys[-1] for value, key in zip(values, keys, strict=True)}
    if len(values) == 1:
        raise ValueError(
            f"{name} is {values[0]!r} in every row, so there are no rates to compare. Check the "
            "column, and which rows are missing."
        )
    spellings = [value for value, key in zip(values, keys, strict=True) if key == keys[-1]]
    comparison = " | ".join(f"({name} == {value!r})" for value in spellings)
    comparison = comparison if len(spellings) == 1 else f"({comparison})"
    raise ValueError(
        f"{name} has {len(values)} values ({listed(values)}), and a binomial response has two. "
        "Make those that are not known missing. To count one value as the event and all others "
        f"as none, compare with it, as in I{comparison}."
    )


def alphabetical(word: str) -> tuple[str, str]:
    """A key that sorts words whatever their letter case."""
    return _folded(word), word


def listed(values: list[Any]) -> str:
    return ", ".join([*map(repr, values[:_LISTED]), *(["..."] if len(values) > _LISTED else [])])


def _folded(value: Any) -> Any:
    return value.strip().casefold() if isinstance(value, str) else value
