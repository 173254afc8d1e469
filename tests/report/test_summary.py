"""What the summary says to someone who has not read the manual."""

import numpy as np
import pytest
from scipy import stats

import otstats as ot

NOISE = stats.norm.ppf(np.arange(1, 11) / 11)


def words(result):
    return " ".join(str(result.summary()).split())


def shifted(means):
    return ot.ot_anova({at: NOISE + mean for at, mean in enumerate(means)})


def test_the_intervals_are_simultaneous_and_named():
    result = shifted([0, 0, 0, 0, 3])
    lower, upper = result.conf_int(simultaneous=True).iloc[-1]
    assert f"{lower:.5g} {upper:.5g}" in words(result)
    assert "Simultaneous 95% limits" in words(result) and "may differ" in words(result)


@pytest.mark.parametrize(
    ("means", "sentence"),
    [
        (np.tile([0.4, -0.4], 50), "No group is named"),
        ([1.5, *[0] * 99], "PR(>F) is above 0.05, as it averages"),
    ],
)
def test_results_on_opposite_sides_are_explained(means, sentence):
    assert sentence in words(shifted(means))
    assert sentence not in words(shifted([0, 0, 0, 0, 3]))


def test_single_rows_get_advice(rng):
    g = np.append(np.arange(60), np.repeat([0, 1], 10))
    assert "Most groups have one row" in words(
        ot.ot_anova("y ~ C(g)", {"y": rng.random(80), "g": g})
    )


def test_combined_pvalues_stand_once_and_are_said_to_be_independent():
    text = words(ot.ot_combine_pvalues([0.0123, 0.5, 0.7, 0.9]))
    assert text.count("0.0123") == 1 and "assumed to be independent" in text
