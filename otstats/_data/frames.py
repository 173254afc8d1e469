"""One view of pandas, Polars and Arrow tables and of dicts of arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

SAMPLES = "value ~ group"


def stacked(samples: Any) -> pd.DataFrame:
    """One sample a group, from a mapping or from the columns of a table, as rows for `SAMPLES`."""
    if isinstance(samples, Mapping | pd.DataFrame):
        pairs = list(samples.items())
    else:
        pairs = list(Columns(samples).items())
    names = pd.Index([name for name, _ in pairs], tupleize_cols=False)
    if names.size < 2 or names.has_duplicates:
        raise ValueError("Give two or more samples, each under a name of its own.")
    values = [as_series(sample, str(name)).infer_objects() for name, sample in pairs]
    for name, sample in zip(names, values, strict=True):
        if not (pd.api.types.is_numeric_dtype(sample) or sample.isna().all()):
            raise ValueError(
                f"Each column is taken as one group's sample, but {name!r} holds {sample.dtype}. "
                "Drop it, or if it names the groups, pass a formula such as 'y ~ C(group)' first."
            )
    codes = np.repeat(np.arange(names.size), [len(sample) for sample in values])
    value = np.concatenate([sample.to_numpy(float, na_value=np.nan) for sample in values])
    return pd.DataFrame({"value": value, "group": pd.Categorical.from_codes(codes, names)})


class Columns(Mapping[str, pd.Series]):
    """Columns as pandas Series on one index, converted only when asked for.

    The named levels of a frame's index are columns too.
    """

    def __init__(self, data: Any) -> None:
        self._data, self._cache = data, dict[str, pd.Series]()
        self._levels: list[Any] = []
        self.index: pd.Index | None = None
        if not self.can_read(data):
            raise TypeError(
                f"data is a {type(data).__name__}; pass a pandas, Polars or Arrow table or a "
                "dict of arrays. Collect a lazy frame first, or see ot_anova_from_stats."
            )
        if isinstance(data, pd.DataFrame):
            self._names, self.index = list(data.columns), data.index
            self._levels = [n for n in data.index.names if n is not None and n not in self._names]
            self._names += self._levels
        elif isinstance(data, Mapping):
            self._names = list(data)
        else:
            self._names = data.column_names if _library(data) == "pyarrow" else data.columns

    @staticmethod
    def can_read(data: Any) -> bool:
        needed = {"polars": "get_column", "pyarrow": "column_names"}.get(_library(data))
        return isinstance(data, pd.DataFrame | Mapping) or bool(needed and hasattr(data, needed))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> pd.Series:
        if name not in self._cache:
            if name not in self._names:
                raise KeyError(name)
            if self._names.count(name) > 1:
                raise ValueError(f"data has several columns named {name!r}; rename all but one.")
            self._cache[name] = self.aligned(self.fetch(name), name)
        return self._cache[name]

    def aligned(self, values: Any, name: str) -> pd.Series:
        """`values` as a Series with one entry for each row of the data."""
        series = as_series(values, name)
        if self.index is None:
            self.index = series.index
        if len(series) != len(self.index):
            raise ValueError(
                f"{name!r} has {len(series)} values but the data has {len(self.index)} rows; "
                "all columns must be the same length."
            )
        labelled = isinstance(values, pd.Series)
        if (labelled or isinstance(self.index, pd.RangeIndex)) and series.index.equals(self.index):
            return series
        if labelled:
            raise ValueError(
                f"{name!r} is indexed differently from the rest of the data, so its rows cannot "
                "be matched; put it in the same frame, or pass plain arrays."
            )
        return series.set_axis(self.index)

    def is_unordered(self, name: str) -> bool:
        """Whether a column is an Arrow dictionary whose order is only that of first appearance."""
        values = self.fetch(name)
        series = isinstance(values, pd.Series)
        kind = (
            getattr(values.dtype, "pyarrow_dtype", None)
            if series
            else getattr(values, "type", None)
        )
        return not getattr(kind, "ordered", True)

    def fetch(self, name: str) -> Any:
        """A column as the data holds it. Unlike indexing, this keeps no copy."""
        if name in self._levels:
            return pd.Series(self._data.index.get_level_values(name), self.index)
        return self._data.column(name) if _library(self._data) == "pyarrow" else self._data[name]


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def as_series(values: Any, name: str) -> pd.Series:
    """A Series that keeps 64-bit labels exact even beside missing values."""
    series = _to_series(values, name)
    if isinstance(series.dtype, pd.ArrowDtype):
        arrow = series.array.__arrow_array__()
        if (plain := _plain_arrow(arrow)) is not arrow or hasattr(arrow.type, "index_type"):
            return _to_series(plain, name).set_axis(series.index)
    elif isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    elif isinstance(series.dtype, np.dtype):
        # pandas cannot group by half or extended precision, or by the other byte order.
        unusual = series.dtype.kind == "f" and series.dtype.itemsize not in (4, 8)
        if unusual or not series.dtype.isnative:
            return series.astype(float if unusual else series.dtype.newbyteorder("="))
    return series


def _plain_arrow(array: Any) -> Any:
    """An Arrow array in a layout that pandas can compute with."""
    import pyarrow as pa
    import pyarrow.compute

    if pa.types.is_run_end_encoded(array.type):
        return _plain_arrow(pa.compute.run_end_decode(array))
    plain = {"string_view": "large_string", "binary_view": "large_binary", "halffloat": "float32"}
    encoded = pa.types.is_dictionary(array.type)
    target = plain.get(str(array.type.value_type if encoded else array.type))
    if target is None:
        return array
    target = pa.type_for_alias(target)
    try:
        return array.cast(pa.dictionary(array.type.index_type, target) if encoded else target)
    except pa.ArrowNotImplementedError:  # Older releases of pyarrow cannot cast views.
        return pa.array(array.to_pylist(), target)


def _to_series(values: Any, name: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    library = _library(values)
    if library == "polars":
        if values.dtype.is_integer() and values.null_count():
            mask = values.is_null().to_numpy()
            return pd.Series(pd.arrays.IntegerArray(values.fill_null(0).to_numpy(), mask))
        if type(values.dtype).__name__ == "Enum":
            return pd.Series(pd.Categorical(values.to_numpy(), list(values.dtype.categories)))
        zoned = getattr(values.dtype, "time_zone", None)
        return pd.Series(values.to_list() if zoned else values.to_numpy())
    if library == "pyarrow":
        values = _plain_arrow(values)
        if hasattr(values.type, "index_type"):
            return values.to_pandas()
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    if isinstance(values, list | tuple | range):
        series = pd.Series([None if v is np.ma.masked else v for v in values], dtype=object)
        return series if series.isna().any() else series.infer_objects()
    if np.ndim(values) != 1:
        raise ValueError(
            f"{name!r} must be one column of values, but it is a {type(values).__name__} "
            f"of shape {np.shape(values)}."
        )
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if isinstance(values, np.ma.MaskedArray):
        dtype = None if values.dtype.kind in "fmM" else object
        return pd.Series(values.data, dtype=dtype).mask(np.ma.getmaskarray(values))
    return pd.Series(values, copy=False)
