"""Programs written against a release keep working, and what they stored still opens."""

import io
import os
import pickle
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import record
from numpy.testing import assert_allclose

import otstats as ot
import r_bridge

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
RELEASE = "71cd2f1"  # 0.1.0, which stored format 1.
ANOVAS = dict(record._anova_calls())
# The changelog's corrections: the default, and the test behind use_var="unequal".
NEW_DEFAULT = {("use_var", "KEYWORD_ONLY", "'equal'"): ("use_var", "KEYWORD_ONLY", "'auto'")}
KEPT_UNDER_UNEQUAL = ("fvalue", "f_pvalue", "n_groups", "nobs", "n_dropped", "df_resid")
# And the group tables: p_fdr from draws, and the effects beside other terms.
RESTING_ON_EFFECTS = ["effect", "p_fwer", "p_fdr"]

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The release's source. Pickles depend on pandas' version, so they are made afresh."""
    command = ["git", "-C", ROOT, "archive", RELEASE, "otstats", "r_bridge"]
    archive = subprocess.run(command, capture_output=True) if shutil.which("git") else None
    if archive is None or archive.returncode:
        reason = f"commit {RELEASE} is not at hand; run the tests in a clone with its history"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    path = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(path, filter="data")
    return path


@pytest.fixture(scope="module")
def released(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, HERE / "record.py"], cwd=folder, env=environment, check=True)
    return pickle.loads((folder / "record.pickle").read_bytes())


def assert_kept(new, old, where=""):
    """Mappings may gain keys, and tables may gain columns after the old ones."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_kept(new[key], value, f"{where} {key}")
    elif isinstance(old, pd.DataFrame):
        pd.testing.assert_frame_equal(new.iloc[:, : old.shape[1]], old, rtol=1e-9, atol=0)
        assert_kept(new.attrs, old.attrs, where)
    elif isinstance(old, pd.Series):
        pd.testing.assert_series_equal(new, old, rtol=1e-9, atol=0)
    elif isinstance(old, list):
        assert len(new) == len(old), where
        assert_kept(dict(enumerate(new)), dict(enumerate(old)), where)
    elif isinstance(old, float | np.ndarray):
        assert_allclose(new, old, rtol=1e-9, err_msg=where)
    else:
        assert new == old, where


def numbers_in(text):
    return set(re.findall(r"\d[\d.,e-]*\d", text))


def test_names_and_arguments(released):
    today = record.surface()
    for name, listed in released["surface"].items():
        before = [NEW_DEFAULT.get(entry, entry) for entry in listed]
        # An argument that was required may have gained a default.
        now = {entry[:2]: entry for entry in today[name]}
        before = [now.get(p[:2], p) if "_empty" in p[2] else p for p in before]
        assert set(before) <= set(today[name]), name
        by_position = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(by_position)] == by_position, name
        added = set(today[name]) - set(before)
        assert not [p for p in added if "_empty" in p[2]], f"{name} needs a new argument"


def test_flags(released):
    today = record.flags()
    assert len(released["flags"]) > 15
    assert all(choices <= today[flag] for flag, choices in released["flags"].items())


@pytest.mark.parametrize("name", record.COMMANDS)
def test_json(released, folder, name):
    before = released["json"][name] | {"version": ot.__version__}
    assert_kept(record.printed_json(name, folder), before)


@pytest.mark.parametrize("name", record.CALLS)
def test_seeded_calls_give_the_released_numbers(released, name):
    before = released["results"][name]["readings"]
    if name.startswith("unequal"):
        before = {key: before[key] for key in KEPT_UNDER_UNEQUAL}
    result = record.run(name)
    today = record.readings(result)
    for key in [key for key in before if key.rpartition(" ")[2] == "groups"]:
        corrected = ["p_fdr"] if before[key.replace("groups", "resampling")] else []
        if len(result.anova_table) > 2:
            corrected = RESTING_ON_EFFECTS
        before = before | {key: before[key].assign(**{c: today[key][c] for c in corrected})}
    assert_kept(today, before)


@pytest.mark.parametrize("state", ["fresh", "read"])
@pytest.mark.parametrize("name", record.CALLS)
def test_stored_results_open(released, name, state):
    before = released["results"][name]
    result = pickle.loads(before[state])
    assert_kept(record.readings(result), before["readings"])
    assert_kept(record.readings(pickle.loads(pickle.dumps(result))), before["readings"])


@pytest.mark.parametrize("name", ANOVAS)
def test_stored_summaries_and_plots_are_whole(released, name):
    before = released["results"][name]
    result = pickle.loads(before["fresh"])
    assert numbers_in(before["text"]) <= numbers_in(str(result.summary()))
    assert str(pickle.loads(before["summary"])) == before["text"]
    if before["drawn"]:
        assert_kept(record.drawn(result), before["drawn"])


def test_a_stored_result_opens_before_otstats_is_imported(released):
    before = released["results"]["permutation, k=3"]
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).pvalue)"
    printed = subprocess.check_output([sys.executable, "-c", code], input=before["fresh"])
    assert float(printed) == before["readings"]["pvalue"]


def test_a_stored_warning_opens(released):
    assert isinstance(pickle.loads(released["warning"]), ot.UnequalVarianceWarning)


@pytest.mark.r
@pytest.mark.parametrize("name", record.EXPORTS)
def test_export_folders_run_as_stored_and_with_todays_package(released, folder, name):
    command = ["Rscript", folder / name / "rerun.R"]
    assert "R and Python agree" in subprocess.check_output(command, text=True)
    (folder / name / "otstats.R").write_text(r_bridge._session.package_source(), encoding="utf-8")
    assert "R and Python agree" in subprocess.check_output(command, text=True)


@pytest.mark.r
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
    assert_kept(record.readings(copy), record.readings(result))
    if name in ANOVAS:
        assert str(Strict(io.BytesIO(pickle.dumps(result.summary()))).load()) == str(copy.summary())


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("otstats._results.storage.FORMAT", 99)
        stored = pickle.dumps(ot.order_law(5, 2))
    with pytest.raises(ValueError, match="format 99.*upgrade otstats"):
        pickle.loads(stored)


def test_a_stored_result_says_what_it_lacks(released):
    result = pickle.loads(released["results"]["covariate"]["fresh"])
    assert "Stored by otstats 0.1.0" in str(result.summary())
    for method in (result.conf_int, result.plot_funnel, result.plot_caterpillar):
        with pytest.raises(ValueError, match="run the analysis again"):
            method()
