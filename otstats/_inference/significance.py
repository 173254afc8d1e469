"""Comparing statistics with a null model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from otstats._data.options import Options
from otstats._distributions.exact import log_pvalues_by_k
from otstats._distributions.pvalues import PValues, pvalues_from_draws
from otstats._distributions.top_k import grid_sums
from otstats._inference.monte_carlo import THREADED_COST, collect, default_resamples
from otstats._inference.null_model import NullModel
from otstats._inference.statistics import Counter, Significance, Statistic
from otstats._tuning import CONTROL_SHARE
from otstats._types import Floats, Ints


class Outcome(NamedTuple):
    """One statistic's result for each of m sets of scores."""

    statistic: Floats
    k: Ints
    p: PValues
    method: str
    drawn_sums: Floats | None = None  # With `by_k`, each draw's top-k sums along the grid.


def run_tests(
    statistics: Sequence[Statistic],
    null: NullModel,
    options: Options,
    *,
    observed: Sequence[Floats] | None = None,
    by_k: bool = False,
) -> list[Outcome]:
    """Test by the closed form where a statistic has one, and by shared draws where it has none.

    `observed` holds each statistic's columns, in place of those of the model's own scores.
    """
    if observed is None:
        observed = [s.columns(null.observed, scratch=len(statistics) == 1) for s in statistics]
    stop = null.stops_early and options.n_resamples is None
    sampler = null.sampler
    batch = sampler.batch_size if sampler.dependent_batches else 1
    count = partial(pvalues_from_draws, stop=stop, batch=batch)
    pairs = list(zip(statistics, observed, strict=True))
    drawing = [pair for pair in pairs if pair[0].needs_draws(null)]
    parts = _resample(drawing, null, options, count if stop else None, by_k) if drawing else []
    outcomes = []
    for statistic, seen in pairs:
        drawn, kept, method = None, None, statistic.approximation or null.method
        if null.robust and statistic.k_rule:
            found = null.robust.run(statistic.k_rule, options)
            require_defined(found.statistic, found.p.log)
            outcomes.append(Outcome(found.statistic, found.k, found.p, method))
            continue
        if statistic.needs_draws(null):
            drawn, kept = parts.pop(0), parts[-1]
            method = "simulation" if sampler.scheme == "simulation" and not null.robust else method
        value, k, p = significance(statistic, seen, drawn, null, count)
        outcomes.append(Outcome(statistic.reported(value, null), k, p, method, kept))
    return outcomes


def significance(
    statistic: Statistic, observed: Floats, drawn: Floats | None, null: NullModel, count: Counter
) -> Significance:
    """A p-value from a statistic's observed and drawn columns.

    Without draws it is the closed form's, and otherwise it is counted. Where no draw reached a
    top-k sum, the null model's bound stands if it is lower.
    """
    require_defined(observed, 0.0 if drawn is None else drawn)
    if drawn is None:
        return statistic.from_distribution(observed, null.exact)
    found = statistic.from_draws(observed, drawn, count)
    if statistic.k_rule is None:
        return found
    p = found.p
    if null.least_log_p is not None and statistic.k_rule == "storey":
        # A control's error is in every score, and would drown one far group in a long sum.
        counted = np.minimum(p.value / (1 - CONTROL_SHARE), 1)
        if (least := null.least_log_p - np.log(CONTROL_SHARE)) < np.log(counted):
            p = replace(p, log=least, relative_error=0.0, counted=None, source="control")
        else:
            p = replace(p, log=np.log(counted), counted=counted)
    if null.bound is not None and np.any(p.at_floor) and (offered := null.bound()):
        distribution, squares, name, every_k = offered
        if every_k and isinstance(statistic.k_rule, str):
            bound = log_pvalues_by_k(distribution, squares).min(keepdims=True)
        else:
            bound = statistic.from_distribution(statistic.columns(squares), distribution).p.log
        if bound < p.log:
            p = replace(p, log=bound, counted=None, source=name)
    return found._replace(p=p)


def require_defined(*values: Floats | float) -> None:
    if any(np.isnan(some).any() for some in values):
        raise ValueError(
            "The statistic is undefined for these data, so it has no p-value. Check for a term "
            "that fits the response exactly, and drop it."
        )


def _resample(
    pairs: Sequence[tuple[Statistic, Floats]],
    null: NullModel,
    options: Options,
    stopping_count: Counter | None,
    by_k: bool,
) -> list[Floats]:
    """Each statistic's columns for every draw, and last, with `by_k`, its sums along the grid.

    With a `stopping_count`, the run ends once that has stopped for every statistic.
    """
    edges = [0, *accumulate(seen.shape[1] for _, seen in pairs), None]

    def split(columns: Floats) -> list[Floats]:
        return [columns[:, first:end] for first, end in pairwise(edges)]

    def columns_of(squares: Floats) -> Floats:
        parts = [s.columns(squares, scratch=len(pairs) == 1) for s, _ in pairs]
        sums = [grid_sums(squares)] if by_k else []
        return np.hstack([*parts, *sums], dtype=float)

    def enough(columns: Floats) -> bool:
        assert stopping_count is not None
        parts = zip(pairs, split(columns), strict=False)
        found = (s.from_draws(seen, drawn, stopping_count) for (s, seen), drawn in parts)
        return all(result.p.stopped_early for result in found)

    columns = collect(
        lambda rng, size: np.concatenate([*map(columns_of, null.drawn_squares(rng, size))]),
        limit=options.n_resamples or default_resamples(null.sampler.cost),
        batch_size=null.sampler.batch_size,
        seed=options.seed,
        threaded=null.sampler.cost >= THREADED_COST,
        enough=enough if stopping_count else None,
    )
    return split(columns)
