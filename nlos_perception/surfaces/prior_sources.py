"""Each source of walls that are known from elsewhere, with its health."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from nlos_perception.core.errors import InputError, NlosError, TransformError
from nlos_perception.core.lidar import LidarCloud, LidarScan
from nlos_perception.core.plane import closest_on_segment, rotation, to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.status import DEGRADED, SILENT, STARTING, Fault, SourceStatus
from nlos_perception.core.surfaces import Surface, Surfaces, ends
from nlos_perception.core.transforms import TransformTree
from nlos_perception.runtime.liveness import Liveness
from nlos_perception.runtime.throttle import Throttle
from nlos_perception.scene.priors.aligned_map import AlignedMap, AlignmentSettings
from nlos_perception.scene.priors.lidar_walls import LidarWalls
from nlos_perception.scene.priors.merging import offset_stds, with_inherited_ids
from nlos_perception.scene.priors.recent_points import View
from nlos_perception.scene.priors.walls import WallIndex, Walls

KIND = "prior"  # In the status.
_LIDAR_PERIOD = 0.2  # s between the sweeps that are used
_STALE = 3.0  # s after which a source's surfaces are dropped, as late as its silence is reported
_SETTLING = 2.0  # s that a map is given to be aligned, before that is a fault
_UPRIGHT = np.cos(np.radians(20))
_MAX_LIDARS = 8  # on one topic


def planar(pose: Pose) -> Pose2D:
    return Pose2D.planar(pose.translation[0], pose.translation[1], pose.yaw)


def not_placed(error: NlosError) -> Fault:
    return Fault("not_placed", f"it is not used: {error}", DEGRADED)


class MapSource:
    """A file of walls. ``name`` is the parameter that gives it."""

    def __init__(
        self,
        name: str,
        frame: str,
        walls: Walls,
        wall_std: float,
        reach: float,
        settings: AlignmentSettings,
    ) -> None:
        self.name, self.frame = name, frame
        self._arguments = (WallIndex(walls), wall_std, reach, settings)
        self.reset()

    def reset(self) -> None:
        self.map = AlignedMap(*self._arguments)
        self._began: float | None = None  # s
        self._fault: Fault | None = Fault(STARTING, self.map.problem, DEGRADED)
        self.surfaces: list[Surface] = []

    def update(self, view: View, transforms: TransformTree, odom_frame: str) -> None:
        self._began = view.stamp if self._began is None else self._began
        try:
            given = planar(transforms.lookup_lately(odom_frame, self.frame, view.stamp))
        except TransformError as error:
            self.surfaces, self._fault = [], not_placed(error)
        else:
            self.map.update(view, given)
            self.surfaces, self._fault = self.map.surfaces, None
            if self.map.problem:
                self._fault = Fault("not_aligned", f"it is not used: {self.map.problem}", DEGRADED)
        if self._fault and view.stamp - self._began < _SETTLING:
            self._fault = replace(self._fault, code=STARTING)

    def status(self) -> SourceStatus:
        return SourceStatus.of(self.name, "", KIND, self._fault)


class TopicSource:
    """A topic that gives walls. Its silence or its bad messages cost only those."""

    def __init__(self, name: str, topic: str) -> None:
        self._name, self._topic = name, topic
        self.liveness = Liveness()
        self._latest: dict[str, Surfaces] = {}  # In the odometry's frame, by sensor.

    def surfaces(self, stamp: float) -> list[Sequence[Surface]]:
        """Each sensor's that are still fresh."""
        latest = self._latest.values()
        return [each.items if abs(stamp - each.stamp) < _STALE else () for each in latest]

    def note_error(self, error: NlosError) -> None:
        is_unplaced = isinstance(error, TransformError)
        fault = not_placed(error) if is_unplaced else Fault("bad_message", str(error))
        self.liveness.note(None, fault)

    def status(self) -> SourceStatus:
        fault = self.liveness.fault()
        if fault and fault.code == SILENT:  # A malformed message never reaches the stage.
            fault = replace(fault, reason=f"{fault.reason}, or its messages are malformed")
        fault = fault and replace(fault, state=DEGRADED)
        return SourceStatus.of(self._name, self._topic, KIND, fault)


