"""Order-threshold ANOVA of many responses on one design."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from otstats._data.formula import caller_namespace
from otstats._data.options import ANOVA_METHODS, Options, check_choice, seed_from, side_of
from otstats._data.reading import read_model
from otstats._data.reference import Question
from otstats._data.response_table import ResponseTable
from otstats._many.each import Analysis
from otstats._many.table import many_table, warn_once_of_each_kind
from otstats._many.tasks import run_responses
from otstats._types import Seed
from otstats._workers import map_of


def ot_anova_many(
    formula: str,
    data: Any,
    responses: Any,
    *,
    k: int | str | None = None,
    method: str = "auto",
    use_var: str = "auto",
    weights: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    control: Any = None,
    target: float | None = None,
    alternative: str = "two-sided",
    scores: str | None = None,
    missing: str = "drop",
    typ: int = 2,
    terms: str | Sequence[str] | None = None,
    n_resamples: int | None = None,
    rng: Seed = 0,
    workers: int | Callable[..., Iterable[Any]] = 1,
) -> pd.DataFrame:
    """Run `ot_anova` on each of many measurements, and adjust the p-values across them.

    Each response gets the numbers that it would get alone, but for permutations, of which
    it has its own.

    Parameters
    ----------
    formula : str
        The right side of a formula of `ot_anova`, such as ``"~ C(group) + age"``.
    data : DataFrame, dict of arrays, or Polars or Arrow table
    responses : list of column names, table or 2-D array
        A table or an array has the data's rows, and a column for each response. It is read a few
        columns at a time, so it may be memory-mapped. Each response drops its own missing rows.
    terms : str, optional
        The term to test, if there are several categorical ones and none holds a `control`.
    n_resamples : int, optional
        The draws for each response that needs any. By default they stop early, as in `ot_anova`.
    workers : int or map-like callable
        The number of processes (-1 for all cores), or a callable such as ``pool.map`` or
        a Dask client's ``map``. The result does not depend on it.
    k, method, use_var, weights, cluster, control, target, alternative, scores, missing, typ, rng
        As in `ot_anova`.

    Returns
    -------
    DataFrame
        A row for each response. ``nobs``, ``fvalue``, ``f_pvalue``, ``k``, ``statistic``,
        ``pvalue``, ``log_pvalue``, ``at_floor``, ``method``, ``mc_error``, ``n_resamples`` and
        ``n_dropped`` are the attributes of `AnovaResult`. ``top_group`` has the largest score, and
        ``effect`` is its effect. ``p_fdr`` (Benjamini and Hochberg) and ``p_fwer`` (Holm) are
        adjusted across the responses; at the floor they are upper bounds. ``note`` holds any
        warning, or says why the method is "not tested".

    Warns
    -----
    OTStatsWarning
        Once, if some responses could not be tested, such as constant or empty ones. Each kind of
        warning of `ot_anova` is also given once.

    Examples
    --------
    >>> import numpy as np, otstats as ot
    >>> line = np.repeat(np.arange(100), 5)
    >>> genes = np.random.default_rng(0).standard_normal((500, 50))
    >>> genes[line < 2, 7] += 3
    >>> table = ot.ot_anova_many("~ C(line)", {"line": line}, genes)
    >>> table.index[table["p_fdr"] <= 0.05].tolist()
    [7]
    """
    check_choice("method", method, ANOVA_METHODS)
    question = Question(side_of(alternative), control, target)
    options = Options(k, method, use_var, scores, n_resamples, seed_from(rng), question)
    given: dict[str, Any] = {"weights": weights, "cluster": cluster}
    model = read_model(formula, data, caller_namespace(), missing, one_sided=True, **given)
    table = ResponseTable(responses, data, model.y.size + model.n_dropped, missing)
    with map_of(workers) as apply:
        rows = run_responses(Analysis.plan(model, typ, terms, options), table, apply)
    warn_once_of_each_kind(rows, table.labels)
    return many_table(rows, table.labels, table.nobs)
