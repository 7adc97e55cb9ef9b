"""Bags that are unfinished, split, compressed or damaged."""

import shutil
import sqlite3
import struct
import tracemalloc
import zlib
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.highlevel import AnyReader

from nlos_perception.core.errors import InputError
from nlos_perception.io.bags import Bag, is_bag, opening
from nlos_perception.io.messages.serialization import serialize, type_store
from trials import bags

TEXT = "std_msgs/msg/String"
COUNT = 400


def texts(count=COUNT, size=6000):
    """Ten a second. They do not compress well, so they fill several chunks."""
    rng = np.random.default_rng(0)
    contents = (rng.bytes(size).hex() for _ in range(count))
    return [
        ("/text", TEXT, 100 + index / 10, bytes(serialize(TEXT, {"data": content}).data))
        for index, content in enumerate(contents)
    ]


TEXTS = texts()
WRITTEN = [data for *_, data in TEXTS]
FORMATS = {
    "MCAP": lambda path: bags.write_ros2(path, TEXTS),
    "MCAP of zstd chunks": lambda path: bags.write_ros2(path, TEXTS, "MCAP", "STORAGE"),
    "SQLite": lambda path: bags.write_ros2(path, TEXTS, "SQLITE3"),
    "SQLite of zstd messages": lambda path: bags.write_ros2(path, TEXTS, "SQLITE3", "MESSAGE"),
    "zstd file": lambda path: bags.write_ros2(path, TEXTS, "MCAP", "FILE"),
    "ROS 1": lambda path: bags.write_ros1(path.with_suffix(".bag"), TEXTS),
    "ROS 1 of lz4 chunks": lambda path: bags.write_ros1(path.with_suffix(".bag"), TEXTS, "LZ4"),
    "ROS 1 of bz2 chunks": lambda path: bags.write_ros1(path.with_suffix(".bag"), TEXTS, "BZ2"),
}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    return {name: write(tmp_path_factory.mktemp("bag") / "b") for name, write in FORMATS.items()}


def copy_of(original, folder):
    """A copy of the bag, and the file in it that holds the messages."""
    if original.is_file():
        return (shutil.copyfile(original, folder / original.name),) * 2
    path = shutil.copytree(original, folder / original.name)
    return path, next(path.glob("b.*"))


def read(bag):
    return [bytes(message.data) for *_, message in bag.messages(["/text"])]


@pytest.mark.parametrize("kind", FORMATS)
def test_a_sound_bag_gives_every_message_and_no_loss(originals, kind):
    bag = Bag(originals[kind])
    assert read(bag) == WRITTEN
    assert bag.counts == {"/text": COUNT}
    assert bag.losses == []


@pytest.mark.parametrize(
    "name",
    [
        "rosbag2-talker/mcap",
        "rosbag2-talker/sqlite3",
        "nebula-sqlite3/ars548",
        "reve-ros1/demo_ti_mmwave_rospkg_format.bag",
    ],
)
def test_a_real_recorders_bag_gives_what_rosbags_reads(data, name):
    bag = Bag(data / "bags" / name)
    # Given the talker's folder, rosbags finds no message, because the QoS differs from the file's.
    (file,) = [bag.path] if bag.path.is_file() else bag.path.glob("*.[md][cb]*")
    with AnyReader([file], default_typestore=type_store()) as reader:
        expected = [(each.topic, time * 1e-9) for each, time, _ in reader.messages()]
    assert expected
    assert sorted(each[:2] for each in bag.messages(bag.types)) == sorted(expected)
    assert bag.losses == []


