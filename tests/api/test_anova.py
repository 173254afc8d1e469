import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_oneway

import otstats as ot
from otstats._models.factor_space import sorted_by
from validation.datasets import load

quiet = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")


@quiet
@given(st.lists(st.integers(1, 7), min_size=1, max_size=25), st.integers(0, 1000))
def test_f_columns_are_anova_lm_and_k_equal_a_is_f(sizes, seed):
    g = np.repeat(np.arange(len(sizes) + 1), [*sizes, 3])
    data = pd.DataFrame({"g": g, "y": np.random.default_rng(seed).standard_normal(g.size)})
    result = ot.ot_anova("y ~ C(g)", data, k=len(sizes) + 1, method="exact")
    expected = anova_lm(smf.ols("y ~ C(g)", data).fit())
    pd.testing.assert_frame_equal(result.anova_table.iloc[:, :5], expected, rtol=1e-9, atol=0)
    assert_allclose(result.statistic, len(sizes) * result.fvalue)
    assert_allclose(result.pvalue, expected["PR(>F)"].iloc[0], rtol=1e-6)


@pytest.mark.parametrize("method", ["asymptotic", "published", "chi2"])
def test_approximations_follow_theorem_4_3(data, method):
    result = ot.ot_anova("y ~ C(g)", data, k=5, method=method)
    groups = data.groupby("g")["y"]
    t = (6 * (groups.mean() - data["y"].mean()) ** 2 / groups.var().mean()).nlargest(5).sum()
    (mean, variance), (mu, sigma2) = ot.order_constants(40, 5), ot.order_limits(5 / 40)
    variance *= 6 / 5 if method == "published" else 1 + 2 * mu**2 / (sigma2 * 5)
    law = stats.norm(mean, variance**0.5)
    if method == "chi2":
        law = stats.chi2(2 * mean**2 / variance, scale=variance / (2 * mean))
    assert_allclose([result.statistic, result.pvalue], [t, law.sf(t)])
    assert_allclose(result.zscore, (t - mean) / variance**0.5)


@quiet
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "permutation"}, {"use_var": "unequal"}, {"scores": "normal", "k": "adaptive"}],
)
@pytest.mark.parametrize("discrete", [False, True])
def test_shift_scale_and_row_order_change_nothing(data, options, discrete):
    def numbers(frame):
        r = ot.ot_anova("y ~ C(g)", frame, n_resamples=99, **options)
        return [r.statistic, r.k, r.pvalue, r.fvalue, *r.groups["selected"], *r.groups["p_fdr"]]

    data = data.assign(y=(data["y"] * (1 if discrete else 1024)).round()).iloc[7:]
    y, expected = data["y"], numbers(data)
    for changed in (y + 1e12, y * 1e200, y * 1e-200, y / 10):
        assert_allclose(numbers(data.assign(y=changed)), expected, rtol=1e-8)
    assert_allclose(numbers(data.sample(frac=1, random_state=0)), expected, rtol=1e-8)


@quiet
@pytest.mark.parametrize("name", ["AtmWtAg", "SiRstv", *(f"SmLs0{i}" for i in range(1, 10))])
def test_nist_certified_values(name):
    if not os.environ.get("NIST_ANOVA_DIR"):
        pytest.skip("set NIST_ANOVA_DIR to a folder with NIST's StRD ANOVA files")
    path = Path(os.environ["NIST_ANOVA_DIR"]) / f"{name}.dat"
    between, within = (
        re.search(rf"\n{row} \w+ +\d+ (.*)", path.read_text())[1].split()
        for row in ("Between", "Within")
    )
    g, y = np.loadtxt(path, skiprows=60).T
    result = ot.ot_anova("y ~ C(g)", {"y": y, "g": g}, method="chi2")
    certified = np.array([between[0], within[0], between[2]], dtype=float)
    assert_allclose([*result.anova_table["sum_sq"], result.fvalue], certified, rtol=1e-9)


@quiet
def test_decimals_with_thirteen_common_digits(data):
    tenths = (data["y"] * 10).round().astype(int) + 50
    typed = data.assign(y=[float(f"1000000000{t // 10:03d}.{t % 10}") for t in tenths])
    result = ot.ot_anova("y ~ C(g)", typed, method="chi2")
    expected = anova_lm(smf.ols("y ~ C(g)", data.assign(y=tenths / 10)).fit())
    assert_allclose(result.anova_table["sum_sq"], expected["sum_sq"], rtol=1e-10)
    assert_allclose(result.groups["mean"], typed.groupby("g")["y"].mean(), rtol=1e-15)


@quiet
def test_insteval():
    result = ot.ot_anova("y ~ C(d)", load("lme4", "InstEval"), method="asymptotic")
    assert (result.nobs, result.n_groups, round(result.fvalue, 3)) == (73_421, 1128, 13.368)


