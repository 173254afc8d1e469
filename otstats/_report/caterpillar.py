"""The caterpillar plot: the groups' effects in order, with their intervals."""

from typing import TYPE_CHECKING

import numpy as np

from otstats._inference.findings import Findings
from otstats._report.canvas import BLUE, GREY, ORANGE, canvas, figure_labels, log_axis
from otstats._report.group_marks import MANY_POINTS, NAMED_GROUPS, GroupMarks, by_side, percent
from otstats._types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAME_WIDTH = 40
_INCHES_A_NAME, _INCHES_AROUND = 0.16, 1.4


def height_for(n_lines: int) -> float:
    """The height in inches of a figure that lists so many lines of names."""
    return _INCHES_AROUND + _INCHES_A_NAME * n_lines


def plot_caterpillar(marks: GroupMarks, n_groups: int | None, ax: "Axes | None") -> "Figure":
    """A few groups, or the `n_groups` leading ones, are listed down the side."""
    findings, effects = marks.findings, marks.effects
    shown = findings.identified
    if n_groups is not None:
        shown = np.union1d(findings.strongest(n_groups), marks.highlighted)
    order, places = shown[np.argsort(effects[shown], kind="stable")], np.zeros(effects.size)
    places[order] = np.arange(1, order.size + 1)
    sideways = n_groups is not None or order.size <= NAMED_GROUPS
    names = figure_labels(findings.test.groups.labels[order], _NAME_WIDTH) if sideways else []
    lines = max((name.count("\n") + 1 for name in names), default=0)
    figure, ax = canvas(ax, height_for(lines * len(names)))
    lower, upper = _bars(ax, marks, places, order, sideways)
    if findings.test.basis.random_effects:
        ends = by_side(findings.test.groups.side, *_range_of_true_effects(findings))
        for end, name in zip(ends, ["range of the true effects", None], strict=False):
            line = ax.axvline if sideways else ax.axhline
            line(end, color=GREY, linestyle="--", linewidth=1, label=name)
    (ax.set_xlim if sideways else ax.set_ylim)(*_range(marks, order, lower[order], upper[order]))
    if marks.log:
        log_axis(ax, "x" if sideways else "y")
    if sideways:
        ax.set_yticks(places[order], names, fontsize=8, parse_math=False)
        ax.set_ylim(0.3, order.size + 0.7)
        if order.size < findings.identified.size:
            ax.set_ylabel(f"The {n_groups:,} leading groups")
    else:
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
        ax.set_xlabel("Groups in order of their effects")
    marks.draw(ax, places, order, sideways=sideways)
    marks.add_words(ax, sideways=sideways)
    if not sideways:
        marks.name_points(ax, places)
    return figure


def _bars(
    ax: "Axes", marks: GroupMarks, places: Floats, order: Ints, sideways: bool
) -> tuple[Floats, Floats]:
    """Draw the intervals, and give their ends. One with one side ends at its estimate."""
    findings, effects = marks.findings, marks.effects
    lower, upper = np.maximum(findings.interval(), marks.floor / 100)
    side = findings.test.errors.side if findings.test.errors else 0
    lower, upper = effects if side < 0 else lower, effects if side > 0 else upper
    what = {0: "intervals", 1: "lower limits", -1: "upper limits"}[side]
    kind = "simultaneous" if findings.simultaneous else "pointwise"
    label, bars = (
        f"{percent(1 - findings.alpha)} {what}, {kind}",
        ax.hlines if sideways else ax.vlines,
    )
    own = order[marks.marked[order]]
    if order.size <= MANY_POINTS or sideways:
        plain = order[~marks.marked[order]]
        bars(places[plain], lower[plain], upper[plain], "0.65", linewidth=0.9, label=label)
    else:
        bins = np.array_split(order, MANY_POINTS // 2)
        along, low, high = ([np.median(v[part]) for part in bins] for v in (places, lower, upper))
        ax.fill_between(along, low, high, color="0.85", linewidth=0, label=f"{label} (median)")
        own = np.union1d(np.intersect1d(own, findings.strongest(MANY_POINTS)), marks.highlighted)
    colours = np.where(effects[own] > findings.baseline, ORANGE, BLUE)
    colours = np.where(marks.marked[own], colours, GREY)
    bars(places[own], lower[own], upper[own], colours.tolist() or GREY, linewidth=0.9)
    return lower, upper


def _range(marks: GroupMarks, shown: Ints, lower: Floats, upper: Floats) -> tuple[float, float]:
    """Of the effects' axis. A tiny group's interval runs off it, or would dwarf the rest."""
    scale, back = (np.log, np.exp) if marks.log else (np.asarray, np.asarray)
    points = scale(np.append(marks.effects[shown], marks.findings.baseline))
    lower, upper = scale(lower), scale(upper)
    reach = max(np.ptp(points) / 2, 2 * np.median(upper - lower))
    low = np.clip(lower.min(), points.min() - reach, points.min())
    high = np.clip(upper.max(), points.max(), points.max() + reach)
    if marks.log and (marks.findings.effects[shown] == 0).any():
        low = points.min()
    return back(low - 0.04 * (high - low)).item(), back(high + 0.04 * (high - low)).item()


def _range_of_true_effects(findings: Findings) -> tuple[float, float]:
    """The upper and lower limits of the true effects under the random-effects model."""
    reach = findings.critical_z * findings.tau
    if findings.test.basis.counts is None:
        return reach, -reach
    group = findings.test.basis.counts.typical(np.ones(1))
    return group.shifted(reach).expected.item(), group.shifted(-reach).expected.item()
