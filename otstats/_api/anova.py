"""Order-threshold ANOVA."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from otstats._data.formula import caller_namespace
from otstats._data.options import ANOVA_METHODS, Options, check_choice, seed_from, side_of
from otstats._data.reference import Question
from otstats._data.statsmodels_fit import read_formula_or_fit
from otstats._data.summaries import read_summaries
from otstats._inference.choice import choose_method
from otstats._inference.term_test import run_term_test, run_term_tests
from otstats._models.fitting import fit_any_family
from otstats._models.one_way import fit_summaries
from otstats._results.anova_result import AnovaResult
from otstats._types import Seed


def ot_anova(
    formula: Any,
    data: Any = None,
    *,
    k: int | str | None = None,
    method: str = "auto",
    use_var: str = "auto",
    weights: str | ArrayLike | None = None,
    family: str = "gaussian",
    trials: str | ArrayLike | None = None,
    exposure: str | ArrayLike | None = None,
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
) -> AnovaResult:
    """Test for group effects by the sum of the k largest squared standardised effects.

    The classical F test is reported beside it. Rows must be independent, unless they share a
    `cluster`. The formula is evaluated as Python code, so it must come from someone you trust.

    Parameters
    ----------
    formula : str, statsmodels result, or samples
        A patsy formula, such as ``"y ~ C(group)"`` or ``"y ~ C(a) * C(b) + age"``.
        Arithmetic on the left, backticks and names such as ``Sepal.Width`` work as in R.
        A fitted OLS, WLS or GLM that was made from a formula brings its own data, weights,
        family, offset, exposure and any clusters. Without `data`, a dict or a table holds one
        sample for each group, as in ``ot_anova({"a": a, "b": b})``.
    data : DataFrame, dict of arrays, or Polars or Arrow table
    k : int, "storey" or "adaptive", optional
        How many groups are summed. "storey" is the paper's estimate of the number that
        differ (Section 4.3), and the default of the paper's tests. "adaptive", the default
        otherwise, combines k = 1, 2, 4, ... and allows for trying them all.
    method : {"auto", "exact", "permutation", "asymptotic", "chi2", "published"}
        "auto" is our robust test, which gives each group a moderated t test and assumes nothing
        of its spread or shape. "exact" is the paper's test.
        Each named method assumes equal variances. "exact" also assumes normal errors, and
        "permutation" only that all errors share one distribution. The others are large-sample
        approximations: Theorem 4.3, a scaled chi-square with its moments, and the
        version that reproduces the paper's tables. For 1,000 groups of 3 and k = 2, the first and
        the last have true levels near 0.064 and 0.04 at 0.05.
    use_var : {"auto", "equal", "unequal"}
        "auto" leaves the choice to `method`. "equal" picks "exact" or "permutation", by the
        residuals. "unequal" takes the robust test whatever `method` is, and in a one-way model
        reports Welch's F.
        For counts, "auto" takes the robust test where the rows of a group may be overdispersed,
        and "equal" relies on the family's variance.
    weights : str or array_like, optional
        A column's name, or a number for each row. As in R's ``lm`` and statsmodels' WLS, a row's
        variance is inversely proportional to its weight; these are not survey weights. For counts,
        as in R's ``glm``, it is the number of identical rows, or the denominator of a proportion
        or a rate. Rows of weight 0 are dropped and counted.
    family : {"gaussian", "binomial", "poisson"}
        For the last two the response counts events, and the likelihood-ratio test stands in for
        F. Without `trials`, a binomial response has two values, and the later is the event;
        of a plain yes and no, it is the yes. The formula may have an ``offset()``.
    trials, exposure : str or array_like, optional
        For "binomial", each row's number of trials. For "poisson", its time at risk,
        population or expected count.
    cluster : str or array_like, optional
        A column's name, or a label for each row. Rows that share a label may be dependent in any
        way. Clusters may lie within the groups or cross them. All results but the classical test
        allow for them. The effects do not change.
    control : label or list of labels, optional
        The group, or the groups to pool, from which the others' effects are measured. The result
        has a row for each of the others. With several factors, a number needs `terms`; a word
        that one of them alone has does not, and the others stay measured from their means.
    target : float, optional
        In a one-way model, the mean, rate or probability that every group should have. Effects
        are measured from it, and the classical test is against it too.
    alternative : {"two-sided", "greater", "less"}
        Whether effects count on both sides, or only above or below. With one side, the groups'
        p-values and intervals are one-sided too, but not the classical test.
    scores : {None, "normal"}
        "normal" replaces the response by the normal scores of its ranks, which gains
        power when errors are skewed or heavy-tailed.
    missing : {"drop", "raise"}
        What to do with rows in which a variable of the formula, or the cluster, is missing.
    typ : {1, 2, 3}
        The type of sums of squares, when there are several terms. Type 1 takes the terms
        as written, main effects first; type 3 uses sum contrasts.
    terms : str or list of str, optional
        The categorical terms to test. The default is all of them.
    n_resamples : int, optional
        The number of sign flips, permutations or simulations, where the test needs any. By default
        it is 9,999, or 1,999 for large data, and a run stops early if p is clearly large.
    rng : int, numpy.random.Generator or None
        The seed of any resampling.

    Returns
    -------
    AnovaResult

    Warns
    -----
    UnequalVarianceWarning
        If `use_var` or `method` assumes equal variances, and they evidently differ.
    NonNormalityWarning
        If a normal-theory method is forced on clearly non-normal residuals.
    OTStatsWarning
        If `use_var` is "equal", and counts are overdispersed within the groups.

    References
    ----------
    Kim, M. H. and Akritas, M. G. (2010). Order thresholding. Annals of Statistics
    38(4), 2314-2350. The paper covers balanced one-way designs with normal errors.

    Examples
    --------
    >>> import numpy as np, otstats as ot
    >>> group = np.repeat(np.arange(1000), 5)
    >>> y = np.random.default_rng(0).standard_normal(5000) + 2 * (group < 4)
    >>> res = ot.ot_anova("y ~ C(group)", {"y": y, "group": group})
    >>> res.method, res.pvalue < 0.001, res.f_pvalue < 0.001
    ('robust', True, False)
    """
    check_choice("method", method, ANOVA_METHODS)
    question = Question(side_of(alternative), control, target)
    options = Options(k, method, use_var, scores, n_resamples, seed_from(rng), question)
    given: dict[str, Any] = {"weights": weights, "trials": trials, "exposure": exposure}
    given |= {"family": family, "cluster": cluster, "has_target": target is not None}
    model = read_formula_or_fit(formula, data, caller_namespace(), missing, given)
    if k is None and model.family != "gaussian":
        options = replace(options, k="adaptive")
    table, fits = fit_any_family(model, typ, terms, options)
    choices = (choose_method(fit, options) for fit in fits)
    return AnovaResult(*run_term_tests(table, choices, options))


def ot_anova_from_stats(
    n: ArrayLike,
    mean: ArrayLike,
    var: ArrayLike,
    *,
    skew: ArrayLike | None = None,
    kurtosis: ArrayLike | None = None,
    labels: ArrayLike | None = None,
    control: Any = None,
    target: float | None = None,
    alternative: str = "two-sided",
    k: int | str | None = None,
    method: str = "auto",
    use_var: str = "auto",
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> AnovaResult:
    """One-way `ot_anova` from group summaries, for data that is not in memory.

    With `skew` and `kurtosis`, the numbers are those of the rows, but for the power that sign
    flips add under heavy tails.

    Parameters
    ----------
    n, mean, var : array_like
        Each group's row count, mean and sample variance (``ddof=1``). `n` may be a single
        number. A group of one row may have a missing variance.
    skew, kurtosis : array_like, optional
        Each group's bias-corrected skewness and excess kurtosis, as pandas and DuckDB
        compute them. Without these, the test assumes normal errors.
    labels : array_like, optional
        The groups' names. The default is the index of the summaries, if they have one.
    control, target, alternative, k, method, use_var, n_resamples, rng
        As in `ot_anova`.

    Returns
    -------
    AnovaResult

    Examples
    --------
    >>> import otstats as ot
    >>> summaries = [10, 12, 11], [5.0, 5.2, 6.9], [1.1, 0.9, 1.0]
    >>> res = ot.ot_anova_from_stats(*summaries, k=3, method="exact")
    >>> print(f"{res.fvalue:.3f} {res.statistic:.3f}")
    11.949 23.898
    """
    check_choice("method", method, ANOVA_METHODS)
    question = Question(side_of(alternative), control, target)
    options = Options(k, method, use_var, None, n_resamples, seed_from(rng), question)
    summaries = read_summaries(labels, n=n, mean=mean, var=var, skew=skew, kurtosis=kurtosis)
    table, fit = fit_summaries(summaries, options)
    return AnovaResult(table, (run_term_test(choose_method(fit, options), options),))
