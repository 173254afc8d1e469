"""Plain values to R's vectors and back, with missing values and labels kept.

rpy2's own conversion of frames damages large integers and integer categories.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def to_list(robjects: Any, pairs: list[tuple[str, Any]]) -> Any:
    result = robjects.baseenv["list"](*(_to_r(robjects, value) for _, value in pairs))
    if pairs:
        result.names = robjects.StrVector([name for name, _ in pairs])
    return result


def _to_r(robjects: Any, value: Any) -> Any:
    if value is None:
        return robjects.NULL
    if isinstance(value, Mapping):
        return to_list(robjects, list(value.items()))
    array = np.atleast_1d(value)
    if array.ndim > 1:
        raise ValueError(f"An array of shape {array.shape} cannot be sent; pass its columns.")
    if array.dtype.kind in "iuf" and not np.ma.is_masked(value):
        return robjects.FloatVector(np.ascontiguousarray(array, dtype=float))
    # A list is read as it is, since numpy would turn a NaN among text into "nan".
    items = list(value) if isinstance(value, list | tuple) else list(array)
    absent = [item is np.ma.masked or bool(pd.isna(item)) for item in items]
    present = [item for item, gone in zip(items, absent, strict=True) if not gone]
    kind = types.infer_dtype(present)
    convert: Any
    make, convert, missing = robjects.StrVector, str, robjects.NA_Character
    if kind in _NUMBERS:
        make, convert, missing = robjects.FloatVector, float, robjects.NA_Real
    elif kind in ("boolean", "empty"):
        make, convert, missing = robjects.BoolVector, bool, robjects.NA_Logical
    return make([missing if gone else convert(i) for i, gone in zip(items, absent, strict=True)])


def from_r(robjects: Any, value: Any) -> Any:
    if value is robjects.NULL or isinstance(value, type(robjects.NULL)):
        return None
    if isinstance(value, robjects.ListVector):
        items = [from_r(robjects, item) for item in value]
        names = from_r(robjects, value.names)
        return items if names is None else dict(zip(names.tolist(), items, strict=True))
    if not isinstance(value, robjects.Vector):
        return value
    base, classes = robjects.baseenv, set(value.rclass)
    if classes & {"factor", "integer64"}:
        value = base["as.character"](value)
    absent = np.array(list(base["is.na"](value)), dtype=bool)
    kind = base["typeof"](value)[0]
    if "integer64" in classes:
        items = [None if gone else int(text) for text, gone in zip(value, absent, strict=True)]
        return np.array(items)
    if not absent.any() or kind == "double":
        return np.array(list(value))
    if kind == "integer":
        return np.array(list(base["as.double"](value)))
    return np.array([None if gone else item for item, gone in zip(value, absent, strict=True)])
