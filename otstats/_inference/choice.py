"""The one place where a null model is chosen."""

from typing import NamedTuple

from otstats._input.distributions import NullDistribution
from otstats._input.options import Options
from otstats._maths.correlated_normals import CorrelatedNormals
from otstats._models.estimates import Assumption, Estimates, term_estimates
from otstats._models.rates import RateTerm
from otstats._models.term_fit import AdjustedTerm, OneWayTerm, RowsTerm, TermFit
from otstats._nulls.base import GroupNull, NullModel
from otstats._nulls.correlated_scores import CorrelatedScores
from otstats._nulls.equal_rates import EqualRates
from otstats._nulls.freedman_lane import FreedmanLane
from otstats._nulls.independent_scores import IndependentScores
from otstats._nulls.normal_errors import normal_errors
from otstats._nulls.permutation import Permutation
from otstats._nulls.random_groups import RandomGroups
from otstats._nulls.random_rates import RandomRates
from otstats._nulls.sign_flips import AdjustedSignFlips, SignFlips
from otstats._nulls.sphere import Sphere
from otstats._tuning import CHECKABLE_DF, SHAPE_DF
from otstats._types import Floats


class Choice(NamedTuple):
    null: GroupNull
    reason: str  # In the summary's words.
    unchecked: bool = False  # The robust test runs only because the rows are too few to check.


def choose_null(term: TermFit | RateTerm, options: Options) -> Choice:
    if isinstance(term, RateTerm):
        return Choice(EqualRates(term), "counts follow no normal law")
    if options.use_var == "unequal":
        overridden = f' in place of method="{options.method}"' * (options.method != "auto")
        return Choice(_robust(term), f'use_var="unequal" asks for it{overridden}')
    if options.use_var == "equal":
        return Choice(*_equal_spread(term, options))
    if isinstance(term, OneWayTerm) and term.two_valued:
        reason = "with two values, groups of equal mean share one distribution"
        return Choice(Permutation(term), reason)
    if doubt := _doubt(term):
        evident = term.variances_differ or (term.shape and term.shape.findings)
        return Choice(_robust(term), doubt, unchecked=not evident)
    return Choice(normal_errors(term, options.seed), _no_doubt(term))


def choose_outlier_null(
    term: TermFit | RateTerm | Estimates, side: int, options: Options
) -> Choice:
    """For measurements, the choice is of the groups' standard errors."""
    if isinstance(term, RateTerm):
        reason = f"tau, on the {term.counts.family.link_name} scale, is fitted anew to each draw"
        return Choice(RandomRates(term, side), reason)
    reason = "tau is fitted anew to each draw"
    if isinstance(term, Estimates):
        return Choice(RandomGroups(term, side, "given"), reason)
    assumption, why = _standard_errors(term, options.use_var)
    own = assumption == "own shape"
    null = RandomGroups(term_estimates(term, assumption), side, "unequal" if own else "equal")
    errors = "each group's own" if own else "pooled"
    return Choice(null, f"{reason}. Standard errors are {errors}, as {why}")


def choose_sequence_null(
    values: Floats,
    distribution: NullDistribution,
    normals: CorrelatedNormals | None,
    options: Options,
) -> NullModel:
    if normals is None:
        simulate = options.method == "simulation"
        return IndependentScores(values, distribution, options.seed, simulate=simulate)
    assert distribution.df is not None
    return CorrelatedScores(values, distribution.df, normals, options)


def _standard_errors(term: TermFit, use_var: str) -> tuple[Assumption, str]:
    asked = f'use_var="{use_var}" asks for that'
    if use_var == "equal":
        return "shared shape" if term.shape and term.shape.objection else "normal", asked
    doubt = asked if use_var == "unequal" else _doubt(term)
    return ("own shape", doubt) if doubt else ("normal", _no_doubt(term))


def _no_doubt(term: TermFit) -> str:
    if term.shape and (harmless := term.shape.harmless):
        return f"the spreads look equal, and {harmless}"
    return f"the residuals look {'normal and ' * bool(term.shape)}equally spread"


def _doubt(term: TermFit) -> str | None:
    """Why the paper's model should not be relied on, if there is a reason."""
    if term.variances_differ:
        return "the groups' variances differ"
    if term.shape:
        return term.shape.objection
    too_few = term.design.df_resid < max(SHAPE_DF, CHECKABLE_DF * term.design.n_groups)
    return "there are too few rows to check the groups' variances" if too_few else None


def _robust(term: TermFit) -> GroupNull:
    if isinstance(term, AdjustedTerm):
        return AdjustedSignFlips(term)
    return SignFlips(term) if isinstance(term, OneWayTerm) else Sphere(term)


def _equal_spread(term: TermFit, options: Options) -> tuple[GroupNull, str]:
    if options.method != "auto":
        permute, reason = options.method == "permutation", "it was requested"
    elif not (isinstance(term, RowsTerm) and term.shape):
        permute, reason = False, "group summaries cannot be permuted"
    elif objection := term.shape.objection:
        permute, reason = True, objection
    else:
        normal = "the residuals show no departure from normality that matters"
        permute, reason = False, term.shape.harmless or normal
    if not permute:
        return normal_errors(term, options.seed), reason
    if isinstance(term, OneWayTerm):
        return Permutation(term), reason
    if isinstance(term, AdjustedTerm):
        return FreedmanLane(term), reason
    raise ValueError(
        'method="permutation" needs the rows, not summaries; use ot_anova, or leave method out.'
    )
