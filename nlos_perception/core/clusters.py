"""Groups of points that lie close together."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Integer, Real


def cluster(features: Real, gap: float) -> list[Integer]:
    """The indices in each group of points (point, n) that steps shorter than ``gap`` connect."""
    count = len(features)
    if count < 2:
        return [np.zeros(1, int)] * count
    pairs = KDTree(features).query_pairs(gap, output_type="ndarray").astype(np.int32)
    links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (count, count))
    labels = connected_components(links, directed=False)[1]
    return np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
