"""The parametric bootstrap for counts: binomial or Poisson draws from the fitted model."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from otstats._data.columns import label_order
from otstats._distributions.stream import Stream
from otstats._models.group_counts import GroupCounts
from otstats._models.rates import RateTerm
from otstats._samplers.sampler import Sampler, batch_size_for
from otstats._tuning import COST_A_COUNT, FEWEST_EVENTS, MAX_LINK_SPAN, TABLED_VARIANCE
from otstats._types import Floats

_ARRAYS_A_DRAW = 3  # That are in use at once.


class CountDraws(Sampler):
    """Draws each group's count, and an error in its expected count from estimating the covariates.

    The counts have their family's variance. The errors are scaled so that the drawn z-scores vary
    as the observed ones would. Both come from uniforms by inversion, as in R.
    """

    def __init__(self, term: RateTerm) -> None:
        self._counts = counts = term.counts
        self._solver, a, self._identified = term.solver, counts.totals.size, term.identified
        self._labels = term.groups.labels
        few = counts.take(self._identified).rarer_total < FEWEST_EVENTS
        self._conditional = few and not term.has_target
        self.cost, self.batch_size = COST_A_COUNT * a, batch_size_for(_ARRAYS_A_DRAW * a)

    def draw(self, rng: np.random.Generator | Stream, count: int) -> Iterator[GroupCounts]:
        counts, family = self._counts, self._counts.family
        scale, totals, shared = (
            counts.score_scale,
            counts.totals,
            counts.expected_variance.any().item(),
        )
        observed, others = np.empty((0, totals.size)), np.empty((0, shared * totals.size))
        while left := count - len(observed):
            u = rng.random((left, 1 + shared, totals.size)).take(self._ranks, axis=2)
            drawn = self._quantiles(u[:, 0])
            # With few events the total is kept, or a third of the draws around one would have none.
            kept = ((drawn - counts.observed) @ self._identified == 0) | (not self._conditional)
            observed = np.vstack([observed, drawn[kept]])
            others = np.vstack([others, u[:, 1:].reshape(left, -1)[kept]])
        expected = np.broadcast_to(counts.expected, observed.shape)
        if shared:
            errors = self._solver.shared_errors(special.ndtri(others))
            errors = scale * (errors * np.sqrt(counts.expected_variance))
            # In a sparse table an expected count may be all but unknown, and would overflow.
            expected = family.shifted(expected, totals, errors.clip(-MAX_LINK_SPAN, MAX_LINK_SPAN))
        variances = np.ones(totals.size), counts.expected_variance * scale**2
        yield GroupCounts(counts.family_name, observed, expected, totals, *variances)

    @cached_property
    def _ranks(self) -> np.ndarray:
        """By the groups' numbers, so that the order of the rows changes no draw."""
        counts = self._counts
        logs = np.log([counts.expected, counts.totals, counts.expected_variance + 1e-300]).round(5)
        by_label = np.argsort(label_order(self._labels))
        return np.argsort(np.lexsort([by_label, logs[2], counts.observed, logs[1], logs[0]]))

    @cached_property
    def _quantiles(self) -> "_Quantiles":
        return _Quantiles(self._counts)


class _Quantiles:
    """Of small counts from a table, and of large ones by Cornish and Fisher's (1938) expansion."""

    def __init__(self, counts: GroupCounts) -> None:
        family, mean, totals = counts.family, counts.expected, counts.totals
        q = np.broadcast_to(family.one_minus_p(mean, totals), mean.shape)
        self._most, self._small = family.most_events(totals), mean * q <= TABLED_VARIANCE
        self._mean, self._q = mean[~self._small], q[~self._small]
        mean, q, totals = (values[self._small, None] for values in (mean, q, totals))
        reach = np.ceil(7 * np.sqrt((mean * q).max(initial=0))) + 7
        k = np.maximum(np.floor(mean) - reach, 0) + np.arange(2 * reach + 1)
        # Each probability over the one before it.
        ratios = mean * family.one_minus_p(k - 1, totals) / (q * np.maximum(k, 1))
        logs = np.log(np.maximum(ratios, 1e-300)).cumsum(axis=1)
        below = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
        # The groups' distribution functions, end to end, for one search.
        self._starts = np.arange(len(k))
        self._table = (below / below[:, -1:] + self._starts[:, None]).ravel()
        self._values = k.ravel()

    def __call__(self, u: Floats) -> Floats:
        drawn, z = np.empty(u.shape), special.ndtri(u[:, ~self._small])
        drawn[:, self._small] = self._values[
            self._table.searchsorted(u[:, self._small] + self._starts)
        ]
        beyond = np.sqrt(self._mean * self._q) * z + (2 * self._q - 1) * (z * z - 1) / 6
        drawn[:, ~self._small] = np.round(self._mean + beyond)
        return np.minimum(drawn, self._most)
