"""Giving the tested terms their control, target or side, and the classical test its target."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otstats._data.model_data import ModelData
from otstats._data.reference import Question, Reference
from otstats._models.control import require_identified
from otstats._models.f_table import FTable, TableRow
from otstats._models.group_moments import FTest, welch_f
from otstats._models.term_fit import TermFit

# Beyond this many standard errors, squared scores would overflow.
_FARTHEST_TARGET = 1e30


def with_references(data: ModelData, wanted: Sequence[str] | None, question: Question) -> ModelData:
    if question.is_the_papers:
        return data
    if question.target is not None:
        _check_target(data, question.target)
    tested = (t for t in data.terms if t.testable and (wanted is None or t.label in wanted))
    groups = {term.label: term.cells.labels for term in tested if term.cells}
    references = question.references(groups, data.labels_read)
    terms = [replace(t, reference=references.get(t.label, t.reference)) for t in data.terms]
    for term in terms:
        if term.reference.control is not None and any(t.parts < term.parts for t in terms):
            raise ValueError(
                f"The effects of {term.label} are an interaction's, which no cell is a control "
                "for. To compare the cells with one of them, drop its lower-order terms."
            )
    return replace(data, terms=terms)


def measure(table: FTable, term: TermFit, reference: Reference) -> tuple[FTable, TermFit]:
    """The table and the term of measurements, under this reference."""
    if not reference.side and reference.control is None and reference.target is None:
        return table, term
    term = term.measured_from(reference)
    if reference.control is not None:
        require_identified(term.label, term.groups.effects, reference.control)
    if reference.target is None:
        return table, term
    z, a = term.groups.z, term.groups.z.size
    if not np.abs(z).max() < _FARTHEST_TARGET:
        raise ValueError(f"target is {reference.target:g}, far beyond the data; check its units.")
    f: FTest | None = FTest(float(z @ z) / a, a, table.df_resid)
    if table.welch:
        offsets = z / np.sqrt(term.contrast.weight_sums) * term.row_sd
        f = welch_f(
            replace(term.moments, offsets=offsets), term.contrast.weight_sums, centred=False
        )
    row = TableRow(term.label, a, float(z @ z) * table.residual_sum_sq / table.df_resid, f)
    return replace(table, rows=(row,), target=reference.target), term


def _check_target(data: ModelData, target: float) -> None:
    if not data.one_way:
        raise ValueError(
            "target is for a formula with one term, as other terms leave no one mean to compare "
            "with it. Drop them, or compare with a group by control."
        )
    if data.family == "binomial" and not 0 < target < 1:
        raise ValueError(f"target is {target:g}; use a probability between 0 and 1.")
    if data.family == "poisson" and target <= 0:
        raise ValueError(
            f"target is {target:g}; use a rate above 0. It is 1 if the exposure is the expected "
            "count."
        )
