"""What a file's rows and columns mean: totals, marks and signs, and declared classes."""

import io
import json
import re
import subprocess
import zipfile
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot
from otstats._cli.main import main

Y = [10.35, 10.82, 10.33, 8.7, 10.91, 10.45, 9.46, 10.58, 10.36, 10.29, 10.03, 10.55]
FRAME = pd.DataFrame({"g": list("abc") * 4, "y": Y})
ROWS = FRAME.to_csv(index=False, header=False)
F = stats.f_oneway(*np.reshape(Y, (4, 3)).T).statistic
WARDS = pd.DataFrame({"unit": list("abcdef"), "events": [12, 9, 41, 7, 15, 3]})
WARDS["trials"] = [1400, 1100, 1250, 980, 2100, 410]
RATES = {"formula": "events ~ unit"}
POISSON = "--family", "poisson", "--exposure", "trials"


@pytest.fixture
def answer(run, tmp_path):
    def of(content, *flags, **formula):
        flags += "--json", "--n-resamples", 1, "--groups", tmp_path / "g.csv"
        status, out, err = run(content, *flags, **formula)
        assert status == 0, err
        groups = pd.read_csv(tmp_path / "g.csv", dtype={"group": str}, keep_default_na=False)
        return json.loads(out) | {"groups": groups["group"].tolist()}

    return of


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (f"Total,122.83\n{ROWS}", 2),
        (f"{ROWS}Total,122.83\n,\nSource: registry,\n", 14),
        (f"{ROWS}All,122.83\n", 14),
        (f"{ROWS}All regions,122.8\n", 14),
        (f"Overall,10.24\n{ROWS}", 2),
        (f"Subtotal,61.56\n{ROWS}Subtotal,61.27\nGrand total,122.83\n", 2),
        (f"Total,61.56\nTotal,61.27\n{ROWS}", 2),
        (f"North total,61.56\n{ROWS}South total,61.27\n", 2),
    ],
)
def test_a_total_stops_the_run_and_its_remedy_drops_it(run, answer, text, line):
    status, _, err = run(f"g,y\n{text}")
    assert status == 1 and f"Line {line} looks like a total" in err
    flags = [part for label in re.findall("--na '(.*?)'", err) for part in ("--na", label)]
    # A missing label stays missing beside the further ones.
    assert_allclose(answer(f"g,y\n{text}NA,3\n", *flags)["fvalue"], F)


@pytest.mark.parametrize("label", ["All", "Total", "All Saints", "Overall"])
def test_a_real_group_may_have_such_a_name(answer, label):
    found = answer(FRAME.replace("a", label).to_csv())
    assert_allclose(found["fvalue"], F)
    assert not found["warnings"]
    if label != "Total":
        assert not answer(WARDS.replace("a", label).to_csv(), *POISSON, **RATES)["warnings"]


def test_totals_of_counts_and_in_typed_files(run):
    frame = pd.concat([WARDS, WARDS.sum().to_frame().T.assign(unit="All")], ignore_index=True)
    for content in (frame.to_csv(), frame.infer_objects().to_parquet()):
        assert "looks like a total" in run(content, *POISSON, **RATES)[2]


def test_the_library_warns_of_a_total_under_any_name():
    with pytest.warns(ot.OTStatsWarning, match="'Gesamt' of g holds the sum of all the others"):
        ot.ot_anova("y ~ g", {"y": [*Y, 122.8], "g": [*FRAME["g"], "Gesamt"]}, n_resamples=1)


@pytest.mark.parametrize("small_ones_first", [0, 1100])
def test_thousands_between_commas(run, answer, small_ones_first):
    frame = pd.concat([WARDS.iloc[[5] * small_ones_first], WARDS])
    text = frame.assign(trials=[f"{n:,}".replace(",", ".") for n in frame["trials"]]).to_csv()
    assert "trials has '1.400'" in run(text, *POISSON, **RATES)[2]
    events, trials = frame.groupby("unit").sum().to_numpy().T
    deviance = stats.power_divergence(events, trials * events.sum() / trials.sum(), lambda_=0)[0]
    assert_allclose(answer(text, *POISSON, "--decimal", ",", **RATES)["fvalue"], deviance)


