"""Student's t tests of single groups, and their adjustment for testing every group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from otstats._distributions.dunnett import Dunnett
from otstats._distributions.numerics import log_t_tail
from otstats._scores.effect_errors import EffectErrors, distinct_tests
from otstats._tuning import TIE
from otstats._types import Bools, Floats, Ints


def holm(p: Floats) -> Floats:
    """Holm's (1979) adjusted p-values. A NaN is no test, and stays."""
    order, adjusted = np.argsort(p)[: np.isfinite(p).sum()], p.copy()
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(order.size, 0, -1))
    return np.minimum(adjusted, 1)


def benjamini_hochberg(p: Floats) -> Floats:
    """Benjamini and Hochberg's (1995) adjusted p-values. A NaN is no test, and stays."""
    order, adjusted = np.argsort(p)[: np.isfinite(p).sum()], p.copy()
    rates = p[order] * order.size / np.arange(1, order.size + 1)
    adjusted[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return np.minimum(adjusted, 1)


@dataclass(frozen=True)
class TTests:
    """Adjusted by Bonferroni's inequality, by `dunnett`, or with `step_down`, as by Holm.

    With the first two, a group is significant just if its simultaneous interval leaves out zero.
    As in Tarone (1990), a tail is not counted if its `least_p` is above the p-value.
    """

    t: Floats  # NaN where an effect is not identified. It may have a row for each response.
    df: Floats | float
    side: int = 0
    step_down: bool = False
    dunnett: Dunnett | None = None
    same_contrast: Ints | None = None  # Groups with one code have one test, which counts once.
    least_p: Floats | None = None

    @classmethod
    def of(cls, effects: Floats, errors: EffectErrors, *, step_down: bool = False) -> "TTests":
        """The tests that the intervals invert."""
        t, same = errors.t_of(effects), errors.same_contrast
        return cls(t, errors.df, errors.side, step_down, errors.dunnett, same, errors.least_p)

    @cached_property
    def distinct(self) -> Bools:
        return distinct_tests(np.isfinite(np.atleast_2d(self.t)[0]), self.same_contrast, self.side)

    @property
    def count(self) -> int:
        return int(self.distinct.sum())

    @cached_property
    def log_p(self) -> Floats:
        """Before any adjustment."""
        if self.side:
            return log_t_tail(self.side * self.t, self.df)
        return np.minimum(np.log(2) + self._log_tail, 0)

    @cached_property
    def z(self) -> Floats:
        """The normal deviates; 0 where there is no test."""
        return np.nan_to_num(-special.ndtri_exp(self._log_tail) * np.sign(self.t))

    @property
    def directed_z(self) -> Floats:
        return np.maximum(self.side * self.z, 0) if self.side else np.abs(self.z)

    @property
    def p_fwer(self) -> Floats:
        if self.dunnett:
            t = np.nan_to_num(self.side * self.t if self.side else np.abs(self.t))
            return np.where(np.isnan(self.t), np.nan, np.exp(self.dunnett.log_tail(t)))
        if self.step_down:
            return self._for_all(holm(self._distinct_p))
        return np.minimum(self._count_at(self.log_p) * np.exp(self.log_p), 1)

    @property
    def p_fdr(self) -> Floats:
        return self._for_all(benjamini_hochberg(self._distinct_p))

    @property
    def least_log_p(self) -> Floats:
        """The log of the smallest `p_fwer`, for each response."""
        if self.dunnett:
            largest = np.nanmax(self.side * self.t if self.side else np.abs(self.t), keepdims=True)
            return self.dunnett.log_tail(largest)
        least = self._distinct_log_p.min(axis=1, initial=0)
        return np.minimum(least + np.log(self._count_at(least)), 0)

    @property
    def simes_log_p(self) -> Floats:
        """The log of the smallest `p_fdr`, for each response."""
        ranks = np.arange(1, self.count + 1)
        return (np.sort(self._distinct_log_p) + np.log(self.count / ranks)).min(axis=1, initial=0)

    @cached_property
    def _log_tail(self) -> Floats:
        return log_t_tail(np.abs(self.t), self.df)

    @property
    def _distinct_log_p(self) -> Floats:
        return np.atleast_2d(self.log_p)[:, self.distinct]

    @property
    def _distinct_p(self) -> Floats:
        return np.where(self.distinct, np.exp(self.log_p), np.nan)

    def _count_at(self, log_p: Floats) -> Floats | int:
        if self.least_p is None:
            return max(self.count, 1)
        tails = np.searchsorted(self.least_p, np.exp(log_p) * (1 + TIE), "right")
        return np.maximum(tails / (1 if self.side else 2), 1)

    def _for_all(self, adjusted: Floats) -> Floats:
        once = self.same_contrast is not None and not self.side
        return adjusted[self.same_contrast] if once else adjusted
