"""Reading the columns of a text file that the formula uses, with pandas."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otstats._cli.table import Request, Selection, Table
from otstats._cli.text_layout import TextLayout, find_layout, tidy
from otstats._cli.text_source import encoding_of, unreadable
from otstats._cli.values import MISSING_NUMBERS, evident_decimal, may_hold_thousands, typed_cells

_CELLS_AT_ONCE = 2**21
# Of thousands of responses, a few rows each tell how they are best read.
_SAMPLED_CELLS, _FEWEST_SAMPLED_ROWS = 2**18, 50
# Before pandas 3.1, the default parser could be wrong in the last digits.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_PRECISION = {} if _PANDAS >= (3, 1) else {"float_precision": "round_trip"}


def read_text(path: Path, request: Request) -> Table:
    encoding = request.encoding or encoding_of(path)
    try:
        table = _read(path, encoding, request)
    except (UnicodeError, LookupError) as error:
        if isinstance(error, KeyError | IndexError):
            raise
        raise ValueError(f"Cannot decode the file ({error}); name its --encoding.") from None
    if encoding == "cp1252" and not request.encoding:
        table.notes.insert(
            0, "The file is not UTF-8, and was read as Windows-1252; see --encoding."
        )
    return table


def _read(path: Path, encoding: str, request: Request) -> Table:
    layout = find_layout(path, encoding, request)
    selection = request.columns_of(layout.names)
    positions = [*selection.positions.values(), *[0] * layout.row_names]
    dtypes, decimal = _plan(layout, selection, request)
    dtypes = {at: dtypes.get(at, object) for at in positions}
    columns, regular = _parse(layout, dtypes, decimal)
    # The head of the file may not have shown that a point is in doubt.
    numbers = [
        at for at, column in columns.items() if column.dtype == float and not request.decimal
    ]
    if ambiguous := [at for at in numbers if may_hold_thousands(columns[at].to_numpy())]:
        columns, regular = _parse(layout, dtypes | dict.fromkeys(ambiguous, object), decimal)
    if columns and (not regular or _all_empty(columns)):
        empty, count = layout.empty_rows()
        if count != len(columns[positions[0]]):
            raise ValueError(
                "The file's rows cannot be told apart; check its quotes, or set --sep."
            )
        if empty:
            columns = {at: column.drop(empty) for at, column in columns.items()}
    if layout.row_names and columns[0].duplicated().any():
        raise layout.refuse_repeated_row_names()
    named = {name: columns[at] for name, at in selection.positions.items()}
    table = Table(selection, named, partial(layout.source.line_of, skip=layout.skip))
    return typed_cells(table, request, layout.source.sep)


def _plan(layout: TextLayout, selection: Selection, request: Request) -> tuple[dict[int, Any], str]:
    """The columns that pandas can try as plain numbers, and their decimal mark."""
    rows = max(_SAMPLED_CELLS // max(len(selection.positions), 1), _FEWEST_SAMPLED_ROWS)
    marks = {
        at: evident_decimal(_sample(layout, at, rows), request, layout.source.sep)
        for name, at in selection.positions.items()
        if name not in selection.roles.labels
    }
    decimal = next(filter(None, marks.values()), ".")
    return {at: float for at, mark in marks.items() if mark == decimal}, decimal


def _sample(layout: TextLayout, at: int, rows: int) -> list[str]:
    return [cells[at] for cells in layout.sample[:rows] if at < len(cells)]


def _parse(
    layout: TextLayout, dtypes: dict[int, Any], decimal: str, at_once: int | None = None
) -> tuple[dict[int, Any], bool]:
    """Numbers or categories, and whether the lines were regular. A wrong guess is tried anew."""
    parts: dict[int, list[Any]] = {at: [] for at in dtypes}
    stream = _CheckedStream(layout)
    try:
        for chunk in _chunks(stream, layout, dtypes, decimal, at_once) if dtypes else ():
            for at, dtype in dtypes.items():
                values = chunk[at].to_numpy()
                if dtype is float and np.isinf(values).any():
                    return _parse(layout, dtypes | {at: object}, decimal, at_once)
                parts[at].append(values if dtype is float else _coded(values))
    except pd.errors.ParserError as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        count = layout.empty_rows()[1]
        if "Too many columns" in str(error) and not at_once:
            # Older pandas cannot read a chunk that holds only empty lines.
            return _parse(layout, dtypes, decimal, count)
        line = layout.source.line_of(count - 1, layout.skip)
        raise unreadable(line, "a quote is never closed") from None
    except ValueError as error:
        if isinstance(error, UnicodeError) or float not in dtypes.values():
            raise
        as_text = {at: object if d is float else d for at, d in dtypes.items()}
        return _parse(layout, as_text, ".", at_once)
    return {at: _joined(parts.pop(at)) for at in dtypes}, stream.regular


def _chunks(
    stream: Any, layout: TextLayout, dtypes: dict[int, Any], decimal: str, at_once: int | None
) -> Iterator[pd.DataFrame]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        yield from pd.read_csv(
            stream,
            sep=layout.source.sep,
            decimal=decimal,
            header=None,
            names=range(max(dtypes) + 1),
            index_col=False,
            usecols=list(dtypes),
            dtype=dtypes,
            na_values={at: MISSING_NUMBERS for at, dtype in dtypes.items() if dtype is float},
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=at_once or _CELLS_AT_ONCE // len(layout.names) + 1,
            low_memory=False,
            **_PRECISION,
        )


class _CheckedStream(io.RawIOBase):
    """The lines below the header, as UTF-8. `regular` tells if all of them were so far."""

    def __init__(self, layout: TextLayout) -> None:
        self._layout, self._blocks = layout, layout.source.blocks(layout.skip)
        self.regular = True

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> Any:
        block = next(self._blocks, "")
        self.regular = self.regular and self._layout.is_regular(block)
        return block.encode()


def _coded(cells: Any) -> tuple[Any, Any]:
    codes, labels = pd.factorize(cells)
    return codes.astype(np.int32), labels


def _joined(parts: list[Any]) -> pd.Series:
    if not isinstance(parts[0], tuple):
        return pd.Series(np.concatenate(parts), copy=False)
    merged, labels = pd.factorize(np.concatenate([labels for _, labels in parts]))
    text = list(map(str.strip, tidy("\0".join(labels)).split("\0")))
    tidied, categories = pd.factorize(np.array(text, dtype=object))
    ends = np.cumsum([len(labels) for _, labels in parts])
    lookups = np.split(tidied[merged].astype(np.int32), ends[:-1])
    codes = np.concatenate([own[codes] for own, (codes, _) in zip(lookups, parts, strict=True)])
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(categories, dtype=object)))


def _all_empty(columns: dict[int, pd.Series]) -> bool:
    """Whether some row holds nothing in these columns, and so perhaps nothing at all."""
    empty = (c.isna() if c.dtype == float else c == "" for c in columns.values())
    return bool(np.logical_and.reduce(list(empty)).any())
