"""Groups of two to four rows, which borrow their variances from each other."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import otstats as ot

FEW = {"n_resamples": 99}


def screen(rng, rows=2, a=200, shifts=(10,)):
    plots = np.arange(a * rows)
    data = pd.DataFrame(
        {"g": rng.permutation(plots) // rows, "row": plots // 20, "col": plots % 20}
    )
    effects = np.pad(shifts, (0, a - len(shifts)))
    return data.assign(y=rng.standard_normal(plots.size) + effects[data["g"]], c=plots)


@pytest.mark.parametrize("others", ["", " + C(row) + C(col)", " + row"])
def test_one_far_pair_is_named(rng, others):
    data = screen(rng)
    data["y"] += data["row"] * bool(others)
    result = ot.ot_anova(f"y ~ C(g){others}", data, terms="C(g)", **FEW)
    assert result.method == "robust" and result.pvalue < 0.001
    assert result.groups.query("p_fwer <= 0.05").index.tolist() == [0]


def test_blocks_do_not_hide_how_much_the_spreads_differ(rng):
    """Variances of 1 and 9, which the residuals of blocks of three mix."""
    data = screen(rng, rows=3, a=1000, shifts=(0,)).assign(block=lambda d: d["c"] // 3)
    data["y"] *= np.where(data["g"] % 2, 3, 1)
    result = ot.ot_anova("y ~ C(g) + C(block)", data, terms="C(g)")
    wide = result.groups.iloc[1::2]
    assert (wide["pvalue"] <= 0.01).mean() < 0.03 and wide["p_fwer"].min() > 0.05


def test_a_far_pair_is_seen_where_no_effect_is_identified(rng):
    data = screen(rng).assign(site=lambda d: 2 * (d["g"] % 2) + d["row"] % 2)
    result = ot.ot_anova("y ~ C(g) + C(site)", data, terms="C(g)", **FEW)
    assert result.groups["effect"].isna().all() and result.pvalue < 0.001


def test_summaries_and_single_row_clusters_give_the_rows_tests(rng):
    data = screen(rng, rows=3, shifts=(6, -4))
    summaries = data.groupby("g")["y"].agg(n="size", mean="mean", var="var")
    rows = ot.ot_anova("y ~ C(g)", data, **FEW)
    for other in (
        ot.ot_anova_from_stats(**summaries, **FEW),
        ot.ot_anova("y ~ C(g)", data, cluster="c", **FEW),
    ):
        assert_allclose(other.pvalue, rows.pvalue, rtol=1e-8)
        assert_allclose(other.groups[["se", "p_fwer"]], rows.groups[["se", "p_fwer"]], rtol=1e-8)


def test_the_moderated_variance_is_near_smyths_posterior(rng):
    """With 5,000 groups, the prior of scaled inverse chi-square variances is near the true one."""
    variances = 18 / rng.chisquare(20, 5000)
    y = rng.standard_normal((5000, 4)) * np.sqrt(variances)[:, None]
    own = y.var(axis=1, ddof=1)
    found = 4 * ot.ot_anova_from_stats(4, y.mean(axis=1), own).groups["se"] ** 2
    slope, intercept = np.polyfit(own, found, 1)
    # The prior df have a standard error of about 2.5, and are lowered by a margin of about 3.
    assert 3 / 26 < slope < 3 / 13 and abs(intercept / (1 - slope) / 0.9 - 1) < 0.05
    assert_allclose(found, intercept + slope * own, rtol=1e-3)


def test_tied_replicates_are_not_named_for_having_no_variance(rng):
    data = screen(rng, shifts=(0,))
    result = ot.ot_anova("np.round(y) ~ C(g)", data, **FEW)
    assert (data["y"].round().groupby(data["g"]).var() == 0).sum() > 30
    assert result.groups["p_fwer"].min() > 0.05
    assert result.groups["se"].min() > 0.9 * result.groups["se"].median()
