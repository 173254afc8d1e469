"""The exact distributions' accuracy, and the level and power of k="adaptive" and the rivals."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import otstats as ot
from otstats._distributions.anova_tail import OneWayDesign, log_anova_tail
from otstats._distributions.exact import AnovaDistribution
from otstats._distributions.few_groups import few_groups_tail
from otstats._types import Floats
from validation.report import Study, standard_error, verdict
from validation.studies import oracles
from validation.studies.cells import Plan

RIVALS = ["chi2", "simes", "enhanced_simes", "hard", "soft", "higher_criticism", "berk_jones"]
PUBLISHED: dict[str, Any] = {
    "hard": ot.hard_threshold_test,
    "soft": ot.soft_threshold_test,
    "adaptive Neyman": ot.adaptive_neyman_test,
    "higher criticism": ot.higher_criticism_test,
    "Berk-Jones": ot.berk_jones_test,
    "enhanced Simes": partial(ot.simes_test, enhanced=True),
}
_LIMIT_RUNS = 20_000


def _sequence_error(
    name: str, oracle: Any, n: int, k: int, levels: list[float], compared: int
) -> tuple[str, float, Floats]:
    """The largest error at so many of the levels, and the critical values at all of them."""
    distribution = ot.order_law(n, k, null=stats.expon() if "exponential" in name else None)
    critical = distribution.isf(levels)
    errors = [abs(float(distribution.logsf(t)) - oracle(float(t))) for t in critical[:compared]]
    return name, max(errors, default=0), critical


def sequence(plan: Plan) -> Study:
    deep, sizes = [0.9, 0.05, 1e-6, 1e-50, 1e-300], (2, 10, 1000, 10**5, 10**7)
    jobs: list[Any] = []
    for n in sizes:
        jobs += [
            ("k = 1: the maximum", partial(oracles.log_maximum_tail, n=n), n, 1, deep),
            ("k = 2: one integral", partial(oracles.log_top_two_tail, n=n), n, 2, deep),
            ("k = n: chi-square", partial(oracles.log_chi2_tail, df=n), n, n, deep),
        ]
    for n, k in [(10, 6), (1000, 16), (10**7, 16), (10**7, 40)]:
        jobs.append(
            ("exponential: Lemma 2.1", partial(oracles.log_exponential_tail, n=n, k=k), n, k, deep)
        )
    for n, k in [(20, 5), (50, 7)]:
        jobs.append(
            (
                "other k: Talbot's contour",
                partial(oracles.log_top_sum_tail, n=n, k=k),
                n,
                k,
                [0.05, 1e-6],
            )
        )
    found = plan.each(_sequence_error, jobs, len(deep), few=0)
    errors = pd.DataFrame(found).groupby(0, sort=False)[1].max()
    rows = [(name, f"{error:.1e}", verdict(error <= 1e-8)) for name, error in errors.items()]
    text = (
        "The largest relative error against mpmath, for n from 2 to 1e7 and p from 0.9 to 1e-300 "
        "(the last row: n up to 50, p down to 1e-6). The limit is 1e-8."
    )
    return Study(
        "Accuracy of the sequence distribution",
        text,
        pd.DataFrame(rows, columns=["reference", "error", "verdict"]),
    )


def _shares(a: int, balance: str) -> Floats:
    if balance.startswith("one group"):
        held = float(balance[-3:-1]) / 100
        return np.append(np.ones(a - 1), (a - 1) * held / (1 - held))
    if balance == "two groups 90%":
        return np.append(np.ones(a - 2), [4.5 * (a - 2)] * 2)
    return np.ones(a) if balance == "balanced" else np.linspace(1, 50, a)


def _anova_ratios(a: int, balance: str, batches: int) -> Floats:
    """Our p-value over the simulated one, for each k, df and level."""
    sizes, rng = _shares(a, balance), np.random.default_rng(a)
    ks, direction = sorted({1, 2, int(np.log(a) ** 1.5), a // 2}), np.sqrt(sizes / sizes.sum())
    parts = []
    for _ in range(batches if a <= 50 else min(batches, 30)):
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


def anova(plan: Plan) -> Study:
    balances = ("balanced", "1 to 50", "one group 40%", "one group 90%", "two groups 90%")
    counts = (3, 5, 10, 19, 20, 30, 50, 200)
    results = iter(plan.each(_anova_ratios, list(product(counts, balances)), 100, few=1))
    rows = []
    for a in counts:
        ratios = np.concatenate([next(results) for _ in balances])
        spans = [f"{column.min():.3f} to {column.max():.3f}" for column in ratios.T]
        rows.append((a, *spans, verdict((np.abs(ratios - 1).max(axis=0) <= [0.05, 0.1]).all())))
    text = (
        "Our p-value over the true one, across k = 1, 2, log(a)^1.5 and a/2, residual df of a "
        f"and 50a, and five designs ({', '.join(balances)}). The truth averages the F tail over "
        "2,000,000 draws of the top-k share (600,000 for 200 groups), which is good to about 1% "
        "at p = 0.001 (3% for 200 groups). The limits are 5% and 10%."
    )
    return Study(
        "Accuracy of the ANOVA distribution",
        text,
        pd.DataFrame(rows, columns=["groups", "at p = 0.05", "at p = 0.001", "verdict"]),
    )


def _far_ratios(a: int, level: float, count: int) -> list[float]:
    cases = list(product(("balanced", "1 to 50", "two groups 90%"), (1, 3), (a, 50 * a)))
    ratios = []
    for balance, k, df in cases[:count]:
        design = OneWayDesign(_shares(a, balance), df)

        def gap(log_t: float, design: OneWayDesign = design, k: int = k) -> float:
            return log_anova_tail(design, k, np.exp(log_t))[0] - np.log(level)

        t = np.exp([optimize.brentq(gap, 2, 12, xtol=1e-4)])
        truth = few_groups_tail(design, k, t, 0)
        if np.all(truth.relative_error < 0.1):
            ratios.append(level / truth.value[0])
    return ratios


def anova_tail(plan: Plan) -> Study:
    jobs = list(product((20, 50, 200), (1e-6, 1e-12)))
    rows = [
        (a, f"{level:g}", len(ratios), f"{min(ratios):.2f} to {max(ratios):.2f}")
        for (a, level), ratios in zip(jobs, plan.each(_far_ratios, jobs, 12), strict=True)
    ]
    text = (
        "Our p-value over the true one, for k = 1 and 3, residual df of a and 50a, and three "
        "designs. The truth is found by importance sampling, and cases where that is less precise "
        "than 10% are left out of the 12."
    )
    table = pd.DataFrame(rows, columns=["groups", "p", "cases", "ratio"])
    return Study("The ANOVA distribution far in the tail", text, table)


def _level(n: int, size: int | None, test: str, runs: int) -> list[float]:
    return [
        ot.simulate_power(n, size, [], tests=[test], alpha=alpha, n_sim=n_sim, rng=n)["power"][0]
        for alpha, n_sim in ((0.05, runs), (0.001, 4 * runs))
    ]


def adaptive_level(plan: Plan) -> Study:
    jobs = [(n, None, "adaptive") for n in (10, 100, 1000)] + [
        (30, 5, "adaptive"),
        (200, 2, "adaptive"),
        (1000, 5, "adaptive"),
    ]
    jobs += [(1000, None, "order"), (200, 5, "order")]
    rows, levels = [], plan.each(_level, jobs, 100_000, few=1000)
    for (n, size, test), (usual, small) in zip(jobs, levels, strict=True):
        passed = verdict(0.045 <= usual <= 0.055 and abs(small / 0.001 - 1) <= 0.25)
        data = f"{n} groups of {size}" if size else f"sequence of {n}"
        rows.append(
            (
                data,
                "storey" if test == "order" else test,
                f"{usual:.4f}",
                f"{small:.5f}",
                passed if test == "adaptive" else "",
            )
        )
    text = (
        'True levels under normal theory with `method="exact"`, from 100,000 runs at 0.05 '
        f"(standard error {standard_error(0.05, 100_000):.4f}) and 400,000 at 0.001 "
        f"({standard_error(0.001, 400_000):.5f}). The limits for the adaptive test are 0.045 to "
        '0.055, and 25%. The "storey" rows show the cost of putting a data-driven k into the '
        "fixed-k distribution."
    )
    return Study(
        "Level when the data choose k",
        text,
        pd.DataFrame(rows, columns=["data", "k", "at 0.05", "at 0.001", "verdict"]),
    )


def _power(n: int, signals: dict[str, Floats], runs: int) -> pd.DataFrame:
    tests = ["adaptive", "order", *RIVALS]
    # The rivals share five null draws for each run.
    options: dict[str, Any] = {"tests": tests, "n_sim": runs, "n_resamples": 5 * runs - 1}
    table = ot.simulate_power(n, None, {"null": [], **signals}, rng=n, **options)
    return table.pivot(index="scenario", columns="test", values="power").loc[
        ["null", *signals], tests
    ]


def adaptive_power(plan: Plan) -> Study:
    def flat(*pairs: tuple[int, float]) -> dict[str, Floats]:
        return {f"{s} at {mu}": np.full(s, mu) for s, mu in pairs}

    rank = np.arange(1, 501)
    sets = {
        1000: flat(
            (1, 4.5), (3, 3.4), (10, 2.5), (30, 1.75), (100, 1.06), (300, 0.62), (1000, 0.33)
        ),
        100: flat((1, 3.9), (4, 2.5), (20, 1.2), (100, 0.57)),
        500: {
            "4 / rank": 4 / rank,
            "2.5 / sqrt(rank), 200": 2.5 / np.sqrt(rank[:200]),
            "50 normal quantiles x 1.2": 1.2 * special.ndtri((rank[:50] - 0.5) / 50),
            "30 exponential quantiles": -np.log((rank[:30] - 0.5) / 30),
        },
        5000: flat((2, 4.3), (20, 2.5), (200, 1.1), (5000, 0.21)),
    }
    rows = []
    powers = plan.each(_power, list(sets.items()), 10_000, few=100)
    for n, power in zip(sets, powers, strict=True):
        signals = power.drop("null")
        loss = signals.rsub(signals.max(axis=1), axis=0).max()
        passed = verdict(loss["adaptive"] <= 0.14 and loss.idxmin() == "adaptive")
        rows += [
            {"n": n, "means": name, **row.map("{:.3f}".format), "verdict": ""}
            for name, row in power.iterrows()
        ]
        rows.append(
            {"n": n, "means": "**worst loss**", **loss.map("**{:.3f}**".format), "verdict": passed}
        )
    text = (
        "Rejection rates at 0.05 for sequences, over 10,000 runs (standard error at most 0.005). "
        "The worst loss is to the best test of each row. The adaptive weights were tuned on n = "
        "1000 alone. A set passes if the adaptive test's worst loss is the smallest, and at most "
        "0.14."
    )
    return Study("Power of the adaptive test and its rivals", text, pd.DataFrame(rows))


def _true_levels(method: str, levels: Floats, _: int) -> Floats:
    mean, variance = ot.order_constants(500, 15)
    claimed = stats.norm(mean, np.sqrt(variance))
    if method == "chi2":
        claimed = stats.chi2(2 * mean**2 / variance, scale=variance / (2 * mean))
    return ot.order_law(500, 15).sf(claimed.isf(levels))


def paper_pvalues(plan: Plan) -> Study:
    levels, methods = np.array([0.05, 1e-3, 1e-6, 5e-8]), ("asymptotic", "chi2")
    found = plan.each(_true_levels, [(method, levels) for method in methods], 1)
    rows = [(f'"{m}"', *map("{:.2g}".format, p)) for m, p in zip(methods, found, strict=True)]
    table = pd.DataFrame(rows, columns=["nominal level", *(f"{level:g}" for level in levels)])
    return Study(
        "True level of the paper's approximations",
        "For n = 500 and k = 15, by the exact distribution.",
        table,
    )


def _rival_levels(n: int, runs: int) -> list[float]:
    rng = np.random.default_rng(n)
    batches = (rng.standard_normal((runs // 20, n)) for _ in range(20))
    pvalues = [
        [test(x, method="published", axis=1).pvalue for test in PUBLISHED.values()] for x in batches
    ]
    return (np.array(pvalues) <= 0.05).mean(axis=(0, 2)).tolist()


def rival_limits(plan: Plan) -> Study:
    sizes = (20, 100, 1000, 10_000)
    found = plan.each(_rival_levels, [(n,) for n in sizes], _LIMIT_RUNS, few=400)
    levels = pd.DataFrame(found, columns=[*PUBLISHED])
    table = levels.set_axis([f"n = {n:,}" for n in sizes]).T.map("{:.3f}".format)
    text = (
        f'The true level of `method="published"` at a nominal 0.05, over {_LIMIT_RUNS:,} runs '
        f"(standard error {standard_error(0.05, _LIMIT_RUNS):.4f} at 0.05)."
    )
    return Study("True level of the rivals' approximations", text, table.reset_index(names="test"))
