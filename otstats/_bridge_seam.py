"""All that `r_bridge` may use of this package, beyond its public names."""

from typing import Any

import numpy as np
import pandas as pd

from otstats._data.arrays import as_rows
from otstats._data.columns import (
    Factor,
    is_duration,
    is_numeric,
    label_order,
    label_text,
    to_factor,
    to_floats,
)
from otstats._data.correlation import aligned_correlation
from otstats._data.formula import TOKEN, call_among, caller_namespace
from otstats._data.frames import SAMPLES, Columns, stacked
from otstats._data.model_data import ModelData
from otstats._data.options import seed_from
from otstats._data.reading import read_model
from otstats._data.row_amounts import read_amounts, read_clusters
from otstats._data.summaries import read_estimates, read_summaries
from otstats._models.f_table import FTable
from otstats._report.text import format_label, spreadsheet_safe
from otstats._report.wording import order_title
from otstats._results.global_result import GlobalTestResult
from otstats._results.group_result import GroupResult
from otstats._tuning import RESAMPLES

__all__ = [
    "RESAMPLES",
    "SAMPLES",
    "TOKEN",
    "Columns",
    "Factor",
    "GroupResult",
    "ModelData",
    "aligned_correlation",
    "as_rows",
    "call_among",
    "caller_namespace",
    "classical_table",
    "groups_by_code",
    "has_drawn_scores",
    "is_adaptive",
    "is_duration",
    "is_numeric",
    "label_text",
    "read_amounts",
    "read_clusters",
    "read_estimates",
    "read_model",
    "read_summaries",
    "safe_text",
    "seed_from",
    "stacked",
    "to_factor",
    "to_floats",
]


def classical_table(result: GroupResult) -> FTable:
    return result._fit


def groups_by_code(result: GroupResult) -> pd.DataFrame:
    """One term's groups with their intervals, in the order of the model's codes."""
    table = result.groups
    table[["lower", "upper"]] = result.conf_int().to_numpy()
    table[["all_lower", "all_upper"]] = result.conf_int(simultaneous=True).to_numpy()
    return table.take(np.argsort(label_order(result._test.groups.labels)))


def is_adaptive(result: GroupResult | GlobalTestResult) -> bool:
    if isinstance(result, GroupResult):
        return result._test.k_rule == "adaptive"
    return result.test == order_title("adaptive")


def has_drawn_scores(result: GlobalTestResult) -> bool:
    """Whether the scores' `p_fwer` comes from draws."""
    return result._each is not None and result._each.max_t is not None


def safe_text(label: Any) -> str:
    """A user's label as one whole line that no spreadsheet will run."""
    return spreadsheet_safe(format_label(label))
