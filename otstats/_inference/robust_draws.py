"""The null model of the robust test: sign flips of rows or clusters, or for summaries, spheres."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from otstats._data.columns import label_order
from otstats._inference.bounds import chernoff_bound
from otstats._inference.null_model import NullModel, null_of_groups
from otstats._inference.widening import widening_for
from otstats._models.contrasts import Adjusted
from otstats._models.term_fit import GroupSquares, TermFit
from otstats._samplers import flip_units
from otstats._samplers.flip_units import Units
from otstats._samplers.sampler import Sampler
from otstats._samplers.shifted import ControlError, SkewedSigns
from otstats._samplers.sign_flips import SignFlips
from otstats._samplers.sphere import Sphere
from otstats._scores.control import errors_from_reference, score_from_reference
from otstats._scores.effect_errors import capped_by_clusters, own_shape_errors, own_variances
from otstats._scores.robust import cautious_skewness, robust_score
from otstats._scores.score import GroupScore
from otstats._tuning import OTHER_SIDE_LEVEL, SKEW_ALLOWANCE
from otstats._types import Bools, Ints

# Single precision is twice as fast, and resolves a group's own variance up to this sum of squares.
# Adjusting for other terms takes differences, which need double precision.
_SINGLE_PRECISION_LIMIT = 1e6


def robust_null(term: TermFit, allowance: float = SKEW_ALLOWANCE) -> tuple[NullModel, GroupScore]:
    """The null model and its score, with this `allowance` for skew."""
    set_aside = _without_effects_in_the_draws(term)
    term = term.ignoring_sizes or term
    drawn = _recentred(term, set_aside) if set_aside.any() else term
    # Draws are made in the order of the labels, so that the order of the rows changes nothing.
    ranks = np.argsort(label_order(term.groups.labels))
    units = _units(drawn, ranks)
    squares = units.squares if units else drawn.squares
    single = squares.total.max() < _SINGLE_PRECISION_LIMIT and not term.adjusted
    dtype = np.float32 if single else np.float64
    matrices = flip_units.contributions(drawn, units) if units else []
    sampler = _with_shifts(_sampler(drawn, units, matrices, ranks, dtype), term, squares, ranks)
    score = score_from_reference(term, robust_score(term, squares, dtype, allowance))
    bound = None
    if term.control is None:
        bound = partial(chernoff_bound, term, squares.total, matrices)
    method = "sign-flip" if term.rows else "sphere"
    null = null_of_groups(method, sampler, term.contrast, score, term.df_resid, bound=bound)
    return replace(null, widening=widening_for(term), needs_every_k=bool(term.groups.side)), score


def _without_effects_in_the_draws(term: TermFit) -> Bools:
    """The controls, and the groups that plainly lie on the side that is not tested (Hansen, 2005).

    Flipped, their effects would pass for noise on the tested side, and hide everything else.
    """
    groups, control = term.groups, term.from_control
    marked = np.zeros(groups.z.size, dtype=bool) if term.control is None else term.control.copy()
    if groups.side:
        effects = control.differences(groups.effects) if control else groups.effects
        errors = errors_from_reference(term, own_shape_errors)
        marked[~marked] = groups.side * effects < -errors.margin(OTHER_SIDE_LEVEL / effects.size)
    return marked


def _recentred(term: TermFit, marked: Bools) -> TermFit:
    """The term with the marked groups moved to the mean of the others, or to the target."""
    effects = term.groups.effects
    weights = term.contrast.weight_sums * (np.isfinite(effects) & ~marked)
    fitted = weights.any() and not term.has_target
    centre = np.nan_to_num(effects) @ weights / weights.sum() if fitted else 0.0
    return term.less(np.where(marked, effects - centre, 0))


def _units(term: TermFit, ranks: Ints) -> Units | None:
    """None for summaries, and for the single rows of a one-way model, which have a quicker way."""
    if term.rows and term.clustering:
        return flip_units.cluster_units(term, term.rows, term.clustering, ranks)
    if term.rows and isinstance(term.contrast, Adjusted):
        return flip_units.adjusted_units(term, term.rows, term.contrast, ranks)
    return None


def _sampler(
    term: TermFit, units: Units | None, matrices: list[sparse.csc_array], ranks: Ints, dtype: Any
) -> Sampler:
    if term.rows is None:
        return Sphere(term, ranks, dtype)
    if units:
        contributions = flip_units.for_sign_flips(matrices, units, term, ranks, dtype)
    else:
        contributions = flip_units.one_way_contributions(term, term.rows, ranks, dtype)
    return SignFlips(contributions, ranks, term.moments.nobs, dtype)


def _with_shifts(sampler: Sampler, term: TermFit, squares: GroupSquares, ranks: Ints) -> Sampler:
    if term.groups.side:
        skewness = cautious_skewness(term.moments) / np.sqrt(term.effective_sizes)
        sampler = SkewedSigns(sampler, term, ranks, skewness)
    if term.control is not None:
        _, variances, df = own_variances(term.moments, term.df_resid)
        sampler = ControlError(
            sampler,
            term,
            ranks,
            flipped=squares.total / term.moments.sizes,
            variances=variances,
            df=capped_by_clusters(term, df),
        )
    return sampler
