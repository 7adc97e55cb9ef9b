"""CSV tables as people and spreadsheets save them."""

import csv
import io
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from nlos_perception.core.arrays import Real
from nlos_perception.core.errors import InputError, error_context, printable
from nlos_perception.io.files import atomic_write
from nlos_perception.io.text import read_text

MAX_TABLE_BYTES = 64 << 20
_TITLE_LINES = 20
_MISSPELT = 0.8  # The similarity of two headings that differ in a letter or two.
# Where a formula would start. In much of Europe, a spreadsheet also begins a cell at a semicolon.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[=+\-@])')


@dataclass(frozen=True)
class Table:
    """Cells as text, by lower-case column name."""

    columns: dict[str, list[str]]
    lines: list[int]  # Where each row is in the file.

    def numbers(self, name: str) -> Real:
        """NaN for an empty cell, and for every cell of a column that is absent."""
        values = np.full(len(self.lines), np.nan)
        for row, cell in enumerate(self.columns.get(name, ())):
            try:
                # No quantity of ours is large enough to have its thousands marked.
                values[row] = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-") or "nan")
            except ValueError:
                raise InputError(
                    f"line {self.lines[row]}: {name} is '{cell[:20]}', not a number"
                ) from None
        return values

    def refuse_misspelt(self, names: Sequence[str]) -> None:
        """Raise if one of these optional columns is absent, and an unknown one has nearly its name."""
        unknown = [name for name in self.columns if name not in names]
        for name in names:
            if name not in self.columns and (
                near := get_close_matches(name, unknown, 1, _MISSPELT)
            ):
                raise InputError(f"there is no column '{name}'; is '{near[0]}' meant to be it?")


def read_table(path: str | Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Find the header by its ``required`` names, under any title and with any usual separator.

    The ``optional`` columns go together: if one is there, even misspelt, all are required.
    """
    with error_context(path):
        lines = read_text(path, MAX_TABLE_BYTES).split("\n")
        start, separator, names = _find_header(lines, required)
        if any(get_close_matches(name, names, cutoff=_MISSPELT) for name in optional):
            required = [*optional, *required]
            start, separator, names = _find_header(lines, required)
        rows, places = [], []
        reader = csv.reader(io.StringIO("\n".join(lines[start + 1 :])), delimiter=separator)
        try:
            for row in reader:
                cells, place = [cell.strip() for cell in row], start + 1 + reader.line_num
                if not any(cells) or _is_comment(cells) or list(map(_heading, cells)) == names:
                    continue
                if any(cells[len(names) :]) or len(cells) <= max(map(names.index, required)):
                    raise InputError(
                        f"line {place} has {len(cells)} values under {len(names)} headings"
                    )
                rows.append(cells + [""] * (len(names) - len(cells)))
                places.append(place)
        except csv.Error as error:
            raise InputError(f"line {start + 1 + reader.line_num}: {error}") from None
    return Table({name: [row[index] for row in rows] for index, name in enumerate(names)}, places)


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's errors, such as #N/A and #DIV/0!, also begin with that sign."""
    is_error = re.fullmatch(r"#[A-Z][A-Z/0]*[!?]?", cells[0]) and any(cells[1:])
    return cells[0].startswith("#") and not is_error


def _heading(cell: str) -> str:
    return "_".join(cell.strip().strip('"#').lower().split())


def _find_header(lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    best: list[str] = []
    for index, line in enumerate(lines[:_TITLE_LINES]):
        separator = max(",;\t|", key=line.count)
        names = [_heading(cell) for cell in line.split(separator)]
        if set(required) <= set(names):
            if repeated := [name for name in required if names.count(name) > 1]:
                raise InputError(f"line {index + 1}: the column '{repeated[0]}' is repeated")
            return index, separator, names
        best = max(best, names, key=lambda found: len(set(found) & set(required)))
    absent = next(name for name in required if name not in best)
    unknown = [name for name in best if name and name not in required]
    hint = (
        f"; is '{unknown[0]}' meant to be it?"
        if len(unknown) == 1
        else f"; it needs {', '.join(required)}"
    )
    raise InputError(f"there is no column '{absent}'{hint}")


@contextmanager
def csv_rows(
    path: str | None, header: Sequence[str]
) -> Iterator[Callable[[Iterable[Sequence[Any]]], None]]:
    """Yield a function that writes rows: to ``path``, whole or not at all, or to standard output."""
    with ExitStack() as stack:
        file = sys.stdout
        if path and path != "-":
            file = stack.enter_context(
                stack.enter_context(atomic_write(path)).open("w", newline="", encoding="utf-8")
            )
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        yield lambda rows: writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # A spreadsheet would run another vehicle's name as a formula.
        return _FORMULA.sub("'", printable(value))
    return round(float(value), 6) + 0.0 if isinstance(value, float) else value
