"""Reading the model of a fitted statsmodels result: its formula, rows, weights and family."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from otstats._data.evaluation import Evaluated
from otstats._data.events import TOTALS
from otstats._data.formula import mentioned_names, right_side
from otstats._data.frames import SAMPLES, Columns, stacked
from otstats._data.model_data import ModelData
from otstats._data.reading import read_model
from otstats._data.response import Response
from otstats._types import Floats
from otstats._warnings import OTStatsWarning

_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}
_REFIT = "Pass its formula and its data in its place"


def read_formula_or_fit(
    source: Any, data: Any, namespace: Mapping[str, Any], missing: str, given: dict[str, Any]
) -> ModelData:
    """`given` holds the arguments weights, trials, exposure, family, cluster and has_target."""
    if _is_from_statsmodels(source):
        return _read_fit(source, data, namespace, missing, given)
    if data is None and Columns.can_read(source):
        source, data = SAMPLES, stacked(source)
    if data is None and not isinstance(source, str):
        raise TypeError(
            f"A {type(source).__name__} cannot be carried over; pass a formula such as "
            '"y ~ C(group)" and its data, a dict with a sample for each group, or a fitted OLS, '
            "WLS or GLM of statsmodels."
        )
    return read_model(source, data, namespace, missing, **given)


def _read_fit(
    fit: Any, data: Any, namespace: Mapping[str, Any], missing: str, given: dict[str, Any]
) -> ModelData:
    model = _model_of(fit)
    family = _family_of(fit)
    repeated = {name: given[name] for name in ("weights", "trials", "exposure")} | {"data": data}
    repeated["family"] = None if given["family"] in ("gaussian", family) else given["family"]
    for name, value in repeated.items():
        if value is not None:
            raise ValueError(f"A fitted model brings its own {name}; leave {name} out.")
    rows, names = _Rows(model), {**namespace, **_variables_of(model)}
    read = partial(read_model, right_side(model.formula), rows.frame, names, missing)
    read = partial(read, one_sided=True, recorded=_recorded_factors(model, rows))
    if missing == "raise" and not rows.used.all():
        read(response=_missing_responses(model, rows))
        raise ValueError(
            f"The model's response, weights or offset is missing in {(~rows.used).sum()} rows, "
            f'first at position {rows.used.argmin()}. Fill them in, or pass missing="drop".'
        )
    read = partial(read, has_target=given.get("has_target", False), **_amounts(model, family, rows))
    found = plain = read(cluster=_cluster(fit, given["cluster"], rows))
    if found.clusters is not None:
        with warnings.catch_warnings(action="ignore", category=OTStatsWarning):
            plain = read()
    if family == "poisson":  # The fitted values are then those of a rate, as statsmodels' are.
        per = rows.spread(model.var_weights * model.freq_weights)
        found, plain = (replace(d, denominators=per[_used(d)]) for d in (found, plain))
    elsewhere = plain, rows.spread(fit.fittedvalues)
    return replace(found, formula=model.formula, fitted_elsewhere=elsewhere)


def require_same_fit(data: ModelData, theirs: Floats, fitted: Floats, residuals: Floats) -> None:
    """Refuse a fitted model whose fitted values are not those of its formula and data."""
    allowed = 1e-3 * np.abs(residuals).max() + 1e-6 * np.ptp(fitted) + 1e-8 * np.abs(fitted).max()
    lost_rows = fitted.size < np.isfinite(theirs).sum() - data.n_weightless
    if lost_rows or not np.abs(theirs[_used(data)] - fitted).max() <= allowed:
        raise ValueError(
            "The model's fitted values are not those of its formula and its data. The data may "
            "have changed since, or the fit was constrained, did not converge, or read a missing "
            f"value as a comparison that is false. {_REFIT}."
        )


def _used(data: ModelData) -> Any:
    return slice(None) if data.kept is None else data.kept


class _Rows:
    """The model's frame, in the order that it had, and the rows of it that the model used."""

    def __init__(self, model: Any) -> None:
        dropped = getattr(model.data, "missing_row_idx", None) or []
        self.used = np.ones(len(model.endog) + len(dropped), dtype=bool)
        self.used[dropped] = False
        self.frame, self.moved = model.data.frame, False
        index = getattr(self.frame, "index", pd.RangeIndex(self.used.size))
        labels = model.data.row_labels if hasattr(self.frame, "index") else index[self.used]
        if len(index) != self.used.size:
            raise ValueError(f"The model's data has gained or lost rows since its fit. {_REFIT}.")
        if not index[self.used].equals(labels):
            self.moved = index.is_unique and labels.is_unique and labels.isin(index).all()
        if self.moved:
            order = np.argsort(np.argsort(~self.used, kind="stable"))
            self.frame = self.frame.loc[labels.append(index[~index.isin(labels)])[order]]
        self.index = getattr(self.frame, "index", pd.RangeIndex(self.used.size))

    def spread(self, values: Any) -> Floats:
        """A value for each of the frame's rows, which is NaN where the model dropped it."""
        full = np.full((self.used.size, *np.shape(values)[1:]), np.nan)
        full[self.used] = values
        return full


