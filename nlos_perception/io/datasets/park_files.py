"""The files of one trial of Park et al.'s set: a CSV table for each frame, and the wheels' speed."""

import ast
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.core.errors import InputError, error_context, optional_import
from nlos_perception.io.datasets.folders import frame_files
from nlos_perception.io.datasets.reading import finite_column
from nlos_perception.io.files import open_input
from nlos_perception.io.tables import Table, read_table

FRAMES_FOLDER = "radar_data"
PERIOD = 0.1  # s
DIRECT, ONE_WAY_MIRRORED, MIRRORED = "1stbounce", "2ndbounce", "3rdbounce"  # Off a pedestrian.
WALL, MIRRORED_WALL = "1stbouncesurface", "3rdbouncesurface"
_CLASSES = {"", "none", DIRECT, ONE_WAY_MIRRORED, MIRRORED, WALL, MIRRORED_WALL}
_MAX_RANGE = 1e4  # m, far beyond any radar's reach.
# The headings that the makers' own reader accepts, in its order.
_FRAME_HEADINGS = ("frame", "frame_idx", "frame number")
_SPEED_HEADINGS = ("speed", "vel", "v", "vx", "spd", "wheel")


@dataclass(frozen=True, eq=False)
class Frame:
    """Positions are from the radar, on our axes. The speeds are as the file has them."""

    number: int
    positions: Real  # (point, 3) m
    speeds: Real  # (point,)
    rcs: Real  # (point,)
    classes: list[str]  # (point,)
    pedestrians: Real | None  # (pedestrian, 3) m. A frame without points has no row to name them.

    @property
    def stamp(self) -> float:
        return self.number * PERIOD

    def has_class(self, *classes: str) -> Mask:
        return np.array([each in classes for each in self.classes], bool)


def read_frames(trial: Path) -> list[Frame]:
    files = frame_files(trial / FRAMES_FOLDER, [".csv"])
    if not files:
        raise InputError(f"{trial / FRAMES_FOLDER}: it has no CSV file")
    return sorted(map(_read_frame, files), key=lambda frame: frame.number)


def _read_frame(path: Path) -> Frame:
    table = read_table(path, ("x", "y", "v", "rcs", "ghost_class", "gt_position"))
    with error_context(path):
        numbers = re.findall(r"(\d+)th_frame", path.stem) or re.findall(r"\d+", path.stem)
        if not numbers:
            raise InputError("its name has no frame number")
        positions = _on_our_axes(np.column_stack([finite_column(table, axis) for axis in "xy"]))
        speeds, rcs = table.numbers("v"), table.numbers("rcs")
        return Frame(int(numbers[-1]), positions, speeds, rcs, _classes(table), _pedestrians(table))


def _on_our_axes(points: Real) -> Real:
    """The set's x points to the right, and its y forward."""
    if not (np.abs(points) < _MAX_RANGE).all():
        raise InputError(f"a position is not finite, or is beyond {_MAX_RANGE:g} m")
    right, forward = points.T
    return np.column_stack([forward, -right, np.zeros(len(points))])


def _classes(table: Table) -> list[str]:
    cells = table.columns["ghost_class"]
    classes = [re.sub(r"[\s_-]", "", cell.lower()) for cell in cells]
    for line, cell, name in zip(table.lines, cells, classes, strict=True):
        if name not in _CLASSES:
            raise InputError(f"line {line}: the ghost_class '{cell[:30]}' is unknown")
    return classes


def _pedestrians(table: Table) -> Real | None:
    """Each row repeats them, as one pair of x and y or as a list of pairs."""
    if not table.lines:
        return None
    found = [np.zeros((0, 2))]
    for cell, line in dict(zip(table.columns["gt_position"], table.lines, strict=True)).items():
        if cell.lower() in ("", "nan", "none"):
            continue
        try:
            pairs = np.array(ast.literal_eval(cell), float)
            if pairs.size:
                found.append(pairs.reshape(-1, pairs.shape[-1])[:, [0, 1]])
        except (
            IndexError,
            MemoryError,
            OverflowError,
            RecursionError,
            SyntaxError,
            TypeError,
            ValueError,
        ):
            raise InputError(
                f"line {line}: GT_Position is '{cell[:30]}', not pairs of x and y"
            ) from None
    return _on_our_axes(np.unique(np.vstack(found), axis=0))


def read_wheel_speeds(trial: Path) -> tuple[Real, Real] | None:
    """Frame numbers, and the speed at each in the file's own unit. None if there is no file."""
    files = [file for file in frame_files(trial, [".xlsx"]) if file.stem.endswith("wheel")]
    files = [file for file in files if not file.name.startswith("~$")]  # Excel's lock file.
    if not files:
        return None
    headings, *rows = _sheet(files[-1]) or [()]
    names = [str(heading).strip().lower() for heading in headings]
    columns = {
        name: np.array([_number(row, index) for row in rows]) for index, name in enumerate(names)
    }
    frames = next((columns[name] for name in _FRAME_HEADINGS if name in columns), None)
    if frames is None:
        frames = np.arange(len(rows), dtype=float)
    others = [name for name in names if name not in _FRAME_HEADINGS]
    for name in [name for name in _SPEED_HEADINGS if name in columns] + others:
        known = np.isfinite(frames) & np.isfinite(columns[name])
        if known.any():
            order = np.argsort(frames[known])
            return frames[known][order], columns[name][known][order]
    raise InputError(f"{files[-1]}: it has no column of speeds")


def _sheet(path: Path) -> list[tuple[object, ...]]:
    with optional_import("openpyxl"):
        import openpyxl
    with open_input(path) as file:
        try:
            workbook = openpyxl.load_workbook(file, data_only=True)
            return list(workbook.worksheets[0].iter_rows(values_only=True))
        except Exception as error:  # The library passes on whatever its zip and XML readers raise.
            raise InputError(f"{path}: not a whole Excel workbook: {error}") from None


def _number(row: tuple[object, ...], index: int) -> float:
    try:
        return float(str(row[index]))
    except ValueError:
        return np.nan
