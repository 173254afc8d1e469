"""The standard errors of differences from a control."""

from dataclasses import replace

import numpy as np

from otstats._models.contrasts import FromTarget
from otstats._models.control import FromControl
from otstats._models.term_fit import TermFit
from otstats._scores.effect_errors import EffectErrors, ErrorsOf
from otstats._scores.moderated import most_df
from otstats._types import Floats


def errors_from_reference(term: TermFit, errors_of: ErrorsOf) -> EffectErrors:
    """The errors that `errors_of` gives, on the term's side and from its control if it has one."""
    control = term.from_control
    errors = _control_errors(term, control, errors_of) if control else errors_of(term)
    return replace(errors, side=term.groups.side)


def _control_errors(term: TermFit, control: FromControl, errors_of: ErrorsOf) -> EffectErrors:
    """The errors of the differences, from those that `errors_of` gives each group's own mean.

    Where those have their own df, the differences have Satterthwaite's (1946).
    """
    own = errors_of(replace(term, contrast=FromTarget(term.contrast)))
    # In pooled standard deviations, so that the squares stay within range.
    sds, df, skew = np.broadcast_arrays(own.se / term.sigma, own.df, own.skew)
    treated, controls = control.treated, control.controls
    of_controls = control.shares * sds[controls]

    def total(power: int, values: Floats, theirs: Floats | None = None) -> Floats:
        theirs = values if theirs is None else theirs
        return sds[treated] ** power * values[treated] + of_controls**power @ theirs[controls]

    squares = total(2, np.ones(sds.size))
    variances, skews = squares + control.shared_variances * np.mean(term.design_effects), None
    if own.own_skews is not None:  # A control that lies low makes the difference high.
        pairs = zip(own.own_skews, own.own_skews[::-1], strict=True)
        skews = np.array([total(3, *pair) for pair in pairs]) / variances**1.5
    return EffectErrors(
        term.sigma * np.sqrt(variances),
        df=np.minimum(squares**2 / total(4, 1 / df), most_df(term)) if np.ndim(own.df) else own.df,
        skew=total(3, skew) / variances**1.5 if skew.any() else 0.0,
        own_skews=skews,
    )
