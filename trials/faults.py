"""Drives as lists of messages, the faults that users' vehicles have, and what the nodes say of them."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from nlos_perception.api import NlosError, Pipeline
from nlos_perception.core.arrays import unit, wrap
from nlos_perception.core.pose import Pose
from nlos_perception.core.status import STARTING
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.io.bags import Bag, writing_bag
from nlos_perception.runtime.topics import ANY_CLOUD, STATUS, TF, TF_STATIC, TRACKS, WARNINGS
from nlos_perception.sim.scenario_file import EquippedScenario
from nlos_perception.sim.street import Street
from nlos_perception.sim.street_radars import detect
from nlos_perception.v2v.paths import PathSet
from nlos_perception.v2v.topics import V2V_PATHS

START = 100.0  # s
IMPACT = 4.0  # s after the start, at which the ego's bumper meets the walker


@dataclass(frozen=True)
class Recording:
    """``messages`` holds (time of arrival, topic, record), in order. Each radar has its own topic."""

    mounts: dict
    messages: list
    target: str = "front"  # The radar that a fault is put into.

    @property
    def cloud_topics(self):
        return [f"{frame}/points" for frame in self.mounts]

    @property
    def static_transforms(self):
        return tuple(Transform(0, "base_link", frame, pose) for frame, pose in self.mounts.items())

    def changed(self, name, change):
        """``change(record, number)`` gives each new record on one topic, or None to drop it."""
        messages, number = [], 0
        for time, topic, record in self.messages:
            if topic.name == name:
                record = change(record, number)
                number += 1
            if record is not None:
                messages.append((time, topic, record))
        return replace(self, messages=messages)

    def with_clouds(self, change):
        return self.changed(f"{self.target}/points", change)

    def first(self, name):
        return next(record for _, topic, record in self.messages if topic.name == name)

    def between(self, start, end):
        """The part between two times, which are counted from the first message."""
        origin = self.messages[0][0]
        kept = [each for each in self.messages if start <= each[0] - origin < end]
        return replace(self, messages=kept)

    def write(self, path):
        with writing_bag(path) as bag:
            start = self.messages[0][0]
            bag.write(TF_STATIC.name, TF_STATIC.codec, start, self.static_transforms, latched=True)
            for time, topic, record in self.messages:
                bag.write(topic.name, topic.codec, time, record)
        return path


def cloud_topic(frame):
    return replace(ANY_CLOUD, name=f"{frame}/points")


@cache
def walker_drive(speed=8.0, seed=0):
    """A simulated street with a radar at each end of the ego. A walker comes at it from the kerb."""
    meeting = 3.7 + speed * IMPACT
    rng = np.random.default_rng(seed)
    sides = rng.choice([-1, 1], 50) * rng.uniform(4, 9, 50)
    scenario = EquippedScenario.from_mapping(
        {
            "duration": IMPACT - 0.5,
            "ego": {"path": [[-1, -speed, 0], [9, 9 * speed, 0]]},
            "street_radars": [
                {"period": 0.1},
                {"period": 0.1, "position": [-0.8, 0, 0.6], "yaw_deg": 180},
            ],
            "walls": [{"start": [-60, y], "end": [120, y]} for y in (-10, 10)],
            "posts": np.column_stack([rng.uniform(-50, 100, 50), sides]).tolist(),
            "road_users": [
                {"name": "walker", "path": [[0, meeting + 5, -2.5], [IMPACT, meeting, 0]]}
            ],
        }
    )
    street, messages = Street(scenario, rng), []
    frames = dict(zip(scenario.sensors, ("front", "rear"), strict=True))
    for time in scenario.schedule:
        for lag in (0.05, 0.0):
            pose = Transform(
                START + time - lag, "odom", "base_link", scenario.ego.state(time - lag)[0]
            )
            messages.append((pose.stamp, TF, (pose,)))
        for name, frame in frames.items():
            returns = street.returns(name, time)
            cloud = detect(scenario.sensors[name], returns, START + time, frame, rng)
            messages.append((cloud.stamp, cloud_topic(frame), cloud))
    return Recording(
        {frame: scenario.sensors[name].pose for name, frame in frames.items()}, messages
    )


def real_recording(drive, target):
    """A drive of ``trials.drives``, with its reference path as odometry at 50 Hz."""
    stamps = np.arange(drive.reference[0, 0], drive.reference[-1, 0], 0.02)
    places, yaws = drive.true_poses(stamps)
    messages = [
        (
            stamp,
            TF,
            (Transform(stamp, "odom", "base_link", Pose.planar(place.real, place.imag, yaw)),),
        )
        for stamp, place, yaw in zip(stamps.tolist(), places, yaws, strict=True)
    ]
    inside = [cloud for cloud in drive.clouds if stamps[2] < cloud.stamp < stamps[-1] - 0.02]
    messages += [(cloud.stamp + 0.021, cloud_topic(cloud.frame), cloud) for cloud in inside]
    return Recording(drive.mounts, sorted(messages, key=lambda message: message[0]), target)


def _clouds(change):
    return lambda recording: recording.with_clouds(lambda cloud, _: change(cloud))


def _doppler(change):
    return _clouds(lambda cloud: replace(cloud, doppler=change(cloud.doppler)))


def _positions(change):
    return _clouds(lambda cloud: replace(cloud, positions=change(cloud.positions)))


def _compensated(recording):
    tree = TransformTree(history=np.inf)
    for transform in recording.static_transforms:
        tree.add(transform, static=True)
    for _, topic, record in recording.messages:
        if topic == TF:
            tree.add(record[0])

    def compensate(cloud):
        place = ("odom", cloud.frame, cloud.stamp)
        velocity = tree.lookup(*place).inverse().rotate(tree.velocity(*place))
        return replace(cloud, doppler=cloud.doppler + unit(cloud.positions) @ velocity)

    known = [time for time, topic, _ in recording.messages if topic == TF]
    inside = recording.with_clouds(
        lambda cloud, _: cloud if known[0] < cloud.stamp <= known[-1] else None
    )
    return _clouds(compensate)(inside)


def _repeated(recording):
    first = recording.first(f"{recording.target}/points")
    return _clouds(lambda cloud: replace(first, stamp=cloud.stamp))(recording)


def _frozen_stamp(recording):
    first = recording.first(f"{recording.target}/points")
    return _clouds(lambda cloud: replace(cloud, stamp=first.stamp))(recording)


def _frozen_odometry(recording):
    (first,) = recording.first(TF.name)
    return recording.changed(TF.name, lambda moves, _: (replace(moves[0], pose=first.pose),))


def _no_odometry_but_a_radio(recording):
    """The odometry stops after its first poses, so a replay does not fall back on the SLAM."""
    stopped = recording.changed(TF.name, lambda moves, number: moves if number < 4 else None)
    times = np.arange(recording.messages[0][0], recording.messages[-1][0], 0.1).tolist()
    radio = [(time, V2V_PATHS, PathSet(time, "v2v", ())) for time in times]
    return replace(stopped, messages=sorted(stopped.messages + radio, key=lambda each: each[0]))


def shifted(seconds):
    """A fault of the stamps alone: each cloud arrives when it did."""
    return _clouds(lambda cloud: replace(cloud, stamp=cloud.stamp + seconds))


# Each fault, with the codes by which the status may name it.
FAULTS = {
    "dead": (lambda each: each.with_clouds(lambda *_: None), {"silent", "no_view_ahead"}),
    "dies": (
        lambda each: each.with_clouds(lambda cloud, number: cloud if number < 5 else None),
        {"silent"},
    ),
    "empty": (_clouds(lambda cloud: cloud[np.zeros(0, int)]), {"empty"}),
    "all NaN": (_positions(lambda positions: positions * np.nan), {"invalid_points"}),
    "millimetres": (_positions(lambda positions: positions * 1000), {"position_unit"}),
    "repeated scan": (_repeated, {"repeated_scan"}),
    "frozen stamp": (_frozen_stamp, {"frozen_stamp"}),
    "nine in ten dropped": (
        lambda each: each.with_clouds(lambda cloud, number: None if number % 10 else cloud),
        {"low_rate"},
    ),
    "not placed": (_clouds(lambda cloud: replace(cloud, frame="nowhere")), {"not_placed"}),
    "no odometry": (_no_odometry_but_a_radio, {"no_odometry"}),
    "frozen odometry": (_frozen_odometry, {"odometry_stands"}),
    "no Doppler": (_doppler(lambda doppler: doppler * np.nan), {"no_doppler"}),
    "zero Doppler": (_doppler(lambda doppler: doppler * 0), {"doppler_zero"}),
    "compensated": (_compensated, {"doppler_compensated"}),
    "km/h": (_doppler(lambda doppler: doppler * 3.6), {"doppler_unit"}),
    "cm/s": (_doppler(lambda doppler: doppler * 100), {"doppler_unit"}),
    "reversed": (_doppler(lambda doppler: -doppler), {"doppler_sign"}),
    "y forward": (
        _positions(lambda positions: positions[:, [1, 0, 2]] * [-1, 1, 1]),
        {"mount_angle", "upside_down"},
    ),
    "upside down": (_positions(lambda positions: positions * [1, -1, -1]), {"upside_down"}),
    "200 ms early": (shifted(-0.2), {"time_offset"}),
    "200 ms late": (shifted(0.2), {"time_offset"}),
    "folded": (_doppler(lambda doppler: wrap(doppler, 9.62)), set()),
}


@dataclass
class Outcome:
    """Times are seconds from the first message."""

    start: float
    first_warning: float = np.inf
    faults: dict = field(default_factory=dict)  # When each (source, code) was first reported.
    tracks: set = field(default_factory=set)
    last_status: object = None

    def add(self, topic, record):
        time = record.stamp - self.start
        if topic == "warnings" and record.items:
            self.first_warning = min(self.first_warning, time)
        elif topic == "tracks":
            self.tracks.update(track.id for track in record.items)
        elif topic == "status":
            self.last_status = record
            for source in record.sources:
                if source.fault not in ("", STARTING):
                    self.faults.setdefault((source.label, source.fault), time)

    def named_after(self, codes):
        return min(
            (time for (_, code), time in self.faults.items() if code in codes), default=np.inf
        )


def run_replay(nlos, recording, folder, *options):
    """The exit status, all that ``nlos replay`` printed, and the outcome from its result bag."""
    bag, outcome = recording.write(folder / "bag"), Outcome(recording.messages[0][0])
    status, report, errors = nlos("replay", bag, "--out", folder, "--jobs", 1, *options)
    if status == 0:
        result = Bag(folder / "result")
        codecs = {f"/{topic.name}": topic.codec for topic in (TRACKS, WARNINGS, STATUS)}
        for topic, _, record in result.records(codecs):
            outcome.add(topic.lstrip("/"), record)
    return status, report + errors, outcome


def without_odometry(recording):
    return recording.changed(TF.name, lambda *_: None)


def run_pipeline(recording, *, walls=True, **settings):
    """The default nodes in one process. The SLAM runs if the recording has no odometry."""
    slam = all(topic != TF for _, topic, _ in recording.messages)
    radars = {"clouds": recording.cloud_topics, **settings}
    names = ["wall_relay", *(["surface_estimator"] if walls else []), *(["slam"] if slam else [])]
    pipeline = Pipeline({"tracker": {}, "v2v_estimator": {}, **dict.fromkeys(names, radars)})
    pipeline.feed(TF_STATIC.name, recording.static_transforms)
    outcome = Outcome(recording.messages[0][0])
    for _, topic, record in recording.messages:
        try:
            published = pipeline.feed(topic.name, record)
        except NlosError:
            published = {"status": [pipeline.status] if pipeline.status else []}
        for name in ("warnings", "tracks", "status"):
            for output in published.get(name, ()):
                outcome.add(name, output)
    return outcome
