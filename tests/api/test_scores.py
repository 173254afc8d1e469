import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import otstats as ot
import r_bridge
from otstats._data import correlation

Z = pd.Series([0.3, -4.1, 1.2, 2.9, -0.6, 2.4, 0.1, -1.8], list("abcdefg<"))
P = pd.Series(2 * stats.norm.sf(Z.abs()), Z.index)
RHO = 0.8
CORR = np.full((8, 8), RHO) + (1 - RHO) * np.eye(8)


@pytest.mark.parametrize(
    "result",
    [
        ot.ot_test(Z, k=2),
        ot.ot_test(Z, k=2, corr=np.eye(8)),
        ot.ot_test(5 + 3 * Z**2, k=2, null=stats.chi2(1, 5, 3)),
        ot.ot_combine_pvalues(P, k=2),
        ot.ot_combine_pvalues(P, k=2, transform="fisher"),
    ],
)
def test_independent_scores_are_adjusted_as_by_statsmodels(result):
    scores = result.scores
    assert scores.index.equals(Z.index) and scores.index[scores["selected"]].tolist() == ["b", "d"]
    assert_allclose(scores["pvalue"], P)
    assert_allclose(scores["p_fwer"], multipletests(P, method="holm")[1])
    assert_allclose(scores["p_fdr"], multipletests(P, method="fdr_bh")[1])


def test_correlated_scores_step_down_through_the_distribution_of_the_maximum():
    def tail(size, count):
        def inside(shared):
            ends = (np.array([-size, size]) - RHO**0.5 * shared) / (1 - RHO) ** 0.5
            return np.diff(stats.norm.cdf(ends))[0] ** count

        return 1 - stats.norm.expect(inside)

    sizes = Z.abs().sort_values(ascending=False)
    truth = np.maximum.accumulate([tail(size, 8 - i) for i, size in enumerate(sizes)])
    p_fwer = ot.ot_test(Z, k=2, corr=CORR).scores["p_fwer"][sizes.index]
    assert np.all(np.abs(p_fwer - truth) <= 4 * np.sqrt(truth * (1 - truth) / 9999) + 1e-4)
    assert p_fwer["f"] < 0.7 * multipletests(P, method="holm")[1][5]


def test_beyond_the_draws_holms_adjustment_takes_over():
    scores = ot.ot_test(np.r_[9, np.zeros(7)], k=1, corr=CORR, method="simulation").scores
    assert_allclose(scores["p_fwer"][0], 8 * 2 * stats.norm.sf(9))


def test_plain_scores_take_the_labels_of_their_matrix_and_keep_none_of_it(monkeypatch):
    kept, factorised = [], correlation._factorised

    def watched(matrix):
        kept.append(weakref.ref(normals := factorised(matrix)))
        return normals

    monkeypatch.setattr(correlation, "_factorised", watched)
    result = ot.ot_test(Z.to_numpy(), k=2, corr=pd.DataFrame(CORR, Z.index, Z.index))
    gc.collect()
    assert result.scores.index.equals(Z.index) and kept[0]() is None


def test_the_scores_are_the_results_own_and_survive_a_pickle():
    z = Z.to_numpy().copy()
    result = ot.ot_test(z, k=2, corr=CORR, n_resamples=500)
    z[:] = 0
    table = result.scores
    table.iloc[:, 0] = 0
    assert_allclose(result.scores["score"], Z)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).scores, result.scores)


def test_the_summary_and_the_plot_name_the_leading_scores():
    result = ot.ot_combine_pvalues(P, k=3)
    table = result.summary().tables[1]
    assert [row[0] for row in table.data[1:]] == list("bdf<c")
    assert "2 of 8 scores" in str(result.summary()) and "&lt;" in result.summary().as_html()
    assert [text.get_text() for text in result.plot().axes[0].texts] == list("bdf<c")
    assert not result.plot(n_labels=0).axes[0].texts


@pytest.mark.parametrize("result", [ot.ot_test(np.outer(Z, [1, 2])), ot.simes_test(Z)])
def test_a_batch_and_a_rival_say_where_scores_are(result):
    with pytest.raises(AttributeError, match="on one sequence alone"):
        _ = result.scores


@pytest.mark.r
@pytest.mark.parametrize("corr", [None, CORR])
def test_r_gives_the_same_scores(corr):
    table = r_bridge.cross_check(test=ot.ot_combine_pvalues, p=P, k=2, corr=corr)
    assert table.attrs["agree"] and {"scores: p_fwer", "scores: p_fdr"} <= set(table.index)
