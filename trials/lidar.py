"""A simulated spinning lidar among upright faces on a plane ground."""

from itertools import pairwise

import numpy as np

from nlos_perception.core.lidar import LidarCloud, LidarScan
from nlos_perception.core.plane import line_intersection, to_xyz

AZIMUTHS = np.radians(np.arange(-180, 180, 0.25) + 0.1)
ELEVATIONS = np.radians(np.linspace(-15, 15, 16))
MAX_RANGE = 100.0
RANGE_STD = 0.03


def faces_of(outline, top, bottom=0.0):
    """Each side of a polyline as start, end, bottom and top."""
    return [(start, end, bottom, top) for start, end in pairwise(outline)]


def cast(faces, place, yaw, height, elevations, random, slope=0.0):
    """Horizontal ranges (elevation, azimuth). The ground rises by ``slope`` along x."""
    starts, ends, bottoms, tops = (np.array(column) for column in zip(*faces, strict=True))
    beams = np.exp(1j * (AZIMUTHS + yaw))
    ranges, side = line_intersection(place, place + beams[:, None], starts, ends)
    ranges = np.where((ranges > 0) & (side >= 0) & (side <= 1), ranges, 1e9)
    rises = np.tan(elevations)[:, None] - slope * beams.real
    heights = height + rises[..., None] * ranges
    hits = np.where((heights > bottoms) & (heights < tops), ranges, np.inf).min(axis=2)
    hits = np.minimum(hits, height / np.maximum(-rises, 1e-9))
    return np.where(hits < MAX_RANGE, hits + random.normal(0, RANGE_STD, hits.shape), np.nan)


def cloud(stamp, faces, place, yaw, random, height=1.9, slope=0.0):
    """Sixteen rings, in the frame ``lidar``."""
    ranges = cast(faces, place, yaw, height, ELEVATIONS, random, slope)
    points = to_xyz(ranges * np.exp(1j * AZIMUTHS), ranges * np.tan(ELEVATIONS)[:, None])
    return LidarCloud(stamp, "lidar", points[np.isfinite(ranges)])


def scan(stamp, faces, place, yaw, random, height=0.6):
    (ranges,) = cast(faces, place, yaw, height, np.zeros(1), random)
    return LidarScan(stamp, "lidar", AZIMUTHS[0], AZIMUTHS[1] - AZIMUTHS[0], ranges)
