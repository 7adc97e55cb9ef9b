"""Radar points as PointCloud2 and RadarScan: ours going out, and any vendor's coming in."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real, direction, length, unit
from nlos_perception.core.records import RadarCloud
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import Fields, decode_header, encode_header
from nlos_perception.io.messages.point_table import (
    Layout,
    Table,
    check_count,
    pack_table,
    read_table,
    tidy_layout,
)

# The names that vendors give to a point's fields, in lower case and in order of preference.
DOPPLER_NAMES = (
    "doppler", "doppler_velocity", "v_doppler_mps", "range_rate", "radial_velocity", "radial_speed",
    "radial_velocity_ms", "radialvel", "rdot", "vr", "v_r", "velocity", "speed", "v", "vel",
)  # fmt: skip
STRENGTH_NAMES = (
    "snr", "snr_db", "signal_noise_ratio", "rcs", "rcs_dbsm", "radar_cross_section", "intensity",
    "power", "amplitude",
)  # fmt: skip
_FAR = 1e7  # It leaves room for a driver that gives millimetres.
VELOCITY_NAMES = (("vx", "vy"), ("v_x", "v_y"), ("velocity_x", "velocity_y"))
_MIN_PERIOD = 0.1  # m/s
_ERROR_NAMES = ("range_std", "azimuth_std", "doppler_std")


def cloud_table(cloud: RadarCloud) -> Table:
    """Measurements become float32 columns, and flags and labels uint8 ones."""
    columns = dict(zip("xyz", cloud.positions.T, strict=True))
    columns |= {"doppler": cloud.doppler, "snr": cloud.snr}
    if cloud.errors is not None:
        columns |= dict(zip(_ERROR_NAMES, cloud.errors.T, strict=True))
    if cloud.doppler_period:
        columns["doppler_period"] = np.full(len(cloud), cloud.doppler_period)
    labels = {"ambiguous": cloud.ambiguous, **cloud.labels}
    types = [(name, "f4") for name in columns] + [(name, "u1") for name in labels]
    table = np.zeros(len(cloud), np.dtype(types, align=True))
    for name, values in (columns | labels).items():
        table[name] = values
    return table


def encode_cloud(cloud: RadarCloud) -> Fields:
    return pack_table(encode_header(cloud), cloud_table(cloud))


def decode_cloud(message: Any, read: Callable[[Layout], Table] = read_table) -> RadarCloud:
    """Fields are found by name, in any order, type and letter case. Points without a position go."""
    stamp, frame = decode_header(message)
    count = message.width * message.height
    if not count:
        return RadarCloud.of_positions(stamp, frame, np.zeros((0, 3)))
    columns = _finite_columns(read(tidy_layout(message)))

    def first(names: tuple[str, ...], absent: float) -> Real:
        return next((columns[name] for name in names if name in columns), np.full(count, absent))

    positions = np.column_stack([first((axis,), 0.0) for axis in "xyz"])
    placed = np.asarray((np.abs(positions) < _FAR).all(axis=1))
    doppler = first(DOPPLER_NAMES, np.nan)
    velocity = next((pair for pair in VELOCITY_NAMES if set(pair) <= columns.keys()), None)
    if velocity and not columns.keys() & set(DOPPLER_NAMES):
        directions = unit(np.where(placed[:, None], positions[:, :2], 0))
        doppler = columns[velocity[0]] * directions[:, 0] + columns[velocity[1]] * directions[:, 1]
    errors = np.column_stack([first((name,), 0.0) for name in _ERROR_NAMES])
    errors[:, 2] = first(("doppler_std", "range_rate_std"), 0.0)
    period = float(first(("doppler_period",), 0.0)[0])
    cloud = RadarCloud(
        stamp,
        frame,
        positions,
        doppler,
        snr=first(STRENGTH_NAMES, np.nan),
        ambiguous=first(("ambiguous",), 0.0) > 0,
        errors=errors if errors.any() else None,
        doppler_period=period if period > _MIN_PERIOD else 0.0,
        columns=columns,
        invalid=count - int(placed.sum()),
    )
    return cloud[placed]


def _finite_columns(table: Table) -> dict[str, Real]:
    """Each column in double precision, with NaN for whatever is not finite."""
    with np.errstate(invalid="ignore"):  # A signalling NaN complains when it is widened.
        columns = {name: table[name].astype(float) for name in table.dtype.names or ()}
    return {name: np.where(np.abs(each) < 1e30, each, np.nan) for name, each in columns.items()}


def measures_doppler(message: Any) -> bool:
    """Whether a PointCloud2 has a speed for its points, as a radar's has and a lidar's has not."""
    names = {field.name.lower() for field in message.fields}
    return bool(names & set(DOPPLER_NAMES)) or any(set(pair) <= names for pair in VELOCITY_NAMES)


def encode_scan(cloud: RadarCloud) -> Fields:
    x, y, z = cloud.positions.T
    columns = {
        "range": length(cloud.positions),
        "azimuth": np.arctan2(y, x),
        "elevation": np.arctan2(z, np.hypot(x, y)),
        "doppler_velocity": cloud.doppler,
        "amplitude": cloud.snr,
    }
    rows = np.column_stack(list(columns.values())).tolist()
    return {
        "header": encode_header(cloud),
        "returns": [dict(zip(columns, row, strict=True)) for row in rows],
    }


def decode_scan(message: Any) -> RadarCloud:
    check_count(len(message.returns))
    rows = np.reshape(
        [
            (r.range, r.azimuth, r.elevation, r.doppler_velocity, r.amplitude)
            for r in message.returns
        ],
        (-1, 5),
    )
    placed = (np.abs(rows[:, :3]) < _FAR).all(axis=1)
    ranges, azimuths, elevations, doppler, strength = rows[placed].T
    positions = (ranges * np.cos(elevations))[:, None] * direction(azimuths)
    positions[:, 2] = ranges * np.sin(elevations)
    stamp, frame = decode_header(message)
    ambiguous = np.zeros(len(ranges), bool)
    invalid = len(rows) - len(ranges)
    return RadarCloud(stamp, frame, positions, doppler, strength, ambiguous, invalid=invalid)


CLOUD_CODEC = Codec("sensor_msgs/msg/PointCloud2", encode_cloud, decode_cloud)
SCAN_CODEC = Codec("radar_msgs/msg/RadarScan", encode_scan, decode_scan)
