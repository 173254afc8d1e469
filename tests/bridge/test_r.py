import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import otstats as ot
import r_bridge
from otstats._cli.main import main
from otstats._distributions.stream import Stream
from r_bridge import _session
from validation.against_r import random_formulas, real_analyses, reference

pytestmark = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
CHECKS = {check.name: check for check in reference.checks()}


@pytest.fixture
def hostile(data):
    labels = np.array(
        ['a"b', "`x`", "line\nbreak", "é", "=1", "'); stop('run", *map(str, range(34))]
    )
    return 'y ~ C(`g"); stop("run\n`)', {"y": data["y"], 'g"); stop("run\n': labels[data["g"]]}


@pytest.mark.parametrize("name", CHECKS)
def test_stored_r_answers(name):
    assert CHECKS[name].error(reference.stored_answers()[name]) <= CHECKS[name].tolerance


@pytest.mark.r
@pytest.mark.parametrize("name", list(CHECKS)[::8])
def test_live_r_answers(name):
    assert CHECKS[name].error(CHECKS[name].ask_r()) <= CHECKS[name].tolerance


@pytest.mark.r
def test_cross_check(hostile):
    table = r_bridge.cross_check(*hostile)
    assert table.attrs["agree"]
    assert {"k", "method", "constant: mean", "statistic", "p-value"} <= set(table.index)
    assert table.loc["p-value", "r"] == pytest.approx(table.loc["p-value", "python"], rel=1e-6)


@pytest.mark.r
def test_cross_check_notices_a_wrong_pvalue(data, monkeypatch):
    monkeypatch.setattr(
        "otstats._distributions.anova_tail.effective_count", lambda design, k: 39.99
    )
    table = r_bridge.cross_check("y ~ C(g)", data, method="exact")
    assert not table.attrs["agree"]
    assert table.index[table["verdict"] == "DIFFER"].tolist() == ["p-value"]


@pytest.mark.r
@pytest.mark.parametrize(
    ("constant", "value", "rows"),
    [
        ("otstats._scores.moderated.OWN_SKEW", 1.001, "groups: lower"),
        ("otstats._scores.moderated.LEAST_PRIOR_DF", 3.001, "groups: p_fwer"),
        ("otstats._scores.heteroscedastic_f.SPREAD_MARGIN", 2.51, "p-value"),
    ],
)
def test_cross_check_notices_wrong_groups(data, monkeypatch, constant, value, rows):
    def differing():
        formula, given = "np.exp(y / 2) ~ C(g) + x", data.assign(x=np.sqrt(data.index))
        table = r_bridge.cross_check(formula, given, use_var="unequal", n_resamples=1999)
        return set(table.index[table["verdict"] == "DIFFER"])

    assert not differing()
    monkeypatch.setattr(constant, value)
    assert rows in differing()


@pytest.mark.r
def test_the_stream_is_rs():
    for seed in (0, 7, 2**31 - 1):
        theirs = r_bridge.call("function(seed) with_seed(seed, runif(700))", seed)
        assert Stream(seed).random(700).tolist() == theirs.tolist()


def test_the_stream_is_the_same_on_every_numpy():
    """R's set.seed(1); runif(3)."""
    assert Stream(1).random(3).round(7).tolist() == [0.2655087, 0.3721239, 0.5728534]


@pytest.mark.r
@pytest.mark.parametrize("at", [5, 9, 10, 22, 23, 25, 26])
def test_real_analyses_have_the_same_digits_with_the_rows_in_any_order(at):
    assert real_analyses.compared(*real_analyses.ANALYSES[at])[0] <= 1


@pytest.mark.r
@pytest.mark.parametrize(
    ("a", "options"),
    [
        (60, {"rng": 5}),
        (60, {"rng": np.random.default_rng(1), "alternative": "less", "n_resamples": 301}),
        (6, {"method": "exact"}),
        (6, {"method": "exact", "k": "adaptive"}),
        (100, {"method": "exact", "k": "adaptive"}),
    ],
)
def test_cross_check_demands_the_digits_of_shared_draws(rng, a, options):
    g = rng.permutation(6 * a) % a
    data = {"y": rng.standard_t(3, g.size).round() + 2 * (g == 0), "g": g}
    table = r_bridge.cross_check("y ~ C(g)", data, **options)
    assert ot.ot_anova("y ~ C(g)", data, **options).mc_error > 0
    assert table.attrs["agree"] and table.loc["p-value", "tolerance"] == 1e-6 and "k" in table.index


