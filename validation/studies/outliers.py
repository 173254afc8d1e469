"""The level and the power of `ot_outliers`."""

import numpy as np
from numpy.random import Generator

import otstats as ot
from validation.studies.counts import WITH_REAL, cells_of, varied_counts
from validation.studies.designs import alarms, measurements, sizes_of
from validation.studies.study import ALPHA, Measures, Study, rotated

_DESIGNS = ["20 x 10", "200 x 10", "200 x 1 to 50", "100 x 10, tied covariate", "100 x 10, less"]
_DESIGNS += ["50 x 5, nested clusters"]
_SHAPES = ["exponential, unequal", "diamonds", "medpar", "Wage*", "wages", "house sales*"]


def outliers(rng: Generator, kind: str, design: str, errors: str, tau: float) -> Measures:
    if kind.startswith("counts"):
        return alarms(varied_counts(rng, design, errors, tau))
    sizes, side = sizes_of(design), -1 if "less" in design else 1

    def result(count: int, shift: float) -> ot.OutlierResult:
        means = tau * rng.standard_normal(sizes.size)
        means[sizes.size - count :] += side * shift * np.sqrt(tau**2 + 1 / sizes[-1])
        return measurements(rng, design, errors, means).run(rng, ot.ot_outliers)

    null, found = result(0, 0), {"power": np.nan, "named": np.nan}
    if rng.random() < 0.3:  # Fewer runs serve for the power.
        one = result(1, 4.5)
        found["power"], found["named"] = one.pvalue <= ALPHA, one.groups["p_fwer"].iloc[-1] <= ALPHA
    return alarms(null) | found | {"tau found / true": null.tau / tau if tau else np.nan}


_NORMAL = [
    {"kind": f"normal, {design}", "design": design, "errors": "normal"}
    for design in ("6 x 10", "20 x 10", "200 x 10", "200 x 1 to 50")
]
_REAL = rotated(({"kind": "other shapes", "design": d} for d in _DESIGNS), "errors", _SHAPES, 2)
_COUNTS = [
    {"kind": f"counts, {cell['kind']}", "design": cell["kind"], "errors": cell["errors"]}
    for cell in cells_of(WITH_REAL)[::3]
    if cell["kind"] != "rare events"
]
STUDIES = [
    Study(
        "Does the test for outliers hold its level, and find one?",
        "The groups' true means are normal, with a tau of 0, 0.3 or 1. The power is for one group "
        "shifted by 4.5 total standard deviations, sqrt(tau² + 1 / n).",
        outliers,
        [
            *rotated(_NORMAL, "tau", [0.0, 1.0, 0.3], 2),
            *rotated(_REAL, "tau", [0.0, 0.3, 1.0], 3),
            {"kind": "other shapes", "design": "200 x 10", "errors": "diamonds", "tau": 0.0},
            *rotated(_COUNTS, "tau", [0.0, 0.3], 2),
        ],
        "kind",
    )
]
