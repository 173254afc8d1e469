"""The score for counts: the normal deviate of each count's mid-p tail (Lancaster, 1961)."""

from dataclasses import replace

import numpy as np

from otstats._models.group_counts import GroupCounts
from otstats._models.rates import RateTerm
from otstats._scores.score import DrawnScores, GroupScore
from otstats._types import Floats


def count_score(term: RateTerm) -> GroupScore:
    groups, counts = term.compared_groups, term.compared_counts
    identified = np.isfinite(groups.effects)

    def of_draws(refitted: GroupCounts, _: GroupCounts) -> DrawnScores:
        return DrawnScores(
            count_z(term.control(refitted) if term.control else refitted) * identified
        )

    z = count_z(counts) * identified
    return GroupScore(replace(groups, z=z), ratio_se(counts), of_draws)


def count_z(counts: GroupCounts, tau: float = 0.0) -> Floats:
    """The z-scores, allowing for the expected counts' variance and a between-group sd `tau`."""
    if not (tau or counts.expected_variance.any()):
        return _mid_p_z(counts)
    effects, variances = on_link_scale(counts)
    return effects / np.sqrt(variances + tau**2)


def quasi_z(counts: GroupCounts) -> Floats:
    """For the counts over their dispersion, the smaller of the exact and the Pearson deviate.

    The exact one allows for a long tail. Pearson's allows for a group that missed its own, and so
    has both a low count and a low dispersion.
    """
    plain, family = counts.effective(), counts.family
    variances = family.variance(plain.expected, plain.totals)
    exact = family.exact_scores(plain.observed, plain.expected, plain.totals)
    pearson = (plain.observed - plain.expected) / np.sqrt(variances)
    z = np.where(np.abs(exact) < np.abs(pearson), exact, pearson)
    return z / np.sqrt(expected_error_factor(plain))


def expected_error_factor(plain: GroupCounts) -> Floats:
    """The factor by which the error in its expected count raises the variance of a score."""
    variances = plain.family.variance(plain.expected, plain.totals)
    return 1 + plain.expected_variance * variances * plain.variance_ratio**2


def on_link_scale(counts: GroupCounts) -> tuple[Floats, Floats]:
    """Each group's effect on the link's scale, and a variance that gives it its mid-p z-score."""
    information = counts.family.information(counts.observed, counts.expected, counts.totals)
    variances = counts.dispersion / (counts.variance_ratio * information)
    return _mid_p_z(counts) * np.sqrt(variances), variances + counts.expected_variance


def ratio_se(counts: GroupCounts) -> Floats:
    """The standard error of observed / expected, with half an event where there is none."""
    events = counts.inner_events
    own = counts.dispersion * counts.family.variance(events, counts.totals)
    return np.sqrt(own + events**2 * counts.log_expected_variance) / counts.expected


def _mid_p_z(counts: GroupCounts) -> Floats:
    z = counts.family.scores(counts.observed, counts.expected, counts.totals)
    return z / np.sqrt(counts.variance_ratio * counts.dispersion)
