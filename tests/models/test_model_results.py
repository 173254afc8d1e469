"""What a result says of the whole model, and fitted models as input, against statsmodels."""

import json
import pickle
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import otstats as ot
import r_bridge

BINOMIAL, POISSON = sm.families.Binomial, sm.families.Poisson
FEW = {"n_resamples": 19}
TIGHT = {"tol": 1e-14, "tol_criterion": "params"}


def made(seed=0, n=600):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "g": rng.integers(16, size=n),
            "sex": rng.choice(["m", "f"], n),
            "stage": pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"]),
            "age": rng.normal(60, 10, n),
            "w": rng.uniform(0.5, 2, n),
            "n": rng.integers(1, 9, n),
            "c": rng.integers(150, size=n),
        },
        index=[f"row {i}" for i in range(n)],
    )
    eta = 0.4 * (data["sex"] == "m") + 0.02 * (data["age"] - 60) + 0.3 * data["stage"].cat.codes
    data["y"], data["count"] = eta + rng.standard_normal(n), rng.poisson(data["w"] * np.exp(eta))
    data["events"] = rng.binomial(data["n"], 1 / (1 + np.exp(-eta)))
    data["died"], data["rest"] = rng.binomial(1, 1 / (1 + np.exp(-eta))), data["n"] - data["events"]
    data.loc["row 3", "age"] = np.nan
    return data


DATA = made()


def assert_like(result, fit, left_out="C(g)[T."):
    table = result.coef_table
    others = [n for n in fit.params.index[1:] if ":" in n or not n.startswith(left_out)]
    assert sorted(table.index) == sorted(others)
    theirs = pd.concat([fit.params, fit.bse, fit.pvalues, fit.conf_int()], axis=1).loc[table.index]
    assert_allclose(table[["estimate", "se", "pvalue", "lower", "upper"]], theirs, rtol=1e-8)
    residuals = fit.resid_response if hasattr(fit, "family") else fit.resid
    assert result.resid.index.equals(fit.fittedvalues.index)
    assert_allclose(result.fittedvalues, fit.fittedvalues, rtol=1e-8, atol=1e-10)
    assert_allclose(result.resid, residuals / getattr(fit.model, "n_trials", 1), atol=1e-9)


@pytest.mark.parametrize(
    "right",
    [
        "C(g)",
        "C(g) + age + sex + stage",
        "C(g) + sex * stage + sex:age + age",
        "C(g) + C(stage, Treatment('mid')) + C(sex, Sum) + bs(w, df=4)",
        "C(g) * age + stage:w",
        "C(g) * sex",
        "C(g) + C(c) + I(w > 1)",
    ],
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_measurements_have_the_numbers_of_least_squares(right, weights):
    fit = smf.wls(f"y ~ {right}", DATA, weights=DATA[weights] if weights else 1.0).fit()
    result = ot.ot_anova(f"y ~ {right}", DATA, weights=weights, terms="C(g)", **FEW)
    assert_like(result, fit)
    assert_allclose(result.rsquared, fit.rsquared, rtol=1e-10)


def test_of_several_tested_terms_the_largest_is_left_out_and_the_header_has_a_row_for_each():
    formula = "y ~ sex + C(g) + stage + age"
    result = ot.ot_anova(formula, DATA, **FEW)
    assert_like(result, smf.ols(formula, DATA).fit())
    assert result.coef_table.index.tolist() == ["sex[T.m]", "stage[T.mid]", "stage[T.high]", "age"]
    header = {row[0]: row[1] for row in result.summary().tables[0].data}
    assert header["C(g):"].startswith("16 groups of") and header["sex:"].startswith("2 groups of")
    assert max(map(len, str(result.summary()).splitlines())) <= 80


GLMS = {
    "binary": ("died", BINOMIAL, {}),
    "trials": ("events + rest", BINOMIAL, {}),
    "frequencies": ("died", BINOMIAL, {"freq_weights": DATA["n"]}),
    "proportions": ("I(events / n)", BINOMIAL, {"var_weights": DATA["n"]}),
    "risk score": ("died", BINOMIAL, {"offset": DATA["w"]}),
    "exposure": ("count", POISSON, {"exposure": DATA["w"], "offset": DATA["n"] / 50}),
    "rates": ("I(count / w)", POISSON, {"var_weights": DATA["w"]}),
}


@pytest.mark.parametrize("case", GLMS)
def test_counts_have_the_numbers_of_a_glm(case):
    left, family, amounts = GLMS[case]
    fit = smf.glm(f"{left} ~ C(g) + age + sex + stage", DATA, family=family(), **amounts).fit(
        **TIGHT
    )
    result = ot.ot_anova(fit, terms="C(g)", use_var="equal", **FEW)
    assert_like(result, fit)
    table, ratio = result.coef_table, "odds_ratio" if family is BINOMIAL else "rate_ratio"
    ratios = np.exp(table[["estimate", "lower", "upper"]])
    assert_allclose(table[[ratio, "ratio_lower", "ratio_upper"]], ratios)
    assert_allclose(result.anova_table["deviance"]["Residual"], fit.deviance, rtol=1e-9)
    with pytest.raises(AttributeError, match="Counts have no sums of squares"):
        _ = result.rsquared


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y", {"cluster": "c"}), ("count", {"family": "poisson", "use_var": "unequal"})],
)
def test_a_factor_has_the_sandwich_errors_of_its_dummies(formula, options):
    options = options | FEW | {"terms": "C(g)"}
    coded = ot.ot_anova(f"{formula} ~ C(g) + age + sex", DATA, **options).coef_table
    dummy = ot.ot_anova(f"{formula} ~ C(g) + age + I(1.0 * (sex == 'm'))", DATA, **options)
    assert_allclose(coded, dummy.coef_table, rtol=1e-7)
    assert coded["df"].max() < 500


