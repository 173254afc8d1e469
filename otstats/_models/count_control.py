"""The contrast for counts with a control: what each group would expect at the control's rate."""

from dataclasses import dataclass, replace

import numpy as np

from otstats._models.control import FromControl
from otstats._models.group_counts import GroupCounts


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
