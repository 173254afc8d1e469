"""Which groups a test names at a level, with their confidence intervals and funnel limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from otstats._inference.format_3 import Format3
from otstats._inference.term_test import TermTest
from otstats._scores.effect_errors import EffectErrors
from otstats._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Findings:
    test: TermTest
    alpha: float = 0.05
    simultaneous: bool = False
    fdr: bool = False  # Whether simultaneous limits are those of `p_fdr`.

    @property
    def baseline(self) -> float:
        """The effect of a group that does not differ: 0, or for counts a ratio of 1."""
        return float(self.test.basis.counts is not None)

    @property
    def effects(self) -> Floats:
        return self.test.groups.effects + self.baseline

    @cached_property
    def identified(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.test.groups.effects))

    @cached_property
    def significant(self) -> Bools:
        return self.test.groupwise.value.p_fwer <= self.alpha

    @cached_property
    def stored(self) -> Format3 | None:
        """Where the result is of an earlier release, that release's formulas."""
        values = self.test.format_3
        level = self.alpha, self.simultaneous
        return Format3(values, self.effects, self.significant, *level) if values else None

    def strongest(self, count: int) -> Ints:
        """The groups with the most evidence of an effect, the significant ones first."""
        test, groups = self.test, self.test.groups
        if test.errors is None or not self.identified.size:
            return groups.leading(count)
        if self.stored:
            scores = self.stored.evidence(groups.z, test.groupwise.value.p_fwer, groups.directed)
            return groups.leading(min(count, self.identified.size), scores)
        p = test.groupwise.value.pvalue
        assert p is not None
        # Where p-values tie at 1, or underflow, the scores decide.
        scores = np.nan_to_num(1 - np.log(p.clip(1e-300)) + groups.directed(groups.z) / 1e3)
        return groups.leading(min(count, self.identified.size), scores)

    def interval(self) -> tuple[Floats, Floats]:
        """Each effect's confidence interval. It inverts the group's test."""
        errors, counts = self._errors, self.test.basis.counts
        least = 0.0 if counts else -np.inf
        if self.stored:
            lower, upper = self.stored.interval()
        elif self.test.rates:
            lower, upper = self.test.rates.interval(self.critical_t)
        else:
            above, below = errors.margins(self._level_of_each(self._tested))
            lower, upper = self.effects - above, self.effects + below
        ends = [np.where(errors.side < 0, least, lower), np.where(errors.side > 0, np.inf, upper)]
        lower, upper = np.where(np.isnan(self.effects), np.nan, ends)
        return lower, upper

    @property
    def critical_z(self) -> float:
        """The absolute z-score from which a group is significant."""
        if self.stored:
            return self.stored.critical_z
        return abs(special.ndtri(self._holm_alpha / (1 if self.test.groups.side else 2)))

    @property
    def critical_t(self) -> Floats:
        return self._errors.critical_t(self._holm_alpha)

    @property
    def tau(self) -> float:
        return self.test.basis.random_effects.tau if self.test.basis.random_effects else 0.0

    def limits(self) -> tuple[Floats, Floats]:
        """How far above zero, and below, each group's effect must lie to be significant."""
        if self.stored:
            return (margins := self.stored.margins()), margins
        return self._errors.margins(self._holm_alpha)

    @property
    def _holm_alpha(self) -> float:
        """The level at which the next group would be significant."""
        if self.fdr:
            found = ((self.test.groupwise.value.p_fdr <= self.alpha) & self._distinct).sum()
            return self.alpha * max(int(found), 1) / self._tested
        steps_down = self.simultaneous and not self.test.basis.single_step
        found = int((self.significant & self._distinct).sum()) if steps_down else 0
        return self._level_of_each(max(self._tested - found, 1))

    def _level_of_each(self, count: int) -> float:
        return self._errors.level_of_each(self.alpha, count) if self.simultaneous else self.alpha

    @property
    def _tested(self) -> int:
        return max(int(self._distinct.sum()), 1) if self.simultaneous else 1

    @property
    def _distinct(self) -> Bools:
        return self._errors.distinct(np.isfinite(self.test.groups.effects))

    @property
    def _errors(self) -> EffectErrors:
        if self.test.errors is None:
            raise ValueError(
                "This result was stored by otstats 0.1.0, which kept no standard errors; run the "
                "analysis again."
            )
        return self.test.errors
