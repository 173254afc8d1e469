"""What the results of all tests of groups have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from otstats._data.options import check_count, check_level
from otstats._inference.findings import Findings
from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable, RowFit, Slopes
from otstats._report import figures, tables
from otstats._report.caterpillar import plot_caterpillar
from otstats._report.funnel import plot_funnel
from otstats._report.funnel_limits import limits_table
from otstats._report.group_marks import GroupMarks
from otstats._report.text import format_number, p_clause, printable
from otstats._results.elsewhere import ELSEWHERE
from otstats._results.storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, repr=False, eq=False)
class GroupResult(Stored, ABC):
    _fit: FTable
    _tests: tuple[TermTest, ...]

    @property
    def terms(self) -> dict[str, Self]:
        """Each tested term's own result, by its label."""
        return dict(self._terms) if len(self._tests) > 1 else {self._test.label: self}

    @property
    def statistic(self) -> float:
        """The sum of the k largest squared standardised effects."""
        return self._test.statistic

    @property
    def zscore(self) -> float:
        """The statistic, standardised as in Theorem 4.3 of Kim and Akritas (2010)."""
        return self._test.zscore

    @property
    def pvalue(self) -> float:
        """The p-value of the order-threshold test."""
        return self._test.pvalue

    @property
    def log_pvalue(self) -> float:
        """The natural log of the p-value, finite where the p-value underflows."""
        return self._test.log_pvalue

    @property
    def k(self) -> int:
        """The number of groups summed; with "adaptive", the k with the smallest p-value."""
        return self._test.k

    @property
    def alternative(self) -> str:
        """The side on which effects were looked for, as "two-sided", "greater" or "less"."""
        return {0: "two-sided", 1: "greater", -1: "less"}[self._tests[0].groups.side]

    @property
    def method(self) -> str:
        """The method that was used, never "auto". The default for measurements is "robust"."""
        return self._test.method

    @property
    def method_reason(self) -> str:
        """The reason, in words, for which the method was chosen."""
        return self._test.basis.reason

    @property
    def resampling(self) -> str | None:
        """The way in which null data were drawn, or None if a closed form gave the p-value.

        It is "shuffle", "rotation", "Freedman-Lane", "sign flips" or "simulation".
        """
        return self._test.scheme

    @property
    def n_resamples(self) -> int:
        """The number of random draws behind the p-value; 0 if it is deterministic."""
        return self._test.p.n_resamples

    @property
    def stopped_early(self) -> bool:
        """Whether resampling stopped because the p-value was clearly large."""
        return self._test.p.stopped_early

    @property
    def mc_error(self) -> float:
        """The Monte Carlo standard error of the p-value; 0 if it is deterministic."""
        return float(self._test.p.error[0])

    @property
    def at_floor(self) -> bool:
        """Whether no resample reached the statistic, so that `pvalue` is an upper bound."""
        return self._test.at_floor

    @property
    def n_groups(self) -> int:
        """The number of groups that have rows, but for any control."""
        return self._test.groups.z.size

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.nobs

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters in the rows used; None without `cluster`."""
        return self._fit.n_clusters

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return self._fit.n_dropped

    @property
    def params(self) -> pd.Series:
        """The coefficients of the numeric covariates, in the model that has every term.

        For counts they are log odds ratios or log rate ratios. An aliased one is NaN.
        A result stored by 0.1.0 has none.
        """
        return pd.Series(self._slopes.values, self._slopes.names, float, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the numeric covariates' coefficients.

        With clusters, and for counts under the robust test, they are sandwich standard errors.
        Otherwise they are those of OLS or of a GLM.
        """
        return pd.Series(self._slopes.errors, self._slopes.names, float, copy=True)

    @property
    def coef_table(self) -> pd.DataFrame:
        """A table of the coefficients of the terms that are adjusted for.

        Its columns are estimate, se, df, pvalue, and lower and upper at 95%. Counts also have
        odds_ratio or rate_ratio, ratio_lower and ratio_upper. Coefficients are coded and named as
        in statsmodels, and an aliased one is NaN. With clusters, and for counts under the robust
        test, the standard errors are sandwich ones.

        The tested term is left out, or of several, the one with the most groups. So are terms of
        over 500 columns, or over 50 with sandwich standard errors.
        """
        return tables.coefficient_table(self._fit)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted value of each row that was used, under the data's index.

        For counts it is the expected count, or the probability of an event. A pickle holds none.
        """
        return self._row_fit.series(self._row_fit.fitted)

    @property
    def resid(self) -> pd.Series:
        """Each used row's response less its fitted value. A pickle holds none."""
        return self._row_fit.series(self._row_fit.residuals)

    @property
    def rsquared(self) -> float:
        """The share of the response's sum of squares about its mean that all the terms explain."""
        fit = self._fit
        if fit.rsquared is not None:
            return fit.rsquared
        if fit.family != "gaussian":
            raise AttributeError("Counts have no sums of squares; anova_table has their deviances.")
        if fit.typ or fit.target is not None or not fit.df_resid:
            raise AttributeError("This result has no rsquared; run ot_anova on the rows.")
        return float(fit.rows[0].sum_sq / (fit.rows[0].sum_sq + fit.residual_sum_sq))

    @property
    def groups(self) -> pd.DataFrame:
        """A table of each group's n, mean, effect, z, selected, p_fwer, p_fdr, se and pvalue.

        ``mean`` is the group's own, unadjusted. ``effect`` is its difference from the others,
        adjusted for the other terms, and ``se`` its standard error. ``pvalue`` tests the effect,
        and ``p_fwer`` and ``p_fdr`` adjust it for the family-wise error rate and the false
        discovery rate. These are NaN
        where the design cannot identify an effect, and the summary then says so.
        ``z`` is the score that the global test sums, and ``selected`` marks the k largest,
        which need not each be significant.

        ``adjusted_mean`` is its mean at the other terms' average, as from R's emmeans with
        proportional weights. It is left out for counts, where a covariate interacts with the
        groups, and where empty cells or confounding leave it undefined.

        For counts, observed, expected, their ratio, and the lower and upper ends of its 95%
        interval follow. ``effect`` is then that ratio, and ``mean`` the group's own rate.
        """
        return self._groups.copy()

    @property
    def log_pvalue_by_k(self) -> pd.Series:
        """The log p-value at k = 1, 2, 4, ..., not adjusted for looking at several."""
        index = pd.Index(self._test.grid, name="k")
        return pd.Series(self._test.log_p_by_k.value, index, name="log_pvalue", copy=True)

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Confidence intervals of the effects, under the assumptions of the test that ran.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        simultaneous : bool
            If true, all the intervals hold together. Use that for groups that were picked out
            by their effects.

        Returns
        -------
        DataFrame
            The columns lower and upper, with the index of `groups`. If `ot_anova` tested one side,
            the other limit is infinite, or for a ratio, 0.
        """
        return tables.intervals_table(Findings(self._test, *check_level(alpha, simultaneous)))

    def summary(self, n_groups: int = 5) -> "Summary":
        """A statsmodels ``Summary``, with ``as_text``, ``as_html``, ``as_latex``, ``as_csv``.

        It lists the `n_groups` groups of each term that have the most evidence of an effect.
        """
        return self._summary(check_count("n_groups", n_groups, 0))

    def plot(self, *, ax: "Axes | None" = None, n_labels: int = 5) -> "Figure":
        """Plot the ordered scores, mark the named groups, and label the leading ones.

        From 20 groups up, a band shows where each rank would lie if no group differed.
        """
        return figures.plot_effects(self._test, ax, n_labels)

    def plot_funnel(
        self,
        *,
        alpha: float | Sequence[float] = 0.05,
        simultaneous: bool = True,
        mark: str = "fwer",
        highlight: Any = None,
        log: bool = False,
        n_labels: int = 10,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot each group's effect against its size, between the limits of chance.

        Groups of about one size stand side by side, each between its own limits.

        Parameters
        ----------
        alpha : float or list of float
            The level of the limits, or several. Groups are marked at the first.
        simultaneous : bool
            Whether the limits are those of `mark`, or those for one group alone. The customary
            95% and 99.8% limits are ``alpha=[0.05, 0.002], simultaneous=False``.
        mark : {"fwer", "fdr"}
            Whether groups are marked by ``p_fwer`` or by ``p_fdr``.
        highlight : label or list of labels, optional
            Groups to ring and name, whether or not they are marked.
        log : bool
            Whether the ratios of counts go on a log axis.
        n_labels : int
            How many of the marked groups are named, if there is room.
        ax : matplotlib.axes.Axes, optional
        """
        fdr = mark == "fdr" and simultaneous and not self._test.format_3
        levels = [replace(level, fdr=fdr) for level in self._findings_at(alpha, simultaneous)]
        marks = GroupMarks(levels[0], self._fit, mark, highlight, n_labels, log)
        return plot_funnel(marks, levels, ax)

    def funnel_limits(
        self, alpha: float | Sequence[float] = 0.05, simultaneous: bool = True
    ) -> pd.DataFrame:
        """Each group's size or expected count, its effect, and its limits in `plot_funnel`.

        The limits are lower and upper, or for several levels, lower_95, upper_95 and so on.
        """
        return limits_table(self._findings_at(alpha, simultaneous), self._fit)

    def plot_caterpillar(
        self,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        mark: str = "fwer",
        highlight: Any = None,
        log: bool = False,
        n_labels: int = 10,
        n_groups: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the groups' effects in order, with the intervals of `conf_int`.

        Up to 40 groups are listed by name down the side. With `n_groups`, only so many are drawn
        and listed: those with the most evidence. The other options are those of `plot_funnel`.
        """
        findings = Findings(self._test, *check_level(alpha, simultaneous))
        marks = GroupMarks(findings, self._fit, mark, highlight, n_labels, log)
        shown = None if n_groups is None else check_count("n_groups", n_groups)
        return plot_caterpillar(marks, shown, ax)

    def __repr__(self) -> str:
        parts = []
        for test in self._tests:
            p = p_clause(test.log_pvalue, at_floor=test.at_floor)
            parts.append(
                f"{printable(test.label)}: T = {format_number(test.statistic)}, k = {test.k}, "
                f"{p} ({test.method})"
            )
        return f"<{type(self).__name__} {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    if not TYPE_CHECKING:  # A type checker would take every name for an attribute.

        def __getattr__(self, name: str) -> Any:
            if name in ELSEWHERE:
                raise AttributeError(f"A result of otstats has no {name}. {ELSEWHERE[name]}")
            return object.__getattribute__(self, name)  # This gives the first error again.

    @abstractmethod
    def _summary(self, n_groups: int) -> "Summary": ...

    def _findings_at(self, alpha: Any, simultaneous: bool) -> list[Findings]:
        levels = list(alpha) if np.ndim(alpha) == 1 and len(alpha) else [alpha]
        return [Findings(self._test, *check_level(level, simultaneous)) for level in levels]

    @property
    def _row_fit(self) -> RowFit:
        if self._fit.row_fit is None:
            raise AttributeError(
                "This result holds no rows: it was pickled or copied, or made from summaries. Run "
                "the analysis on the rows, and keep resid and fittedvalues before you pickle it."
            )
        return self._fit.row_fit

    @property
    def _slopes(self) -> Slopes:
        return self._fit.slopes or Slopes([], np.empty(0), np.empty(0))

    @cached_property
    def _terms(self) -> dict[str, Self]:
        return {test.label: type(self)(self._fit, (test,)) for test in self._tests}

    @cached_property
    def _groups(self) -> pd.DataFrame:
        return tables.groups_table(self._test)

    @property
    def _test(self) -> TermTest:
        if len(self._tests) > 1:
            raise AttributeError(
                f"Several terms were tested, so choose one from .terms, as in "
                f".terms[{self._tests[0].label!r}]. They are: {', '.join(self.terms)}."
            )
        return self._tests[0]
