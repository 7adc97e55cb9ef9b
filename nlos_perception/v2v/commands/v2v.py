"""Find hidden vehicles from the paths of their radio signals."""

import argparse
import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.cli.options import add_options, read_options
from nlos_perception.core.arrays import LIGHT_SPEED
from nlos_perception.v2v.estimator import Estimating, V2VEstimator
from nlos_perception.v2v.geometry import CLOCK
from nlos_perception.v2v.solver import Vehicle
from nlos_perception.v2v.table import read_paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths", metavar="PATHS.csv", help="time, vehicle, cluster, aoa, aod, delay (s, rad)"
    )
    add_options(parser, Estimating, ("solver", "angle_std_deg", "delay_std"))
    parser.add_argument(
        "--snapshots",
        dest="track_clock",
        action="store_false",
        help="solve each time alone, not following clocks",
    )
    parser.add_argument(
        "--json", action="store_true", help="print a JSON line for each time and vehicle"
    )


def run(arguments: argparse.Namespace) -> None:
    estimator = V2VEstimator(read_options(arguments, Estimating))
    for heard in read_paths(arguments.paths):
        # The limit on transmitters guards a node against strangers; a file is the user's own.
        for vehicle in estimator.estimate(heard, limit=len(heard.transmitters)).items:
            print(
                json.dumps(_fields(heard.stamp, vehicle))
                if arguments.json
                else _sentence(heard.stamp, vehicle)
            )


def _fields(time: float, vehicle: Vehicle) -> dict[str, Any]:
    x, y, _, length, width, heading = vehicle.state
    numbers = {"x": x, "y": y, "heading": heading, "length": length, "width": width}
    numbers |= {
        "covariance": vehicle.pose_covariance,
        "clock_offset": vehicle.state[CLOCK] / LIGHT_SPEED,
    }
    numbers |= {"rival": vehicle.rival, "scatterers": vehicle.scatterers[:, :2]}
    words = {
        "time": time,
        "vehicle": vehicle.name,
        "status": vehicle.status,
        "reason": vehicle.reason,
    }
    return words | {name: _known(value) for name, value in numbers.items()}


def _known(value: ArrayLike) -> Any:
    """JSON has no NaN."""
    return np.asarray(value).tolist() if np.isfinite(value).all() else None


def _sentence(time: float, vehicle: Vehicle) -> str:
    text = f"{time:g} s {vehicle.name!r}: {vehicle.status}"
    if vehicle.status != "undetermined":
        (x, y, heading), spread = vehicle.pose, np.sqrt(np.trace(vehicle.covariance[:2, :2]))
        text += (
            f", at ({x:.2f}, {y:.2f}) +- {spread:.2f} m, heading {np.degrees(heading):.1f} degrees"
        )
    return f"{text} ({vehicle.reason})" if vehicle.reason else text
