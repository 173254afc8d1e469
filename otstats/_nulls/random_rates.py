"""The units' true rates are normal on the scale of the link, and none lies beyond that."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import stats

from otstats._maths.families import Poisson
from otstats._maths.ordinary_spread import CONVERGED, Ordinary, Spread, SpreadModel
from otstats._maths.unit_counts import UnitCounts
from otstats._models.rates import RateTerm
from otstats._nulls.base import Draws
from otstats._nulls.equal_rates import EqualRates
from otstats._nulls.ordinary_variation import OrdinaryVariation
from otstats._tuning import CLIP, DRAW_TOLERANCE, FEWEST_EVENTS
from otstats._types import Floats
from otstats._warnings import OTStatsWarning

_MAX_PASSES = 50
# The scores are taken as linear in a shift of the centre that is below this.
_OBSERVED_SHIFT, _DRAWN_SHIFT = 1e-10, 0.15


class RandomRates(OrdinaryVariation, EqualRates):
    def __init__(self, term: RateTerm, side: int) -> None:
        EqualRates.__init__(self, term)
        self._count = int(self._known.sum())
        self._require_groups(self._count - term.solver.n_fitted + 1)
        units, family = term.counts.take(self._known), term.counts.family
        events, rarer = units.observed.sum(), units.rarer_total
        if rarer < FEWEST_EVENTS:
            raise ValueError(
                f"The groups of {self.label} have {rarer:.0f} {'' if rarer == events else 'non-'}"
                "events in all, too few events to tell an outlier from ordinary variation; at "
                f"least {FEWEST_EVENTS} are needed. {self._simpler_test}"
            )
        self._gain = np.sqrt(units.narrowing / units.dispersion)
        shift = 0.0
        spread: Spread | None = None
        for _ in range(_MAX_PASSES):
            moved = units.shifted(shift)
            counts, (x, own) = family.variance(moved.expected, moved.totals), moved.on_link_scale()
            variances = 1 / (counts * self._gain**2) + moved.doubt
            self._model = model = SpreadModel(
                variances, term.solver.n_fitted, _clipped_squares(counts)
            )
            spread = (
                model.refit(x[None], model.at(spread.tau2), CONVERGED, own)
                if spread
                else model.fit(x, own)
            )
            shift += spread.centre.item()
            if abs(spread.centre.item()) < _OBSERVED_SHIFT:
                break
        assert spread is not None
        self._tau2 = self._model.upper_tau2(spread)
        self._start = self._model.at(np.full((1, 1), self._tau2))
        self._score(term.counts.shifted(shift), spread, side)

    def _score(self, units: UnitCounts, spread: Spread, side: int) -> None:
        tau, rate = spread.tau2.item() ** 0.5, float(units.expected.sum() / units.totals.sum())
        self.counts = units
        self.ordinary = Ordinary(rate, tau, np.zeros(1), self._boost(spread).item())
        effects = np.where(self._known, units.observed / units.expected - 1, np.nan)
        self.groups = replace(
            self.groups, effects=effects, z=units.scores(tau) * self._known, side=side
        )

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        units = self._draw_counts(rng, count, self._tau2**0.5).take(self._known)
        for _ in range(_MAX_PASSES):
            x, variances = units.on_link_scale()
            x, variances = x / self._gain, variances / self._gain**2
            spread = self._model.refit(x, self._start, DRAW_TOLERANCE, variances)
            if np.abs(spread.centre).max() < _DRAWN_SHIFT:
                break
            units = units.shifted(spread.centre * self._gain)
        yield self._draws(x, spread, variances)

    def warnings(self) -> list[OTStatsWarning]:
        # The scores of small counts are skewed whatever the true rates are.
        large = self.counts.family.variance(self.counts.expected, self.counts.totals) > 2
        advice = "Add the covariate that explains that, or read the test as one of skew."
        scores: Floats = self.groups.z[self._known & large]
        return EqualRates.warnings(self) + self._ordinary_warnings(scores, lambda _: advice)


def _clipped_squares(variances: Floats) -> Floats:
    """The mean of a clipped squared score. A small count's falls short of a normal one's."""
    means, squares = _poisson_squares()
    return np.interp(variances, means, squares)


@cache
def _poisson_squares() -> tuple[Floats, Floats]:
    means, counts = np.geomspace(1e-3, 200, 200), np.arange(300.0)[:, None]
    squares = np.minimum(Poisson().scores(counts, means, np.ones(1)) ** 2, CLIP**2)
    return means, (stats.poisson.pmf(counts, means) * squares).sum(axis=0)
