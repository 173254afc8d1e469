"""The contrast of each group with a control, or with several that are pooled."""

from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from otstats._models.contrasts import FromMean, GroupSums
from otstats._types import Bools, Floats

_FACTOR_STEPS = 30


class Solver(Protocol):
    """Gives a term's effects, each times the root of its group's weight, from its z-scores."""

    root_weights: Floats

    @property
    def variances(self) -> Floats: ...

    def measured(self, effects: Floats) -> Floats: ...

    def effects(self, sums: Floats) -> Floats: ...


class OneWaySolver:
    """In a one-way model, the z-scores are those effects already."""

    def __init__(self, contrast: FromMean) -> None:
        self.root_weights, self.variances = np.sqrt(contrast.weight_sums), contrast.z_variances
        self._contrast = contrast

    def measured(self, effects: Floats) -> Floats:
        return self._contrast(GroupSums(effects))

    def effects(self, sums: Floats) -> Floats:
        return sums


class FromControl:
    """Each treated group's effect less the controls', which are weighted by their sizes.

    Variances are for independent errors of variance 1.
    """

    def __init__(self, solver: Solver, control: Bools) -> None:
        self.controls, self.treated = np.flatnonzero(control), np.flatnonzero(~control)
        self._solver, self._weights = solver, solver.root_weights**2
        self.shares = self._weights[control] / self._weights[control].sum()

    def differences(self, effects: NDArray) -> NDArray:
        """From effects with all the groups along their last axis."""
        pooled = effects[..., self.controls] @ self.shares
        return effects.take(self.treated, axis=-1) - pooled[..., None]

    def of_draws(self, z: NDArray) -> NDArray:
        return self.differences(self._solver.effects(z) / self._solver.root_weights)

    @cached_property
    def variances(self) -> Floats:
        """Those of the differences; NaN where one is not identified."""
        covariances = self._covariances(self._spread(self.shares, self.controls))
        of_control = covariances[self.controls] @ self.shares
        own = self._solver.variances / self._weights
        return own[self.treated] - 2 * covariances[self.treated] + of_control

    @property
    def shared_variances(self) -> Floats:
        """The part of `variances` that comes from estimating the other terms."""
        return np.maximum(self.variances - 1 / self._weights[self.treated] - self._of_control, 0)

    @cached_property
    def loadings(self) -> Floats:
        """Hsu's (1992) loadings l, for which l_i l_j is nearest to each correlation.

        That is exact for a one-way model and for complete blocks. Only the identified have one.
        """
        known = np.isfinite(self.variances)
        groups, sds = self.treated[known], np.sqrt(self.variances[known])
        loadings = np.sqrt(self._of_control) / sds
        for _ in range(_FACTOR_STEPS if groups.size > 1 else 0):
            weights = self._spread(loadings / sds, groups)
            weights[self.controls] = -weights.sum() * self.shares
            products = self.differences(self._covariances(weights))[known] / sds
            # The least-squares equations, which would oscillate if a whole step were taken.
            solved = (products - loadings) / (loadings @ loadings - loadings**2)
            loadings = np.clip((loadings + solved) / 2, 1e-6, 1)
        return loadings

    @property
    def _of_control(self) -> float:
        return float(1 / self._weights[self.controls].sum())

    def _spread(self, values: Floats, groups: NDArray) -> Floats:
        everywhere = np.zeros(self._weights.size)
        everywhere[groups] = values
        return everywhere

    def _covariances(self, weights: Floats) -> Floats:
        """Of each group's effect with this weighted sum of the effects."""
        roots = self._solver.root_weights
        return self._solver.effects(self._solver.measured((weights / roots)[None]))[0] / roots


def require_identified(label: str, effects: Floats, control: Bools) -> None:
    if np.isnan(effects[control]).any() or np.isnan(effects[~control]).all():
        raise ValueError(
            f"The design cannot compare the control with the other groups of {label}, as the other "
            "terms could explain the difference. Drop the term that sets the control apart."
        )
