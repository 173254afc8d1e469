"""Labels that a user types, and inputs that both label their rows."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import otstats as ot

QUICK = {"method": "exact", "n_resamples": 19}
DAYS = [date(2024, 3, 1) + timedelta(i) for i in range(6)]
HOURS = pd.date_range("2024-03-01", periods=6, freq="12h")
TENTHS = [0.1, 0.2, 0.3, 0.7, 1.1, 2.5]
LONG = [100000000000000100 + i for i in range(6)]
# Each kind of column, and its labels as a user would write them in code.
KINDS = {
    "text": (np.array(list("abcdef")), list("abcdef")),
    "bytes": (np.array(list("abcdef"), dtype="S"), list("abcdef")),
    "digits": (np.array(list("123456")), range(1, 7)),
    "decimal digits": (np.array([f"{i}.0" for i in range(6)]), range(6)),
    "integer": (np.arange(6) * 100000, np.arange(6) * 1e5),
    "long": (np.array(LONG), LONG),
    "unsigned": (np.array(LONG, dtype=np.uint64) * 100, [v * 100 for v in LONG]),
    "nullable": (pd.array(LONG, dtype="Int64"), LONG),
    "double": (np.array(TENTHS), np.float32(TENTHS)),
    "single": (np.float32(TENTHS), TENTHS),
    "single categories": (pd.Categorical(np.float32(TENTHS)), TENTHS),
    "arrow single": (pa.array(TENTHS, pa.float32()), TENTHS),
    "decimal": (np.array([Decimal(str(v)) for v in TENTHS]), TENTHS),
    "boolean": (np.array([False, True]), [False, True]),
    "date": (np.array(DAYS), pd.to_datetime(DAYS)),
    "polars date": (pl.Series(DAYS), DAYS),
    "arrow date": (pa.array(DAYS), np.array(DAYS, dtype="M8[D]")),
    "time": (HOURS, HOURS.to_pydatetime()),
    "zoned time": (HOURS.tz_localize("Asia/Tokyo"), HOURS),
    "month": (pd.period_range("2024-01", periods=6, freq="M"), [f"2024-0{i}" for i in range(1, 7)]),
    "duration": (HOURS - HOURS[0], [timedelta(hours=12 * i) for i in range(6)]),
    "interval": (pd.cut(range(1, 7), range(7)), [pd.Interval(i, i + 1) for i in range(6)]),
    "mixed": (
        np.array([1, "a", 2.5, "b", DAYS[0], 7], dtype=object),
        [1, "a", 2.5, "b", DAYS[0], 7],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@given(at=st.integers(0, 5), as_text=st.booleans())
def test_a_typed_label_names_its_group_alone(kind, at, as_text):
    labels, typed = KINDS[kind]
    codes, at = np.arange(24) % len(labels), at % len(labels)
    y = np.random.default_rng(0).normal(size=24)
    column = labels.take(codes) if isinstance(labels, pa.Array) else labels[codes]
    control = str(typed[at]) if as_text else typed[at]
    result = ot.ot_anova("y ~ C(g)", {"y": y, "g": column}, control=control, **QUICK)
    means = pd.Series(y).groupby(codes).mean()
    assert_allclose(np.sort(result.groups["effect"]), np.sort(means.drop(at) - means[at]))


@pytest.fixture
def trial(rng):
    entry, block = np.tile(np.arange(1, 9), 4), np.repeat(np.arange(1, 5), 8)
    return pd.DataFrame({"entry": entry, "block": block, "y": rng.normal(size=32)})


@pytest.mark.parametrize("control", [(2, 0.1), ("2", "0.10"), "2:0.1"])
def test_a_cell_is_named_by_its_levels(trial, control):
    data = trial.assign(dose=np.float32(trial["entry"] % 2 / 10))
    result = ot.ot_anova("y ~ C(block):C(dose)", data, control=control, **QUICK)
    assert result.control == [(2, np.float32(0.1))]


@pytest.mark.parametrize("spelling", ["{}", "{}.0", "E{}"])
def test_a_number_never_tells_the_controls_term(trial, spelling):
    data, right = trial.assign(entry=trial["entry"].map(spelling.format)), "~ C(entry) + C(block)"
    with pytest.raises(ValueError, match=r"terms='C\(entry\)'"):
        ot.ot_anova(f"y {right}", data, control=1)
    with pytest.raises(ValueError, match=r"terms='C\(entry\)'"):
        ot.ot_anova_many(right, data, ["y"], control=1)


def test_the_command_line_takes_the_same_labels(trial, run):
    text, formula = trial.astype({"entry": float}).to_csv(), "y ~ C(entry) + C(block)"
    assert "Name the term" in run(text, "--control", 1, formula=formula)[2]
    status, out, _ = run(text, "--control", 1, "--terms", "C(entry)", "--json", formula=formula)
    assert status == 0 and '"1.0"' in out


def test_a_name_that_fits_two_labels_is_refused(trial):
    data = trial.assign(entry=trial["entry"].astype(str).replace({"1": "01", "2": "1.0"}))
    with pytest.raises(ValueError, match=r"could be '01' or '1\.0'"):
        ot.ot_anova("y ~ entry", data, control=1)


def test_a_control_without_rows_or_highlighted_is_named_as_such(trial):
    with pytest.raises(ValueError, match="is the control"):
        ot.ot_anova("y ~ C(entry)", trial, control=1, **QUICK).plot_funnel(highlight="1")
    trial.loc[trial["entry"] == 1, "y"] = np.nan
    with pytest.raises(ValueError, match=r"no complete row in C\(entry\)"):
        ot.ot_anova("y ~ C(entry) + C(block)", trial, control=1, terms="C(entry)")
    with pytest.raises(ValueError, match="no complete row"):
        ot.ot_anova_from_stats([0, 4, 4], [1, 2, 3], [1, 1, 1], control=0)


@pytest.mark.parametrize("twin", ["dmso", "DMSO ", "DM SO"])
def test_labels_that_differ_in_case_or_spacing_are_named(trial, twin):
    data = trial.assign(entry=trial["entry"].astype(str).replace({"1": "DMSO", "2": twin}))
    with pytest.warns(ot.OTStatsWarning, match=f"'DMSO' and '{twin}'"):
        ot.ot_anova("y ~ entry", data, control="DMSO", **QUICK)


def test_inputs_that_both_label_their_rows_are_compared(trial):
    trial.index = [f"s{i}" for i in range(32)]
    shuffled = trial.iloc[::-1]
    pairs = [(dict(trial), shuffled), (trial, dict(shuffled)), (dict(trial), dict(shuffled))]
    pairs += [(dict(trial) | {"y": shuffled["y"]}, ["y"])]
    pairs += [({"entry": trial["entry"].to_numpy()}, {"a": trial["y"], "b": shuffled["y"]})]
    for data, responses in pairs:
        with pytest.raises(ValueError, match="indexed differently"):
            ot.ot_anova_many("~ C(entry)", data, responses)
    for name in ("weights", "cluster"):
        with pytest.raises(ValueError, match="indexed differently"):
            ot.ot_anova("y ~ C(entry)", trial, **{name: shuffled["block"]})
    with pytest.raises(ValueError, match="indexed differently"):
        ot.simulate_power(effects=trial["y"], n_groups=32, group_size=shuffled["entry"])


def test_a_multiindex_clusters_by_its_rows_combinations(trial):
    halves = pd.MultiIndex.from_arrays([trial["block"], trial["entry"] % 2])
    codes = 2 * trial["block"] + trial["entry"] % 2
    by_index, by_code = (ot.ot_anova("y ~ C(entry)", trial, cluster=c) for c in (halves, codes))
    assert by_index.n_clusters == 8
    assert_allclose(by_index.groups["se"], by_code.groups["se"])


@pytest.mark.parametrize("flags", [("--cluster", "entry", "--cluster", "block"), ("--k", 1) * 2])
def test_a_single_flag_given_twice_is_refused(trial, run, capsys, flags):
    with pytest.raises(SystemExit):
        run(trial.to_csv(), *flags)
    assert f"{flags[0]} is given twice" in capsys.readouterr().err
