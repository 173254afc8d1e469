"""Random calls on awkward data give finite numbers or a refusal of ours, and print nothing."""

import traceback
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import otstats as ot

RIGHT_SIDES = ["g", "g", "g + b", "g + x", "g * b", "g + b + x", "g * x", "g:b"]


def random_call(seed):
    """A function, its formula, its data and its options."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    a = pick(2, 3, 5, 12, 30)
    g = np.repeat(np.arange(a), pick(1, 2, 4, 8, rng.integers(1, 7, a), rng.integers(1, 7, a)))
    n, family = g.size, pick("gaussian", "binomial", "poisson")
    b = pick(np.arange(n) % 2, rng.integers(0, 3, n), g % 2)
    x = pick(rng.normal(size=n), 1.0 * (rng.random(n) < 0.15))
    # Common events, rare ones, none, and those that a term separates from the rest.
    chance = pick(0.5, 0.5, 0.05, 0.05, 0.0, g % 2, g == 0, b == 0, x > 0, rng.random(a)[g])
    events = 1.0 * (rng.random(n) < chance)
    data = {"g": np.char.add("g", g.astype(str)), "b": np.char.add("b", b.astype(str)), "x": x}
    options = {"family": family, "n_resamples": 99}
    options["alternative"] = pick("two-sided", "two-sided", "greater", "less")
    options["use_var"] = pick("auto", "auto", "auto", "equal", "unequal")
    sizes = rng.integers(1, 9, n)
    if family == "gaussian":
        data["y"] = pick(events, events * rng.lognormal(size=n), events + rng.normal(size=n))
    elif rng.random() < 0.5:
        data["y"] = pick(events * sizes, rng.binomial(sizes, 0.8 * events))
        options["trials" if family == "binomial" else "exposure"] = sizes
    else:
        data["y"] = events
    if rng.random() < 0.25:
        options["weights"] = rng.integers(0, 5, n)
    if rng.random() < 0.35:
        options["cluster"] = pick(np.arange(n) // 2, np.arange(n) % 9, rng.integers(0, 12, n))
        options["use_var"] = "auto"
    side = pick(*RIGHT_SIDES)
    if "b" in side and ":" not in side and rng.random() < 0.5:
        options["terms"] = pick("g", "g", "b")
    if rng.random() < 0.2:
        return ot.ot_outliers, f"y ~ {side}", data, options
    if rng.random() < 0.3:
        options["control"] = pick("g0", "g1", ["g0", "g1"])
    elif side == "g" and rng.random() < 0.5:
        options["target"] = 0.3
    return ot.ot_anova, f"y ~ {side}", data, options


def is_ours(error):
    last = traceback.extract_tb(error.__traceback__)[-1]
    return type(error) is ValueError and "otstats" in last.filename and "raise" in last.line


def check_call(seed):
    test, formula, data, options = random_call(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ot.OTStatsWarning)
        try:
            result = test(formula, data, **options)
        except ValueError as error:
            if is_ours(error):
                return
            raise
        assert "nan" not in str(result.summary()).lower().split()
        for term in result.terms.values():
            assert np.isfinite([term.statistic, term.log_pvalue]).all() and term.pvalue <= 1
            groups = term.groups.dropna(subset="effect")
            assert np.isfinite(groups[["effect", "z", "se", "p_fwer", "p_fdr"]]).all(axis=None)
            assert term.conf_int().loc[groups.index].notna().all(axis=None)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**9))
def test_random_calls(seed, capfd):
    check_call(seed)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("a", "size"), [(3, 40), (30, 8)])
@pytest.mark.parametrize("options", [{}, {"control": "g0", "cluster": "c"}])
def test_a_term_that_the_others_leave_nothing_to_explain_is_refused(a, size, options, capfd):
    rows = np.arange(a * size)
    data = {"y": rows // size % 2, "g": np.char.add("g", (rows // size).astype(str))}
    data |= {"b": np.array(["u", "v"])[rows % 2], "c": rows % 11}
    with pytest.raises(ValueError, match=r"nothing for b to explain|no variation between"):
        ot.ot_anova("y ~ g + b", data, family="binomial", n_resamples=99, **options)
    assert capfd.readouterr() == ("", "")


def test_an_undefined_statistic_gets_no_pvalue(data, monkeypatch):
    monkeypatch.setattr(
        "otstats._scores.rate_tests.exact_z", lambda counts: np.nan * counts.observed
    )
    with pytest.raises(ValueError, match="has no p-value"):
        ot.ot_anova("I(y > 0) ~ C(g)", data, family="binomial", n_resamples=99)
