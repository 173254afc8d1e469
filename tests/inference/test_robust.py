"""The test of equal means that lets each group have its own spread and shape."""

from itertools import product

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

import otstats as ot
from otstats._data.options import Options
from otstats._data.reading import read_model
from otstats._distributions.anova_tail import OneWayDesign
from otstats._distributions.chernoff import ChernoffBound
from otstats._inference import bounds, methods
from otstats._models.fitting import fit_model
from otstats._models.group_moments import group_moments
from otstats._samplers.flip_units import adjusted_units, contributions, one_way_contributions
from otstats._samplers.flipped_sums import SignsLookedUp, SignsWrittenOut, flipped_sums
from otstats._samplers.sphere import Sphere
from otstats._scores.equal_variances import bartlett_rejects

RANKS = np.arange(60)


def robust(formula, data, **options):
    return ot.ot_anova(formula, data, use_var="unequal", **options)


def term_of(formula, data, term="C(g)"):
    return fit_model(read_model(formula, data, {}, "drop"), 2, term, Options())[1][0]


def assert_close_to_count(result, hits):
    """The draws have 0.9 of the level."""
    p = hits.mean()
    error = np.sqrt(p * (1 - p) * (1 / result.n_resamples + 1 / hits.size))
    assert 0.01 < p < 0.8
    assert abs(0.9 * result.pvalue - p) < 4 * error


