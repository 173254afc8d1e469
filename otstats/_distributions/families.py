"""Binomial and Poisson counts behind one interface.

`events` and `mean` are counts. `totals` are the trials, or the exposures.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from otstats._distributions.numerics import beta_quantile
from otstats._types import Bools, Floats

# Nearer to the mean than this, the saddlepoint's correction is taken at its limit.
_AT_THE_MEAN = 1e-3
_TINY = 1e-12


class Family(ABC):
    name: str

    @abstractmethod
    def link(self, mean: Floats, totals: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, eta: Floats, totals: Floats) -> Floats: ...

    @abstractmethod
    def one_minus_p(self, mean: Floats, totals: Floats) -> Floats | float:
        """The share of the trials that are not events."""

    @abstractmethod
    def most_events(self, totals: Floats) -> Floats: ...

    @abstractmethod
    def deviances(self, events: Floats, mean: Floats, totals: Floats) -> Floats: ...

    @abstractmethod
    def bounds(self, events: Floats, totals: Floats, tail: Floats | float) -> tuple[Floats, Floats]:
        """Exact confidence bounds on the mean, each wrong with probability at most `tail`."""

    @abstractmethod
    def tail(self, events: Floats, mean: Floats, totals: Floats) -> Floats:
        """The chance of a count as far from the mean, on its side. It need not be whole."""

    def variance(self, mean: Floats, totals: Floats) -> Floats:
        return mean * self.one_minus_p(mean, totals)

    def on_boundary(self, events: Floats, totals: Floats) -> Bools:
        return (events <= 0) | (events >= self.most_events(totals))

    def inside(self, mean: Floats, totals: Floats) -> Floats:
        """The means, kept just inside their range so that the link is finite."""
        return np.clip(mean, _TINY, self.most_events(totals) * (1 - _TINY))

    def shifted(self, mean: Floats, totals: Floats, shift: Floats | float) -> Floats:
        """The means after a shift on the scale of the link."""
        return self.inside(self.mean(self.link(mean, totals) + shift, totals), totals)

    def scores(self, events: Floats, mean: Floats, totals: Floats) -> Floats:
        """The normal deviates of the mid-p tails.

        They are exact for no events or only events, and otherwise Barndorff-Nielsen's (1986) r*.
        """
        events, mean, totals = np.broadcast_arrays(events, mean, totals)
        ends = self.on_boundary(events, totals)
        inner, squares = np.where(ends, mean, events), self.deviances(events, mean, totals)
        root = np.sign(events - mean) * np.sqrt(np.maximum(squares, 0))
        # Twice the tanh of half the shift on the link's scale, as suits a lattice.
        up, down = inner * self.one_minus_p(mean, totals), mean * self.one_minus_p(inner, totals)
        wald = 2 * (up - down) / (up + down) * np.sqrt(self.variance(inner, totals))
        near = ends | (np.abs(root) < _AT_THE_MEAN)
        safe = np.where(near, 1, root)
        scores = root + np.log(np.where(near, 1, wald / safe)) / safe
        m, n = mean[near], totals[near]
        scores[near] += (2 * self.one_minus_p(m, n) - 1) / (6 * np.sqrt(self.variance(m, n)))
        # On the boundary, the deviance is minus twice the log of the probability.
        tails = special.ndtri_exp(-np.maximum(squares[ends], 0) / 2 - np.log(2))
        scores[ends] = np.where(events[ends] > 0, -tails, tails)
        return scores

    def exact_scores(self, events: Floats, mean: Floats, totals: Floats) -> Floats:
        """The normal deviates of the exact tails; 0 near the mean, where both are above a half."""
        tail = self.tail(*np.broadcast_arrays(events, mean, totals))
        return -special.ndtri(np.minimum(tail, 0.5)) * np.sign(events - mean)

    def information(self, events: Floats, mean: Floats, totals: Floats) -> Floats:
        """The squared score over the squared shift on the link's scale, from `mean` to `events`."""
        # Drawing the count towards its mean keeps the shift finite on the boundary.
        variance = self.variance(mean, totals)
        inner = (mean + events * variance) / (variance + 1)
        return np.cbrt(variance * self.variance(inner, totals) ** 2)


class Poisson(Family):
    name = "poisson"

    def link(self, mean: Floats, totals: Floats) -> Floats:
        return np.log(mean / totals)

    def mean(self, eta: Floats, totals: Floats) -> Floats:
        return totals * np.exp(np.minimum(eta, 600))

    def one_minus_p(self, mean: Floats, totals: Floats) -> float:
        return 1.0

    def most_events(self, totals: Floats) -> Floats:
        return np.broadcast_to(np.inf, totals.shape)

    def deviances(self, events: Floats, mean: Floats, totals: Floats) -> Floats:
        return 2 * _divergence(events, mean)

    def bounds(self, events: Floats, totals: Floats, tail: Floats | float) -> tuple[Floats, Floats]:
        """Garwood's (1936) exact bounds."""
        lower = special.gammaincinv(np.maximum(events, _TINY), tail) * (events > 0)
        return lower, special.gammainccinv(events + 1, tail)

    def tail(self, events: Floats, mean: Floats, totals: Floats) -> Floats:
        above, tail = events > mean, np.empty(events.shape)
        tail[above] = special.gammainc(events[above], mean[above])
        tail[~above] = special.gammaincc(events[~above] + 1, mean[~above])
        return tail


class Binomial(Family):
    name = "binomial"

    def link(self, mean: Floats, totals: Floats) -> Floats:
        return np.log(mean / (totals - mean))

    def mean(self, eta: Floats, totals: Floats) -> Floats:
        return totals / (1 + np.exp(np.minimum(-eta, 600)))

    def one_minus_p(self, mean: Floats, totals: Floats) -> Floats:
        return (totals - mean) / totals

    def most_events(self, totals: Floats) -> Floats:
        return totals

    def deviances(self, events: Floats, mean: Floats, totals: Floats) -> Floats:
        return 2 * (_divergence(events, mean) + _divergence(totals - events, totals - mean))

    def bounds(self, events: Floats, totals: Floats, tail: Floats | float) -> tuple[Floats, Floats]:
        """Clopper and Pearson's (1934) exact bounds."""
        some, short = events > 0, events < totals
        lower = beta_quantile(np.where(some, events, 1), totals - events + 1, tail)
        upper = beta_quantile(events + 1, np.where(short, totals - events, 1), tail, upper=True)
        return totals * lower * some, totals * np.where(short, upper, 1)

    def tail(self, events: Floats, mean: Floats, totals: Floats) -> Floats:
        many, few = np.where(events > mean, [events, mean], [totals - events, totals - mean])
        return special.betainc(np.maximum(many, _TINY), totals - many + 1, few / totals)


FAMILIES: dict[str, Family] = {family.name: family for family in (Binomial(), Poisson())}


def _divergence(count: Floats, mean: Floats) -> Floats:
    """count log(count / mean) - count + mean, without cancellation where they are close."""
    gap = count - mean
    return count * np.log1p(np.maximum(gap / np.maximum(mean, 1e-200), 1e-16 - 1)) - gap
