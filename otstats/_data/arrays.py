"""Checking sequences of values, and laying them out as rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from otstats._data.null_distribution import NullDistribution
from otstats._tuning import FEWEST_PVALUES
from otstats._types import Floats
from otstats._warnings import OTStatsWarning, warn


def unmasked(x: Any, name: str) -> Any:
    """Refuse masked values at any depth, as numpy would take the numbers beneath them."""
    if np.ma.is_masked(x):
        raise ValueError(f"{name} has masked values; remove them first, e.g. with compressed().")
    if isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.dtype.kind == "O"):
        for part in x if np.iterable(x) else ():
            if isinstance(part, list | tuple | np.ndarray):
                unmasked(part, name)
    return x


def as_rows(x: ArrayLike, axis: int, name: str) -> tuple[Floats, tuple[int, ...]]:
    """Sequences along `axis` as rows, and the shape of the batch. May view the input."""
    raw: Any = np.asarray(unmasked(x, name))
    try:
        if raw.dtype.kind not in "biufO":
            raise TypeError(f"its dtype is {raw.dtype}")
        values = raw.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers, but {error}; convert it first.") from None
    if values.ndim == 0 or values.size == 0:
        raise ValueError(f"{name} has shape {values.shape}; pass a sequence of values.")
    if not isinstance(axis, int | np.integer) or not -values.ndim <= axis < values.ndim:
        raise ValueError(f"axis is {axis!r}, but {name} has {values.ndim} dimension(s).")
    values = np.moveaxis(values, axis, -1)
    if values.shape[-1] == 1 and values.size > 1:
        raise ValueError(
            f"{name} has length 1 along axis {axis}, which would test each value on its own; "
            "set axis to the one that the sequences run along."
        )
    return values.reshape(-1, values.shape[-1]), values.shape[:-1]


def _require_finite(values: Floats, name: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        raise ValueError(
            f"{name} holds {(~finite).sum()} missing or infinite values (the first is "
            f"{values[~finite][0]}); remove them first."
        )


def squares_of(rows: Floats, name: str) -> Floats:
    """A fresh, row-contiguous array of the squares of z-scores."""
    if _look_like_pvalues(rows):
        warn(
            OTStatsWarning(
                f"Every value of {name} is between 0 and 1, but this test takes z-scores. If they "
                "are p-values, use ot_combine_pvalues, or pass scipy.stats.norm.isf(p / 2)."
            )
        )
    with np.errstate(over="ignore"):
        squares = np.square(rows, order="C")
    if not squares.max() < 1e290:
        _require_finite(rows, name)
        raise ValueError(f"{name} holds values too large to square; it should hold z-scores.")
    return squares


def standard_values(rows: Floats, distribution: NullDistribution) -> Floats:
    """Values of a null distribution, in its standard form."""
    _require_finite(rows, "x")
    low, high = distribution.support
    outside = rows[(rows < low) | (rows > high)]
    if outside.size:
        raise ValueError(
            f"x holds {outside[0]}, outside the null's range from {low} to {high}. With null=, "
            "values are used as they are, not squared."
        )
    return np.ascontiguousarray((rows - distribution.loc) / distribution.scale)


def chi2_quantiles(p: Floats, df: int) -> Floats:
    """The values of chi-square 1 or 2 that have these p-values."""
    _require_finite(p, "p")
    outside = p[(p <= 0) | (p > 1)]
    if outside.size:
        raise ValueError(
            f"p holds {outside[0]}, but p-values must be above 0 and at most 1. "
            "If one underflowed to 0, pass the z-scores to ot_test."
        )
    log_p = np.log(p, order="C")
    return -2 * log_p if df == 2 else special.ndtri_exp(log_p - np.log(2)) ** 2


def _look_like_pvalues(rows: Floats) -> bool:
    # The first few settle nearly every case, which saves a pass over a long sequence.
    inside = all(((part >= 0) & (part <= 1)).all() for part in (rows[0, :64], rows))
    return inside and rows.size >= FEWEST_PVALUES and bool(((rows > 0) & (rows < 1)).any())
