"""Funnel and caterpillar plots of the groups' signed effects."""

from typing import TYPE_CHECKING

import numpy as np

from otstats._inference.term_test import TermTest
from otstats._input.columns import label_order
from otstats._models.f_table import FTable
from otstats._results.canvas import BLUE, GREY, ORANGE, TITLE_WIDTH, canvas, log_axis
from otstats._results.point_labels import label_points
from otstats._results.text import short_labels
from otstats._types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABEL_WIDTH = 16
# Up to this many groups are all named on the axis, and up to that many have a bar each.
_NAMED_GROUPS, _BARS = 30, 400
# Cells across and up, of which each needs only one point.
_RESOLUTION = (500, 300)
# Sizes within this ratio make no funnel, and beyond that one they need a log axis.
_EQUAL_SIZES, _LOG_SIZES = 1.1, 20


def plot_funnel(
    test: TermTest, fit: FTable, alpha: float, simultaneous: bool, n_labels: int, ax: "Axes | None"
) -> "Figure":
    known = _identified(test)
    limits, floor = test.limits(alpha, simultaneous)
    figure, ax = canvas(ax)
    x, along, limit = _funnel(ax, test, fit, limits, floor, known)
    # The limits of the smallest groups could flatten everything else.
    height = max(np.abs(test.groups.effects[known]).max(), np.median(limit))
    top = 1.15 * max(height, min(limit.max(), 1.5 * height))
    label = f"{_level(alpha)} limits, {'for all groups at once' if simultaneous else 'pointwise'}"
    sides = [test.groups.side] if test.groups.side else [1, -1]
    ends = [side * limit if side in sides else side * top for side in (-1, 1)]
    ax.fill_between(along, ends[0], ends[1], color="0.93", linewidth=0)
    for side, name in zip(sides, [label, None], strict=False):
        ax.plot(along, side * limit, color=GREY, linewidth=1, label=name)
    ax.set_ylim(-top, top)
    _draw_groups(ax, test, x, known, alpha)
    _finish(ax, test, fit, x, alpha, n_labels)
    return figure


