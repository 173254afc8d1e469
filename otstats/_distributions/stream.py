"""The random numbers that Python and R share: those of R's `set.seed` and `runif`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from otstats._types import Floats

_SCRAMBLES, _STATE = 51, 624


class Stream:
    """Arrays are filled row by row, where R fills a column for each draw."""

    def __init__(self, seed: int) -> None:
        words = [seed := (69069 * seed + 1) % 2**32 for _ in range(_SCRAMBLES + _STATE)]
        state: Any = {"key": np.array(words[_SCRAMBLES:], np.uint32), "pos": _STATE}
        self._bits = np.random.MT19937(0)
        self._bits.state = {"bit_generator": "MT19937", "state": state}

    def words(self, *shape: int) -> NDArray:
        return self._bits.random_raw(shape).astype("<u4")

    def random(self, shape: int | tuple[int, ...]) -> Floats:
        return np.maximum(self._bits.random_raw(shape), 0.5) / 2**32

    def normal(self, *shape: int) -> Floats:
        return special.ndtri(self.random(shape))
