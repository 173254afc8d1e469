"""From a model with several terms to its F table and a trial for each tested term."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otstats._api.options import APPROXIMATIONS, AnovaOptions
from otstats._api.trial import Trial
from otstats._input.model import ModelData, Term
from otstats._laws.anova import Design
from otstats._results.model import ModelFit, TableRow, residual_sample
from otstats._results.term import Levels
from otstats._stats.linear_model import Hypothesis, LinearModel, TermArrays
from otstats._stats.model_samplers import DesignSampler, FreedmanLaneSampler, level_effects
from otstats._stats.moments import FTest, GroupMoments, group_moments, only_rounding
from otstats._stats.projection import indicator
from otstats._stats.shape import is_discrete, pooled_shape
from otstats._stats.spread import variances_differ
from otstats._types import Floats

# The one-way law stands in while adjustment removes less than this from the expected sum
# of the squared effects, in standard deviations of that sum.
_MAX_SHRINKAGE = 0.05


def from_model(
    data: ModelData, typ: int, wanted: Sequence[str] | None, options: AnovaOptions
) -> tuple[list[Trial], ModelFit]:
    _refuse_unsupported(options)
    if typ == 3:
        _require_sum_contrasts(data)
    model = LinearModel(data.y, [_arrays(term) for term in data.terms], typ)
    residuals, df_resid = model.full.response_residuals(), data.y.size - model.full.rank
    rss = float(residuals @ residuals)
    _require_error_variance(model, residuals, data.rounding)
    space = model.full.sweep.space
    spread = group_moments(residuals, space.codes, space.sizes.size)[0]
    # The check reads residuals as errors, which needs the other terms to use few df.
    differ = df_resid > 0.9 * spread.df_resid and variances_differ(spread, residuals, space.codes)

    def row(label: str, df: int, sum_sq: float) -> TableRow:
        f = FTest(sum_sq / df / (rss / df_resid), df, df_resid) if df else None
        return TableRow(label, df, sum_sq, f)

    rows = [row("Intercept", 1, model.intercept_sum_sq())] if typ == 3 else []
    trials = []
    for index, term in enumerate(data.terms):
        hypothesis = model.hypothesis(index)
        rows.append(row(term.label, hypothesis.df, hypothesis.sum_sq))
        if term.categorical and (term.label in wanted if wanted else hypothesis.df):
            trial = _trial(term, hypothesis, model, residuals, spread, data.y)
            trials.append(replace(trial, unequal_variances=differ))
    if not trials:
        raise ValueError(
            "No categorical term can be tested: each is fully aliased with the terms that it "
            "is adjusted for. Remove the duplicate, or use typ=1 with the coarser factor first."
        )
    notes = [
        f"{r.label} is fully aliased with the terms that it is adjusted for (0 df), so it has "
        "no test; with typ=1 and that term first, it has one."
        for r in rows
        if not r.df
    ]
    fit = ModelFit(
        tuple(rows), data.y.size, df_resid, rss, model.unit, typ=typ, notes=tuple(notes),
        residuals=residual_sample(residuals, space.codes, space.sizes),
    )  # fmt: skip
    return trials, fit


def _trial(
    term: Term,
    hypothesis: Hypothesis,
    model: LinearModel,
    residuals: Floats,
    spread: GroupMoments,
    y: Floats,
) -> Trial:
    assert term.cells is not None
    if not hypothesis.df:
        raise ValueError(
            f"{term.label} is fully aliased with the terms that it is adjusted for, so it cannot "
            "be tested. Remove one of them, or use typ=1 with this term first."
        )
    codes, a, reduced = term.cells.codes, term.cells.size, hypothesis.reduced
    sizes, df_resid = np.bincount(codes).astype(float), y.size - model.full.rank
    levels = indicator(codes, a, (1 / np.sqrt(sizes))[codes])
    sigma = float(np.sqrt(residuals @ residuals / df_resid))
    z = level_effects(reduced.response_residuals()[None], levels)[0] / sigma
    expected = reduced.unexplained(levels)

    def permuter() -> FreedmanLaneSampler:
        # The effects of terms outside the hypothesis, such as its interactions, stay out.
        pool = residuals + reduced.response_residuals() - hypothesis.with_term.response_residuals()
        return FreedmanLaneSampler(
            pool / sigma, df_resid + hypothesis.df, reduced, model.full, levels
        )

    close = a - 1 - expected <= _MAX_SHRINKAGE * np.sqrt(2 * a)
    means, effects = np.bincount(codes, y) / sizes, z / np.sqrt(sizes) * sigma * model.unit
    return Trial(
        term.label,
        Levels(term.cells.labels, sizes, means, effects, z),
        Design(sizes, df_resid),
        pooled_shape(spread, sizes, df_resid, is_discrete(y, sizes)),
        permuter,
        simulator=None if close else lambda: DesignSampler(reduced, levels, df_resid),
        inflation=(a - 1) / expected,
    )


def _arrays(term: Term) -> TermArrays:
    factors = {code: (factor.codes, factor.size) for code, factor in term.factors.items()}
    codes, size = (term.cells.codes, term.cells.size) if term.cells else (None, 1)
    return TermArrays(term.label, term.parts, factors, codes, size, term.covariates)


def _require_error_variance(model: LinearModel, residuals: Floats, rounding: float) -> None:
    if model.full.rank >= residuals.size:
        raise ValueError(
            f"The model has as many parameters as rows ({model.y.size}), which leaves no "
            "residual degrees of freedom. Drop its highest interaction."
        )
    if only_rounding(np.abs(residuals).max(), rounding / model.unit, np.ptp(model.y)):
        raise ValueError(
            "The model fits the response exactly, so there is no variation left to test "
            "against. Check that no term is computed from the response."
        )


def _require_sum_contrasts(data: ModelData) -> None:
    for term in data.terms:
        if len(term.parts) > 1 and (coded := term.parts & data.treatment_coded):
            raise ValueError(
                f"typ=3 uses sum contrasts, but {min(coded)} asks for others, with which main "
                "effects would test another hypothesis. Remove the contrast, or use typ=2."
            )


def _refuse_unsupported(options: AnovaOptions) -> None:
    if options.scores:
        raise ValueError(
            'scores="normal" is for one-way models: ranking the response would turn the other '
            'terms\' effects into false interactions. method="auto" handles non-normal errors.'
        )
    if options.use_var == "unequal":
        raise ValueError(
            'use_var="unequal" is for one-way models: adjusting for other terms mixes the '
            "groups' variances. Transform the response, or test the cells alone, as C(a):C(b)."
        )
    if options.method in APPROXIMATIONS:
        raise ValueError(
            f"method={options.method!r} is the paper's one-way approximation, and ignores the "
            'correlation that other terms cause. Use "auto", "exact" or "permutation".'
        )
