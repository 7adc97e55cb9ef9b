"""A stand-in for the ROS package of this name, which has no wheel.

It forwards the two functions that the nodes use to transforms3d. ROS puts the real part of a
quaternion last, and transforms3d puts it first.
"""

import numpy as np
from transforms3d import quaternions


def quaternion_matrix(quaternion):
    matrix = np.eye(4)
    matrix[:3, :3] = quaternions.quat2mat(np.roll(quaternion, 1))
    return matrix


def quaternion_from_matrix(matrix):
    return np.roll(quaternions.mat2quat(np.asarray(matrix)[:3, :3]), -1)
