"""The tables that every summary of groups has."""

import math
from collections.abc import Iterable
from itertools import zip_longest

from otstats._inference.findings import Findings
from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable
from otstats._report.safe_table import Table
from otstats._report.text import distinct_labels, format_label, format_number, format_p
from otstats._report.wording import describe_k, describe_variances

LABEL_WIDTH = 28
_FACT_WIDTH = 22


def facts_table(fit: FTable, tests: tuple[TermTest, ...]) -> Table:
    """The facts of the data and of the test. Of several tested terms, each gets a row."""
    response = format_label(fit.response) + (" (scores)" if fit.scores else "")
    response += "" if fit.event is None else f" (event: {format_label(repr(fit.event))})"
    name = ("Dep. Variable", f"{response} (weighted)" if fit.weighted else response)
    nobs, dropped = ("No. Observations", f"{fit.nobs:,}"), ("Rows Dropped", f"{fit.n_dropped:,}")
    variances = ("Variances", ", ".join(dict.fromkeys(map(describe_variances, tests))))
    clusters = [("No. Clusters", f"{fit.n_clusters:,}")] if fit.n_clusters else []
    test, rule = tests[0], describe_k(tests[0].k_rule)
    if len(tests) == 1:
        left = [name, nobs, dropped, variances, *clusters]
        right = [("No. Groups", f"{test.groups.z.size:,}"), ("Group Sizes", _sizes(test))]
        right += [(f"k ({rule})", f"{test.k:,}"), ("Method", test.method)]
        return _two_columns(left, right, _FACT_WIDTH)
    left = [(format_label(t.label), f"{t.groups.z.size:,} groups of {_sizes(t)}") for t in tests]
    right = [("Method", t.method) for t in tests]
    return _two_columns(
        [name, nobs, *left, *clusters], [dropped, variances, *right, ("k", rule)], LABEL_WIDTH
    )


def _sizes(test: TermTest) -> str:
    low, high = int(test.groups.sizes.min()), int(test.groups.sizes.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _two_columns(left: list[tuple[str, str]], right: list[tuple[str, str]], wrap: int) -> Table:
    first = [(f"{name}:", value) for name, value in left]
    second = [(f"  {name}:", value) for name, value in right]
    rows = [[*a, *b] for a, b in zip_longest(first, second, fillvalue=("", ""))]
    return Table(rows, "lrlr", wrap=wrap)


def order_cells(test: TermTest) -> list[str]:
    """The cells k, T and PR(>T) of a term's row."""
    p = format_p(test.log_pvalue, at_floor=test.at_floor)
    return [str(test.k), format_number(test.statistic), p]


def group_table(test: TermTest, count: int, finding: str) -> Table:
    """The leading groups. `finding` ends the title, as in "3 of 100 groups stand out"."""
    # They are picked for being extreme. An earlier release showed pointwise intervals.
    findings, groups = Findings(test, simultaneous=not test.format_3), test.groups
    shown, known = findings.strongest(count), findings.identified.size
    columns = {"n": [f"{size:.0f}" for size in groups.sizes[shown]]}
    columns["mean"] = _numbers(groups.means[shown])
    if test.basis.counts:
        columns = {"observed": [f"{events:.0f}" for events in test.basis.counts.observed[shown]]}
        columns["expected"] = _numbers(test.basis.counts.expected[shown])
    title = "The design identifies no group's effect"
    if known:
        columns["ratio" if test.basis.counts else "effect"] = _numbers(findings.effects[shown])
        found = findings.significant.sum()
        title = f"{found:,} of {known:,} groups {finding} (p_fwer <= {findings.alpha})"
    if test.errors and known:
        lower, upper = findings.interval()
        ends = {0: ("lower", "upper"), 1: ("lower", None), -1: (None, "upper")}[test.errors.side]
        kind = "Simultaneous" if findings.simultaneous else "Pointwise"
        title += f". {kind} 95% limits:"
        for name, values in zip(ends, (lower, upper), strict=True):
            if name:
                columns[name] = _numbers(values[shown])
    else:
        columns["z"] = [f"{z:.2f}" for z in groups.z[shown]]
    if known:
        p_fwer = test.groupwise.value.p_fwer[shown]
        columns["p_fwer"] = [format_p(math.log(p) if p else -math.inf) for p in p_fwer]
    names = distinct_labels(groups.labels[shown])
    rows = [list(row) for row in zip(names, *columns.values(), strict=True)]
    header = [format_label(test.label), *columns]
    return Table(rows, "l" + "r" * len(columns), header, title, LABEL_WIDTH)


def _numbers(values: Iterable[float]) -> list[str]:
    return list(map(format_number, values))
