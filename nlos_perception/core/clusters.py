"""Groups of points that lie close together."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Integer, Real


class Groups:
    """It reduces values (point, ...) to one for each group. Groups are in order of their labels."""

    def __init__(self, labels: Integer) -> None:
        _, self.firsts, self.labels, self.counts = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )
        self._order = np.argsort(self.labels, kind="stable")
        self._starts = np.cumsum(self.counts) - self.counts

    def __len__(self) -> int:
        return len(self.counts)

    def members(self) -> list[Integer]:
        return np.split(self._order, self._starts[1:]) if len(self) else []

    def reduce(self, operation: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        return operation.reduceat(values[self._order], self._starts)

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray((self.reduce(np.add, values).T / self.counts).T)

    def deviations(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each point's value, less the mean of its group."""
        return np.asarray(values - self.mean(values)[self.labels])


def cluster(features: Real, gap: float) -> Groups:
    """The groups of points (point, n) that steps shorter than ``gap`` connect."""
    labels = np.arange(len(features))
    one, other = KDTree(features).query_pairs(gap, output_type="ndarray").T
    # At the size of a radar scan, this takes a tenth of the time that scipy's csgraph spends on checks.
    while (apart := labels[one] != labels[other]).any():
        one, other = one[apart], other[apart]
        lower, higher = np.sort([labels[one], labels[other]], axis=0)
        np.minimum.at(labels, higher, lower)
        while (labels != labels[labels]).any():
            labels = labels[labels]
    return Groups(labels)
