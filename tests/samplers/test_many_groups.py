"""The robust test among thousands of skewed groups, where sign flips have too short a tail."""

import numpy as np
import pytest
from scipy import stats

import otstats as ot
import r_bridge


def skewed(rng, groups, rows, shifted=0):
    g = np.arange(groups * rows) // rows
    return {"y": rng.exponential(size=g.size) + 6 / rows**0.5 * (g < shifted), "g": g}


@pytest.mark.parametrize("options", [{}, {"k": 20, "use_var": "unequal"}])
def test_the_level_holds(rng, options):
    """Plain flips reject most of these."""
    runs = 16
    results = [
        ot.ot_anova("y ~ C(g)", skewed(rng, 15_000, 4), n_resamples=39, **options)
        for _ in range(runs)
    ]
    assert sum(r.pvalue <= 0.1 for r in results) <= stats.binom.isf(0.001, runs, 0.1)


def test_a_few_shifted_groups_are_still_seen(rng):
    assert ot.ot_anova("y ~ C(g)", skewed(rng, 15_000, 5, 15), n_resamples=199).pvalue <= 0.01


def test_the_evidence_at_each_k_is_that_of_the_test(rng):
    result = ot.ot_anova("y ~ C(g)", skewed(rng, 5000, 5), k=16, n_resamples=199)
    k, evidence = result.plot_evidence().axes[0].lines[0].get_data()
    assert 10 ** -evidence[list(k).index(16)] == pytest.approx(result.pvalue, rel=1e-9)


@pytest.mark.r
@pytest.mark.parametrize("k", [8, "adaptive"])
def test_r_widens_its_draws_alike(rng, monkeypatch, k):
    def differing():
        table = r_bridge.cross_check("y ~ C(g)", data, k=k, n_resamples=399)
        return set(table.index[table["verdict"] == "DIFFER"])

    data = skewed(rng, 6000, 5)
    assert not differing()
    monkeypatch.setattr("otstats._inference.drawn_sums.UNWIDENED_GROUPS", 6000)
    assert "p-value" in differing()
