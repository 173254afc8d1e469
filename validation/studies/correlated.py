"""The accuracy, level and power of the tests of correlated scores."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

import otstats as ot
from otstats._types import Floats
from validation.report import Study, standard_error, verdict
from validation.studies.cells import Plan
from validation.studies.correlations import KNOWN, autoregressive, blocks, genes

DEPTHS, SEEDS = [1e-3, 1e-12, 1e-50], 10
HONESTY = 1 + 4 / np.sqrt(2 * SEEDS)  # Four standard errors of a root mean square.
N, ROWS, SETS, POWER_RUNS = 100, 100_000, 4, 5000
MATRICES: dict[str, Callable[[], Floats]] = {
    "AR(0.8)": partial(autoregressive, N, 0.8),
    "equicorrelated (0.3)": partial(blocks, (N, 0.3)),
    "blocks": partial(blocks, (5, 0.95), (10, 0.8), (25, 0.5), (60, 0.1)),
    "real genes": partial(genes, N),
}
# Name: the positions that are shifted, and by how much.
SIGNALS = {
    "1 at 3.8": ([50], 3.8),
    "5 apart at 2.5": ([2, 22, 42, 62, 82], 2.5),
    "20 apart at 1.4": (list(range(0, N, 5)), 1.4),
    "all at 0.8": (list(range(N)), 0.8),
}


def null_scores(matrix: Floats, count: int, seed: int) -> Floats:
    return np.random.default_rng(seed).multivariate_normal(0 * matrix[0], matrix, count)


def _errors(name: str, seeds: int) -> Floats:
    """For each seed and depth, the error of the log p-value and the error that was reported."""
    distribution = KNOWN[name]
    x, matrix = distribution.scores_at(DEPTHS), distribution.matrix()
    results = [
        ot.ot_test(x, k=distribution.k, corr=matrix, axis=1, rng=seed) for seed in range(seeds)
    ]
    return np.array([[r.log_pvalue - np.log(DEPTHS), r.mc_error / r.pvalue] for r in results])


def correlated_tail(plan: Plan) -> Study:
    rows, each = [], plan.each(_errors, [(name,) for name in KNOWN], SEEDS, few=1)
    for name, found in zip(KNOWN, each, strict=True):
        errors, reported = found.transpose(1, 2, 0)
        near, far, deep = (
            np.exp(errors[0]),
            np.exp(errors[1]),
            np.abs(errors[2] / np.log(DEPTHS[2])),
        )
        honesty = np.sqrt((errors**2).mean(axis=1) / (reported**2).mean(axis=1))
        passed = abs(near - 1).max() <= 0.15 and abs(errors[1]).max() <= np.log(2)
        passed = passed and deep.max() <= 0.05 and honesty.max() <= HONESTY
        spans = [f"{r.min():.2f} to {r.max():.2f}" for r in (near, far)]
        shown = f"{deep.max():.1%}", ", ".join(map("{:.1f}".format, honesty))
        rows.append((name, KNOWN[name].k, *spans, *shown, verdict(passed)))
    text = (
        f"Our p-value over the true one, for about 200 scores and {SEEDS} seeds. The true ones are "
        "in `validation/studies/correlations.py`. Every seed is to be within 15% at 1e-3 and a "
        "factor of 2 at 1e-12, and its log within 5% at 1e-50. The root mean square error is to be "
        f"at most {HONESTY:.1f} times `mc_error` at each of the three, which allows 4 standard "
        "errors."
    )
    columns = ["scores", "k", "at 1e-3", "at 1e-12", "log at 1e-50", "error / mc_error", "verdict"]
    return Study("Accuracy for correlated scores", text, pd.DataFrame(rows, columns=columns))


def _rates(name: str, k: str, seed: int, runs: int) -> list[float]:
    matrix = MATRICES[name]()
    x = null_scores(matrix, runs, seed)
    p, naive = (ot.ot_test(x, k=k, corr=c, axis=1, rng=seed).pvalue for c in (matrix, None))
    return [*((p <= level).mean() for level in (0.05, 1e-3, 1e-4)), (naive <= 1e-3).mean()]


def correlated_level(plan: Plan) -> Study:
    cells = list(product(MATRICES, ("storey", "adaptive")))
    found = plan.each(_rates, [(*cell, seed) for cell in cells for seed in range(SETS)], ROWS)
    rows = []
    for cell, rates in zip(cells, np.reshape(found, (len(cells), SETS, -1)).mean(1), strict=True):
        passed = 0.04 <= rates[0] <= 0.06 and abs(rates[1] / 1e-3 - 1) <= 0.3
        shown = (f"{rate:.{digits}f}" for rate, digits in zip(rates, (4, 5, 6, 3), strict=True))
        rows.append((*cell, *shown, verdict(passed)))
    text = (
        f"True levels for {N} scores, over {SETS * ROWS:,} runs in {SETS} batches. The runs alone "
        f"give a standard error of {standard_error(1e-3, SETS * ROWS):.5f} at 0.001, and each "
        "batch shares the error of its draws. The limits are 0.04 to 0.06, and 30% at 0.001. The "
        "genes are the first of ISLR's NCI60, whose matrix has rank 63."
    )
    columns = ["scores", "k", "at 0.05", "at 0.001", "at 0.0001", "at 0.001, without corr"]
    table = pd.DataFrame(rows, columns=[*columns, "verdict"])
    return Study("Level for correlated scores", text, table)


def _power(name: str, runs: int) -> list[list[float]]:
    matrix = MATRICES[name]()
    null, noise = null_scores(matrix, ROWS, 0), null_scores(matrix, runs, 1)
    x = np.array([noise + shift * np.isin(np.arange(N), at) for at, shift in SIGNALS.values()])
    rejected = [
        ot.ot_test(x, k=k, corr=matrix, axis=2).pvalue <= 0.05 for k in ("storey", "adaptive")
    ]
    for measure in (_cauchy, partial(np.linalg.norm, axis=-1)):
        rejected.append(measure(x) > np.quantile(measure(null), 0.95))
    return np.mean(rejected, axis=2).T.tolist()


def _cauchy(x: Floats) -> Floats:
    return (1 / np.tan(2 * np.pi * special.ndtr(-np.abs(x)))).mean(axis=-1)


def correlated_power(plan: Plan) -> Study:
    found = plan.each(_power, [(name,) for name in MATRICES], POWER_RUNS)
    rows = [
        (name, signal, *map("{:.2f}".format, rates))
        for name, part in zip(MATRICES, found, strict=True)
        for signal, rates in zip(SIGNALS, part, strict=True)
    ]
    text = (
        f"Power at 0.05 for the {N} scores of the level study, over {POWER_RUNS:,} runs (standard "
        f"error at most {standard_error(0.5, POWER_RUNS):.3f}). The Cauchy combination and the sum "
        "of squares are given their true critical values."
    )
    columns = ["scores", "means", '"storey"', '"adaptive"', "Cauchy", "sum of squares"]
    return Study("Power for correlated scores", text, pd.DataFrame(rows, columns=columns))
