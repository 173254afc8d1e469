"""Reading a sheet of an xlsx workbook, whose cells each have a type of their own."""

from datetime import datetime, time
from pathlib import Path
from typing import Any

import pandas as pd

from otstats._cli.table import (
    HEAD,
    Request,
    Row,
    Table,
    count_named,
    find_header,
    optional,
    reading,
)
from otstats._cli.text_layout import tidy
from otstats._cli.values import MISSING_NUMBERS, SHEET_ERRORS, typed_cells


def read_workbook(path: Path, request: Request) -> Table:
    # A stream, since openpyxl would go by the ending of a file's name.
    with reading("workbook"), path.open("rb") as stream:
        book = optional("openpyxl", "xlsx", "files").load_workbook(stream, data_only=True)
    sheet = _chosen_sheet(book.worksheets, request)
    rows = _rows(sheet)
    at = find_header(rows, request)
    (header_line, header), lines = rows[at], [line for line, _ in rows[at + 1 :]]
    selection, columns, notes = request.columns_of(list(map(str, header))), {}, []
    for name, position in selection.positions.items():
        cells = pd.Series([row[position] for _, row in rows[at + 1 :]], lines, dtype=object)
        # A merged response was measured once, however many rows it spans.
        if name not in selection.roles.numbers - request.amounts:
            for merged in sheet.merged_cells.ranges:
                if merged.min_col == position + 1 and merged.min_row > header_line:
                    cells.loc[merged.min_row : merged.max_row] = cells.get(merged.min_row, "")
        if (failed := cells.isin(SHEET_ERRORS)).any():
            notes.append(f"{name} has an error in {failed.sum()} cells, read as missing.")
        columns[name] = _typed(cells.mask(failed, ""), name, request)
    return typed_cells(Table(selection, columns, int, notes), request, None)


def _chosen_sheet(sheets: list[Any], request: Request) -> Any:
    def merit(sheet: Any) -> int:
        return max((count_named(cells, wanted) for _, cells in _rows(sheet)[:HEAD]), default=-1)

    wanted = request.wanted
    if request.sheet is not None:
        best = [sheet for sheet in sheets if sheet.title == request.sheet]
    else:
        merits = [merit(sheet) if len(sheets) > 1 else 0 for sheet in sheets]
        best = [sheet for sheet, own in zip(sheets, merits, strict=True) if own == max(merits)]
    if len(best) != 1:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise ValueError(f"Choose one of the sheets {titles} with --sheet.")
    return best[0]


def _rows(sheet: Any) -> list[Row]:
    rows = [(line, list(map(_value, row))) for line, row in enumerate(sheet.iter_rows(), 1)]
    return [row for row in rows if any(cell != "" for cell in row[1])]


def _value(cell: Any) -> Any:
    """A whole number that is shown with leading zeros is the label that it shows."""
    value, shown = cell.value, cell.number_format
    if isinstance(value, int) and len(shown) > 1 and set(shown) == {"0"}:
        return f"{value:0{len(shown)}d}"
    return tidy(value) if isinstance(value, str) else "" if value is None else value


def _typed(cells: pd.Series, name: str, request: Request) -> pd.Series:
    """A column of one type keeps it. One that holds text has its cells as categories."""
    is_text = cells.map(lambda cell: isinstance(cell, str))
    text = cells[is_text & (cells != "")]
    if text.empty:
        return cells.mask(is_text).infer_objects()
    if cells.map(lambda cell: isinstance(cell, datetime)).any():
        words = text[~text.isin([*MISSING_NUMBERS, *(request.na or [])])]
        cells[words.index] = [_as_date(cell, name, line) for line, cell in words.items()]
    codes, names = pd.factorize(cells.map(_as_text))
    return pd.Series(pd.Categorical.from_codes(codes, names.astype(object)), cells.index)


def _as_date(text: str, name: str, line: int) -> Any:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not any(character.isdigit() for character in text):
            return text
    raise ValueError(
        f"{name} holds dates, but line {line} has the text {text!r}, which could be one of them in "
        "another form. Make the column all dates, or all text."
    )


def _as_text(cell: Any) -> Any:
    """Dates and truth values as a sheet shows them. Numbers stay, so that no mark is in doubt."""
    if isinstance(cell, datetime):
        return str(cell.date() if cell.time() == time() else cell)
    return str(cell).upper() if isinstance(cell, bool) else cell
