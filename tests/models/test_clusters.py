"""Clustered rows."""

import io
import json
import pickle
import subprocess

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot
import r_bridge
from validation.studies.dependent_data import simulated

FEW = {"n_resamples": 199}
both_tests = pytest.mark.parametrize("test", [ot.ot_anova, ot.ot_outliers])


def clustered(rng, design="nested", per_group=6, a=20, response="normal", shifts=0.0):
    made = simulated(rng, np.zeros(a) + shifts, response, design, per_group, 0.5)
    return pd.DataFrame(made.data)


def words_of(result):
    return " ".join(str(result.summary()).split())


@both_tests
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ C(g)", {}),
        ("np.round(y) ~ C(g)", {}),
        ("I(y + 9 * (g % 2)) ~ C(g)", {}),
        ("y ~ C(g) + x", {"weights": "w"}),
        ("y ~ C(g) + C(block)", {"terms": "C(g)"}),
    ],
)
@pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
def test_one_row_a_cluster_is_the_robust_test(rng, test, formula, options):
    g = np.repeat(np.arange(20), rng.integers(5, 12, 20))
    data = pd.DataFrame({"g": g, "y": rng.exponential(size=g.size), "x": rng.normal(size=g.size)})
    data = data.assign(w=rng.lognormal(size=g.size), block=rng.permutation(g.size) // 4)
    robust = test(formula, data, use_var="unequal", **options, **FEW)
    single = test(formula, data, cluster=np.arange(g.size), **options, **FEW)
    assert_allclose(single.log_pvalue, robust.log_pvalue, rtol=1e-8)
    pd.testing.assert_frame_equal(single.groups, robust.groups, rtol=1e-8)


@settings(max_examples=12)
@given(
    st.sampled_from(["nested", "nested, blocks", "crossed", "partly crossed", "crossed, blocks"]),
    st.sampled_from(["normal", "binary", "counts"]),
    st.integers(2, 4),
    st.integers(0, 999),
)
def test_copying_and_shuffling_the_rows_changes_nothing(design, response, copies, seed):
    rng = np.random.default_rng(seed)
    per_group = 3 if "nested" in design else 7
    made = simulated(rng, np.eye(15)[0], response, f"{design}, covariate", per_group, 0.5)
    data = pd.DataFrame(made.data)
    copied = pd.concat([data] * copies).sample(frac=1, random_state=seed)
    once, often = (ot.ot_anova(made.formula, d, **made.options, **FEW) for d in (data, copied))
    # A logistic fit's correction for small groups, and the counts' exact tails, see the copies.
    columns = ["effect"] + ["z", "se", "p_fwer"] * (response == "normal")
    tolerance = 0.05 if response == "binary" else 1e-6
    assert_allclose(often.groups[columns], once.groups[columns], atol=tolerance)
    assert_allclose(often.coef_table, once.coef_table, rtol=1e-4)
    if response == "normal":
        assert_allclose(often.pvalue, once.pvalue, rtol=1e-8)


@pytest.mark.parametrize("design", ["nested", "crossed", "partly crossed"])
def test_standard_errors_are_near_the_true_ones(rng, design):
    data = clustered(rng, design, per_group=100, a=8)
    g, c = pd.get_dummies(data["g"]).to_numpy(float), data["c"].to_numpy()
    weights = g / g.sum(axis=0) - 1 / len(g)
    true = np.sqrt([(w @ w + (np.bincount(c, w) ** 2).sum()) / 2 for w in weights.T])
    result = ot.ot_anova("y ~ C(g)", data, cluster="c", n_resamples=1)
    plain = ot.ot_anova("y ~ C(g)", data, n_resamples=1)
    assert_allclose(result.groups["effect"], plain.groups["effect"])
    assert (result.fvalue, result.f_pvalue) == (plain.fvalue, plain.f_pvalue)
    # The mean ratio has a standard error of 0.03.
    assert 1 - 4 * 0.03 < np.mean(result.groups["se"] / true) < 1.04 + 4 * 0.03


def test_a_slopes_standard_error_is_hc2_or_near_to_cr2(rng):
    data = clustered(rng, "nested, covariate", per_group=2, a=30)
    data["w"] = rng.lognormal(0, 0.3, len(data))
    rows = ot.ot_anova("y ~ C(g) + x", data, cluster=data.index, weights="w", n_resamples=1)
    fit = smf.wls("y ~ C(g) + x", data, weights=data["w"]).fit(cov_type="HC2")
    assert_allclose([rows.params["x"], rows.bse["x"]], [fit.params["x"], fit.bse["x"]])
    x = np.asarray(patsy.dmatrix("C(g) + x", data))
    weights = np.linalg.pinv(x)
    left = np.eye(len(x)) - x @ weights
    parts = []
    for own in data.groupby("c").indices.values():
        values, vectors = np.linalg.eigh(left[np.ix_(own, own)])
        parts.append(weights[-1, own] @ vectors / values**0.5 @ vectors.T @ (left @ data["y"])[own])
    table = ot.ot_anova("y ~ C(g) + x", data, cluster="c", n_resamples=1).coef_table.loc["x"]
    assert_allclose(table["se"], np.linalg.norm(parts), rtol=0.02)
    t = stats.t(table["df"], table["estimate"], table["se"])
    assert_allclose(table[["lower", "upper", "pvalue"]], [*t.interval(0.95), 2 * t.cdf(0)])


def test_the_table_of_coefficients_without_clusters_is_that_of_ols(rng):
    data = clustered(rng, "nested, covariate")
    fit = smf.ols("y ~ C(g) + x", data).fit()
    expected = [fit.params["x"], fit.bse["x"], fit.df_resid, fit.pvalues["x"]]
    table = ot.ot_anova("y ~ C(g) + x", data, n_resamples=1).coef_table
    assert_allclose(table.loc["x"], [*expected, *fit.conf_int().loc["x"]], rtol=1e-8)


@pytest.mark.slow
def test_the_level_holds_where_ignoring_the_clusters_always_rejects(rng):
    sets = [clustered(rng) for _ in range(100)]
    assert ot.ot_anova("y ~ C(g)", sets[0], **FEW).pvalue < 1e-6
    p = [ot.ot_anova("y ~ C(g)", data, cluster="c", n_resamples=39).pvalue for data in sets]
    assert np.mean(np.less(p, 0.2)) < 0.2 + 3 * 0.04


@both_tests
@pytest.mark.parametrize(
    ("response", "per_group", "shift"), [("normal", 2, 9), ("normal", 8, 4), ("binary", 25, 3)]
)
def test_a_far_group_is_named_and_drawn(rng, test, response, per_group, shift):
    data = clustered(rng, "nested", per_group, 60, response, shift * np.eye(60)[7])
    family = "gaussian" if response == "normal" else "binomial"
    result = pickle.loads(pickle.dumps(test("y ~ C(g)", data, cluster="c", family=family)))
    assert result.pvalue < 0.01 and result.groups.query("p_fwer <= 0.05").index.tolist() == [7]
    assert result.conf_int(simultaneous=True).loc[7, "lower"] > (family == "binomial")
    assert result.n_clusters == 60 * per_group
    assert f"No. Clusters: {60 * per_group:,}" in words_of(result)
    assert ("ignore the clusters" in words_of(result)) == (test is ot.ot_anova)
    ax = result.plot_funnel(ax=Figure().add_subplot()).axes[0]
    points, upper = {line.get_marker(): line.get_xydata().T for line in ax.lines}, ax.lines[0]
    for marker, side in (("^", 1), ("o", -1)):
        x, y = points[marker]
        assert (side * (y - np.interp(x, *upper.get_xydata().T)) > 0).all()
    plots = ["plot", "plot_caterpillar"]
    plots += ["plot_residuals"] * (test is ot.ot_anova and response == "normal")
    for name in plots:
        getattr(result, name)(ax=Figure().add_subplot()).savefig(io.BytesIO(), dpi=20)


def test_with_few_clusters_the_intervals_and_p_fwer_agree(rng):
    data = clustered(
        rng, per_group=2, a=100, shifts=np.linspace(0, 9, 100) * (rng.random(100) < 0.1)
    )
    result = ot.ot_anova("y ~ C(g)", data, cluster="c", **FEW)
    p_fwer = result.groups["p_fwer"]
    for group, p in p_fwer.nsmallest(4).items():
        assert abs(result.conf_int(p, simultaneous=True).loc[group, "lower"]) < 1e-6


@pytest.mark.parametrize(
    ("response", "options"),
    [("normal", {}), ("binary", {"family": "binomial"}), ("counts", {"family": "poisson"})],
)
def test_compare_gives_the_numbers_of_ot_anova(rng, response, options):
    data, options = clustered(rng, response=response), options | {"cluster": "c"} | FEW
    result, table = (
        ot.ot_anova("y ~ C(g)", data, **options),
        ot.compare("y ~ C(g)", data, **options),
    )
    assert_allclose(table.loc[["F", "order"], "pvalue"], [result.f_pvalue, result.pvalue])
    with pytest.raises(ValueError, match="cluster.*would need a formula"):
        ot.compare(data["y"] * 1.0, **options)


def test_a_missing_label_drops_the_row(rng):
    data = clustered(rng)
    labels = data["c"].astype(str).mask(data["c"] == 0)
    result = ot.ot_anova("y ~ C(g)", data, cluster=labels, **FEW)
    kept = ot.ot_anova("y ~ C(g)", data[data["c"] > 0], cluster="c", **FEW)
    assert (result.n_dropped, result.n_clusters) == (labels.isna().sum(), 119)
    assert result.pvalue == kept.pvalue
    with pytest.raises(ValueError, match="The cluster is missing in"):
        ot.ot_anova("y ~ C(g)", data, cluster=labels, missing="raise")


@pytest.mark.parametrize(
    ("formula", "mistake", "message", "remedy"),
    [
        ("y ~ C(g)", {"cluster": "g"}, "ot_outliers without cluster", (ot.ot_outliers, None, None)),
        ("y ~ C(g)", {"cluster": "pair"}, "within one cluster", (ot.ot_outliers, None, None)),
        ("y ~ C(g)", {"cluster": "day"}, "There are 3 clusters", (None, "y ~ C(g) + C(day)", None)),
        ("y ~ C(g) / C(c)", {"cluster": "c"}, r"Take C\(g\):C\(c\) out", (None, "y ~ C(g)", "c")),
        ("y ~ C(g)", {"cluster": ["c", "day"]}, "as blocks", (None, "y ~ C(g) + C(day)", "c")),
        ("y ~ C(g)", {"cluster": "days"}, "did you mean 'day'", (None, None, "c")),
        ("y ~ C(g)", {"cluster": "c", "method": "exact"}, 'at "auto"', (None, None, "c")),
        ("y ~ C(g)", {"cluster": "c", "use_var": "equal"}, 'at "auto"', (None, None, "c")),
        ("centred ~ C(g)", {"cluster": "c"}, "no variation between", (None, None, None)),
    ],
)
def test_refusals_and_their_remedies(rng, formula, mistake, message, remedy):
    data = clustered(rng).assign(pair=lambda d: d["g"] // 2, day=lambda d: d.index % 3)
    data["centred"] = data["y"] - data.groupby("c")["y"].transform("mean") + data["g"]
    with pytest.raises(ValueError, match=message):
        ot.ot_anova(formula, data, **mistake)
    test, mended, cluster = remedy
    result = (test or ot.ot_anova)(mended or formula, data, cluster=cluster, n_resamples=9)
    assert result.terms["C(g)"].n_groups == 20


@both_tests
def test_blocks_that_are_the_clusters_are_left_untested(rng, test):
    data = clustered(rng, "crossed", per_group=16)
    result = test("y ~ C(g) + C(c)", data, cluster="c", **FEW)
    assert list(result.terms) == ["C(g)"] and "C(c) is not tested" in words_of(result)
    with pytest.raises(ValueError, match=r"Each group of C\(c\) lies within one cluster"):
        test("y ~ C(g) + C(c)", data, cluster="c", terms="C(c)")
    with pytest.raises(ValueError, match=r"Each group of C\(g\) lies.*name it in terms"):
        test("y ~ C(g) + C(c)", data, cluster="g")
    assert test("y ~ C(g) + C(c)", data, cluster="g", terms="C(c)", **FEW).n_groups == 16


@pytest.mark.parametrize(
    ("formula", "inner"),
    [("C(g) / C(c % 6)", "C(g):C(c % 6)"), ("C(g) + C(c)", "C(c)"), ("C(g) * C(c % 6)", None)],
)
def test_the_summary_says_what_a_nesting_factor_is_tested_against(rng, formula, inner):
    words = words_of(ot.ot_anova(f"y ~ {formula}", clustered(rng), typ=1, terms="C(g)", **FEW))
    assert ("cluster=" in words) == (f"within the groups of {inner}," in words) == bool(inner)


def test_the_command_line_reads_clusters_as_labels(rng, run):
    data = clustered(rng)
    data["c"] = ["0" * (c % 2) + str(c // 2 + 1) for c in data["c"]]
    status, out, _ = run(data.to_csv(index=False), "--cluster", "c", "--json")
    printed = json.loads(out)
    assert (status, printed["n_clusters"]) == (0, 120)
    assert_allclose(printed["statistic"], ot.ot_anova("y ~ C(g)", data, cluster="c").statistic)


@pytest.mark.r
@pytest.mark.parametrize("formula", ["y ~ C(g) + x", "y ~ C(g) + x.clip(-1, 1)"])
def test_an_export_repeats_the_clusters_in_r(rng, tmp_path, formula):
    data = clustered(rng, "nested, covariate")
    data["c"] = data["c"].mask(data.index == 3)
    script = r_bridge.export(formula, data, tmp_path, cluster="c", **FEW)
    assert "R and Python agree" in subprocess.check_output(["Rscript", script], text=True)
