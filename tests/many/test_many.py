import io
import json
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import otstats as ot
import r_bridge
from otstats._distributions.pvalues import pvalues_from_draws
from otstats._many import tasks

SAME = ["nobs", "n_dropped", "fvalue", "f_pvalue", "k", "statistic"]
NAMES = ["normal", "shifted", "skewed", "holes", "binary", "rounded", "far from zero", "tiny"]


@pytest.fixture
def wide():
    rng, g = np.random.default_rng(5), np.arange(180) % 30
    noise = rng.standard_normal((8, 180))
    responses = [
        noise[0],
        noise[1] + 1.3 * (g < 3),
        np.exp(noise[2]) + 2 * (g < 6),
        np.where((rng.random(180) < 0.1) | (g == 7), np.nan, noise[3]),
        1.0 * (noise[4] > 0),
        noise[5].round(),
        1e9 + noise[6].round(3),
        1e-40 * noise[7],
    ]
    x = np.where(np.arange(180) == 4, np.nan, rng.standard_normal(180))
    design = {"g": [f"g{i}" for i in g], "x": x, "b": rng.integers(3, size=180)}
    design |= {"w": rng.uniform(0.5, 2, 180), "c": np.arange(180) % 90}
    return pd.DataFrame(design | dict(zip(NAMES, responses, strict=True)))


def assert_same_pvalue(first, second):
    if first.method != "robust" and (first.mc_error or second.mc_error):
        assert abs(first.pvalue - second.pvalue) <= 4 * np.hypot(first.mc_error, second.mc_error)
    else:
        assert_allclose(first.log_pvalue, second.log_pvalue, rtol=1e-6, atol=1e-7)


@pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("C(g)", {}),
        ("C(g)", {"k": 3, "method": "exact"}),
        ("C(g)", {"method": "asymptotic"}),
        ("C(g)", {"use_var": "unequal", "weights": "w"}),
        ("C(g)", {"use_var": "equal", "scores": "normal"}),
        ("C(g)", {"cluster": "c"}),
        ("C(g)", {"alternative": "less"}),
        ("C(g)", {"target": 0.1}),
        ("C(g) + x + C(b)", {"control": ["g10", "g11"]}),
        ("C(b) * x + C(g)", {"terms": "C(g)", "typ": 1}),
    ],
)
def test_a_row_is_the_test_of_its_response_alone(wide, right, options):
    names = NAMES[:6] if "target" in options else NAMES
    table = ot.ot_anova_many(f"~ {right}", wide, names, **options)
    assert table.index.tolist() == names
    for name, row in table.iterrows():
        alone = ot.ot_anova(f"`{name}` ~ {right}", wide, **options).terms["C(g)"]
        assert row["method"] == alone.method
        assert_allclose(row[SAME].astype(float), [getattr(alone, key) for key in SAME], rtol=1e-9)
        assert_same_pvalue(row, alone)
        z = {"less": -alone.groups["z"]}.get(options.get("alternative"), alone.groups["z"].abs())
        assert_allclose(z[row["top_group"]], z.max(), rtol=1e-9)
        assert_allclose(row["effect"], alone.groups["effect"][row["top_group"]], rtol=1e-9)


def test_responses_that_skip_the_loop_get_the_same_numbers(rng):
    g = rng.permutation(np.repeat(np.arange(40), rng.integers(3, 9, 40)))
    y = rng.standard_t(np.geomspace(4, 300, 40), (g.size, 40))
    table = ot.ot_anova_many("~ C(g)", {"g": g}, y, n_resamples=99)
    alone = [ot.ot_anova("y ~ C(g)", {"y": one, "g": g}, n_resamples=99) for one in y.T]
    assert table["n_resamples"].tolist() == [result.n_resamples for result in alone]
    closed = table["n_resamples"] == 0
    assert 10 < closed.sum() < 38
    assert_allclose(table["pvalue"][closed], np.array([r.pvalue for r in alone])[closed], rtol=1e-6)
    assert_allclose(table["f_pvalue"], stats.f_oneway(*(y[g == i] for i in range(40))).pvalue)


