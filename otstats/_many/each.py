"""The test of each response: that of `ot_anova`, without the p-values of single groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otstats._data.columns import Factor
from otstats._data.model_data import ModelData
from otstats._data.options import Options
from otstats._data.response_table import Block
from otstats._distributions.numerics import log_f_tail
from otstats._inference.choice import Choice, choose_method
from otstats._inference.methods import robust
from otstats._inference.named_tests import order_statistic
from otstats._inference.null_model import NullModel
from otstats._inference.robust import RobustTest
from otstats._inference.significance import run_tests
from otstats._inference.statistics import Statistic
from otstats._many.table import Row, with_outcome
from otstats._models.contrasts import FromMean
from otstats._models.f_table import FTable
from otstats._models.fitting import LinearModel
from otstats._models.group_moments import GroupMoments, moments_of_each, standardised_effects
from otstats._models.term_fit import GroupEffects, TermFit
from otstats._tuning import TIE
from otstats._types import Bools, Floats


class _ToTest(NamedTuple):
    """A response that is fitted, and needs a test of its own."""

    row: Row
    statistic: Statistic
    null: NullModel
    position: int


@dataclass(frozen=True)
class Analysis:
    """The design and the options that all responses share."""

    data: ModelData
    typ: int
    term: str
    options: Options
    model: LinearModel

    @classmethod
    def plan(
        cls, data: ModelData, typ: int, terms: str | Sequence[str] | None, options: Options
    ) -> "Analysis":
        """A fault of the design or the options is raised here, and not blamed on each response."""
        model = LinearModel(data, typ, terms, options)
        fits = model.fit(np.random.default_rng(0).standard_normal(data.y.size), 0.0).terms
        chosen = [fit for fit in fits if fit.control is not None] or fits
        if len(chosen) > 1:
            raise ValueError(
                "The table has one test for each response, but the formula has several categorical "
                f"terms. Set terms to one of {', '.join(repr(fit.label) for fit in chosen)}."
            )
        label = chosen[0].label
        if len(fits) > 1:
            model = LinearModel(data, typ, label, options)
        analysis = cls(data, typ, label, options, model)
        analysis._statistic(choose_method(chosen[0], options))
        return analysis

    def rows(self, block: Block) -> list[Row]:
        values = block.values if self.data.kept is None else block.values[:, self.data.kept]
        models: dict[bytes, LinearModel] = {}  # Responses often lack the same rows.
        found = self._together(values, block.positions > 0)
        each = enumerate(zip(values, block.precisions, block.positions, strict=True))
        fits = (found.get(i) or self._fitted(*response, models) for i, response in each)
        # The fits are quicker where no draws clear the cache between one and the next. Beside
        # other terms they are too large to keep: each holds a copy of those terms' columns.
        fitted = list(fits) if self.data.one_way else fits
        return [one if isinstance(one, Row) else self._tested(one) for one in fitted]

    def finish(self, rows: Sequence[Row], example: Block) -> list[Row]:
        """The rows that wait for a closed form, built once for the response in `example`."""
        y = example.values[0] if self.data.kept is None else example.values[0, self.data.kept]
        choice = self._choose(self.model, y, example.precisions[0])[1]
        observed, null = [np.array([row.columns for row in rows])], choice.method.null
        (outcome,) = run_tests([self._statistic(choice)], null, self.options, observed=observed)
        return with_outcome(rows, outcome)

    def _together(self, values: Floats, allowed: Bools) -> dict[int, Row]:
        """The default's tests in a plain one-way model, which need no loop."""
        data, options, cells = self.data, self.options, self.data.terms[0].cells
        plain = data.one_way and data.weights is None and not (data.clusters or options.scores)
        default = options.use_var == "auto" and options.k == "adaptive"
        if not (cells and plain and default and options.question.is_the_papers):
            return {}
        moments, residuals, usable = moments_of_each(values, cells.codes, cells.size)
        if not usable.any():
            return {}
        test, f, log_f = default_of_each(moments, cells, residuals)
        found, sizes = test.run(options.k, options), np.abs(test.z)
        second, first = np.partition(sizes, -2, axis=1)[:, -2:].T
        settled = (second < first * (1 - TIE)) & allowed[usable]
        top = sizes.argmax(axis=1)
        fields = {
            "fvalue": f,
            "f_pvalue": np.exp(log_f),
            "top_group": cells.labels[top],
            "effect": moments.effects[np.arange(top.size), top],
            "k": found.k,
            "statistic": found.statistic,
            "pvalue": found.p.value,
            "log_pvalue": found.p.log,
            "mc_error": found.p.error,
            "n_resamples": found.n_resamples,
        }
        columns, blank = [v.tolist() for v in fields.values()], Row(moments.nobs, method="robust")
        each = zip(np.flatnonzero(usable).tolist(), settled, *columns, strict=True)
        return {
            at: blank._replace(**dict(zip(fields, own, strict=True)))
            for at, done, *own in each
            if done
        }

    def _fitted(
        self, y: Floats, precision: float, at: int, models: dict[bytes, LinearModel]
    ) -> Row | _ToTest:
        model, present = self.model, ~np.isnan(y)
        y = y[present]
        if note := _why_untestable(y):
            return Row(y.size, note=note)
        try:
            if y.size < present.size:
                if (key := present.tobytes()) not in models:
                    data = self.data.subset(present)
                    models[key] = LinearModel(data, self.typ, self.term, self.options)
                model = models[key]
            table, choice = self._choose(model, y, precision)
            statistic = self._statistic(choice)
        except ValueError as error:  # What `ot_anova` would refuse of this response alone.
            return Row(y.size, note=str(error))
        null, groups = choice.method.null, choice.method.score.groups
        f, top = table.row(self.term).f, _top_group(groups)
        row = Row(
            nobs=y.size,
            fvalue=f.value if f else np.nan,
            f_pvalue=np.exp(f.log_pvalue) if f else np.nan,
            top_group=groups.labels[top : top + 1].tolist()[0],
            effect=groups.effects[top],
            method=self.options.approximation or null.method,
            # A total is one in every response, but among thousands some would add up by chance.
            warnings=tuple(choice.warnings + (choice.of_totals if at == 0 else [])),
        )
        if model is self.model and not (null.robust or statistic.needs_draws(null)):
            return row._replace(columns=statistic.columns(null.observed, scratch=True)[0])
        return _ToTest(row, statistic, null, int(at))

    def _tested(self, response: _ToTest) -> Row:
        row, statistic, null, position = response
        # With one seed for all, permutations would make the Monte Carlo errors lean the same way.
        options = replace(self.options, seed=self.options.seed + position * (not null.robust))
        return with_outcome([row], run_tests([statistic], null, options)[0])[0]

    def _choose(self, model: LinearModel, y: Floats, precision: float) -> tuple[FTable, Choice]:
        table, (term,), _ = model.fit(y, precision * np.abs(y).max())
        return table, choose_method(term, self.options)

    def _statistic(self, choice: Choice) -> Statistic:
        asymptotic = choice.method.null.asymptotic
        return order_statistic(self.options, asymptotic, f"groups of {self.term}")


