"""The result of `ot_outliers`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from otstats._maths.ordinary_spread import Ordinary
from otstats._results.group_result import GroupResult

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, repr=False, eq=False)
class OutlierResult(GroupResult):
    """The test for groups beyond the ordinary variation among groups. Read-only; it pickles.

    It reads like `AnovaResult`. A group's effect is its difference from `mu`, and its ``se``
    and interval are those of its own estimate. Its ``z`` and p-values allow for `tau` too.
    """

    @property
    def tau(self) -> float:
        """The standard deviation of the ordinary groups' true means, or their logs or logits."""
        return self._ordinary.tau

    @property
    def mu(self) -> float:
        """The centre of those means, at the average of any covariates; for counts, a rate."""
        return self._ordinary.mean

    @property
    def alternative(self) -> str:
        """Which outliers were looked for: "two-sided", "greater" or "less"."""
        return {0: "two-sided", 1: "greater", -1: "less"}[self._test.groups.side]

    @property
    def _ordinary(self) -> Ordinary:
        assert self._test.ordinary is not None
        return self._test.ordinary

    def _summary(self, n_groups: int) -> "Summary":
        # statsmodels is slow to import.
        from otstats._results.outlier_summary import outlier_summary

        return outlier_summary(self._fit, self._tests, n_groups)
