"""Confidence intervals and funnel limits for the ratios of observed to expected counts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from otstats._distributions.numerics import largest_where
from otstats._models.group_counts import GroupCounts
from otstats._scores.effect_errors import EffectErrors
from otstats._types import Bools, Floats

_BISECTIONS = 50
FAR_RATIO = 1e6
_LARGEST_SHIFT = 100.0  # On the link's scale.
_LARGEST_Z = 32.0  # Its tail is still far from underflow.


def ratio_interval(counts: GroupCounts, z: Floats) -> tuple[Floats, Floats]:
    """Limits on each ratio, each wrong as often as a normal variable exceeds `z`.

    They join the count's exact limits and its expected count's, as in Donner and Zou (2012). So
    whether they cover 1 does not depend on which outcome is called the event.
    """
    family, scale, observed, expected = (
        counts.family,
        counts.dispersion,
        counts.observed,
        counts.expected,
    )
    tail = np.maximum(special.ndtr(-z), 1e-300)
    lower, upper = (
        scale * end for end in family.bounds(observed / scale, counts.totals / scale, tail)
    )
    if counts.own_dispersions:  # The limit that faces the expected count also follows `quasi_z`.
        margins = z * np.sqrt(scale * family.variance(expected, counts.totals))
        lower = np.where(observed > expected, np.clip(observed - margins, 0, lower), lower)
        upper = np.where(observed < expected, np.maximum(observed + margins, upper), upper)
    upper = np.minimum(upper, family.most_events(counts.totals))
    shift = np.minimum(z * np.sqrt(counts.expected_variance), _LARGEST_SHIFT)
    least, most = (counts.shifted(side * shift).expected / expected for side in (-1, 1))
    ratio, lower, upper = observed / expected, lower / expected, upper / expected
    low, high = lower * (2 * ratio - lower), least * (2 - least)
    below = ratio + np.sqrt((ratio - lower) ** 2 + low * (most - 1) ** 2)
    above = ratio + np.sqrt(high * (upper - ratio) ** 2 + (ratio * (1 - least)) ** 2)
    return np.divide(low, below, out=np.zeros(low.shape), where=low > 0), above / high


def ratio_t(counts: GroupCounts, errors: EffectErrors) -> Floats:
    """The critical t at which each ratio's interval would just reach 1; NaN where `errors` are."""
    above = counts.observed > counts.expected

    def leaves_out_one(t: Floats) -> Bools:
        lower, upper = ratio_interval(counts, t)
        return np.where(above, lower > 1, upper < 1)

    t = largest_where(leaves_out_one, np.full(above.size, _LARGEST_Z))
    return np.where(np.isnan(errors.se), np.nan, np.where(above, t, -t))


def ratio_at(counts: GroupCounts, z: float, score: Callable[[GroupCounts], Floats]) -> Floats:
    """The ratio at which each group would have this z-score, with counts taken as continuous.

    It is far off any scale where no possible count reaches that score.
    """
    most = np.minimum(counts.family.most_events(counts.totals), FAR_RATIO * (counts.expected + 1))
    low, high = (counts.expected, most) if z > 0 else (np.zeros_like(most), counts.expected)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        # The saddlepoint is for whole counts; go in a straight line between them.
        below, above = np.floor(middle), np.minimum(np.floor(middle) + 1, most)
        at = [score(replace(counts, observed=count)) for count in (below, above)]
        beyond = at[0] + (middle - below) * (at[1] - at[0]) > z
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.where(high < most, high / counts.expected, FAR_RATIO)
