"""The level and the power of the tests of correlated scores."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import special

import otstats as ot
from otstats._types import Floats
from validation.studies.correlations import autoregressive, blocks, genes
from validation.studies.study import ALPHA, ERROR_RATES, Measures, Study

N, _NULL_RUNS, _POWER_RUNS, _NAMING_RUNS = 100, 100_000, 2000, 400
MATRICES: dict[str, Callable[[], Floats]] = {
    "AR(0.8)": partial(autoregressive, N, 0.8),
    "equicorrelated (0.3)": partial(blocks, (N, 0.3)),
    "blocks": partial(blocks, (5, 0.95), (10, 0.8), (25, 0.5), (60, 0.1)),
    "real genes": partial(genes, N),
}


def null_scores(matrix: Floats, count: int, seed: int) -> Floats:
    return np.random.default_rng(seed).multivariate_normal(0 * matrix[0], matrix, count)


def _cauchy(x: Floats) -> Floats:
    return (1 / np.tan(2 * np.pi * special.ndtr(-np.abs(x)))).mean(axis=-1)


def correlated(rng: Generator, scores: str, k: str) -> Measures:
    matrix = MATRICES[scores]()
    null = null_scores(matrix, _NULL_RUNS, int(rng.integers(2**31)))
    p = ot.ot_test(null, k=k, corr=matrix, axis=1).pvalue
    found = {"level": np.mean(p <= ALPHA), "level at 0.001": np.mean(p <= 0.001)}
    five = null[:_POWER_RUNS] + 2.5 * (np.arange(N) % 20 == 2)
    found["power"] = np.mean(ot.ot_test(five, k=k, corr=matrix, axis=1).pvalue <= ALPHA)
    found["Cauchy's power"] = np.mean(_cauchy(five) > np.quantile(_cauchy(null), 1 - ALPHA))
    true, errors = np.arange(N) % 10 == 0, []
    for z in null[:_NAMING_RUNS] + 4 * true:
        result = ot.ot_test(z, k=1, corr=matrix, method="simulation", n_resamples=399, rng=rng)
        by_fwer, by_fdr = (result.scores[["p_fwer", "p_fdr"]] <= ALPHA).to_numpy().T
        errors.append([by_fwer[~true].any(), by_fdr[~true].sum() / max(by_fdr.sum(), 1)])
    return found | dict(zip(ERROR_RATES[1:], np.mean(errors, axis=0), strict=True))


STUDIES = [
    Study(
        "Does the test of correlated scores hold its level?",
        f"{N} scores, with the data-driven and the adaptive k. The levels are over {_NULL_RUNS:,} "
        "runs. The power is for five scores at 2.5, beside that of the Cauchy combination at its "
        f"true critical value. Single scores are named beside ten at 4, in {_NAMING_RUNS} runs. "
        "The genes are the first of ISLR's NCI60, whose matrix has rank 63.",
        correlated,
        [{"scores": name, "k": k} for name in MATRICES for k in ("storey", "adaptive")],
        "scores",
        runs=1,
    )
]
