"""The groups' observed and expected counts."""

from dataclasses import dataclass, replace

import numpy as np

from otstats._distributions.families import FAMILIES, Family
from otstats._models.control import FromControl
from otstats._models.effect_solver import EffectSolver
from otstats._types import Bools, Floats, Ints

_SAME_COUNT = 1e-9  # Below this, a deviance is mostly rounding.


@dataclass(frozen=True)
class GroupCounts:
    """Each array has a group along its last axis, and may have a draw along its first."""

    family_name: str
    observed: Floats
    expected: Floats
    totals: Floats  # The trials or the exposure.
    # The count's variance over the family's at its mean; below 1 if binomial rows differ in risk.
    variance_ratio: Floats
    # The variance of the expected count on the link's scale, from estimating the other terms.
    expected_variance: Floats
    dispersion: Floats | float = 1.0  # One for all groups, or in the robust test one for each.
    bias_corrected: bool = False  # Whether the expected counts have Cox and Reid's correction.
    # With it, a Poisson count's variance is the dispersion times mean + curvature * mean^2.
    curvature: Floats | float = 0.0

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def rarer_total(self) -> float:
        """The number of events in all, or of non-events if those are fewer."""
        events = self.observed.sum()
        return float(min(events, self.family.most_events(self.totals).sum() - events))

    @property
    def own_dispersions(self) -> bool:
        """Whether each group has its own dispersion, as in the robust test."""
        return isinstance(self.dispersion, np.ndarray)

    @property
    def inner_events(self) -> Floats:
        """The observed counts, moved half an event off the ends, where they have no variance."""
        most = self.family.most_events(self.totals)
        return np.clip(self.observed, half := np.minimum(most / 2, 0.5), most - half)

    @property
    def score_scale(self) -> Floats:
        """What an effect on the link's scale is multiplied by, to be that of a plain count.

        A plain count has exactly its family's variance.
        """
        return np.sqrt(self.variance_ratio / self.dispersion_at(self.expected))

    @property
    def deviances(self) -> Floats:
        """The family's, before any allowance for dispersion."""
        return np.maximum(self.family.deviances(self.observed, self.expected, self.totals), 0)

    @property
    def deviance_ratio(self) -> Floats | float:
        """The family's deviance over that of the quasi-likelihood, and at least 1."""
        if not np.any(self.curvature):
            return np.maximum(self.dispersion, 1)
        size, plain = 1 / np.maximum(self.curvature, 1e-15), self.deviances
        # Half the negative binomial's deviance.
        half = self.observed * _log_ratio(np.maximum(self.observed, 1e-200), self.expected)
        half -= (self.observed + size) * _log_ratio(self.observed + size, self.expected + size)
        ratio = np.maximum(self.dispersion * plain / np.maximum(2 * half, 1e-200), 1)
        return np.where(half > _SAME_COUNT, ratio, self.dispersion_at(self.expected))

    def dispersion_at(self, mean: Floats) -> Floats:
        """The variance over the family's, and at least 1."""
        return np.maximum(self.dispersion * (1 + self.curvature * mean), 1)

    @property
    def log_expected_variance(self) -> Floats:
        """The variance of the log of each expected count, by the delta method."""
        slope = self.variance_ratio * self.family.one_minus_p(self.expected, self.totals)
        return self.expected_variance * slope**2

    def take(self, groups: Ints | Bools) -> "GroupCounts":
        names = ["observed", "expected", "totals", "variance_ratio", "expected_variance"]
        if self.own_dispersions:
            names += ["dispersion", "curvature"][: 1 + np.ndim(self.curvature)]
        return replace(self, **{name: getattr(self, name)[..., groups] for name in names})

    def with_dispersion(self, dispersion: Floats, curvature: Floats | float) -> "GroupCounts":
        """The counts with a dispersion for each group. Their mean is that of the other terms."""
        own = replace(self, dispersion=dispersion, curvature=curvature)
        gain = np.average(own.dispersion_at(self.expected), weights=self.expected) / self.dispersion
        return replace(own, expected_variance=self.expected_variance * gain)

    def shifted(self, shift: Floats | float) -> "GroupCounts":
        """The counts with every row's expected rate moved on the link's scale."""
        expected = self.family.shifted(self.expected, self.totals, shift * self.variance_ratio)
        return replace(self, expected=expected)

    def typical(self, expected: Floats) -> "GroupCounts":
        """Groups like the median one, with these expected counts and no dispersion of their own."""
        return replace(
            self,
            dispersion=1.0 if self.own_dispersions else self.dispersion,
            curvature=0.0,
            observed=expected,
            expected=expected,
            totals=expected * np.median(self.totals / self.expected),
            variance_ratio=np.full(expected.size, np.median(self.variance_ratio)),
            expected_variance=np.full(expected.size, np.median(self.expected_variance)),
        )


def from_common_rate(solver: EffectSolver, identified: Bools, drawn: GroupCounts) -> GroupCounts:
    """The contrast for counts: each draw's expected counts, with the overall rate fitted anew.

    It takes one Newton step on the scale of the counts, which is exact for a common rate.
    """
    family, expected, totals = drawn.family, drawn.expected, drawn.totals
    weights, residuals = family.variance(expected, totals), (drawn.observed - expected) * identified
    refitted = expected + weights * solver.reference_fit(residuals, weights)
    return replace(drawn, expected=family.inside(refitted, totals))


def _log_ratio(x: Floats, y: Floats) -> Floats:
    """Without a loss of digits, whether they are close or far apart."""
    return np.sign(x - y) * np.log1p(np.abs(x - y) / np.minimum(x, y))


@dataclass(frozen=True)
class CountsFromControl:
    contrast: FromControl  # In the linear model with the working weights.
    mean_weight: float  # By which that model's weights are divided.

    def __call__(self, counts: GroupCounts) -> GroupCounts:
        """The treated groups' counts. The error in the control's rate is in their expected ones."""
        control, treated = self.pooled(counts), counts.take(self.contrast.treated)
        family, events, totals = counts.family, control.inner_events, control.totals
        shift = family.link(events, totals) - family.link(control.expected, totals)
        of_control = 1 / (control.variance_ratio * family.variance(events, totals))
        of_others = np.nan_to_num(self.contrast.shared_variances) / self.mean_weight
        return replace(
            treated.shifted(shift / control.variance_ratio),
            expected_variance=counts.dispersion * (of_control + of_others),
        )

    def pooled(self, counts: GroupCounts) -> GroupCounts:
        """The controls as one group."""
        controls = counts.take(self.contrast.controls)
        names = ("observed", "expected", "totals")
        sums = {name: getattr(controls, name).sum(axis=-1, keepdims=True) for name in names}
        ratio = np.sum(controls.variance_ratio * self.contrast.shares, keepdims=True)
        return replace(controls, **sums, variance_ratio=ratio)
