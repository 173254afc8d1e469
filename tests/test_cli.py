import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot
from otstats._cli.main import main

LABELS = ["007", "7", "Zoë", "=1+1"]
FRAME = pd.DataFrame({"g": LABELS * 5, "y": np.random.default_rng(0).normal(50, 9, 20).round(2)})
F = stats.f_oneway(*FRAME["y"].to_numpy().reshape(5, 4).T).statistic
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")


def like_r(header, sep, decimal="."):
    rows = [f'"{i}"{sep}"{g}"{sep}{str(y).replace(".", decimal)}' for i, g, y in FRAME.itertuples()]
    return "\n".join([header, *rows, f'"20"{sep}NA{sep}1', f'"21"{sep}"7"{sep}NA\n']).encode()


def binary(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


FILES = {
    "clean": CLEAN.encode(),
    "tsv": CLEAN.replace(",", "\t").encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1).encode(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "title": ("Yields, by g\n\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n,\n\n").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "write.csv": like_r('"","g","y"', ","),
    "write.csv2": like_r('"";"g";"y"', ";", ","),
    "write.table": like_r('"g" "y"', " "),
    "parquet": binary(FRAME.to_parquet),
    "xlsx": binary(lambda out: FRAME.replace("=1+1", "x").to_excel(out, startrow=2, index=False)),
}


@pytest.fixture
def run(tmp_path, capsys):
    def command(content, *flags, formula="y ~ C(g)"):
        (tmp_path / "in").write_bytes(content if isinstance(content, bytes) else content.encode())
        status = main([formula, str(tmp_path / "in"), *map(str, flags)])
        return status, *capsys.readouterr()

    return command


@pytest.mark.parametrize("name", FILES)
def test_files_as_people_save_them(run, name):
    status, out, _ = run(FILES[name], "--json")
    answer = json.loads(out)
    assert (status, answer["n_groups"], answer["nobs"]) == (0, 4, 20)
    assert answer["n_dropped"] == 2 * name.startswith("write")
    assert_allclose(answer["fvalue"], F, rtol=1e-12)


def test_options_reach_the_test(run):
    options = {"k": 2, "method": "permutation", "scores": "normal", "n_resamples": 99, "rng": 5}
    flags = [part for name, v in options.items() for part in (f"--{name.replace('_', '-')}", v)]
    assert run(CLEAN, *flags)[1] == f"{ot.ot_anova('y ~ C(g)', FRAME, **options).summary()}\n"


def test_a_group_called_na(run):
    text = CLEAN.replace("Zoë", "NA")
    assert "pass --na ''" in run(text)[2]
    assert json.loads(run(text, "--json", "--na", "")[1])["n_groups"] == 4
    assert json.loads(run(text.replace("NA", '"NA"'), "--json")[1])["n_groups"] == 4


def test_labels_that_are_compared_with_text_stay_text(run):
    text = CLEAN.replace("Zoë", "8").replace("=1+1", "9")
    answer = json.loads(run(text, "--json", "--typ", 1, formula="y ~ I(g == '007') + C(g)")[1])
    assert [row["df"] for row in answer["anova_table"].values()] == [1, 2, 16]


def test_an_ambiguous_mark_needs_a_flag(run):
    text = "g;y\na;1,250\na;900\nb;2,500\nb;700\n"
    assert "--decimal" in run(text)[2]
    for mark, y in ((".", [1250, 900, 2500, 700]), (",", [1.25, 900, 2.5, 700])):
        answer = json.loads(run(text, "--json", "--decimal", mark)[1])
        assert_allclose(answer["fvalue"], stats.f_oneway(y[:2], y[2:]).statistic)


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
        (CLEAN, "y ~ C(G)", "Did you mean 'g'"),
        (CLEAN, "y ~ C(args)", "not a column"),
        (CLEAN, "y ~ C(g", "Cannot parse"),
        (CLEAN, "np.lg(y) ~ C(g)", "AttributeError"),
        (CLEAN + "7,oops\n", "y ~ C(g)", "line 22 has 'oops'"),
        (CLEAN + "7,1,2\n", "y ~ C(g)", "Line 22 has 3 values"),
        (CLEAN + "Total,1000\n", "y ~ C(g)", "looks like a total"),
        (CLEAN + CLEAN, "y ~ C(g)", "repeats the header"),
        (CLEAN.replace(".", ","), "y ~ C(g)", "decimal commas"),
        (CLEAN.encode() + b"\xff,1\n", "y ~ C(g)", "--encoding"),
        (b"PAR1 broken", "y ~ C(g)", "Parquet"),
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
        json.loads(otstats("y ~ C(g)", "--json", text=FILES["bom"]).stdout)["fvalue"], F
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


@pytest.mark.parametrize("flags", [["--alternative", "less"], ["--outliers", "--method", "exact"]])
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
