"""Park et al.'s set of pedestrians round corners (2026): one radar, with the path of each echo.

The makers give each pedestrian's centre, but do not say who is who or who is hidden. Nor do they give
the sign and unit of Doppler, or say whether the vehicle's motion has been taken out of it.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from nlos_perception.core.arrays import Real, length, unit
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.core.labels import NOBODY, Kind, Route
from nlos_perception.core.pose import Pose
from nlos_perception.io.datasets.doppler_convention import (
    KILOMETRES_PER_HOUR,
    doppler_ratio,
    nearest_factor,
)
from nlos_perception.io.datasets.ego_path import EgoPath
from nlos_perception.io.datasets.folders import by_name, find
from nlos_perception.io.datasets.park_files import (
    DIRECT,
    FRAMES_FOLDER,
    MIRRORED,
    MIRRORED_WALL,
    ONE_WAY_MIRRORED,
    PERIOD,
    WALL,
    Frame,
    read_frames,
    read_wheel_speeds,
)
from nlos_perception.io.datasets.recording import (
    BUMPER,
    Annotation,
    PointLabels,
    Recording,
    Scan,
    Sequences,
    measured_cloud,
)
from nlos_perception.io.datasets.road_users import road_user, with_names, with_velocities

log = logging.getLogger(__name__)

_MOUNT = Pose.planar(BUMPER, 0, 0)
_GATE = 1.5  # m from a pedestrian's centre to his own echo. The makers merge clusters within this.
# s. A radar misses even a visible pedestrian in some frames, so he counts as hidden only if no frame
# so near in time has a direct echo from him.
_SIGHT_SPAN = 0.55
_TRIALS_TO_JUDGE = 5  # Of each kind of evidence, for the convention of a whole download.
_COMPENSATED = 0.1  # Walls whose Doppler is less than this share of the vehicle's speed have none.


@dataclass(frozen=True)
class _Convention:
    doppler_scale: float = 1.0  # From the column v to m/s, positive when receding.
    wheel_scale: float = 1.0  # From the wheels' speed to m/s.
    compensated: bool = False


@dataclass(frozen=True, eq=False)
class _Trial:
    frames: list[Frame]
    wheel_speeds: Real | None  # (frame,) in the file's unit. None if it moves, at an unknown speed.
    path: EgoPath | None
    radars: list[Pose]  # At each frame, in the frame of the path.
    annotations: list[Annotation]  # One for each frame that has points.

    def annotated(self) -> Iterator[tuple[Frame, Pose, Annotation]]:
        by_stamp = {each.stamp: each for each in self.annotations}
        for frame, radar in zip(self.frames, self.radars, strict=True):
            yield frame, radar, by_stamp.get(frame.stamp, Annotation(frame.stamp, ()))


def sequences(path: Path) -> Sequences:
    description = f"trial of Park et al., which is a folder with {FRAMES_FOLDER} in it"
    trials = find(path, lambda each: (each / FRAMES_FOLDER).is_dir(), description)
    convention = cache(partial(_find_convention, path, trials))
    return {name: partial(_read, each, convention) for name, each in by_name(path, trials).items()}


def _read(folder: Path, find_convention: Callable[[], _Convention]) -> Recording:
    trial = _load(folder, 1.0)  # A damaged trial is refused before anything is said of the others.
    convention = find_convention()
    if convention.wheel_scale != 1:
        trial = _load(folder, convention.wheel_scale)
    speeds: Real = np.zeros(len(trial.frames))  # The vehicle's, where Doppler lacks it.
    if convention.compensated:
        if trial.wheel_speeds is None:
            raise InputError(f"{folder}: its Doppler is compensated, and it has no *wheel.xlsx")
        speeds = convention.wheel_scale * trial.wheel_speeds
    scans = []
    for (frame, radar, annotation), speed in zip(trial.annotated(), speeds, strict=True):
        doppler = convention.doppler_scale * frame.speeds - speed * unit(frame.positions)[:, 0]
        cloud = measured_cloud(frame.stamp, "radar", frame.positions, doppler, frame.rcs)
        scans.append(Scan(cloud, _labels(frame, radar, annotation)))
    return Recording({"radar": _MOUNT}, scans, trial.path, _with_hidden(trial) or None, str(folder))


def _load(folder: Path, wheel_scale: float) -> _Trial:
    frames = read_frames(folder)
    numbers = np.array([frame.number for frame in frames], float)
    wheels = read_wheel_speeds(folder)
    with error_context(folder):
        speeds: Real | None = np.zeros(len(frames))
        path: EgoPath | None = EgoPath.standing()
        if wheels is not None:
            if wheels[0][0] > numbers[-1] or wheels[0][-1] < numbers[0]:
                raise InputError("its wheel speeds are for other frames than its radar's")
            speeds = np.interp(numbers, *wheels)
            path = _straight_path(numbers * PERIOD, wheel_scale * speeds)
        elif "move" in folder.resolve().name.lower().split("_"):
            speeds, path = None, None
        radars = [((path and path.at(frame.stamp)) or Pose()) @ _MOUNT for frame in frames]
        annotations = [
            Annotation(
                frame.stamp,
                tuple(road_user("", "pedestrian", each) for each in radar.apply(frame.pedestrians)),
            )
            for frame, radar in zip(frames, radars, strict=True)
            if frame.pedestrians is not None
        ]
        return _Trial(frames, speeds, path, radars, with_velocities(with_names(annotations)))


def _straight_path(stamps: Real, speeds: Real) -> EgoPath:
    """The set has no yaw rate. The makers too take the vehicle to drive straight."""
    steps = np.diff(stamps) * (speeds[1:] + speeds[:-1]) / 2
    zeros = np.zeros(len(stamps))
    return EgoPath.of(stamps, np.append(0, np.cumsum(steps)), zeros, zeros)


def _labels(frame: Frame, radar: Pose, annotation: Annotation) -> PointLabels:
    """A direct echo is the nearest pedestrian's. A ghost's owner is known if there is only one."""
    ghosts = frame.has_class(ONE_WAY_MIRRORED, MIRRORED)
    direct = frame.has_class(DIRECT)
    users = annotation.road_users
    ids = np.full(len(direct), NOBODY)
    if users:
        names = np.array([int(user.name) for user in users])
        distances = cdist(radar.apply(frame.positions), [user.position for user in users])
        near = direct & (distances.min(axis=1) < _GATE)
        ids[near] = names[distances.argmin(axis=1)[near]]
        if len(users) == 1:
            ids[ghosts] = names[0]
    kinds = np.where(direct | ghosts, Kind.PEDESTRIAN, Kind.BACKGROUND)
    routes = np.where(ghosts | frame.has_class(MIRRORED_WALL), Route.WALL, Route.DIRECT)
    return PointLabels(ids, kinds, routes, mixed=frame.has_class(ONE_WAY_MIRRORED))


def _with_hidden(trial: _Trial) -> list[Annotation]:
    sightings: dict[str, list[float]] = {}  # The stamps of each pedestrian's direct echoes.
    for frame, radar, annotation in trial.annotated():
        echoes = radar.apply(frame.positions[frame.has_class(DIRECT)])
        for user in annotation.road_users:
            if (length(echoes - user.position) < _GATE).any():
                sightings.setdefault(user.name, []).append(frame.stamp)

    def is_hidden(name: str, stamp: float) -> bool:
        return all(abs(stamp - seen) > _SIGHT_SPAN for seen in sightings.get(name, ()))

    return [
        Annotation(
            each.stamp,
            tuple(
                replace(user, hidden=is_hidden(user.name, each.stamp)) for user in each.road_users
            ),
        )
        for each in trial.annotations
    ]


def _find_convention(root: Path, folders: list[Path]) -> _Convention:
    """One answer for the whole download. Pedestrians give Doppler's unit, and walls the wheels'."""
    wall_ratio, walker_ratio = _evidence(folders)
    compensated = wall_ratio is not None and abs(wall_ratio) < _COMPENSATED
    doppler_units = (1.0, 1 / KILOMETRES_PER_HOUR)
    factor = None if walker_ratio is None else nearest_factor(walker_ratio, doppler_units)
    wheel_scale: float | None = 1.0
    if wall_ratio is not None and not compensated:
        factor = factor or nearest_factor(wall_ratio, doppler_units) or float(np.sign(wall_ratio))
        wheel_scale = nearest_factor(wall_ratio / factor, (1.0, KILOMETRES_PER_HOUR))
    if factor is None or wheel_scale is None or wheel_scale < 0:
        log.warning(
            "%s: its walls and pedestrians do not show the sign and unit of Doppler; it is taken to "
            "be in m/s, and positive when they recede",
            root,
        )
        return _Convention(compensated=compensated)
    convention = _Convention(1 / factor, wheel_scale, compensated)
    if convention != _Convention():
        log.warning("%s: %s", root, _changes(convention))
    return convention


def _evidence(folders: list[Path]) -> tuple[float | None, float | None]:
    """The column v over the true range rate: of walls while the vehicle drives, and of pedestrians."""
    walls: list[float] = []
    walkers: list[float] = []
    for folder in folders:
        with suppress(InputError):  # It is reported when that trial is imported.
            trial = _load(folder, 1.0)
            wall, walker = _wall_ratio(trial), _walker_ratio(trial)
            if wall is not None:
                walls.append(wall)
            stands = trial.wheel_speeds is not None and not trial.wheel_speeds.any()
            is_compensated = wall is not None and abs(wall) < _COMPENSATED
            if walker is not None and (stands or is_compensated):
                walkers.append(walker)
        if min(len(walls), len(walkers)) >= _TRIALS_TO_JUDGE:
            break
    return (
        float(np.median(walls)) if walls else None,
        float(np.median(walkers)) if walkers else None,
    )


def _wall_ratio(trial: _Trial) -> float | None:
    if trial.wheel_speeds is None:
        return None
    range_rates, speeds = [], []
    for frame, speed in zip(trial.frames, trial.wheel_speeds, strict=True):
        walls = frame.has_class(WALL)
        range_rates.append(-speed * unit(frame.positions[walls])[:, 0])
        speeds.append(frame.speeds[walls])
    return doppler_ratio(np.concatenate(range_rates), np.concatenate(speeds))


def _walker_ratio(trial: _Trial) -> float | None:
    """Against their speed over ground, which Doppler is if it is compensated or the car stands."""
    if trial.path is None:
        return None
    range_rates, speeds = [np.zeros(0)], [np.zeros(0)]
    for frame, radar, annotation in trial.annotated():
        labels = _labels(frame, radar, annotation)
        for user in annotation.road_users:
            own = (labels.ids == int(user.name)) & (labels.routes == Route.DIRECT)
            range_rates.append(unit(frame.positions[own]) @ user.velocity)
            speeds.append(frame.speeds[own])
    return doppler_ratio(np.concatenate(range_rates), np.concatenate(speeds))


def _changes(convention: _Convention) -> str:
    findings = {
        "Doppler is positive when approaching": convention.doppler_scale < 0,
        "Doppler is in km/h": abs(convention.doppler_scale) != 1,
        "Doppler is compensated": convention.compensated,
        "the wheels' speed is in km/h": convention.wheel_scale != 1,
    }
    found = " and ".join(text for text, holds in findings.items() if holds)
    return f"the data show that {found}; this has been converted"
