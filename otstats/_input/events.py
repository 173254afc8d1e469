"""A response that counts events, and the trials or exposure that it counts them among."""

from typing import Any

import numpy as np
import pandas as pd

from otstats._input.columns import is_numeric, to_factor, to_floats
from otstats._input.options import check_choice
from otstats._types import Bools, Floats

FAMILY_NAMES = ("gaussian", "binomial", "poisson")
_AMOUNTS = {"weights": "gaussian", "trials": "binomial", "exposure": "poisson"}
# Counts that were computed, as a rate times a total, miss a whole number by rounding.
_WHOLE = 1e-9
_MAX_COUNT = 1e15


def check_family(family: str, amounts: dict[str, Any]) -> None:
    check_choice("family", family, FAMILY_NAMES)
    own = next(name for name, owner in _AMOUNTS.items() if owner == family)
    for name, source in amounts.items():
        if source is not None and name != own:
            raise ValueError(
                f'{name} goes with family="{_AMOUNTS[name]}", but family is "{family}". Change the '
                f"family, or pass {own} in its place."
            )


def read_outcomes(column: pd.Series, name: str) -> tuple[Floats, str]:
    """One trial to a row, as 0 or 1, and the value that is the event: the later of the two."""
    factor = to_factor(column, name)
    if factor.size > 2 or (factor.size < 2 and is_numeric(column)):
        if not is_numeric(column):
            raise ValueError(
                f"{name} has {factor.size} values, and a binomial response has two. Compare it "
                f"with the event, as in I({name} == {factor.labels.tolist()[0]!r})."
            )
        return to_floats(column, name), "1"
    present, ordered = factor.codes >= 0, factor.sorted()
    event = ordered.labels.tolist()[-1] if factor.size else None
    return np.where(present, ordered.codes == factor.size - 1, np.nan), repr(event)


def checked_counts(y: Floats, name: str, family: str, amounts: dict[str, Floats]) -> Floats:
    """The response as whole numbers. Missing values are let through, to be dropped later."""
    y, what = _whole(y, name), "trials" if family == "binomial" else "exposure"
    if what in amounts:
        totals = _whole(amounts[what], what) if what == "trials" else amounts[what]
        amounts[what] = totals
        if what == "trials":
            _refuse(y > totals, y, f"{name} is above trials", "Events cannot outnumber trials.")
        none = (y > 0) & (totals == 0)
        _refuse(none, y, f"{name} has events where {what} is 0", "Mend or drop those rows.")
    elif family == "binomial":
        remedy = 'If it counts events, pass trials, or use family="poisson".'
        _refuse(y > 1, y, f"{name} is above 1", remedy)
    return y


def _whole(values: Floats, name: str) -> Floats:
    _refuse(values < 0, values, f"{name} is negative", "Counts start at 0; is it a missing code?")
    finite = np.where(np.isfinite(values), values, 0)
    _refuse(finite > _MAX_COUNT, values, f"{name} is too large for a count", "Check its units.")
    remedy = "Pass the counts themselves, and not rates or proportions."
    broken = np.abs(finite - np.rint(finite)) > _WHOLE * np.maximum(finite, 1)
    _refuse(broken, values, f"{name} is not a whole number", remedy)
    return np.rint(values)


def _refuse(bad: Bools, values: Floats, problem: str, remedy: str) -> None:
    if bad.any():
        raise ValueError(
            f"{problem} in {bad.sum()} rows, first {values[bad][0]:g} at position {bad.argmax()}. "
            + remedy
        )
