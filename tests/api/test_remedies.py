"""Each message's remedy is followed, and must lead to an independent reference's answer."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

import otstats as ot

rng = np.random.default_rng(25)
D = pd.DataFrame({"g": np.arange(120) % 6, "b": np.arange(120) // 30, "x": rng.random(120) + 1})
D = D.assign(y=rng.normal(size=120) + D["x"], n=rng.integers(20, 22, 120), row=range(120))
D = D.assign(events=rng.binomial(D["n"], 0.3), word=rng.choice(["yes", "no"], 120))
D = D.assign(rest=D["n"] - D["events"], died=1 * (D["word"] == "yes"), p=D["events"] / D["n"])
D = D.assign(child=D["g"] + 6 * D["b"], t=pd.Timestamp(2020, 1, 1) + pd.to_timedelta(D["y"], "D"))
BINOMIAL, POISSON = {"family": "binomial"}, {"family": "poisson"}
TRIALS = BINOMIAL | {"trials": "n"}
CELLS = D.drop_duplicates(["g", "b"])


def f_of(left, others="1", data=D):
    small, full = (
        smf.ols(f"{left} ~ {right}", data).fit() for right in (others, f"{others} + C(g)")
    )
    return full.compare_f_test(small)[0]


def deviance_of(left, family, others="1", **options):
    model = getattr(sm.families, family)()
    fits = [
        smf.glm(f"{left} ~ {others}{g}", D, family=model, **options).fit() for g in ("", "+C(g)")
    ]
    return fits[0].deviance - fits[1].deviance


def call(formula, data=D, **options):
    def run():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ot.OTStatsWarning)
            result = ot.ot_anova(formula, data, **{"n_resamples": 1} | options)
        return next(iter(result.terms.values())).fvalue

    return run


F, F_X, F_B = f_of("y"), f_of("y", "x"), f_of("y", "C(b)")
EVENTS, DIED = deviance_of("events + rest", "Binomial"), deviance_of("died", "Binomial")
RATES = deviance_of("events", "Poisson", exposure=D["n"])
WITH_TRIALS, WITH_EXPOSURE = (
    call("events ~ C(g)", **TRIALS),
    call("events ~ C(g)", exposure="n", **POISSON),
)
PLAIN, WITH_X, WITH_B = call("y ~ C(g)"), call("y ~ C(g) + x"), call("y ~ C(g) + C(b)")
MEANS = D.groupby(["g", "child"], as_index=False)["y"].mean()


def by_child():
    """With clusters of one size, the groups' scores are those of the clusters' means."""
    return ot.ot_anova("y ~ C(g)", D[D["b"] < 2], cluster="child", k=6).statistic


OF_MEANS = by_child, ot.ot_anova("y ~ C(g)", MEANS[MEANS["child"] < 12], k=6).statistic

# The mistake, the remedy that is named, the call that follows it, and the right statistic.
BY_FAMILY = [
    (call("cbind(events, rest) ~ C(g)", **BINOMIAL), "their sum as trials", WITH_TRIALS, EVENTS),
    (call("events + rest ~ C(g)", **BINOMIAL), "write events ~ .*trials", WITH_TRIALS, EVENTS),
    (call("events + I(n - events) ~ C(g)", **TRIALS), "write events ~", WITH_TRIALS, EVENTS),
    (
        call("died + (1 - died) ~ C(g)", **BINOMIAL),
        "write died ~",
        call("died ~ C(g)", trials=1, **BINOMIAL),
        DIED,
    ),
    (call("events ~ C(g)", **BINOMIAL), "pass trials", WITH_TRIALS, EVENTS),
    (call("events ~ C(g)", weights="n", **BINOMIAL), "pass trials", WITH_TRIALS, EVENTS),
    (
        call("p ~ C(g)", **BINOMIAL),
        "trials as weights",
        call("p ~ C(g)", weights="n", **BINOMIAL),
        EVENTS,
    ),
    (
        call("died / 2 ~ C(g)", **BINOMIAL),
        "trials as weights",
        call("died / 2 ~ C(g)", weights=2, **BINOMIAL),
        deviance_of("died + I(2 - died)", "Binomial"),
    ),
    (call("p ~ C(g)", **TRIALS), "events with trials", WITH_TRIALS, EVENTS),
    (
        call("p ~ C(g)", **POISSON),
        "exposure as weights",
        call("p ~ C(g)", weights="n", **POISSON),
        RATES,
    ),
    (call("p.round(2) ~ C(g)", weights="n", **BINOMIAL), "events themselves", WITH_TRIALS, EVENTS),
    (
        call("died ~ C(g)", weights="x", **BINOMIAL),
        "survey weights are not",
        call("died ~ C(g)", **BINOMIAL),
        DIED,
    ),
    (call("events ~ C(g)", trials="n"), 'set family="binomial"', WITH_TRIALS, EVENTS),
    (call("events ~ C(g)", exposure="n"), 'set family="poisson"', WITH_EXPOSURE, RATES),
    (
        call("events ~ C(g) + offset(log(n))"),
        'family="poisson"',
        call("events ~ C(g) + offset(log(n))", **POISSON),
        RATES,
    ),
    (
        call("y ~ C(g) + offset(x + b)"),
        r"y - \(x \+ b\) ~",
        call("y - (x + b) ~ C(g)"),
        f_of("I(y - x - b)"),
    ),
    (
        call("events ~ C(g):offset(x)", **POISSON),
        "term of its own",
        call("events ~ C(g) + offset(log(n))", **POISSON),
        RATES,
    ),
    (call("word ~ C(g)"), 'family="binomial"', call("word ~ C(g)", **BINOMIAL), DIED),
    (call("word ~ C(g)", **TRIALS), "without trials", call("word ~ C(g)", **BINOMIAL), DIED),
    (call("events ~ C(g)", method="exact", **TRIALS), "leave them out", WITH_TRIALS, EVENTS),
    (call("events ~ C(g)", n_resamples=10**9, **TRIALS), "use fewer.$", WITH_TRIALS, EVENTS),
    (
        call("events ~ C(g)", D[:6]),
        "set family",
        call("events ~ C(g)", D[:6], **POISSON),
        stats.power_divergence(D["events"][:6], lambda_=0)[0],
    ),
    (
        call("died ~ C(g) + I(died * (b == 0))", **BINOMIAL),
        r"I\(died \* \(b == 0\)\) separates.*Drop",
        call("died ~ C(g)", **BINOMIAL),
        DIED,
    ),
]
BY_DESIGN = [
    (call("y ~ C(g) + (1 | child)"), 'pass cluster="child"', *OF_MEANS),
    (call("y ~ C(g) + (x || child)"), "pass cluster=", *OF_MEANS),
    (call("y ~ C(g) + Error(child)"), "pass cluster=", *OF_MEANS),
    (call("y ~ C(g) + (1 | b)"), r"blocks that cross them, write \+ C\(b\)", WITH_B, F_B),
    (call("y ~ C(g) + C(child)", terms="C(g)"), "pass it as cluster=", *OF_MEANS),
    (call("y ~ C(g) + C(g + 1)"), "Remove a duplicate", PLAIN, F),
    (call("y ~ x + g"), r"write C\(g\)\.", WITH_X, F_X),
    (
        call("y ~ C(g):x"),
        r"add \+ C\(g\)",
        call("y ~ C(g) + C(g):x", typ=1),
        sm.stats.anova_lm(smf.ols("y ~ C(g) + C(g):x", D).fit())["F"].iloc[0],
    ),
    (
        call("y ~ C(g) * C(b)", CELLS),
        r"interaction, C\(g\):C\(b\)",
        call("y ~ C(g) + C(b)", CELLS),
        f_of("y", "C(b)", CELLS),
    ),
    (
        call("y ~ C(g) + poly(x, 2)", D[:8]),
        "Drop a term",
        call("y ~ C(g)", D[:8]),
        f_of("y", data=D[:8]),
    ),
    (call("y ~ C(g) + x", scores="normal"), 'method="auto"', WITH_X, F_X),
    (call("y ~ C(g) + x", method="chi2"), 'Use "auto"', WITH_X, F_X),
    (
        call("y ~ C(g) / C(b)", typ=3),
        "use typ=2",
        call("y ~ C(g) / C(b)"),
        sm.stats.anova_lm(smf.ols("y ~ C(g) / C(b)", D).fit())["F"].iloc[0],
    ),
    (
        call("y ~ C(g) + I(x + 1e9) + I((x + 1e9)**2)"),
        r"poly\(x",
        call("y ~ C(g) + poly(x, 2)"),
        f_of("y", "x + I(x**2)"),
    ),
]
OF_FORMULAS = [
    (call("y ~ ."), r"y ~ g \+ b", WITH_B, F_B),
    (call("y ~ C(g) - 1"), "leave out the '- 1'", PLAIN, F),
    (call("y ~ C(g) + x**2"), r"I\(x\*\*2\)", call("y ~ C(g) + I(x**2)"), f_of("y", "I(x**2)")),
    (call("y ~ C(g) + x:x"), r"I\(x\*\*2\)", call("y ~ C(g) + I(x**2)"), f_of("y", "I(x**2)")),
    (call("y ~ C(g) + x - b"), r"I\(a - b\)", call("y ~ C(g) + I(x - b)"), f_of("y", "I(x - b)")),
    (
        call("y ~ C(g, b)"),
        r"C\(a\):C\(b\)",
        call("y ~ C(g):C(b)"),
        f_of("y", data=D.assign(g=D["child"])),
    ),
    (
        call("y ~ interaction(g, b)"),
        r"C\(a\):C\(b\)",
        call("y ~ C(g):C(b)"),
        f_of("y", data=D.assign(g=D["child"])),
    ),
    (
        call("y ~ C(g) + cut(x, 3)"),
        r"pd\.cut",
        call("y ~ C(g) + pd.cut(x, 3)"),
        f_of("y", "C(pd.cut(x, 3))"),
    ),
    (
        call("y ~ C(g) + ns(x, 3)"),
        r"cr\(x, df=4\)",
        call("y ~ C(g) + cr(x, df=4)"),
        f_of("y", "cr(x, df=3, constraints='center')"),
    ),
    (call("rank(y) ~ C(g)"), r"x\.rank", call("y.rank() ~ C(g)"), f_of("stats.rankdata(y)")),
    (
        call("y ~ C(g) + pmax(x, b)"),
        "np.maximum",
        call("y ~ C(g) + np.maximum(x, b)"),
        f_of("y", "np.maximum(x, b)"),
    ),
    (call("y ~ C(g) + b %in% x"), "isin", call("y ~ C(g) + b.isin([1])"), f_of("y", "I(b == 1)")),
    (call("y ~ C(row %% 6)"), "write %", call("y ~ C(row % 6)"), F),
    (call("y ~ C(g) + C(row %/% 30)"), "write //", call("y ~ C(g) + C(row // 30)"), F_B),
    (call("y ~ C(g) + I(!died)"), r"I\(~a\)", call("y ~ C(g) + I(~died)"), f_of("y", "died")),
    (
        call("y ~ C(g) + I(b > 0 & died)"),
        "use brackets",
        call("y ~ C(g) + I((b > 0) & died)"),
        f_of("y", "I((b > 0) * died)"),
    ),
    (call("y ~ as.character(g)"), r"C\(x\)", PLAIN, F),
    (call("y ~ relevel(g, 2)"), r"C\(x\)", PLAIN, F),
    (call("y ~ C(g, contr.sum)"), "write Sum", call("y ~ C(g, Sum)"), F),
    (call("y ~ C(g, levels=[0, 1])"), "add it to them", call("y ~ C(g, levels=range(6))"), F),
    (call("y ~ C(G)"), "Did you mean 'g'", PLAIN, F),
    (call("t ~ C(g)"), "total_seconds", call("(t - t.min()).dt.total_seconds() ~ C(g)"), F),
    (
        call("y ~ C(g)", D.astype({"y": str})),
        "pd.to_numeric",
        call("pd.to_numeric(y) ~ C(g)", D.astype({"y": str})),
        F,
    ),
    (
        call("y ~ C(g)", pl.LazyFrame({"y": [1.0]})),
        "Collect",
        call("y ~ C(g)", pl.LazyFrame(dict(D[["y", "g"]].items())).collect()),
        F,
    ),
    (
        call("y ~ C(g)", k="adaptive", method="chi2"),
        "leave method",
        call("y ~ C(g)", k="adaptive"),
        F,
    ),
    (call("y ~ C(g)", weights="N"), "not a column", call("y ~ C(g)", weights=np.ones(120)), F),
]


@pytest.mark.parametrize(
    ("mistake", "remedy", "followed", "right"), BY_FAMILY + BY_DESIGN + OF_FORMULAS
)
def test_the_remedy_leads_to_the_right_statistic(mistake, remedy, followed, right):
    with pytest.raises((ValueError, TypeError), match=remedy):
        mistake()
    assert_allclose(followed(), right, rtol=1e-6)


def notes_of(result):
    return " ".join(str(result.summary()).partition("Notes:")[2].split())


@pytest.mark.parametrize("formula", ["y ~ C(study)", "y ~ C(study) + x"])
@pytest.mark.parametrize("test", [ot.ot_anova, ot.ot_outliers])
def test_one_row_a_study(test, formula):
    se = np.linspace(0.1, 0.3, 30)
    y = stats.norm.ppf(np.linspace(0.02, 0.98, 30)) * se + 3 * (np.arange(30) == 7)
    data = {"y": y, "study": np.arange(30), "w": se**-2, "x": np.sin(np.arange(30))}
    with pytest.raises(ValueError, match=r"ot_outliers_from_estimates, with se = weights\*\*-0.5"):
        test(formula, data, weights="w")
    result = ot.ot_outliers_from_estimates(y, data["w"] ** -0.5, n_resamples=199)
    assert result.groups.query("p_fwer <= 0.05").index.tolist() == [7]


def test_five_estimates():
    estimate, se = np.array([0.1, 0.4, -0.2, 0.9, 0.3]), np.array([0.1, 0.2, 0.1, 0.3, 0.2])
    with pytest.raises(ValueError, match="combine_effects.*ot_test") as error:
        ot.ot_outliers_from_estimates(estimate, se)
    assert "ot_anova" not in str(error.value)
    code = re.search(r"combine_effects\S+ \S+\(\)", str(error.value))[0]
    found = eval(code, {"combine_effects": combine_effects, "estimate": estimate, "se": se})
    q = (((estimate - np.average(estimate, weights=se**-2)) / se) ** 2).sum()
    assert_allclose(found.pvalue, stats.chi2.sf(q, 4))
    assert_allclose(ot.ot_test(estimate / se, k=5).pvalue, stats.chi2.sf(estimate**2 @ se**-2, 5))


def test_the_score_without_correlations_is_named():
    corr, z = 0.5 + 0.5 * np.eye(8), np.linspace(-2, 2, 8)
    corr[5, :] = corr[:, 5] = np.nan
    with pytest.raises(ValueError, match="the score 5 has the most.*drop that score"):
        ot.ot_test(z, corr=corr)
    kept = np.arange(8) != 5
    assert ot.ot_test(z[kept], corr=corr[np.ix_(kept, kept)], n_resamples=200).n == 7


def test_integer_codes_that_were_fitted_as_a_line_are_named():
    for left, options in (("y", {}), ("died", BINOMIAL)):
        result = ot.ot_anova(f"{left} ~ g + x + row + I(b) + C(b > 1)", D, n_resamples=1, **options)
        assert "not as groups, in g. If they are codes of groups, write C(g)." in notes_of(result)
    for formula in ("y ~ C(child) + n", "y ~ C(g) + died", "y ~ C(child % 20) + b"):
        assert "fitted as a line" not in notes_of(ot.ot_anova(formula, D, n_resamples=1))


@pytest.mark.parametrize(("left", "options"), [("y", {}), ("events", TRIALS), ("events", POISSON)])
def test_the_manuals_way_to_add_intervals_suits_every_family(left, options):
    result = ot.ot_anova(f"{left} ~ C(g)", D, n_resamples=1, **options)
    table = result.groups.assign(**result.conf_int(simultaneous=True))
    assert table[["lower", "upper"]].equals(result.conf_int(0.05 / 6))


def test_the_notes_agree_with_the_table(rng):
    g = np.arange(4000) % 1000
    y = rng.normal(size=4000) + 0.28 * rng.choice([-1, 1], 1000)[g]
    result = ot.ot_anova("y ~ C(g)", {"y": y, "g": g}, method="exact")
    assert "0 of 1,000 groups differ" in str(result.summary())
    assert "No group is named, as the evidence lies in several" in notes_of(result)


@pytest.mark.parametrize(
    "term", ["poly(x, 5100)", "bs(x, df=5100)", "cr(x, 5100)", "te(cr(x, df=80), cr(y, df=80))"]
)
def test_too_many_columns_are_refused_before_they_are_built(rng, term):
    data = {"y": rng.random(6000), "x": rng.random(6000), "g": np.arange(6000) % 3}
    with pytest.raises(ValueError, match="and the limit is 5,000; use a lower degree"):
        ot.ot_anova(f"y ~ C(g) + {term}", data)


@pytest.mark.parametrize(
    "huge",
    [
        lambda: ot.simulate_power(10**9, 5, [1]),
        lambda: ot.simulate_power(100, 10**9, [1], errors=stats.t(5)),
        lambda: ot.order_constants(10**12, 10**11),
    ],
)
def test_what_memory_cannot_hold_is_refused(huge):
    with pytest.raises(ValueError, match="the limit is 100,000,000; use fewer"):
        huge()


@pytest.mark.parametrize(
    ("formula", "remedy", "followed", "right"),
    [
        ("word ~ C(g)", "pass --family binomial", ["--family", "binomial"], DIED),
        (
            "marked ~ C(g)",
            r"--na if it marks a missing value, or set --decimal.$",
            ["--na", "?"],
            f_of("y", data=D[1:]),
        ),
    ],
)
def test_remedies_of_the_command_line(run, formula, remedy, followed, right):
    text = D.assign(marked=["?", *D["y"][1:]]).to_csv()
    assert re.search(remedy, run(text, formula=formula)[2])
    assert_allclose(json.loads(run(text, *followed, "--json", formula=formula)[1])["fvalue"], right)
