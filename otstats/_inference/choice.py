"""The one place where a term's method is chosen."""

from dataclasses import dataclass, replace

from otstats._data.options import Options
from otstats._inference import methods, model_checks
from otstats._inference.methods import Method
from otstats._inference.model_checks import Warnings
from otstats._models.group_counts import GroupCounts
from otstats._models.rates import RateTerm
from otstats._models.term_fit import TermFit
from otstats._scores.diagnostics import Diagnostics, diagnose
from otstats._scores.estimates import Assumption, Estimates, term_estimates
from otstats._scores.random_effects import RandomEffects, RandomEffectsFit
from otstats._scores.random_rates import RandomRates
from otstats._scores.shape import Shape
from otstats._tuning import CHECKABLE_DF, SHAPE_DF
from otstats._warnings import warn


@dataclass(frozen=True)
class Basis:
    """Why a method was chosen, and what was fitted for it, as a result keeps it."""

    reason: str
    variances: str = "equal"  # Or "unequal", or "given".
    unchecked: bool = False  # The robust test runs only because the rows are too few to check.
    shape: Shape | None = None
    counts: GroupCounts | None = None
    random_effects: RandomEffectsFit | None = None


@dataclass(frozen=True)
class Choice:
    label: str
    method: Method
    basis: Basis
    warnings: Warnings

    def warn(self) -> tuple[str, ...]:
        """Raise the warnings, and give their text."""
        totals = model_checks.of_totals(self.label, self.method.score.groups, self.basis.counts)
        for warning in self.warnings + totals:
            warn(warning)
        return tuple(map(str, self.warnings + totals))


def choose_method(term: TermFit | RateTerm, options: Options) -> Choice:
    """The method of `ot_anova`, `compare` and `simulate_power`."""
    if isinstance(term, RateTerm):
        basis = Basis("counts follow no normal law", counts=term.counts)
        warnings = model_checks.of_dispersion(term.label, term.counts)
        return Choice(term.label, methods.equal_rates(term), basis, warnings)
    found = diagnose(term, options)
    if options.use_var == "unequal":
        overridden = "" if options.method == "auto" else f' in place of method="{options.method}"'
        return _robust(term, found, f'use_var="unequal" asks for it{overridden}')
    if options.use_var == "equal":
        return _pooled(term, found, options, *_whether_to_permute(term, found.shape, options))
    if found.two_valued:
        reason = "with two values, groups of equal mean share one distribution"
        return _pooled(term, found, options, True, reason)
    if objection := _objection(term, found):
        evident = found.variances_differ or (found.shape and found.shape.findings)
        return _robust(term, found, objection, unchecked=not evident)
    return _pooled(term, found, options, False, _why_normal_theory(found.shape))


def choose_outlier_method(
    term: TermFit | RateTerm | Estimates, side: int, options: Options
) -> Choice:
    """The method of `ot_outliers`. For measurements, the choice is of the standard errors."""
    if isinstance(term, RateTerm):
        return _outlying_rates(term, side)
    reason = "tau is fitted anew to each draw"
    if isinstance(term, Estimates):
        return _outlying_means(term, side, Basis(reason, "given"), model_checks.USE_COCHRANS_Q)
    found = diagnose(term, options)
    assumption, why = _standard_errors(term, found, options.use_var)
    own = assumption == "own shape"
    errors, variances = ("each group's own", "unequal") if own else ("pooled", "equal")
    basis = Basis(f"{reason}. Standard errors are {errors}, as {why}", variances)
    estimates = term_estimates(term, found.shape, assumption)
    choice = _outlying_means(estimates, side, basis, model_checks.USE_ANOVA)
    pooling = [] if own else model_checks.of_pooled_errors(term.label, found)
    return replace(choice, warnings=choice.warnings + pooling)


def _robust(term: TermFit, found: Diagnostics, reason: str, unchecked: bool = False) -> Choice:
    basis = Basis(reason, "unequal", unchecked, found.shape)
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


def _outlying_rates(term: RateTerm, side: int) -> Choice:
    label, family = term.label, term.counts.family
    warnings = model_checks.of_dispersion(label, term.counts)
    n_fitted = term.solver.n_fitted
    warnings += model_checks.of_few_groups(label, term.groups, n_fitted, model_checks.USE_ANOVA)
    model_checks.require_enough_events(label, term.counts.take(term.identified))
    model = RandomRates(term, side)
    # The scores of small counts are skewed whatever the true rates are.
    large = family.variance(model.counts.expected, model.counts.totals) > 2
    warnings += model_checks.of_skewed_means(label, model.score.groups.z[term.identified & large])
    reason = f"tau, on the {family.link_name} scale, is fitted anew to each draw"
    basis = Basis(reason, counts=model.counts, random_effects=model.fit)
    return Choice(label, methods.random_rates(term, model), basis, warnings)
