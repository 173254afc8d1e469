import dataclasses
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import otstats as ot
from otstats._distributions.correlated_normals import CorrelatedNormals
from validation.studies.correlated import null_scores
from validation.studies.correlations import KNOWN, autoregressive, blocks, log_quadratic_tail

R = autoregressive(12, 0.7)
Z = np.array([3.1, 2.6, 0.3, -1.0, 0.2, 0.8, -0.4, 1.5, 0.1, -2.0, 0.6, 0.0])
NAMES = list("abcdefghijkl")
FEW = {"n_resamples": 4000}


def assert_near(result, log_p):
    assert np.all(np.abs(result.log_pvalue - log_p) <= 4 * result.mc_error / result.pvalue)


@pytest.mark.parametrize("k", ["storey", "adaptive", 3])
def test_the_identity_gives_the_numbers_of_independent_scores(k):
    p = 2 * special.ndtr(-np.abs(Z))
    for test, x in ((ot.ot_test, Z), (ot.ot_combine_pvalues, p)):
        assert vars(test(x, k=k, corr=np.eye(12))) == vars(test(x, k=k))
    assert ot.compare(Z, k=k, corr=np.eye(12), **FEW).equals(ot.compare(Z, k=k, **FEW))


@pytest.mark.parametrize("name", list(KNOWN)[2:6])
@pytest.mark.slow
def test_known_distributions(name):
    law, levels = KNOWN[name], [0.01, 1e-12]
    result = ot.ot_test(law.scores_at(levels), k=law.k, corr=law.matrix(), axis=1, n_resamples=8000)
    assert_near(result, np.log(levels))
    assert (result.mc_error < 0.3 * result.pvalue).all() and not result.at_floor.any()


def test_the_oracle_of_weighted_chi_squares():
    assert_allclose(log_quadratic_tail(blocks(*[(4, 1.0)] * 9), 900), stats.chi2.logsf(225, 9))


@pytest.mark.parametrize("size", [12, 60, 1e4, 1e100])
def test_there_is_no_floor(size):
    result = ot.ot_test(np.full(6, size), k=4, corr=blocks((2, 1.0), (2, 1.0), (2, 1.0)), **FEW)
    assert_allclose(result.log_pvalue, ot.order_law(3, 2).logsf(2 * size**2), rtol=0.01)


def test_fishers_transform():
    p = np.repeat([1e-9, 1e-5, 0.3, 0.5, 0.6, 0.9], 2)
    result = ot.ot_combine_pvalues(p, k=4, transform="fisher", corr=blocks(*[(2, 1.0)] * 6))
    assert_near(result, ot.ot_combine_pvalues(p[::2], k=2, transform="fisher").log_pvalue)


@pytest.mark.slow
def test_a_mode_that_no_particle_finds_still_counts():
    matrix = blocks((2, 0.25), (400, 0.0))
    result = ot.ot_test(np.append([20.0, 20.0], np.zeros(400)), k=2, corr=matrix, n_resamples=100)
    assert_allclose(result.log_pvalue, log_quadratic_tail(matrix[:2, :2], 800), rtol=0.01)


@pytest.mark.parametrize("k", ["storey", "adaptive"])
def test_level_with_a_k_that_the_data_choose(k):
    matrix, runs = blocks((20, 0.6)), 20_000
    p = ot.ot_test(null_scores(matrix, runs, 1), k=k, corr=matrix, axis=1).pvalue
    # The runs and the draws add an error each.
    assert abs((p <= 0.05).mean() - 0.05) < 4 * np.sqrt(2 * 0.05 * 0.95 / runs)


@pytest.mark.parametrize("k", ["storey", "adaptive", 2])
@pytest.mark.slow
def test_mc_error_is_the_spread_over_seeds(k):
    results = [ot.ot_test(Z * 1.3, k=k, corr=R, rng=seed, **FEW) for seed in range(30)]
    ratio = np.std([r.pvalue for r in results]) / np.mean([r.mc_error for r in results])
    assert 0.3 < ratio < 1 + 4 / np.sqrt(2 * 30)


def test_a_batch_shares_its_draws_and_equals_single_calls(monkeypatch):
    x, made, original = np.array([Z, Z / 2, 2 * Z]), [], CorrelatedNormals.__init__
    singles = [ot.ot_test(row, corr=R, **FEW).pvalue for row in x]
    monkeypatch.setattr(CorrelatedNormals, "__init__", lambda *a: made.append(original(*a)))
    assert_allclose(ot.ot_test(x.T, corr=R, **FEW).pvalue, singles, rtol=1e-12)
    assert len(made) == 1


def test_plain_simulation_and_the_rivals():
    table = ot.compare(Z, corr=R, tests=["chi2", 1, "simes"], n_resamples=20_000)
    x = null_scores(R, 50_000, 2)
    simes = ot.simes_test(x, axis=1).statistic <= ot.simes_test(Z).statistic
    truth = [np.exp(log_quadratic_tail(R, Z @ Z)), (np.abs(x).max(1) >= 3.1).mean(), simes.mean()]
    errors = np.hypot(table["mc_error"], np.sqrt(np.array(truth) / 50_000))
    assert (np.abs(table["pvalue"] - truth) < 4 * errors).all()
    assert_near(ot.ot_test(Z, k=12, corr=R, method="simulation"), np.log(truth[0]))