def _funnel(
    ax: "Axes", test: TermTest, fit: FTable, limits: Floats, floor: float, known: Ints
) -> tuple[Floats, Floats, Floats]:
    """Set up the horizontal axis. Returns each group's place on it, and the limit's curve."""
    sizes, name = test.groups.sizes, "Group size"
    if not fit.df_resid and test.errors:
        sizes, name = test.errors.se**-2, "Precision, 1 / se\u00b2"
    # Each group stands at the size at which a typical group would have its limits.
    noise = np.sqrt(np.maximum((limits - floor) * (limits + floor), (1e-7 * limits) ** 2))
    reach = float(np.median(noise[known] * np.sqrt(sizes[known])))
    x = (reach / noise) ** 2
    low, high = x[known].min(), x[known].max()
    if high < _EQUAL_SIZES * low:
        x = np.argsort(label_order(test.groups.labels)).astype(float) + 1
        order = known[np.argsort(x[known])][:: known.size // _RESOLUTION[0] + 1]
        _group_axis(ax, test, x, known, "Groups in order of their labels")
        return x, np.r_[0.5, x[order], x.size + 0.5], np.pad(limits[order], 1, "edge")
    if high > _LOG_SIZES * low:
        log_axis(ax)
    plain = not fit.df_resid or np.allclose(x[known], sizes[known], rtol=_EQUAL_SIZES - 1)
    ax.set_xlabel(name if plain else "Effective group size (less for a noisier group)")
    along = np.geomspace(low / 1.05, high * 1.05, _RESOLUTION[0])
    return x, along, np.hypot(floor, reach / np.sqrt(along))


def plot_caterpillar(
    test: TermTest, fit: FTable, alpha: float, simultaneous: bool, n_labels: int, ax: "Axes | None"
) -> "Figure":
    margins, effects = test.margins(alpha, simultaneous), test.groups.effects
    known = _identified(test)
    figure, ax = canvas(ax)
    order, x = known[np.argsort(effects[known], kind="stable")], np.zeros(effects.size)
    x[order] = np.arange(1, order.size + 1)
    lower, upper, marked = effects - margins, effects + margins, test.significant(alpha)
    label = f"{_level(alpha)} intervals, {'simultaneous' if simultaneous else 'pointwise'}"
    if order.size <= _BARS:
        plain = order[~marked[order]]
        ax.vlines(x[plain], lower[plain], upper[plain], "0.7", linewidth=0.9, label=label)
    else:
        bins = np.array_split(order, _BARS // 2)
        along, low, high = ([np.median(v[part]) for part in bins] for v in (x, lower, upper))
        ax.fill_between(along, low, high, color="0.85", linewidth=0, label=f"{label} (median)")
    if test.ordinary:
        reach = test.limits(alpha, simultaneous)[1]
        sides = [test.groups.side] if test.groups.side else [1, -1]
        for side, name in zip(sides, ["ordinary true means", None], strict=False):
            ax.axhline(side * reach, color=GREY, linestyle="--", linewidth=1, label=name)
    shown = test.strongest(min(int(marked.sum()), _BARS), alpha)
    ax.vlines(x[shown], lower[shown], upper[shown], _colours(effects[shown]), linewidth=0.9)
    _group_axis(ax, test, x, order, "Groups in order of their effects")
    _draw_groups(ax, test, x, known, alpha)
    _finish(ax, test, fit, x, alpha, n_labels * (order.size > _NAMED_GROUPS))
    return figure


def _identified(test: TermTest) -> Ints:
    if not test.n_identified:
        raise ValueError(
            f"The design identifies no effect of {test.label}, so there is none to draw; see the "
            "summary's note. plot() shows the scores of the global test."
        )
    return np.flatnonzero(np.isfinite(test.groups.effects))


def _group_axis(ax: "Axes", test: TermTest, x: Floats, shown: Ints, name: str) -> None:
    if shown.size > _NAMED_GROUPS:
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
        ax.set_xlabel(name)
        return
    names = short_labels(test.groups.labels[shown], _LABEL_WIDTH)
    crowded = shown.size * max(map(len, names)) > 60
    ax.set_xticks(x[shown], names, rotation=90 * crowded, fontsize=9, parse_math=False)


def _draw_groups(ax: "Axes", test: TermTest, x: Floats, known: Ints, alpha: float) -> None:
    effects, marked = test.groups.effects, test.significant(alpha)[known]
    size = float(np.clip(9 - 1.8 * np.log10(known.size), 1.5, 5))
    ax.axhline(0, color=GREY, linewidth=0.6)
    plain = _visible(ax, x, effects, known[~marked])
    ax.plot(x[plain], effects[plain], "o", color="0.35", markersize=size, markeredgewidth=0)
    for side, marker, colour, word in ((1, "^", ORANGE, "above"), (-1, "v", BLUE, "below")):
        part = known[marked & (side * effects[known] > 0)]
        if part.size:
            label, part = f"{part.size:,} {word}", _visible(ax, x, effects, part)
            ax.plot(
                x[part],
                effects[part],
                marker,
                color=colour,
                markersize=max(size + 2, 5),
                label=label,
            )


def _visible(ax: "Axes", x: Floats, y: Floats, points: Ints) -> Ints:
    """One of the points from each spot of the picture."""
    if points.size <= _BARS:
        return points
    spots = np.zeros(points.size)
    across = np.log(x[points]) if ax.get_xscale() == "log" else x[points]
    for values, cells in zip((across, y[points]), _RESOLUTION, strict=True):
        spots = spots * (cells + 1) + np.round(
            (values - values.min()) / (np.ptp(values) or 1) * cells
        )
    return points[np.unique(spots, return_index=True)[1]]


def _finish(ax: "Axes", test: TermTest, fit: FTable, x: Floats, alpha: float, count: int) -> None:
    found, absent = int(test.significant(alpha).sum()), test.groups.z.size - test.n_identified
    term, response = (short_labels([text], TITLE_WIDTH)[0] for text in (test.label, fit.response))
    title = f"{term}: {found:,} of {test.n_identified:,} groups have p_fwer \u2264 {alpha:g}"
    ax.set_title(title + f" ({absent:,} not identified)" * bool(absent), parse_math=False, pad=22)
    ax.set_ylabel("Effect" + f" on {response}" * bool(fit.formula), parse_math=False)
    ax.legend(
        frameon=False,
        fontsize=9,
        ncols=4,
        columnspacing=1,
        handletextpad=0.4,
        loc="lower center",
        bbox_to_anchor=(0.5, 0.98),
    )
    named = test.strongest(min(count, found), alpha)
    names = short_labels(test.groups.labels[named], _LABEL_WIDTH)
    label_points(ax, x[named], test.groups.effects[named], names)


def _colours(effects: Floats) -> list[str]:
    return [ORANGE if effect > 0 else BLUE for effect in effects] or [GREY]


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"
