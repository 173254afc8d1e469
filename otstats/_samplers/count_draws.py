"""The parametric bootstrap for counts: binomial or Poisson draws from the fitted model."""

from collections.abc import Iterator

import numpy as np

from otstats._data.columns import label_order
from otstats._models.group_counts import GroupCounts
from otstats._models.rates import RateTerm
from otstats._samplers.sampler import Sampler, batch_size_for
from otstats._tuning import COST_A_COUNT, FEWEST_EVENTS, MAX_LINK_SPAN
from otstats._types import Floats

_ARRAYS_A_DRAW = 3  # That are in use at once.


class CountDraws(Sampler):
    """Draws each group's count, and an error in its expected count from estimating the covariates.

    The counts have exactly their family's variance. The errors are scaled so that the drawn
    z-scores vary as the observed ones would.
    """

    def __init__(self, term: RateTerm) -> None:
        self._counts = counts = term.counts
        self._solver, a = term.solver, counts.totals.size
        # In the order of the labels, so that the order of the rows changes no draw.
        self._order, self._identified = label_order(term.groups.labels), term.identified
        self._ranks = np.argsort(self._order)
        few = counts.take(self._identified).rarer_total < FEWEST_EVENTS
        self._conditional = few and not term.has_target
        self.cost, self.batch_size = COST_A_COUNT * a, batch_size_for(_ARRAYS_A_DRAW * a)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupCounts]:
        counts, family = self._counts, self._counts.family
        scale, totals = counts.score_scale, counts.totals
        expected = np.broadcast_to(counts.expected, (count, totals.size))
        observed = self._sample(rng, expected[:, self._order]).take(self._ranks, axis=1)
        if counts.expected_variance.any():
            errors = self._solver.shared_errors(self._normals(rng, count))
            errors = scale * (errors * np.sqrt(counts.expected_variance))
            # In a sparse table an expected count may be all but unknown, and would overflow.
            expected = family.shifted(expected, totals, errors.clip(-MAX_LINK_SPAN, MAX_LINK_SPAN))
        variances = np.ones(totals.size), counts.expected_variance * scale**2
        yield GroupCounts(counts.family_name, observed, expected, totals, *variances)

    def _sample(self, rng: np.random.Generator, means: Floats) -> Floats:
        """With few events, draw until each total is the observed one: the exact conditional test.

        Otherwise a third of the draws around a single event would have none.
        """
        family, totals = self._counts.family, self._counts.totals[self._order]
        drawn = family.sample(rng, means, totals)
        if self._conditional:
            counted, total = self._identified[self._order], self._counts.observed @ self._identified
            while (wrong := drawn @ counted != total).any():
                drawn[wrong] = family.sample(rng, means[wrong], totals)
        return drawn

    def _normals(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_normal((count, self._ranks.size)).take(self._ranks, axis=1)