@pytest.fixture
def spread(rng):
    """60 groups of 8 with skewed errors and unequal spreads, in 4 blocks, with a covariate."""
    g = np.arange(480) % 60
    y = (rng.exponential(size=480) - 1) * rng.lognormal(0, 0.6, 60)[g]
    return pd.DataFrame({"y": y, "g": g, "b": np.arange(480) // 120, "x": rng.normal(g / 20)})


@pytest.mark.parametrize("k", [1, 2, 3])
def test_against_all_sign_patterns(k):
    n = np.array([4, 5, 6])
    g = np.repeat([0, 1, 2], n)
    y = np.random.default_rng(3).standard_normal(15) * np.array([1, 3, 1])[g] - 2 * (g == 1)
    means = np.bincount(g, y) / n
    within = np.bincount(g, (y - means[g]) ** 2)
    sd, effects = np.sqrt(within.sum() / 12), means - y.mean()
    rows = (y - means[g] + (effects / np.sqrt(1 - n / 15))[g]) / sd
    totals = np.bincount(g, rows**2)

    def top_sum(means, within):
        centred = means - (means @ n / 15)[..., None]
        squares = n * centred**2 / np.maximum((4 + within) / (3 + n), 1) ** 0.8
        return np.sort(squares)[..., -k:].sum(axis=-1)

    flipped = np.array(list(product([-1, 1], repeat=15))) * rows * np.sqrt(1 + 0.05 / n**2)[g]
    drawn = np.add.reduceat(flipped, [0, 4, 9], axis=1) / n
    result = robust("y ~ C(g)", {"y": y, "g": g}, k=k, n_resamples=40_000)
    assert_allclose(result.statistic, top_sum(means / sd, within / sd**2))
    assert_close_to_count(result, top_sum(drawn, totals - n * drawn**2) >= result.statistic)


@pytest.mark.parametrize("others", ["x", "C(b) + x", "C(b) * x + C(c)", "C(pair) + x"])
def test_adjusted_draws_are_the_wild_bootstrap(spread, others, rng):
    """With a dense projection, the flipped values give the covariance that the draws have."""
    data = spread.assign(c=rng.integers(5, size=480), pair=rng.permutation(480) // 2)
    term = term_of(f"y ~ C(g) + {others}", data)
    null, units = methods.robust(term).null, adjusted_units(term, term.rows, term.contrast, RANKS)
    x, levels = np.asarray(patsy.dmatrix(others, data)), np.eye(60)[data["g"]] / np.sqrt(8)
    loadings = (levels - x @ np.linalg.pinv(x) @ levels).T @ units.values.toarray()
    assert loadings.shape[1] == (240 if "pair" in others else 480)
    squares = np.vstack([scores.effects for scores in null.draw(rng, 4000)]) ** 2
    errors = squares.std(axis=0) / np.sqrt(4000)
    assert (abs(squares.mean(axis=0) - (loadings**2).sum(axis=1)) < 4.5 * errors).all()
    weights = rng.random(60)
    largest = np.linalg.eigvalsh(np.sqrt(np.outer(weights, weights)) * (loadings @ loadings.T))[-1]
    found = bounds.flipped_eigenvalue(weights, term, contributions(term, units))
    assert largest <= found <= 1.03 * largest


def test_other_terms_effects_change_nothing(spread):
    plain, shifted = (
        robust("y ~ C(g) + C(b) + x", spread.assign(y=y), terms="C(g)")
        for y in (spread["y"], spread["y"] + 50 * spread["b"] + 9 * spread["x"])
    )
    assert plain.method == "sign-flip"
    assert_allclose([plain.statistic, plain.pvalue], [shifted.statistic, shifted.pvalue])
    classical = ot.ot_anova("y ~ C(g) + C(b) + x", spread, terms="C(g)", n_resamples=1)
    assert plain.fvalue == classical.fvalue


@given(st.integers(1, 20_000), st.integers(1, 40), st.integers(0, 99))
def test_flipped_sums_share_their_signs(units, count, seed):
    rng = np.random.default_rng(seed)
    other = sparse.random_array((3, units), density=0.5, random_state=rng)
    matrices = [sparse.eye_array(units, format="csc"), other.tocsc()]
    (draws,) = SignsWrittenOut(matrices, np.arange(units)).draw(rng, count)
    signs, sums = draws.sums.T, draws.other_sums
    assert signs.shape == (units, count) and (abs(signs) == 1).all()
    assert abs(signs.mean()) <= 5 / np.sqrt(signs.size)
    assert_allclose(sums, other @ signs, atol=1e-9)


@given(st.integers(1, 20_000), st.integers(1, 300), st.integers(1, 40), st.integers(0, 99))
def test_looked_up_signs_are_those_written_out(units, a, count, seed):
    rng = np.random.default_rng(seed)
    parts = rng.standard_normal(units), np.sort(rng.integers(a, size=units)), np.arange(units + 1)
    by_rank, ranks = sparse.csc_array(parts, (a, units)), rng.permutation(a)
    any_rows = sparse.random_array((2, units), density=0.5, random_state=rng).toarray()
    other = sparse.csc_array(np.vstack([any_rows, rng.random(a) @ by_rank]))  # As an intercept's.
    (whole,) = SignsWrittenOut([by_rank, other], ranks).draw(np.random.default_rng(seed), count)
    pieces = list(SignsLookedUp(by_rank, other, ranks).draw(np.random.default_rng(seed), count))
    assert_allclose(np.vstack([piece.sums for piece in pieces]), whole.sums, atol=1e-9)
    assert_allclose(np.hstack([piece.other_sums for piece in pieces]), whole.other_sums, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"cluster": "c"}, {"control": 9}])
@pytest.mark.parametrize("digits", [0, 15])
def test_looking_signs_up_changes_no_result(spread, monkeypatch, options, digits):
    data = spread.assign(y=spread["y"].round(digits), w=1 + spread["b"], c=np.arange(480) % 300)
    ways = []

    def watched(*arguments):
        ways.append(flipped_sums(*arguments))
        return ways[-1]

    monkeypatch.setattr("otstats._samplers.sign_flips.flipped_sums", watched)
    monkeypatch.setattr("otstats._samplers.sign_flips.batch_size_for", lambda cost: 8)
    written = robust("y ~ C(g) + x", data, n_resamples=99, **options)
    monkeypatch.setattr("otstats._samplers.flipped_sums._MANY_GROUPS", 60)
    looked_up = robust("y ~ C(g) + x", data, n_resamples=99, **options)
    assert [type(way) for way in ways] == [SignsWrittenOut, SignsLookedUp]
    assert looked_up.pvalue == written.pvalue
    pd.testing.assert_frame_equal(looked_up.groups, written.groups, rtol=1e-12)


def test_the_bound_is_left_out_only_where_it_is_one(rng, monkeypatch):
    y, x = rng.exponential(size=(2, 1800))
    rows = pd.DataFrame({"y": y, "x": x, "g": np.arange(1800) % 60})

    def bound_at(shift):
        data = rows.assign(y=rows["y"] + shift * (rows["g"] % 2))
        return methods.robust(term_of("y ~ C(g) + x", data)).null.bound()

    shifts = np.linspace(0, 1.5, 16)
    left_out = [shift for shift in shifts if bound_at(shift) is None]
    assert 0 < len(left_out) < shifts.size
    monkeypatch.setattr(ChernoffBound, "is_below_one", lambda *_: True)
    for distribution, (squares,), *_ in map(bound_at, left_out):
        sums = np.cumsum(np.sort(squares)[::-1])
        assert not any(distribution.tail(k, t).log for k, t in enumerate(sums, 1))


@given(st.lists(st.integers(2, 9), min_size=2, max_size=12), st.integers(0, 999))
def test_the_bounds_variance_covers_the_centring(sizes, seed):
    rng, n = np.random.default_rng(seed), np.array(sizes)
    g = np.repeat(np.arange(n.size), n)
    y = rng.standard_normal(g.size) * rng.lognormal(0, 2, n.size)[g]
    variances = term_of("y ~ C(g)", {"y": y, "g": g}).squares.total / n
    roots = np.sqrt(n / n.sum())
    weights = 1 / np.maximum(variances, 1)
    loadings = np.sqrt(weights)[:, None] * (np.eye(n.size) - np.outer(roots, roots))
    largest = np.linalg.eigvalsh(loadings * variances @ loadings.T)[-1]
    assert largest <= bounds.one_way_eigenvalue(weights, variances, roots**2) + 1e-9


@pytest.mark.parametrize("k", [1, 7, 50])
def test_the_chernoff_bound_is_above_the_normal_distribution_and_near_it_far_out(k):
    t = np.array([50.0, 200, 5000])
    bound, exact = (
        ChernoffBound(OneWayDesign(np.ones(50), 99)).tail(k, t).log,
        ot.order_law(50, k).logsf(t),
    )
    assert (bound >= exact).all()
    assert bound[-1] < 0.99 * exact[-1]


def test_far_below_the_floor_there_is_a_bound(rng):
    g = np.arange(8000) % 40
    result = ot.ot_anova("y ~ C(g)", {"y": rng.exponential(size=8000) + (g % 2), "g": g})
    assert result.at_floor and result.method == "sign-flip"
    assert result.f_pvalue < result.pvalue < 1e-100
    assert "and a Chernoff bound gives p <" in " ".join(str(result.summary()).split())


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
    assert result.method_reason == "the groups' variances differ"
    assert min(result.pvalue, result.groups["p_fwer"].min()) > 0.1


@pytest.mark.parametrize("shape", [False, True])
def test_sphere_draws_have_the_moments_of_their_model(spread, rng, shape):
    """Those of sign flips given the groups' kurtosis, and otherwise those of a normal direction."""
    term = term_of("y ~ C(g)", spread)
    if not shape:
        object.__setattr__(term.moments, "sum4", None)
    (contributions,) = one_way_contributions(term, term.rows, RANKS, float)
    rows = contributions.tocsr().data.reshape(60, 8) * np.sqrt(8 / (1 + 0.05 / 64))
    sums, second = next(Sphere(term, RANKS, float).draw(rng, 20_000)).sums, (rows**2).sum(axis=1)
    fourth = 3 * second**2 - 2 * (rows**4).sum(axis=1) if shape else 3 * second**2 * 8 / 10
    for power, expected in ((sums**2, second / 8), (sums**4, fourth / 64)):
        assert (abs(power.mean(axis=0) - expected) < 4.5 * power.std(axis=0) / 20_000**0.5).all()


def test_summaries_get_the_rows_scores_in_any_order(spread):
    given = spread.groupby("g")["y"].agg(
        n="count", mean="mean", var="var", skew="skew", kurtosis=pd.Series.kurt
    )
    rows, result = ot.ot_anova("y ~ C(g)", spread), ot.ot_anova_from_stats(**given)
    assert (rows.method, result.method) == ("sign-flip", "sphere")
    assert_allclose(result.groups["z"], rows.groups["z"])
    assert ot.ot_anova_from_stats(**given[::-1]).pvalue == result.pvalue


def test_bartletts_decision_is_scipys(rng):
    g, decisions = np.arange(1200) % 40, []
    for y in rng.standard_normal((200, 1200)) * rng.lognormal(0, 0.07, (200, 40))[:, g]:
        p = stats.bartlett(*y.reshape(30, 40).T).pvalue
        if abs(p / (0.02 + 2.2 / 40) - 1) > 0.01:
            decisions.append((bartlett_rejects(group_moments(y, g, 40)[0]), p < 0.02 + 2.2 / 40))
    ours, theirs = np.transpose(decisions)
    assert (ours == theirs).all() and 0.2 < ours.mean() < 0.8


@pytest.mark.parametrize(
    ("law", "n", "a", "method", "reason"),
    [
        (stats.norm(), 5, 500, "exact", "normal and equally spread"),
        (stats.t(5), 5, 500, "sign-flip", "variances differ"),
        (stats.uniform(), 5, 500, "sign-flip", "light tails"),
        (stats.norm(), 2, 500, "sign-flip", "too small"),
        (stats.bernoulli(0.2), 5, 500, "permutation", "two values"),
    ],
)
def test_the_defaults_choice(law, n, a, method, reason):
    y, g = law.rvs(n * a, random_state=np.random.default_rng(4)), np.arange(n * a) % a
    result = ot.ot_anova("y ~ C(g)", {"y": y, "g": g}, n_resamples=9)
    assert result.method == method
    assert reason in result.method_reason
    assert ("has more power" in " ".join(str(result.summary()).split())) == (n == 2)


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
    assert "has the same mean" in words(result) and "Variances: unequal" in words(result)
    assert "sign-flip envelope" in result.plot().axes[0].get_legend().get_texts()[0].get_text()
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
    assert row["method"] == "sign-flip"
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
