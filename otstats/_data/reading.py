"""Reading a formula and data as arrays, with one mask for missing values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from otstats._data.columns import (
    Factor,
    is_duration,
    is_numeric,
    rounding_error,
    to_factor,
    to_floats,
    to_seconds,
)
from otstats._data.evaluation import Evaluated, Evaluator
from otstats._data.events import check_family, read_counts
from otstats._data.formula import parse
from otstats._data.frames import Columns
from otstats._data.labels import warn_of_respellings
from otstats._data.model_data import (
    ModelData,
    Term,
    could_be_codes,
    marked_if_absorbed,
    variables_in,
)
from otstats._data.response import (
    Response,
    read_offset,
    read_response,
    require_both_outcomes,
    zero_response,
)
from otstats._data.row_amounts import read_amounts, read_clusters
from otstats._types import Bools, Floats


def read_model(
    formula: str,
    data: Any,
    namespace: Mapping[str, Any],
    missing: str,
    *,
    family: str = "gaussian",
    cluster: Any = None,
    one_sided: bool = False,
    response: Response | None = None,
    offset: Floats | None = None,
    recorded: Mapping[str, Evaluated] | None = None,
    has_target: bool = False,
    **given: Any,
) -> ModelData:
    """`given` may hold weights, trials and exposure.

    A `one_sided` formula takes the `response` and the `offset` from here, or has a response of 0.
    A factor whose code, without spaces, is in `recorded` is not evaluated.
    """
    check_family(family, given)
    if missing not in ("drop", "raise"):
        raise ValueError(f"missing is {missing!r}; use 'drop' or 'raise'.")
    columns = Columns(data)
    parsed = parse(formula, columns, one_sided=one_sided)
    evaluate = Evaluator(parsed, columns, namespace)
    if not one_sided:
        response = read_response(parsed, columns, evaluate, family, given)
    offsets = [term[0] for term in parsed.terms if len(term) == 1 and evaluate.is_offset(term[0])]
    written = [term for term in parsed.terms if term[0] not in offsets or len(term) > 1]
    codes = dict.fromkeys(code for term in written for code in term)
    factors = {
        parsed.show(code): (recorded or {}).get("".join(parsed.show(code).split()))
        or evaluate(code)
        for code in codes
    }
    variables = {code: _variable(columns, f, len(codes) == 1) for code, f in factors.items()}
    response = response or zero_response(columns)
    y, amounts = response.y, read_amounts(columns, **given)
    denominators = amounts.get("weights")
    if offsets:
        offset = read_offset(offsets, evaluate, response.name, family)
    if offset is not None and family == "poisson":
        with np.errstate(over="ignore"):  # That is refused as infinite.
            amounts["exposure"], offset = amounts.get("exposure", 1) * np.exp(offset), None
    if family != "gaussian":
        y, amounts = read_counts(y, response.name, family, amounts)
    clusters = read_clusters(columns, cluster)
    needed = {response.name: y, **variables, "The offset": offset, "The cluster": clusters}
    keep = _complete_rows(needed, amounts, missing)
    keep, n_weightless = _without_zeros(keep, amounts)
    labels_read = {code: v.labels for code, v in variables.items() if isinstance(v, Factor)}
    for code, labels in (labels_read | ({"cluster": clusters.labels} if clusters else {})).items():
        warn_of_respellings(code, labels)
    parts = [response.column, *(() if one_sided else evaluate.summands(parsed.response))]
    if keep is not None:
        y, parts = y[keep], [part[keep] if np.shape(part) == keep.shape else part for part in parts]
        variables = variables_in(variables, keep)
        amounts = {name: values[keep] for name, values in amounts.items()}
        offset, denominators = (v if v is None else v[keep] for v in (offset, denominators))
        clusters = clusters and clusters.subset(keep)
    terms = [Term.of({name: variables[name] for name in map(parsed.show, t)}) for t in written]
    bare = {code for code, factor in factors.items() if factor.name in columns}
    if not any(term.categorical for term in terms):
        raise _no_groups(variables, bare)
    if family != "gaussian" and not has_target:
        trials = amounts.get("trials", 1 if family == "binomial" else np.inf)
        require_both_outcomes(y, trials, response.name, None if one_sided else parsed, columns)
    return ModelData(
        formula,
        response.name,
        y,
        terms if clusters is None else marked_if_absorbed(terms, clusters),
        variables,
        n_dropped=0 if keep is None else int((~keep).sum()),
        rounding=max(map(rounding_error, parts)),
        codings={code: factor.coding for code, factor in factors.items()},
        index=response.column.index,
        weights=amounts.get("weights"),
        n_weightless=n_weightless,
        family=family,
        totals=amounts.get("trials", amounts.get("exposure")),
        event=response.event,
        offset=offset,
        bare_columns=frozenset(bare),
        clusters=clusters,
        denominators=amounts.get("trials", denominators) if family != "gaussian" else None,
        labels_read=labels_read,
        kept=keep,
    )


def _variable(columns: Columns, factor: Evaluated, alone: bool) -> Factor | Floats:
    values, name = factor.values, factor.name
    if not factor.marked and np.ndim(values) == 2:
        if isinstance(values, pd.DataFrame):
            parts = [column for _, column in values.items()]
        else:
            parts = list(np.ma.asarray(values).T)
        return np.column_stack([to_floats(columns.aligned(part, name), name) for part in parts])
    column = columns.aligned(values, name)
    # Durations are covariates in R and statsmodels, but a lone variable can only be groups.
    if is_duration(column) and not (factor.marked or alone):
        column = to_seconds(column)
    if factor.marked or not is_numeric(column):
        return to_factor(column, name)
    return to_floats(column, name)[:, None]


def _no_groups(variables: dict[str, Factor | Floats], bare: set[str]) -> ValueError:
    numeric = [code for code, value in variables.items() if not isinstance(value, Factor)]
    if not numeric:
        return ValueError("The formula has no groups; write it like 'y ~ C(group)'.")
    groups = [code for code, value in variables.items() if isinstance(value, Factor)]
    coded = [code for code in numeric if code in bare and could_be_codes(variables[code])]
    advice = " or ".join(f"C({code})" for code in coded or numeric)
    return ValueError(
        f"The formula has no grouping term: a numeric column is a covariate ({', '.join(numeric)})"
        f". For the one that holds group codes, write {advice}"
        + (f"; to compare groups beside their slopes, add + {groups[0]}." if groups else ".")
    )


def _without_zeros(keep: Bools | None, amounts: dict[str, Floats]) -> tuple[Bools | None, int]:
    """Rows of weight zero carry no information, and so take no degrees of freedom either."""
    count = 0
    for name, values in amounts.items():
        zero = values == 0 if keep is None else keep & (values == 0)
        if zero.any():
            keep, count = ~zero if keep is None else keep & ~zero, count + int(zero.sum())
            if not keep.any():
                raise ValueError(f"{name} is zero in every complete row; check that column.")
    return keep, count


def _complete_rows(
    variables: dict[str, Factor | Floats | None], amounts: dict[str, Floats], missing: str
) -> Bools | None:
    """The rows to keep, or None for all of them."""
    keep: Any = None
    absent: Any
    endless, incomplete = [], []
    named = [(n, v) for n, v in (*variables.items(), *amounts.items()) if v is not None]
    for name, values in named:
        if isinstance(values, Factor):
            absent = values.codes < 0
        elif not values.size:
            raise ValueError("The data has no rows.")
        elif np.isfinite(values).all():
            continue
        else:
            table = values.reshape(len(values), -1)
            absent = np.isnan(table).any(axis=1)
            endless.append((name, np.isinf(table).any(axis=1)))
        if absent.any():
            if missing == "raise":
                raise ValueError(
                    f"{name} is missing in {absent.sum()} rows, first at position "
                    f'{absent.argmax()}. Fill them in, or pass missing="drop".'
                )
            keep = ~absent if keep is None else keep & ~absent
            incomplete.append(name)
    for name, infinite in endless:
        infinite = infinite if keep is None else infinite & keep
        if infinite.any():
            raise ValueError(
                f"{name} is infinite in {infinite.sum()} rows, first at position "
                f"{infinite.argmax()}. Remove those rows, or check for a log of zero."
            )
    if keep is not None and not keep.any():
        raise ValueError(
            f"Every row has a missing value in {' or '.join(incomplete)}; nothing is left to test. "
            "Check the data, and any function applied to them."
        )
    return keep
