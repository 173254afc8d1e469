"""The targets for speed and memory, as ratios."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import otstats as ot
import r_bridge
from validation.benchmarks.peers import ours
from validation.benchmarks.timing import (
    RNG,
    Target,
    at_least,
    at_most,
    frame,
    peak_bytes,
    race,
    run_alone,
)


def one_way_targets(times: dict[tuple[int, int, bool], dict[str, float]]) -> Iterator[Target]:
    small, middle, large = (times[a, n, False] for a, n in ((1000, 5), (100_000, 10), (10**6, 10)))
    yield at_least("1,000 x 5: `anova_lm` time / ours", small["anova_lm"] / small["otstats"], 150)
    yield at_most("1e7 rows: our time / the floor's", large["otstats"] / large["floor"], 2)
    growth = large["otstats"] / middle["otstats"] / (large["floor"] / middle["floor"])
    yield at_most("Ten times the rows: our growth / the floor's", growth, 1.3)
    data = frame(10**6, 10)
    yield at_most(
        "1e7 rows: extra memory / the two columns", peak_bytes(partial(ours, data)) / 160e6, 3
    )


def outlier_targets() -> Iterator[Target]:
    def make() -> pd.DataFrame:
        data = frame(100_000, 10, skewed=True)
        means = RNG.standard_normal(100_000) + 6 * (np.arange(100_000) < 50)
        return data.assign(varied=data["y"] + means[data["g"]])

    code = "function(y, g) lme4::fixef(lme4::lmer(y ~ (1 | g)))"
    runners: dict[str, Callable[[pd.DataFrame], Any]] = {
        "ours": partial(ot.ot_outliers, "varied ~ C(g)"),
        "lme4's": lambda data: r_bridge.call(code, data["varied"], data["g"]),
    }
    ours, peer = race(make, runners, 3, None).values()
    what = f"`ot_outliers`, 1e6 skewed rows, 1e5 groups ({ours:.1f} s): time / lme4's"
    yield at_most(what, ours / peer, 1)


def control_targets() -> Iterator[Target]:
    def make() -> pd.DataFrame:
        data = frame(10_001, 4)
        return data.assign(y=data["y"] + 5 * data["g"].between(1, 20))

    def against_control(data: pd.DataFrame) -> None:
        result = ot.ot_anova("y ~ C(g)", data, control=0, method="exact")
        if not (result.groups["p_fwer"] <= 0.05).any():
            raise AssertionError("Expected the shifted treatments to be found")

    def dunnett(data: pd.DataFrame) -> None:
        control, *treated = (part for _, part in data[data["g"] <= 20].groupby("g")["y"])
        stats.dunnett(*(part - 5 for part in treated), control=control)

    times = race(make, {"ours": against_control, "peer": dunnett}, 5, None)
    what = f"10,000 treatments and a control ({times['ours']:.2f} s): time / `dunnett`'s for 20"
    yield at_most(what, times["ours"] / times["peer"], 1)


def sequence_targets() -> Iterator[Target]:
    make = partial(RNG.standard_normal, (10_000, 1000))
    times = race(make, {"sort": np.sort, "ours": partial(ot.ot_test, k=18, axis=1)}, 5, None)
    yield at_most(
        "10,000 sequences, fixed k: time / `np.sort`'s", times["ours"] / times["sort"], 10
    )
    runners: dict[str, Callable[[Any], Any]] = {
        "partition": lambda x: np.partition(x, x.size // 2),
        "ours": ot.ot_test,
    }
    times = race(partial(RNG.standard_normal, 10**7), runners, 5, None)
    yield at_most(
        "One sequence of 1e7: time / `np.partition`'s", times["ours"] / times["partition"], 4
    )


def covariate_targets() -> Iterator[Target]:
    import pyfixest

    def make() -> pd.DataFrame:
        return frame(100_000, 10).assign(**{f"x{i}": RNG.standard_normal(10**6) for i in range(5)})

    def fit(data: pd.DataFrame) -> float:
        table = ot.ot_anova("y ~ C(g) + x0 + x1 + x2 + x3 + x4", data, method="exact").anova_table
        return table.loc["x0", "F"]

    def peer(data: pd.DataFrame) -> float:
        return pyfixest.feols("y ~ x0 + x1 + x2 + x3 + x4 | g", data, vcov="iid").tstat()["x0"] ** 2

    times = race(make, {"ours": fit, "pyfixest": peer}, 5, 1e-6)
    what = "1e6 rows, 1e5 groups, 5 covariates"
    yield at_most(f"{what}: time / pyfixest's", times["ours"] / times["pyfixest"], 2)
    yield at_most(f"{what}: extra memory, GB", peak_bytes(partial(fit, make())) / 1e9, 1)


def rate_targets() -> Iterator[Target]:
    import pyfixest

    def make() -> pd.DataFrame:
        data = frame(10_000, 100).assign(**{f"x{i}": RNG.standard_normal(10**6) for i in range(5)})
        eta = 0.3 * data["x0"] + 0.2 * data["x1"] - 2 + 1.5 * (data["g"] < 20)
        return data.assign(y=1.0 * (RNG.logistic(size=10**6) < eta))

    def fit(family: str, data: pd.DataFrame) -> float:
        result = ot.ot_anova("y ~ C(g) + x0 + x1 + x2 + x3 + x4", data, family=family)
        return result.params["x0"]

    def peer(family: str, data: pd.DataFrame) -> float:
        run = pyfixest.fepois if family == "poisson" else partial(pyfixest.feglm, family="logit")
        return run("y ~ x0 + x1 + x2 + x3 + x4 | g", data, vcov="iid").coef()["x0"]

    for family in ("binomial", "poisson"):
        times = race(make, {"ours": partial(fit, family), "peer": partial(peer, family)}, 3, 1e-5)
        what = f"1e6 binary rows, 1e4 units, 5 covariates, {family}"
        yield at_most(
            f"{what} ({times['ours']:.1f} s): time / pyfixest's", times["ours"] / times["peer"], 3
        )
        yield at_most(
            f"{what}: extra memory, GB", peak_bytes(partial(fit, family, make())) / 1e9, 1
        )


def import_targets() -> Iterator[Target]:
    def importing(modules: str, _: None) -> None:
        subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)

    runners = {name: partial(importing, name) for name in ("otstats", "pandas, scipy.stats")}
    ours, base = race(lambda: None, dict(runners), 7, None).values()
    yield at_most("`import otstats` / `import pandas, scipy.stats`", ours / base, 1.3)


def out_of_core_targets() -> Iterator[Target]:
    import duckdb

    with tempfile.TemporaryDirectory() as folder:
        duckdb.execute(
            "COPY (SELECT hash(i) % 1000000 AS g, sqrt(-2 * ln(1 - random())) * cos(2 * pi() * "
            "random()) + 0.6 * (g < 10)::INT AS y FROM range(100000000) t(i)) TO "
            f"'{folder}/rows.parquet'"
        )
        seconds, peak, _ = run_alone(
            "-m", "validation.benchmarks.out_of_core", folder, limit=2 * 10**9
        )
    what = f"1e8 rows, 1e6 groups, DuckDB over Parquet ({seconds:.0f} s): peak memory, GB"
    yield at_most(what, peak / 1e9, 2)
