"""Deciding which cells are numbers, labels or missing."""

import re
from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from otstats._cli.table import Request, Table
from otstats._cli.text_source import QUOTED_NA
from otstats._data.columns import is_numeric
from otstats._data.formula import mentioned_names
from otstats._data.outcomes import alphabetical, yes_or_no
from otstats._types import Floats

# Among numbers these can only mean a missing value; among labels they could be groups.
MISSING_NUMBERS = [
    "",
    "NA",
    QUOTED_NA,
    "NaN",
    "nan",
    "N/A",
    "n/a",
    "#N/A",
    "NULL",
    "null",
    "None",
    ".",
]
# What a spreadsheet shows, and saves as text, where a formula failed.
SHEET_ERRORS = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"]
_LOGICAL = {"TRUE": 1.0, "FALSE": 0.0, "True": 1.0, "False": 0.0, "true": 1.0, "false": 0.0}
_GROUPING = "[ '\u00a0\u202f\u2009\u2019]"
_THOUSANDS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_NUMBER = r"[+\-\u2212]?[\d.,' \u00a0\u202f]*\d\.?([eE][+-]?\d+)?"
_SIGN = r"\s*[%$\u20ac\u00a3\u00a5]\s*"
_WITH_A_SIGN = rf"-?{_SIGN}{_NUMBER}|{_NUMBER}{_SIGN}"


def typed_cells(table: Table, request: Request, sep: str | None) -> Table:
    """Type the columns of a text file or a sheet. Categories hold their cells as they were typed.

    Labels stay as typed, and numbers must parse. Others are numbers if most of their values are.
    """
    roles, with_signs = table.selection.roles, {}
    _refuse_repeated_header(table)
    for name, column in table.columns.items():
        if not isinstance(column.dtype, pd.CategoricalDtype):
            table.columns[name] = without_marked(column, request)
        elif name not in roles.labels and (name in roles.numbers or _mostly(_NUMBER, column)):
            table.columns[name] = as_numbers(column, name, table.line_of, request, sep)
        else:
            labels = _as_labels(table, name, request.na or [])
            if name == table.selection.outcome:
                labels = in_alphabetical_order(labels)
            table.columns[name] = labels.astype(object) if name in roles.computed else labels
            as_text = name in roles.labels | (roles.computed - roles.operands)
            if not as_text and _mostly(_WITH_A_SIGN, column):
                with_signs[name] = column
    # Doses such as 5% and 10% are groups if nothing else is.
    others = (c for name, c in table.columns.items() if name not in with_signs)
    if roles.labels or not all(map(is_numeric, others)):
        for name, column in with_signs.items():
            table.columns[name] = as_numbers(column, name, table.line_of, request, sep)
            table.notes.append(
                f"{name} holds percentages or money, read as numbers (5% as 0.05). If they are "
                f"groups, write C({name})."
            )
    return table


def in_alphabetical_order(column: pd.Series) -> pd.Series:
    """Categories in an order that puts a plain yes after a plain no."""
    categories = sorted(column.cat.categories, key=lambda label: alphabetical(str(label)))
    return column.cat.reorder_categories(categories)


def without_marked(column: pd.Series, request: Request) -> pd.Series:
    """A typed column without the values that --na names."""
    if not request.na:
        return column
    marked = column.isin(request.na)
    if column.dtype.kind in "mM":
        marked = column.astype(str).isin(request.na)
    elif column.dtype.kind != "b":
        numbers = pd.to_numeric(
            pd.Series(request.na).str.replace(",", "."), errors="coerce"
        ).dropna()
        marked |= column.isin(numbers.astype(column.dtype if column.dtype == np.float32 else float))
    # As floats, long whole numbers would run together.
    whole = marked.any() and column.dtype.kind in "iu"
    return (column.convert_dtypes() if whole else column).mask(marked)


def evident_decimal(cells: Sequence[str], request: Request, sep: str) -> str | None:
    """The decimal mark, if these cells are plain numbers that leave no doubt of it."""
    text = pd.Series(cells, dtype=object)
    text = text[~text.isin(MISSING_NUMBERS)]
    for mark in request.decimal or ".,":
        plain = text.str.fullmatch(rf"[+-]?\d*[{mark}]?\d+([eE][+-]?\d+)?").all()
        usual = (sep, mark) == (",", ".") and not len(_ambiguous(text, sep))
        evident = request.decimal or usual or len(_telling(text))
        if len(text) and plain and evident and mark != sep:
            return mark
    return None


