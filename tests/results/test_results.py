import csv
import io
import math
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary import Summary

import otstats as ot
from otstats._report.figures import _verdict
from otstats._report.text import format_p
from otstats._scores.shape import Departure

HOSTILE = ["<script>$x$", r"\input{x} & 5%", "=1+1", "two\nlines"]


@pytest.fixture
def hostile(data):
    labels = np.array([*HOSTILE, *map(str, range(36))])[data["g"]]
    frame = {"<b>y": data["y"] + 4 * (data["g"] < 4), "<i>$g_": labels}
    return ot.ot_anova("`<b>y` ~ `<i>$g_`", frame, method="exact")


def test_summary_says_what_was_done(data):
    data.loc[0, "y"] = np.nan
    summary = ot.ot_anova("y ~ C(g)", data, k=3).summary()
    assert isinstance(summary, Summary)
    text = " ".join(str(summary).split())
    for part in (
        "H0: every group of C(g)",
        "Observations: 239",
        "Dropped: 1",
        "Groups: 40",
        "Sizes: 5 to 6",
        "k (fixed): 3",
        "Method: robust",
        "of 40 groups differ from the mean",
    ):
        assert part in text


def test_summary_of_a_million_groups_is_one_screen(rng):
    result = ot.ot_anova_from_stats(3, rng.standard_normal(10**6), np.ones(10**6), method="exact")
    lines = str(result.summary()).splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 100
    assert result.pvalue == 0
    assert "0.0000" not in "".join(lines)


@pytest.mark.parametrize(
    ("p", "text"),
    [(0.5, "0.5000"), (4e-5, "4.00e-05"), (9.9999e-7, "1.00e-06"), (1e-300, "1.00e-300")],
)
def test_pvalues_as_text(p, text):
    assert format_p(math.log(p)) == text


def test_users_text_stays_text(hostile):
    summary = hostile.summary()
    page = summary._repr_html_()
    assert "&lt;script&gt;" in page
    assert not any(tag in page for tag in ("<script>", "<b>", "<i>", "$x$"))
    assert r"\textbackslash{}input\{x\} \& 5\%" in summary.as_latex()
    assert "'=1+1" in [row[0] for row in csv.reader(io.StringIO(summary.as_csv()))]
    assert r"two\nlines" in summary.as_text()


@pytest.mark.parametrize("method", ["exact", "permutation"])
def test_results_pickle_and_are_read_only(data, method):
    result = ot.ot_anova("y ~ C(g)", data, method=method, n_resamples=99)
    table = result.groups
    table["z"] = 0.0
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy.summary()) == str(result.summary())
    assert copy.groups.equals(result.groups) and result.groups["z"].any()
    with pytest.raises(AttributeError):
        result.pvalue = 0


def test_evidence_by_k_ends_at_f(data):
    result = ot.ot_anova("y ~ C(g)", data, k=4)
    assert_allclose(np.exp(result.log_pvalue_by_k[[4, 40]]), [result.pvalue, result.f_pvalue])


@pytest.mark.parametrize("name", ["plot", "plot_evidence", "plot_residuals"])
@pytest.mark.parametrize("method", ["exact", "permutation"])
def test_plots_draw_on_the_given_axes(data, name, method):
    result, figure = ot.ot_anova("y ~ C(g)", data, method=method, n_resamples=99), Figure()
    assert getattr(result, name)(ax=figure.add_subplot()) is figure
    assert figure.axes[0].lines
    figure.savefig(io.BytesIO())


def test_effects_plot_marks_and_labels_the_leaders(hostile):
    figure = hostile.plot(n_labels=4)
    figure.savefig(io.BytesIO())
    ax = figure.axes[0]
    assert_allclose(ax.lines[-1].get_ydata(), hostile.groups["z"].abs().nlargest(4))
    assert (hostile.groups["p_fwer"] <= 0.05).sum() == 4
    assert "<script>$x$" in [text.get_text() for text in ax.texts]


def test_power_plot():
    table = ot.simulate_power(30, None, {1: [1.0], 4: [4.0]}, n_sim=50)
    lines = [container[0] for container in ot.plot_power(table).axes[0].containers]
    assert_allclose(lines[1].get_xydata(), table.query("test == 'order'")[["scenario", "power"]])


