"""R's functions that a formula may use, and what to write for those that it may not."""

from collections.abc import Callable
from functools import wraps
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from otstats._data.terms import DEPENDENT_ROWS
from otstats._tuning import MAX_COLUMNS
from otstats._types import Floats

SPLINES = ("bs", "cr", "cc", "te")


def with_size_check(spline: Callable[..., Any]) -> Callable[..., Any]:
    """One of patsy's splines, which refuses too many columns before it starts to build them."""

    @wraps(spline)
    def checked(x: Any, *more: Any, **options: Any) -> Any:
        if np.ndim(x) == 2:  # A tensor product of bases.
            _require_few_columns(prod(np.shape(basis)[-1] for basis in (x, *more)))
        else:
            sizes = dict(zip(("df", "knots"), more, strict=False)) | options
            inner = np.size(sizes.get("knots", ())) + sizes.get("degree", 0)
            _require_few_columns(sizes.get("df") or inner)
        return spline(x, *more, **options)

    return checked


def _require_few_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(
            f"it needs {count:,} columns, and the limit is {MAX_COLUMNS:,}; use a lower degree, "
            "or fewer knots"
        )


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = pd.Series(test).astype("boolean")
    chosen = pd.Series(np.where(test.fillna(False), yes, no), test.index)
    return chosen.mask(test.isna()) if test.hasnans else chosen


def _poly(x: Any, degree: int = 1, *, raw: bool = False) -> Floats:
    """Orthonormal polynomials without the constant, or with `raw` the plain powers."""
    x = np.asarray_chkfinite(x, dtype=float)
    if not isinstance(degree, int) or not 1 <= degree < np.unique(x).size:
        raise ValueError("poly's degree must be a whole number below the count of distinct values")
    _require_few_columns(degree)
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    centred = x - x.mean()
    centred /= np.abs(centred).max()
    basis = np.full((1, x.size), x.size**-0.5)
    for _ in range(degree):
        column = centred * basis[-1]
        for _ in range(2):  # The second pass removes what rounding left of the lower degrees.
            column -= (basis @ column) @ basis
        basis = np.vstack([basis, column / np.linalg.norm(column)])
    return basis[1:].T


R_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "floor", "sign")},
    "log": _log,
    "asin": np.arcsin,
    "ceiling": np.ceil,
    "mean": np.mean,
    "median": np.median,
    "sd": lambda x: np.std(x, ddof=1),
    "ifelse": _ifelse,
    "poly": _poly,
}

_SPLINE = "for a spline, write bs(x, df=4) or cr(x, df=4)"
ADVICE = {
    "Error": f"there are no error strata here. {DEPENDENT_ROWS.format('b')}",
    "cbind": (
        'for events and non-events, write events ~ ... with family="binomial", and pass their sum '
        "as trials. Otherwise test one response at a time, and join covariates with +"
    ),
    "offset": "an offset is a term of its own, as in y ~ C(group) + offset(log(t))",
    "interaction": "for the cells of two factors, write C(a):C(b)",
    "ordered": "write C(x)",
    "relevel": "the reference level changes no test, so write C(x)",
    "strata": "write C(x)",
    "cut": "write pd.cut(x, ...)",
    "rank": 'write x.rank(), or pass scores="normal"',
    "pmax": "write np.maximum(a, b)",
    "pmin": "write np.minimum(a, b)",
    "c": "write a list, as in [1, 2, 3]",
    "ns": _SPLINE,
    "s": _SPLINE,
}
