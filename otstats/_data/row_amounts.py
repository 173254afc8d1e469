"""Numbers that say how much each row counts, given beside the formula."""

from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from otstats._data.columns import is_duration, to_floats, to_seconds
from otstats._data.frames import Columns
from otstats._types import Floats


def read_amounts(columns: Columns, **given: Any) -> dict[str, Floats]:
    """Each argument that was given, from a column's name, its own values, or one number."""
    return {
        name: _read(columns, name, source) for name, source in given.items() if source is not None
    }


def _read(columns: Columns, name: str, source: Any) -> Floats:
    if isinstance(source, str):
        if source not in columns:
            near = get_close_matches(source, [str(column) for column in columns], 1)
            raise ValueError(
                f"{name} is {source!r}, which is not a column; "
                + (f"did you mean {near[0]!r}?" if near else "name one, or pass the values.")
            )
        column = columns[source]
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
