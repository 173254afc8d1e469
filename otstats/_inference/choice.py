"""The one place where a term's method is chosen."""

from collections.abc import Callable
from dataclasses import dataclass, replace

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
from otstats._models.group_moments import GroupMoments
from otstats._models.rates import RateTerm
from otstats._models.term_fit import TermFit
from otstats._scores.diagnostics import Diagnostics, diagnose
from otstats._scores.dispersions import group_dispersions
from otstats._scores.equal_variances import bartlett_rejects
from otstats._scores.estimates import Assumption, Estimates, term_estimates
from otstats._scores.random_effects import RandomEffects, RandomEffectsFit
from otstats._scores.random_rates import RandomRates
from otstats._scores.shape import Shape, look_normal
from otstats._tuning import CHECKABLE_DF, DISPERSION_LEVEL, RULE_OUT_LEVEL, SHAPE_DF
from otstats._types import Bools, Floats
from otstats._warnings import warn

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
        return self.moderated or self.control is not None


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
    if term.clustering:
        return _robust(term, Basis(_CLUSTERED))
    found = diagnose(term, options)
    if options.use_var == "unequal":
        overridden = "" if options.method == "auto" else f' in place of method="{options.method}"'
        reason = f'use_var="unequal" asks for it{overridden}'
        return _robust(term, Basis(reason, shape=found.shape))
    if options.use_var == "equal":
        permute, reason = _whether_to_permute(term, found.shape, options)
        if permute and term.has_target:
            reason += ", and permutations cannot test a target"
            return _robust(term, Basis(reason, shape=found.shape))
        return _pooled(term, found, options, permute, reason)
    if found.two_valued:
        reason = "with two values, groups of equal mean share one distribution"
        return _pooled(term, found, options, True, reason)
    if objection := _objection(term, found):
        evident = found.variances_differ or (found.shape and found.shape.findings)
        return _robust(term, Basis(objection, unchecked=not evident, shape=found.shape))
    return _pooled(term, found, options, False, _why_normal_theory(found.shape))


def surely_exact(moments: GroupMoments, values: Floats) -> Bools:
    """For many responses of a one-way model, those for which "auto" finds no objection.

    It is quicker than `choose_method`, which settles the rest.
    """
    return look_normal(moments, values) & ~bartlett_rejects(moments)


def choose_outlier_method(
    term: TermFit | RateTerm | Estimates, side: int, options: Options
) -> Choice:
    """The method of `ot_outliers`. For measurements, the choice is of the standard errors."""
    if isinstance(term, RateTerm):
        return _outlying_rates(term, side, options.use_var)
    reason = "tau is fitted anew to each draw"
    if isinstance(term, Estimates):
        return _outlying_means(term, side, Basis(reason, "given"), model_checks.USE_COCHRANS_Q)
    if term.clustering:
        basis = Basis(f"{reason}. Standard errors are each group's own, as {_CLUSTERED}", "unequal")
        estimates = term_estimates(term, None, "own shape")
        return _outlying_means(estimates, side, basis, model_checks.USE_ANOVA)
    found = diagnose(term, options)
    assumption, why = _standard_errors(term, found, options.use_var)
    own = assumption == "own shape"
    errors, variances = ("each group's own", "unequal") if own else ("pooled", "equal")
    basis = Basis(f"{reason}. Standard errors are {errors}, as {why}", variances)
    estimates = term_estimates(term, found.shape, assumption)
    choice = _outlying_means(estimates, side, basis, model_checks.USE_ANOVA)
    pooling = [] if own else model_checks.of_pooled_errors(term.label, found)
    return replace(choice, warnings=choice.warnings + pooling)


def _rates(term: RateTerm, options: Options) -> Choice:
    warnings = model_checks.of_control_events(term)
    if not (reason := _objection_to_family(term, options.use_var)):
        basis = Basis("counts follow no normal law", counts=term.compared_counts)
        warnings += model_checks.of_dispersion(term)
        return Choice(term.label, methods.equal_rates(term, options.seed), basis, warnings)
    assert term.robust is not None
    working, robust = term.robust.term(), term.robust.coefficients
    own = group_dispersions(working, term.counts)
    term = replace(term, counts=term.counts.with_dispersion(own.moderated))
    unchecked = reason == _MAY_BE_OVERDISPERSED
    basis = Basis(reason, "unequal", unchecked, counts=term.compared_counts, moderated=True)
    return Choice(term.label, methods.robust_rates(term, working, own.df), basis, warnings, robust)


