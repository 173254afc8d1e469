"""The groups' true means are normal with an unknown spread, tau, and none lies beyond it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from otstats._input.columns import label_order
from otstats._maths.effect_errors import EffectErrors
from otstats._maths.ordinary_spread import Ordinary, Spread, SpreadModel
from otstats._maths.quick_normals import quick_normals
from otstats._models.estimates import Estimates
from otstats._nulls.base import Draws, Wording
from otstats._nulls.ordinary_variation import OrdinaryVariation
from otstats._tails.paper_constants import AsymptoticLaw
from otstats._tuning import DRAW_TOLERANCE
from otstats._types import Floats
from otstats._warnings import OTStatsWarning, UnequalVarianceWarning

# A draw is fitted in single precision, in which no variance may overflow.
_MAX_VARIANCE = 1e20


class RandomGroups(OrdinaryVariation):
    def __init__(self, estimates: Estimates, side: int, assumed: str) -> None:
        self.label, self._estimates = estimates.label, estimates
        self.wording = Wording("simulations", "simulated", variances=assumed)
        if assumed == "given":
            self._simpler_test = (
                "To ask whether the estimates differ at all, use Cochran's Q: statsmodels.stats."
                "meta_analysis.combine_effects(estimate, se**2).test_homogeneity(). To ask whether "
                "any differs from a known value, use ot_test((estimate - value) / se)."
            )
        groups, self.cost = estimates.groups, estimates.groups.z.size
        # Draws are made in the order of the labels, so that the order of the rows changes nothing.
        order = label_order(groups.labels)
        self._known = known = order[np.isfinite(groups.effects[order])]
        self._count = known.size
        self._require_groups(known.size - estimates.n_fitted + 1)
        self.asymptotic = AsymptoticLaw(self.cost)
        x, se = groups.effects[known], estimates.likely_se[known]
        self._unit = float(np.median(np.abs(x - np.median(x))) + np.median(se))
        variances = np.minimum(se / self._unit, _MAX_VARIANCE**0.5) ** 2
        model = SpreadModel(variances, estimates.n_fitted)
        spread = model.fit(x / self._unit)
        self._tau2 = model.upper_tau2(spread)
        self._variances = variances.astype(np.float32)
        self._sds = np.sqrt(self._tau2 + self._variances)
        self._model = SpreadModel(self._variances, estimates.n_fitted)
        self._start = self._model.at(np.full((1, 1), self._tau2, np.float32))
        self._score(spread, float(model.variances.min()), side)

    def _score(self, spread: Spread, least_variance: float, side: int) -> None:
        estimates, unit = self._estimates, self._unit
        centre, tau = spread.centre.item() * unit, spread.tau2.item() ** 0.5 * unit
        se = np.maximum(estimates.errors.se, least_variance**0.5 * unit)
        effects, self._totals = estimates.groups.effects - centre, np.hypot(tau, se)
        # Satterthwaite's rule: the more of a group's variance is tau's, the nearer to normal it is.
        tails = estimates.tails * (se / self._totals) ** 4
        self.ordinary = Ordinary(estimates.origin + centre, tau, tails, self._boost(spread).item())
        z = np.nan_to_num(self.ordinary.scores(effects / self._totals))
        self.groups = replace(estimates.groups, effects=effects, z=z, side=side)

    @property
    def yardsticks(self) -> Floats:
        return self._totals

    def effect_errors(self) -> EffectErrors:
        return self._estimates.errors

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        x = self._draw_estimates(rng, count)
        spread = self._model.refit(x, self._start, DRAW_TOLERANCE)
        yield self._draws(x, spread, self._model.variances)

    def warnings(self) -> list[OTStatsWarning]:
        scores = (self.groups.effects / self._totals)[self._known]
        found = self._ordinary_warnings(scores, self._better_scale)
        if self._estimates.wrongly_pooled:
            message = (
                f"The groups' variances differ, so wide groups of {self.label} may pass for "
                'outliers. Leave use_var at "auto", which allows for that.'
            )
            found.append(UnequalVarianceWarning(message))
        return found

    def _draw_estimates(self, rng: np.random.Generator, count: int) -> NDArray:
        df, simulate = self._estimates.shared_df, self._estimates.simulate
        ratio = None if np.isinf(df) else df / rng.chisquare(df, (count, 1))
        if simulate:
            scales = np.ones((1, 1)) if ratio is None else np.sqrt(ratio)
            drawn = simulate(rng, count, self._tau2**0.5 * self._unit, scales)
            return (drawn.take(self._known, axis=1) / self._unit).astype(np.float32)
        drawn = quick_normals(rng, count, self._known.size)
        if ratio is None:
            return np.multiply(drawn, self._sds, out=drawn)
        return drawn * np.sqrt(self._tau2 + ratio.astype(np.float32) * self._variances)

    def _better_scale(self, skewness: float) -> str:
        scale = "the log of the response's distance from its ceiling"
        if self.groups.means.min() >= 0 and self.groups.means.max() <= 1:
            scale = 'the logit of a proportion; for events and trials, use family="binomial"'
        elif skewness > 0:
            scale = "the log or the square root of a response that is always positive"
        return f"Test on a scale where they are symmetric, such as {scale}."
