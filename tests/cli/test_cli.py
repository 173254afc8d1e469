import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot

LABELS = ["007", "7", "Zoë", "=1+1"]
FRAME = pd.DataFrame({"g": LABELS * 5, "y": np.random.default_rng(0).normal(50, 9, 20).round(2)})
F = stats.f_oneway(*FRAME["y"].to_numpy().reshape(5, 4).T).statistic
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")


def test_options_reach_the_test(run):
    options = {"k": 2, "method": "permutation", "scores": "normal", "n_resamples": 99, "rng": 5}
    flags = [part for name, v in options.items() for part in (f"--{name.replace('_', '-')}", v)]
    assert run(CLEAN, *flags)[1] == f"{ot.ot_anova('y ~ C(g)', FRAME, **options).summary()}\n"


def test_outputs(run, tmp_path):
    assert run(CLEAN, "--groups", tmp_path / "g.csv", "--plot", tmp_path / "p.png")[0] == 0
    assert pd.read_csv(tmp_path / "g.csv")["group"].tolist() == ["007", "7", "'=1+1", "Zoë"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "overwrite the data" in run(CLEAN, "--groups", tmp_path / "in")[2]


def test_several_terms(run, tmp_path):
    frame = FRAME.assign(b=np.arange(20) // 10, x=np.arange(20) ** 2 / 10)
    flags = "--json", "--groups", tmp_path / "g.csv", "--n-resamples", 9
    answer = json.loads(run(frame.to_csv(), *flags, formula="np.log(y) ~ C(g) + C(b) + x")[1])
    assert list(answer["terms"]) == ["C(g)", "C(b)"]
    assert answer["anova_table"]["x"]["df"] == 1
    assert pd.read_csv(tmp_path / "g.csv")["term"].tolist() == ["C(g)"] * 4 + ["C(b)"] * 2


@pytest.mark.parametrize(
    ("content", "formula", "message"),
    [
        ("", "y ~ C(g)", "no rows"),
        (CLEAN, "y ~ C(gg)", "Did you mean 'g'"),
        (CLEAN, "y ~ C(args)", "not a column"),
        (CLEAN, "y ~ C(g", "Cannot parse"),
        (CLEAN, "np.lg(y) ~ C(g)", "AttributeError"),
        (CLEAN + "7,oops\n", "y ~ C(g)", "line 22 has 'oops'"),
        (CLEAN + "7,1,2\n", "y ~ C(g)", "Line 22 has 3 values"),
        (CLEAN + "Total,1000\n", "y ~ C(g)", "looks like a total"),
        (CLEAN + CLEAN, "y ~ C(g)", "repeats the header"),
        (CLEAN.replace(".", ","), "y ~ C(g)", "decimal commas"),
        (b"PAR1\x15\x00 broken", "y ~ C(g)", "Parquet"),
        (b"PK\x03\x04 broken", "y ~ C(g)", "zip"),
    ],
)
def test_mistakes_give_one_line(run, content, formula, message):
    status, out, err = run(content, formula=formula)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_as_a_program():
    def otstats(*args, text=b""):
        return subprocess.run(
            [sys.executable, "-m", "otstats", *args], input=text, capture_output=True
        )

    assert_allclose(
        json.loads(otstats("y ~ C(g)", "--json", text=CLEAN.encode("utf-8-sig")).stdout)["fvalue"],
        F,
    )
    assert otstats("--version").stdout.decode().split() == ["otstats", ot.__version__]
    missing = otstats("y ~ C(g)", "absent.csv")
    assert (missing.returncode, missing.stderr.count(b"\n")) == (1, 1)


def test_weights_intervals_and_group_plots(run, tmp_path):
    frame = FRAME.assign(**{"my weight": np.arange(20) / 2})
    outputs = {name: tmp_path / f"{name}.png" for name in ("funnel", "caterpillar")}
    flags = [part for name, path in outputs.items() for part in (f"--{name}", path)]
    flags += ["--weights", "my weight", "--groups", tmp_path / "groups.csv", "--json"]
    status, out, _ = run(frame.to_csv(index=False, sep=";", decimal=","), *flags)
    expected = ot.ot_anova("y ~ C(g)", frame, weights="my weight")
    assert (status, json.loads(out)["n_dropped"]) == (0, 1)
    assert_allclose(json.loads(out)["omega_squared"], expected.omega_squared)
    assert_allclose(pd.read_csv(tmp_path / "groups.csv")[["lower", "upper"]], expected.conf_int())
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in outputs.values())


def test_outliers(run, tmp_path, rng):
    g = np.arange(300) % 30
    frame = pd.DataFrame(
        {"g": g, "y": rng.normal(size=300) + rng.normal(size=30)[g] + 9 * (g == 4)}
    )
    flags = ["--outliers", "--alternative", "greater", "--funnel", tmp_path / "f.png"]
    status, out, _ = run(frame.to_csv(), *flags, "--json")
    expected = ot.ot_outliers("y ~ C(g)", frame.astype({"g": str}), alternative="greater")
    assert status == 0
    assert_allclose(
        [json.loads(out)[key] for key in ("tau", "pvalue")], [expected.tau, expected.pvalue]
    )
    assert "1 of 30 groups stand out" in run(frame.to_csv(), *flags)[1]


@pytest.mark.parametrize(
    "flags", [["--outliers", "--target", "0"], ["--outliers", "--method", "exact"]]
)
def test_flags_of_the_other_test_are_refused(run, flags):
    with pytest.raises(SystemExit, match="2"):
        run(CLEAN, *flags)


def test_rates(run, rng):
    frame = pd.DataFrame(
        {"g": np.arange(600) % 20, "y": rng.choice(["alive", "dead"], 600), "n": 1}
    )
    totals = frame.assign(y=frame["y"] == "dead").groupby("g", as_index=False).sum()
    flags = ["--family", "binomial", "--json"]
    each, summed = run(frame.to_csv(), *flags), run(totals.to_csv(), *flags, "--trials", "n")
    expected = stats.chi2_contingency(pd.crosstab(frame["g"], frame["y"]), lambda_=0).pvalue
    assert_allclose([json.loads(out)["f_pvalue"] for _, out, _ in (each, summed)], expected)
    flags = ["--family", "poisson", "--exposure", "n", "--outliers"]
    assert "true log rates" in run(totals.to_csv(), *flags)[1]


def test_wide_reads_a_column_a_group(run):
    status, out, _ = run("low;high dose\n1,5;4\n2;6,5\n3;5\n;7\n", "--json", formula="--wide")
    expected = stats.f_oneway([1.5, 2, 3], [4, 6.5, 5, 7]).statistic
    assert status == 0 and json.loads(out)["fvalue"] == pytest.approx(expected)
    assert run(CLEAN, formula="--wide")[0] == 1
    with pytest.raises(SystemExit):
        run(CLEAN, "--wide")
