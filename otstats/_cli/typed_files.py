"""The rule for files that declare their columns' classes.

Only the formula's columns are read. Each is converted by its class, or refused by name.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otstats._cli.table import Request, Table
from otstats._cli.values import as_numbers, in_alphabetical_order, without_marked
from otstats._data.outcomes import yes_or_no

# For each pattern of a class's name, how a column of that class becomes a Series.
Converters = Mapping[str, Callable[[Any], pd.Series]]
_MAX_SECONDS = 253_402_300_799  # From 1970 to the end of the year 9999.


class TypedColumn(NamedTuple):
    """A column as the file stores it."""

    values: Any
    classes: Sequence[str]  # The most specific first.
    labels: Mapping[Any, str] | None = None  # Of its values.
    ordered: bool = True  # False if the order of its categories is not the user's.


def typed_table(
    header: list[str],
    load: Callable[[list[int]], list[TypedColumn]],
    converters: Converters,
    request: Request,
) -> Table:
    """`load` reads the columns at some positions of the header."""
    selection = request.columns_of([name.strip() for name in header])
    table, positions = Table(selection, {}), selection.positions
    if unused := request.flags_for_text:
        table.notes.append(f"The file declares its layout, so {unused} had no effect.")
    for name, stored in zip(
        positions, load([*positions.values()]) if positions else [], strict=True
    ):
        column = without_marked(_converted(name, stored, converters), request)
        table.columns[name] = _in_its_role(table, name, column, stored, request)
    return table


def times(seconds: pd.Series, origin: str = "1970") -> pd.Series:
    """Times from the seconds since an origin, in UTC."""
    values = seconds.to_numpy(dtype=float, na_value=np.nan)
    values = values + np.datetime64(origin, "s").astype(float)
    if (beyond := np.abs(values) > _MAX_SECONDS).any():
        raise ValueError(f"row {beyond.argmax() + 1} is infinite, or beyond any calendar")
    whole = np.floor(np.nan_to_num(values))
    micro = whole.astype(np.int64) * 10**6 + np.rint(np.nan_to_num(values - whole) * 1e6).astype(
        int
    )
    return pd.Series(micro.view("datetime64[us]")).mask(np.isnan(values))


def durations(seconds: pd.Series) -> pd.Series:
    return pd.to_timedelta(seconds.astype(float), unit="s")


def _converted(name: str, stored: TypedColumn, converters: Converters) -> pd.Series:
    remedy = "Save it as plain numbers, text or dates."
    for declared in stored.classes:
        for pattern, convert in converters.items():
            if re.fullmatch(pattern, declared):
                try:
                    return convert(stored.values)
                except UnicodeError:
                    raise ValueError(
                        f"The text of {name} cannot be decoded; name its encoding with --encoding."
                    ) from None
                except (ValueError, OverflowError, LookupError) as error:
                    raise ValueError(
                        f"{name}, of class {declared}, cannot be read: {error}. {remedy}"
                    ) from error
    raise ValueError(f"{name} is of class {stored.classes[0]}, which is not read here. {remedy}")


def _in_its_role(
    table: Table, name: str, column: pd.Series, stored: TypedColumn, request: Request
) -> pd.Series:
    roles, labels = table.selection.roles, stored.labels
    if name in roles.numbers and pd.api.types.infer_dtype(column) == "string":
        return as_numbers(column.astype("category"), name, table.line_of, request, None)
    if name == table.selection.outcome and not stored.ordered:
        return in_alphabetical_order(column)
    if not labels or name in roles.numbers | roles.computed:
        return column
    if name not in roles.labels and not column.dropna().isin(list(labels)).all():
        return column
    column = _labelled(column, labels, request)
    if name == table.selection.outcome:
        # Questionnaires often code yes as 1 and no as 2.
        plain = all(yes_or_no(label) is not None for label in column.dropna().unique())
        return in_alphabetical_order(column) if plain else column
    if name not in roles.labels:
        table.notes.append(
            f"All values of {name} have labels, so it holds groups. For its codes as numbers, "
            f"write I({name})."
        )
    return column


def _labelled(column: pd.Series, labels: Mapping[Any, str], request: Request) -> pd.Series:
    """Groups in the order of their codes. Two codes with one label stay two groups."""
    codes, values = pd.factorize(column, sort=True)
    shown = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values]
    names = [labels.get(value, code) for value, code in zip(values, shown, strict=True)]
    counts = Counter(names)
    names = [f"{n} ({code})" if counts[n] > 1 else n for n, code in zip(names, shown, strict=True)]
    return without_marked(pd.Series(pd.Categorical.from_codes(codes, names)), request)
