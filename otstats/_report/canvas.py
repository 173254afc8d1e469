"""What all figures share: their frame and their words. Only drawing imports matplotlib."""

import ast
import re
from collections import Counter
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from otstats._data.formula import GROUP_MARKERS, is_call
from otstats._report.text import distinct_labels, printable, split_by_width
from otstats._types import Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours. Markers differ too, so that nothing rests on colour alone.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
GREEN, TITLE_WIDTH = "#009E73", 64
_WIDTH, _HEIGHT = 7, 4.4
NAME_WIDTH = 28
_CUT, _MOST_LINES = "\u2026", 4
_QUOTED = re.compile(r"""\bQ\((['"])(.+?)\1\)|`([^`]+)`""")


def canvas(ax: "Axes | None", height: float = _HEIGHT) -> tuple[Any, "Axes"]:
    """The caller's axes, or those of a new figure with at least the usual height, in inches."""
    if ax is not None:
        return getattr(ax.figure, "figure", ax.figure), ax
    size = _WIDTH, max(height, _HEIGHT)
    return _matplotlib("pyplot").subplots(figsize=size, layout="constrained")


def panels(count: int, height: float = _HEIGHT) -> tuple[Any, list["Axes"]]:
    """Axes one above another, on a figure that needs no display."""
    figure = _matplotlib("figure").Figure(
        figsize=(_WIDTH, max(height, _HEIGHT) * count), layout="constrained"
    )
    return figure, list(figure.subplots(count, squeeze=False)[:, 0])


def _matplotlib(module: str) -> ModuleType:
    try:
        return import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error


def log_axis(ax: "Axes", which: str = "x") -> None:
    """With plain numbers at its ticks, of which a short axis has more than the powers of ten."""
    getattr(ax, f"set_{which}scale")("log")
    ax.autoscale_view()
    axis, ticker = getattr(ax, f"{which}axis"), _matplotlib("ticker")
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 4 * low else None
    axis.set_major_locator(ticker.LogLocator(subs=steps) if steps else ticker.AutoLocator())
    axis.set_major_formatter(
        lambda x, _: f"{x:,g}" if x < 1e6 and not 0 < x < 1e-4 else f"{x:.0e}".replace("e+0", "e")
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def thinned(n: int) -> Ints:
    """Positions that look like all n on a log axis."""
    return np.unique(np.geomspace(1, n, 1500).round().astype(np.intp)) - 1


def figure_labels(labels: Iterable[Any], width: int = NAME_WIDTH) -> list[str]:
    """Whole names for a figure, on lines of this width. Only a very long one loses its end."""
    whole = [[part.strip() for part in split_by_width(s, width)] for s in distinct_labels(labels)]
    starts = Counter(tuple(lines[:_MOST_LINES]) for lines in whole)
    return [
        "\n".join(lines[:_MOST_LINES]) + _CUT
        if len(lines) > _MOST_LINES and starts[tuple(lines[:_MOST_LINES])] == 1
        else "\n".join(lines)
        for lines in whole
    ]


def in_words(code: str) -> str:
    """A term or a response of a formula, with its columns under their plain names."""
    names: list[str] = []

    def set_aside(quoted: re.Match[str]) -> str:
        names.append(quoted[2] or quoted[3])
        return f"_name_{len(names) - 1}_"

    plain = _QUOTED.sub(set_aside, code).replace("as.factor(", "C(")
    plain = re.sub(r"\b(np|numpy)\.", "", " \u00d7 ".join(_variables(plain)))
    return printable(re.sub(r"_name_(\d+)_", lambda found: names[int(found[1])], plain))


def _variables(code: str) -> list[str]:
    """Python reads an interaction's variables as a list, once they have commas between them."""
    try:
        tree = ast.parse(f"[{code.replace(':', ',')}]", mode="eval").body
    except (SyntaxError, ValueError):
        return [code]
    marked = (*GROUP_MARKERS, "I")
    nodes = [n.args[0] if is_call(n, *marked) else n for n in getattr(tree, "elts", [])]
    text = f"[{code}]".encode()  # The nodes' offsets count bytes.
    return [text[node.col_offset : node.end_col_offset].decode() for node in nodes] or [code]
