"""Bounds on a p-value below the resampling floor."""

import numpy as np
from scipy import special

from otstats._distributions.adaptive import k_grid
from otstats._distributions.exact import AnovaDistribution, SequenceDistribution
from otstats._distributions.numerics import log_f_tail
from otstats._distributions.pvalues import PValues
from otstats._inference.null_model import Bound
from otstats._models.term_fit import TermFit
from otstats._scores.score import GroupScore
from otstats._types import Floats


def anderson_bound(term: TermFit, seed: int) -> Bound:
    """Under normal errors, adjustment only shrinks the z-scores (Anderson, 1955).

    So their one-way distribution bounds the p-value.
    """
    one_way = AnovaDistribution(term.one_way_design, seed)
    return Bound(one_way, term.groups.directed(term.groups.z)[None] ** 2, "Anderson")


def union_bound(term: TermFit, score: GroupScore) -> Bound:
    """Under normal errors, for the t statistics of differences from a control or a target."""
    z = score.groups.directed(score.groups.z)
    distribution = UnionBound(z.size, term.df_resid, uncorrelated=term.has_target)
    return Bound(distribution, z[None] ** 2, "Bonferroni", every_k=True)


class UnionBound(SequenceDistribution):
    """For n statistics with one estimate of the variance, on `df` degrees of freedom.

    If k squares add up to t, one of them reaches t / k, whatever their correlation. If they are
    `uncorrelated`, the mean of any k of them is also an F statistic. The bound is added over the
    grid of k.
    """

    def __init__(self, n: int, df: int, *, uncorrelated: bool) -> None:
        super().__init__(n, 1, seed=0)
        self._df_resid, self._uncorrelated = df, uncorrelated

    def tail(self, k: int, t: Floats) -> PValues:
        log_p = np.log(self.n) + log_f_tail(t / k, 1, self._df_resid)
        if self._uncorrelated:
            log_sets = -np.log(self.n + 1) - special.betaln(k + 1, self.n - k + 1)
            log_p = np.minimum(log_p, log_sets + log_f_tail(t / k, k, self._df_resid))
        return PValues(np.minimum(log_p + np.log(k_grid(self.n).size), 0))
