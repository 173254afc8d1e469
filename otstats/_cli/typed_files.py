"""Reading the files that keep their columns' types: Arrow's, and those of statistics packages."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otstats._cli.table import Request, Table, optional, reading
from otstats._cli.values import as_numbers, without_marked
from otstats._input.frames import as_series

# Reads the named columns, and gives them with each one's labels of its values.
Loader = Callable[[list[str]], tuple[Any, Mapping[str, Mapping[Any, str]]]]
_TRANSPORT_RECORD_BYTES = 80


def read_parquet(path: Path, request: Request) -> Table:
    with reading("Parquet file"):
        file = optional("pyarrow.parquet", "Parquet", "files").ParquetFile(path)
    with file:
        return _from_arrow("Parquet", file.schema_arrow.names, file.read, request)


def read_feather(path: Path, request: Request) -> Table:
    feather = optional("pyarrow.feather", "Feather", "files")
    with reading("Feather file"):
        schema = optional("pyarrow.dataset", "Feather", "files").dataset(path, format="ipc").schema
    return _from_arrow("Feather", schema.names, partial(feather.read_table, path), request)


def _from_arrow(kind: str, header: list[str], read: Callable[..., Any], request: Request) -> Table:
    def load(names: list[str]) -> tuple[Any, Any]:
        with reading(f"{kind} file"):
            table = read(names)
        return {name: as_series(table.column(name), name) for name in table.column_names}, {}

    return _table(header, load, request)


def _read_with_readstat(function: str, kind: str, path: Path, request: Request) -> Table:
    """Values that the file declares as missing come as NaN."""
    takes_encoding = function != "read_por"
    options = {"encoding": request.encoding} if takes_encoding else {}
    pyreadstat = optional("pyreadstat", kind, "statfiles")

    def read(**which: Any) -> Any:
        with reading(f"{kind} file", takes_encoding):
            return getattr(pyreadstat, function)(str(path), **options, **which)

    def load(names: list[str]) -> tuple[Any, Any]:
        frame, facts = read(usecols=names)
        labels = facts.variable_value_labels
        if kind == "SAS":
            formats = _sas_formats(pyreadstat, request)
            labels = {n: formats.get(_bare(form)) for n, form in facts.variable_to_label.items()}
        # These packages have no other missing text.
        return frame.mask(frame == ""), labels

    return _table(read(metadataonly=True)[1].column_names, load, request)


def _sas_formats(pyreadstat: Any, request: Request) -> dict[str, Any]:
    """SAS keeps value labels in a catalogue beside the data."""
    if request.origin is None:
        return {}
    # A compressed file may have two endings.
    for name in (request.origin.stem.removesuffix(".sas7bdat"), "formats"):
        if (catalogue := request.origin.with_name(f"{name}.sas7bcat")).is_file():
            with reading(f"catalogue of value labels {catalogue}", takes_encoding=True):
                _, facts = pyreadstat.read_sas7bcat(str(catalogue), encoding=request.encoding)
            return {_bare(form): labels for form, labels in facts.value_labels.items()}
    return {}


def _bare(sas_format: str) -> str:
    """A format's name, which cannot end in a digit, without the width that may follow it."""
    return sas_format.upper().rstrip("0123456789.")


read_stata = partial(_read_with_readstat, "read_dta", "Stata")
read_spss = partial(_read_with_readstat, "read_sav", "SPSS")
read_spss_portable = partial(_read_with_readstat, "read_por", "SPSS")
read_sas = partial(_read_with_readstat, "read_sas7bdat", "SAS")


def read_sas_transport(path: Path, request: Request) -> Table:
    table = _read_with_readstat("read_xport", "SAS", path, request)
    # The format does not count its rows, so its length is the only sign that some are lost.
    if path.stat().st_size % _TRANSPORT_RECORD_BYTES:
        table.notes.append(
            "The SAS transport file ends within a record, so it may be cut short. Check the "
            "number of observations, or copy the file again."
        )
    return table


