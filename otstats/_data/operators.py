"""Operators and calls within a factor, as a statistician would expect them to work.

Left to numpy, whole numbers wrap around, True + True is True, a missing value compares as
False, and one missing value makes a whole standardised column missing.
"""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from otstats._data.columns import is_numeric, to_floats
from otstats._data.outcomes import listed, yes_or_no
from otstats._warnings import OTStatsWarning, warn

_ARITHMETIC = {"Add": "add", "Sub": "sub", "Mult": "mul", "Div": "truediv", "Pow": "pow"}
_LOGICAL = {"BitOr": "or_", "BitAnd": "and_", "BitXor": "xor"}
_COMPARISONS = {"Lt": "lt", "LtE": "le", "Gt": "gt", "GtE": "ge", "Eq": "eq", "NotEq": "ne"}
# Just under the largest 64-bit integer, with room for the rounding of a float.
_LARGEST_WHOLE = 9.2e18


class Rewriter(ast.NodeTransformer):
    """Routes an expression's operators and calls through the functions in `HELPERS`."""

    def __init__(self, is_ours: Callable[[ast.expr], bool]) -> None:
        # What goes into one of the caller's functions is compared by Python's own rules.
        self._is_ours, self._in_python = is_ours, False

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        kind = type(node.op).__name__
        if kind in _ARITHMETIC:
            return _helper("_arithmetic_", ast.Constant(_ARITHMETIC[kind]), node.left, node.right)
        if kind in _LOGICAL:
            return _helper("_logical_", ast.Constant(_LOGICAL[kind]), node.left, node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = _helper("_widened_", node.operand)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        _require_brackets(node)
        self.generic_visit(node)
        name = _COMPARISONS.get(type(node.ops[0]).__name__)
        if self._in_python or name is None or len(node.ops) > 1:
            return node
        return _helper("_compare_", ast.Constant(name), node.left, node.comparators[0])

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self._visit_children(node, in_python=not self._is_ours(node.func))
        return ast.Call(ast.Name("_call_", ast.Load()), [node.func, *node.args], node.keywords)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self._visit_children(node, in_python=True)
        return node

    def _visit_children(self, node: ast.expr, *, in_python: bool) -> None:
        before = self._in_python
        self._in_python |= in_python
        self.generic_visit(node)
        self._in_python = before


def _helper(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _require_brackets(node: ast.Compare) -> None:
    """R reads x > 1 & flag as (x > 1) & flag, and Python as x > (1 & flag)."""
    for side in (node.left, *node.comparators):
        logical = isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
        bare = side.col_offset == node.col_offset or side.end_col_offset == node.end_col_offset
        if logical and (bare or len(node.ops) > 1):
            raise ValueError(
                "R and Python group & and | differently beside a comparison; use brackets, "
                "as in (a > 1) & (b < 2)"
            )


def widened(value: Any, *, booleans: bool = True) -> Any:
    """A numeric column as 64-bit numbers. Anything else is left as it is."""
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in "biuf":
        return widened(pd.Series(value), booleans=booleans).to_numpy()
    if not isinstance(value, pd.Series):
        return value
    kind = types.infer_dtype(value, skipna=True)
    if kind == "integer" or (kind == "boolean" and booleans):
        present = value.dropna()
        if present.empty or max(float(present.max()), -float(present.min())) < _LARGEST_WHOLE:
            return value.astype("int64" if len(present) == len(value) else "Int64")
        return value
    return pd.Series(to_floats(value, "A column"), value.index) if is_numeric(value) else value


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) or types.is_integer_dtype(getattr(value, "dtype", None))


def _as_float(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return pd.Series(to_floats(value, "A column"), value.index)
    return np.multiply(value, 1.0)


def _arithmetic(name: str, left: Any, right: Any) -> Any:
    apply, left, right = getattr(operator, name), widened(left), widened(right)
    if not (_is_whole(left) and _is_whole(right)):
        return apply(left, right)
    # Whole numbers stay whole where they can, as they may be labels or 64-bit time stamps.
    rough = apply(_as_float(left), _as_float(right))
    negative_power = name == "pow" and np.any(_as_float(right) < 0)
    if name == "truediv" or negative_power or np.any(np.abs(rough) >= _LARGEST_WHOLE):
        return rough
    return apply(left, right)


def _logical(name: str, left: Any, right: Any) -> Any:
    """R's & and | read numbers as true or false, and its ^ is a power; Python's work on bits."""
    columns = [pd.Series(side).dropna() for side in (left, right) if np.ndim(side) == 1]
    bit_mask = len(columns) < 2 and name != "xor"
    if not bit_mask and not (columns and all(column.isin([0, 1]).all() for column in columns)):
        raise ValueError(
            "for a power, write ** in place of ^"
            if name == "xor"
            else "& and | need true or false values; compare first, as in (a > 0) | (b > 0)"
        )
    return getattr(operator, name)(left, right)


def _compare(name: str, left: Any, right: Any) -> Any:
    absent = _absent_rows([left, right])
    if name in ("eq", "ne"):
        left, right = _like(right, left), _like(left, right)
    result = getattr(operator, name)(left, right)
    return result if absent is None else result.astype("boolean").mask(absent)


def _like(constant: Any, column: Any) -> Any:
    """A column of text that is compared with a yes or a no, read as that constant would be."""
    if not isinstance(column, pd.Series) or yes_or_no(constant) is None or is_numeric(column):
        return column
    words = [value for value in column.dropna().unique() if isinstance(value, str)]
    alike = [word for word in words if yes_or_no(word) == yes_or_no(constant)]
    if not isinstance(constant, str):
        answers = words and all(yes_or_no(word) is not None for word in words)
        return column.isin(alike) == constant if answers else column
    if constant in alike and len(alike) > 1:
        warn(
            OTStatsWarning(
                f"{column.name or 'A column'} is compared with {constant!r}, but it spells that as "
                f"{listed(alike)}. To count them all, compare with {yes_or_no(constant)}."
            )
        )
    return column


def _call(function: Any, /, *arguments: Any, **options: Any) -> Any:
    """Call a function, on the complete rows alone if missing ones would spoil the others."""
    values = [widened(value, booleans=False) for value in arguments]
    absent = _absent_rows(values)
    if absent is None:
        return function(*values, **options)
    present = [value[~absent] if isinstance(value, pd.Series) else value for value in values]
    if not hasattr(function, "__patsy_stateful_transform__"):
        try:
            result = function(*values, **options)
            if not np.all(pd.isna(result)):
                return result
        except (TypeError, ValueError):
            pass  # If the missing values were not the cause, the next call raises it again.
    result = function(*present, **options)
    if np.ndim(result) == 0 or len(result) != (~absent).sum():
        return result
    table = pd.Series(result) if np.ndim(result) == 1 else pd.DataFrame(result)
    index = next(value.index for value in values if isinstance(value, pd.Series))
    return table.set_axis(np.flatnonzero(~absent)).reindex(range(absent.size)).set_axis(index)


def _absent_rows(values: list[Any]) -> Any:
    """Where any of the columns is missing, or None if nowhere."""
    masks = [value.isna().to_numpy() for value in values if isinstance(value, pd.Series)]
    if len({mask.size for mask in masks}) != 1 or not any(mask.any() for mask in masks):
        return None
    return np.logical_or.reduce(masks)


HELPERS = {
    "_arithmetic_": _arithmetic,
    "_logical_": _logical,
    "_compare_": _compare,
    "_call_": _call,
    "_widened_": widened,
}
