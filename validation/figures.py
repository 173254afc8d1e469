"""Redraw the pictures of the manual."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import otstats as ot
from validation.datasets import load
from validation.report import DOCS


def _proteins() -> ot.GlobalTestResult:
    people = load("modeldata", "ad_data")
    markers = people.drop(columns=["rownames", "age", "male", "Genotype", "Class"], errors="ignore")
    impaired = people["Class"] == "Impaired"
    p = pd.Series(stats.ttest_ind(markers[impaired], markers[~impaired]).pvalue, markers.columns)
    within = markers - markers.groupby(impaired).transform("mean")
    return ot.ot_combine_pvalues(p, corr=within.corr(), k="adaptive")


def main() -> None:
    group = np.repeat(np.arange(1000), 5)
    y = np.random.default_rng(0).normal(size=5000) + 2 * (group < 4)
    simulated = ot.ot_anova("y ~ C(group)", {"y": y, "group": group})
    schools = ot.ot_anova("MathAch ~ C(School) + SES", load("nlme", "MathAchieve"))
    flights = load("nycflights13", "flights")
    airports = ot.ot_outliers("arr_delay ~ C(dest) + C(carrier)", flights, terms="C(dest)")
    counties = pd.read_csv(DOCS / "data" / "sids.csv")
    deaths = ot.ot_anova("deaths ~ county", counties, family="poisson", exposure="births")
    tests = load("mlmRev", "egsingle")
    children = ot.ot_anova("math ~ C(schoolid) + year", tests, cluster="childid")
    trial = "log(decrease) ~ treatment + C(rowpos) + C(colpos)"
    sprays: dict[str, Any] = {"terms": "treatment", "control": "H", "alternative": "less"}
    bees = ot.ot_anova(trial, load("datasets", "OrchardSprays"), method="exact", **sprays)
    lines = load("ISLR", "NCI60").groupby("labs").filter(lambda rows: len(rows) >= 5)
    signals = {count: [1.5] * count for count in (1, 2, 4, 8, 12, 16)}
    power = ot.simulate_power(1000, 5, signals, n_sim=2000, method="exact")
    figures = {
        "effects": simulated.plot(),
        "evidence": simulated.plot_evidence(),
        "funnel": schools.plot_funnel(),
        "caterpillar": schools.plot_caterpillar(n_groups=12, highlight=1224),
        "outliers": airports.plot_funnel(),
        "counts": deaths.plot_funnel(),
        "rates": deaths.plot_funnel(alpha=[0.05, 0.002], simultaneous=False, log=True),
        "clusters": children.plot_caterpillar(),
        "screen": bees.plot_caterpillar(simultaneous=True),
        "many": ot.ot_anova("`data.237` ~ labs", lines).plot_caterpillar(),
        "scores": _proteins().plot(),
        "residuals": schools.plot_residuals(),
        "power": ot.plot_power(power, x="n_nonzero"),
    }
    for name, figure in figures.items():
        figure.savefig(DOCS / "images" / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
