"""The test of each group's count, which its interval and its funnel limits invert.

A group and what it is compared with are two samples. One rate is fitted to both, and their squared
deviates from it are added, as those of a likelihood ratio are. This is our extension.
"""

from dataclasses import dataclass, replace

import numpy as np

from otstats._distributions.numerics import zero_of
from otstats._models.group_counts import GroupCounts
from otstats._models.rates import RateTerm
from otstats._scores.count_scores import exact_z, link_variances
from otstats._scores.dispersions import Dispersions
from otstats._scores.moderated import among_the_others
from otstats._tuning import MAX_LINK_SPAN
from otstats._types import Floats, Ints

FAR_RATIO = 1e6  # A limit that no count can reach.
_TINY = 1e-12


@dataclass(frozen=True)
class RateTests:
    counts: GroupCounts
    # The other groups or the control, at each group's covariates. A known rate has none.
    others: GroupCounts | None = None
    share: Floats | float = 0.0  # Of each group's own count in its expected one.
    tau: Floats | float = 0.0  # For outliers, the sd of the true rates on the link's scale.
    excess: Floats | float = 0.0  # Of a t over the least of those that test the same contrast.

    def t(self, log_ratio: Floats | float = 0.0) -> Floats:
        """The signed deviates, if each group's rate were at this log ratio to the others'."""
        counts, family, ratio = self.counts, self.counts.family, np.exp(log_ratio)
        if (others := self.others) is None:
            counts = replace(counts, expected=family.inside(ratio * counts.expected, counts.totals))
            spread = self.tau**2 + counts.expected_variance
            t = exact_z(counts) / np.sqrt(1 + spread / link_variances(counts))
        else:
            rate = _common_rate(counts, others, ratio)
            own, theirs = (
                exact_z(replace(some, expected=family.inside(by * some.totals, some.totals)))
                for some, by in ((counts, ratio * rate), (others, rate))
            )
            t = np.hypot(own, theirs) * np.sign(own - theirs)
        return np.sign(t) * np.maximum(np.abs(t) - self.excess, 0)

    def interval(self, critical: Floats) -> tuple[Floats, Floats]:
        """The ratios of observed to expected that the tests do not reject."""
        counts, others, family = self.counts, self.others, self.counts.family
        rate, variance = counts.expected / counts.totals, self.tau**2 + _log_variances(counts)
        if others:
            rate, variance = others.inner_events / others.totals, variance + _log_variances(others)
        centre = np.log(counts.inner_events / counts.totals / rate)
        guess = np.maximum(critical, 1) * np.sqrt(variance)

        def end(side: int) -> Floats:
            def beyond(x: Floats, at: Ints) -> Floats:
                return -side * self._take(at).t(centre[at] + side * x) - critical[at]

            inverse = np.exp(-centre - side * zero_of(beyond, guess, 3 * MAX_LINK_SPAN))
            with np.errstate(divide="ignore"):
                return 1 / (self.share + (1 - self.share) * inverse)

        most = np.inf if others else family.most_events(counts.totals) / counts.expected
        return end(-1), np.minimum(end(1), most)

    def limits(self, critical: Floats) -> tuple[Floats, Floats]:
        """The ratios at which each group would be significant, with counts taken as continuous."""
        expected, counts = self.counts.expected, self.counts
        variances = counts.dispersion_at(expected) * counts.family.variance(expected, counts.totals)
        guess = np.maximum(critical, 1) * np.sqrt(variances)

        def distance(side: int, most: Floats) -> Floats:
            def beyond(x: Floats, at: Ints) -> Floats:
                return side * self._take(at)._t_of(expected[at] + side * x) - critical[at]

            return zero_of(beyond, guess, most) / expected

        lower, upper = 1 - distance(-1, expected), 1 + distance(1, self._most - expected)
        return np.maximum(lower, 0), np.minimum(upper, FAR_RATIO)

    def extremes(self) -> Floats:
        """The least t that each count could have, and the greatest."""
        return np.array([self._t_of(0 * self._most), self._t_of(self._most)])

    def counted_once(self, same_contrast: Ints | None) -> "RateTests":
        """Groups that test one contrast all get the weakest of their results."""
        if same_contrast is None:
            return self
        least, sizes = np.full(same_contrast.size, np.inf), np.abs(self.t())
        np.minimum.at(least, same_contrast, sizes)
        return replace(self, excess=sizes - least[same_contrast])

    @property
    def _most(self) -> Floats:
        counts, most = self.counts, FAR_RATIO * (self.counts.expected + 1) + self.counts.observed
        most = np.minimum(counts.family.most_events(counts.totals), most)
        return np.minimum(most, counts.expected / np.maximum(self.share, _TINY**2))

    def _take(self, at: Ints) -> "RateTests":
        rest = (
            v[at] if isinstance(v, np.ndarray) else v for v in (self.share, self.tau, self.excess)
        )
        return RateTests(self.counts.take(at), self.others and self.others.take(at), *rest)

    def _t_of(self, events: Floats) -> Floats:
        """If the groups had these counts, and the same expected ones."""
        counts = replace(self.counts, observed=events)
        others = self.others and _at_their_rate(self.others, counts, self.share)
        return replace(self, counts=counts, others=others).t()


