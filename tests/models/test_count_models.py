"""Weights, offsets, sparse tables and rare events."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import otstats as ot
import r_bridge
from otstats._distributions.families import FAMILIES
from otstats._distributions.numerics import beta_quantile
from validation.against_r.rates import options_for, simulated

both = pytest.mark.parametrize("family", FAMILIES)
pytestmark = pytest.mark.filterwarnings("ignore:Rows within")
FEW = {"n_resamples": 99}
SPARSE = pd.DataFrame({"a": list("ppppqqqq"), "b": list("xxyyyyzz"), "y": [3, 2, 0, 0, 4, 1, 2, 5]})


def glm(formula, data, family, **options):
    model = getattr(sm.families, family.capitalize())()
    return smf.glm(formula, data, family=model, **options).fit(tol=1e-12)


def assert_same(result, other):
    assert_allclose([result.fvalue, result.pvalue], [other.fvalue, other.pvalue], rtol=1e-7)
    columns = ["observed", "expected", "z", "p_fwer", "se", "lower", "upper"]
    assert_allclose(result.groups[columns], other.groups[columns], rtol=1e-6, atol=1e-9)
    assert_allclose(result.bse, other.bse, rtol=1e-5)


def test_a_frequency_table():
    table = {"u": list("aabbccdd"), "died": [1, 0] * 4, "Freq": [60, 40, *[10, 90] * 3]}
    result = ot.ot_anova("died ~ u", table, family="binomial", weights="Freq", **FEW)
    counts = np.reshape(table["Freq"], (4, 2))
    assert_allclose(result.fvalue, stats.chi2_contingency(counts, lambda_=0).statistic)
    assert round(result.fvalue, 2) == 96.88 and result.groups["n"].tolist() == [100] * 4


@both
@pytest.mark.parametrize("test", [ot.ot_anova, ot.ot_outliers])
def test_frequencies_give_what_the_repeated_rows_give(family, test):
    data = simulated(family).assign(w=np.arange(400) % 4)
    options = options_for(family) | FEW
    weighted = test("y ~ C(a) + x", data, weights="w", **options)
    repeated = test("y ~ C(a) + x", data.loc[data.index.repeat(data["w"])], **options)
    assert (weighted.nobs, weighted.n_dropped) == (300, 100)
    pd.testing.assert_frame_equal(weighted.groups, repeated.groups, rtol=1e-5)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-5)


@both
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_rates_with_their_denominators_as_weights(family, dtype):
    data = simulated(family).assign(p=lambda d: (d["y"] / d["n"]).astype(dtype))
    expected = ot.ot_anova("y ~ C(a) + x", data, **options_for(family), **FEW)
    assert_same(ot.ot_anova("p ~ C(a) + x", data, family=family, weights="n", **FEW), expected)
    assert_same(ot.ot_anova("p * n ~ C(a) + x", data, **options_for(family), **FEW), expected)


@both
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_offsets_and_weights_match_statsmodels(family):
    data = simulated(family).assign(w=1 + np.arange(400) % 3, risk=lambda d: np.sin(d["z"]))
    data.loc[5, "risk"] = np.nan
    formula = "y ~ C(a) + offset(risk) + x + offset(b / 3)"
    result = ot.ot_anova(formula, data, weights="w", use_var="equal", **options_for(family), **FEW)
    data = data.dropna()
    offset = data["risk"] + data["b"] / 3 + (family == "poisson") * np.log(data["n"])
    left = "y" if family == "poisson" else "y + I(n - y)"
    small, full = (
        glm(f"{left} ~ {right}", data, family, offset=offset, freq_weights=data["w"])
        for right in ("x", "C(a) + x")
    )
    assert result.n_dropped == 1
    assert_allclose(result.fvalue, small.deviance - full.deviance, rtol=1e-6)
    assert_allclose([*result.params, *result.bse], [full.params["x"], full.bse["x"]], rtol=1e-5)


def test_a_risk_score_gives_the_expected_deaths(rng):
    data = pd.DataFrame({"a": np.arange(3000) % 30, "risk": rng.normal(-1, 1, 3000)})
    data["risk"] += data["a"] / 15
    data["y"] = 1 * (rng.random(3000) < special.expit(data["risk"]))
    result = ot.ot_anova("y ~ C(a) + offset(risk)", data, family="binomial", **FEW)
    fitted = glm("y ~ 1", data, "binomial", offset=data["risk"]).fittedvalues
    assert_allclose(result.groups["expected"], fitted.groupby(data["a"]).sum(), rtol=1e-7)
    assert result.pvalue > 0.05


def test_the_log_of_the_exposure_as_an_offset():
    data = simulated("poisson")
    data.loc[0, ["y", "n"]] = 0
    result = ot.ot_anova("y ~ C(a) + x + offset(log(n))", data, family="poisson", **FEW)
    assert_same(result, ot.ot_anova("y ~ C(a) + x", data, **options_for("poisson"), **FEW))
    assert result.n_dropped == 1
    with pytest.raises(ValueError, match="is an exposure negative"):
        ot.ot_anova("y ~ C(a) + offset(log(n - 9))", data, family="poisson")


def test_the_callers_own_offset_is_still_a_covariate():
    offset = np.sqrt  # noqa: F841
    result = ot.ot_anova("y ~ C(a) + offset(n)", simulated("poisson"), n_resamples=1)
    assert list(result.params.index) == ["offset(n)"]


def test_a_table_whose_fit_lies_on_the_boundary():
    result = ot.ot_anova("y ~ C(a) + C(b)", SPARSE, family="poisson", terms="C(a)")
    # Only block y compares p with q, and its five events all fell in q.
    assert_allclose(result.fvalue, 10 * np.log(2))
    assert 2 * 0.5**5 < result.pvalue < 0.3


@both
@pytest.mark.filterwarnings("ignore")
@given(st.integers(0, 1000))
@pytest.mark.slow
def test_sparse_tables_match_statsmodels_in_any_order(family, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.integers(5, size=20), "b": rng.integers(5, size=20)})
    data["y"] = rng.poisson(0.6, 20) if family == "poisson" else rng.integers(2, size=20)
    small, full = (glm(f"y ~ {right}", data, family) for right in ("C(b)", "C(a) + C(b)"))
    assume(full.df_resid < small.df_resid)
    result, backwards = (
        ot.ot_anova("y ~ C(a) + C(b)", rows, family=family, terms="C(a)", n_resamples=1)
        for rows in (data, data[::-1])
    )
    assert_allclose(result.fvalue, small.deviance - full.deviance, atol=1e-5)
    assert_allclose(result.groups["z"], backwards.groups["z"], atol=1e-5)


@pytest.mark.r
@pytest.mark.parametrize(
    ("formula", "family", "amounts"),
    [
        ("y ~ C(a) + x + offset(b / 3)", "binomial", {"trials": "n", "weights": "w"}),
        ("y ~ C(a) + offset(np.arctan(b))", "binomial", {"trials": "n", "weights": "w"}),
        ("y / n ~ C(a) + np.arctan(x)", "binomial", {"weights": "n"}),
        ("y ~ C(a) + offset(log(n))", "poisson", {"weights": "w"}),
        ("y / n ~ C(a) + x", "poisson", {"weights": "n"}),
        ("y ~ C(a) + C(b)", None, {}),
    ],
)
def test_r_agrees(formula, family, amounts):
    data = simulated(family).assign(w=np.arange(400) % 3) if family else SPARSE
    options = amounts | {"family": family or "poisson", "n_resamples": 199}
    table = r_bridge.cross_check(formula, data, **options)
    assert table.attrs["agree"], table.query("verdict != 'agree'")


def test_limits_among_hundreds_of_millions_of_trials():
    data = {"u": list("abcd"), "y": [1000, 999, 1001, 998], "n": [3e8] * 4}
    groups = ot.ot_anova("y ~ u", data, **options_for("binomial"), n_resamples=1).groups
    # At such a low rate, a unit's share of the events has Clopper and Pearson's limits.
    ends = [stats.binomtest(y, 3998).proportion_ci() for y in data["y"]]
    assert_allclose(groups[["lower", "upper"]], 4 * np.array(ends), rtol=1e-4)


@given(st.sampled_from([1, 999, 1000, 1001]), st.floats(0, 13), st.floats(1e-9, 0.5), st.booleans())
def test_beta_quantiles_invert_the_distribution(a, log_b, tail, upper):
    (x,) = beta_quantile(a, 10**log_b, tail, upper=upper)
    chance = special.betaincc if upper else special.betainc
    ends = chance(a, 10**log_b, np.minimum(x * np.array([1 - 1e-9, 1 + 1e-9]), 1))
    assert min(ends) <= tail <= max(ends)


def rare(rng, events):
    n = 80 + 20 * np.arange(40)
    return {"y": rng.multivariate_hypergeometric(n, events), "n": n, "a": np.arange(40)}


@pytest.mark.parametrize("events", range(1, 11))
def test_outliers_need_eleven_events(rng, events):
    data = rare(rng, events)
    for family in FAMILIES:
        with pytest.raises(ValueError, match=f"{events} events in all, too few.*use ot_anova"):
            ot.ot_outliers("y ~ C(a)", data, **options_for(family))
    with pytest.raises(ValueError, match=f"{events} non-events in all"):
        ot.ot_outliers("n - y ~ C(a)", data, **options_for("binomial"))


def test_one_event_is_no_less_likely_than_its_share_of_the_trials(rng):
    data = rare(rng, 0) | {"y": np.arange(40) == 12}
    result = ot.ot_anova("y ~ C(a)", data, **options_for("binomial"), n_resamples=4999)
    exact = data["n"][:13].sum() / data["n"].sum()
    assert exact < result.groups["p_fwer"][12] < 2 * exact


def test_every_fit_of_rare_events_converges(rng, monkeypatch):
    sets = [rare(rng, 11) for _ in range(20)]
    taus = [ot.ot_outliers("y ~ C(a)", data, **options_for("binomial")).tau for data in sets]
    monkeypatch.setattr("otstats._scores.huber._MAX_STEPS", 301)
    again = [ot.ot_outliers("y ~ C(a)", data, **options_for("binomial")).tau for data in sets]
    assert taus == again and max(taus) > 0


@pytest.mark.parametrize("seed", [0, 1, 4, 17])
def test_expected_counts_that_are_all_but_unknown_overflow_no_draw(seed):
    """Two blocks without events cut this ring of units in two."""
    a = np.repeat(np.arange(12), 4)
    b = (a + np.arange(48) % 2) % 12
    data = {"y": np.random.default_rng(seed).poisson(0.25 + b % 3 / 2), "a": a, "b": b}
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        result = ot.ot_anova("y ~ C(a) + C(b)", data, family="poisson", terms="C(a)")
    assert 0.05 < result.pvalue <= 1
