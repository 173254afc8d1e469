"""Groups that stand out from the normal variation among groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from otstats._data.formula import caller_namespace
from otstats._data.options import Options, seed_from, side_of
from otstats._data.statsmodels_fit import read_formula_or_fit
from otstats._data.summaries import read_estimates
from otstats._inference.choice import choose_outlier_method
from otstats._inference.term_test import run_term_test, run_term_tests
from otstats._models.fitting import fit_any_family
from otstats._results.outlier_result import OutlierResult
from otstats._scores.random_effects import given_estimates
from otstats._tuning import ENOUGH_GROUPS
from otstats._types import Seed


def ot_outliers(
    formula: Any,
    data: Any = None,
    *,
    alternative: str = "two-sided",
    k: int | str = "adaptive",
    use_var: str = "auto",
    weights: str | ArrayLike | None = None,
    family: str = "gaussian",
    trials: str | ArrayLike | None = None,
    exposure: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    missing: str = "drop",
    typ: int = 2,
    terms: str | Sequence[str] | None = None,
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> OutlierResult:
    """Test whether a few groups lie beyond the normal variation among groups.

    Under the null hypothesis the groups' true means are normal, with a standard deviation
    tau that is fitted so that outliers hardly move it. This is our extension of the paper.

    Parameters
    ----------
    formula : str or statsmodels result
        As in `ot_anova`. Other terms adjust for case mix, and may be constant within groups.
    data : DataFrame, dict of arrays, or Polars or Arrow table
    alternative : {"two-sided", "greater", "less"}
        Whether to look for outliers on both sides, or only above or below the others.
    k : int, "adaptive" or "storey"
        How many groups are summed. "adaptive" combines k = 1, 2, 4, ... up to a tenth of
        the groups, and allows for trying them all.
    use_var : {"auto", "equal", "unequal"}
        "equal" rests the standard errors on the pooled variance, and the others on each group's
        own. For counts, "auto" takes the family's variance if overdispersion is ruled out.
    terms : str or list of str, optional
        The terms to test. The default is every categorical term with 15 groups or more.
    family : {"gaussian", "binomial", "poisson"}
        For counts, tau is on the logit or the log scale.
    weights, trials, exposure, cluster, missing, typ
        As in `ot_anova`.
    n_resamples, rng
        They act where a test draws. This one is in closed form, and its `n_resamples` is 0.

    Returns
    -------
    OutlierResult

    Warns
    -----
    OTStatsWarning
        With fewer than 15 groups, which costs power. Fewer than 6 are refused, and so are counts
        with at most 10 events in all.
    UnequalVarianceWarning
        If `use_var` is "equal", and the variances evidently differ.
    NonNormalityWarning
        If the groups' true means are plainly skewed, so that their tail may pass for outliers.

    Examples
    --------
    >>> import numpy as np, otstats as ot
    >>> rng, group = np.random.default_rng(0), np.repeat(np.arange(200), 10)
    >>> means = rng.standard_normal(200) + 6 * (np.arange(200) == 7)
    >>> data = {"y": means[group] + rng.standard_normal(2000), "group": group}
    >>> res = ot.ot_outliers("y ~ C(group)", data)
    >>> print(f"{res.tau:.1f}", res.pvalue < 0.001, res.groups.query("p_fwer <= 0.05").index[0])
    1.0 True 7
    """
    side = side_of(alternative)
    options = Options(k, use_var=use_var, n_resamples=n_resamples, seed=seed_from(rng))
    given: dict[str, Any] = {"weights": weights, "trials": trials, "exposure": exposure}
    given |= {"family": family, "cluster": cluster}
    model = read_formula_or_fit(formula, data, caller_namespace(), missing, given)
    wanted = model.terms_with_many_groups(ENOUGH_GROUPS) if terms is None else terms
    table, fits = fit_any_family(model, typ, wanted, options)
    choices = (choose_outlier_method(fit, side, options) for fit in fits)
    return OutlierResult(*run_term_tests(table, choices, options))


def ot_outliers_from_estimates(
    estimate: ArrayLike,
    se: ArrayLike,
    *,
    labels: ArrayLike | None = None,
    alternative: str = "two-sided",
    k: int | str = "adaptive",
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> OutlierResult:
    """`ot_outliers` from each group's estimate and standard error, as in a meta-analysis.

    The estimates must be independent and near to normal, and the standard errors are taken as
    known. From the rows of small groups, use `ot_outliers`, which allows for their error.

    Parameters
    ----------
    estimate, se : array_like
        `se` may be a single number.
    labels : array_like, optional
        The groups' names. The default is the index of the estimates, if they have one.
    alternative, k, n_resamples, rng
        As in `ot_outliers`.

    Returns
    -------
    OutlierResult

    Examples
    --------
    >>> import numpy as np, otstats as ot
    >>> estimate = np.append(np.random.default_rng(0).normal(0, 0.5, 49), 3.0)
    >>> ot.ot_outliers_from_estimates(estimate, 0.2).groups["p_fwer"].argmin().item()
    49
    """
    side, options = side_of(alternative), Options(k, n_resamples=n_resamples, seed=seed_from(rng))
    table, estimates = given_estimates(*read_estimates(labels, estimate, se))
    choice = choose_outlier_method(estimates, side, options)
    return OutlierResult(table, (run_term_test(choice, options),))
