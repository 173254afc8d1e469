"""Other one-way ANOVAs, each giving F."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import otstats as ot
import r_bridge
from validation.benchmarks.timing import frame, race


def ours(data: pd.DataFrame) -> float:
    return ot.ot_anova("y ~ C(g)", data, method="exact").fvalue


def f_from(n: Any, mean: Any, within: float) -> float:
    between = (n * (mean - (n * mean).sum() / n.sum()) ** 2).sum()
    return between / (len(n) - 1) / (within / (n.sum() - len(n)))


def floor(data: pd.DataFrame) -> float:
    codes, y = pd.factorize(data["g"])[0], data["y"].to_numpy()
    n = np.bincount(codes)
    mean = np.bincount(codes, y) / n
    return f_from(n, mean, np.bincount(codes, (y - mean[codes]) ** 2).sum())


def groupby(data: pd.DataFrame) -> float:
    s = data.groupby("g", sort=False)["y"].agg(["size", "mean", "var"])
    return f_from(s["size"], s["mean"], (s["var"] * (s["size"] - 1)).sum())


def fixest(data: pd.DataFrame) -> float:
    import pyfixest

    a, n = data["g"].nunique(), len(data)
    within = (pyfixest.feols("y ~ 1 | g", data, vcov="iid").resid() ** 2).sum()
    return (data["y"].var() * (n - 1) - within) / (a - 1) / (within / (n - a))


def f_oneway(data: pd.DataFrame) -> float:
    codes = pd.factorize(data["g"])[0]
    samples = np.split(data["y"].to_numpy()[np.argsort(codes)], np.cumsum(np.bincount(codes))[:-1])
    return stats.f_oneway(*samples).statistic


def pingouin(data: pd.DataFrame) -> float:
    import pingouin

    return pingouin.anova(data, "y", "g")["F"][0]


def anova_lm(data: pd.DataFrame) -> float:
    import statsmodels.formula.api as smf
    from statsmodels.stats.anova import anova_lm

    return anova_lm(smf.ols("y ~ C(g)", data).fit())["F"].iloc[0]


def in_r(expression: str, data: pd.DataFrame) -> float:
    code = f"function(y, g) {{ g <- factor(as.integer(g)); {expression} }}"
    return r_bridge.call(code, data["y"], pd.factorize(data["g"])[0])[0]


# Each peer, and the most groups that it is run on.
PEERS: dict[str, tuple[Callable[[pd.DataFrame], float], float]] = {
    "floor": (floor, 1e6),
    "pandas groupby": (groupby, 1e6),
    "pyfixest": (fixest, 1e6),
    "scipy f_oneway": (f_oneway, 1e5),
    "pingouin": (pingouin, 1e5),
    "anova_lm": (anova_lm, 1e3),
    "R oneway.test": (partial(in_r, "oneway.test(y ~ g, var.equal = TRUE)$statistic"), 1e5),
    "R lm": (partial(in_r, "anova(lm(y ~ g))[1, 4]"), 1e3),
}


def one_way_times() -> dict[tuple[int, int, bool], dict[str, float]]:
    runners = {"otstats": ours} | {name: run for name, (run, _) in PEERS.items()}
    race(partial(frame, 30, 5), runners, 2)  # Imports and compilation are not timed.
    times = {}
    for a, n, repeats in ((1000, 5, 9), (100_000, 10, 5), (1_000_000, 10, 3)):
        for text in (False, True):
            able = {
                name: run
                for name, run in runners.items()
                if name == "otstats" or a <= PEERS[name][1]
            }
            times[a, n, text] = race(partial(frame, a, n, text=text), able, repeats)
    return times
