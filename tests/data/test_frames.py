"""Frames and arrays in the forms in which people hold them."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot

Y, G = np.array([1, 2, 5, 7, 3, 5.0]), list("aabbcc")
CODES = np.arange(6) // 2
F = stats.f_oneway(*Y.reshape(3, 2)).statistic


def fit(formula, data, **options):
    return ot.ot_anova(formula, data, **{"method": "permutation", "n_resamples": 1} | options)


@pytest.mark.parametrize("levels", [["g"], ["b", "g"]])
def test_index_levels_are_columns_and_win(levels):
    g = np.array(G)
    data = (
        pd.DataFrame({"y": Y, "g": g, "b": 1}).set_index(levels).sort_values("y", ascending=False)
    )
    assert_allclose(ot.ot_anova("y ~ g", data, n_resamples=1).fvalue, F)
    assert_allclose(
        fit("y ~ g", data.assign(g=g)).fvalue, fit("y ~ g", {"y": data["y"].values, "g": g}).fvalue
    )


MINUTES = [*(timedelta(minutes=y) for y in Y[:5]), None]


@pytest.mark.parametrize(
    "durations",
    [
        MINUTES,
        pd.to_timedelta(MINUTES),
        np.array(MINUTES, dtype="timedelta64[ms]"),
        pa.array(MINUTES),
        pl.Series(MINUTES),
    ],
)
def test_a_duration_is_seconds(durations):
    result = fit("y ~ g", {"y": durations, "g": G})
    assert_allclose([result.fvalue, result.n_dropped, result.groups["mean"]["a"]], [8.28, 1, 90])
    assert "y (seconds)" in str(result.summary())


def test_times():
    start = pd.Timestamp("2020-01-01")
    data = {"end": start + pd.to_timedelta(MINUTES), "start": [start] * 6, "g": G}
    assert_allclose(fit("end - start ~ g", data).fvalue, 8.28)
    with pytest.raises(TypeError, match="total_seconds") as caught:
        fit("end ~ g", data)
    assert "to_numeric" not in str(caught.value)


def test_a_duration_beside_groups_is_a_covariate():
    x = np.array([1, 2, 3, 4, 6, 5])
    data = {"y": Y, "g": G, "x": x, "d": pd.to_timedelta(x, unit="h")}
    assert_allclose(fit("y ~ g + d", data).anova_table, fit("y ~ g + x", data).anova_table)
    assert_allclose(fit("y ~ d", data | {"d": pd.to_timedelta(CODES)}).fvalue, F)


@pytest.mark.parametrize(
    ("formula", "y", "options"),
    [
        ("y ~ g", [0.3, 0.1 + 0.2, 1, 1], {}),
        ("y ~ g", [0.3, 0.1 + 0.2, 1, 1], {"scores": "normal"}),
        ("y ~ g", [0.3, 0.1 + 0.2, 0.3, 0.3], {}),
        ("y ~ g", [0, 0.1 + 0.2 - 0.3, 1, 1], {}),
        ("y ~ g", np.float32([0.3, np.nextafter(np.float32(0.3), 1), 1, 1]), {}),
        ("y - x ~ g", 0.3 + np.array([10, 200, 3000, 50_000]), {}),
        ("y ~ g + x", 1e9 + 0.7 * np.array([10, 200, 3000, 50_000]), {}),
    ],
)
def test_rounding_is_not_variation(formula, y, options):
    with pytest.raises(ValueError, match="no variation"):
        fit(formula, {"y": y, "g": list("aabb"), "x": [10, 200, 3000, 50_000]}, **options)


def test_rounding_is_not_variation_in_summaries():
    with pytest.raises(ValueError, match="no variation"):
        ot.ot_anova_from_stats(2, [0.3, 1], [np.var([0.3, 0.1 + 0.2], ddof=1), 0])


@pytest.mark.parametrize(
    "y",
    [
        pd.Series([*np.exp(Y[:5]), None], dtype=object),
        [*np.exp(Y[:5]), None],
        [*np.exp(Y[:5]), np.ma.masked],
        np.ma.masked_array(np.exp(Y), Y.cumsum() > 20),
        np.ma.masked_array(np.exp(Y).astype(">f8"), Y.cumsum() > 20),
        np.array([*np.exp(Y[:5]), np.nan], dtype=">f8"),
        pd.arrays.SparseArray([*np.exp(Y[:5]), np.nan]),
        pa.array([*np.exp(Y[:5]), None]),
    ],
)
def test_functions_of_any_numeric_column(y):
    assert_allclose(fit("np.log(y) ~ g", {"y": y, "g": G}).fvalue, 8.28)


def view_labels():
    views = pa.array(G, pa.string_view())
    yield views
    yield pa.array([g.encode() for g in G], pa.binary_view())
    yield pa.DictionaryArray.from_arrays(CODES, pa.array(list("abc"), pa.string_view()))
    yield pd.Series(pd.arrays.ArrowExtensionArray(views))
    yield pa.RunEndEncodedArray.from_arrays([2, 4, 6], list("abc"))


@pytest.mark.parametrize(
    "g",
    [*(CODES.astype(kind) for kind in (">i4", ">f8", "f2", np.longdouble, ">U1")), *view_labels()],
)
def test_labels_in_any_layout(g):
    result = fit("y ~ C(g)", {"y": Y, "g": g})
    assert_allclose([result.fvalue, len(result.groups)], [F, 3])


def test_a_big_endian_frame():
    data = pd.DataFrame({"y": Y.astype(">f4"), "g": CODES.astype(">i2")})
    assert_allclose(fit("y ~ C(g)", data).fvalue, F)


def test_masks_are_never_dropped():
    masked = np.ma.masked_greater([0.1, -1.0, 999.0], 9)
    for call in (
        lambda: ot.ot_test([masked, masked], axis=1),
        lambda: ot.simes_test([[masked], [masked]], axis=2),
        lambda: ot.ot_combine_pvalues([0.1, np.ma.masked]),
        lambda: ot.order_law(5, 2).sf(masked),
        lambda: ot.simulate_power(5, 3, masked),
    ):
        with pytest.raises(ValueError, match="masked values"):
            call()


@pytest.mark.parametrize("test", [ot.ot_test, ot.simes_test, ot.compare, ot.berk_jones_test])
def test_pvalues_in_place_of_z_scores(test):
    with pytest.warns(ot.OTStatsWarning, match="ot_combine_pvalues") as caught:
        test([1e-8, 0.2, 0.5, 0.9, 1.0], n_resamples=9)
    assert caught[0].filename == __file__
    assert test([1e-8, 0.2, 0.5, 0.9, -0.1], n_resamples=9) is not None  # Warnings are errors.


def test_too_many_draws_are_refused_at_once():
    for call in (
        lambda: fit("y ~ g", {"y": Y, "g": G}, n_resamples=10**12),
        lambda: ot.hard_threshold_test(Y, n_resamples=10**12),
        lambda: ot.simulate_power(5, 3, [], n_sim=10**12),
        lambda: ot.simulate_power(5, 3, [], method="permutation", alpha=1e-12),
    ):
        with pytest.raises(ValueError, match="limit is 100,000,000"):
            call()


@pytest.mark.parametrize("form", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_one_sample_a_group(form):
    samples = dict(zip("cab", Y.reshape(3, 2), strict=True))
    result = ot.ot_anova(form(samples))
    assert result.fvalue == pytest.approx(F)
    assert result.groups["mean"].to_dict() == pytest.approx({"c": 1.5, "a": 6, "b": 4})
    assert result.pvalue == pytest.approx(ot.ot_anova("y ~ g", {"y": Y, "g": G}).pvalue)


def test_samples_may_differ_in_length_and_their_gaps_are_counted():
    result = ot.ot_anova({"a": [1, 2, 4], 7: pd.Series([5, np.nan, 7, 9, 8], index=list("vwxyz"))})
    assert result.fvalue == pytest.approx(stats.f_oneway([1, 2, 4], [5, 7, 9, 8]).statistic)
    assert result.n_dropped == 1


@pytest.mark.parametrize(
    ("samples", "message"), [({"a": Y}, "two or more"), ({"y": Y, "g": G}, "pass a formula")]
)
def test_what_is_not_samples_is_refused(samples, message):
    with pytest.raises(ValueError, match=message):
        ot.ot_anova(samples)
