import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot
import r_bridge
from otstats._report.canvas import figure_labels, in_words

COUNTIES = pd.read_csv(Path(__file__).parents[2] / "docs/data/sids.csv")
DEATHS = ot.ot_anova("deaths ~ county", COUNTIES, family="poisson", exposure="births")
CUSTOMARY = {"alpha": [0.05, 0.002], "simultaneous": False}


def axes(plot, **options):
    ax = plot(ax=Figure(layout="constrained").add_subplot(), **options).axes[0]
    ax.figure.savefig(io.BytesIO(), dpi=20)
    return ax


@pytest.mark.parametrize(
    "options", [{"method": "exact"}, {"method": "permutation"}, {"use_var": "unequal"}]
)
@pytest.mark.parametrize("formula", ["y ~ C(g)", "y ~ C(g) + x"])
@pytest.mark.parametrize("alpha", [0.05, 0.3])
@pytest.mark.slow
def test_the_funnel_marks_the_groups_beyond_its_limits(rng, options, formula, alpha):
    g = np.repeat(np.arange(60), np.arange(20, 80))
    y = rng.normal(size=g.size) + 0.3 * rng.normal(size=60)[g]
    result = ot.ot_anova(formula, {"y": y, "g": g, "x": rng.random(g.size) + g / 60}, **options)
    ax = result.plot_funnel(alpha=alpha, ax=Figure().add_subplot()).axes[0]
    lines = {line.get_marker(): line.get_xydata() for line in ax.lines}
    named = result.groups.query("p_fwer <= @alpha")["effect"]
    assert_allclose(np.sort(lines["^"][:, 1]), np.sort(named[named > 0]))
    assert_allclose(np.sort(lines["v"][:, 1]), np.sort(named[named < 0]))

    def beyond(points):
        return np.abs(points[:, 1]) / np.interp(points[:, 0], *ax.lines[0].get_xydata().T)

    assert (
        beyond(lines["o"]).max() < 1.01 and beyond(np.vstack([lines["^"], lines["v"]])).min() > 0.99
    )


def test_the_caterpillar_draws_the_intervals(data):
    result = ot.ot_anova("y ~ C(g)", data)
    ax = result.plot_caterpillar(alpha=0.1, simultaneous=True, ax=Figure().add_subplot()).axes[0]
    bars = np.array([bar for lines in ax.collections for bar in lines.get_segments()])
    expected = result.conf_int(0.1, simultaneous=True).iloc[result.groups["effect"].argsort()]
    assert_allclose(bars[np.argsort(bars[:, 0, 1]), :, 0], expected)
    assert [text.get_text() for text in ax.get_yticklabels()] == list(map(str, expected.index))


