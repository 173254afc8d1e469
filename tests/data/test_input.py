from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot

pytestmark = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
CODES = np.arange(12) % 3
Y = np.array([3.1, 4.2, 9.0, 2.7, 5.5, 7.7, 3.3, 4.0, 8.1, 1.9, 6.1, 7.0])
BIG = [2**62 + int(code) for code in CODES]


def expected_f(y=Y, codes=CODES):
    return stats.f_oneway(*(y[codes == code] for code in set(codes))).statistic


def fit(formula, data, **options):
    return ot.ot_anova(formula, data, **{"method": "chi2"} | options)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ C(g)", "y ~ C(g, Sum)", "y ~ C(g, Treatment(1), levels=[2, 1, 0])", "y ~ text",
        "y ~ 1 + category", 'Q("my y") ~ C(Q("my g"))', "`my y` ~ C(`my g`)", "y ~ C(C)",
        "Sepal.Width ~ C(class)", "np.log(big) ~ text", "I(2 * y) ~ text", "y ~ C(I):text",
        "center(y) ~ text", "y ~ C(text.str.upper())",
    ],
)  # fmt: skip
def test_formulas(formula):
    text = np.array(["Nan", "NA", "None"])[CODES]
    data = pd.DataFrame({"y": Y, "my y": Y, "Sepal.Width": Y, "big": np.exp(Y), "text": text})
    data = data.assign(**dict.fromkeys(["g", "my g", "C", "I", "Q", "class"], CODES))
    data["category"] = pd.Categorical(text, ["unused", "Nan", "NA", "None"])
    data.index = [7] * 12
    before, result = data.copy(), fit(formula, data)
    assert_allclose(result.fvalue, expected_f())
    assert (result.n_groups, result.n_dropped) == (3, 0)
    assert result.anova_table.index[0] == formula.partition("~ ")[2].removeprefix("1 + ")
    pd.testing.assert_frame_equal(data, before)


def test_the_callers_names():
    C = "not patsy's"  # noqa: F841

    def square(values):
        values *= values
        return values

    data = pd.DataFrame({"y": Y, "g": CODES})
    assert_allclose(ot.ot_anova("square(y) ~ C(g)", data).fvalue, expected_f(Y**2))
    assert_allclose(data["y"], Y)


def test_cells():
    result = fit("y ~ C(a):C(b)", {"y": Y, "a": CODES, "b": np.arange(12) < 6})
    assert_allclose(result.fvalue, expected_f(codes=CODES + 3 * (np.arange(12) < 6)))
    assert result.groups.index.tolist() == [(a, b) for a in range(3) for b in (False, True)]


@pytest.mark.parametrize(
    "labels",
    [
        pd.array([None, *BIG[1:]], dtype="Int64"),
        pd.array([None, *BIG[1:]], dtype="int64[pyarrow]"),
        pd.array([None, *map(str, CODES[1:])], dtype="string[pyarrow]"),
        pd.to_datetime([None, *(f"2020-01-0{c + 1}" for c in CODES[1:])]),
        [None, *BIG[1:]],
        [np.nan, *([1, "1", (1, 2)][c] for c in CODES[1:])],
        pa.array([np.nan, *CODES[1:].astype(float)]),
        pa.array([None, *BIG[1:]]),
        pa.array([None, *map(str, CODES[1:])]).dictionary_encode(),
        pl.Series([None, *BIG[1:]]),
        pl.Series([None, *map(str, CODES[1:])], dtype=pl.Categorical),
        pl.Series([None, *map(str, CODES[1:])], dtype=pl.Enum(["2", "1", "0", "x"])),
        np.ma.masked_array(BIG, np.arange(12) == 0),
    ],
)
def test_label_types_with_a_missing_label(labels):
    result = fit("y ~ C(g)", {"y": Y, "g": labels})
    assert (result.nobs, result.n_dropped, len(result.groups)) == (11, 1, 3)
    assert_allclose(result.fvalue, expected_f(Y[1:], CODES[1:]))
    assert "groups differ from the mean" in str(result.summary())


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, dict])
@pytest.mark.parametrize("number", [float, lambda v: Decimal(str(v))])
def test_tables_with_a_missing_response(make, number):
    flags = [bool(code) for code in CODES]
    result = fit("y ~ flag", make({"y": [None, *map(number, Y[1:])], "flag": flags}))
    assert result.n_dropped == 1
    assert_allclose(result.fvalue, expected_f(Y[1:], CODES[1:] > 0))