def default_of_each(
    moments: GroupMoments, cells: Factor, residuals: Floats
) -> tuple[RobustTest, Floats, Floats]:
    """For many responses in a one-way model: the default test, F, and the log of F's p-value."""
    z = standardised_effects(moments.sizes, moments.offsets, moments.mse)
    groups = GroupEffects(cells.labels, moments.sizes, moments.offsets, moments.effects, z)
    sigma, a, df = np.sqrt(moments.mse)[:, None], cells.size, moments.df_resid
    term = TermFit("group", groups, FromMean(moments.sizes), df, sigma, moments, moments)
    test = robust(replace(term, replicates=(cells.codes, residuals))).null.robust
    assert test is not None
    f = (z**2).sum(axis=1) / (a - 1)
    return test, f, log_f_tail(f, a - 1, df)


def _why_untestable(y: Floats) -> str:
    if not y.size:
        return "The response is empty: it is missing in every row."
    low, high = y.min(), y.max()
    if np.isinf(low) or np.isinf(high):
        return "The response is infinite in some rows. Check for a log of zero."
    return "The response is constant." if low == high else ""


def _top_group(groups: GroupEffects) -> int:
    """The group with the largest score on the tested side, of those whose effect is identified."""
    scores = groups.side * groups.z if groups.side else np.abs(groups.z)
    return int(groups.leading(1, (1 + scores - scores.min()) * np.isfinite(groups.effects))[0])
