"""Reading a data frame that R saved with saveRDS. rdata parses it, and no more than that."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otstats._cli.table import Request, Table, optional, reading
from otstats._cli.typed_files import Converters, TypedColumn, durations, times, typed_table

_IMPLICIT_CLASSES = {"LGL": "logical", "INT": "integer", "REAL": "numeric", "STR": "character"}
_IMPLICIT_CLASSES |= {"VEC": "list", "CPLX": "complex"}
# The flags by which R marks the encoding of a string.
_LATIN1, _UTF8 = 4, 8
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
# lubridate takes a year as 365.25 days.
_PERIOD = {"minute": 60, "hour": 3600, "day": 86_400, "month": 2_629_800, "year": 31_557_600}


@dataclass(frozen=True)
class _Vector:
    """A parsed object of R's, whose parts are converted only when asked for."""

    parsed: Any
    encoding: str  # Of the strings that do not say.

    @cached_property
    def attributes(self) -> dict[str, "_Vector"]:
        node = self.parsed.value[2] if self._type == "ALTREP" else self.parsed.attributes
        found = {}
        while node is not None and node.info.type.name == "LIST":
            found[_symbol(node.tag)], node = self.part(node.value[0]), node.value[1]
        return found

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].series().tolist() if name in self.attributes else []

    @property
    def classes(self) -> list[str]:
        if np.prod(self.attribute("dim")[1:]) > 1:
            return ["matrix"]
        return self.attribute("class") or [_IMPLICIT_CLASSES.get(self._type, "numeric")]

    def series(self) -> pd.Series:
        """The values, without regard to their class."""
        kind, values = self._type, self.parsed.value
        if kind == "ALTREP":
            return self._expanded(_symbol(values[0].value[0]), values[1])
        if kind == "STR":
            return pd.Series(list(map(self._text, values)), dtype=object)
        if kind not in ("LGL", "INT", "REAL"):
            raise ValueError("it is not a vector of numbers or text")
        column = pd.Series(np.ma.getdata(values), dtype={"LGL": bool, "INT": int}.get(kind, float))
        return column.convert_dtypes().mask(values.mask) if np.ma.is_masked(values) else column

    def part(self, parsed: Any) -> "_Vector":
        return _Vector(parsed, self.encoding)

    @property
    def _type(self) -> str:
        return str(self.parsed.info.type.name)

    def _text(self, string: Any) -> str | None:
        flags = string.info.gp
        encoding = "utf-8" if flags & _UTF8 else "latin-1" if flags & _LATIN1 else self.encoding
        return None if string.value is None else str(string.value.decode(encoding))

    def _expanded(self, form: str, state: Any) -> pd.Series:
        """The values of an ALTREP vector. rdata would turn a missing number into the text "nan"."""
        if form.startswith("compact_"):
            length, start, step = state.value
            return pd.Series(
                start + step * np.arange(length), dtype=int if "int" in form else float
            )
        if form.startswith("wrap_"):
            return self.part(state.value[0]).series()
        if form == "deferred_string":
            numbers = self.part(state.value[0]).series()
            return numbers.dropna().astype(object).map(_as_character).reindex(numbers.index)
        raise ValueError(f"it is stored in the form {form}")


def _symbol(node: Any) -> str:
    return str((node.referenced_object or node).value.value.decode(errors="replace"))


def _as_character(number: float) -> str:
    if isinstance(number, int):
        return str(number)
    rounded = float(f"{number:.15g}")
    forms = np.format_float_positional, np.format_float_scientific
    return min((form(rounded, trim="-") for form in forms), key=len)


def _factor(column: _Vector) -> pd.Series:
    levels = ["<NA>" if pd.isna(level) else level for level in column.attribute("levels")]
    return pd.Series(pd.Categorical.from_codes(column.series().fillna(0).astype(int) - 1, levels))


def _labelled(column: _Vector) -> pd.Series:
    """A column with value labels, as haven reads one from Stata, SPSS or SAS."""
    values = column.series()
    absent = values.isin(column.attribute("na_values"))
    if ends := column.attribute("na_range"):
        absent |= values.between(*ends).fillna(False)
    return values.mask(absent)


def _time(column: _Vector) -> pd.Series:
    zone, utc = next(iter(column.attribute("tzone")), ""), times(column.series())
    return utc if zone in ("", "UTC", "GMT") else utc.dt.tz_localize("UTC").dt.tz_convert(zone)


def _period(column: _Vector) -> pd.Series:
    larger = (column.attributes[unit].series() * size for unit, size in _PERIOD.items())
    return durations(sum(larger, column.series()))


def _integer64(column: _Vector) -> pd.Series:
    whole = np.ascontiguousarray(column.series(), float).view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))


_CONVERTERS: Converters = {
    "logical|integer|numeric|double|character": _Vector.series,
    # These change how a vector prints or is indexed, but not what its values are.
    "AsIs|ts|table|array|labelled|units|noquote|avector|yearmon|yearqtr": _Vector.series,
    "factor": _factor,
    "haven_labelled": _labelled,
    "integer64": _integer64,
    "Date": lambda column: times(column.series().astype(float) * _SECONDS["days"]),
    "POSIXct": _time,
    "difftime": lambda column: durations(column.series() * _SECONDS[column.attribute("units")[0]]),
    "Duration|ITime": lambda column: durations(column.series()),
    "Period": _period,
}


def read_rds(path: Path, request: Request) -> Table:
    parser = optional("rdata", "R", "statfiles").parser
    with reading(".rds file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of parts that it passes over.
        parsed = parser.parse_file(path, extension=".rds", expand_altrep=False)
    frame = _Vector(parsed.object, request.encoding or "utf-8")
    if "data.frame" not in frame.classes:
        raise ValueError("The .rds file holds no data frame; save one with saveRDS.")
    with reading(".rds file", takes_encoding=True):
        header = list(map(str, frame.attribute("names")))

    def load(positions: list[int]) -> list[TypedColumn]:
        columns = [frame.part(frame.parsed.value[at]) for at in positions]
        with reading(".rds file", takes_encoding=True):
            return [
                TypedColumn(column, column.classes, _value_labels(column)) for column in columns
            ]

    return typed_table(header, load, _CONVERTERS, request)


def _value_labels(column: _Vector) -> dict[Any, str]:
    if "haven_labelled" not in column.classes or "labels" not in column.attributes:
        return {}
    labels = column.attributes["labels"]
    return dict(zip(labels.series().tolist(), labels.attribute("names"), strict=False))
