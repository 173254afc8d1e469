"""The paper's constants and the exact distribution, for direct use."""

from __future__ import annotations

from numbers import Real

import numpy as np

from otstats._data.null_distribution import read_distribution
from otstats._data.options import check_draws, check_sizes
from otstats._distributions.approximations import limit_moments, top_k_moments
from otstats._results.order_law import OrderConstants, OrderLaw
from otstats._types import Distribution


def order_constants(n: int, k: int, *, null: Distribution | None = None) -> OrderConstants:
    """The paper's centring and scaling constants for the sum of the k largest of n values.

    Parameters
    ----------
    n, k : int
        The number of values, and how many are summed. The cost is O(k).
    null : scipy.stats distribution, optional
        The values' continuous distribution (Lemma 2.2; Theorem 2.1 for the exponential).
        The default is chi-square with one degree of freedom (Theorem 3.1).

    Returns
    -------
    OrderConstants
        ``mean`` is n mu and ``variance`` is n sigma^2. They are first-order
        approximations to the true moments, exact only for the exponential.

    Examples
    --------
    >>> import otstats as ot
    >>> constants = ot.order_constants(500, 15)
    >>> print(f"{constants.mean:.4f} {constants.variance:.4f}")
    96.2860 92.6452
    """
    n, k = check_sizes(n, k)
    check_draws("k", k)
    distribution = read_distribution(null)
    mean, variance = top_k_moments(n, k, distribution.standard)
    if not np.isfinite(mean + variance):
        raise ValueError("null has no finite quantile or positive density at the ranks summed.")
    return OrderConstants(
        float(mean * distribution.scale + k * distribution.loc),
        float(variance * distribution.scale**2),
    )


def order_limits(r: float) -> OrderConstants:
    """The limiting mean and variance of the top-k sum, over n, as k / n tends to r in [0, 1].

    They are mu_r and sigma_r^2 in Lemma 4.7 of Kim and Akritas (2010).

    Examples
    --------
    >>> import otstats as ot
    >>> ot.order_limits(1)
    OrderConstants(mean=1.0, variance=2.0)
    """
    if not isinstance(r, Real) or not 0 <= r <= 1:
        raise ValueError(f"r is {r!r}; it is the share k / n, so it must be from 0 to 1.")
    return OrderConstants(*map(float, limit_moments(r))) if r else OrderConstants(0.0, 0.0)


def order_law(n: int, k: int, *, null: Distribution | None = None) -> OrderLaw:
    """The exact null distribution of the order-threshold statistic (our extension of the paper).

    Tail probabilities are within 1e-8 relative for n up to 1e7, down to 1e-300.

    Parameters
    ----------
    n, k : int
        The number of values, and how many are summed.
    null : scipy.stats distribution, optional
        Chi-square 1 (the default), chi-square 2 or an exponential.

    Returns
    -------
    OrderLaw
        With the methods ``sf``, ``logsf`` and ``isf``, as in scipy.

    Examples
    --------
    >>> import otstats as ot
    >>> exact = ot.order_law(500, 15)
    >>> print(f"{exact.sf(200):.6e} {exact.isf(0.05):.3f}")
    6.417140e-14 113...
    """
    distribution = read_distribution(null)
    if distribution.df is None:
        raise ValueError(
            "The exact distribution is known only for chi-square 1, chi-square 2 and exponential "
            "nulls; ot_test simulates the p-value for any other."
        )
    return OrderLaw(
        *check_sizes(n, k), distribution.df, float(distribution.loc), float(distribution.scale)
    )
