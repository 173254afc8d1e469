import numpy as np
import pandas as pd
import pytest
from scipy import stats

import otstats as ot


@pytest.mark.parametrize("options", [{}, {"errors": stats.norm(), "method": "exact"}])
def test_f_power_is_noncentral_f(options):
    sizes, means, runs = np.arange(2, 32), np.pad([1.5, -1, 1], (0, 27)), 3000
    centrality = sizes @ (means - np.average(means, weights=sizes)) ** 2
    df = sizes.sum() - 30
    expected = stats.ncf.sf(stats.f.isf(0.05, 29, df), 29, df, centrality)
    row = ot.simulate_power(30, sizes, means[:3], tests=["F"], n_sim=runs, **options).iloc[0]
    assert abs(row["power"] - expected) < 4 * row["se"]
    assert row["se"] == pytest.approx(np.sqrt(row["power"] * (1 - row["power"]) / runs))


def test_sequence_power_is_noncentral_chi_square():
    table = ot.simulate_power(
        50, None, {"none": [], "some": [2, 2, 2]}, tests=["chi2", 50], n_sim=4000
    )
    expected = np.repeat([0.05, stats.ncx2.sf(stats.chi2.isf(0.05, 50), 50, 12)], 2)
    assert table["test"].tolist() == ["chi2", "order(k=50)"] * 2
    assert ((table["power"] - expected).abs() < 4 * table["se"]).all()


@pytest.mark.slow
def test_every_test_holds_its_level_under_normal_errors():
    names = [
        "order",
        "adaptive",
        "hard",
        "soft",
        "adaptive_neyman",
        "simes",
        "enhanced_simes",
        "berk_jones",
    ]
    table = ot.simulate_power(40, 3, [], tests=names, n_sim=6000, method="exact")
    assert (
        (table["power"] - 0.05).abs() < 4 * np.sqrt(0.05 * 0.95 * (1 / 6000 + 1 / 20_000))
    ).all()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_workers_do_not_change_the_result():
    from distributed import Client, LocalCluster

    def run(workers):
        return ot.simulate_power(2000, 3, [2.0] * 5, k=5, n_sim=800, workers=workers)

    serial = run(1)
    assert 0 < serial["power"].min() < 1
    pd.testing.assert_frame_equal(run(2), serial)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        pd.testing.assert_frame_equal(run(client.map), serial)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"group_size": 1}, "no residuals"),
        ({"group_size": [2, 3]}, "group_size is"),
        ({"effects": np.ones(6)}, "at most 5"),
        ({"alpha": 5}, "alpha is 5"),
        ({"workers": 0}, "workers is 0"),
        ({"tests": ["hard"], "method": "chi2"}, "covers only"),
    ],
)
def test_bad_plans(change, message):
    with pytest.raises(ValueError, match=message):
        ot.simulate_power(**{"n_groups": 5, "group_size": 3, "effects": [1]} | change)


@pytest.mark.parametrize("k", [3, "adaptive"])
def test_runs_that_are_tested_together_give_the_power_of_single_calls(k):
    """A rival in the list makes each run a call of its own. Both draw the same 20 studies."""
    together, singly = (
        ot.simulate_power(40, 4, [1.5] * 3, tests=["F", "order", *more], k=k, n_sim=20)["power"]
        for more in ([], ["simes"])
    )
    assert together.tolist() == singly.tolist()[:2]
    assert 0 < together[1] < 1
