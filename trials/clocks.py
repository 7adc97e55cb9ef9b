"""A short drive towards a walker, and the ways in which another source's clock can be wrong."""

import numpy as np

from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation, Observations
from nlos_perception.core.transforms import Transform

PERIOD = 0.1  # s
FRAMES = 25
GLITCH = 12  # The frame at which a single stamp is wrong.

# Each gives the stamp that the faulty source puts on a frame, from the true time and its number.
WRONG_CLOCKS = {
    "37 s ahead": lambda time, frame: time + 37,
    "37 s behind": lambda time, frame: time - 37,
    "at 0": lambda time, frame: 0.0,
    "once 8 s late": lambda time, frame: time - 8 if frame == GLITCH else time,
    "once 5 s ahead": lambda time, frame: time + 5 if frame == GLITCH else time,
}


def odometry(start, frame):
    """The ego drives along x at 8 m/s. Its odometry runs at twice the camera's rate."""
    return tuple(
        Transform(start + time, "odom", "base_link", Pose.planar(8 * time, 0, 0))
        for time in (frame * PERIOD, (frame + 0.5) * PERIOD)
    )


def camera(start, frame):
    """A walker crosses, and would meet the ego's bumper after 3 s."""
    time = frame * PERIOD
    position = np.array([27.7, 1.5 * (time - 3), 0])
    walker = Observation(position, 0.01 * np.eye(3), True, "walker", 0.999)
    return Observations(start + time, "odom", "camera", (walker,))


def summary(tracks, warnings):
    """What a planner would act on, as plain values."""
    return (
        [(track.id, *np.round([*track.position, *track.velocity], 4)) for track in tracks.items],
        [(each.track, round(each.time_to_collision, 4)) for each in warnings.items],
    )
