import numpy as np

from nlos_perception.core.labels import NOBODY, Kind, LabelledPoints, Route
from nlos_perception.io.bags import Bag, writing_bag
from nlos_perception.io.messages.labels import LABELLED_POINTS_CODEC
from nlos_perception.io.messages.serialization import unpack
from nlos_perception.replay.contents import BagContents

POINTS = LabelledPoints(
    5.0,
    "odom",
    positions=np.array([[1.0, 2, 3], [4, 5, 6]]),
    ids=np.array([70_000, NOBODY]),
    kinds=np.array([Kind.CYCLIST, Kind.NOISE]),
    routes=np.array([Route.WALL, Route.DIRECT]),
    mixed=np.array([True, False]),
    bounces=np.array([[7.0, 8, 9], [np.nan] * 3]),
)


def bag_of(path, *scans):
    with writing_bag(path) as bag:
        for scan in scans:
            bag.write("truth/points", LABELLED_POINTS_CODEC, scan.stamp, scan)
    return Bag(path)


def test_labels_come_back_from_a_bag(tmp_path):
    bag = bag_of(tmp_path / "bag", POINTS, POINTS[np.zeros(2, bool)])
    full, empty = (unpack(LABELLED_POINTS_CODEC, each) for _, _, each in bag.messages(bag.types))
    np.testing.assert_equal(vars(full), vars(POINTS))
    assert full.on_road_users.tolist() == [True, False]
    assert len(empty) == 0


def test_labels_are_never_taken_for_a_radar(tmp_path):
    assert BagContents(bag_of(tmp_path / "bag", POINTS)).clouds == []
