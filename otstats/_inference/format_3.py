"""The intervals and funnel limits of results that releases 0.2.0 and 0.3.0 stored.

Those results hold the inputs of these formulas, and a reader may ask for any level. So this file
does not follow the engine: it reads only the stored values, and must go on giving what they gave.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from otstats._distributions.dunnett import Dunnett
from otstats._distributions.families import FAMILIES, Family
from otstats._types import Bools, Floats

Limits = tuple[Floats, Floats]
_FAR_RATIO = 1e6


@dataclass(frozen=True)
class _Counts:
    family: Family
    observed: Floats
    expected: Floats
    totals: Floats
    variance_ratio: Any
    expected_variance: Any
    dispersion: Any

    @property
    def variance(self) -> Floats:
        return self.family.variance(self.expected, self.totals)

    @property
    def error_factor(self) -> Floats:
        return 1 + self.expected_variance * self.variance * self.variance_ratio**2

    def over(self, dispersion: Any) -> "_Counts":
        parts = {n: getattr(self, n) / dispersion for n in ("observed", "expected", "totals")}
        return replace(self, **parts, dispersion=1.0)

    def interval(self, z: Floats) -> Limits:
        """Exact limits on each ratio, widened on the log scale by its expected count's error."""
        family, scale, observed, expected = (
            self.family,
            self.dispersion,
            self.observed,
            self.expected,
        )
        slope = self.variance_ratio * family.one_minus_p(expected, self.totals)
        extra, tail = z * np.sqrt(self.expected_variance) * slope, special.ndtr(-z).clip(1e-300)
        ends = family.bounds(observed / scale, self.totals / scale, tail)
        centre = np.maximum(observed / scale, ends[1] / 10 * (observed == 0))
        down, up = (np.hypot(np.log(np.maximum(end, 1e-300) / centre), extra) for end in ends)
        lower = scale * (ends[0] > 0) * centre * np.exp(-down)
        upper = scale * centre * np.exp(np.minimum(up, 600))
        if isinstance(scale, np.ndarray):
            margins = np.hypot(z * np.sqrt(scale * self.variance), extra * expected)
            lower = np.where(observed > expected, np.clip(observed - margins, 0, lower), lower)
            upper = np.where(observed < expected, np.maximum(observed + margins, upper), upper)
        return lower / expected, np.minimum(upper, family.most_events(self.totals)) / expected

    def mid_p_z(self, tau: float) -> Floats:
        inner = (self.expected + self.observed * self.variance) / (self.variance + 1)
        information = np.cbrt(self.variance * self.family.variance(inner, self.totals) ** 2)
        shared = (self.expected_variance + tau**2) * information * self.variance_ratio
        z = self.family.scores(self.observed, self.expected, self.totals)
        return z / np.sqrt(self.variance_ratio * (self.dispersion + shared))

    def quasi_z(self) -> Floats:
        exact = self.family.exact_scores(self.observed, self.expected, self.totals)
        exact = exact.clip(special.ndtri(1e-300), -special.ndtri(1e-300))
        pearson = (self.observed - self.expected) / np.sqrt(self.variance)
        return np.where(np.abs(exact) < np.abs(pearson), exact, pearson) / self.error_factor**0.5

    def ratio_at(self, z: float, score: Callable[["_Counts"], Floats]) -> Floats:
        """The ratios that have this score, in a straight line between whole counts."""
        most = np.minimum(self.family.most_events(self.totals), _FAR_RATIO * (self.expected + 1))
        low, high = (self.expected, most) if z > 0 else (np.zeros_like(most), self.expected)
        for _ in range(50):
            middle = (low + high) / 2
            below, above = np.floor(middle), np.minimum(np.floor(middle) + 1, most)
            at = [score(replace(self, observed=count)) for count in (below, above)]
            beyond = at[0] + (middle - below) * (at[1] - at[0]) > z
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        return np.where(high < most, high / self.expected, _FAR_RATIO)


