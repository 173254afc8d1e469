"""The paper's score: each effect over a standard error from the pooled variance."""

from dataclasses import replace
from typing import Any

import numpy as np

from otstats._models.term_fit import TermFit
from otstats._scores.control import errors_from_reference
from otstats._scores.effect_errors import normal_errors
from otstats._scores.score import DrawnScores, GroupScore


def pooled_score(term: TermFit, least_variance: float = 0.0) -> GroupScore:
    """Where the draws' relative variance has a floor, the data get it too, so that they tie."""
    control, damping = term.from_control, 1 / max(least_variance, 1)
    if control is None:
        inflation = term.contrast.inflation

        def from_mean(z: Any, draws: Any) -> DrawnScores:
            return DrawnScores(z, inflation / draws.variance)

        return GroupScore(term.groups, from_mean, inflation, damping)
    groups, se = term.compared_groups, errors_from_reference(term, normal_errors).se
    inverse_sds = np.nan_to_num(term.sigma / se)

    def from_control(z: Any, draws: Any) -> DrawnScores:
        return DrawnScores(control.of_draws(z) * inverse_sds, 1 / draws.variance)

    groups = replace(groups, z=np.nan_to_num(groups.effects / se))
    return GroupScore(groups, from_control, damping=damping)
