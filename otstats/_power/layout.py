"""The groups and errors of a planned study, and data drawn from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otstats._data.arrays import unmasked
from otstats._data.options import check_draws
from otstats._models.group_moments import group_moments, standardised_effects
from otstats._types import Distribution, Floats


@dataclass(frozen=True)
class Layout:
    n: int
    sizes: Floats | None  # None for a sequence of z-scores.
    sds: Floats | None
    errors: Distribution | None

    @property
    def is_the_papers(self) -> bool:
        """Normal errors with one variance, for which group summaries can be drawn."""
        return self.errors is None and self.sds is None

    def squares(self, means: Floats, runs: int, rng: np.random.Generator) -> Floats:
        if self.sizes is None:
            return (means + self._draw((runs, means.size), rng)) ** 2
        df = self.sizes.sum() - means.size
        if self.is_the_papers:
            observed = means + rng.standard_normal((runs, means.size)) / np.sqrt(self.sizes)
            mse = rng.chisquare(df, runs) / df
        else:
            fits = [group_moments(*self.rows(means, rng), means.size)[0] for _ in range(runs)]
            observed = np.array([fit.offsets for fit in fits])
            mse = np.maximum([fit.mse for fit in fits], 1e-100)
        return standardised_effects(self.sizes, observed, mse) ** 2

    def rows(self, means: Floats, rng: np.random.Generator) -> tuple[Floats, Any]:
        assert self.sizes is not None
        check_draws("The number of rows in a simulated study", int(self.sizes.sum()))
        codes = np.repeat(np.arange(means.size), self.sizes.astype(np.intp))
        spread = 1.0 if self.sds is None else self.sds[codes]
        return means[codes] + spread * self._draw(codes.shape, rng), codes

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        if self.errors is None:
            return rng.standard_normal(shape)
        return self.errors.rvs(size=shape, random_state=rng)


def read_layout(n_groups: Any, group_size: Any, group_sd: Any, errors: Any) -> Layout:
    n = check_draws("n_groups", n_groups)
    if errors is not None and not hasattr(errors, "rvs"):
        raise TypeError(f"errors is {errors!r}; pass a distribution such as scipy.stats.t(5).")
    sizes = None if group_size is None else _check_sizes(group_size, n)
    if group_sd is None:
        return Layout(n, sizes, None, errors)
    sds = np.asarray(unmasked(group_sd, "group_sd"), dtype=float)
    if sizes is None or sds.shape != (n,) or not (np.isfinite(sds) & (sds > 0)).all():
        raise ValueError(
            f"group_sd needs a group_size, and a positive number for each of {n} groups."
        )
    return Layout(n, sizes, sds, errors)


def _check_sizes(group_size: ArrayLike, n_groups: int) -> Floats:
    sizes = np.asarray(unmasked(group_size, "group_size"))
    if sizes.dtype.kind not in "iu" or sizes.shape not in ((), (n_groups,)) or sizes.min() < 1:
        raise ValueError(
            f"group_size is {group_size!r}; give one positive integer, or {n_groups} of them."
        )
    if sizes.max() < 2:
        raise ValueError("group_size is 1, which leaves no residuals; use None for a sequence.")
    return np.broadcast_to(sizes, n_groups).astype(float)
