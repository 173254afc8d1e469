"""The package's warnings."""

import sys
import warnings


class OTStatsWarning(UserWarning):
    """Base class of the warnings that say a p-value may be wrong."""


class UnequalVarianceWarning(OTStatsWarning):
    """The groups' variances differ, and the test assumed that they do not."""


class NonNormalityWarning(OTStatsWarning):
    """The residuals are too far from normal for the method that was used."""


def warn(warning: OTStatsWarning) -> None:
    """Warn at the line where the caller's own code called in."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_globals.get("__name__", "").startswith(("otstats.", "r_bridge."))
        or frame.f_back.f_code.co_name == "call_among"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
