"""Checks on options, with errors that name the argument, its value and the remedy."""

from collections.abc import Collection
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from otstats._data.reference import Question
from otstats._tuning import MAX_DRAWS
from otstats._types import Seed

APPROXIMATIONS = ("asymptotic", "chi2", "published")
ANOVA_METHODS = ("auto", "exact", "permutation", *APPROXIMATIONS)
USE_VAR = ("auto", "equal", "unequal")
SEQUENCE_METHODS = ("exact", "asymptotic", "chi2", "simulation")
# The moments of thresholded squares underflow soon after this.
_MAX_DELTA = 1000


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, str | Integral | None)
        or value not in choices
    ):
        raise ValueError(f"{name} is {value!r}; use one of {', '.join(map(repr, choices))}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} is {value!r}; it must be an integer of at least {least}.")
    return int(value)


def check_level(alpha: Any, simultaneous: Any) -> tuple[float, bool]:
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha is {alpha!r}; use a level between 0 and 1, such as 0.05 for 95%.")
    if not isinstance(simultaneous, bool | np.bool_):
        raise ValueError(f"simultaneous is {simultaneous!r}; use True or False.")
    return float(alpha), bool(simultaneous)


def side_of(alternative: str) -> int:
    sides = {"two-sided": 0, "greater": 1, "less": -1}
    check_choice("alternative", alternative, sides)
    return sides[alternative]


def check_draws(name: str, value: Any) -> int:
    """For a count of things that are all held in memory."""
    if check_count(name, value) > MAX_DRAWS:
        raise ValueError(f"{name} is {value:,}, and the limit is {MAX_DRAWS:,}; use fewer.")
    return int(value)


def check_sizes(n: Any, k: Any) -> tuple[int, int]:
    n, k = check_count("n", n), check_count("k", k)
    if k > n:
        raise ValueError(f"k is {k}, but there are only n = {n} values; use k from 1 to n.")
    return n, k


def check_delta(delta: Any) -> float | None:
    if delta is not None and not (isinstance(delta, Real) and 0 < float(delta) <= _MAX_DELTA):
        raise ValueError(
            f"delta is {delta!r}; use a squared z-score above 0 and at most {_MAX_DELTA}."
        )
    return None if delta is None else float(delta)


def check_nonzero(nonzero: Any, n: int) -> None:
    if nonzero is not None and not (isinstance(nonzero, Integral) and 0 <= int(nonzero) < n):
        raise ValueError(f"nonzero is {nonzero!r}; use an integer from 0 to {n - 1}.")


def check_k(k: Any, n: int, what: str, approximation: str | None) -> int | str:
    """`what` names the n things that k is chosen from."""
    if isinstance(k, str) and k in ("storey", "adaptive"):
        if k == "adaptive" and approximation:
            raise ValueError(
                f'k="adaptive" has no {approximation!r} approximation; leave method at its default.'
            )
        return k
    if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= int(k) <= n:
        raise ValueError(
            f'k is {k!r}; use "storey", "adaptive" or an integer from 1 to {n}, '
            f"the number of {what}."
        )
    return int(k)


def seed_from(rng: Seed) -> int:
    """One integer, from which every batch of draws derives its own stream."""
    try:
        if isinstance(rng, int | np.integer) and 0 <= rng < 2**31:  # As R takes it.
            return int(rng)
        return int(np.random.default_rng(rng).integers(2**31))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng is {rng!r}; use an integer of at least 0, a numpy Generator or None."
        ) from None


@dataclass(frozen=True)
class Options:
    """The options that the tests share. Each public function checks its own list of methods."""

    k: Any = None  # None becomes the default of the test: the paper's k for the paper's tests.
    method: str = "auto"
    use_var: str = "auto"
    scores: str | None = None
    n_resamples: int | None = None
    seed: int = 0
    question: Question = field(default_factory=Question)

    def __post_init__(self) -> None:
        check_choice("use_var", self.use_var, USE_VAR)
        if self.use_var == "auto" and self.method != "auto":
            object.__setattr__(self, "use_var", "equal")  # Every named method assumes that.
        if self.k is None:
            object.__setattr__(self, "k", "storey" if self.use_var == "equal" else "adaptive")
        check_choice("scores", self.scores, (None, "normal"))
        if self.n_resamples is not None:
            check_draws("n_resamples", self.n_resamples)
        if self.approximation and not self.question.is_the_papers:
            raise ValueError(
                f"method={self.method!r} is the paper's approximation for effects on both sides "
                "of the mean. With control, target or alternative, leave method out."
            )
        if self.question.target is not None and (self.scores or self.method == "permutation"):
            raise ValueError(
                "Ranks and permutations compare the groups with each other, and not with a "
                "target. Leave scores and method out."
            )

    @property
    def approximation(self) -> str | None:
        """The paper's approximation that is to give the p-value, if one is."""
        return self.method if self.method in APPROXIMATIONS and self.use_var == "equal" else None
