"""The score for outliers: each effect over sqrt(tau^2 + se^2), under a random-effects model.

The groups' true means are normal with an unknown between-group sd, tau. This is our extension.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from otstats._data.columns import label_order
from otstats._scores.estimates import Estimates
from otstats._scores.huber import HuberFit, HuberModel
from otstats._scores.score import DrawnScores, GroupScore
from otstats._tuning import DRAW_TOLERANCE
from otstats._types import Floats

# A draw is fitted in single precision, in which no variance may overflow.
_MAX_VARIANCE = 1e20
_LEAST_INVERSE_DF = 1e-100


@dataclass(frozen=True)
class RandomEffectsFit:
    """The fitted random-effects model, as a result keeps it."""

    mean: float
    tau: float
    inverse_df: Floats  # Of each group's t statistic.
    multiplier: float = 1.0  # Of the squared z-scores, in the test.

    def z_of(self, t: Floats) -> Floats:
        """The normal deviates of the groups' t statistics, by Wallace's (1959) approximation."""
        inverse_df = np.maximum(self.inverse_df, _LEAST_INVERSE_DF)
        return np.sign(t) * np.sqrt(np.log1p(inverse_df * t * t) / inverse_df)

    def t_of(self, z: float) -> Floats:
        """The t statistic at which each group would have this z-score."""
        inverse_df = np.maximum(self.inverse_df, _LEAST_INVERSE_DF)
        return np.sqrt(np.expm1(np.minimum(inverse_df * z**2, 200)) / inverse_df)


class RandomEffects:
    """Fits the model to the estimates, and again to every draw.

    Draws are of the `identified` groups, divided by `scale`, with sampling `variances` and a
    between-group variance `drawn_tau2`, which is one standard error above its estimate.
    """

    def __init__(self, estimates: Estimates, side: int) -> None:
        groups = estimates.groups
        # In the order of the labels, so that the order of the rows changes no draw.
        order = label_order(groups.labels)
        self.identified = order[np.isfinite(groups.effects[order])]
        x, se = groups.effects[self.identified], estimates.posterior_se[self.identified]
        self.scale = scale = float(np.median(np.abs(x - np.median(x))) + np.median(se))
        variances = np.minimum(se / scale, _MAX_VARIANCE**0.5) ** 2
        model = HuberModel(variances, estimates.n_fitted)
        fit = model.fit(x / scale)
        self.variances, self.drawn_tau2 = variances.astype(np.float32), model.upper_tau2(fit)
        self._model, self._n_groups = HuberModel(self.variances, estimates.n_fitted), groups.z.size
        self._start = self._model.at(np.full((1, 1), self.drawn_tau2, np.float32))

        centre, tau = fit.centre.item() * scale, fit.tau2.item() ** 0.5 * scale
        se = np.maximum(estimates.errors.se, float(model.variances.min()) ** 0.5 * scale)
        effects, test_se = groups.effects - centre, np.hypot(tau, se)
        # Satterthwaite's rule: the more of a group's variance is tau's, the nearer to normal it is.
        inverse_df = estimates.inverse_df * (se / test_se) ** 4
        multiplier = model.multiplier(fit).item()
        self.fit = RandomEffectsFit(estimates.origin + centre, tau, inverse_df, multiplier)
        z = np.nan_to_num(self.fit.z_of(effects / test_se))
        groups = replace(groups, effects=effects, z=z, side=side)
        self.score = GroupScore(groups, test_se, self._of_draws, multiplier)

    def _of_draws(self, x: NDArray, _: NDArray) -> DrawnScores:
        fit = self._model.refit(x, self._start, DRAW_TOLERANCE)
        return fitted_scores(x, self._model.variances, self._model, fit, self._n_groups)


def fitted_scores(
    x: NDArray, variances: NDArray, model: HuberModel, fit: HuberFit, n_groups: int
) -> DrawnScores:
    """The scores of drawn estimates x, which are overwritten, given each draw's own fit."""
    x -= fit.centre
    precision = model.multiplier(fit) / (fit.tau2 + variances)
    # Nothing reads the order of a draw, so the groups that are not identified may stand last.
    if absent := n_groups - x.shape[1]:
        x, precision = (np.pad(part, [(0, 0), (0, absent)]) for part in (x, precision))
    return DrawnScores(x, precision)
