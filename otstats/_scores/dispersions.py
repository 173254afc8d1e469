"""Each group's own dispersion, for counts that are clustered or overdispersed.

As in Lund and others (2012), one negative binomial or beta-binomial variance is fitted to all the
groups, and what each has beyond it is moderated. Residuals are taken about a group's own rate, so
that its effect does not pass for noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from otstats._data.columns import cross_codes, parents
from otstats._distributions.numerics import zero_of
from otstats._models.factor_space import sum_by
from otstats._models.group_moments import GroupMoments
from otstats._models.rates import RateTerm
from otstats._scores.heteroscedastic_f import Limits, brown_forsythe, huynh_feldt_df
from otstats._scores.moderated import moderated_variances
from otstats._tuning import FEW_EVENTS, MOST_COUNT_PRIOR_DF, MOST_OVERDISPERSION
from otstats._types import Bools, Floats, Ints

_NO_VARIANCE = 1e-9


class Dispersions(NamedTuple):
    dispersion: Floats  # With `curvature`, as in `GroupCounts`.
    curvature: Floats
    df: Floats
    most_df: float
    log_f: Floats | None  # The p-value of the test that all the rates are equal.
    contributions: sparse.csr_array | None  # Of clusters that cross the groups, to their scores.


class _Replicates(NamedTuple):
    """Rows, or the rows that one cluster has in one group. Each stands for so many `copies`."""

    groups: Ints
    copies: Floats
    residuals: Floats
    trials: Floats
    fitted_variances: Floats  # The family's, at a group's own rate,
    expected_variances: Floats  # and at the common one.
    crossed_clusters: Ints | None

    def total(self, values: Floats | Bools) -> Floats:
        return sum_by(self.groups, self.copies * values)


def group_dispersions(term: RateTerm) -> Dispersions:
    rows, counts, family = _replicates(term), term.counts, term.counts.family
    poisson, expected = family.name == "poisson", rows.expected_variances
    weights = expected / rows.total(expected).clip(1e-300)[rows.groups]
    # By how much the variance of a group's total grows with the overdispersion.
    growth = rows.total(weights * (weights if poisson else rows.trials - 1))
    df = np.maximum(rows.total(rows.fitted_variances > _NO_VARIANCE) - 1, 0)
    overdispersion, own, sandwich = _fit(term, rows, df, growth * poisson)
    curvature = overdispersion * growth * poisson
    factor = 1 + overdispersion * growth * (not poisson)
    posterior, prior_df = np.ones(df.size), np.full(df.size, MOST_COUNT_PRIOR_DF, float)
    if own @ df > _NO_VARIANCE:
        moments = GroupMoments(df + 1, own, own * df)
        found = moderated_variances(moments, MOST_COUNT_PRIOR_DF)
        posterior, prior_df = found.posterior * moments.mse, found.df - df
    clusters = term.rows.clusters.size if term.rows.clusters else np.inf
    most_df = max(min(df.sum(), term.rows.df_resid, clusters - 1), 1)
    seen, due = (family.variance(m, counts.totals) for m in (counts.observed, counts.expected))
    pooled = factor * (1 + curvature * counts.expected)
    # Fewer events than expected show less of a group's dispersion. That is in doubt only as far
    # as it exceeds the family's.
    shown = np.minimum(seen / due * pooled / factor / (1 + curvature * counts.observed), 1)
    in_doubt = (np.maximum(posterior, 1) * pooled - 1).clip(0, 1)
    total_df = 1 / np.maximum(in_doubt / (prior_df + shown * df), 1 / most_df)
    sandwich *= factor * seen * (1 + curvature / (1 + curvature) * counts.observed) / (pooled * due)
    log_f, crossed = _f_test(term, rows, pooled * due * counts.variance_ratio, sandwich, most_df)
    return Dispersions(posterior * factor, curvature, total_df, most_df, log_f, crossed)


def _f_test(
    term: RateTerm, rows: _Replicates, pooled: Floats, own: Floats, most_df: float
) -> tuple[Floats | None, sparse.csr_array | None]:
    """Given each count's `pooled` variance, and its `own` as a multiple of that."""
    sds, contrast, crossed = np.sqrt(pooled), term.contrast, None
    if rows.crossed_clusters is not None:
        at = rows.crossed_clusters, rows.groups
        crossed = sparse.csr_array((rows.residuals / sds[rows.groups], at))
    sums = (term.counts.observed - term.reduced_counts) / sds
    df = (sum_by(rows.groups, rows.copies) - 1) * term.identified
    limits = Limits(huynh_feldt_df(crossed), max(term.rows.df_resid, 1), most_df)
    parts = sums, sums, contrast.z_variances
    return brown_forsythe(contrast, parts, contrast.weight_sums / sds, own, df, limits), crossed


