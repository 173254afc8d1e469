import pickle

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import otstats as ot
from otstats._distributions.top_k import grid_sums


@given(st.integers(2, 400), st.integers(0, 1000), st.floats(0.5, 3), st.booleans())
def test_data_driven_k_is_section_3_3(n, seed, scale, tied):
    x = np.random.default_rng(seed).standard_normal(n) * scale
    x = np.round(x, 1) + 0.05 if tied else x
    x = np.round(np.abs(x), 6)
    p = 2 * stats.norm.sf(x)
    median = np.median(p)
    estimate = ((p <= median).sum() - n * median - 1) / (1 - median)
    k = int(np.clip(np.floor(max(estimate, np.log(n) ** 1.5)), 1, n))
    result = ot.ot_test(x, method="asymptotic")
    assert result.k == k
    assert_allclose(result.statistic, np.sort(x**2)[-k:].sum())


@pytest.mark.parametrize("n", [1, 2, 5, 1024, 1025, 5000])
def test_grid_sums_by_brute_force(n, rng):
    y = rng.random((2, n))
    ks = [k for k in 2 ** np.arange(14) if k < n] + [n]
    expected = np.cumsum(np.sort(y)[:, ::-1], axis=1)[:, np.subtract(ks, 1)]
    assert_allclose(grid_sums(y), expected)


def test_approximations_follow_their_formulas(rng):
    x = rng.standard_normal(500) * 1.1
    t, (mean, variance) = np.sort(x**2)[-15:].sum(), (96.28598239264971, 92.64516396362708)
    normal, chi2 = (ot.ot_test(x, k=15, method=m) for m in ("asymptotic", "chi2"))
    assert_allclose(normal.zscore, (t - mean) / variance**0.5)
    assert_allclose(normal.pvalue, stats.norm.sf(normal.zscore))
    assert_allclose(chi2.pvalue, stats.chi2.sf(t * 2 * mean / variance, 2 * mean**2 / variance))


@pytest.mark.parametrize("k", [1, 5, "storey", "adaptive"])
def test_batches_equal_single_calls(k, rng):
    x = rng.standard_normal((6, 200, 20)) * rng.uniform(0.7, 2.5, (6, 1, 20))
    before, batch = x.copy(), ot.ot_test(x, k=k, axis=1)
    assert_array_equal(x, before)
    for i, j in [(0, 0), (2, 7), (5, 19)]:
        single = ot.ot_test(x[i, :, j], k=k)
        assert batch.k[i, j] == single.k
        assert abs(batch.log_pvalue[i, j] - single.log_pvalue) < 1e-6


def test_known_nulls_are_exact_and_others_simulated():
    y = np.array([9.0, 2, 4, 7])
    exact = ot.ot_test(y, k=4, null=stats.expon(1, 2))
    assert (exact.method, exact.statistic) == ("exact", 22)
    assert_allclose(exact.pvalue, stats.gamma(4, 4, 2).sf(22), rtol=1e-8)
    simulated = ot.ot_test(y, k=4, null=stats.chi2(3))
    assert simulated.method == "simulation"
    assert abs(simulated.pvalue - stats.chi2(12).sf(22)) < 4 * simulated.mc_error
    assert simulated.pvalue == ot.ot_test(y, k=4, null=stats.chi2(3)).pvalue


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
def test_new_style_distributions():
    result = ot.ot_test([2.0, -1, 1.5, 0.5], k=4, null=stats.Normal())
    assert abs(result.pvalue - stats.norm.sf(1.5)) < 4 * result.mc_error


def test_combined_pvalues(rng):
    x = rng.standard_normal(60) * 1.4
    p = 2 * stats.norm.sf(np.abs(x))
    assert_allclose(ot.ot_combine_pvalues(p).pvalue, ot.ot_test(x).pvalue, rtol=1e-8)
    fisher = ot.ot_combine_pvalues(p, k=60, transform="fisher")
    assert_allclose(fisher.pvalue, stats.combine_pvalues(p).pvalue, rtol=1e-8)
    assert np.isfinite(ot.ot_combine_pvalues([5e-324, 1.0]).log_pvalue)


@pytest.mark.parametrize("null", [None, stats.expon(), stats.uniform()])
def test_adaptive_level(null, rng):
    runs = 8000
    x = (null or stats.norm()).rvs((runs, 150), random_state=rng)
    rate = (ot.ot_test(x, k="adaptive", null=null, axis=1).pvalue <= 0.05).mean()
    assert abs(rate - 0.05) < 4 * np.sqrt(0.05 * 0.95 * (1 / runs + 1 / 9999))


def test_adaptive_finds_the_sparsity_and_pays_for_the_search(rng):
    x = rng.standard_normal(1000)
    x[:8] = 6
    result = ot.ot_test(x, k="adaptive")
    best = ot.ot_test(x, k=8).pvalue
    assert result.k == 8
    assert best < result.pvalue < 50 * best < 1e-20


def test_result_prints_and_pickles():
    result = pickle.loads(pickle.dumps(ot.ot_test([60.0, 0, 1], k=1)))
    assert result.pvalue == 0
    assert f"p = {mp.nstr(3 * mp.erfc(60 / mp.sqrt(2)), 3)}" in repr(result)
    assert "p < " in repr(ot.berk_jones_test([60.0, 0, 1]))


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, np.nan], {}, "missing or infinite"),
        ([1, np.inf], {}, "missing or infinite"),
        ([1, 1e200], {}, "too large"),
        (["a"], {}, "real numbers"),
        ([], {}, "shape"),
        ([[1, 2, 3]], {}, "set axis"),
        (np.ma.masked_equal([1, 2], 2), {}, "masked"),
        ([1, 2], {"axis": 1}, "axis is 1"),
        ([1, 2], {"k": 3}, "from 1 to 2"),
        ([1, 2], {"k": True}, "k is True"),
        ([1, 2], {"k": "adaptive", "method": "chi2"}, "no 'chi2' approximation"),
        ([1, 2], {"method": "best"}, "method is 'best'"),
        ([1, 2], {"rng": -1}, "rng is -1"),
        ([1, -2], {"null": stats.expon()}, "outside the null"),
        ([1, 2], {"null": stats.poisson(1)}, "continuous"),
        ([1, 2], {"null": stats.chi2}, "parameters set"),
    ],
)
def test_bad_input(x, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ot.ot_test(x, **options)


def test_bad_pvalues():
    with pytest.raises(ValueError, match="above 0"):
        ot.ot_combine_pvalues([0, 0.5])
