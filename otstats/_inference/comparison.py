"""The rival tests, one by one or side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from otstats._data.options import Options, check_delta, check_nonzero
from otstats._distributions.pvalues import PValues
from otstats._inference.named_tests import rivals, statistics_named
from otstats._inference.null_model import NullModel
from otstats._inference.significance import Outcome, run_tests
from otstats._models.f_table import FTable


def run_rival(
    name: str, null: NullModel, options: Options, *, delta: Any = None, nonzero: Any = None
) -> tuple[str, Outcome]:
    """The title and the outcome of one rival test."""
    n = null.asymptotic.n
    check_nonzero(nonzero, n)
    rival = rivals(n, check_delta(delta), nonzero)[name]
    rival = replace(rival, approximation=options.approximation)
    return rival.title, run_tests([rival], null, options)[0]


def compare_on_sequence(
    null: NullModel, tests: Sequence[str | int] | None, options: Options
) -> dict[str, Outcome]:
    statistics = statistics_named(tests, options, null.asymptotic, anova=False)
    return dict(zip(statistics, run_tests([*statistics.values()], null, options), strict=True))


def compare_on_term(
    null: NullModel, table: FTable, label: str, tests: Sequence[str | int] | None, options: Options
) -> dict[str, Outcome]:
    """The outcomes for one term. That of "F" is the classical test's, whatever the null model."""
    statistics = statistics_named(tests, options, null.asymptotic, anova=True)
    others = {name: statistic for name, statistic in statistics.items() if name != "F"}
    found = dict(zip(others, run_tests([*others.values()], null, options), strict=True))
    return {
        name: found[name] if name in found else _f_test(table, label, null.asymptotic.n)
        for name in statistics
    }


def _f_test(table: FTable, label: str, n_groups: int) -> Outcome:
    f = table.row(label).f
    if f is None:
        raise ValueError('Welch\'s F needs two groups that vary within; leave "F" out of tests.')
    value, p = np.array([f.value]), PValues(np.array([f.log_pvalue]))
    method = "Welch" if table.welch else "F law" if table.family == "gaussian" else "chi-square"
    return Outcome(value, np.array([n_groups]), p, method)