class LidarSource(TopicSource):
    def __init__(self, topic: str, reach: float, min_length: float) -> None:
        super().__init__("lidar", topic)
        self._limits = (reach, min_length)
        self._lidars: dict[str, tuple[Throttle, LidarWalls]] = {}  # By frame.

    def add(
        self, sweep: LidarCloud | LidarScan, transforms: TransformTree, odom: str, base: str
    ) -> None:
        if not sweep.frame:
            raise InputError(f"the lidar on {self._topic} names no frame")
        if sweep.frame not in self._lidars and len(self._lidars) == _MAX_LIDARS:
            raise InputError(f"{self._topic} has more than {_MAX_LIDARS} lidars")
        pose = transforms.lookup(odom, sweep.frame, sweep.stamp)
        road = transforms.lookup_lately(odom, base, sweep.stamp).translation[2]
        positions = sweep.positions
        if not len(positions):
            self.liveness.note(sweep.stamp, Fault("empty", "its sweeps have no points"))
            return
        self.liveness.note(sweep.stamp)
        if sweep.frame not in self._lidars:
            self._lidars[sweep.frame] = (Throttle(0.95 * _LIDAR_PERIOD), LidarWalls(*self._limits))
        throttle, finder = self._lidars[sweep.frame]
        if not throttle.due(sweep.stamp):
            return
        # A cloud may be given in a fixed frame, whose origin is not where the lidar is.
        mount = transforms.lookup_lately(base, sweep.frame, sweep.stamp)
        is_on_vehicle = base in transforms.ancestry(sweep.frame.lstrip("/"))
        eye = pose if is_on_vehicle else pose @ mount.inverse()
        finder.add(
            sweep.stamp,
            complex(to_complex(eye.translation)),
            pose.apply(positions) - (0, 0, road),
            one_plane=not np.ptp(positions[:, 2]),
        )
        self._latest[sweep.frame] = Surfaces(sweep.stamp, odom, tuple(finder.surfaces))


class SurfacesSource(TopicSource):
    """Another program's surfaces. Each message replaces the one before it."""

    def __init__(self, topic: str, reach: float, max_std: float) -> None:
        super().__init__("surfaces", topic)
        self._reach, self._max_std = reach, max_std
        self._ids = count(1)

    def add(self, given: Surfaces, transforms: TransformTree, odom: str, base: str) -> None:
        for surface in given.items:
            _check(surface)
        pose = transforms.lookup(odom, given.frame, given.stamp)
        vehicle = to_complex(transforms.lookup_lately(odom, base, given.stamp).translation)
        if abs(pose.rotation[2, 2]) < _UPRIGHT:
            raise InputError(f"the z axis of '{given.frame}' is not upright, as surfaces are")
        surfaces = [_moved(surface, pose) for surface in given.items]
        is_near = np.abs(closest_on_segment(vehicle, *ends(surfaces)) - vehicle) < self._reach
        usable = np.flatnonzero(is_near & (offset_stds(surfaces) < self._max_std))
        surfaces = [surfaces[index] for index in usable]
        if len({each.id for each in given.items}) < len(given.items):  # The sender gives no ids.
            earlier = [each for last in self._latest.values() for each in last.items]
            surfaces = with_inherited_ids(surfaces, earlier, self._ids)
        self.liveness.note(given.stamp)
        self._latest = {"": Surfaces(given.stamp, odom, tuple(surfaces))}


def _check(surface: Surface) -> None:
    """What is passed on must not make a reader refuse the radar's own surfaces with it."""
    sizes = (surface.start, surface.end, surface.curvature, surface.curvature_variance)
    if not (np.abs(sizes) < 1e8).all() or not 0 <= surface.sweep < 2 * np.pi:
        raise InputError(f"surface {surface.id} has an impossible place, curvature or sweep")
    if not 0.01 < abs(surface.end - surface.start) < 1e4 or (
        surface.curvature and not surface.sweep
    ):
        raise InputError(f"surface {surface.id} has an impossible length")
    if surface.opacity < 0 or surface.opacity > 1:
        raise InputError(f"surface {surface.id} has an opacity outside 0 to 1")
    if (np.diag(surface.covariance) < 0).any() or np.abs(surface.covariance).max() > 1e12:
        raise InputError(f"surface {surface.id} has an impossible covariance")


def _moved(surface: Surface, pose: Pose) -> Surface:
    """In the parent frame. A frame that is upside down swaps left and right, and so the ends."""
    is_upside_down = pose.rotation[2, 2] < 0
    tips = np.array([surface.start, surface.end])
    axes = np.kron(np.eye(2), rotation(pose.yaw))
    if is_upside_down:
        tips = tips[::-1].conj()
        axes = axes @ np.kron([[0, 1], [1, 0]], np.diag([1, -1]))
    start, end = planar(pose)(tips).tolist()
    return replace(surface, start=start, end=end, covariance=axes @ surface.covariance @ axes.T)
