"""Single tests of a sequence of values."""

from typing import Any

from numpy.typing import ArrayLike

from otstats._inference.choice import choose_sequence_null
from otstats._inference.comparison import run_rival
from otstats._inference.named_tests import order_statistic
from otstats._inference.run import TestResult, run_tests
from otstats._input.arrays import as_rows, squares_of
from otstats._input.distributions import NullDistribution, chi_square
from otstats._input.options import Options, check_choice
from otstats._maths.correlated_normals import CorrelatedNormals
from otstats._nulls.base import NullModel
from otstats._nulls.independent_scores import IndependentScores
from otstats._types import Floats


def run_order_test(
    values: Floats,
    distribution: NullDistribution,
    normals: CorrelatedNormals | None,
    options: Options,
) -> tuple[TestResult, NullModel, Floats | None]:
    """The result for each row of values, the model, and if independent, the paper's z-score."""
    null = choose_sequence_null(values, distribution, normals, options)
    (result,) = run_tests([order_statistic(options, null.asymptotic, "values")], null, options)
    return result, null, None if normals else null.asymptotic.zscore(result.standardised, result.k)


def run_sequence_rival(
    name: str, x: ArrayLike, axis: int, options: Options, **parameters: Any
) -> tuple[str, TestResult, NullModel, tuple[int, ...]]:
    """What `run_rival` gives for z-scores, and the shape of their batch."""
    check_choice("method", options.method, ("exact", "published", "asymptotic"))
    rows, shape = as_rows(x, axis, "x")
    if rows.shape[1] < 2:
        raise ValueError("x has one value; this test needs at least two.")
    null = IndependentScores(squares_of(rows, "x"), chi_square(1), options.seed)
    return *run_rival(name, null, options, **parameters), shape
