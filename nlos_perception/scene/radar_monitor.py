"""All that one stage knows about one radar: how to read its Doppler, and whether to believe it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nlos_perception.core.arrays import Real, unit
from nlos_perception.core.errors import NlosError, TransformError
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.status import BLIND, STARTING, Fault, SourceStatus
from nlos_perception.runtime.liveness import Liveness
from nlos_perception.scene.alignment import AlignmentFilter
from nlos_perception.scene.cloud_faults import content_fault, doppler_fault
from nlos_perception.scene.doppler_check import DopplerCheck
from nlos_perception.scene.ego_velocity import static_doppler
from nlos_perception.scene.folding import unfold
from nlos_perception.scene.planar_scan import MeasurementSettings, PlanarScan, usable_points
from nlos_perception.scene.thinning import evenly
from nlos_perception.scene.unfolder import Unfolder

_CHECKED_POINTS = 150
_OPEN_GROUND = 1.0  # s for which a sound radar may see nothing, as side radars do in nuScenes
_AHEAD = np.radians(10)
_MIN_AHEAD = 3  # points
_USUAL_VIEW = np.radians(120)  # Of a radar whose field of view is not given.


class RadarMonitor:
    def __init__(self, topic: str, frame: str, settings: MeasurementSettings) -> None:
        self.liveness = Liveness()
        self._identity = SourceStatus(frame, topic, "radar")
        self._settings = settings
        self._unfolder = Unfolder(self._identity.label)
        self._doppler = DopplerCheck()
        self._alignment = AlignmentFilter()
        self._previous: RadarCloud | None = None
        self._problem: Fault | None = None
        self._last_scan: tuple[RadarCloud, PlanarScan] | None = None
        self._last_points = -np.inf  # The stamp of the last cloud that was not empty.
        self._looks_ahead = False

    @property
    def contradiction(self) -> Fault | None:
        """Why the radar is known to be wrong, if it is."""
        misaligned = self._alignment.fault
        return self._doppler.fault or (
            misaligned if misaligned and misaligned.state == BLIND else None
        )

    @property
    def withholds(self) -> bool:
        """Whether its last cloud should be left out, although nothing is known for sure."""
        lasting = self.liveness.fault()
        stuck = self._problem and self._problem.code in ("repeated_scan", "frozen_stamp")
        return self._doppler.suspect or bool(stuck and lasting and lasting.code != STARTING)

    def status(self, min_rate: float) -> SourceStatus:
        fault = self.liveness.fault()
        fault = (
            fault or self.contradiction or self.liveness.fault(min_rate) or self._alignment.fault
        )
        return SourceStatus.of(self._identity.name, self._identity.topic, "radar", fault)

    def watches_road_ahead(self) -> bool:
        return self._looks_ahead and not (self.liveness.fault() or self.contradiction)

    def note_error(self, error: NlosError) -> None:
        code = "not_placed" if isinstance(error, TransformError) else "unreadable"
        self.liveness.note(None, Fault(code, str(error)))

    def note_cloud(
        self,
        cloud: RadarCloud,
        mount: Pose,
        speed: float | None,
        view: float,
        *,
        needs_doppler: bool,
    ) -> None:
        """``view`` (rad) is the radar's field of view, or 0 if it is not known."""
        problem = content_fault(cloud, self._previous, speed, self._settings.max_range)
        if len(cloud):
            self._last_points = cloud.stamp
        elif problem and problem.code == "empty" and cloud.stamp - self._last_points < _OPEN_GROUND:
            problem = None
        unreadable = doppler_fault(cloud)
        if unreadable and (needs_doppler or unreadable.code != "no_doppler"):
            problem = problem or unreadable
        self.liveness.note(cloud.stamp, problem)
        self._previous, self._problem = cloud, problem
        if not self._looks_ahead:  # Its points show this even if its frame's x axis is not its own.
            bearings = np.angle(to_complex(mount.rotate(cloud.positions)))
            seen_ahead = (np.abs(bearings) < _AHEAD).sum() >= _MIN_AHEAD
            self._looks_ahead = seen_ahead or abs(mount.yaw) < (view or _USUAL_VIEW) / 2

    def with_true_doppler(
        self, cloud: RadarCloud, mount: Pose, odometry: complex | None, *, compensated: bool
    ) -> RadarCloud:
        """The cloud with Doppler as a radar that neither folds nor compensates would give it.

        A point that moves is given the speed nearest to that of a static one. Its true speed may
        differ from that by a multiple of the cloud's ``doppler_period``.
        """
        if compensated:
            velocity = np.nan if odometry is None else odometry
            return replace(cloud, doppler=cloud.doppler + _static_doppler(cloud, mount, velocity))
        period, velocity = self._unfolder.update(
            self._scan(cloud, mount), cloud.doppler_period, odometry
        )
        if not period:
            return cloud
        doppler = unfold(cloud.doppler, _static_doppler(cloud, mount, velocity), period)
        return replace(cloud, doppler=doppler, doppler_period=period)

    def check_against_odometry(self, cloud: RadarCloud, mount: Pose, odometry: complex) -> None:
        if not self._problem:
            self._doppler.against_odometry(self._scan(cloud, mount), odometry, mount.yaw)

    def check_alignment(
        self, cloud: RadarCloud, mount: Pose, odometry_at: Callable[[float], complex]
    ) -> None:
        if not (self._problem or self._doppler.suspect):
            self._alignment.update(self._scan(cloud, mount), odometry_at, mount.yaw)

    def check_against_ranges(self, cloud: RadarCloud, mount: Pose, *, rolls: bool) -> None:
        if not self._problem:
            self._doppler.against_ranges(self._scan(cloud, mount), mount.yaw, rolls=rolls)

    def _scan(self, cloud: RadarCloud, mount: Pose) -> PlanarScan:
        """Some of the points that have a Doppler, in the vehicle's frame."""
        if self._last_scan is None or self._last_scan[0] is not cloud:
            usable = usable_points(cloud, mount, self._settings)
            sample = usable[evenly(len(usable), _CHECKED_POINTS)]
            scan = PlanarScan.of_points(cloud, sample, mount, self._settings)
            self._last_scan = (cloud, scan[np.isfinite(scan.doppler)])
        return self._last_scan[1]


def _static_doppler(cloud: RadarCloud, mount: Pose, velocity: complex) -> Real:
    return static_doppler(to_complex(unit(mount.rotate(cloud.positions))), velocity)
