"""What the funnel and the caterpillar share: the groups' marks, their names and the titles."""

import textwrap
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from otstats._data.labels import find_groups
from otstats._data.options import check_choice, check_count
from otstats._inference.findings import Findings
from otstats._models.f_table import FTable
from otstats._report.canvas import BLUE, GREEN, GREY, ORANGE, TITLE_WIDTH, figure_labels, in_words
from otstats._report.point_labels import label_points
from otstats._report.wording import reference_of
from otstats._types import Bools, Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAMED_GROUPS = 40  # Up to so many groups are all named along an axis.
MANY_POINTS = 400
# Cells across and up, of which each needs only one point.
RESOLUTION = (500, 300)
_IS_CONTROL = "is the control. It is the line that effects are measured from; leave it out."
_ERROR_RATES = {"fwer": "family-wise error rate", "fdr": "false discovery rate"}


@dataclass(frozen=True)
class GroupMarks:
    """Which groups a figure marks and names, and on which scale it shows their effects."""

    findings: Findings
    fit: FTable
    mark: str = "fwer"
    highlight: Any = None
    n_labels: int = 10
    log: bool = False

    def __post_init__(self) -> None:
        check_choice("mark", self.mark, _ERROR_RATES)
        check_count("n_labels", self.n_labels, 0)
        if not isinstance(self.log, bool | np.bool_):
            raise ValueError(f"log is {self.log!r}; use True or False.")
        if self.log and not self.findings.test.basis.counts:
            raise ValueError(
                "log is for the ratios of counts, and these effects are differences. Leave it out, "
                "or take the log of the response in the formula."
            )
        require_effects(self.findings)
        _ = self.highlighted  # An unknown label is refused before anything is drawn.

    @cached_property
    def marked(self) -> Bools:
        if self.mark == "fwer":
            return self.findings.significant
        return self.findings.test.groupwise.value.p_fdr <= self.findings.alpha

    @cached_property
    def highlighted(self) -> Ints:
        if self.highlight is None:
            return np.empty(0, dtype=np.intp)
        test = self.findings.test
        others = {_IS_CONTROL: test.basis.control.labels} if test.basis.control else {}
        chosen = find_groups(self.highlight, test.label, test.groups.labels, "highlight", others)
        if np.isnan(test.groups.effects[chosen]).any():
            raise ValueError("highlight names a group whose effect is not identified; drop it.")
        return np.flatnonzero(chosen)

    @cached_property
    def floor(self) -> float:
        """On a log axis, where the ratios of 0 are drawn."""
        effects = self.findings.effects
        return min(effects[effects > 0].min(initial=1), 1) / 1.6 if self.log else -np.inf

    @cached_property
    def effects(self) -> Floats:
        return np.maximum(self.findings.effects, self.floor)

    def draw(self, ax: "Axes", places: Floats, shown: Ints, *, sideways: bool = False) -> None:
        """The shown groups' points. `sideways` puts their effects on the horizontal axis."""
        baseline, effects = self.findings.baseline, self.effects
        size = float(np.clip(9 - 1.8 * np.log10(shown.size), 1.5, 5))

        def points(groups: Ints, marker: str, **style: Any) -> None:
            groups = _visible(ax, places, effects, groups)
            ax.plot(*(places[groups], effects[groups])[:: -1 if sideways else 1], marker, **style)

        (ax.axvline if sideways else ax.axhline)(baseline, color=GREY, linewidth=0.6)
        marked = self.marked[shown]
        points(shown[~marked], "o", color="0.35", markersize=size, markeredgewidth=0)
        kinds = zip((1, -1), "><" if sideways else "^v", (ORANGE, BLUE), strict=True)
        for side, marker, colour in kinds:
            if (part := shown[marked & (side * (effects[shown] - baseline) > 0)]).size:
                label = f"{part.size:,} {'above' if side > 0 else 'below'}"
                points(part, marker, color=colour, markersize=max(size + 2, 5), label=label)
        if self.highlighted.size:
            ring = {"fillstyle": "none", "markersize": 11, "markeredgewidth": 1.5}
            points(self.highlighted, "o", color=GREEN, label="highlighted", **ring)
        if self.log and (self.findings.effects[shown] == 0).any():
            line = ax.axvline if sideways else ax.axhline
            line(self.floor, color=GREY, linewidth=0.6, linestyle=":", label="no events")

    def add_words(self, ax: "Axes", *, sideways: bool = False) -> None:
        """The title, the name of the effects' axis, and the key."""
        findings, fit, test = self.findings, self.fit, self.findings.test
        known, absent = findings.identified.size, np.isnan(findings.effects).sum()
        verb = "stand out" if test.basis.random_effects else "differ"
        title = f"{in_words(test.label)}: {self.marked.sum():,} of {known:,} {verb}"
        title += f" ({absent:,} not identified)" if absent else ""
        title += f" at a {_ERROR_RATES[self.mark]} of {percent(findings.alpha)}"
        response, reference = in_words(fit.response), reference_of(fit, test)
        name = f"Effect on {response}" if fit.formula else "Effect"
        if test.basis.counts:
            name = f"{response}, observed / expected"
        if test.basis.control or fit.target is not None:
            name += f", {'at the rate of' if test.basis.counts else 'from'} {reference}"
        (ax.set_xlabel if sideways else ax.set_ylabel)(textwrap.fill(name, 48), parse_math=False)
        above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderpad": 0}
        across = 2 if sideways else 3  # Names down the side leave less room.
        key = ax.legend(frameon=False, fontsize=9, ncols=across, columnspacing=1.2, **above)
        pad = 10 + 14 * -(-len(key.get_texts()) // across)
        ax.set_title(
            textwrap.fill(title, TITLE_WIDTH if sideways else TITLE_WIDTH + 12),
            fontsize=11,
            parse_math=False,
            pad=pad,
        )

    def name_points(self, ax: "Axes", places: Floats) -> None:
        """The highlighted groups, and the leading marked ones."""
        leading = self.findings.strongest(min(self.n_labels, int(self.marked.sum())))
        leading = leading[self.marked[leading] & ~np.isin(leading, self.highlighted)]
        named = np.append(self.highlighted, leading)
        names = figure_labels(self.findings.test.groups.labels[named])
        label_points(ax, places[named], self.effects[named], names)


def require_effects(findings: Findings) -> None:
    if not findings.identified.size:
        raise ValueError(
            f"The design identifies no effect of {findings.test.label}, so there is none to draw; "
            "see the summary's note. plot() shows the scores of the global test."
        )


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def by_side(side: int, upper: Any, lower: Any) -> list[Any]:
    """The limits that a test of this side has."""
    return {0: [upper, lower], 1: [upper], -1: [lower]}[side]


def _visible(ax: "Axes", x: Floats, y: Floats, points: Ints) -> Ints:
    """The points thinned to one for each cell of the picture's resolution."""
    if points.size <= MANY_POINTS:
        return points
    spots = np.zeros(points.size)
    across = np.log(x[points]) if ax.get_xscale() == "log" else x[points]
    up = np.log(y[points]) if ax.get_yscale() == "log" else y[points]
    for values, cells in zip((across, up), RESOLUTION, strict=True):
        spots = spots * (cells + 1) + np.round(
            (values - values.min()) / (np.ptp(values) or 1) * cells
        )
    return points[np.unique(spots, return_index=True)[1]]
