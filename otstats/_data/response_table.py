"""Many responses, read a few at a time so that they need not fit in memory."""

from collections.abc import KeysView, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otstats._data.columns import copied_labels, is_duration, to_floats, to_seconds
from otstats._data.frames import Columns, as_series
from otstats._tuning import ROUNDING_STEPS
from otstats._types import Bools, Floats, Ints

_EPSILONS = float(np.finfo(np.float32).eps), float(np.finfo(float).eps)


class Block(NamedTuple):
    """Some of the responses."""

    positions: Ints  # Among all of them.
    values: Floats  # Shape (responses, rows), with NaN where missing.
    precisions: Floats  # What rounding may have changed each by, as a share of its largest value.


class ResponseTable:
    """Columns of the data, or a table or array with a row for each of the data's."""

    def __init__(self, responses: Any, data: Any, nobs: int, missing: str) -> None:
        self.nobs, self._missing = nobs, missing
        self._source, self._keys, labels = _located(responses, data)
        if not labels.size:
            raise ValueError("responses is empty; name at least one column.")
        if labels.has_duplicates:
            twice = labels[labels.duplicated()].tolist()[0]
            raise ValueError(f"responses has {twice!r} more than once; keep one, or rename them.")
        self.labels = copied_labels(labels)
        if not isinstance(labels, pd.MultiIndex) and labels.name is None:
            self.labels = self.labels.rename("response")
        # A plain column is a numpy array of numbers. Any other is read alone, and checked now.
        self._plain, single = _kinds(self._source, self._keys)
        self._check_rows(data)
        for position in np.flatnonzero(~self._plain).tolist():
            column = self._column(position)
            single[position] = column.dtype.kind == "f" and column.dtype.itemsize == 4
            self._floats(column, position)
        self._precisions = ROUNDING_STEPS * np.where(single, *_EPSILONS)

    def take(self, positions: Ints) -> Block:
        if not self._plain[positions].all():
            values = np.array([self._floats(self._column(at), at) for at in positions])
        elif isinstance(self._source, pd.DataFrame):
            values = self._source.iloc[:, self._keys[positions]].to_numpy(dtype=float).T
        else:
            values = np.ma.filled(self._source[:, positions].astype(float), np.nan).T
        if self._missing == "raise" and (absent := np.isnan(values).sum(axis=1)).any():
            at = int(np.argmax(absent > 0))
            raise ValueError(
                f"{self._name(positions[at])} is missing in {absent[at]} rows. Fill them in, or "
                'pass missing="drop".'
            )
        return Block(positions, np.ascontiguousarray(values), self._precisions[positions])

    def _column(self, position: int) -> pd.Series:
        key, source = self._keys[position], self._source
        if isinstance(source, pd.DataFrame):
            return as_series(source.iloc[:, key], self._name(position))
        values = source.fetch(key) if isinstance(source, Columns) else source[:, key]
        return as_series(values, self._name(position))

    def _floats(self, column: pd.Series, position: int) -> Floats:
        if len(column) != self.nobs:
            raise ValueError(
                f"The response {self._name(position)} has {len(column):,} values but the data has "
                f"{self.nobs:,} rows; all columns must be the same length."
            )
        column = to_seconds(column) if is_duration(column) else column
        return to_floats(column, f"The response {self._name(position)}")

    def _name(self, position: int) -> str:
        return str(self.labels[position])

    def _check_rows(self, data: Any) -> None:
        source = self._source
        if not isinstance(source, Columns) and source.shape[0] != self.nobs:
            remedy = "Pass its transpose" if source.shape[1] == self.nobs else "Match them"
            raise ValueError(
                f"responses has shape {source.shape}, but it needs the data's {self.nobs:,} rows, "
                f"and a column for each response. {remedy}."
            )
        known = _row_labels(data, self.nobs)
        for labels in _all_row_labels(source, self._keys):
            known = labels if known is None else known
            if len(labels) == self.nobs and not labels.equals(known):
                raise ValueError(
                    "responses is indexed differently from the data, or one response from "
                    "another, so their rows cannot be matched. Pass responses.loc[data.index], or "
                    "if the order is known to be the same, responses.set_axis(data.index)."
                )


def _row_labels(data: Any, nobs: int) -> pd.Index | None:
    columns = data.values() if isinstance(data, Mapping) else [data]
    labelled = (column for column in columns if isinstance(column, pd.Series | pd.DataFrame))
    return next((column.index for column in labelled if len(column) == nobs), None)


def _all_row_labels(source: Any, keys: Any) -> list[pd.Index]:
    columns = map(source.fetch, keys) if isinstance(source, Columns) else [source]
    return [column.index for column in columns if isinstance(column, pd.Series | pd.DataFrame)]


def _located(responses: Any, data: Any) -> tuple[Any, Any, pd.Index]:
    """What holds the responses, each one's key there, and their labels."""
    if isinstance(responses, pd.DataFrame):
        return responses, np.arange(responses.shape[1]), responses.columns
    if isinstance(responses, np.ndarray) and responses.ndim == 2:
        return responses, np.arange(responses.shape[1]), pd.RangeIndex(responses.shape[1])
    if Columns.can_read(responses):
        columns = Columns(responses)
        return columns, list(columns), pd.Index(list(columns))
    names = [responses] if isinstance(responses, str) else responses
    listed = isinstance(names, Sequence | pd.Index | pd.Series | np.ndarray | KeysView)
    if not listed or any(isinstance(name, list | np.ndarray) for name in names):
        raise TypeError(
            f"responses is a {type(responses).__name__}; pass a list of the data's columns, or a "
            "frame or a dense 2-D array with a column for each response."
        )
    labels = pd.Index(list(names))
    if not isinstance(data, pd.DataFrame):
        columns = Columns(data)
        _require_columns(labels, pd.Index(list(columns)))
        return columns, labels.tolist(), labels
    _require_columns(labels, data.columns)
    return data, data.columns.get_indexer_for(labels), labels


def _require_columns(names: pd.Index, columns: pd.Index) -> None:
    if (absent := names[~names.isin(columns)]).size:
        name = absent.tolist()[0]
        near = get_close_matches(str(name), columns.astype(str).tolist(), 1)
        raise ValueError(
            f"responses names {name!r}, which is not a column of the data; "
            + (f"did you mean {near[0]!r}?" if near else "name columns, or pass a 2-D array.")
        )
    if (twice := names[names.isin(columns[columns.duplicated()])]).size:
        raise ValueError(
            f"data has several columns named {twice.tolist()[0]!r}; rename all but one."
        )


def _kinds(source: Any, keys: Any) -> tuple[Bools, Bools]:
    """Which responses are plain columns, and which of those have single precision."""
    if isinstance(source, Columns):
        return np.zeros(len(keys), dtype=bool), np.zeros(len(keys), dtype=bool)
    frame = isinstance(source, pd.DataFrame)
    dtypes = source.dtypes.to_numpy()[keys] if frame else [source.dtype] * len(keys)
    plain = np.array([isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes])
    return plain, np.array([dtype == np.float32 for dtype in dtypes])
