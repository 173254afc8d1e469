"""The targets for many responses, and for the default on a large model."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import otstats as ot
import r_bridge
from validation.benchmarks.peers import anova_lm
from validation.benchmarks.timing import RNG, Target, at_least, at_most, frame, race

_GROUPS = np.repeat(np.arange(200), 5)
_LOOP = 1000
# Only the fit is timed, and not the passing of the data.
_LIMMA = """function(y, g) {
  y <- matrix(y, ncol = length(g))
  design <- model.matrix(~ factor(g))
  loadNamespace("limma")
  system.time(limma::eBayes(limma::lmFit(y, design)[, -1])$F.p.value)[["elapsed"]]
}"""


def _our_seconds(y: Any) -> float:
    start = time.perf_counter()
    ot.ot_anova_many("~ C(g)", {"g": _GROUPS}, y)
    return time.perf_counter() - start


def _seconds_of_parts_and_whole(y: Any) -> tuple[float, float, float]:
    """Our mean time for a tenth of the responses, limma's, and ours for all of them.

    One response can take millions of draws, so growth is measured on the same ones. The tenths
    run before and after the whole, as a machine's speed drifts.
    """
    parts = [part.copy() for part in np.hsplit(y, 10)]
    ours, limma = [], []
    for at, part in enumerate(parts):
        if at == len(parts) // 2:
            whole = _our_seconds(y)
        ours.append(_our_seconds(part))
        if at % 3 == 0:
            limma.append(r_bridge.call(_LIMMA, part.ravel(), _GROUPS)[0])
    return float(np.mean(ours)), float(np.mean(limma)), whole


def many_targets() -> Iterator[Target]:
    errors = {"normal": (RNG.standard_normal, 1), "skewed": (RNG.standard_exponential, 4)}
    for name, (draw, limit) in errors.items():
        times = [_seconds_of_parts_and_whole(draw((_GROUPS.size, 50_000))) for _ in range(3)]
        ours, limma, tenfold = np.mean(times, axis=0)
        what = f"5,000 {name} responses, 200 groups of 5 ({ours:.1f} s): time / limma's"
        yield at_most(what, ours / limma, limit)
        yield at_most(f"Ten times the {name} responses: growth in time", tenfold / ours, 11)


def loop_targets() -> Iterator[Target]:
    design = frame(1000, 5)

    def loop(frames: list[pd.DataFrame]) -> list[float]:
        return [ot.ot_anova("y ~ C(g)", data, method="exact").pvalue for data in frames]

    def make() -> list[pd.DataFrame]:
        return [design.assign(y=RNG.standard_normal(len(design))) for _ in range(_LOOP)]

    runners = {"ours": loop, "peer": lambda frames: anova_lm(frames[0])}
    ours, peer = race(make, dict(runners), 3, None).values()
    what = f'{_LOOP:,} responses in a loop, 1,000 x 5, "exact": `anova_lm` time / ours, a call'
    yield at_least(what, peer / (ours / _LOOP), 500)


def large_default_targets() -> Iterator[Target]:
    import pyfixest

    def make() -> pd.DataFrame:
        data = frame(100_000, 10, skewed=True).assign(x=RNG.standard_normal(10**6))
        return data.assign(y=data["y"] + data["x"])

    def full_run(data: pd.DataFrame) -> None:
        if not ot.ot_anova("y ~ C(g) + x", data).at_floor:
            raise AssertionError("Expected a full run, which is the slowest case")

    peer = partial(pyfixest.feols, "y ~ x | g", vcov="iid")
    peer(make())  # Its first call compiles.
    # The peer's time varies twofold from round to round.
    ours, fit = race(make, {"ours": full_run, "peer": peer}, 15, None, patience=np.inf).values()
    what = f"Default call, 1e6 skewed rows and a covariate ({ours:.1f} s): time / pyfixest's fit"
    yield at_most(what, ours / fit, 12)
