"""Pickles of release 0.1.0 name this module; see `format_1`. Nothing else imports it."""

from otstats._results.anova_result import AnovaResult
from otstats._results.format_1 import register_old_modules

__all__ = ["AnovaResult"]
register_old_modules()
