"""The outlines of vehicles and road users, seen from above."""

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser, Track

EGO_LENGTH = 4.5  # m
EGO_WIDTH = 1.8  # m
EGO_CENTRE = 1.45  # m ahead of the rear axle


def box_outline(pose: Pose, length: float, width: float) -> Real:
    """A closed outline (5, 3) of a horizontal rectangle centred on ``pose``."""
    corners = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0], [1, 1, 0]])
    return pose.apply(corners * [length / 2, width / 2, 0])


def outline_of(body: RoadUser | Track) -> Real:
    """A closed outline (5, 3). A body whose heading is not known lies along x."""
    x, y, _ = body.position
    return box_outline(Pose.planar(x, y, np.nan_to_num(body.heading)), body.length, body.width)


def ego_outline(base_link: Pose) -> Real:
    """A closed outline (5, 3) of the ego vehicle, whose front is 3.7 m ahead of its rear axle."""
    return box_outline(base_link @ Pose.planar(EGO_CENTRE, 0, 0), EGO_LENGTH, EGO_WIDTH)
