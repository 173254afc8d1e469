"""A planned study: how to draw its data, and how to test them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from otstats._inference.choice import choose_null
from otstats._inference.comparison import compare_on_term
from otstats._inference.named_tests import statistics_named
from otstats._inference.run import run_tests
from otstats._inference.statistics import Statistic, TopKSum
from otstats._input.arrays import unmasked
from otstats._input.columns import Factor
from otstats._input.distributions import chi_square
from otstats._input.model_data import one_way_data
from otstats._input.options import APPROXIMATIONS, Options, check_count, check_draws, seed_from
from otstats._input.summaries import read_summaries
from otstats._maths.group_moments import group_moments, standardised_effects
from otstats._models.one_way import fit_rows, fit_summaries
from otstats._nulls.base import NullModel
from otstats._nulls.independent_scores import IndependentScores
from otstats._nulls.normal_errors import NormalErrors
from otstats._tails.paper_constants import AsymptoticLaw
from otstats._types import Distribution, Floats

# Numbers drawn by one task. Tasks are cut and seeded alike for any number of workers.
_TASK_SIZE = 2**19
_RESAMPLED_TASK_RUNS = 20
# By default, enough resamples for this many hits at the level; and the rivals' shared draws.
_HITS_AT_ALPHA, _SHARED_DRAWS = 10, 49_999


@dataclass(frozen=True)
class Study:
    n: int
    sizes: Floats | None
    errors: Distribution | None
    tests: Sequence[str | int]
    statistics: dict[str, Statistic]
    options: Options

    @property
    def resampled(self) -> bool:
        return self.options.method in ("auto", "permutation")

    @property
    def runs_per_task(self) -> int:
        rows = self.n if self.sizes is None or self.errors is None else self.sizes.sum()
        return _RESAMPLED_TASK_RUNS if self.resampled else max(int(_TASK_SIZE // rows), 1)

    def squares(self, means: Floats, runs: int, rng: np.random.Generator) -> Floats:
        if self.sizes is None:
            return (means + self._draw((runs, means.size), rng)) ** 2
        df = self.sizes.sum() - means.size
        if self.errors is None:
            observed = means + rng.standard_normal((runs, means.size)) / np.sqrt(self.sizes)
            mse = rng.chisquare(df, runs) / df
        else:
            fits = [group_moments(*self._rows(means, rng), means.size)[0] for _ in range(runs)]
            observed = np.array([fit.offsets for fit in fits])
            mse = np.maximum([fit.mse for fit in fits], 1e-100)
        return standardised_effects(self.sizes, observed, mse) ** 2

    def tested_once(self, means: Floats, rng: np.random.Generator) -> list[float]:
        """The p-values that `compare` gives for one simulated study."""
        options = replace(self.options, seed=seed_from(rng))
        y, codes = self._rows(means, rng)
        if not group_moments(y, codes, self.n)[0].mse:
            return [1.0] * len(self.statistics)  # No test is possible, so nothing is rejected.
        table, (term,) = fit_rows(one_way_data(y, Factor(codes, pd.RangeIndex(self.n))), options)
        results = compare_on_term(choose_null(term, options)[0], table, self.tests, options)
        return [float(result.p.value[0]) for result in results.values()]

    def pvalues(self, columns: list[Floats]) -> list[Floats]:
        """For studies that share one null law."""
        seed = self.options.seed
        null: NullModel = IndependentScores(np.empty((0, self.n)), chi_square(1), seed)
        if self.sizes is not None:
            flat = read_summaries(None, n=self.sizes, mean=np.zeros(self.n), var=np.ones(self.n))
            null = NormalErrors(fit_summaries(flat, Options())[1], seed)
        results = run_tests([*self.statistics.values()], null, self.options, observed=columns)
        return [result.p.value for result in results]

    def _rows(self, means: Floats, rng: np.random.Generator) -> tuple[Floats, Any]:
        assert self.sizes is not None
        codes = np.repeat(np.arange(means.size), self.sizes.astype(np.intp))
        return means[codes] + self._draw(codes.shape, rng), codes

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        if self.errors is None:
            return rng.standard_normal(shape)
        return self.errors.rvs(size=shape, random_state=rng)


def plan_study(
    n_groups: int,
    group_size: ArrayLike | None,
    errors: Distribution | None,
    tests: Sequence[str | int] | None,
    alpha: float,
    options: Options,
) -> Study:
    n, method = check_count("n_groups", n_groups), options.method
    if errors is not None and not hasattr(errors, "rvs"):
        raise TypeError(f"errors is {errors!r}; pass a distribution such as scipy.stats.t(5).")
    sizes = None if group_size is None else _check_sizes(group_size, n)
    if sizes is None and method == "permutation":
        raise ValueError('method="permutation" needs groups; set group_size, or use "exact".')
    tests = ["chi2" if sizes is None else "F", "order"] if tests is None else tests
    asymptotic = AsymptoticLaw(n, None if sizes is None else int(sizes.sum()) - n)
    statistics = statistics_named(tests, options, asymptotic)
    if method in APPROXIMATIONS and not all(isinstance(s, TopKSum) for s in statistics.values()):
        raise ValueError(
            f'method={method!r} covers only F and order thresholding at a fixed or "storey" k; '
            'use method="exact" for the other tests.'
        )
    if method == "auto" and (errors is None or sizes is None):
        method = "exact"
    each = method in ("auto", "permutation")
    usual = int(np.ceil(_HITS_AT_ALPHA / alpha)) - 1 if each else _SHARED_DRAWS
    draws = options.n_resamples or check_draws(f"n_resamples, at {_HITS_AT_ALPHA} / alpha,", usual)
    options = replace(options, method=method, n_resamples=draws)
    return Study(n, sizes, errors, tests, statistics, options)


def _check_sizes(group_size: ArrayLike, n_groups: int) -> Floats:
    sizes = np.asarray(unmasked(group_size, "group_size"))
    if sizes.dtype.kind not in "iu" or sizes.shape not in ((), (n_groups,)) or sizes.min() < 1:
        raise ValueError(
            f"group_size is {group_size!r}; give one positive integer, or {n_groups} of them."
        )
    if sizes.max() < 2:
        raise ValueError("group_size is 1, which leaves no residuals; use None for a sequence.")
    return np.broadcast_to(sizes, n_groups).astype(float)
