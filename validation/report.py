"""Printing a study's table, and writing it to the docs."""

import argparse
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

DOCS = Path(__file__).parent.parent / "docs"


class Section(NamedTuple):
    title: str
    text: str
    table: pd.DataFrame


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join(
        "| " + " | ".join(str(c).replace("|", r"\|") for c in row) + " |" for row in rows
    )


def publish(name: str, command: str, section: Section, write: bool) -> None:
    """Print a section, and with `write` replace it in docs/results."""
    parts = f"## {section.title}", section.text, f"Written by `{command} --write`."
    text = "\n\n".join([*parts, markdown(section.table)]) + "\n"
    print(text, flush=True)
    if write:
        _replace_section(name, text)


def _replace_section(name: str, section: str) -> None:
    page, before, _, after = _find_section(name)
    page.write_text(before + section + after, encoding="utf-8")


def _find_section(name: str) -> tuple[Path, str, str, str]:
    """Its page, and that page's text before, in and after it. A comment with its name marks it."""
    mark = f"<!-- {name} -->\n"
    for page in (DOCS / "results").glob("*.md"):
        before, found, rest = page.read_text(encoding="utf-8").partition(mark)
        if found:
            section, next_mark, after = rest.partition("\n<!-- ")
            return page, before + mark, section, next_mark + after
    raise ValueError(f"No page in docs/results has the line {mark.strip()}; add it to one.")


def arguments(description: str | None, studies: Iterable[str] = ()) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help="update the pages in docs/results")
    if studies:
        parser.add_argument(
            "studies", nargs="*", help=f"any of {', '.join(studies)} (default: all)"
        )
    return parser


def in_parallel(function: Callable[..., Any], jobs: list[tuple[Any, ...]]) -> list[Any]:
    return list(_workers().map(function, *zip(*jobs, strict=True)))


@cache
def _workers() -> ProcessPoolExecutor:
    """One process a core, each with a single BLAS thread."""
    # The last two stop glibc from returning each temporary array to the system.
    os.environ.update(
        OPENBLAS_NUM_THREADS="1",
        MALLOC_MMAP_THRESHOLD_=str(2**25),
        MALLOC_TRIM_THRESHOLD_=str(2**28),
    )
    return ProcessPoolExecutor(mp_context=get_context("spawn"))
