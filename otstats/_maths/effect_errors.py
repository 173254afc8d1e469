"""How far the groups' effects may lie from the truth, under each assumption about the errors.

These rest on the residuals alone, so they hold whatever the true effects are. The allowances
for shape were set by simulation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from otstats._maths.group_moments import GroupMoments
from otstats._maths.shape import Shape
from otstats._tails.anova_tail import Design
from otstats._tuning import (
    FEWEST_INTERVAL_DF,
    HALF_WEIGHT_DF,
    KURTOSIS_MARGIN,
    OWN_SKEW_ALLOWANCE,
    POOLED_DF,
    SHARED_SKEW_ALLOWANCE,
    SKEWED_KURTOSIS,
)
from otstats._types import Floats

_NORMAL_DF = 1e9


@dataclass(frozen=True)
class EffectErrors:
    """Each error is `se` times `stretch` times a t variable, with more room far out for skew."""

    se: Floats
    df: Floats | float
    stretch: Floats | float = 1.0
    skew: Floats | float = 0.0

    def margin(self, alpha: float) -> Floats:
        """What each error exceeds, up or down, with probability alpha."""
        distinct, position = np.unique(self.df, return_inverse=True)
        t = -special.stdtrit(np.minimum(distinct, _NORMAL_DF), alpha / 2)
        t = np.where(distinct < _NORMAL_DF, t, -special.ndtri(alpha / 2))[position]
        # Near the 5% level, what skew adds to one tail it takes from the other.
        far = max(special.ndtri(alpha / 2) ** 2 - 3, 0)
        return self.se * (self.stretch * t + self.skew * far)


def shared_shape_errors(se: Floats, df_resid: int, shape: Shape, sizes: Floats) -> EffectErrors:
    """For errors of one law: the t law that has the kurtosis of a group's mean."""
    kurtosis = max(shape.kurtosis, 0)
    of_mean = KURTOSIS_MARGIN * kurtosis / sizes
    inverse_df = of_mean / (4 * of_mean + 6)
    # The residuals of pairs are symmetric, so they get the skewness that goes with their kurtosis.
    skewness = abs(shape.skewness) or np.sqrt(kurtosis / SKEWED_KURTOSIS)
    return EffectErrors(
        se,
        df=1 / (inverse_df + 1 / df_resid),
        stretch=np.sqrt(1 - 2 * inverse_df),
        skew=SHARED_SKEW_ALLOWANCE * skewness / np.sqrt(sizes),
    )


class OwnVariances(NamedTuple):
    """Each group's variance over the pooled one."""

    likely: Floats
    cautious: Floats  # Never below the group's own estimate.
    df: Floats


def own_variances(moments: GroupMoments, df_resid: int) -> OwnVariances:
    """The variances borrow from each other as far as they are alike (Smyth, 2004)."""
    kept = df_resid / moments.df_resid
    df, within = kept * (moments.sizes - 1), kept * moments.sum2 / moments.mse
    own = np.divide(within, df, out=np.zeros(df.size), where=df > 0)
    prior = _borrowed_df(own[df > 0], df[df > 0])
    # A sample that missed a long tail looks narrow, so skew asks for more of the pooled variance.
    weights = (max(prior, POOLED_DF + more) for more in (0, 2 * moments.skewness**2))
    likely, drawn_in = ((within + weight) / (df + weight) for weight in weights)
    total = np.minimum(np.maximum(df + prior, FEWEST_INTERVAL_DF), df_resid)
    return OwnVariances(likely, np.maximum(own, drawn_in), total)


def _borrowed_df(variances: Floats, df: Floats) -> float:
    """The df of a chi-square as widely spread as the true variances may be."""
    weights = df / (df + HALF_WEIGHT_DF)
    weights /= weights.sum()
    squares = float(weights @ (variances**2 * df / (df + 2)) / (weights @ variances) ** 2)
    spread = max(squares - 1, 0)
    doubt = np.sqrt(weights**2 @ (8 / (df * (df + 2))))
    return float(2 / (spread + doubt * (1 + spread)))


def own_shape_errors(
    se: Floats, own: Floats, design: Design, moments: GroupMoments, sizes: Floats
) -> EffectErrors:
    """For groups with laws of their own, from the standard errors of least squares.

    The share `own` of each effect's variance comes from its own rows, and the rest from the
    other groups'. Under skew, a low variance comes with a mean on the short-tailed side.
    """
    _, variances, df = own_variances(moments, design.df_resid)
    parts = design.shares * variances
    rest = (1 - own) * _without_each(parts) / _without_each(design.shares)
    total = own * variances + rest
    # Satterthwaite's rule, which matters beside a few small groups.
    inverse_df = (rest / total / _without_each(parts)) ** 2 * _without_each(parts**2 / df)
    return EffectErrors(
        se * np.sqrt(total),
        df=1 / np.fmax(1 / df, inverse_df),
        skew=OWN_SKEW_ALLOWANCE * abs(moments.skewness) / np.sqrt(sizes),
    )


def _without_each(values: Floats) -> Floats:
    """Each one's sum of the others, without the cancellation of taking it from the total."""
    before, after = np.cumsum(values[:-1]), np.cumsum(values[:0:-1])[::-1]
    return np.append(0, before) + np.append(after, 0)
