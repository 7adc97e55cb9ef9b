"""Bag files: rosbag2 in MCAP or SQLite, and ROS 1.

The rosbags library writes bags and converts messages. The files are read here, because its readers
refuse a whole bag for one damaged record, a missing index or one type that they cannot parse.
"""

from nlos_perception.io.bags.folder import is_bag
from nlos_perception.io.bags.reader import Bag
from nlos_perception.io.bags.writer import BAG_VERSION, BagWriter, writing_bag

__all__ = ["BAG_VERSION", "Bag", "BagWriter", "is_bag", "writing_bag"]
