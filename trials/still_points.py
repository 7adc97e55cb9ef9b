"""Whether an imported bag's Doppler, mounts and path agree with each other."""

import numpy as np

from nlos_perception.core.arrays import unit
from nlos_perception.core.transforms import TransformTree


def still_doppler_errors(bag):
    """For each radar, the median error (m/s) of Doppler if every point is taken to be still.

    ``bag`` is what `trials.data_set_layouts.read_bag` returns.
    """
    tree = TransformTree(history=np.inf)
    for mount in bag["/tf_static"][0]:
        tree.add(mount, static=True)
    for (transform,) in bag["/tf"]:
        tree.add(transform)
    medians = {}
    for mount in bag["/tf_static"][0]:
        errors = []
        for cloud in bag[f"/{mount.child}/points"]:
            velocity = tree.velocity("odom", cloud.frame, cloud.stamp)
            directions = tree.lookup("odom", cloud.frame, cloud.stamp).rotate(unit(cloud.positions))
            errors.append(cloud.doppler + directions @ velocity)
        medians[mount.child] = np.median(np.abs(np.hstack(errors)))
    return medians
