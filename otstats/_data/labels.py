"""From what a user types to the groups that it names."""

import difflib
import re
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from otstats._data.columns import label_text
from otstats._types import Bools
from otstats._warnings import OTStatsWarning, warn

_NEAREST = 5
_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?\s*")
_DURATION = re.compile(r"-?\d+ days?\b.*|\d+:\d\d:\d\d.*")


def typed_names(given: Any, groups: Mapping[str, pd.Index], argument: str) -> list[Any]:
    """One label or several as a list. Where there are cells, a tuple is one label."""
    of_cells = any(isinstance(labels, pd.MultiIndex) for labels in groups.values())
    one = not pd.api.types.is_list_like(given) or (of_cells and isinstance(given, tuple))
    names = [given] if one else list(given)
    if not names:
        raise ValueError(f"{argument} is empty; name one group or several, or leave it out.")
    for name in names:
        if pd.api.types.is_list_like(name) and not isinstance(name, tuple):
            raise ValueError(f"{argument} holds {name!r}; pass one label, or a flat list of them.")
    return names


def find_groups(
    given: Any, term: str, labels: pd.Index, argument: str, others: Mapping[str, pd.Index]
) -> Bools:
    """Which of a term's groups are named. `others` has labels that cannot be, under the reason."""
    chosen = np.zeros(labels.size, dtype=bool)
    for name in typed_names(given, {term: labels}, argument):
        # The others compete too, or "1" could pass for "01" once its own rows are gone.
        candidates = [(matches(name, some), why, some) for why, some in others.items()]
        (rank, found), why, _ = min(
            [(matches(name, labels), "", labels), *candidates], key=lambda part: part[0][0]
        )
        if not found.any():
            raise not_a_group(name, {term: labels}, argument)
        if why:
            raise ValueError(f"{argument} names {name!r}, which {why}")
        if rank and (distinct := labels[found].unique()).size > 1:
            raise ValueError(
                f"{argument} names {name!r}, which could be {' or '.join(map(repr, distinct))} of "
                f"{term}; write it as the data has it."
            )
        chosen |= found
    return chosen


def matches(name: Any, labels: pd.Index) -> tuple[int, Bools]:
    """The labels that are the name (0), or else read as it does (1), or else have its value (2).

    So 1, "1" and "1.0" name one group, as do a date and its text.
    """
    keys: list[Callable[[Any], Hashable]] = [_itself, _text, _value]
    values = _as_objects(labels)
    if isinstance(labels, pd.MultiIndex) and isinstance(name, str):
        name = tuple(name.split(":"))
    for rank, key in enumerate(keys):
        wanted = key(name)
        if (found := np.array([key(label) == wanted for label in values], dtype=bool)).any():
            return rank, found
    return len(keys), found


def is_word(name: Any) -> bool:
    """Whether it is a cell, or text that is no number, date or truth value."""
    return isinstance(name, tuple) or isinstance(_value(name), str)


def not_a_group(name: Any, groups: Mapping[str, pd.Index], argument: str) -> ValueError:
    by_text = {_text(x).casefold(): x for labels in groups.values() for x in labels.tolist()}
    nearest = difflib.get_close_matches(_text(name).casefold(), by_text, _NEAREST, cutoff=0)
    return ValueError(
        f"{argument} names {name!r}, which is not a group of {' or '.join(groups)} in the rows "
        f"used. The nearest labels are {', '.join(repr(by_text[text]) for text in nearest)}."
    )


def warn_of_respellings(name: str, labels: pd.Index) -> None:
    """Warn of labels that differ only in letter case or spacing."""
    if labels.dtype.kind not in "OU":
        return
    words = [label for label in labels.tolist() if isinstance(label, str)]
    keys = pd.Series(["".join(word.casefold().split()) for word in words], dtype=object)
    if (repeated := keys[keys.duplicated()].unique()).size:
        alike = " and ".join(repr(words[at]) for at in keys.index[keys == repeated[0]])
        more = f" {repeated.size - 1} more labels have such twins." if repeated.size > 1 else ""
        warn(
            OTStatsWarning(
                f"{name} has the labels {alike}, which differ only in case or spacing, and are "
                f"kept apart. If they are one, spell them alike.{more}"
            )
        )


def _as_objects(labels: pd.Index) -> list[Any]:
    if isinstance(labels, pd.MultiIndex):
        levels = (_as_objects(labels.get_level_values(i)) for i in range(labels.nlevels))
        return list(zip(*levels, strict=True))
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    # As a double, the single precision 0.1 would read 0.10000000149.
    single = labels.dtype.kind == "f" and labels.dtype.itemsize == 4
    return list(labels.to_numpy(np.float32)) if single else labels.tolist()


def _itself(label: Any) -> Hashable:
    """A boolean equals 0 or 1, but is more likely meant as a switch."""
    if isinstance(label, tuple):
        return tuple(map(_itself, label))
    if isinstance(label, np.datetime64 | np.timedelta64):
        return pd.Index([label])[0]
    label = label.item() if isinstance(label, np.generic) else label
    return (bool, label) if isinstance(label, bool) else None if label is pd.NA else label


def _text(label: Any) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else label_text(label)


def _value(label: Any) -> Hashable:
    if isinstance(label, tuple):
        return tuple(map(_value, label))
    if isinstance(label, timedelta | np.timedelta64):
        return pd.Timedelta(label)
    if isinstance(label, date | np.datetime64):
        return pd.Timestamp(label).tz_localize(None)
    text = _text(label)
    if text.casefold() in ("true", "false"):
        return bool, text.casefold()
    if isinstance(label, Real | Decimal | str) and _NUMBER.fullmatch(text):
        return Decimal(text)
    with suppress(ValueError):
        if _DURATION.fullmatch(text):
            return pd.Timedelta(text)
        return pd.Timestamp(datetime.fromisoformat(text)).tz_localize(None)
    return text