def test_three_decimals_beside_a_whole_number_are_decimals(answer):
    y = [12.345, 13, 11.872, 12.001, 12.117, 14.203]
    found = answer(pd.DataFrame({"g": list("ab") * 3, "y": list(map(str, y))}).to_csv())
    assert_allclose(found["fvalue"], stats.f_oneway(y[::2], y[1::2]).statistic)


@pytest.mark.parametrize("form", ["{}%", "{} %", "${}", "{} \u20ac"])
def test_percentages_and_money(answer, form):
    x = np.repeat([5, 10, 20, 40], 3)[np.arange(12) * 5 % 12]
    text = FRAME.assign(x=list(map(form.format, x))).to_csv()
    fit = smf.ols("y ~ g + x", FRAME.assign(x=x)).fit()
    found = answer(text, formula="y ~ g + x")
    assert_allclose(found["anova_table"]["x"]["F"], fit.tvalues["x"] ** 2)
    assert "write C(x)" in found["warnings"][0]
    assert answer(text, formula="y ~ g + C(x)")["anova_table"]["C(x)"]["df"] == 3
    assert answer(text, formula="y ~ x")["n_groups"] == 4


R_COLUMNS = """
g <- rep(c("a", "b", "c"), 4); i <- rep(1:3, 4); y <- c(VALUES)
d <- data.frame(g, y)
d$deferred <- as.character(c(NA, i[-1] * 1e5)); d$whole <- as.character(c(NA, i[-1]))
d$period <- lubridate::period(hour = i, minute = 12:1, second = y)
d$duration <- lubridate::dseconds(y); d$difftime <- as.difftime(y, units = "mins")
d$scaled <- scale(y); d$ts <- ts(y); d$as_is <- I(y); d$named <- setNames(y, g); d$row <- 1:12
d$tokyo <- as.POSIXct("2020-01-01", tz = "Asia/Tokyo") + 86400 * i
d$na_level <- addNA(factor(replace(g, i == 3, NA))); d$flag <- c(NA, i[-1] > 1)
d$latin <- iconv(replace(g, i == 3, "\\u00e9"), "UTF-8", "latin1")
d$endless <- as.Date("2020-01-01") + c(Inf, i[-1]); d$far <- as.Date("9999-12-28") + i
d$matrix <- cbind(y, y); d$list <- as.list(y); d$complex <- 1i
d$fun <- rep(list(function(x) x), 12)
d$own <- structure(y, class = "my_class")
d[c("twice", "again")] <- list(y, y); names(d)[names(d) == "again"] <- "twice"
saveRDS(d, "d.rds")
""".replace("VALUES", str(Y)[1:-1])


@pytest.fixture(scope="module")
def rds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rds")
    (folder / "make.R").write_text(R_COLUMNS)
    subprocess.run(["Rscript", "make.R"], cwd=folder, check=True)
    return (folder / "d.rds").read_bytes()


@pytest.mark.r
def test_responses_of_rs_classes(answer, rds):
    for name in ("y", "duration", "difftime", "scaled", "ts", "as_is", "named"):
        assert_allclose(answer(rds, formula=f"{name} ~ g")["fvalue"], F, err_msg=name)
    rows = np.arange(12)
    for name, y in {"row": rows, "period": 3600 * (rows % 3) - 60 * rows + Y}.items():
        expected = stats.f_oneway(*y.reshape(4, 3).T).statistic
        assert_allclose(answer(rds, formula=f"{name} ~ g")["fvalue"], expected)


