"""The Radar Ghost Dataset (Kraus et al., 2021): two radars on a standing car, with labelled ghosts.

A sequence is one HDF5 file. Its label_id has four digits: the class, whether it is the sequence's
main object, the type of the bounce and its order. A minus sign means that the labeller was unsure.
"""

import logging
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Integer, Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.labels import NOBODY, Kind, Route
from nlos_perception.core.pose import Pose
from nlos_perception.io.datasets.doppler_convention import doppler_ratio, nearest_factor
from nlos_perception.io.datasets.ego_path import EgoPath
from nlos_perception.io.datasets.folders import by_name, find
from nlos_perception.io.datasets.reading import expecting, hdf5_table
from nlos_perception.io.datasets.recording import (
    PointLabels,
    Recording,
    Scan,
    Sequences,
    measured_cloud,
    polar_positions,
)

log = logging.getLogger(__name__)

_COLUMNS = (
    "frame", "frame_timestamp", "sensor", "r_sc", "phi_sc", "vr_sc", "amp", "label_id",
    "instance_id", "mirror",
)  # fmt: skip
# From the makers' README.
_MOUNTS = {
    "left": Pose.planar(3.739, 0.658, 0.523599, z=0.0305),
    "right": Pose.planar(3.739, -0.658, -0.523599, z=0.0305),
}
_NOISE, _IGNORE, _BACKGROUND = -2, -1, 0
# By the first digit. The last two are a large vehicle and a motorcycle.
_KINDS = np.array(
    [Kind.BACKGROUND, Kind.PEDESTRIAN, Kind.CYCLIST, Kind.CAR, Kind.TRUCK, Kind.CYCLIST]
)
# The last digit has a bit for each order that is possible.
_FIRST_ORDER, _SECOND_ORDER = 1, 2
_VEHICLE = re.compile(r"(?<![a-z])(cars?|truck|vehicle)(?![a-z])", re.IGNORECASE)
_TIME_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # s
_FRAME_PERIODS = (0.005, 5.0)  # s. Any radar's lies between these, and only in one of those units.
_RATE_SPAN = 5  # scans over which a range rate is taken, so that the walk outweighs the scatter

_Rows = NDArray[Any]


def sequences(path: Path) -> Sequences:
    files = find(path, lambda file: file.suffix == ".h5", ".h5 file of the Radar Ghost Dataset")
    return {name: partial(_read, file) for name, file in by_name(path, files, ".h5").items()}


def _read(path: Path) -> Recording:
    """A sequence is short, and its rows need not be in order, so its radar table is read whole."""
    with hdf5_table(path, "radar", _COLUMNS) as table:
        with expecting(path, "a sequence of the Radar Ghost Dataset"):
            rows = table.fields(list(_COLUMNS))[:]
            if not len(rows):
                raise InputError("it has no radar scan")
            stamps = _stamps(rows)
            labels = _labels(rows)
            sensors = _sensors(rows)
            sign = _doppler_sign(path, rows, stamps, sensors, labels)
            scans = list(_scans(rows, stamps, sensors, labels, sign))
    mounts = {f"radar_{side}": mount for side, mount in _MOUNTS.items()}
    return Recording(mounts, scans, EgoPath.standing(), source=str(path))


def _stamps(rows: _Rows) -> Real:
    """Each point's frame's time in s. The makers give no unit, so the frame period decides it."""
    _, first, frame_of_point = np.unique(rows["frame"], return_index=True, return_inverse=True)
    times = rows["frame_timestamp"][first].astype(float)
    if not np.isfinite(times).all():
        raise InputError("a frame_timestamp is not finite")
    period = np.median(np.diff(times)) if len(times) > 1 else 1.0
    shortest, longest = _FRAME_PERIODS
    for unit in _TIME_UNITS:
        if shortest <= period * unit < longest:
            return np.asarray((times - min(times.min(), 0))[frame_of_point] * unit)
    raise InputError(f"frame_timestamp steps by {period:g}, which is no radar's period in any unit")


def _texts(column: _Rows) -> tuple[list[str], Integer]:
    """The distinct texts of a column, and which of them each row has."""
    values, indices = np.unique(column, return_inverse=True)
    texts = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in values]
    return list(map(str, texts)), indices


def _sensors(rows: _Rows) -> Integer:
    """Each point's radar, as an index into the mounts."""
    sides, indices = _texts(rows["sensor"])
    if unknown := set(sides) - set(_MOUNTS):
        raise InputError(f"a sensor is '{min(unknown)[:20]}', and not left or right")
    return np.asarray(np.array([list(_MOUNTS).index(side) for side in sides])[indices])