def test_welch_is_statsmodels(data):
    result = ot.ot_anova("y ~ C(g)", data, use_var="unequal")
    expected = anova_oneway(data["y"].to_numpy(), data["g"].to_numpy(), use_var="unequal")
    assert_allclose([result.fvalue, result.f_pvalue], [expected.statistic, expected.pvalue])


def test_unequal_variances_with_constant_and_single_row_groups(data):
    data.loc[data["g"] == 5, "y"] = 0.0
    data.loc[0, "g"] = 99
    result = ot.ot_anova("y ~ C(g)", data, use_var="unequal")
    assert np.isfinite(result.groups["z"]).all()
    assert "without the 2 groups" in " ".join(str(result.summary()).split())


def test_normal_scores(data):
    tied = data.assign(y=np.exp(data["y"].round(1)))
    scored = tied.assign(y=stats.norm.ppf(tied["y"].rank() / 241))
    result = ot.ot_anova("y ~ C(g)", tied, scores="normal", method="exact")
    assert_allclose(result.pvalue, ot.ot_anova("y ~ C(g)", scored, method="exact").pvalue)


def test_group_table_and_adjusted_pvalues(data):
    data = data.iloc[9:]
    result = ot.ot_anova("y ~ C(g)", data, k=3, method="exact")
    groups, fit = result.groups, smf.ols("y ~ C(g) - 1", data).fit()
    assert_allclose(groups["mean"], data.groupby("g")["y"].mean())
    assert_allclose(groups["effect"], groups["mean"] - data["y"].mean())
    assert set(groups.index[groups["selected"]]) == set(groups["z"].abs().nlargest(3).index)
    p = fit.t_test(np.eye(40) - groups["n"].to_numpy() / len(data)).pvalue
    assert_allclose(groups["p_fwer"], multipletests(p, method="holm")[1])
    assert_allclose(groups["p_fdr"], multipletests(p, method="fdr_bh")[1])


def summaries(data):
    y = data.groupby("g")["y"]
    return {
        "n": y.size(),
        "mean": y.mean(),
        "var": y.var(),
        "skew": y.skew(),
        "kurtosis": y.apply(pd.Series.kurt),
    }


def test_summaries_give_what_rows_give(data):
    data = data[(data["g"] > 4) | (data.index < 40 * data["g"] + 40)]  # Groups of 1 to 6.
    rows = ot.ot_anova("y ~ C(g)", data, method="exact")
    result = ot.ot_anova_from_stats(**summaries(data), use_var="equal")
    assert_allclose(result.anova_table, rows.anova_table)
    pd.testing.assert_frame_equal(result.groups, rows.groups)
    ours, theirs = result._test.basis.shape, rows._test.basis.shape
    assert_allclose([ours.skewness, ours.kurtosis], [theirs.skewness, theirs.kurtosis])
    assert "assumes normal errors" in " ".join(str(result.summary()).split())


def test_summaries_warn_from_higher_moments(data):
    with pytest.warns(ot.NonNormalityWarning, match="skew"):
        ot.ot_anova_from_stats(**summaries(data.assign(y=np.exp(data["y"]))), method="exact")


def test_a_group_that_is_constant_but_for_rounding_needs_no_skewness():
    shape = {"skew": [np.nan, 0.1], "kurtosis": [np.nan, 0.2]}
    assert ot.ot_anova_from_stats(9, [0.3, 1], [1e-33, 1], **shape).nobs == 18


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": [2, 2.5]}, "n is 2.5 for group 1"),
        ({"n": [2, 0]}, "two groups"),
        ({"n": 1}, "no residual"),
        ({"var": [1, -1]}, "var is -1"),
        ({"var": [0, 0]}, "no variation"),
        ({"mean": [1, np.nan]}, "mean is nan"),
        ({"mean": [1, 2, 3]}, "same length"),
        ({"skew": [0, 0]}, "both or neither"),
        ({"mean": pd.Series([1, 2]), "var": pd.Series([1, 2], [1, 0])}, "indexed differently"),
        ({"method": "permutation"}, "needs the rows"),
    ],
)
def test_bad_summaries(change, message):
    with pytest.raises(ValueError, match=message):
        ot.ot_anova_from_stats(**{"n": [2, 2], "mean": [1, 2], "var": [1, 1]} | change)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-2, 2)), min_size=1, max_size=60))
def test_counting_sort_keeps_ties_and_zeros_as_a_stable_sort_does(pairs):
    codes, values = np.array(pairs).T
    expected = [value for _, value in sorted(pairs, key=lambda pair: pair[0])]
    assert sorted_by(codes, values).tolist() == expected
