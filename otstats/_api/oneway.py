"""From one-way rows or summaries to a trial and an F table."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from otstats._api.options import AnovaOptions
from otstats._api.trial import Trial
from otstats._input.columns import rounding_error
from otstats._laws.anova import Design
from otstats._results.model import ModelFit, TableRow, residual_sample
from otstats._results.term import Levels
from otstats._stats.moderated import moderated_df, moderated_effects
from otstats._stats.moments import (
    FTest,
    GroupMoments,
    group_moments,
    normal_scores,
    only_rounding,
    standardised_effects,
    strip_leading_digits,
    welch_f,
)
from otstats._stats.samplers import PermutationSampler
from otstats._stats.shape import Shape, is_discrete, pooled_shape, separate_shape
from otstats._stats.spread import moments_differ, variances_differ
from otstats._types import Floats, Ints


def from_rows(
    label: str,
    y: Floats,
    codes: Ints,
    labels: pd.Index,
    options: AnovaOptions,
    rounding: float = 0.0,
) -> tuple[Trial, ModelFit]:
    y, origin = strip_leading_digits(y)
    moments, residuals = group_moments(y, codes, len(labels))
    _require_error_variance(label, moments, max(residuals.max(), -residuals.min()), rounding)
    if options.scores:
        y, origin = normal_scores(y), 0.0
        moments, residuals = group_moments(y, codes, len(labels))
    moments = replace(moments, origin=moments.origin + origin / moments.unit)
    trial, fit = _from_moments(label, moments, labels, options, is_discrete(y, moments.sizes))
    unequal, shape = options.use_var == "unequal", trial.shape
    if options.scores and shape and np.unique(y).size >= 0.95 * y.size:
        # Under the null hypothesis untied normal scores are normal, however small the groups.
        shape = replace(shape, groups_too_small=False)
    skewed = unequal and shape is not None and "skew" in shape.findings
    differ = (skewed or not unequal) and variances_differ(moments, residuals, codes)
    trial = replace(
        trial,
        shape=shape,
        permuter=partial(_permuter, y, moments, unequal),
        unequal_variances=differ and not unequal,
        skewed_and_unequal=differ and skewed,
    )
    return trial, replace(fit, residuals=residual_sample(residuals, codes, moments.sizes))


def from_summaries(
    label: str, moments: GroupMoments, labels: pd.Index, options: AnovaOptions
) -> tuple[Trial, ModelFit]:
    widest = np.sqrt((moments.sum2 / np.maximum(moments.sizes - 1, 1)).max())
    rounding = rounding_error((moments.origin + moments.offsets) * moments.unit)
    _require_error_variance(label, moments, widest, rounding)
    trial, fit = _from_moments(label, moments, labels, options, discrete=False)
    differ = options.use_var == "equal" and moments_differ(moments)
    note = (
        "Summaries have no residuals, so the test assumes normal errors"
        + (" with equal variances. " if options.use_var == "equal" else ". ")
        + ("Pass skew and kurtosis to have that checked." if moments.sum4 is None else "")
    )
    return replace(trial, unequal_variances=differ), replace(fit, notes=(*fit.notes, note.strip()))


def _permuter(y: Floats, moments: GroupMoments, unequal: bool) -> PermutationSampler:
    return PermutationSampler(y / moments.unit, moments.sizes, moments.mse, moderated=unequal)


def _from_moments(
    label: str, moments: GroupMoments, labels: pd.Index, options: AnovaOptions, discrete: bool
) -> tuple[Trial, ModelFit]:
    sizes, a, unit = moments.sizes, moments.sizes.size, moments.unit
    between = float(np.einsum("i,i,i", sizes, moments.effects, moments.effects))
    f: FTest | None = FTest(between / (a - 1) / moments.mse, a - 1, moments.df_resid)
    z = standardised_effects(sizes, moments.offsets, moments.mse)
    design, notes = Design(sizes, moments.df_resid), []
    if options.use_var == "unequal":
        z, weights = moderated_effects(sizes, moments.offsets, moments.sum2)
        design, f = Design(weights, moderated_df(sizes)), welch_f(moments)
        notes.append(_welch_note(f, a))
    if options.scores:
        notes.append("Means, sums of squares and F are those of the response's normal scores.")
    levels = Levels(
        labels, sizes, (moments.origin + moments.offsets) * unit, moments.effects * unit, z
    )
    fit = ModelFit(
        rows=(TableRow(label, a - 1, between, f),),
        nobs=moments.nobs,
        df_resid=moments.df_resid,
        residual_sum_sq=float(moments.sum2.sum()),
        unit=unit,
        use_var=options.use_var,
        scores=options.scores,
        notes=tuple(notes),
    )
    return Trial(label, levels, design, _shape(moments, options, discrete), None), fit


def _shape(moments: GroupMoments, options: AnovaOptions, discrete: bool) -> Shape | None:
    if moments.sum4 is None:
        return None
    if options.use_var == "unequal":
        return separate_shape(moments, discrete)
    return pooled_shape(moments, moments.sizes, moments.df_resid, discrete)


def _require_error_variance(
    label: str, moments: GroupMoments, widest: float, rounding: float
) -> None:
    """`widest` is the largest residual, in the moments' unit."""
    if moments.df_resid < 1:
        raise ValueError(
            f"Each of the {moments.nobs} groups of {label} has one row, which leaves no residual "
            "degrees of freedom. Use coarser groups, or ot_test if the values are z-scores."
        )
    if only_rounding(widest, rounding / moments.unit, np.ptp(moments.offsets)):
        raise ValueError(
            f"The response has no variation within the groups of {label} beyond rounding, so there "
            "is no error variance to test against. Check that it is not a group-level value "
            "repeated by row."
        )


def _welch_note(f: FTest | None, n_groups: int) -> str:
    if f is None:
        return "Welch's F is undefined (NaN): fewer than two groups vary within."
    left_out = n_groups - 1 - int(f.df_num)
    return (
        f"F is Welch's, on {f.df_num:.0f} and {f.df_den:.1f} df"
        + (f", without the {left_out} groups that do not vary" if left_out else "")
        + ". It rejects far too often with many small groups; PR(>T) does not."
    )
