"""Checking group summaries that stand in for rows."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otstats._data.columns import copied_labels, to_floats
from otstats._data.frames import Columns
from otstats._data.labels import warn_of_respellings
from otstats._tuning import ROUNDING_STEPS
from otstats._types import Bools, Floats

# The fewest rows for which each summary is defined; smaller groups may leave it missing.
_NEEDS = {"mean": 1, "var": 2, "skew": 3, "kurtosis": 4}


class Summaries(NamedTuple):
    """The groups that have rows."""

    arrays: dict[str, Floats]
    labels: pd.Index
    read: pd.Index  # The labels of the groups without rows too.

    @property
    def n_empty(self) -> int:
        return self.read.size - self.labels.size


def read_summaries(labels: Any, **summaries: Any) -> Summaries:
    given = {name: values for name, values in summaries.items() if values is not None}
    if ("skew" in given) != ("kurtosis" in given):
        raise ValueError("skew and kurtosis go together; pass both or neither.")
    if np.ndim(given["n"]) == 0:
        given = given | {"n": np.full(np.size(given["mean"]), given["n"])}
    arrays, index = _labelled(given, labels)
    n, require = arrays["n"], partial(_require, arrays, index)
    require(np.isfinite(n) & (n >= 0) & (n == np.floor(n)), "n", "a whole number of rows")
    # A constant group has no skewness, even if rounding left it a trace of variance.
    constant = np.sqrt(np.abs(arrays["var"])) <= np.finfo(float).eps * ROUNDING_STEPS * np.abs(
        arrays["mean"]
    )
    for name in arrays.keys() & _NEEDS.keys():
        undefined = (n < _NEEDS[name]) | (constant & (name in ("skew", "kurtosis")))
        arrays[name] = np.where(undefined, 0.0, arrays[name])
        require(np.isfinite(arrays[name]), name, "a finite number")
    require(arrays["var"] >= 0, "var", "a sample variance (ddof=1), which is never negative")
    used = n > 0
    if used.sum() < 2:
        raise ValueError(f"At least two groups with rows are needed, but there are {used.sum()}.")
    return Summaries({name: v[used] for name, v in arrays.items()}, index[used], index)


def read_estimates(labels: Any, estimate: Any, se: Any) -> tuple[Floats, Floats, pd.Index]:
    given = {"estimate": estimate, "se": np.full(np.size(estimate), se) if np.ndim(se) == 0 else se}
    arrays, index = _labelled(given, labels)
    _require(arrays, index, np.isfinite(arrays["estimate"]), "estimate", "a finite number")
    positive = np.isfinite(arrays["se"]) & (arrays["se"] > 0)
    _require(arrays, index, positive, "se", "a finite number above 0; drop that group, or mend it")
    if not len(index):
        raise ValueError("estimate is empty; pass one for each group.")
    return arrays["estimate"], arrays["se"], index


def _labelled(given: dict[str, Any], labels: Any) -> tuple[dict[str, Floats], pd.Index]:
    columns = Columns(given)
    # A Series is read first, so that its index becomes the labels.
    names = sorted(given, key=lambda name: not isinstance(given[name], pd.Series))
    arrays = {name: to_floats(columns[name], name) for name in names}
    index = columns.index
    assert index is not None
    named = index if labels is None else labels
    if not isinstance(named, pd.Index):
        named = pd.Index(columns.aligned(labels, "labels"))
    if len(named) != len(index):
        raise ValueError(
            f"labels has {len(named)} entries for {len(index)} groups; give one for each."
        )
    warn_of_respellings("labels", named)
    return arrays, copied_labels(named)


def _require(arrays: dict[str, Floats], index: pd.Index, good: Bools, name: str, rule: str) -> None:
    if not good.all():
        at = int(good.argmin())
        raise ValueError(
            f"{name} is {arrays[name][at]} for group {index.tolist()[at]!r}; it must be {rule}."
        )
