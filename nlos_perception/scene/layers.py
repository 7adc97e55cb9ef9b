"""Sorts a radar's points into the road, obstacles and overhead things. In doubt, it is an obstacle."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from nlos_perception.core.arrays import Integer, Mask, Real
from nlos_perception.core.pose import Pose
from nlos_perception.scene.ego_velocity import STATIC_GATE, EgoVelocityFit
from nlos_perception.scene.fading import Fading
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.scene.road_surface import (
    ROAD_REACH,
    RoadEchoes,
    RoadPlane,
    RoadSurface,
    StillEchoes,
)
from nlos_perception.scene.thinning import evenly
from nlos_perception.scene.votes import RollingGrid, Votes

_FLAT = 1e-3  # m. A radar whose points all lie this near to one plane measures no elevation.
_ELEVATION_STD = math.radians(2)  # It is assumed until the road's echoes show it.
_LEAST_ELEVATION_STD = math.radians(0.5)

# An echo's score is in standard deviations from the road's own, by height or by strength.
_STANDS_OUT = 3.0
_NEUTRAL = 1.5  # A higher score is a vote for an obstacle, and a lower one for the road.
_MAX_SCORE = 6.0
_LYING = 0.2  # m: the height of someone who lies on the road
_WALKING = 0.5  # m/s

_GRADE_CHANGE = 0.02  # By which the road ahead may climb out of its plane.
_ENOUGH_VOTES = 1.5  # An echo has at most one, so none is overhead on its own word.
_HIGHEST_BRIDGE = 7.0  # m above the radar


class Layer(IntEnum):
    OBSTACLE = 0
    ROAD = 1
    OVERHEAD = 2
    FOOT = 3  # Like the road's echoes, but beside an obstacle, to which it may belong.


@dataclass(frozen=True, eq=False)
class SortedScan:
    """Every usable point of a cloud, before any is set aside."""

    scan: PlanarScan
    ego_fit: EgoVelocityFit
    indices: Integer  # (point,) in the cloud
    layers: Integer  # (point,) of Layer
    road: RoadPlane | None  # From the radar, on the vehicle's axes. None without elevation.


class LayerSorter:
    """It learns from one radar's scans. Things above ``clearance`` (m) can be driven under."""

    def __init__(self, mount: Pose, clearance: float) -> None:
        self.measures_elevation = False
        self.road = RoadSurface(float(mount.translation[2]))
        self._clearance = clearance
        self._obstacle_votes = Votes(RollingGrid(0.25, 376), memory=0.5)
        self._overhead_votes = Votes(RollingGrid(1.0, 256), memory=1.0)
        self._fading = Fading()
        # The score by strength of the strongest things in recent scans.
        self._contrast: float | None = None

    def sort(
        self, scan: PlanarScan, ego_fit: EgoVelocityFit, measured: Real, mount: Pose, pose: Pose
    ) -> tuple[Integer, Real]:
        """Each point's layer, and its height (m) above the road, which is NaN without elevation.

        ``measured`` (point, 3) are the points in the radar's frame. ``mount`` and ``pose`` place
        that frame in the vehicle's and in the scan's.
        """
        self.measures_elevation = self.measures_elevation or _has_elevation(measured)
        positions = mount.rotate(measured)
        ranges = np.abs(scan.rays)
        heights = self._heights(positions)
        layers = np.full(len(scan), Layer.OBSTACLE)
        if known := self.road.echoes:
            layers = self._on_road(known, scan, ego_fit, ranges, heights)

        near = np.flatnonzero(ego_fit.static & (ranges < ROAD_REACH))
        road = layers == Layer.ROAD
        echoes = StillEchoes(
            positions[near], scan.points[near], scan.azimuths[near], scan.strength[near], road[near]
        )
        ahead = complex(np.exp(1j * (pose.yaw - mount.yaw)))
        lane = scan.origin - 1j * ahead * float(mount.translation[1])
        self.road.add(scan.stamp, echoes, lane, ahead, elevation=self.measures_elevation)

        heights = self._heights(positions)
        if self.road.echoes and not known:
            layers = self._on_road(self.road.echoes, scan, ego_fit, ranges, heights)

        standing = layers == Layer.OBSTACLE
        if self.measures_elevation:
            still = _still_within_elevation_error(ego_fit, ranges, positions[:, 2])
            rest = np.flatnonzero(still & standing & (ranges < self._overhead_votes.grid.reach))
            overhead = self._high_up(scan, rest, ranges[rest], heights[rest])
        else:
            rest = np.flatnonzero(_still_at_some_height(scan, ego_fit, ranges) & standing)
            overhead = self._fading.overhead(scan[rest], ego_fit.velocity)
        layers[rest[overhead]] = Layer.OVERHEAD
        return layers, heights

    def _heights(self, positions: Real) -> Real:
        if not self.measures_elevation:
            return np.full(len(positions), np.nan)
        return self.road.plane.heights(positions)

    def _on_road(
        self,
        echoes: RoadEchoes,
        scan: PlanarScan,
        ego_fit: EgoVelocityFit,
        ranges: Real,
        heights: Real,
    ) -> Integer:
        """The layers, if the road is each still echo that is like its own, as are those around it."""
        layers = np.full(len(scan), Layer.OBSTACLE)
        near = np.flatnonzero(ranges < echoes.reach)
        if not len(near):
            return layers
        ranges = ranges[near]
        mean, std = echoes.strength_at(ranges, scan.azimuths[near])
        scores = (scan.strength[near] - mean) / std
        # The chance that a Swerling 1 target of this strength fades to the road's in another scan.
        fades = 10 ** (-np.maximum(scores - _STANDS_OUT, 0) * std / 10)
        # Nothing is road where neither strength nor height would show someone who lies there.
        would_show = np.full(len(near), self._update_contrast(scores) > _STANDS_OUT)
        if echoes.height_std:
            std = echoes.height_std.at(ranges)
            would_show |= 2 * std < _LYING
            by_height = heights[near] / std
            # What seems to lie well beneath the road is the image in it of something above.
            scores = np.maximum(scores, np.where(by_height < -_STANDS_OUT, -by_height, by_height))
        for_obstacle = (scores.clip(0, _MAX_SCORE) - _NEUTRAL) * fades
        # What moves will not be there in the next scan, so it has no lasting vote.
        moving = np.abs(ego_fit.residuals[near]) > _WALKING
        votes = self._obstacle_votes
        cells = votes.grid.cells(scan.origin + scan.rays[near])
        votes.add(scan.stamp, cells[~moving], for_obstacle[~moving])

        like_road = would_show & (scores < _STANDS_OUT) & ego_fit.static[near]
        beside = votes.grid.touches(cells, cells[moving])  # A walker's foot stands still.
        beside[like_road] |= votes.around(cells[like_road]) >= _STANDS_OUT - _NEUTRAL
        layers[near[like_road]] = np.where(beside[like_road], Layer.FOOT, Layer.ROAD)
        return layers

    def _update_contrast(self, scores: Real) -> float:
        rank = int(0.99 * len(scores))
        contrast = float(np.partition(scores, rank)[rank])
        earlier = contrast if self._contrast is None else self._contrast
        self._contrast = earlier + 0.2 * (contrast - earlier)
        return self._contrast

    def _high_up(self, scan: PlanarScan, points: Integer, ranges: Real, heights: Real) -> Mask:
        """Which of these points are above the clearance, in a place where most echoes are."""
        std = _ELEVATION_STD * ranges
        if self.road.echoes and self.road.echoes.height_std:
            std = np.maximum(self.road.echoes.height_std.at(ranges), _LEAST_ELEVATION_STD * ranges)
        # An image in the road is as far beneath it as its source is above.
        scores = (np.abs(heights) - self._clearance - _GRADE_CHANGE * ranges) / std
        # Only what is really above may speak for a bridge: the road ahead may fall away.
        for_overhead = scores.clip(-1, heights > 0)
        votes = self._overhead_votes
        cells = votes.grid.cells(scan.origin + scan.rays[points])
        votes.add(scan.stamp, cells, for_overhead)
        overhead = scores > -1
        overhead[overhead] = votes.around(cells[overhead]) > _ENOUGH_VOTES
        return np.asarray(overhead)


