"""Which value of a binary response is the event."""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otstats as ot

CLINIC = np.repeat(list("ABC"), 4)
DIED = np.array([1, 0, 0, 0, 1, 1, 1, 0, 1, 0, 1, 0])


def words(yes, no):
    return [yes if died else no for died in DIED]


def fit(died, formula="died ~ clinic"):
    data = died if hasattr(died, "schema") else {"died": died, "clinic": CLINIC}
    return ot.ot_anova(formula, data, family="binomial", n_resamples=1)


def observed(*args):
    return fit(*args).groups["observed"].tolist()


def any_case(*choices):
    return st.sampled_from(choices).flatmap(
        lambda word: st.sampled_from([word, word.upper(), word.title(), f" {word}"])
    )


@given(st.lists(st.tuples(any_case("yes", "y", "true"), any_case("no", "n", "false")), min_size=1))
def test_a_plain_yes_is_the_event_however_it_is_spelt(spellings):
    died = [spellings[i % len(spellings)][1 - event] for i, event in enumerate(DIED)]
    assert observed(died) == [1, 3, 2]


@pytest.mark.parametrize(
    "died",
    [
        words("Dead", "alive"),
        words("a", "A"),
        words(0.5, -0.5),
        ["DEAD", "Alive", *words("dead", "alive")[2:]],
        pd.Categorical(["YES", *words("yes", "No")[1:]], ["yes", "YES", "No"]),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(words("yes", "no")).dictionary_encode())),
        pa.array(words("dead", "alive")).dictionary_encode(),
        pa.table({"died": pa.array(words("yes", "no")).dictionary_encode(), "clinic": CLINIC}),
        pl.DataFrame(
            {"died": pl.Series(words("yes", "no"), dtype=pl.Categorical), "clinic": CLINIC}
        ),
    ],
)
def test_neither_letter_case_nor_the_first_row_chooses_the_event(died):
    assert observed(died) == [1, 3, 2]


@pytest.mark.parametrize(
    "died",
    [
        pd.Categorical(words("yes", "no"), ["yes", "no"]),
        pl.Series(words("yes", "no"), dtype=pl.Enum(["yes", "no"])),
    ],
)
def test_the_users_own_order_is_kept_and_said(died):
    assert observed(died) == [3, 1, 2]
    text = " ".join(str(fit(died).summary()).split())
    assert "The event is 'no'" in text and "write I(died != 'no') ~" in text
    assert observed(died, "I(died != 'no') ~ clinic") == [1, 3, 2]


@pytest.mark.parametrize("unknown", ["N/A", "NA", "", "null"])
def test_an_outcome_that_is_not_known_is_dropped_and_counted(unknown):
    result = fit([*words("yes", "no")[:-1], unknown])
    assert (result.n_dropped, result.groups["n"].tolist()) == (1, [4, 4, 3])


def test_the_comparison_that_is_advised_counts_every_spelling():
    died = ["Yes", "maybe", *words("yes", "no")[2:]]
    with pytest.raises(ValueError, match="has 4 values") as error:
        fit(died)
    advised = str(error.value).rpartition("as in ")[2].removesuffix(".")
    with pytest.warns(ot.OTStatsWarning, match="spells that as"):
        assert observed(died, f"{advised} ~ clinic") == [1, 3, 2]


def test_a_comparison_that_misses_a_spelling_warns():
    died = ["YES", *words("yes", "No")[1:]]
    with pytest.warns(ot.OTStatsWarning, match="compare with True"):
        assert observed(died, "I(died == 'yes') ~ clinic") == [0, 3, 2]
    assert observed(died, "I(died == True) ~ clinic") == [1, 3, 2]


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("I(died == 'Dead')", "has no events.*died holds 'dead', 'alive'"),
        ("I(died != 'Dead')", "nothing but events.*died holds 'dead', 'alive'"),
        ("I(died == True)", "has no events.*died holds 'dead', 'alive'"),
    ],
)
def test_a_comparison_that_matches_nothing_lists_the_values(left, message):
    with pytest.raises(ValueError, match=message):
        fit(words("dead", "alive"), f"{left} ~ clinic")


def csv_of(died):
    return pd.DataFrame({"clinic": CLINIC, "died": died}).to_csv(index=False)


def parquet_of(died):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pa.table({"died": died, "clinic": CLINIC}), out := io.BytesIO())
    return out.getvalue()


def sav_of(folder, labels):
    frame = pd.DataFrame({"clinic": CLINIC, "died": 2.0 - DIED})
    pyreadstat.write_sav(frame, str(folder / "made"), variable_value_labels={"died": labels})
    return (folder / "made").read_bytes()


@pytest.mark.parametrize(
    ("content", "left", "event"),
    [
        (csv_of(words("Yes", "no")), "died", "Yes"),
        (csv_of(words("Y", "n")), "died", "Y"),
        (csv_of(["YES", "No", *words("yes", "no")[2:]]), "died", "yes"),
        (csv_of(words("yes", "no")) + "A,N/A\n", "died", "yes"),
        (csv_of(words("TRUE", "FALSE")), "I(died == True)", True),
        (csv_of(words("TRUE", "FALSE")), "I(died == 'TRUE')", True),
        (parquet_of(pa.array(words("yes", "no")).dictionary_encode()), "died", "yes"),
        ({1: "Yes", 2: "No", 9: "Refused"}, "died", "Yes"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_the_event_in_a_file(run, tmp_path, content, left, event):
    content = sav_of(tmp_path, content) if isinstance(content, dict) else content
    flags = "--family", "binomial", "--json", "--groups", tmp_path / "g.csv", "--n-resamples", 1
    answer = json.loads(run(content, *flags, formula=f"{left} ~ clinic")[1])
    assert (answer["event"], answer["warnings"]) == (event, [])
    assert pd.read_csv(tmp_path / "g.csv")["observed"].tolist() == [1, 3, 2]
