"""The sampling distribution of the groups' effects, under each assumption about the errors.

Each rests on the residuals alone, and so holds whatever the true effects are. The allowances for
shape were set by the study `intervals`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from otstats._distributions.dunnett import Dunnett
from otstats._distributions.numerics import largest_where
from otstats._models.group_moments import GroupMoments
from otstats._models.term_fit import TermFit
from otstats._scores.shape import Shape
from otstats._tuning import (
    FEWEST_INTERVAL_DF,
    HALF_WEIGHT_DF,
    KURTOSIS_MARGIN,
    MODERATED_MARGIN,
    OWN_SKEW_ALLOWANCE,
    POOLED_DF,
    SHARED_SKEW_ALLOWANCE,
    SKEWED_KURTOSIS,
)
from otstats._types import Floats

_NORMAL_DF, _LEAST_TAIL = 1e9, 1e-300


@dataclass(frozen=True)
class EffectErrors:
    """Each effect's error is `se` times `t_scale` times a t variable, widened for `skew`."""

    se: Floats
    df: Floats | float
    t_scale: Floats | float = 1.0
    skew: Floats | float = 0.0
    side: int = 0  # 1 or -1 where the intervals have only a lower or an upper limit.
    loadings: Floats | None = None  # Under normal theory, on the error of a control.

    def margin(self, alpha: float) -> Floats:
        """The distance from each effect to a limit of its interval at level 1 - alpha."""
        return self._margin_at(self.critical_t(alpha), self._tail(alpha))

    def critical_t(self, alpha: float) -> Floats:
        """What each t variable exceeds, on either side or on its one, with probability alpha."""
        distinct, position = np.unique(self.df, return_inverse=True)
        t = -special.stdtrit(np.minimum(distinct, _NORMAL_DF), self._tail(alpha))
        return np.where(distinct < _NORMAL_DF, t, -special.ndtri(self._tail(alpha)))[position]

    def level_of_each(self, alpha: float, count: int) -> float:
        """At which `count` intervals all hold with probability 1 - alpha."""
        if (dunnett := self.dunnett) is None:
            return alpha / count
        return float(special.stdtr(np.max(self.df), -dunnett.critical(alpha))) / self._tail(1)

    @cached_property
    def dunnett(self) -> Dunnett | None:
        """The joint distribution of the t variables, where it is known."""
        if self.loadings is None:
            return None
        return Dunnett(self.loadings, float(np.max(self.df)), two_sided=not self.side)

    def t_of(self, effects: Floats) -> Floats:
        """The critical t at which each effect's interval would just reach zero."""
        t = effects / (self.se * self.t_scale)
        if not np.any(self.skew):
            return t
        size = np.abs(effects)
        return np.sign(t) * largest_where(
            lambda t: self._margin_at(t, special.stdtr(self.df, -t)) < size, np.abs(t)
        )

    def _tail(self, alpha: float) -> float:
        return alpha if self.side else alpha / 2

    def _margin_at(self, t: Floats, tail: Floats | float) -> Floats:
        # Near the 5% level, what skew adds to one of two tails it takes from the other.
        squares = special.ndtri(np.clip(tail, _LEAST_TAIL, 0.5)) ** 2
        far = squares if self.side else np.maximum(squares - 3, 0)
        return self.se * (self.t_scale * t + self.skew * far)


def normal_errors(term: TermFit) -> EffectErrors:
    """Student's distribution, for normal errors with one variance."""
    return EffectErrors(term.se, float(term.df_resid))


def shared_shape_errors(term: TermFit, shape: Shape) -> EffectErrors:
    """The t distribution with the kurtosis of a group's mean, for errors of one distribution."""
    sizes = term.effective_sizes
    kurtosis = max(shape.kurtosis, 0)
    of_mean = KURTOSIS_MARGIN * kurtosis / sizes
    inverse_df = of_mean / (4 * of_mean + 6)
    # The residuals of pairs are symmetric, so they get the skewness that goes with their kurtosis.
    skewness = abs(shape.skewness) or np.sqrt(kurtosis / SKEWED_KURTOSIS)
    return EffectErrors(
        term.se,
        df=1 / (inverse_df + 1 / term.df_resid),
        t_scale=np.sqrt(1 - 2 * inverse_df),
        skew=SHARED_SKEW_ALLOWANCE * skewness / np.sqrt(sizes),
    )


class OwnVariances(NamedTuple):
    """Each group's variance over the pooled one."""

    posterior: Floats
    conservative: Floats  # Never below the group's own estimate.
    df: Floats


