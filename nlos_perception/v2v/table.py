"""Paths from a CSV file."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.tables import read_table
from nlos_perception.v2v.paths import COLUMNS, CORNERS, MAX_DELAY, Heard, Paths, check_name

_REQUIRED = ("time", "vehicle", "cluster", "aoa", "aod", "delay")
_MAX_ANGLE = 4 * np.pi


def read_paths(path: str | Path) -> list[Heard]:
    """What was heard at each time, in order of time."""
    table = read_table(path, _REQUIRED)
    with error_context(path):
        times, clusters = table.numbers("time"), table.numbers("cluster")
        columns = {name: table.numbers(name) for name in COLUMNS}
        angles = np.abs([columns["aoa"], columns["aod"]])
        for wrong, cause in (
            (~np.isfinite(times), "the time is not a finite number"),
            (~np.isin(clusters, np.arange(len(CORNERS))), "the cluster is not 0 to 4"),
            (
                (np.isfinite(angles) & (angles > _MAX_ANGLE)).any(axis=0),
                "an angle is too large to be in radians",
            ),
            (
                np.isfinite(columns["delay"]) & (np.abs(columns["delay"]) > MAX_DELAY),
                "the delay is too large to be in seconds",
            ),
        ):
            if wrong.any():
                raise InputError(f"line {table.lines[wrong.argmax()]}: {cause}")

        rows: dict[float, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for row, (time, vehicle) in enumerate(
            zip(times.tolist(), table.columns["vehicle"], strict=True)
        ):
            check_name(vehicle)
            rows[time][vehicle].append(row)
    everything = Paths.of("", clusters, **columns)
    return [
        Heard(
            time,
            "",
            tuple(
                replace(everything[np.array(own)], vehicle=name) for name, own in vehicles.items()
            ),
        )
        for time, vehicles in sorted(rows.items())
    ]
