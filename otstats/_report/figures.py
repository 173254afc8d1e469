"""Figures of the global test, its residuals and its power."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from otstats._inference.findings import Findings
from otstats._inference.multiplicity import envelope_ranks
from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable
from otstats._models.group_moments import FTest
from otstats._report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    TITLE_WIDTH,
    canvas,
    figure_labels,
    in_words,
    log_axis,
    thinned,
)
from otstats._report.point_labels import label_points
from otstats._report.text import format_p, p_clause
from otstats._report.wording import wording_of
from otstats._scores.shape import Departure, Shape
from otstats._tuning import CLOSED_FORM_GROUPS, SHIFT_LIMIT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_SIZES = {0: "|z|", 1: "z if above 0", -1: "-z if above 0"}
_POWER_AXES = {"scenario": "Scenario", "n_nonzero": "Number of groups with an effect"}
_MARKERS = "os^Dv<>PX*"


def plot_effects(test: TermTest, ax: "Axes | None", n_labels: int) -> "Figure":
    figure, ax = canvas(ax)
    sizes, (low, middle, high) = test.groups.directed(test.groups.z), test.groupwise.value.envelope
    order, ranks = np.argsort(-sizes, kind="stable"), envelope_ranks(sizes.size)
    size, marked = sizes[order], (test.groupwise.value.p_fwer <= 0.05)[order]
    shown, name = (
        np.union1d(thinned(size.size), [test.k - 1]),
        f"{marked.sum():,} with p_fwer <= 0.05",
    )
    if earlier := test.groupwise.value.pvalue is None:  # As the release that stored it drew it.
        marked, name = np.arange(size.size) < test.k, f"selected: the {test.k:,} largest"
    # The scores of a few groups depend on each other, which the band does not allow for.
    if earlier or size.size >= CLOSED_FORM_GROUPS:
        label = f"95% {wording_of(test).envelope} envelope (pointwise)"
        ax.fill_between(ranks, low, high, color="0.88", label=label)
        ax.plot(ranks, middle, color=GREY, linewidth=0.8)
    for part, colour, marker, label in (
        (shown[~marked[shown]], BLUE, ".", "other groups" if marked.any() else "groups"),
        (shown[marked[shown]], ORANGE, "D", name),
    ):
        if part.size:
            points = 4 if size.size >= CLOSED_FORM_GROUPS else 7
            ax.plot(part + 1, size[part], marker, color=colour, markersize=points, label=label)
    if not earlier and test.method in ("robust", "random effects"):
        critical = Findings(test, simultaneous=True).critical_z
        ax.axhline(critical, color=GREY, linestyle="--", linewidth=0.8, label="p_fwer = 0.05")
        high = np.maximum(high, critical)
    if size.size >= CLOSED_FORM_GROUPS:
        log_axis(ax)
    else:
        ax.set(xticks=np.arange(1, size.size + 1), xlim=(0.5, size.size + 0.5))
    ax.set(xlabel="Rank of group", ylabel=f"Standardised effect, {_SIZES[test.groups.side]}")
    ax.set_ylim(0, 1.25 * max(size[0], high[0]))
    p = p_clause(test.log_pvalue, at_floor=test.at_floor)
    ax.set_title(textwrap.fill(f"{in_words(test.label)}: {p}", TITLE_WIDTH), parse_math=False)
    ax.legend(frameon=False, fontsize=9, loc="upper right")
    top = test.groups.leading(max(n_labels, 0))
    names = figure_labels(test.groups.labels[top])
    label_points(ax, np.arange(1.0, top.size + 1), size[: top.size], names)
    return figure


def plot_evidence(test: TermTest, f: FTest | None, ax: "Axes | None") -> "Figure":
    figure, ax = canvas(ax)
    grid, curve = test.grid, -test.log_p_by_k.value / np.log(10)
    ax.plot(grid, curve, "o-", color=BLUE, label="at each fixed k")
    used = -test.log_pvalue / np.log(10)
    ax.plot(test.k, used, "D", color=ORANGE, label=f"as reported (k = {test.k:,})")
    if f:
        label = f"{'Likelihood ratio' if test.basis.counts else 'F test'}: {format_p(f.log_pvalue)}"
        height = -f.log_pvalue / np.log(10)
        # A resampled curve stops at its floor, and F far beyond it would flatten the plot.
        ceiling = 1.3 * max(curve.max(), used, 2)
        marker = "s" if height <= ceiling else "^"
        ax.plot(
            grid[-1],
            min(height, ceiling),
            marker,
            color="black",
            fillstyle="none",
            markersize=11,
            label=f"{label} (off the scale)" if height > ceiling else label,
        )
    ax.axhline(-np.log10(0.05), color=GREY, linestyle="--", linewidth=0.8, label="p = 0.05")
    if test.scheme and (test.ks is None or test.format_3) and not test.p.stopped_early:
        floor = np.log10(test.p.n_resamples + 1)
        ax.axhline(floor, color=GREY, linestyle=":", label="limit of the resampling")
    log_axis(ax)
    note = "Picking the best k by eye overstates the evidence; the adaptive test allows for that."
    ax.set(xlabel=f"k, the number of groups summed\n{note}", ylabel="Evidence, -log10(p)")
    ax.set_ylim(bottom=0)
    ax.set_title(textwrap.fill(in_words(test.label), TITLE_WIDTH), parse_math=False)
    ax.legend(frameon=False, fontsize=9)
    return figure


def plot_residuals(test: TermTest, fit: FTable, ax: "Axes | None") -> "Figure":
    residuals = fit.residuals
    if test.basis.counts:
        raise ValueError("Counts have no normal residuals to check; see plot_funnel().")
    if residuals is None:
        raise ValueError("Group summaries have no residuals to plot; use ot_anova on the rows.")
    figure, ax = canvas(ax)
    if residuals.any():
        n, order = residuals.size, np.argsort(residuals)
        counts = np.ones(n) if fit.residual_counts is None else fit.residual_counts
        below = (np.cumsum(counts[order]) - counts[order] / 2) / counts.sum()
        values = residuals[order] / np.sqrt(np.average(residuals**2, weights=counts))
        shown = np.union1d(thinned(n), n - 1 - thinned(n))
        if fit.residual_counts is not None:  # The tails may fill both ends of the order.
            shown = np.union1d(shown, np.arange(0, n, n // 1000 + 1))
        ax.plot(special.ndtri(below[shown]), values[shown], ".", color=BLUE, markersize=4)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    ax.text(
        0.02,
        0.97,
        _checks(test.basis.shape) if test.basis.shape else "With clusters, no check is needed.",
        transform=ax.transAxes,
        va="top",
        fontsize=8,
        family="monospace",
        bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0},
    )
    ax.set(xlabel="Normal quantile", ylabel="Standardised residual")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.3 * (high - low))
    title = f"Method: {test.method}, because {test.basis.reason}"
    ax.set_title(textwrap.fill(title, TITLE_WIDTH), fontsize=11)
    return figure


def plot_power(table: pd.DataFrame, *, x: str = "scenario", ax: "Axes | None" = None) -> "Figure":
    """Plot power curves, with bars of two standard errors.

    Parameters
    ----------
    table : DataFrame
        The result of `simulate_power`.
    x : str
        The column along the horizontal axis, such as "scenario" or "n_nonzero".
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    absent = {x, "test", "power", "se", "alpha"} - set(table.columns)
    if absent:
        raise ValueError(f"table has no column {min(absent)!r}; pass simulate_power's result.")
    figure, ax = canvas(ax)
    numeric = pd.api.types.is_numeric_dtype(table[x])
    codes, names = pd.factorize(table[x])
    table = table.assign(position=table[x] if numeric else codes)
    for i, name in enumerate(table["test"].unique()):
        part = table[table["test"] == name].sort_values("position")
        ax.errorbar(
            part["position"],
            part["power"],
            2 * part["se"],
            label=name,
            markersize=5,
            color=_COLOURS[i % len(_COLOURS)],
            marker=_MARKERS[i % len(_MARKERS)],
        )
    if not numeric:
        ax.set_xticks(range(len(names)), figure_labels(names, 16), parse_math=False)
    ax.axhline(table["alpha"].iloc[0], color=GREY, linestyle="--", linewidth=0.8, label="level")
    ax.set(xlabel=_POWER_AXES.get(x, x), ylabel="Power", ylim=(0, 1.02))
    ax.legend(frameon=False, fontsize=9)
    return figure


def _checks(shape: Shape) -> str:
    lines = [f"skewness {shape.skewness:.2f}, excess kurtosis {shape.kurtosis:.2f}"]
    lines += [f"{d.name}: {_verdict(d)}" for d in shape.departures if d.evidence > 0]
    discrete = (
        "counts" if shape.discrete else "too slight to matter" if shape.few_values else "none"
    )
    return "\n".join([*lines, f"discreteness: {discrete}"])


def _verdict(d: Departure) -> str:
    """A departure counts only if it is both evident and large, so name the test that decided."""
    if d.evidence <= d.needed:
        return f"not evident (z {d.evidence:.2f}, needs over {d.needed:g})"
    if not d.matters:
        return f"too slight to matter (shift {d.shift:.3f}, needs over {SHIFT_LIMIT})"
    return f"counts (z {d.evidence:.2f}, shift {d.shift:.3f})"
