"""The columns of one term of a model, built only when they are needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from otstats._data.model_data import Term
from otstats._models.aliasing import NOISE
from otstats._models.factor_space import indicator
from otstats._models.group_moments import safe_scale
from otstats._types import Floats, Ints


@dataclass(frozen=True)
class TermColumns:
    """A term: the cells of its factors (if any) times its covariates (if any)."""

    label: str
    parts: frozenset[str]
    factors: dict[str, tuple[Ints, int]]  # Codes and the number of levels.
    codes: Ints | None
    n_cells: int
    covariates: list[Floats]  # Each of shape (rows, columns).

    @classmethod
    def of(cls, term: Term) -> "TermColumns":
        factors = {code: (factor.codes, factor.size) for code, factor in term.factors.items()}
        codes, size = (term.cells.codes, term.cells.size) if term.cells else (None, 1)
        return cls(term.label, term.parts, factors, codes, size, term.covariates)

    @property
    def cell_codes(self) -> Ints:
        """Each row's cell, for a term that has factors."""
        assert self.codes is not None
        return self.codes

    @property
    def width(self) -> int:
        return self.n_cells * prod(x.shape[1] for x in self.covariates)

    def has_slopes_of(self, other: "TermColumns") -> bool:
        """Whether this term's columns span the other's, being the same in finer cells."""
        same_covariates = self.parts - self.factors.keys() == other.parts - other.factors.keys()
        return same_covariates and other.parts < self.parts

    def columns(self) -> Iterator[Floats]:
        """The products of the covariates' columns, scaled to keep their squares within range."""
        if not self.covariates:
            yield np.ones(self.cell_codes.size)
            return
        for x, _ in self._scaled:
            yield x

    def divisors(self) -> list[float]:
        """The power of two by which each of `columns` was divided."""
        return [scale for _, scale in self._scaled]

    @cached_property
    def _scaled(self) -> list[tuple[Floats, float]]:
        found = []
        for parts in product(*(x.T for x in self.covariates)):
            divisors = [safe_scale(max(x.max(), -x.min())) for x in parts]
            x = reduce(
                np.multiply, (x if u == 1 else x / u for x, u in zip(parts, divisors, strict=True))
            )
            scale = safe_scale(max(x.max(), -x.min())) if len(parts) > 1 else 1
            found.append(
                (x if scale == 1 else x / scale, float(scale) * prod(map(float, divisors)))
            )
        return found

    @cached_property
    def centred_norm(self) -> float:
        """The least relative norm of a covariate after centring, constants apart."""
        if self.codes is None and len(self.covariates) == 1:
            return 1.0  # The norms of slopes by cell are found when they are centred.
        scaled = [x / (np.abs(x).max() or 1) for part in self.covariates for x in part.T]
        shares = [x.std() / np.sqrt(np.mean(x**2)) for x in scaled if x.any()]
        return float(min((share for share in shares if share > NOISE), default=1.0))

    def centred_slopes(self, x: Floats, given_norms: Floats) -> sparse.csr_array:
        """A column of x for each cell, empty where only rounding is left of the covariate."""
        varies = np.sqrt(np.bincount(self.cell_codes, x * x)) > NOISE * given_norms
        return indicator(self.cell_codes, self.n_cells, x * varies[self.cell_codes])

    def sum_coded(self, x: Floats) -> sparse.csr_array:
        """The columns of x times the factors' sum contrasts."""
        contrasts = [
            sparse.vstack([sparse.eye_array(size - 1), -np.ones((1, size - 1))])
            for _, size in self.factors.values()
        ]
        codes, sizes = zip(*self.factors.values(), strict=True)
        cells = np.ravel_multi_index(codes, sizes)
        coding = sparse.csr_array(reduce(sparse.kron, contrasts))
        return indicator(cells, coding.shape[0], x) @ coding
