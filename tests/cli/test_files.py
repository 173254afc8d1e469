"""Files as people save them."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
import subprocess
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot
from otstats._cli.files import read_table
from otstats._cli.table import Request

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


def zipped(out):
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("data/in.csv", CLEAN)


def workbook(rows, merged=()):
    book = openpyxl.Workbook()
    for row in [("g", "y"), *rows]:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    return binary(book.save)


def quoted(frame, sep):
    return frame.to_csv(index=False, sep=sep, quoting=csv.QUOTE_NONNUMERIC).encode()


BY_GROUP = FRAME.replace("=1+1", "x").sort_values("g").to_numpy().tolist()
FILES = {
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": binary(zipped),
    "feather": binary(FRAME.to_feather),
    "capitals": CLEAN.replace("g,y", "G,Y").encode(),
    "old line ends": CLEAN.replace("\n", "\r").encode(),
    "trailing separators": CLEAN.replace("\n", ",\n")
    .replace(",", "", 2)
    .replace("gy", "g,y")
    .encode(),
    "aligned": CLEAN.replace(",", "    ").replace("\n", " \n  ").encode(),
    "backslashes": quoted(FRAME.replace("7", "C:\\dir\\"), "\t"),
    "backslashes in the last column": quoted(FRAME.replace("7", "C:\\dir\\")[["y", "g"]], ","),
    "R's escaped quotes": quoted(FRAME.replace("7", 'a "b", 5"'), ",")
    .replace(b'"""', b'\\""')
    .replace(b'""b""', b'\\"b\\"'),
    "notes of several lines": quoted(
        FRAME.assign(note="Building 2, floor 1, room 4,\nwest wing,\nrear"), ","
    ),
    "merged labels": workbook(BY_GROUP, ["A2:A6", "A7:A11", "A12:A16", "A17:A21"]),
    "dates, partly text": workbook(
        (datetime(2024, 1, 1 + i % 4) if i % 3 else f"2024-01-0{1 + i % 4}", y)
        for i, y in enumerate(FRAME["y"])
    ),
    "clean": CLEAN.encode(),
    "tsv": CLEAN.replace(",", "\t").encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1).encode(),
    "no-break space": CLEAN.replace("ë", "e e").replace(" ", "\u00a0", 1).encode(),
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


@pytest.mark.parametrize("name", FILES)
def test_files_as_people_save_them(run, name):
    status, out, _ = run(FILES[name], "--json")
    answer = json.loads(out)
    assert (status, answer["n_groups"], answer["nobs"]) == (0, 4, 20)
    assert answer["n_dropped"] == 2 * name.startswith("write")
    assert_allclose(answer["fvalue"], F, rtol=1e-12)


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


def answer_of(run, content, *flags, **formula):
    status, out, err = run(content, "--json", *flags, **formula)
    assert status == 0, err
    return json.loads(out)


def test_a_header_that_starts_like_parquet(run):
    assert_allclose(
        answer_of(run, CLEAN.replace("g,", "PAR1,", 1), formula="y ~ C(PAR1)")["fvalue"], F
    )


def test_a_header_in_another_case_must_be_the_only_one(run):
    assert "Did you mean" in run(FRAME.assign(Yy=1, YY=2).to_csv(), formula="yy ~ C(g)")[2]


@pytest.mark.parametrize("sep", ["\t", ";", "|", " "])
def test_thousands_beside_hundreds_need_a_flag(run, sep):
    text = "g,y\na,1.250\na,980\nb,1.100\nb,870\n".replace(",", sep)
    assert "'1.250' on line 2" in run(text)[2]
    expected = stats.f_oneway([1250, 980], [1100, 870]).statistic
    assert_allclose(answer_of(run, text, "--decimal", ",")["fvalue"], expected)


@pytest.mark.parametrize("write", ["to_csv", "to_parquet", "to_excel", "to_feather", "to_stata"])
def test_codes_of_missing_values(run, write):
    frame = FRAME.assign(g=np.arange(20) % 4)
    frame = pd.concat([frame, pd.DataFrame({"g": [1, -999], "y": [-999.0, 1]})], ignore_index=True)
    answer = answer_of(run, binary(getattr(frame, write)), "--na=-999")
    assert_allclose([answer["fvalue"], answer["n_dropped"]], [F, 2])


