"""The result of `ot_outliers`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from otstats._results.group_result import GroupResult
from otstats._scores.random_effects import RandomEffectsFit

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, repr=False, eq=False)
class OutlierResult(GroupResult):
    """The test for groups beyond the normal variation among groups. Read-only; it pickles.

    A group's effect is its difference from `mu`, the mean of the groups' true means. Its ``se``
    is that of its own estimate. Its ``z``, its p-values and its intervals allow for `tau` too.
    """

    @property
    def tau(self) -> float:
        """The between-group sd of the true means; for counts, of the log rates or log odds."""
        return self._random_effects.tau

    @property
    def mu(self) -> float:
        """The mean of the groups' true means, at the average covariates; for counts, a rate."""
        return self._random_effects.mean

    @property
    def _random_effects(self) -> RandomEffectsFit:
        assert self._test.basis.random_effects is not None
        return self._test.basis.random_effects

    def _summary(self, n_groups: int) -> "Summary":
        # statsmodels is slow to import.
        from otstats._report.summaries import outlier_summary

        return outlier_summary(self._fit, self._tests, n_groups)
