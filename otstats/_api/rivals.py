"""The rival tests, with the result shape of `ot_test`."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from otstats._data.formula import caller_namespace
from otstats._data.options import Options, check_choice, seed_from
from otstats._data.reading import read_model
from otstats._inference.choice import choose_method
from otstats._inference.comparison import run_rival
from otstats._inference.sequence_tests import run_sequence_rival
from otstats._models.fitting import fit_one_term
from otstats._results.global_result import GlobalTestResult
from otstats._types import Seed


def hard_threshold_test(
    x: ArrayLike,
    *,
    delta: float | None = None,
    method: str = "exact",
    axis: int = 0,
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> GlobalTestResult:
    """Fan's (1996) hard thresholding: the sum of the squares that exceed `delta`.

    Parameters
    ----------
    x : array_like
        Independent z-scores.
    delta : float, optional
        The threshold for a squared value. The default is 2 log(n / log(n)^2).
    method : {"exact", "published"}
        "exact" simulates the null distribution. "published" is the normal approximation with Fan's
        asymptotic constants, as in Kim and Akritas's tables; for 1,000 scores its true level at
        0.05 is 0.055. "asymptotic" means the same.
    axis, n_resamples, rng
        As in `ot_test`.

    Returns
    -------
    GlobalTestResult
        ``k`` is the number of squares above the threshold.

    Examples
    --------
    >>> import otstats as ot
    >>> ot.hard_threshold_test([0.5, -3.0, 1.0, 4.0], delta=4).statistic
    25.0
    """
    options = Options(method=method, n_resamples=n_resamples, seed=seed_from(rng))
    return GlobalTestResult.build(*run_sequence_rival("hard", x, axis, options, delta=delta))


def soft_threshold_test(
    x: ArrayLike,
    *,
    delta: float | None = None,
    method: str = "exact",
    axis: int = 0,
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> GlobalTestResult:
    """Fan's (1996) soft thresholding: the sum of ``max(abs(x) - sqrt(delta), 0)**2``.

    The parameters are those of `hard_threshold_test`. The normal approximation of
    ``method="published"`` uses the statistic's exact mean and variance; for 1,000 scores its true
    level at 0.05 is 0.067.

    Examples
    --------
    >>> import otstats as ot
    >>> ot.soft_threshold_test([0.5, -3.0, 1.0, 4.0], delta=4).statistic
    5.0
    """
    options = Options(method=method, n_resamples=n_resamples, seed=seed_from(rng))
    return GlobalTestResult.build(*run_sequence_rival("soft", x, axis, options, delta=delta))


def adaptive_neyman_test(
    x: ArrayLike,
    *,
    method: str = "exact",
    axis: int = 0,
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> GlobalTestResult:
    """Fan's (1996) adaptive Neyman test, for signal near the start of the sequence.

    The statistic is the maximum over m of ``sum(x[:m]**2 - 1) / sqrt(2 m)``, and ``k`` is
    that m. "exact" simulates its distribution; "published" is the Gumbel limit, which is slow to
    set in: for 1,000 scores its true level at 0.05 is 0.092. The other parameters are
    those of `ot_test`.

    Examples
    --------
    >>> import otstats as ot
    >>> ot.adaptive_neyman_test([3.0, 3.0, 0.1, -0.4, 1.0]).k
    2
    """
    options = Options(method=method, n_resamples=n_resamples, seed=seed_from(rng))
    return GlobalTestResult.build(*run_sequence_rival("adaptive_neyman", x, axis, options))


def higher_criticism_test(
    x: ArrayLike,
    *,
    method: str = "exact",
    axis: int = 0,
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> GlobalTestResult:
    """Donoho and Jin's (2004) higher criticism, on the two-sided p-values of z-scores.

    The statistic is the maximum of ``sqrt(n) (i/n - p_i) / sqrt(p_i (1 - p_i))`` over the
    smaller half of the ordered p-values, and ``k`` is that i. "exact" simulates its distribution;
    "published" is the Gumbel limit, which rejects too often at any practical n: for 1,000 scores
    its true level at 0.05 is 0.172.
    The other parameters are those of `ot_test`.

    Examples
    --------
    >>> import otstats as ot
    >>> ot.higher_criticism_test([4.0, 0.3, 0.1, -0.4, 1.0, -1.2]).pvalue < 0.01
    True
    """
    options = Options(method=method, n_resamples=n_resamples, seed=seed_from(rng))
    return GlobalTestResult.build(*run_sequence_rival("higher_criticism", x, axis, options))


def berk_jones_test(
    x: ArrayLike,
    *,
    method: str = "exact",
    axis: int = 0,
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> GlobalTestResult:
    """The one-sided Berk-Jones (1979) test, on the two-sided p-values of z-scores.

    The statistic is the largest binomial log likelihood ratio of i/n against the i-th
    smallest p-value, over the smaller half, and ``k`` is that i. "exact" simulates its
    distribution; "published" is the Gumbel limit: for 1,000 scores its true level at 0.05 is 0.065.
    The other parameters are those of `ot_test`.

    Examples
    --------
    >>> import otstats as ot
    >>> ot.berk_jones_test([4.0, 0.3, 0.1, -0.4, 1.0, -1.2]).pvalue < 0.01
    True
    """
    options = Options(method=method, n_resamples=n_resamples, seed=seed_from(rng))
    return GlobalTestResult.build(*run_sequence_rival("berk_jones", x, axis, options))


def simes_test(
    x: Any,
    data: Any = None,
    *,
    enhanced: bool = False,
    nonzero: int | None = None,
    method: str = "auto",
    use_var: str = "auto",
    axis: int = 0,
    missing: str = "drop",
    term: str | None = None,
    n_resamples: int | None = None,
    rng: Seed = 0,
) -> GlobalTestResult:
    """Simes's (1986) test, ``min(n p_i / i)``, for z-scores or for group effects.

    Parameters
    ----------
    x : array_like or str
        Independent z-scores, or a formula (Section 4.3 of Kim and Akritas).
    data : DataFrame, optional
        The data for a formula.
    enhanced : bool
        Multiply the statistic by 1 - k / n, where k estimates the number of nonzero means.
    nonzero : int, optional
        A value for that k, in place of the estimate. It implies `enhanced`.
    method : {"auto", "exact", "permutation", "published"}
        "published" takes the statistic as the p-value, which is exact only for the plain
        test on a sequence. When enhanced, for 1,000 scores its true level at 0.05 is 0.053.
        Otherwise "exact" simulates the distribution under normal errors. For a
        formula, "auto" and "permutation" are as in `ot_anova`.
    axis, n_resamples, rng
        As in `ot_test`.
    use_var, missing, term
        As in `compare`.

    Returns
    -------
    GlobalTestResult

    Examples
    --------
    >>> import otstats as ot
    >>> print(f"{ot.simes_test([3.0, 0.2, -1.0, 0.5]).pvalue:.4f}")
    0.0108
    """
    name = "enhanced_simes" if enhanced or nonzero is not None else "simes"
    if not isinstance(x, str):
        if data is not None or use_var == "unequal":
            raise ValueError(
                "data and use_var need x to be a formula; pass one, or leave them out."
            )
        method = "exact" if method == "auto" else method
        options = Options(method=method, n_resamples=n_resamples, seed=seed_from(rng))
        return GlobalTestResult.build(*run_sequence_rival(name, x, axis, options, nonzero=nonzero))
    check_choice("method", method, ("auto", "exact", "permutation", "published"))
    options = Options(method=method, use_var=use_var, n_resamples=n_resamples, seed=seed_from(rng))
    table, fit = fit_one_term(read_model(x, data, caller_namespace(), missing), 2, term, options)
    choice = choose_method(fit, options)
    title, outcome = run_rival(name, choice.method.null, options, nonzero=nonzero)
    choice.warn()
    return GlobalTestResult.build(title, outcome, choice.method.null, (), n_dropped=table.n_dropped)
