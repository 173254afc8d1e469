"""A control, a target and one side."""

import io
import json
import pickle
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import otstats as ot
import r_bridge
from otstats._distributions.dunnett import Dunnett

FEW = {"n_resamples": 99}
EXACT = {"method": "exact", "terms": "C(g)", "n_resamples": 9}
METHODS = {
    "exact": ("y", {"method": "exact"}),
    "permutation": ("y", {"method": "permutation"}),
    "robust": ("y", {"use_var": "unequal"}),
    "few clusters": ("y", {"cluster": "c"}),
    "counts": ("events", {"family": "binomial", "trials": "n", "use_var": "equal"}),
    "robust counts": ("events", {"family": "poisson", "exposure": "n", "use_var": "unequal"}),
}


def trial(rng, shifts=(0, 0, 6, -6), a=8, rows=8):
    g, effects = np.repeat(np.arange(a), rows), np.pad(shifts, (0, a - len(shifts)))
    data = pd.DataFrame({"g": g, "b": np.arange(g.size) % rows, "c": np.arange(g.size) // 2})
    data = data.assign(x=rng.standard_normal(g.size) + g / a, n=rng.integers(80, 160, g.size))
    events = rng.binomial(data["n"], special.expit(effects[g] / 5 - 1))
    return data.assign(y=rng.standard_normal(g.size) + effects[g], events=events)


def by(method, data, others="", **options):
    response, chosen = METHODS[method]
    return ot.ot_anova(f"{response} ~ C(g){others}", data, **FEW | chosen | options)


def words_of(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize("others", ["", " + x", " + C(b) + x"])
@pytest.mark.parametrize("weights", [None, "n"])
def test_effects_are_the_treatment_contrasts_of_least_squares(rng, others, weights):
    data = trial(rng).sample(frac=0.8, random_state=rng)
    formula = f"y ~ C(g, Treatment(3)){others}"
    fit = smf.wls(formula, data, weights=data[weights] if weights else 1.0).fit()
    names = [f"C(g, Treatment(3))[T.{g}]" for g in range(8) if g != 3]
    result = ot.ot_anova(f"y ~ C(g){others}", data, control=3, weights=weights, k=2, **EXACT)
    assert result.control == [3] and result.n_groups == 7
    theirs = np.c_[fit.params[names], fit.bse[names], fit.tvalues[names], fit.conf_int().loc[names]]
    ours = np.c_[result.groups[["effect", "se", "z"]], result.conf_int()]
    assert_allclose(ours, theirs, rtol=1e-8)
    assert_allclose(result.statistic, (fit.tvalues[names] ** 2).nlargest(2).sum(), rtol=1e-8)


def test_pooled_controls_are_weighted_by_their_sizes(rng):
    data = trial(rng).sample(frac=0.8, random_state=rng)
    fit, sizes = smf.ols("y ~ 0 + C(g) + x", data).fit(), data["g"].value_counts()[[1, 4]]
    contrasts = np.eye(9)[[0, 2, 3, 5, 6, 7]]
    contrasts[:, [1, 4]] = -sizes / sizes.sum()
    result, theirs = (
        ot.ot_anova("y ~ C(g) + x", data, control=[4, 1], **EXACT),
        fit.t_test(contrasts),
    )
    assert_allclose(result.groups[["effect", "se"]], np.c_[theirs.effect, theirs.sd], rtol=1e-8)
    assert f"1, 4 pooled (n = {sizes.sum()}," in words_of(result)


@pytest.mark.r
@pytest.mark.parametrize(
    ("others", "alternative"),
    [("", "two-sided"), (" + x", "greater"), (" + factor(b) + x", "two-sided")],
)
def test_simultaneous_intervals_are_multcomps(rng, others, alternative):
    data = trial(rng, (0, 1, 1.5), a=5).sample(frac=0.85, random_state=rng)
    code = f"""function(data, alternative) {{
      data$g <- factor(data$g)
      test <- multcomp::glht(
        lm(y ~ g{others}, data), multcomp::mcp(g = "Dunnett"), alternative = alternative
      )
      set.seed(1)
      calpha <- multcomp::adjusted_calpha(algorithm = mvtnorm::GenzBretz(5e4, 1e-4), ptol = 3e-4)
      p <- summary(test, multcomp::adjusted(maxpts = 1e5, abseps = 1e-5))$test$pvalues
      list(lower = confint(test, calpha = calpha)$confint[, "lwr"], p = c(p))
    }}"""
    theirs = r_bridge.call(code, dict(data.items()), alternative.replace("-", "."))
    formula = f"y ~ C(g){others.replace('factor', 'C')}"
    result = ot.ot_anova(formula, data, control=0, alternative=alternative, **EXACT)
    assert_allclose(result.conf_int(simultaneous=True)["lower"], theirs["lower"], atol=1e-3)
    assert_allclose(result.groups["p_fwer"], theirs["p"], rtol=0.02, atol=1e-4)


@pytest.mark.parametrize(("count", "df", "t"), [(1, 3, 2.0), (30, 5, 9.0), (5000, 900, 7.5)])
def test_dunnetts_tail_is_the_double_integral(count, df, t):
    def given_s(s):
        c = np.linspace(-10, 20, 6001)
        none = count * special.log_ndtr((t * s - 0.8 * c) / 0.6)
        return integrate.trapezoid(-np.expm1(none) * np.exp(-(c**2) / 2), c) / np.sqrt(2 * np.pi)

    scale = stats.chi(df, scale=df**-0.5)
    ends = scale.ppf([1e-18, 1e-6, 0.01, 0.5, 1 - 1e-9])
    s = np.unique(np.linspace(ends[:-1], ends[1:], 40))
    expected = integrate.simpson(np.vectorize(given_s)(s) * scale.pdf(s), x=s)
    distribution = Dunnett(np.full(count, 0.8), df, two_sided=False)
    assert_allclose(np.exp(distribution.log_tail(np.array([t]))), expected, rtol=2e-3)
    assert_allclose(distribution.critical(expected), t, rtol=1e-3)


def test_many_distinct_loadings_give_dunnetts_level(rng):
    loadings, draws = np.linspace(0.2, 0.95, 60), 40_000
    z = loadings * rng.standard_normal((draws, 1))
    z += np.sqrt(1 - loadings**2) * rng.standard_normal(z.shape)
    largest = np.abs(z).max(axis=1) / np.sqrt(rng.chisquare(50, draws) / 50)
    level = np.mean(largest > Dunnett(loadings, 50, two_sided=True).critical(0.2))
    assert abs(level - 0.2) < 4 * np.sqrt(0.2 * 0.8 / draws)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("reference", [{"control": 0}, {"target": 0}, {}], ids=str)
def test_the_exact_pvalue_is_that_of_brute_force(rng, reference, alternative):
    def statistics(y):
        means, mse = y.mean(axis=-1), y.var(axis=-1, ddof=1).mean(axis=-1, keepdims=True)
        if "control" in reference:
            means = (means[..., 1:] - means[..., :1]) / np.sqrt(2)
        elif not reference:
            means = means - means.mean(axis=-1, keepdims=True)
        z = means * np.sqrt(4 / mse)
        z = np.maximum(z, 0) if alternative == "greater" else z
        return np.sort(z**2)[..., -3:].sum(axis=-1)

    data, draws = trial(rng, (0, 1, 1), rows=4), 20_000
    observed = statistics(data["y"].to_numpy().reshape(8, 4))
    expected = np.mean(statistics(rng.standard_normal((draws, 8, 4))) >= observed)
    options = {"k": 3, "method": "exact", "alternative": alternative, "n_resamples": draws}
    result = ot.ot_anova("y ~ C(g)", data, **reference, **options)
    assert_allclose(result.statistic, observed)
    assert abs(result.pvalue - expected) < 4 * np.sqrt(2 * expected * (1 - expected) / draws)


def test_one_treatment_and_a_control_is_students_t_test(rng):
    data = trial(rng, (0, 3), a=2).assign(day=lambda d: pd.to_datetime(d["g"], unit="D"))
    theirs = stats.ttest_ind(data["y"][8:], data["y"][:8]).pvalue
    result = ot.ot_anova(
        "y ~ day", data, control=np.datetime64("1970-01-01"), method="exact", **FEW
    )
    assert_allclose([result.pvalue, result.groups["p_fwer"].item()], theirs, rtol=1e-6)


def test_storeys_k_comes_from_one_sided_pvalues(rng):
    z = rng.standard_normal(1000) + 4 * (np.arange(1000) < 200)
    options = {"target": 0, "alternative": "greater", "method": "exact", "n_resamples": 9}
    result = ot.ot_anova_from_stats(9, z / 3, np.ones(1000), **options)
    median = np.median(stats.norm.sf(z))
    assert result.k == int((500 - 1000 * median - 1) / (1 - median)) > 150


@pytest.mark.parametrize("weights", [None, "n"])
def test_a_target_is_tested_as_by_a_model_without_an_intercept(rng, weights):
    data = trial(rng, (0.5, 1))
    fit = smf.wls("I(y + 0.25) ~ 0 + C(g)", data, weights=data[weights] if weights else 1.0).fit()
    result = ot.ot_anova("y ~ C(g)", data, target=-0.25, weights=weights, **EXACT)
    assert_allclose(result.groups[["effect", "se"]], np.c_[fit.params, fit.bse], rtol=1e-8)
    assert_allclose(result.groups["p_fdr"], stats.false_discovery_control(fit.pvalues), rtol=1e-8)
    f = fit.f_test(np.eye(8))
    assert_allclose([result.fvalue, result.f_pvalue], [f.fvalue, f.pvalue], rtol=1e-8)
    assert result.anova_table["df"].tolist() == [8, 56] and result.target == -0.25


def test_welchs_f_against_a_target_is_that_against_a_huge_control(rng):
    summaries = trial(rng).groupby("g")["y"].agg(n="size", mean="mean", var="var")
    ours = ot.ot_anova_from_stats(**summaries, target=0.3, use_var="unequal", **FEW)
    summaries.loc[8] = [1e9, 0.3, 1e-3]
    theirs = ot.ot_anova_from_stats(**summaries, use_var="unequal", **FEW)
    assert_allclose([ours.fvalue, ours.f_pvalue], [theirs.fvalue, theirs.f_pvalue], rtol=1e-6)


def test_units_that_all_exceed_their_expected_counts_are_found():
    data = {"deaths": np.full(20, 150), "expected": np.full(20, 100.0), "unit": np.arange(20)}
    options = {"family": "poisson", "exposure": "expected"}
    result = ot.ot_anova("deaths ~ C(unit)", data, target=1, **options)
    assert_allclose(result.groups["ratio"], 1.5)
    assert_allclose(result.groups["lower"], stats.chi2.ppf(0.025, 300) / 200)
    assert_allclose(result.fvalue, 20 * 2 * (150 * np.log(1.5) - 50))
    assert result.pvalue < 1e-20 and (result.groups["p_fwer"] < 0.001).all()
    assert (
        ot.ot_anova("deaths ~ C(unit)", data, target=1, alternative="less", **options).pvalue
        > 0.999
    )


def test_ratios_to_a_control_are_those_of_a_poisson_regression(rng):
    data = trial(rng)
    fit = smf.glm("events ~ C(g) + x", data, family=sm.families.Poisson(), exposure=data["n"]).fit()
    options = {"family": "poisson", "exposure": "n", "use_var": "equal", "n_resamples": 9}
    groups = ot.ot_anova("events ~ C(g) + x", data, control=0, **options).groups
    assert_allclose(groups["ratio"], np.exp(fit.params[1:8]), rtol=1e-6)
    # The weights are those of equal rates, which matters only for the covariate's small part.
    assert_allclose(groups["se"] / groups["ratio"], fit.bse[1:8], rtol=0.02)


@pytest.mark.parametrize("others", ["", " + x"])
@pytest.mark.parametrize("method", METHODS)
def test_each_side_names_its_own_group_and_agrees_with_its_intervals(rng, method, others):
    data = trial(rng)
    for alternative, hits in {"two-sided": [2, 3], "greater": [2], "less": [3]}.items():
        result = by(method, data, others, control=0, alternative=alternative)
        groups, level = result.groups, result.groups.loc[hits[0], "p_fwer"]
        assert groups.query("p_fwer <= 0.01").index.tolist() == hits and result.pvalue < 0.02
        ends, baseline = result.conf_int(level, simultaneous=True), "ratio" in groups
        assert np.abs(ends.loc[hits[0]] - baseline).min() < 1e-5
        assert np.isinf(ends["upper"]).all() == (alternative == "greater")


@pytest.mark.parametrize("method", METHODS)
def test_results_are_stored_summarised_and_drawn(rng, method):
    result = by(method, trial(rng), control=[0, 1], alternative="greater")
    copy = pickle.loads(pickle.dumps(result))
    assert copy.conf_int(simultaneous=True).equals(result.conf_int(simultaneous=True))
    assert (copy.control, copy.alternative) == ([0, 1], "greater")
    assert "1 of 6 groups are above the control" in words_of(copy)
    for name in ("plot", "plot_funnel", "plot_caterpillar", "plot_evidence"):
        getattr(copy, name)(ax=Figure().add_subplot()).savefig(io.BytesIO(), dpi=20)


@pytest.mark.parametrize("reference", [{"control": 0}, {"target": 0}], ids=str)
def test_far_groups_on_the_other_side_hide_nothing(rng, reference):
    data = trial(rng, (0, *[1.5] * 12), a=60, rows=10)
    data = pd.concat([data, trial(rng, (0,), a=1, rows=100)], ignore_index=True)
    far = data.assign(y=data["y"] - 30 * (data["g"] >= 50))
    options = {"alternative": "greater", "use_var": "unequal", "k": 12, **reference}
    assert ot.ot_anova("y ~ C(g)", far, **options, **FEW).pvalue < 0.01


def test_a_control_unlike_all_the_others_is_seen_with_few_rows(rng):
    result = by("robust", trial(rng, (-6,), a=30, rows=5), control=0)
    assert result.log_pvalue_by_k.max() < np.log(0.01)


@pytest.mark.slow
def test_the_long_tailed_side_keeps_its_level(rng):
    """Plain sign flips would put half of the large scores on the other side, and mostly reject."""
    g, options = np.arange(2000) // 2, {"alternative": "greater", "n_resamples": 19, "k": 20}
    found = [
        ot.ot_anova("y ~ C(g)", {"y": rng.exponential(size=2000), "g": g}, **options).pvalue < 0.2
        for _ in range(30)
    ]
    assert np.mean(found) < 0.2 + 3 * 0.073


@pytest.mark.slow
def test_one_side_keeps_its_level_where_the_draws_choose_a_larger_k(rng):
    """With a heavy tail, the data's sum at a small k would outrank the draws' at a large one."""
    g, options, runs = np.arange(30_000) // 10, {"alternative": "greater", "n_resamples": 99}, 60
    found = [
        ot.ot_anova("y ~ C(g)", {"y": rng.lognormal(size=g.size), "g": g}, **options).pvalue <= 0.05
        for _ in range(runs)
    ]
    assert np.mean(found) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


@pytest.mark.parametrize(
    ("a", "moved", "shift", "alternative"),
    [(2000, 10, -3.0, "less"), pytest.param(20_000, 400, 1.2, "greater", marks=pytest.mark.slow)],
)
def test_either_side_is_seen_among_many_skewed_groups(rng, a, moved, shift, alternative):
    """Skew moves the median, and so gives the data and the draws very different k."""
    g = np.arange(5 * a) // 5
    data = {"y": rng.exponential(size=g.size) + shift * (g < moved), "g": g}
    options = {"alternative": alternative, "n_resamples": 199}
    result = ot.ot_anova("y ~ C(g)", data, **options)
    assert result.pvalue <= 0.02
    at_that_k = ot.ot_anova("y ~ C(g)", data, k=result.k, alternative=alternative, n_resamples=9)
    assert_allclose(result.statistic, at_that_k.statistic, rtol=1e-12)


def test_a_control_gets_the_same_draws_however_they_are_cut(rng, monkeypatch):
    data = trial(rng, (0,), a=40)
    options = {"control": 0, "use_var": "unequal", "alternative": "less"}
    whole = ot.ot_anova("y ~ C(g)", data, n_resamples=32, **options)
    monkeypatch.setattr("otstats._samplers.sign_flips.batch_size_for", lambda _: 1)
    cut = ot.ot_anova("y ~ C(g)", data, n_resamples=32, **options)
    assert cut.log_pvalue_by_k.equals(whole.log_pvalue_by_k)


@settings(max_examples=8)
@given(
    st.sampled_from(list(METHODS)[:4]), st.sampled_from([{"control": 1}, {}]), st.integers(0, 99)
)
def test_negating_the_response_swaps_the_sides(method, reference, seed):
    data = trial(np.random.default_rng(seed), (0, 1, -2))
    up = by(method, data, alternative="greater", **reference)
    mirrored = data.assign(y=7 - 1e3 * data["y"]).sample(frac=1, random_state=seed)
    down = by(method, mirrored, alternative="less", **reference)
    assert_allclose([down.statistic, down.k], [up.statistic, up.k], rtol=1e-8)
    assert_allclose(-1e3 * up.conf_int()["lower"], down.conf_int()["upper"], rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "mistake", "message", "remedy"),
    [
        ("y ~ name", {"control": "dmso"}, "nearest labels are 'DMSO', ", {"control": "DMSO"}),
        ("y ~ name", {"control": ["DMSO", "t9"]}, "names 't9'", {"control": ["DMSO", "t7"]}),
        ("y ~ C(g)", {"control": True}, "names True", {"control": np.int8(1)}),
        ("y ~ C(g)", {"control": []}, "is empty", {}),
        ("y ~ C(g)", {"control": range(8)}, "every group", {"control": range(7)}),
        ("y ~ C(g) + C(b)", {"control": 1}, r"terms='C\(g\)'", {"control": 1, "terms": "C(g)"}),
        ("y ~ C(g) * C(b % 2)", {"control": (0, 1)}, "lower-order", {"f": "y ~ C(g):C(b % 2)"}),
        ("y ~ C(g) + I(1.0 * (g == 0))", {"control": 0}, "sets the control", {"f": "y ~ C(g)"}),
        ("y ~ C(g)", {"control": 0, "target": 0}, "leave one out", {"target": 0}),
        ("y ~ C(g)", {"target": "DMSO"}, "use control", {"control": 0}),
        ("y ~ C(g)", {"target": 1e300}, "check its units", {"target": 1}),
        ("y ~ C(g) + x", {"target": 0}, "one term", {"control": 0}),
        ("y ~ C(g)", {"target": 0, "scores": "normal"}, "Leave scores", {"target": 0}),
        ("y ~ C(g)", {"alternative": "less", "method": "chi2"}, "leave method out", {}),
        ("y ~ C(g)", {"alternative": "up"}, "'greater'", {"alternative": "greater"}),
        ("I(y > 0) ~ C(g)", {"target": 50, "family": "binomial"}, "between 0", {"target": 0.5}),
        ("events ~ C(g)", {"target": 0, "family": "poisson"}, "above 0", {"target": 30}),
    ],
)
def test_refusals_and_their_remedies(rng, formula, mistake, message, remedy):
    data = trial(rng).assign(name=lambda d: d["g"].map("t{}".format).replace("t0", "DMSO"))
    with pytest.raises(ValueError, match=message):
        ot.ot_anova(formula, data, **mistake)
    mended = mistake if "f" in remedy else {"family": mistake.get("family", "gaussian"), **remedy}
    assert 0 < ot.ot_anova(remedy.get("f", formula), data, **mended, n_resamples=9).pvalue <= 1


def test_a_control_without_events_is_given_half_of_one():
    data = {"y": [0, 9, 2, 30], "g": ["none", "a", "b", "c"]}
    with pytest.warns(ot.OTStatsWarning, match="has no events"):
        result = ot.ot_anova("y ~ g", data, family="poisson", control="none", **FEW)
    assert_allclose(result.groups["ratio"], [18, 4, 60])
    assert ot.ot_anova("y ~ g", data, family="poisson", control=["none", "b"], **FEW).pvalue < 0.01


def test_the_control_is_in_one_of_several_terms_and_a_coding_is_no_control(rng):
    data = trial(rng).assign(day=lambda d: d["b"].map("day {}".format))
    result = ot.ot_anova("y ~ day + C(g, Treatment(1))", data, control="day 2", **FEW)
    days, groups = result.terms.values()
    assert (days.control, days.n_groups, groups.control, groups.n_groups) == (["day 2"], 7, None, 8)
    assert "Treatment(1)) are from the mean" in words_of(result) and "control=" in words_of(result)
    assert "control=" not in words_of(ot.ot_anova("y ~ C(g, Treatment(1))", data, control=1, **FEW))


def test_the_command_line(rng, run):
    data, flags = trial(rng), ["--alternative", "less", "--n-resamples", 99, "--json"]
    printed = json.loads(run(data.to_csv(), "--control", 0, "--control", 1, *flags)[1])
    expected = ot.ot_anova("y ~ C(g)", data, control=[0, 1], alternative="less", **FEW)
    assert (printed["control"], printed["alternative"]) == (["0", "1"], "less")
    assert_allclose(
        [printed["statistic"], printed["pvalue"]], [expected.statistic, expected.pvalue]
    )
    assert json.loads(run(data.to_csv(), "--target", -1.5, *flags)[1])["target"] == -1.5
    status, _, error = run(data.to_csv(), "--control", "00x")
    assert status == 1 and "nearest labels" in error


@pytest.mark.r
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ C(b) + name", {"control": "=t3", "alternative": "less"}),
        ("y ~ name + x.clip(-1, 1)", {"control": ["=t5", "=t0"]}),
        ("y ~ name", {"target": -0.1}),
    ],
)
def test_an_export_repeats_them_in_r(rng, tmp_path, formula, options):
    data = trial(rng).assign(name=lambda d: d["g"].map("=t{}".format))
    data = data.sample(frac=1, random_state=rng).assign(y=lambda d: d["y"].mask(d["b"] == 0))
    script = r_bridge.export(formula, data, tmp_path, **options, **FEW)
    assert "R and Python agree" in subprocess.check_output(["Rscript", script], text=True)


