"""What the summary of `ot_anova` says."""

import numpy as np

from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable
from otstats._results.anova_result import DEVIANCE_COLUMNS
from otstats._results.notes import anova_notes
from otstats._results.safe_summary import ANOVA_TITLE, SafeSummary
from otstats._results.safe_table import Table
from otstats._results.summary_tables import LABEL_WIDTH, facts_table, group_table, order_cells
from otstats._results.text import format_label, format_number, format_p


def anova_summary(fit: FTable, tests: tuple[TermTest, ...], n_groups: int) -> SafeSummary:
    tables = [facts_table(fit, tests), _anova_table(fit, tests)]
    finding = "differ from the mean" if fit.family == "gaussian" else "differ from the expected"
    tables += [group_table(test, n_groups, finding) for test in tests]
    return SafeSummary(ANOVA_TITLE, _hypothesis(fit, tests), tables, anova_notes(fit, tests))


def _hypothesis(fit: FTable, tests: tuple[TermTest, ...]) -> str:
    if fit.typ is None:
        return f"H0: {tests[0].wording.hypothesis.format(term=format_label(tests[0].label))}."
    others = {1: "the terms above it", 2: "the terms that do not contain it", 3: "all others"}
    # A hypothesis that names no term is an assumption of the null model.
    assumed = {t.wording.hypothesis for t in tests if "{term}" not in t.wording.hypothesis}
    ending = "".join(f", and {words}" for words in assumed)
    return f"H0: a term has no effect, given {others[fit.typ]} (type {fit.typ}){ending}."


def _anova_table(fit: FTable, tests: tuple[TermTest, ...]) -> Table:
    def squares(df: int, sum_sq: float) -> list[str]:
        return [
            str(df),
            *("" if np.isnan(v) else format_number(v) for v in fit.squares(df, sum_sq)[1:]),
        ]

    tested, rows = {test.label: test for test in tests}, []
    for row in fit.rows:
        f, order = ["", ""], ["", "", ""]
        if row.f:
            f = [format_number(row.f.value), format_p(row.f.log_pvalue)]
        if row.label in tested:
            order = order_cells(tested[row.label])
        rows.append([format_label(row.label), *squares(row.df, row.sum_sq), *f, *order])
    rows.append(["Residual", *squares(fit.df_resid, fit.residual_sum_sq), *[""] * 5])
    header = ["", "df", "sum_sq", "mean_sq", "F", "PR(>F)", "k", "T", "PR(>T)"]
    if fit.family != "gaussian":
        header, rows = ["", *DEVIANCE_COLUMNS], [row[:3] + row[5:] for row in rows]
    return Table(rows, "l" + "r" * (len(header) - 1), header, wrap=LABEL_WIDTH)
