"""The paper's constants and the exact law, for direct use."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from otstats._api.nulls import Null, read_null
from otstats._api.options import check_count
from otstats._input.sequences import unmasked
from otstats._laws.constants import limit_moments, top_k_moments
from otstats._laws.sequence import TopSum
from otstats._types import Distribution


class OrderConstants(NamedTuple):
    """A centring constant and the matching variance."""

    mean: float
    variance: float


def order_constants(n: int, k: int, *, null: Distribution | None = None) -> OrderConstants:
    """The paper's centring and scaling constants for the sum of the k largest of n values.

    Parameters
    ----------
    n, k : int
        The number of values, and how many are summed. The cost is O(k).
    null : scipy.stats distribution, optional
        The values' continuous law (Lemma 2.2; Theorem 2.1 for the exponential).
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
    n, k = _check_sizes(n, k)
    law = read_null(null)
    mean, variance = top_k_moments(n, k, law.standard)
    if not np.isfinite(mean + variance):
        raise ValueError("null has no finite quantile or positive density at the ranks summed.")
    return OrderConstants(float(mean * law.scale + k * law.loc), float(variance * law.scale**2))


def order_limits(r: float) -> OrderConstants:
    """The limits mu_r and sigma_r^2 of Lemma 4.7, as k / n tends to r in [0, 1].

    Examples
    --------
    >>> import otstats as ot
    >>> ot.order_limits(1)
    OrderConstants(mean=1.0, variance=2.0)
    """
    if not isinstance(r, Real) or not 0 <= r <= 1:
        raise ValueError(f"r is {r!r}; it is the share k / n, so it must be from 0 to 1.")
    return OrderConstants(*map(float, limit_moments(r))) if r else OrderConstants(0.0, 0.0)


@dataclass(frozen=True)
class OrderLaw:
    """The exact null law of the sum of the k largest of n values. See `order_law`."""

    n: int
    k: int
    _null: Null = field(repr=False)

    def logsf(self, t: ArrayLike) -> Any:
        """log P(T > t), finite where the probability underflows."""
        t = np.asarray(unmasked(t, "t"), dtype=float)
        if np.isnan(t).any():
            raise ValueError("t holds NaN; pass values of the statistic.")
        standard = (t.ravel() - self.k * self._null.loc) / self._null.scale
        return self._top_sum.log_tail(standard).reshape(t.shape)[()]

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t)."""
        return np.exp(self.logsf(t))

    def isf(self, alpha: ArrayLike) -> Any:
        """The critical value t with P(T > t) = alpha."""
        alpha = np.asarray(unmasked(alpha, "alpha"), dtype=float)
        if not ((alpha > 0) & (alpha < 1)).all():
            raise ValueError(f"alpha is {alpha}; it must lie strictly between 0 and 1.")
        standard = np.array([self._critical_value(a) for a in alpha.ravel()]).reshape(alpha.shape)
        return (standard * self._null.scale + self.k * self._null.loc)[()]

    @property
    def _top_sum(self) -> TopSum:
        assert self._null.df is not None
        return TopSum(self.n, self.k, self._null.df)

    def _critical_value(self, alpha: float) -> float:
        law = self._top_sum

        def gap(log_t: float) -> float:
            return float(law.log_tail(np.exp(log_t))[0] - np.log(alpha))

        low = high = np.log(law.centre)
        while gap(low) < 0:
            low -= 1
        while gap(high) > 0:
            high += 1
        return float(np.exp(optimize.brentq(gap, low, high, xtol=1e-14)))


def order_law(n: int, k: int, *, null: Distribution | None = None) -> OrderLaw:
    """The exact null law of the order-threshold statistic (our extension of the paper).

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
    >>> law = ot.order_law(500, 15)
    >>> print(f"{law.sf(200):.6e} {law.isf(0.05):.3f}")
    6.417140e-14 113...
    """
    law = read_null(null)
    if law.df is None:
        raise ValueError(
            "The exact law is known only for chi-square 1, chi-square 2 and exponential "
            "nulls; ot_test simulates the p-value for any other."
        )
    return OrderLaw(*_check_sizes(n, k), law)


def _check_sizes(n: int, k: int) -> tuple[int, int]:
    n, k = check_count("n", n), check_count("k", k)
    if k > n:
        raise ValueError(f"k is {k}, but there are only n = {n} values; use k from 1 to n.")
    return n, k