def read_rds(path: Path, request: Request) -> Table:
    rdata = optional("rdata", "R", "statfiles")
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES, "data.frame": _r_frame}
    with reading(".rds file", takes_encoding=True), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of classes, such as a tibble's, that change no value.
        parsed = rdata.parser.parse_file(path, extension=".rds")
        frame = rdata.conversion.convert(
            parsed, classes, default_encoding=request.encoding or "utf8"
        )
    if not isinstance(frame, _RFrame):
        raise ValueError("The .rds file holds no data frame; save one with saveRDS.")

    def load(names: list[str]) -> tuple[Any, Any]:
        columns = {name: as_series(frame[name], name) for name in names}
        return columns, {name: column.attrs.get("labels", {}) for name, column in columns.items()}

    return _table(list(frame), load, request)


class _RFrame(dict[str, Any]):
    """A data frame's columns, of which only those in use need be plain ones."""


def _r_frame(columns: Any, _: Any) -> _RFrame:
    return _RFrame({str(name): column for name, column in columns.items()})


def _r_labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """As haven reads a column of Stata, SPSS or SAS."""
    column = as_series(values, "A column")
    absent = column.isin(np.ravel(attributes.get("na_values", [])))
    if "na_range" in attributes:
        absent |= column.between(*attributes["na_range"])
    column, labels = column.mask(absent), attributes.get("labels")
    if labels is not None and hasattr(labels, "coords"):
        (names,) = labels.coords.values()
        column.attrs["labels"] = dict(
            zip(labels.values.tolist(), names.values.tolist(), strict=True)
        )
    return column


def _r_times(unit: str, values: Any, _: Any) -> pd.Series:
    return pd.to_datetime(as_series(values, "A column").astype(float), unit=unit)


def _r_durations(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    seconds = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
    return pd.to_timedelta(
        as_series(values, "A column") * seconds[attributes["units"][0]], unit="s"
    )


def _r_integer64(values: Any, _: Any) -> pd.Series:
    whole = np.ascontiguousarray(values, float).view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))


_R_CLASSES = {
    "haven_labelled": _r_labelled,
    "Date": partial(_r_times, "D"),
    "POSIXct": partial(_r_times, "s"),
    "difftime": _r_durations,
    "integer64": _r_integer64,
}


def _table(header: list[str], load: Loader, request: Request) -> Table:
    selection = request.columns_of([name.strip() for name in header])
    table, roles = Table(selection, {}), selection.roles
    if not selection.positions:
        return table
    frame, value_labels = load([header[at] for at in selection.positions.values()])
    for name, at in selection.positions.items():
        column, labels = without_marked(frame[header[at]], request), value_labels.get(header[at])
        if name in roles.numbers and pd.api.types.infer_dtype(column) == "string":
            column = as_numbers(column.astype("category"), name, table.line_of, request, None)
        elif labels and name not in roles.numbers | roles.computed:
            if name in roles.labels:
                column = _labelled(column, labels, request)
            elif column.dropna().isin(list(labels)).all():
                column = _labelled(column, labels, request)
                table.notes.append(
                    f"All values of {name} have labels, so it holds groups. For its codes as "
                    f"numbers, write I({name})."
                )
        table.columns[name] = column
    return table


def _labelled(column: pd.Series, labels: Mapping[Any, str], request: Request) -> pd.Series:
    """Groups in the order of their codes. Two codes with one label stay two groups."""
    codes, values = pd.factorize(column, sort=True)
    shown = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values]
    names = [labels.get(value, code) for value, code in zip(values, shown, strict=True)]
    counts = Counter(names)
    names = [f"{n} ({code})" if counts[n] > 1 else n for n, code in zip(names, shown, strict=True)]
    return without_marked(pd.Series(pd.Categorical.from_codes(codes, names)), request)
