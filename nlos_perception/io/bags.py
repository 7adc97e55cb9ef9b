"""Bag files, through the rosbags library: rosbag2 in MCAP or SQLite, and ROS 1."""

import logging
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from nlos_perception.core.errors import InputError, NlosError, error_context
from nlos_perception.io.files import open_input
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.serialization import (
    Serialized,
    pack,
    parse,
    register,
    type_store,
    unpack,
)

log = logging.getLogger(__name__)

BAG_VERSION = 1
_SIGNATURES = (b"#ROSBAG V2.0", b"\x89MCAP0", b"SQLite format 3")
_MARK = "nlos_perception_version"  # In the metadata of the bags that we write.


def is_bag(path: str | Path) -> bool:
    if Path(path).is_dir():
        return (Path(path) / "metadata.yaml").is_file()
    with open_input(path) as file:
        return file.read(16).startswith(_SIGNATURES)


class Bag:
    """A bag, read one message at a time."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if not is_bag(path):
            lack = (
                "the folder has no metadata.yaml"
                if self.path.is_dir()
                else "it is not MCAP, SQLite or ROS 1"
            )
            raise InputError(f"{path}: not a bag: {lack}")
        self.types: dict[str, str] = {}
        self.counts: dict[str, int] = {}
        with self._open() as reader:
            for each in reader.connections:
                self.types[each.topic] = each.msgtype
                self.counts[each.topic] = self.counts.get(each.topic, 0) + each.msgcount

    def topics(self, codec: Codec) -> list[str]:
        """Those of one type that have messages."""
        return sorted(
            topic
            for topic, name in self.types.items()
            if name == codec.type_name and self.counts[topic]
        )

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Serialized]]:
        """The topic, the time of recording (s) and the bytes of each message, as ROS 2 has them."""
        with self._open() as reader:
            wanted = [each for each in reader.connections if each.topic in topics]
            for connection, time, data in reader.messages(wanted) if wanted else ():
                if not reader.is2:
                    data = type_store().ros1_to_cdr(data, connection.msgtype)
                yield connection.topic, time * 1e-9, Serialized(data)

    def first(self, topic: str, count: int) -> list[Any]:
        """A topic's first few messages, parsed; those that are damaged are left out."""
        found = []
        with closing(self.messages([topic])) as messages:  # type: ignore[type-var]
            for _, (_, _, message) in zip(range(count), messages, strict=False):
                try:
                    found.append(parse(self.types[topic], message))
                except InputError as error:
                    log.warning("%s: %s: %s", self.path, topic, error)
        return found

    def records(self, codecs: Mapping[str, Codec]) -> Iterator[tuple[str, float, Any]]:
        """Like `messages`, but decoded."""
        with error_context(self.path):
            for topic, time, message in self.messages(codecs):
                yield topic, time, unpack(codecs[topic], message)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        store = type_store()
        from rosbags.highlevel import AnyReader

        with error_context(self.path):
            try:
                with AnyReader([self.path], default_typestore=store) as reader:
                    yield reader
            except NlosError:
                raise
            except Exception as error:  # Each storage and each decompressor has its own kinds.
                cause = " ".join(str(error).split())
                hint = " It seems cut short: try `mcap recover`." if "end magic" in cause else ""
                raise InputError(f"not a readable bag: {cause}{hint}") from None


class BagWriter:
    def __init__(self, writer: Any, folder: Path) -> None:
        self._writer, self.folder = writer, folder
        self._connections: dict[str, Any] = {}

    def write(
        self, topic: str, codec: Codec, time: float, record: Any, *, latched: bool = False
    ) -> None:
        name = "/" + topic.lstrip("/")
        if name not in self._connections:
            register(codec)
            self._connections[name] = self._writer.add_connection(
                name,
                codec.type_name,
                typestore=type_store(),
                offered_qos_profiles=[_qos_profile(latched)],
            )
        self._writer.write(self._connections[name], round(time * 1e9), pack(codec, record).data)


@contextmanager
def writing_bag(path: str | Path) -> Iterator[BagWriter]:
    """A rosbag2 folder (MCAP), whole or not at all. Only a bag that we wrote is ever replaced."""
    type_store()
    from rosbags.rosbag2 import StoragePlugin, Writer

    target = Path(path).resolve()
    metadata = target / "metadata.yaml"
    ours = metadata.is_file() and _MARK in metadata.read_text(errors="replace")
    if not ours and target.exists() and (target.is_file() or any(target.iterdir())):
        raise InputError(f"{path}: it exists, and is not a bag of ours to replace")
    scratch = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        scratch.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with Writer(scratch / target.name, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            writer.set_custom_data(_MARK, str(BAG_VERSION))
            yield BagWriter(writer, scratch / target.name)
        _install(scratch / target.name, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _install(written: Path, target: Path) -> None:
    """File by file, so that whatever else the user keeps in the folder stays."""
    if not target.exists():
        written.rename(target)
        return
    for file in sorted(written.iterdir(), key=lambda file: file.name == "metadata.yaml"):
        file.replace(target / file.name)


def _qos_profile(latched: bool) -> Any:
    """So that ``ros2 bag play`` latches what was latched."""
    from rosbags import interfaces as qos

    unset = qos.QosTime(0, 0)
    return qos.Qos(
        qos.QosHistory.KEEP_LAST,
        100,
        qos.QosReliability.RELIABLE,
        qos.QosDurability.TRANSIENT_LOCAL if latched else qos.QosDurability.VOLATILE,
        unset,
        unset,
        qos.QosLiveliness.AUTOMATIC,
        unset,
        False,
    )
