"""The printed summary, as a statsmodels Summary that escapes users' text."""

import csv
import html
import io
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable
from otstats._results.anova_result import AnovaResult
from otstats._results.global_result import describe_k
from otstats._results.notes import summary_notes
from otstats._results.storage import from_plain, to_plain
from otstats._results.text import (
    format_label,
    format_number,
    format_p,
    latex_safe,
    printable,
    spreadsheet_safe,
)

_WIDTH = 78
_TITLE = "Order-Threshold ANOVA Results"


@dataclass(frozen=True)
class _Table:
    rows: list[list[str]]
    align: str  # "l" or "r" for each column.
    header: list[str] | None = None

    @property
    def cells(self) -> list[list[str]]:
        return [self.header, *self.rows] if self.header else self.rows

    @property
    def widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self.cells, strict=True)]

    def simple(self, width: int) -> SimpleTable:
        spare, extra = divmod(width - sum(self.widths) - len(self.align) + 1, len(self.align))
        widths = [w + spare for w in self.widths]
        widths[0] += extra
        layout = {"colwidths": widths, "data_aligns": self.align, "header_align": "r"}
        # The header goes in as text padded to its column, as SimpleTable aligns headers alike.
        header = self.header and [
            cell.ljust(w) if side == "l" else cell.rjust(w)
            for cell, w, side in zip(self.header, widths, self.align, strict=True)
        ]
        return SimpleTable(self.rows, header, txt_fmt=layout)


class AnovaSummary(Summary):
    """statsmodels writes cells into HTML, LaTeX and CSV as they are; these methods do not."""

    def __init__(self, hypothesis: str, tables: list[_Table], notes: list[str]) -> None:
        super().__init__()
        self._hypothesis, self._parts, self._notes = hypothesis, tables, notes
        self._width = max(_WIDTH, *(sum(t.widths) + 2 * len(t.align) for t in tables))
        self.tables = [table.simple(self._width) for table in tables]
        self.extra_txt = "\n".join(
            textwrap.fill(f"[{i}] {note}", self._width, subsequent_indent="    ")
            for i, note in enumerate(notes, 1)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"hypothesis": self._hypothesis, "notes": self._notes}
        return AnovaResult._blank_summary, (), state | {"parts": to_plain(tuple(self._parts))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        tables = [from_plain(_Table, table) for table in state["parts"]]
        AnovaSummary.__init__(self, state["hypothesis"], tables, state["notes"])

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        lines = [_TITLE.center(self._width), *textwrap.wrap(self._hypothesis, self._width)]
        for table in self.tables:
            lines += table.as_text().splitlines()[:-1]
        lines += ["=" * self._width, "Notes:", self.extra_txt]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        def safe(text: str) -> str:
            # Notebooks would read a pair of dollar signs as mathematics.
            return html.escape(text).replace("$", "<span>$</span>")

        parts = [f"<p><strong>{_TITLE}</strong><br/>{safe(self._hypothesis)}</p>"]
        for table in self._parts:
            parts.append('<table class="simpletable">')
            for row in table.cells:
                tag = "th" if row is table.header else "td"
                parts.append("<tr>" + "".join(f"<{tag}>{safe(c)}</{tag}>" for c in row) + "</tr>")
            parts.append("</table>")
        parts.append("<ol>" + "".join(f"<li>{safe(note)}</li>" for note in self._notes) + "</ol>")
        return "\n".join(parts)

    def as_latex(self) -> str:
        lines = [r"\begin{center}", rf"\textbf{{{_TITLE}}}", "", latex_safe(self._hypothesis), ""]
        for table in self._parts:
            lines += [rf"\begin{{tabular}}{{{table.align}}}", r"\hline"]
            for row in table.cells:
                rule = r" \hline" if row is table.header else ""
                lines.append(" & ".join(map(latex_safe, row)) + rf" \\{rule}")
            lines += [r"\hline", r"\end{tabular}", ""]
        items = [rf"\item {latex_safe(note)}" for note in self._notes]
        return "\n".join(
            [*lines, r"\end{center}", r"\begin{enumerate}", *items, r"\end{enumerate}"]
        )

    def as_csv(self) -> str:
        rows = [[_TITLE], [self._hypothesis], *(row for t in self._parts for row in t.cells)]
        rows += [[note] for note in self._notes]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(spreadsheet_safe, row) for row in rows)
        return out.getvalue()