LONG = [f"Saint Mary's General Hospital, ward {i}, north wing of the old house" for i in range(40)]


def relabelled(data, labels, **options):
    frame = {"y": data["y"] + 3 * (data["g"] < 4), "g": np.array(labels, dtype=object)[data["g"]]}
    return ot.ot_anova("y ~ C(g)", frame, method="exact", **options)


def test_the_group_table_shows_effects_intervals_and_pvalues(data):
    result = ot.ot_anova("y ~ C(g)", data)
    table, groups = (
        result.summary(n_groups=12).tables[2],
        result.groups.join(result.conf_int(simultaneous=True)),
    )
    assert table.title.startswith(f"{(groups['p_fwer'] <= 0.05).sum()} of 40 groups")
    assert table.data[0] == ["C(g)", "n", "mean", "effect", "lower", "upper", "p_fwer"]
    shown, expected = np.array(table.data[1:], float), groups.sort_values("z", key=abs)[:-13:-1]
    assert shown[:, 0].tolist() == expected.index.tolist()
    assert_allclose(shown[:, 3:6], expected[["effect", "lower", "upper"]], rtol=1e-4)
    assert_allclose(shown[:, 6], expected["p_fwer"], atol=1e-4)
    assert [len(result.summary(n).tables[2]) - 1 for n in (0, 99)] == [0, 40]
    with pytest.raises(ValueError, match="n_groups is -1"):
        result.summary(-1)


@pytest.mark.parametrize("formula", ["y ~ C(g)", "np.exp(y) ~ C(g)", "y ~ C(g) + C(b)"])
def test_a_routine_analysis_has_one_or_two_notes(data, formula):
    result = ot.ot_anova(formula, data.assign(b=data.index // 40), n_resamples=99)
    assert 1 <= result._repr_html_().count("<li>") <= 2


def test_a_notebook_shows_the_numbers_as_tables(data):
    page = ElementTree.fromstring(f"<div>{ot.ot_anova('y ~ C(g)', data)._repr_html_()}</div>")
    header, row, _ = ([cell.text for cell in line] for line in page.findall("table")[1])
    expected = stats.f_oneway(*data["y"].to_numpy().reshape(6, 40).T)
    shown = [float(row[header.index(name)]) for name in ("F", "PR(>F)")]
    assert_allclose(shown, expected, rtol=0.01, atol=5e-5)


def test_the_residual_plot_is_fair_to_alternating_groups(rng):
    g = np.arange(40_000) % 2
    y = rng.normal(size=g.size) * (1 + 9 * g)
    y[12_345] = 150
    result = ot.ot_anova("y ~ C(g)", {"y": y, "g": g}, n_resamples=1)
    x, shown = result.plot_residuals(ax=Figure().add_subplot()).axes[0].lines[0].get_xydata().T
    residuals = y - np.array([y[g == 0].mean(), y[g == 1].mean()])[g]
    ordered = np.sort(residuals) / residuals.std()
    # Kolmogorov's distance of a sample of 20,000 passes 2 / sqrt(20,000) once in 1,500 times.
    assert np.abs(stats.norm.cdf(x) - np.searchsorted(ordered, shown) / g.size).max() < 0.015
    assert_allclose(shown[[0, -1]], ordered[[0, -1]], rtol=0.03)
    assert_allclose(x[-1], stats.norm.isf(0.5 / g.size))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda labels: labels,
        lambda labels: pd.Index(labels, copy=False),
        lambda labels: pd.Categorical.from_codes(range(20), pd.Index(labels, copy=False)),
        lambda labels: pd.MultiIndex([pd.Index(labels, copy=False)], [range(20)]),
        pa.array,
    ],
)
def test_a_result_shares_no_memory_with_the_callers_data(rng, wrap):
    labels, values, ones = np.arange(20), rng.normal(size=20), np.ones(20)
    given = wrap(labels)
    results = [
        ot.ot_outliers_from_estimates(values, ones, labels=given, n_resamples=9),
        ot.ot_anova_from_stats(ones * 5, values, ones, labels=given, method="exact"),
    ]
    if isinstance(given, pd.Categorical):
        rows = {"y": rng.normal(size=40), "g": given.repeat(2)}
        results.append(ot.ot_anova("y ~ g", rows, method="exact"))
    before = [str(pickle.loads(pickle.dumps(result)).groups) for result in results]
    labels[:], values[:], ones[:] = labels[::-1] + 100, 0, 7
    assert [str(result.groups) for result in results] == before


