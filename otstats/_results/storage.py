"""What a pickled result holds: a format number, and plain values under their fields' names.

Plain values are Python's own and numpy's, so a pickle depends neither on where our classes
live nor on pandas' version. A new field needs a default; renaming one makes a new format.
"""

from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, Self, get_args, get_origin

import numpy as np
import pandas as pd

from otstats._by_name import ByName
from otstats._lazy import Lazy
from otstats._results import format_1, format_2, format_3

FORMAT = 4


class Stored:
    """A frozen dataclass that pickles as plain values, under its public name."""

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        ours = kind.__module__.startswith("otstats.")
        return ByName(f"{kind.__name__}._blank") if ours else kind._blank, (), self.__getstate__()

    @classmethod
    def _blank(cls) -> Self:
        """Pickles call this by name, and then set the state."""
        return cls.__new__(cls)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, **to_plain(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = state.get("format", 1)
        if stored > FORMAT:
            raise ValueError(
                f"This result was stored in format {stored}, and this release of otstats reads up "
                f"to format {FORMAT}; upgrade otstats."
            )
        for upgrade in (format_1.upgrade, format_2.upgrade, format_3.upgrade)[stored - 1 :]:
            state = upgrade(state)
        vars(self).update(vars(from_plain(type(self), state)))


def to_plain(value: Any) -> Any:
    if isinstance(value, Lazy):
        return to_plain(value.value)
    if is_dataclass(value):
        stored = (f.name for f in fields(value) if f.metadata.get("stored", True))
        return {name.lstrip("_"): to_plain(getattr(value, name)) for name in stored}
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    return _plain_labels(value) if isinstance(value, pd.Index) else value


def from_plain(kind: Any, plain: Any) -> Any:
    """The value of the annotated type `kind`."""
    origin, inner = get_origin(kind), next(iter(get_args(kind)), None)
    if plain is None or isinstance(plain, Lazy):
        return plain
    if origin is UnionType:
        return from_plain(inner, plain)
    if origin is Lazy:
        return Lazy.ready(from_plain(inner, plain))
    if origin is tuple:
        return tuple(from_plain(inner, item) for item in plain)
    if isinstance(kind, type) and is_dataclass(kind):
        known = {f.name.lstrip("_"): f for f in fields(kind)}
        given = {key: known[key] for key in known.keys() & plain.keys()}
        return kind(**{f.name: from_plain(f.type, plain[key]) for key, f in given.items()})
    return _labels(plain) if kind is pd.Index and isinstance(plain, dict) else plain


def _plain_labels(labels: pd.Index) -> dict[str, Any]:
    parts: dict[str, Any]
    if isinstance(labels, pd.MultiIndex):
        levels = map(labels.get_level_values, range(labels.nlevels))
        parts = {"levels": [_plain_labels(level) for level in levels]}
    elif isinstance(labels, pd.CategoricalIndex):
        categories = _plain_labels(labels.categories)
        parts = {"codes": labels.codes, "categories": categories, "ordered": labels.ordered}
    elif isinstance(labels, pd.IntervalIndex):
        parts = {"ends": [_plain_labels(labels.left), _plain_labels(labels.right)]}
        parts["closed"] = labels.closed
    elif isinstance(labels, pd.PeriodIndex):
        parts = {"ordinals": labels.asi8, "frequency": labels.freqstr}
    elif isinstance(labels.dtype, pd.DatetimeTZDtype):
        parts = {"utc": labels.tz_convert(None).to_numpy(), "zone": labels.tz}
    elif isinstance(labels.dtype, np.dtype):
        parts = {"values": labels.to_numpy()}
    else:
        parts = {"values": labels.to_numpy(dtype=object), "dtype": str(labels.dtype)}
    return {"name": labels.name, **parts}


def _labels(plain: dict[str, Any]) -> pd.Index:
    if "levels" in plain:
        return pd.MultiIndex.from_arrays([_labels(level) for level in plain["levels"]])
    if "codes" in plain:
        categories = _labels(plain["categories"])
        labels = pd.Index(pd.Categorical.from_codes(plain["codes"], categories, plain["ordered"]))
    elif "ends" in plain:
        labels = pd.IntervalIndex.from_arrays(*map(_labels, plain["ends"]), plain["closed"])
    elif "ordinals" in plain:
        labels = pd.PeriodIndex.from_ordinals(plain["ordinals"], freq=plain["frequency"])
    elif "utc" in plain:
        labels = pd.DatetimeIndex(plain["utc"], tz="UTC").tz_convert(plain["zone"])
    else:
        try:
            labels = pd.Index(plain["values"], plain.get("dtype", plain["values"].dtype))
        except (TypeError, ImportError, NotImplementedError):  # A type that is not at hand.
            labels = pd.Index(plain["values"])
    return labels.rename(plain["name"])
