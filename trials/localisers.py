"""A drive towards a walker, and the transforms that other nodes may publish during it."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.transforms import Transform
from trials import drives

CHAIN = ("slam", "surface_estimator", "wall_relay", "tracker")
SPEED = 8.0  # m/s
RATE = 10.0  # Hz, of the radar
COLLISION = 6.0  # s after the start
END = COLLISION - 1  # The drive ends when a warning is due at the latest.
CHANGE = 1.5  # s, at which another node starts or stops
MOUNT = Transform(0, "base_link", "front", Pose.planar(3.7, 0, 0))
_SCANS = list(drives.simulated(SPEED * COLLISION + 2, np.random.default_rng(0), SPEED, RATE))
_TIMES = np.arange(len(_SCANS)) / RATE
_POSITIONS = np.array([position for _, _, position, _ in _SCANS])
_YAWS = np.array([yaw for *_, yaw in _SCANS])
_WALKER_VELOCITY = -0.8 + 1.3j  # m/s. The walker crosses at a slant, and so has a Doppler.
_TF_RATE = 50.0  # Hz
_TF_PHASE = 0.007  # s. No transform has the stamp of a cloud.
_START_IN_MAP = Pose.planar(3500, -4200, 2.0)
_START_IN_ODOM = Pose.planar(120, 45, -0.7)


def true_pose(time):
    """The vehicle's pose in the frame in which it starts."""
    position = np.interp(time, _TIMES, _POSITIONS)
    return Pose.planar(position.real, position.imag, np.interp(time, _TIMES, _YAWS))


def walker_ahead(time):
    """Where the walker is, in the vehicle's frame."""
    meeting = true_pose(COLLISION).apply(MOUNT.pose.translation)
    place = meeting + to_xyz(_WALKER_VELOCITY * (time - COLLISION))
    return true_pose(time).inverse().apply(place)


def clouds():
    """Each cloud of the roadside's posts and of the walker, stamped from 0."""
    rng = np.random.default_rng(1)
    for time, (posts, *_) in zip(_TIMES[_TIMES <= END], _SCANS, strict=False):
        now, soon = (walker_ahead(each) - MOUNT.pose.translation for each in (time, time + 1e-3))
        range_rate = (np.linalg.norm(soon) - np.linalg.norm(now)) / 1e-3
        positions = np.r_[posts.positions, rng.normal(now, [0.1, 0.1, 0], (3, 3))]
        doppler = np.r_[posts.doppler, rng.normal(range_rate, 0.05, 3)]
        yield RadarCloud.of_positions(time, "front", positions, doppler)


def autoware(time):
    """Its pose jumps by 1 m and half a degree in every second."""
    jump = Pose.planar(0.6, 0.8, 0.01) if int(time + 0.45) % 2 else Pose()
    return Transform(time, "map", "base_link", _START_IN_MAP @ true_pose(time) @ jump)


def smooth_autoware(time):
    return Transform(time, "map", "base_link", _START_IN_MAP @ true_pose(time))


def amcl(time):
    return Transform(time + 1.0, "map", "odom", _START_IN_MAP)


def odometry(time):
    return Transform(time, "odom", "base_link", _START_IN_ODOM @ true_pose(time))


def footprint_odometry(time):
    return replace(odometry(time), child="base_footprint")


def otherwise_named_odometry(time):
    return replace(odometry(time), parent="odom_combined")


def frozen_odometry(time):
    return replace(odometry(min(time, CHANGE)), stamp=time)


def trailer(time):
    return Transform(time, "odom", "trailer", Pose.planar(time, 5, 0))


@dataclass(frozen=True)
class Neighbours:
    """The other nodes, each as a function from the time to its transform."""

    nodes: tuple = ()
    start: float = -1.0  # s
    stop: float = np.inf  # s
    static: tuple = ()
    odom_frame: str = "odom"

    def transforms(self, frame):
        """What they publish up to just after this cloud."""
        per_frame = round(_TF_RATE / RATE)
        times = _TF_PHASE + (frame * per_frame - np.arange(per_frame)[::-1]) / _TF_RATE
        running = times[(self.start <= times) & (times < self.stop)]
        return [node(time) for time in running for node in self.nodes]


_FOOTPRINT = (Transform(0, "base_footprint", "base_link", Pose.from_euler((0, 0, 0.3), (0, 0, 0))),)
CASES = {
    "alone": Neighbours(),
    "autoware first": Neighbours((autoware,)),
    "autoware second": Neighbours((autoware,), start=CHANGE),
    "autoware stops": Neighbours((autoware,), stop=CHANGE),
    "amcl first": Neighbours((amcl,)),
    "amcl second": Neighbours((amcl,), start=CHANGE),
    "amcl and odometry": Neighbours((amcl, odometry)),
    "odom is map": Neighbours(odom_frame="map"),
    "odom is autoware's map": Neighbours((smooth_autoware,), odom_frame="map"),
    "odom is map, above odometry": Neighbours((odometry,), odom_frame="map"),
    "something else in odom": Neighbours((trailer,)),
    "odometry first": Neighbours((odometry,)),
    "odometry second": Neighbours((odometry,), start=CHANGE),
    "odometry stops": Neighbours((odometry,), stop=CHANGE),
    "odometry of another name": Neighbours((otherwise_named_odometry,)),
    "a footprint": Neighbours(static=_FOOTPRINT),
    "odometry of a footprint": Neighbours((footprint_odometry,), static=_FOOTPRINT),
}


def shifted(record, start):
    return replace(record, stamp=record.stamp + start)


def distance_from_walker(track, vehicle_pose, time):
    """``vehicle_pose`` is in the track's frame."""
    return abs(to_complex(vehicle_pose.inverse().apply(track.position) - walker_ahead(time)))
