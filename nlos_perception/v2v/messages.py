"""V2V samples, paths and vehicles."""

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
from nlos_perception.v2v.estimator import Vehicles
from nlos_perception.v2v.geometry import CLOCK, LENGTH, WIDTH
from nlos_perception.v2v.paths import COLUMNS, MAX_PATHS, MAX_TRANSMITTERS, Heard, Paths, check_name
from nlos_perception.v2v.radio import Burst

_NOISES = ("aoa_std", "aod_std", "delay_std")


def encode_burst(burst: Burst) -> Fields:
    return {
        "header": encode_header(burst),
        "vehicle": burst.vehicle,
        "clusters": burst.clusters,
        "receivers": len(burst.samples),
        "samples": encode_complex(burst.samples),
    }


def decode_burst(message: Any) -> Burst:
    shape = (message.receivers, len(message.samples) // (2 * max(message.receivers, 1)))
    samples = decode_complex(message.samples, shape, "samples")
    return Burst(*decode_header(message), message.vehicle, message.clusters, samples)


def encode_paths(heard: Heard) -> Fields:
    entries = []
    for paths in heard.transmitters:
        for index in range(len(paths)):
            values = {name: getattr(paths, name)[index] for name in ("cluster", *COLUMNS)}
            stated = {name: np.nan_to_num(values[name]) for name in ("elevation", *_NOISES)}
            entries.append(
                {
                    **values,
                    **stated,
                    "vehicle": paths.vehicle,
                    "has_elevation": np.isfinite(values["elevation"]),
                }
            )
    return {"header": encode_header(heard), "paths": entries}


def decode_paths(message: Any) -> Heard:
    if len(message.paths) > 4 * MAX_PATHS * MAX_TRANSMITTERS:
        raise InputError(
            f"{len(message.paths)} paths are far beyond {MAX_TRANSMITTERS} transmitters of {MAX_PATHS}"
        )
    groups = defaultdict(list)
    for path in message.paths:
        groups[path.vehicle].append(path)
    transmitters = []
    for vehicle, paths in groups.items():
        check_name(vehicle)
        columns = {
            name: np.array([getattr(path, name) for path in paths])
            for name in ("cluster", *COLUMNS)
        }
        stated = np.array([path.has_elevation for path in paths])
        # A stated elevation that is NaN is a fault, not an absence.
        columns["elevation"] = np.where(
            stated, np.nan_to_num(columns["elevation"], nan=np.inf), np.nan
        )
        columns |= {name: np.where(columns[name] == 0, np.nan, columns[name]) for name in _NOISES}
        transmitters.append(Paths.of(vehicle, **columns))
    return Heard(*decode_header(message), tuple(transmitters))


def encode_vehicles(found: Vehicles) -> Fields:
    vehicles = [
        {
            "vehicle": vehicle.name,
            "status": vehicle.status,
            "reason": vehicle.reason,
            "pose": vehicle.pose,
            "covariance": vehicle.pose_covariance.ravel(),
            "rival": vehicle.rival,
            "size": vehicle.state[[LENGTH, WIDTH]],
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