@pytest.mark.r
def test_groups_of_rs_classes(answer, rds):
    expected = {
        "deferred": (["1e+05", "2e+05", "3e+05"], 1),
        "whole": (["1", "2", "3"], 1),
        "tokyo": ([f"2020-01-0{day} 00:00:00+09:00" for day in "234"], 0),
        "na_level": (["a", "b", "<NA>"], 0),
        "flag": (["False", "True"], 1),
        "latin": (["a", "b", "\u00e9"], 0),
        "far": ([f"9999-12-{day} 00:00:00" for day in (29, 30, 31)], 0),
    }
    for name, (groups, dropped) in expected.items():
        found = answer(rds, formula=f"y ~ C({name})")
        assert (found["groups"], found["n_dropped"]) == (groups, dropped)


@pytest.mark.r
def test_rs_other_classes_are_refused_by_name(run, rds):
    for name, cause in {
        "endless": "endless, of class Date, cannot be read: row 1 is infinite",
        "matrix": "matrix is of class matrix",
        "list": "list is of class list",
        "complex": "complex is of class complex",
        "own": "own is of class my_class",
        "twice": "several columns named 'twice'",
    }.items():
        assert cause in run(rds, formula=f"y ~ g + {name}")[2]


def saved(write, folder, frame, **options):
    write(frame, str(folder / "made"), **options)
    return (folder / "made").read_bytes()


@pytest.mark.parametrize(
    ("write", "declared", "an_hour"),
    [
        (pyreadstat.write_sav, "TIME8", 3600),
        (pyreadstat.write_sav, "DTIME11", 3600),
        (pyreadstat.write_dta, "%tcHH:MM", 3.6e6),
        (pyreadstat.write_xport, "TIME8.", 3600),
    ],
)
def test_durations_do_not_wrap_at_a_day(answer, tmp_path, write, declared, an_hour):
    frame = pd.DataFrame({"g": an_hour * np.tile([0.0, 24, 48], 4), "y": an_hour * 3 * np.array(Y)})
    content = saved(write, tmp_path, frame, variable_format={"g": declared, "y": declared})
    assert_allclose(answer(content)["fvalue"], F)


@pytest.mark.parametrize(
    "write", [pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_xport]
)
@pytest.mark.parametrize("make", [date, lambda *day: datetime(*day, 9, 30)])
def test_dates_are_those_that_were_written(answer, tmp_path, write, make):
    days = [make(2024, 2, 27 + i) for i in range(3)]
    found = answer(saved(write, tmp_path, FRAME.assign(g=days * 4)))
    assert found["groups"] == list(map(str, days))


def test_a_transport_file_of_two_data_sets(run, answer, tmp_path):
    first, second, third = (
        saved(pyreadstat.write_xport, tmp_path, frame, table_name=name, file_format_version=5)
        for name, frame in {"ONE": FRAME[:9], "TWO": FRAME, "THREE": WARDS}.items()
    )
    assert "one of the data sets 'ONE', 'TWO' with --sheet" in run(first + second[240:])[2]
    assert_allclose(answer(first + second[240:], "--sheet", "TWO")["fvalue"], F)
    assert_allclose(answer(third + second[240:])["fvalue"], F)


def test_arrows_classes(run, answer):
    table = pa.table(dict(FRAME.items()) | {"list": [[1]] * 12})
    table = table.append_column(
        "clock", pa.array([time(0, 0, *divmod(round(y * 1e6), 10**6)) for y in Y])
    )
    pq.write_table(table, out := io.BytesIO())
    assert_allclose(answer(out.getvalue(), formula="clock ~ g")["fvalue"], F)
    assert "list is of class list<" in run(out.getvalue(), formula="y ~ list")[2]
    assert "--sep had no effect" in answer(out.getvalue(), "--sep", ";")["warnings"][0]


