"""The funnel plot: each group's effect against its size, between the limits of chance."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from otstats._data.columns import label_order
from otstats._inference.findings import Findings
from otstats._report.canvas import GREY, canvas, figure_labels, log_axis
from otstats._report.funnel_limits import ALIKE, Funnel, funnel_of, own_limits
from otstats._report.group_marks import NAMED_GROUPS, RESOLUTION, GroupMarks, by_side, percent
from otstats._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A design is balanced if the middle 80% of its sizes lie within this ratio. Beyond the second,
# sizes need a log axis.
_BALANCED, _LOG_SIZES = 1.3, 20
_BULK = 0.98
_Curves = list[tuple[Floats, Floats]]


def plot_funnel(marks: GroupMarks, levels: Sequence[Findings], ax: "Axes | None") -> "Figure":
    """The limits are drawn at each of the `levels`, and the groups are marked at the first."""
    findings, known = marks.findings, marks.findings.identified
    funnels = [funnel_of(level, marks.fit) for level in levels]
    figure, ax = canvas(ax)
    low, high = np.quantile(funnels[0].sizes[known], [0.1, 0.9])
    if balanced := high < _BALANCED * low:
        x, along, curves = _side_by_side(ax, levels, funnels)
    else:
        x, along = funnels[0].x, funnels[0].along(funnels[0].x[known])
        curves = [funnel.limits_at(along) for funnel in funnels]
        ax.set_xlabel(funnels[0].name)
    widest = curves[int(np.argmin([level.alpha for level in levels]))]
    bottom, top = _range(marks, np.interp(x[known], along, widest[1]), widest[1])
    side = findings.test.groups.side
    kind = "for all groups at once" if findings.simultaneous else "pointwise"
    kind = "by the false discovery rate" if findings.fdr else kind
    for level, curve, style in zip(levels, curves, cycle(["-", "--", ":"]), strict=False):
        lower, upper = (np.maximum(limit, bottom / 2) if marks.log else limit for limit in curve)
        ends = bottom if side > 0 else lower, top if side < 0 else upper
        ax.fill_between(along, ends[0], ends[1], color="0.3", alpha=0.08, linewidth=0)
        label = f"{percent(1 - level.alpha)} limits, {kind}"
        for limit, text in zip(by_side(side, upper, lower), [label, None], strict=False):
            ax.plot(along, limit, color=GREY, linewidth=1, linestyle=style, label=text)
    ax.set_ylim(bottom, top)
    ax.margins(x=0.02)
    if not balanced and along[-1] > _LOG_SIZES * along[0]:
        log_axis(ax)
    if marks.log:
        log_axis(ax, "y")
    marks.draw(ax, x, known)
    if (beyond := known[(marks.effects[known] < bottom) | (marks.effects[known] > top)]).size:
        edge, label = marks.effects[beyond].clip(bottom, top), f"{beyond.size:,} off the scale"
        ax.plot(x[beyond], edge, "|", color="0.35", clip_on=False, label=label)
    marks.add_words(ax)
    if not (balanced and known.size <= NAMED_GROUPS):
        marks.name_points(ax, x)
    return figure


def _side_by_side(
    ax: "Axes", levels: Sequence[Findings], funnels: list[Funnel]
) -> tuple[Floats, Floats, _Curves]:
    """Groups of one size each stand between their own limits, as in an analysis of means."""
    known, labels = levels[0].identified, levels[0].test.groups.labels
    order, places = known[label_order(labels[known])], funnels[0].x
    if known.size <= NAMED_GROUPS:
        names = figure_labels(labels[order])
        rotation = 90 if known.size * max(map(len, names)) > 60 else 0
        ticks = np.arange(1, order.size + 1)
        ax.set_xticks(ticks, names, rotation=rotation, fontsize=8, parse_math=False)
    else:
        alike = places[known].max() < ALIKE * places[known].min()
        order = (
            order if alike else order[np.argsort(places[order].astype(np.float32), kind="stable")]
        )
        ax.set_xlabel("Groups in order of their labels" if alike else "Groups, the noisiest first")
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
    x = np.zeros(labels.size)
    x[order] = np.arange(1, order.size + 1)
    # Each of a few groups gets a step of its own.
    shown = order[np.unique(np.linspace(0, order.size - 1, RESOLUTION[0]).round().astype(int))]
    along = np.ravel([x[shown] - 0.5, x[shown] + 0.5], order="F")
    limits = (own_limits(level, funnel) for level, funnel in zip(levels, funnels, strict=True))
    return x, along, [(lower[shown].repeat(2), upper[shown].repeat(2)) for lower, upper in limits]


def _range(marks: GroupMarks, own_upper: Floats, upper: Floats) -> tuple[float, float]:
    """Of the effects' axis. The limits of the smallest groups could flatten everything else."""
    centre, effects = marks.findings.baseline, marks.effects[marks.findings.identified]
    typical, height = np.median(own_upper) - centre, np.abs(effects - centre).max()
    if not (marks.findings.stored or marks.log):  # So could a few that are far out by chance.
        shown = np.union1d(np.flatnonzero(marks.marked), marks.highlighted)
        bulk = np.quantile(np.abs(effects - centre), _BULK)
        height = np.abs(marks.effects[shown] - centre).max(initial=min(1.5 * bulk, height))
    height = max(height, min(typical, 10 * height) or typical)
    top = centre + 1.15 * max(height, min(upper.max() - centre, 1.5 * height))
    if marks.log:
        return min(effects.min(), 1 / (1 + min(typical, height))) / 1.2, top * 1.1
    return max(2 * centre - top, -0.03 * top) if centre else -top, top
