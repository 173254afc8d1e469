"""Every mark that a measurement is held to. A mark is set before its run, and never moves to fit.

The manual's tables show measurements alone. `make studies` prints each miss.
"""

from typing import NamedTuple

import pandas as pd

# Against R, the largest difference over its tolerance. Against the paper's tables, the largest |z|.
AGREEMENT_WITH_R, AGREEMENT_WITH_PAPER = 1.0, 4.0


class Mark(NamedTuple):
    measures: tuple[str, ...]
    limit: float
    where: str = "runs > 0"  # The cells that it is for.
    mean_by: str | None = None  # If given, it is for the mean of the cells that share this.
    least: bool = False  # Whether the measure must reach the limit, and not stay within it.


_ALARMS, _NAMING = ("level", "family-wise error"), ("family-wise error", "false discovery rate")
_NORMAL, _REFERENCE = "errors == 'normal'", "kind in ['control', 'target', 'one side']"
_AGREE = Mark(("disagree",), 0.0)
_MET = "not case.str.contains('not normal|unequal spreads')"
# A cell, and the mean of a design's cells.
_CELL, _MEAN = 0.08, 0.05
MARKS = {
    "one_way": [Mark(_ALARMS, _CELL), Mark(_ALARMS, _MEAN, mean_by="design"), _AGREE],
    "designs": [
        Mark(_ALARMS, _CELL),
        Mark(_ALARMS, 0.07, f"{_REFERENCE} and {_NORMAL}"),
        Mark(_ALARMS, _MEAN, mean_by="kind"),
        _AGREE,
    ],
    "far_tail": [Mark(("level at 0.005",), 0.01), Mark(("level at 0.0005",), 0.001)],
    # The means of release 0.3.0 over all cells, less 0.02 where the effects are sparse.
    "power": [
        Mark((measure,), least, mean_by="runs", least=True)
        for measure, least in {"one": 0.291, "one, named": 0.361, "four": 0.231, "all": 0.3}.items()
    ],
    "paper_model": [Mark(("loss",), 0.07)],
    "naming": [Mark(_NAMING, 0.065), Mark(("coverage",), 0.935, least=True), _AGREE],
    # An option promises nothing where its assumption fails.
    "options": [Mark(_ALARMS, 0.065, _MET)],
    "count_level": [
        Mark(_ALARMS, 0.065, "kind.str.startswith('family')"),
        Mark(_ALARMS, _CELL),
        Mark(_ALARMS, _MEAN, mean_by="kind"),
        _AGREE,
        Mark(("coverage", "slope's coverage"), 0.93, least=True),
    ],
    "count_power": [Mark(("loss",), 0.05)],
    "outliers": [
        Mark(_ALARMS, 0.065, f"{_NORMAL} or kind.str.contains('family')"),
        Mark(_ALARMS, 0.08, "kind.str.startswith('counts')"),
        Mark(_ALARMS, 0.09),
        _AGREE,
        Mark(("power",), 0.6, f"{_NORMAL} and design.str.startswith('200')", least=True),
    ],
    "responses": [Mark(("false discovery rate",), 0.06)],
    "correlated": [
        Mark(("level",), 0.06),
        Mark(("level at 0.001",), 0.0013),
        Mark(_NAMING, 0.065),
    ],
    "accuracy": [
        Mark(("relative error",), limit, f"distribution == '{name}'")
        for name, limit in {
            "sequence": 1e-8,
            "ANOVA at 0.05 and 0.001": 0.1,
            "correlated scores at 0.001": 0.15,
            "correlated scores at 1e-12": 1.0,
        }.items()
    ],
    "approximations": [],
    "choice_of_k": [Mark(("level",), 0.055), Mark(("level at 0.001",), 0.00125)],
    "formulas": [Mark(("disagree",), 0.0)],
}


def misses(study: str, table: pd.DataFrame, factors: list[str]) -> list[str]:
    """A line for each cell, or mean of cells, that misses a mark."""
    lines = []
    for mark in MARKS[study]:
        cells = table.query(mark.where, engine="python")
        for measure in mark.measures:
            values = cells.set_index(factors)[measure]
            if mark.mean_by:
                values = cells.groupby(mark.mean_by, sort=False)[measure].mean()
            missed = values[values < mark.limit if mark.least else values > mark.limit]
            lines += [
                f"Missed in {study}, {'on average ' * bool(mark.mean_by)}for {cell}: {measure} is "
                f"{value:.3g}, and the mark is {mark.limit:g}."
                for cell, value in missed.items()
            ]
    return lines
