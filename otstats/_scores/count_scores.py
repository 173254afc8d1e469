"""The scores of counts: normal deviates of their tails."""

from dataclasses import replace

import numpy as np

from otstats._models.group_counts import GroupCounts
from otstats._models.rates import RateTerm
from otstats._scores.score import DrawnScores, GroupScore
from otstats._types import Floats


def exact_z(counts: GroupCounts) -> Floats:
    """That of the exact tail, or if that is less, the root of the quasi-likelihood's deviance."""
    exact = counts.family.exact_scores(counts.observed, counts.expected, counts.totals)
    root = np.sqrt(counts.deviances / counts.deviance_ratio)
    return exact.clip(-root, root) / np.sqrt(counts.variance_ratio)


def mid_p_score(term: RateTerm) -> GroupScore:
    """By Lancaster's (1961) mid-p tails, which lose less to small counts, for tests by draws."""
    groups = term.compared_groups
    identified = np.isfinite(groups.effects)

    def z_of(counts: GroupCounts) -> Floats:
        effects, variances = on_link_scale(term.control(counts) if term.control else counts)
        return effects / np.sqrt(variances) * identified

    scored = replace(groups, z=z_of(term.counts))
    return GroupScore(scored, lambda refitted, _: DrawnScores(z_of(refitted)))


def on_link_scale(counts: GroupCounts) -> tuple[Floats, Floats]:
    """Each group's effect on the link's scale, and a variance that gives it its mid-p z-score."""
    z = counts.family.scores(counts.observed, counts.expected, counts.totals)
    variances = link_variances(counts)
    z /= np.sqrt(counts.variance_ratio * counts.deviance_ratio)
    return z * np.sqrt(variances), variances + counts.expected_variance


def link_variances(counts: GroupCounts) -> Floats:
    """Of each group's effect on the link's scale, from its own count."""
    information = counts.family.information(counts.observed, counts.expected, counts.totals)
    return counts.deviance_ratio / (counts.variance_ratio * information)


def ratio_se(counts: GroupCounts) -> Floats:
    """The standard error of observed / expected, with half an event where there is none."""
    events = counts.inner_events
    own = counts.dispersion_at(events) * counts.family.variance(events, counts.totals)
    return np.sqrt(own + events**2 * counts.log_expected_variance) / counts.expected
