"""Which files make up a recording, and what its metadata says of them."""

import re
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from nlos_perception.core.errors import InputError
from nlos_perception.io.bags.opening import is_storage
from nlos_perception.io.bags.writer import OWN_MARK
from nlos_perception.io.text import read_yaml

METADATA = "metadata.yaml"
_SUFFIX = re.compile(r"(?<!\.orig)\.(mcap|db3|bag)(\.active|\.zstd)?$")  # Reindexing leaves .orig.
# Recorders number the parts. ROS 1 may also put each part's own time in its name.
_PART = re.compile(r"(_?\d{4}(?:-\d\d){5})?_(\d+)$")


@dataclass(frozen=True)
class Metadata:
    files: list[str] = field(default_factory=list)
    types: dict[str, str] = field(default_factory=dict)  # By topic.
    counts: dict[str, int] = field(default_factory=dict)
    ours: bool = False


def is_bag(path: str | Path) -> bool:
    if Path(path).is_dir():
        return (Path(path) / METADATA).is_file() or any(map(is_storage, _bag_files(Path(path))))
    return is_storage(Path(path))


def read_metadata(folder: Path) -> Metadata | None:
    """None if it is missing or malformed. The files themselves say all that is needed."""
    try:
        content = read_yaml(folder / METADATA)["rosbag2_bagfile_information"]
        metadata = Metadata(
            files=[PurePosixPath(name).name for name in content["relative_file_paths"]],
            ours=OWN_MARK in (content.get("custom_data") or {}),
        )
        for entry in content["topics_with_message_count"] or ():
            topic, type_name = entry["topic_metadata"]["name"], entry["topic_metadata"]["type"]
            if not (isinstance(topic, str) and isinstance(type_name, str)):
                return None
            metadata.types[topic] = type_name
            metadata.counts[topic] = metadata.counts.get(topic, 0) + int(entry["message_count"])
    except (InputError, LookupError, TypeError, ValueError, AttributeError, OverflowError):
        return None
    return metadata


def recording_files(folder: Path, metadata: Metadata | None) -> list[Path]:
    """The files of the folder's recording, in order. Some may be missing."""
    present = _bag_files(folder)
    if metadata and metadata.files:
        by_stem = {_stem(path): path for path in present}
        listed = [by_stem.get(_stem(Path(name)), folder / name) for name in metadata.files]
        if any(path.is_file() for path in listed):
            # The metadata may be older than the last parts.
            unlisted = [] if metadata.ours else split_parts(listed[0])
            return list(dict.fromkeys(listed + unlisted))
    if len({_recording_name(path) for path in present}) > 1:
        names = ", ".join(path.name for path in present[:3])
        raise InputError(f"the folder holds several recordings, such as {names}; name one of them")
    return present


def split_parts(part: Path) -> list[Path]:
    """The numbered files beside this one that have its name, in order and with itself."""
    if _part_number(part) < 0:
        return []
    return [
        path
        for path in _bag_files(part.parent)
        if _part_number(path) >= 0 and _recording_name(path) == _recording_name(part)
    ]


def _bag_files(folder: Path) -> list[Path]:
    """A recorder that dies while it compresses a file leaves both forms. The plain one is whole."""
    try:
        files = [path for path in folder.iterdir() if _SUFFIX.search(path.name) and path.is_file()]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    wanted = [
        path
        for path in files
        if not path.name.startswith(".")
        and not (path.suffix == ".zstd" and path.with_suffix("") in files)
    ]
    return sorted(wanted, key=lambda path: (_part_number(path), path.name))


def _stem(path: Path) -> str:
    """The name without the suffixes that only tell the file's state."""
    return path.name.removesuffix(".zstd").removesuffix(".active")


def _recording_name(path: Path) -> tuple[str, str]:
    plain = Path(_stem(path))
    return _PART.sub("", plain.stem), plain.suffix


def _part_number(path: Path) -> int:
    match = _PART.search(Path(_stem(path)).stem)
    return int(match[2]) if match else -1
