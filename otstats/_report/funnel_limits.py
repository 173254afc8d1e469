"""Where each group stands in a funnel, and the limits of chance there."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otstats._data.columns import label_order
from otstats._inference.findings import Findings
from otstats._models.f_table import FTable
from otstats._report.group_marks import RESOLUTION, require_effects
from otstats._scores.rate_tests import FAR_RATIO, RateTests
from otstats._types import Floats

# Sizes within this ratio of each other are alike.
ALIKE = 1.1
_EFFECTIVE_COUNT = "Effective expected count (less for a noisier group)"


class Funnel(NamedTuple):
    x: Floats  # Each group's place.
    name: str  # Of that axis.
    sizes: Floats  # What the places would be, if no group were noisier than another.
    limits_at: Callable[[Floats], tuple[Floats, Floats]]  # Lower and upper, at any places.

    def along(self, known: Floats) -> Floats:
        """Enough places to draw the limits past these groups' own."""
        return np.geomspace(known.min() / 1.05, known.max() * 1.05, RESOLUTION[0])


def funnel_of(findings: Findings, fit: FTable) -> Funnel:
    return _of_counts(findings) if findings.test.basis.counts else _of_means(findings, fit)


def own_limits(findings: Findings, funnel: Funnel) -> tuple[Floats, Floats]:
    """Each group's lower and upper limit; NaN where its effect is not identified."""
    known, ends = findings.identified, np.full((2, funnel.x.size), np.nan)
    if findings.test.basis.counts is None:
        above, below = findings.limits()
        ends[:, known] = -below[known], above[known]
    elif rates := findings.test.rates:
        ends[:, known] = np.array(rates.limits(findings.critical_t))[:, known]
    else:
        distinct, positions = np.unique(funnel.x[known], return_inverse=True)
        # A bisection never quite reaches 0.
        ends[:, known] = np.round(funnel.limits_at(distinct), 12)[:, positions]
    return ends[0], ends[1]


def limits_table(levels: Sequence[Findings], fit: FTable) -> pd.DataFrame:
    """With several levels, the limits' columns end in their percentages."""
    require_effects(first := levels[0])
    groups, counts = first.test.groups, first.test.basis.counts
    sizes = {"expected": counts.expected} if counts else {"n": groups.sizes.astype(np.int64)}
    columns: dict[str, Any] = {**sizes, "effect": first.effects}
    for findings in levels:
        lower, upper = own_limits(findings, funnel_of(findings, fit))
        # np.minimum and np.maximum keep the NaN of a group that is not identified.
        if groups.side > 0:
            lower = np.minimum(lower, 0 if counts else -np.inf)
        beyond_any_count = (upper >= FAR_RATIO) & bool(counts)
        upper = np.where(beyond_any_count | (groups.side < 0), np.maximum(upper, np.inf), upper)
        ending = f"_{100 * (1 - findings.alpha):.10g}" if len(levels) > 1 else ""
        columns |= {f"lower{ending}": lower, f"upper{ending}": upper}
    return pd.DataFrame(columns, groups.labels).take(label_order(groups.labels))


def _of_means(findings: Findings, fit: FTable) -> Funnel:
    test, known = findings.test, findings.identified
    side = test.groups.side or np.sign(findings.effects)
    limits = np.where(side < 0, *findings.limits()[::-1])  # On the side where each group lies.
    sizes, name, floor = test.groups.sizes, "Group size", findings.critical_z * findings.tau
    if not fit.df_resid and test.errors:
        sizes, name = test.errors.se**-2, "Precision, 1 / se\u00b2"
    # Each group stands at the size at which a typical group would have its limits.
    noise = limits * np.sqrt(np.maximum((limits - floor) / limits * (1 + floor / limits), 1e-14))
    reach = float(np.median(noise[known] * np.sqrt(sizes[known])))
    # Further to the left, the limits are off the scale anyway.
    widest = max(2 * np.abs(findings.effects[known]).max(), reach / np.sqrt(sizes.min()))
    x = (reach / np.minimum(noise, widest)) ** 2
    if fit.df_resid and not np.allclose(x[known], sizes[known], rtol=ALIKE - 1):
        name = "Effective group size (less for a noisier group)"

    def limits_at(places: Floats) -> tuple[Floats, Floats]:
        limit = np.hypot(floor, reach / np.sqrt(places))
        return -limit, limit

    return Funnel(x, name, x if fit.weighted else sizes, limits_at)


def _of_counts(findings: Findings) -> Funnel:
    counts, rates, known = findings.test.basis.counts, findings.test.rates, findings.identified
    assert counts is not None
    if findings.stored:
        places, stored_limits = findings.stored.count_funnel()
        name = _EFFECTIVE_COUNT if counts.own_dispersions else "Expected count"
        return Funnel(places, name, counts.expected, stored_limits)
    assert rates is not None

    def limits_at(places: Floats) -> tuple[Floats, Floats]:
        typical = replace(counts.take(known).typical(places), expected_variance=0 * places)
        return RateTests(typical, tau=findings.tau).limits(np.full(places.size, critical))

    # Each group stands at the count at which a plain one would have its limit, on its own side.
    critical = float(findings.critical_t[known].min()) if findings.tau else findings.critical_z
    grid = np.geomspace(
        min(counts.expected[known].min(), 1) / 100, 4 * counts.expected[known].max(), RESOLUTION[0]
    )
    (lower, upper), own = limits_at(grid), rates.limits(findings.critical_t)
    below = np.interp(own[0], lower, np.log(grid))
    above = np.interp(-np.log(own[1]), -np.log(upper), np.log(grid))
    x = np.exp(np.where((findings.effects < 1) & (own[0] > 0), below, above))
    x = np.where((own[1] < FAR_RATIO) | (own[0] > 0), x, counts.expected)
    plain = np.allclose(x[known], counts.expected[known], rtol=ALIKE - 1)
    return Funnel(x, "Expected count" if plain else _EFFECTIVE_COUNT, counts.expected, limits_at)
