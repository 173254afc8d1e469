"""The groups' true means are normal with an unknown spread, tau, and none lies beyond it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from otstats._input.columns import label_order
from otstats._maths.effect_errors import EffectErrors
from otstats._maths.ordinary_spread import Ordinary, Spread, SpreadModel, skewness_of_ordinary
from otstats._maths.quick_normals import quick_normals
from otstats._models.estimates import Estimates
from otstats._nulls.base import Draws, GroupNull, Wording
from otstats._tails.paper_constants import AsymptoticLaw
from otstats._types import Floats, Ints
from otstats._warnings import NonNormalityWarning, OTStatsWarning

# With fewer groups the test is refused; with fewer than the second it has little power.
FEWEST_GROUPS, ENOUGH_GROUPS = 6, 15
_MOST_OUTLIERS = 0.1  # As a share of the groups.
# Scores narrower than chance are scaled up, by at most exp(this / sqrt(a)). Without that the
# level would be too low at tau = 0, and too high just above it.
_MAX_BOOST = 2
_DRAW_TOLERANCE = 0.02
# A draw is fitted in single precision, in which no variance may overflow.
_MAX_VARIANCE = 1e20


class RandomGroups(GroupNull):
    """Draws come from the fitted model, with tau^2 a standard error higher, and are fitted anew."""

    method = "simulation"
    stops_early = True
    ordinary: Ordinary

    def __init__(self, estimates: Estimates, side: int, assumed: str) -> None:
        self.label, self._estimates = estimates.label, estimates
        self.wording = Wording("simulations", "simulated", variances=assumed)
        groups, self.cost = estimates.groups, estimates.groups.z.size
        # Draws are made in the order of the labels, so that the order of the rows changes nothing.
        order = label_order(groups.labels)
        self._known = known = order[np.isfinite(groups.effects[order])]
        self._require_groups(known.size - estimates.n_fitted + 1)
        self.asymptotic = AsymptoticLaw(self.cost)
        x, se = groups.effects[known], estimates.likely_se[known]
        self._unit = float(np.median(np.abs(x - np.median(x))) + np.median(se))
        variances = np.minimum(se / self._unit, _MAX_VARIANCE**0.5) ** 2
        model = SpreadModel(variances, estimates.n_fitted)
        spread = model.fit(x / self._unit)
        self._tau2 = model.upper_tau2(spread)
        self._variances = variances.astype(np.float32)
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
    def largest_k(self) -> int:
        return max(int(_MOST_OUTLIERS * self._known.size), 2)

    def observed(self) -> Floats:
        return self.singles()[None]

    def reported(self, sums: Floats, k: Ints | int = 1) -> Floats:
        return self.standardised(sums)

    def standardised(self, sums: Floats) -> Floats:
        return sums / self.ordinary.boost

    def as_z(self, drawn: Floats) -> Floats:
        return np.sqrt(self.standardised(drawn))

    @property
    def yardsticks(self) -> Floats:
        return self._totals

    def singles(self) -> Floats:
        return self.groups.outward(self.groups.z) ** 2 * self.ordinary.boost

    def effect_errors(self) -> EffectErrors:
        return self._estimates.errors

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        x = self._draw_estimates(rng, count)
        spread = self._model.refit(x, self._start, _DRAW_TOLERANCE)
        x -= spread.centre
        squares = np.square(self.groups.outward(x) if self.groups.side else x, out=x)
        squares *= self._boost(spread) / (spread.tau2 + self._model.variances)
        # The groups are exchangeable here, so those without an effect may stand last.
        absent = self.cost - self._known.size
        yield Draws(np.pad(squares, [(0, 0), (0, absent)]) if absent else squares)

    def warnings(self) -> list[OTStatsWarning]:
        found: list[OTStatsWarning] = []
        if (count := self._known.size) < ENOUGH_GROUPS:
            found.append(
                OTStatsWarning(
                    f"With {count} groups of {self.label}, tau can hardly be told from an outlier, "
                    f"so the test has little power; it needs {ENOUGH_GROUPS} or more. To ask "
                    "whether the groups differ at all, use ot_anova."
                )
            )
        if skewness := skewness_of_ordinary((self.groups.effects / self._totals)[self._known]):
            found.append(
                NonNormalityWarning(
                    f"The ordinary groups of {self.label} are skewed (skewness {skewness:.1f}), so "
                    "their long tail may pass for outliers. Test on a scale where they are "
                    f"symmetric, such as {self._better_scale(skewness)}."
                )
            )
        return found

    def _draw_estimates(self, rng: np.random.Generator, count: int) -> NDArray:
        df, simulate = self._estimates.shared_df, self._estimates.simulate
        ratio = np.ones((1, 1)) if np.isinf(df) else df / rng.chisquare(df, (count, 1))
        if simulate:
            drawn = simulate(rng, count, self._tau2**0.5 * self._unit, np.sqrt(ratio))
            return (drawn.take(self._known, axis=1) / self._unit).astype(np.float32)
        totals = self._tau2 + ratio.astype(np.float32) * self._variances
        return quick_normals(rng, count, self._known.size) * np.sqrt(totals)

    def _boost(self, spread: Spread) -> NDArray:
        return np.exp(np.minimum(-spread.excess, _MAX_BOOST / self._known.size**0.5))

    def _require_groups(self, count: int) -> None:
        if count < FEWEST_GROUPS:
            raise ValueError(
                f"{self.label} has {max(count, 0)} groups that are free to vary, too few to tell "
                f"an outlier from ordinary variation; at least {FEWEST_GROUPS} are needed, and "
                f"{ENOUGH_GROUPS} for much power. To ask whether they differ at all, use ot_anova."
            )

    def _better_scale(self, skewness: float) -> str:
        means = self.groups.means
        if means.min() >= 0 and means.max() <= 1:
            return "the logit of a proportion"
        if skewness > 0:
            return "the log or the square root of the response"
        return "the log of the response's distance from its ceiling"
