"""The one place where a term's null model is chosen."""

from otstats._input.options import Options
from otstats._models.term_fit import AdjustedTerm, OneWayTerm, SummaryTerm, TermFit
from otstats._nulls.base import GroupNull
from otstats._nulls.freedman_lane import FreedmanLane
from otstats._nulls.normal_errors import normal_errors
from otstats._nulls.permutation import Permutation


def choose_null(term: TermFit, options: Options) -> tuple[GroupNull, str]:
    """The null model, and the reason for it in the summary's words."""
    if options.method != "auto":
        permute, reason = options.method == "permutation", "it was requested"
    elif isinstance(term, SummaryTerm) or term.shape is None:
        permute, reason = False, "group summaries cannot be permuted"
    else:
        permute = term.shape.objection is not None
        reason = (
            term.shape.objection or "the residuals show no departure from normality that matters"
        )
    if not permute:
        return normal_errors(term, options.seed), reason
    if isinstance(term, OneWayTerm):
        return Permutation(term), reason
    if isinstance(term, AdjustedTerm):
        return FreedmanLane(term), reason
    raise ValueError(
        'method="permutation" needs the rows, not summaries; use ot_anova, or method="exact".'
    )
