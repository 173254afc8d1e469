"""The null models and the tests of a sequence of values."""

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from otstats._data.arrays import as_rows, squares_of
from otstats._data.null_distribution import NullDistribution, chi_square
from otstats._data.options import Options, check_choice
from otstats._distributions.approximations import CHI2_1, AsymptoticDistribution
from otstats._distributions.correlated_normals import CorrelatedNormals, as_chi_square
from otstats._distributions.correlated_tail import CorrelatedDistribution
from otstats._distributions.exact import SequenceDistribution
from otstats._inference.comparison import run_rival
from otstats._inference.named_tests import order_statistic
from otstats._inference.null_model import NullModel, squared, unchanged
from otstats._inference.significance import Outcome, run_tests
from otstats._samplers.normal import CorrelatedScores, IndependentValues
from otstats._scores.score import as_drawn
from otstats._tuning import ADAPTIVE_DRAWS, FEWEST_CORRELATED_DRAWS, MAX_KEPT_SUMS
from otstats._types import Floats


def sequence_null(
    values: Floats,
    distribution: NullDistribution,
    normals: CorrelatedNormals | None,
    options: Options,
) -> NullModel:
    """`values`, shape (sequences, n), follow the distribution's standard form.

    They are independent, as in the paper's Sections 2 and 3, unless they come from `normals`.
    """
    n, df, standard = values.shape[1], distribution.df, distribution.standard
    simulate = df is None or options.method == "simulation"
    compose = partial(
        NullModel,
        observed=values,
        asymptotic=AsymptoticDistribution(n, null=standard),
        contrast=unchanged,
        score=as_drawn,
    )
    if normals is None:
        z_scores = standard is CHI2_1
        return compose(
            "simulation" if simulate else "exact",
            sampler=IndependentValues(n, None if z_scores else standard),
            to_input=squared if z_scores else lambda drawn: drawn.effects,
            exact=None if simulate or df is None else SequenceDistribution(n, df, options.seed),
            independent=z_scores,
        )
    assert df is not None
    if options.approximation:
        raise ValueError(
            f"method={options.method!r} is the paper's approximation for independent scores, so "
            "it takes no corr; leave method out."
        )
    exact = None
    if not simulate:
        draws = _checked_draws(options.n_resamples or ADAPTIVE_DRAWS, n)
        exact = CorrelatedDistribution(normals, df, standard, draws, options.seed)
    return compose(
        "simulation" if simulate else "importance sampling",
        sampler=CorrelatedScores(normals),
        to_input=lambda drawn: as_chi_square(squared(drawn), df),
        exact=exact,
    )


def run_order_test(
    values: Floats,
    distribution: NullDistribution,
    normals: CorrelatedNormals | None,
    options: Options,
) -> tuple[Outcome, NullModel, Floats | None]:
    """The outcome for each row of values, the null model, and without `normals` the z-score."""
    null = sequence_null(values, distribution, normals, options)
    (outcome,) = run_tests([order_statistic(options, null.asymptotic, "values")], null, options)
    zscore = None if normals else null.asymptotic.zscore(outcome.statistic, outcome.k)
    as_given = outcome.statistic * distribution.scale + outcome.k * distribution.loc
    return outcome._replace(statistic=as_given), null, zscore


def run_sequence_rival(
    name: str, x: ArrayLike, axis: int, options: Options, **parameters: Any
) -> tuple[str, Outcome, NullModel, tuple[int, ...]]:
    """A rival's title, its outcome on z-scores, the null model, and the shape of the batch."""
    check_choice("method", options.method, ("exact", "published", "asymptotic"))
    rows, shape = as_rows(x, axis, "x")
    if rows.shape[1] < 2:
        raise ValueError("x has one value; this test needs at least two.")
    null = sequence_null(squares_of(rows, "x"), chi_square(1), None, options)
    return *run_rival(name, null, options, **parameters), null, shape


def _checked_draws(draws: int, n: int) -> int:
    if not FEWEST_CORRELATED_DRAWS <= draws <= MAX_KEPT_SUMS // n:
        raise ValueError(
            f"n_resamples is {draws:,}; with corr and {n:,} scores, use from "
            f"{FEWEST_CORRELATED_DRAWS:,} to {MAX_KEPT_SUMS // n:,}. The p-value has no floor at "
            "any of them."
        )
    return draws
