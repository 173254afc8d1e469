import csv
import io
import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

import otstats as ot
from otstats._results.text import format_p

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
        "Method: exact",
        "not each significant",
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
    assert_allclose(ax.lines[-1].get_ydata(), hostile.groups["z"].abs().nlargest(hostile.k))
    assert "<script>$x$" in [text.get_text() for text in ax.texts]


def test_power_plot():
    table = ot.simulate_power(30, None, {1: [1.0], 4: [4.0]}, n_sim=50)
    lines = [container[0] for container in ot.plot_power(table).axes[0].containers]
    assert_allclose(lines[1].get_xydata(), table.query("test == 'order'")[["scenario", "power"]])
