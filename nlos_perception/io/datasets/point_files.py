"""One radar's clouds as CSV or PCD files: one file with many scans, or a folder with one in each."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Real, unit
from nlos_perception.core.errors import InputError, error_context, suggestion
from nlos_perception.core.records import RadarCloud
from nlos_perception.io.datasets.folders import frame_files
from nlos_perception.io.datasets.reading import finite_column
from nlos_perception.io.datasets.recording import measured_cloud
from nlos_perception.io.messages.clouds import DOPPLER_NAMES, STRENGTH_NAMES, VELOCITY_NAMES
from nlos_perception.io.pcd import read_pcd
from nlos_perception.io.tables import Table, read_table

log = logging.getLogger(__name__)

FRAME = "radar"
_TIME_NAMES = ("time", "timestamp", "stamp", "t")
_SENSOR_NAMES = ("radar", "radar_id", "sensor", "sensor_id")
# A name's digits are a Unix time if there are so many: in s, ms, microseconds or ns.
_UNITS_BY_DIGITS = {10: 1, 13: 10**3, 16: 10**6, 19: 10**9}

_Columns = Mapping[str, Real]


@dataclass(frozen=True)
class PointFiles:
    """The clouds keep the files' own units, axes and sign."""

    path: Path
    suffix: str  # ".csv" or ".pcd"
    doppler_field: str = ""  # If it is empty, the usual names are tried.
    rate: float | None = None  # Hz
    times: Path | None = None  # A table of file and time.
    other_tables: tuple[Path, ...] = ()  # These may lie among the frames, and are not clouds.

    def clouds(self) -> Iterator[RadarCloud]:
        if self.path.is_dir():
            return self._folder()
        if self.times:
            raise InputError(f"{self.path}: --times is for a folder of frames, and this is not one")
        return self._single_file()

    def _single_file(self) -> Iterator[RadarCloud]:
        columns = self._columns(self.path)
        with error_context(self.path):
            times, frames = columns.get("time"), columns.get("frame")
            if self.rate and frames is not None:
                times = frames / self.rate
            elif self.rate and times is not None:
                raise InputError("--rate needs a column 'frame'; leave it out to use the times")
            elif times is None and frames is not None:
                raise InputError("it has frames but no times; give --rate")
            elif times is None:
                times = np.full(len(columns["x"]), _time_in_name(self.path) or 0.0)
            scans = times if frames is None else frames
            order = np.argsort(scans, kind="stable")
            groups = (
                np.split(order, np.flatnonzero(np.diff(scans[order])) + 1) if len(order) else []
            )
            for rows in groups:
                scan = {name: values[rows] for name, values in columns.items()}
                yield self._cloud(float(times[rows].min()), scan)

    def _folder(self) -> Iterator[RadarCloud]:
        others = {path.resolve() for path in (*self.other_tables, self.times) if path}
        files = [
            each for each in frame_files(self.path, [self.suffix]) if each.resolve() not in others
        ]
        if not files:
            raise InputError(f"{self.path}: it has no {self.suffix} file")
        stamps = self._given_stamps(files) or self._stamps_in_names(files)
        for file in sorted(stamps, key=stamps.__getitem__) if stamps else files:
            columns = self._columns(file)
            with error_context(file):
                if len(np.unique(columns.get("frame", ()))) > 1:
                    raise InputError("it holds several frames, but a folder needs a file for each")
                if stamps:
                    yield self._cloud(stamps[file], columns)
                elif not len(columns["x"]):
                    log.warning(
                        "%s: files without points have no time, and are left out", self.path
                    )
                elif "time" in columns:
                    yield self._cloud(float(columns["time"].min()), columns)
                else:
                    raise InputError("neither it nor its name has a time; give --rate or --times")

    def _given_stamps(self, files: list[Path]) -> dict[Path, float]:
        if self.rate:
            return {file: number / self.rate for file, number in _frame_numbers(files).items()}
        if not self.times:
            return {}
        table = read_table(self.times, ("file", "time"))
        with error_context(self.times):
            names = [re.split(r"[/\\]", name)[-1] for name in table.columns["file"]]
            times = dict(zip(names, finite_column(table, "time"), strict=True))
            if len(times) < len(names):
                raise InputError("it names a file twice")
            stamps = {file: times.get(file.name, times.get(file.stem)) for file in files}
            if absent := [file for file, stamp in stamps.items() if stamp is None]:
                raise InputError(f"it has no time for {absent[0].name}")
            if lost := times.keys() - {name for file in files for name in (file.name, file.stem)}:
                raise InputError(f"it names {min(lost)}, which is not in {self.path}")
        return {file: float(stamp or 0) for file, stamp in stamps.items()}

    @staticmethod
    def _stamps_in_names(files: list[Path]) -> dict[Path, float]:
        stamps = {file: time for file in files if (time := _time_in_name(file)) is not None}
        return stamps if len(stamps) == len(files) else {}

    def _columns(self, file: Path) -> _Columns:
        """The columns of use, with any time under the name "time"."""
        columns = dict(read_pcd(file).columns) if self.suffix == ".pcd" else self._csv_columns(file)
        with error_context(file):
            for name in _SENSOR_NAMES:
                if len(np.unique(columns.get(name, ()))) > 1:
                    raise InputError(
                        f"its column '{name}' names several radars; import one at a time"
                    )
            self._speed_names(columns)
            time = next((name for name in _TIME_NAMES if name in columns), None)
            if time:
                columns["time"] = columns.pop(time)
            if not all(np.isfinite(columns.get(name, 0)).all() for name in ("time", "frame")):
                raise InputError("a time or a frame number is not finite")
        return columns

    def _csv_columns(self, file: Path) -> dict[str, Real]:
        table = read_table(file, ("x", "y"))
        with error_context(file):
            needed = ["x", "y", *self._speed_names(table.columns)]
            needed += ["z"] if any(table.columns.get("z", ())) else []
            for name in needed:
                if "" in table.columns[name]:
                    line = table.lines[table.columns[name].index("")]
                    raise InputError(f"line {line}: {name} is empty; write nan if it is unknown")
            filled = [name for name, cells in table.columns.items() if any(cells)]
            columns = {name: table.numbers(name) for name in needed}
            for names, read in (
                (STRENGTH_NAMES, Table.numbers),
                (("ambiguous",), Table.numbers),
                (_TIME_NAMES, finite_column),
                (("frame",), finite_column),
            ):
                if present := [name for name in names if name in filled]:
                    columns[present[0]] = read(table, present[0])
            for name in set(_SENSOR_NAMES) & set(filled):
                columns[name] = np.unique(table.columns[name], return_inverse=True)[1].astype(float)
        return columns

    def _speed_names(self, columns: Mapping[str, object]) -> tuple[str, ...]:
        """The name of the Doppler column, or those of a velocity's two."""
        if chosen := "_".join(self.doppler_field.lower().split()):
            if chosen not in columns:
                raise InputError(f"it has no field '{chosen}'; {suggestion(chosen, columns)}")
            return (chosen,)
        for names in (*((name,) for name in DOPPLER_NAMES), *VELOCITY_NAMES):
            if set(names) <= columns.keys():
                return names
        raise InputError(
            f"none of its fields ({', '.join(columns)[:80]}) is known to hold Doppler; "
            "name one with --doppler-field"
        )

    def _cloud(self, stamp: float, columns: _Columns) -> RadarCloud:
        count = len(columns["x"])
        positions = np.column_stack([columns.get(axis, np.zeros(count)) for axis in "xyz"])
        speeds = np.column_stack([columns[name] for name in self._speed_names(columns)])
        doppler = speeds[:, 0]
        if speeds.shape[1] == 2:
            with np.errstate(invalid="ignore", over="ignore"):
                doppler = (unit(positions[:, :2]) * speeds).sum(axis=1)
        strengths = (columns[name] for name in STRENGTH_NAMES if name in columns)
        strength = next(strengths, np.full(count, np.nan))
        cloud = measured_cloud(stamp, FRAME, positions, doppler, strength)
        return replace(cloud, ambiguous=columns.get("ambiguous", np.zeros(count)) > 0)


def _time_in_name(file: Path) -> float | None:
    """Seconds with a decimal point, or a Unix time in whole units, at the end of the name."""
    match = re.search(r"(?<![\d.])(\d+)(\.\d+)?$", file.stem)
    if match and match[2]:
        return float(match[0])
    if match and len(match[1]) in _UNITS_BY_DIGITS and not match[1].startswith("0"):
        return int(match[1]) / _UNITS_BY_DIGITS[len(match[1])]
    return None


def _frame_numbers(files: list[Path]) -> dict[Path, int]:
    """From the names, so that a lost frame leaves a gap. If they are no count, by their order."""
    endings = [re.search(r"(\d+)\D*$", file.stem) for file in files]
    numbers = [int(ending[1]) for ending in endings if ending]
    steps = np.diff(np.array(numbers, float))
    if len(numbers) == len(files) and (steps > 0).all() and (steps == 1).any():
        return dict(zip(files, numbers, strict=True))
    return {file: index for index, file in enumerate(files)}
