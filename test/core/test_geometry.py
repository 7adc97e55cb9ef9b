import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from nlos_perception.core.clusters import cluster
from nlos_perception.core.errors import InputError, TransformError
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation
from nlos_perception.core.transforms import Transform, TransformTree


@pytest.fixture
def tree():
    """A car that drives 2 m along x in a second while turning a quarter, with a radar on its nose."""
    tree = TransformTree()
    tree.add(Transform(0, "base_link", "radar", Pose.planar(3, 0, 0)), static=True)
    tree.add(Transform(10, "odom", "base_link", Pose.planar(0, 0, 0)))
    tree.add(Transform(11, "odom", "base_link", Pose.planar(2, 0, np.pi / 2)))
    return tree


def test_poses_compose_like_matrices():
    rng = np.random.default_rng(0)
    rotations = Rotation.random(2, 1)
    shifts = rng.normal(size=(2, 3))
    points = rng.normal(size=(5, 3))
    first, second = (Pose.from_quaternion(shifts[i], rotations[i].as_quat()) for i in (0, 1))
    expected = rotations[0].apply(rotations[1].apply(points) + shifts[1]) + shifts[0]
    assert (first @ second).apply(points) == pytest.approx(expected)
    assert (first @ second).inverse().apply(expected) == pytest.approx(points)


def test_lookup_interpolates_through_static_edges(tree):
    pose = tree.lookup("odom", "radar", 10.5)
    assert pose.translation == pytest.approx([1 + 3 / np.sqrt(2), 3 / np.sqrt(2), 0])
    assert pose.yaw == pytest.approx(np.pi / 4)
    assert tree.lookup("radar", "odom", 10.5).apply(pose.translation) == pytest.approx([0, 0, 0])
    assert tree.lookup("base_link", "radar", 1e9).translation == pytest.approx([3, 0, 0])


def test_velocity_includes_the_lever_arm(tree):
    swing = 3 * np.pi / 2 / np.sqrt(2)
    assert tree.velocity("odom", "radar", 10.5) == pytest.approx([2 - swing, swing, 0], abs=0.01)


@pytest.mark.parametrize(
    ("frame", "stamp", "cause"),
    [
        ("lidar", 10.5, "no transform"),
        ("", 10.5, "no transform"),
        ("radar", 9.9, "not at"),
        ("radar", 11.1, "not at"),
    ],
)
def test_a_missing_transform_is_an_error(tree, frame, stamp, cause):
    with pytest.raises(TransformError, match=cause):
        tree.lookup("odom", frame, stamp)


def test_forgetting_motion_keeps_the_mounts(tree):
    tree.add(Transform(10.8, "odom", "base_link", Pose.planar(9, 0, 0)))  # Merely late.
    assert tree.lookup("odom", "base_link", 11).translation[0] == 2
    tree.forget_motion()
    tree.add(Transform(2, "odom", "base_link", Pose.planar(7, 0, 0)))
    assert tree.lookup("odom", "radar", 2).translation[0] == 10
    with pytest.raises(TransformError):
        tree.lookup("odom", "radar", 10.5)


def test_loops_and_broken_rotations_are_refused(tree):
    with pytest.raises(InputError, match="loop"):
        tree.add(Transform(10, "radar", "odom", Pose()))
    with pytest.raises(InputError, match="rigid"):
        Pose.from_quaternion([0, 0, 0], [0, 0, 0, 0])


def test_an_observation_turns_with_its_frame():
    seen = Observation(
        np.array([1.0, 0, 0]), np.diag([4.0, 1, 1]), True, leg=np.array([1.0, 0, 0]), heading=3.0
    )
    turned = seen.transformed(Pose.planar(1, 1, np.pi / 2))
    assert turned.position == pytest.approx([1, 2, 0])
    assert np.diag(turned.covariance) == pytest.approx([1, 4, 1])
    assert turned.leg == pytest.approx([0, 1, 0])
    assert turned.heading == pytest.approx(3 - 1.5 * np.pi)


@pytest.mark.parametrize("count", [0, 1, 300])
def test_clusters_are_the_connected_components(count):
    points = np.random.default_rng(0).uniform(0, 15, (count, 2))
    groups = cluster(points, 1.0)
    expected = connected_components(cdist(points, points) < 1)[1]
    assert list(groups.labels) == list(expected)
    for mean, members in zip(groups.mean(points), groups.members(), strict=True):
        assert mean == pytest.approx(points[members].mean(axis=0))
