"""Normal errors with one variance: the paper's Section 4."""

from collections.abc import Iterator

import numpy as np

from otstats._maths.effect_errors import EffectErrors
from otstats._models.term_fit import AdjustedTerm, TermFit
from otstats._nulls.base import Bound, Draws, Wording, batch_size_for
from otstats._nulls.term_null import USE_THE_DEFAULT, TermNull
from otstats._tails.few_groups import centred_normals
from otstats._tails.laws import AnovaLaw
from otstats._tuning import MAX_SHRINKAGE
from otstats._types import Floats
from otstats._warnings import NonNormalityWarning, OTStatsWarning


def normal_errors(term: TermFit, seed: int) -> "NormalErrors":
    a = term.design.n_groups
    if (
        isinstance(term, AdjustedTerm)
        and a - 1 - term.unexplained.sum() > MAX_SHRINKAGE * (2 * a) ** 0.5
    ):
        return NormalErrorsOnDesign(term, seed)
    return NormalErrors(term, seed)


class NormalErrors(TermNull):
    """One-way effects, drawn as group summaries."""

    method = "exact"
    drawn_method = "simulation"

    def __init__(self, term: TermFit, seed: int) -> None:
        super().__init__(term)
        self.law, self.t_tests = AnovaLaw(term.design, seed), (term.t, term.design.df_resid)

    @property
    def yardsticks(self) -> Floats:
        return self.term.se

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        factor = self._mse_factor(rng, count)
        yield Draws(centred_normals(self.term.design.shares, count, rng) ** 2 * factor)

    def effect_errors(self) -> EffectErrors:
        return self.term.normal_errors()

    def warnings(self) -> list[OTStatsWarning]:
        term, found = self.term, self._spread_warnings()
        if term.shape and term.shape.clearly_not_normal:
            found.append(
                NonNormalityWarning(
                    f"The residuals show {' and '.join(term.shape.findings)}, so the normal-theory "
                    f"p-value of {term.label} may be far off. {USE_THE_DEFAULT}"
                )
            )
        return found

    def _mse_factor(self, rng: np.random.Generator, count: int) -> Floats:
        df = self.term.design.df_resid
        return self._scale * df / rng.chisquare(df, (count, 1))


class NormalErrorsOnDesign(NormalErrors):
    """Effects that adjustment correlates too much for the one-way law, drawn row by row."""

    term: AdjustedTerm
    wording = Wording("simulations on the design")
    stops_early = True

    def __init__(self, term: AdjustedTerm, seed: int) -> None:
        super().__init__(term, seed)
        self.law, self._seed, self.cost = None, seed, term.residuals.size

    @property
    def batch_size(self) -> int:
        return batch_size_for(self.term.batch_cost)

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        effects = self.term.effects_of(rng.standard_normal((count, self.cost)))
        yield Draws(effects**2 * self._mse_factor(rng, count))

    def bound(self) -> Bound:
        """Adjustment only shrinks the effects, so the one-way law bounds p (Anderson, 1955)."""
        law = AnovaLaw(self.term.design, self._seed)
        return Bound(law, self.groups.z[None] ** 2, "the law of unadjusted effects")
