"""Naming points in a figure, so that no two names overlap."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from otstats._report.text import display_width
from otstats._types import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points.
_FONT, _CHARACTER, _LINE, _MARKER = 8, 5.2, 10, 8
_GAPS, _MAX_LINES_AWAY = (7, 20, 40, 70), 12
# How much further a name would go, to be clear of the data, of other names, and of the frame.
_OFF_DATA, _OFF_NAMES, _INSIDE = 60, 1e3, 1e4
_SPOTS_A_BAR = 12


def label_points(ax: "Axes", x: Floats, y: Floats, names: list[str]) -> None:
    """Each name takes the nearest free place inside the axes, with a line back if it is far."""
    if not names:
        return
    ax.autoscale_view()
    figure: Any = ax.figure.figure
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    scale = 72 / figure.dpi
    spots = ax.transData.transform(np.column_stack([x, y])) * scale
    data = (
        np.unique((ax.transData.transform(_drawn(ax)) * scale / _MARKER).round(), axis=0) * _MARKER
    )
    corners = ax.bbox.get_points() * scale
    taken = np.column_stack([spots, np.full(spots.shape, _MARKER)])  # Boxes: centre and size.
    lines = range(-_MAX_LINES_AWAY, _MAX_LINES_AWAY + 1)
    offsets = np.array([(s * gap, i * _LINE) for gap, i, s in product(_GAPS, lines, (1, -1))])
    for name, point, spot in zip(names, zip(x, y, strict=True), spots, strict=True):
        size = np.array([display_width(name) * _CHARACTER, _LINE])
        centres = spot + offsets + np.sign(offsets) * [size[0] / 2, 0]
        outside = ((centres - size / 2 < corners[0]) | (centres + size / 2 > corners[1])).any(1)
        cost = np.hypot(*offsets.T) + _INSIDE * outside
        cost += _OFF_NAMES * _overlap(centres, taken[:, :2], size + taken[:, 2:])
        cost += _OFF_DATA * _overlap(
            centres, data[np.abs(data - spot).max(1) > _MARKER / 2], size + _MARKER / 2
        )
        best = cost.argmin()
        taken = np.vstack([taken, [*centres[best], *size]])
        _annotate(ax, name, point, offsets[best])


def _drawn(ax: "Axes") -> Floats:
    """The markers, and spots along the bars."""
    parts = [np.asarray(line.get_xydata()) for line in ax.lines if line.get_linestyle() == "None"]
    for collection in ax.collections:
        bars: list[Floats] = getattr(collection, "get_segments", list)()
        parts += [np.linspace(bar[0], bar[1], _SPOTS_A_BAR) for bar in bars]
    return np.concatenate(parts)


def _overlap(centres: Floats, others: Floats, reach: Floats) -> Bools:
    near = np.abs(centres[:, None] - others) < reach / 2 - 0.01
    return np.logical_or.reduce(near[..., 0] & near[..., 1], axis=1)


def _annotate(ax: "Axes", name: str, point: tuple[float, float], offset: Floats) -> None:
    to_the_left = bool(offset[0] < 0)
    line = {"arrowstyle": "-", "color": "0.5", "linewidth": 0.5, "relpos": (to_the_left, 0.5)}
    ax.annotate(
        name,
        point,
        tuple(offset),
        textcoords="offset points",
        ha="right" if to_the_left else "left",
        va="center",
        fontsize=_FONT,
        parse_math=False,
        bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
        arrowprops=line if np.hypot(*offset) > _GAPS[0] else None,
    )