def test_the_adjustments_are_statsmodels_and_leave_out_what_was_not_tested(wide):
    wide = wide.assign(constant=3.0, empty=None, endless=np.log(wide["w"]))
    wide.loc[0, "endless"] = -np.inf
    wide["means"] = wide.groupby("g")["normal"].transform("mean")
    wide["one group"] = wide["normal"].where(wide["g"] == "g1")
    untested = ["constant", "empty", "endless", "means", "one group"]
    with pytest.warns(ot.OTStatsWarning, match="5 of 13 responses could not be tested") as caught:
        table = ot.ot_anova_many("~ C(g)", wide, untested + NAMES)
    assert len(caught) == 1 and caught[0].filename == __file__
    causes = ["constant", "empty", "infinite", "no variation within", "only one group"]
    assert all(cause in table["note"][name] for name, cause in zip(untested, causes, strict=True))
    assert set(table["method"][untested]) == {"not tested"} and not table["note"][NAMES].any()
    assert table.loc[untested, ["pvalue", "p_fdr", "p_fwer"]].isna().all(axis=None)
    for column, method in (("p_fdr", "fdr_bh"), ("p_fwer", "holm")):
        expected = multipletests(table["pvalue"][NAMES], method=method)[1]
        assert_allclose(table[column][NAMES], expected)


def test_each_kind_of_warning_is_given_once(rng):
    data, y = {"g": np.arange(400) % 40}, rng.lognormal(size=(400, 5))
    with pytest.warns(ot.NonNormalityWarning, match="5 of 5 responses") as caught:
        table = ot.ot_anova_many("~ C(g)", data, y, method="exact")
    assert len(caught) == 1 and table["note"].str.contains("normal-theory").all()


def test_a_group_of_totals_is_noticed_but_chance_is_not(rng):
    y = rng.uniform(1, 2, (60, 3))
    g = [*(f"g{i % 10}" for i in range(60)), "Total"]
    with pytest.warns(ot.OTStatsWarning, match="'Total' .* holds the sum"):
        ot.ot_anova_many("~ C(g)", {"g": g}, np.vstack([y, y.sum(axis=0)]))
    last = np.array([0.5, 1.5, y[:, 2].sum()])
    assert not ot.ot_anova_many("~ C(g)", {"g": g}, np.vstack([y, last]))["note"].any()


def test_one_response_among_many_is_found_whatever_the_draws(rng):
    g, y = np.arange(300) % 50, rng.exponential(size=(300, 200))
    y[g < 12, 77] += 2.2
    table = ot.ot_anova_many("~ C(g)", {"g": g}, y, n_resamples=19)
    assert table.index[table["p_fdr"] <= 0.05].tolist() == [77] and table["p_fwer"][77] <= 0.05
    assert table["n_resamples"][77] == 0


def test_equal_responses_get_their_own_draws(rng):
    y = np.tile(rng.exponential(size=(200, 1)), 60)
    table = ot.ot_anova_many("~ C(g)", {"g": np.arange(200) % 20}, y, method="permutation")
    # The standard deviation of 60 values is known to 9%.
    assert 0.63 < table["pvalue"].std() / table["mc_error"].mean() < 1.37


def test_the_stopping_rule_gives_a_valid_pvalue(rng):
    draws = rng.random((runs := 4000, 1000))
    p = np.array([pvalues_from_draws(row[:1], row[1:], stop=True).value[0] for row in draws])
    for level in (0.01, 0.05, 0.15, 0.2, 0.5):
        assert level * 0.7 < (p <= level).mean() < level + 3.5 * np.sqrt(level * (1 - level) / runs)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.to_numpy(),
        lambda frame: np.ma.masked_equal(frame.fillna(-999).to_numpy(), -999),
        lambda frame: frame.astype("Float64"),
        lambda frame: frame.to_dict("list"),
        lambda frame: pl.DataFrame(frame.to_dict("list")),
        pa.Table.from_pandas,
    ],
)
def test_every_form_of_the_responses_gives_one_table(wide, convert):
    before, expected = wide.copy(), ot.ot_anova_many("~ C(g)", wide, NAMES[:4])
    table = ot.ot_anova_many("C(g)", wide[["g"]], convert(wide[NAMES[:4]]))
    pd.testing.assert_frame_equal(table.set_axis(expected.index), expected)
    pd.testing.assert_frame_equal(wide, before)


