"""All that `r_bridge` may use of this package, beyond its public names."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from otstats._api.anova import ot_anova
from otstats._inference.term_test import run_term_test
from otstats._input.columns import Factor, is_duration, is_numeric, to_factor, to_floats
from otstats._input.formula import TOKEN, caller_namespace
from otstats._input.frames import Columns
from otstats._input.model_data import ModelData, read_model
from otstats._input.options import ANOVA_METHODS, Options, check_choice, seed_from
from otstats._models.f_table import FTable
from otstats._models.fitting import fit_model
from otstats._results.anova_result import AnovaResult
from otstats._results.text import format_label, spreadsheet_safe

__all__ = [
    "TOKEN",
    "Analysis",
    "Columns",
    "Factor",
    "analyse",
    "caller_namespace",
    "is_duration",
    "is_numeric",
    "safe_text",
    "to_factor",
    "to_floats",
]


class Analysis(NamedTuple):
    options: dict[str, Any]  # Those that R takes too, with ot_anova's defaults filled in.
    typ: int
    data: ModelData
    table: FTable
    result: AnovaResult | None  # For a one-way model, which R can test too.


def analyse(formula: str, data: Any, names: Mapping[str, Any], given: dict[str, Any]) -> Analysis:
    """`ot_anova`'s steps, with what each of them gave."""
    defaults = ot_anova.__kwdefaults__ or {}
    if unknown := given.keys() - defaults.keys():
        raise TypeError(f"{min(unknown)!r} is not an option; use {', '.join(defaults)}.")
    chosen = defaults | given
    for name in ("weights", "family", "trials", "exposure"):
        if chosen[name] is not None and (name != "family" or chosen[name] != "gaussian"):
            raise ValueError(f"The R package takes no {name}, so it cannot check this analysis.")
    check_choice("method", chosen["method"], ANOVA_METHODS)
    shared = {name: chosen[name] for name in ("k", "method", "use_var", "scores", "n_resamples")}
    options = Options(**shared, seed=seed_from(chosen["rng"]))
    model = read_model(formula, data, names, chosen["missing"])
    table, fits = fit_model(model, chosen["typ"], chosen["terms"], options)
    result = AnovaResult(table, (run_term_test(fits[0], options),)) if model.one_way else None
    return Analysis(shared, chosen["typ"], model, table, result)


def safe_text(label: Any) -> str:
    """A user's label as one whole line that no spreadsheet will run."""
    return spreadsheet_safe(format_label(label))