def test_an_emptied_level_does_not_count():
    data = {"y": np.where(CODES == 1, np.nan, Y), "g": CODES}
    assert fit("y ~ C(g)", data).groups.index.tolist() == [0, 2]
    with pytest.raises(ValueError, match="y is missing in 4 rows"):
        fit("y ~ C(g)", data, missing="raise")


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ C(gruop)", {}, "Did you mean 'group'"),
        ("y ~ C(id)", {}, "'id', which is not a column"),
        ("Sepal.Widht ~ C(group)", {"Sepal.Width": Y}, "Did you mean 'Sepal.Width'"),
        ("y ~ group", {}, r"write C\(group\)"),
        ("y ~ C(group) - 1", {}, "intercept"),
        ("y ~ 1", {}, "no groups"),
        ("C(group)", {}, "one response"),
        ("y ~ C(group", {}, "Cannot parse"),
        ("y ~ my group", {}, "backticks"),
        ("y ~ C(group, levels=[0, 1])", {}, "not among the levels"),
        ("y ~ C(group)", {"y": ["1.5", "n/a"] * 6}, "holds 'n/a'"),
        ("y ~ C(group)", {"y": pd.date_range("2020", periods=12)}, "must be numeric"),
        ("y ~ C(group)", {"y": [np.inf, *Y[1:]]}, "infinite in 1 rows"),
        ("y ~ C(group)", {"y": [np.nan] * 12}, "Every row"),
        ("y ~ C(group)", {"y": [], "group": []}, "no rows"),
        ("y ~ C(group)", {"y": Y[:5]}, "same length"),
        ("y ~ C(group)", {"group": ["a"] * 12}, "only one group"),
        ("y ~ C(group)", {"group": range(12)}, "no residual degrees"),
        ("y ~ C(group)", {"y": 0.1 * CODES + 0.7}, "no variation within"),
        ("y ~ C(group)", {"y": np.zeros(12)}, "no variation within"),
    ],
)
def test_bad_data(formula, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(formula, {"y": Y, "group": CODES} | change)


def test_the_fifteenth_digit_is_variation():
    y = 1.0 + CODES
    y[0] = 1.00000000001
    sum_sq = fit("y ~ C(g)", {"y": y, "g": CODES}).anova_table["sum_sq"]
    assert_allclose(sum_sq["Residual"], 0.75 * (y[0] - 1) ** 2, rtol=1e-4)
    typed = [9.99999999999998, 9.99999999999999, 9.99999999999995, 9.99999999999996]
    assert_allclose(fit("y ~ g", {"y": typed, "g": list("aabb")}).fvalue, 18)


@pytest.mark.parametrize(
    "option",
    [{"k": 0}, {"k": 4}, {"k": 1.5}, {"method": "x"}, {"use_var": "x"}, {"scores": "rank"},
     {"missing": "x"}, {"typ": 4}, {"terms": "x"}, {"n_resamples": 0}, {"rng": "x"}],
)  # fmt: skip
def test_bad_options(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} is "):
        fit("y ~ C(g)", {"y": Y, "g": CODES}, **option)


def test_bad_containers():
    with pytest.raises(TypeError, match="Collect a lazy frame"):
        fit("y ~ C(g)", pl.LazyFrame({"y": Y}))
    with pytest.raises(ValueError, match="several columns"):
        fit("y ~ C(g)", pd.DataFrame([[1, 2, 3]], columns=["y", "g", "g"]))
