"""Student's t tests of single groups, and their adjustment for testing every group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from otstats._distributions.dunnett import Dunnett
from otstats._types import Floats

# A t beyond this could have a tail that underflows.
_LARGEST_T = 37


def holm(p: Floats) -> Floats:
    """Holm's (1979) adjusted p-values. A NaN is no test, and stays."""
    order, adjusted = np.argsort(p)[: np.isfinite(p).sum()], p.copy()
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(order.size, 0, -1))
    return np.minimum(adjusted, 1)


@dataclass(frozen=True)
class TTests:
    """Adjusted as by Holm (1979), or without `step_down`, by Bonferroni or by `dunnett`.

    With those two, a group is significant just if its simultaneous interval leaves out zero.
    """

    t: Floats  # NaN where an effect is not identified.
    df: Floats | float
    side: int = 0
    step_down: bool = True
    dunnett: Dunnett | None = None

    @property
    def count(self) -> int:
        return int(np.isfinite(self.t).sum())

    @cached_property
    def p(self) -> Floats:
        """The p-values before any adjustment."""
        return self._tails(self._directed)

    @property
    def p_fwer(self) -> Floats:
        if self.dunnett:
            return np.where(np.isnan(self.t), np.nan, np.exp(self.single_step_log_p))
        return holm(self.p) if self.step_down else np.minimum(self.count * self.p, 1)

    @cached_property
    def single_step_log_p(self) -> Floats:
        """The adjusted log p-values without a step down. They are all finite."""
        t = np.nan_to_num(self._directed)
        if self.dunnett:
            return self.dunnett.log_tail(t)
        return np.log(max(self.count, 1) * self._tails(np.minimum(t, _LARGEST_T)))

    @property
    def _directed(self) -> Floats:
        return self.side * self.t if self.side else np.abs(self.t)

    def _tails(self, t: Floats) -> Floats:
        return (1 if self.side else 2) * special.stdtr(self.df, -t)
