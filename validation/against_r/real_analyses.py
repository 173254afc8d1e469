"""Default analyses of real data, with R's rows and labels in another order than Python's."""

from typing import Any

import numpy as np
import pandas as pd

import otstats as ot
import r_bridge
from validation.datasets import load

# The R package, the data set, the formula and any options.
ANALYSES: list[tuple[str, str, str, dict[str, Any]]] = [
    ("datasets", "PlantGrowth", "weight ~ group", {}),
    ("datasets", "chickwts", "weight ~ feed", {"control": "casein"}),
    ("datasets", "InsectSprays", "count ~ spray", {}),
    ("datasets", "iris", "`Petal.Width` ~ Species", {}),
    ("datasets", "sleep", "extra ~ C(group) + C(ID)", {"terms": "C(group)"}),
    ("datasets", "warpbreaks", "breaks ~ wool * tension", {"terms": "wool:tension"}),
    ("datasets", "ToothGrowth", "len ~ supp * C(dose)", {"terms": "supp:C(dose)"}),
    ("datasets", "npk", "`yield` ~ C(N) + C(block)", {"terms": "C(N)"}),
    ("datasets", "morley", "Speed ~ C(Expt)", {"target": 792.458}),
    ("datasets", "OrchardSprays", "decrease ~ treatment", {"control": "H", "alternative": "less"}),
    ("datasets", "ChickWeight", "weight ~ C(Diet) + Time", {"cluster": "Chick"}),
    ("datasets", "airquality", "Ozone ~ C(Month)", {}),
    ("datasets", "airquality", "Wind ~ C(Day) + Temp", {}),
    ("datasets", "quakes", "depth ~ C(stations)", {}),
    ("carData", "Pottery", "Ca ~ Site", {}),
    ("carData", "Salaries", "salary ~ C(`yrs.service`) + rank", {"terms": "C(`yrs.service`)"}),
    ("MASS", "anorexia", "Postwt ~ Treat + Prewt", {}),
    ("MASS", "Boston", "crim ~ C(ptratio)", {}),
    ("COUNT", "medpar", "los ~ C(provnum)", {}),
    ("COUNT", "medpar", "died ~ C(provnum)", {"family": "binomial"}),
    ("COUNT", "medpar", "died ~ C(provnum) + age80 + hmo", {"family": "binomial"}),
    ("COUNT", "medpar", "los ~ C(provnum) + age80", {"family": "poisson"}),
    ("lme4", "sleepstudy", "Reaction ~ C(Subject) + Days", {}),
    ("nlme", "MathAchieve", "MathAch ~ C(School) + SES", {}),
    ("AER", "CPS1985", "wage ~ C(experience)", {}),
    ("AER", "CPS1985", "wage ~ C(age) + education", {}),
    ("AER", "NMES1988", "visits ~ C(age)", {}),
    ("AER", "Affairs", "affairs ~ C(age):C(occupation)", {}),
    ("wooldridge", "wage2", "wage ~ C(IQ) + educ", {"alternative": "greater"}),
    ("wooldridge", "bwght", "bwght ~ C(cigprice)", {}),
    ("mlmRev", "Exam", "normexam ~ C(school) + standLRT", {"test": ot.ot_outliers}),
    ("mlmRev", "Chem97", "score ~ C(lea)", {"test": ot.ot_outliers}),
]
_RUN = """function(columns, lines) {
  data <- data.frame(columns, check.names = FALSE)
  suppressWarnings(eval(parse(text = lines)))
  c(fit[c("k", "statistic", "log.p.value", "n.resamples")], list(z = sort(fit$groups$z)))
}"""


def compared(package: str, name: str, formula: str, options: dict[str, Any]) -> tuple[float, str]:
    """The worst difference over its tolerance, by `cross_check` and by the plain call in R."""
    data = load(package, name)
    table = r_bridge.cross_check(formula, data, **options)
    rest = {key: value for key, value in options.items() if key != "test"}
    ours = options.get("test", ot.ot_anova)(formula, data, **rest)
    shuffled = data.sample(frac=1, random_state=1)
    numeric = pd.api.types.is_numeric_dtype
    columns = {n: c.to_numpy(float if numeric(c) else object) for n, c in shuffled.items()}
    theirs = r_bridge.call(_RUN, columns, table.attrs["call"])
    differences = [
        2e-6 * (theirs["k"][0] != ours.k or not table.attrs["agree"]),
        2e-6 * (theirs["n.resamples"][0] != ours.n_resamples),
        abs(theirs["statistic"][0] / ours.statistic - 1),
        abs(theirs["log.p.value"][0] - ours.log_pvalue),
        np.abs(theirs["z"] - np.sort(ours.groups["z"])).max(),
    ]
    return float(np.max(differences)) / 1e-6, f"p-value {ours.pvalue:.6g}, {ours.n_resamples} draws"
