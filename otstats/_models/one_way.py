"""A one-way model, from rows or from group summaries."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otstats._input.columns import rounding_error
from otstats._input.model_data import ModelData
from otstats._input.options import Options
from otstats._input.summaries import Summaries
from otstats._maths.group_moments import (
    FTest,
    GroupMoments,
    group_moments,
    moments_from_summaries,
    normal_scores,
    only_rounding,
    standardised_effects,
    strip_leading_digits,
    welch_f,
)
from otstats._maths.shape import Shape, has_two_values, residual_shape
from otstats._maths.spread import bartlett_rejects, moments_differ, variances_differ
from otstats._models.f_table import FTable, TableRow, residual_sample
from otstats._models.term_fit import GroupEffects, OneWayTerm, TermFit
from otstats._tails.anova_tail import Design
from otstats._tuning import UNTIED_SHARE
from otstats._types import Floats

ONE_ROW_EACH = (
    "Pass the rows that the values came from. For estimates with known standard errors, use "
    "ot_outliers_from_estimates, with se = weights**-0.5 if the weights are inverse variances. For "
    "z-scores use ot_test, and for counts of events set family."
)


def fit_rows(data: ModelData, options: Options) -> tuple[FTable, list[OneWayTerm]]:
    label, cells = data.terms[0].label, data.terms[0].cells
    assert cells is not None
    y, origin = strip_leading_digits(data.y)
    moments, residuals = group_moments(y, cells.codes, cells.size)
    _require_error_variance(label, moments, max(residuals.max(), -residuals.min()), data.rounding)
    if options.scores:
        y, origin = normal_scores(y), 0.0
        moments, residuals = group_moments(y, cells.codes, cells.size)
    moments = replace(moments, origin=moments.origin + origin / moments.unit)
    shape, two_valued = _shape(moments, options, y), has_two_values(y)
    if options.use_var == "equal":
        differ = variances_differ(moments, residuals, cells.codes)
        if options.scores and shape and np.unique(y).size >= UNTIED_SHARE * y.size:
            # If the groups are alike, untied normal scores are normal, however small the groups.
            shape = replace(shape, groups_too_small=False)
    else:
        differ = not two_valued and bartlett_rejects(moments)
    table, groups = _fit_moments(label, moments, cells.labels, options)
    sample, counts = residual_sample(residuals, cells.codes, moments.sizes)
    table = replace(table, residuals=sample, residual_counts=counts)
    summary = label, groups, Design(moments.sizes, moments.df_resid), moments, shape, differ
    return table, [OneWayTerm(*summary, y, cells.codes, residuals, two_valued)]


def fit_summaries(summaries: Summaries, options: Options) -> tuple[FTable, TermFit]:
    label = str(summaries.labels.name or "group")
    moments = moments_from_summaries(**summaries.arrays)
    widest = np.sqrt((moments.sum2 / np.maximum(moments.sizes - 1, 1)).max())
    _require_error_variance(label, moments, widest, rounding_error(summaries.arrays["mean"]))
    table, groups = _fit_moments(label, moments, summaries.labels, options)
    notes = list(table.notes)
    if options.use_var == "equal":
        notes.append(
            "Summaries have no residuals, so the test assumes normal errors with equal variances."
            + (" Pass skew and kurtosis to have that checked." if moments.sum4 is None else "")
        )
    elif moments.sum4 is None:
        notes.append("The test assumes normal errors. Pass skew and kurtosis to allow for others.")
    if summaries.n_empty:
        notes.append(f"Groups left out for having no rows: {summaries.n_empty:,}.")
    differ = (moments_differ if options.use_var == "equal" else bartlett_rejects)(moments)
    design, shape = Design(moments.sizes, moments.df_resid), _shape(moments, options, None)
    return replace(table, notes=tuple(notes)), TermFit(
        label, groups, design, moments, shape, differ
    )


def _fit_moments(
    label: str, moments: GroupMoments, labels: pd.Index, options: Options
) -> tuple[FTable, GroupEffects]:
    sizes, a, unit = moments.sizes, moments.sizes.size, moments.unit
    between = float(np.einsum("i,i,i", sizes, moments.effects, moments.effects))
    f: FTest | None = FTest(between / (a - 1) / moments.mse, a - 1, moments.df_resid)
    notes = []
    if options.use_var == "unequal":
        f = welch_f(moments, sizes)
    if options.scores:
        notes.append("Means, sums of squares and F are those of the response's normal scores.")
    table = FTable(
        rows=(TableRow(label, a - 1, between, f),),
        nobs=moments.nobs,
        df_resid=moments.df_resid,
        residual_sum_sq=float(moments.sum2.sum()),
        unit=unit,
        use_var=options.use_var,
        scores=options.scores,
        notes=tuple(notes),
    )
    means, effects = (moments.origin + moments.offsets) * unit, moments.effects * unit
    z = standardised_effects(sizes, moments.offsets, moments.mse)
    return table, GroupEffects(labels, sizes, means, effects, z)


def _shape(moments: GroupMoments, options: Options, y: Floats | None) -> Shape | None:
    if moments.sum4 is None:
        return None
    return residual_shape(moments, moments.sizes, moments.df_resid, y, options.use_var)


def _require_error_variance(
    label: str, moments: GroupMoments, widest: float, rounding: float
) -> None:
    """`widest` is the largest residual, in the moments' unit."""
    if moments.df_resid < 1:
        raise ValueError(
            f"Each of the {moments.nobs} groups of {label} has one row, which leaves no residual "
            f"degrees of freedom. {ONE_ROW_EACH}"
        )
    if only_rounding(widest, rounding / moments.unit, np.ptp(moments.offsets)):
        raise ValueError(
            f"The response has no variation within the groups of {label} beyond rounding, so there "
            "is no error variance to test against. Check that it is not a group-level value "
            "repeated by row."
        )
