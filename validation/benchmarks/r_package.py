"""The R package beside `lm`, and beside the Python package."""

from collections.abc import Iterator
from statistics import median

import pandas as pd

import otstats as ot
import r_bridge
from validation.benchmarks.timing import Target, at_least, at_most, race
from validation.datasets import load, one_way


def _timed_in_r(code: str, data: pd.DataFrame) -> tuple[float, float]:
    """Seconds and the first term's F. All the columns but y are factors."""
    function = f"""function(rows) {{
        rows <- data.frame(y = rows$y, lapply(rows[names(rows) != "y"], factor))
        c(system.time(table <- anova({code}))[["elapsed"]], table[1, "F value"])
    }}"""
    seconds, f = r_bridge.call(function, dict(data.items()))
    return seconds, f


def r_targets() -> Iterator[Target]:
    ratings = load("lme4", "InstEval")[["y", "d", "service"]]
    ours, f = _timed_in_r('ot_anova(y ~ d + service, rows, method = "exact", typ = 1)', ratings)
    theirs, their_f = _timed_in_r("lm(y ~ d + service, rows)", ratings)
    if abs(f / their_f - 1) > 1e-8:
        raise AssertionError(f"The F statistics differ: {f} and {their_f}")
    what = f"R, InstEval, `y ~ d + service` ({ours:.1f} s): `anova(lm())`'s time / ours"
    yield at_least(what, theirs / ours, 20)
    flights = one_way("flights")
    python = race(lambda: flights, {"": lambda rows: ot.ot_anova("y ~ C(g)", rows)}, 3, None)[""]
    ours = median(_timed_in_r("ot_anova(y ~ g, rows)", flights)[0] for _ in range(3))
    yield at_most(f"R, flights by `tailnum` ({ours:.1f} s): time / Python's", ours / python, 10)
