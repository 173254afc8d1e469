"""The sampling distribution of the groups' effects, under each assumption about the errors.

Each rests on the residuals alone, and so holds whatever the true effects are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from otstats._distributions.dunnett import Dunnett
from otstats._distributions.numerics import largest_where
from otstats._models.term_fit import TermFit
from otstats._scores.shape import Shape
from otstats._tuning import KURTOSIS_MARGIN, SHARED_SKEW_ALLOWANCE, SKEWED_KURTOSIS, TIE
from otstats._types import Bools, Floats, Ints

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
    # For a moderated t above zero and below, the b by which it is divided by sqrt(1 + b |t|).
    own_skews: Floats | None = None
    same_contrast: Ints | None = None  # Groups that share a code have one test.
    # For counts, the least p-value that each tail of each test could have, in rising order.
    least_p: Floats | None = None

    def margins(self, alpha: float) -> tuple[Floats, Floats]:
        """How far above its true value, and below, an effect may lie at the level 1 - alpha."""
        t = self.critical_t(alpha)
        if self.own_skews is None:
            return (margin := self._margin_at(t, self._tail(alpha))), margin
        half = self.own_skews * t * np.abs(t) / 2
        above, below = (
            self.se * self.t_scale * (half + t * np.sqrt(1 + (self.own_skews * t / 2) ** 2))
        )
        return above, below

    def critical_t(self, alpha: float) -> Floats:
        """What each t variable exceeds, on either side or on its one, with probability alpha."""
        distinct, position = np.unique(self.df, return_inverse=True)
        t = -special.stdtrit(np.minimum(distinct, _NORMAL_DF), self._tail(alpha))
        return np.where(distinct < _NORMAL_DF, t, -special.ndtri(self._tail(alpha)))[position]

    def distinct(self, identified: Bools) -> Bools:
        return distinct_tests(identified, self.same_contrast, self.side)

    def level_of_each(self, alpha: float, count: int) -> float:
        """At which `count` intervals all hold with probability 1 - alpha."""
        if (least := self.least_p) is not None:
            tails = np.maximum(np.arange(least.size + 1) / (1 if self.side else 2), 1)
            return float(np.minimum(alpha / tails, np.append(least * (1 - 2 * TIE), 1)).max())
        if count == 1 or (dunnett := self.dunnett) is None:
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
        if self.own_skews is not None:
            return t / np.sqrt(
                1 + np.where(t > 0, self.own_skews[0], self.own_skews[1]) * np.abs(t)
            )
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


def distinct_tests(identified: Bools, same_contrast: Ints | None, side: int) -> Bools:
    """Marks one group of each test. On one side, twins have opposite tests, and both count."""
    if same_contrast is None or side:
        return identified
    return identified & (same_contrast == np.arange(identified.size))


ErrorsOf = Callable[[TermFit], EffectErrors]


def normal_errors(term: TermFit) -> EffectErrors:
    """Student's distribution, for normal errors with one variance."""
    return EffectErrors(term.se, float(term.df_resid), same_contrast=term.contrast.same_contrast)


def shared_shape_errors(term: TermFit, shape: Shape) -> EffectErrors:
    """The t distribution with the kurtosis of a group's mean, for errors of one distribution."""
    sizes, same = term.effective_sizes, term.contrast.same_contrast
    if same is not None:  # They have one test, for which the smallest sets the allowance.
        least = sizes.copy()
        np.minimum.at(least, same, sizes)
        sizes = least[same]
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
        same_contrast=same,
    )
