"""Where a facade ends, its building most likely has a side wall, though that has not echoed yet."""

import numpy as np
from scipy.special import logit

from nlos_perception.core.arrays import Real
from nlos_perception.scene.reflectors.arcs import Arcs
from nlos_perception.scene.reflectors.priors import SQUARE_STD, facades

DEPTH_VARIANCE = 3.0**2  # m^2, of either end of a side wall along it
_EXISTENCE = 0.4  # Many ends are only gaps between a facade's scatterers.
_DEPTH = 8.0  # m, of a building
_SEEN_END = 2.0**2  # m^2. An end with a larger variance is only where the view ends.
_JOINED = 2.5  # m from an end, within which another reflector takes over
_RANGE = 45.0  # m
_OUTWARDS = np.array([-1, 1])


def implied_corners(walls: Arcs, ends: Real, variances: Real, origin: complex) -> Arcs:
    """A square wall behind each free end of a facade, if it would face the radar at ``origin``.

    ``ends`` (wall, 2) are the u of the walls' ends, with their ``variances``. The new walls' ids are
    their facade's plus one and plus two.
    """
    tips = walls.places(ends)
    outwards = _OUTWARDS * walls.directions(np.arange(len(walls))[:, None], ends)
    towards = (origin - tips) * outwards.conj()
    facing = (towards.real > 0) & (np.abs(towards) < _RANGE)
    wall, end = np.nonzero(facing & (variances < _SEEN_END) & facades(walls)[:, None])
    local = (tips[wall, end, None] - walls.centres) * walls.tangents.conj()
    near = np.abs(local - np.clip(local.real, ends[:, 0], ends[:, 1])) < _JOINED
    near[np.arange(len(wall)), wall] = False
    wall, end = wall[~near.any(axis=1)], end[~near.any(axis=1)]

    corners = Arcs.through(tips[wall, end], -1j * outwards[wall, end])
    corners.spans = _DEPTH * np.column_stack([end - 1, end])
    corners.covariances[:, 0, 0] = variances[wall, end]
    corners.covariances[:, 1, 1] = (2 * SQUARE_STD) ** 2
    corners.log_odds[:] = logit(_EXISTENCE)
    corners.ids = walls.ids[wall] + 1 + end
    return corners
