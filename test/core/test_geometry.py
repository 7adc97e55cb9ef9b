import os
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from nlos_perception.core.clusters import cluster
from nlos_perception.core.errors import InputError, NlosError, TransformError
from nlos_perception.core.parameters import parameter
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.io.files import atomic_write
from nlos_perception.io.stored_parameters import StoredParameters
from nlos_perception.io.text import read_text
from nlos_perception.runtime.background import in_background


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


@dataclass(frozen=True, kw_only=True)
class Inner(StoredParameters):
    count: int = parameter(1, help="How many", low=1, high=5)


@dataclass(frozen=True, kw_only=True)
class Outer(StoredParameters):
    speed: float = parameter(help="How fast", unit="m/s", low=0)
    mode: str = parameter("near", help="Which", choices=("near", "far"))
    corner: tuple[float, float] = parameter((0.0, 0.0), help="Where")
    inner: Inner = parameter(Inner(), help="More")


def test_settings_take_dotted_keys_any_case_and_whole_numbers_for_floats():
    settings = Outer.from_mapping(
        {"Speed": "2e1", "MODE": "Far", "inner.count": 3.0, "corner": [1, 2]}
    )
    assert settings == Outer(speed=20.0, mode="far", corner=(1.0, 2.0), inner=Inner(count=3))
    assert Outer.from_mapping(settings.to_mapping()) == settings
    assert [item.name for item in Outer.declarations()] == [
        "speed",
        "mode",
        "corner",
        "inner.count",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sped: 1", "did you mean 'speed'"),
        ("mode: far", "'speed' is missing"),
        ("speed: -1", "speed: -1 is outside 0 to inf m/s"),
        ("speed: .nan", "expected a number"),
        ("speed: 1,5", "expected a number, not '1,5'"),
        ("speed: 1\nspeed: 2", "line 2: 'speed' is repeated"),
        ("speed: 1\ninner: {count: 1.5}", "inner: count: expected a whole number"),
        ("speed: 1\ncorner: [1]", "expected 2 values"),
        ("speed: 1\nversion: 2", "version 2 is unknown"),
        ("speed: [1", "not valid YAML"),
        ("", "empty"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, cause):
    path = tmp_path / "settings.yaml"
    path.write_text(text)
    with pytest.raises(InputError, match=f"settings.yaml: .*{cause}"):
        Outer.load(path)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "file").write_bytes(f"a: 1{ending}# 5 µs{ending}".encode(encoding))
    assert read_text(tmp_path / "file") == "a: 1\n# 5 µs\n"


def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path):
    path = tmp_path / "map"
    path.write_text("earlier")

    def fail_half_way():
        with atomic_write(path) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_half_way()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("count", [0, 1, 300])
def test_clusters_are_the_connected_components(count):
    points = np.random.default_rng(0).uniform(0, 15, (count, 2))
    groups = cluster(points, 1.0)
    expected = connected_components(cdist(points, points) < 1)[1]
    assert list(groups.labels) == list(expected)
    for mean, members in zip(groups.mean(points), groups.members(), strict=True):
        assert mean == pytest.approx(points[members].mean(axis=0))


def test_background_work_gives_its_items_and_then_its_error():
    def work():
        yield from (os.getpid(), 2)
        raise InputError("the third is bad")

    with in_background(work()) as items:
        assert next(items) != os.getpid()
        assert next(items) == 2
        with pytest.raises(InputError, match="the third is bad"):
            next(items)


def test_background_work_that_dies_is_not_taken_to_have_finished():
    with in_background(os._exit(1) for _ in [0]) as items:
        with pytest.raises(NlosError, match="died"):
            list(items)
