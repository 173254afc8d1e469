"""The one place where a term's method is chosen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from otstats._data.columns import label_order
from otstats._data.options import Options
from otstats._inference import methods, model_checks
from otstats._inference.methods import Method
from otstats._inference.model_checks import Warnings
from otstats._models.f_table import Coefficients
from otstats._models.group_counts import GroupCounts
from otstats._models.rates import RateTerm
from otstats._models.term_fit import TermFit
from otstats._scores.count_scores import on_link_scale
from otstats._scores.diagnostics import Diagnostics, diagnose, shape_of
from otstats._scores.dispersions import group_dispersions
from otstats._scores.effect_errors import normal_errors, shared_shape_errors
from otstats._scores.moderated import moderated_errors, moderated_variances
from otstats._scores.random_effects import Estimates, RandomEffectsFit, term_estimates
from otstats._scores.shape import Shape
from otstats._tuning import DISPERSION_LEVEL, RULE_OUT_LEVEL
from otstats._warnings import warn

_ASSUMES_LEAST = "it assumes independent rows, but no common spread or shape"
_NO_OVERDISPERSION = "the counts are taken to have the variance of their family"
_CLUSTERED = "the rows are clustered"
_MAY_BE_OVERDISPERSED = "the rows are too few to rule out overdispersion"


@dataclass(frozen=True)
class ControlGroup:
    """The groups that were pooled as the control, as a result keeps them."""

    labels: pd.Index
    size: float
    mean: float  # Unadjusted; for counts, the rate.


@dataclass(frozen=True)
class Basis:
    """Why a method was chosen, and what was fitted for it, as a result keeps it."""

    reason: str
    variances: str = "equal"  # Or "unequal", or "given".
    unchecked: bool = False  # The robust test runs only because the rows are too few to check.
    shape: Shape | None = None
    counts: GroupCounts | None = None
    random_effects: RandomEffectsFit | None = None
    moderated: bool = False  # Whether single groups are judged by moderated t tests.
    control: ControlGroup | None = None

    @property
    def single_step(self) -> bool:
        """Whether `p_fwer` and the simultaneous intervals come from the same t tests."""
        return bool(self.moderated or self.control or self.counts or self.random_effects)


@dataclass(frozen=True)
class Choice:
    label: str
    method: Method
    basis: Basis
    warnings: Warnings
    coefficients: Callable[[], Coefficients] | None = (
        None  # If the fit's own do not suit the method.
    )

    @property
    def of_totals(self) -> Warnings:
        """A warning, if one group looks like the total of the others."""
        return model_checks.of_totals(self.label, self.method.score.groups, self.basis.counts)

    def warn(self) -> tuple[str, ...]:
        """Raise the warnings, and give their text."""
        for warning in (warnings := self.warnings + self.of_totals):
            warn(warning)
        return tuple(map(str, warnings))


def choose_method(term: TermFit | RateTerm, options: Options) -> Choice:
    """The method of `ot_anova`, `compare` and `simulate_power`."""
    choice = _rates(term, options) if isinstance(term, RateTerm) else _measurements(term, options)
    return replace(choice, basis=replace(choice.basis, control=_control_group(term)))


def _control_group(term: TermFit | RateTerm) -> ControlGroup | None:
    if isinstance(term, RateTerm):
        control, weights = term.control.contrast if term.control else None, term.counts.totals
    else:
        control, weights = term.from_control, term.contrast.weight_sums
    if control is None:
        return None
    groups = term.groups.take(control.controls)
    mean = float(np.average(groups.means, weights=weights[control.controls]))
    return ControlGroup(groups.labels[label_order(groups.labels)], float(groups.sizes.sum()), mean)


def _measurements(term: TermFit, options: Options) -> Choice:
    if options.use_var != "equal":
        reason = _CLUSTERED if term.clustering else _ASSUMES_LEAST
        if options.method != "auto":
            reason = f'use_var="unequal" asks for it in place of method="{options.method}"'
        return _robust(term, reason)
    found = diagnose(term, options)
    permute, reason = _whether_to_permute(term, found.shape, options)
    if permute and term.has_target:
        return _robust(term, f"{reason}, and permutations cannot test a target")
    return _pooled(term, found, options, permute, reason)


def choose_outlier_method(
    term: TermFit | RateTerm | Estimates, side: int, options: Options
) -> Choice:
    """The method of `ot_outliers`. For measurements, the choice is of the standard errors."""
    if isinstance(term, RateTerm):
        return _outlying_rates(term, side, options.use_var)
    if isinstance(term, Estimates):
        basis = Basis("the standard errors are given", "given")
        return _outlying_means(term, side, basis, model_checks.USE_COCHRANS_Q)
    if options.use_var != "equal":
        own = partial(moderated_errors, variances=moderated_variances(term.moments))
        basis = Basis("each group has its own standard error", "unequal")
        return _outlying_means(term_estimates(term, own), side, basis, model_checks.USE_ANOVA)
    found, errors = diagnose(term, options), normal_errors
    if found.shape and found.shape.objection:
        errors = partial(shared_shape_errors, shape=found.shape)
    basis = Basis("the standard errors are pooled")
    choice = _outlying_means(term_estimates(term, errors), side, basis, model_checks.USE_ANOVA)
    pooling = model_checks.of_pooled_errors(term.label, found)
    return replace(choice, warnings=choice.warnings + pooling)


def _rates(term: RateTerm, options: Options) -> Choice:
    warnings = model_checks.of_control_events(term)
    if not (reason := _objection_to_family(term, options.use_var)):
        basis = Basis(_NO_OVERDISPERSION, counts=term.compared_counts)
        warnings += model_checks.of_dispersion(term)
        return Choice(term.label, methods.equal_rates(term), basis, warnings)
    method, unchecked = methods.robust_rates(term), reason == _MAY_BE_OVERDISPERSED
    assert method.rates is not None
    basis = Basis(reason, "unequal", unchecked, counts=method.rates.counts, moderated=True)
    return Choice(term.label, method, basis, warnings, term.robust_coefficients)


def _objection_to_family(term: RateTerm, use_var: str) -> str | None:
    """Why the variance of the counts' family should not be relied on, if there is a reason."""
    if term.rows.clusters:
        return _CLUSTERED
    if use_var == "unequal":
        model_checks.require_replicates(term)
        return 'use_var="unequal" asks for it'
    if use_var == "equal" or term.dispersion is None:
        return None
    (scale, estimate, df), between = term.dispersion, term.groups.z.size - 1
    if scale > 1 or special.chdtrc(df, max(estimate, 0) * df) < DISPERSION_LEVEL:
        return "the rows are overdispersed"
    # One standard deviation of the mean squared score. Where most groups have one row, the robust
    # test would have little to go on.
    matters = 1 + (2 / between) ** 0.5
    ruled_out = special.chdtr(df, max(estimate, 0) * df / matters) < RULE_OUT_LEVEL
    return None if ruled_out or df < between / 2 else _MAY_BE_OVERDISPERSED


