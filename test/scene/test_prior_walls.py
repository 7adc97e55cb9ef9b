"""The mathematics of the priors, piece by piece."""

import numpy as np
import pytest

from nlos_perception.core.plane import rotation
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.surfaces import Surface, Surfaces
from nlos_perception.scene.priors.lidar_walls import LidarWalls
from nlos_perception.scene.priors.map_fit import PointsOnWalls
from nlos_perception.scene.priors.map_pose import MapPose
from nlos_perception.scene.priors.merging import SurfaceMerger
from nlos_perception.scene.priors.outlines import facades
from nlos_perception.scene.priors.recent_points import PointCells
from nlos_perception.scene.priors.walls import WallIndex, Walls
from trials import lidar
from trials.junction import through
from trials.maps import block

STREET = lidar.faces_of([-60 + 9j, 60 + 9j], 12) + lidar.faces_of([60 - 9j, -60 - 9j], 12)
CARS = [face for x in range(-17, 20, 5) for face in lidar.faces_of(block(x, 3, x + 4.4, 4.8), 1.5)]


def lidar_walls(faces_at, sweep=lidar.cloud, height=1.9, **options):
    finder, random, history = LidarWalls(70, 2), np.random.default_rng(0), []
    for stamp in np.arange(0, 2, 0.25):
        place = 2 * stamp
        points = sweep(stamp, faces_at(stamp), place, 0.0, random, height, **options).positions
        finder.add(
            stamp, place, points + np.array([place, 0, height]), one_plane=sweep is lidar.scan
        )
        history.append(Surfaces(stamp, "odom", tuple(finder.surfaces)))
    return history


def sides_of(surfaces):
    return {round(tip.imag) for each in surfaces.items for tip in (each.start, each.end)}


@pytest.mark.parametrize(
    "options",
    [{}, {"slope": 0.06}, {"sweep": lidar.scan, "height": 0.6}],
    ids=["level", "hill", "plane"],
)
def test_neither_the_ground_nor_parked_cars_are_walls(options):
    history = lidar_walls(lambda _: STREET + CARS, **options)
    assert sides_of(history[-1]) - {9} == {-9}
    assert len({wall.id for each in history[2:] for wall in through(each, -9j, 1, 0.05)}) == 1


def test_a_facade_is_found_above_parked_cars_but_a_bridge_is_no_wall():
    bridge = lidar.faces_of([25 - 9j, 25 + 9j], 7, bottom=4.5)
    last = lidar_walls(lambda _: STREET + CARS + bridge)[-1]
    assert through(last, 2 + 9j, 1, 0.05)
    assert not through(last, 25, 1j)


@pytest.mark.parametrize("speed", [-8, 2, 8])
@pytest.mark.parametrize(
    "options", [{}, {"sweep": lidar.scan, "height": 0.6}], ids=["cloud", "plane"]
)
def test_a_moving_bus_is_no_wall(speed, options):
    def faces(stamp):
        rear = speed * (stamp - 1) - 4
        return STREET + lidar.faces_of(block(rear, 3, rear + 12, 5.5), 3.2)

    assert sides_of(lidar_walls(faces, **options)[-1]) == {9, -9}


def test_the_poses_covariance_holds_its_error_though_each_wall_is_wrong():
    """The normalised error squared of three unknowns has the mean 3."""
    random = np.random.default_rng(0)
    walls = Walls.of_lines([np.array(block(-20, -10, 30, 12))], low=False, one_sided=False)
    prior = MapPose(Pose2D(), np.diag([2, 2, 0.03]) ** 2, 0j)
    squares = []
    for _ in range(150):
        owners, shares = walls.divided(1.0)
        errors = random.multivariate_normal([0, 0], 0.04 * np.array([[1, 0.7], [0.7, 1]]), 4)[
            owners
        ]
        offsets = (
            errors[:, 0] * (1 - shares)
            + errors[:, 1] * shares
            + random.normal(0, 0.15, len(owners))
        )
        points = walls.at(owners, shares) + 1j * walls.tangents[owners] * offsets
        cells = PointCells(points, *np.full((3, len(points)), 0.01))
        estimate = PointsOnWalls(cells, walls, prior, 0.2).fit_pose(prior)
        step = estimate.step_to(prior)
        squares.append(step @ np.linalg.solve(estimate.covariance, step))
    assert np.mean(squares) == pytest.approx(3, abs=0.7)


def test_fusion_keeps_the_better_of_each_direction_and_counts_nothing_twice():
    axes = np.eye(3)
    axes[:2, :2] = rotation(0.5)
    older = MapPose(Pose2D(1, np.exp(0.5j)), axes @ np.diag([0.01, 1, 1e-4]) @ axes.T, 0j)
    newer = MapPose(Pose2D(1, 2j * np.exp(0.5j)), axes @ np.diag([4, 0.04, 1e-4]) @ axes.T, 0j)
    fused = older.fused(newer)
    assert fused.pose.translation == pytest.approx((1 + 2j) * np.exp(0.5j))
    assert axes.T @ fused.covariance @ axes == pytest.approx(np.diag([0.01, 0.04, 1e-4]))


def test_buildings_that_touch_share_no_wall():
    pytest.importorskip("shapely")
    rings = [np.array([(each.real, each.imag) for each in block(x, 0, x + 10, 5)]) for x in (0, 10)]
    walls = facades([[ring] for ring in rings])
    assert sorted(walls.lengths) == [5, 5, 20, 20]
    assert not walls.face(10 + 2j).any()


def test_the_index_gives_only_near_walls_and_finds_a_long_one_by_its_middle():
    lines = [np.array([-500, 500]) + 1j * y for y in range(5, 2000, 20)]
    numbers, _, _ = WallIndex(Walls.of_lines(lines, low=False, one_sided=False)).near(0j, 50)
    assert numbers.tolist() == [0, 1, 2]


def wall(start, end, std, number=1):
    return Surface(start, end, std**2 * np.eye(4), opacity=1.0, id=number)


def test_an_exact_prior_replaces_only_the_part_that_it_covers():
    merged = SurfaceMerger().merge(
        [wall(0j, 30 + 0j, 0.2)], [[wall(12 + 0.2j, 20 + 0.2j, 0.1)]], 500
    )
    assert [(each.start.real, each.end.real) for each in merged] == [(12, 20), (0, 12), (20, 30)]
    assert merged[1].id == 1
    assert len({each.id for each in merged}) == 3


def test_a_vague_prior_yields_to_the_radar_and_no_flood_displaces_it():
    own = wall(0j, 30 + 0j, 0.2)
    assert SurfaceMerger().merge([own], [[wall(1j, 30 + 1j, 0.9)]], 500) == [own]
    flood = [wall(3j * row, 9 + 3j * row, 0.1, row) for row in range(1, 600)]
    merged = SurfaceMerger().merge([own], [flood], 500)
    assert own in merged
    assert len(merged) <= 500
