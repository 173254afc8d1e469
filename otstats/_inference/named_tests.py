"""The statistics by name."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from otstats._data.options import Options, check_choice, check_k
from otstats._distributions import approximations as tails
from otstats._inference import rival_statistics as measures
from otstats._inference.statistics import AdaptiveSum, Rival, Statistic, TopKSum
from otstats._types import Floats


def order_statistic(
    options: Options, asymptotic: tails.AsymptoticDistribution, what: str
) -> Statistic:
    """`what` names the things that k is chosen from."""
    k = check_k(options.k, asymptotic.n, what, options.approximation)
    if k == "adaptive":
        return AdaptiveSum(asymptotic.n)
    return TopKSum(k, asymptotic, options.approximation)


def rivals(n: int, delta: float | None = None, nonzero: int | None = None) -> dict[str, Rival]:
    delta = delta or measures.recommended_delta(n)
    darling_erdos = partial(tails.log_gumbel_tail, tails.darling_erdos, n)
    return {
        "hard": Rival(
            "Hard thresholding",
            partial(measures.hard_threshold, delta=delta),
            partial(tails.log_normal_tail, *tails.hard_threshold_moments(n, delta)),
        ),
        "soft": Rival(
            "Soft thresholding",
            partial(measures.soft_threshold, delta=delta),
            partial(tails.log_normal_tail, *tails.soft_threshold_moments(n, delta)),
        ),
        "adaptive_neyman": Rival("Adaptive Neyman", measures.adaptive_neyman, darling_erdos),
        "simes": Rival(
            "Simes", measures.simes, np.negative, measures.simes_from_log, exact_if_independent=True
        ),
        "enhanced_simes": Rival(
            "Enhanced Simes",
            partial(measures.enhanced_simes, nonzero=nonzero),
            np.negative,
            measures.simes_from_log,
        ),
        "higher_criticism": Rival(
            "Higher criticism",
            measures.higher_criticism,
            partial(_of_published_criticism, darling_erdos),
            measures.criticism_from_arcsinh,
        ),
        "berk_jones": Rival(
            "Berk-Jones",
            measures.berk_jones,
            partial(tails.log_gumbel_tail, tails.berk_jones_gumbel, n),
        ),
    }


def _of_published_criticism(log_tail: Callable[[Floats], Floats], held: Floats) -> Floats:
    return log_tail(measures.criticism_from_arcsinh(held))


def statistics_named(
    tests: Sequence[str | int] | None,
    options: Options,
    asymptotic: tails.AsymptoticDistribution,
    *,
    anova: bool,
) -> dict[str, Statistic]:
    """The named statistics, or all of them. An integer is order thresholding at that k."""
    n, what = asymptotic.n, "groups" if anova else "values"
    if n < 2:
        raise ValueError(f"At least two {what} are needed to compare tests, but there is one.")
    known: dict[str, Statistic] = {
        "F" if anova else "chi2": TopKSum(n, asymptotic),
        "order": order_statistic(options, asymptotic, what),
        "adaptive": AdaptiveSum(n),
        **rivals(n),
    }
    if tests is None:
        return known
    if isinstance(tests, str) or not len(tests):
        raise ValueError(f"tests is {tests!r}; pass a list of names from {', '.join(known)}.")
    chosen = {}
    for test in tests:
        if isinstance(test, str):
            check_choice("An entry of tests", test, known)
            chosen[test] = known[test]
        else:
            chosen[f"order(k={test})"] = order_statistic(replace(options, k=test), asymptotic, what)
    return chosen
