import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import otstats as ot
from otstats._distributions.adaptive import k_grid
from otstats._distributions.anova_tail import (
    OneWayDesign,
    _bulk_range,
    _Ratio,
    _RatioDistribution,
    _tabulated,
    log_anova_tail,
)
from otstats._distributions.few_groups import few_groups_tail
from otstats._distributions.numerics import log_chi2_tail, log_f_tail
from otstats._distributions.top_k import grid_sums, top_k_sum
from validation.studies import oracles


@pytest.mark.parametrize(
    ("n", "k", "mean", "variance"),
    [
        (50, 7, 26.04560926707936, 35.58159106452683),
        (500, 15, 96.28598239264971, 92.64516396362708),
        (1000, 1000, 999.5623378734359, 1999.0318620035882),
    ],
)
def test_constants_match_reference_values(n, k, mean, variance):
    assert_allclose(ot.order_constants(n, k), (mean, variance), rtol=1e-11)


@given(st.integers(1, 300), st.floats(0, 1))
def test_exponential_constants_are_theorem_2_1(n, share):
    k = max(1, round(n * share))
    alpha = np.minimum(k / np.arange(1, n + 1), 1)
    constants = ot.order_constants(n, k, null=stats.expon(2, 3))
    assert_allclose(constants, (3 * alpha.sum() + 2 * k, 9 * alpha @ alpha), rtol=1e-10)


def test_constants_cost_nothing_in_n():
    assert_allclose(ot.order_constants(10**15, 1, null=stats.expon()).variance, np.pi**2 / 6)


@pytest.mark.parametrize("r", [0.01, 0.3, 1.0])
def test_limits_are_the_limits_of_the_constants(r):
    n = 10**6
    assert_allclose(ot.order_limits(r), np.divide(ot.order_constants(n, int(n * r)), n), rtol=2e-4)


@pytest.mark.parametrize(
    ("n", "k", "t", "p"),
    [
        (20, 2, 14, 0.0497102686339),
        (50, 7, 45, 0.00449143555502),
        (500, 15, 200, 6.41714036684e-14),
        (500, 15, 1000, 9.05536571243e-178),
        (10_000, 100, 950, 6.042310097e-05),
        (1_000_000, 1000, 13200, 2.76106020e-09),
    ],
)
def test_exact_distribution_matches_reference_values(n, k, t, p):
    assert_allclose(ot.order_law(n, k).sf(t), p, rtol=1e-8)


@pytest.mark.parametrize("n", [2, 30, 10**7])
@pytest.mark.parametrize("p", [0.6, 1e-4, 1e-300])
@pytest.mark.slow
def test_exact_distribution_against_mpmath(n, p):
    for k, oracle in (
        (1, oracles.log_maximum_tail),
        (2, oracles.log_top_two_tail),
        (n, oracles.log_chi2_tail),
    ):
        assert abs(oracle(ot.order_law(n, k).isf(p), n) - np.log(p)) < 1e-8


@pytest.mark.slow
def test_exponential_distribution_against_mpmath():
    law = ot.order_law(200, 9, null=stats.expon())
    assert abs(law.logsf(120) - oracles.log_exponential_tail(120, 200, 9)) < 1e-8


def test_log_tail_stays_finite_past_underflow():
    law = ot.order_law(40, 40)
    for t in (1e4, 1e9, 1e15):
        expected = float(mp.log(mp.gammainc(20, t / 2, regularized=True)))
        assert_allclose(law.logsf(t), expected, rtol=1e-9)
    assert law.sf([-1, 0, np.inf]).tolist() == [1, 1, 0]


@given(st.integers(3, 10**5), st.floats(0, 1), st.floats(0.5, 20))
def test_tail_falls_with_t_and_rises_with_k(n, power, factor):
    k = min(max(1, int(n**power)), n - 1)
    t = ot.order_constants(n, k).mean * factor
    here = ot.order_law(n, k).logsf(t)
    assert (
        ot.order_law(n, k).logsf(1.01 * t) <= here <= ot.order_law(n, k + 1).logsf(t) + 1e-8 <= 1e-8
    )


def test_classical_tails_past_underflow():
    expected = mp.log(mp.betainc(500, 50, 0, mp.mpf(1000) / 21000, regularized=True))
    assert_allclose(log_f_tail(200, 100, 1000), float(expected), rtol=1e-12)
    assert_allclose(log_chi2_tail(3000, 50.5), oracles.log_chi2_tail(3000, 50.5), rtol=1e-12)


