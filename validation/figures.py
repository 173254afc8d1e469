"""Redraw the pictures of the manual."""

import numpy as np
import pandas as pd

import otstats as ot
from validation.datasets import load
from validation.report import DOCS


def main() -> None:
    group = np.repeat(np.arange(1000), 5)
    y = np.random.default_rng(0).normal(size=5000) + 2 * (group < 4)
    simulated = ot.ot_anova("y ~ C(group)", {"y": y, "group": group})
    schools = ot.ot_anova("MathAch ~ C(School) + SES", load("nlme", "MathAchieve"))
    flights = load("nycflights13", "flights")
    airports = ot.ot_outliers("arr_delay ~ C(dest) + C(carrier)", flights, terms="C(dest)")
    counties = pd.read_csv(DOCS / "data" / "sids.csv")
    deaths = ot.ot_anova("deaths ~ county", counties, family="poisson", exposure="births")
    signals = {count: [1.5] * count for count in (1, 2, 4, 8, 12, 16)}
    power = ot.simulate_power(1000, 5, signals, tests=["F", "order", "adaptive"])
    figures = {
        "effects": simulated.plot(),
        "evidence": simulated.plot_evidence(),
        "funnel": schools.plot_funnel(),
        "caterpillar": schools.plot_caterpillar(),
        "outliers": airports.plot_funnel(),
        "counts": deaths.plot_funnel(),
        "residuals": schools.plot_residuals(),
        "power": ot.plot_power(power, x="n_nonzero"),
    }
    for name, figure in figures.items():
        figure.savefig(DOCS / "images" / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
