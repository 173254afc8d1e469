"""A formula means what an R or statsmodels user would take it to mean, or it is refused."""

import json
import math

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import anova_lm

import otstats as ot
from otstats._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
ROWS = pd.DataFrame(
    {
        "y": [1, 2, 5, 7, 3, 5],
        "g": list("aabbcc"),
        "pre": [0, 2, 5, 6, 2, 5],
        "x": [1, 2, 3, 4, 6, 5],
        "b": [1, 2, 1, 2, 1, 2],
    }
)
GAP = ROWS.assign(x=[1, 2, 3, 4, 6, np.nan])
RIGHT = [
    ("y - pre ~ g", 0),
    ("y**2 ~ g", 4.282),
    ("y^2 ~ g", 4.282),
    ("y ~ g + I(x^2)", 3.971),
    ("y ~ g + I(x**2)", 3.971),
    ("y ~ factor(g)", 6.778),
    ("y ~ as.factor(g)", 6.778),
    ("y ~ factor(g, levels=['c', 'b', 'a'])", 6.778),
    ("y ~ C(g, [[1, 0], [0, 1], [0, 0]])", 6.778),
    ("y ~ C(g, contrast=Treatment('b'))", 6.778),
    ("log(y) ~ g", stats.f_oneway(*np.log(ROWS["y"].to_numpy()).reshape(3, 2)).statistic),
    ("sqrt(y) ~ g", stats.f_oneway(*np.sqrt(ROWS["y"].to_numpy()).reshape(3, 2)).statistic),
]
REFUSED = [
    ("y ~ g + (1|x)", r"\+ C\(x\)"),
    ("y ~ g + (1 + x | b)", r"\+ C\(b\)"),
    ("y ~ C(g) | b", r"\+ C\(b\)"),
    ("y ~ g + (x || b)", r"\+ C\(g\)"),
    ("y ~ g + I(x | b)", "true or false"),
    ("y ~ g + I(x > 1 & b)", "use brackets"),
    ("y ~ g + I(x^b)", r"write \*\*"),
    ("y ~ g + x^2", r"I\(x\*\*2\)"),
    ("y ~ g + x**2", r"I\(x\*\*2\)"),
    ("y ~ g + x*x", r"I\(x\*\*2\)"),
    ("y ~ g + x - pre", r"I\(a - b\)"),
    ("y ~ g + x + b - (b + pre)", "removes pre"),
    ("y ~ g + I(x, b)", "one argument"),
    ("y ~ g + 2 * x", r"inside I\(\)"),
    ("y ~ C(g, b)", r"C\(a\):C\(b\)"),
    ("y ~ C(g, [[1], [2], [3]])", "has rank 1"),
    ("y ~ C(g, Treatment('z'))", "not a level"),
    ("y ~ C(g, Sum, None, 4)", "not understood"),
    ("y ~ C(g, ref='a')", "not understood"),
    ("y ~ C(g, contr.sum)", "write Sum"),
    ("y ~ .", r"y ~ g \+ pre \+ x \+ b"),
    ("y ~ . - x", r"y ~ g \+ pre \+ x \+ b"),
    ("y ~ g + Error(b)", r"\+ C\(b\)"),
    ("y ~ g + offset(x)", "y - x ~"),
    ("cbind(y, pre) ~ g", "one response at a time"),
    ("y, pre ~ g", "one response at a time"),
    ("y ~ g, x", r"join terms with \+"),
    ("y ~ g + -1", "intercept"),
    ("y ~ g + (0 + x)", "intercept"),
    ("y ~ g + (x - 1)", "intercept"),
    ("y ~ g + b %in% g", "a / b"),
    ("y ~ g # + x", "remove the comment"),
    ("y ~ g ~ x", "Cannot parse"),
    ("y ~ g:x", r"add \+ g"),
    ("y ~ g + log(g)", r"Cannot evaluate log\(g\)"),
    ("y ~ C(g)" + "".join(f"*I(b+{i})" for i in range(25)), "limit is 512"),
    ("y ~ (g" + "".join(f"+I(b+{i})" for i in range(25)) + ")**9", "limit is 512"),
]


def table(formula, data=ROWS, **options):
    return ot.ot_anova(formula, data, method="permutation", n_resamples=1, **options).anova_table


def f_of(formula, data=ROWS):
    return table(formula, data)["F"].iloc[0]


def reference(formula, data):
    return anova_lm(smf.ols(formula, data).fit(), typ=2)["F"].iloc[0]


@pytest.mark.parametrize(("formula", "f"), RIGHT)
def test_right_values(formula, f):
    assert f_of(formula) == pytest.approx(f, abs=5e-4)


@pytest.mark.parametrize(("formula", "advice"), REFUSED)
def test_refusals_say_what_to_write(formula, advice):
    with pytest.raises((ValueError, TypeError), match=advice):
        table(formula)


def test_the_command_line_reads_formulas_alike(tmp_path, capsys):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)

    def run(formula):
        status = main([formula, str(tmp_path / "rows.csv"), "--json", "--n-resamples", "1"])
        return status, capsys.readouterr().out

    for formula, f in [*RIGHT, ("y - b ~ C(b) + g", f_of("I(y - b) ~ C(b) + g"))]:
        first = next(iter(json.loads(run(formula)[1])["anova_table"].values()))
        assert first["F"] == pytest.approx(f, abs=5e-4)
    assert all(run(formula) == (1, "") for formula, _ in REFUSED)


