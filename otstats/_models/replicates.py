"""The replicates of a clustered design: the rows that one cluster has in one group."""

import numpy as np

from otstats._data.columns import Factor, cross_codes, nests, parents
from otstats._models.contrasts import Adjusted, FromMean, FromTarget
from otstats._models.factor_space import sum_by
from otstats._types import Floats, Ints


class Replicates:
    """A cluster within a group is one replicate. One that crosses groups gives each its own."""

    def __init__(self, clusters: Factor, row_groups: Ints, contrast: FromMean | Adjusted) -> None:
        self.clusters, self.entries = clusters, contrast.entries(row_groups)
        self.codes = cross_codes(clusters.codes, row_groups)
        self.nested = bool(self.codes.max() == clusters.codes.max())
        self.owners = parents(self.codes, clusters.codes)
        self.groups = parents(self.codes, row_groups)
        self.shares = sum_by(self.codes, self.entries**2)  # Of their groups' weights.
        self._weight_sums = contrast.weight_sums
        # The weight of each group over that of all the others.
        self._odds = self._weight_sums / (self._weight_sums.sum() - self._weight_sums)
        # Whether the residuals hold effects of the clusters that several groups have in common.
        # Those cancel between the groups, but not against a target.
        cancel = not (self.nested or isinstance(contrast, FromTarget))
        self.share_effects = cancel and not _has_blocks_within(contrast, clusters.codes)

    def sums(self, values: Floats) -> Floats:
        """Each replicate's part of its group's sum of these weighted values.

        What a cluster adds to all groups alike cancels between them, and is taken out.
        """
        own = sum_by(self.codes, self.entries * values)
        if not self.share_effects:
            return own
        roots = np.sqrt(self._weight_sums)[self.groups]
        others = self._cluster_totals(own)[self.owners] / roots - own
        return own - self._odds[self.groups] * others

    def squares_from_absent_clusters(self, values: Floats) -> Floats:
        """What the clusters without rows in a group add to its variance, through the others."""
        squares = self._cluster_totals(sum_by(self.codes, self.entries * values)) ** 2
        absent = np.maximum(squares.sum() - sum_by(self.groups, squares[self.owners]), 0)
        return self._odds**2 * absent / self._weight_sums

    def _cluster_totals(self, sums: Floats) -> Floats:
        return sum_by(self.owners, sums * np.sqrt(self._weight_sums)[self.groups])


def _has_blocks_within(contrast: FromMean | Adjusted, clusters: Ints) -> bool:
    """Whether the model without the term takes out each cluster's mean."""
    others = contrast.hypothesis.reduced_terms if isinstance(contrast, Adjusted) else []
    return any(not term.covariates and nests(term.cell_codes, clusters) for term in others)