def test_errors_of_a_spreadsheet_are_missing(run):
    rows = [*BY_GROUP, ("#N/A", 1.5), ("#REF!", 2.5), ("x", "#DIV/0!")]
    for content, dropped in ((workbook(rows), 3), (CLEAN + "#N/A,1.5\n#REF!,2.5\n", 2)):
        answer = answer_of(run, content)
        assert_allclose([answer["fvalue"], answer["n_dropped"]], [F, dropped])
        assert len(answer["warnings"]) == 2


def test_what_a_sheet_leaves_in_doubt(run):
    dates = [(datetime(2024, 1, 2), 1), ("01/02/2024", 2), (datetime(2024, 2, 1), 3)]
    assert "line 3 has the text '01/02/2024'" in run(workbook(dates))[2]
    assert answer_of(run, workbook(BY_GROUP, ["B2:B3"]))["n_dropped"] == 1


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
def test_a_typed_file_gives_what_the_library_gives(run, write):
    frame = FRAME.assign(
        g=["1", "2", "NA", ""] * 5,
        day=pd.Timestamp(2024, 1, 1) + pd.to_timedelta(np.arange(20) // 10, "D"),
    )
    frame["big"] = pd.array([2**62, 2**62 + 1, 2**62, None, 2**62 + 1] * 4, "Int64")
    formula = "y ~ g + day + C(big)"
    printed = run(binary(getattr(frame, write)), "--method", "exact", formula=formula)[1]
    assert printed == f"{ot.ot_anova(formula, frame, method='exact').summary()}\n"


CODED = pd.DataFrame({"g": [1.0, 2, 3, 4] * 5 + [9, 1], "y": [*FRAME["y"], 1, -1]})
NAMES = {1: "north", 2: "south", 3: "other", 4: "other", 9: "refused"}
REGIONS = ["north", "south", "other (3)", "other (4)"]
IN_ASCII = FRAME.replace("Zoë", "south")


def written(write, folder, frame=IN_ASCII, **options):
    write(frame, str(folder / "made"), **options)
    return (folder / "made").read_bytes()


def group_names(run, tmp_path, content, formula="y ~ C(g)"):
    answer = answer_of(run, content, "--groups", tmp_path / "g.csv", formula=formula)
    assert_allclose([answer["fvalue"], answer["n_dropped"]], [F, 2])
    return pd.read_csv(tmp_path / "g.csv", dtype=str)["group"].tolist()


@pytest.mark.parametrize("formula", ["y ~ C(g)", "y ~ g"])
@pytest.mark.parametrize("kind", ["sav", "zsav", "dta"])
def test_value_labels_and_declared_missing_values(run, tmp_path, kind, formula):
    options = {"variable_value_labels": {"g": NAMES}}
    if kind == "dta":
        frame = CODED.astype(object).replace({"g": {9: "a"}, "y": {-1: "b"}})
        options |= {"missing_user_values": {"g": ["a"], "y": ["b"]}}
        content = written(pyreadstat.write_dta, tmp_path, frame, **options)
    else:
        declared = {"g": [9], "y": [{"lo": -5, "hi": -1}]}
        options |= {"compress": kind == "zsav", "missing_ranges": declared}
        content = written(pyreadstat.write_sav, tmp_path, CODED, **options)
    assert group_names(run, tmp_path, content, formula) == REGIONS


@pytest.mark.parametrize("write", [pyreadstat.write_xport, pyreadstat.write_por])
def test_transport_files(run, tmp_path, write):
    frame = pd.DataFrame({"g": [*"abcd" * 5, "", "a"], "y": [*FRAME["y"], 1, np.nan]})
    assert group_names(run, tmp_path, written(write, tmp_path, frame)) == list("abcd")


# Written by the ReadStat C library. REGION names the codes 1 to 4 as NAMES does, $REGION names
# a to d as w to z, and REGION2F names 1 "wrong".
CATALOGUE = gzip.decompress((Path(__file__).parent / "formats.sas7bcat.gz").read_bytes())


def sas_data(folder, given, groups='c(rep(1:4, 5), haven::tagged_na("A"), 1)'):
    code = (
        f'g <- structure({groups}, format.sas = "{given}");'
        f'haven::write_sas(data.frame(g, y = c({str(FRAME["y"].tolist())[1:-1]}, 1, NA)), "made")'
    )
    subprocess.run(["Rscript", "-e", code], cwd=folder, check=True)
    return (folder / "made").read_bytes()


@pytest.mark.r
@pytest.mark.parametrize("given", ["REGION8", "region12.2"])
def test_sas_formats_with_a_width(run, tmp_path, given):
    content = sas_data(tmp_path, given)
    assert group_names(run, tmp_path, content) == ["1.0", "2.0", "3.0", "4.0"]
    (tmp_path / "formats.sas7bcat").write_bytes(CATALOGUE)
    assert group_names(run, tmp_path, content) == REGIONS


@pytest.mark.r
def test_the_catalogue_of_compressed_sas_data(tmp_path):
    content = sas_data(tmp_path, "$REGION", 'c(rep(letters[1:4], 5), "", "a")')
    (tmp_path / "v1.2.sas7bdat.gz").write_bytes(gzip.compress(content))
    (tmp_path / "v1.2.sas7bcat").write_bytes(CATALOGUE)
    table = read_table(str(tmp_path / "v1.2.sas7bdat.gz"), Request("y ~ C(g)"))
    assert table.columns["g"].value_counts().to_dict() == {"w": 6, "x": 5, "y": 5, "z": 5}


@pytest.mark.r
def test_a_catalogue_in_another_encoding(run, tmp_path):
    content = sas_data(tmp_path, "REGION")
    (tmp_path / "in.sas7bcat").write_bytes(CATALOGUE.replace(b"south", "süden".encode("cp1252")))
    status, _, err = run(content)
    assert status == 1
    assert re.search("in.sas7bcat cannot be read .* --encoding", err)
    answer_of(run, content, "--encoding", "cp1252", "--groups", tmp_path / "g.csv")
    assert pd.read_csv(tmp_path / "g.csv")["group"][1] == "süden"


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_typed_data_in_another_encoding(run, tmp_path, write):
    content = written(write, tmp_path).replace(b"south", "süden".encode("cp1252"))
    assert "with --encoding" in run(content)[2]
    assert_allclose(answer_of(run, content, "--encoding", "cp1252")["fvalue"], F)


@pytest.mark.parametrize(
    "kind",
    [
        *["gzip", "bzip2", "xz", "zstd", "zip", "feather", "merged labels"],
        *[pd.DataFrame.to_parquet, pyreadstat.write_dta, pyreadstat.write_sav],
    ],
)
def test_a_file_that_is_cut_short_is_refused_with_advice(run, tmp_path, kind):
    content = FILES.get(kind) or written(kind, tmp_path)
    status, out, err = run(content[: len(content) * 3 // 4])
    assert (status, out) == (1, "")
    assert "may be damaged or cut short" in err


def test_a_sas_transport_file_that_is_cut_short_warns(run, tmp_path):
    content = written(pyreadstat.write_xport, tmp_path)
    assert "cut short" not in run(content)[2]
    assert "cut short" in run(content[:-100])[2]


@pytest.mark.r
@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        (
            'factor(c(rep(c("z", "NA", "b", "a"), 5), NA, "z"), c("z", "NA", "b", "a"))',
            ["z", "NA", "b", "a"],
        ),
        ('c(rep(letters[1:4], 5), NA, "a")', list("abcd")),
        (
            'as.Date("2024-01-01") + c(rep(0:3, 5), NA, 0)',
            [f"2024-01-0{i} 00:00:00" for i in "1234"],
        ),
        ("bit64::as.integer64(2^62) + c(rep(0:3, 5), NA, 0)", [str(2**62 + i) for i in range(4)]),
        (
            "structure(c(rep(1:4, 5), 9, 1), labels = c(w = 1, x = 2, y = 3), na_values = 9, "
            'class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))',
            ["w", "x", "y", "4"],
        ),
    ],
)
def test_rds(run, tmp_path, groups, expected):
    code = (
        f"d <- list(g = {groups}, y = c({str(FRAME['y'].tolist())[1:-1]}, 1, NA), m = diag(22));"
        'saveRDS(structure(d, class = c("tbl_df", "tbl", "data.frame"), row.names = c(NA, -22L)), '
        '"d")'
    )
    subprocess.run(["Rscript", "-e", code], cwd=tmp_path, check=True)
    status, _, err = run((tmp_path / "d").read_bytes(), "--groups", tmp_path / "g.csv")
    table = pd.read_csv(tmp_path / "g.csv", dtype={"group": str}, keep_default_na=False)
    assert (status, table["group"].tolist()) == (0, expected), err
    assert_allclose(table["mean"], FRAME["y"].to_numpy().reshape(5, 4).mean(axis=0))


LONG = "g,y,note\n" + 'a,1.5,"x,y"\nb,2.25,z\na,0,z\n' * 1000


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("b,oops,z\n", "line 3002 has 'oops'"),
        ('\n\nb,1,"two\nlines"\nb,inf,z\n', "line 3006 has 'inf'"),
        ("b,1\n", "Line 3002 has 2 values"),
        ("b,1,2,3\nb,1\n", "Line 3002 has 4 values"),
        ('b,1,"open\nb,1,z\n', "Line 3002 cannot be read"),
        ('b,1,"5 inch\nb,1,z\nb,1,6 inch"\n', "Line 3002 cannot be read"),
        ("g,y,note\nb,1,z\n", "Line 3002 repeats the header"),
    ],
)
def test_errors_far_down_keep_their_lines(run, monkeypatch, ending, message):
    monkeypatch.setattr("otstats._cli.text_files._CELLS_AT_ONCE", 1497)
    monkeypatch.setattr("otstats._cli.text_source._BLOCK", 1000)
    assert message in run(LONG + ending)[2]


