"""The paper's score: each effect over a standard error from the pooled variance."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from otstats._models.contrasts import Adjusted, GroupSums
from otstats._models.term_fit import TermFit
from otstats._scores.drawn_t import DrawnT
from otstats._scores.score import DrawnScores, GroupScore


def pooled_score(term: TermFit, least_variance: float = 0.0) -> GroupScore:
    """Where the draws' relative variance has a floor, the data get it too, so that they tie."""
    if term.adjusted:
        per_group, test_se = np.nan_to_num(term.t), term.se
    else:
        roots, weights = np.sqrt(term.design_effects), term.contrast.weight_sums
        per_group, test_se = term.groups.z / roots, term.sigma * roots / np.sqrt(weights)
    inflation, damping = term.contrast.inflation, 1 / max(least_variance, 1)
    drawn_t = DrawnT(term.contrast) if isinstance(term.contrast, Adjusted) else None
    of_draws = partial(_of_draws, drawn_t, inflation)
    return GroupScore(term.groups, per_group, test_se, of_draws, inflation, damping)


def _of_draws(
    drawn_t: DrawnT | None, inflation: float, z: NDArray, draws: GroupSums
) -> DrawnScores:
    """Per-group statistics keep the observed residual variance, and not each draw's own.

    Real effects then widen the draws, which protects the groups that have none.
    """
    precision = inflation / draws.variance
    if drawn_t:
        return drawn_t.scores(z, precision)
    return DrawnScores(z, precision, per_group_scale=draws.variance)
