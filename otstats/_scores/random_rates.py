"""The score for outliers among counts, whose true rates are normal on the link's scale."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from otstats._distributions.families import Poisson
from otstats._models.group_counts import GroupCounts
from otstats._models.rates import RateTerm
from otstats._scores.count_scores import count_z, on_link_scale, ratio_se
from otstats._scores.dispersions import GroupDispersions
from otstats._scores.huber import CONVERGED, HuberFit, HuberModel
from otstats._scores.random_effects import RandomEffectsFit, fitted_scores
from otstats._scores.score import DrawnScores, GroupScore
from otstats._tuning import DRAW_TOLERANCE, HUBER_CLIP, INVERSE_DF_SHARE
from otstats._types import Floats

_MAX_PASSES = 50
# The scores are taken as linear in a shift of the centre that is below this.
_OBSERVED_SHIFT, _DRAWN_SHIFT = 1e-10, 0.15


class RandomRates:
    """Fits the model to the counts, and again to every draw.

    `counts` are expected at the fitted centre. Draws have the between-group variance
    `drawn_tau2`, which is one standard error above its estimate.
    """

    def __init__(self, term: RateTerm, side: int, own: GroupDispersions | None = None) -> None:
        """With their `own` dispersions, the groups' scores allow for the error in those too."""
        self._identified = identified = term.identified
        self._scale = term.counts.score_scale[identified]
        self._model, fit, shift = _fit(term.counts.take(identified), term.solver.n_fitted)
        self.counts = counts = term.counts.shifted(shift)
        self.drawn_tau2 = self._model.upper_tau2(fit)
        self._start = self._model.at(np.full((1, 1), self.drawn_tau2))
        tau, multiplier = fit.tau2.item() ** 0.5, self._model.multiplier(fit).item()
        rate = float(counts.expected.sum() / counts.totals.sum())
        self.fit = RandomEffectsFit(rate, tau, np.zeros(1), multiplier)
        effects = np.where(identified, counts.observed / counts.expected - 1, np.nan)
        self.scored_counts = counts = (
            replace(counts, dispersion=own.conservative) if own else counts
        )
        z = count_z(counts, tau) * identified
        if own:
            # Satterthwaite's rule: the more of a variance is tau's, the nearer to normal it is.
            variances = on_link_scale(counts)[1]
            inverse_df = INVERSE_DF_SHARE / own.df * (variances / (variances + tau**2)) ** 2
            self.fit = replace(self.fit, inverse_df=inverse_df)
            z = self.fit.z_of(z)
        groups = replace(term.groups, effects=effects, z=z, side=side)
        self.score = GroupScore(groups, ratio_se(counts), self._of_draws, multiplier)

    def _of_draws(self, refitted: GroupCounts, _: GroupCounts) -> DrawnScores:
        counts = refitted.take(self._identified)
        for _pass in range(_MAX_PASSES):
            x, variances = on_link_scale(counts)
            x, variances = x / self._scale, variances / self._scale**2
            fit = self._model.refit(x, self._start, DRAW_TOLERANCE, variances)
            if np.abs(fit.centre).max() < _DRAWN_SHIFT:
                break
            counts = counts.shifted(fit.centre * self._scale)
        return fitted_scores(x, variances, self._model, fit, self._identified.size)


def _fit(counts: GroupCounts, n_fitted: int) -> tuple[HuberModel, HuberFit, float]:
    """The model, its fit, and the shift of the expected counts at which its centre is zero."""
    shift, fit = 0.0, None
    for _ in range(_MAX_PASSES):
        moved = counts.shifted(shift)
        count_variances = moved.family.variance(moved.expected, moved.totals)
        variances = 1 / (count_variances * counts.score_scale**2) + moved.expected_variance
        model = HuberModel(variances, n_fitted, _clipped_squares(count_variances))
        x, own = on_link_scale(moved)
        fit = model.refit(x[None], model.at(fit.tau2), CONVERGED, own) if fit else model.fit(x, own)
        shift += fit.centre.item()
        if abs(fit.centre.item()) < _OBSERVED_SHIFT:
            break
    assert fit is not None
    return model, fit, shift


def _clipped_squares(variances: Floats) -> Floats:
    """The mean clipped squared score of Poisson counts, which for small ones is below normal."""
    means, squares = _poisson_squares()
    return np.interp(variances, means, squares)


@cache
def _poisson_squares() -> tuple[Floats, Floats]:
    means, counts = np.geomspace(1e-3, 200, 200), np.arange(300.0)[:, None]
    squares = np.minimum(Poisson().scores(counts, means, np.ones(1)) ** 2, HUBER_CLIP**2)
    chances = np.exp(special.xlogy(counts, means) - special.gammaln(counts + 1) - means)
    return means, (chances * squares).sum(axis=0)
