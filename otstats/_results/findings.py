"""What a test says of single groups, as tables and figures show it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from otstats._inference.term_test import TermTest
from otstats._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Findings:
    test: TermTest
    alpha: float = 0.05
    simultaneous: bool = False

    @property
    def baseline(self) -> float:
        """No effect. For counts an effect is a ratio."""
        return float(self.test.counts is not None)

    @property
    def effects(self) -> Floats:
        return self.test.groups.effects + self.baseline

    @cached_property
    def identified(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.test.groups.effects))

    @cached_property
    def significant(self) -> Bools:
        return self.test.groupwise.value.p_fwer <= self.alpha

    def strongest(self, count: int) -> Ints:
        """The groups with the most evidence of an effect, the significant ones first."""
        test, groups = self.test, self.test.groups
        if test.yardsticks is None or not self.identified.size:
            return groups.leading(count)
        signed = groups.z if test.ordinary or test.counts else groups.effects / test.yardsticks
        scores = np.where(np.isnan(groups.effects), 0, 1 + groups.outward(signed))
        scores += scores.max() * self.significant
        return groups.leading(min(count, self.identified.size), scores)

    def interval(self) -> tuple[Floats, Floats]:
        """Each effect's confidence interval. A simultaneous one is Bonferroni's."""
        alpha, counts = self.alpha / self._tested, self.test.counts
        if counts is None:
            margins = self._margins(alpha)
            return self.effects - margins, self.effects + margins
        lower, upper = counts.interval(alpha / 2, -special.ndtri(alpha / 2))
        return lower + 0 * self.effects, upper + 0 * self.effects  # NaN where those are.

    @property
    def score(self) -> float:
        """The size of z that is significant, where z tests the effects."""
        if self._critical is None:
            return abs(
                special.ndtri(self.alpha / self._tested / (1 if self.test.groups.side else 2))
            )
        return self._critical / (self.test.ordinary.boost**0.5 if self.test.ordinary else 1)

    @property
    def tau(self) -> float:
        return self.test.ordinary.tau if self.test.ordinary else 0.0

    def limits(self) -> Floats:
        """The size of difference that each group needs in order to be significant."""
        test = self.test
        if test.yardsticks is not None and test.ordinary:
            return test.ordinary.quotients(self.score) * test.yardsticks
        if test.yardsticks is not None and self._critical is not None:
            return self._critical * test.yardsticks
        holm = int(self.significant.sum()) if self.simultaneous else 0
        return self._margins(self.alpha / max(self._tested - holm, 1))

    @property
    def _tested(self) -> int:
        return max(self.identified.size, 1) if self.simultaneous else 1

    @cached_property
    def _critical(self) -> float | None:
        """The significant score by the draws, if there were any and they resolve this level."""
        critical, levels = (
            getattr(self.test.groupwise.value, name) for name in ("critical", "levels")
        )
        if not self.simultaneous or critical is None or self.alpha < levels[0]:
            return None
        step = min(int(self.significant.sum()), critical.shape[1] - 1)
        return float(np.interp(self.alpha, levels, critical[:, step]))

    def _margins(self, alpha: float) -> Floats:
        if self.test.errors is None:
            raise ValueError(
                "This result was stored by otstats 0.1.0, which kept no standard errors; run the "
                "analysis again."
            )
        return self.test.errors.margin(alpha)