def _is_from_statsmodels(source: Any) -> bool:
    return any(kind.__module__.startswith("statsmodels.") for kind in type(source).__mro__)


def _model_of(fit: Any) -> Any:
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import OLS, WLS

    if not hasattr(fit, "model"):
        raise TypeError(f"This {type(fit).__name__} has not been fitted; call its fit() first.")
    model = fit.model
    if type(model) not in (OLS, WLS, GLM) or not hasattr(fit, "cov_type"):
        kind = type(fit if type(model) in (OLS, WLS, GLM) else model).__name__
        raise TypeError(
            f"A {kind} cannot be carried over; pass a plain fit of OLS, WLS or GLM. For counts or "
            "a yes and no use smf.glm, and for dependent rows add cluster= here."
        )
    if not isinstance(getattr(model, "formula", None), str) or not hasattr(model.data, "frame"):
        raise TypeError(
            "The model was not made from a formula, so its groups are not known. Fit it with "
            "statsmodels.formula.api, or pass a formula and data here."
        )
    if model.endog is None:
        raise ValueError(f"The model's data was removed. {_REFIT}.")
    return model


def _family_of(fit: Any) -> str:
    model = fit.model
    if not hasattr(model, "family"):
        return "gaussian"
    family, link = (type(part).__name__ for part in (model.family, model.family.link))
    if _LINKS.get(family.lower()) != link.lower():
        raise ValueError(
            f"The family {family} with the link {link} cannot be carried over. Use Gaussian, "
            "Binomial or Poisson with its default link; the test allows for overdispersion itself."
        )
    # The model's own `scaletype` is that of its latest fit, which may be another.
    usual = fit.pearson_chi2 / fit.df_resid if family == "Gaussian" else 1
    if abs(fit.scale - usual) > 1e-9 * usual:
        raise ValueError(
            f"A scale of {fit.scale:g} cannot be carried over. Fit the model without scale=; the "
            "test allows for overdispersion itself."
        )
    return family.lower()