def rate_tests(term: RateTerm, own: Dispersions | None = None) -> tuple[RateTests, Floats]:
    """The tests and their df, with the family's variance, or with the groups' `own` dispersions."""
    counts, family = term.compared_counts, term.counts.family
    variances, df = family.variance(counts.expected, counts.totals), np.inf + counts.totals
    of_expected = counts.expected_variance / counts.dispersion * counts.variance_ratio * variances
    share = np.zeros(df.size) if term.control else _own_shares(term)
    if own:
        chosen = term.control.contrast.treated if term.control else slice(None)
        counts = counts.with_dispersion(own.dispersion[chosen], own.curvature[chosen])
        df = own.df[chosen]
    if term.has_target:
        return RateTests(counts), df
    # The error of the other terms counts as if the others were fewer.
    totals = counts.totals / np.maximum(share / (1 - share) + of_expected / (1 - share) ** 2, _TINY)
    expected = counts.expected * totals / counts.totals
    others = replace(counts, expected=expected, totals=totals)
    if own:
        dispersion, curvature, inverse_df = _of_the_others(term, own, share)
        others = replace(others, dispersion=dispersion, curvature=curvature)
        mine, theirs = (c.dispersion_at(c.expected) / c.totals for c in (counts, others))
        mine /= mine + theirs
        df = np.minimum(1 / (mine / df + (1 - mine) ** 2 * inverse_df), own.most_df)
    tests = RateTests(counts, _at_their_rate(others, counts, share), share)
    if (same := term.same_contrast) is not None:
        np.minimum.at(df := df.copy(), same, df)
        df = df[same]
    return tests.counted_once(same), df


def _own_shares(term: RateTerm) -> Floats:
    """They leave the others a possible count, which the cells of an interaction might not."""
    counts, share = term.counts, np.where(term.identified, 1 - term.contrast.own_weights, 0.5)
    share = np.minimum(share.clip(0, 1 - _TINY), counts.expected / counts.observed.clip(_TINY))
    if counts.family_name != "binomial":
        return share
    rest = counts.totals - counts.expected, counts.totals - counts.observed
    return np.minimum(share, rest[0] / rest[1].clip(_TINY))


def _at_their_rate(others: GroupCounts, counts: GroupCounts, share: Floats | float) -> GroupCounts:
    """The others' counts, from what a group's own leaves of its expected one."""
    rate = (counts.expected - share * counts.observed) / (1 - share) / counts.totals
    events = np.minimum(rate * others.totals, others.family.most_events(others.totals))
    return replace(others, observed=events * (rate * counts.totals > _TINY * counts.expected))


def _of_the_others(term: RateTerm, own: Dispersions, share: Floats) -> tuple[Floats, ...]:
    """Their dispersion, their curvature, and the inverse of their df."""
    counts, contrast, extra = term.counts, term.contrast, own.dispersion * own.curvature
    if control := term.control and term.control.contrast:
        shares, at = control.shares, control.controls
        dispersion = np.full(share.size, shares @ own.dispersion[at])
        curvature, inverse_df = shares**2 @ extra[at], shares**2 @ (1 / own.df[at])
        of_terms = np.nan_to_num(control.shared_variances) / term.control.mean_weight
    else:
        weights, ratios = contrast.weight_sums, counts.inner_events / counts.expected

        def squares(values: Floats, left: Floats) -> Floats:
            total = among_the_others(contrast, weights**2 * values) / weights.sum() ** 2
            return total / np.maximum(left, _TINY) ** 2

        dispersion = among_the_others(contrast, weights * own.dispersion)
        dispersion = dispersion / among_the_others(contrast, weights).clip(_TINY**2) + _TINY
        curvature = np.minimum(squares(ratios**2 * extra, 1 - share * ratios), extra.max())
        inverse_df = np.minimum(squares(1 / own.df, 1 - share), 1 / own.df.min())
        of_terms = counts.expected_variance / counts.dispersion / (1 - share) ** 2
    curvature += of_terms * np.average(extra * counts.expected, weights=counts.expected)
    return dispersion, curvature / dispersion, inverse_df


def _common_rate(counts: GroupCounts, others: GroupCounts, ratio: Floats) -> Floats:
    """The others' rate at which the quasi-likelihood is largest. It solves a quadratic.

    A binomial variance has the curvature -1 / trials, which gives Koopman's (1984) estimate.
    """
    bends = [c.curvature - (c.family_name == "binomial") / c.totals for c in (counts, others)]
    own, theirs, x, y = ratio * counts.totals, others.totals, counts.observed, others.observed
    weight = others.dispersion / counts.dispersion
    a = own * theirs * (bends[0] + weight * bends[1])
    b = weight * (own - x * bends[1] * theirs) + theirs - y * bends[0] * own
    root = np.abs(b) + np.sqrt(np.maximum(b * b + 4 * a * (c := weight * x + y), 0))
    return np.where(b > 0, 2 * c / root, root / (2 * np.maximum(a, 1e-100)))


def _log_variances(counts: GroupCounts) -> Floats:
    events = counts.inner_events
    return counts.dispersion_at(events) * counts.family.variance(events, counts.totals) / events**2
