"""A statsmodels table in which users' text stays text, and is never cut."""

import csv
import html
import io
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from statsmodels.iolib.table import SimpleTable

from otstats._report.text import display_width, latex_safe, split_by_width, spreadsheet_safe

# The line of a plain LaTeX article, and the points to an em of each font size.
_LATEX_LINE = 345
_LATEX_SIZES = {"normalsize": 10, "small": 9.25, "footnotesize": 8.5, "scriptsize": 8, "tiny": 6.8}
_EMS_A_CHARACTER, _EMS_A_GAP = 0.53, 0.8
# Text is wrapped to this many characters before the font is made smaller.
_LATEX_NARROWEST = 14


@dataclass(frozen=True)
class Table:
    """What a table holds, as it is stored."""

    rows: list[list[str]]
    align: str  # "l" or "r" for each column.
    header: list[str] | None = None
    title: str = ""
    wrap: int | None = None  # The width beyond which a cell runs on to another line.


class SafeTable(SimpleTable):
    """statsmodels writes cells into HTML, LaTeX and CSV as they are; these methods do not."""

    def __init__(self, table: Table) -> None:
        super().__init__(table.rows, table.header, title=table.title)
        self._align, self._headed, self._wrap = table.align, bool(table.header), table.wrap
        self.width = sum(self._widths) + 2 * len(table.align)

    @property
    def stored(self) -> Table:
        header, rows = self._cells[0] if self._headed else None, self._cells[self._headed :]
        return Table(rows, self._align, header, self.title, self._wrap)

    def as_text(self, **_: Any) -> str:
        widths, count = self._widths, len(self._align)
        spare, extra = divmod(max(self.width - sum(widths) - count + 1, 0), count)
        widths = [width + spare + extra * (j == 0) for j, width in enumerate(widths)]
        lines = ["=" * self.width]
        for sentence in filter(None, self.title.replace(". ", ".\n").split("\n")):
            lines += split_by_width(sentence, self.width)
        for i, row in enumerate(self._cells):
            for parts in zip_longest(*(split_by_width(c, self._wrap) for c in row), fillvalue=""):
                lines.append(" ".join(map(_padded, parts, widths, self._align)))
            if self._headed and i == 0:
                lines.append("-" * self.width)
        return "\n".join([*lines, "=" * self.width])

    def as_html(self, **_: Any) -> str:
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html_safe(self.title)}</caption>")
        for i, row in enumerate(self._cells):
            tag = "th" if self._headed and i == 0 else "td"
            lines.append("<tr>" + "".join(f"<{tag}>{html_safe(c)}</{tag}>" for c in row) + "</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        size, wrap = self._latex_fit()
        columns = "".join(
            rf"p{{{wrap * _EMS_A_CHARACTER:.1f}em}}" if width > wrap else side
            for side, width in zip(self._align, self._full_widths, strict=True)
        )
        lines = [rf"{latex_safe(self.title)}\par\nopagebreak"] if self.title else []
        lines += [rf"{{\{size}\setlength{{\tabcolsep}}{{{_EMS_A_GAP / 2}em}}"]
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
        for i, row in enumerate(self._cells):
            rule = r" \hline" if self._headed and i == 0 else ""
            lines.append(" & ".join(_latex_cell(cell, wrap) for cell in row) + rf" \\{rule}")
        lines += [r"\hline", r"\end{tabular}}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        return csv_safe([[self.title], *self._cells] if self.title else self._cells)

    @property
    def _cells(self) -> list[list[str]]:
        return [[str(cell) for cell in row] for row in self.data]

    @property
    def _full_widths(self) -> list[int]:
        return [max(map(display_width, column)) for column in zip(*self._cells, strict=True)]

    @property
    def _widths(self) -> list[int]:
        return [min(width, self._wrap or width) for width in self._full_widths]

    def _latex_fit(self) -> tuple[str, int]:
        """The largest font, and in it the widest cells, with which the table fits the line."""
        widths = self._full_widths
        for size, points in _LATEX_SIZES.items():
            room = (_LATEX_LINE / points - _EMS_A_GAP * len(widths)) / _EMS_A_CHARACTER
            for wrap in range(int(room), _LATEX_NARROWEST - 1, -1):
                if sum(min(width, wrap) for width in widths) <= room:
                    return size, wrap
        return "tiny", _LATEX_NARROWEST


def html_safe(text: str) -> str:
    # Notebooks would read a pair of dollar signs as mathematics.
    return html.escape(text).replace("$", "<span>$</span>")


def csv_safe(rows: Iterable[list[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(spreadsheet_safe, row) for row in rows)
    return out.getvalue()


def _padded(text: str, width: int, side: str) -> str:
    space = " " * (width - display_width(text))
    return text + space if side == "l" else space + text


def _latex_cell(text: str, wrap: int) -> str:
    if display_width(text) <= wrap:
        return latex_safe(text)
    # A word that is too long for the column may break, without a hyphen.
    pieces = (split_by_width(word, wrap * 2 // 3) for word in text.split(" "))
    words = (r"\hspace{0pt}".join(map(latex_safe, word)) for word in pieces)
    return r"\rightskip=0pt plus 1fil " + " ".join(words)
