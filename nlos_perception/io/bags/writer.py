"""Writing a rosbag2 folder, through the rosbags library."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nlos_perception.core.errors import InputError
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.serialization import pack, register, type_store

BAG_VERSION = 1
OWN_MARK = "nlos_perception_version"  # In the metadata of the bags that we write.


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
def writing_bag(path: str | Path, notes: Mapping[str, str] | None = None) -> Iterator[BagWriter]:
    """A rosbag2 folder (MCAP), whole or not at all. Only a bag that we wrote is ever replaced.

    The ``notes`` go into the metadata's ``custom_data``.
    """
    type_store()
    from rosbags.rosbag2 import StoragePlugin, Writer

    target = Path(path).resolve()
    metadata = target / "metadata.yaml"
    ours = metadata.is_file() and OWN_MARK in metadata.read_text(errors="replace")
    if not ours and target.exists() and (target.is_file() or any(target.iterdir())):
        raise InputError(f"{path}: it exists, and is not a bag of ours to replace")
    scratch = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        try:
            scratch.mkdir(parents=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        with Writer(scratch / target.name, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            writer.set_custom_data(OWN_MARK, str(BAG_VERSION))
            for key, value in (notes or {}).items():
                writer.set_custom_data(key, value)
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