def _has_elevation(measured: Real) -> bool:
    """Whether the points (point, 3) leave every plane, as those of a tilted planar radar do not."""
    if len(measured) <= 3 or np.ptp(measured[:, 2]) < _FLAT:
        return False
    sample = measured[evenly(len(measured), 1000)]
    offsets = sample - sample.mean(axis=0)
    return bool(np.linalg.eigvalsh(offsets.T @ offsets)[0] > len(sample) * _FLAT**2)


def _still_within_elevation_error(ego_fit: EgoVelocityFit, ranges: Real, above: Real) -> Mask:
    """Far ``above`` (m) the radar, an error of elevation changes the Doppler that a still thing has."""
    slack = abs(ego_fit.velocity) * _ELEVATION_STD * np.minimum(np.abs(above) / ranges, 0.5)
    return np.asarray(np.abs(ego_fit.residuals) < STATIC_GATE * (ego_fit.residual_std + slack))


def _still_at_some_height(scan: PlanarScan, ego_fit: EgoVelocityFit, ranges: Real) -> Mask:
    """A still thing at the elevation e closes by only cos e of the speed, so it seems to recede."""
    closing = np.maximum((np.conj(scan.directions) * ego_fit.velocity).real, 0)
    sine = np.minimum(_HIGHEST_BRIDGE / ranges, 0.5)
    gate = STATIC_GATE * ego_fit.residual_std
    most = gate + closing * (1 - np.sqrt(1 - sine**2))
    return np.asarray((ego_fit.residuals > -gate) & (ego_fit.residuals < most))
