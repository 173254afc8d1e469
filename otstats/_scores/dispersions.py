"""Each group's own dispersion, for counts that are clustered or overdispersed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otstats._models.group_counts import GroupCounts
from otstats._models.term_fit import TermFit
from otstats._scores.moderated import moderated_variances, most_df
from otstats._types import Floats


class GroupDispersions(NamedTuple):
    posterior: Floats
    moderated: Floats  # Never below the pooled dispersion.
    conservative: Floats  # Nor below the group's own estimate.
    df: Floats


def group_dispersions(working: TermFit, counts: GroupCounts) -> GroupDispersions:
    """Empirical Bayes estimates, as in Lund et al. (2012), from the counts' working model."""
    family, moments = counts.family, working.moments
    pooled = np.maximum(working.sigma**2 * working.design_effects, 1)
    # The working model has the variances of the expected counts, and a higher rate has more.
    rises = family.variance(counts.inner_events, counts.totals)
    rises = rises / family.variance(counts.expected, counts.totals)
    at_own_rates = replace(moments, sum2=moments.sum2 / rises, sum3=None)
    found, gain = moderated_variances(at_own_rates), at_own_rates.mse / moments.mse
    return GroupDispersions(
        np.maximum(pooled * found.posterior * gain, 1),
        pooled * np.maximum(found.posterior * gain, 1),
        pooled * np.maximum(np.maximum(found.own, found.posterior) * gain, 1),
        np.minimum(found.df, most_df(working)),
    )