@pytest.mark.r
def test_the_exported_script_ends_with_a_call_to_reuse(hostile, tmp_path):
    formula, data = hostile
    control = data[name := next(reversed(data))][5]
    last = r_bridge.export(formula, data, tmp_path, control=control).read_text("utf-8").splitlines()
    code = "function(y, g, name, lines) { data <- setNames(data.frame(y, g), c('y', name))\n"
    lines = "\n".join(line.removeprefix("#") for line in last[-2:])
    (p,) = r_bridge.call(
        f"{code} eval(parse(text = lines))$p.value }}", data["y"], data[name], name, lines
    )
    assert p == pytest.approx(ot.ot_anova(formula, data, control=control).pvalue, rel=1e-6)


def every_analysis():
    rng, g = np.random.default_rng(3), np.arange(240) % 40
    rows = pd.DataFrame({"g": g, "b": np.arange(240) // 80, "t": 1 + rng.integers(9, size=240)})
    rows = rows.assign(y=rng.normal(size=240), events=rng.binomial(rows["t"], 0.3))
    rows.loc[3, ["t", "events"]] = 0
    rows["word"] = np.where(rows["events"] > 1, "yes", "no")
    given = {"data": rows, "n_resamples": 199}
    means, z = rows.groupby("g")["y"].mean(), pd.Series([3.0, 2.0, -0.5], list("abc"))
    corr = pd.DataFrame([[1, 0, 0.2], [0, 1, 0.8], [0.2, 0.8, 1]], list("cab"), list("cab"))
    return {
        "weights": given | {"formula": "y ~ C(g) + C(b)", "weights": "t"},
        "trials": given | {"formula": "events ~ C(g)", "family": "binomial", "trials": "t"},
        "words": given | {"formula": "word ~ C(g) + y", "family": "binomial"},
        "exposure": given
        | {"formula": "events.abs() ~ C(g)", "family": "poisson", "exposure": "t"},
        "outliers": given | {"formula": "y ~ C(g) + t", "test": ot.ot_outliers},
        "summaries": {"test": ot.ot_anova_from_stats, "n": 6, "mean": means, "var": 1 + 0 * means},
        "estimates": {"test": ot.ot_outliers_from_estimates, "estimate": means, "se": 0.3},
        "corr": {"test": ot.ot_test, "x": z, "corr": corr, "n_resamples": 2000},
    }


@pytest.mark.r
@pytest.mark.parametrize("name", every_analysis())
def test_every_analysis_is_exported(name, tmp_path):
    script = r_bridge.export(folder=tmp_path, **every_analysis()[name])
    printed = subprocess.run(["Rscript", script], capture_output=True, text=True)
    assert "R and Python agree" in printed.stdout, printed
    assert ("groups: p_fwer" in printed.stdout) == (name != "corr")


@pytest.mark.r
def test_the_command_line_exports(data, tmp_path, capsys):
    data.to_csv(tmp_path / "in.csv")
    arguments = ["y ~ C(g)", str(tmp_path / "in.csv"), "--outliers", "--n-resamples", "199"]
    arguments += ["--export", str(tmp_path / "out")]
    assert main(arguments) == 0
    printed = subprocess.check_output(["Rscript", tmp_path / "out/rerun.R"], text=True)
    assert "R and Python agree" in printed and "tau" in printed
    assert main(arguments) == 1 and "not empty" in capsys.readouterr().err


@pytest.mark.r
def test_r_errors_are_python_exceptions():
    with pytest.raises(r_bridge.RError, match="k is 9"):
        r_bridge.call("ot_test", [1.0, 2.0], k=9)


@pytest.mark.r
@pytest.mark.parametrize("several_terms", [False, True])
def test_exported_script_runs_and_can_fail(hostile, tmp_path, several_terms):
    formula, data = hostile
    formula += " + x" * several_terms
    script = r_bridge.export(formula, data | {"x": np.sqrt(np.arange(240))}, tmp_path / "a folder")

    def rerun():
        return subprocess.run([shutil.which("Rscript"), script], capture_output=True, text=True)

    assert "R and Python agree" in rerun().stdout
    lines = (script.parent / "data.csv").read_text().splitlines()
    (script.parent / "data.csv").write_text("\n".join(lines[:-1]) + "\n")
    changed = rerun()
    assert changed.returncode and "DIFFER" in changed.stderr


def test_export_never_overwrites_silently(data, tmp_path):
    r_bridge.export("y ~ C(g)", data, tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        r_bridge.export("y ~ C(g)", data, tmp_path)
    r_bridge.export("y ~ C(g)", data, tmp_path, overwrite=True, k=2)
    assert '"k","2"' in (tmp_path / "settings.csv").read_text()
    with pytest.raises(TypeError, match="'kk' is not an option"):
        r_bridge.export("y ~ C(g)", data, tmp_path, kk=2)


def test_a_missing_r_says_what_to_install():
    environment = {k: v for k, v in os.environ.items() if k != "R_HOME"} | {"PATH": ""}
    command = [sys.executable, "-c", "import r_bridge; r_bridge.r_version()"]
    assert (
        "Install R"
        in subprocess.run(command, env=environment, capture_output=True, text=True).stderr
    )


@pytest.mark.r
@pytest.mark.parametrize(
    "formula",
    [
        "y - x ~ C(g)",
        "np.log(x) ^ 2 ~ factor(g, levels=range(40))",
        'Q("y") / x ~ C(g, Treatment(3)):flag',
        "y ~ (text + scale(gap) + flag)**2 - text:flag",
        "scale(y) ~ text / poly(x, 2) + bs(gap, df=4) + C(gap > 0.5)",
        "y ~ C(g) + text:I(x + 1.7e6)",
    ],
)
def test_r_reads_the_formula_for_itself(data, rng, formula):
    data = data.assign(x=1 + rng.random(240), gap=rng.random(240), flag=data.index < 120)
    data["text"] = [None, *rng.choice(list("abc"), 239)]
    data.loc[5, "gap"] = np.nan
    table = r_bridge.cross_check(formula, data, method="exact")
    assert table.attrs["agree"]
    assert table.loc["formula: terms", "verdict"] == "agree"


@pytest.mark.r
def test_cross_check_notices_a_misread_formula(data, monkeypatch):
    monkeypatch.setattr("otstats._data.formula._sides", lambda *_: ("y", "C(g)"))
    for formula in ("y - x ~ C(g)", "y ~ C(g) + x"):
        assert not r_bridge.cross_check(formula, data.assign(x=data.index**0.5)).attrs["agree"]


@pytest.mark.r
@pytest.mark.parametrize("others", ["", " + C(g % 2):poly(x, 2)"])
def test_cross_check_says_where_r_cannot_read_the_formula(data, others):
    def log(y):
        return y**3

    formula = f"{'y.abs()' if others else 'log(y)'} ~ C(g){others}"
    table = r_bridge.cross_check(formula, data.assign(x=data.index**0.5), method="exact")
    assert table.attrs["agree"]
    assert table.loc["formula", "verdict"] == "Python only"
    assert "R cannot evaluate" in table.loc["formula", "note"]


@pytest.mark.r
def test_an_effect_of_zero_agrees():
    rows = {"y": [1, 2, 5, 7, 3, 5], "pre": [0, 2, 5, 6, 2, 5], "g": list("aabbcc")}
    assert r_bridge.cross_check("y / 10 - pre / 10 ~ g", rows, method="exact").attrs["agree"]


@pytest.mark.r
def test_missing_values_and_labels_cross_the_bridge():
    def back(code):
        return r_bridge.call(f"function() {code}").tolist()

    assert np.array_equal(back("c(1L, NA)"), [1, np.nan], equal_nan=True)
    assert back("c(TRUE, NA)") == [True, None]
    assert back('c("NA", NA)') == ["NA", None]
    assert back('factor(c("z", NA, "a"))') == ["z", None, "a"]
    assert back('bit64::as.integer64(c("4611686018427387905", NA))') == [2**62 + 1, None]
    for sent, shown in [
        ([1.5, None], "c(1.5, NA)"),
        ([True, pd.NA], "c(TRUE, NA)"),
        (["NA", np.nan], 'c("NA", NA)'),
        (pd.Series([2, None], dtype="Int64"), "c(2, NA)"),
        (pd.Categorical(["a", None]), 'c("a", NA)'),
        (np.ma.masked_equal([1, -9], -9), "c(1, NA)"),
    ]:
        assert r_bridge.call("deparse", sent)[0].replace("NaN", "NA") == shown


@pytest.mark.r
def test_r_reads_64_bit_integers_before_their_package_is_loaded(tmp_path):
    save = 'saveRDS(data.frame(y = bit64::as.integer64(c(1, 2, 5, 7, 3, NA)), g = gl(3, 2)), "d")'
    subprocess.run(["Rscript", "-e", save], cwd=tmp_path, check=True)
    test = 'cat(ot_anova(2 * y ~ g, readRDS("d"), n_resamples = 1)$fvalue)'
    (tmp_path / "test.R").write_text(f"{_session.package_source()}\n{test}", encoding="utf-8")
    assert subprocess.check_output(["Rscript", "test.R"], cwd=tmp_path, text=True) == "8.28"


@pytest.mark.r
def test_starting_r_leaves_the_library_path_of_later_workers():
    code = (
        "import os, r_bridge; path = lambda: os.environ.get('LD_LIBRARY_PATH'); before = path(); "
        "r_bridge.r_version(); print(path() == before)"
    )
    environment = {name: value for name, value in os.environ.items() if name != "LD_LIBRARY_PATH"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip() == "True"


@pytest.mark.r
def test_rpy2_is_asked_where_r_is(monkeypatch):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("rpy2.situation.get_r_home", lambda: "from the registry")
    assert _session._r_home() == "from the registry"


@pytest.mark.parametrize(
    ("version", "capped"), [("4.2.2", True), ("4.6.0", False), ("4.10.1", False)]
)
def test_advice_follows_rs_version(tmp_path, version, capped):
    (tmp_path / "library/base").mkdir(parents=True)
    (tmp_path / "library/base/DESCRIPTION").write_text(f"Package: base\nVersion: {version}\n")
    assert ("'rpy2<3.6.7'" in _session._advice(str(tmp_path))) == capped


def test_the_r_extra_has_no_cap():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    assert "<" not in str(project["project"]["optional-dependencies"]["r"])


@pytest.mark.r
def test_random_formulas_agree_with_nested_lm_fits():
    outcomes = [random_formulas.check(seed) for seed in range(120)]
    assert set(outcomes) <= {"agrees", *random_formulas.REFUSALS}
    assert outcomes.count("agrees") > 60


@pytest.mark.r
@pytest.mark.parametrize(("size", "shift"), [(5, 15), (300, 1)])
def test_r_finds_the_same_far_group_and_bound(rng, size, shift):
    g = np.arange(40 * size) % 40
    y = rng.standard_t(5, g.size) * (1 + g / 40) + shift * (g < size // 5)
    y += (g < 10) * (size > 5)
    table = r_bridge.cross_check("y ~ C(g)", {"y": y, "g": g}, use_var="unequal", n_resamples=199)
    assert table.attrs["agree"] and table.loc["p-value", "python"] < 0.004
    assert table.loc["p-value", "r"] == pytest.approx(
        table.loc["p-value", "python"], rel=1e-6, abs=0
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"test": ot.compare}, "pass one of"), ({"test": ot.ot_test, "axis": 1}, "is a batch")],
)
def test_what_r_cannot_check_is_refused(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        r_bridge.export(folder=tmp_path, x=np.arange(6.0).reshape(2, 3), **options)
