"""The rows of a rosbag2 SQLite file."""

import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from nlos_perception.core.errors import InputError
from nlos_perception.io.bags.storage import Block, Channel, Message, Piece, Storage

MAGIC = b"SQLite format 3"
_JOURNALS = ("-wal", "-journal")
_MIN_ROW_BYTES = 16  # A row and its entry in the index of times take more than this.
_ROWS = "SELECT id, topic_id, timestamp, data FROM messages WHERE id >= ? ORDER BY id LIMIT ?"
_ALL = -1
# Damage can also show as text that is not UTF-8, or as an absurd length or row number.
_DAMAGE = (sqlite3.Error, UnicodeDecodeError, MemoryError, OverflowError)


def has_journal(path: Path) -> bool:
    """Whether a recorder that died has left a part of the database in another file."""
    journals = [Path(f"{path}{suffix}") for suffix in _JOURNALS]
    return any(journal.is_file() and journal.stat().st_size for journal in journals)


def copy_with_journal(path: Path, copy: Path) -> None:
    """SQLite applies a journal by writing to the database, so it is given a copy."""
    for suffix in ("", *_JOURNALS):
        if Path(f"{path}{suffix}").is_file():
            shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
    with closing(sqlite3.connect(copy)) as database, suppress(*_DAMAGE):
        database.execute("PRAGMA journal_mode = DELETE")


class SqliteFile(Storage):
    def pieces(self) -> Iterator[Piece]:
        with self._connect() as database:
            self._read_topics(database)
            row: int | None = 0
            while row is not None:
                try:
                    for piece in _rows_from(database, row):
                        yield piece
                        row = max(row, piece.end)
                    return
                except _DAMAGE:
                    # Some versions of Python read one row ahead, and lose the last whole one.
                    if last := _row_from(database, row):
                        yield last
                        row = last.end
                    else:
                        yield Piece(row, row, [None])
                        row = self._next_readable(database, row)

    def read(self, block: Block, channels: Collection[int]) -> list[Message]:
        messages = []
        with self._connect() as database, suppress(*_DAMAGE):  # `scan` has reported any damage.
            for piece in _rows_from(database, block.start, block.end - block.start):
                (message,) = piece.messages
                if message is None or piece.end > block.end:
                    break
                if message.channel in channels:
                    messages.append(message)
        return messages

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            database = sqlite3.connect(f"{self.path.absolute().as_uri()}?immutable=1", uri=True)
        except sqlite3.Error as error:
            raise InputError(f"it cannot be opened: {error}") from None
        with closing(database):
            # Without this, SQLite refuses a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            yield database

    def _read_topics(self, database: sqlite3.Connection) -> None:
        try:
            rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
            self.channels = {number: Channel(*map(str, texts)) for number, *texts in rows}
        except _DAMAGE as error:
            raise InputError(f"its table of topics cannot be read: {error}") from None

    def _next_readable(self, database: sqlite3.Connection, damaged: int) -> int | None:
        """The first row after the damage. The steps grow, and then the last one is bisected."""
        most_rows = self.path.stat().st_size // _MIN_ROW_BYTES
        bad, good = damaged, damaged + 1
        while not _row_from(database, good):
            if good - damaged > most_rows:
                return None
            bad, good = good, good + 1 + (good - damaged) // 16
        while good - bad > 1:
            middle = (bad + good) // 2
            bad, good = (bad, middle) if _row_from(database, middle) else (middle, good)
        return good


def _rows_from(database: sqlite3.Connection, first: int, count: int = _ALL) -> Iterator[Piece]:
    """The rows from this number on. One whose number does not rise is damaged, or follows damage."""
    previous = first - 1
    for number, channel, time, data in database.execute(_ROWS, (first, count)):
        rises = number > max(previous, first - 1)
        yield Piece(number, number + 1, [_message(channel, time, data) if rises else None])
        previous = number


def _row_from(database: sqlite3.Connection, row: int) -> Piece | None:
    """The first row from this number on, if it can be read."""
    with suppress(*_DAMAGE):
        return next((piece for piece in _rows_from(database, row, 1) if piece.start >= row), None)
    return None


def _message(channel: object, time: object, data: object) -> Message | None:
    """SQLite has no checksums, so a damaged row can hold values of any type."""
    if isinstance(channel, int) and isinstance(time, int) and isinstance(data, bytes):
        return Message(channel, time, data)
    return None
