"""Reading Parquet and Feather files, and folders of Parquet parts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from otstats._cli.table import Request, Table, optional, reading
from otstats._cli.typed_files import TypedColumn, typed_table
from otstats._cli.values import typed_cells
from otstats._data.frames import as_series


def _plain(array: Any) -> pd.Series:
    return as_series(array, "A column")


def _since_midnight(array: Any) -> pd.Series:
    return pd.to_timedelta(array.to_pandas().astype("string"))


_CONVERTERS = {
    r"u?int\d+|halffloat|float|double|decimal.*|bool|null": _plain,
    r"(large_|fixed_size_)?(string|binary).*|dictionary.*|run_end_encoded.*": _plain,
    r"date\d+.*|timestamp.*|duration.*|extension<(pandas\.|arrow\.(uuid|bool8)).*": _plain,
    r"time\d+.*": _since_midnight,
}


def read_parquet(path: Path, request: Request) -> Table:
    with reading("Parquet file"):
        file = optional("pyarrow.parquet", "Parquet", "files").ParquetFile(path)
    with file:
        return _from_arrow("Parquet file", file.schema_arrow.names, file.read, request)


def read_feather(path: Path, request: Request) -> Table:
    feather = optional("pyarrow.feather", "Feather", "files")
    with reading("Feather file"):
        schema = optional("pyarrow.dataset", "Feather", "files").dataset(path, format="ipc").schema
    return _from_arrow("Feather file", schema.names, partial(feather.read_table, path), request)


def read_parquet_folder(folder: Path, request: Request) -> Table:
    """Folders such as year=2024 give a column, whose text is typed as that of a CSV file is."""
    arrow, datasets = (optional(m, "Parquet", "files") for m in ("pyarrow", "pyarrow.dataset"))
    parts = _parquet_parts(folder)
    steps = (step for part in parts for step in part.relative_to(folder).parent.parts)
    keys = dict.fromkeys((step.partition("=")[0] for step in steps if "=" in step), arrow.string())
    with reading("folder of Parquet parts"):
        schemas = [datasets.dataset(part).schema.remove_metadata() for part in parts]
    header = list(dict.fromkeys([*(name for schema in schemas for name in schema.names), *keys]))
    used = [header[at] for at in request.columns_of([n.strip() for n in header]).positions.values()]
    types = {name: keys.get(name) or _common_type(name, parts, schemas) for name in used}
    dataset = datasets.dataset(
        list(map(str, parts)),
        schema=arrow.schema(types),
        partitioning=datasets.partitioning(arrow.schema(keys), flavor="hive"),
        partition_base_dir=str(folder),
    )
    table = _from_arrow("folder of Parquet parts", header, dataset.to_table, request)
    text = {name: c.astype("category") for name, c in table.columns.items() if name in keys}
    text = {name: c for name, c in text.items() if name not in table.selection.roles.numbers}
    table.columns |= typed_cells(Table(table.selection, text), request, ",").columns
    return table


def _parquet_parts(folder: Path) -> list[Path]:
    if (folder / "_delta_log").exists():
        raise ValueError(
            f"{folder} is a Delta table, whose folder keeps deleted rows; export it first."
        )
    # Writers start the names of their own records with these.
    parts = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and all(step[0] not in "._" for step in path.relative_to(folder).parts)
    ]
    for part in parts:
        with part.open("rb") as stream:
            if stream.read(4) != b"PAR1":
                raise ValueError(
                    f"A folder is read as Parquet parts, but {part} is not one; move it out, or "
                    "name one file."
                )
    if not parts:
        raise ValueError(f"{folder} is a folder without Parquet parts; name a file.")
    return parts


def _common_type(name: str, parts: list[Path], schemas: list[Any]) -> Any:
    import pyarrow as pa

    for part, schema in zip(parts, schemas, strict=True):
        if schema.names.count(name) != 1:
            raise ValueError(f"{part} does not have one column named {name!r}; mend or remove it.")
    fields = [pa.schema([schema.field(name)]) for schema in schemas]
    try:
        return pa.unify_schemas(fields, promote_options="permissive").field(name).type
    except pa.ArrowException as error:
        raise ValueError(f"The parts differ in {name} ({error}); save it with one type.") from None


def _from_arrow(what: str, header: list[str], read: Callable[..., Any], request: Request) -> Table:
    def load(positions: list[int]) -> list[TypedColumn]:
        with reading(what):
            table = read(columns=[header[at] for at in positions])
        arrays = [table.column(header[at]) for at in positions]
        return [
            TypedColumn(a, [str(a.type)], None, getattr(a.type, "ordered", True)) for a in arrays
        ]

    return typed_table(header, load, _CONVERTERS, request)
