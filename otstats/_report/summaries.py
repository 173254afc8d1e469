"""What the summaries of `ot_anova`, `ot_outliers` and the tests on sequences say."""

from typing import Any

import numpy as np

from otstats._data.options import APPROXIMATIONS
from otstats._inference.single_scores import SingleScores
from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable
from otstats._report.notes import anova_notes, data_notes, method_notes
from otstats._report.safe_summary import ANOVA_TITLE, SafeSummary
from otstats._report.safe_table import Table
from otstats._report.summary_tables import LABEL_WIDTH, facts_table, group_table, order_cells
from otstats._report.tables import ANOVA_COLUMNS, DEVIANCE_COLUMNS
from otstats._report.text import distinct_labels, format_label, format_number, format_p
from otstats._report.wording import reference_of, wording_of

_OUTLIER_TITLE = "Order-Threshold Outlier Results"
_EXPECTED = "Expected counts are a typical group's, so they need not add up to the observed ones."
_SCALES = {
    "binomial": f"mu is a probability, and tau a standard deviation of log odds. {_EXPECTED}",
    "poisson": f"mu is a rate, and tau a standard deviation of log rates. {_EXPECTED}",
}
_LISTED, _LISTED_SCORES = 10, 5


def anova_summary(fit: FTable, tests: tuple[TermTest, ...], n_groups: int) -> SafeSummary:
    tables = [facts_table(fit, tests), _anova_table(fit, tests)]
    for test in tests:
        verb = {0: "differ from", 1: "are above", -1: "are below"}[test.groups.side]
        tables.append(group_table(test, n_groups, f"{verb} {reference_of(fit, test)}"))
    return SafeSummary(ANOVA_TITLE, _hypothesis(fit, tests), tables, anova_notes(fit, tests))


def _hypothesis(fit: FTable, tests: tuple[TermTest, ...]) -> str:
    test, quantity = tests[0], "mean" if fit.family == "gaussian" else "rate"
    term, side = format_label(test.label), test.groups.side
    if fit.typ is None and (test.basis.control or fit.target is not None):
        value = "the control's" if fit.target is None else format_number(fit.target)
        if side:
            relation = "above" if side > 0 else "below"
            return f"H0: no group of {term} has a {quantity} {relation} {value}."
        return f"H0: the {quantity} of every group of {term} is {value}."
    if fit.typ is None:
        return f"H0: {wording_of(test).hypothesis.format(term=term)}."
    others = {1: "the terms above it", 2: "the terms that do not contain it", 3: "all others"}
    # A hypothesis that names no term is an assumption of the null model.
    assumed = {w.hypothesis for w in map(wording_of, tests) if "{term}" not in w.hypothesis}
    ending = "".join(f", and {words}" for words in assumed)
    return f"H0: a term has no effect, given {others[fit.typ]} (type {fit.typ}){ending}."


def _anova_table(fit: FTable, tests: tuple[TermTest, ...]) -> Table:
    def squares(df: int, sum_sq: float) -> list[str]:
        return [
            str(df),
            *("" if np.isnan(v) else format_number(v) for v in fit.squares(df, sum_sq)[1:]),
        ]

    tested, rows = {test.label: test for test in tests}, []
    for row in fit.rows:
        f, order = ["", ""], ["", "", ""]
        if row.f:
            f = [format_number(row.f.value), format_p(row.f.log_pvalue)]
        if row.label in tested:
            order = order_cells(tested[row.label])
        rows.append([format_label(row.label), *squares(row.df, row.sum_sq), *f, *order])
    rows.append(["Residual", *squares(fit.df_resid, fit.residual_sum_sq), *[""] * 5])
    header = ["", *ANOVA_COLUMNS]
    if fit.family != "gaussian":
        header, rows = ["", *DEVIANCE_COLUMNS], [row[:3] + row[5:] for row in rows]
    return Table(rows, "l" + "r" * (len(header) - 1), header, wrap=LABEL_WIDTH)


