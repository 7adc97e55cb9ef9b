"""Conversions between ROS messages and V2V samples, paths and vehicles."""

from collections import defaultdict
from typing import Any

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED
from nlos_perception.core.errors import InputError
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    decode_complex,
    decode_header,
    encode_complex,
    encode_header,
    encode_xyz,
)
from nlos_perception.v2v.geometry import CLOCK, SIZE
from nlos_perception.v2v.paths import (
    COLUMNS,
    MAX_PATHS,
    MAX_TRANSMITTERS,
    Paths,
    PathSet,
    check_name,
)
from nlos_perception.v2v.radio import Burst
from nlos_perception.v2v.vehicle import Vehicles

_STD_COLUMNS = ("aoa_std", "aod_std", "delay_std")


def encode_burst(burst: Burst) -> Fields:
    return {
        "header": encode_header(burst),
        "vehicle": burst.vehicle,
        "clusters": burst.clusters,
        "receivers": len(burst.samples),
        "samples": encode_complex(burst.samples),
    }


def decode_burst(message: Any) -> Burst:
    sample_count = len(message.samples) // (2 * max(message.receivers, 1))
    samples = decode_complex(message.samples, (message.receivers, sample_count), "samples")
    stamp, frame = decode_header(message)
    return Burst(stamp, frame, message.vehicle, message.clusters, samples)


def encode_paths(snapshot: PathSet) -> Fields:
    entries = []
    for paths in snapshot.transmitters:
        for index in range(len(paths)):
            entry = {name: getattr(paths, name)[index] for name in ("cluster", *COLUMNS)}
            entry["vehicle"] = paths.vehicle
            entry["has_elevation"] = np.isfinite(entry["elevation"])
            for name in ("elevation", *_STD_COLUMNS):
                entry[name] = np.nan_to_num(entry[name])  # The message has 0 for "not stated".
            entries.append(entry)
    return {"header": encode_header(snapshot), "paths": entries}


def decode_paths(message: Any) -> PathSet:
    if len(message.paths) > 4 * MAX_PATHS * MAX_TRANSMITTERS:
        raise InputError(
            f"{len(message.paths)} paths are far beyond {MAX_TRANSMITTERS} transmitters of {MAX_PATHS}"
        )
    paths_by_vehicle = defaultdict(list)
    for path in message.paths:
        paths_by_vehicle[path.vehicle].append(path)
    transmitters = []
    for vehicle, paths in paths_by_vehicle.items():
        check_name(vehicle)
        columns = {
            name: np.array([getattr(path, name) for path in paths])
            for name in ("cluster", *COLUMNS)
        }
        has_elevation = np.array([path.has_elevation for path in paths])
        # A stated elevation of NaN is a fault. As infinity, it makes `Paths.usable` drop the path.
        elevation = np.nan_to_num(columns["elevation"], nan=np.inf)
        columns["elevation"] = np.where(has_elevation, elevation, np.nan)
        for name in _STD_COLUMNS:
            columns[name] = np.where(columns[name] == 0, np.nan, columns[name])
        transmitters.append(Paths.of(vehicle, **columns))
    stamp, frame = decode_header(message)
    return PathSet(stamp, frame, tuple(transmitters))


def encode_vehicles(found: Vehicles) -> Fields:
    vehicles = [
        {
            "vehicle": vehicle.name,
            "status": vehicle.status,
            "reason": vehicle.reason,
            "pose": vehicle.pose,
            "covariance": vehicle.pose_covariance.ravel(),
            "rival": vehicle.alternative_pose,
            "size": vehicle.state[SIZE],
            "size_variance": vehicle.size_variances,
            "clock_offset": vehicle.state[CLOCK] / LIGHT_SPEED,
            "clock_variance": vehicle.covariance[CLOCK, CLOCK] / LIGHT_SPEED**2,
            "origins": [encode_xyz(point) for point in vehicle.origins],
            "scatterers": [encode_xyz(point) for point in vehicle.scatterers],
        }
        for vehicle in found.items
    ]
    return {"header": encode_header(found), "vehicles": vehicles}


BURST_CODEC = Codec("nlos_perception/msg/V2VSamples", encode_burst, decode_burst)
PATHS_CODEC = Codec("nlos_perception/msg/V2VPathArray", encode_paths, decode_paths)
VEHICLES_CODEC = Codec("nlos_perception/msg/V2VVehicleArray", encode_vehicles)