def _labels(rows: _Rows) -> PointLabels:
    label = rows["label_id"].astype(int)
    special = np.isin(label, (_NOISE, _IGNORE, _BACKGROUND))
    digits = np.where(special, 0, np.abs(label))
    category, is_main, order = digits // 1000, digits // 100 % 10 == 1, digits % 10
    wrong = ~special & ((category < 1) | (category >= len(_KINDS)))
    if wrong.any():
        raise InputError(f"the label_id {label[wrong][0]} is not in the makers' convention")
    kinds = np.where(label == _NOISE, Kind.NOISE, _KINDS[category])

    mirrors, mirror_of_point = _texts(rows["mirror"])
    off_vehicle = np.array([bool(_VEHICLE.search(name)) for name in mirrors])[mirror_of_point]
    direct = special | (order & _FIRST_ORDER > 0)
    routes = np.select(
        [direct, order == 0, off_vehicle],
        [Route.DIRECT, Route.INDIRECT, Route.OFF_VEHICLE],
        Route.WALL,
    )

    _, ids = np.unique(rows["instance_id"], return_inverse=True)
    ids = np.where(special, NOBODY, ids)
    _give_ghosts_their_owners(ids, rows["frame"], direct & ~special, is_main)
    return PointLabels(ids, kinds, routes, mixed=order == _SECOND_ORDER)


def _give_ghosts_their_owners(ids: Integer, frames: _Rows, real: _Rows, is_main: _Rows) -> None:
    """A ghost may have an instance of its own. It is the main object's if there is only one then."""
    orphans = (ids != NOBODY) & ~np.isin(ids, ids[real])
    ids[orphans] = NOBODY
    main_ids, main_frames = ids[real & is_main], frames[real & is_main]
    ghosts = np.flatnonzero(orphans & is_main)
    for frame in np.unique(frames[ghosts]):
        owners = np.unique(main_ids[main_frames == frame])
        if len(owners) == 1:
            ids[ghosts[frames[ghosts] == frame]] = owners[0]


def _doppler_sign(
    path: Path, rows: _Rows, stamps: Real, sensors: Integer, labels: PointLabels
) -> float:
    """The makers give no sign. It follows from how the range of each real road user changes."""
    real = np.flatnonzero((labels.ids != NOBODY) & (labels.routes == Route.DIRECT))
    views = labels.ids[real] * len(_MOUNTS) + sensors[real]  # One radar's view of one road user.
    range_rates, speeds = [np.zeros(0)], [np.zeros(0)]
    for view in np.unique(views):
        points = real[views == view]
        times, scan, counts = np.unique(stamps[points], return_inverse=True, return_counts=True)
        ranges = np.bincount(scan, rows["r_sc"][points]) / counts
        doppler = np.bincount(scan, rows["vr_sc"][points]) / counts
        early, late = slice(None, -_RATE_SPAN), slice(_RATE_SPAN, None)
        range_rates.append((ranges[late] - ranges[early]) / (times[late] - times[early]))
        speeds.append((doppler[late] + doppler[early]) / 2)
    ratio = doppler_ratio(np.concatenate(range_rates), np.concatenate(speeds))
    sign = None if ratio is None else nearest_factor(ratio, [1.0])
    if sign is None:
        log.warning(
            "%s: its road users do not show the sign of Doppler; it is taken to be positive when "
            "they recede",
            path,
        )
    return sign or 1.0


def _scans(
    rows: _Rows, stamps: Real, sensors: Integer, labels: PointLabels, sign: float
) -> Iterator[Scan]:
    order = np.lexsort((sensors, stamps))
    changes = (np.diff(stamps[order]) != 0) | (np.diff(sensors[order]) != 0)
    for points in np.split(order, np.flatnonzero(changes) + 1):
        scan = rows[points]
        cloud = measured_cloud(
            float(stamps[points[0]]),
            f"radar_{list(_MOUNTS)[sensors[points[0]]]}",
            polar_positions(scan["r_sc"], scan["phi_sc"]),
            scan["vr_sc"] if sign > 0 else -scan["vr_sc"],
            scan["amp"],
        )
        columns = (labels.ids, labels.kinds, labels.routes)
        ids, kinds, routes = (column[points] for column in columns)
        yield Scan(cloud, PointLabels(ids, kinds, routes, labels.mixed[points]))
