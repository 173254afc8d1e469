"""Binary outcomes and counts."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import otstats as ot
from otstats._distributions.families import FAMILIES
from otstats._models.group_counts import GroupCounts
from otstats._samplers.count_draws import _Quantiles
from validation.against_r.rates import options_for, sample, simulated

FEW, EQUAL = {"n_resamples": 199}, {"n_resamples": 1, "use_var": "equal"}
both = pytest.mark.parametrize("family", FAMILIES)
both_tests = pytest.mark.parametrize("test", [ot.ot_anova, ot.ot_outliers])


def units(rng, family, expected, shifts=0.0):
    n = np.ceil(10 * np.asarray(expected, float)).astype(int)
    model = FAMILIES[family]
    y = sample(rng, family, model.shifted(n / 10, n, shifts), n)
    return pd.DataFrame({"a": np.arange(n.size), "y": y, "n": n})


def glm(terms, data, family):
    left = "y" if family == "poisson" else "y + I(n - y)"
    model = sm.families.Poisson() if family == "poisson" else sm.families.Binomial()
    offset = np.log(data["n"]) if family == "poisson" else None
    return smf.glm(f"{left} ~ {' + '.join(terms) or 1}", data, family=model, offset=offset).fit(
        tol=1e-12
    )


def named(result):
    return result.groups.query("p_fwer <= 0.05").index.tolist()


@both
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::otstats.OTStatsWarning")
@pytest.mark.parametrize("typ", [1, 2])
@pytest.mark.parametrize("terms", [["C(a)"], ["x", "C(a)", "z"], ["C(b)", "x", "C(a)", "I(x**2)"]])
def test_deviances_and_coefficients_match_statsmodels(family, typ, terms):
    data = simulated(family)
    result = ot.ot_anova(f"y ~ {' + '.join(terms)}", data, typ=typ, **EQUAL, **options_for(family))
    table, full = result.anova_table, glm(terms, data, family)
    for i, term in enumerate(terms):
        others = terms[:i] if typ == 1 else terms[:i] + terms[i + 1 :]
        small, large = glm(others, data, family), glm([*others, term], data, family)
        drop, df = small.deviance - large.deviance, small.df_resid - large.df_resid
        assert_allclose(table.iloc[i, :3], [df, drop, stats.chi2.sf(drop, df)], rtol=1e-6)
    assert_allclose(table.iloc[-1, :2], [full.df_resid, full.deviance], rtol=1e-8)
    assert len(result.params) == sum(term[0] != "C" for term in terms)
    assert_allclose(result.params, full.params[result.params.index], rtol=1e-7)
    assert_allclose(result.bse, full.bse[result.params.index], rtol=1e-6)
    slopes = result.params.index
    assert_allclose(result.coef_table["pvalue"][slopes], full.pvalues[slopes], rtol=1e-3)


def test_coefficients_of_a_linear_model(rng):
    data = simulated("poisson").assign(x=lambda d: 1e20 * d["x"], w=lambda d: d["n"] * 7.0)
    result = ot.ot_anova("y ~ C(a) + x + z + I(a * 2)", data, weights="w", n_resamples=1)
    fit = smf.wls("y ~ C(a) + I(x / 1e20) + z", data, weights=data["w"]).fit()
    assert_allclose(result.params, [*fit.params.iloc[-2:] / [1e20, 1], np.nan], rtol=1e-8)
    assert_allclose(result.bse, [*fit.bse.iloc[-2:] / [1e20, 1], np.nan], rtol=1e-8)


@given(
    st.floats(0.05, 600), st.floats(0.01, 0.99), st.floats(-5, 9), st.sampled_from(list(FAMILIES))
)
def test_scores_are_near_the_mid_p_tails(mean, share, deviate, family):
    total = np.ceil(mean / share) + 1
    law = stats.poisson(mean) if family == "poisson" else stats.binom(total, mean / total)
    count = np.clip(np.round(mean + deviate * law.std()), 0, law.support()[1])
    lower, upper = (tail + law.pmf(count) / 2 for tail in (law.cdf(count - 1), law.sf(count)))
    expected = special.ndtri(lower) if lower < upper else -special.ndtri(upper)
    score = FAMILIES[family].scores(*(np.array([v], float) for v in (count, mean, total)))
    assert_allclose(score, expected, atol=0.06)


@both
def test_the_group_table(rng, family):
    data = units(rng, family, np.geomspace(0.3, 80, 30))
    data.loc[[0, 20], "y"] = data["n"][0], 0
    result = ot.ot_anova("y ~ C(a)", data, **options_for(family), **FEW)
    groups, (y, n) = result.groups, data[["y", "n"]].to_numpy().T
    expected = n * y.sum() / n.sum()
    assert_allclose(groups[["observed", "expected", "ratio"]], np.c_[y, expected, y / expected])
    assert_allclose(groups["mean"], y / n)
    known = ot.ot_anova("y ~ C(a)", data, target=y.sum() / n.sum(), **options_for(family), **FEW)
    ends = np.c_[stats.gamma.ppf(0.05, np.maximum(y, 1e-99)), stats.gamma.isf(0.05, y + 1)]
    if family == "binomial":
        ends = n[:, None] * [
            stats.binomtest(int(k), int(m)).proportion_ci(0.9) for k, m in zip(y, n, strict=True)
        ]
    assert_allclose(known.conf_int(0.1), ends / expected[:, None], rtol=1e-7)
    assert groups[["lower", "upper"]].equals(result.conf_int())
    assert groups["lower"][20] == 0 and np.isfinite(groups.to_numpy(float)).all()
    assert 20 in named(result)


@pytest.mark.slow
def test_the_sum_of_simulated_counts_is_near_the_exact_conditional_test(rng):
    data = units(rng, "poisson", np.geomspace(0.2, 30, 40))
    data.loc[10, "y"] = 4
    result = ot.ot_anova("y ~ C(a)", data, k=3, n_resamples=40_000, **options_for("poisson"))
    expected = result.groups["expected"].to_numpy()
    tables = rng.multinomial(data["y"].sum(), expected / expected.sum(), 40_000)
    law = stats.poisson(expected)

    def largest(counts):
        tails = np.minimum(law.cdf(counts), law.sf(counts - 1)) - law.pmf(counts) / 2
        return -np.sort(stats.norm.isf(tails) ** 2)[..., -3:].sum(axis=-1)

    exact = np.mean(largest(tables) <= largest(data["y"].to_numpy()))
    # Conditioning on the total makes the statistic's law lumpier, which is worth a fifth of p.
    assert_allclose(result.pvalue, exact, rtol=0.2)


@both_tests
@both
@pytest.mark.parametrize("formula", ["y ~ C(a)", "y ~ C(a) + old"])
def test_rows_of_trials_and_rows_of_totals_agree(rng, test, family, formula):
    a = rng.integers(30, size=3000)
    rows = pd.DataFrame({"a": a, "old": 1.0 * (rng.random(3000) < (a + 5) / 40), "n": 1})
    rows["y"] = rng.random(3000) < 0.1 + 0.2 * rows["old"] + 0.1 * (a == 3)
    keys = ["a", "old"] if "old" in formula else ["a"]
    totals = rows.groupby(keys, as_index=False)[["y", "n"]].sum()[::-1]
    each = test(formula, rows, family=family, use_var="equal")
    summed = test(formula, totals, use_var="equal", **options_for(family))
    assert_allclose([each.pvalue, each.statistic], [summed.pvalue, summed.statistic], rtol=1e-7)
    columns = each.groups.columns[family == "poisson" :]
    assert_allclose(
        each.groups[columns].astype(float), summed.groups[columns].astype(float), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("values", "event"),
    [
        ([False, True], "True"),
        ([0, 1], "1"),
        ([1, 2], "2"),
        (["alive", "dead"], "'dead'"),
        (pd.Categorical(["yes", "no"], ["yes", "no"]), "'no'"),
    ],
)
def test_two_valued_responses(rng, values, event):
    codes, a = rng.integers(2, size=200), np.arange(200) % 10
    y = pd.Series(values).take(codes).reset_index(drop=True)
    y = y.astype(object if y.dtype == bool else y.dtype).mask(np.arange(200) == 7)
    result = ot.ot_anova("y ~ C(a)", {"y": y, "a": a}, family="binomial", n_resamples=9)
    assert (result.n_dropped, result.groups["observed"].sum()) == (1, codes.sum() - codes[7])
    assert f"y (event: {event}" in str(result.summary())


@both_tests
@both
def test_a_real_effect_does_not_leak_through_a_tied_covariate(rng, test, family):
    a = np.repeat(np.arange(60), 600)
    x = 1.0 * (rng.random(a.size) < np.where(a < 6, 0.9, 0.02))
    model, ones = FAMILIES[family], np.ones(a.size)
    y = sample(rng, family, model.mean(x - 3 + 1.5 * (a < 3), ones), ones)
    result = test("y ~ C(a) + x", {"y": y, "a": a, "x": x}, family=family, n_resamples=999)
    groups = result.groups
    assert abs(result.params["x"] - 1) < 4 * result.bse["x"]
    assert groups["p_fwer"][:3].max() <= 0.05
    assert_allclose(groups["ratio"][3:6].mean(), groups["ratio"][6:].mean(), rtol=0.35)


@both_tests
@both
def test_unit_level_covariates_are_fitted_across_the_units(rng, test, family):
    x = rng.normal(size=80)
    data = units(rng, family, np.full(80, 30), x / 2 + 1.2 * (np.arange(80) == 0)).assign(x=x)
    result = test("y ~ C(a) + x", data, **options_for(family))
    assert named(result) == [0]
    if test is ot.ot_anova:
        fitted = glm(["x"], data, family).mu * (data["n"] if family == "binomial" else 1)
        assert_allclose(result.groups["expected"], fitted, rtol=1e-8)


@both
def test_a_small_factor_beside_a_large_one(rng, family):
    data = simulated(family)
    result = ot.ot_anova("y ~ C(a) + C(b) + x", data, **options_for(family), **FEW).terms["C(b)"]
    fit = glm(["C(a)", "C(b)", "x"], data, family)
    assert (
        np.argsort(result.groups["ratio"]).tolist()
        == np.argsort([0, *fit.params.filter(like="C(b)")]).tolist()
    )
    assert_allclose(result.groups["expected"].sum(), data["y"].sum())


def test_pairs_do_not_double_the_covariates_effect(rng):
    a = np.arange(6000) // 3
    x = rng.normal(size=6000) + np.sign(a - 999.5)
    data = {"y": rng.random(6000) < special.expit(x), "a": a, "x": x}
    result = ot.ot_anova("y ~ C(a) + x", data, family="binomial", **FEW)
    upper = result.groups[1000:]
    assert result.params["x"] > 1.4 and "correct for that" in " ".join(
        str(result.summary()).split()
    )
    assert abs(upper["observed"].sum() / upper["expected"].sum() - 1) < 0.06


@both
def test_extra_variation_between_units_is_tau(rng, family):
    data = units(rng, family, np.geomspace(1, 400, 400), 0.3 * rng.normal(size=400))
    assert ot.ot_anova("y ~ C(a)", data, **options_for(family), **FEW).pvalue < 1e-99
    result = ot.ot_outliers("y ~ C(a)", data, **options_for(family))
    assert abs(result.tau - 0.3) < 4 * 0.022 and abs(result.mu - 0.1) < 4 * 0.002
    assert result.pvalue > 0.05


@both_tests
def test_overdispersed_rows_warn_and_are_scaled_under_equal_variances(rng, test):
    data = {"y": rng.negative_binomial(2, 0.25, 2000), "a": np.arange(2000) % 100}
    with pytest.warns(ot.OTStatsWarning, match=r"overdispersed: they vary (3\.[6-9]|4\.[0-4])"):
        result = test("y ~ C(a)", data, family="poisson", use_var="equal", **FEW)
    assert result.pvalue > 0.01 and abs(result.groups["z"].std() - 1) < 4 * 0.07


@both
def test_rows_without_trials_are_dropped_and_counted(rng, family):
    data = units(rng, family, np.full(20, 5))
    data.loc[3, ["y", "n"]] = 0
    result = ot.ot_anova("y ~ C(a)", data, **options_for(family), **FEW)
    assert (result.n_dropped, result.n_groups) == (1, 19)
    assert "Of the dropped rows, 1 have no" in str(result.summary())


@both_tests
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"y": -1}, {"family": "poisson"}, "y is negative in 1 rows, first -1 at position 2"),
        ({"y": 1.5}, {"family": "poisson"}, "y is not a whole number"),
        ({"y": 1e20}, {"family": "poisson"}, "too large for a count"),
        ({"y": 99}, {"family": "binomial", "trials": "n"}, "y is above trials"),
        ({"n": 60.5}, {"family": "binomial", "trials": "n"}, "trials is not a whole number"),
        ({"n": -1}, {"family": "poisson", "exposure": "n"}, "exposure is negative"),
        ({"n": 0, "y": 1}, {"family": "poisson", "exposure": "n"}, "events where exposure is 0"),
        ({}, {"family": "binomial"}, "y is above 1.*pass trials"),
        ({}, {"trials": "n"}, 'trials goes with family="binomial"'),
        ({}, {"family": "poisson", "use_var": "unequal"}, "needs several rows in a group"),
        ({}, {"family": "logit"}, "family is 'logit'"),
    ],
)
def test_bad_counts(rng, test, change, options, message):
    data = units(rng, "binomial", np.full(20, 5)).astype(float)
    data.loc[2, list(change)] = list(change.values())
    with pytest.raises(ValueError, match=message):
        test("y ~ C(a)", data, **options)


def test_responses_with_nothing_to_compare(rng):
    a = np.arange(60) % 6
    for y, message in [
        (0 * a, "no events"),
        (0 * a + 1, "nothing but events"),
        (a.astype(str), "has 6 values"),
    ]:
        with pytest.raises(ValueError, match=message):
            ot.ot_anova("y ~ C(a)", {"y": y, "a": a}, family="binomial")


@both
@pytest.mark.parametrize("partly", [False, True])
def test_a_covariate_that_separates_is_an_error(rng, family, partly):
    x, a = rng.normal(size=400), np.arange(400) % 8
    y = (x > 0) & (rng.random(400) < 0.5 if partly else True)
    data = {"y": y, "a": a, "x": 1.0 * (x > 0) if partly or family == "poisson" else x}
    with pytest.raises(ValueError, match="does not converge: x separates.*write it as C"):
        ot.ot_anova("y ~ C(a) + x", data, family=family)
    if partly:
        assert ot.ot_anova("y ~ C(a) + C(x)", data, family=family, terms="C(a)").pvalue > 0.01


@both_tests
@both
def test_plots_and_pickles(rng, test, family):
    data = units(
        rng,
        family,
        np.geomspace(0.2, 300, 60),
        1.2 * np.isin(np.arange(60), [40, 50]) * np.sign(np.arange(60) - 45),
    )
    result = pickle.loads(pickle.dumps(test("y ~ C(a)", data, **options_for(family))))
    ax = result.plot_funnel(ax=Figure().add_subplot()).axes[0]
    points = {line.get_marker(): line.get_xydata() for line in ax.lines}
    groups, (upper, lower) = result.groups, (line.get_xydata().T for line in ax.lines[:2])
    plain = groups.query("p_fwer > 0.05").sort_values("expected")
    assert_allclose(np.sort(points["o"][:, 1]), np.sort(plain["ratio"]))
    if test is ot.ot_anova:
        assert_allclose(np.sort(points["o"][:, 0]), plain["expected"], rtol=0.25)
    x, y = points["o"].T
    assert ((y <= np.interp(x, *upper)) & (y >= np.interp(x, *lower) - 1e-9)).all()
    assert (points["^"][:, 1] > np.interp(points["^"][:, 0], *upper)).all()
    assert (points["v"][:, 1] < np.interp(points["v"][:, 0], *lower)).all()
    for name in ("plot", "plot_caterpillar"):
        getattr(result, name)(ax=Figure().add_subplot()).savefig(io.BytesIO())
    assert result.summary().tables[2].data[0][1:4] == ["observed", "expected", "ratio"]


def test_type_3_effects_far_from_the_data_are_refused():
    data, options = simulated("binomial"), options_for("binomial")
    with pytest.raises(ValueError, match="Centre the covariates"):
        ot.ot_anova("y ~ C(b) * z + C(a)", data, typ=3, **options)


def test_slight_overdispersion_is_seen_although_a_few_units_hold_most_events(rng):
    unit = np.arange(3000) // 3
    mean = np.where(unit < 3, 1e6, 10)
    data = {"y": rng.poisson(rng.gamma(mean / 0.3, 0.3)), "unit": unit, "t": mean}
    # The estimate has a standard error of 1.3 sqrt(2 / 2000) = 0.04.
    with pytest.warns(ot.OTStatsWarning, match=r"overdispersed: they vary 1\.(1[4-9]|[23]|4[0-6])"):
        ot.ot_anova("y ~ C(unit)", data, family="poisson", exposure="t", **EQUAL)


@both
@pytest.mark.parametrize("mean", [0.01, 3, 99, 400, 999.5])
def test_drawn_counts_are_the_familys_quantiles(family, mean):
    one, u = np.ones(1), np.linspace(1e-5, 1 - 1e-5, 2001)[:, None]
    drawn = _Quantiles(GroupCounts(family, one, mean * one, 1000 * one, one, 0 * one))(u)
    exact = (stats.poisson(mean) if family == "poisson" else stats.binom(1000, mean / 1000)).ppf(u)
    assert np.abs(drawn - exact).max() <= 1
    assert (drawn != exact).mean() <= (0.005 if mean > 100 else 0)


@both
def test_compare_has_the_likelihood_ratio_as_f(rng, family):
    data = units(rng, family, np.full(30, 5))
    result = ot.ot_anova("y ~ C(a)", data, **options_for(family))
    table = ot.compare("y ~ C(a)", data, tests=["F", "order"], **options_for(family))
    assert_allclose(table["pvalue"], [result.f_pvalue, result.pvalue])
