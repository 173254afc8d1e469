"""The result of `ot_anova`."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from otstats._models.f_table import TableRow
from otstats._report import figures, tables
from otstats._results.group_result import GroupResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, repr=False, eq=False)
class AnovaResult(GroupResult):
    """The order-threshold test and the F test of an ANOVA. Read-only; it pickles.

    A group's effect is its difference from the size-weighted mean of the groups, or from `control`
    or `target`. Where several terms were tested, an attribute that belongs to one term raises an
    error: read it from ``terms[label]``.
    """

    @property
    def control(self) -> list[Any] | None:
        """The labels of the groups that the effects are measured from; None without a control."""
        control = self._test.basis.control
        return control.labels.tolist() if control else None

    @property
    def target(self) -> float | None:
        """The mean, rate or probability that the effects are measured from, if one was given."""
        return self._fit.target

    @property
    def fvalue(self) -> float:
        """The classical F statistic, or with use_var="unequal" in a one-way model, Welch's F.

        For counts it is the likelihood-ratio chi-square, which is the term's deviance.
        """
        f = self._fit.row(self._test.label).f
        return f.value if f else math.nan

    @property
    def f_pvalue(self) -> float:
        """The p-value of the classical F test, or for counts, of the likelihood-ratio test."""
        f = self._fit.row(self._test.label).f
        return math.exp(f.log_pvalue) if f else math.nan

    @property
    def eta_squared(self) -> float:
        """Partial eta squared, the term's sum of squares over itself plus the residual one."""
        sum_sq = self._squares.sum_sq
        return float(sum_sq / (sum_sq + self._fit.residual_sum_sq))

    @property
    def omega_squared(self) -> float:
        """Partial omega squared, an effect size without the upward bias of `eta_squared`.

        It is negative where the groups differ less than chance would have them.
        """
        row, mse = self._squares, self._fit.residual_sum_sq / self.df_resid
        return float((row.sum_sq - row.df * mse) / (row.sum_sq + (self.nobs - row.df) * mse))

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom."""
        return self._fit.df_resid

    @property
    def anova_table(self) -> pd.DataFrame:
        """The columns of statsmodels' ``anova_lm``, then k, T and PR(>T).

        For counts it is the analysis of deviance: df, deviance and PR(>Chi) come first.
        ``attrs["at_floor"]`` lists the terms whose PR(>T) is an upper bound.
        """
        return tables.anova_table(self._fit, self._tests)

    def plot_evidence(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the evidence as a function of k, with the F test at its end."""
        return figures.plot_evidence(self._test, self._fit.row(self._test.label).f, ax)

    def plot_residuals(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the residuals against normal quantiles, with checks of their shape."""
        return figures.plot_residuals(self._test, self._fit, ax)

    @property
    def _squares(self) -> TableRow:
        if self._fit.family != "gaussian":
            raise AttributeError(
                "Counts have no sums of squares; ot_outliers gives their spread, tau."
            )
        return self._fit.row(self._test.label)

    def _summary(self, n_groups: int) -> "Summary":
        from otstats._report.summaries import anova_summary  # statsmodels is slow to import.

        return anova_summary(self._fit, self._tests, n_groups)

    @classmethod
    def _blank_summary(cls) -> "Summary":
        """Pickled summaries call this by name, so that their own class is free to move."""
        from otstats._report.safe_summary import SafeSummary

        return SafeSummary.__new__(SafeSummary)
