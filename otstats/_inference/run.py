"""Where every p-value is made: statistics are run against a null model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from otstats._inference.monte_carlo import collect, default_resamples
from otstats._inference.statistics import Significance, Statistic
from otstats._input.options import Options
from otstats._maths.top_k import grid_sums
from otstats._nulls.base import Draws, NullModel
from otstats._tails.adaptive import k_grid
from otstats._tails.laws import Law, exact_pvalues
from otstats._tails.pvalues import PValues, pvalues_from_draws
from otstats._tuning import FAR_GROUP_SHARE
from otstats._types import Floats, Ints

# Threads pay for themselves once a draw touches this many numbers.
_THREADED_COST = 20_000


# Takes numbers of its own from draws, and their sums along the adaptive grid of k.
Watch = Callable[[Draws], tuple[Floats, Floats]]


class TestResult(NamedTuple):
    """One statistic's result for each of m sets of scores."""

    statistic: Floats  # As it is reported.
    k: Ints
    p: PValues
    method: str
    standardised: Floats  # The statistic on the scale of the null model's asymptotic law.
    watched: Floats | None  # What `watch` took from each draw, if the p-value came from draws.


def run_tests(
    statistics: Sequence[Statistic],
    null: NullModel,
    options: Options,
    *,
    observed: Sequence[Floats] | None = None,
    watch: Watch | None = None,
) -> list[TestResult]:
    """The closed form where a statistic has one, and one shared set of draws for the others.

    `observed` holds each statistic's columns, in place of those of the model's own scores.
    `watch` may reorder the draws, so it is for statistics that do not read their order.
    """
    if observed is None:
        squares = null.observed()
        observed = [s.columns(squares, scratch=len(statistics) == 1) for s in statistics]
    pairs = list(zip(statistics, observed, strict=True))
    drawing = [pair for pair in pairs if pair[0].needs_draws(null)]
    drawn, watched = _resample(drawing, null, options, watch) if drawing else ([], None)
    results = []
    for statistic, seen in pairs:
        if statistic.needs_draws(null):
            found, method, kept = drawn.pop(0), null.drawn_method, watched
        else:
            found, kept = statistic.from_law(seen, null.law), None
            method = statistic.approximation or null.method
        shown, standardised = statistic.reported(found, null), null.standardised(found.statistic)
        results.append(TestResult(shown, found.k, found.p, method, standardised, kept))
    return results


def _resample(
    pairs: Sequence[tuple[Statistic, Floats]],
    null: NullModel,
    options: Options,
    watch: Watch | None,
) -> tuple[list[Significance], Floats]:
    """A run whose length the caller left open may stop once every p-value is clearly large."""
    stop = null.stops_early and options.n_resamples is None
    count = partial(pvalues_from_draws, stop_early=stop, cluster=null.cluster)
    edges = np.cumsum([seen.shape[1] for _, seen in pairs])

    def measure(draws: Draws) -> Floats:
        if watch is None:
            return np.hstack([statistic.columns(draws.squares) for statistic, _ in pairs])
        own, sums = watch(draws)
        parts = [statistic.columns_given_sums(draws.squares, sums) for statistic, _ in pairs]
        return np.hstack([*parts, own, sums])

    def results(columns: Floats) -> list[Significance]:
        parts = zip(pairs, np.split(columns, edges, axis=1), strict=False)
        return [statistic.from_draws(seen, drawn, count) for (statistic, seen), drawn in parts]

    columns = collect(
        lambda rng, size: np.concatenate([measure(draws) for draws in null.draw(rng, size)]),
        limit=options.n_resamples or default_resamples(null.cost),
        batch_size=null.batch_size,
        seed=options.seed,
        threaded=null.cost >= _THREADED_COST,
        enough=(lambda drawn: all(r.p.stopped_early for r in results(drawn))) if stop else None,
    )
    found = [
        result._replace(p=_below_floor(with_far_groups(result.p, null), statistic, null))
        if statistic.k_rule
        else result
        for (statistic, _), result in zip(pairs, results(columns), strict=True)
    ]
    return found, columns[:, edges[-1] :]


def with_far_groups(p: PValues, null: NullModel) -> PValues:
    """Share the level between the draws and the model's tests of single groups, if it has any."""
    if null.far_groups is None:
        return p
    far = float(null.far_groups.min() - np.log(FAR_GROUP_SHARE))
    value = np.minimum(p.value / (1 - FAR_GROUP_SHARE), 1)
    if far < np.log(value).min():
        origin = "the t test of a group too far out for the draws"
        return replace(
            p, log=np.full(value.shape, far), relative_error=0.0, counted=None, origin=origin
        )
    return replace(p, log=np.log(value), counted=value)


def _below_floor(p: PValues, statistic: Statistic, null: NullModel) -> PValues:
    """Where no draw reached the statistic, the null model's bound if that is lower."""
    if not np.any(p.at_floor) or (bound := null.bound()) is None:
        return p
    if bound.every_k and isinstance(statistic.k_rule, str):
        log_p = log_p_by_k(bound.law, bound.squares).min(keepdims=True)
    else:
        log_p = statistic.from_law(statistic.columns(bound.squares), bound.law).p.log
    return replace(p, log=log_p, counted=None, origin=bound.origin) if log_p < p.log else p


def log_p_by_k(law: Law, squares: Floats) -> Floats:
    return exact_pvalues(law, grid_sums(squares.copy())[0], k_grid(law.n)).log
