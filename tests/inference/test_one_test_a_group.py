"""Each group has one test, behind its p-values, its intervals and its funnel limits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import otstats as ot
from validation.studies.dependent_data import simulated
from validation.studies.designs import measurements

pytestmark = pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
MEASUREMENTS = [
    *("2 x 6", "30 x 2", "30 x 1 to 30", "30 x 6, tied covariate", "30 x 4, 5-row blocks"),
    *("30 x 4, 2-level interaction", "30 x 5, weights", "30 x 4, nested clusters"),
    "30 x 8, crossed clusters",
]
COUNTS = {
    "one row": ("poisson", "exposures", 1, 4.0, 0.0),
    "few trials": ("binomial", "exposures", 1, 2.0, 0.0),
    "a covariate": ("binomial", "covariate", 12, 2.0, 0.0),
    "overdispersed": ("poisson", "covariate, exposures, dispersions", 5, 8.0, 0.5),
    "beta-binomial": ("binomial", "exposures", 4, 10.0, 0.5),
    "nested": ("binary", "nested", 8, 0.1),
    "crossed": ("counts", "crossed", 8, 0.2),
}
SIDES = st.sampled_from(["two-sided", "less", "greater"])
every_kind = pytest.mark.parametrize("kind", [*MEASUREMENTS, *COUNTS])


def made_of(kind, seed):
    """Half of the groups have effects, of all sizes."""
    rng = np.random.default_rng(seed)
    a = 30 if kind in COUNTS else int(kind.split()[0])
    shifts = rng.standard_t(4, a) * (np.arange(a) % 2)
    if kind in COUNTS:
        return simulated(rng, shifts.clip(-4, 4), *COUNTS[kind]), rng
    return measurements(rng, kind, "exponential, unequal", 3 * shifts), rng


def assert_one_test(result, alpha):
    groups = result.groups
    null = float("ratio" in groups)
    for simultaneous, column in ((True, "p_fwer"), (False, "pvalue")):
        ends, limits = (
            result.conf_int(alpha, simultaneous),
            result.funnel_limits(alpha, simultaneous),
        )
        rejected = groups[column] <= alpha
        assert rejected.equals((ends["lower"] > null) | (ends["upper"] < null))
        assert rejected.equals(limits.eval("effect < lower or effect > upper"))


@every_kind
@settings(max_examples=6)
@given(st.integers(0, 999), st.floats(1e-4, 0.3), SIDES, st.integers(0, 2))
def test_p_values_intervals_and_limits_agree(kind, seed, alpha, alternative, reference):
    made, rng = made_of(kind, seed)
    options = [{}, {"control": 0}, {"target": 0.3}][reference if made.formula == "y ~ C(g)" else 0]
    assert_one_test(made.run(rng, alternative=alternative, n_resamples=9, **options), alpha)


@pytest.mark.parametrize("kind", [*MEASUREMENTS[1:], *COUNTS])
@settings(max_examples=4)
@given(st.integers(0, 999), st.floats(1e-3, 0.3), SIDES)
def test_so_do_those_of_outliers(kind, seed, alpha, alternative):
    made, rng = made_of(kind, seed)
    assert_one_test(made.run(rng, ot.ot_outliers, alternative=alternative), alpha)


@every_kind
def test_no_groups_number_depends_on_a_seed(kind):
    made, rng = made_of(kind, 1)
    plain = kind not in COUNTS and "clusters" not in kind
    for options in [{}, *[{"method": "exact"}, {"method": "permutation"}] * plain]:
        first, second = (made.run(rng, n_resamples=n, **options) for n in (19, 39))
        assert first.groups.drop(columns="selected").equals(second.groups.drop(columns="selected"))
        assert first.conf_int(0.1, True).equals(second.conf_int(0.1, True))


@pytest.mark.parametrize("test", [ot.ot_anova, ot.ot_outliers])
@given(st.integers(0, 999), st.integers(15, 80), st.integers(2, 9), st.sampled_from([-1, 1]))
def test_moving_a_far_group_further_out_never_weakens_its_evidence(test, seed, a, n, side):
    g = np.arange(a * n) % a
    y = np.random.default_rng(seed).lognormal(size=g.size)
    sets = ({"y": y + side * by * y.std() * (g == 0), "g": g} for by in (8, 12, 100, 1e4))
    p = [test("y ~ C(g)", data, n_resamples=9).groups["pvalue"][0] for data in sets]
    assert p == sorted(p, reverse=True)


@pytest.mark.parametrize("test", [ot.ot_anova, ot.ot_outliers])
@pytest.mark.parametrize("cv", [0.0, 0.5])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
@settings(max_examples=5)
@given(st.integers(0, 999))
def test_nor_does_raising_a_far_count(test, cv, family, seed):
    made = simulated(np.random.default_rng(seed), np.zeros(30), "poisson", "plain", 4, 10.0, cv)
    options = {"family": family, "use_var": "unequal" if cv else "equal", "n_resamples": 9}
    options |= {"trials": np.full(120, 10**6)} if family == "binomial" else {}
    y, g = made.data["y"] + 1, made.data["g"]
    even = np.where(g == 0, 10, y)  # Rows that are multiplied keep no Poisson variance.
    sets = ({"y": even * np.where(g == 0, by, 1), "g": g} for by in (4, 10, 100, 10_000))
    p = [test("y ~ C(g)", data, **options).groups["pvalue"][0] for data in sets]
    assert p == sorted(p, reverse=True)


@pytest.mark.parametrize(
    "options", [{}, {"method": "exact"}, {"method": "permutation"}, {"family": "poisson"}], ids=str
)
@pytest.mark.parametrize("formula", ["y ~ C(a)", "y ~ C(a) * C(b)"])
def test_one_contrast_counts_once(rng, formula, options):
    a, b = np.arange(50) % 2, np.arange(50) // 20 % 2
    data = {"y": rng.poisson(6 + 6 * a * b), "a": a, "b": b}
    result = list(ot.ot_anova(formula, data, n_resamples=99, **options).terms.values())[-1]
    p = result.groups[["pvalue", "p_fwer", "p_fdr"]].to_numpy()
    assert_allclose(p, p[0, 0])
    assert p[0, 0] < 0.3
    if "method" not in options:
        assert_allclose(result.pvalue, p[0, 0])
    elif formula == "y ~ C(a)" and options["method"] == "exact":
        assert_allclose(p, stats.ttest_ind(data["y"][a == 0], data["y"][a == 1]).pvalue)
