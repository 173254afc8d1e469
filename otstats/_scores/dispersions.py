"""Each group's own dispersion, for counts that are clustered or overdispersed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otstats._models.group_counts import GroupCounts
from otstats._models.term_fit import TermFit
from otstats._scores.effect_errors import capped_by_clusters, own_variances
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
    # In small blocks the residuals mix the groups' errors, which evens them out. A count does not.
    dilution = (working.df_resid / moments.df_resid) ** 2
    posterior, conservative, df = own_variances(
        at_own_rates, working.df_resid, moderated=True, dilution=dilution
    )
    posterior, conservative = (
        v * at_own_rates.mse / moments.mse for v in (posterior, conservative)
    )
    return GroupDispersions(
        np.maximum(pooled * posterior, 1),
        pooled * np.maximum(posterior, 1),
        pooled * np.maximum(conservative, 1),
        capped_by_clusters(working, df),
    )
