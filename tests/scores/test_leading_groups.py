"""Among very many groups, the draws' t statistics are found for the leading groups only."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import otstats as ot
from otstats._data.options import Options
from otstats._data.reading import read_model
from otstats._inference import methods
from otstats._models.fitting import fit_model

A = 1500


@pytest.fixture
def data(rng):
    """x varies within the groups, u mostly between them, and v mostly between a few of them."""
    g = np.repeat(np.arange(A), rng.integers(5, 9, A))
    x, u, v, w = rng.standard_normal((4, g.size))
    y = (rng.exponential(size=g.size) - 1) * rng.lognormal(0, 0.3, A)[g] + 3 * (g < 5)
    u, v = u + 5 * rng.standard_normal(A)[g], v + 15 * (g % 300 == 7)
    columns = {"y": y, "x": x, "u": u, "v": v, "w": np.exp(w / 2), "c": np.arange(g.size) // 2}
    return pd.DataFrame({"g": g, **columns})


@pytest.mark.parametrize("others", ["x", "x + u", "v"])
@pytest.mark.parametrize("count", [1, 33])
def test_the_leading_groups_hold_each_draws_largest_t(data, rng, monkeypatch, others, count):
    monkeypatch.setattr("otstats._scores.drawn_t._MANY_GROUPS", A)
    model = read_model(f"y ~ C(g) + {others}", data, {}, "drop")
    null, top = methods.robust(fit_model(model, 2, None, Options())[1][0]).null, np.array([9, 2])
    widths = []
    for _ in range(200):
        (scores,) = null.draw(rng, 1)
        (of_all,) = null.to_input(scores.per_group())
        (leading,) = null.to_input(scores.leading(null.to_input(scores), count, top))
        assert_allclose(leading[:2], of_all[top], rtol=1e-9, atol=1e-12)
        assert_allclose(np.sort(leading)[-count:], np.sort(of_all)[-count:], rtol=1e-9)
        widths.append(leading.size)
    assert min(widths) < A / 2


@pytest.mark.parametrize(
    ("others", "options"),
    [
        ("x + u", {}),
        ("x + v", {"alternative": "less"}),
        ("x", {"weights": "w", "alternative": "greater"}),
        ("u", {"cluster": "c", "use_var": "unequal"}),
        ("x + u", {"use_var": "equal", "method": "permutation"}),
    ],
)
@pytest.mark.filterwarnings("ignore::otstats.OTStatsWarning")
def test_leaving_the_other_groups_out_changes_no_result(data, monkeypatch, others, options):
    def run():
        return ot.ot_anova(f"y ~ C(g) + {others}", data, n_resamples=199, **options)

    of_all = run()
    monkeypatch.setattr("otstats._scores.drawn_t._MANY_GROUPS", A)
    leading = run()
    assert leading.pvalue == of_all.pvalue
    pd.testing.assert_frame_equal(leading.groups, of_all.groups, rtol=1e-12)
