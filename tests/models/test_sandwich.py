"""Clustered coefficients, against clubSandwich's CR2 and against its definition."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import otstats as ot
import r_bridge
from otstats._models import sandwich
from validation.datasets import load

pytestmark = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")

# Name: (package, formula, cluster). Clusters lie within the groups, or cross them.
REAL = {
    "Orthodont": ("nlme", "distance ~ Sex + age", "Subject"),
    "ChickWeight": ("datasets", "weight ~ factor(Diet) + Time + I(Time^2)", "Chick"),
    "MathAchieve": ("nlme", "MathAch ~ Minority + Sex + SES + MEANSES", "School"),
    "wagepan": ("wooldridge", "lwage ~ factor(year) + factor(union) + educ + hours", "nr"),
    "Grunfeld": ("plm", "inv ~ factor(year) + factor(firm) + value + capital", "firm"),
}
CLUB = """function(formula, data, cluster) {
    data <- as.data.frame(data)
    fit <- lm(as.formula(formula), data)
    found <- clubSandwich::coef_test(fit, "CR2", cluster = data[[cluster]])
    ours <- ot_anova(fit, cluster = data[[cluster]], n_resamples = 19)$covariates
    list(names = names(coef(fit)), se = found$SE, df = found$df_Satt,
         our_names = row.names(ours), our_se = ours$se, our_df = ours$df)
}"""


def by_definition(x, y, clusters):
    """Each coefficient's standard error and df, from dense matrices."""
    weights, left = np.linalg.pinv(x), np.eye(len(y)) - x @ np.linalg.pinv(x)
    adjusted = np.zeros((*weights.shape, clusters.max() + 1))
    for cluster in range(clusters.max() + 1):
        rows = clusters == cluster
        values, vectors = np.linalg.eigh(left[np.ix_(rows, rows)])
        root = vectors * np.where(values > 1e-9, values, np.inf) ** -0.5 @ vectors.T
        adjusted[:, rows, cluster] = weights[:, rows] @ root
    products = adjusted.transpose(0, 2, 1) @ left @ adjusted
    df = np.trace(products, axis1=1, axis2=2) ** 2 / (products**2).sum(axis=(1, 2))
    return np.linalg.norm(left @ y @ adjusted, axis=1), df


@pytest.mark.r
@pytest.mark.parametrize("name", REAL)
def test_both_languages_agree_with_clubsandwich(name):
    package, formula, cluster = REAL[name]
    data = load(package, name)
    table = ot.ot_anova(formula, data, cluster=cluster, n_resamples=19).coef_table
    found = r_bridge.call(CLUB, formula, {c: data[c].to_numpy() for c in data}, cluster)
    club = pd.DataFrame({"se": found["se"], "df": found["df"]}, found["names"])
    names = table.index.str.replace(r"\[T\.|\]", "", regex=True).str.replace("**", "^")
    expected = club.loc[names.str.replace(" ", "")]
    np.testing.assert_allclose(table[["se", "df"]], expected, rtol=1e-6)
    in_r = np.transpose([found["our_se"], found["our_df"]])
    np.testing.assert_allclose(in_r, club.loc[found["our_names"]], rtol=1e-6)


def test_a_covariate_that_is_alike_in_all_clusters_has_their_df():
    data = load("nlme", "Orthodont")
    table = ot.ot_anova("distance ~ Sex + age", data, cluster="Subject").coef_table
    assert table.loc["age", "df"] == pytest.approx(26)


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([7, 50_000]))
def test_definition(seed, crossed, weighted, at_once):
    rng = np.random.default_rng(seed)
    clusters = np.repeat(np.arange(24), rng.integers(1, 9, 24))
    n = clusters.size
    data = {"g": np.arange(n) % 6 if crossed else clusters % 6, "b": rng.permutation(n) % 3}
    data |= {"x": rng.lognormal(0, 2, n), "z": rng.normal(size=24)[clusters]}
    data |= {"y": rng.normal(size=n), "w": rng.lognormal(size=n) ** weighted}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sandwich, "_ROWS_AT_ONCE", at_once)
        table = ot.ot_anova(
            "y ~ C(g) + C(b) + x + z", data, cluster=clusters, weights="w", n_resamples=19
        ).coef_table
    x = patsy.dmatrix("C(g) + C(b) + x + z", pd.DataFrame(data), return_type="dataframe")
    roots = data["w"] ** 0.5
    expected = by_definition(x.to_numpy() * roots[:, None], data["y"] * roots, clusters)
    expected = pd.DataFrame(np.transpose(expected), x.columns).loc[table.index]
    np.testing.assert_allclose(table[["se", "df"]], expected, rtol=1e-5)


def rare_covariate(rng, holders):
    cluster = np.repeat(np.arange(30), 4)
    y = rng.normal(size=30)[cluster] + rng.normal(size=120)
    return {"y": y, "g": np.arange(120) % 4, "x": 1.0 * (cluster < holders), "c": cluster}


def test_level_of_a_covariate_in_two_clusters(rng):
    fits = (
        ot.ot_anova("y ~ C(g) + x", rare_covariate(rng, 2), cluster="c", n_resamples=1)
        for _ in range(300)
    )
    assert np.mean([fit.coef_table.loc["x", "pvalue"] <= 0.05 for fit in fits]) <= 0.06


def test_a_covariate_in_one_cluster_gets_the_t_test_of_the_clusters_means(rng):
    data = rare_covariate(rng, 1)
    means = data["y"].reshape(30, 4).mean(axis=1)
    row = ot.ot_anova("y ~ C(g) + x", data, cluster="c").coef_table.loc["x"]
    assert row["pvalue"] == pytest.approx(stats.ttest_ind(means[:1], means[1:]).pvalue, rel=1e-6)