def _robust(term: TermFit, reason: str) -> Choice:
    basis = Basis(reason, "unequal", shape=shape_of(term), moderated=True)
    return Choice(term.label, methods.robust(term), basis, [])


def _pooled(
    term: TermFit, found: Diagnostics, options: Options, permute: bool, reason: str
) -> Choice:
    warnings = model_checks.of_equal_variances(term.label, found)
    if not permute:
        method = methods.normal_theory(term, options.seed)
        warnings += model_checks.of_normality(term.label, found)
    elif term.rows is not None and found.shape is not None:
        method = methods.permutation(term, found.shape)
    else:
        raise ValueError(
            'method="permutation" needs the rows, not summaries; use ot_anova, or leave method out.'
        )
    return Choice(term.label, method, Basis(reason, shape=found.shape), warnings)


def _whether_to_permute(term: TermFit, shape: Shape | None, options: Options) -> tuple[bool, str]:
    """Under equal variances, whether to permute in place of normal theory, and why."""
    if options.method != "auto":
        return options.method == "permutation", "it was requested"
    if term.rows is None or shape is None:
        return False, "group summaries cannot be permuted"
    if shape.objection:
        return True, shape.objection
    return False, shape.harmless or "the residuals show no departure from normality that matters"


def _outlying_means(estimates: Estimates, side: int, basis: Basis, advice: str) -> Choice:
    label, groups = estimates.label, estimates.groups
    warnings = model_checks.of_few_groups(label, groups, estimates.n_fitted, advice)
    method, fit = methods.outlying_means(estimates, side)
    t = method.score.groups.effects / (method.errors.se * method.errors.t_scale)
    warnings += model_checks.of_skewed_means(label, t[np.isfinite(t)], groups.means)
    return Choice(label, method, replace(basis, random_effects=fit), warnings)


def _outlying_rates(term: RateTerm, side: int, use_var: str) -> Choice:
    label, family, n_fitted = term.label, term.counts.family, term.solver.n_fitted
    why = _objection_to_family(term, use_var)
    warnings = [] if why else model_checks.of_dispersion(term)
    warnings += model_checks.of_few_groups(label, term.groups, n_fitted, model_checks.USE_ANOVA)
    model_checks.require_enough_events(label, term.counts.take(term.identified))
    method, fit = methods.outlying_rates(term, side, group_dispersions(term) if why else None)
    assert method.rates is not None
    counts = method.rates.counts
    # The scores of small counts are skewed whatever the true rates are.
    large = family.variance(counts.expected, counts.totals) > 2 * counts.dispersion_at(
        counts.expected
    )
    effects, variances = on_link_scale(counts.take(term.identified & large))
    warnings += model_checks.of_skewed_means(label, effects / np.sqrt(variances + fit.tau**2))
    reason = why or _NO_OVERDISPERSION
    basis = Basis(reason, "unequal" if why else "equal", counts=counts, random_effects=fit)
    return Choice(label, method, basis, warnings, term.robust_coefficients if why else None)
