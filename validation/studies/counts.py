"""The level and the power of the tests of binary outcomes and counts."""

from typing import Any

import numpy as np
from numpy.random import Generator

import otstats as ot
from otstats._distributions.families import FAMILIES
from otstats._types import Floats
from validation.against_r.rates import options_for, sample
from validation.studies.dependent_data import REAL_CLUSTERS, REAL_COUNTS, dealt, simulated
from validation.studies.designs import Made, alarms, covers, slope_covered
from validation.studies.study import ALPHA, Cell, Measures, Study

_RATE = 0.1
# For each kind, the number of groups and what makes the data.
DESIGNS: dict[str, dict[str, tuple[Any, ...]]] = {
    "family's variance": {
        f"{family}, {expected[0]} to {expected[1]} expected{covariate}": (100, family, *expected)
        for family, expected, covariate in [
            ("poisson", (0.2, 500), ""),
            ("binomial", (0.2, 2), ""),
            ("binomial", (0.2, 500), ", covariate"),
            ("poisson", (0.2, 2), ", covariate"),
        ]
    },
    "rare events": {"3 events in all": (40, "binomial", 0.02, 0.2)},
    "slight overdispersion": {
        "pairs": (100, "poisson", "plain", 2, 10.0, 0.14),
        "sixes": (100, "poisson", "plain", 6, 10.0, 0.1),
    },
    "overdispersed": {
        "sparse triples": (100, "poisson", "plain", 3, 0.2, 2.0),
        "a dispersion for each": (100, "poisson", "dispersions", 10, 5.0, 0.7),
        "exposures": (100, "poisson", "exposures", 2, 10.0, 0.5),
        "exposures by unit": (100, "poisson", "exposures by unit, dispersions", 3, 10.0, 0.5),
        "covariate": (50, "poisson", "covariate, exposures, dispersions", 6, 5.0, 0.5),
        "beta-binomial": (50, "binomial", "exposures, dispersions", 4, 10.0, 0.5),
    },
    "clustered": {
        "binary": (50, "binary", "nested, covariate", 5, 0.7),
        "rare binary": (50, "rare binary", "nested", 10, 0.1),
        "counts": (50, "counts", "nested", 5, 0.3),
    },
}
_SMALL = {
    "pairs of 10": (100, "poisson", "plain", 2, 10.0, 0.0),
    "triples of 2": (100, "poisson", "plain", 3, 2.0, 0.0),
    "twenty of 1": (50, "poisson", "plain", 20, 1.0, 0.0),
}
_ALL = DESIGNS | {"pure counts in rows": _SMALL}


def counts_of(rng: Generator, kind: str, errors: str, shifts: Floats | float = 0.0) -> Made:
    """`shifts` are on the scale of the link."""
    if kind == "real rows":
        return dealt(rng, errors)
    a, family, *cell = _ALL[kind][errors]
    shifts = np.broadcast_to(shifts, a)
    if isinstance(cell[0], str):
        return simulated(rng, shifts, family, *cell)
    model, strata = FAMILIES[family], 4 if "covariate" in errors else 1
    g = np.arange(a * strata) // strata
    n = np.ceil(np.geomspace(cell[0], cell[1], a) / _RATE / strata)[g]
    x = (rng.standard_normal(a)[g] + rng.standard_normal(g.size)) * (strata > 1)
    y = np.zeros(g.size)
    while not y.any():
        y = sample(rng, family, model.shifted(_RATE * n, n, 0.5 * x + shifts[g]), n)
    formula = "y ~ C(g)" + " + x" * (strata > 1)
    return Made(formula, {"y": y, "g": g, "n": n, "x": x}, options_for(family))


def count_level(rng: Generator, kind: str, errors: str, reference: str) -> Measures:
    made = counts_of(rng, kind, errors)
    options: Cell = {"control": [0, 1, 2, 3]} if reference == "control" else {}
    result = made.run(rng, **options)
    return alarms(result) | {
        "coverage": covers(result, 1).mean(),
        "slope's coverage": slope_covered(result, made),
        "likelihood ratio's level": result.f_pvalue <= ALPHA,
    }


def count_power(rng: Generator, kind: str, errors: str) -> Measures:
    """The shifted units are those in the middle, whose expected counts are typical."""
    a, found = _ALL[kind][errors][0], Measures()
    ratios = {
        "2.5 times": (1, 2.5),
        "a quarter": (1, 0.25),
        "100 times": (1, 100),
        "four": (4, 1.8),
    }
    for name, (count, ratio) in ratios.items():
        shifts = np.log(ratio) * np.isin(np.arange(a), a // 2 + np.arange(count))
        made = counts_of(rng, kind, errors, shifts)
        result = made.run(rng)
        named = result.groups["p_fwer"].iloc[a // 2] <= ALPHA
        found |= {f"named at {name}": named} if count == 1 else {}
    found |= {"power": result.pvalue <= ALPHA, "trace": result.log_pvalue}
    if kind == "pure counts in rows":
        found["loss"] = int(made.run(rng, use_var="equal").pvalue <= ALPHA) - int(found["power"])
    return found


def cells_of(designs: dict[str, Any], **more: Any) -> list[Cell]:
    return [{"kind": kind, "errors": name, **more} for kind in designs for name in designs[kind]]


def varied_counts(rng: Generator, kind: str, errors: str, tau: float) -> ot.OutlierResult:
    shifts = 0.0 if kind == "real rows" else tau * rng.standard_normal(_ALL[kind][errors][0])
    return counts_of(rng, kind, errors, shifts).run(rng, ot.ot_outliers)


WITH_REAL: dict[str, Any] = DESIGNS | {"real rows": [*REAL_CLUSTERS, *REAL_COUNTS]}
STUDIES = [
    Study(
        "Does the test of counts hold its level?",
        "All units have one rate. Overdispersed rows are negative binomial or beta-binomial. Real "
        "rows, or real clusters, are dealt at random into units. Some cells have a control.",
        count_level,
        [*cells_of(WITH_REAL, reference="mean"), *cells_of(WITH_REAL, reference="control")[::6]],
        "kind",
    ),
    Study(
        "How often does it find a unit?",
        "One unit's rate is multiplied, or its odds. The power is for four units at 1.8 times the "
        'rate. The loss is to `use_var="equal"`, where the rows are not overdispersed.',
        count_power,
        [cell for cell in cells_of(_ALL) if cell["kind"][:4] not in ("rare", "slig")],
        "kind",
        runs=100,
    ),
]
