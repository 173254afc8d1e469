"""The t tests for a single group that lies too far out for sign flips to resolve."""

import numpy as np
from scipy import special

from otstats._tuning import FAR_GROUP_DF
from otstats._types import Floats


def far_group_log_pvalues(sums: Floats, within: Floats, sizes: Floats) -> Floats:
    """Each group's log p-value by a t test, with a weighted Bonferroni correction.

    `sums` is each group's sum over the root of its size. The weights favour the groups whose
    vectors of rows are long, and the tests depend on their directions, which under normal
    errors are independent of that. Few degrees of freedom and the pooled floor allow for
    other errors. The corrected p-values are not capped at 1, since the false discovery rate
    divides them.
    """
    df = np.minimum(sizes - 1, FAR_GROUP_DF)
    t = np.abs(sums) / np.sqrt(np.maximum(within / np.maximum(sizes - 1, 1), 1))
    weights = np.where(df > 0, (within + sums**2) / sizes, 0) ** 2
    log_p, tested = np.full(sizes.size, np.inf), weights > 0
    tails = 2 * special.stdtr(df[tested], -t[tested])
    log_p[tested] = np.log(tails) - np.log(weights[tested] / weights.sum())
    return log_p
