"""Where each group stands in a funnel, and the limits of chance there."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otstats._data.columns import label_order
from otstats._inference.findings import Findings
from otstats._inference.intervals import FAR_RATIO, ratio_at, ratio_interval
from otstats._models.f_table import FTable
from otstats._models.group_counts import GroupCounts
from otstats._report.group_marks import RESOLUTION, require_effects
from otstats._scores.count_scores import count_z, expected_error_factor, quasi_z
from otstats._types import Floats

# Sizes within this ratio of each other are alike.
ALIKE = 1.1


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
    basis, name, critical = findings.test.basis, "Expected count", findings.critical_z
    assert basis.counts is not None
    every = basis.counts
    if every.own_dispersions:
        name = "Effective expected count (less for a noisier group)"
    if findings.stored:
        places, stored_limits = findings.stored.count_funnel()
        return Funnel(places, name, every.expected, stored_limits)
    if basis.control or every.own_dispersions:
        critical = float(np.median(findings.critical_t))
    if every.own_dispersions:
        every = every.effective()
    if basis.moderated:
        # Each group stands at the count at which a typical group would have its limits.
        noise = (findings.critical_t / critical) ** 2
        variances = every.expected_variance * noise
        if not basis.control:
            noise, variances = noise * expected_error_factor(every), np.zeros(noise.size)
        every = replace(every, dispersion=noise, expected_variance=variances).effective()
    counts = every.take(findings.identified)

    def limits_at(places: Floats) -> tuple[Floats, Floats]:
        typical = counts.typical(places)
        ends = (ratio_at(typical, z, _score_of_counts(findings, z)) for z in (-critical, critical))
        return next(ends), next(ends)

    return Funnel(every.expected, name, basis.counts.expected, limits_at)


def _score_of_counts(findings: Findings, z: float) -> Callable[[GroupCounts], Floats]:
    """A score that reaches z just where a group is significant."""
    if findings.test.basis.control:
        return lambda counts: z + ratio_interval(counts, np.abs([z]))[int(z < 0)] - 1
    return quasi_z if findings.test.basis.moderated else partial(count_z, tau=findings.tau)
