"""The rival statistics. Each maps squares, shape (rows, n), to a statistic and a count.

The count is how many of the values the statistic rests on. No input is changed.
"""

import numpy as np
from scipy import special

from otstats._distributions.approximations import CHI2_1
from otstats._distributions.top_k import storey_k
from otstats._types import Floats, Ints

_LEAST_P = 1e-300


def recommended_delta(n: int) -> float:
    """Fan's threshold for a squared value, 2 log(n / log(n)^2)."""
    return float(2 * np.log(n / np.log(n) ** 2))


def hard_threshold(y: Floats, delta: float) -> tuple[Floats, Ints]:
    kept = y > delta
    return (y * kept).sum(axis=1), kept.sum(axis=1)


def soft_threshold(y: Floats, delta: float) -> tuple[Floats, Ints]:
    shrunk = np.maximum(np.sqrt(y) - np.sqrt(delta), 0)
    return (shrunk**2).sum(axis=1), (y > delta).sum(axis=1)


def adaptive_neyman(y: Floats) -> tuple[Floats, Ints]:
    steps = np.arange(1, y.shape[1] + 1)
    return _largest(np.cumsum(y - 1, axis=1) / np.sqrt(2 * steps))


def simes(y: Floats) -> tuple[Floats, Ints]:
    """Minus the log of min(n p_(i) / i), so that larger is more extreme."""
    n = y.shape[1]
    return _largest(np.log(np.arange(1, n + 1) / n) - _smallest_log_p(y, n))


def simes_from_log(held: Floats) -> Floats:
    return np.exp(-held)


def enhanced_simes(y: Floats, nonzero: int | None) -> tuple[Floats, Ints]:
    """Simes times 1 - k / n, on the scale of `simes`; k is estimated unless given."""
    n = y.shape[1]
    k = np.minimum(storey_k(y.copy()), n - 1) if nonzero is None else np.full(len(y), nonzero)
    return simes(y)[0] - np.log1p(-k / n), k


def higher_criticism_scores(p: Floats, n: int) -> Floats:
    """Donoho and Jin's score at each of the smallest p-values, given in rising order."""
    share = np.arange(1, p.shape[-1] + 1) / n
    return np.sqrt(n) * (share - p) / np.sqrt(p * (1 - p))


def higher_criticism(y: Floats) -> tuple[Floats, Ints]:
    """The arcsinh of the statistic, which keeps its order where the statistic would overflow."""
    n = y.shape[1]
    log_p = _smallest_log_p(y, n // 2)
    p = np.clip(np.exp(log_p), _LEAST_P, 1 - 1e-16)
    # Below that p, a score is proportional to its inverse root, and its arcsinh is a log.
    beyond = np.maximum(np.log(_LEAST_P) - log_p, 0) / 2
    return _largest(np.arcsinh(higher_criticism_scores(p, n)) + beyond)


def criticism_from_arcsinh(held: Floats) -> Floats:
    return np.sinh(np.minimum(held, -np.log(_LEAST_P)))


def berk_jones(y: Floats) -> tuple[Floats, Ints]:
    """n times the largest one-sided Kullback-Leibler gap, over the smaller half of p."""
    n = y.shape[1]
    share = np.arange(1, n // 2 + 1) / n
    log_p = np.minimum(_smallest_log_p(y, n // 2), np.log(share))
    rest = np.log1p(-share) - np.log1p(-np.exp(log_p))
    return _largest(n * (share * (np.log(share) - log_p) + (1 - share) * rest))


def _smallest_log_p(y: Floats, count: int) -> Floats:
    top = np.sort(y, axis=1)[:, : -count - 1 : -1]
    if top[:, 0].max() < 1000:
        return np.log(CHI2_1.sf(top))
    return np.log(2) + special.log_ndtr(-np.sqrt(top))


def _largest(scores: Floats) -> tuple[Floats, Ints]:
    return scores.max(axis=1), scores.argmax(axis=1) + 1
