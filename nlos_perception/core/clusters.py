"""Single-linkage clustering of points, and statistics of each cluster."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Integer, Real


class Groups:
    """A partition of points by label, with vectorised reductions over each group.

    Groups are numbered from 0 in the order of their labels. ``labels`` (point,) is each point's
    group, ``firsts`` (group,) the index of each group's first point, and ``counts`` (group,) its size.
    """

    def __init__(self, labels: Integer) -> None:
        _, self.firsts, self.labels, self.counts = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )
        self._order = np.argsort(self.labels, kind="stable")
        self._starts = np.cumsum(self.counts) - self.counts

    def __len__(self) -> int:
        return len(self.counts)

    def members(self) -> list[Integer]:
        """The indices of the points of each group."""
        return np.split(self._order, self._starts[1:]) if len(self) else []

    def reduce(self, operation: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        """Reduce values (point, ...) to (group, ...) with an operation such as `np.maximum`."""
        return operation.reduceat(values[self._order], self._starts)

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray((self.reduce(np.add, values).T / self.counts).T)

    def deviations(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each point's value, less the mean of its group."""
        return np.asarray(values - self.mean(values)[self.labels])


def cluster(features: Real, gap: float) -> Groups:
    """Cluster points (point, feature) by single linkage: any two within ``gap`` share a cluster.

    The clusters are the connected components of the neighbour graph, found by a vectorised
    union-find. At the size of a radar scan, that takes a tenth of the time that scipy's csgraph
    spends on checking its input.
    """
    labels = np.arange(len(features))
    one, other = KDTree(features).query_pairs(gap, output_type="ndarray").T
    while (apart := labels[one] != labels[other]).any():
        one, other = one[apart], other[apart]
        lower, higher = np.sort([labels[one], labels[other]], axis=0)
        np.minimum.at(labels, higher, lower)  # Attach each root to its lowest neighbouring root.
        while (labels != labels[labels]).any():  # Path compression.
            labels = labels[labels]
    return Groups(labels)
