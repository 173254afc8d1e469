"""What a term's residuals say about the paper's model: normal errors with one variance."""

from dataclasses import dataclass, replace

import numpy as np

from otstats._data.options import Options
from otstats._models.term_fit import TermFit
from otstats._scores.equal_variances import moments_differ, variances_differ
from otstats._scores.shape import Shape, residual_shape
from otstats._tuning import UNTIED_SHARE

# Residuals pass for errors while the other terms leave this share of the largest factor's df.
_CHECKABLE_DF = 0.9


@dataclass(frozen=True)
class Diagnostics:
    shape: Shape | None  # None for summaries without skewness and kurtosis.
    variances_differ: bool


def shape_of(term: TermFit) -> Shape | None:
    if term.model_moments.sum4 is None:
        return None
    y = None if term.rows is None else term.rows.y
    return residual_shape(term.model_moments, term.contrast.effective_sizes, term.df_resid, y)


def diagnose(term: TermFit, options: Options) -> Diagnostics:
    """Variances are checked by tests that heavy tails do not trip."""
    rows, moments, shape = term.rows, term.model_moments, shape_of(term)
    if rows is None:
        return Diagnostics(shape, moments_differ(moments))
    if options.scores and shape and np.unique(rows.y).size >= UNTIED_SHARE * rows.y.size:
        # If the groups are alike, untied normal scores are normal, however small the groups.
        shape = replace(shape, groups_too_small=False)
    differ = term.df_resid > _CHECKABLE_DF * moments.df_resid and variances_differ(
        moments, rows.unweighted_residuals, rows.largest_factor
    )
    return Diagnostics(shape, differ)
