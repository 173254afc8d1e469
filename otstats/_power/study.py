"""A planned study, and how its simulated data are tested."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from otstats._data.columns import Factor
from otstats._data.model_data import Term
from otstats._data.null_distribution import chi_square
from otstats._data.options import Options, check_draws, seed_from
from otstats._data.summaries import read_summaries
from otstats._distributions.approximations import AsymptoticDistribution
from otstats._inference.choice import choose_method
from otstats._inference.comparison import compare_on_term
from otstats._inference.methods import normal_theory
from otstats._inference.named_tests import statistics_named
from otstats._inference.sequence_tests import sequence_null
from otstats._inference.significance import run_tests
from otstats._inference.statistics import Statistic, TopKSum
from otstats._many.each import default_of_each
from otstats._models.group_moments import group_moments, moments_of_each
from otstats._models.one_way import fit_rows, fit_summaries
from otstats._power.layout import Layout
from otstats._types import Floats, Ints

# Numbers drawn by one task. Tasks are cut and seeded alike for any number of workers.
_TASK_SIZE = 2**19
_RESAMPLED_TASK_RUNS = 20
# By default, enough resamples for this many hits at the level; and the rivals' shared draws.
_HITS_AT_ALPHA, _SHARED_DRAWS = 10, 49_999


@dataclass(frozen=True)
class Study:
    layout: Layout
    tests: Sequence[str | int]
    statistics: dict[str, Statistic]
    options: Options

    @property
    def resampled(self) -> bool:
        return self.options.method in ("auto", "permutation") or self.options.use_var == "unequal"

    @property
    def runs_per_task(self) -> int:
        sizes = self.layout.sizes
        no_rows = self.layout.is_the_papers and not self.resampled
        rows = self.layout.n if sizes is None or no_rows else sizes.sum()
        one_by_one = self.resampled and not self._together
        return _RESAMPLED_TASK_RUNS if one_by_one else max(int(_TASK_SIZE // rows), 1)

    @property
    def _together(self) -> bool:
        """Whether the runs need only F and the default, which takes many responses at once."""
        rules = [s.k_rule for s in self.statistics.values()]
        default = self.options.method == self.options.use_var == "auto"
        return default and not {None, "storey"} & set(rules)

    def tested(self, means: Floats, runs: int, rng: np.random.Generator) -> list[Floats]:
        """For each statistic, the p-values that `compare` gives for some simulated studies."""
        studies = [self.layout.rows(means, rng) for _ in range(runs)]
        if self._together:
            cells = Factor(studies[0][1], pd.RangeIndex(self.layout.n))
            values = np.array([y for y, _ in studies])
            moments, residuals, usable = moments_of_each(values, cells.codes, cells.size)
            if usable.all():
                test, _, log_f = default_of_each(moments, cells, residuals)
                options = replace(self.options, seed=seed_from(rng))
                rules = {name: s.k_rule or 0 for name, s in self.statistics.items() if name != "F"}
                found = {k: test.run(k, options).p.value for k in set(rules.values())}
                return [found[rules[n]] if n in rules else np.exp(log_f) for n in self.statistics]
        return list(np.transpose([self._tested_once(*study, rng) for study in studies]))

    def _tested_once(self, y: Floats, codes: Ints, rng: np.random.Generator) -> list[float]:
        options = replace(self.options, seed=seed_from(rng))
        if not group_moments(y, codes, self.layout.n)[0].mse:
            return [1.0] * len(self.statistics)  # No test is possible, so nothing is rejected.
        groups = Term.of({"group": Factor(codes, pd.RangeIndex(self.layout.n))})
        table, term = fit_rows(groups, y, 0.0, options)
        null = choose_method(term, options).method.null
        results = compare_on_term(null, table, term.label, self.tests, options)
        return [float(result.p.value[0]) for result in results.values()]

    def pvalues(self, columns: list[Floats]) -> list[Floats]:
        """Each statistic's p-values from its columns, for studies that share one null model."""
        n, sizes = self.layout.n, self.layout.sizes
        if sizes is None:
            null = sequence_null(np.empty((0, n)), chi_square(1), None, self.options)
        else:
            flat = read_summaries(None, n=sizes, mean=np.zeros(n), var=np.ones(n))
            null = normal_theory(fit_summaries(flat, Options())[1], self.options.seed).null
        results = run_tests([*self.statistics.values()], null, self.options, observed=columns)
        return [result.p.value for result in results]


def plan_study(
    layout: Layout, tests: Sequence[str | int] | None, alpha: float, options: Options
) -> Study:
    n, sizes = layout.n, layout.sizes
    if sizes is None and (options.method == "permutation" or options.use_var == "unequal"):
        raise ValueError(
            'method="permutation" and use_var="unequal" need groups; set group_size, or leave '
            "them out."
        )
    tests = ["chi2" if sizes is None else "F", "order"] if tests is None else tests
    asymptotic = AsymptoticDistribution(n, None if sizes is None else int(sizes.sum()) - n)
    statistics = statistics_named(tests, options, asymptotic, anova=sizes is not None)
    if options.approximation and not all(isinstance(s, TopKSum) for s in statistics.values()):
        raise ValueError(
            f"method={options.method!r} covers only F and order thresholding at a fixed or "
            '"storey" k; use method="exact" for the other tests.'
        )
    papers = layout.is_the_papers and options.use_var == "equal"
    if options.method == "auto" and (papers or sizes is None):
        options = replace(options, method="exact")
    study = Study(layout, tests, statistics, options)
    usual = int(np.ceil(_HITS_AT_ALPHA / alpha)) - 1 if study.resampled else _SHARED_DRAWS
    draws = options.n_resamples or check_draws(f"n_resamples, at {_HITS_AT_ALPHA} / alpha,", usual)
    return replace(study, options=replace(options, n_resamples=draws))
