"""The JSON tables of nuScenes, indexed in a temporary database.

The largest tables of the whole set each have millions of rows. They are parsed as streams and kept on
disk, so the memory that is needed is that of one scene.
"""

import json
import sqlite3
import weakref
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from nlos_perception.core.errors import InputError, NlosError, optional_import
from nlos_perception.io.datasets.reading import expecting
from nlos_perception.io.files import open_input

Row = dict[str, Any]

# For each table, the column by which its rows are looked up, and the other columns that are used.
_TABLES = {
    "sample": ("scene_token", "token", "timestamp"),
    "sample_data": (
        "sample_token", "timestamp", "filename", "ego_pose_token", "calibrated_sensor_token",
    ),
    "sample_annotation": (
        "sample_token", "instance_token", "attribute_tokens", "visibility_token", "translation",
        "size", "rotation", "num_lidar_pts",
    ),
    "ego_pose": ("token", "translation", "rotation"),
    "calibrated_sensor": ("token", "sensor_token", "translation", "rotation"),
    "sensor": ("token", "channel", "modality"),
    "instance": ("token", "category_token"),
    "category": ("token", "name"),
    "attribute": ("token", "name"),
    "visibility": ("token", "level"),
}  # fmt: skip


def stream_rows(path: Path) -> Iterator[Row]:
    with optional_import("ijson"):
        import ijson
    with open_input(path) as file:
        try:
            if not file.read(64).lstrip().startswith(b"["):
                raise InputError(f"{path}: not a table of nuScenes: it is no JSON list")
            file.seek(0)
            yield from ijson.items(file, "item", use_float=True)
        except (ijson.JSONError, UnicodeDecodeError) as error:
            cause = str(error).partition("\n")[0][:80]
            raise InputError(f"{path}: not valid JSON: {cause}") from None


class Tables:
    """One version's folder, such as v1.0-mini. A table is indexed when it is first asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._indexed: set[str] = set()
        self._faults: dict[str, InputError] = {}  # So that no scene reads a damaged table again.

    def rows(self, table: str, key: str) -> list[Row]:
        """The rows whose first column, as listed above, has this value."""
        try:
            self._index(table)
            found = self._database.execute(f"SELECT row FROM {table} WHERE key = ?", (str(key),))
            return [dict(zip(_TABLES[table], json.loads(row), strict=True)) for (row,) in found]
        except sqlite3.OperationalError as error:
            raise NlosError(
                f"{self.folder}: its index cannot be kept: {error}; set TMPDIR to a folder with room"
            ) from None

    def row(self, table: str, token: str) -> Row:
        rows = self.rows(table, token)
        if not rows:
            raise InputError(f"{self.folder}: {table}.json has no row '{str(token)[:40]}'")
        return rows[0]

    @cached_property
    def _database(self) -> sqlite3.Connection:
        database = sqlite3.connect("")  # Without a name, it is a file that deletes itself.
        weakref.finalize(self, database.close)
        return database

    def _index(self, table: str) -> None:
        if table in self._faults:
            raise self._faults[table]
        if table in self._indexed:
            return
        path = self.folder / f"{table}.json"
        columns = _TABLES[table]
        records = (
            (str(row[columns[0]]), json.dumps([row[name] for name in columns]))
            for row in stream_rows(path)
            if table != "sample_data" or row["filename"].endswith(".pcd")  # Only radars have these.
        )
        try:
            with expecting(path, "a table of nuScenes"), self._database as database:
                database.execute(f"CREATE TABLE IF NOT EXISTS {table} (key TEXT, row TEXT)")
                database.executemany(f"INSERT INTO {table} VALUES (?, ?)", records)
                database.execute(f"CREATE INDEX {table}_by_key ON {table} (key)")
        except InputError as error:
            self._faults[table] = error
            raise
        self._indexed.add(table)
