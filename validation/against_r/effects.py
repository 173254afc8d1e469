"""Designs on which the groups' effects are checked against emmeans and statsmodels."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import otstats as ot
from otstats._types import Floats
from validation.datasets import load


class OneWayDesign(NamedTuple):
    """The groups are in column a, and the weights in w."""

    formula: str
    make: Callable[[], pd.DataFrame]
    weighted: bool = False
    typ: int = 2


def noise(size: int, stream: int) -> Floats:
    """Normal-looking numbers by plain arithmetic, which no numpy release can change."""
    i = np.arange(1, size + 1, dtype=np.int64) + 1000 * stream
    return special.ndtri(((i * i * 7919 + i * 104_729) % 100_003 + 0.5) / 100_003)


def _simulated(balanced: bool) -> pd.DataFrame:
    i = np.arange(360)
    data = pd.DataFrame({"a": i % 12, "b": i // 12 % 3, "block": i // 5, "x": noise(360, 6)})
    data = data.assign(tied=100 * data["a"] + data["x"], w=np.exp(noise(360, 7)))
    data["y"] = noise(360, 8) + data["b"] + data["x"] + 3 * (data["a"] < 2)
    return data if balanced else data[noise(360, 9) < 1 - data["a"] / 12]


def real_rows(package: str, name: str, **columns: str) -> pd.DataFrame:
    frame = load(package, name)[list(columns.values())].dropna().set_axis(list(columns), axis=1)
    return frame.assign(**{c: pd.factorize(frame[c])[0] for c in "ab" if c in frame})


_BALANCED, _UNEVEN = partial(_simulated, True), partial(_simulated, False)
_MEDPAR = partial(real_rows, "COUNT", "medpar", y="los", a="provnum", b="type", x="age80")
_CHICKS = partial(real_rows, "datasets", "ChickWeight", y="weight", a="Chick", x="Time")
DESIGNS = {
    "balanced": OneWayDesign("y ~ C(a) + C(b)", _BALANCED),
    "one-way": OneWayDesign("y ~ C(a)", _UNEVEN),
    "unbalanced": OneWayDesign("y ~ C(a) + C(b) + x", _UNEVEN),
    "confounded": OneWayDesign("y ~ C(a) + tied", _UNEVEN),
    "incomplete blocks": OneWayDesign("y ~ C(a) + C(block) + x", _UNEVEN),
    "slopes": OneWayDesign("y ~ C(a) + C(b) + C(b):x", _UNEVEN),
    "type 3": OneWayDesign("y ~ C(a) * C(b) + x", _UNEVEN, typ=3),
    "weighted, one-way": OneWayDesign("y ~ C(a)", _UNEVEN, weighted=True),
    "weighted": OneWayDesign("y ~ C(a) + C(b) + tied", _UNEVEN, weighted=True),
    "weighted blocks": OneWayDesign("y ~ C(a) + C(block) + x", _UNEVEN, weighted=True),
    "weighted, type 3": OneWayDesign("y ~ C(a) * C(b) + x", _UNEVEN, weighted=True, typ=3),
    "medpar": OneWayDesign("y ~ C(a) + C(b) + x", _MEDPAR),
    "ChickWeight": OneWayDesign("y ~ C(a) + x", _CHICKS),
}


def estimates(design: OneWayDesign) -> Floats:
    """The effects, their standard errors, both kinds of interval, and the adjusted means."""
    weights = "w" if design.weighted else None
    result = ot.ot_anova(
        design.formula,
        design.make(),
        weights=weights,
        typ=design.typ,
        terms="C(a)",
        method="exact",
        n_resamples=1,
    )
    parts = result.groups[["effect", "se"]], result.conf_int(), result.conf_int(simultaneous=True)
    # In an interaction we average a covariate over the rows, and emmeans puts in its mean.
    adjusted = [] if ":x" in design.formula else result.groups["adjusted_mean"]
    return np.append(np.hstack(parts).T, adjusted)
