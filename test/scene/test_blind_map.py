"""What clears a place, what hides it, and how soon it is blind again."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import maximum_filter, uniform_filter

from nlos_perception.core.plane import reflect, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.surfaces import Surface
from nlos_perception.core.visibility import BARRIER, BLIND, CLEARED, OCCUPIED
from nlos_perception.scene.blind_map import BlindMap, BlindMapSettings
from nlos_perception.scene.grid import Grid, dilated, shifted, summed
from nlos_perception.scene.planar_scan import MeasurementSettings, PlanarScan
from nlos_perception.scene.sight import FieldOfView, Sensitivity, View, detection_chance

VIEW = View(0j, -np.pi / 3, 2 * np.pi / 3, 100.0)
NOTHING = np.zeros(0, complex)


def wall(start, end, opacity=1.0):
    return Surface(start, end, 0.01 * np.eye(4), opacity=opacity, id=1)


def scan_of(points):
    cloud = RadarCloud.of_positions(0.0, "radar", to_xyz(np.asarray(points, complex)))
    return PlanarScan.of_cloud(cloud, Pose(), MeasurementSettings())


class Watching:
    """A standing radar at the origin that looks along x, with two scans to each update."""

    def __init__(self, **settings):
        self.map = BlindMap(BlindMapSettings(**settings), "odom")
        self.time = 0.0

    def look(self, seconds, still=NOTHING, moving=NOTHING, surfaces=(), scans=2):
        for _ in range(round(10 * seconds)):
            for _ in range(scans):
                scan = scan_of(still)
                self.map.add_scan(
                    VIEW, scan, np.ones(len(scan), bool), np.asarray(moving, complex), surfaces
                )
            self.time += 0.1
            grid = self.map.update(self.time, 0j)
        return grid


def test_only_the_field_of_view_is_cleared():
    grid = Watching().look(0.1)
    assert (grid.at(np.array([8, 20 + 20j, 20 - 20j])) <= CLEARED).all()
    assert (grid.at(np.array([-8, 5 + 20j, 5 - 20j, 500])) == BLIND).all()


def test_a_place_is_cleared_as_surely_as_a_child_would_be_detected():
    assert detection_chance(np.array([5.0, 30, 60]), 30) == pytest.approx([0.95, 0.5, 2**-16])
    grid = Watching(detection_range=30, pedestrian_speed=0, vehicle_speed=0).look(0.2)
    assert grid.at(10) == 0
    assert grid.at(29.9) == pytest.approx(CLEARED * 0.5**4 / 0.1, abs=3)
    assert grid.at(40) == BLIND


def test_a_wall_hides_and_its_images_occupy_nothing():
    grid = Watching().look(1, still=[20 + 8j], surfaces=[wall(5 + 4j, 25 + 4j)])
    assert grid.at(15 + 4.1j) == BARRIER
    assert grid.at(20 + 8j) == BLIND
    assert grid.at(40 + 4j) <= CLEARED


def test_a_parked_cars_side_hides_but_is_no_barrier():
    grid = Watching().look(1, surfaces=[wall(8 + 2.1j, 12.4 + 2.1j, opacity=0.6)])
    assert OCCUPIED <= grid.at(10 + 2.1j) < BARRIER
    assert grid.at(20 + 4j) == BLIND


def test_a_wall_of_any_length_is_drawn():
    grid = Watching().look(0.1, surfaces=[wall(-1e7 + 4.1j, 1e7 + 4.1j)])
    assert (grid.at(np.arange(-49, 50) + 4.1j) == BARRIER).all()


def test_a_rail_is_a_barrier_and_may_hide_a_child():
    rail = 4.1j + np.arange(5, 25, 0.5)
    grid = Watching().look(1, still=rail, surfaces=[wall(rail[0], rail[-1], opacity=0)])
    assert grid.at(15 + 4.1j) == BARRIER
    assert grid.at(20 + 8j) == BLIND


def test_a_parked_car_hides_and_a_post_does_not():
    car = np.array([10 + 2j, 10 + 3j, 10 + 3.6j, 11.5 + 2j, 13 + 2j])
    grid = Watching().look(1, still=[*car, 10 - 3j])
    assert OCCUPIED <= grid.at(10 - 3j) < BARRIER
    assert grid.at(20 + 6j) == BLIND
    assert grid.at(20 - 6j) <= CLEARED


def test_a_moving_vehicle_casts_a_shadow_and_leaves_no_trace():
    watching = Watching()
    assert watching.look(1, moving=10 + 1j * np.array([2, 2.6, 3.2, 3.8])).at(20 + 6j) == BLIND
    assert (watching.look(0.1).at(np.array([20 + 6j, 10 + 3.2j])) <= CLEARED).all()


@pytest.mark.parametrize(("vehicle_speed", "depth"), [(0, 2.5), (10, 10)])
def test_without_scans_the_blind_places_spread_at_the_fastest_speed(vehicle_speed, depth):
    watching = Watching(vehicle_speed=vehicle_speed, detection_range=300, reach=80)
    watching.look(0.5)
    grid = watching.look(1, scans=0)
    edge, inwards = 40 * np.exp(1j * np.pi / 3), np.exp(-1j * np.pi / 6)
    assert grid.at(edge + (0.8 * depth - 0.5) * inwards) == BLIND
    assert grid.at(edge + (1.2 * depth + 0.5) * inwards) <= CLEARED


def test_nobody_comes_through_a_wall():
    walls = [wall(5 + 4j, 45 + 4j), wall(5 - 4j, 45 - 4j)]
    watching = Watching()
    watching.look(0.5, surfaces=walls)
    assert watching.look(0.5, surfaces=walls, scans=0).at(25 + 2j) <= CLEARED
    assert watching.look(3, scans=0).at(25 + 2j) == BLIND


def test_a_region_is_cleared_in_proportion_to_its_chance_of_detection():
    watching = Watching(vehicle_speed=0)
    square = -20 + 5 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    values = []
    for _ in range(2):
        watching.map.add_region(square)
        values.append(watching.look(0.1, scans=0).at(np.array([-20, -20 + 6j])).tolist())
    assert values == [[BLIND, BLIND], [int(CLEARED * 0.2**2 / 0.1), BLIND]]


@pytest.mark.parametrize(("shows_images", "is_cleared"), [(True, True), (False, False)])
def test_a_wall_clears_round_a_corner_only_if_it_shows_images(shows_images, is_cleared):
    mirror = wall(13 - 7j, 27 + 7j)  # It turns the view ahead to the left.
    corner = replace(wall(2 + 5j, 16 + 5j), id=2)
    in_view = np.array([18.2 + 2j, 19 + 3j, 20 + 3.5j, 17.5 + 0.5j]) - 0.4
    far_side = 18j + np.arange(16, 30, 0.5)
    images = reflect(np.r_[in_view, far_side], mirror.start, mirror.end)
    still = (
        [*in_view[:1], *images[[0, *range(4, len(images))]]] if shows_images else [*in_view[:1], 45]
    )
    grid = Watching(vehicle_speed=0).look(8, still=still, surfaces=[mirror, corner])
    assert (grid.at(20.5 + 12j) <= CLEARED) == is_cleared
    assert grid.at(20.5 + 22j) == BLIND


def test_a_field_of_view_is_no_wider_than_the_points_show():
    field = FieldOfView()
    assert field.view(0j, 0.0, 0.0, upright=True) is None
    field.add(np.r_[np.linspace(2.9, 3.6, 71), 1.0], np.r_[np.linspace(5, 12, 71), 90])
    view = field.view(0j, 0.5, 0.0, upright=True)
    assert np.exp(1j * view.first_bearing) == pytest.approx(np.exp(3.41j))
    assert (view.width, view.reach) == pytest.approx((0.67, 11.9))
    assert field.view(0j, 0.5, 2.0, upright=True).width == 2


@pytest.mark.parametrize(
    ("strength", "substantial"),
    [
        ([12, 45, 30, 13], [True, True, False, True]),
        ([-30, -12, -35, 5], [False, True, False, True]),
    ],
    ids=["SNR", "cross-section"],
)
def test_the_roads_faint_echoes_occupy_nothing(strength, substantial):
    found = Sensitivity().substantial(np.array(strength, float), np.array([50.0, 5, 5, 30]), 50)
    assert found.tolist() == substantial


def test_the_grids_filters_are_those_of_scipy():
    layer = np.random.default_rng(0).random((12, 12))
    cross = [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
    assert dilated(layer) == pytest.approx(maximum_filter(layer, 3))
    assert dilated(layer, diagonal=False) == pytest.approx(maximum_filter(layer, footprint=cross))
    assert summed(layer, 2) == pytest.approx(25 * uniform_filter(layer, 5, mode="constant"))


@pytest.mark.parametrize("place", [3.2 - 7.1j, 1e6 + 4e6j])
def test_a_cell_stays_on_the_ground_when_the_grid_moves(place):
    grid = Grid(10)
    grid.centre_on(place)
    layer = grid.marked(np.array([place + 2]))
    moved = shifted(layer, grid.centre_on(place - 3 + 4j), 0)
    assert layer.sum() == 1
    assert (moved == grid.marked(np.array([place + 2]))).all()
    assert not shifted(moved, grid.centre_on(place + 500), 0).any()
