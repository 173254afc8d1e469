"""Bounds on a p-value below the resampling floor."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from otstats._distributions.chernoff import ChernoffBound
from otstats._distributions.exact import AnovaDistribution
from otstats._inference.null_model import Bound
from otstats._models.contrasts import Adjusted
from otstats._models.term_fit import TermFit
from otstats._tuning import EIGENVALUE_ERROR, LANCZOS_STEPS
from otstats._types import Floats


def anderson_bound(term: TermFit, seed: int) -> Bound:
    """Under normal errors, adjustment only shrinks the z-scores (Anderson, 1955).

    So their one-way distribution bounds the p-value.
    """
    one_way = AnovaDistribution(term.one_way_design, seed)
    return Bound(one_way, term.groups.z[None] ** 2, "Anderson")


def chernoff_bound(term: TermFit, totals: Floats, units: sparse.csc_array | None = None) -> Bound:
    """Chernoff's bound for sign flips, given the groups' total sums of squares.

    An adjusted term needs the `units` too, as a matrix of their rows' values.
    """
    variances = totals / term.groups.sizes
    weights = 1 / np.maximum(variances, 1)  # No sign changes them, as the bound requires.
    if isinstance(term.contrast, Adjusted):
        largest = adjusted_eigenvalue(weights, term.contrast, units, term.groups.z)
    else:
        largest = one_way_eigenvalue(weights, variances, term.one_way_design.shares)
    squares = weights * term.groups.z**2 / largest
    return Bound(ChernoffBound(term.one_way_design), squares[None], "Chernoff", every_k=True)


def one_way_eigenvalue(weights: Floats, variances: Floats, shares: Floats) -> float:
    """At least the largest eigenvalue of the covariance of the weighted z-scores.

    That is a diagonal matrix of entries up to 1, plus one of rank two from the centring.
    """
    first, cross, second = (float((weights * shares) @ variances**i) for i in range(3))
    half_trace = shares @ variances * first / 2 - cross
    return float(1 + half_trace + np.sqrt(half_trace**2 + max(first * second - cross**2, 0)))


def adjusted_eigenvalue(
    weights: Floats, contrast: Adjusted, units: sparse.csc_array, z: Floats
) -> float:
    """The largest eigenvalue of the weighted z-scores' covariance, with a margin for its error."""
    residuals, dummies, roots = (
        contrast.hypothesis.reduced.residuals,
        contrast.dummies,
        weights**0.5,
    )

    def covariance_times(x: Floats) -> Floats:
        rows = residuals((dummies @ (roots * x))[None])[0]
        return roots * (dummies.T @ residuals((units @ (units.T @ rows))[None])[0])

    # The start is as good as random, but no order of the rows and no language changes it.
    start = np.sin(1 + 1000 * np.arctan(z))
    return _largest_eigenvalue(covariance_times, start) * (1 + EIGENVALUE_ERROR)


def _largest_eigenvalue(times: Callable[[Floats], Floats], start: Floats) -> float:
    """By Lanczos's (1950) method, with a fixed number of steps so that R gets the same number."""
    basis, products = start[None] / np.linalg.norm(start), []
    for _ in range(LANCZOS_STEPS):
        products.append(new := times(basis[-1]))
        for _ in range(2):
            new = new - (basis @ new) @ basis
        if np.linalg.norm(new) <= 1e-6 * np.linalg.norm(products[-1]):
            break
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    return float(np.linalg.eigvalsh(basis[: len(products)] @ np.transpose(products))[-1])
