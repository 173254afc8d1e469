"""Bounds on a p-value below the resampling floor."""

from otstats._distributions.exact import AnovaDistribution
from otstats._distributions.union_bound import UnionBound
from otstats._inference.null_model import Bound
from otstats._models.term_fit import TermFit
from otstats._scores.score import GroupScore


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
