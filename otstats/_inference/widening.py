"""The allowance for skew in the far tail, which the robust test reads among thousands of groups.

Sign flips keep a sum's second and fourth moments, but not its squared skewness. By Edgeworth's
expansion, that adds to the top-k sum a term in x^2 - 5, where x is the k-th largest score. So the
flipped sums are large enough while k is over about 3% of the groups, and too small below that. The
term's size holds only for mild skew, so the shortfall was measured in the study `many_groups`.
"""

from dataclasses import dataclass

import numpy as np

from otstats._distributions.top_k import storey_floor
from otstats._models.term_fit import TermFit
from otstats._scores.robust import cautious_skewness
from otstats._tuning import (
    LEAST_WIDENING,
    MAX_WIDENING_SLOPE,
    UNBIASED_SHARE,
    UNWIDENED_GROUPS,
    WIDENING_PER_SKEW,
)
from otstats._types import Floats, Ints


@dataclass(frozen=True)
class Widening:
    """The factor on the drawn top-k sums of n scores, as a function of k."""

    n: int
    slope: float

    def __call__(self, k: Ints | Floats | float) -> Floats:
        return 1 + self.slope * np.maximum(np.log(UNBIASED_SHARE * self.n / k), 0)


def widening_for(term: TermFit) -> Widening | None:
    """None where it would hardly matter at the least k that the data can choose."""
    sizes, a = term.effective_sizes, term.moments.sizes.size
    if a <= UNWIDENED_GROUPS:
        return None
    # Groups that are skewed in opposite ways show no pooled skewness, and small ones feel it most.
    of_means = np.sqrt(np.mean((cautious_skewness(term.moments) ** 2 + 1 / sizes) / sizes))
    # The fewer the rows, the more often their signs agree in a draw too.
    most = MAX_WIDENING_SLOPE * (1 - 0.5 ** np.median(sizes))
    widening = Widening(a, float(min(WIDENING_PER_SKEW * of_means, most)))
    return widening if widening(storey_floor(a)) - 1 >= LEAST_WIDENING else None
