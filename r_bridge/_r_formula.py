"""A formula in R's spelling, with the raw columns, so that R can read it for itself.

The translation is word for word, and knows nothing of terms or precedence. Only words from the
lists here reach R; the users' names become g1, x2 and so on.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pandas.api import types

from otstats._bridge_seam import TOKEN, Columns, is_duration, is_numeric, to_factor, to_floats

_MATHEMATICS = ["log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "floor"]
_MATHEMATICS += ["sin", "cos", "tan"]
_OTHERS = (
    "I",
    "offset",
    "ifelse",
    "poly",
    "bs",
    "center",
    "scale",
    "mean",
    "median",
    "sd",
    "asin",
    "ceiling",
)
_MARKERS = ("C", "factor", "as.factor")
_FUNCTIONS = {
    **{name: name for name in (*_MATHEMATICS, *_OTHERS)},
    **{f"np.{name}": name for name in _MATHEMATICS},
    **dict.fromkeys(_MARKERS, "groups"),
    "standardize": "scale",
}
_KEYWORDS = ("df", "degree", "raw", "base")
_CONSTANTS = {"True": "TRUE", "False": "FALSE", "TRUE": "TRUE", "FALSE": "FALSE", "np.pi": "pi"}
_TERM_SYMBOLS = ("+", "-", "*", "/", ":", "**", "^", "(", ")")
_INNER_SYMBOLS = (",", "=", "<", ">", "<=", ">=", "==", "!=", "&", "|")
_LARGEST_EXACT = 2**53


class Untranslatable(Exception):
    """Holds the part of the formula that R has no equal of."""


@dataclass
class RFormula:
    words: list[str] = field(default_factory=list)
    variables: dict[str, Any] = field(default_factory=dict)  # Float arrays and Factors.
    meanings: dict[str, str] = field(default_factory=dict)

    def add_column(self, name: str, column: pd.Series, kind: str) -> None:
        """`kind` is g for groups, b for booleans and x for numbers."""
        known = (r for r, meaning in self.meanings.items() if (meaning, r[0]) == (name, kind))
        r_name = next(known, f"{kind}{len(self.meanings) + 1}")
        self.meanings[r_name] = name
        self.variables[r_name] = (to_factor if kind == "g" else to_floats)(column, name)
        self.words.append(r_name)


def translate(formula: str, columns: Columns, namespace: Mapping[str, Any]) -> RFormula:
    result = RFormula()
    tokens = _without_contrasts(_words(formula))
    calls: list[bool] = []  # For each open bracket, whether it belongs to a call.
    for i, (kind, word) in enumerate(tokens):
        before = [text for _, text in tokens[max(i - 2, 0) : i]]
        after = tokens[i + 1][1] if i + 1 < len(tokens) else ""
        computed = any(calls) or "~" not in result.words
        if kind == "name" and after == "(":
            result.words.append(_function(word, namespace))
        elif kind == "name" and after == "=" and word in _KEYWORDS:
            result.words.append(word)
        elif kind in ("name", "ticks") and word in columns and after != "=":
            marked = len(before) == 2 and before[0] in _MARKERS and (before[1], after) == ("(", ")")
            column = columns[word]
            result.add_column(word, column, "g" if marked else _kind(word, column, computed))
        elif kind == "name" and word in _CONSTANTS:
            result.words.append(_CONSTANTS[word])
        elif (kind == "number" and word.isascii()) or (
            kind == "symbol" and _is_shared(word, computed, result.words)
        ):
            if word == "(":
                calls.append(i > 0 and tokens[i - 1][0] == "name")
            elif word == ")":
                calls = calls[:-1]
            result.words.append(word)
        else:
            raise Untranslatable(word)
    return result


def _words(formula: str) -> list[tuple[str, str]]:
    """Each token's kind and text, with Q("name") as that name in backticks."""
    tokens: list[tuple[str, str]] = []
    for token in TOKEN.finditer(formula):
        tokens.append((token.lastgroup or "", token["ticks"] or token[0]))
        last = [text for _, text in tokens[-4:]]
        if len(last) == 4 and re.fullmatch(r"""Q\((["'])[^\\]*\1\)""", "".join(last)):
            tokens[-4:] = [("ticks", last[2][1:-1])]
    return tokens


def _without_contrasts(tokens: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Drop the further arguments of C(), which were checked to leave the model as it is."""
    kept: list[tuple[str, str]] = []
    opened: list[str] = []  # The word before each open bracket.
    skipped_depth = None
    for kind, word in tokens:
        if kind == "symbol" and word in "([":
            opened.append(kept[-1][1] if kept else "")
        elif kind == "symbol" and word in ")]":
            if len(opened) == skipped_depth:
                skipped_depth = None
            opened.pop()
        elif (kind, word) == ("symbol", ",") and not skipped_depth and opened[-1] in _MARKERS:
            skipped_depth = len(opened)
        if not skipped_depth:
            kept.append((kind, word))
    return kept


def _function(name: str, namespace: Mapping[str, Any]) -> str:
    theirs = namespace.get(name)
    library = str(getattr(theirs, "__module__", "numpy")).partition(".")[0]
    own = len(name) > 1 and callable(theirs) and library not in ("numpy", "math", "patsy")
    if own or name not in _FUNCTIONS:
        raise Untranslatable(f"{name}()")
    return _FUNCTIONS[name]


def _is_shared(symbol: str, computed: bool, words: list[str]) -> bool:
    if symbol == "~":
        return "~" not in words
    return symbol in _TERM_SYMBOLS or (computed and symbol in _INNER_SYMBOLS)


def _kind(name: str, column: pd.Series, computed: bool) -> str:
    if types.infer_dtype(column, skipna=True) == "boolean":
        return "b"
    if is_numeric(column):
        whole = types.infer_dtype(column, skipna=True) == "integer"
        if whole and (abs(to_floats(column, name)) >= _LARGEST_EXACT).any():
            raise Untranslatable(f"the 64-bit integers of {name}")
        return "x"
    if computed or is_duration(column) or column.dtype.kind == "M":
        raise Untranslatable(f"{name}, which holds {column.dtype}")
    return "g"
