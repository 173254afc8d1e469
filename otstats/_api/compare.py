"""All the tests on the same data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from otstats._data.arrays import as_rows, squares_of
from otstats._data.correlation import read_correlation
from otstats._data.formula import caller_namespace
from otstats._data.null_distribution import chi_square
from otstats._data.options import Options, check_choice, seed_from
from otstats._data.reading import read_model
from otstats._inference.choice import choose_method
from otstats._inference.comparison import compare_on_sequence, compare_on_term
from otstats._inference.sequence_tests import sequence_null
from otstats._models.fitting import fit_one_term
from otstats._results.global_result import comparison_table
from otstats._types import Seed


def compare(
    x: Any,
    data: Any = None,
    *,
    tests: Sequence[str | int] | None = None,
    k: int | str | None = None,
    method: str = "auto",
    use_var: str = "auto",
    weights: Any = None,
    family: str = "gaussian",
    trials: Any = None,
    exposure: Any = None,
    cluster: Any = None,
    scores: str | None = None,
    missing: str = "drop",
    typ: int = 2,
    term: str | None = None,
    corr: Any = None,
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Run order thresholding and its rivals on the same data.

    The table is for seeing how the tests differ. Reporting its smallest p-value is not a
    valid test; choose one beforehand, or use ``k="adaptive"``.

    Parameters
    ----------
    x : array_like or str
        One sequence of z-scores, or a formula.
    data : DataFrame, optional
        The data for a formula.
    tests : list, optional
        Any of "F" (for a sequence, "chi2"), "order", "adaptive", "hard", "soft",
        "adaptive_neyman", "simes", "enhanced_simes", "higher_criticism" and "berk_jones",
        and integers for order thresholding at a fixed k. The default is all the names.
        "F" ignores any clusters, and for counts it is the likelihood-ratio test.
    k : int, "storey" or "adaptive"
        The k of the row "order".
    method : {"auto", "exact", "permutation"}
        As in `ot_anova`. Under the default, "order" is the test of `ot_anova`, and the rivals read
        the groups' scores as normal ones.
    term : str, optional
        The term to test, if the formula has several categorical ones.
    corr : array_like, optional
        For a sequence, as in `ot_test`. The rivals' p-values are then counted from plain draws.
    use_var, weights, family, trials, exposure, cluster, scores, missing, typ, n_resamples, rng
        As in `ot_anova`.

    Returns
    -------
    DataFrame
        A row for each test: statistic, k, pvalue, log_pvalue, mc_error, at_floor (true
        where the p-value is an upper bound) and method. ``attrs`` holds nobs and n_dropped.

    Examples
    --------
    >>> import numpy as np, otstats as ot
    >>> x = np.random.default_rng(1).standard_normal(200)
    >>> x[:2] += 4
    >>> ot.compare(x, tests=["chi2", "order", "simes"]).pvalue.lt(0.05).tolist()
    [False, True, True]
    """
    check_choice("method", method, ("auto", "exact", "permutation"))
    if k is None and (family != "gaussian" or not isinstance(x, str)):
        k = "adaptive" if isinstance(x, str) else "storey"
    options = Options(k, method, use_var, scores, n_resamples, seed_from(rng))
    given = {"weights": weights, "trials": trials, "exposure": exposure, "cluster": cluster}
    if isinstance(x, str):
        if corr is not None:
            raise ValueError(
                "corr is for a sequence of z-scores, but x is a formula; leave it out."
            )
        model = read_model(x, data, caller_namespace(), missing, family=family, **given)
        table, fit = fit_one_term(model, typ, term, options)
        choice = choose_method(fit, options)
        results = compare_on_term(choice.method.null, table, fit.label, tests, options)
        if results.keys() != {"F"}:
            choice.warn()
        return comparison_table(results, choice.method.null, table.nobs, table.n_dropped)
    of_rows = {"data": data, **given, "term": term, "scores": scores}
    named = [name for name, value in of_rows.items() if value is not None]
    if family != "gaussian":
        named.append("family")
    if use_var == "unequal" or method == "permutation":
        named.append('use_var="unequal" and method="permutation"')
    if named:
        raise ValueError(
            f"{', '.join(named)} would need a formula, but x is a sequence; leave that out, or "
            "pass a formula such as 'y ~ C(group)'."
        )
    rows, shape = as_rows(x, 0, "x")
    if shape:
        raise ValueError(f"x has {len(shape) + 1} dimensions; compare takes one sequence.")
    squares, normals = squares_of(rows, "x"), read_correlation(corr, x, 0, rows.size)
    scored = sequence_null(squares, chi_square(1), normals, options)
    return comparison_table(compare_on_sequence(scored, tests, options), scored, rows.size, 0)
