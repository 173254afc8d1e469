import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm

import otstats as ot
from validation.datasets import load

pytestmark = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
QUICK = {"method": "permutation", "n_resamples": 1}


@pytest.fixture
def design(rng):
    i = np.arange(360)
    frame = pd.DataFrame({"a": i % 30, "b": i // 30 % 3, "c": i // 90 % 2})
    frame[["x", "w"]] = rng.normal(2, 1, (360, 2))
    return frame.assign(y=rng.standard_normal(360) + frame["b"] + frame["x"] + (frame["a"] == 0))


@pytest.mark.parametrize("typ", [1, 2, 3])
@pytest.mark.parametrize("rows", [360, 300])
@pytest.mark.parametrize(
    "model", ["A + B", "A * B + x", "A + x * w", "B * x", "A + bs(x, df=4)", "B * C"]
)
def test_tables_match_anova_lm(design, model, rows, typ):
    for name in "CAB":
        model = model.replace(name, f"C({name.lower()}, Sum)") if name in model.split() else model
    if typ == 1 and "* C(b, Sum) + x" in model:
        model = model.removesuffix(" + x")  # patsy would put x after the interaction.
    data = design.iloc[:rows]
    expected = anova_lm(smf.ols(f"y ~ {model}", data).fit(), typ=typ)
    table = ot.ot_anova(f"y ~ {model}", data, typ=typ, **QUICK).anova_table
    assert set(table.index) == set(expected.index)
    assert_allclose(table.loc[expected.index, expected.columns], expected, rtol=1e-8)


def test_type_1_follows_the_written_order(design):
    table = ot.ot_anova("y ~ x + C(a)", design, typ=1, **QUICK).anova_table
    assert table.index.tolist() == ["x", "C(a)", "Residual"]
    assert_allclose(table.loc["x", "sum_sq"], smf.ols("y ~ x", design).fit().ess)


@pytest.mark.parametrize("typ", [1, 2, 3])
def test_balanced_effects_sum_to_df_times_f(design, typ):
    result = ot.ot_anova("y ~ C(a) * C(b)", design, typ=typ, **QUICK)
    assert list(result.terms) == ["C(a)", "C(b)", "C(a):C(b)"]
    for label, term in result.terms.items():
        assert_allclose(
            (term.groups["z"] ** 2).sum(), result.anova_table.loc[label, "df"] * term.fvalue
        )
        assert term.statistic == result.anova_table.loc[label, "T"]


def test_terms(design):
    both = ot.ot_anova("y ~ C(a) + C(b) + x", design)
    with pytest.raises(AttributeError, match=r"\.terms\['C\(a\)'\]"):
        _ = both.pvalue
    one = ot.ot_anova("y ~ C(a) + C(b) + x", design, terms="C(a)")
    assert one.pvalue == both.terms["C(a)"].pvalue
    assert one.anova_table["T"].notna().tolist() == [True, False, False, False]
    assert "type 2" in str(both.summary())


@pytest.mark.parametrize(
    ("others", "scheme"),
    [("C(b)", None), ("C(b) + x", None), ("level + I(level**2)", "simulation")],
)
def test_null_distribution_against_dense_simulation(design, others, scheme, rng):
    design = design.assign(
        level=design["a"] ** 3 / 1e3, y=rng.standard_normal(360) + 0.7 * (design["a"] < 2)
    )
    result = ot.ot_anova(
        f"y ~ C(a) + {others}", design, terms="C(a)", k=3, method="exact", n_resamples=9999
    )
    assert result.resampling == scheme
    reduced, levels = patsy.dmatrix(others, design), patsy.dmatrix("C(a) - 1", design)
    y = np.column_stack([design["y"], rng.standard_normal((360, 20_000))])
    left, error = (
        y - x @ (np.linalg.pinv(x, 1e-10) @ y) for x in (reduced, np.hstack([reduced, levels]))
    )
    squares = (levels.T @ left) ** 2 / 12 / ((error**2).sum(axis=0) / result.df_resid)
    t = np.sort(squares, axis=0)[-3:].sum(axis=0)
    assert_allclose(result.statistic, t[0])
    p = (t[1:] >= t[0]).mean()
    assert abs(result.pvalue - p) < 4 * np.hypot(result.mc_error, np.sqrt(p * (1 - p) / 20_000))


def test_simulation_floor_gives_way_to_an_upper_bound(design):
    design["y"] += 9 * ((design["a"] == 0) & (design["b"] == 0))
    result = ot.ot_anova("y ~ C(a) * C(b) + x", design, terms="C(a):C(b)", method="exact")
    assert result.at_floor
    assert result.pvalue < 1e-10


def test_freedman_lane_finds_one_cell_and_ignores_the_other_terms(design, rng):
    y = rng.standard_t(5, 360) + 6 * ((design["a"] == 0) & (design["b"] == 0))
    options = {"terms": "C(a):C(b)", "method": "permutation", "n_resamples": 999}
    plain, shifted = (
        ot.ot_anova("y ~ C(a) * C(b)", design.assign(y=values), **options)
        for values in (y, y + 100 * design["a"] + 50 * design["b"])
    )
    assert plain.resampling == "Freedman-Lane"
    assert plain.pvalue == shifted.pvalue < 0.01


def test_aliased_terms_get_the_right_df(design):
    data = design.assign(
        district=design["a"] // 5, size=design["a"] * 0.1, twice=2 * design["x"], one=1.0
    )
    result = ot.ot_anova("y ~ C(district) + C(a) + size + x + twice + one", data, **QUICK)
    assert result.anova_table["df"].tolist() == [0, 23, 0, 0, 0, 0, 329]
    assert list(result.terms) == ["C(a)"]
    assert "size is fully aliased" in str(result.summary())
    first = ot.ot_anova("y ~ size + C(district) + C(a) + x + twice", data, typ=1, **QUICK)
    assert first.anova_table["df"].tolist() == [1, 5, 23, 1, 0, 329]


def test_scale_and_shift_of_response_and_covariate(design):
    def table(data):
        return ot.ot_anova("y ~ C(a) + C(b) * x", data, **QUICK).anova_table[["df", "F", "T"]]

    design[["x", "y"]] = (design[["x", "y"]] * 64).round()
    for change in (lambda v: v + 1e12, lambda v: v * 1e200, lambda v: v * 1e-200):
        changed = design.assign(y=change(design["y"]), x=change(design["x"]))
        assert_allclose(table(changed), table(design), rtol=1e-8)


@pytest.mark.slow
def test_insteval_crossed():
    table = ot.ot_anova("y ~ C(s) + C(d)", load("lme4", "InstEval"), **QUICK).anova_table
    assert table["df"].tolist() == [2971, 1127, 69_322]
    # Alternating projections reach the same fit by another route.
    data = load("lme4", "InstEval")
    left = data["y"].astype(float)
    for factor in "sd" * 150:
        left -= left.groupby(data[factor]).transform("mean")
    assert_allclose(table.loc["Residual", "sum_sq"], left @ left, rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ C(a) + x", {"scores": "normal"}, "one-way"),
        ("y ~ C(a) + x", {"method": "published"}, "one-way approximation"),
        ("y ~ C(a) * C(a % 2)", {"typ": 3}, "empty cells"),
        ("y ~ C(a) + C(a % 2)", {"typ": 3}, "aliased"),
        ("y ~ C(a) + C(a):C(b)", {"typ": 3}, "lower-order"),
        ("y ~ C(a) + C(a + 1)", {}, "No categorical term"),
        ("y ~ C(a) + C(a % 2)", {"terms": "C(a % 2)"}, "fully aliased"),
        ("y ~ C(a) + I(2 * y)", {}, "fits the response exactly"),
        ("y ~ C(x) + w", {}, "no residual degrees"),
        ("y ~ C(a) + x", {"terms": "x"}, "categorical terms"),
    ],
)
def test_refusals(design, formula, options, message):
    with pytest.raises(ValueError, match=message):
        ot.ot_anova(formula, design, **options)


def test_size_limit(rng):
    data = {"y": rng.random(30_000), "a": np.arange(30_000) // 5, "b": np.arange(30_000) % 6001}
    with pytest.raises(ValueError, match="limit is 5,000"):
        ot.ot_anova("y ~ C(a) + C(b)", data)
