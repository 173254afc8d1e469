"""The rival tests, one by one or side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from otstats._inference.named_tests import rivals, statistics_named
from otstats._inference.run import TestResult, run_tests
from otstats._input.options import Options, check_delta, check_nonzero
from otstats._models.f_table import FTable
from otstats._nulls.base import GroupNull, NullModel
from otstats._tails.pvalues import PValues


def run_rival(
    name: str, null: NullModel, options: Options, *, delta: Any = None, nonzero: Any = None
) -> tuple[str, TestResult, NullModel]:
    """The test's title, its result, and the model."""
    n = null.asymptotic.n
    check_nonzero(nonzero, n)
    rival = rivals(n, check_delta(delta), nonzero)[name]
    rival = replace(rival, approximation=options.approximation)
    return rival.title, run_tests([rival], null, options)[0], null


def compare_on_sequence(
    null: NullModel, tests: Sequence[str | int] | None, options: Options
) -> dict[str, TestResult]:
    statistics = statistics_named(tests, options, null.asymptotic)
    return dict(zip(statistics, run_tests([*statistics.values()], null, options), strict=True))


def compare_on_term(
    null: GroupNull, table: FTable, tests: Sequence[str | int] | None, options: Options
) -> dict[str, TestResult]:
    """The row "F" is the classical test, whatever the null model."""
    statistics = statistics_named(tests, options, null.asymptotic)
    others = {name: statistic for name, statistic in statistics.items() if name != "F"}
    found = dict(zip(others, run_tests([*others.values()], null, options), strict=True))
    return {name: found[name] if name in found else _f_test(null, table) for name in statistics}


def _f_test(null: GroupNull, table: FTable) -> TestResult:
    f = table.row(null.label).f
    if f is None:
        raise ValueError('Welch\'s F needs two groups that vary within; leave "F" out of tests.')
    value, p = np.array([f.value]), PValues(np.array([f.log_pvalue]))
    method = "Welch" if table.welch else "F law"
    return TestResult(value, np.array([null.asymptotic.n]), p, method, value, None)
