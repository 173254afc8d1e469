"""The exact distributions' accuracy, and the level and power of k="adaptive" and the rivals."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

import otstats as ot
from otstats._distributions.anova_tail import OneWayDesign, log_anova_tail
from otstats._distributions.exact import AnovaDistribution
from otstats._distributions.few_groups import few_groups_tail
from otstats._types import Floats
from validation.studies import oracles
from validation.studies.correlations import KNOWN
from validation.studies.study import ALPHA, Cell, Measures, Study

RIVALS = ["chi2", "simes", "enhanced_simes", "hard", "soft", "higher_criticism", "berk_jones"]
PUBLISHED: dict[str, Any] = {
    "hard": ot.hard_threshold_test,
    "soft": ot.soft_threshold_test,
    "adaptive Neyman": ot.adaptive_neyman_test,
    "higher criticism": ot.higher_criticism_test,
    "Berk-Jones": ot.berk_jones_test,
    "enhanced Simes": partial(ot.simes_test, enhanced=True),
}
_DEEP = [0.9, 0.05, 1e-6, 1e-50, 1e-300]
_BALANCES = ("balanced", "1 to 50", "one group 90%", "two groups 90%")


def _sequence_ratios(n: int, k: int, exponential: bool) -> Floats:
    """Our p-values over mpmath's."""
    law, levels = ot.order_law(n, k, null=stats.expon() if exponential else None), _DEEP
    oracle: Any = {
        1: partial(oracles.log_maximum_tail, n=n),
        2: partial(oracles.log_top_two_tail, n=n),
        n: partial(oracles.log_chi2_tail, df=n),
    }.get(k)
    if exponential:
        oracle = partial(oracles.log_exponential_tail, n=n, k=k)
    elif oracle is None:
        oracle, levels = partial(oracles.log_top_sum_tail, n=n, k=k), [0.05, 1e-6]
    return np.exp([float(law.logsf(t)) - oracle(float(t)) for t in law.isf(levels)])


def _shares(a: int, balance: str) -> Floats:
    if balance.startswith("one group"):
        held = float(balance[-3:-1]) / 100
        return np.append(np.ones(a - 1), (a - 1) * held / (1 - held))
    if balance == "two groups 90%":
        return np.append(np.ones(a - 2), [4.5 * (a - 2)] * 2)
    return np.ones(a) if balance == "balanced" else np.linspace(1, 50, a)


