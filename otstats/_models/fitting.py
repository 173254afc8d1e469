"""Fitting a model, whatever its kind."""

from collections.abc import Sequence
from dataclasses import replace

from otstats._input.model_data import ModelData
from otstats._input.options import Options, check_choice
from otstats._models.f_table import FTable
from otstats._models.one_way import fit_rows
from otstats._models.several_terms import fit_terms
from otstats._models.term_fit import TermFit


def fit_model(
    data: ModelData, typ: int, terms: str | Sequence[str] | None, options: Options
) -> tuple[FTable, Sequence[TermFit]]:
    """The F table, and each term that is to be tested."""
    check_choice("typ", typ, (1, 2, 3))
    wanted = _wanted_terms(data, terms)
    table, fits = fit_rows(data, options) if data.one_way else fit_terms(data, typ, wanted, options)
    named = replace(table, formula=data.formula, response=data.response, n_dropped=data.n_dropped)
    return named, fits


def fit_one_term(
    data: ModelData, typ: int, term: str | None, options: Options
) -> tuple[FTable, TermFit]:
    """The only tested term, with its groups in label order for the adaptive Neyman test."""
    terms = [replace(t, cells=t.cells.sorted()) if t.cells else t for t in data.terms]
    table, fits = fit_model(replace(data, terms=terms), typ, term, options)
    if len(fits) > 1:
        labels = ", ".join(repr(fit.label) for fit in fits)
        raise ValueError(f"The formula has several categorical terms; set term to one of {labels}.")
    return table, fits[0]


def _wanted_terms(data: ModelData, terms: str | Sequence[str] | None) -> list[str] | None:
    if terms is None:
        return None

    def key(name: str) -> str:
        return "".join(str(name).split()).replace("^", "**")

    labels = {key(term.label): term.label for term in data.terms if term.categorical}
    keys = [key(name) for name in ([terms] if isinstance(terms, str) else terms)]
    if not keys or not set(keys) <= set(labels):
        raise ValueError(
            f"terms is {terms!r}; name one or more of the categorical terms: "
            f"{', '.join(map(repr, labels.values()))}."
        )
    return [labels[key] for key in keys]
