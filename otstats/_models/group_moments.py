"""Group moments, and the classical statistics that follow from them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from otstats._distributions.numerics import log_chi2_tail, log_f_tail
from otstats._models.factor_space import indicator
from otstats._tuning import FIT_ERROR
from otstats._types import Bools, Floats, Ints

# Values nearer each other than this share of their size have digits to lose.
_FAR_FROM_ZERO = 1e-3
_LARGEST_UNSCALED = 1e15


@dataclass(frozen=True)
class FTest:
    """An F statistic with its degrees of freedom, or if `df_den` is infinite, a chi-square."""

    value: float
    df_num: float
    df_den: float

    @cached_property
    def log_pvalue(self) -> float:
        if np.isinf(self.df_den):
            return float(log_chi2_tail(self.value, self.df_num)[0])
        return float(log_f_tail(self.value, self.df_num, self.df_den)[0])


@dataclass(frozen=True)
class GroupMoments:
    """Per-group summaries, each of shape (groups,), or for many responses (responses, groups).

    A group's mean is (origin + offsets) * scale. The split keeps the digits of responses
    that are far from zero, and the scale keeps fourth powers within range.
    """

    sizes: Floats
    offsets: Floats
    sum2: Floats  # Sums of powers of the deviations from the group mean.
    sum3: Floats | None = None
    sum4: Floats | None = None
    origin: float = 0.0
    scale: float = 1.0

    @cached_property
    def nobs(self) -> int:
        return int(self.sizes.sum())

    @property
    def df_resid(self) -> int:
        return self.nobs - self.sizes.size

    @cached_property
    def mse(self) -> Any:
        """The residual mean square, of each response if there are many."""
        return self.sum2.sum(axis=-1) / self.df_resid

    @cached_property
    def distinct_sizes(self) -> tuple[Floats, Ints]:
        """The sizes that occur, and how many groups have each."""
        return np.unique(self.sizes, return_counts=True)

    @cached_property
    def cubes(self) -> float:
        """The expected sum of the cubed residuals, for errors of variance 1 and skewness 1."""
        return float(((self.sizes - 1) * (self.sizes - 2) / self.sizes).sum())

    @cached_property
    def skewness(self) -> float:
        """The pooled skewness, which the wide groups lead; 0 where the summaries cannot show it."""
        if self.sum3 is None or not self.cubes:
            return 0.0
        return float(self.sum3.sum() / self.mse**1.5 / self.cubes)

    @cached_property
    def effects(self) -> Floats:
        """Group means minus the mean of all rows, in units of `scale`."""
        return centre(self.offsets, self.sizes)


def centre(means: Floats, weights: Floats) -> Floats:
    """Subtract the weighted mean along the last axis."""
    return means - ((means * weights).sum(axis=-1) / weights.sum())[..., None]


def standardised_effects(sizes: Floats, means: Floats, mse: Floats | float) -> Floats:
    """The Z_i of Section 4.1, for means of shape (..., groups) and mse of shape (...)."""
    return centre(means, sizes) * np.sqrt(sizes) / np.sqrt(mse)[..., None]


def safe_scale(largest: float) -> float:
    """A power of two, so that dividing by it is exact; 1 where no scaling is needed."""
    plain = largest == 0 or 1 / _LARGEST_UNSCALED < largest < _LARGEST_UNSCALED
    return 1.0 if plain else 2.0 ** (np.frexp(largest)[1] - 1)


def only_rounding(residual: float, rounding: float, span: float) -> bool:
    """Whether the largest residual is within the response's `rounding`, or the fit's own."""
    return residual <= max(rounding, FIT_ERROR * span)


def strip_leading_digits(y: Floats) -> tuple[Floats, float]:
    """Split y into deviations and an origin, if it was typed as decimals that start alike.

    A double is up to 6e-5 away from 1000000000000.4, but a decimal of at most 15 digits
    can be recovered from its double, and so the subtraction can be exact.
    """
    low, high = float(y.min()), float(y.max())
    largest = max(high, -low)
    if not (1e-7 < largest < 1e14 and high - low < _FAR_FROM_ZERO * largest):
        return y, 0.0
    scale = 10.0 ** (14 - np.floor(np.log10(largest)))
    digits = np.rint(y * scale)
    return ((digits - digits.min()) / scale, low) if (digits / scale == y).all() else (y, 0.0)


def group_moments(y: Floats, codes: Ints, n_groups: int) -> tuple[GroupMoments, Floats]:
    """The moments of y by group, and the residuals in units of `scale`."""
    largest = max(y.max(), -y.min())
    scale = safe_scale(largest)
    y = y if scale == 1 else y / scale
    sizes = np.bincount(codes, minlength=n_groups).astype(float)
    offsets, residuals = _demean(y, codes, sizes)
    origin = 0.0
    if np.sqrt(np.einsum("i,i", residuals, residuals) / y.size) < _FAR_FROM_ZERO * largest / scale:
        # Measure from a member of each group: exact for constant groups and large shifts.
        member = np.empty(n_groups)
        member[codes] = y
        offsets, residuals = _demean(y - member[codes], codes, sizes)
        origin = float(member[sizes.argmax()])
        offsets += member - origin
    power = residuals.copy()
    sums: list[Any] = [
        np.bincount(codes, np.multiply(power, residuals, out=power), n_groups) for _ in range(3)
    ]
    return GroupMoments(sizes, offsets, sums[0], sums[1], sums[2], origin, scale), residuals


def moments_of_each(
    values: Floats, codes: Ints, n_groups: int
) -> tuple[GroupMoments, Floats, Bools]:
    """The moments and the residuals of the rows of values, and which rows they are good for.

    The others need the care that `group_moments` takes of their scale and their digits.
    """
    sizes, dummies = np.bincount(codes).astype(float), indicator(codes, n_groups).T.tocsr()
    largest = np.abs(values).max(axis=1)
    usable = (largest > 1 / _LARGEST_UNSCALED) & (largest < _LARGEST_UNSCALED)
    by_row = np.where(usable, values.T, 0.0).copy()
    means = dummies @ by_row / sizes[:, None]
    residuals = by_row - means[codes]
    squares = residuals * residuals
    sums = [(dummies @ power).T for power in (squares, squares * residuals, squares * squares)]
    usable &= np.sqrt(sums[0].sum(axis=1) / codes.size) > _FAR_FROM_ZERO * largest
    return (
        GroupMoments(sizes, *(part[usable] for part in (means.T, *sums))),
        residuals.T[usable],
        usable,
    )


def as_if_unweighted(residuals: Floats, codes: Ints, root_weights: Floats | None) -> Floats:
    """Weighted residuals, reflected within each group so that they add up to zero.

    Their sums of squares stay. Under normal errors they get the distribution of unweighted
    residuals, which the checks of shape and spread expect.
    """
    if root_weights is None:
        return residuals
    even = (np.bincount(codes) ** -0.5)[codes]
    given = root_weights / np.sqrt(np.bincount(codes, root_weights**2))[codes]
    along = np.bincount(codes, even * residuals) / (1 + np.bincount(codes, even * given))
    return residuals - (even + given) * along[codes]


def _demean(y: Floats, codes: Ints, sizes: Floats) -> tuple[Floats, Floats]:
    means = np.bincount(codes, y, sizes.size) / sizes
    fitted = means.take(codes)
    return means, np.subtract(y, fitted, out=fitted)


def moments_from_summaries(
    n: Floats, mean: Floats, var: Floats, skew: Floats | None = None, kurtosis: Floats | None = None
) -> GroupMoments:
    """Moments from sample variances and the bias-corrected skewness and excess kurtosis."""
    scale = safe_scale(float(np.sqrt(var.max())))
    origin = float(mean[n.argmax()])
    var = var / scale / scale
    sum2, sum3, sum4 = var * (n - 1), None, None
    if skew is not None and kurtosis is not None:
        sum3 = skew * var**1.5 * (n - 1) * (n - 2) / n
        # The first term vanishes below four rows, where the variance fixes the fourth moment.
        sum4 = (kurtosis * (n - 2) * (n - 3) + 3 * (n - 1) ** 2) * var * sum2 / (n * (n + 1))
    return GroupMoments(n, (mean - origin) / scale, sum2, sum3, sum4, origin / scale, scale)


def welch_f(moments: GroupMoments, weight_sums: Floats, *, centred: bool = True) -> FTest | None:
    """Welch's F over the groups that vary, or None if fewer than two do.

    `weight_sums` are the groups' sums of weights, or their sizes. Unless it is `centred`, it tests
    whether the offsets are all zero (Johansen, 1980).
    """
    usable = moments.sum2 > 0
    sizes, offsets, df = moments.sizes[usable], moments.offsets[usable], int(usable.sum()) - centred
    if sizes.size < 2:
        return None
    weights = weight_sums[usable] * (sizes - 1) / moments.sum2[usable]
    between = weights @ (centre(offsets, weights) if centred else offsets) ** 2 / df
    spread = ((1 - centred * weights / weights.sum()) ** 2 / (sizes - 1)).sum() / (df * (df + 2))
    return FTest(float(between / (1 + 2 * (df - 1) * spread)), df, float(1 / (3 * spread)))


def normal_scores(y: Floats) -> Floats:
    """Van der Waerden's scores of the pooled response; ties share their average rank."""
    from scipy import stats  # It is slow to import.

    return special.ndtri(stats.rankdata(y) / (y.size + 1))


@lru_cache(8)
def random_rows(nobs: int, most: int) -> Ints:
    """Up to `most` rows, the same each time. A stride could fall in step with the groups."""
    if nobs <= most:
        return np.arange(nobs)
    return np.random.default_rng(0).choice(nobs, most, replace=False, shuffle=False)
