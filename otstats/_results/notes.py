"""The sentences under the summary's tables."""

import math

import numpy as np

from otstats._inference.term_test import TermTest
from otstats._input.options import APPROXIMATIONS
from otstats._models.f_table import FTable
from otstats._results.text import p_clause


def summary_notes(fit: FTable, tests: tuple[TermTest, ...]) -> list[str]:
    notes = [f"Warning: {text}" for test in tests for text in test.warnings]
    for test in tests:
        prefix = f"{test.label}: " if len(tests) > 1 else ""
        notes.append(prefix + _method_note(test) + _f_note(fit, test))
    notes.append(
        "The selected groups are the k largest, not each significant; "
        "see p_fwer and p_fdr in .groups."
    )
    if tests[0].k_rule == "adaptive":
        notes.append("PR(>T) pays for the search over k; the k shown carried the evidence.")
    shape = tests[0].shape
    if fit.typ is None and fit.formula and not fit.scores and shape and not shape.discrete:
        long_tailed = {"heavy tails", "skew"} & set(shape.findings)
        if long_tailed and (shape.kurtosis > 1 or abs(shape.skewness) > 0.5):
            notes.append('With such residuals, scores="normal" is likely to gain power.')
    residual = fit.squares(fit.df_resid, fit.residual_sum_sq)[1]
    if residual == 0 or math.isinf(residual):
        notes.append("The sums of squares are beyond floating point; the tests are unaffected.")
    return [*notes, *fit.notes]


def _f_note(fit: FTable, test: TermTest) -> str:
    """With heavy tails and unequal sizes F fails too, which the permutations at k = a show."""
    f = fit.row(test.label).f
    if fit.typ or fit.use_var != "equal" or f is None or test.scheme is None:
        return ""
    log_p = float(test.log_p_by_k.value[-1])
    enough_hits = math.exp(log_p) * test.p.n_resamples >= 5
    if enough_hits and log_p > f.log_pvalue + math.log(3):
        return f" PR(>F) assumes normal errors; by permutation, F has p near {math.exp(log_p):.1g}."
    return ""


def _method_note(test: TermTest) -> str:
    p = test.p
    note = f'Method "{test.method}", because {test.reason}.'
    if test.method in APPROXIMATIONS:
        return f"{note} This approximation makes small p-values too small."
    if not p.n_resamples:
        return note
    draws = f"{p.n_resamples:,} {test.wording.draws}"
    if test.at_floor:
        return f"{note} None of {draws} reached T: {p_clause(test.log_pvalue, at_floor=True)}."
    value, error = test.pvalue, float(p.error[0])
    size = f"{error:.2g}" if error > 1e-4 else f"{np.max(p.relative_error):.1%} of p"
    note += f" {draws}{', stopped early' * p.stopped_early}; Monte Carlo error {size}."
    if test.scheme and abs(value - 0.05) < 2 * error:
        note += " Raise n_resamples to settle which side of 0.05 it is on."
    return note