def _fit(
    term: RateTerm, rows: _Replicates, df: Floats, growth: Floats
) -> tuple[float, Floats, Floats]:
    """The overdispersion, by pseudo-likelihood, and each group's squares over their fit.

    Those are weighted first for precision, and then as they are in the group's total.
    """
    groups, family, poisson = (
        rows.groups,
        rows.fitted_variances,
        term.counts.family_name == "poisson",
    )
    totals = rows.total(family).clip(_NO_VARIANCE)[groups]
    leverages, used = family / totals, (family > _NO_VARIANCE) & (df[groups] > 0)
    # The square of a total overstates that of its mean, by the total's variance.
    extra = family * (leverages * np.maximum(totals - 1, 0) if poisson else rows.trials - 1)
    extra = (1 - 2 * leverages) * extra + leverages**2 * rows.total(extra)[groups]
    plain, squares = np.where(used, family * (1 - leverages), 1), rows.residuals**2
    if term.rows.clusters and (squares * used).sum() < _NO_VARIANCE * max(family.sum(), 1):
        raise ValueError(
            f"The model leaves no variation between the clusters within the groups of {term.label} "
            "to test against. Drop a term that describes the clusters, or leave cluster out."
        )
    if rows.crossed_clusters is None:  # The other terms take some of the residuals' df.
        others = (term.rows.rank - df.size) / max(rows.copies.sum() - df.size, 1)
        squares = squares / (1 - min(others, 0.5 if term.rows.clusters else 1 - _NO_VARIANCE))

    def fitted(overdispersion: Floats) -> Floats:
        return plain + used * extra * (overdispersion / (1 + overdispersion * growth))[groups]

    def rising(overdispersion: Floats, _: Ints) -> Floats:
        weights = rows.copies * used * extra / (variances := fitted(overdispersion))
        return np.array([weights @ (1 - squares / variances) / max(weights.sum(), 1e-300)])

    most = MOST_OVERDISPERSION if poisson else 1
    found = np.minimum(zero_of(rising, np.array([0.1]), most), most)
    weights = used / ((variances := fitted(found)) + FEW_EVENTS)
    own = rows.total(weights * squares) / rows.total(weights * variances).clip(1e-300)
    sandwich = rows.total(used * squares) / rows.total(used * variances).clip(1e-300)
    return found.item(), np.where(df > 0, own, 1), np.where(df > 0, sandwich, 1)


def _replicates(term: RateTerm) -> _Replicates:
    rows, family = term.rows, term.counts.family
    variances = (family.variance(mean, rows.totals) for mean in (rows.fitted, rows.expected))
    parts = [rows.events - rows.fitted, rows.totals, *variances]
    if rows.clusters is None:
        copies = np.ones(rows.groups.size) if rows.frequencies is None else rows.frequencies
        residuals, trials, fitted, expected = (part / copies for part in parts)
        return _Replicates(rows.groups, copies, residuals, trials, fitted, expected, None)
    codes = cross_codes(rows.clusters.codes, rows.groups)
    groups, clusters = parents(codes, rows.groups), parents(codes, rows.clusters.codes)
    residuals, trials, fitted, expected = (sum_by(codes, part) for part in parts)
    crossed = clusters if groups.size > rows.clusters.size else None
    if crossed is not None and not term.has_target:
        # What a cluster adds to all groups alike cancels between them. The others' share of the
        # variance is counted with them.
        totals = sum_by(groups, fitted)
        odds = (totals / np.maximum(totals.sum() - totals, _NO_VARIANCE))[groups]
        theirs = sum_by(clusters, residuals)[clusters] - residuals
        shares = term.contrast.weight_sums / term.contrast.weight_sums.sum()
        residuals = (residuals - odds * theirs) * np.sqrt(1 - shares)[groups]
    return _Replicates(groups, np.ones(groups.size), residuals, trials, fitted, expected, crossed)