def _amounts(model: Any, family: str, rows: _Rows) -> dict[str, Any]:
    """The response and what goes with it, as `read_model` takes them."""
    y, name = np.asarray(model.endog, dtype=float), np.ravel(model.endog_names)[0]
    logs = (getattr(model, part, None) for part in ("offset", "exposure"))
    offsets = [values for values in logs if values is not None]
    frequencies = getattr(model, "freq_weights", 1)
    if family == "gaussian" and (offsets or np.any(frequencies != 1)):
        raise ValueError(
            "An offset or freq_weights of a Gaussian model cannot be carried over. Subtract the "
            "offset from the response, and repeat the rows by their frequencies."
        )
    weights = model.var_weights if hasattr(model, "family") else model.weights
    amounts = {"offset": np.sum(offsets, axis=0) if offsets else None}
    if family != "gaussian":  # A proportion's or a rate's var_weights are its denominator.
        totals, weights = weights * (model.n_trials if family == "binomial" else 1), frequencies
        y, amounts[TOTALS[family]] = y * totals, totals if np.any(totals != 1) else None
    amounts["weights"] = weights if np.any(weights != 1) else None
    event = 1 if family == "binomial" and amounts["trials"] is None and not (y % 1).any() else None
    column = pd.Series(rows.spread(y), rows.index)
    spread = {key: rows.spread(values) for key, values in amounts.items() if values is not None}
    response = Response(str(name), column, column.to_numpy(), event)
    return spread | {"response": response, "family": family}


def _missing_responses(model: Any, rows: _Rows) -> Response:
    """A response that is missing only where a column on the formula's left is."""
    absent = np.zeros(rows.used.size, dtype=bool)
    for name in mentioned_names(model.formula.partition("~")[0]):
        absent |= np.asarray(pd.isna(rows.frame[name])) if name in rows.frame else False
    column = pd.Series(np.where(absent, np.nan, 0), rows.index)
    return Response(str(np.ravel(model.endog_names)[0]), column, column.to_numpy())


def _cluster(fit: Any, given: Any, rows: _Rows) -> Any:
    if fit.cov_type == "nonrobust":
        if rows.moved and not isinstance(given, str | None):
            raise ValueError(
                "The model's data has been sorted since its fit, so the rows of cluster cannot be "
                "matched. Name a column of that data as cluster."
            )
        return given
    groups = np.asarray(fit.cov_kwds.get("groups", []))
    if fit.cov_type != "cluster" or groups.shape != (rows.used.sum(),) or given is not None:
        raise ValueError(
            f"cov_type={fit.cov_type!r} cannot be carried over"
            + (" beside cluster" if given is not None else "")
            + ". Fit the model without it. The test allows for unequal variances itself, and for "
            "one kind of cluster by cluster=."
        )
    codes = pd.factorize(groups)[0]
    return rows.spread(np.where(codes < 0, np.nan, codes))


def _variables_of(model: Any) -> dict[str, Any]:
    """What the formula took from the place where the model was made, which patsy keeps."""
    import patsy.builtins

    design = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    found = {}
    for factor in getattr(design, "factor_infos", {}).values():
        for name in mentioned_names(factor.factor.name()):
            name = name.partition(".")[0]
            value = factor.state["eval_env"].namespace.get(name)
            if value is not None and value is not getattr(patsy.builtins, name, None):
                found[name] = value
    return found


def _recorded_factors(model: Any, rows: _Rows) -> dict[str, Evaluated]:
    """formulaic keeps no such names, so the factors that use them are read from their columns."""
    spec, found = getattr(model.data, "model_spec", None), {}
    if spec is None or not hasattr(spec, "factor_contrasts"):
        return {}
    for term, columns in spec.term_slices.items():
        (factor, *others), values = term.factors, np.asarray(model.exog)[:, columns]
        if others or not any(v.source == "context" for v in spec.factor_variables.get(factor, ())):
            continue
        recorded = Evaluated(rows.spread(values), factor.expr)
        if contrasts := spec.factor_contrasts.get(factor):
            coding = np.asarray(
                contrasts.get_coding_matrix(values.shape[1] < len(contrasts.levels))
            )
            nearest = np.argmax(2 * values @ coding.T - (coding**2).sum(axis=1), axis=1)
            codes = np.nan_to_num(rows.spread(nearest), nan=-1).astype(np.intp)
            groups = pd.Categorical.from_codes(codes, list(contrasts.levels))
            base_first = groups.categories[np.argsort(coding.any(axis=1), kind="stable")]
            recorded = Evaluated(groups.reorder_categories(base_first), factor.expr, marked=True)
        found["".join(factor.expr.split())] = recorded
    return found
