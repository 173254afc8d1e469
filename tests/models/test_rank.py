"""Degrees of freedom with uncentred and badly scaled covariates, against exact arithmetic."""

import mpmath as mp
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import otstats as ot

pytestmark = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")


def table(formula, data, typ=2):
    return ot.ot_anova(formula, data, typ=typ, method="permutation", n_resamples=1).anova_table


def exact_rss(columns, y):
    """The residual sum of squares and the rank, by Gram-Schmidt at 60 digits."""
    basis = []
    with mp.workdps(60):
        for column in [*np.transpose(columns), y]:
            left = mp.matrix(column.tolist())
            for unit in basis:
                left -= unit * mp.fdot(unit, left)
            if column is not y and mp.norm(left) > 1e-30:
                basis.append(left / mp.norm(left))
        return float(mp.norm(left) ** 2), len(basis)


def exact_f(whole, dropped, y):
    (small, low), (large, high) = exact_rss(whole[:, ~dropped], y), exact_rss(whole, y)
    return high - low, (small - large) / (high - low) / (large / (y.size - high))


@pytest.fixture
def drift():
    i = np.arange(120)
    frame = pd.DataFrame({"a": i // 30, "b": i % 3, "t": 1.7e9 + 240 * i})
    return frame.astype({"a": str, "b": str}).assign(
        y=np.random.default_rng(0).standard_normal(120) + i / 20, year=2015.0 + i * 7 % 9
    )


def test_a_time_stamp_in_slopes_without_their_intercepts(drift):
    result = table("y ~ a + b:t", drift)
    assert result["df"].tolist() == [3, 3, 113]
    assert result.loc["a", "PR(>F)"] == pytest.approx(0.3776, abs=5e-5)  # R's drop1.


@pytest.mark.parametrize(
    ("formula", "typ"),
    [
        ("a + b:t", 2),
        ("a + b:t + C(year % 2):t", 2),
        ("a + b:year + b:I(year**2)", 2),
        ("a + year + I(year**2) + I(year**3)", 2),
        ("a + year + year:t", 2),
        ("C(a, Sum) * t", 3),
        ("C(a, Sum) * (year + I(year**2))", 3),
    ],
)
@pytest.mark.slow
def test_against_exact_arithmetic(drift, formula, typ):
    result, y = table(f"y ~ {formula}", drift, typ), drift["y"].to_numpy()
    if typ == 3:
        whole = patsy.dmatrix(formula, drift)
        spans = whole.design_info.term_name_slices
    else:
        blocks = [patsy.dmatrix(f"0 + {term}", drift) for term in result.index[:-1]]
        whole, ends = (
            np.hstack([np.ones((120, 1)), *blocks]),
            np.cumsum([1] + [b.shape[1] for b in blocks]),
        )
        spans = dict(zip(result.index, map(slice, ends, ends[1:]), strict=False))
    for term, span in spans.items():
        if typ == 2 and formula == "a + year + year:t" and term == "year":
            continue  # Type 2 does not adjust it for year:t.
        dropped = np.isin(np.arange(whole.shape[1]), np.arange(whole.shape[1])[span])
        assert_allclose(
            result.loc[term, ["df", "F"]], exact_f(np.asarray(whole), dropped, y), rtol=1e-5
        )


@pytest.mark.parametrize(
    "formula",
    [
        "a + t + I(t**2) + I(t**3)",
        "a + I(t / 1000 + 2e9) + I((t / 1000 + 2e9)**2)",
        "a * (year + I(year**2) + I(year**3) + I(year**4))",
    ],
)
def test_what_rounding_hides_is_refused(drift, formula):
    with pytest.raises(ValueError, match="Centre the covariates"):
        table(f"y ~ {formula}", drift)


@pytest.mark.parametrize(
    "copy", ["I(t / 3600)", "I(t - 1.7e9)", "I(np.round((t - 1.7e9) / 2.54, 6))"]
)
def test_a_covariate_in_other_units_is_aliased(drift, copy):
    assert table(f"y ~ b + t + {copy}", drift)["df"].tolist() == [2, 0, 0, 116]


def test_a_slope_needs_a_covariate_that_varies_in_its_group(drift):
    drift["x"] = np.where(drift["a"] == "0", [0.3, 0.1 + 0.2] * 60, drift["year"] / 1e4)
    assert table("y ~ a * x", drift)["df"].tolist() == [3, 1, 2, 113]