def as_numbers(
    column: pd.Series, name: str, line_of: Callable[[int], int], request: Request, sep: str | None
) -> pd.Series:
    """The numbers in a column of categories, each of which is parsed once."""
    cells, codes = pd.Series(column.cat.categories, dtype=object), column.cat.codes.to_numpy()

    def first_of(bad: pd.Index) -> tuple[int, object]:
        row = int(np.isin(codes, bad).argmax())
        return line_of(column.index[row]), column.iloc[row]

    present = cells[~cells.isin([*MISSING_NUMBERS, *(request.na or [])])]
    text = present[present.map(type) == str].astype(object).str.replace("\u2212", "-")  # noqa: E721
    text, divisor = _without_signs(text)
    decimal = request.decimal or _find_decimal(text)
    # A sheet's true numbers are evidence too, as 924 is beside the text 1.410.
    whole = present.drop(text.index).map(lambda v: f"{v:g}" if isinstance(v, Real) else "")
    beside = pd.concat(
        [text, whole[whole.map(lambda v: v.lstrip("-").isdecimal()).astype(bool)]]
    ).astype(object)
    if not decimal and len(ambiguous := _ambiguous(beside, sep)):
        line, cell = first_of(ambiguous)
        raise ValueError(
            f"{name} has {cell!r} on line {line}, whose mark could be a decimal or a thousands "
            "separator. Settle it with --decimal . or --decimal ,"
        )
    present[text.index] = _plain(text, decimal or ".")
    values = present.map(_to_float).astype(float)
    values[text.index] /= divisor
    if not np.isfinite(values).all():
        line, cell = first_of(values.index[~np.isfinite(values)])
        remedy = "Mend it, name it with --na if it marks a missing value, or set --decimal."
        if yes_or_no(cell) is not None or (cells.size == 2 and values.isna().all()):
            remedy = "For a yes or a no in each row, pass --family binomial, without --trials."
        elif name in mentioned_names(request.formula.partition("~")[2]):
            remedy += f" If {name} holds groups, write C({name})."
        raise ValueError(f"{name} must hold finite numbers, but line {line} has {cell!r}. {remedy}")
    lookup = np.append(without_marked(values, request).reindex(cells.index), np.nan)
    return pd.Series(lookup[codes], column.index)


def _as_labels(table: Table, name: str, na: Sequence[str]) -> pd.Series:
    column = table.columns[name]
    cells, codes = column.cat.categories, column.cat.codes.to_numpy()
    usual = [] if "" in na else [cell for cell in ("NA", *SHEET_ERRORS) if cell not in na]
    for cell in cells[cells.isin(usual)]:
        table.notes.append(
            f"{name} is {cell} in {(column == cell).sum()} rows, read as missing; if {cell} is a "
            "group, pass --na ''."
        )
    text = pd.Series(list(map(str, cells.tolist())), dtype=object)
    text = text.mask(text.isin(["", *usual, *na]))
    text = text.mask(text == QUOTED_NA, np.nan if "NA" in na else "NA")
    # Python's own sort of text is several times quicker than numpy's.
    names = pd.Index(sorted(set(text.dropna().tolist())), dtype=object)
    renumbered = names.get_indexer(text)
    lookup = np.append(renumbered, -1).astype(codes.dtype)
    return pd.Series(pd.Categorical.from_codes(lookup[codes], names), column.index)


def _refuse_repeated_header(table: Table) -> None:
    if len(table.columns) < 2 or any(c.dtype != "category" for c in table.columns.values()):
        return
    alike = [
        column.isin(
            [c for c in column.cat.categories.tolist() if str(c).casefold() == name.casefold()]
        )
        for name, column in table.columns.items()
    ]
    if (rows := pd.concat(alike, axis=1).all(axis=1)).any():
        raise ValueError(f"Line {table.line_of(rows.idxmax())} repeats the header; remove it.")


