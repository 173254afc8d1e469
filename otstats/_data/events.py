"""A response that counts events, with its trials or exposure, its weights and its offset."""

from typing import Any

import numpy as np

from otstats._data.options import check_choice
from otstats._types import Bools, Floats

FAMILY_NAMES = ("gaussian", "binomial", "poisson")
TOTALS = {"binomial": "trials", "poisson": "exposure"}
# A count that was computed, as a rate in single precision times a total, is this near to whole.
_WHOLE = 1e-6
_MAX_COUNT = 1e15
_NOT_A_COUNT = {
    "binomial": "Pass the events with trials, or for proportions, pass the trials as weights.",
    "poisson": "Pass the events with exposure, or for rates, pass the exposure as weights.",
}
_NOT_A_WEIGHT = (
    "A weight is the number of identical rows, or the denominator of a proportion or a rate; "
    "survey weights are not supported. If the response was rounded, pass the events themselves."
)


def check_family(family: str, amounts: dict[str, Any]) -> None:
    check_choice("family", family, FAMILY_NAMES)
    for owner, name in TOTALS.items():
        if amounts.get(name) is not None and owner != family:
            raise ValueError(
                f'{name} goes with family="{owner}", but family is "{family}". If the response '
                f'counts events, set family="{owner}"; if not, leave {name} out.'
            )


def read_counts(
    y: Floats, name: str, family: str, amounts: dict[str, Floats]
) -> tuple[Floats, dict[str, Floats]]:
    """The events as whole numbers, and the amounts, with any weights multiplied in as by R's glm.

    Weights stay among the amounts where they are frequencies, so that a row stands for several.
    Missing values are let through, to be dropped later.
    """
    what, amounts = TOTALS[family], dict(amounts)
    if family == "binomial" and what not in amounts:
        remedy = 'If it counts events, pass trials, or use family="poisson".'
        _refuse(y > 1 + _WHOLE, y, f"{name} is above 1", remedy)
    remedy = _NOT_A_COUNT[family]
    if (weights := amounts.pop("weights", None)) is not None:
        if not (_fractional(y) | _fractional(weights)).any():
            amounts["weights"] = weights = np.rint(weights)
        y, name, remedy = y * np.nan_to_num(weights, nan=1), f"{name} times weights", _NOT_A_WEIGHT
        amounts[what] = amounts.get(what, 1) * weights
    y = _whole(y, name, remedy)
    if "trials" in amounts:
        subject = "trials" if weights is None else "The number of trials, with weights,"
        remedy = "Pass their number." if weights is None else remedy
        amounts["trials"] = trials = _whole(amounts["trials"], subject, remedy)
        _refuse(y > trials, y, f"{name} is above trials", "Events cannot outnumber trials.")
    if what in amounts:
        none = (y > 0) & (amounts[what] == 0)
        _refuse(none, y, f"{name} has events where {what} is 0", "Mend or drop those rows.")
    return y, amounts


def _fractional(values: Floats) -> Bools:
    finite = np.where(np.isfinite(values), values, 0)
    return np.abs(finite - np.rint(finite)) > _WHOLE * np.maximum(finite, 1)


def _whole(values: Floats, name: str, remedy: str) -> Floats:
    _refuse(values < 0, values, f"{name} is negative", "Counts start at 0; is it a missing code?")
    too_large = np.isfinite(values) & (values > _MAX_COUNT)
    _refuse(too_large, values, f"{name} is too large for a count", "Check its units.")
    _refuse(_fractional(values), values, f"{name} is not a whole number", remedy)
    return np.rint(values)


def _refuse(bad: Bools, values: Floats, problem: str, remedy: str) -> None:
    if bad.any():
        raise ValueError(
            f"{problem} in {bad.sum()} rows, first {values[bad][0]:.10g} at position "
            f"{bad.argmax()}. {remedy}"
        )
