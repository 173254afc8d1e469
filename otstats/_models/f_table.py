"""The classical table of an ANOVA, or of an analysis of deviance."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from otstats._data.model_data import ModelData
from otstats._models.group_moments import FTest, random_rows
from otstats._types import Floats, Ints

# More points would not change the picture.
_PLOTTED_RESIDUALS = 20_000
# A tail starts at the sampled residual of this rank.
_SAMPLED_IN_A_TAIL = 10


@dataclass(frozen=True)
class TableRow:
    label: str
    df: int
    sum_sq: float
    f: FTest | None


@dataclass(frozen=True)
class Slopes:
    """Some of a model's coefficients; NaN where one is aliased."""

    names: list[str]
    values: Floats
    errors: Floats
    df: Floats | None = None  # Of sandwich standard errors; None for the model's own.
    terms: list[str] | None = None  # The term of each.


class Coefficients(NamedTuple):
    """Those of the plain covariates, and those of the terms that have factors."""

    slopes: Slopes
    of_factors: Slopes | None = None


@dataclass(frozen=True)
class RowFit:
    """Each row's fitted value and residual. A result holds them, but a pickle does not."""

    fitted: Floats
    residuals: Floats
    index: pd.Index  # The caller's own, since a copy would cost a third number a row.
    dropped: Ints

    @classmethod
    def of(cls, data: ModelData, fitted: Floats, residuals: Floats) -> "RowFit":
        dropped = np.empty(0, dtype=np.intp) if data.kept is None else np.flatnonzero(~data.kept)
        return cls(fitted, residuals, data.index.view(), dropped)

    def series(self, values: Floats) -> pd.Series:
        index = self.index.delete(self.dropped) if self.dropped.size else self.index.view()
        return pd.Series(values, index, copy=True)


@dataclass(frozen=True)
class FTable:
    """The F table. Sums of squares are those of y / `scale`; for counts they are deviances."""

    rows: tuple[TableRow, ...]
    nobs: int
    df_resid: int
    residual_sum_sq: float
    scale: float
    typ: int | None = None  # None for a one-way model.
    use_var: str = "equal"
    scores: str | None = None
    formula: str | None = None  # None for summaries.
    response: str = "(summaries)"
    n_dropped: int = 0
    residuals: Floats | None = None
    weighted: bool = False
    n_weightless: int = 0  # Of the dropped rows, those with a weight of zero.
    family: str = "gaussian"
    event: str | bool | float | None = None  # The value of a two-valued response that counts.
    slopes: Slopes | None = None  # Of the plain covariates.
    residual_counts: Floats | None = None  # The rows that each of `residuals` stands for, or 1.
    integer_covariates: tuple[str, ...] = ()  # The columns that may be codes of groups.
    n_empty_groups: int = 0  # Summaries of groups without rows, which were left out.
    n_clusters: int | None = None
    untested: tuple[str, ...] = ()  # The terms whose groups have no clusters to vary between.
    nested: tuple[tuple[str, ...], ...] = ()  # Pairs of a tested term and one nested in it.
    target: float | None = None  # What every group of a one-way model is tested against.
    treatment_coded: tuple[str, ...] = ()  # The terms whose coding names a level to measure from.
    of_factors: Slopes | None = None  # The coefficients of the terms that have factors.
    # For counts, `slopes` have the errors of Newton's last step, and these those of its end.
    slopes_at_maximum: Slopes | None = None
    rsquared: float | None = None
    row_fit: RowFit | None = field(default=None, metadata={"stored": False})

    @property
    def welch(self) -> bool:
        """Whether F is Welch's, and not the classical one."""
        return self.use_var == "unequal" and self.typ is None

    def with_coefficients(self, found: Coefficients) -> "FTable":
        return replace(self, **found._asdict(), slopes_at_maximum=None)

    def row(self, label: str) -> TableRow:
        return next(row for row in self.rows[::-1] if row.label == label)

    def squares(self, df: int, sum_sq: float) -> tuple[float, float, float]:
        """A row's df, sum of squares and mean square on the response's scale."""
        total = float(sum_sq) * float(self.scale) * float(self.scale)
        return df, total, total / df if df else np.nan


def residual_sample(residuals: Floats, codes: Ints, sizes: Floats) -> tuple[Floats, Floats | None]:
    """Residuals for plotting, scaled to a common variance, and how many rows each stands for.

    Of many rows, the two tails are kept whole and the others are sampled at random.
    """

    def scaled(rows: Ints | slice) -> Floats:
        n = sizes[codes[rows]]
        return residuals[rows][n > 1] / np.sqrt(1 - 1 / n[n > 1])

    if residuals.size <= _PLOTTED_RESIDUALS:
        return scaled(slice(None)), None
    sample = np.sort(scaled(random_rows(residuals.size, _PLOTTED_RESIDUALS)))
    if sample.size <= 2 * _SAMPLED_IN_A_TAIL:  # Nearly every group has one row.
        return scaled(slice(None)), None
    low, high = sample[[_SAMPLED_IN_A_TAIL, -1 - _SAMPLED_IN_A_TAIL]]
    # Scaling stretches a residual by at most the root of 2.
    far = scaled(np.flatnonzero((residuals < low / 1.5) | (residuals > high / 1.5)))
    tails, body = far[(far < low) | (far > high)], sample[(sample >= low) & (sample <= high)]
    each = (sizes[sizes > 1].sum() - tails.size) / body.size
    return np.append(tails, body), np.repeat([1, each], [tails.size, body.size])
