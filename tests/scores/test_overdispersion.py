"""The test of each group's count, with its family's variance and with its own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot
from otstats._distributions.families import FAMILIES
from validation.against_r.rates import options_for
from validation.datasets import load
from validation.studies.dependent_data import simulated

FEW = {"n_resamples": 199}
both = pytest.mark.parametrize("family", FAMILIES)
both_tests = pytest.mark.parametrize("test", [ot.ot_anova, ot.ot_outliers])


def rows(rng, family, design="plain", count=8, cv=0.7, shifts=0.0, a=40):
    return pd.DataFrame(simulated(rng, np.zeros(a) + shifts, family, design, count, 10.0, cv).data)


@both_tests
@both
@pytest.mark.filterwarnings("error")
def test_the_default_is_robust_where_the_rows_are_overdispersed(rng, test, family):
    data = rows(rng, family, "covariate, exposures")
    default, unequal = (
        test("y ~ C(g) + x", data, use_var=use_var, **options_for(family), **FEW)
        for use_var in ("auto", "unequal")
    )
    assert "the rows are overdispersed" in default.method_reason
    assert default.pvalue == unequal.pvalue > 0.01
    left, model = "y + I(n - y)", sm.families.Binomial()
    if family == "poisson":
        left, model = "y", sm.families.Poisson()
    exposure = {"exposure": data["n"]} if family == "poisson" else {}
    fit = smf.glm(f"{left} ~ C(g) + x", data, family=model, **exposure).fit(tol=1e-12)
    mean = fit.mu * (data["n"] if family == "binomial" else 1)
    variances = FAMILIES[family].variance(mean, data["n"])
    working = data.assign(y=(data["y"] - mean) / variances)
    sandwich = smf.wls("y ~ C(g) + x", working, weights=variances).fit(cov_type="HC2")
    assert_allclose(default.bse["x"], sandwich.bse["x"], rtol=1e-6)
    assert default.bse["x"] > 1.5 * fit.bse["x"]


@both
def test_the_default_leans_to_the_robust_test_only_with_few_rows(rng, family):
    def shares(count):
        sets = (rows(rng, family, count=count, cv=0.0) for _ in range(runs))
        results = (ot.ot_anova("y ~ C(g)", d, n_resamples=1, **options_for(family)) for d in sets)
        return np.mean([result.method == "robust" for result in results])

    # With two rows it is about 0.4, and with many the level of the test of overdispersion.
    runs = 40
    assert shares(2) > 0.4 - 3 * 0.08 and shares(12) < 0.05 + 3 * 0.035


def test_one_row_a_unit_and_single_trials_keep_the_familys_variance(rng):
    units = rows(rng, "poisson", count=1)
    assert ot.ot_anova("y ~ C(g)", units, family="poisson", **FEW).method == "simulation"
    with pytest.raises(ValueError, match="needs several rows.*use ot_outliers"):
        ot.ot_anova("y ~ C(g)", units, family="poisson", use_var="unequal")
    assert ot.ot_outliers("y ~ C(g)", units, family="poisson", **FEW).tau > 0.3
    trials = {"y": rng.random(400) < 0.3, "g": np.arange(400) % 40}
    methods = [
        ot.ot_anova("y ~ C(g)", trials, family="binomial", use_var=use_var, **FEW).method
        for use_var in ("auto", "unequal")
    ]
    assert methods == ["simulation", "robust"]


@both_tests
def test_a_frequency_table_is_its_rows(rng, test):
    data = rows(rng, "poisson", count=60, a=16).assign(b=lambda d: d.index % 2)
    table = data.groupby(["g", "b", "y"], as_index=False).size()
    each = test("y ~ C(g) + b", data, family="poisson", **FEW)
    counted = test("y ~ C(g) + b", table, family="poisson", weights="size", **FEW)
    assert_allclose([counted.pvalue, *counted.bse], [each.pvalue, *each.bse], rtol=1e-6)
    pd.testing.assert_frame_equal(counted.groups, each.groups, rtol=1e-6)
    assert_allclose(counted.coef_table["df"], each.coef_table["df"], rtol=1e-6)
    billions = table.assign(size=table["size"] * 10**7)
    assert (
        "overdispersed"
        in test("y ~ C(g) + b", billions, family="poisson", weights="size").method_reason
    )


@both
@pytest.mark.parametrize("count", [2, 20])
def test_far_units_are_named_and_their_intervals_agree(rng, family, count):
    shifts = 4 * np.eye(100)[3] if count == 2 else 2.5 * np.eye(100)[3] - 3 * np.eye(100)[5]
    data = rows(rng, family, count=count, cv=0.4, shifts=shifts, a=100)
    result = ot.ot_anova("y ~ C(g)", data, **options_for(family))
    assert result.method == "robust" and result.pvalue < 0.01
    assert result.groups.query("p_fwer <= 0.05").index.tolist() == np.flatnonzero(shifts).tolist()
    first = result.groups["p_fwer"].idxmin()
    ends = result.conf_int(result.groups.loc[first, "p_fwer"], simultaneous=True).loc[first]
    assert_allclose(np.abs(ends - 1).min(), 0, atol=1e-6)
    assert "PR(>Chi) assumes that there is no overdispersion" in " ".join(
        str(result.summary()).split()
    )


@both
def test_the_funnel_separates_the_named_units_although_their_df_differ(rng, family):
    data = rows(rng, family, "covariate, dispersions", 30, 0.4, rng.normal(0, 0.7, 60), 60)
    data = data[data.index % 30 < 2 + data["g"] // 2]
    result = ot.ot_anova("y ~ C(g) + x", data, **options_for(family), **FEW)
    ax = result.plot_funnel(ax=Figure().add_subplot()).axes[0]
    points = {line.get_marker(): line.get_xydata().T for line in ax.lines}

    def gap(marker, limit):
        x, y = points[marker]
        return y - np.interp(x, *ax.lines[limit].get_xydata().T)

    assert gap("^", 0).min() > 0 and gap("v", 1).max() < 0
    assert gap("o", 0).max() < 0 and gap("o", 1).min() > 0
    listed = [float(row[-1]) for row in result.summary(20).tables[2].data[1:]]
    assert listed == sorted(listed)


@pytest.mark.slow
def test_the_level_holds_where_the_rate_falls_with_the_exposure(rng):
    """Scores on a scale that followed the exposures would reject in most of these runs."""

    def pvalues():
        n = 100 ** rng.random(600)
        data = {"y": rng.poisson(30 * n**0.6), "n": n, "g": np.arange(600) // 4}
        result = ot.ot_anova("y ~ C(g)", data, n_resamples=39, **options_for("poisson"))
        return result.pvalue, result.groups["p_fwer"].min()

    assert np.mean(np.array([pvalues() for _ in range(40)]) < 0.2, axis=0).max() < 0.2 + 3 * 0.063


def test_a_far_unit_with_small_exposures_does_not_pass_for_a_trend(rng):
    n = np.repeat(np.geomspace(1, 100, 40), 4)
    data = {"y": rng.poisson(5 * n * rng.gamma(20, 1 / 20, 160)), "n": n, "g": np.arange(160) // 4}
    data["y"][:4] *= 20
    result = ot.ot_anova("y ~ C(g)", data, n_resamples=39, **options_for("poisson"))
    assert result.groups.query("p_fwer < 0.001").index.tolist() == [0]


def test_blocks_without_events_do_not_lower_the_dispersion(rng):
    data = rows(rng, "poisson").assign(b=lambda d: d.index % 8)
    padded = pd.concat([data, data.assign(y=0, b=data["b"] + 8)])
    plain, empty = (
        ot.ot_anova("y ~ C(g) + C(b)", d, family="poisson", terms="C(g)", **FEW).groups
        for d in (data, padded)
    )
    columns = ["z", "se", "lower", "upper", "p_fwer"]
    assert_allclose(empty[columns], plain[columns], rtol=1e-4)


@both
@pytest.mark.parametrize("k", [1, 4])
def test_against_a_target_each_unit_has_its_exact_tail(rng, family, k):
    n = np.rint(np.geomspace(20, 2000, 30))
    data = pd.DataFrame({"g": range(30), "n": n, "y": rng.binomial(n.astype(int), 0.05)})
    data.loc[20, "y"] *= 4
    result = ot.ot_anova("y ~ C(g)", data, k=k, target=0.05, **options_for(family))
    counts = stats.poisson(n * 0.05) if family == "poisson" else stats.binom(n, 0.05)
    p = np.minimum(2 * np.minimum(counts.cdf(data["y"]), counts.sf(data["y"] - 1)), 1)
    assert_allclose(result.groups["pvalue"], p)
    # Tarone's correction leaves out the tails that could not have so small a p-value.
    least = 2 * np.append(counts.pmf(0), counts.pmf(n) * (family == "binomial"))
    tests = np.maximum((least <= p[:, None] * (1 + 1e-9)).sum(axis=1) / 2, 1)
    assert_allclose(result.groups["p_fwer"], np.minimum(tests * p, 1))
    expected = result.groups["p_fwer"].min() if k == 1 else ot.ot_combine_pvalues(p, k=k).pvalue
    assert result.n_resamples == 0
    assert_allclose(result.pvalue, expected)


@given(st.lists(st.integers(0, 40), min_size=2, max_size=6), st.integers(0, 99))
def test_against_the_others_it_is_near_the_exact_conditional_test(events, seed):
    y = np.array(events) + np.arange(len(events)) % 2
    n = y + np.random.default_rng(seed).integers(5, 200, y.size)
    laws = {
        "poisson": stats.binom(y.sum(), n / n.sum()),
        "binomial": stats.hypergeom(n.sum(), y.sum(), n),
    }
    for family, law in laws.items():
        result = ot.ot_anova(
            "y ~ C(g)", {"y": y, "n": n, "g": range(y.size)}, **options_for(family), **FEW
        )
        exact = np.minimum(2 * np.minimum(law.cdf(y), law.sf(y - 1)), 1)
        matters = (exact > 1e-6) & (exact < 0.5)
        assert_allclose(result.groups["pvalue"][matters], exact[matters], rtol=0.15)


@pytest.mark.parametrize("reference", [{}, {"control": 1}, {"target": 20}], ids=str)
@pytest.mark.parametrize("times", [10, 100, 10_000])
def test_a_unit_far_above_the_rate_is_always_named(rng, times, reference):
    g = np.arange(400) // 8
    for _ in range(10):
        y = rng.poisson(20 * np.where(g == 0, times, 1) * rng.gamma(4, 1 / 4, g.size))
        result = ot.ot_anova("y ~ C(g)", {"y": y, "g": g}, family="poisson", **reference)
        assert result.method == "robust" and result.groups["p_fwer"][0] <= 0.05


@pytest.mark.parametrize(
    ("source", "y", "g", "n", "family"),
    [
        (("plyr", "baseball"), "h", "id", "ab", "binomial"),
        (("plyr", "baseball"), "hr", "id", "ab", "poisson"),
        (("COUNT", "medpar"), "los", "provnum", None, "poisson"),
        (("AER", "NMES1988"), "visits", "school", None, "poisson"),
        (("mlmRev", "Mmmec"), "deaths", "region", "expected", "poisson"),
    ],
)
def test_real_intervals_are_not_much_wider_than_the_sandwichs(source, y, g, n, family):
    frame = load(*source)
    data = pd.DataFrame({"y": frame[y], "g": frame[g], "n": frame[n] if n else 1}).query("n > 0")
    groups = ot.ot_anova("y ~ C(g)", data, **options_for(family)).groups
    rows = data.groupby("g")["y"].size()
    squares = (
        ((data["y"] - data["n"] * data["g"].map(groups["mean"])) ** 2).groupby(data["g"]).sum()
    )
    sandwich = 2 * 1.96 * np.sqrt(squares * rows / (rows - 1)) / groups["expected"]
    ratios = (groups["upper"] - groups["lower"]) / sandwich
    assert 1 < ratios[(rows >= 10) & (groups["observed"] >= 50)].median() < 1.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
def test_the_closed_form_is_conservative_beside_a_tied_covariate(rng):
    # With one resample, a sum that is not reached has its closed form.
    options = {"family": "poisson", "use_var": "equal", "n_resamples": 1, "rng": rng}
    sets = (rows(rng, "poisson", "covariate", count=2, cv=0.0) for _ in range(100))
    p = np.array([ot.ot_anova("y ~ C(g) + x", data, **options).pvalue for data in sets])
    assert 0 < np.mean(p < 0.3) < 0.3 + 2 * 0.046
