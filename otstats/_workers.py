"""Running tasks on any number of workers, with the same results."""

import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from otstats._data.options import check_count

Map = Callable[..., Iterable[Any]]
Task = TypeVar("Task")
Result = TypeVar("Result")


@contextmanager
def map_of(workers: int | Map) -> Iterator[Map]:
    """The caller's own map, or that of so many processes (-1 for every core that it may use)."""
    if callable(workers):
        yield workers
        return
    count = usable_cores() if workers == -1 else check_count("workers", workers)
    if count == 1:
        yield map
        return
    # An interrupt reaches the workers too. They leave it to this process, which ends them.
    pool = ProcessPoolExecutor(count, None, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        yield pool.map
    except BaseException:
        for process in list(pool._processes.values()):  # Python 3.14 has `terminate_workers`.
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    apply: Map,
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    at_once: int | None = None,
) -> Iterator[Result]:
    """The results in order. A pool makes all its tasks first, so it gets only `at_once` of them."""
    if apply is map:
        yield from map(function, tasks)
        return
    waiting = iter(tasks)
    while some := list(islice(waiting, at_once)):
        for item in apply(function, some):
            yield item.result() if hasattr(item, "result") else item  # Dask's map gives futures.
