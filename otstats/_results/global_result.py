"""The result of a test on a sequence, and the table of several."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from otstats._data.options import check_count
from otstats._inference.null_model import NullModel
from otstats._inference.significance import Outcome
from otstats._inference.single_scores import SingleScores
from otstats._lazy import Lazy
from otstats._report.score_figure import OrderedScores, plot_scores
from otstats._report.tables import scores_table
from otstats._report.text import format_number, p_clause
from otstats._results.storage import Stored, from_plain, to_plain
from otstats._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class _WithScores(Stored):
    """The scores are not fields, so that `asdict` and `vars` give only the test's numbers."""

    __slots__ = ("_each", "_scores")
    _each: SingleScores | None

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: to_plain(getattr(self, f"_{name}", None)) for name in ("scores", "each")}
        return super().__getstate__() | kept

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        object.__setattr__(self, "_scores", from_plain(Lazy[OrderedScores], state.get("scores")))
        object.__setattr__(self, "_each", from_plain(SingleScores, state.get("each")))


@dataclass(frozen=True, repr=False, eq=False)
class GlobalTestResult(_WithScores):
    """The result of `ot_test` and its rivals. For a batch, numbers are arrays.

    Attributes
    ----------
    statistic : float
    zscore : float
        For order thresholding, the statistic standardised by the paper's constants.
        For a rival, or with `corr`, the normal deviate of the p-value.
    pvalue, log_pvalue : float
        The natural log stays finite where the p-value underflows.
    k : int
        How many values the statistic rests on. With ``k="adaptive"``, the k with the
        smallest p-value of its own; `statistic` and `zscore` are taken at that k.
    n : int
        The length of the sequence, or the number of groups.
    test, method : str
        The variant of the test, and how its p-value was found.
    mc_error : float
        The Monte Carlo standard error of the p-value; 0 if nothing was simulated.
    n_resamples : int
    at_floor : bool
        True if no simulation reached the statistic, so that `pvalue` is an upper bound.
    n_dropped : int
        For a formula, the rows dropped for missing values.
    """

    statistic: Any
    zscore: Any
    pvalue: Any
    log_pvalue: Any
    k: Any
    n: int
    test: str
    method: str
    mc_error: Any
    n_resamples: int
    at_floor: Any
    n_dropped: int = 0

    @classmethod
    def build(
        cls,
        test: str,
        result: Outcome,
        null: NullModel,
        shape: tuple[int, ...],
        zscore: Floats | None = None,
        n_dropped: int = 0,
        each: SingleScores | None = None,
    ) -> "GlobalTestResult":
        """Lay a result out in the batch's shape.

        :meta private:
        """

        def shaped(values: Any) -> Any:
            array = np.broadcast_to(values, result.k.shape).reshape(shape)
            return array.copy() if shape else array.item()

        p = result.p
        zscore = -special.ndtri_exp(np.minimum(p.log, -1e-16)) if zscore is None else zscore
        built = cls(
            statistic=shaped(result.statistic),
            zscore=shaped(zscore),
            pvalue=shaped(p.value),
            log_pvalue=shaped(p.log),
            k=shaped(result.k),
            n=null.asymptotic.n,
            test=test,
            method=result.method,
            mc_error=shaped(p.error),
            n_resamples=p.n_resamples,
            at_floor=shaped(p.at_floor),
            n_dropped=n_dropped,
        )
        if not shape:
            correlated = each is not None and each.max_t is not None
            scores = partial(OrderedScores.of, null.observed[0], null.asymptotic.null, correlated)
            object.__setattr__(built, "_scores", Lazy(scores))
            object.__setattr__(built, "_each", each)
        return built

    @property
    def scores(self) -> pd.DataFrame:
        """A table of each value's score, pvalue, selected, p_fwer and p_fdr, under its label.

        ``score`` is the value as it was given, and ``selected`` marks the k strongest, which need
        not each be significant. ``p_fwer`` is Holm's, or with `corr`, Westfall and Young's
        step-down maxT. ``p_fdr`` is Benjamini and Hochberg's.
        """
        if (each := getattr(self, "_each", None)) is None:
            raise AttributeError(
                "This result has no scores: it is of a batch or of a rival test, or was stored "
                "before 0.3.0. Run ot_test or ot_combine_pvalues on one sequence alone."
            )
        return scores_table(each, self.k)

    def summary(self) -> "Summary":
        """A statsmodels ``Summary``. It lists the leading scores, or of a batch, sequences."""
        # statsmodels is slow to import.
        from otstats._report.summaries import global_summary

        return global_summary(vars(self), getattr(self, "_each", None))

    def plot(self, *, ax: "Axes | None" = None, n_labels: int = 5) -> "Figure":
        """Plot the values' own p-values in order against chance, and label the leading ones."""
        n_labels, each = check_count("n_labels", n_labels, 0), getattr(self, "_each", None)
        if np.ndim(self.pvalue):
            raise ValueError("This result is of a batch; test one sequence alone to plot it.")
        if (scores := getattr(self, "_scores", None)) is None:
            raise ValueError("This result holds no values to plot; run the test again.")
        title = f"{self.test}: {p_clause(self.log_pvalue, at_floor=self.at_floor)}"
        names = each.index[each.order[:n_labels]] if each else []
        return plot_scores(scores.value, self.k, title, names, ax)

    def __repr__(self) -> str:
        head = f"{self.test} (n = {self.n}, method {self.method})"
        if np.ndim(self.pvalue):
            return f"{head}: a batch of shape {np.shape(self.pvalue)}"
        p = p_clause(self.log_pvalue, at_floor=self.at_floor)
        drawn = self.mc_error > 0 and not self.at_floor
        error = f" (Monte Carlo error {self.mc_error:.1g})" if drawn else ""
        return f"{head}: statistic = {format_number(self.statistic)}, k = {self.k}, {p}{error}"


def comparison_table(
    results: dict[str, Outcome], null: NullModel, nobs: int, n_dropped: int
) -> pd.DataFrame:
    columns = ["statistic", "k", "pvalue", "log_pvalue", "mc_error", "at_floor", "method"]
    built = [GlobalTestResult.build(name, result, null, ()) for name, result in results.items()]
    rows = [[getattr(result, column) for column in columns] for result in built]
    table = pd.DataFrame(rows, pd.Index(list(results), name="test"), columns)
    table.attrs = {"nobs": nobs, "n_dropped": n_dropped}
    return table
