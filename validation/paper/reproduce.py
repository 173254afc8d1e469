"""Rerun every cell of the paper's tables at its run counts, and redraw its two figures."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import otstats as ot
from otstats._distributions.approximations import hard_threshold_moments, top_k_moments
from otstats._distributions.top_k import top_k_sum
from otstats._inference.rival_statistics import recommended_delta
from otstats._models.group_moments import standardised_effects
from validation.datasets import paper_effects, paper_tables
from validation.marks import AGREEMENT_WITH_PAPER
from validation.report import DOCS, Section, arguments, in_parallel, publish


def rerun(number: int, cells: pd.DataFrame) -> pd.Series:
    """The rejection rates of cells that share one design and alternative."""
    first = cells.iloc[0]
    n, runs, nonzero = int(first["dimension"]), int(first["runs"]), int(first["nonzero"])
    effects = paper_effects(first["example"], nonzero) if nonzero else np.zeros(0)
    if first["table"] >= 8:
        names = {"storey": "order"}
        tests = ["F" if pd.isna(k) else names.get(k) or int(k) for k in cells["k"]]
        size = int(first["group_size"])
        table = ot.simulate_power(
            n, size, effects, tests=tests, method="published", n_sim=runs, rng=number
        )
        rates = table.set_index("test")["power"]
        return pd.Series(
            [rates[t if isinstance(t, str) else f"order(k={t})"] for t in tests], cells.index
        )
    x = np.random.default_rng(number).standard_normal((runs, n))
    x[:, :nonzero] += effects
    return cells.apply(lambda cell: (_sequence_pvalues(x, cell) <= 0.05).mean(), axis=1)


def _sequence_pvalues(x: Any, cell: pd.Series) -> Any:
    if cell["test"] == "hard":
        delta = recommended_delta(x.shape[1]) + cell["delta_offset"]
        return ot.hard_threshold_test(x, delta=delta, method="published", axis=1).pvalue
    if cell["test"] == "simes_enhanced":
        return ot.simes_test(x, nonzero=int(cell["nonzero"]), method="published", axis=1).pvalue
    k = cell["k"] if cell["k"] == "storey" else int(cell["k"])
    method = "chi2" if cell["test"] == "order_chi2" else "asymptotic"
    return ot.ot_test(x, k=k, method=method, axis=1).pvalue


def draw_figures(folder: Path) -> None:
    from matplotlib.figure import Figure

    def panel(ax: Any, values: Any, sd: float, title: str) -> None:
        grid = np.linspace(-4, 4, 161) * sd
        ax.plot(grid, stats.gaussian_kde(values)(grid), color="#0072B2")
        ax.plot(grid, stats.norm(scale=sd).pdf(grid), "-.", color="#D55E00")
        ax.set_title(title, fontsize=10)

    rng = np.random.default_rng(0)
    x = rng.standard_normal((20_000, 200))
    first = Figure(figsize=(9, 5), layout="constrained")
    for axes, delta, k in zip(
        first.subplots(2, 3).T, (1.842, 3.927, 5.672), (35, 10, 3), strict=True
    ):
        mean, variance = hard_threshold_moments(200, delta)
        hard = ot.hard_threshold_test(x, delta=delta, method="published", axis=1).statistic
        panel(axes[0], (hard - mean) / np.sqrt(variance), 1, f"Hard threshold, delta = {delta}")
        panel(
            axes[1],
            ot.ot_test(x, k=k, method="asymptotic", axis=1).zscore,
            1,
            f"Order threshold, k = {k}",
        )
    first.suptitle("Figure 1. Null densities at n = 200 (solid) and their normal limit (dash-dot)")

    means, mse = rng.standard_normal((20_000, 500)) / np.sqrt(3), rng.chisquare(1000, 20_000) / 1000
    squares = standardised_effects(np.full(500, 3.0), means, mse) ** 2
    second = Figure(figsize=(9, 3), layout="constrained")
    for ax, k in zip(second.subplots(1, 3), (22, 105, 229), strict=True):
        (centre, scale), (mu, sigma2) = top_k_moments(500, k), ot.order_limits(k / 500)
        values = (top_k_sum(squares, k)[0] - centre) / np.sqrt(scale)
        panel(ax, values, np.sqrt(1 + mu**2 / sigma2), f"k = {k}")
    second.suptitle("Figure 2. 500 groups of 3 (solid) and the limit of Theorem 4.3 (dash-dot)")
    for number, figure in enumerate((first, second), 1):
        figure.savefig(folder / f"paper-figure-{number}.png", dpi=90)


def main() -> int:
    write, start = arguments(__doc__).parse_args().write, time.perf_counter()
    cells = paper_tables()
    designs = cells.groupby(["table", "dimension", "group_size", "nonzero"], dropna=False)
    cells["ours"] = pd.concat(in_parallel(rerun, list(enumerate(part for _, part in designs))))
    pooled = (cells["ours"] + cells["rejection_rate"]) / 2
    error = np.sqrt(2 * pooled * (1 - pooled) / cells["runs"]).clip(lower=1e-12)
    cells["z"] = (cells["ours"] - cells["rejection_rate"]) / error
    folder = DOCS / "images" if write else DOCS.parent / "build"
    folder.mkdir(exist_ok=True)
    draw_figures(folder)
    rows = [
        (
            number,
            len(z),
            f"{z.mean():+.2f}",
            f"{np.sqrt((z**2).mean()):.2f}",
            f"{z.abs().max():.2f}",
        )
        for number, z in cells.groupby("table")["z"]
    ]
    table = pd.DataFrame(rows, columns=["table", "cells", "mean z", "rms z", "largest |z|"])
    text = (
        f"All {len(cells):,} cells, rerun at the paper's run counts. z is our rate less the "
        f"paper's, over the Monte Carlo standard error of both. The run "
        f"took {time.perf_counter() - start:.0f} s on two cores."
    )
    study = Section("Agreement with the paper's tables", text, table)
    publish("paper", "python -m validation.paper", study, write)
    if len(missed := cells[cells["z"].abs() > AGREEMENT_WITH_PAPER]):
        print(f"Missed, with |z| above {AGREEMENT_WITH_PAPER:g}:\n{missed}")
    return int(len(missed) > 0)