def _mostly(pattern: str, column: pd.Series) -> bool:
    """Whether most of the cells that hold anything match."""
    counts = column.value_counts(sort=False)
    counts = counts[~counts.index.isin(MISSING_NUMBERS)]
    matches = [bool(re.fullmatch(pattern, str(cell))) for cell in counts.index]
    return bool(counts[matches].sum() > counts.sum() / 2)


def _without_signs(text: pd.Series) -> tuple[pd.Series, float]:
    """The cells without a percent or currency sign that they all have, and what it stands for."""
    found = re.search(_SIGN, text.iloc[0]) if len(text) else None
    sign = re.escape(found[0].strip()) if found else ""
    if not found or not text.str.contains(sign).all():
        return text, 1
    return text.str.replace(rf"\s*{sign}\s*", "", n=1, regex=True), 100 if sign == "%" else 1


def _plain(text: pd.Series, decimal: str) -> pd.Series:
    """The cells without marks of thousands, and with a decimal point."""
    other = "," if decimal == "." else r"\."
    grouped = text.str.fullmatch(
        rf"[+-]?[1-9]\d{{0,2}}(({other}|{_GROUPING})\d{{3}})+({re.escape(decimal)}\d*)?"
    )
    plain = text.mask(grouped, text[grouped].str.replace(f"{other}|{_GROUPING}", "", regex=True))
    return plain.str.translate(str.maketrans(",.", ".,")) if decimal == "," else plain


def _to_float(value: object) -> float:
    try:
        return _LOGICAL[value] if value in _LOGICAL else float(str(value).replace("_", "?"))
    except ValueError:
        return np.nan


def _telling(text: pd.Series) -> pd.Series:
    """The cells with a mark that cannot be the one mark of thousands."""
    marked = text[text.str.contains("[.,]")]
    return marked[~marked.str.fullmatch(_THOUSANDS)]


def _find_decimal(text: pd.Series) -> str | None:
    if not len(telling := _telling(text)):
        return None
    # The last mark is the decimal one, unless it is repeated, as in 1.234.567.
    last = telling.str.extract(r"([.,])[^.,]*$")[0]
    repeated = telling.str.count(r"\.").where(last == ".", telling.str.count(",")) > 1
    return "," if ((last == ",") != repeated).mean() > 0.5 else "."


def _ambiguous(text: pd.Series, sep: str | None) -> pd.Index:
    """Where no mark tells, the cells whose mark may be one of thousands, as in 1.250 beside 980."""
    whole, pointed = text[text.str.fullmatch(r"[+-]?[1-9]\d{1,2}")], text[text.str.contains(r"\.")]
    beside_hundreds = len(whole) > 0
    # Where commas part the cells, a point is nearly always a decimal one. But what writes 980 for
    # 980.000 would write 1.25 for 1.250.
    if beside_hundreds and sep == ",":
        values = text[whole.index.union(pointed.index)].map(_to_float).to_numpy(float)
        beside_hundreds = pointed.str.endswith("0").any() or _dwarfed_by_whole_numbers(values)
    return text.index[text.str.contains("[.,]" if sep == ";" or beside_hundreds else ",")]


def may_hold_thousands(values: Floats) -> bool:
    """Whether numbers that were read with a decimal point could have come from 1.250 and 980."""
    # The first few settle nearly every case, which saves several passes.
    if not (_could_be_thousands(values[:1000]) and _could_be_thousands(values)):
        return False
    whole = values == np.floor(values)
    if not whole.any() or (whole | np.isnan(values)).all():
        return False
    # Of numbers with three decimals, one in a thousand is whole.
    return bool(whole.mean() > 0.01 or _dwarfed_by_whole_numbers(values))


def _could_be_thousands(values: Floats) -> bool:
    """Whether every fractional value has one to three digits before its point, and three after."""
    thousandths = np.abs(values[values > np.floor(values)]) * 1000
    in_range = (thousandths > 1000) & (thousandths < 1e6)
    return bool((in_range & np.isclose(thousandths, thousandths.round(), rtol=0)).all())


def _dwarfed_by_whole_numbers(values: Floats) -> bool:
    sizes = np.abs(values[~np.isnan(values)])
    whole = sizes == np.floor(sizes)
    return bool(0 < whole.sum() < whole.size and sizes[whole].max() > 10 * np.median(sizes[~whole]))