@pytest.mark.parametrize("a", [20, 3000])
@pytest.mark.parametrize("df", [1, 40, 10**7])
@pytest.mark.parametrize("f", [0.9, 1.3, 9, 1e4, 1e12])
def test_ratio_distribution_is_the_f_law_at_k_equal_a(a, df, f):
    log_t = np.log(f * (a - 1))
    law = _RatioDistribution(_Ratio(a, df, a, a), log_t, log_t)
    assert_allclose(law.log_tail(log_t), log_f_tail(f, a - 1, df), atol=1e-7, rtol=1e-8)


@pytest.mark.parametrize("sizes", [[5] * 6, [1, 2, 3, 30], [4] * 20, [2] * 24 + [400]])
@pytest.mark.parametrize("k", [1, 3])
def test_anova_distribution_against_simulated_rows(sizes, k, rng):
    runs, sizes = 40_000, np.array(sizes, dtype=float)
    df = sizes.sum() - sizes.size
    means = rng.standard_normal((runs, sizes.size)) / np.sqrt(sizes)
    squares = sizes * (means - (means @ sizes / sizes.sum())[:, None]) ** 2
    t = np.quantile(np.sort(squares)[:, -k:].sum(axis=1) * df / rng.chisquare(df, runs), [0.95])
    design = OneWayDesign(sizes, df)
    log_p = (
        few_groups_tail(design, k, t, 0).log if sizes.size < 20 else log_anova_tail(design, k, t)
    )
    assert abs(np.exp(log_p[0]) - 0.05) < 4 * np.sqrt(0.05 * 0.95 / runs)


@pytest.mark.parametrize("t", [60, 400])
def test_few_groups_far_tail_is_the_union_bound(t):
    # This far out, two groups all but never pass t together.
    design = OneWayDesign(np.arange(1.0, 16), 5000)
    expected = special.fdtrc(1, 5000, t / (1 - design.shares)).sum()
    p = few_groups_tail(design, 1, np.array([float(t)]), 0)
    assert p.relative_error < 0.05
    assert abs(p.value / expected - 1) < 4 * p.relative_error


def test_three_groups_against_an_integral_over_the_angle():
    def tail(angle):
        share = 2 / 3 * max(np.cos(angle + 2 * np.pi * j / 3) ** 2 for j in range(3))
        return stats.f.sf(9 / (2 * share), 2, 12)

    expected = integrate.quad(tail, 0, np.pi / 6)[0] / (np.pi / 6)
    p = few_groups_tail(OneWayDesign(np.full(3, 5.0), 12), 1, np.array([9.0]), 0)
    assert abs(p.value - expected) < 4 * p.error


def test_batched_anova_distribution_equals_single_values():
    design, t = OneWayDesign(np.full(200, 5.0), 800), np.linspace(30, 300, 50)
    singles = [log_anova_tail(design, 12, value)[0] for value in t[::7]]
    assert_allclose(log_anova_tail(design, 12, t)[::7], singles, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ot.order_constants(5, 6), "only n = 5"),
        (lambda: ot.order_constants(5.5, 1), "n is 5.5"),
        (lambda: ot.order_limits(2), "from 0 to 1"),
        (lambda: ot.order_law(5, 2, null=stats.t(3)), "known only"),
        (lambda: ot.order_law(5, 2).isf(0), "strictly between"),
        (lambda: ot.order_law(5, 2).sf(np.nan), "NaN"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("a", "df"), [(20, 20), (300, 900), (3000, 10**5)])
def test_the_table_of_the_bulk_is_the_f_distribution_at_k_equal_a(a, df):
    ratio = _Ratio(a, df, a, a)
    log_t = np.linspace(*_bulk_range(ratio), 9)
    expected = log_f_tail(np.exp(log_t) / (a - 1), a - 1, df)
    assert np.ptp(expected) > 5
    assert_allclose(_tabulated(ratio).log_tail(log_t), expected, atol=1e-7)


@pytest.mark.parametrize("n", [1, 2, 201, 3000])
@pytest.mark.parametrize("digits", [0, 15])
def test_rows_of_draws_give_the_sums_by_brute_force(rng, n, digits):
    squares = (rng.standard_normal((5, n)) + rng.random((5, 1))).round(digits) ** 2
    running, some = np.sort(squares, axis=1)[:, ::-1].cumsum(axis=1), -(-n // 3)
    assert_allclose(grid_sums(squares.copy()), running[:, k_grid(n) - 1], rtol=1e-11)
    assert_allclose(top_k_sum(squares.copy(), some)[0], running[:, some - 1], rtol=1e-11)
    sums, k = top_k_sum(squares, "storey")
    assert_allclose(sums, running[np.arange(5), k - 1], rtol=1e-11)
