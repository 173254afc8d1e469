"""A fitted model is analysed on its own rows, or refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import otstats as ot

FEW = {"n_resamples": 19}


@pytest.fixture
def frame(rng):
    g = np.arange(120) % 6
    columns = {"g": g, "x": rng.normal(size=120), "cl": np.arange(120.0) // 4}
    return pd.DataFrame(columns | {"y": rng.normal(size=120) + g, "n": rng.integers(2, 9, 120)})


@pytest.mark.parametrize("options", [{"cluster": "cl"}, {"scores": "normal"}])
def test_a_frame_that_was_sorted_since(frame, options):
    frame.loc[3, "cl"] = frame.loc[50, "y"] = np.nan
    expected = ot.ot_anova("y ~ C(g)", frame, **options, **FEW).fvalue
    fit = smf.ols("y ~ C(g)", frame).fit()
    frame.sort_values("x", inplace=True)
    assert ot.ot_anova(fit, **options, **FEW).fvalue == pytest.approx(expected)
    with pytest.raises(ValueError, match="has been sorted"):
        ot.ot_anova(fit, cluster=frame["cl"].to_numpy())
    frame.reset_index(drop=True, inplace=True)
    with pytest.raises(ValueError, match="may have changed"):
        ot.ot_anova(fit, **options)


@pytest.mark.parametrize("repeated", [False, True])
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_var_weights_are_denominators(frame, rng, family, whole, repeated):
    events = rng.binomial(frame["n"], 0.2 + 0.1 * frame["g"])
    frame["events"] = (events > 1) * frame["n"] if whole else events
    copies = rng.integers(1, 4, 120) if repeated else np.ones(120, dtype=int)
    glm_family = getattr(sm.families, family.title())()
    weights = {"var_weights": frame["n"], "freq_weights": copies}
    fit = smf.glm("I(events / n) ~ C(g) + x", frame, family=glm_family, **weights).fit()
    totals = {"trials" if family == "binomial" else "exposure": "n"}
    raw = frame.loc[frame.index.repeat(copies)]
    expected = ot.ot_anova("events ~ C(g) + x", raw, family=family, **totals, **FEW)
    result = ot.ot_anova(fit, **FEW)
    assert result.method == expected.method
    assert_allclose(result.groups[["effect", "se"]], expected.groups[["effect", "se"]], rtol=1e-6)
    assert_allclose(result.fittedvalues, fit.fittedvalues, rtol=1e-6)


def test_a_missing_label_among_the_fits_clusters_is_dropped(frame):
    frame.loc[3, "cl"] = np.nan
    fit = smf.ols("y ~ C(g)", frame).fit(cov_type="cluster", cov_kwds={"groups": frame["cl"]})
    result = ot.ot_anova(fit, **FEW)
    assert (result.n_clusters, result.n_dropped) == (30, 1)


@pytest.mark.parametrize("scales", [(None, "X2"), ("X2", None)])
def test_each_fit_of_a_model_goes_by_its_own_scale(frame, scales):
    model = smf.glm("n ~ C(g)", frame, family=sm.families.Poisson())
    fits = {scale: model.fit(scale=scale) for scale in scales}
    deviance = fits[None].null_deviance - fits[None].deviance
    assert ot.ot_anova(fits[None], **FEW).fvalue == pytest.approx(deviance)
    with pytest.raises(ValueError, match="without scale="):
        ot.ot_anova(fits["X2"])


@pytest.mark.skipif(not hasattr(statsmodels.formula, "options"), reason="It has one engine.")
def test_formulaic_with_local_names(frame, monkeypatch):
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")
    frame.loc[7, "x"] = np.nan

    def fitted():
        bent, site, centre = np.tanh, np.arange(120) // 40, 2  # noqa: F841
        return smf.ols("y ~ C(g) + C(site) + bent(x) + I((n - centre)**2)", frame).fit()

    fit = fitted()
    table = ot.ot_anova(fit, **FEW).coef_table
    assert_allclose(np.sort(table["estimate"]), np.sort(fit.params.iloc[6:]))


def test_another_librarys_fit_is_refused_by_name():
    with pytest.raises(TypeError, match="A Feols cannot be carried over"):
        ot.ot_anova(type("Feols", (), {})())


@pytest.mark.parametrize("y_rows", [[], [9]])
def test_raise_blames_what_the_formula_call_blames(frame, y_rows):
    frame.loc[y_rows, "y"] = frame.loc[[1, 2, 3], "x"] = np.nan
    messages = []
    for arguments in (["y ~ C(g) + x", frame], [smf.ols("y ~ C(g) + x", frame).fit()]):
        with pytest.raises(ValueError, match="is missing in") as caught:
            ot.ot_anova(*arguments, missing="raise")
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