@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_without_any_event_are_tested_against_a_target(family, rows):
    data = {"y": np.zeros(5 * rows), "g": np.arange(5 * rows) % 5}
    totals = {"exposure" if family == "poisson" else "trials": 20 // rows}
    result = ot.ot_anova("y ~ C(g)", data, family=family, target=0.2, **totals)
    chance = stats.poisson.pmf(0, 20) if family == "poisson" else stats.binom.pmf(0, 100, 0.2)
    assert result.fvalue == pytest.approx(-2 * np.log(chance))
    assert result.pvalue < 0.01


@pytest.mark.parametrize("right", ["C(g)", "C(g) + x"])
@pytest.mark.parametrize("use_var", ["equal", "unequal"])
def test_a_control_does_not_care_which_outcome_is_the_event(rng, use_var, right):
    g = np.arange(30) % 5
    data = {"y": rng.binomial(12, 0.15 + 0.2 * (g == 2)), "g": g, "x": rng.normal(size=30)}
    options = {"family": "binomial", "trials": 12, "control": 0, "use_var": use_var}
    events, others = (ot.ot_anova(f"{y} ~ {right}", data, **options) for y in ("y", "12 - y"))
    np.testing.assert_allclose(events.groups["p_fwer"], others.groups["p_fwer"], rtol=1e-5)
    assert abs(events.pvalue - others.pvalue) <= 1e-5 * events.pvalue + 4 * events.mc_error