def test_what_the_head_does_not_show(run, monkeypatch):
    monkeypatch.setattr("otstats._cli.text_files._CELLS_AT_ONCE", 1497)
    monkeypatch.setattr("otstats._cli.text_source._BLOCK", 1000)
    ending = "\n" * 600 + 'a longer label 1,1,z\na longer label 2,"1,000.5",z\n,,\nZoë,3,z\n'
    answer = answer_of(run, (LONG + ending).encode("cp1252"), "--method", "exact")
    assert (answer["n_groups"], answer["nobs"], answer["n_dropped"]) == (5, 3003, 0)


def test_decimal_commas_do_not_pass_for_row_names(run):
    rows = [f"{i % 2000},{i % 7},5" for i in range(4000)]
    assert "decimal commas" in run("\n".join(["g,y", *rows]))[2]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)
@given(
    st.lists(
        st.tuples(
            st.text("ab\"',;| \\7é", min_size=1).map(lambda s: f"x{s}x"), st.floats(-1e300, 1e300)
        ),
        min_size=3,
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_csv_writes_is_read_back(tmp_path, rows, sep, quoting):
    rows = [("xx", 0.25), *rows]
    with (tmp_path / "in").open("w", newline="", encoding="utf-8") as out:
        csv.writer(out, delimiter=sep, quoting=quoting).writerows([("g", "y"), *rows])
    columns = read_table(str(tmp_path / "in"), Request("y ~ C(g)")).columns
    assert list(zip(columns["g"], columns["y"], strict=True)) == rows


def test_a_missing_library_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "pip install pyreadstat" in run(binary(CODED.to_stata))[2]


def test_running_out_of_memory_gives_advice(run, monkeypatch):
    monkeypatch.setattr(ot, "ot_anova", lambda *_: np.empty(2**59))
    assert "ot_anova_from_stats" in run(CLEAN)[2]
