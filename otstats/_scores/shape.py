"""Whether the residuals depart from normality by enough to move the p-value.

By an Edgeworth expansion, excess kurtosis K in the errors shifts the statistic by about
0.15 K sqrt(a) mean(1 / n_i) null standard deviations, at the least favourable k. Skewness
S acts like K = 5 S^2 / 3. A departure counts when it is both evident and that large.
"""

from dataclasses import dataclass

import numpy as np

from otstats._models.group_moments import GroupMoments, random_rows
from otstats._tuning import (
    CLEAR_EVIDENCE,
    COARSE_LATTICE,
    HEAVY_TAILS_EVIDENCE,
    KURTOSIS_SHIFT,
    LIGHT_TAILS_EVIDENCE,
    MAX_DISTINCT,
    SHAPE_DF,
    SHIFT_LIMIT,
    SHIFT_SE_LIMIT,
    SKEW_AS_KURTOSIS,
    SKEW_EVIDENCE,
)
from otstats._types import Floats

_FEW_ROWS, _FIRST_ROWS = 64, 500


@dataclass(frozen=True)
class Departure:
    """One kind of departure from normality."""

    name: str
    evidence: float  # A z-score.
    needed: float
    shift: float

    @property
    def matters(self) -> bool:
        return (self.evidence > self.needed) & (self.shift > SHIFT_LIMIT)


@dataclass(frozen=True)
class Shape:
    """The residuals' shape, and what it means for normal theory."""

    skewness: float
    kurtosis: float
    departures: tuple[Departure, ...]
    discrete: bool
    too_few: bool = False
    groups_too_small: bool = False
    few_values: bool = False  # Whether or not the groups are small enough for that to matter.

    @property
    def objection(self) -> str | None:
        """Why normal theory should not be relied on, if there is a reason."""
        if self.findings:
            return f"the residuals show {' and '.join(self.findings)}"
        if self.too_few:
            return "there are too few residuals to check normality"
        if self.groups_too_small:
            return "the groups are too small for their residuals to rule out heavy tails"
        return None

    @property
    def findings(self) -> list[str]:
        names = [d.name for d in self.departures if d.matters]
        return [*names, "discreteness"] if self.discrete else names

    @property
    def harmless(self) -> str | None:
        """Words for the departures that are evident, but that these groups average away."""
        names = [d.name for d in self.departures if d.evidence > d.needed]
        if self.few_values:
            names.append("discreteness")
        if not names:
            return None
        return f"the groups are large enough for the residuals' {' and '.join(names)} not to matter"

    @property
    def clearly_not_normal(self) -> bool:
        return self.discrete or any(
            d.matters and d.evidence > CLEAR_EVIDENCE for d in self.departures
        )


def residual_shape(
    moments: GroupMoments, tested_sizes: Floats, df_resid: int, y: Floats | None
) -> Shape:
    """Anscombe's (1961) estimates, which undo the averaging within residuals.

    `moments` groups the residuals by the model's largest factor. Other terms, which take the
    degrees of freedom down to `df_resid`, are taken to shrink all rows alike.
    """
    assert moments.sum3 is not None and moments.sum4 is not None
    size, count = moments.distinct_sizes
    m, kept = 1 - 1 / size, df_resid / moments.df_resid
    squares = count @ (size * m**2) * kept**2
    cubes = count @ (m * (size - 2)) * kept**3
    fourths = count @ (m * (size - 3 + 3 / size)) * kept**4
    mse = moments.sum2.sum() / df_resid
    fourth = moments.sum4.sum() / mse**2 * (df_resid + 2) / df_resid
    kurtosis = float((fourth - 3 * squares) / fourths)
    unevenness = np.maximum(count @ (size * m**3) * kept**3 - squares**2 / df_resid, 0)
    kurtosis_se = np.sqrt(24 * fourths + 72 * unevenness) / fourths
    skewness = float(moments.sum3.sum() / mse**1.5 / cubes) if cubes > 0 else 0.0
    sensitivity = KURTOSIS_SHIFT * np.sqrt(tested_sizes.size) * np.mean(1 / tested_sizes)
    measured = [
        ("heavy tails", kurtosis / kurtosis_se, HEAVY_TAILS_EVIDENCE, kurtosis),
        ("light tails", -kurtosis / kurtosis_se, LIGHT_TAILS_EVIDENCE, -kurtosis),
        ("skew", abs(skewness) * np.sqrt(cubes / 6), SKEW_EVIDENCE, SKEW_AS_KURTOSIS * skewness**2),
    ]
    return Shape(
        skewness,
        kurtosis,
        tuple(
            Departure(name, float(z), needed, float(sensitivity * excess))
            for name, z, needed, excess in measured
        ),
        y is not None and is_discrete(y, tested_sizes),
        df_resid < SHAPE_DF,
        bool(sensitivity * kurtosis_se > SHIFT_SE_LIMIT),
        y is not None and _has_few_values(y[random_rows(y.size, _FIRST_ROWS)], y.size),
    )


def is_discrete(y: Floats, tested_sizes: Floats) -> bool:
    """Whether y takes so few values that the means of these groups sit on a coarse lattice."""
    return _has_few_values(y, y.size) and bool(np.mean(1 / tested_sizes) >= COARSE_LATTICE)


def _has_few_values(values: Floats, nobs: int) -> bool:
    return _at_most_distinct(values, min(MAX_DISTINCT, nobs // 2))


def _at_most_distinct(values: Floats, most: int) -> bool:
    # The first rows nearly always show that there are more, which saves a sort.
    if len(set(values[:_FEW_ROWS].tolist())) > most:
        return False
    return np.unique(values[:_FIRST_ROWS]).size <= most and np.unique(values).size <= most