def outlier_summary(fit: FTable, tests: tuple[TermTest, ...], n_groups: int) -> SafeSummary:
    beyond = {0: "beyond", 1: "above", -1: "below"}[tests[0].groups.side]
    given = ", given the other terms" if fit.typ else ""
    what = {"binomial": "log odds", "poisson": "log rates"}.get(fit.family, "means")
    hypothesis = f"H0: no group lies {beyond} the normal spread of the true {what}{given}."
    tables = [facts_table(fit, tests), _test_table(tests)]
    tables += [group_table(test, n_groups, "stand out") for test in tests]
    notes = method_notes(tests, lambda _: "")
    notes += [_SCALES[fit.family]] if fit.family in _SCALES else []
    notes += data_notes(fit, tests)
    return SafeSummary(_OUTLIER_TITLE, hypothesis, tables, notes)


def _test_table(tests: tuple[TermTest, ...]) -> Table:
    rows = [
        [
            format_label(t.label),
            *map(format_number, (t.basis.random_effects.mean, t.basis.random_effects.tau)),
            *order_cells(t),
        ]
        for t in tests
        if t.basis.random_effects
    ]
    return Table(rows, "lrrrrr", ["", "mu", "tau", "k", "T", "PR(>T)"], wrap=LABEL_WIDTH)


def global_summary(result: dict[str, Any], each: SingleScores | None) -> SafeSummary:
    """The summary of a `GlobalTestResult`, from its fields by name."""
    log_p, rows = np.asarray(result["log_pvalue"]), []
    for flat in np.argsort(log_p, axis=None, kind="stable")[:_LISTED]:
        at = np.unravel_index(flat, log_p.shape)
        k, statistic, at_floor, error = (
            np.asarray(result[name])[at].item()
            for name in ("k", "statistic", "at_floor", "mc_error")
        )
        position, p = ", ".join(map(str, at)), format_p(float(log_p[at]), at_floor=at_floor)
        rows.append(
            [position, f"{result['n']:,}", str(k), format_number(statistic), p, f"{error:.2g}"]
        )
    batch = log_p.ndim > 0
    header = ["sequence" if batch else "", "n", "k", "statistic", "p-value", "Monte Carlo error"]
    title = f"The {len(rows)} smallest p-values of {log_p.size:,}" if batch else ""
    tables, notes = [Table(rows, "lrrrrr", header, title)], [_note(result, batch)]
    if each is not None:
        tables.append(_leading_scores(each))
        independent = "The values are assumed to be independent. If they are not, pass corr."
        notes.append(independent if each.max_t is None else "p_fwer allows for their correlation.")
    return SafeSummary(result["test"], "H0: there is no effect among the n tested.", tables, notes)


def _leading_scores(each: SingleScores) -> Table:
    shown, count = each.order[:_LISTED_SCORES], each.given.size
    with np.errstate(divide="ignore"):
        logs = [each.log_p.value[shown], np.log(each.p_fwer[shown]), np.log(each.p_fdr[shown])]
    columns = [map(format_number, each.given[shown]), *(map(format_p, log_p) for log_p in logs)]
    rows = [list(row) for row in zip(distinct_labels(each.index[shown]), *columns, strict=True)]
    title = f"{(each.p_fwer <= 0.05).sum():,} of {count:,} scores have p_fwer <= 0.05"
    header = ["", "score", "p-value", "p_fwer", "p_fdr"]
    if np.allclose(each.given[shown], np.exp(logs[0]), rtol=1e-9, atol=0):  # They are p-values.
        header, rows = header[:1] + header[2:], [row[:2] + row[3:] for row in rows]
    return Table(rows, "l" + "r" * (len(header) - 1), header, title, LABEL_WIDTH)


def _note(result: dict[str, Any], batch: bool) -> str:
    draws = f", with {result['n_resamples']:,} draws" if result["n_resamples"] else ""
    note = f'Method "{result["method"]}"{draws}.'
    if result["method"] in APPROXIMATIONS:
        note += " An approximation may be far off in the tail."
    if batch:
        note += " The p-values are not adjusted for the size of the batch."
    if result["n_dropped"]:
        note += f" {result['n_dropped']:,} rows were dropped."
    return note
