"""A planned study: how to draw its data, and how to test them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from otstats._api import oneway
from otstats._api.battery import battery, run_battery
from otstats._api.options import (
    APPROXIMATIONS,
    AnovaOptions,
    check_count,
    check_draws,
    seed_from,
)
from otstats._api.sequence import approximate
from otstats._input.sequences import unmasked
from otstats._laws.anova import Design
from otstats._laws.exact import AnovaLaw, Law, SequenceLaw
from otstats._stats.criteria import Criterion, Moments, Order, normal_theory
from otstats._stats.moments import group_moments, standardised_effects
from otstats._stats.samplers import NormalSampler, Sampler, SequenceSampler
from otstats._types import Distribution, Floats

# Numbers drawn by one task. Tasks are cut and seeded alike for any number of workers.
_TASK_SIZE = 2**19
_RESAMPLED_TASK_RUNS = 20


@dataclass(frozen=True)
class Study:
    moments: Moments
    sizes: Floats | None
    errors: Distribution | None
    criteria: dict[str, Criterion]
    method: str
    n_resamples: int

    @property
    def resampled(self) -> bool:
        return self.method in ("auto", "permutation")

    @property
    def runs_per_task(self) -> int:
        rows = self.moments.n if self.sizes is None or self.errors is None else self.sizes.sum()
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
        options = AnovaOptions(
            method=self.method, n_resamples=self.n_resamples, seed=seed_from(rng)
        )
        y, codes = self._rows(means, rng)
        if not group_moments(y, codes, means.size)[0].mse:
            return [1.0] * len(self.criteria)  # No test is possible, so nothing is rejected.
        trial, fit = oneway.from_rows("group", y, codes, pd.RangeIndex(means.size), options)
        outcomes = run_battery(trial, list(self.criteria.values()), options)[0]
        p = {name: float(o.p.value[0]) for name, o in zip(self.criteria, outcomes, strict=True)}
        if "F" in p and (f := fit.rows[0].f):
            p["F"] = float(np.exp(f.log_pvalue))
        return list(p.values())

    def pvalues(self, columns: list[Floats], seed: int) -> list[Floats]:
        law: Law = SequenceLaw(self.moments.n, 1, seed)
        sampler: Sampler = SequenceSampler(self.moments.n)
        if self.sizes is not None and self.moments.df_resid:
            design = Design(self.sizes, self.moments.df_resid)
            law, sampler = AnovaLaw(design, seed), NormalSampler(design)
        if self.method == "exact":
            outcomes = normal_theory(
                list(self.criteria.values()), columns, law, sampler,
                n_resamples=self.n_resamples, seed=seed,
            )  # fmt: skip
        else:
            outcomes = [
                criterion.exact(law, seen)
                if name in ("F", "chi2")
                else approximate(seen, self.moments, self.method)
                for (name, criterion), seen in zip(self.criteria.items(), columns, strict=True)
            ]
        return [outcome.p.value for outcome in outcomes]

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
    k: int | str,
    method: str,
    alpha: float,
    n_resamples: int | None,
) -> Study:
    n_groups = check_count("n_groups", n_groups)
    if errors is not None and not hasattr(errors, "rvs"):
        raise TypeError(f"errors is {errors!r}; pass a distribution such as scipy.stats.t(5).")
    sizes = None if group_size is None else _check_sizes(group_size, n_groups)
    if sizes is None and method == "permutation":
        raise ValueError('method="permutation" needs groups; set group_size, or use "exact".')
    moments = Moments(n_groups, None if sizes is None else int(sizes.sum()) - n_groups)
    default = ["chi2" if sizes is None else "F", "order"]
    criteria = battery(default if tests is None else tests, k, moments)
    if method in APPROXIMATIONS and not all(isinstance(c, Order) for c in criteria.values()):
        raise ValueError(
            f'method={method!r} covers only F and order thresholding at a fixed or "storey" k; '
            'use method="exact" for the other tests.'
        )
    if method == "auto" and (errors is None or sizes is None):
        method = "exact"
    usual = int(np.ceil(10 / alpha)) - 1 if method in ("auto", "permutation") else 49_999
    draws = n_resamples or check_draws("n_resamples, at 10 / alpha,", usual)
    return Study(moments, sizes, errors, criteria, method, draws)


def _check_sizes(group_size: ArrayLike, n_groups: int) -> Floats:
    sizes = np.asarray(unmasked(group_size, "group_size"))
    if sizes.dtype.kind not in "iu" or sizes.shape not in ((), (n_groups,)) or sizes.min() < 1:
        raise ValueError(
            f"group_size is {group_size!r}; give one positive integer, or {n_groups} of them."
        )
    if sizes.max() < 2:
        raise ValueError("group_size is 1, which leaves no residuals; use None for a sequence.")
    return np.broadcast_to(sizes, n_groups).astype(float)
