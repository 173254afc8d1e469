"""The default test beside a bare fit, and how its cost grows."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import otstats as ot
import r_bridge
from validation.benchmarks.peers import anova_lm
from validation.benchmarks.timing import RNG, Target, at_least, at_most, frame, peak_bytes, race

# Only the call is timed, and not the passing of the data.
_LIMMA = """function(y, g) {
  y <- matrix(y, ncol = length(g))
  design <- model.matrix(~ factor(g))
  loadNamespace("limma")
  system.time(limma::eBayes(limma::lmFit(y, design)[, -1])$F.p.value)[["elapsed"]]
}"""
_DEFAULT_IN_R = """function(y, g) {
  rows <- data.frame(y, g = factor(g))
  ot_anova(y ~ g, head(rows, 100))
  system.time(ot_anova(y ~ g, rows))[["elapsed"]]
}"""


def _seconds(run: Callable[..., Any], *arguments: Any) -> float:
    start = time.perf_counter()
    run(*arguments)
    return time.perf_counter() - start


def _default(data: pd.DataFrame, formula: str = "y ~ C(g)") -> pd.DataFrame:
    return ot.ot_anova(formula, data).groups


def _many(y: Any, n: int = 5) -> Any:
    return ot.ot_anova_many("~ C(g)", {"g": np.arange(len(y)) // n}, y)


def _skewed(a: int, n: int, shift: float = 3) -> pd.DataFrame:
    data = frame(a, n).assign(x=RNG.standard_normal(a * n))
    return data.assign(y=RNG.standard_exponential(a * n) + data["x"] + shift * (data["g"] < 50))


def fit_targets() -> Iterator[Target]:
    import pyfixest

    runners: dict[str, Callable[[pd.DataFrame], Any]] = {
        "ours": partial(_default, formula="y ~ C(g) + x"),
        "peer": partial(pyfixest.feols, "y ~ x | g", vcov="iid"),
    }
    race(partial(_skewed, 100, 10), runners, 1, None)  # The peer's first call compiles.
    for effects, shift, limit in (("50", 6, 2.5), ("no", 0, 8)):
        ours, fit = race(partial(_skewed, 10**5, 10, shift), runners, 9, None, np.inf).values()
        what = f"1e6 skewed rows, 1e5 groups, a covariate, {effects} effects ({ours:.2f} s)"
        yield at_most(f"{what}: time / pyfixest's fit", ours / fit, limit)
    runners = {"ours": partial(ot.ot_anova, "y ~ C(g)"), "peer": anova_lm}
    ours, fit = race(partial(frame, 1000, 5), runners, 7, None, np.inf).values()
    what = f"1,000 x 5, normal errors ({1000 * ours:.0f} ms): `anova_lm`'s time / ours"
    yield at_least(what, fit / ours, 150)


def response_targets() -> Iterator[Target]:
    normal, skewed = RNG.standard_normal, RNG.standard_exponential
    for name, draw, n, limit in (
        ("normal", normal, 5, 1),
        ("skewed", skewed, 5, 2),
        ("normal", normal, 4, 1),
        ("skewed", skewed, 4, 1),
    ):
        times = []
        for _ in range(3):
            y = draw((200 * n, 5000))
            limma = r_bridge.call(_LIMMA, y.ravel(), np.arange(len(y)) // n)[0]
            times.append((_seconds(_many, y, n), limma))
        ours, limma = np.median(times, axis=0)
        what = f"5,000 {name} responses, 200 groups of {n} ({ours:.1f} s): time / limma's"
        yield at_most(what, ours / limma, limit)


def growth_targets() -> Iterator[Target]:
    cases: dict[str, tuple[Callable[[Any], Any], Callable[[int], Any]]] = {
        "rows, to 1e7": (_default, lambda times: _skewed(10**5, 10 * times, 9)),
        "groups, to 1e6": (_default, lambda times: _skewed(10**5 * times, 10, 9)),
        "responses, to 1e4": (_many, lambda times: RNG.standard_exponential((1000, 1000 * times))),
    }
    for name, (run, make) in cases.items():
        small, large = make(1), make(10)
        times = np.median([[_seconds(run, small), _seconds(run, large)] for _ in range(3)], axis=0)
        peaks = [peak_bytes(partial(run, data)) for data in (small, large)]
        yield at_most(f"Ten times the {name}: growth in time", times[1] / times[0], 12)
        yield at_most(f"Ten times the {name}: growth in memory", peaks[1] / peaks[0], 12)


def r_default_targets() -> Iterator[Target]:
    for name, draw in (("normal", RNG.standard_normal), ("t(3)", partial(RNG.standard_t, 3))):
        times = []
        for _ in range(7):
            data = frame(30, 5).assign(y=draw(150))
            in_r = r_bridge.call(_DEFAULT_IN_R, data["y"], data["g"])[0]
            times.append((in_r, _seconds(_default, data)))
        in_r, python = np.median(times, axis=0)
        what = f"R, 30 x 5, {name} errors ({1000 * in_r:.0f} ms): time / Python's"
        yield at_most(what, in_r / python, 4)
