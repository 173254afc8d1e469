"""A sequence's own p-values in order, and their figure."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from otstats._distributions.approximations import CHI2_1
from otstats._distributions.numerics import beta_quantile
from otstats._report.canvas import BLUE, GREY, ORANGE, canvas, figure_labels, log_axis, thinned
from otstats._report.point_labels import label_points
from otstats._types import Distribution, Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class OrderedScores:
    ranks: Ints  # From 1 to the length of the sequence; a long one is thinned.
    log_p: Floats
    correlated: bool

    @classmethod
    def of(cls, values: Floats, distribution: Distribution, correlated: bool) -> "OrderedScores":
        shown = thinned(values.size)
        largest = np.sort(values)[::-1][shown]
        if distribution is CHI2_1:
            log_p = np.log(2) + special.log_ndtr(-np.sqrt(largest))
        else:
            log_p = np.log(np.maximum(distribution.sf(largest), 1e-300))
        return cls(shown + 1, log_p, correlated)


def plot_scores(
    scores: OrderedScores, k: int, title: str, leading: Collection[Any], ax: "Axes | None"
) -> "Figure":
    figure, ax = canvas(ax)
    ranks, height = scores.ranks, -scores.log_p / np.log(10)
    low, middle, high = -np.log10(
        beta_quantile(ranks, ranks[-1] - ranks + 1, [[0.025], [0.5], [0.975]], upper=True)
    )
    # Correlation leaves each value's own distribution, but not that of their order.
    if not scores.correlated:
        ax.fill_between(ranks, low, high, color="0.88", label="95% envelope (pointwise)")
    ax.plot(ranks, middle, color=GREY, linewidth=0.8, label="median of independent null values")
    ax.plot(ranks[ranks > k], height[ranks > k], ".", color=BLUE, markersize=4)
    label = f"the first k = {k:,}"
    ax.plot(ranks[ranks <= k], height[ranks <= k], "D", color=ORANGE, markersize=4, label=label)
    log_axis(ax)
    ax.set(xlabel="Rank of value", ylabel="Its own -log10(p)", title=title)
    ax.legend(frameon=False, fontsize=9, loc="upper right")
    # Far down the ranks, the points are thinned.
    named = np.flatnonzero((ranks <= len(leading)) & (ranks == np.arange(1, ranks.size + 1)))
    names = figure_labels(leading)
    label_points(ax, ranks[named].astype(float), height[named], names[: named.size])
    return figure
