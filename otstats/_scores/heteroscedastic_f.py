"""Brown and Forsythe's (1974) F test, with Box's (1954) degrees of freedom. Skew does not bias it.

Arrays have a group along their last axis, and may have a response along their first.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from otstats._distributions.numerics import log_f_tail
from otstats._models.contrasts import Adjusted, FromMean
from otstats._models.factor_space import squared_products
from otstats._models.term_fit import TermFit
from otstats._scores.moderated import among_the_others, most_df
from otstats._tuning import SPREAD_MARGIN
from otstats._types import Floats


class Limits(NamedTuple):
    """The most degrees of freedom of the numerator, of the denominator, and of one contrast."""

    numerator: float
    denominator: float
    contrast: float


def log_f_pvalue(term: TermFit, own: Floats) -> Floats | None:
    """For measurements, given each group's `own` variance over the pooled one."""
    contrast, roots = term.contrast, np.sqrt(term.contrast.weight_sums / term.design_effects)
    sums = term.groups.z / np.sqrt(term.design_effects)
    parts = sums, sums, contrast.z_variances
    if isinstance(contrast, Adjusted) and contrast.solver.n_confounded <= 0:
        parts = sums, np.nan_to_num(term.groups.effects) * roots / term.sigma, contrast.own_weights
    crossed = huynh_feldt_df(term.contributions if term.has_crossed_clusters else None)
    limits = Limits(crossed, term.df_resid, most_df(term))
    return brown_forsythe(contrast, parts, roots, own, term.moments.sizes - 1, limits)


def brown_forsythe(
    contrast: FromMean | Adjusted,
    parts: tuple[Floats, Floats, Floats],
    roots: Floats,
    own: Floats,
    df: Floats,
    limits: Limits,
) -> Floats | None:
    """The log p-value. Groups whose `own` variance has no `df` are left out.

    `parts` are the groups' sums and effects, whose products add up to the sum of squares, and their
    shares of its degrees of freedom. A shift of all groups would move the sums by their `roots`.
    """
    kept = df > 0
    if not kept.any():
        return None
    sums, effects, left = parts[0] * kept, parts[1], parts[2]
    squares = (sums * effects).sum(axis=-1)
    if len(contrast.margins) == 1 and not contrast.margins[0].any():  # The mean of those kept.
        weights = roots**2 * kept
        squares -= (sums @ roots) * (effects @ (roots * kept)) / weights.sum()
        left = left + contrast.weight_sums / contrast.weight_sums.sum() - weights / weights.sum()
    left, df = np.maximum(left, 0) * kept, np.maximum(df, 1)
    if left.sum() < 1e-6 or not (own @ left > 1e-12).all():
        return None
    mean, squared = own @ left, own**2 * df / (df + 2)
    # A sample understates how much variances differ, and never shows less than none.
    spread = squared @ left**2 / (left @ left * (mean / left.sum()) ** 2)
    squared *= ((1 + SPREAD_MARGIN * np.maximum(spread - 1, 0)) / spread)[..., None]
    weights = contrast.weight_sums * kept
    theirs = among_the_others(contrast, weights * own)
    theirs /= among_the_others(contrast, weights).clip(1e-300)
    variance = squared @ left**2 + (own * theirs) @ (left * (1 - left))
    df_num = np.minimum(mean**2 / variance, min(left.sum(), limits.numerator))
    df_den = np.minimum(mean**2 / (squared @ (left**2 / df)), limits.denominator)
    df_den = np.minimum(df_den, np.maximum(df_num, 1) * limits.contrast)
    return log_f_tail(np.maximum(squares, 0) / mean, df_num, df_den)


def huynh_feldt_df(contributions: sparse.csr_array | None) -> float:
    """Their (1976) df, as clusters that cross the groups can make the effects vary together."""
    if contributions is None:
        return np.inf
    plain = (contributions.data @ contributions.data) ** 2 / squared_products(contributions)
    df = contributions.shape[0] - 1
    return float(max(((df + 1) * plain - 2) / max(df - plain, 1e-9), 1))
