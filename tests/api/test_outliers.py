"""Groups that stand out from ordinary variation."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.robust.scale import Huber

import otstats as ot
from otstats._scores.huber import HuberModel
from otstats._tuning import HUBER_CLIP

FEW = {"n_resamples": 199}


def study(rng, a=100, n=10, tau=1.0, shifts=()):
    g = np.arange(a * n) % a
    means = tau * rng.normal(size=a)
    means[: len(shifts)] = shifts
    return pd.DataFrame({"y": means[g] + rng.normal(size=g.size), "g": g})


def named(result, alpha=0.05):
    return result.groups.query("p_fwer <= @alpha").index.tolist()


def test_with_equal_errors_the_fit_is_hubers_second_proposal(rng):
    x = np.append(rng.normal(3, 2, 95), [30, 40, -25, 19, 22])
    centre, scale = Huber(c=HUBER_CLIP, tol=1e-12, maxiter=1000)(x)
    result = ot.ot_outliers_from_estimates(x, 0.5, n_resamples=1)
    assert_allclose([result.mu, np.hypot(result.tau, 0.5)], [centre, scale], rtol=1e-8)
    assert_allclose(result.groups["effect"], x - centre, rtol=1e-7)


@given(
    st.integers(0, 10**6), st.integers(6, 60), st.sampled_from([0, 0.1, 1, 1e4]), st.floats(0, 3)
)
def test_the_fit_solves_its_equations(seed, a, tau, spread):
    rng = np.random.default_rng(seed)
    model = HuberModel(rng.lognormal(0, spread, a), 1)
    x = np.sqrt(tau**2 + model.variances) * rng.standard_t(3, a)
    centre, tau2 = model.fit(x)
    z = np.clip((x - centre) / np.sqrt(tau2 + model.variances), -HUBER_CLIP, HUBER_CLIP)
    weights = 1 / (tau2 + model.variances + np.median(model.variances))
    expected = stats.norm.expect(
        lambda u: min(u * u, HUBER_CLIP**2), lb=-9, ub=9, points=[-HUBER_CLIP, HUBER_CLIP]
    )
    gap = np.average(z**2, weights=weights) - expected * (1 - 1 / a)
    assert abs(np.average(z, weights=np.sqrt(weights))) < 1e-6
    assert abs(gap) < 1e-6 or (tau2 == 0 and gap < 0)


@pytest.mark.slow
def test_the_pvalue_is_near_a_simulation_written_from_scratch(rng):
    """Far above the sampling error, the test of the largest score has no nuisance parameter."""

    def largest(x):
        def equations(p):
            z = np.clip((x - p[0]) / np.exp(p[1]), -HUBER_CLIP, HUBER_CLIP)
            return [z.sum(), (z**2).sum() - 0.7784652 * (x.size - 1)]

        centre, log_scale = optimize.fsolve(equations, [np.median(x), 0])
        return np.abs(x - centre).max() / np.exp(log_scale)

    x = np.append(np.linspace(-1.5, 1.5, 29), 3.8)
    expected = np.mean([largest(rng.normal(size=30)) >= largest(x) for _ in range(3000)])
    result = ot.ot_outliers_from_estimates(x, 1e-3, k=1)
    assert 0.02 < expected < 0.1 and 0.8 < result.pvalue / expected < 1.6
    assert result.groups["p_fwer"].min() == pytest.approx(result.pvalue, rel=1e-12)


def test_ordinary_variation_is_no_finding(rng):
    data = study(rng)
    anova = ot.ot_anova("y ~ C(g)", data)
    assert anova.pvalue < 1e-50 and "use ot_outliers" in " ".join(str(anova.summary()).split())
    result = ot.ot_outliers("y ~ C(g)", data)
    assert result.pvalue > 0.05 and not named(result)
    assert abs(result.tau - 1) < 4 * 0.09


def test_a_few_effects_get_no_pointer(rng):
    result = ot.ot_anova("y ~ C(g)", study(rng, tau=0, shifts=[3, 3]))
    assert result.pvalue < 1e-6 and "ot_outliers" not in str(result.summary())


@pytest.mark.parametrize(
    ("alternative", "expected"), [("two-sided", [0, 1, 2]), ("greater", [0, 2]), ("less", [1])]
)
def test_alternatives(rng, alternative, expected):
    result = ot.ot_outliers("y ~ C(g)", study(rng, shifts=[7, -9, 8]), alternative=alternative)
    assert named(result) == expected and result.alternative == alternative
    groups, sign = result.groups, {"greater": 1, "less": -1}.get(alternative)
    assert groups["selected"].sum() == result.k <= 10
    assert_allclose(result.statistic, (groups.query("selected")["z"] ** 2).sum(), rtol=1e-6)
    assert sign is None or (groups.query("@sign * z < 0")["p_fwer"] == 1).all()
    assert int(result.summary().tables[2].data[1][0]) in expected


def test_rows_and_their_estimates_agree(rng):
    data = study(rng, shifts=[5])
    rows = ot.ot_outliers("y ~ C(g)", data, use_var="equal")
    by_group = data.groupby("g")["y"]
    given = ot.ot_outliers_from_estimates(by_group.mean(), np.sqrt(by_group.var().mean() / 10))
    columns = ["mean", "effect", "se"]
    assert_allclose(given.groups["z"], rows.groups["z"], rtol=1e-3)  # The rows' variance has df.
    assert_allclose(given.groups[columns], rows.groups[columns], rtol=1e-8)
    assert_allclose([given.mu, given.tau], [rows.mu, rows.tau])
    assert_allclose(rows.groups["mean"] - rows.groups["effect"], rows.mu)
    sds = np.hypot(given.tau, given.groups["se"])
    assert_allclose(np.diff(given.conf_int())[:, 0], 2 * stats.norm.isf(0.025) * sds, rtol=0.01)


@pytest.mark.parametrize("use_var", ["equal", "unequal"])
@pytest.mark.parametrize(("scale", "origin"), [(1e-100, 0), (-3, 1e6), (1e100, 0)])
def test_units_and_the_order_of_the_rows_change_nothing(rng, use_var, scale, origin):
    data = study(rng, shifts=[3.5])
    other = data.assign(y=data["y"] * scale + origin).sample(frac=1, random_state=1)
    first, second = (ot.ot_outliers("y ~ C(g)", d, use_var=use_var, **FEW) for d in (data, other))
    assert_allclose([second.pvalue, second.tau], [first.pvalue, first.tau * abs(scale)], rtol=1e-7)


def test_case_mix_is_adjusted_for(rng):
    data = study(rng, tau=0.3, shifts=[0, 3])
    data["age"] = rng.normal(size=1000) + 5 * (data["g"] == 0)
    data["y"] += data["age"]
    assert named(ot.ot_outliers("y ~ C(g)", data)) == [0, 1]
    assert named(ot.ot_outliers("y ~ C(g) + age + C(np.arange(1000) // 400)", data)) == [1]


@pytest.mark.parametrize("formula", ["C(g) + size", "C(g) + C(size)", "C(size) / C(g)"])
def test_group_level_terms_are_adjusted_for(rng, formula):
    data = study(rng, tau=0.3, shifts=[0, 3])
    data["size"] = data["g"] % 4
    result = ot.ot_outliers(f"y ~ {formula}", data.assign(y=data["y"] + 10 * data["size"]))
    assert named(result) in ([1], [(1, 1)])
    assert abs(result.tau - 0.3) < 4 * 0.06


def test_a_group_that_the_other_terms_explain_is_left_out(rng):
    data = study(rng, shifts=[9, 9])
    result = ot.ot_outliers("y ~ C(g) + I(1.0 * (g == 0))", data, **FEW)
    assert named(result) == [1] and result.groups["p_fwer"].isna().sum() == 1
    assert "effects of 0 are not identified" in " ".join(str(result.summary()).split())
    result.plot_funnel(ax=Figure().add_subplot())


def test_a_noisy_row_of_low_weight_makes_no_outlier(rng):
    data = study(rng, tau=0.1).assign(w=1.0)
    data.loc[data["g"] == 0, "w"] = 1e-4
    data["y"] /= np.sqrt(data["w"])
    assert not named(ot.ot_outliers("y ~ C(g)", data, weights="w"))


def test_one_very_precise_estimate_is_no_outlier(rng):
    result = ot.ot_outliers_from_estimates(np.append(0, rng.normal(size=49)), [1e-12] + [1] * 49)
    assert result.pvalue > 0.05


def test_equal_estimates():
    result = ot.ot_outliers_from_estimates(np.ones(20), 1.0)
    assert (result.tau, result.pvalue) == (0, 1)


def test_few_groups(rng):
    with pytest.warns(ot.OTStatsWarning, match="With 14 groups of C.g., tau is hard to tell"):
        ot.ot_outliers("y ~ C(g)", study(rng, 14), **FEW)
    with pytest.raises(ValueError, match="has 5 groups.*use ot_anova"):
        ot.ot_outliers("y ~ C(g)", study(rng, 5))


def test_skewed_means_are_pointed_out(rng):
    estimates = rng.lognormal(size=300)
    with pytest.warns(ot.NonNormalityWarning, match="skewed.*the log"):
        result = ot.ot_outliers_from_estimates(estimates, 0.01, **FEW)
    assert "Warning: The true means" in str(result.summary())
    assert ot.ot_outliers_from_estimates(np.log(estimates), 0.01, **FEW).pvalue > 0.05


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2], [1]), {}, "'se' has 1 values"),
        (([1, np.nan], 1), {}, "estimate is nan for group 1"),
        (([1, 2], [1, 0]), {}, "se is 0.0 for group 1"),
        (([], []), {}, "estimate is empty"),
        ((range(20), 1), {"alternative": "upper"}, "alternative is 'upper'"),
        ((range(20), 1), {"k": 21}, "k is 21"),
        ((range(20), 1), {"labels": ["a"]}, "labels"),
    ],
)
def test_bad_estimates(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        ot.ot_outliers_from_estimates(*arguments, **options)


def test_the_result_keeps_no_view_of_the_input(rng):
    estimate, se = rng.normal(size=30), np.ones(30)
    result = ot.ot_outliers_from_estimates(estimate, se, **FEW)
    before = pickle.loads(pickle.dumps(result))
    estimate[:], se[:] = 0, 2
    assert result.groups.equals(before.groups) and str(result.summary()) == str(before.summary())


@pytest.mark.parametrize("use_var", ["equal", "unequal"])
def test_the_funnels_limits_include_tau(rng, use_var):
    data = study(rng, 60, 40, shifts=[6, -6]).sample(800, random_state=0)
    result = ot.ot_outliers("y ~ C(g)", data, use_var=use_var)
    ax = result.plot_funnel(ax=Figure().add_subplot()).axes[0]
    ax.figure.savefig(io.BytesIO())
    limit, groups = ax.lines[0].get_xydata(), result.groups
    assert limit[:, 1].min() > stats.norm.isf(0.025 / 60) * result.tau
    points = {line.get_marker(): line.get_xydata() for line in ax.lines}
    assert (np.abs(points["o"][:, 1]) < np.interp(points["o"][:, 0], *limit.T)).all()
    assert sorted(text.get_text() for text in ax.texts) == ["0", "1"]
    ax = result.plot_funnel(simultaneous=False, ax=Figure().add_subplot()).axes[0]
    if use_var == "equal":
        x, y = ax.lines[0].get_xydata().T
        expected = stats.norm.isf(0.025) * np.hypot(result.tau, groups["se"])
        assert_allclose(np.interp(groups["n"], x, y), expected, rtol=0.01)
    ax = result.plot_caterpillar(ax=Figure().add_subplot()).axes[0]
    assert_allclose(ax.lines[0].get_ydata(), stats.norm.isf(0.025) * result.tau)


def test_pooling_unequal_variances_warns(rng):
    data = study(rng, n=30, tau=0)
    data["y"] *= rng.lognormal(0, 0.6, 100)[data["g"]]
    with pytest.warns(ot.UnequalVarianceWarning, match="wide groups of C.g. may pass for outliers"):
        ot.ot_outliers("y ~ C(g)", data, use_var="equal", **FEW)
    assert "its own standard error" in ot.ot_outliers("y ~ C(g)", data, **FEW).method_reason
