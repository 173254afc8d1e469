"""Numbers and users' labels as text that is safe in each output format."""

import math
import re
from typing import Any

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def format_p(log_p: float, *, at_floor: bool = False) -> str:
    """A p-value from its log, so that it is never shown as zero."""
    if log_p < -1e9:
        return "< 1e-300"
    if log_p >= math.log(0.001):
        text = f"{math.exp(log_p):.4f}"
    else:
        exponent = math.floor(log_p / math.log(10))
        digits, carry = f"{math.exp(log_p - exponent * math.log(10)):.2e}".split("e")
        text = f"{digits}e{exponent + int(carry):03d}"
    return f"< {text}" if at_floor else text


def p_clause(log_p: float, *, at_floor: bool) -> str:
    """Either "p = ..." or "p < ..."."""
    text = format_p(log_p, at_floor=at_floor)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def format_number(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e8 else f"{value:.5g}"


def format_label(label: Any, width: int | None = 28) -> str:
    """One printable line of bounded width."""
    text = ":".join(map(str, label)) if isinstance(label, tuple) else str(label)
    text = printable(text)
    return text if width is None or len(text) <= width else text[: width - 3] + "..."


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def latex_safe(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in text)


def spreadsheet_safe(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula; numbers are left alone."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not _NUMBER.fullmatch(text) else text
