"""Pickles of release 0.1.0 name this module; see `format_1`. Nothing else imports it."""

from otstats._results.format_1 import register_old_modules
from otstats._results.global_result import GlobalTestResult

__all__ = ["GlobalTestResult"]
register_old_modules()