def test_a_folder_of_parquet_parts(tmp_path, capsys):
    for i, label in enumerate(["007", "7", "x"]):
        (tmp_path / f"g={label}").mkdir()
        # What the formula does not use may differ between the parts.
        part = pd.DataFrame({"y": Y[i::3], "note": [1, "a", 2.5][i]})
        part.to_parquet(tmp_path / f"g={label}/part-0.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert main(["y ~ C(g)", str(tmp_path), "--json", "--n-resamples", "1"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["fvalue"], F)
    assert main(["y ~ note", str(tmp_path)]) == 1
    assert "The parts differ in note" in capsys.readouterr().err
    (tmp_path / "more.csv").write_text(ROWS)
    assert main(["y ~ C(g)", str(tmp_path)]) == 1 and "more.csv is not" in capsys.readouterr().err


def workbook(rows, edit=lambda name, xml: xml, more=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name, xml in [*((n, old.read(n).decode()) for n in old.namelist()), *more]:
            new.writestr(name, edit(name, xml))
    return out.getvalue()


SHEET = [["g", "y"], *FRAME.to_numpy().tolist()]


def test_a_workbook_as_rs_openxlsx_writes_it(answer):
    """It refers to a drawing that it does not hold, and gives every sheet's size as one cell."""
    relation = (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        '<Relationship Id="rId1" Target="../drawings/drawing1.xml" Type="http://schemas.'
        'openxmlformats.org/officeDocument/2006/relationships/drawing"/></Relationships>'
    )
    more = [("xl/worksheets/_rels/sheet1.xml.rels", relation)]
    content = workbook(SHEET, lambda _, xml: xml.replace('ref="A1:B13"', 'ref="A1"'), more)
    assert_allclose(answer(content)["fvalue"], F)


@pytest.mark.parametrize("stored", ["", "0"])
def test_formulas_without_a_stored_value(run, answer, stored):
    def with_value(value):
        return lambda _, xml: re.sub(r"</f><v ?/?>(</v>)?", f"</f><v>{value}</v>", xml)

    rows = [*SHEET[:-1], ["c", "=5+5.55"]]
    message = run(workbook(rows, with_value(stored)))[2]
    assert "y has 1 formulas with no stored value, first on line 13" in message
    assert_allclose(answer(workbook(rows, with_value(10.55)))["fvalue"], F)
    unused = [["g", "y", "z"], *([*row, "=1+1"] for row in SHEET[1:])]
    assert_allclose(answer(workbook(unused, with_value(stored)))["fvalue"], F)


def test_text_with_a_mark_beside_a_sheets_whole_numbers_needs_a_flag(run):
    cells = [924, "1.410", 870, "1.250", "1.105", 990]
    book = workbook([["g", "y"], *zip("aaabbb", cells, strict=True)])
    assert "Settle it with --decimal" in run(book)[2]
    found = json.loads(run(book, "--decimal", ",", "--json")[1])
    expected = stats.f_oneway([924, 1410, 870], [1250, 1105, 990]).statistic
    assert_allclose(found["fvalue"], expected)


def test_a_workbook_whose_styles_lie_elsewhere(run):
    days, y = [date(2024, 3, 1 + i % 2) for i in range(6)], [1.5, 4.0, 2.5, 6.5, 2.0, 5.0]
    moved = io.BytesIO()
    usual = zipfile.ZipFile(io.BytesIO(workbook([["g", "y"], *zip(days, y, strict=True)])))
    with usual, zipfile.ZipFile(moved, "w") as book:
        for name in usual.namelist():
            xml = usual.read(name).replace(b"/xl/styles.xml", b"/styles.xml")
            xml = xml.replace(b'Target="styles.xml', b'Target="/styles.xml')
            book.writestr(name.replace("xl/styles.xml", "styles.xml"), xml)
    out = run(moved.getvalue(), "--json", "--control", "2024-03-01")[1]  # Styles mark the dates.
    assert_allclose(json.loads(out)["fvalue"], stats.f_oneway(y[::2], y[1::2]).statistic)
