"""The one Monte Carlo loop."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from otstats._progress import progress
from otstats._tuning import COSTLY_DRAW, COSTLY_RESAMPLES, RESAMPLES, STOP_HITS
from otstats._types import Floats
from otstats._workers import usable_cores

# Draws are bound by memory, so more threads gain nothing.
THREADED_COST = 20_000  # Threads pay for themselves once a draw touches this many numbers.
_MAX_THREADS = 4


def default_resamples(cost: int) -> int:
    """How many resamples to allow when one touches `cost` numbers."""
    return RESAMPLES if cost <= COSTLY_DRAW else COSTLY_RESAMPLES


def collect(
    draw: Callable[[np.random.Generator, int], Floats],
    *,
    limit: int,
    batch_size: int,
    seed: int,
    threaded: bool = False,
    enough: Callable[[Floats], bool] | None = None,
) -> Floats:
    """Stack up to `limit` rows from `draw(rng, count)`, stopping when there are `enough`.

    Each batch has its own seed, so the rows do not depend on the number of threads.
    """

    def run(start: int) -> Floats:
        rng = np.random.default_rng([seed, start])
        return draw(rng, min(batch_size, limit - start))

    batches: list[Floats] = []
    done, next_check = 0, STOP_HITS
    with mapper(threaded) as apply, progress(limit, "resampling") as report:
        for batch in apply(run, range(0, limit, batch_size)):
            batches.append(batch)
            report(done := done + len(batch))
            if enough is not None and next_check <= done < limit:
                if enough(np.concatenate(batches)):
                    break
                # Rounds grow by half, which keeps the checks cheap and the overshoot small.
                next_check = done + max(STOP_HITS, done // 2)
    return np.concatenate(batches)


@contextmanager
def mapper(threaded: bool) -> Iterator[Callable[..., Iterator[Any]]]:
    """`map`, or a map on threads that works a few items ahead of its reader."""
    if not threaded:
        yield map
        return
    threads = min(usable_cores(), _MAX_THREADS)
    pool = ThreadPoolExecutor(threads)

    def ahead(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        waiting: deque[Future[Any]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)

    # The linear algebra's own threads would compete with these.
    with _one_blas_thread:
        try:
            yield ahead
        finally:
            pool.shutdown(cancel_futures=True)


class _OneBlasThread:
    """BLAS has one setting a process, so the last run to end restores what the first found."""

    def __init__(self) -> None:
        self._lock, self._runs = threading.Lock(), 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._runs:
                self._limits = threadpool_limits(1, "blas")
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limits.restore_original_limits()


_one_blas_thread = _OneBlasThread()
