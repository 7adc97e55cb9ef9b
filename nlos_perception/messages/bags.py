"""Bag files, through the rosbags library: rosbag2 in MCAP or SQLite, and ROS 1."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from nlos_perception.core.errors import InputError, NlosError, blaming, needing
from nlos_perception.core.files import open_input, shipped
from nlos_perception.messages.codecs import Codec

_SIGNATURES = (b"#ROSBAG V2.0", b"\x89MCAP0", b"SQLite format 3")


def is_bag(path: str | Path) -> bool:
    if Path(path).is_dir():
        return (Path(path) / "metadata.yaml").is_file()
    with open_input(path) as file:
        return file.read(16).startswith(_SIGNATURES)


@cache
def type_store() -> Any:
    """Jazzy's types and this package's, for bags that do not carry their own definitions."""
    with needing("rosbags"):
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted(shipped("msg").glob("*.msg")):
        store.register(get_types_from_msg(path.read_text(), f"nlos_perception/msg/{path.stem}"))
    return store


class Bag:
    """A bag, read one message at a time."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        with self._open() as reader:
            self.types: dict[str, str] = {each.topic: each.msgtype for each in reader.connections}

    def topics(self, codec: Codec) -> list[str]:
        return sorted(topic for topic, name in self.types.items() if name == codec.type_name)

    def records(self, codecs: Mapping[str, Codec]) -> Iterator[tuple[str, float, Any]]:
        """The topic, the time of recording (s) and the record of each message on these topics."""
        with self._open() as reader:
            wanted = [each for each in reader.connections if each.topic in codecs]
            for connection, time, data in reader.messages(wanted) if wanted else ():
                decode = codecs[connection.topic].decode
                assert decode, "this type is only ever written"
                yield (
                    connection.topic,
                    time * 1e-9,
                    decode(reader.deserialize(data, connection.msgtype)),
                )

    @contextmanager
    def _open(self) -> Iterator[Any]:
        store = type_store()
        from rosbags.highlevel import AnyReader

        with blaming(self.path):
            try:
                with AnyReader([self.path], default_typestore=store) as reader:
                    yield reader
            except NlosError:
                raise
            except Exception as error:  # Each storage and each decompressor has its own kinds.
                raise InputError(f"not a readable bag: {' '.join(str(error).split())}") from None
