"""Each score of a sequence on its own, adjusted for testing them all."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from otstats._data.null_distribution import NullDistribution
from otstats._data.options import Options
from otstats._distributions.correlated_normals import CorrelatedNormals
from otstats._inference.t_tests import benjamini_hochberg, holm
from otstats._lazy import Lazy
from otstats._progress import progress
from otstats._tuning import RESAMPLES
from otstats._types import Floats, Ints

_NUMBERS_AT_ONCE = 2**21
_LEAST_P = 1e-300


@dataclass(frozen=True)
class SingleScores:
    given: Floats  # The z-scores, p-values or other values, as the caller gave them.
    labels: pd.Index | None
    log_p: Lazy[Floats]  # Before any adjustment.
    max_t: Floats | None = None  # With correlation, the family-wise p-values by the draws.

    @cached_property
    def order(self) -> Ints:
        """The positions of the scores, the strongest first."""
        return np.argsort(self.log_p.value, kind="stable")

    @cached_property
    def p_fwer(self) -> Floats:
        """Holm's (1979) adjustment holds under any correlation, and so bounds that of the draws."""
        p = np.exp(self.log_p.value)
        if self.max_t is None:
            return holm(p)
        return np.minimum(np.maximum(self.max_t, p), holm(p))

    @cached_property
    def p_fdr(self) -> Floats:
        """The expected number of false discoveries does not depend on the correlation."""
        return benjamini_hochberg(np.exp(self.log_p.value))

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(self.given.size) if self.labels is None else self.labels


def single_scores(
    given: Floats,
    labels: pd.Index | None,
    kind: NullDistribution | str,
    normals: CorrelatedNormals | None,
    options: Options,
) -> SingleScores:
    """`kind` is "z", "p" or the values' distribution. Nothing is kept of the correlations."""
    given = given.copy()
    log_p = Lazy(partial(_log_pvalues, given, kind))
    max_t = None if normals is None else _step_down_max_t(log_p.value, normals, options)
    return SingleScores(given, labels, log_p, max_t)


def _log_pvalues(given: Floats, kind: NullDistribution | str) -> Floats:
    if isinstance(kind, NullDistribution):
        return np.log(np.maximum(kind.standard.sf((given - kind.loc) / kind.scale), _LEAST_P))
    return np.log(given) if kind == "p" else np.log(2) + special.log_ndtr(-np.abs(given))


def _step_down_max_t(log_p: Floats, normals: CorrelatedNormals, options: Options) -> Floats:
    """Westfall and Young's (1993): each score against the maximum of it and the weaker ones."""
    rising = np.argsort(-log_p, kind="stable")
    sizes, hits = -special.ndtri_exp(log_p[rising] - np.log(2)), np.zeros(log_p.size)
    draws, step = options.n_resamples or RESAMPLES, _NUMBERS_AT_ONCE // log_p.size
    rng = np.random.default_rng([options.seed, 0, 2])
    with progress(draws, "single scores") as report:
        for first in range(0, draws, step):
            drawn = np.abs(normals.draw(rng, min(step, draws - first)).take(rising, axis=1))
            hits += np.count_nonzero(np.maximum.accumulate(drawn, axis=1) >= sizes, axis=0)
            report(first + len(drawn))
    adjusted = np.empty(log_p.size)
    adjusted[rising[::-1]] = np.maximum.accumulate(1 + hits[::-1]) / (1 + draws)
    return adjusted
