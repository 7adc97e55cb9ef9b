"""Bags as other people's recorders write them, for tests."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.fields import encode_header
from nlos_perception.io.messages.point_table import pack_table
from nlos_perception.io.messages.serialization import pack, serialize, type_store
from nlos_perception.runtime.topics import ANY_CLOUD, TF

STREET = Path(__file__).parents[1] / "test/release/release_1/street"
EPOCH = 1.7e9
CLOUD, TRANSFORMS = ANY_CLOUD.codec, TF.codec


def street():
    """Ten frames of a street at today's time: each record with its topic, codec and time."""
    codecs = {"/street/points": CLOUD, "/tf": TRANSFORMS, "/tf_static": TRANSFORMS}
    for topic, time, record in Bag(STREET).records(codecs):
        if topic == "/street/points":
            record = replace(record, stamp=EPOCH + record.stamp)
        else:
            record = [replace(each, stamp=EPOCH + each.stamp) for each in record]
        yield topic, codecs[topic], EPOCH + time, record


def message(topic, codec, time, record):
    """As the writers here take it: the topic, the type, the time (s) and ROS 2's bytes."""
    return topic, codec.type_name, time, pack(codec, record).data


def cloud_with(topic, time, cloud, **columns):
    """A message of the cloud's positions, with these further fields."""
    columns = dict(zip("xyz", cloud.positions.T, strict=True)) | columns
    table = np.zeros(len(cloud), [(name, "f4") for name in columns])
    for name, values in columns.items():
        table[name] = values
    data = serialize(CLOUD.type_name, pack_table(encode_header(cloud), table)).data
    return topic, CLOUD.type_name, time, data


def write_ros2(path, messages, storage="MCAP", compression="NONE", silent=()):
    """``silent`` are topics, each with its type, that get no message."""
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    messages = list(messages)
    with writer:
        connections = {
            topic: writer.add_connection(topic, kind, typestore=type_store())
            for topic, kind in dict([*silent, *(each[:2] for each in messages)]).items()
        }
        for topic, _, time, data in messages:
            writer.write(connections[topic], round(time * 1e9), data)
    return path


def write_ros1(path, messages, compression=None, markers=0):
    """It adds so many of ROS 1's own Marker, which TI's driver publishes, at the first time."""
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 100_000
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    messages = list(messages)
    with writer:
        connections = {
            topic: writer.add_connection(topic, kind, typestore=type_store())
            for topic, kind in dict(each[:2] for each in messages).items()
        }
        if markers:
            noetic = get_typestore(Stores.ROS1_NOETIC)
            kind = "visualization_msgs/msg/Marker"
            connection = writer.add_connection("/ti_mmwave/markers", kind, typestore=noetic)
            for _ in range(markers):
                writer.write(connection, round(messages[0][2] * 1e9), bytes(154))  # All is zero.
        for topic, kind, time, data in messages:
            writer.write(
                connections[topic], round(time * 1e9), type_store().cdr_to_ros1(data, kind)
            )
    return path
