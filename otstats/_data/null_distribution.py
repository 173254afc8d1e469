"""A user's null distribution, recognised where its exact distribution is known."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

from otstats._distributions.approximations import CHI2_1
from otstats._types import Distribution


@dataclass(frozen=True)
class NullDistribution:
    """(y - loc) / scale follows `standard`, which is chi-square `df` if that is set."""

    standard: Distribution
    df: int | None
    loc: float = 0.0
    scale: float = 1.0
    support: tuple[float, float] = (0.0, np.inf)


def chi_square(df: int) -> NullDistribution:
    if df == 1:
        return NullDistribution(CHI2_1, df)
    from scipy import stats  # It is slow to import.

    return NullDistribution(stats.chi2(df), df)


def read_distribution(null: Distribution | None) -> NullDistribution:
    if null is None:
        return chi_square(1)
    family: Distribution = getattr(null, "dist", null)
    # scipy's newer distributions have no public base class to test for.
    bases = {base.__name__ for base in type(family).__mro__}
    continuous = bases & {"rv_continuous", "ContinuousDistribution", "Mixture"}
    if not continuous or (family is null and getattr(null, "shapes", None)):
        raise TypeError(
            f"null is {null!r}; pass a continuous scipy.stats distribution with its "
            "parameters set, such as scipy.stats.expon() or scipy.stats.chi2(3)."
        )
    low, high = null.support()
    if np.ndim(low) or np.isnan(low):
        raise ValueError("null has invalid or array parameters; pass one valid distribution.")
    if hasattr(null, "iccdf"):
        null = SimpleNamespace(
            sf=null.ccdf,
            isf=null.iccdf,
            pdf=null.pdf,
            rvs=lambda size, random_state, draw=null.sample: draw(size, rng=random_state),
        )
    elif family.name in ("expon", "chi2", "gamma"):
        mean = float(null.mean() - low)
        for df in (1, 2):
            if abs(2 * mean**2 / null.var() - df) < 1e-9:
                return replace(chi_square(df), loc=low, scale=mean / df, support=(low, high))
    return NullDistribution(null, None, support=(low, high))
