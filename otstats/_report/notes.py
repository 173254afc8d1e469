"""The sentences under the summary's tables."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from otstats._data.options import APPROXIMATIONS
from otstats._data.outcomes import yes_or_no
from otstats._inference.term_test import TermTest
from otstats._models.f_table import FTable
from otstats._models.group_moments import FTest
from otstats._models.several_terms import IF_ALIASED
from otstats._report.text import format_number, listed_labels, p_clause
from otstats._report.wording import SOURCES, wording_of
from otstats._tuning import ENOUGH_GROUPS

# F's resampled p-value is quoted if it rests on this many hits and is this many times F's own.
_HITS_TO_QUOTE, _FACTOR_TO_MENTION = 5, 3
_MANY, _SMALL_COUNT = 5, 5
# The median square over its null value. Its log has a standard error of 2.33 / sqrt(a).
_MEDIAN_RATIO, _MEDIAN_EVIDENCE = 1.15, 5


def anova_notes(fit: FTable, tests: tuple[TermTest, ...]) -> list[str]:
    notes = method_notes(tests, lambda test: _f_note(fit, test))
    if fit.welch:
        notes.append(_welch_note(fit.rows[0].f, tests[0].groups.z.size))
    if caveat := _classical_caveat(fit, tests):
        notes[-1] += f" {caveat}"
    notes += [note for test in tests for note in _disagreements(fit, test, len(tests) > 1)]
    notes += filter(None, [_outliers_note(fit, tests), _advice(fit, tests)])
    residual = fit.squares(fit.df_resid, fit.residual_sum_sq)[1]
    if fit.family == "gaussian" and (residual == 0 or math.isinf(residual)):
        notes.append("The sums of squares are beyond floating point; the tests are unaffected.")
    if fit.typ and tests[0].errors is None:
        notes.append(
            "Stored by otstats 0.1.0, in which one group's effect could leak into others' beside "
            "a covariate or blocks. Run the analysis again before naming groups."
        )
    notes += _reference_notes(fit, tests)
    return [*notes, *_model_notes(fit, tests), *data_notes(fit, tests)]


def _disagreements(fit: FTable, test: TermTest, several: bool) -> list[str]:
    """Why two results fall on opposite sides of 0.05."""
    found, f, notes = test.pvalue <= 0.05, fit.row(test.label).f, []
    p_fwer, classical = test.groupwise.value.p_fwer, "PR(>Chi)" if test.basis.counts else "PR(>F)"
    if found and np.isfinite(p_fwer).any() and not (p_fwer <= 0.05).any():
        notes.append("No group is named, as the evidence lies in several groups together.")
    elif not found and (p_fwer <= 0.05).any():
        notes.append(
            "A group is named although PR(>T) is above 0.05, as that also looks for effects in "
            "several groups together."
        )
    if f and found and f.log_pvalue > math.log(0.05):
        cause = "it looks on both sides" if test.groups.side else "it averages over all the groups"
        pooled = " and lets noisy ones hide the others" * (test.basis.moderated and not fit.welch)
        notes.append(f"{classical} is above 0.05, as {cause}{pooled}.")
    elif f and not found and f.log_pvalue <= math.log(0.05):
        notes.append(
            f"{classical} is below 0.05 and PR(>T) is not, as the first has more power where its "
            "assumptions hold, and is too small where they fail."
        )
    return [f"{test.label}: " * several + " ".join(notes)] if notes else []


def _classical_caveat(fit: FTable, tests: tuple[TermTest, ...]) -> str | None:
    """Why the classical test beside T should not be relied on, if there is a reason."""
    robust = any(test.basis.variances == "unequal" for test in tests)
    if fit.n_clusters:
        columns = "F and PR(>F)" if fit.family == "gaussian" else "the deviance and PR(>Chi)"
        return f"The classical columns, {columns}, ignore the clusters; the other results do not."
    if fit.family == "gaussian":
        unequal = robust and not fit.welch
        return (
            "PR(>F) assumes equal variances and normal errors; PR(>T) does not."
            if unequal
            else None
        )
    if robust:
        return "PR(>Chi) assumes that there is no overdispersion; PR(>T) does not."
    if any(t.basis.counts and t.basis.counts.expected.min() < _SMALL_COUNT for t in tests):
        return "With such small expected counts, PR(>Chi) can be far off; PR(>T) is not."
    return None


def _model_notes(fit: FTable, tests: tuple[TermTest, ...]) -> list[str]:
    notes = [
        f"{row.label} is fully aliased with the terms that it is adjusted for (0 df), so it has no "
        f"test. {IF_ALIASED}"
        for row in fit.rows
        if not row.df
    ]
    notes += [
        "Small groups make a logistic fit overstate the covariates' effects. The expected counts "
        f"of {test.label} correct for that; params and the deviances do not."
        for test in tests
        if test.basis.counts and test.basis.counts.bias_corrected
    ]
    if fit.scores:
        notes.append("Means, sums of squares and F are those of the response's normal scores.")
    from_summaries, has_shape = fit.formula is None, tests[0].basis.shape is not None
    if from_summaries and fit.use_var == "equal":
        notes.append(
            "Summaries have no residuals, so the test assumes normal errors with equal variances."
            + ("" if has_shape else " Pass skew and kurtosis to have that checked.")
        )
    elif from_summaries and not has_shape:
        notes.append("The test assumes normal errors. Pass skew and kurtosis to allow for others.")
    if fit.n_empty_groups:
        notes.append(f"Groups left out for having no rows: {fit.n_empty_groups:,}.")
    return notes


def method_notes(tests: tuple[TermTest, ...], more: Callable[[TermTest], str]) -> list[str]:
    """The warnings, and how the p-values were found. Terms with the same account share it."""
    accounts: dict[str, list[str]] = {}
    for test in tests:
        accounts.setdefault(_method_note(test) + more(test), []).append(test.label)
    notes = [f"Warning: {text}" for test in tests for text in test.warnings]
    for text, labels in accounts.items():
        notes.append(f"{', '.join(labels)}: {text}" if len(accounts) > 1 else text)
    if tests[0].k_rule == "adaptive" and any(test.grid.size > 1 for test in tests):
        notes[-1] += " T sums the k strongest groups, and PR(>T) allows for trying several k."
    return notes


def data_notes(fit: FTable, tests: tuple[TermTest, ...]) -> list[str]:
    none = {"binomial": "no trials", "poisson": "no exposure"}.get(fit.family, "a weight of zero")
    notes = [f"Of the dropped rows, {fit.n_weightless:,} have {none}."] if fit.n_weightless else []
    notes += [_unidentified_note(test) for test in tests if np.isnan(test.groups.effects).any()]
    notes += [
        f"{inner} is nested in {outer}, so {outer} is tested against the variation within the "
        f"groups of {inner}, and not between them. If those are a sample, take {inner} out of the "
        "formula and pass its factor as cluster=."
        for outer, inner in fit.nested
        if any(test.label == outer for test in tests)
    ]
    notes += [
        f"{label} is not tested, as the model leaves no variation between clusters in its groups."
        for label in fit.untested
    ]
    if yes_or_no(fit.event) is False:
        notes.append(
            f"The event is {fit.event!r}, so a high ratio means more of {fit.event!r}. To count "
            f"the other value, write I({fit.response} != {fit.event!r}) ~ ..."
        )
    if columns := fit.integer_covariates:
        notes.append(
            f"Whole numbers are fitted as a line, and not as groups, in {', '.join(columns)}. If "
            f"they are codes of groups, write {' or '.join(f'C({name})' for name in columns)}."
        )
    return notes


def _unidentified_note(test: TermTest) -> str:
    if np.isnan(test.groups.effects).all():
        return (
            f"The effects of {test.label} are not identified (NaN): the other terms could explain "
            "some of the differences between its groups. z and PR(>T) hold. To compare groups "
            "within the levels of a factor, nest them, as in C(region) / C(group)."
        )
    lost = listed_labels(test.groups.labels[np.isnan(test.groups.effects)])
    return (
        f"In {test.label}, the effects of {lost} are not identified (NaN): the design "
        "cannot compare them with the other groups, which are measured without them."
    )


def _outliers_note(fit: FTable, tests: tuple[TermTest, ...]) -> str | None:
    from_mean = [test for test in tests if fit.target is None and not test.basis.control]
    if not (varied := [test for test in from_mean if _many_differ(test)]):
        return None
    labels = " and ".join(test.label for test in varied)
    return f"Many groups of {labels} differ. To ask whether a few stand out, use ot_outliers."


def _many_differ(test: TermTest) -> bool:
    """Whether a tenth of the groups are found, or even the median one is too far out."""
    a = test.groups.z.size
    if a < ENOUGH_GROUPS or test.pvalue > 0.05:
        return False
    found = (test.groupwise.value.p_fdr <= 0.05).sum() >= max(_MANY, a / 10)
    ratio = np.median(test.groups.z**2) / special.chdtri(1, 0.5)
    return bool(found or ratio > max(_MEDIAN_RATIO, np.exp(_MEDIAN_EVIDENCE / np.sqrt(a))))


def _advice(fit: FTable, tests: tuple[TermTest, ...]) -> str | None:
    """An option that would have more power. It must not depend on how the test came out."""
    if fit.family != "gaussian" and any(test.basis.unchecked for test in tests):
        return 'If the rows are known not to be overdispersed, use_var="equal" has more power.'
    single = any(test.basis.moderated and np.median(test.groups.sizes) < 2 for test in tests)
    if single and fit.family == "gaussian" and not fit.n_clusters:
        return (
            "Most groups have one row, which shows nothing of their spread, so this test can tell "
            'little. If all groups share one distribution, use_var="equal" judges each by the '
            "pooled spread, and has more power."
        )
    shape = tests[0].basis.shape
    # Where spreads differ, normal scores would test another hypothesis.
    alike = fit.typ is None and fit.formula and tests[0].basis.variances == "equal"
    if alike and not (fit.scores or fit.weighted) and shape and not shape.discrete:
        long_tailed = {"heavy tails", "skew"} & set(shape.findings)
        if long_tailed and (shape.kurtosis > 1 or abs(shape.skewness) > 0.5):
            return 'With such residuals, scores="normal" is likely to gain power.'
    return None


def _welch_note(f: FTest | None, n_groups: int) -> str:
    if f is None:
        return "Welch's F is undefined (NaN): fewer than two groups vary within."
    left_out = n_groups - 1 - int(f.df_num)
    return (
        f"F is Welch's, on {f.df_num:.0f} and {f.df_den:.1f} df"
        + (f", without the {left_out} groups that do not vary" if left_out else "")
        + ". It rejects far too often with many small groups; PR(>T) does not."
    )


def _f_note(fit: FTable, test: TermTest) -> str:
    """A note where permutation gives F, which is T at k = a, a much larger p-value."""
    f = fit.row(test.label).f
    if test.groups.side or test.basis.control:
        return ""
    if fit.typ or test.basis.variances != "equal" or f is None or test.scheme is None:
        return ""
    log_p = float(test.log_p_by_k.value[-1])
    enough_hits = math.exp(log_p) * test.p.n_resamples >= _HITS_TO_QUOTE
    if enough_hits and log_p > f.log_pvalue + math.log(_FACTOR_TO_MENTION):
        return f" PR(>F) assumes normal errors; by permutation, F has p near {math.exp(log_p):.1g}."
    return ""


def _method_note(test: TermTest) -> str:
    p = test.p
    note = f'Method "{test.method}", because {test.basis.reason}.'
    if test.method in APPROXIMATIONS:
        return f"{note} This approximation makes small p-values too small."
    if not p.n_resamples:
        return note
    draws = f"{p.n_resamples:,} {wording_of(test).draws}"
    if test.at_floor:
        clause = p_clause(test.log_pvalue, at_floor=True)
        ending = f", and {SOURCES[p.source]} gives {clause}" if p.source else f": {clause}"
        return f"{note} None of {draws} reached T{ending}."
    if p.source:
        return f"{note} PR(>T) is from {SOURCES[p.source]}."
    value, error = test.pvalue, float(p.error[0])
    size = f"{error:.2g}" if error > 1e-4 else f"{np.max(p.relative_error):.1%} of p"
    precision = f"; Monte Carlo error {size}" if error or test.format_3 else ""
    if test.scheme is None:
        return f"{note} Its distribution is integrated over {p.n_resamples:,} points{precision}."
    note += f" {draws}{' were enough' if p.stopped_early else ''}{precision}."
    if test.scheme and abs(value - 0.05) < 2 * error:
        note += " Raise n_resamples to settle which side of 0.05 it is on."
    return note


def _reference_notes(fit: FTable, tests: tuple[TermTest, ...]) -> list[str]:
    """What the effects are measured from, and on which side, where that is not the usual."""
    notes = [_control_note(fit, test) for test in tests if test.basis.control]
    notes += [
        f"The effects of {test.label} are from the mean, whatever its coding. To measure them from "
        "one group, pass its label as control=."
        for test in tests
        if test.label in fit.treatment_coded and not test.basis.control and fit.target is None
    ]
    classical = "PR(>F)" if fit.family == "gaussian" else "PR(>Chi)"
    if fit.target is not None:
        notes.append(f"{classical} also tests all the groups against the target.")
    if side := tests[0].groups.side:
        notes.append(
            "PR(>T), p_fwer and the intervals are one-sided: only "
            f"{'higher' if side > 0 else 'lower'} values count. {classical} is two-sided."
        )
    return notes


def _control_note(fit: FTable, test: TermTest) -> str:
    control = test.basis.control
    assert control is not None and test.errors is not None
    names = listed_labels(control.labels) + (" pooled" if control.labels.size > 1 else "")
    quantity = "mean" if fit.family == "gaussian" else "rate"
    adjustment = "Bonferroni's" if test.errors.loadings is None else "Dunnett's"
    return (
        f"The control of {test.label} is {names} (n = "
        f"{control.size:,.0f}, {quantity} {format_number(control.mean)}), and is not "
        f"counted among the groups. p_fwer is {adjustment}."
    )