def test_aliased_levels_and_wide_blocks():
    data = DATA.assign(region=DATA["g"] // 4, block=np.arange(600) % 60)
    table = ot.ot_anova("y ~ C(region) + C(g) + sex", data, terms="C(g)", **FEW).coef_table
    assert table["estimate"].isna().tolist() == [True, True, True, False]
    blocked = ot.ot_anova("y ~ C(g) + C(block) + sex", data, terms="C(g)", cluster="c", **FEW)
    assert blocked.coef_table.index.tolist() == ["sex[T.m]"]


@given(st.integers(0, 10**6), st.sampled_from([1e-200, 1.0, 1e200]))
def test_the_rows_add_up_in_any_units(seed, scale):
    data = made(seed, 80).assign(y=lambda d: d["y"] * scale)
    for formula in ("y ~ C(g)", "y ~ C(g) + sex + age"):
        result = ot.ot_anova(formula, data, terms="C(g)", **FEW)
        y = data["y"][result.resid.index] / scale
        assert_allclose((result.fittedvalues + result.resid) / scale, y, atol=1e-12)
        assert_allclose(result.rsquared, 1 - (result.resid / scale).var() / y.var())


def test_a_result_keeps_two_numbers_a_row_and_a_pickle_none(rng):
    n = 400_000
    data = pd.DataFrame({"y": rng.normal(size=n), "g": np.arange(n) % 50, "x": rng.random(n)})
    data = data.assign(s=np.arange(n) % 3, x=data["x"].mask(data.index == 5))
    analyse = partial(ot.ot_anova, "y ~ C(g) + x + C(s)", data, terms="C(g)", method="exact")
    analyse()
    tracemalloc.start()
    result = analyse()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 2.2 * 8 * n and len(pickle.dumps(result)) < 2 * n
    copy = pickle.loads(pickle.dumps(result))
    assert copy.rsquared == result.rsquared and copy.coef_table.equals(result.coef_table)
    with pytest.raises(AttributeError, match="holds no rows: it was pickled"):
        _ = copy.resid
    residuals = result.resid
    residuals.iloc[:] = 0
    assert result.resid.any()


def test_summaries_have_rsquared():
    by_group = DATA.groupby("g")["y"].agg(n="size", mean="mean", var="var")
    fit = smf.ols("y ~ C(g)", DATA).fit()
    assert_allclose(ot.ot_anova_from_stats(**by_group).rsquared, fit.rsquared)


@pytest.mark.parametrize("test", [ot.ot_anova, ot.ot_outliers])
def test_a_fitted_model_brings_its_rows_weights_names_and_clusters(test):
    def fitted(**options):
        def bent(x):
            return np.abs(x - knot)

        knot = 55
        model = smf.wls(formula, data.iloc[50:], weights=data["w"].iloc[50:])
        return model.fit(**options), bent(data["age"])

    formula = "np.sqrt(count) ~ C(g) + bent(age)"
    data = DATA.set_axis(np.arange(600) // 2).assign(w=DATA["w"].mask(DATA["c"] == 7).to_numpy())
    used = data.iloc[50:].dropna()
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": used["c"].to_numpy()}}
    for options, cluster in (({}, None), (clustered, "c")):
        fit, bend = fitted(**options)
        rows = data.assign(bend=bend).iloc[50:]
        expected = test("np.sqrt(count) ~ C(g) + bend", rows, weights="w", cluster=cluster, **FEW)
        result = test(fit, **FEW)
        assert (result.nobs, result.n_dropped) == (len(used), 550 - len(used))
        assert result.n_clusters == expected.n_clusters
        assert_allclose([result.statistic, *result.bse], [expected.statistic, *expected.bse])


def changed_since():
    data = DATA.copy()
    fit = smf.ols("y ~ C(g) + age", data).fit()
    data["age"] = data["age"] ** 3
    return fit


F = "count ~ C(g) + age"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: smf.ols(F, DATA), "has not been fitted"),
        (lambda: smf.rlm(F, DATA).fit(), "RLM cannot be carried over"),
        (lambda: smf.logit("died ~ C(g)", DATA).fit(disp=0), "Logit cannot be carried over"),
        (lambda: smf.gee(F, "c", DATA.dropna()).fit(), "GEE cannot be carried over"),
        (lambda: smf.ols(F, DATA).fit_regularized(alpha=0.1), "RegularizedResults"),
        (lambda: sm.OLS(DATA["y"], DATA["w"]).fit(), "not made from a formula"),
        (lambda: smf.ols(F, DATA).fit(cov_type="HC3"), "cov_type='HC3'"),
        (lambda: smf.ols(f"{F} - 1", DATA).fit(), "removes the intercept"),
        (lambda: smf.glm(F, DATA, family=POISSON()).fit(scale="X2"), "without scale="),
        (lambda: smf.glm(F, DATA, offset=DATA["w"]).fit(), "offset or freq_weights"),
        (
            lambda: smf.glm(F, DATA, family=sm.families.NegativeBinomial(alpha=1)).fit(),
            "family NegativeBinomial",
        ),
        (
            lambda: smf.glm(
                "died ~ C(g)", DATA, family=sm.families.Binomial(sm.families.links.Probit())
            ).fit(),
            "link Probit",
        ),
        (
            lambda: smf.glm(F, DATA, family=POISSON()).fit_constrained("age = 0"),
            "fitted values are",
        ),
        (changed_since, "may have changed since"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_by_name(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ot.ot_anova(make(), **FEW)


def test_a_fitted_model_takes_no_second_data_and_is_not_sent_to_r(tmp_path):
    fit = smf.ols(F, DATA).fit()
    for name, value in {"data": DATA, "weights": "w", "family": "poisson"}.items():
        with pytest.raises(ValueError, match=f"leave {name} out"):
            ot.ot_anova(fit, **{name: value})
    assert ot.ot_anova(fit, cluster="c", **FEW).n_clusters == DATA.dropna()["c"].nunique()
    with pytest.raises(TypeError, match="pass its formula and its data"):
        r_bridge.export(fit, None, tmp_path)


def test_what_is_not_offered_says_where_it_is():
    result = ot.ot_anova("y ~ C(g) + sex", DATA, **FEW)
    expected = {"predict": "statsmodels", "t_test_pairwise": "set control", "nonsense": "nonsense"}
    for name, words in (expected | {"pvalue": "Several terms"}).items():
        with pytest.raises(AttributeError, match=words):
            getattr(result, name)


@pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
def test_the_outlier_summary_of_counts_gives_its_scales():
    result = ot.ot_outliers("died ~ C(g)", DATA, family="binomial", **FEW)
    words = " ".join(str(result.summary()).split())
    assert "mu is a probability, and tau a standard deviation of log odds" in words
    assert "a typical group's" in words and 0 < result.mu < 1


def test_json_has_the_coefficients(run):
    found = json.loads(run(DATA.to_csv(), "--json", formula="y ~ C(g) + sex")[1])
    fit = smf.ols("y ~ C(g) + sex", DATA).fit()
    assert_allclose(found["coef_table"]["sex[T.m]"]["se"], fit.bse["sex[T.m]"])
    assert_allclose(found["rsquared"], fit.rsquared)