@dataclass(frozen=True)
class Format3:
    """One term's stored values, at one level."""

    stored: dict[str, Any]
    effects: Floats
    significant: Bools
    alpha: float
    simultaneous: bool

    def interval(self) -> Limits:
        alpha = self._level_of_each(self._tested)
        if self._counts:
            return self._counts.interval(self._critical_t(alpha))
        return self.effects - self._margin(alpha), self.effects + self._margin(alpha)

    def evidence(self, z: Floats, p_fwer: Floats, directed: Callable[[Floats], Floats]) -> Floats:
        """What the groups are listed by, the largest first."""
        by_z = self.stored["random_effects"] or self._counts
        signed = z if by_z else self.effects / self.stored["test_se"]
        scores = np.where(np.isnan(self.effects), 0, 1 + directed(signed))
        scores += scores.max() * self.significant
        if self._single_step:
            scores += (
                scores.max() * np.unique(-np.nan_to_num(p_fwer, nan=2), return_inverse=True)[1]
            )
        return scores

    @property
    def critical_z(self) -> float:
        if self._drawn_critical is None:
            return abs(special.ndtri(self._tail(self.alpha / self._tested)))
        return self._drawn_critical / self._model.get("multiplier", 1) ** 0.5

    def margins(self) -> Floats:
        """For measurements, the size of effect that each group needs to be significant."""
        if self._model:
            return self._funnel_t * self.stored["test_se"]
        if self._drawn_critical is not None:
            return self._drawn_critical * self.stored["test_se"]
        return self._margin(self._next_alpha)

    def count_funnel(self) -> tuple[Floats, Callable[[Floats], Limits]]:
        """Each group's place, and the limits at any places."""
        every, critical, control = self._counts, self.critical_z, self.stored["control"]
        assert every is not None
        own = isinstance(every.dispersion, np.ndarray)
        if control or own:
            critical = float(np.median(self._funnel_t))
        every = every.over(every.dispersion) if own else every
        if self.stored["moderated"]:
            noise = (self._funnel_t / critical) ** 2
            shared = every.expected_variance * noise * control
            noise = noise if control else noise * every.error_factor
            every = replace(every.over(noise), expected_variance=shared)
        parts = every.totals / every.expected, every.variance_ratio, every.expected_variance
        per, *typical = (np.median(part[np.isfinite(self.effects)]) for part in parts)

        def score(z: float, counts: _Counts) -> Floats:
            if control:
                return z + counts.interval(np.abs([z]))[int(z < 0)] - 1
            if self.stored["moderated"]:
                return counts.quasi_z()
            return counts.mid_p_z(self._model.get("tau", 0))

        def limits_at(at: Floats) -> Limits:
            counts = _Counts(
                every.family, at, at, at * per, typical[0], typical[1], every.dispersion
            )
            lower, upper = (counts.ratio_at(z, partial(score, z)) for z in (-critical, critical))
            return lower, upper

        return every.expected, limits_at

    @cached_property
    def _counts(self) -> _Counts | None:
        if not (counts := self.stored["counts"]):
            return None
        names = [
            "observed",
            "expected",
            "totals",
            "variance_ratio",
            "expected_variance",
            "dispersion",
        ]
        return _Counts(FAMILIES[counts["family_name"]], *(counts[name] for name in names))

    @property
    def _errors(self) -> dict[str, Any]:
        return self.stored["errors"]

    @property
    def _model(self) -> dict[str, Any]:
        return self.stored["random_effects"] or {}

    @property
    def _single_step(self) -> bool:
        return self.stored["moderated"] or self.stored["control"]

    @property
    def _tested(self) -> int:
        return max(int(np.isfinite(self.effects).sum()), 1) if self.simultaneous else 1

    def _tail(self, alpha: float) -> float:
        return alpha if self.stored["side"] else alpha / 2

    def _interval_tail(self, alpha: float) -> float:
        """The intervals of outliers have two sides, whichever was tested."""
        return alpha if self._errors.get("side") else alpha / 2

    def _critical_t(self, alpha: float) -> Floats:
        df, tail = self._errors["df"], self._interval_tail(alpha)
        return np.where(df < 1e9, -special.stdtrit(np.minimum(df, 1e9), tail), -special.ndtri(tail))

    def _margin(self, alpha: float) -> Floats:
        errors = self._errors
        squares = special.ndtri(np.clip(self._interval_tail(alpha), 1e-300, 0.5)) ** 2
        far = squares if errors.get("side") else max(squares - 3, 0)
        return errors["se"] * (errors["t_scale"] * self._critical_t(alpha) + errors["skew"] * far)

    def _level_of_each(self, count: int) -> float:
        if count == 1 or self._errors.get("loadings") is None:
            return self.alpha / count
        df = float(np.max(self._errors["df"]))
        dunnett = Dunnett(self._errors["loadings"], df, two_sided=not self._errors["side"])
        return float(special.stdtr(df, -dunnett.critical(self.alpha))) / self._interval_tail(1)

    @cached_property
    def _next_alpha(self) -> float:
        """The level at which one more group would be significant."""
        found = self.significant.sum() if self.simultaneous and not self._single_step else 0
        return self._level_of_each(max(self._tested - int(found), 1))

    @cached_property
    def _funnel_t(self) -> Floats:
        if not self._model:
            return self._critical_t(self._next_alpha)
        inverse_df = np.maximum(self._model["inverse_df"], 1e-100)
        return np.sqrt(np.expm1(np.minimum(inverse_df * self.critical_z**2, 200)) / inverse_df)

    @cached_property
    def _drawn_critical(self) -> float | None:
        critical, levels = self.stored["critical"], self.stored["levels"]
        if not self.simultaneous or critical is None or self.alpha < levels[0]:
            return None
        step = min(int(self.significant.sum()), critical.shape[1] - 1)
        return float(np.interp(self.alpha, levels, critical[:, step]))
