"""What all figures share. matplotlib is imported only when one is drawn."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from otstats._types import Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours. Markers differ too, so that nothing rests on colour alone.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
TITLE_WIDTH = 40
_WIDTH, _HEIGHT = 7, 4.4


def canvas(ax: "Axes | None") -> tuple[Any, "Axes"]:
    if ax is not None:
        return getattr(ax.figure, "figure", ax.figure), ax
    return _matplotlib("pyplot").subplots(figsize=(_WIDTH, _HEIGHT), layout="constrained")


def panels(count: int) -> tuple[Any, list["Axes"]]:
    """Axes one above another, on a figure that needs no display."""
    figure = _matplotlib("figure").Figure(figsize=(_WIDTH, _HEIGHT * count), layout="constrained")
    return figure, list(figure.subplots(count, squeeze=False)[:, 0])


def _matplotlib(module: str) -> ModuleType:
    try:
        return import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error


def log_axis(ax: "Axes") -> None:
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(
        lambda x, _: f"{x:,g}" if 1e-4 < x < 1e5 else f"1e{np.log10(x):.0f}"
    )
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def thinned(n: int) -> Ints:
    """Positions that look like all n on a log axis."""
    return np.unique(np.geomspace(1, n, 1500).round().astype(np.intp)) - 1
