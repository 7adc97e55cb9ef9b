"""Opening one file of a bag. A process unpacks and scans a file once, however often it opens it."""

import shutil
import weakref
from functools import lru_cache
from pathlib import Path
from tempfile import mkdtemp

from nlos_perception.core.errors import InputError
from nlos_perception.io.bags import mcap, ros1, sqlite
from nlos_perception.io.bags.compression import ZSTD_MAGIC, DamagedError, unpacked_parts
from nlos_perception.io.bags.storage import Storage
from nlos_perception.io.files import open_input

_FORMATS: dict[bytes, type[Storage]] = {
    mcap.MAGIC: mcap.McapFile,
    ros1.MAGIC: ros1.Ros1File,
    sqlite.MAGIC: sqlite.SqliteFile,
}
_OPEN_FILES: "weakref.WeakValueDictionary[tuple[object, ...], Storage]" = (
    weakref.WeakValueDictionary()
)


def is_storage(path: Path) -> bool:
    start = _start_of(path)
    packed = start.startswith(ZSTD_MAGIC) and path.suffixes[-2:-1] in ([".mcap"], [".db3"])
    return packed or start.startswith(tuple(_FORMATS))


def open_storage(path: Path) -> Storage:
    """The scanned file. It is scanned again only if it has changed, or if nobody has kept it."""
    if not is_storage(path):
        raise InputError("it is not MCAP, SQLite or ROS 1" if _start_of(path) else "it is empty")
    status = path.stat()
    version = (path.absolute(), status.st_ino, status.st_size, status.st_ctime_ns)
    storage = _OPEN_FILES.get(version)
    if storage is None:
        needs_copy = _start_of(path).startswith(ZSTD_MAGIC) or sqlite.has_journal(path)
        storage = _scanned_copy(path) if needs_copy else _scanned(path.absolute(), path.name)
        _OPEN_FILES[version] = storage
    return storage


@lru_cache(maxsize=1)
def keep_open(storages: tuple[Storage, ...]) -> None:
    """Keep the files of the latest bag, since a replay opens it to plan and again to play."""


def _start_of(path: Path) -> bytes:
    with open_input(path) as file:
        return file.read(16)


def _scanned(path: Path, name: str) -> Storage:
    start = _start_of(path)
    for magic, kind in _FORMATS.items():
        if start.startswith(magic):
            storage = kind(path)
            storage.name = name
            storage.scan()
            return storage
    raise InputError("it does not unpack to MCAP or SQLite")


def _scanned_copy(path: Path) -> Storage:
    """The temporary copy lasts as long as the result."""
    folder = Path(mkdtemp(prefix="nlos_bag_"))
    copy = folder / "storage"
    try:
        if sqlite.has_journal(path):
            sqlite.copy_with_journal(path, copy)
            finished = False
        else:
            finished = _unpack(path, copy)
        storage = _scanned(copy, path.name)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    storage.finished &= finished
    weakref.finalize(storage, shutil.rmtree, folder, ignore_errors=True)
    return storage


def _unpack(path: Path, copy: Path) -> bool:
    """Whether the whole file could be unpacked. If not, the copy holds its beginning."""
    with open_input(path) as packed, copy.open("wb") as file:
        try:
            file.writelines(unpacked_parts(packed, "zstd"))
        except (EOFError, DamagedError):
            return False
    return True
