"""Programs written against a release keep working, and what they stored still opens."""

import doctest
import io
import os
import pickle
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import record
from numpy.testing import assert_allclose

import otstats as ot
import r_bridge
from otstats._cli.main import main

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
COMMITS = {"0.1.0": "71cd2f1", "0.2.0": "53f75b3", "0.3.0": "44a2e35"}
LATEST = "0.3.0"
KNOWN = {"0.1.0": {*record.CALLS_OF_0_1, "one-way", "several terms"}}
KNOWN["0.2.0"] = {*record.CALLS_OF_0_2, *record.EXPORTS}
# The paper's tests, where they draw nothing.
CLOSED_FORMS = [
    *(f"{name}, k={k}" for name in ("exact", "ot_test, exact") for k in ("storey", 3)),
    *(f"ot_test, {method}, k=3" for method in ("asymptotic", "chi2")),
    *("asymptotic", "chi2", "published", "auto, normal", "scores", "covariate", "summaries"),
    *("batch", "combined, chi2", "combined, fisher", "constants", "limits", "law"),
]


def case(version, *names):
    """One worker runs all the cases of a release, so that it is recorded once."""
    marks = pytest.mark.xdist_group(version)
    return pytest.param(version, *names, marks=marks, id=", ".join([version, *names]))


def each_release(names=None):
    if names is None:
        return pytest.mark.parametrize("version", [case(version) for version in COMMITS])
    cases = [case(v, name) for v in COMMITS for name in names if name in KNOWN.get(v, names)]
    return pytest.mark.parametrize(("version", "name"), cases)


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    """Each release's source. Pickles depend on pandas' version, so they are made afresh."""

    @cache
    def check_out(version):
        command = ["git", "-C", ROOT, "archive", COMMITS[version]]
        archive = subprocess.run(command, capture_output=True) if shutil.which("git") else None
        if archive is None or archive.returncode:
            reason = f"release {version} is not at hand; run the tests in a clone with its history"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        path = tmp_path_factory.mktemp("release")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(path, filter="data")
        return path

    return check_out


@pytest.fixture
def folder(folders, version):
    return folders(version)


@pytest.fixture
def released(folder):
    return recorded_in(folder)


@cache
def recorded_in(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, HERE / "record.py"], cwd=folder, env=environment, check=True)
    return pickle.loads((folder / "record.pickle").read_bytes())


def assert_kept(new, old, where=""):
    """Mappings may gain keys, and tables may gain columns after the old ones."""
    # 0.1.0 did not store the exact p-values along k, which for few groups are simulated when read.
    rtol = 0.02 if re.match("0.1.0.*(by_k|plot_evidence)", where) else 1e-9
    if isinstance(old, dict):
        for key, value in old.items():
            assert_kept(new[key], value, f"{where} {key}")
    elif isinstance(old, pd.DataFrame):
        new = new.iloc[:, : old.shape[1]]
        if "z" in old and "expected" in old:
            # Near zero, a count's saddlepoint score magnifies the last bit of its expected count.
            assert_allclose(new["z"], old["z"], rtol=1e-9, atol=1e-10)
            new, old = new.assign(z=0), old.assign(z=0)
        pd.testing.assert_frame_equal(new, old, rtol=1e-9, atol=0)
        assert_kept(new.attrs, old.attrs, where)
    elif isinstance(old, pd.Series):
        pd.testing.assert_series_equal(new, old, rtol=rtol, atol=0)
    elif isinstance(old, list):
        assert len(new) == len(old), where
        assert_kept(dict(enumerate(new)), dict(enumerate(old)), where)
    elif isinstance(old, float | np.ndarray):
        assert_allclose(new, old, rtol=rtol, err_msg=where)
    else:
        assert new == old, where


def numbers_in(text):
    return set(re.findall(r"\d[\d.,e-]*\d", text))


def assert_shown(before, now):
    """A number may have gained digits. The limits' headings were their percentiles."""
    values = np.array([float(text) for text in now if re.fullmatch(r"\d+\.?\d*(e-?\d+)?", text)])
    for text in before - now - {"0.025", "0.975", "0.95"}:
        assert np.isclose(values, float(text), rtol=0.005, atol=5e-5 * ("e" not in text)).any(), (
            text
        )


def in_the_latest(names=()):
    if not names:
        return pytest.mark.parametrize("version", [case(LATEST)])
    return pytest.mark.parametrize(("version", "name"), [case(LATEST, name) for name in names])


@in_the_latest()
def test_names_and_arguments(released):
    today = record.surface()
    for name, before in released["surface"].items():
        if before and isinstance(before[0], str):
            assert name in today
            continue
        assert {p[:2] for p in before} <= {p[:2] for p in today[name]}, name
        by_position = [p[0] for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert [p[0] for p in today[name][: len(by_position)]] == by_position, name
        assert {p for p in today[name] if "_empty" in p[2]} <= set(before), name


@in_the_latest()
def test_flags(released):
    today = record.flags()
    assert len(released["flags"]) > 15
    assert all(choices <= today[flag] for flag, choices in released["flags"].items())


@in_the_latest(record.COMMANDS)
def test_json_keeps_its_keys(released, folder, name):
    def keys(value):
        inner = value.items() if isinstance(value, dict) else ()
        return {(key, *rest) for key, part in inner for rest in keys(part) | {()}}

    assert keys(released["json"][name]) <= keys(record.printed_json(name, folder))


@in_the_latest(CLOSED_FORMS)
def test_the_papers_closed_forms_give_the_released_numbers(released, name):
    before = released["results"][name]["readings"]
    numbers = {key: value for key, value in before.items() if key != "method_reason"}
    assert_kept(record.readings(record.run(name)), numbers)


def examples(folder, language, in_r=False):
    """The blocks of code on each page of a release's manual."""
    pages = [folder / "README.md", *sorted((folder / "docs").glob("*.md"))]
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.S | re.M)
    chosen = (page for page in pages if (page.name == "r.md") == in_r)
    return [blocks for page in chosen if (blocks := pattern.findall(page.read_text("utf-8")))]


@pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
@pytest.mark.parametrize("in_r", [False, pytest.param(True, marks=pytest.mark.r)])
@in_the_latest()
def test_the_manuals_examples_still_run(folder, in_r, monkeypatch):
    monkeypatch.chdir(folder)
    pages = examples(folder, "pycon", in_r)
    assert pages
    for blocks in pages:
        names = {}
        for example in doctest.DocTestParser().get_examples("\n".join(blocks)):
            if example.exc_msg is None:
                exec(example.source, names)
    for blocks in examples(folder, "console", in_r):
        for block in blocks:
            assert main(shlex.split(block.partition("\n")[0])[2:]) == 0
    for blocks in examples(folder, "r", in_r):
        code = "\n".join(blocks).replace("library(otstats)", r_bridge._session.package_source())
        (folder / "example.R").write_text(code, encoding="utf-8")
        subprocess.run(["Rscript", "example.R"], check=True, capture_output=True)


@each_release(record.CALLS)
def test_stored_results_open_whole(released, version, name):
    before = released["results"][name]
    for state in ("read", "fresh"):
        result = pickle.loads(before[state])
        assert_kept(record.readings(result), before["readings"], version)
    assert_kept(record.readings(pickle.loads(pickle.dumps(result))), before["readings"], version)
    if "text" in before:
        assert_shown(numbers_in(before["text"]), numbers_in(str(result.summary())))
        assert str(pickle.loads(before["summary"])) == before["text"]
    if before.get("drawn") and version == LATEST:
        assert_kept(record.drawn(result), before["drawn"])
    elif before.get("drawn"):
        assert_same_figures(record.drawn(result), before["drawn"], version)


def assert_same_figures(new, old, version):
    """The funnel and the caterpillar had another layout before 0.3.0, but the same effects."""
    for key, lines in old.items():
        if key[1] not in ("plot_funnel", "plot_caterpillar"):
            assert_kept(new[key], lines, f"{version} {key}")
            continue
        # The groups' points follow the last line of two points, which is the baseline.
        start = max(at for at, line in enumerate(lines) if line[:, 0].tolist() == [0, 1])
        effects, shown = np.vstack(lines[start + 1 :])[:, 1], np.concatenate(new[key], axis=None)
        assert effects.size and np.isclose(effects[:, None], shown, 1e-9, 0).any(axis=1).all(), key


@each_release()
def test_a_stored_result_opens_before_otstats_is_imported(released):
    before = released["results"]["permutation, k=3"]
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).pvalue)"
    printed = subprocess.check_output([sys.executable, "-c", code], input=before["fresh"])
    assert float(printed) == before["readings"]["pvalue"]


@each_release()
def test_a_stored_warning_opens(released):
    assert isinstance(pickle.loads(released["warning"]), ot.UnequalVarianceWarning)


@pytest.mark.r
@each_release(record.EXPORTS)
def test_export_folders_run_as_stored(released, folder, name):
    command = ["Rscript", folder / name / "rerun.R"]
    assert "R and Python agree" in subprocess.check_output(command, text=True)


@pytest.mark.r
@each_release()
def test_the_r_package(folder):
    for step, source in (("write", folder), ("check", ROOT)):
        command = ["Rscript", HERE / "record.R", step, source / "r_bridge/otstats", "kept.rds"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert not done.returncode, done.stderr
    assert "are as released" in done.stdout


@pytest.mark.parametrize(
    "name", [name for name in record.CALLS if not name.startswith(("comp", "pow"))]
)
def test_todays_pickles_hold_plain_values(name):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith(("otstats.", "pandas", "scipy", "statsmodels")), module
            return super().find_class(module, name)

    result = record.run(name)
    copy = Strict(io.BytesIO(pickle.dumps(result))).load()
    readings = record.readings(result)
    # A pickle holds no rows.
    kept = {key: v for key, v in readings.items() if not key.endswith(("resid", "fittedvalues"))}
    assert_kept(record.readings(copy), kept)
    if name in record.GROUP_CALLS:
        assert str(Strict(io.BytesIO(pickle.dumps(result.summary()))).load()) == str(copy.summary())


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("otstats._results.storage.FORMAT", 99)
        stored = pickle.dumps(ot.order_law(5, 2))
    with pytest.raises(ValueError, match="format 99.*upgrade otstats"):
        pickle.loads(stored)


@pytest.mark.parametrize("version", [case("0.1.0")])
def test_a_stored_result_says_what_it_lacks(released):
    result = pickle.loads(released["results"]["covariate"]["fresh"])
    assert "Stored by otstats 0.1.0" in str(result.summary())
    for method in (result.conf_int, result.plot_funnel, result.plot_caterpillar):
        with pytest.raises(ValueError, match="run the analysis again"):
            method()
