"""The boxes of the ego and of road users over time, and the gaps between them."""

from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.outlines import box_outline, ego_outline
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor, WaypointPath
from nlos_perception.sim.rays.buildings import geometry


def boxes(mover: WaypointPath, times: Real) -> Any:
    """A shapely polygon (time,) for each time (s). A mover that is no `Actor` is the ego."""
    poses = [mover.state(time)[0] for time in times]
    if isinstance(mover, Actor):
        body = BODIES[mover.kind]
        outlines = [box_outline(pose, body.length, body.width) for pose in poses]
    else:
        outlines = [ego_outline(pose) for pose in poses]
    return geometry().polygons(np.array(outlines)[..., :2])


def gaps(first: WaypointPath, second: WaypointPath, times: Real) -> Real:
    """The distance (time,) between two movers' boxes, in m. It is 0 while they touch."""
    return np.asarray(geometry().distance(boxes(first, times), boxes(second, times)))
