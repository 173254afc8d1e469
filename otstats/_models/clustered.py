"""A fitted term, with its variances estimated between clusters. This is our extension.

The effects stay those of least squares. A replicate's variance per unit of weight is taken to grow
in a straight line with its size, as it does when its rows share a random effect. That working model
only puts the groups on one scale, and each group then has its own variance. Where the replicates'
means depend on their sizes, groups that chance gave small ones all lean one way. Each group's
variance then gains the square of the bias that its sizes predict.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from otstats._data.columns import Factor
from otstats._models.contrasts import Adjusted
from otstats._models.factor_space import indicator, sum_by
from otstats._models.group_moments import as_if_unweighted, group_moments
from otstats._models.replicates import Replicates
from otstats._models.term_fit import Clustering, TermFit
from otstats._tuning import SIZE_CLASSES, SIZE_TREND_LEVEL, TIE
from otstats._types import Floats, Ints

# The ratios that are tried of the shared variance to the rest, in a replicate of average size.
_VARIANCE_RATIOS = (0.0, *2.0 ** np.arange(-5, 9))
# A design effect below this is rounding.
_NO_VARIATION = 1e-16


def by_cluster(term: TermFit, clusters: Factor) -> TermFit:
    """A replicate's size is its effective number of rows."""
    assert term.rows is not None
    replicates = Replicates(clusters, term.rows.codes, term.contrast)
    sizes = sum_by(replicates.codes, replicates.entries) ** 2 / replicates.shares
    sums, df = replicates.sums(term.rows.residuals / term.row_sd), _df(term, replicates)
    if df < 1 or sums @ sums < _NO_VARIATION * replicates.shares.sum():
        raise ValueError(
            f"The model leaves no variation between the clusters within the groups of {term.label} "
            "to test against. Drop a term that describes the clusters, or leave cluster out."
        )
    sizes = sizes / sizes.mean()
    variances = _working_variances(replicates, sums, sizes)
    residuals, roots = _weighted_residuals(replicates, sums, variances)
    groups = replicates.groups
    fitted = _with_variances(
        term, replicates, as_if_unweighted(residuals, groups, roots), variances, df
    )
    # The groups' effects stay in, or a trend would be missed just where it sets the groups apart.
    null_sums = sums + replicates.shares * term.groups.z[groups]
    sds, classes = np.sqrt(variances), _size_classes(sizes)
    if not _means_differ(null_sums / sds, classes):
        return fitted
    biases = sum_by(groups, sds * _means_in_other_groups(null_sums / sds, classes, groups))
    assert fitted.clustering is not None
    clustering = replace(fitted.clustering, design_effects=fitted.design_effects + biases**2)
    return replace(fitted, clustering=clustering)


def _with_variances(
    term: TermFit, replicates: Replicates, values: Floats, variances: Floats, df: int
) -> TermFit:
    """The term, given its replicates' relative `variances`, and their `values` on that scale."""
    assert term.rows is not None
    groups = replicates.groups
    moments, own = group_moments(values, groups, term.groups.z.size)
    variances = variances * float(moments.sum2.sum()) / df
    design_effects = sum_by(groups, variances)
    if replicates.share_effects:
        # How far a cluster's effect cancels is not in the working model, so the sums set the scale.
        residuals = term.rows.residuals / term.row_sd
        design_effects *= (replicates.sums(residuals) ** 2).sum() / design_effects.sum()
        design_effects += replicates.squares_from_absent_clusters(residuals)
        design_effects *= (1 - term.one_way_design.shares) * groups.size / df
    clustering = Clustering(replicates, term.row_sd, variances, design_effects)
    return replace(
        term, df_resid=df, moments=moments, clustering=clustering, replicates=(groups, own)
    )


def _df(term: TermFit, replicates: Replicates) -> int:
    """The number of replicates, less their leverages in the model of all terms."""
    codes, count = replicates.codes, replicates.groups.size
    if count == codes.size:
        return term.df_resid
    if not isinstance(term.contrast, Adjusted):
        return count - term.groups.z.size
    dummies = indicator(codes, count, replicates.entries / np.sqrt(replicates.shares)[codes])
    # Balanced designs give simple fractions, which must not be rounded by chance.
    return int(term.contrast.hypothesis.full.residual_squares(dummies).sum() + 0.51)


def _working_variances(replicates: Replicates, sums: Floats, sizes: Floats) -> Floats:
    """The replicates' relative variances, by restricted maximum likelihood on a grid."""
    if np.ptp(sizes) < TIE:
        return replicates.shares.copy()
    groups, deviances = replicates.groups, []
    for ratio in _VARIANCE_RATIOS:
        variances = replicates.shares * (1 + ratio * sizes)
        residuals, roots = _weighted_residuals(replicates, sums, variances)
        information = sum_by(groups, roots**2)
        fit = (groups.size - information.size) * np.log(residuals @ residuals)
        deviances.append(fit + np.log(variances).sum() + np.log(information).sum())
    best = np.argmax(np.array(deviances) <= min(deviances) + TIE * groups.size)
    return replicates.shares * (1 + _VARIANCE_RATIOS[best] * sizes)


def _size_classes(sizes: Floats) -> Ints:
    """Classes of size that are about equally full. Rounding keeps equal sizes in one class."""
    if np.ptp(sizes) < TIE:
        return np.zeros(sizes.size, dtype=np.intp)
    _, ranks, ties = np.unique(np.log(sizes).round(6), return_inverse=True, return_counts=True)
    return ((np.cumsum(ties) - ties) * SIZE_CLASSES // sizes.size)[ranks]


def _means_differ(residuals: Floats, classes: Ints) -> bool:
    """A chi-square test of the classes' mean residuals."""
    counts = np.bincount(classes)
    squares = sum_by(classes, residuals - residuals.mean())[counts > 0] ** 2 / counts[counts > 0]
    statistic = squares.sum() / residuals.var()
    return bool(squares.size > 1 and special.chdtrc(squares.size - 1, statistic) < SIZE_TREND_LEVEL)


def _means_in_other_groups(residuals: Floats, classes: Ints, groups: Ints) -> Floats:
    """For each replicate, its class's mean without its own group, whose effect must not hide it."""
    cells = groups * SIZE_CLASSES + classes
    sums = sum_by(classes, residuals)[classes] - sum_by(cells, residuals)[cells]
    return sums / np.maximum(np.bincount(classes)[classes] - np.bincount(cells)[cells], 1)


def _weighted_residuals(
    replicates: Replicates, sums: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """The residuals of the replicates' means from their groups', and the roots of their weights."""
    groups, sds = replicates.groups, np.sqrt(variances)
    values, roots = sums / sds, replicates.shares / sds
    means = sum_by(groups, roots * values) / sum_by(groups, roots**2)
    return values - roots * means[groups], roots
