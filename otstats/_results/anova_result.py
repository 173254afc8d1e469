"""The result of `ot_anova`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from otstats._inference.term_test import TermTest
from otstats._input.columns import label_order
from otstats._models.f_table import FTable
from otstats._results import figures
from otstats._results.storage import Stored
from otstats._results.text import format_number, p_clause, printable
from otstats._tails.adaptive import k_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, repr=False, eq=False)
class AnovaResult(Stored):
    """The order-threshold test and the F test of an ANOVA. Read-only; it pickles.

    Where several terms were tested, an attribute that belongs to one term raises an
    error: read it from ``terms[label]``.
    """

    _fit: FTable
    _tests: tuple[TermTest, ...]

    @property
    def terms(self) -> dict[str, "AnovaResult"]:
        """Each tested term's own result, by its label in `anova_table`."""
        return dict(self._terms) if len(self._tests) > 1 else {self._test.label: self}

    @property
    def statistic(self) -> float:
        """The sum of the k largest squared standardised effects."""
        return self._test.statistic

    @property
    def zscore(self) -> float:
        """The statistic, standardised by the mean and variance of Theorem 4.3."""
        return self._test.zscore

    @property
    def pvalue(self) -> float:
        """The p-value of the order-threshold test."""
        return self._test.pvalue

    @property
    def log_pvalue(self) -> float:
        """Its natural log, which stays finite where the p-value underflows."""
        return self._test.log_pvalue

    @property
    def k(self) -> int:
        """The number of groups summed; with "adaptive", the k that carried the evidence."""
        return self._test.k

    @property
    def method(self) -> str:
        """The method that was used, never "auto". The robust test is "sign-flip" or "sphere"."""
        return self._test.method

    @property
    def method_reason(self) -> str:
        """Why that method was used."""
        return self._test.reason

    @property
    def resampling(self) -> str | None:
        """The scheme: "shuffle", "rotation", "Freedman-Lane", "sign flips", "sphere",
        "simulation" or None.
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
    def fvalue(self) -> float:
        """The classical F statistic, or in a one-way model with "unequal", Welch's."""
        f = self._fit.row(self._test.label).f
        return f.value if f else math.nan

    @property
    def f_pvalue(self) -> float:
        """The p-value of that F statistic."""
        f = self._fit.row(self._test.label).f
        return math.exp(f.log_pvalue) if f else math.nan

    @property
    def n_groups(self) -> int:
        """The number of groups that have rows."""
        return self._test.groups.z.size

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.nobs

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return self._fit.n_dropped

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom."""
        return self._fit.df_resid

    @property
    def anova_table(self) -> pd.DataFrame:
        """The columns of statsmodels' ``anova_lm``, then k, T and PR(>T)."""
        fit, tested = self._fit, {test.label: test for test in self._tests}
        rows = []
        for row in fit.rows:
            f = (row.f.value, math.exp(row.f.log_pvalue)) if row.f else (np.nan, np.nan)
            e = tested.get(row.label)
            order = (e.k, e.statistic, e.pvalue) if e else (np.nan,) * 3
            rows.append((*fit.squares(row.df, row.sum_sq), *f, *order))
        rows.append((*fit.squares(fit.df_resid, fit.residual_sum_sq), *(np.nan,) * 5))
        columns = ["df", "sum_sq", "mean_sq", "F", "PR(>F)", "k", "T", "PR(>T)"]
        index = [*(row.label for row in fit.rows), "Residual"]
        return pd.DataFrame(rows, index=index, columns=columns, dtype=float)

    @property
    def groups(self) -> pd.DataFrame:
        """A row for each group: n, mean, effect, z, selected, p_fwer and p_fdr.

        ``effect`` is the group's mean less the grand mean, or less what the other terms
        predict, and ``z`` is its standardised form. ``selected`` marks the k largest, which
        need not each be significant. ``p_fwer`` and ``p_fdr`` test each effect, adjusted
        for the family-wise error rate and the false discovery rate.
        """
        return self._groups.copy()

    @property
    def log_pvalue_by_k(self) -> pd.Series:
        """The log p-value at k = 1, 2, 4, ..., not adjusted for looking at several."""
        index = pd.Index(k_grid(self.n_groups), name="k")
        return pd.Series(self._test.log_p_by_k.value, index, name="log_pvalue", copy=True)

    def summary(self) -> "Summary":
        """A statsmodels ``Summary``, with ``as_text``, ``as_html``, ``as_latex``, ``as_csv``."""
        from otstats._results.anova_summary import build_summary  # statsmodels is slow to import.

        return build_summary(self._fit, self._tests)

    def plot(self, *, ax: "Axes | None" = None, n_labels: int = 5) -> "Figure":
        """Plot the ordered effects against their null envelope, and label the leading ones."""
        return figures.plot_effects(self._test, ax, n_labels)

    def plot_evidence(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the evidence as a function of k, with the F test at its end."""
        return figures.plot_evidence(self._test, self._fit.row(self._test.label).f, ax)

    def plot_residuals(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the residuals against normal quantiles, with the checks that "auto" reads."""
        return figures.plot_residuals(self._test, self._fit.residuals, ax)

    def __repr__(self) -> str:
        parts = []
        for test in self._tests:
            p = p_clause(test.log_pvalue, at_floor=test.at_floor)
            parts.append(
                f"{printable(test.label)}: T = {format_number(test.statistic)}, k = {test.k}, "
                f"{p} ({test.method})"
            )
        return f"<AnovaResult {'; '.join(parts)}>"

    @classmethod
    def _blank_summary(cls) -> "Summary":
        """Pickled summaries call this by name, so that their own class is free to move."""
        from otstats._results.anova_summary import AnovaSummary

        return AnovaSummary.__new__(AnovaSummary)

    @cached_property
    def _terms(self) -> dict[str, "AnovaResult"]:
        return {test.label: AnovaResult(self._fit, (test,)) for test in self._tests}

    @cached_property
    def _groups(self) -> pd.DataFrame:
        groups, adjusted = self._test.groups, self._test.groupwise.value
        selected = np.zeros(groups.z.size, dtype=bool)
        selected[groups.leading(self.k)] = True
        columns = {
            "n": groups.sizes.astype(np.int64),
            "mean": groups.means,
            "effect": groups.effects,
            "z": groups.z,
            "selected": selected,
            "p_fwer": adjusted.p_fwer,
            "p_fdr": adjusted.p_fdr,
        }
        return pd.DataFrame(columns, index=groups.labels).take(label_order(groups.labels))

    @property
    def _test(self) -> TermTest:
        if len(self._tests) > 1:
            raise AttributeError(
                f"Several terms were tested, so choose one from .terms, as in "
                f".terms[{self._tests[0].label!r}]. They are: {', '.join(self.terms)}."
            )
        return self._tests[0]
