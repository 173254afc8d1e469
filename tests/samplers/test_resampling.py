import io
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import otstats as ot
from otstats._data.options import Options
from otstats._data.reading import read_model
from otstats._inference.monte_carlo import collect
from otstats._models.one_way import fit_rows
from otstats._samplers.permutation import Permutation

quiet = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")


def fit(y, g, **options):
    return ot.ot_anova("y ~ C(g)", {"y": y, "g": g}, **{"use_var": "equal"} | options)


@pytest.mark.parametrize(
    "y", [[0.1, 0.4, 2.0, 1.7, 3.1, 0.9, 1.1], [1, 1, 2, 2, 3, 1, 2], [0, 1e-9, 5, 5, 5, 9, 9]]
)
def test_permutation_against_enumeration(y):
    sizes, dealt = np.array([2, 3, 2]), np.array(list(permutations(y)))
    means = np.add.reduceat(dealt, [0, 2, 5], axis=1) / sizes
    within = ((dealt - np.repeat(means, sizes, axis=1)) ** 2).sum(axis=1)
    t = (sizes * (means - np.mean(y)) ** 2).max(axis=1) / within
    exact = (t >= t[0] * (1 - 1e-9)).mean()
    result = fit(y, np.repeat([0, 1, 2], sizes), k=1, method="permutation", n_resamples=20_000)
    assert abs(result.pvalue - exact) < 4 * np.sqrt(exact * (1 - exact) / 20_000)
    assert_allclose(result.mc_error, np.sqrt(result.pvalue * (1 - result.pvalue) / 20_000))


