"""Paths from a CSV file."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.tables import read_table
from nlos_perception.v2v.paths import COLUMNS, CORNERS, MAX_DELAY, Paths, PathSet, check_name

_REQUIRED = ("time", "vehicle", "cluster", "aoa", "aod", "delay")
_MAX_ANGLE = 4 * np.pi


def read_paths(path: str | Path) -> list[PathSet]:
    """One snapshot for each time in the file, in order of time."""
    table = read_table(path, _REQUIRED)
    with error_context(path):
        times = table.numbers("time")
        clusters = table.numbers("cluster")
        columns = {name: table.numbers(name) for name in COLUMNS}
        if failure := _first_bad_row(times, clusters, columns):
            row, cause = failure
            raise InputError(f"line {table.lines[row]}: {cause}")

        rows_by_time: dict[float, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for row, time in enumerate(times.tolist()):
            vehicle = table.columns["vehicle"][row]
            check_name(vehicle)
            rows_by_time[time][vehicle].append(row)

    all_paths = Paths.of("", clusters, **columns)
    snapshots = []
    for time, rows_by_vehicle in sorted(rows_by_time.items()):
        transmitters = tuple(
            replace(all_paths[np.array(rows)], vehicle=vehicle)
            for vehicle, rows in rows_by_vehicle.items()
        )
        snapshots.append(PathSet(time, "", transmitters))
    return snapshots


def _first_bad_row(times: Real, clusters: Real, columns: dict[str, Real]) -> tuple[int, str] | None:
    """The row and the cause of the first check that fails, if one does."""
    angles = np.abs([columns["aoa"], columns["aod"]])
    delays = np.abs(columns["delay"])
    angle_too_large = (np.isfinite(angles) & (angles > _MAX_ANGLE)).any(axis=0)
    delay_too_large = np.isfinite(delays) & (delays > MAX_DELAY)
    for bad, cause in (
        (~np.isfinite(times), "the time is not a finite number"),
        (~np.isin(clusters, np.arange(len(CORNERS))), "the cluster is not 0 to 4"),
        (angle_too_large, "an angle is too large to be in radians"),
        (delay_too_large, "the delay is too large to be in seconds"),
    ):
        if bad.any():
            return int(bad.argmax()), cause
    return None
