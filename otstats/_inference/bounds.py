"""Bounds on a p-value below the resampling floor."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from otstats._distributions.chernoff import ChernoffBound
from otstats._distributions.exact import AnovaDistribution, SequenceDistribution
from otstats._distributions.union_bound import UnionBound
from otstats._inference.null_model import Bound
from otstats._models.contrasts import Adjusted, GroupSums
from otstats._models.factor_space import dense_if_full
from otstats._models.rates import RateTerm
from otstats._models.term_fit import TermFit
from otstats._samplers.flip_units import pair_factors
from otstats._scores.score import GroupScore
from otstats._tuning import EIGENVALUE_ERROR, LANCZOS_STEPS
from otstats._types import Floats


def anderson_bound(term: TermFit, seed: int) -> Bound:
    """Under normal errors, adjustment only shrinks the z-scores (Anderson, 1955).

    So their one-way distribution bounds the p-value.
    """
    one_way = AnovaDistribution(term.one_way_design, seed)
    return Bound(one_way, term.groups.directed(term.groups.z)[None] ** 2, "Anderson")


def union_bound(term: TermFit, score: GroupScore) -> Bound:
    """Under normal errors, for the t statistics of differences from a control or a target."""
    z = score.groups.directed(score.groups.z)
    distribution = UnionBound(z.size, term.df_resid, uncorrelated=term.has_target)
    return Bound(distribution, z[None] ** 2, "Bonferroni", every_k=True)


def exact_tails_bound(term: RateTerm, seed: int) -> Bound:
    """For counts that vary as their family's do, the exact tails give scores below normal ones.

    They are measured from the model without the term, whose fit only shrinks them.
    """
    family, totals = term.counts.family, term.counts.totals
    z = family.exact_scores(
        term.counts.observed, family.inside(term.reduced_counts, totals), totals
    )
    squares = term.groups.directed(z * term.identified)[None] ** 2
    return Bound(SequenceDistribution(z.size, 1, seed), squares, "tails")


def chernoff_bound(term: TermFit, totals: Floats, matrices: list[sparse.csc_array]) -> Bound | None:
    """Chernoff's bound for sign flips, given the groups' total sums of squares.

    A clustered or adjusted term needs the `matrices` of its units' contributions too. Its bound
    is slow to find, so the result is None where that would surely be 1.
    """
    variances, shares = totals / term.moments.sizes, term.one_way_design.shares
    # No sign changes the weights, as the bound requires.
    weights = 1 / (np.maximum(variances, 1) * term.design_effects)
    squares = term.groups.directed(term.groups.z) ** 2
    distribution = ChernoffBound(term.one_way_design)
    if not matrices:
        largest = one_way_eigenvalue(weights, variances, shares)
    elif term.clustering and term.clustering.replicates.nested and not term.adjusted:
        variances = matrices[0].power(2).sum(axis=1) / pair_factors(term) ** 2
        weights = np.minimum(weights, 1 / np.maximum(variances, term.design_effects))
        largest = one_way_eigenvalue(weights, variances, shares)
    else:
        # Further steps can only raise the eigenvalue, and the bound with it.
        least = flipped_eigenvalue(weights, term, matrices, steps=1)
        if not distribution.is_below_one(weights * squares / least):
            return None
        largest = flipped_eigenvalue(weights, term, matrices)
    return Bound(distribution, (weights * squares / largest)[None], "Chernoff", every_k=True)


def one_way_eigenvalue(weights: Floats, variances: Floats, shares: Floats) -> float:
    """At least the largest eigenvalue of the covariance of the weighted z-scores.

    That is a diagonal matrix of entries up to 1, plus one of rank two from the centring.
    """
    first, cross, second = (float((weights * shares) @ variances**i) for i in range(3))
    half_trace = shares @ variances * first / 2 - cross
    return float(1 + half_trace + np.sqrt(half_trace**2 + max(first * second - cross**2, 0)))


def flipped_eigenvalue(
    weights: Floats, term: TermFit, matrices: list[sparse.csc_array], steps: int = LANCZOS_STEPS
) -> float:
    """The largest eigenvalue of the weighted z-scores' covariance, with a margin for its error."""
    covariance, roots = _covariance(term, matrices), weights**0.5
    # The start is as good as random, but no order of the rows and no language changes it.
    start = np.sin(1 + 1000 * np.arctan(term.groups.z))
    largest = _largest_eigenvalue(lambda x: roots * covariance(roots * x), start, steps)
    return largest * (1 + EIGENVALUE_ERROR)


def _covariance(term: TermFit, matrices: list[sparse.csc_array]) -> Callable[[Floats], Floats]:
    """Multiplies a vector by the covariance matrix of the flipped z-scores."""
    contrast, by_group = term.contrast, matrices[0]
    if isinstance(contrast, Adjusted):
        by_column = dense_if_full(matrices[1])

        def adjusted(x: Floats) -> Floats:
            by_unit = by_group.T @ x - by_column.T @ contrast.fit_to_other_columns(x)
            sums, other_sums = by_group @ by_unit, by_column @ by_unit
            return contrast(GroupSums(sums[None], other_sums[:, None]))[0]

        return adjusted

    def centred(x: Floats) -> Floats:
        return contrast(GroupSums(x[None]))[0]

    return lambda x: centred(by_group @ (by_group.T @ centred(x)))


def _largest_eigenvalue(times: Callable[[Floats], Floats], start: Floats, steps: int) -> float:
    """By Lanczos's (1950) method, with a fixed number of steps so that R gets the same number."""
    vectors, products = np.empty((steps + 1, start.size)), []
    vectors[0] = start / np.linalg.norm(start)
    for step in range(1, steps + 1):
        basis = vectors[:step]
        products.append(basis @ (new := times(basis[-1])))
        length, new = np.linalg.norm(new), new - products[-1] @ basis
        new -= (basis @ new) @ basis
        if np.linalg.norm(new) <= 1e-6 * length:
            break
        vectors[step] = new / np.linalg.norm(new)
    projected = np.array([np.pad(row, (0, len(products) - row.size)) for row in products])
    return float(np.linalg.eigvalsh(projected, "L")[-1])