def _objection_to_family(term: RateTerm, use_var: str) -> str | None:
    """Why the variance of the counts' family should not be relied on, if there is a reason."""
    if term.clustered:
        return _CLUSTERED
    if use_var == "unequal":
        model_checks.require_rows_to_flip(term)
        return 'use_var="unequal" asks for it'
    if use_var == "equal" or term.dispersion is None or term.robust is None:
        return None
    (scale, estimate, df), between = term.dispersion, term.groups.z.size - 1
    if scale > 1 or special.chdtrc(df, max(estimate, 0) * df) < DISPERSION_LEVEL:
        return "the rows are overdispersed"
    # One standard deviation of the mean squared score. Where most groups have one row, the robust
    # test would have little to go on.
    matters = 1 + (2 / between) ** 0.5
    ruled_out = special.chdtr(df, max(estimate, 0) * df / matters) < RULE_OUT_LEVEL
    return None if ruled_out or df < between / 2 else _MAY_BE_OVERDISPERSED


def _robust(term: TermFit, basis: Basis) -> Choice:
    moderated = term.few_replicates
    method = methods.moderated(term) if moderated else methods.robust(term)
    return Choice(term.label, method, replace(basis, variances="unequal", moderated=moderated), [])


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


def _objection(term: TermFit, found: Diagnostics) -> str | None:
    """Why the paper's model should not be relied on, if there is a reason."""
    if found.variances_differ:
        return "the groups' variances differ"
    if found.shape:
        return found.shape.objection
    too_few = term.df_resid < max(SHAPE_DF, CHECKABLE_DF * term.groups.z.size)
    return "there are too few rows to check the groups' variances" if too_few else None


def _why_normal_theory(shape: Shape | None) -> str:
    if shape and shape.harmless:
        return f"the spreads look equal, and {shape.harmless}"
    return f"the residuals look {'normal and ' if shape else ''}equally spread"


def _standard_errors(term: TermFit, found: Diagnostics, use_var: str) -> tuple[Assumption, str]:
    """What the standard errors assume in a test for outliers, and why."""
    asked = f'use_var="{use_var}" asks for that'
    if use_var == "equal":
        return "shared shape" if found.shape and found.shape.objection else "normal", asked
    objection = asked if use_var == "unequal" else _objection(term, found)
    return ("own shape", objection) if objection else ("normal", _why_normal_theory(found.shape))


def _outlying_means(estimates: Estimates, side: int, basis: Basis, advice: str) -> Choice:
    label, groups = estimates.label, estimates.groups
    warnings = model_checks.of_few_groups(label, groups, estimates.n_fitted, advice)
    model = RandomEffects(estimates, side)
    t = (model.score.groups.effects / model.score.test_se)[model.identified]
    warnings += model_checks.of_skewed_means(label, t, groups.means)
    method = methods.random_effects(estimates, model)
    return Choice(label, method, replace(basis, random_effects=model.fit), warnings)


def _outlying_rates(term: RateTerm, side: int, use_var: str) -> Choice:
    label, family, n_fitted = term.label, term.counts.family, term.solver.n_fitted
    why = _objection_to_family(term, use_var)
    warnings = [] if why else model_checks.of_dispersion(term)
    warnings += model_checks.of_few_groups(label, term.groups, n_fitted, model_checks.USE_ANOVA)
    model_checks.require_enough_events(label, term.counts.take(term.identified))
    reason = f"tau, on the {family.link_name} scale, is fitted anew to each draw"
    own = robust = None
    if why and term.robust:
        own, robust = group_dispersions(term.robust.term(), term.counts), term.robust.coefficients
        term = replace(term, counts=term.counts.with_dispersion(own.posterior))
        reason += f". Dispersions are each group's own, as {why}"
    model = RandomRates(term, side, own)
    # The scores of small counts are skewed whatever the true rates are.
    plain = model.counts.effective() if own else model.counts
    large = family.variance(plain.expected, plain.totals) > 2
    warnings += model_checks.of_skewed_means(label, model.score.groups.z[term.identified & large])
    variances = "unequal" if own else "equal"
    basis = Basis(reason, variances, counts=model.scored_counts, random_effects=model.fit)
    method = methods.random_rates(term, model, own.df if own else np.inf)
    return Choice(label, method, basis, warnings, robust)
