"""A text file as blocks of lines in the one dialect that pandas and csv read alike."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from otstats._cli.table import Row

# Stands for a quoted "NA". U+FFFF is not a character, so no file holds it.
QUOTED_NA = "\uffffNA"

_BLOCK = 2**18
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_NOT_TEXT = (
    "The file is neither text nor of a kind that is read here; if it is text, name its --encoding."
)


@dataclass(frozen=True)
class TextSource:
    path: Path
    encoding: str
    sep: str

    def blocks(self, skip: int = 0) -> Iterator[str]:
        """Whole lines, from below the first `skip` to the last that holds anything."""
        edge = rf"[^\n{re.escape(self.sep)}]"
        # R's write.table escapes a quote with a backslash, where CSV doubles it. A line is read
        # in that way only if all of it fits, as a path may end in a backslash.
        cell = rf'(?:"(?:\\"|[^"\n])*+"|[^"\n{re.escape(self.sep)}]*+)'
        escaped = re.compile(rf'^(?=.*\\"){cell}(?:{re.escape(self.sep)}{cell})*+$', re.M)
        # R writes a missing value as NA and the text "NA" in quotes; keep the two apart.
        quoted_na = re.compile(rf'"NA"(?<!{edge}....)(?!{edge})')
        with self.path.open(encoding=self.encoding) as stream:
            for _ in range(skip):
                stream.readline()
            block = (stream.read(_BLOCK) + stream.readline()).lstrip("\ufeff")
            while block:
                following = stream.read(_BLOCK) + stream.readline()
                if "\0" in block:
                    raise ValueError(_NOT_TEXT)
                if '\\"' in block:
                    block = escaped.sub(lambda line: line[0].replace('\\"', '""'), block)
                if '"' in block:
                    block = quoted_na.sub(QUOTED_NA, block)
                yield block if following else block.rstrip("\x1a\n") + "\n"
                block = following

    def rows(self, skip: int = 0) -> Iterator[Row]:
        """Every row, the empty ones too. It is several times slower than pandas."""
        lines = chain.from_iterable(re.findall(".*\n", block) for block in self.blocks(skip))
        reader, line = csv.reader(lines, delimiter=self.sep, skipinitialspace=True), skip + 1
        try:
            for cells in reader:
                yield line, cells
                line = skip + reader.line_num + 1
        except csv.Error as error:
            raise unreadable(line, str(error)) from None

    def line_of(self, row: int, skip: int) -> int:
        return next(islice(self.rows(skip), row, None))[0]


def unreadable(line: int, cause: str) -> ValueError:
    return ValueError(f"Line {line} cannot be read ({cause}); check its quotes.")


def encoding_of(path: Path) -> str:
    from charset_normalizer import from_path

    # Tables are not prose, so no share of odd characters rules an encoding out.
    found = from_path(path, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    if (best := found.best()) is None:
        raise ValueError(_NOT_TEXT)
    return best.encoding
