"""A small junction with exactly known walls, and a radar that drives up to it, for tests of priors."""

from itertools import pairwise

import numpy as np

from nlos_perception.core.plane import line_intersection, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.transforms import Transform
from nlos_perception.runtime.pipeline import Pipeline
from trials.maps import block

ORIGIN = (48.1, 11.5)
# The street runs along x between y = -6 and 8, and a side street crosses between x = 40 and 52.
BLOCKS = [
    block(-30, 8, 40, 30),
    block(-30, -30, 40, -6),
    block(52, 8, 90, 30),
    block(52, -30, 90, -6),
]
CANYON = [block(-200, 8, 300, 30), block(-200, -30, 300, -6)]
START, PERIOD, SPEED = 100.0, 0.1, 8.0


def sides(blocks):
    return np.array([pair for each in blocks for pair in pairwise(each)]).T


def radar_clouds(blocks=BLOCKS, count=30, seed=0, ghosts=True):
    """Each scan with the vehicle's transform. The ghosts are mirror images of the other facade."""
    random = np.random.default_rng(seed)
    starts, ends = sides(blocks)
    spots = np.concatenate(
        [
            start + (end - start) * random.random(int(1.5 * abs(end - start)))
            for start, end in zip(starts, ends, strict=True)
        ]
    )
    for step in range(count):
        stamp, place = START + PERIOD * step, SPEED * PERIOD * step
        near = spots[(np.abs(spots - place) < 60) & (np.abs(np.angle(spots - place)) < 1.1)]
        ray, side = line_intersection(place, near[:, None], starts, ends)
        seen = near[~((ray > 0) & (ray < 0.999) & (side > 0) & (side < 1)).any(axis=1)]
        if ghosts:
            seen = np.r_[seen, seen[seen.imag == 8].conj() - 12j]
        rays = seen[random.random(len(seen)) < 0.7] - place
        rays += 0.1 * (random.normal(size=len(rays)) + 1j * random.normal(size=len(rays)))
        doppler = -SPEED * np.cos(np.angle(rays))
        cloud = RadarCloud.of_positions(stamp, "radar", to_xyz(rays), doppler)
        yield Transform(stamp, "odom", "base_link", Pose.planar(place, 0, 0)), cloud


def mounts(map_error=(0, 0, 0)):
    """With a ``map_error`` of None, nothing places the map."""
    fixed = [
        Transform(0.0, "base_link", "radar", Pose.planar(0, 0, 0, 0.6)),
        Transform(0.0, "base_link", "lidar", Pose.planar(0, 0, 0, 1.9)),
    ]
    if map_error is not None:
        fixed.append(Transform(0.0, "map", "odom", Pose.planar(*map_error)))
    return tuple(fixed)


def drive(settings, map_error=(0, 0, 0), before_scan=None, **scene):
    """Every message on surfaces, and the priors' last statuses by name."""
    pipeline = Pipeline({"surface_estimator": {"clouds": ["points"], **settings}})
    pipeline.feed("/tf_static", mounts(map_error))
    published, statuses = [], {}
    for transform, cloud in radar_clouds(**scene):
        outputs = [pipeline.feed("/tf", (transform,))]
        if before_scan:
            before_scan(pipeline, transform)
        outputs.append(pipeline.feed("points", cloud))
        published += outputs[-1].get("surfaces", [])
        for output in outputs:
            for report in output.get("status/sources", []):
                statuses = {source.name: source for source in report.sources}
    pipeline.close()
    return published, statuses


def through(surfaces, point, direction, tolerance=0.5):
    """The surfaces that run through a point, along x (direction 1) or along y (1j)."""
    found = []
    for surface in surfaces.items:
        chord = surface.end - surface.start
        local = (point - surface.start) / chord
        is_parallel = abs((chord / direction).imag) < 0.2 * abs(chord)
        if is_parallel and 0 < local.real < 1 and abs(local.imag * chord) < tolerance:
            found.append(surface)
    return found