def test_a_memory_mapped_array_is_never_read_whole(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "_TASK_VALUES", 2**14)
    np.save(tmp_path / "y.npy", rng.standard_normal((4000, 500), dtype=np.float32))
    y, data = np.load(tmp_path / "y.npy", mmap_mode="r"), {"g": np.arange(4000) % 20}
    ot.ot_anova_many("~ C(g)", data, y[:, :2], k=20)
    tracemalloc.start()
    table = ot.ot_anova_many("~ C(g)", data, y, k=20, n_resamples=19)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < y.nbytes / 2 and table["pvalue"].notna().all()


def test_the_responses_do_not_each_keep_a_copy_of_the_covariates(rng):
    x, y = rng.standard_normal((1000, 20)), rng.standard_exponential((1000, 100))
    data = pd.DataFrame(x).add_prefix("x").assign(g=np.arange(1000) % 100)
    formula = "~ C(g) + " + " + ".join(data.columns[:-1])
    ot.ot_anova_many(formula, data, y[:, :2], n_resamples=19)
    tracemalloc.start()
    table = ot.ot_anova_many(formula, data, y, n_resamples=19)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(table) * x.nbytes / 2 and (table["method"] == "robust").all()


@pytest.mark.slow
def test_workers_give_the_same_numbers(wide, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(tasks, "_TASK_VALUES", 400)
    expected = ot.ot_anova_many("~ C(g) + x", wide, NAMES)
    pd.testing.assert_frame_equal(ot.ot_anova_many("~ C(g) + x", wide, NAMES, workers=2), expected)
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with Client(processes=False, **local) as client:
        table = ot.ot_anova_many("~ C(g) + x", wide, NAMES, workers=client.map)
    pd.testing.assert_frame_equal(table, expected)


def test_ctrl_c_is_not_taken_for_a_response_that_cannot_be_tested(wide, monkeypatch):
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("otstats._many.each.run_tests", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ot.ot_anova_many("~ C(g)", wide, NAMES)


@given(st.permutations(range(60)), st.floats(1e-3, 1e3), st.floats(-100, 100))
def test_neither_the_order_of_the_rows_nor_the_units_matter(order, scale, shift):
    g, y = np.arange(60) % 10, np.random.default_rng(1).standard_t([30, 30, 30, 2], (60, 4))
    expected = ot.ot_anova_many("~ C(g)", {"g": g}, y, k=10)
    table = ot.ot_anova_many("~ C(g)", {"g": g[order]}, scale * y[order] + shift, k=10)
    assert table["top_group"].equals(expected["top_group"])
    assert_allclose(table[["statistic", "pvalue"]], expected[["statistic", "pvalue"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message", "remedy"),
    [
        ({"formula": "normal ~ C(g)"}, "Leave its left side empty", {"formula": "~ C(g)"}),
        ({"formula": "~ C(g) + C(b)"}, "Set terms to one of 'C\\(g\\)'", {"terms": "C(g)"}),
        ({"responses": ["nromal"]}, "did you mean 'normal'", {"responses": ["normal"]}),
        ({"responses": ["normal", "normal"]}, "more than once", {"responses": "normal"}),
        ({"responses": []}, "is empty", {"responses": ["normal"]}),
        ({"responses": ["normal", "g"]}, "g must be numeric", {"responses": ["normal"]}),
        ({"responses": np.eye(3, 180)}, "its transpose", {"responses": np.eye(3, 180).T}),
        ({"responses": 3}, "pass a list of the data's columns", {"responses": ["normal"]}),
        ({"missing": "raise"}, "holes is missing in", {"missing": "drop"}),
        ({"k": 31}, "from 1 to 30", {"k": 29}),
        ({"control": "g99"}, "nearest labels", {"control": "g9"}),
        ({"workers": 0}, "at least 1", {"workers": 1}),
    ],
)
def test_bad_input_names_its_remedy(wide, change, message, remedy):
    given = {"formula": "~ C(g)", "data": wide, "responses": NAMES[:4], "n_resamples": 19} | change
    with pytest.raises((ValueError, TypeError), match=message):
        ot.ot_anova_many(**given)
    assert ot.ot_anova_many(**given | remedy)["pvalue"].notna().all()


def test_a_frame_in_another_order_is_refused(wide):
    backwards = wide[NAMES[:2]][::-1]
    with pytest.raises(ValueError, match=r"responses\.loc\[data\.index\]"):
        ot.ot_anova_many("~ C(g)", wide, backwards)
    table = ot.ot_anova_many("~ C(g)", wide, backwards.loc[wide.index])
    pd.testing.assert_frame_equal(table, ot.ot_anova_many("~ C(g)", wide, NAMES[:2]))


def test_the_command_line_takes_lists_and_patterns(run, wide):
    wide = wide.rename(columns={"shifted": "=s, hifted"}).assign(constant=1)
    flags = ["--responses", "normal, h*s", "--responses", "=s, hifted", "--responses", "c*"]
    text, names = wide.to_csv(index=False), ["normal", "holes", "=s, hifted", "constant"]
    status, out, err = run(text, *flags, "--cluster", "c", "--k", 2, formula="~ C(g) + x")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ot.OTStatsWarning)
        expected = ot.ot_anova_many("~ C(g) + x", wide, names, cluster="c", k=2)
    table = pd.read_csv(io.StringIO(out))
    assert status == 0 and "1 of 4 responses could not be tested" in err
    assert table["response"].tolist() == ["normal", "holes", "'=s, hifted", "constant"]
    assert_allclose(table[[*SAME, "pvalue", "p_fdr"]], expected[[*SAME, "pvalue", "p_fdr"]])
    found = json.loads(run(text, *flags, "--cluster", "c", "--json", formula="~ C(g) + x")[1])
    assert found["responses"]["constant"]["pvalue"] is None and len(found["warnings"]) == 1
    assert found["responses"]["holes"]["top_group"] == expected["top_group"]["holes"]


def test_a_pattern_ignores_letter_case_only_if_it_must(run, wide):
    text = wide[["g", "normal"]].assign(Noise=wide["x"]).to_csv(index=False)
    for pattern, names in [("no*", ["normal"]), ("NO*", ["normal", "Noise"])]:
        out = run(text, "--responses", pattern, formula="~ C(g)")[1]
        assert pd.read_csv(io.StringIO(out))["response"].tolist() == names


def test_an_empty_design_blames_its_own_column(wide):
    with pytest.raises(ValueError, match="missing value in x; "):
        ot.ot_anova_many("~ C(g) + x", wide.assign(x=np.nan), NAMES[:2])


@pytest.mark.parametrize(
    ("pattern", "message"), [("gene*", "matches no column"), ("g", "which the model uses")]
)
def test_the_command_line_refuses_responses_that_are_none(run, wide, pattern, message):
    status, _, err = run(wide.to_csv(index=False), "--responses", pattern, formula="~ C(g)")
    assert status == 1 and message in err


@pytest.mark.parametrize(
    "flags",
    [["--outliers"], ["--n-groups", "0"], ["--family", "poisson"], ["--export", "out"]],
)
def test_the_command_line_refuses_flags_that_are_for_one_response(run, flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("g,y", "--responses", "y", *flags, formula="~ C(g)")
    assert "--responses" in capsys.readouterr().err


def test_the_bridge_points_to_one_response(wide, tmp_path):
    with pytest.raises(ValueError, match="put one response in the formula"):
        r_bridge.export("~ C(g)", wide, tmp_path, test=ot.ot_anova_many, responses=NAMES)


@pytest.mark.r
@pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
@pytest.mark.parametrize(
    ("right", "options"),
    [("g", {}), ("g + x", {"control": "g3", "cluster": "c"}), ("g", {"weights": "w", "k": 2})],
)
def test_r_gives_the_same_table(wide, right, options):
    wide, names = wide.assign(constant=1.0), [*NAMES, "constant"]
    code = f"""function(data, names, ...) as.list(suppressWarnings(do.call(
      ot_anova_many, list(~ {right}, data.frame(data, check.names = FALSE), names, ...))))"""
    columns = {name: column.to_numpy() for name, column in wide.items()}
    theirs = pd.DataFrame(r_bridge.call(code, columns, names, **options), names)
    ours = ot.ot_anova_many(f"~ {right}", wide, names, **options)
    assert theirs.columns.tolist() == ours.columns.tolist()
    for column in ("method", "top_group", "note"):
        assert theirs[column].fillna("").tolist() == ours[column].fillna("").tolist()
    assert_allclose(theirs[[*SAME, "effect"]], ours[[*SAME, "effect"]], rtol=1e-6)
    for name in NAMES:
        assert_same_pvalue(ours.loc[name], theirs.loc[name])
