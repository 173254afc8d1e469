"""Reading a sheet of an xlsx workbook, whose cells each have a type of their own."""

import warnings
from collections.abc import Iterator
from datetime import datetime, time
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

import pandas as pd

from otstats._cli.table import (
    HEAD,
    Request,
    Row,
    Table,
    best_part,
    count_named,
    find_header,
    optional,
    reading,
)
from otstats._cli.text_layout import tidy
from otstats._cli.values import MISSING_NUMBERS, SHEET_ERRORS, typed_cells

_USUAL_NAMES = {"styles+xml": "xl/styles.xml", "sheet.main+xml": "xl/workbook.xml"}


class _Markup(NamedTuple):
    """What a sheet's XML says that openpyxl leaves out when it streams the values."""

    merged: list[tuple[int, int, int, int]]  # The first column and row, then the last.
    formulas: dict[tuple[int, int], str | None]  # The stored value, by row and column.


def read_workbook(path: Path, request: Request) -> Table:
    openpyxl = optional("openpyxl", "xlsx", "files")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and extensions, which change no value.
        with reading("workbook"):
            stream = _with_usual_parts(path)
            # Streaming passes over drawings, charts and tables, which may be beyond openpyxl.
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
            heads = [list(islice(_rows(sheet), HEAD)) for sheet in sheets]
        wanted, titles = request.wanted, [sheet.title for sheet in sheets]
        merits = [max((count_named(c, wanted) for _, c in head), default=-1) for head in heads]
        sheet = sheets[best_part("sheets", titles, merits, request)]
        with reading("workbook"):
            rows, markup = list(_rows(sheet)), _markup(sheet.title, stream)
    return _table(rows, markup, request)


def _with_usual_parts(path: Path) -> BytesIO:
    """The archive, with a copy of each part that is looked for under one name alone."""
    stream = BytesIO(path.read_bytes())
    with ZipFile(stream, "a") as book:
        for part in ElementTree.fromstring(book.read("[Content_Types].xml")):
            usual = _USUAL_NAMES.get(part.get("ContentType", "").rpartition("spreadsheetml.")[2])
            own = part.get("PartName", "").lstrip("/")
            if usual and usual not in book.namelist() and own in book.namelist():
                book.writestr(usual, book.read(own))
    return stream


def _table(rows: list[Row], markup: _Markup, request: Request) -> Table:
    at = find_header(rows, request)
    (header_line, header), body = rows[at], rows[at + 1 :]
    selection, columns, notes = request.columns_of(list(map(str, header))), {}, []
    for name, position in selection.positions.items():
        _require_stored_values(markup, name, position + 1, header_line)
        values = {line: row[position] if position < len(row) else "" for line, row in body}
        cells = pd.Series(values, dtype=object)
        # A merged response was measured once, however many rows it spans.
        if name not in selection.roles.numbers - request.amounts:
            for column, first, _, last in markup.merged:
                if column == position + 1 and first > header_line:
                    cells.loc[first:last] = cells.get(first, "")
        if (failed := cells.isin(SHEET_ERRORS)).any():
            notes.append(f"{name} has an error in {failed.sum()} cells, read as missing.")
        columns[name] = _typed(cells.mask(failed, ""), name, request)
    return typed_cells(Table(selection, columns, int, notes), request, None)


def _markup(title: str, stream: BytesIO) -> _Markup:
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    found = _Markup([], {})
    (reader := ExcelReader(stream, read_only=True)).read_manifest()
    reader.read_workbook()
    parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    with reader.archive.open(parts[title]) as source:
        for _, element in ElementTree.iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                found.merged.append(range_boundaries(element.get("ref")))
            elif tag == "c" and element.get("r") and element.find("{*}f") is not None:
                value = element.findtext("{*}v")
                empty_text = value == "" and element.get("t") == "str"
                found.formulas[coordinate_to_tuple(element.get("r"))] = (
                    value if value or empty_text else None
                )
            elif tag == "row":
                element.clear()
    # Some programs store 0 for every formula, and ask for all to be computed on opening.
    if set(found.formulas.values()) == {"0"}:
        with ZipFile(stream) as book:
            if b"fullCalcOnLoad" in book.read("xl/workbook.xml"):
                return found._replace(formulas=dict.fromkeys(found.formulas))
    return found


def _require_stored_values(markup: _Markup, name: str, column: int, header_line: int) -> None:
    """Programs that write formulas do not compute them."""
    lines = [
        line
        for (line, own), value in markup.formulas.items()
        if own == column and line > header_line and value is None
    ]
    if lines:
        raise ValueError(
            f"{name} has {len(lines)} formulas with no stored value, first on line {lines[0]}. "
            "Open the workbook in a spreadsheet program, recalculate it, and save it."
        )


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record them wrongly.
    rows = ((line, list(map(_value, row))) for line, row in enumerate(sheet.iter_rows(), 1))
    return (row for row in rows if any(cell != "" for cell in row[1]))


def _value(cell: Any) -> Any:
    """A whole number that is shown with leading zeros is the label that it shows."""
    value, shown = cell.value, cell.number_format or ""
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
