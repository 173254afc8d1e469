"""The tables that every summary of groups has."""

import math
from collections.abc import Iterable

from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable
from otstats._results.findings import Findings
from otstats._results.global_result import describe_k
from otstats._results.safe_table import Table
from otstats._results.text import distinct_labels, format_label, format_number, format_p

LABEL_WIDTH = 28
_FACT_WIDTH = 22


def facts_table(fit: FTable, tests: tuple[TermTest, ...]) -> Table:
    def sizes(test: TermTest) -> str:
        low, high = int(test.groups.sizes.min()), int(test.groups.sizes.max())
        return f"{low:,}" if low == high else f"{low:,} to {high:,}"

    def each(values: Iterable[str]) -> str:
        return "; ".join(dict.fromkeys(values))

    response = format_label(fit.response) + " (scores)" * bool(fit.scores)
    response += "" if fit.event is None else f" (event: {format_label(repr(fit.event))})"
    left = {
        "Dep. Variable:": response + " (weighted)" * fit.weighted,
        "No. Observations:": f"{fit.nobs:,}",
        "Rows Dropped:": f"{fit.n_dropped:,}",
        "Variances:": each(t.wording.variances for t in tests),
    }
    right = {
        "  No. Groups:": "; ".join(f"{t.groups.z.size:,}" for t in tests),
        "  Group Sizes:": "; ".join(map(sizes, tests)),
        f"  k ({describe_k(tests[0].k_rule)}):": "; ".join(f"{t.k:,}" for t in tests),
        "  Method:": each(t.method for t in tests),
    }
    rows = [[*a, *b] for a, b in zip(left.items(), right.items(), strict=True)]
    return Table(rows, "lrlr", wrap=_FACT_WIDTH)


def order_cells(test: TermTest) -> list[str]:
    """k, T and PR(>T)."""
    p = format_p(test.log_pvalue, at_floor=test.at_floor)
    return [str(test.k), format_number(test.statistic), p]


def group_table(test: TermTest, count: int, finding: str) -> Table:
    """`finding` says what the significant groups do."""
    findings, groups = Findings(test), test.groups
    shown, known = findings.strongest(count), findings.identified.size
    columns = {"n": [f"{size:.0f}" for size in groups.sizes[shown]]}
    columns["mean"] = _numbers(groups.means[shown])
    if test.counts:
        columns = {"observed": [f"{events:.0f}" for events in test.counts.observed[shown]]}
        columns["expected"] = _numbers(test.counts.expected[shown])
    title = "The design identifies no group's effect"
    if known:
        columns["ratio" if test.counts else "effect"] = _numbers(findings.effects[shown])
        found = findings.significant.sum()
        title = f"{found:,} of {known:,} groups {finding} (p_fwer <= {findings.alpha})"
    if test.errors and known:
        lower, upper = findings.interval()
        columns |= {"[0.025": _numbers(lower[shown]), "0.975]": _numbers(upper[shown])}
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
