"""What a result keeps of the groups' tests: their p-values, and the envelope of their scores."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from otstats._distributions.numerics import beta_quantile
from otstats._inference.null_model import NullModel
from otstats._inference.t_tests import TTests
from otstats._tuning import COSTLY_DRAW
from otstats._types import Floats, Ints

_ENVELOPE = (0.025, 0.5, 0.975)
_ENVELOPE_RANKS, _ENVELOPE_DRAWS = 200, 128


@dataclass(frozen=True)
class GroupPValues:
    """Each group's adjusted p-values, which are NaN where its effect is not identified."""

    p_fwer: Floats
    p_fdr: Floats
    # The pointwise lower, middle and upper null |z| at `envelope_ranks`, shape (3, ranks).
    envelope: Floats
    pvalue: Floats | None = None  # Before any adjustment. Results stored before 0.4.0 have none.


def envelope_ranks(n_groups: int) -> Ints:
    """Ranks from the top, spaced evenly on a log axis."""
    return np.unique(np.geomspace(1, n_groups, _ENVELOPE_RANKS).round().astype(np.intp))


def group_pvalues(tests: TTests, envelope: Floats | None = None) -> GroupPValues:
    """Without an `envelope`, it is that of normal scores, or of t's that share their df."""
    if envelope is None:
        a, levels = tests.t.size, np.array(_ENVELOPE)[:, None]
        tails = beta_quantile(ranks := envelope_ranks(a), a - ranks + 1, levels, upper=True)
        envelope = np.maximum(-special.ndtri(tails if tests.side else tails / 2), 0)
        if not np.ndim(tests.df):
            envelope = -special.stdtrit(tests.df, tails / 2) * np.sqrt(1 - 1 / a)
    return GroupPValues(tests.p_fwer, tests.p_fdr, envelope, np.exp(tests.log_p))


def drawn_envelope(null: NullModel, seed: int) -> Floats:
    sampler, ranks = null.sampler, envelope_ranks(null.asymptotic.n)
    total = _ENVELOPE_DRAWS if sampler.cost <= COSTLY_DRAW else _ENVELOPE_DRAWS // 3
    rng = np.random.default_rng([seed, 0, 1])
    sizes = (min(sampler.batch_size, total - done) for done in range(0, total, sampler.batch_size))
    pieces = (squares for size in sizes for squares in null.drawn_squares(rng, size))
    profiles = np.concatenate([np.sort(squares, axis=1)[:, -ranks] for squares in pieces])
    return np.quantile(np.sqrt(profiles), _ENVELOPE, axis=0)