@given(st.permutations(range(12)), st.permutations(range(12)))
def test_labels_are_aligned(rows, columns):
    matrix = pd.DataFrame(R, NAMES, NAMES).iloc[rows, columns]
    expected = ot.ot_test(Z / 2, corr=R, n_resamples=500).pvalue
    assert ot.ot_test(pd.Series(Z / 2, NAMES), corr=matrix, n_resamples=500).pvalue == expected


def test_other_containers_and_the_callers_matrix():
    expected, back = ot.ot_test(Z, corr=R, **FEW).pvalue, NAMES[::-1]
    frame, before = pd.DataFrame([Z[::-1], Z[::-1]], columns=back)[NAMES], R.copy()
    mixed = pd.DataFrame(R, NAMES, NAMES).sample(frac=1, random_state=0)
    mixed = mixed[mixed.index]
    for matrix in (R, sparse.csr_array(R), mixed.reset_index(drop=True), pl.from_pandas(mixed)):
        assert ot.ot_test(frame, corr=matrix, axis=1, **FEW).pvalue[0] == expected
    assert np.array_equal(R, before)


def test_a_slightly_indefinite_matrix_is_repaired(rng):
    exact = np.corrcoef(rng.standard_normal((12, 6)))
    with pytest.warns(ot.OTStatsWarning, match=r"least eigenvalue is -0.0\d.*more than 0.0"):
        rounded = ot.ot_test(Z, k=12, corr=exact.round(2))
    assert_near(rounded, log_quadratic_tail(exact, Z @ Z))


def changed(i, j, value):
    matrix = R.copy()
    matrix[i, j] = value
    return matrix


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (Z, {"corr": 4 * R}, "covariance"),
        (Z, {"corr": np.triu(R)}, "not symmetric"),
        (Z, {"corr": changed(0, 1, 1.5)}, "between -1 and 1"),
        (pd.Series(Z, NAMES), {"corr": changed(2, 3, np.nan)}, "score 'c' has the most"),
        (Z, {"corr": blocks((12, -0.4))}, "indefinite"),
        (Z, {"corr": R[:5, :5]}, r"shape \(5, 5\), but there are 12"),
        (Z, {"corr": 0.5}, "square matrix"),
        (pd.Series(Z), {"corr": pd.DataFrame(R, NAMES, NAMES)}, "lacks 12 of the labels"),
        (pd.Series(Z, ["a"] * 12), {"corr": pd.DataFrame(R, NAMES, NAMES)}, "'a' is repeated"),
        (np.ones(10_001), {"corr": np.broadcast_to(1, (10_001, 10_001))}, "limit is 10,000"),
        (Z, {"corr": R, "method": "chi2"}, "independent scores"),
        (Z, {"corr": R, "null": stats.norm()}, "takes no null"),
        (Z, {"corr": R, "n_resamples": 10**8}, "use from 100 to"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises(ValueError, match=message):
        ot.ot_test(x, **options)


def test_a_formula_takes_no_corr(data):
    with pytest.raises(ValueError, match="corr is for a sequence"):
        ot.compare("y ~ C(g)", data, corr=R)


def test_long_runs_show_progress(monkeypatch, capsys):
    monkeypatch.setattr("otstats._progress.DELAY_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    ot.ot_test(3 * Z, k=2, corr=R, **FEW)
    assert "far tail at k = 2" in capsys.readouterr().err


@pytest.mark.parametrize("corr", [None, R])
def test_a_sequence_has_a_summary_and_a_plot(corr):
    from matplotlib.figure import Figure

    result = pickle.loads(pickle.dumps(ot.ot_test(Z, k=3, corr=corr, **FEW)))
    assert f"{result.pvalue:.4f}" in str(result.summary())
    assert dataclasses.asdict(result) == vars(result)
    ax = result.plot(ax=Figure().subplots()).axes[0]
    assert_allclose(ax.lines[-1].get_ydata(), -np.log10(2 * stats.norm.sf([3.1, 2.6, 2])))
    assert len(ax.collections) == (corr is None)


def test_a_batch_lists_its_strongest_sequences():
    result = ot.ot_test(np.outer(Z, np.linspace(0.5, 2, 30)))
    assert result.summary().tables[0].data[1][0] == "29"
    with pytest.raises(ValueError, match="one sequence alone"):
        result.plot()


@pytest.mark.parametrize("within", [1.0, 1 - 1e-15, 0.5])
def test_rounding_in_the_matrix_does_not_change_the_draws(rng, within):
    corr = np.kron(np.eye(10), np.full((3, 3), within)) + (1 - within) * np.eye(30)
    z, noise = np.repeat(rng.normal(size=10), 3), 1e-15 * rng.normal(size=(30, 30))
    plain, rounded = (ot.ot_test(z, corr=c, k=4).pvalue for c in (corr, corr + noise + noise.T))
    assert rounded == pytest.approx(plain, rel=1e-3)
