"""Group effects, their standard errors and intervals, and weights."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multitest import multipletests

import otstats as ot
from otstats._models.group_moments import as_if_unweighted
from validation.against_r.effects import DESIGNS
from validation.datasets import load

pytestmark = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
EXACT = {"method": "exact", "n_resamples": 1}


def by_statsmodels(formula, data, weights, alpha):
    """Each level of a against the weighted mean of all, as a contrast of the fitted model."""
    fit = smf.wls(formula, data, weights=weights).fit()
    levels = np.sort(data["a"].unique())
    rows = pd.concat([data.iloc[:1]] * levels.size).assign(a=levels)
    design = np.asarray(patsy.dmatrix(formula.partition("~")[2], pd.concat([data, rows])))
    design, weight_sums = (
        design[len(data) :],
        np.bincount(np.searchsorted(levels, data["a"]), weights),
    )
    test = fit.t_test(design - weight_sums @ design / weight_sums.sum())
    return test, test.conf_int(alpha), test.conf_int(alpha / levels.size)


@pytest.mark.parametrize("name", [n for n, d in DESIGNS.items() if "*" not in d.formula])
def test_effects_match_statsmodels(name):
    formula, make, weighted, _ = DESIGNS[name]
    data = make()
    weights = data["w"] if weighted else np.ones(len(data))
    result = ot.ot_anova(formula, data, weights="w" if weighted else None, terms="C(a)", **EXACT)
    test, pointwise, simultaneous = by_statsmodels(formula, data, weights, 0.1)
    groups, close = result.groups, {"rtol": 1e-8, "atol": 1e-10 * test.sd.min()}
    assert_allclose(groups["effect"], test.effect, **close)
    assert_allclose(groups["se"], test.sd, rtol=1e-8)
    assert_allclose(result.conf_int(0.1), pointwise, **close)
    assert_allclose(result.conf_int(0.1, simultaneous=True), simultaneous, **close)
    assert_allclose(groups["p_fwer"], multipletests(test.pvalue, method="holm")[1], rtol=1e-7)
    assert_allclose(groups["p_fdr"], multipletests(test.pvalue, method="fdr_bh")[1], rtol=1e-7)


def test_medpar():
    formula = "np.log(los) ~ C(provnum) + age80 + hmo + white + C(type)"
    result = ot.ot_anova(formula, load("COUNT", "medpar"), terms="C(provnum)", n_resamples=9)
    assert_allclose(result.groups.loc[32000, "effect"], 0.70, atol=0.005)


def factors(rng, n=120):
    data = pd.DataFrame(
        {name: rng.integers(size, size=n) for name, size in zip("abc", (6, 3, 9), strict=True)}
    )
    return data.assign(
        x=rng.normal(size=n) + data["a"], y=rng.normal(size=n), w=rng.lognormal(size=n)
    )


@given(
    st.integers(0, 10**6),
    st.sampled_from(["", " + x", " + C(c)", " + C(c) + x", " + C(c):x", " + C(b):C(c)"]),
    st.booleans(),
)
@pytest.mark.slow
def test_an_interaction_is_measured_from_its_margins(seed, others, weighted):
    data = factors(np.random.default_rng(seed), 200)
    w = data["w"].to_numpy() if weighted else np.ones(len(data))
    options = {"weights": w, "terms": "C(a):C(b)", **EXACT}
    groups = ot.ot_anova(f"y ~ C(a) * C(b){others}", data, **options).groups
    cells = groups.index.get_indexer(pd.MultiIndex.from_frame(data[["a", "b"]]))
    dummies = np.eye(len(groups))[cells]
    model = np.hstack([dummies, patsy.dmatrix(f"1{others}", data)]) * np.sqrt(w)[:, None]
    to_cells = np.linalg.pinv(model, rcond=1e-11)[: len(groups)]
    roots = np.sqrt(w @ dummies)[:, None]
    margins = patsy.dmatrix("C(a) + C(b)", groups.index.to_frame().set_axis(["a", "b"], axis=1))
    basis = linalg.orth(roots * margins)
    estimator = (np.eye(len(groups)) - basis @ basis.T) @ (roots * to_cells) / roots
    y = data["y"].to_numpy() * np.sqrt(w)
    left = y - model @ np.linalg.lstsq(model, y, rcond=1e-11)[0]
    mse = left @ left / (len(data) - np.linalg.matrix_rank(model))
    assert_allclose(groups["effect"], estimator @ y, atol=1e-9)
    assert_allclose(groups["se"], np.sqrt(mse * (estimator**2).sum(axis=1)), rtol=1e-8)


@pytest.mark.parametrize("method", ["exact", "permutation", "auto"])
@pytest.mark.parametrize("other", ["C(a // 20)", "I(a**2)", "C(block)"])
def test_effects_that_nothing_identifies_are_named(rng, method, other):
    a = np.arange(240) % 40
    data = {"y": rng.exponential(size=240), "a": a, "block": np.arange(240) // 80 + 3 * (a < 20)}
    result = ot.ot_anova(f"y ~ C(a) + {other}", data, terms="C(a)", method=method, n_resamples=19)
    assert result.groups[["effect", "se", "p_fwer", "p_fdr"]].isna().all(axis=None)
    assert result.conf_int().isna().all(axis=None)
    assert np.isfinite(result.groups["z"]).all() and 0 < result.pvalue <= 1
    assert "C(a) are not identified" in " ".join(str(result.summary()).split())
    with pytest.raises(ValueError, match="identifies no effect"):
        result.plot_funnel()


@pytest.mark.parametrize("n_blocks", [3, 100])
@pytest.mark.parametrize("method", ["exact", "permutation", "auto"])
def test_groups_cut_off_from_the_rest_leave_the_others_their_effects(rng, n_blocks, method):
    data = pd.DataFrame({"a": np.arange(400) % 20, "b": rng.integers(n_blocks, size=400)})
    data = data.assign(y=rng.exponential(size=400), b=data["b"].mask(data["a"] < 2, -1))
    options = {"terms": "C(a)", "method": method, "n_resamples": 19}
    result = ot.ot_anova("y ~ C(a) + C(b)", data, **options)
    rest = ot.ot_anova("y ~ C(a) + C(b)", data[data["a"] >= 2], **options)
    assert result.groups.index[result.groups["p_fwer"].isna()].tolist() == [0, 1]
    assert_allclose(result.groups["effect"][2:], rest.groups["effect"], rtol=1e-8)
    assert "the effects of 0, 1 are not identified" in " ".join(str(result.summary()).split())
    assert "(2 not identified)" in result.plot_caterpillar().axes[0].get_title()


def test_nested_groups_are_compared_within_their_parents(rng):
    data = pd.DataFrame({"a": np.arange(90) % 9, "y": rng.normal(size=90)})
    data["r"] = np.minimum(data["a"] // 4, 2)
    groups = ot.ot_anova("y ~ C(r) / C(a)", data, terms="C(r):C(a)", **EXACT).groups
    expected = data.groupby(["r", "a"])["y"].mean() - data.groupby("r")["y"].mean()
    assert_allclose(groups["effect"][:8], expected[:8], rtol=1e-9)
    assert np.isnan(groups["effect"].iloc[8])  # The only group of its parent.


def test_a_factor_too_large_for_a_square_matrix(rng):
    a = np.arange(300_000) % 100_000
    data = pd.DataFrame({"a": a, "b": rng.integers(4, size=a.size), "x": rng.normal(size=a.size)})
    truth = rng.normal(size=100_000)
    data["y"] = truth[a] + data["b"] + data["x"] + rng.normal(size=a.size)
    groups = ot.ot_anova("y ~ C(a) + C(b) + x", data, terms="C(a)", **EXACT).groups
    errors = (groups["effect"] - truth + truth.mean()) / groups["se"]
    assert abs(errors.std() - 1) < 4 * np.sqrt(1 / 200_000 + 1 / 400_000)


@pytest.mark.parametrize(
    "options", [{"method": "exact"}, {"method": "permutation"}, {"use_var": "unequal"}]
)
def test_a_strong_effect_does_not_leak(rng, options):
    a = np.repeat(np.arange(100), 30)
    x = rng.random(3000) < np.where(a < 6, 0.9, 0.05)
    y = rng.normal(size=3000) + x + 3 * (a < 3) - 3 * (a >= 97)
    result = ot.ot_anova("y ~ C(a) + x", {"y": y, "a": a, "x": 1.0 * x}, n_resamples=399, **options)
    assert result.groups.query("p_fwer <= 0.01").index.tolist() == [0, 1, 2, 97, 98, 99]
    if "method" in options:  # The paper's score does feel it.
        assert result.groups["z"][3:6].max() < -2


@pytest.mark.parametrize("formula", ["y ~ C(a)", "y ~ C(a) + x + C(c)"])
@pytest.mark.parametrize(
    "options", [{"method": "exact"}, {"method": "permutation"}, {"use_var": "unequal"}]
)
def test_the_intervals_widths_do_not_depend_on_the_true_effects(rng, formula, options):
    data = factors(rng).assign(y=rng.exponential(size=120))
    results = (
        ot.ot_anova(
            formula,
            data.assign(y=data["y"] + shift * data["a"] ** 2),
            terms="C(a)",
            n_resamples=9,
            **options,
        )
        for shift in (0, 50)
    )
    widths = [np.diff(result.conf_int(simultaneous=True)) for result in results]
    assert_allclose(*widths, rtol=1e-8)


def test_robust_standard_errors_become_the_sandwichs(rng):
    a = np.repeat(np.arange(5), [4000, 8000, 4000, 2000, 6000])
    data = pd.DataFrame({"a": a, "y": rng.normal(size=a.size) * (1 + a)})
    fit = smf.ols("y ~ 0 + C(a)", data).fit(cov_type="HC2")
    test = fit.t_test(np.eye(5) - np.bincount(a) / a.size)
    result = ot.ot_anova("y ~ C(a)", data, n_resamples=9)
    # The narrowest group gains 4 rows' worth of a pooled variance that is 11 times its own.
    assert_allclose(result.groups["se"], test.sd, rtol=4 * 11 / 4000 / 2)
    assert_allclose(np.diff(result.conf_int())[:, 0], 2 * 1.96 * test.sd, rtol=0.02)


def test_beside_a_small_group_the_large_ones_interval_is_as_wide(rng):
    y = np.append(rng.normal(size=1000), 10 * rng.normal(size=6))
    result = ot.ot_anova("y ~ a", {"y": y, "a": np.arange(1006) >= 1000}, use_var="unequal")
    ratios = result.conf_int()["upper"].sub(result.groups["effect"]) / result.groups["se"]
    assert ratios.min() > stats.t.isf(0.025, 10)


@pytest.mark.parametrize("typ", [1, 2, 3])
@pytest.mark.parametrize("model", ["C(a)", "C(a) + C(b) + x", "C(a) * C(b) + x", "C(c) + C(a) * x"])
def test_weighted_tables_match_wls(rng, model, typ):
    data = factors(rng).assign(w=lambda d: 1e3 * d["w"], y=lambda d: d["y"] + 5)
    result = ot.ot_anova(f"y ~ {model}", data, weights="w", typ=typ, **EXACT)
    fit = smf.wls(f"y ~ {model.replace(')', ', Sum)')}", data, weights=data["w"]).fit()
    if typ == 1:  # anova_lm ignores weights there, so compare nested fits.
        labels = list(result.anova_table.index[:-1])
        steps = [" + ".join(["1", *labels[:i]]) for i in range(len(labels) + 1)]
        left = [smf.wls(f"y ~ {step}", data, weights=data["w"]).fit().ssr for step in steps]
        expected = [*-np.diff(left), fit.ssr]
    else:
        table = anova_lm(fit, typ=typ).rename(lambda name: name.replace(", Sum", ""))
        expected = table.loc[result.anova_table.index, "sum_sq"]
    assert_allclose(result.anova_table["sum_sq"], expected, rtol=1e-8)
    assert result.df_resid == fit.df_resid


def test_effect_sizes(rng):
    data = factors(rng)
    table = anova_lm(smf.ols("y ~ C(a) + C(b) + x", data).fit(), typ=2)
    (f, df), df_resid = table.loc["C(a)", ["F", "df"]], table.loc["Residual", "df"]
    result = ot.ot_anova("y ~ C(a) + C(b) + x", data, terms="C(a)", **EXACT)
    assert_allclose(result.eta_squared, f * df / (f * df + df_resid))
    assert_allclose(result.omega_squared, df * (f - 1) / (df * (f - 1) + 120))
    alone = ot.ot_anova("y ~ C(a)", data, weights="w", **EXACT)
    assert_allclose(alone.eta_squared, smf.wls("y ~ C(a)", data, weights=data["w"]).fit().rsquared)


@pytest.mark.parametrize("formula", ["y ~ C(a)", "y ~ C(a) + x"])
@pytest.mark.parametrize(
    "options", [{"method": "exact"}, {"method": "permutation"}, {"use_var": "unequal"}]
)
def test_only_the_ratios_of_the_weights_matter(rng, formula, options):
    data = factors(rng)

    def numbers(weights):
        result = ot.ot_anova(formula, data, weights=weights, n_resamples=99, **options)
        return [result.pvalue, result.fvalue, *result.groups.to_numpy(float).ravel()]

    assert_allclose(numbers(np.full(120, 7)), numbers(None), rtol=1e-12)
    assert_allclose(numbers(data["w"] * 1e-30), numbers("w"), rtol=1e-9)


def test_weighted_welch(rng):
    data = factors(rng)
    fits = [smf.wls("y ~ 1", rows, weights=rows["w"]).fit() for _, rows in data.groupby("a")]
    n = np.array([fit.nobs for fit in fits])
    means, errors = np.array([[fit.params.iloc[0], fit.bse.iloc[0]] for fit in fits]).T
    expected = ot.ot_anova_from_stats(n, means, n * errors**2, use_var="unequal", n_resamples=1)
    result = ot.ot_anova("y ~ C(a)", data, weights="w", use_var="unequal", n_resamples=1)
    assert_allclose([result.fvalue, result.f_pvalue], [expected.fvalue, expected.f_pvalue])


def test_uneven_weights_do_not_look_like_heavy_tails(rng):
    codes, roots = np.arange(90_000) // 3, rng.lognormal(0, 1, 90_000)
    errors = rng.normal(size=90_000)
    means = np.bincount(codes, roots * errors) / np.bincount(codes, roots**2)
    evened = as_if_unweighted(errors - roots * means[codes], codes, roots)
    assert abs(stats.kurtosis(evened)) < 4 * np.sqrt(24 / 30_000)
    assert_allclose(np.bincount(codes, evened), 0, atol=1e-12)


def test_zero_and_missing_weights_are_dropped_and_counted(rng):
    data = factors(rng)
    data["w"] = data["w"].mask(data["a"] == 0, 0).mask(data.index == data["a"].idxmax())
    kept = data[data["w"] > 0]
    result, expected = (ot.ot_anova("y ~ C(a)", d, weights="w", **EXACT) for d in (data, kept))
    assert (result.n_dropped, result.n_groups) == (120 - len(kept), 5)
    assert result.pvalue == expected.pvalue
    assert f"{119 - len(kept)} have a weight of zero" in str(result.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.arange(120) - 1}, "weights is negative in 1 rows, first -1 at position 0"),
        ({"weights": np.zeros(120)}, "weights is zero in every"),
        ({"weights": np.full(120, np.inf)}, "weights is infinite"),
        ({"weights": np.full(120, np.nan), "missing": "raise"}, "weights is missing"),
        ({"weights": [1, 2]}, "'weights' has 2 values"),
        ({"weights": "ww"}, "not a column; did you mean 'w'"),
        ({"weights": ["one"] * 120}, "weights must be numeric"),
        ({"weights": pd.Series(1.0, range(1, 121))}, "indexed differently"),
        ({"weights": np.geomspace(1, 1e20, 120)}, "Set the negligible ones to 0"),
        ({"weights": "w", "scores": "normal"}, "takes no weights"),
    ],
)
def test_bad_weights(rng, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ot.ot_anova("y ~ C(a)", factors(rng), **options)


@pytest.mark.parametrize("arguments", [(0,), (95,), ("5%",), (0.05, "yes")])
def test_bad_levels(data, arguments):
    with pytest.raises(ValueError, match="alpha is|simultaneous is"):
        ot.ot_anova("y ~ C(g)", data).conf_int(*arguments)