@pytest.mark.parametrize("zeros", [0, 50_000], ids=["cut", "with a tail of zeros"])
@pytest.mark.parametrize("kind", FORMATS)
def test_a_power_cut_costs_only_the_end(originals, tmp_path, kind, zeros):
    path, file = copy_of(originals[kind], tmp_path)
    content = file.read_bytes()
    file.write_bytes(content[: len(content) * 3 // 4 // 4096 * 4096] + bytes(zeros))
    (tmp_path / "b/metadata.yaml").unlink(missing_ok=True)
    bag = Bag(path)
    found = read(bag)
    assert len(found) > 0.6 * COUNT
    assert found[:-1] == WRITTEN[: len(found) - 1]
    assert f"after {(len(found) - 1) / 10:.1f} s" in bag.losses[0]


@pytest.mark.parametrize("filling", [b"\x00", b"\xff", None], ids=["zeros", "ones", "noise"])
@pytest.mark.parametrize("kind", [name for name in FORMATS if name != "zstd file"])
def test_damage_in_the_middle_costs_only_the_middle(originals, tmp_path, kind, filling):
    path, file = copy_of(originals[kind], tmp_path)
    content = bytearray(file.read_bytes())
    start, length = len(content) // 2 // 4096 * 4096, 16 * 4096
    damage = filling * length if filling else np.random.default_rng(1).bytes(length)
    content[start : start + length] = damage
    file.write_bytes(content)
    bag = Bag(path)
    found = read(bag)
    most_lost = 90 if kind == "MCAP of zstd chunks" else 20  # One chunk of 1 MB, or two of 100 kB.
    assert COUNT - most_lost <= len(found) < COUNT
    assert len(set(found) - set(WRITTEN)) <= ("SQLite" in kind)  # A row has no mark at its end.
    assert found[-1] == WRITTEN[-1]
    assert bag.counts["/text"] == len(found)
    assert "is damaged from " in bag.losses[0]
    assert f"/text has {len(found)} messages instead of {COUNT}" in bag.losses[-1]


def test_a_chunk_with_a_wrong_checksum_is_not_believed(originals, tmp_path):
    path, file = copy_of(originals["MCAP"], tmp_path)
    content = bytearray(file.read_bytes())
    chunk = 17 + int.from_bytes(content[9:17], "little")  # It follows the header record.
    (size,) = struct.unpack_from("<Q", content, chunk + 25)
    struct.pack_into("<I", content, chunk + 33, zlib.crc32(content[chunk + 49 :][:size]))
    file.write_bytes(content)
    assert read(Bag(path)) == WRITTEN
    content[chunk + 5000] ^= 1
    (tmp_path / "flipped.mcap").write_bytes(content)
    bag = Bag(tmp_path / "flipped.mcap")
    assert read(bag) == WRITTEN[-bag.counts["/text"] :]
    assert "is damaged at its start" in bag.losses[0]


def test_the_chunk_that_a_ros1_recorder_left_open_is_read(tmp_path):
    content = bytearray(bags.write_ros1(tmp_path / "b.bag", TEXTS[:5]).read_bytes())
    size = content.index(b"size=") + 5
    (length,) = struct.unpack_from("<I", content, size)
    content[size : size + 8] = bytes(8)  # Both of its lengths are written when it is closed.
    (tmp_path / "b.bag.active").write_bytes(content[: size + 8 + length - 100])
    assert read(Bag(tmp_path / "b.bag.active")) == WRITTEN[:4]


def test_rows_that_are_still_in_the_write_ahead_log_are_read(originals, tmp_path):
    _, file = copy_of(originals["SQLite"], tmp_path)
    with closing(sqlite3.connect(file)) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        row = (200 * 10**9, WRITTEN[0])
        recorder.execute("INSERT INTO messages (topic_id, timestamp, data) VALUES (1, ?, ?)", row)
        recorder.commit()
        left = shutil.copytree(file.parent, tmp_path / "left")
    before = {path: path.read_bytes() for path in left.iterdir()}
    assert read(Bag(left)) == [*WRITTEN, WRITTEN[0]]
    assert {path: path.read_bytes() for path in left.iterdir()} == before


def test_a_compressed_file_is_unpacked_once(originals, tmp_path, monkeypatch):
    path, _ = copy_of(originals["zstd file"], tmp_path)
    calls = []
    unpack = opening.unpacked_parts
    monkeypatch.setattr(opening, "unpacked_parts", lambda *how: calls.append(1) or unpack(*how))
    for _ in range(3):
        assert read(Bag(path)) == WRITTEN
    assert len(calls) == 1


def test_an_unpacked_copy_is_removed(originals, tmp_path, monkeypatch):
    path, _ = copy_of(originals["zstd file"], tmp_path)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    Bag(path)
    assert any((tmp_path / "scratch").iterdir())
    Bag(originals["MCAP"])
    assert not any((tmp_path / "scratch").iterdir())


def test_parts_are_joined_and_an_empty_last_one_is_named(tmp_path):
    for part in range(11):
        bags.write_ros1(tmp_path / f"d_2026-01-01-10-00-{part:02}_{part}.bag", [TEXTS[part]])
    (tmp_path / "d_2026-01-01-10-00-11_11.bag.active").touch()
    bag = Bag(tmp_path)
    assert read(bag) == WRITTEN[:11]
    assert bag.losses == ["all of d_2026-01-01-10-00-11_11.bag.active is lost: it is empty"]


def test_a_missing_part_is_named_and_one_that_is_not_listed_is_read(tmp_path):
    path = bags.write_ros2(tmp_path / "b_0", TEXTS[:3])
    later = bags.write_ros2(tmp_path / "b_2", TEXTS[6:9])
    (later / "b_2.mcap").rename(path / "b_2.mcap")
    metadata = (path / "metadata.yaml").read_text()
    listed = metadata.replace("  - b_0.mcap\n", "  - b_0.mcap\n  - b_1.mcap\n")
    (path / "metadata.yaml").write_text(listed)
    bag = Bag(path)
    assert read(bag) == WRITTEN[:3] + WRITTEN[6:9]
    assert bag.losses[0] == "all of b_1.mcap is lost: it is missing"


def test_different_recordings_are_not_joined(tmp_path):
    bags.write_ros1(tmp_path / "monday.bag", TEXTS[:1])
    bags.write_ros1(tmp_path / "friday.bag", TEXTS[1:2])
    with pytest.raises(InputError, match="several recordings"):
        Bag(tmp_path)


def test_a_numbered_bag_of_another_drive_is_read_alone(tmp_path):
    static = next(bags.message(*each) for each in bags.street() if each[0] == "/tf_static")
    bags.write_ros1(tmp_path / "run_1.bag", [static])
    assert Bag(bags.write_ros1(tmp_path / "run_2.bag", TEXTS[:2])).counts == {"/text": 2}


def test_a_folder_without_bag_files_is_no_bag(tmp_path):
    (tmp_path / "notes.bag").write_text("mine")
    assert not is_bag(tmp_path)


def test_messages_come_in_the_order_of_their_times(tmp_path):
    shuffled = [TEXTS[index] for index in np.random.default_rng(0).permutation(COUNT)]
    assert read(Bag(bags.write_ros2(tmp_path / "b", shuffled))) == WRITTEN


def test_a_ros1_type_with_another_layout_is_left_out(tmp_path):
    bag = Bag(bags.write_ros1(tmp_path / "b.bag", TEXTS[:2], markers=3))
    assert [topic for topic, *_ in bag.messages(bag.types)] == ["/text"] * 2
    assert "another layout" in bag.unreadable["/ti_mmwave/markers"]


@pytest.mark.parametrize("write", [bags.write_ros1, bags.write_ros2])
def test_an_old_point_cloud_is_read_as_a_new_one(tmp_path, write):
    kind = "sensor_msgs/msg/PointCloud"
    fields = {
        "header": {"stamp": {"sec": 7, "nanosec": 500_000_000}, "frame_id": "radar"},
        "points": [{"x": 1, "y": 2, "z": 3}, {"x": 4, "y": 5, "z": 6}],
        "channels": [{"name": "short", "values": [9]}, {"name": "Doppler", "values": [-1, 2]}],
    }
    messages = [("/old", kind, 8, serialize(kind, fields).data)]
    messages += [("/old", kind, 9, serialize(kind, {}).data)]
    bag = Bag(write(tmp_path / "b.bag", messages))
    assert bag.topics(bags.CLOUD) == ["/old"]
    cloud, empty = (record for *_, record in bag.records({"/old": bags.CLOUD}))
    assert (cloud.stamp, cloud.frame) == (7.5, "radar")
    assert cloud.positions.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert cloud.doppler.tolist() == [-1, 2]
    assert len(empty) == 0


def test_memory_does_not_grow_with_the_number_of_messages(tmp_path):
    peaks = []
    for count in (1500, 6000):
        path = bags.write_ros1(tmp_path / f"{count}.bag", texts(count, size=200))
        tracemalloc.start()
        assert sum(1 for _ in Bag(path).messages(["/text"])) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.fixture(scope="module")
def small_files(tmp_path_factory):
    folder, messages = tmp_path_factory.mktemp("small"), texts(20, size=100)
    files = {
        "b.db3": bags.write_ros2(folder / "a", messages, "SQLITE3") / "a.db3",
        "b.mcap.zstd": bags.write_ros2(folder / "b", messages, "MCAP", "FILE") / "b.mcap.zstd",
        "b.bag": bags.write_ros1(folder / "c.bag", messages),
    }
    return {name: file.read_bytes() for name, file in files.items()}


@pytest.mark.parametrize("name", ["b.db3", "b.mcap.zstd", "b.bag"])
@given(seed=st.integers(0, 2**32))
def test_a_mangled_file_is_read_or_refused(tmp_path_factory, small_files, name, seed):
    rng = np.random.default_rng(seed)
    content = np.frombuffer(small_files[name], np.uint8).copy()
    places = rng.choice(np.flatnonzero(content), rng.integers(1, 8))
    content[places] = rng.integers(0, 256, len(places))
    path = tmp_path_factory.mktemp("mangled") / name
    path.write_bytes(content[: rng.integers(len(content) * 3)])
    with suppress(InputError):
        bag = Bag(path)
        assert sum(1 for _ in bag.messages(bag.types)) <= sum(bag.counts.values())
