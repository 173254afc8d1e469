"""Order thresholding (Kim and Akritas, 2010): tests for many groups of which few differ."""

from otstats._api.anova import ot_anova, ot_anova_from_stats
from otstats._api.compare import compare
from otstats._api.constants import order_constants, order_law, order_limits
from otstats._api.many import ot_anova_many
from otstats._api.outliers import ot_outliers, ot_outliers_from_estimates
from otstats._api.rivals import (
    adaptive_neyman_test,
    berk_jones_test,
    hard_threshold_test,
    higher_criticism_test,
    simes_test,
    soft_threshold_test,
)
from otstats._api.sequence import ot_combine_pvalues, ot_test
from otstats._power.simulate import simulate_power
from otstats._report.figures import plot_power
from otstats._results.anova_result import AnovaResult
from otstats._results.global_result import GlobalTestResult
from otstats._results.order_law import OrderConstants, OrderLaw
from otstats._results.outlier_result import OutlierResult
from otstats._warnings import NonNormalityWarning, OTStatsWarning, UnequalVarianceWarning

__version__ = "0.4.0"

__all__ = [
    "AnovaResult",
    "GlobalTestResult",
    "NonNormalityWarning",
    "OTStatsWarning",
    "OrderConstants",
    "OrderLaw",
    "OutlierResult",
    "UnequalVarianceWarning",
    "adaptive_neyman_test",
    "berk_jones_test",
    "compare",
    "hard_threshold_test",
    "higher_criticism_test",
    "order_constants",
    "order_law",
    "order_limits",
    "ot_anova",
    "ot_anova_from_stats",
    "ot_anova_many",
    "ot_combine_pvalues",
    "ot_outliers",
    "ot_outliers_from_estimates",
    "ot_test",
    "plot_power",
    "simes_test",
    "simulate_power",
    "soft_threshold_test",
]