def build_summary(fit: FTable, tests: tuple[TermTest, ...]) -> AnovaSummary:
    if fit.typ is None:
        term = format_label(tests[0].label, 60)
        hypothesis = f"H0: {tests[0].wording.hypothesis.format(term=term)}."
    else:
        others = {1: "the terms above it", 2: "the terms that do not contain it", 3: "all others"}
        hypothesis = f"H0: a term has no effect, given {others[fit.typ]} (type {fit.typ})"
        # A hypothesis that names no term is an assumption of the null model.
        assumed = {t.wording.hypothesis for t in tests if "{term}" not in t.wording.hypothesis}
        hypothesis += "".join(f", and {words}" for words in assumed) + "."
    tables = [_facts(fit, tests), _anova_table(fit, tests), _leading_groups(tests)]
    return AnovaSummary(hypothesis, tables, [printable(n) for n in summary_notes(fit, tests)])


def _facts(fit: FTable, tests: tuple[TermTest, ...]) -> _Table:
    def sizes(test: TermTest) -> str:
        low, high = int(test.groups.sizes.min()), int(test.groups.sizes.max())
        return f"{low:,}" if low == high else f"{low:,} to {high:,}"

    def each(values: list[str]) -> str:
        return format_label("; ".join(values), 26)

    rule = describe_k(tests[0].k_rule)
    response = format_label(fit.response, 22) + " (scores)" * bool(fit.scores)
    pairs = [
        ("Dep. Variable:", response, "No. Groups:", each([f"{t.groups.z.size:,}" for t in tests])),
        ("No. Observations:", f"{fit.nobs:,}", "Group Sizes:", each([sizes(t) for t in tests])),
        (
            "Rows Dropped:",
            f"{fit.n_dropped:,}",
            f"k ({rule}):",
            each([f"{t.k:,}" for t in tests]),
        ),
        (
            "Variances:",
            each(list(dict.fromkeys(t.wording.variances for t in tests))),
            "Method:",
            each(list(dict.fromkeys(t.method for t in tests))),
        ),
    ]
    return _Table([[a, b, f"  {c}", d] for a, b, c, d in pairs], "lrlr")


def _anova_table(fit: FTable, tests: tuple[TermTest, ...]) -> _Table:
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
        if e := tested.get(row.label):
            order = [
                str(e.k),
                format_number(e.statistic),
                format_p(e.log_pvalue, at_floor=e.at_floor),
            ]
        rows.append([format_label(row.label), *squares(row.df, row.sum_sq), *f, *order])
    rows.append(["Residual", *squares(fit.df_resid, fit.residual_sum_sq), *[""] * 5])
    header = ["", "df", "sum_sq", "mean_sq", "F", "PR(>F)", "k", "T", "PR(>T)"]
    return _Table(rows, "l" + "r" * 8, header)


def _leading_groups(tests: tuple[TermTest, ...]) -> _Table:
    rows = []
    for test in tests:
        groups = test.groups
        for rank, i in enumerate(groups.leading(5 if len(tests) == 1 else 2)):
            name = format_label(groups.labels[i])
            name = name if len(tests) == 1 else f"{format_label(test.label, 20)} {name}"
            numbers = map(format_number, (groups.means[i], groups.effects[i]))
            selected = "yes" if rank < test.k else "no"
            rows.append([name, f"{groups.sizes[i]:.0f}", *numbers, f"{groups.z[i]:.2f}", selected])
    return _Table(rows, "lrrrrr", ["Leading groups", "n", "mean", "effect", "z", "selected"])
