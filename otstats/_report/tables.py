"""The tables that results give as DataFrames."""

import math

import numpy as np
import pandas as pd
from scipy import special

from otstats._data.columns import label_order
from otstats._inference.findings import Findings
from otstats._inference.single_scores import SingleScores
from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable, Slopes
from otstats._scores.effect_errors import EffectErrors

ANOVA_COLUMNS = ["df", "sum_sq", "mean_sq", "F", "PR(>F)", "k", "T", "PR(>T)"]
DEVIANCE_COLUMNS = ["df", "deviance", "PR(>Chi)", "k", "T", "PR(>T)"]


def anova_table(fit: FTable, tests: tuple[TermTest, ...]) -> pd.DataFrame:
    tested, rows = {test.label: test for test in tests}, []
    for row in fit.rows:
        f = (row.f.value, math.exp(row.f.log_pvalue)) if row.f else (np.nan, np.nan)
        test = tested.get(row.label)
        order = (test.k, test.statistic, test.pvalue) if test else (np.nan,) * 3
        rows.append((*fit.squares(row.df, row.sum_sq), *f, *order))
    rows.append((*fit.squares(fit.df_resid, fit.residual_sum_sq), *(np.nan,) * 5))
    index = [*(row.label for row in fit.rows), "Residual"]
    table = pd.DataFrame(rows, index=index, columns=ANOVA_COLUMNS, dtype=float)
    table.attrs["at_floor"] = [test.label for test in tests if test.at_floor]
    if fit.family == "gaussian":
        return table
    return table.drop(columns=["mean_sq", "F"]).set_axis(DEVIANCE_COLUMNS, axis=1)


def coefficient_table(fit: FTable) -> pd.DataFrame:
    """In the order of the model's terms."""
    none = Slopes([], np.empty(0), np.empty(0))
    parts = [fit.slopes_at_maximum or fit.slopes or none, *filter(None, [fit.of_factors])]
    places = {row.label: at for at, row in enumerate(fit.rows)}
    order = [places.get(term, 0) for part in parts for term in part.terms or part.names]
    table = pd.concat([_tests_of(part, fit) for part in parts]).take(
        np.argsort(order, kind="stable")
    )
    # A covariate that has a slope by level is not identified until the levels are coded.
    table = table[~table.index.duplicated(keep="last")]
    if fit.family == "gaussian":
        return table
    names = [
        "odds_ratio" if fit.family == "binomial" else "rate_ratio",
        "ratio_lower",
        "ratio_upper",
    ]
    with np.errstate(over="ignore"):
        return table.assign(
            **dict(
                zip(names, np.exp(table[["estimate", "lower", "upper"]].T.to_numpy()), strict=True)
            )
        )


def _tests_of(slopes: Slopes, fit: FTable) -> pd.DataFrame:
    df = slopes.df
    if df is None:
        df = np.full(slopes.values.size, fit.df_resid if fit.family == "gaussian" else np.inf)
    margins = EffectErrors(slopes.errors, df).margins(0.05)[0]
    columns = {"estimate": slopes.values, "se": slopes.errors, "df": df.astype(float)}
    with np.errstate(divide="ignore", invalid="ignore"):
        t = -np.abs(slopes.values / slopes.errors)
    columns["pvalue"] = 2 * np.where(np.isinf(df), special.ndtr(t), special.stdtr(df, t))
    columns |= {"lower": slopes.values - margins, "upper": slopes.values + margins}
    return pd.DataFrame(columns, index=pd.Index(slopes.names, dtype=object))


def groups_table(test: TermTest) -> pd.DataFrame:
    groups, adjusted, findings = test.groups, test.groupwise.value, Findings(test)
    selected = np.zeros(groups.z.size, dtype=bool)
    selected[groups.leading(test.k)] = True
    columns = {
        "n": groups.sizes.astype(np.int64),
        "mean": groups.means,
        "effect": findings.effects,
        "z": groups.z,
        "selected": selected,
        "p_fwer": adjusted.p_fwer,
        "p_fdr": adjusted.p_fdr,
    }
    if test.errors:
        columns["se"] = test.errors.se
    if counts := test.basis.counts:
        columns |= {"observed": counts.observed.astype(np.int64), "expected": counts.expected}
        lower, upper = findings.interval()
        columns |= {"ratio": columns["effect"], "lower": lower, "upper": upper}
    if adjusted.pvalue is not None:
        columns["pvalue"] = adjusted.pvalue
    if groups.adjusted_means is not None:
        columns["adjusted_mean"] = groups.adjusted_means
    return pd.DataFrame(columns, index=groups.labels).take(label_order(groups.labels))


def intervals_table(findings: Findings) -> pd.DataFrame:
    (lower, upper), labels = findings.interval(), findings.test.groups.labels
    return pd.DataFrame({"lower": lower, "upper": upper}, labels).take(label_order(labels))


def scores_table(each: SingleScores, k: int) -> pd.DataFrame:
    selected = np.zeros(each.given.size, dtype=bool)
    selected[each.order[:k]] = True
    columns = {"score": each.given, "pvalue": np.exp(each.log_p.value), "selected": selected}
    columns |= {"p_fwer": each.p_fwer, "p_fdr": each.p_fdr}
    return pd.DataFrame(columns, each.index, copy=True)
