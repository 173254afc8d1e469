import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import r_bridge
from r_bridge import _session
from validation.against_r import random_formulas, reference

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
    monkeypatch.setattr("otstats._tails.anova_tail.effective_count", lambda design, k: 39.99)
    table = r_bridge.cross_check("y ~ C(g)", data)
    assert not table.attrs["agree"]
    assert table.index[table["verdict"] == "DIFFER"].tolist() == ["p-value"]


@pytest.mark.r
def test_cross_check_of_a_python_only_model(data):
    table = r_bridge.cross_check("y ~ C(g) + x", data.assign(x=np.sqrt(data.index)))
    assert table.attrs["agree"]
    assert "Python only" in table["verdict"].iloc[-1]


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
    monkeypatch.setattr("otstats._input.formula._sides", lambda *_: ("y", "C(g)"))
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
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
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


@pytest.mark.parametrize("options", [{"weights": "g"}, {"family": "poisson"}])
def test_what_r_cannot_check_is_refused(data, tmp_path, options):
    with pytest.raises(ValueError, match="The R package takes no"):
        r_bridge.export("y ~ C(g)", data, tmp_path / "out", **options)
