"""The test of each group for outliers: its effect over sqrt(tau^2 + se^2).

The groups' true means, or their rates on the link's scale, are normal with an unknown
between-group sd, tau. This is our extension.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from otstats._distributions.families import Poisson
from otstats._models.contrasts import Adjusted
from otstats._models.f_table import FTable
from otstats._models.group_counts import GroupCounts
from otstats._models.term_fit import GroupEffects, TermFit
from otstats._scores.count_scores import on_link_scale
from otstats._scores.effect_errors import EffectErrors, ErrorsOf
from otstats._scores.huber import HuberFit, HuberModel
from otstats._scores.rate_tests import RateTests
from otstats._tuning import HUBER_CLIP, MOST_TAU_ERROR
from otstats._types import Bools, Floats

_MAX_PASSES, _NO_SHIFT = 50, 1e-10
_WIDEST = 1e10  # Of a standard error over the estimates' spread, so that its square stays in range.


@dataclass(frozen=True)
class Estimates:
    """The groups' effects, measured from `origin`. They are NaN where they are not identified."""

    label: str
    groups: GroupEffects
    origin: float
    errors: EffectErrors
    n_fitted: int = 1  # The number of parameters of what the effects are measured from.


def given_estimates(estimate: Floats, se: Floats, labels: pd.Index) -> tuple[FTable, Estimates]:
    origin, ones = float(np.median(estimate)), np.ones(se.size)
    groups = GroupEffects(
        labels, ones, estimate.copy(), estimate - origin, (estimate - origin) / se
    )
    table = FTable((), se.size, 0, 0.0, 1.0, response="(estimates)")
    errors = EffectErrors(se.copy(), np.inf)
    return table, Estimates(str(labels.name or "group"), groups, origin, errors)


def term_estimates(term: TermFit, errors_of: ErrorsOf) -> Estimates:
    term = term.from_all_confounders()
    contrast, errors = term.contrast, errors_of(term)
    # The centre is fitted anew, so each group gets back the variance that the mean took.
    gain = 1 + (1 - contrast.own_weights) / contrast.effect_variances
    errors = replace(errors, se=errors.se * np.sqrt(gain), same_contrast=None)
    origin = float(term.one_way_design.shares @ term.groups.means)
    n_fitted = contrast.solver.n_fitted if isinstance(contrast, Adjusted) else 1
    return Estimates(term.label, term.groups, origin, errors, n_fitted)


@dataclass(frozen=True)
class RandomEffectsFit:
    """The fitted random-effects model, as a result keeps it."""

    mean: float
    tau: float


def random_means(estimates: Estimates) -> tuple[RandomEffectsFit, Floats, EffectErrors]:
    """The fit, the effects from its centre, and their errors with the true means' spread."""
    errors, effects = estimates.errors, estimates.groups.effects
    known = np.isfinite(effects)
    x, se = effects[known], errors.se
    scale = float(np.median(np.abs(x - np.median(x))) + np.median(se[known]))
    model = HuberModel(np.minimum(se[known] / scale, _WIDEST) ** 2, estimates.n_fitted)
    fit = model.fit(x / scale)
    se = np.maximum(se, model.variances.min() ** 0.5 * scale)
    own = np.minimum(se * errors.t_scale / scale, _WIDEST) ** 2
    tau2, df = _with_error_of_tau(model, fit, known, own, errors.df)
    share = own / (own + tau2)
    errors = replace(
        errors,
        se=se,
        df=df,
        t_scale=errors.t_scale / np.sqrt(share),
        skew=np.nan_to_num(errors.skew * share),
        own_skews=None if errors.own_skews is None else errors.own_skews * share**1.5,
    )
    found = RandomEffectsFit(estimates.origin + fit.centre * scale, fit.tau2**0.5 * scale)
    return found, effects - fit.centre * scale, errors


def random_rates(
    counts: GroupCounts, known: Bools, n_fitted: int, df: Floats | float
) -> tuple[RandomEffectsFit, RateTests, Floats]:
    """The fit, the tests of the counts against those expected at its centre, and their df."""
    start = None
    for _ in range(_MAX_PASSES):
        variances = counts.family.variance(counts.expected, counts.totals)
        own = 1 / (variances * counts.score_scale**2) + counts.expected_variance
        model = HuberModel(own[known], n_fitted, np.interp(variances[known], *_poisson_squares()))
        fit = model.fit(*on_link_scale(counts.take(known)), start)
        counts, start = counts.shifted(fit.centre), HuberFit(0.0, fit.tau2)
        if abs(fit.centre) < _NO_SHIFT:
            break
    tau2, df = _with_error_of_tau(model, fit, known, own, df)
    rate = float(counts.expected.sum() / counts.totals.sum())
    return RandomEffectsFit(rate, fit.tau2**0.5), RateTests(counts, tau=np.sqrt(tau2)), df


def _with_error_of_tau(
    model: HuberModel, fit: HuberFit, known: Bools, own: Floats, df: Floats | float
) -> tuple[Floats, Floats]:
    """For each group, tau^2 without it, and Satterthwaite's df of that plus its `own` variance.

    A group that is known far better than tau is would have next to no df. Its tau is raised.
    """
    error, own, tau2 = model.error_of_tau2(fit), np.where(known, own, 1), np.zeros(known.size)
    least = min(error / MOST_TAU_ERROR, fit.tau2 + float(np.median(model.variances)))
    tau2[known] = model.tau2_without(fit)
    tau2 += np.maximum(least - own - fit.tau2, 0)
    relative_error = error / np.maximum(fit.tau2 + own, least)
    return tau2, 1 / ((own / (own + tau2)) ** 2 / df + relative_error**2 / 2)


@cache
def _poisson_squares() -> tuple[Floats, Floats]:
    """Means of Poisson counts, and their mean clipped squared score. It is low for small ones."""
    means, counts = np.geomspace(1e-3, 200, 200), np.arange(300.0)[:, None]
    squares = np.minimum(Poisson().scores(counts, means, np.ones(1)) ** 2, HUBER_CLIP**2)
    chances = np.exp(special.xlogy(counts, means) - special.gammaln(counts + 1) - means)
    return means, (chances * squares).sum(axis=0)