def _anova_ratios(a: int, balance: str) -> Floats:
    """Our p-value over the simulated one, for each k, df and level."""
    sizes, rng = _shares(a, balance), np.random.default_rng(a)
    ks, direction = sorted({1, 2, int(np.log(a) ** 1.5), a // 2}), np.sqrt(sizes / sizes.sum())
    parts = []
    for _ in range(100 if a <= 50 else 30):
        x = rng.standard_normal((20_000, a))
        sums = np.cumsum(np.sort((x - np.outer(x @ direction, direction)) ** 2)[:, ::-1], axis=1)
        parts.append(sums[:, np.subtract(ks, 1)] / sums[:, -1:])
    ratios = []
    for (k, shares), df in product(zip(ks, np.concatenate(parts).T, strict=True), (a, 50 * a)):
        pooled = np.sort(shares).reshape(-1, 50).mean(axis=1) * (a - 1)

        def gap(t: float, level: float, pooled: Floats = pooled, df: int = df) -> float:
            return special.fdtrc(a - 1, df, t / pooled).mean() - level

        t = np.array([optimize.brentq(gap, 1, 5000, (level,), 1e-4) for level in (0.05, 0.001)])
        ratios.append(
            AnovaDistribution(OneWayDesign(sizes, df), 0).tail(k, t).value / [0.05, 0.001]
        )
    return np.array(ratios)


def _far_ratios(a: int, level: float) -> Floats:
    """The truth is found by importance sampling, where that is good to 10%."""
    ratios = []
    for balance, k, df in product(("balanced", "1 to 50", "two groups 90%"), (1, 3), (a, 50 * a)):
        design = OneWayDesign(_shares(a, balance), df)

        def gap(log_t: float, design: OneWayDesign = design, k: int = k) -> float:
            return log_anova_tail(design, k, np.exp(log_t))[0] - np.log(level)

        t = np.exp([optimize.brentq(gap, 2, 12, xtol=1e-4)])
        truth = few_groups_tail(design, k, t, 0)
        if np.all(truth.relative_error < 0.1):
            ratios.append(level / truth.value[0])
    return np.array(ratios)


def _correlated_ratios(name: str, level: float) -> Floats:
    known = KNOWN[name]
    x, matrix = known.scores_at([level])[0], known.matrix()
    return np.array([ot.ot_test(x, k=known.k, corr=matrix, rng=s).pvalue / level for s in range(3)])


def accuracy(rng: Generator, distribution: str, size: int, case: str) -> Measures:
    kind, _, level = distribution.partition(" at ")
    if kind == "sequence":
        ratios = _sequence_ratios(size, int(case.split()[2]), "exponential" in case)
    elif kind == "correlated scores":
        ratios = _correlated_ratios(case, float(level))
    elif level.startswith("0.05"):
        ratios = _anova_ratios(size, case)
    else:
        ratios = _far_ratios(size, float(level))
    return {"relative error": np.abs(ratios - 1).max()}


def _accuracy_cells() -> list[Cell]:
    sequences = [(n, f"k = {k}") for n in (10, 1000, 10**7) for k in (1, 2, n)]
    sequences += [(20, "k = 5"), (1000, "k = 16 exponential"), (10**7, "k = 40 exponential")]
    cells = [("sequence", *case) for case in sequences]
    cells += [("ANOVA at 0.05 and 0.001", *case) for case in product((5, 20, 50, 200), _BALANCES)]
    cells += [(f"ANOVA at {p:g}", a, "three designs") for p in (1e-6, 1e-12) for a in (20, 200)]
    cells += [(f"correlated scores at {p:g}", 200, name) for p in (1e-3, 1e-12) for name in KNOWN]
    return [dict(zip(("distribution", "size", "case"), cell, strict=True)) for cell in cells]


def approximations(rng: Generator, test: str) -> Measures:
    if test in PUBLISHED:
        batches = (rng.standard_normal((1000, 1000)) for _ in range(20))
        p = [PUBLISHED[test](x, method="published", axis=1).pvalue for x in batches]
        return {"where p is 0.05": np.mean(np.array(p) <= ALPHA)}
    mean, variance = ot.order_constants(500, 15)
    claimed = stats.norm(mean, np.sqrt(variance))
    if test == '"chi2"':
        claimed = stats.chi2(2 * mean**2 / variance, scale=variance / (2 * mean))
    law = ot.order_law(500, 15)
    return {f"where p is {p:g}": law.sf(claimed.isf(p)) for p in (ALPHA, 1e-3, 1e-6)}


def choice_of_k(rng: Generator, test: str) -> Measures:
    signals = {"1 at 4.5": (1, 4.5), "10 at 2.5": (10, 2.5), "100 at 1.06": (100, 1.06)}
    signals["1000 at 0.33"] = (1000, 0.33)
    scenarios: Any = {"level": [], **{name: np.full(*signal) for name, signal in signals.items()}}
    table = ot.simulate_power(1000, None, scenarios, tests=[test], n_sim=10_000, rng=1)
    found = dict(zip(table["scenario"], table["power"], strict=True))
    if test in ("adaptive", "order"):
        far = ot.simulate_power(
            200, 5, [], tests=[test], alpha=0.001, n_sim=400_000, method="exact"
        )
        found["level at 0.001"] = far["power"][0]
    return found


STUDIES = [
    Study(
        "How accurate are the exact distributions?",
        "Our p-values against true ones. For sequences those are mpmath's, for n up to 1e7 and p "
        "down to 1e-300. For ANOVA they come from up to 2,000,000 draws, or far out from "
        "importance sampling, in balanced and very unbalanced designs of 5 to 200 groups. For 200 "
        "correlated scores they come from matrices whose tails are known.",
        accuracy,
        _accuracy_cells(),
        "distribution",
        runs=1,
    ),
    Study(
        "How far off are the published approximations?",
        "The true chance of a p-value so small. The first two rows are the paper's, for n = 500 "
        'and k = 15. The others are `method="published"` for n = 1,000, over 20,000 runs.',
        approximations,
        [{"test": name} for name in ('"asymptotic"', '"chi2"', *PUBLISHED)],
        "test",
        runs=1,
    ),
    Study(
        "Which k, and which rival?",
        'Rejection rates at 0.05 for 1,000 scores, over 10,000 runs. "order" has the data-driven '
        'k. The level at 0.001 is for 200 groups of 5 under `"exact"`, over 400,000 runs.',
        choice_of_k,
        [{"test": name} for name in ("adaptive", "order", *RIVALS)],
        "test",
        runs=1,
    ),
]
