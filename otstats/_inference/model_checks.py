"""Warnings where the data contradict a method, and refusals where they are too few for it."""

import numpy as np

from otstats._models.group_counts import GroupCounts
from otstats._models.rates import RateTerm
from otstats._models.term_fit import GroupEffects
from otstats._scores.diagnostics import Diagnostics
from otstats._scores.huber import skewness_without_outliers
from otstats._tuning import (
    ENOUGH_GROUPS,
    FEWEST_EVENTS,
    FEWEST_GROUPS,
    FEWEST_GROUPS_BESIDE_A_TOTAL,
    TOTAL_TOLERANCE,
)
from otstats._types import Floats
from otstats._warnings import NonNormalityWarning, OTStatsWarning, UnequalVarianceWarning

Warnings = list[OTStatsWarning]

USE_ANOVA = "To ask whether the groups differ at all, use ot_anova."
USE_COCHRANS_Q = (
    "To ask whether the estimates differ at all, use Cochran's Q: statsmodels.stats.meta_analysis."
    "combine_effects(estimate, se**2).test_homogeneity(). To ask whether any differs from a known "
    "value, use ot_test((estimate - value) / se)."
)
_USE_THE_DEFAULT = 'Leave method and use_var at "auto", which allows for that.'


def of_equal_variances(label: str, diagnostics: Diagnostics) -> Warnings:
    if not diagnostics.variances_differ:
        return []
    message = f"The groups' variances differ, so the p-value of {label} may be far too small."
    return [UnequalVarianceWarning(f"{message} {_USE_THE_DEFAULT}")]


def of_normality(label: str, diagnostics: Diagnostics) -> Warnings:
    if not (diagnostics.shape and diagnostics.shape.clearly_not_normal):
        return []
    return [
        NonNormalityWarning(
            f"The residuals show {' and '.join(diagnostics.shape.findings)}, so the normal-theory "
            f"p-value of {label} may be far off. {_USE_THE_DEFAULT}"
        )
    ]


def of_pooled_errors(label: str, diagnostics: Diagnostics) -> Warnings:
    if not diagnostics.variances_differ:
        return []
    return [
        UnequalVarianceWarning(
            f"The groups' variances differ, so wide groups of {label} may pass for outliers. Leave "
            'use_var at "auto", which allows for that.'
        )
    ]


def of_dispersion(term: RateTerm) -> Warnings:
    counts = term.counts
    if counts.dispersion == 1:
        return []
    return [
        OTStatsWarning(
            f"Rows within the groups of {term.label} are overdispersed: they vary "
            f"{counts.dispersion:.2f} times as much as {counts.family_name} counts do. The scores "
            "are scaled by that, but the p-values may still be too small. "
            'Leave use_var at "auto", which allows for that.'
        )
    ]


def of_control_events(term: RateTerm) -> Warnings:
    control = term.control.pooled(term.counts) if term.control else None
    if control is None or not control.family.on_boundary(control.observed, control.totals).any():
        return []
    kind = "non-events" if control.observed.any() else "events"
    return [
        OTStatsWarning(
            f"The control of {term.label} has no {kind}, so it is given half of one, and the "
            "ratios are rough. Pool more groups as the control, or pass a known rate as target."
        )
    ]


def require_replicates(term: RateTerm) -> None:
    if term.rows.df_resid < 1:
        raise ValueError(
            f'use_var="unequal" needs several rows in a group of {term.label}, to see how much '
            'they vary. Leave use_var at "auto", or to allow for variation among the groups '
            "themselves, use ot_outliers."
        )


def of_totals(label: str, groups: GroupEffects, counts: GroupCounts | None) -> Warnings:
    """Warn where a named group holds the sum of all the others, as a table's last row may."""
    if groups.z.size < FEWEST_GROUPS_BESIDE_A_TOTAL or groups.labels.dtype.kind not in "OU":
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        sums = counts.observed if counts else groups.sizes * groups.means
        at = int(np.abs(sums).argmax())

        def is_total(values: Floats) -> bool:
            return bool(abs(values.sum() - 2 * values[at]) < TOTAL_TOLERANCE * abs(values[at]))

        likely = 3 * groups.sizes[at] <= groups.sizes.sum()
        if counts:  # Small counts often add up by chance.
            likely = is_total(counts.totals) or (likely and sums[at] > 100)
        if not (likely and is_total(sums) and isinstance(groups.labels[at], str)):
            return []
    return [
        OTStatsWarning(
            f"The group {groups.labels[at]!r} of {label} holds the sum of all the others. If it is "
            "their total, drop its rows."
        )
    ]


def of_few_groups(label: str, groups: GroupEffects, n_fitted: int, advice: str) -> Warnings:
    """Refuse a test for outliers among too few groups, and warn of one among few."""
    count = int(np.isfinite(groups.effects).sum())
    if (free := count - n_fitted + 1) < FEWEST_GROUPS:
        raise ValueError(
            f"{label} has {max(free, 0)} groups that are free to vary, too few to tell an outlier "
            f"from the others; at least {FEWEST_GROUPS} are needed, and {ENOUGH_GROUPS} "
            f"for full power. {advice}"
        )
    if count >= ENOUGH_GROUPS:
        return []
    return [
        OTStatsWarning(
            f"With {count} groups of {label}, tau is hard to tell from an outlier, so the test "
            f"loses power; it is meant for {ENOUGH_GROUPS} or more. {advice}"
        )
    ]


def require_enough_events(label: str, counts: GroupCounts) -> None:
    if (rarer := counts.rarer_total) < FEWEST_EVENTS:
        kind = "events" if rarer == counts.observed.sum() else "non-events"
        raise ValueError(
            f"The groups of {label} have {rarer:.0f} {kind} in all, too few events to tell an "
            f"outlier from the others; at least {FEWEST_EVENTS} are needed. {USE_ANOVA}"
        )


def of_skewed_means(label: str, z: Floats, means: Floats | None = None) -> Warnings:
    """Warn where the groups' true values look skewed. Measurements also give their `means`."""
    if not (skewness := skewness_without_outliers(z)):
        return []
    advice = "Add the covariate that explains that, or read the test as one of skew."
    if means is not None:
        scale = "the log of the response's distance from its ceiling"
        if means.min() >= 0 and means.max() <= 1:
            scale = 'the logit of a proportion; for events and trials, use family="binomial"'
        elif skewness > 0:
            scale = "the log or the square root of a response that is always positive"
        advice = f"Test on a scale where they are symmetric, such as {scale}."
    return [
        NonNormalityWarning(
            f"The true means of {label} look skewed (skewness {skewness:.1f}), so their long "
            f"tail may pass for outliers. {advice}"
        )
    ]
