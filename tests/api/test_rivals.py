import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import otstats as ot
from otstats._distributions import approximations
from otstats._distributions.approximations import soft_threshold_moments
from otstats._inference.rival_statistics import higher_criticism

RIVALS = [
    ot.hard_threshold_test,
    ot.soft_threshold_test,
    ot.adaptive_neyman_test,
    ot.higher_criticism_test,
    ot.berk_jones_test,
    ot.simes_test,
    lambda x, **options: ot.simes_test(x, enhanced=True, **options),
]


def test_statistics_by_brute_force(rng):
    n = 41
    x = rng.standard_normal(n) * 1.5
    p, i = np.sort(2 * stats.norm.sf(np.abs(x))), np.arange(1, n + 1)
    delta, half = 2 * np.log(n / np.log(n) ** 2), slice(n // 2)
    likelihood = stats.binom.logpmf(i, n, i / n) - stats.binom.logpmf(i, n, p)
    expected = [
        sum(v**2 for v in x if v**2 > delta),
        sum((abs(v) - delta**0.5) ** 2 for v in x if v**2 > delta),
        max((x[:m] ** 2 - 1).sum() / (2 * m) ** 0.5 for m in i),
        ((i - n * p) / np.sqrt(n * p * (1 - p)))[half].max(),
        (likelihood * (p < i / n))[half].max(),
        (n * p / i).min(),
        (n * p / i).min() * (1 - ot.ot_test(x).k / n),
    ]
    assert_allclose([test(x, method="published").statistic for test in RIVALS], expected)


@pytest.mark.parametrize("test", RIVALS)
def test_default_pvalues_hold_their_level(test, rng):
    runs = 10_000
    x = rng.standard_normal((60, runs))
    result = test(x)
    assert abs((result.pvalue <= 0.05).mean() - 0.05) < 4 * np.sqrt(0.05 * 0.95 * 2 / runs)
    assert result.pvalue[3] == test(x[:, 3]).pvalue


def test_published_approximations(rng):
    x = rng.standard_normal(500) * 1.1
    hard, delta = ot.hard_threshold_test(x, delta=5, method="published"), 5
    c = np.sqrt(2 / np.pi) * 500 * np.exp(-delta / 2)
    z = (hard.statistic - c * delta**0.5 * 1.2) / np.sqrt(c * delta**1.5 * 1.6)
    assert_allclose(hard.pvalue, stats.norm.sf(z))
    neyman, loglog = ot.adaptive_neyman_test(x, method="published"), np.log(np.log(500))
    shift = 2 * loglog + np.log(loglog) / 2 - np.log(4 * np.pi) / 2
    assert_allclose(
        neyman.pvalue, stats.gumbel_r.sf((2 * loglog) ** 0.5 * neyman.statistic - shift)
    )
    m2, m4 = (
        2 * integrate.quad(lambda v, j=j: (v - 2) ** j * stats.norm.pdf(v), 2, 20)[0]
        for j in (2, 4)
    )
    assert_allclose(soft_threshold_moments(1, 4), (m2, m4 - m2**2))


def test_anova_simes_is_section_4_3(data):
    fit = ot.ot_anova("y ~ C(g)", data, method="exact")
    p = np.sort(2 * stats.norm.sf(fit.groups["z"].abs()))
    result = ot.simes_test("y ~ C(g)", data, enhanced=True, method="published")
    assert_allclose(result.pvalue, (40 * p / np.arange(1, 41)).min() * (1 - fit.k / 40))
    table = ot.compare("y ~ C(g)", data, tests=["simes"])
    assert ot.simes_test("y ~ C(g)", data).pvalue == table.loc["simes", "pvalue"]


def test_compare_repeats_the_single_tests(rng):
    x = rng.standard_normal(80) * 1.2
    table = ot.compare(x)["pvalue"]
    assert_allclose(table["chi2"], stats.chi2.sf(x @ x, 80), rtol=1e-8)
    assert_allclose(
        table[["order", "adaptive"]], [ot.ot_test(x, k=k).pvalue for k in ("storey", "adaptive")]
    )
    names = [
        "hard",
        "soft",
        "adaptive_neyman",
        "higher_criticism",
        "berk_jones",
        "simes",
        "enhanced_simes",
    ]
    assert_allclose(table[names], [test(x).pvalue for test in RIVALS])


@pytest.mark.parametrize(("use_var", "method"), [("auto", "robust"), ("equal", "permutation")])
def test_compare_resamples_skewed_data_and_ignores_row_order(data, use_var, method):
    skewed, options = data.assign(y=np.exp(data["y"])), {"use_var": use_var, "n_resamples": 499}
    table = ot.compare("y ~ C(g)", skewed, **options)
    assert set(table["method"]) == {"F law", method}
    single = ot.ot_anova("y ~ C(g)", skewed, **options)
    assert_allclose(table.loc[["order", "F"], "pvalue"], [single.pvalue, single.f_pvalue])
    assert_allclose(table.loc["order", "statistic"], single.statistic)
    again = ot.compare("y ~ C(g)", skewed[::-1], **options)
    assert_allclose(again[["statistic", "pvalue"]], table[["statistic", "pvalue"]])


@pytest.mark.slow
def test_every_test_is_protected_on_lognormal_errors():
    runs, names = 200, ["order", "adaptive", "hard", "simes", "higher_criticism", "berk_jones"]
    options = {"errors": stats.lognorm(1), "tests": names, "n_sim": runs}
    limit = 0.05 + 4 * np.sqrt(0.05 * 0.95 / runs)
    assert ot.simulate_power(100, 4, [], n_resamples=99, **options)["power"].max() < limit
    assert (
        ot.simulate_power(100, 4, [], method="exact", n_resamples=999, **options)["power"].max()
        > 0.5
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ot.hard_threshold_test([1, 2], delta=-1), "delta is -1"),
        (lambda: ot.berk_jones_test([1]), "at least two"),
        (lambda: ot.berk_jones_test([1, 2], method="published"), "at least three"),
        (lambda: ot.simes_test([1, 2], nonzero=2), "nonzero is 2"),
        (lambda: ot.compare([1, 2], tests=["t"]), "tests is 't'"),
        (lambda: ot.compare([1, 2], scores="normal"), "need a formula"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_gumbel_limits_are_the_crossing_rate_of_their_process():
    """An Ornstein-Uhlenbeck process of length log n crosses x at the rate x phi(x) / 2."""
    n, x = 1e300, np.array([3.6, 3.7, 3.8])
    rate = np.log(n) * x * stats.norm.pdf(x) / 2
    # A constant that was wrong by a factor of 2 would show; the limit itself is slow.
    assert_allclose(np.exp(-approximations.darling_erdos(x, n)), rate, rtol=0.1)
    assert_allclose(np.exp(-approximations.berk_jones_gumbel(x**2 / 2, n)), rate, rtol=0.1)


def test_under_the_default_the_rivals_read_the_groups_scores(rng):
    g = np.arange(300) % 60
    data = {"y": rng.normal(size=300) + 3 * (g == 0), "g": g}
    table, result = ot.compare("y ~ C(g)", data), ot.ot_anova("y ~ C(g)", data)
    assert table["pvalue"]["order"] == result.pvalue < 0.01
    assert_allclose(table["pvalue"]["simes"], result.groups["p_fdr"].min())
    assert ot.simes_test("y ~ C(g)", data).pvalue == table["pvalue"]["simes"]


@pytest.mark.parametrize("formula", ["y ~ C(g)", "y ~ C(g) + x"])
def test_compare_has_no_floor_under_the_default(rng, formula):
    g = np.arange(8000) % 40
    data = {"y": rng.exponential(size=8000) + g % 2, "g": g, "x": rng.random(8000)}
    table = ot.compare(formula, data, tests=["order", "adaptive", 3], n_resamples=19)
    alone = [ot.ot_anova(formula, data, k=k, n_resamples=19) for k in (None, "adaptive", 3)]
    assert_allclose(table["log_pvalue"], [result.log_pvalue for result in alone], rtol=1e-9)
    assert not table["at_floor"].any() and table["log_pvalue"].max() < -20


@pytest.mark.parametrize("shift", [9, 30])
def test_no_rival_underflows_where_the_drawn_squares_are_large(rng, shift):
    g = np.arange(2100) % 300
    data = {"y": rng.normal(size=2100) + shift * (g == 0), "g": g}
    # Each statistic is then led by the largest square, so the same flips reach all of them.
    tests = ["soft", "simes", "higher_criticism", "berk_jones"]
    table = ot.compare("y ~ C(g)", data, tests=tests, use_var="unequal", n_resamples=1999)
    assert_allclose(table["pvalue"], table["pvalue"]["soft"], atol=0.003)
    assert table["pvalue"].max() < 2 / 2**7 + 4 * np.sqrt(2 / 2**7 / 1999)


def test_higher_criticism_keeps_its_order_beyond_underflow():
    squares = np.column_stack([[1000.0, 1500, 3000, 9000], np.ones((4, 9))])
    log_p = np.log(2) + stats.norm.logsf(np.sqrt(squares[:, 0]))
    assert_allclose(higher_criticism(squares)[0], np.log(2 / np.sqrt(10)) - log_p / 2)
