"""Testing the responses a block at a time, on any number of workers."""

from dataclasses import dataclass

import numpy as np

from otstats._data.response_table import Block, ResponseTable
from otstats._many.each import Analysis
from otstats._many.table import Row
from otstats._progress import progress
from otstats._workers import Map, run_tasks

# A task holds this many values, and a pool gets this many at once.
_TASK_VALUES, _VALUES_AT_ONCE, _FEWEST_TASKS_AT_ONCE = 2**20, 2**23, 8
_FEWEST_TASKS = 4  # So that a few hundred slow responses can still be shared out.


@dataclass(frozen=True)
class _Task:
    analysis: Analysis
    block: Block


def run_responses(analysis: Analysis, responses: ResponseTable, apply: Map) -> list[Row]:
    """A row for each response. Tasks are cut and seeded alike for any number of workers."""
    positions = np.arange(responses.labels.size)
    size = max(min(_TASK_VALUES // responses.nobs, positions.size // _FEWEST_TASKS), 1)
    starts = range(0, positions.size, size)
    tasks = (_Task(analysis, responses.take(positions[at : at + size])) for at in starts)
    at_once, rows = max(_VALUES_AT_ONCE // (size * responses.nobs), _FEWEST_TASKS_AT_ONCE), []
    with progress(positions.size, "testing") as report:
        for some in run_tasks(apply, _run, tasks, at_once):
            rows += some
            report(len(rows))
    if waiting := [at for at, row in enumerate(rows) if row.columns is not None]:
        example = responses.take(np.array(waiting[:1]))
        finished = analysis.finish([rows[at] for at in waiting], example)
        for at, row in zip(waiting, finished, strict=True):
            rows[at] = row
    return rows


def _run(task: _Task) -> list[Row]:
    return task.analysis.rows(task.block)
