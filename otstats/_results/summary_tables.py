"""The tables that every summary of groups has."""

import math
from collections.abc import Iterable

from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable
from otstats._results.global_result import describe_k
from otstats._results.safe_table import Table
from otstats._results.text import distinct_labels, format_label, format_number, format_p

LABEL_WIDTH = 28
_FACT_WIDTH = 22
ALPHA = 0.05


def facts_table(fit: FTable, tests: tuple[TermTest, ...]) -> Table:
    def sizes(test: TermTest) -> str:
        low, high = int(test.groups.sizes.min()), int(test.groups.sizes.max())
        return f"{low:,}" if low == high else f"{low:,} to {high:,}"

    def each(values: Iterable[str]) -> str:
        return "; ".join(dict.fromkeys(values))

    response = format_label(fit.response) + " (scores)" * bool(fit.scores)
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
    groups, shown = test.groups, test.strongest(count, ALPHA)
    effects = groups.effects[shown]
    columns = {"n": [f"{size:.0f}" for size in groups.sizes[shown]]}
    columns["mean"] = _numbers(groups.means[shown])
    title = "The design identifies no group's effect"
    if test.n_identified:
        columns["effect"] = _numbers(effects)
        title = (
            f"{test.significant(ALPHA).sum():,} of {test.n_identified:,} groups {finding} "
            f"(p_fwer <= {ALPHA})"
        )
    if test.errors and test.n_identified:
        margins = test.margins(ALPHA, simultaneous=False)[shown]
        columns |= {"[0.025": _numbers(effects - margins), "0.975]": _numbers(effects + margins)}
    else:
        columns["z"] = [f"{z:.2f}" for z in groups.z[shown]]
    if test.n_identified:
        p_fwer = test.groupwise.value.p_fwer[shown]
        columns["p_fwer"] = [format_p(math.log(p) if p else -math.inf) for p in p_fwer]
    names = distinct_labels(groups.labels[shown])
    rows = [list(row) for row in zip(names, *columns.values(), strict=True)]
    header = [format_label(test.label), *columns]
    return Table(rows, "l" + "r" * len(columns), header, title, LABEL_WIDTH)


def _numbers(values: Iterable[float]) -> list[str]:
    return list(map(format_number, values))
