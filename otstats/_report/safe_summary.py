"""A statsmodels Summary that escapes users' text in every format."""

import textwrap
from collections.abc import Iterable
from typing import Any

from statsmodels.iolib.summary import Summary

from otstats._by_name import ByName
from otstats._report.safe_table import SafeTable, Table, csv_safe, html_safe
from otstats._report.text import latex_safe, printable

_WIDTH = 78
ANOVA_TITLE = "Order-Threshold ANOVA Results"


class SafeSummary(Summary):
    def __init__(self, title: str, hypothesis: str, tables: list[Table], notes: list[str]) -> None:
        super().__init__()
        self._title, self._hypothesis, self._notes = title, hypothesis, list(map(printable, notes))
        self.tables = [SafeTable(table) for table in tables]
        self._width = max(_WIDTH, *(table.width for table in self.tables))
        for table in self.tables:
            table.width = self._width
        self.extra_txt = self._notes_text

    def add_extra_txt(self, etext: Iterable[str]) -> None:
        """Add lines below the notes, in every format."""
        lines = [etext] if isinstance(etext, str) else etext
        self.extra_txt = "\n".join(filter(None, [self.extra_txt, *lines]))

    def __reduce__(self) -> tuple[Any, ...]:
        ours = tuple(table.stored for table in self.tables if isinstance(table, SafeTable))
        state: dict[str, Any] = {"title": self._title, "hypothesis": self._hypothesis}
        state["notes"] = self._notes
        state |= {"parts": [vars(table) for table in ours], "extra_txt": self.extra_txt}
        state["added"] = [table for table in self.tables if not isinstance(table, SafeTable)]
        return ByName("AnovaResult._blank_summary"), (), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        title, tables = state.get("title", ANOVA_TITLE), [Table(**part) for part in state["parts"]]
        SafeSummary.__init__(self, title, state["hypothesis"], tables, state["notes"])
        self.tables += state.get("added", [])
        self.extra_txt = state.get("extra_txt", self.extra_txt)

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        lines = [self._title.center(self._width), *textwrap.wrap(self._hypothesis, self._width)]
        for table in self.tables:
            lines += table.as_text().splitlines()[:-1]
        lines += ["=" * self._width, *(["Notes:", self.extra_txt] if self.extra_txt else [])]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        notes, added = self._below
        parts = [f"<p><strong>{self._title}</strong><br/>{html_safe(self._hypothesis)}</p>"]
        parts += [table.as_html() for table in self.tables]
        parts.append("<ol>" + "".join(f"<li>{html_safe(note)}</li>" for note in notes) + "</ol>")
        return "\n".join(parts + [f"<p>{html_safe(line)}</p>" for line in added])

    def as_latex(self) -> str:
        notes, added = self._below
        lines = [r"\begin{center}", rf"\textbf{{{self._title}}}", "", latex_safe(self._hypothesis)]
        lines += [r"\end{center}", *(table.as_latex_tabular() for table in self.tables)]
        if notes:
            items = [rf"\item {latex_safe(note)}" for note in notes]
            lines += [r"\begin{enumerate}\raggedright", *items, r"\end{enumerate}"]
        return "\n".join(lines + [rf"{latex_safe(line)}\par" for line in added])

    def as_csv(self) -> str:
        tables = "".join(table.as_csv().rstrip("\n") + "\n" for table in self.tables)
        below = csv_safe([line] for part in self._below for line in part)
        return csv_safe([[self._title], [self._hypothesis]]) + tables + below

    @property
    def _notes_text(self) -> str:
        return "\n".join(
            textwrap.fill(f"[{i}] {note}", self._width, subsequent_indent="    ")
            for i, note in enumerate(self._notes, 1)
        )

    @property
    def _below(self) -> tuple[list[str], list[str]]:
        """Our notes, unless the user replaced `extra_txt`, and the user's own lines."""
        text = self.extra_txt or ""
        notes = self._notes if text.startswith(self._notes_text) else []
        return notes, text.removeprefix(self._notes_text).strip("\n").splitlines()
