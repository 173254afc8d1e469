"""How much the rows of a model of counts vary, beside what their family allows."""

from typing import NamedTuple

import numpy as np
from scipy import special

from otstats._models.newton import Counts, Estimate
from otstats._tuning import DISPERSION_LEVEL, FEW_EVENTS
from otstats._types import Floats


class Dispersion(NamedTuple):
    scale: float  # Pearson's estimate if that is evidently above 1, and otherwise 1.
    # An estimate that is near to the true dispersion times a chi-square over its df.
    estimate: float
    df: float


def row_dispersion(counts: Counts, fit: Estimate, frequencies: Floats | None) -> Dispersion | None:
    """None where the rows cannot show any: single trials, or no more rows than parameters."""
    family, information = counts.family, fit.information
    absorbed = information.codes
    copies = np.ones(absorbed.size) if frequencies is None else frequencies
    df = copies[fit.interior].sum() - (information.weight_sums > 0).sum()
    if df <= information.root.shape[1] or (family.most_events(counts.totals) <= copies).all():
        return None
    variances, residuals = family.variance(fit.mean, counts.totals), counts.events - fit.mean
    skews = np.broadcast_to(2 * family.one_minus_p(fit.mean, counts.totals) - 1, copies.shape)
    row_trials = family.most_events(counts.totals) / copies
    variances, residuals, skews, row_trials, copies = (
        values[fit.interior]
        for values in (variances / copies, residuals / copies, skews, row_trials, copies)
    )
    levels = absorbed[fit.interior]
    trials = family.most_events(counts.by_level(absorbed, fit.interior)[1])[levels]
    left = (1 - variances / information.weight_sums[levels]) / (1 - 1 / trials)
    left *= 1 - information.root.shape[1] / df
    # Pearson's statistic, but for rows of few events, whose squares are far from chi-square.
    weights = copies / (variances + FEW_EVENTS)
    expected, pearson = float((weights * variances) @ left), float(weights @ residuals**2)
    evident = special.chdtrc(expected, pearson) < DISPERSION_LEVEL
    # Dean and Lawless's (1989) score statistic leaves out what the residuals' skew adds to that.
    score = pearson - float(weights @ (skews * residuals))
    half_variance = float(((weights * variances) ** 2 / copies * (1 - 1 / row_trials)) @ left)
    if not half_variance > 0:
        return None
    scale = pearson / expected if evident else 1.0
    return Dispersion(scale, score / expected, expected**2 / half_variance)