@pytest.mark.parametrize("left", ["y + pre", "y / x", "y * x", "-y + x", "1 / y", "(y - 1) * x"])
def test_the_left_side_is_arithmetic(left):
    assert_allclose(f_of(f"{left} ~ g"), reference(f"I({left}) ~ g", ROWS))


def test_crossing_by_a_caret(rng):
    data = pd.DataFrame({"g": np.arange(40) % 4, "x": rng.random(40), "y": rng.random(40)})
    pd.testing.assert_frame_equal(table("y ~ (C(g) + x)^2", data), table("y ~ C(g) * x", data))


@pytest.mark.parametrize(
    "term",
    ["scale(x)", "center(x)", "standardize(x)", "bs(x, df=1, degree=1)", "poly(x, 1)", "zscore(x)"],
)
def test_one_missing_value_drops_one_row(term):
    zscore = stats.zscore  # noqa: F841
    result = ot.ot_anova(f"y ~ g + {term}", GAP, n_resamples=1)
    assert result.n_dropped == 1
    assert result.fvalue == pytest.approx(36.36, abs=0.005)


@pytest.mark.parametrize("term", ["C(x > 2)", "x > 2", "ifelse(x > 2, 'high', 'low')"])
def test_a_missing_value_is_neither_high_nor_low(term):
    assert_allclose(f_of(f"y ~ {term}", GAP), reference("y ~ C(x > 2)", GAP.dropna()))


def test_functions_that_handle_missing_values_keep_their_rows():
    for term in ("x.fillna(5)", "np.nan_to_num(x, nan=5)", "np.where(x > 0, x, 5)"):
        assert_allclose(f_of(f"y ~ g + {term}", GAP), f_of("y ~ g + x"))


def test_arithmetic_neither_wraps_around_nor_loses_digits():
    small = ROWS.astype({"y": "uint8", "x": "uint8"})
    for left in ("y - x", "-y", "y**5", "y**-1", "np.log(y)", "y**30"):
        assert_allclose(
            f_of(f"{left} ~ g", small), reference(f"I({left}) ~ g", ROWS.astype({"y": float}))
        )
    counted = reference("I(1 * (y > 1) + 1 * (x > 3)) ~ g", ROWS)
    assert_allclose(f_of("(y > 1) + (x > 3) ~ g"), counted)
    stamps = ROWS.assign(start=2**62, end=2**62 + ROWS["y"] * 10**4 + 1)
    assert_allclose(f_of("end - start ~ g", stamps), f_of("y ~ g"))


def test_logical_operators_on_true_and_false():
    data = ROWS.assign(p=ROWS["x"] > 3, q=ROWS["b"] - 1)
    for term in ("C(p | q)", "C(p ^ q)", "I((x > 1) & (x < 5))", "C(x & 1)"):
        assert_allclose(f_of(f"y ~ {term}", data), reference(f"y ~ {term}", data))


def test_poly_spans_the_powers(rng):
    data = pd.DataFrame(
        {"g": np.arange(40) % 4, "x": rng.integers(9, size=40), "y": rng.random(40)}
    )
    expected = reference("y ~ C(g) + x + I(x**2) + I(x**3)", data)
    assert_allclose(f_of("y ~ C(g) + poly(x + 1e9, 3)", data), expected)
    assert_allclose(f_of("y ~ C(g) + poly(x, 3, raw=TRUE)", data), expected)


def test_whose_function_is_called():
    log, sqrt, factor = "a logger", math.sqrt, lambda x: x > 3  # noqa: F841
    result = ot.ot_anova("log(sqrt(y)) ~ factor(x)", ROWS.assign(log=1), n_resamples=1)
    assert_allclose(result.fvalue, reference("np.log(y) ~ C(x > 3)", ROWS))


@pytest.mark.parametrize("name", ["dose_\u00b5g", "\uff59", "e\u0301", "\u092e\u093e\u0928", "or"])
def test_the_column_that_was_typed(name):
    data = ROWS.assign(**{"dose_\u03bcg": 0, "\u00e9": 0, name: ROWS["y"] ** 2})
    assert f_of(f"{name} ~ g", data) == pytest.approx(4.282, abs=5e-4)
    assert f_of(f"np.sqrt({name}) ~ g", data) == pytest.approx(6.778, abs=5e-4)


def test_a_lookalike_name_is_spelt_out():
    with pytest.raises(ValueError, match=r"dose_\\xb5g' looks the same"):
        table("dose_\u03bcg ~ g", ROWS.assign(**{"dose_\u00b5g": 1}))


def test_type_3_refuses_contrasts_that_would_change_it(rng):
    data = pd.DataFrame({"a": np.arange(40) % 4, "b": np.arange(40) // 20, "y": rng.random(40)})
    with pytest.raises(ValueError, match="uses sum contrasts"):
        table("y ~ C(a, Treatment) * C(b)", data, typ=3)
    formula = "y ~ C(a, Helmert) * C(b, Poly)"
    expected = anova_lm(smf.ols(formula, data).fit(), typ=3)["F"]
    assert_allclose(table(formula, data, typ=3)["F"], expected)


@pytest.mark.parametrize("right", ["g*x - g:x", "g/x", "(g + x + b)**2 - x:b", "1 + g + x + g"])
def test_terms_are_patsys(right, rng):
    data = pd.DataFrame(rng.random((30, 3)), columns=list("yxb")).assign(g=list("abc") * 10)
    expected = [term.name() for term in patsy.ModelDesc.from_formula(right).rhs_termlist[1:]]
    assert table(f"y ~ {right}", data).index[:-1].tolist() == expected
