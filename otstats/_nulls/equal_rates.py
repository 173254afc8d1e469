"""Every unit has its expected rate: counts are drawn from the fitted model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otstats._input.columns import label_order
from otstats._maths.effect_errors import EffectErrors
from otstats._maths.unit_counts import UnitCounts
from otstats._models.rates import RateTerm
from otstats._nulls.base import Draws, GroupNull, Wording, batch_size_for
from otstats._tails.paper_constants import AsymptoticLaw
from otstats._tuning import COST_A_COUNT, FEWEST_EVENTS
from otstats._types import Floats
from otstats._warnings import OTStatsWarning

_ARRAYS_A_DRAW = 3  # That are in use at once.
_HYPOTHESIS = "every group of {term} has the same rate"


class EqualRates(GroupNull):
    """Each draw has its own error in the covariates' effects, and its overall rate fitted anew."""

    method = "simulation"
    stops_early = True
    counts: UnitCounts

    def __init__(self, term: RateTerm) -> None:
        self.label, self.counts, self._solver = term.label, term.counts, term.solver
        a, family = term.groups.z.size, term.counts.family_name.capitalize()
        self.cost, self.asymptotic = COST_A_COUNT * a, AsymptoticLaw(a)
        variances = family + ", scaled" * (term.counts.dispersion > 1)
        self.wording = Wording("simulations", "simulated", _HYPOTHESIS, variances)
        self._known = np.isfinite(term.groups.effects)
        self._few_events = term.counts.take(self._known).rarer_total < FEWEST_EVENTS
        # Draws are made in the order of the labels, so that the order of the rows changes nothing.
        self._order = label_order(term.groups.labels)
        self._rank = np.argsort(self._order)
        self.groups = replace(term.groups, z=term.counts.scores() * self._known)

    @property
    def batch_size(self) -> int:
        return batch_size_for(_ARRAYS_A_DRAW * self._rank.size)

    @property
    def yardsticks(self) -> Floats:
        return self.counts.se

    def effect_errors(self) -> EffectErrors:
        return EffectErrors(np.where(self._known, self.counts.se, np.nan), np.inf)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        yield Draws((self._draw_counts(rng, count, 0.0).scores() * self._known) ** 2)

    def warnings(self) -> list[OTStatsWarning]:
        if self.counts.dispersion == 1:
            return []
        return [
            OTStatsWarning(
                f"Rows within the groups of {self.label} are overdispersed: they vary "
                f"{self.counts.dispersion:.2f} times as much as {self.counts.family_name} counts "
                "do. The scores are scaled by that, but the p-values may still be too small. Add "
                "the term that explains the extra variation, or test the rows' rates without a "
                "family."
            )
        ]

    def _draw_counts(self, rng: np.random.Generator, count: int, tau: float) -> UnitCounts:
        """Counts of the plain family. Their effects are scaled to give the units' own scores."""
        units, family = self.counts, self.counts.family
        gain, totals = np.sqrt(units.narrowing / units.dispersion), units.totals
        means = np.broadcast_to(units.expected, (count, totals.size))
        if tau:
            means = family.shifted(means, totals, tau * gain * self._normals(rng, count))
        drawn = family.sample(rng, means[:, self._order], totals[self._order])
        if self._few_events:
            drawn = self._with_the_observed_total(drawn, means[0, self._order], rng)
        drawn = drawn.take(self._rank, axis=1)
        expected = np.broadcast_to(units.expected, drawn.shape)
        if units.doubt.any():
            errors = self._solver.shared_errors(self._normals(rng, count)) * np.sqrt(units.doubt)
            expected = family.shifted(expected, totals, gain * errors)
        # One step on the scale of the counts, which is exact for a common rate.
        weights, left = family.variance(expected, totals), (drawn - expected) * self._known
        expected = family.inside(
            expected + weights * self._solver.reference_fit(left, weights), totals
        )
        ones, doubt = np.ones(totals.size), units.doubt * gain**2
        return UnitCounts(units.family_name, drawn, expected, totals, ones, doubt)

    def _with_the_observed_total(
        self, drawn: Floats, means: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw again until each total is the observed one, which is the exact conditional test.

        With few events the total matters: of the draws around one event, a third would have none.
        """
        known, totals = self._known[self._order], self.counts.totals[self._order]
        observed = self.counts.observed[self._known].sum()
        while (wrong := drawn @ known != observed).any():
            drawn[wrong] = self.counts.family.sample(rng, np.tile(means, (wrong.sum(), 1)), totals)
        return drawn

    def _normals(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_normal((count, self._rank.size)).take(self._rank, axis=1)
