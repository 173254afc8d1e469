"""Checks on options, with errors that name the argument, its value and the remedy."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from otstats._types import Seed

APPROXIMATIONS = ("asymptotic", "chi2", "published")
ANOVA_METHODS = ("auto", "exact", "permutation", *APPROXIMATIONS)
# Every draw is kept, and this many already take gigabytes.
MAX_DRAWS = 10**8


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, str | Integral | None)
        or value not in choices
    ):
        raise ValueError(f"{name} is {value!r}; use one of {', '.join(map(repr, choices))}.")


def check_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} is {value!r}; it must be an integer of at least 1.")
    return int(value)


def check_draws(name: str, value: Any) -> int:
    if check_count(name, value) > MAX_DRAWS:
        raise ValueError(
            f"{name} is {value:,}, and the limit is {MAX_DRAWS:,}. Use fewer; for a smaller "
            'p-value than they can resolve, use method="exact".'
        )
    return int(value)


def check_resamples(n_resamples: Any) -> int | None:
    return None if n_resamples is None else check_draws("n_resamples", n_resamples)


def check_k(k: Any, n: int, what: str, method: str = "exact") -> int | str:
    """`what` names the n things that k is chosen from."""
    if isinstance(k, str) and k in ("storey", "adaptive"):
        if k == "adaptive" and method in APPROXIMATIONS:
            raise ValueError(
                f'k="adaptive" has no {method!r} approximation; leave method at its default.'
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
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng is {rng!r}; use an integer of at least 0, a numpy Generator or None."
        ) from None


@dataclass(frozen=True)
class AnovaOptions:
    """The options that `ot_anova`, `ot_anova_from_stats` and `compare` share."""

    k: int | str = "storey"
    method: str = "auto"
    use_var: str = "equal"
    scores: str | None = None
    n_resamples: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("method", self.method, ANOVA_METHODS)
        check_choice("use_var", self.use_var, ("equal", "unequal"))
        check_choice("scores", self.scores, (None, "normal"))
        check_resamples(self.n_resamples)
