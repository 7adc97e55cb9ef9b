"""Which paths from a radar to each scatterer are worth solving.

A fan of rays finds the mirrors in the field of view, and the mirrors that those show in turn. Each
chain of mirrors is seen in a window of azimuth. It is a candidate for every scatterer whose image in
the chain lies in that window, once as it is, and once more for each place at which the road could
come into it.
"""

import numpy as np

from nlos_perception.core.arrays import Integer, Mask, Real
from nlos_perception.core.pose import Pose
from nlos_perception.sim.rays.scenario import TracedRadar
from nlos_perception.sim.rays.solver import MAX_BOUNCES, NO_FACE, Solver
from nlos_perception.sim.rays.street import normals_of

MAX_MIRRORS = MAX_BOUNCES - 1  # The road is not counted as a mirror.
ROAD_FACE = 0  # The road's faces come first, and all lie in one plane.
_AZIMUTH_STEP = np.radians(0.2)  # A mirror that looks narrower than this may be missed.
# The higher rays pass over vehicles and meet bridges. The lower ones serve a radar on a roof.
_ELEVATIONS = np.radians([-12.0, -4.0, -1.5, 0.0, 1.5, 4.0, 9.0, 18.0])
_NEAREST_MIRROR = 0.1  # m. A scatterer's cross-section includes its image in a nearer one.
_RESTART = 1e-3  # m, by which a reflected ray starts clear of its mirror


def find_candidates(
    solver: Solver,
    triangles: Real,
    radar: TracedRadar,
    pose: Pose,
    positions: Real,
    max_mirrors: Integer,
) -> tuple[Integer, Integer]:
    """The target (candidate,) and the faces (candidate, bounce) of each candidate.

    ``max_mirrors`` (target,) limits the mirrors on the way to each of ``positions`` (target, 3). A
    limit below 0 leaves out the road too, and allows only the straight line.
    """
    straight = np.flatnonzero(radar.covers(pose, positions))
    groups = [(straight, np.zeros((len(straight), 0), int))]
    for chains, windows in _mirror_chains(solver, triangles, radar, pose):
        allowed = np.flatnonzero(max_mirrors >= chains.shape[1])
        seen = _images_in_windows(triangles[chains], windows, radar, pose, positions[allowed])
        chain, target = np.nonzero(seen)
        groups.append((allowed[target], chains[chain]))

    for targets, faces in list(groups):
        by_road = max_mirrors[targets] >= 0
        for place in range(faces.shape[1] + 1):
            groups.append((targets[by_road], np.insert(faces[by_road], place, ROAD_FACE, axis=1)))
    padded = [
        np.pad(faces, [(0, 0), (0, MAX_BOUNCES - faces.shape[1])], constant_values=NO_FACE)
        for _, faces in groups
    ]
    return np.concatenate([targets for targets, _ in groups]), np.concatenate(padded)


def _mirror_chains(
    solver: Solver, triangles: Real, radar: TracedRadar, pose: Pose
) -> list[tuple[Integer, Real]]:
    """For each number of mirrors: the faces (chain, mirror), and the windows (chain, 2) in rad."""
    count = int(2 * radar.max_azimuth / _AZIMUTH_STEP) + 1
    fan = np.linspace(-radar.max_azimuth, radar.max_azimuth, count)
    azimuths, elevations = (grid.ravel() for grid in np.meshgrid(fan, _ELEVATIONS))
    directions = pose.rotate(unit_vectors(azimuths, elevations))
    origins = np.tile(pose.translation, (len(azimuths), 1))
    travelled = np.zeros(len(azimuths))
    met = np.zeros((len(azimuths), 0), int)

    found = []
    for _ in range(MAX_MIRRORS):
        faces, distances = solver.first_hits(origins, directions)
        is_above_road = triangles[faces, :, 2].max(axis=1) > 0
        hit = (faces != NO_FACE) & is_above_road & (travelled + distances < radar.max_range)
        if not hit.any():
            break
        met = np.column_stack([met, faces])[hit]
        azimuths = azimuths[hit]
        travelled = (travelled + distances)[hit]
        found.append(_windows(met, azimuths))

        points = origins[hit] + distances[hit, None] * directions[hit]
        normals = normals_of(triangles[faces[hit]])
        along_normal = np.sum(directions[hit] * normals, axis=1, keepdims=True)
        directions = directions[hit] - 2 * along_normal * normals
        origins = points - _RESTART * np.sign(along_normal) * normals
    return found


def _windows(met: Integer, azimuths: Real) -> tuple[Integer, Real]:
    """The distinct rows of ``met`` (ray, mirror), and the azimuths between which each is seen."""
    _, first, chain = np.unique(row_keys(met), return_index=True, return_inverse=True)
    lowest = np.full(len(first), np.inf)
    highest = np.full(len(first), -np.inf)
    np.minimum.at(lowest, chain, azimuths)
    np.maximum.at(highest, chain, azimuths)
    return met[first], np.column_stack([lowest - _AZIMUTH_STEP, highest + _AZIMUTH_STEP])


def _images_in_windows(
    mirrors: Real, windows: Real, radar: TracedRadar, pose: Pose, positions: Real
) -> Mask:
    """Whether each chain (chain, mirror, corner, 3) may show each position: (chain, position)."""
    to_radar = pose.inverse()
    mirrors = to_radar.apply(mirrors)
    # The radar's image in the chain, with the images of its x and y axes.
    origins = np.zeros((len(mirrors), 3))
    axes = np.tile(np.eye(3)[:2], (len(mirrors), 1, 1))  # (chain, axis, 3)
    for mirror in np.moveaxis(mirrors, 1, 0):
        normals = normals_of(mirror)
        heights = np.sum((origins - mirror[:, 0]) * normals, axis=1, keepdims=True)
        origins = origins - 2 * heights * normals
        axes = axes - 2 * (axes @ normals[..., None]) * normals[:, None]
    facing = normals * np.sign(heights)  # The lit side of the last mirror.

    points = to_radar.apply(positions)

    def coordinate(direction: Real, zero: Real) -> Real:
        return np.asarray(direction @ points.T - np.sum(direction * zero, axis=1, keepdims=True))

    x, y = coordinate(axes[:, 0], origins), coordinate(axes[:, 1], origins)
    lowest, highest = np.tan(windows.T)[..., None]
    in_window = (y > lowest * x) & (y < highest * x) & (x * x + y * y < radar.max_range**2)
    return np.asarray(in_window & (coordinate(facing, mirrors[:, -1, 0]) > _NEAREST_MIRROR))


def unit_vectors(azimuths: Real, elevations: Real) -> Real:
    """The directions (..., 3) with these angles (rad)."""
    level = np.cos(elevations)
    return np.stack(
        [level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)], axis=-1
    )


def row_keys(rows: Integer) -> Integer:
    """One number (row,) for each distinct row, which sorts many times faster than the rows do."""
    shifted = rows - rows.min(axis=0, initial=0)
    sizes = shifted.max(axis=0, initial=0) + 1
    return np.asarray(np.ravel_multi_index(tuple(shifted.T), tuple(sizes)))
