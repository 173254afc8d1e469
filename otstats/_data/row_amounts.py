"""What is given beside the formula: how much each row counts, and its cluster."""

from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from otstats._data.columns import Factor, is_duration, to_factor, to_floats, to_seconds
from otstats._data.frames import Columns
from otstats._types import Floats


def read_amounts(columns: Columns, **given: Any) -> dict[str, Floats]:
    """Each argument that was given, from a column's name, its own values, or one number."""
    return {
        name: _read(columns, name, source) for name, source in given.items() if source is not None
    }


def read_clusters(columns: Columns, source: Any) -> Factor | None:
    """Each row's cluster, from a column's name or its own labels."""
    if source is None:
        return None
    if isinstance(source, str):
        return to_factor(_column_named(columns, "cluster", source), source)
    if isinstance(source, pd.MultiIndex):
        missing = (np.array(source.codes) < 0).any(axis=0)
        source = np.ma.masked_array(pd.factorize(source)[0], missing)
    names = isinstance(source, list | tuple) and all(
        isinstance(name, str) and name in columns for name in source
    )
    if np.isscalar(source) or getattr(source, "ndim", 1) != 1 or names:
        raise ValueError(
            "cluster must be one column's name, or a label for each row. Of two nested kinds of "
            "cluster, pass the larger; of two crossed kinds, add one to the formula as blocks."
        )
    return to_factor(columns.aligned(source, "cluster"), "cluster")


def _column_named(columns: Columns, argument: str, name: str) -> pd.Series:
    if name not in columns:
        near = get_close_matches(name, [str(column) for column in columns], 1)
        raise ValueError(
            f"{argument} is {name!r}, which is not a column; "
            + (f"did you mean {near[0]!r}?" if near else "name one, or pass the values.")
        )
    return columns[name]


def _read(columns: Columns, name: str, source: Any) -> Floats:
    if isinstance(source, str):
        column = _column_named(columns, name, source)
    elif isinstance(source, Real) and columns.index is not None:
        column = pd.Series(source, columns.index)
    else:
        column = columns.aligned(source, name)
    values = to_floats(to_seconds(column) if is_duration(column) else column, name)
    if (negative := values < 0).any():
        raise ValueError(
            f"{name} is negative in {negative.sum()} rows, first {values[negative][0]:g} at "
            f"position {np.argmax(negative)}; it must be positive, or 0 to leave a row out."
        )
    return values
