"""A one-way model, from rows or from group summaries."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otstats._data.columns import rounding_error
from otstats._data.model_data import Term
from otstats._data.options import Options
from otstats._data.summaries import Summaries
from otstats._models.contrasts import FromMean
from otstats._models.f_table import FTable, TableRow
from otstats._models.group_moments import (
    FTest,
    GroupMoments,
    group_moments,
    moments_from_summaries,
    normal_scores,
    only_rounding,
    strip_leading_digits,
    welch_f,
)
from otstats._models.references import measure
from otstats._models.term_fit import GroupEffects, Rows, TermFit
from otstats._types import Floats

ONE_ROW_EACH = (
    "Pass the rows that the values came from. For estimates with known standard errors, use "
    "ot_outliers_from_estimates, with se = weights**-0.5 if the weights are inverse variances. For "
    "z-scores use ot_test, and for counts of events set family."
)


def fit_rows(term: Term, y: Floats, rounding: float, options: Options) -> tuple[FTable, TermFit]:
    label, cells = term.label, term.cells
    assert cells is not None
    y, origin = strip_leading_digits(y)
    moments, residuals = group_moments(y, cells.codes, cells.size)
    _require_error_variance(label, moments, max(residuals.max(), -residuals.min()), rounding)
    if options.scores:
        y, origin = normal_scores(y), 0.0
        moments, residuals = group_moments(y, cells.codes, cells.size)
    if origin:
        moments = replace(moments, origin=moments.origin + origin / moments.scale)
    rows = Rows(y, cells.codes, residuals, cells.codes, residuals)
    return _fit_moments(label, moments, cells.labels, options, rows)


def fit_summaries(summaries: Summaries, options: Options) -> tuple[FTable, TermFit]:
    label = str(summaries.labels.name or "group")
    moments = moments_from_summaries(**summaries.arrays)
    widest = np.sqrt((moments.sum2 / np.maximum(moments.sizes - 1, 1)).max())
    _require_error_variance(label, moments, widest, rounding_error(summaries.arrays["mean"]))
    table, term = _fit_moments(label, moments, summaries.labels, options)
    references = options.question.references({label: summaries.labels}, {label: summaries.read})
    return measure(replace(table, n_empty_groups=summaries.n_empty), term, references[label])


def _fit_moments(
    label: str, moments: GroupMoments, labels: pd.Index, options: Options, rows: Rows | None = None
) -> tuple[FTable, TermFit]:
    sizes, a, scale = moments.sizes, moments.sizes.size, moments.scale
    between = float(np.einsum("i,i,i", sizes, moments.effects, moments.effects))
    f: FTest | None = FTest(between / (a - 1) / moments.mse, a - 1, moments.df_resid)
    if options.use_var == "unequal":
        f = welch_f(moments, sizes)
    table = FTable(
        rows=(TableRow(label, a - 1, between, f),),
        nobs=moments.nobs,
        df_resid=moments.df_resid,
        residual_sum_sq=float(moments.sum2.sum()),
        scale=scale,
        use_var=options.use_var,
        scores=options.scores,
    )
    means, effects = (moments.origin + moments.offsets) * scale, moments.effects * scale
    z = moments.effects * np.sqrt(sizes) / np.sqrt(moments.mse)
    groups = GroupEffects(labels, sizes, means, effects, z, adjusted_means=means)
    sigma = np.sqrt(moments.mse) * scale
    contrast, df = FromMean(sizes), moments.df_resid
    term = TermFit(label, groups, contrast, df, sigma, moments, moments, rows)
    return table, replace(term, replicates=(rows.codes, rows.residuals)) if rows else term


def _require_error_variance(
    label: str, moments: GroupMoments, widest: float, rounding: float
) -> None:
    """`widest` is the largest residual, divided by the moments' scale."""
    if moments.df_resid < 1:
        raise ValueError(
            f"Each of the {moments.nobs} groups of {label} has one row, which leaves no residual "
            f"degrees of freedom. {ONE_ROW_EACH}"
        )
    if only_rounding(widest, rounding / moments.scale, np.ptp(moments.offsets)):
        raise ValueError(
            f"The response has no variation within the groups of {label} beyond rounding, so there "
            "is no error variance to test against. Check that it is not a group-level value "
            "repeated by row."
        )