def test_the_table_says_which_pvalues_are_bounds(data):
    data = data.assign(y=data["y"] + data["g"] % 2, b=data.index // 40)
    result = ot.ot_anova("y ~ C(g) + C(b)", data, method="permutation", n_resamples=19)
    assert result.anova_table.attrs["at_floor"] == ["C(g)"]


def test_two_terms_give_one_account_of_a_discrete_response(rng):
    data = {"y": rng.random(600) < 0.5, "a": np.arange(600) % 100, "b": np.arange(600) // 300}
    result = ot.ot_anova("y ~ C(a) + C(b)", data, use_var="equal", n_resamples=99)
    small, large = result.terms.values()
    assert (small.method, large.method) == ("permutation", "exact")
    assert "discreteness" in small.method_reason
    assert "discreteness not to matter" in large.method_reason


@pytest.mark.parametrize(
    ("evidence", "shift", "words"),
    [(1.2, 0.021, "not evident"), (3, 0.019, "too slight"), (3, 0.021, "counts")],
)
def test_the_residual_plots_words_match_the_decision(evidence, shift, words):
    assert _verdict(Departure("skew", evidence, 2.33, shift)).startswith(words)


@pytest.mark.filterwarnings("ignore:.*case or spacing")
@pytest.mark.parametrize("labels", [LONG, [0, "0", "a", "a ", *range(4, 40)]])
def test_labels_that_look_alike_are_told_apart(data, labels):
    result = relabelled(data, labels)
    summary = result.summary(4)
    names = [row[0] for row in summary.tables[2].data[1:]]
    assert len({name.strip() for name in names}) == 4
    assert set(names) <= {row[0] for row in csv.reader(io.StringIO(summary.as_csv()))}
    assert set(names) == set(LONG[:4]) or labels is not LONG
    for figure in (result.plot(n_labels=4), result.plot_funnel(), result.plot_caterpillar()):
        ax = figure.axes[0]
        texts = [
            text.get_text() for text in (*ax.texts, *ax.get_xticklabels(), *ax.get_yticklabels())
        ]
        assert {"".join(name.split()) for name in names} <= {"".join(t.split()) for t in texts}


def test_long_labels_wrap_in_text_and_fit_the_page_in_latex(data):
    summary = relabelled(data, LONG).summary()
    assert max(map(len, str(summary).splitlines())) <= 90
    assert all(f"ward {i}," in str(summary) for i in range(4))
    assert r"\begin{tabular}{p{" in summary.tables[2].as_latex_tabular()


def test_wide_characters_keep_the_columns_in_line(data):
    table = (
        relabelled(data, ["東京", "大阪府立病院", "e\u0301", *map(str, range(37))])
        .summary()
        .tables[2]
    )
    lines = table.as_text().splitlines()
    narrow = [re.sub("[\u4e00-\u9fff]", "xx", line).replace("\u0301", "") for line in lines]
    assert "東京" in "".join(lines)
    assert {len(line) for line in narrow[3:]} == {len(lines[0])}


def test_single_tables_escape_text_too(hostile):
    table = hostile.summary().tables[2]
    assert "<script>" not in table.as_html() + table._repr_html_()
    assert r"\input{x}" not in table.as_latex_tabular()
    assert "'=1+1" in table.as_csv()


def test_extra_text_joins_the_notes_in_every_format(data):
    summary = ot.ot_anova("y ~ C(g)", data).summary()
    summary.add_extra_txt(["Trial <b>7</b>", "Second line"])
    for copy in (summary, pickle.loads(pickle.dumps(summary))):
        for text in (copy.as_text(), copy.as_html(), copy.as_latex(), copy.as_csv()):
            assert all(part in text for part in ("because", "Trial", "Second line"))
        assert "<b>" not in copy.as_html()
