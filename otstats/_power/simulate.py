"""Running many simulated studies, on any number of workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from otstats._data.arrays import unmasked
from otstats._data.options import (
    ANOVA_METHODS,
    Options,
    check_choice,
    check_draws,
    seed_from,
)
from otstats._power.layout import read_layout
from otstats._power.study import Study, plan_study
from otstats._progress import progress
from otstats._types import Distribution, Floats, Seed
from otstats._workers import Map, map_of, run_tasks


def simulate_power(
    n_groups: int,
    group_size: ArrayLike | None,
    effects: ArrayLike | Mapping[Any, ArrayLike],
    *,
    errors: Distribution | None = None,
    group_sd: ArrayLike | None = None,
    tests: Sequence[str | int] | None = None,
    k: int | str | None = None,
    method: str = "auto",
    use_var: str = "auto",
    alpha: float = 0.05,
    n_sim: int = 2000,
    n_resamples: int | None = None,
    rng: Seed = 0,
    workers: int | Callable[..., Iterable[Any]] = 1,
) -> pd.DataFrame:
    """Estimate the rejection rates of tests in a planned one-way study.

    Parameters
    ----------
    n_groups : int
    group_size : int, array_like or None
        The rows in each group. None simulates a sequence of z-scores, as for `ot_test`.
    effects : array_like, or dict of array_like
        The means of the first groups; the others are 0. A dict names several scenarios.
    errors : scipy.stats distribution, optional
        The error distribution, on the scale of the effects. The default is standard normal, for
        which group summaries are drawn in place of rows.
    group_sd : array_like, optional
        For each group, the factor by which its errors are multiplied.
    tests : list, optional
        Names and fixed values of k, as in `compare`. The default is F and "order".
    k : int, "storey" or "adaptive"
        The k of the test "order".
    method, use_var : str
        As in `ot_anova`. Each simulated study gets the p-value that `ot_anova` would give it.
        "exact" with the default errors is much the quickest.
    alpha : float
        A test rejects when its p-value is at most this.
    n_sim : int
        The number of simulated studies for each scenario.
    n_resamples : int, optional
        The resamples in each study (by default about 10 / alpha), or the size of the
        null simulation that the rivals share under normal theory (by default 49,999).
    rng : int, numpy.random.Generator or None
    workers : int or map-like callable
        The number of processes (-1 for all cores), or a callable such as ``pool.map`` or
        a Dask client's ``map``. The result does not depend on it.

    Returns
    -------
    DataFrame
        A row for each scenario and test: scenario, n_nonzero, test, power, se, alpha, n_sim.

    Examples
    --------
    >>> import otstats as ot
    >>> table = ot.simulate_power(500, 5, [1.5] * 5, n_sim=500)
    >>> table.set_index("test").power.round(1).to_dict()
    {'F': 0.5, 'order': 0.8}
    """
    check_choice("method", method, ANOVA_METHODS)
    if not (isinstance(alpha, float) and 0 < alpha < 1):
        raise ValueError(f"alpha is {alpha!r}; use a level between 0 and 1, such as 0.05.")
    n_sim, seed = check_draws("n_sim", n_sim), seed_from(rng)
    k = "storey" if k is None and group_size is None else k
    options = Options(k, method, use_var, n_resamples=n_resamples, seed=seed)
    study = plan_study(read_layout(n_groups, group_size, group_sd, errors), tests, alpha, options)
    named = effects if isinstance(effects, Mapping) else {0: effects}
    _require_same_groups(group_size, group_sd, *named.values())
    scenarios = {name: _pad(values, n_groups) for name, values in named.items()}
    if not scenarios:
        raise ValueError("effects is an empty dict; give at least one scenario.")
    tasks = [
        (study, means, min(study.runs_per_task, n_sim - done), [seed, number, done, 2])
        for number, means in enumerate(scenarios.values())
        for done in range(0, n_sim, study.runs_per_task)
    ]
    columns = [np.concatenate(parts) for parts in zip(*_run(tasks, workers), strict=True)]
    pvalues = columns if study.resampled else study.pvalues(columns)
    rates = [(p <= alpha).reshape(-1, n_sim).mean(axis=1) for p in pvalues]
    rows = [
        (name, np.count_nonzero(means), test, rate[i], np.sqrt(rate[i] * (1 - rate[i]) / n_sim))
        for i, (name, means) in enumerate(scenarios.items())
        for test, rate in zip(study.statistics, rates, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["scenario", "n_nonzero", "test", "power", "se"])
    return table.assign(alpha=alpha, n_sim=n_sim)


def _require_same_groups(*given: Any) -> None:
    labels = sorted((v.index for v in given if isinstance(v, pd.Series)), key=len)
    for shorter, longer in pairwise(labels):
        if not shorter.equals(longer[: len(shorter)]):
            raise ValueError(
                "effects, group_size and group_sd are indexed differently, so their groups cannot "
                "be matched; put them in one order, or pass plain arrays."
            )


def _pad(effects: ArrayLike, n_groups: int) -> Floats:
    values = np.atleast_1d(np.asarray(unmasked(effects, "effects"), dtype=float))
    if values.ndim > 1 or values.size > n_groups or not np.isfinite(values).all():
        raise ValueError(
            f"effects has shape {values.shape}; give at most {n_groups} finite means, "
            "or a dict of such lists."
        )
    return np.pad(values, (0, n_groups - values.size))


def _task(task: tuple[Study, Floats, int, list[int]]) -> list[Floats]:
    """Each test's columns for some studies, or its p-values where each study is resampled."""
    study, means, runs, seed = task
    rng = np.random.default_rng(seed)
    if study.resampled:
        return study.tested(means, runs, rng)
    squares = study.layout.squares(means, runs, rng)
    return [statistic.columns(squares) for statistic in study.statistics.values()]


def _run(tasks: list[Any], workers: int | Map) -> list[list[Floats]]:
    results = []
    with map_of(workers) as apply, progress(len(tasks), "simulating") as report:
        for result in run_tasks(apply, _task, tasks):
            results.append(result)
            report(len(results))
    return results