def own_variances(
    moments: GroupMoments, df_resid: int, *, moderated: bool = False, dilution: float = 1.0
) -> OwnVariances:
    """Empirical Bayes estimates of the groups' variances, after Smyth (2004).

    The prior df are 2 over the true variances' squared coefficient of variation. Its estimate is
    divided by `dilution`, and raised by a standard error. A `moderated` t, which has no floor at a
    group's own variance, takes a closer estimate and a smaller margin.
    """
    kept = df_resid / moments.df_resid
    df, within = kept * (moments.sizes - 1), kept * moments.sum2 / moments.mse
    own = np.divide(within, df, out=np.zeros(df.size), where=df > 0)
    # Blocks shrink a group's residuals, but these still vary in n - 1 directions. With fewer df,
    # true differences in spread would pass for chance.
    chi2_df, margin = (moments.sizes - 1, MODERATED_MARGIN) if moderated else (df, 1.0)
    cv2, error = _squared_cv(own[df > 0], df[df > 0], chi2_df[df > 0])
    cv2 /= dilution
    prior = 2 / (cv2 + margin * error * (1 + cv2))
    # A sample that missed a long tail looks narrow, so skew asks for more of the pooled variance.
    weights = (max(prior, POOLED_DF + more) for more in (0, 2 * moments.skewness**2))
    posterior, shrunken = ((within + weight) / (df + weight) for weight in weights)
    total = np.minimum(np.maximum(df + prior, FEWEST_INTERVAL_DF), df_resid)
    return OwnVariances(posterior, np.maximum(own, shrunken), total)


def _squared_cv(variances: Floats, df: Floats, chi2_df: Floats) -> tuple[float, float]:
    """The true variances' squared coefficient of variation, and its standard error if it is 0.

    Each variance has its share `df` of the residual df, and the shape of a chi-square on `chi2_df`.
    """
    weights = df / (df + HALF_WEIGHT_DF)
    weights /= weights.sum()
    squares = weights @ (variances**2 * chi2_df / (chi2_df + 2)) / (weights @ variances) ** 2
    return max(float(squares) - 1, 0.0), float(np.sqrt(weights**2 @ (8 / (df * (df + 2)))))


def own_shape_errors(term: TermFit) -> EffectErrors:
    """The errors where each group has its own distribution.

    Under skew, a low variance comes with a mean on the short-tailed side.
    """
    _, variances, df = own_variances(term.moments, term.df_resid)
    skew = OWN_SKEW_ALLOWANCE * abs(term.moments.skewness) / np.sqrt(term.effective_sizes)
    return replace(_from_variances(term, variances, df), skew=skew)


def moderated_variances(term: TermFit) -> tuple[Floats, Floats]:
    """The variances and df of Smyth's (2004) moderated t, but none below the pooled variance.

    Without that floor, skew would make extreme the groups that missed their long tail.
    """
    posterior, _, df = own_variances(term.moments, term.df_resid, moderated=True)
    return np.maximum(posterior, 1), capped_by_clusters(term, df)


def moderated_errors(term: TermFit) -> EffectErrors:
    """The errors where groups have too few replicates to show their own distributions."""
    return _from_variances(term, *moderated_variances(term))


def capped_by_clusters(term: TermFit, df: Floats) -> Floats:
    """Clusters that cross the groups give more replicates than there are independent values."""
    return np.minimum(df, term.clustering.replicates.clusters.size - 1) if term.clustering else df


def _from_variances(term: TermFit, variances: Floats, df: Floats) -> EffectErrors:
    """The errors for these variances over the pooled one, with Satterthwaite's (1946) df."""
    contrast, shares = term.contrast, term.one_way_design.shares
    # This share of each effect's variance comes from its own rows, and the rest from the others'.
    own = contrast.own_weights**2 / contrast.effect_variances
    parts = shares * variances * term.design_effects
    from_others = (1 - own) * _without_each(parts) / _without_each(shares) / term.design_effects
    total = own * variances + from_others
    # The other groups' df matter where there are only a few small ones.
    inverse_df = (from_others / total / _without_each(parts)) ** 2 * _without_each(parts**2 / df)
    df = capped_by_clusters(term, 1 / np.fmax(1 / df, inverse_df))
    return EffectErrors(term.se * np.sqrt(total), df)


def _without_each(values: Floats) -> Floats:
    """For each value the sum of the others. Subtracting it from the total would lose digits."""
    before, after = np.cumsum(values[:-1]), np.cumsum(values[:0:-1])[::-1]
    return np.append(0, before) + np.append(after, 0)
