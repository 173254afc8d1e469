"""Brown and Forsythe's (1974) F test, with Box's (1954) degrees of freedom. Skew does not bias it.

Arrays have a group along their last axis, and may have a response along their first.
"""

import numpy as np

from otstats._distributions.numerics import log_f_tail
from otstats._models.contrasts import Adjusted
from otstats._models.factor_space import squared_products
from otstats._models.term_fit import TermFit
from otstats._scores.moderated import among_the_others, most_df
from otstats._tuning import SPREAD_MARGIN
from otstats._types import Floats


def log_f_pvalue(term: TermFit, own: Floats) -> Floats | None:
    """Given each group's `own` variance over the pooled one. Groups of one row are left out."""
    contrast, df = term.contrast, term.moments.sizes - 1
    kept, roots = df > 0, np.sqrt(contrast.weight_sums / term.design_effects)
    sums = effects = term.groups.z / np.sqrt(term.design_effects) * kept
    left = contrast.z_variances  # Each group's share of the term's degrees of freedom.
    if isinstance(contrast, Adjusted) and contrast.solver.n_confounded <= 0:
        effects, left = (
            np.nan_to_num(term.groups.effects) * roots / term.sigma,
            contrast.own_weights,
        )
    squares = (sums * effects).sum(axis=-1)
    if len(contrast.margins) == 1 and not contrast.margins[0].any():  # The mean of those kept.
        weights = roots**2 * kept
        squares -= (sums @ roots) * (effects @ (roots * kept)) / weights.sum()
        left = left + term.one_way_design.shares - weights / weights.sum()
    left, df = np.maximum(left, 0) * kept, np.maximum(df, 1)
    if left.sum() < 1e-6 or not (own @ left > 0).all():
        return None
    mean, squared = own @ left, own**2 * df / (df + 2)
    # A sample understates how much variances differ, and never shows less than none.
    spread = squared @ left**2 / (left @ left * (mean / left.sum()) ** 2)
    squared *= ((1 + SPREAD_MARGIN * np.maximum(spread - 1, 0)) / spread)[..., None]
    weights = contrast.weight_sums * kept
    theirs = among_the_others(term, weights * own) / among_the_others(term, weights).clip(1e-300)
    variance = squared @ left**2 + (own * theirs) @ (left * (1 - left))
    df_num = np.minimum(mean**2 / variance, min(left.sum(), _df_of_crossed_clusters(term)))
    df_den = np.minimum(mean**2 / (squared @ (left**2 / df)), term.df_resid)
    df_den = np.minimum(df_den, np.maximum(df_num, 1) * most_df(term))
    return log_f_tail(np.maximum(squares, 0) / mean, df_num, df_den)


def _df_of_crossed_clusters(term: TermFit) -> float:
    """Huynh and Feldt's (1976), as such clusters can make the groups' effects vary together."""
    if not term.has_crossed_clusters:
        return np.inf
    matrix = term.contributions
    plain, df = (matrix.data @ matrix.data) ** 2 / squared_products(matrix), matrix.shape[0] - 1
    return float(max(((df + 1) * plain - 2) / max(df - plain, 1e-9), 1))
