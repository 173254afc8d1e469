"""Pickles of release 0.1.0 name this module; see `format_1`. Nothing else imports it."""

from typing import Any

from otstats._report.safe_summary import SafeSummary
from otstats._results.format_1 import Record

_Table = Record


class AnovaSummary(SafeSummary):
    """A summary of that release, which becomes one of today's as it is opened."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({name: state[f"_{name}"] for name in ("hypothesis", "parts", "notes")})
