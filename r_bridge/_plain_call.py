"""The call that an R user would write, under the data's own column names."""

import inspect
from collections.abc import Callable
from typing import Any

from otstats._bridge_seam import label_text
from r_bridge._r_formula import RFormula

_CENTRED = "x - mean(x, na.rm = TRUE)"
_SPELLINGS = {
    "groups": "factor",
    "bs": "splines::bs",
    "center": f"(function(x) {_CENTRED})",
    "scale": f"(function(x) ({_CENTRED}) / sqrt(mean(({_CENTRED})^2, na.rm = TRUE)))",
    **{name: f"(function(x) {name}(x, na.rm = TRUE))" for name in ("mean", "median", "sd")},
}
_OPTIONS = ["k", "method", "use_var", "scores", "family", "typ", "alternative", "transform"]
_OPTIONS += ["target", "n_resamples", "rng"]
_ARRAYS = ["x", "p", "estimate", "se", "n", "mean", "var", "skew", "kurtosis", "corr"]


def plain_call(
    test: Callable[..., Any],
    chosen: dict[str, Any],
    result: Any,
    formula: RFormula | None,
    settings: dict[str, str],
) -> list[str]:
    """Its lines, or none where R has no equal of the formula."""
    if "formula" in chosen and formula is None:
        return []
    defaults, lines = inspect.signature(test).parameters, []
    options = {n: chosen[n] for n in _OPTIONS if n in chosen and chosen[n] != defaults[n].default}
    given = {name: _literal(value) for name, value in options.items()}
    given |= {name: name for name in _ARRAYS if chosen.get(name) is not None}
    for part in getattr(result, "terms", {}).values():
        if control := getattr(part, "control", None):
            given["control"] = f"c({', '.join(_literal(label_text(label)) for label in control)})"
    if formula:
        columns = [name for name in ("weights", "cluster") if chosen[name] is not None]
        given |= {name: _column(name, chosen) for name in columns}
        if chosen["terms"] is not None:
            given["terms"] = f"labels(terms(model))[c({settings['tested'].replace(' ', ', ')})]"
        lines.append(f"model <- {_formula(formula, chosen)}")
    arguments = ["model", "data"] * bool(formula) + [f"{n} = {text}" for n, text in given.items()]
    return [*lines, f"fit <- {test.__name__}({', '.join(arguments)})"]


def _formula(formula: RFormula, chosen: dict[str, Any]) -> str:
    words = []
    for at, word in enumerate(formula.words):
        if (name := formula.meanings.get(word)) is None:
            words.append(_SPELLINGS.get(word, word))
        else:
            unmarked = word[0] == "g" and formula.words[at - 2 : at] != ["groups", "("]
            words.append(f"factor({_name(name)})" if unmarked else _name(name))
    at = formula.words.index("~")
    left, right = _joined(words[:at]), _joined(words[at + 1 :])
    if chosen["trials"] is not None:
        left = f"cbind({left}, {_column('trials', chosen)} - ({left}))"
    if chosen["exposure"] is not None:
        right += f" + offset(log({_column('exposure', chosen)}))"
    return f"{left} ~ {right}"


def _joined(words: list[str]) -> str:
    text = ""
    for word in words:
        spaced = word in ("+", "-", "*", "/", "=", "<", ">", "<=", ">=", "==", "!=", "&", "|")
        text += f" {word} " if spaced else ", " if word == "," else word
    return text


def _column(option: str, chosen: dict[str, Any]) -> str:
    """An array that was passed is taken as a column with the option's name."""
    return _name(chosen[option]) if isinstance(chosen[option], str) else option


def _name(name: str) -> str:
    return _quoted(name, "`")


def _literal(value: Any) -> str:
    return _quoted(value, '"') if isinstance(value, str) else str(value)


def _quoted(text: str, mark: str) -> str:
    """On one line, and only ever text, whatever it holds."""

    def escaped(character: str) -> str:
        if character.isprintable():
            return "\\" * (character in (mark, "\\")) + character
        return "".join(f"\\x{byte:02x}" for byte in character.encode(errors="replace"))

    return f"{mark}{''.join(map(escaped, text))}{mark}"
