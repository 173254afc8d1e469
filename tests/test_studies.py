"""The rule that stops a cell, the marks, and the stored cells."""

import numpy as np
import pandas as pd
import pytest

from validation import marks
from validation.studies.__main__ import STUDIES
from validation.studies.study import ERROR_RATES, run_cell, stored_cells


def coin(rng, rate):
    return {"level": rng.random() < rate, "trace": rng.random()}


@pytest.mark.parametrize(("rate", "runs"), [(0.0, 200), (0.3, 200), (0.068, 1000)])
def test_a_cell_stops_once_its_rate_is_clear(rate, runs):
    def steady(rng, rate, count=iter(range(1, 10**6))):  # noqa: B008
        return {"level": (run := next(count)) * rate // 1 > (run - 1) * rate // 1}

    found = run_cell(steady, {"rate": rate}, 1000, None)
    assert found["runs"] == runs and found["level"] == pytest.approx(rate, abs=0.005)


def test_a_stored_cell_stands_until_its_first_runs_move():
    stored = run_cell(coin, {"rate": 0.05}, 300, None) | {"level": np.pi}
    assert run_cell(coin, {"rate": 0.05}, 300, stored)["level"] == np.pi
    assert run_cell(coin, {"rate": 0.05}, 300, stored | {"fingerprint": 9.0})["level"] < 1


def test_a_miss_is_named():
    table = pd.DataFrame({"case": ["a", "b"], "false discovery rate": [0.06, 0.061], "runs": 9})
    (line,) = marks.misses("responses", table, ["case"])
    assert "for b: false discovery rate is 0.061" in line


@pytest.mark.parametrize("name", STUDIES)
def test_every_cell_is_stored_and_every_error_rate_has_a_mark(name):
    table = stored_cells(STUDIES[name])
    assert len(table) == len(STUDIES[name].cells)
    rates = {column for column in table if column.startswith(ERROR_RATES)}
    assert rates <= {measure for mark in marks.MARKS[name] for measure in mark.measures}