@pytest.mark.parametrize("name", ["plot_funnel", "plot_caterpillar"])
@pytest.mark.parametrize("a", [2, 10, 200_000])
def test_group_plots_stay_light_and_their_names_apart(rng, name, a):
    n = rng.integers(2, 99, a)
    means = (rng.normal(size=a) + 9 * (np.arange(a) < max(a // 20, 1))) / np.sqrt(n)
    result = ot.ot_anova_from_stats(n, means, np.ones(a), method="exact")
    figure = getattr(result, name)()
    figure.savefig(io.BytesIO())
    ax = figure.axes[0]
    assert sum(len(line.get_xdata()) for line in ax.lines) < 20_000
    boxes = [Text.get_window_extent(text).padded(-1) for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert len(boxes) == 10 or a <= 10
    spots = np.vstack([line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"])
    assert not any(box.count_contains(ax.transData.transform(spots)) for box in boxes)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("C(g, Treatment('a:b'))", "g"),
        ("Q('yield')", "yield"),
        ("C(`site: name`):factor(year)", "site: name \u00d7 year"),
        ("np.log(Q('C(x)'))", "log(C(x))"),
        ("I(after - before)", "after - before"),
        ("wait (seconds)", "wait (seconds)"),
    ],
)
def test_a_figure_has_words_in_place_of_code(code, words):
    assert in_words(code) == words


def test_titles_and_axes_have_no_code(data):
    result = ot.ot_anova("Q('yield') ~ C(g)", data.rename(columns={"y": "yield"}))
    for plot in (result.plot, result.plot_funnel, result.plot_caterpillar, result.plot_evidence):
        ax = axes(plot)
        words = ax.get_title() + ax.get_xlabel() + ax.get_ylabel()
        assert ax.get_title().startswith("g") and not {"C(", "Q(", "p_"} & {
            words[i : i + 2] for i in range(len(words))
        }


def test_only_a_very_long_name_is_cut_and_only_at_its_end():
    whole, endless = "St Mary's Hospital and Maternity Unit, Upper Westshire", "word " * 50
    names = figure_labels([whole, endless, f"x {endless}a", f"x {endless}b"])
    assert names[0].split() == whole.split() and names[1].endswith("word\u2026")
    assert names[2].endswith("a") and names[3].endswith("b")


def test_pointwise_limits_are_students(rng):
    g = np.repeat(np.arange(50), np.arange(5, 55))
    result = ot.ot_anova("y ~ C(g)", {"y": rng.normal(size=g.size), "g": g}, method="exact")
    table = result.funnel_limits(**CUSTOMARY)
    for ending, alpha in (("95", 0.05), ("99.8", 0.002)):
        limit = stats.t.isf(alpha / 2, result.df_resid) * result.groups["se"]
        assert_allclose(table[[f"lower_{ending}", f"upper_{ending}"]], np.outer(limit, [-1, 1]))
    ax = axes(result.plot_funnel, **CUSTOMARY)
    drawn = [np.interp(table["n"], *ax.lines[at].get_xydata().T) for at in (0, 2)]
    assert_allclose(np.transpose(drawn), table[["upper_95", "upper_99.8"]], rtol=0.02)
    assert "99.8% limits, pointwise" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_limits_of_counts_are_where_the_exact_tail_reaches_the_level():
    table = DEATHS.funnel_limits(simultaneous=False)
    whole = np.floor(table["upper"] * table["expected"])

    total = DEATHS.groups["observed"].sum()
    law = stats.binom(total, table["expected"] / total)
    assert (law.sf(whole - 1) > 0.0245).all() and (law.sf(whole) < 0.0255).all()
    assert (table["lower"][table["expected"] < 2] == 0).all()
    beyond = DEATHS.funnel_limits().query("effect > upper or effect < lower")
    assert beyond.index.tolist() == DEATHS.groups.query("p_fwer <= 0.05").index.tolist()


def test_one_side_has_one_limit(data):
    table = ot.ot_anova("y ~ C(g)", data, alternative="greater", n_resamples=99).funnel_limits()
    assert np.isneginf(table["lower"]).all() and np.isfinite(table["upper"]).all()


@pytest.mark.parametrize("name", ["plot_funnel", "plot_caterpillar"])
def test_log_axis_highlights_and_marks_by_the_false_discovery_rate(name):
    ax = axes(getattr(DEATHS, name), log=True, mark="fdr", highlight=["Wake", "Anson"])
    found = DEATHS.groups.query("p_fdr <= 0.05").index
    assert ax.get_yscale() == "log" and len(found) > 3 and f"{len(found)} of 100" in ax.get_title()
    assert sorted(text.get_text() for text in ax.texts) == sorted({*found, "Wake"})
    points = [line.get_ydata() for line in ax.lines if line.get_linestyle() == "None"]
    low, high = ax.get_ylim()
    assert sum(map(len, points)) == 102 and all(low < y < high for y in np.concatenate(points))


def test_the_leading_groups_are_listed_down_the_side():
    ax = axes(DEATHS.plot_caterpillar, n_groups=3, highlight="Wake", log=True)
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert names == ["Wake", "Robeson", "Halifax", "Anson"] and ax.get_xscale() == "log"


def test_a_balanced_trial_is_spread_out_between_each_groups_own_limits(rng):
    g = np.repeat(np.arange(80), 12)
    y = rng.normal(size=g.size) * rng.lognormal(0, 0.5, 80)[g] + 3 * (g < 3)
    result = ot.ot_anova("y ~ C(g)", {"y": y, "g": g})
    ax, table = axes(result.plot_funnel), result.funnel_limits()
    x, y = np.vstack([line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"]).T
    assert sorted(x) == list(range(1, 81)) and np.ptp(table["upper"]) > 0.1
    own = table.sort_values("effect")["upper"]
    assert_allclose(np.interp(x[np.argsort(y)], *ax.lines[0].get_xydata().T), own)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log": True}, "log of the response"),
        ({"highlight": 99}, "highlight names 99.*nearest"),
        ({"mark": "holm"}, "use one of 'fwer', 'fdr'"),
        ({"alpha": []}, "between 0 and 1"),
    ],
)
def test_bad_options_are_refused_before_a_figure_is_made(data, options, message):
    with pytest.raises(ValueError, match=message):
        ot.ot_anova("y ~ C(g)", data).plot_funnel(**options)
    assert not pyplot.get_fignums()


def test_the_command_line_passes_the_options_on(run, tmp_path, monkeypatch):
    given = {}
    monkeypatch.setattr(ot.AnovaResult, "plot_funnel", lambda _, ax, **own: given.update(own))
    flags = ["--family", "poisson", "--log", "--mark", "fdr", "--highlight", "Wake"]
    figures = ["--funnel", tmp_path / "f.png", "--caterpillar", tmp_path / "c.png", "--pointwise"]
    assert run(COUNTIES.to_csv(), *flags, *figures, formula="deaths ~ county")[0] == 0
    assert given == CUSTOMARY | {"log": True, "mark": "fdr", "highlight": ["Wake"]}
    with pytest.raises(SystemExit, match="2"):
        run(COUNTIES.to_csv(), *flags, formula="deaths ~ county")


@pytest.mark.r
def test_r_has_the_same_limits():
    code = """function(data) as.list(funnel_limits(ot_anova(deaths ~ factor(place) +
      offset(log(births)), data, family = poisson, n_resamples = 19), c(0.05, 0.002), FALSE))"""
    data = COUNTIES.sort_values("county").assign(place=range(100))[["deaths", "births", "place"]]
    theirs = pd.DataFrame(r_bridge.call(code, {name: c.to_numpy() for name, c in data.items()}))
    ours = DEATHS.funnel_limits(**CUSTOMARY)
    assert theirs.columns.tolist() == ours.columns.tolist()
    assert_allclose(theirs, ours, rtol=1e-6)


def test_hits_by_the_false_discovery_rate_lie_outside_their_funnel(rng):
    g = np.repeat(np.arange(200), np.arange(20, 220))
    result = ot.ot_anova("y ~ C(g)", {"y": rng.normal(0.15 * rng.normal(size=200)[g]), "g": g})
    hits = (result.groups[["p_fwer", "p_fdr"]] <= 0.05).sum()
    ax = axes(result.plot_funnel, mark="fdr")
    lines = {line.get_marker(): line.get_xydata() for line in ax.lines}
    marked = np.vstack([lines["^"], lines["v"]])
    hit, other = (
        np.abs(points[:, 1]) / np.interp(points[:, 0], *ax.lines[0].get_xydata().T)
        for points in (marked, lines["o"])
    )
    assert len(marked) == hits["p_fdr"] > hits["p_fwer"] + 10
    assert hit.min() > 0.98 and other.max() < 1.02


def test_a_few_single_rows_do_not_flatten_the_funnel(rng):
    g = np.append(np.repeat(np.arange(500), 400), 500 + np.arange(4))
    y = np.append(rng.normal(size=200_000), [2.0, -2, 1.5, -1.5])
    ax = axes(ot.ot_anova("y ~ C(g)", {"y": y, "g": g}).plot_funnel)
    assert np.abs(ax.get_ylim()).max() < 0.5
    assert "4 off the scale" in [line.get_label() for line in ax.lines]


@pytest.mark.parametrize(("shift", "named"), [(0, 0), (2, 2)])
def test_a_plot_of_three_groups_marks_only_the_named(shift, named):
    noise = stats.norm.ppf(np.arange(1, 11) / 11)
    ax = axes(ot.ot_anova({"a": noise - shift, "b": noise + 0.1, "c": noise + shift}).plot)
    assert ax.get_xticks().tolist() == [1, 2, 3] and not ax.collections
    marked = [y for line in ax.lines if line.get_marker() == "D" for y in line.get_ydata()]
    limit = next(line for line in ax.lines if line.get_label() == "p_fwer = 0.05").get_ydata()[0]
    assert len(marked) == named and all(y > limit for y in marked)
