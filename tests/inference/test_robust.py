"""The test of equal means that lets each group have its own spread and shape."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.oneway import anova_oneway

import otstats as ot
from otstats._distributions.stream import Stream
from otstats._samplers.sign_flips import SignFlips
from validation.datasets import load
from validation.studies.errors import errors_of


def robust(formula, data, **options):
    return ot.ot_anova(formula, data, use_var="unequal", **options)


@pytest.fixture
def spread(rng):
    """60 groups of 8 with skewed errors and unequal spreads, in 4 blocks, with a covariate."""
    g = np.arange(480) % 60
    y = (rng.exponential(size=480) - 1) * rng.lognormal(0, 0.6, 60)[g]
    return pd.DataFrame({"y": y, "g": g, "b": np.arange(480) // 120, "x": rng.normal(g / 20)})


def test_sign_flips_add_up_each_groups_rows_with_every_pattern_equally_likely():
    values, groups = np.array([1.0, 2, 4, 8, 16, 32]), np.array([1, 0, 1, 0, 0, 1])
    flips = SignFlips(values[None], groups, np.ones(2, bool))
    sums = flips.sums(Stream(1).words(200, 6), [0])[flips.order[0].argsort(), 0].T
    signs = np.array(list(product([-1, 1], repeat=6)))
    patterns, counts = np.unique(sums, axis=0, return_counts=True)
    assert_allclose(patterns, np.unique(signs * values @ np.eye(2)[groups], axis=0))
    assert stats.chisquare(counts).pvalue > 0.001


def test_the_pvalue_is_the_harmonic_mean_of_its_parts(rng):
    y = rng.standard_normal((100, 6)) + 1.2 * (np.arange(100) < 5)[:, None]
    result = ot.ot_anova("y ~ C(g)", {"y": y.ravel(), "g": np.arange(600) // 6})
    by_k, groups = np.exp(result.log_pvalue_by_k), result.groups
    assert by_k.index.tolist() == [1, 2, 4, 8, 16, 100] and result.n_resamples == 0
    assert_allclose(groups["pvalue"], 2 * stats.norm.sf(groups["z"].abs()))
    assert_allclose(groups["p_fwer"], np.minimum(100 * groups["pvalue"], 1))
    assert_allclose(groups["p_fdr"], stats.false_discovery_control(groups["pvalue"]))
    sums = [ot.ot_test(groups["z"], k=k).pvalue for k in (2, 4, 8, 16)]
    assert_allclose(by_k.iloc[:-1], [groups["p_fwer"].min(), *sums])
    assert_allclose(result.pvalue, stats.hmean(by_k, weights=[2, 1, 1, 1, 1, 2]))
    assert result.k == by_k.idxmin()
    assert_allclose(result.statistic, (groups["z"] ** 2).nlargest(result.k).sum())


def test_the_last_k_is_brown_and_forsythes_f(rng):
    """Its degrees of freedom have a margin, which fades as the spreads agree and the rows grow."""
    samples = [rng.normal(mean, 1, n) for mean, n in [(0, 400), (0.1, 900), (0.25, 200), (0, 600)]]
    g = np.repeat(range(4), list(map(len, samples)))
    result = ot.ot_anova("y ~ C(g)", {"y": np.concatenate(samples), "g": g})
    theirs = anova_oneway(samples, use_var="bf").pvalue
    assert theirs < 0.05
    assert_allclose(np.exp(result.log_pvalue_by_k[4]), theirs, rtol=0.05)


@pytest.mark.parametrize(
    ("package", "name", "formula", "fewest", "most"),
    [
        ("AER", "CPS1988", "wage ~ C(experience)", 34, 40),
        ("plyr", "baseball", "hr ~ id", 530, 580),
        ("mlmRev", "Chem97", "score ~ C(school)", 95, 110),
        ("datasets", "iris", "`Petal.Width` ~ Species", 3, 3),
        ("carData", "Pottery", "Ca ~ Site", 4, 4),
    ],
)
def test_real_groups_that_plainly_differ_are_named(package, name, formula, fewest, most):
    result = ot.ot_anova(formula, load(package, name))
    assert result.pvalue < 1e-8 and result.n_resamples == 0
    assert fewest <= (result.groups["p_fwer"] <= 0.05).sum() <= most


@pytest.mark.parametrize(("a", "n", "rate"), [(100, 200, 0.02), (200, 50, 0.01), (100, 100, 0.02)])
def test_rare_events_as_measurements_hold_the_level(rng, a, n, rate):
    """A group without an event has no variance, and is no finding."""
    g = np.arange(a * n) % a
    results = [
        ot.ot_anova("y ~ C(g)", {"y": rng.binomial(1, rate, a * n), "g": g}) for _ in range(30)
    ]
    alarms = sum(min(r.pvalue, r.groups["p_fwer"].min()) <= 0.05 for r in results)
    assert alarms <= stats.binom.isf(0.001, 30, 0.05)


def test_a_large_group_that_missed_a_rare_tail_is_no_finding(rng):
    g = np.arange(6000) % 30
    results = [
        ot.ot_anova("y ~ C(g)", {"y": errors_of(rng, "rain", g), "g": g}, n_resamples=1)
        for _ in range(200)
    ]
    assert np.mean([r.groups["p_fwer"].min() <= 0.05 for r in results]) <= 0.05


def test_flips_leave_the_largest_sums_to_the_closed_form(rng):
    g = np.arange(640) % 64
    data = {"y": errors_of(rng, "t(5)", g), "g": g}
    flips = [ot.ot_anova("y ~ C(g)", data, k=k, rng=1).n_resamples for k in (8, 9)]
    assert flips[0] and not flips[1]


def test_other_terms_effects_change_nothing(spread):
    plain, shifted = (
        robust("y ~ C(g) + C(b) + x", spread.assign(y=y), terms="C(g)")
        for y in (spread["y"], spread["y"] + 50 * spread["b"] + 9 * spread["x"])
    )
    assert plain.method == "robust"
    assert_allclose([plain.statistic, plain.pvalue], [shifted.statistic, shifted.pvalue])
    classical = ot.ot_anova("y ~ C(g) + C(b) + x", spread, terms="C(g)", n_resamples=1)
    assert plain.fvalue == classical.fvalue


def test_a_clear_result_needs_no_draws(rng):
    g = np.arange(8000) % 40
    result = ot.ot_anova("y ~ C(g)", {"y": rng.exponential(size=8000) + (g % 2) / 2, "g": g})
    assert not (result.at_floor or result.n_resamples or result.resampling)
    assert result.f_pvalue < result.pvalue < 1e-50


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("use_var", ["auto", "unequal"])
def test_one_far_group_of_five(seed, use_var):
    g = np.arange(1000) // 5
    y = np.random.default_rng(seed).standard_t(8, 1000) / np.sqrt(8 / 6) + 10 * (g == 7)
    result = ot.ot_anova("y ~ C(g)", {"y": y, "g": g}, use_var=use_var)
    assert result.pvalue < 0.005
    assert result.groups.query("p_fwer < 0.005").index.tolist() == [7]


def test_a_far_group_masks_no_other(rng):
    g = np.arange(2400) // 12
    y = rng.standard_normal(2400) + 30 * (g == 0) - 2.5 * (g == 1)
    groups = robust("y ~ C(g)", {"y": y, "g": g}, n_resamples=999).groups
    assert groups.query("p_fwer < 0.05").index.tolist() == [0, 1]
    assert groups.query("p_fdr < 0.05").index.tolist() == [0, 1]


@pytest.mark.slow
def test_adaptive_k_sees_past_the_outliers_of_thousands_of_groups(rng):
    g = np.arange(60_000) // 10
    data = {"y": rng.lognormal(size=g.size) + 2.7 * (g < 80), "g": g}
    assert ot.ot_anova("y ~ C(g)", data, k="adaptive", n_resamples=199).pvalue <= 0.02


def test_groups_of_one_row_are_no_discoveries(rng):
    g = np.repeat(np.arange(600), [1, 1, 8] * 200)
    groups = robust("y ~ C(g)", {"y": rng.standard_normal(g.size), "g": g}, n_resamples=199).groups
    assert groups["p_fdr"].min() > 0.05


def test_a_wide_group_is_no_finding(rng):
    g = np.arange(2000) // 10
    y = rng.standard_normal(2000)
    y[:10] = [-19, 41, 8, -12, 30, 22, -25, 17, 5, -3]
    data = {"y": y, "g": g}
    with pytest.warns(ot.OTStatsWarning):
        assert ot.ot_anova("y ~ C(g)", data, method="exact").pvalue < 1e-6
    result = ot.ot_anova("y ~ C(g)", data)
    assert min(result.pvalue, result.groups["p_fwer"].min()) > 0.1


@pytest.mark.parametrize("options", [{}, {"control": 3}, {"alternative": "less"}, {"target": 0}])
def test_summaries_give_the_numbers_of_their_rows_where_no_flips_ran(spread, options):
    data = spread.assign(y=spread["y"] - 90 * (spread["g"] == 0))
    given = data.groupby("g")["y"].agg(
        n="count", mean="mean", var="var", skew="skew", kurtosis=pd.Series.kurt
    )
    rows = ot.ot_anova("y ~ C(g)", data, **options)
    result = ot.ot_anova_from_stats(**given[::-1], **options)
    assert rows.n_resamples == 0
    assert_allclose([result.log_pvalue, result.statistic], [rows.log_pvalue, rows.statistic])
    pd.testing.assert_frame_equal(result.groups, rows.groups, rtol=1e-8)
    assert_allclose(result.conf_int(), rows.conf_int())


@pytest.mark.parametrize(
    ("law", "n", "a", "flips"),
    [
        (stats.t(5), 5, 500, True),
        (stats.lognorm(1), 10, 30, True),
        (stats.norm(), 5, 500, False),
        (stats.t(5), 4, 500, False),
        (stats.t(5), 50, 29, False),
        (stats.bernoulli(0.02), 100, 100, False),
    ],
)
def test_signs_are_flipped_only_for_heavy_tails_in_enough_rows_and_groups(law, n, a, flips):
    y, g = law.rvs(n * a, random_state=np.random.default_rng(4)), np.arange(n * a) % a
    result = ot.ot_anova("y ~ C(g)", {"y": y, "g": g}, n_resamples=9)
    assert result.method == "robust"
    assert (result.resampling, result.n_resamples) == (("sign flips", 9) if flips else (None, 0))


@pytest.mark.parametrize("method", ["exact", "permutation", "published"])
def test_unequal_is_robust_whatever_the_method(spread, method):
    result = robust("y ~ C(g)", spread, method=method, k="adaptive")
    assert result.pvalue == robust("y ~ C(g)", spread, k="adaptive").pvalue
    assert f'in place of method="{method}"' in result.method_reason


@pytest.mark.filterwarnings("ignore::otstats.UnequalVarianceWarning")
def test_the_summary_and_plot_follow_the_test(spread):
    def words(result):
        return " ".join(str(result.summary()).split())

    result = ot.ot_anova("y ~ C(g)", spread)
    assert "has the same mean" in words(result) and "Variances: may differ" in words(result)
    assert "normal envelope" in result.plot().axes[0].get_legend().get_texts()[0].get_text()
    permuted = ot.ot_anova("y ~ C(g)", spread, use_var="equal")
    assert "the groups of C(g) share one distribution" in words(permuted)
    assert permuted.fvalue == result.fvalue


@pytest.mark.parametrize("formula", ["y ~ C(g)", "y ~ C(g) + x"])
@pytest.mark.parametrize("k", ["storey", 2, "adaptive"])
def test_compare_agrees_with_ot_anova(spread, formula, k):
    options = {"use_var": "unequal", "k": k, "n_resamples": 4000}
    row, result = (
        ot.compare(formula, spread, **options).loc["order"],
        ot.ot_anova(formula, spread, **options),
    )
    assert row["method"] == "robust"
    assert_allclose([row["statistic"], row["pvalue"]], [result.statistic, result.pvalue])


def test_normal_scores(spread):
    scored = spread.assign(y=stats.norm.ppf(spread["y"].rank() / 481))
    assert robust("y ~ C(g)", spread, scores="normal").pvalue == robust("y ~ C(g)", scored).pvalue


def test_simulated_studies_hold_their_level_only_by_the_robust_test():
    sds = np.exp(0.6 * stats.norm.ppf((np.arange(60) + 0.5) / 60))
    rates = {
        use_var: ot.simulate_power(60, 6, [], group_sd=sds, use_var=use_var, n_sim=200)["power"][1]
        for use_var in ("unequal", "equal")
    }
    assert rates["unequal"] < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 200) < rates["equal"]


@given(st.lists(st.integers(1, 6), min_size=1, max_size=8), st.integers(0, 999), st.booleans())
def test_awkward_groups_get_proper_pvalues(sizes, seed, adjusted):
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(len(sizes) + 1), [*sizes, 5])
    y = np.append(rng.integers(3, size=g.size - 5) * 10.0 ** rng.integers(9), rng.random(5))
    data = {"y": y, "g": g, "x": rng.random(g.size)}
    result = robust("y ~ C(g)" + " + x" * adjusted, data, n_resamples=49)
    p = np.append(result.groups[["p_fwer", "p_fdr"]], result.pvalue)
    assert ((p > 0) & (p <= 1)).all() and np.isfinite(result.groups["z"]).all()
