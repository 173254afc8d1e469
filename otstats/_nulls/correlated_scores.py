"""Z-scores that are jointly normal, with a known correlation matrix."""

from collections.abc import Iterator

import numpy as np

from otstats._input.distributions import chi_square
from otstats._input.options import Options
from otstats._maths.correlated_law import CorrelatedLaw
from otstats._maths.correlated_normals import CorrelatedNormals, as_chi_square
from otstats._nulls.base import Draws, NullModel
from otstats._tails.paper_constants import AsymptoticLaw
from otstats._tuning import ADAPTIVE_DRAWS, FEWEST_CORRELATED_DRAWS, MAX_KEPT_SUMS
from otstats._types import Floats, Ints


class CorrelatedScores(NullModel):
    drawn_method = "simulation"
    correlated = True

    def __init__(
        self, values: Floats, df: int, normals: CorrelatedNormals, options: Options
    ) -> None:
        """`values`, shape (sequences, n), are chi-square `df` with the scores' p-values."""
        if options.approximation:
            raise ValueError(
                f"method={options.method!r} is the paper's approximation for independent scores, "
                "so it takes no corr; leave method out."
            )
        self._values, self._df, self._normals, self.cost = values, df, normals, normals.n
        standard = chi_square(df).standard
        self.asymptotic = AsymptoticLaw(normals.n, null=standard)
        self.method = "simulation" if options.method == "simulation" else "importance sampling"
        if options.method != "simulation":
            draws = _checked_draws(options.n_resamples or ADAPTIVE_DRAWS, normals.n)
            self.law = CorrelatedLaw(normals, df, standard, draws, options.seed)

    @property
    def batch_size(self) -> int:
        return 128  # A matrix product is slow for fewer rows.

    def observed(self) -> Floats:
        return self._values

    def draw(self, rng: np.random.Generator, count: int) -> Iterator[Draws]:
        yield Draws(as_chi_square(self._normals.draw(rng, count).astype(float) ** 2, self._df))

    def reported(self, sums: Floats, k: Ints | int = 1) -> Floats:
        return sums


def _checked_draws(draws: int, n: int) -> int:
    if not FEWEST_CORRELATED_DRAWS <= draws <= MAX_KEPT_SUMS // n:
        raise ValueError(
            f"n_resamples is {draws:,}; with corr and {n:,} scores, use from "
            f"{FEWEST_CORRELATED_DRAWS:,} to {MAX_KEPT_SUMS // n:,}. The p-value has no floor at "
            "any of them."
        )
    return draws
