"""Draws of the robust test, with some groups moved for what symmetric signs leave out."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from otstats._models.contrasts import GroupSums
from otstats._models.term_fit import TermFit
from otstats._samplers.sampler import Sampler
from otstats._types import Floats, Ints


class _Shifted(Sampler):
    def __init__(self, sampler: Sampler, term: TermFit) -> None:
        self._sampler, self._term = sampler, term
        self.scheme, self.cost, self.batch_size = sampler.scheme, sampler.cost, sampler.batch_size


class SkewedSigns(_Shifted):
    """For one side. Under skew, more of the large scores lie on one side than on the other.

    So a score that was drawn on the other side changes sides at random, which gives the two sides
    the odds of the Edgeworth expansion for means of this `skewness`. The scores that stay on the
    other side make up for that, so that the mean does not move. Controls take no part.
    """

    def __init__(self, sampler: Sampler, term: TermFit, ranks: Ints, skewness: Floats) -> None:
        """Random numbers are dealt in the order that `ranks` gives the groups."""
        super().__init__(sampler, term)
        self._ranks, self._skewness = ranks, skewness

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        for draws in self._sampler.draw(rng, count):
            yield self._term.contrast.shifted(draws, self._shifts(rng, draws))

    def _shifts(self, rng: np.random.Generator, draws: GroupSums) -> NDArray:
        term = self._term
        z, variances = term.contrast(draws), term.contrast.z_variances
        size = np.maximum(-term.groups.side * z / np.sqrt(variances * term.design_effects), 0)
        if term.control is not None:
            size[:, term.control] = 0
        chances = np.tanh(self._skewness * size * (size * size - 3) / 6)
        moved = rng.random(z.shape).take(self._ranks, axis=1) < chances
        shifts, roots = -2 * z / variances * moved, np.sqrt(term.contrast.weight_sums)
        stay = roots * ((size > 0) & ~moved)
        # Where none stays, there is nothing to divide.
        return (
            shifts - stay * (shifts @ roots / np.maximum(stay @ roots, roots.min() ** 2))[:, None]
        )


class ControlError(_Shifted):
    """Widens each control's draws from their variance `flipped` to that of a scaled t variable.

    A control's error is in every comparison, and a few rows that missed a long tail understate it.
    """

    def __init__(
        self,
        sampler: Sampler,
        term: TermFit,
        ranks: Ints,
        *,
        flipped: Floats,
        variances: Floats,
        df: Floats,
    ) -> None:
        """The arrays have a value for every group. Variances are over the pooled one."""
        super().__init__(sampler, term)
        assert term.from_control is not None
        self._controls = controls = term.from_control.controls[
            np.argsort(ranks[term.from_control.controls])
        ]
        self._flipped, self._variances, self._df = (v[controls] for v in (flipped, variances, df))

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[GroupSums]:
        # All are drawn first, so that they do not depend on how the draws are cut into pieces.
        shape = (count, self._controls.size)
        variances = self._variances * self._df / rng.chisquare(self._df, shape)
        errors = np.sqrt(np.maximum(variances - self._flipped, 0)) * rng.standard_normal(shape)
        for draws in self._sampler.draw(rng, count):
            shifts = np.zeros(draws.sums.shape)
            shifts[:, self._controls], errors = np.split(errors, [len(shifts)])
            yield self._term.contrast.shifted(draws, shifts * np.sqrt(self._term.design_effects))
