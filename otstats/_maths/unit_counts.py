"""Units' observed and expected counts: their scores, intervals and limits."""

from dataclasses import dataclass, replace

import numpy as np

from otstats._maths.families import FAMILIES, Family
from otstats._types import Bools, Floats, Ints

_BISECTIONS = 50
_FAR_RATIO = 1e6


@dataclass(frozen=True)
class UnitCounts:
    """Arrays have a unit along their last axis."""

    family_name: str
    observed: Floats
    expected: Floats
    totals: Floats
    # The variance over the family's at that mean. It is below 1 where a unit's rows differ in risk.
    narrowing: Floats
    # The variance, on the link's scale, that estimating the covariates' effects gives the expected.
    doubt: Floats
    dispersion: float = 1.0

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def rarer_total(self) -> float:
        """The number of events in all, or of non-events if those are fewer."""
        events = self.observed.sum()
        return float(min(events, self.family.ceiling(self.totals).sum() - events))

    def take(self, units: Ints | Bools) -> "UnitCounts":
        names = ("observed", "expected", "totals", "narrowing", "doubt")
        return replace(self, **{name: getattr(self, name)[..., units] for name in names})

    def on_link_scale(self) -> tuple[Floats, Floats]:
        """Each unit's effect and its variance, such that their quotient is the mid-p score."""
        parts = self.observed, self.expected, self.totals
        variances = self.dispersion / (self.narrowing * self.family.information(*parts))
        return self._own_scores() * np.sqrt(variances), variances + self.doubt

    def scores(self, tau: float = 0.0) -> Floats:
        if not (tau or self.doubt.any()):
            return self._own_scores()
        effects, variances = self.on_link_scale()
        return effects / np.sqrt(variances + tau**2)

    def shifted(self, shift: Floats | float) -> "UnitCounts":
        """With every row's risk moved on the link's scale."""
        expected = self.family.shifted(self.expected, self.totals, shift * self.narrowing)
        return replace(self, expected=expected)

    @property
    def se(self) -> Floats:
        """Of the ratio, with half a count where there is none."""
        inner = np.clip(self.observed, 0.5, self.family.ceiling(self.totals) - 0.5)
        own = self.dispersion * self.family.variance(inner, self.totals)
        return np.sqrt(own + inner**2 * self._log_doubt) / self.expected

    def interval(self, tail: float, deviate: float) -> tuple[Floats, Floats]:
        """Exact bounds on the ratio, widened on the log scale by the expected count's doubt."""
        scale, extra = self.dispersion, deviate * np.sqrt(self._log_doubt)
        lower, upper = self.family.bounds(self.observed / scale, self.totals / scale, tail)
        centre = np.maximum(self.observed / scale, upper / 10 * (self.observed == 0))
        down, up = (
            np.hypot(np.log(np.maximum(end, 1e-300) / centre), extra) for end in (lower, upper)
        )
        lower, upper = (lower > 0) * centre * np.exp(-down), centre * np.exp(np.minimum(up, 600))
        upper = np.minimum(upper * scale, self.family.ceiling(self.totals))
        return lower * scale / self.expected, upper / self.expected

    def typical(self, expected: Floats) -> "UnitCounts":
        """Units like the median one, but with these expected counts."""
        totals = expected * np.median(self.totals / self.expected)
        narrowing, doubt = (
            np.full(expected.size, np.median(v)) for v in (self.narrowing, self.doubt)
        )
        return replace(
            self,
            observed=expected,
            expected=expected,
            totals=totals,
            narrowing=narrowing,
            doubt=doubt,
        )

    def ratio_at(self, score: float, tau: float) -> Floats:
        """The ratio at which each unit has this score, with counts taken as continuous.

        It is far off any scale where even nothing but events would not reach the score.
        """
        ceiling = np.minimum(self.family.ceiling(self.totals), _FAR_RATIO * (self.expected + 1))
        low, high = (self.expected, ceiling) if score > 0 else (0 * ceiling, self.expected)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            # The saddlepoint is for whole counts; go in a straight line between them.
            below, above = np.floor(middle), np.minimum(np.floor(middle) + 1, ceiling)
            at = [replace(self, observed=count).scores(tau) for count in (below, above)]
            beyond = at[0] + (middle - below) * (at[1] - at[0]) > score
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        return np.where(high < ceiling, high / self.expected, _FAR_RATIO)

    def _own_scores(self) -> Floats:
        scores = self.family.scores(self.observed, self.expected, self.totals)
        return scores / np.sqrt(self.narrowing * self.dispersion)

    @property
    def _log_doubt(self) -> Floats:
        return self.doubt * (self.narrowing * self.family.rest(self.expected, self.totals)) ** 2