def test_floor_and_early_stopping(data):
    strong = fit(data["y"] + 9 * (data["g"] == 3), data["g"], method="permutation", n_resamples=199)
    assert strong.at_floor and not strong.stopped_early
    assert strong.pvalue == 1 / 200
    assert "< 0.0050" in str(strong.summary())
    null = fit(data["y"], np.arange(240) // 6, method="permutation")
    assert null.stopped_early
    assert_allclose(null.pvalue, 100 / (null.n_resamples + 1))
    assert (
        fit(data["y"], np.arange(240) // 6, method="permutation", n_resamples=700).n_resamples
        == 700
    )


def test_seeds(data):
    def p(rng):
        return fit(data["y"], np.arange(240) // 6, method="permutation", rng=rng).pvalue

    assert p(0) == p(0) != p(1)
    assert p(np.random.default_rng(1)) == p(np.random.default_rng(1)) != p(np.random.default_rng(2))


@pytest.mark.parametrize("a", [300, 140_000])
def test_rotations_are_permutations(a, rng):
    sizes = rng.integers(1, 80 if a == 300 else 4, a).astype(float)
    y = rng.lognormal(size=int(sizes.sum()))
    data = read_model("y ~ C(g)", {"y": y, "g": np.repeat(range(a), sizes.astype(int))}, {}, "drop")
    term = fit_rows(data.terms[0], y, 0.0, Options())[1]
    sampler = Permutation(term.rows.y, term.moments)
    assert sampler.scheme == "rotation"
    # Whole numbers, whose sums are exact. Dealing any value twice would change every total.
    sampler._pool = rng.integers(1, 2**30, y.size).astype(float)
    sums = np.concatenate(list(sampler._group_sums(rng, 5)))
    assert_array_equal(sums.sum(axis=1), sampler._pool.sum())
    assert len(np.unique(sums, axis=0)) == 5
    sampler._pool = np.ones(y.size)
    assert_array_equal(next(sampler._group_sums(rng, 1))[0], np.sort(sizes)[::-1])


@quiet
def test_rotation_agrees_with_plain_shuffles(rng, monkeypatch):
    g = np.repeat(np.arange(400), rng.integers(1, 60, 400))
    y = rng.lognormal(size=g.size) + 1.2 * (g < 6)
    quick = fit(y, g, n_resamples=4000)
    monkeypatch.setattr("otstats._samplers.permutation._ROTATION_ROWS", 10**9)
    plain = fit(y, g, n_resamples=4000)
    assert (quick.resampling, plain.resampling) == ("rotation", "shuffle")
    assert "rotation shortcut" in " ".join(str(quick.summary()).split())
    assert abs(quick.pvalue - plain.pvalue) < 4 * np.hypot(quick.mc_error, plain.mc_error)


def draw(rng, count):
    return rng.random((count, 1))


def test_two_runs_at_once_restore_the_callers_threads():
    first_started, second_started, first_ended = (threading.Event() for _ in range(3))

    def run(started, go_on):
        def waiting(rng, count):
            started.set()
            assert go_on.wait(30)
            return draw(rng, count)

        collect(waiting, limit=1, batch_size=1, seed=0, threaded=True)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        first = pool.submit(run, first_started, second_started)
        assert first_started.wait(30)
        second = pool.submit(run, second_started, first_ended)
        first.result()
        first_ended.set()
        second.result()
        assert threadpool_info() == before


def test_threads_do_not_change_the_draws():
    one, many = (collect(draw, limit=50, batch_size=7, seed=3, threaded=t) for t in (False, True))
    assert one.shape == (50, 1)
    assert_array_equal(one, many)


@pytest.mark.parametrize("threaded", [False, True])
def test_a_run_stops_after_a_whole_round_and_draws_little_more(threaded):
    calls, checked = [], []

    def counted(rng, count):
        calls.append(count)
        return draw(rng, count)

    def enough(rows):
        checked.append(len(rows))
        return len(rows) > 400

    options = {"batch_size": 32, "seed": 3}
    rows = collect(counted, limit=10**9, threaded=threaded, enough=enough, **options)
    assert checked == [128, 256, 384, 576]
    assert_array_equal(rows, collect(draw, limit=576, **options))
    assert sum(calls) <= 576 + 4 * 32


def test_ctrl_c_stops_the_run():
    calls = []

    def interrupted(rng, count):
        calls.append(count)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return np.sort(rng.random(200_000))[:count, None]

    with pytest.raises(KeyboardInterrupt):
        collect(interrupted, limit=5000, batch_size=1, seed=0, threaded=True)
    assert len(calls) < 5000


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("otstats._progress.DELAY_SECONDS", 0)
    collect(draw, limit=10, batch_size=5, seed=0)
    assert ("resampling" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("law", "n", "a", "method", "reason"),
    [
        (stats.norm(), 5, 500, "exact", "no departure"),
        (stats.t(5), 5, 500, "permutation", "heavy tails"),
        (stats.uniform(), 5, 500, "permutation", "light tails"),
        (stats.gamma(4), 5, 500, "permutation", "skew"),
        (stats.binom(6, 0.5), 5, 500, "permutation", "discreteness"),
        (stats.norm(), 2, 500, "permutation", "too small"),
        (stats.norm(), 5, 4, "permutation", "too few"),
        (stats.expon(), 5000, 4, "exact", "skew not to matter"),
    ],
)
def test_auto_under_equal_variances(law, n, a, method, reason):
    y, g = law.rvs(n * a, random_state=np.random.default_rng(4)), np.arange(n * a) % a
    result = fit(y, g, n_resamples=9)
    assert result.method == method
    assert reason in result.method_reason


def test_warnings_and_advice(rng):
    g = np.arange(2000) % 400
    with pytest.warns(ot.UnequalVarianceWarning, match='use_var at "auto"') as caught:
        fit(rng.standard_normal(2000) * rng.lognormal(0, 0.6, 400)[g], g, n_resamples=9)
    assert caught[0].filename == __file__
    skewed = rng.exponential(size=2000)
    with pytest.warns(ot.NonNormalityWarning, match="skew"):
        fit(skewed, g, method="exact")
    assert 'scores="normal"' in str(fit(skewed, g, n_resamples=9).summary())


def test_summary_says_when_f_fails_too(rng):
    g = np.repeat(np.arange(200), [1, 30] * 100)
    y = rng.standard_normal(g.size)
    y[0] = 40  # Up to 1 permutation in 31 matches this, by giving it to a group of one row.
    result = fit(y, g, n_resamples=3000)
    assert result.f_pvalue < 1e-50
    assert "F has p near 0.0" in " ".join(str(result.summary()).split())


def test_group_pvalues_by_permutation_find_the_shifted_groups(rng):
    g = np.arange(2000) % 200
    groups = fit(rng.exponential(size=2000) + 3 * (g < 4), g, n_resamples=499).groups
    assert list(groups.index[groups["p_fwer"] < 0.05]) == [0, 1, 2, 3]
    assert groups["p_fdr"].iloc[:4].max() < 0.01
    assert groups.sort_values("z", key=abs)["p_fdr"].is_monotonic_decreasing
