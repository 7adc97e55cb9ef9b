"""The traced echoes against answers that were worked out without the tracer."""

import numpy as np
import pytest

pytest.importorskip("mitsuba")
pytest.importorskip("shapely")

from nlos_perception.core.arrays import decibels
from nlos_perception.core.labels import Kind, Route
from nlos_perception.sim.rays.drive import Drive
from nlos_perception.sim.rays.scenario import WAVELENGTH
from trials import rays
from trials.rays import echoes_at, scene, straight

DISTANCES = np.linspace(4, 95, 12)
LEVEL = {"position": [0, 0, rays.REFLECTOR_HEIGHT]}
STILL = (0, 0)


def shortest(echoes, chosen):
    """The measures, the mean SNR and the bounce of the chosen echo that does not touch the road."""
    some = echoes[chosen]
    best = some.measures[:, 0].argmin()
    return some.measures[best], abs(some.amplitudes[best]) ** 2, some.bounces[best]


@pytest.mark.parametrize("roughness", [0, 0.003])
def test_the_radar_equation_and_the_two_ray_model(roughness):
    straight_line, all_paths = rays.traced_snr(DISTANCES, roughness)
    free_space = rays.radar_equation(DISTANCES)
    np.testing.assert_allclose(decibels(straight_line), decibels(free_space), atol=0.01)
    expected = rays.two_ray_model(DISTANCES, roughness)
    assert np.ptp(decibels(expected / free_space)) > 15  # The road does matter here.
    np.testing.assert_allclose(decibels(all_paths), decibels(expected), atol=0.1)


def test_the_beam_is_half_as_strong_each_way_at_half_its_width():
    off_axis = ("reflector", (20 * np.cos(np.pi / 6), 10), STILL)
    echoes = echoes_at(Drive(scene([off_axis], LEVEL | {"beamwidth_deg": [60, 20]})))
    _, snr, _ = shortest(echoes, echoes.ids == 0)
    assert snr == pytest.approx(rays.SNR_AT_100_M * 5**4 / 4, rel=1e-3)


def test_a_walls_image_has_the_place_doppler_and_strength_of_the_mirrored_target():
    drive = Drive(
        scene(
            [("reflector", (20, 1), (-1, 2))],
            LEVEL,
            ego={"path": straight((0, 0), (8, 0))},
            walls=[{"start": [-5, 5], "end": [40, 5]}],
            materials={"wall_roughness": 0.0005},
        )
    )
    echoes = echoes_at(drive)
    target, image = np.array([20, 1]), np.array([20, 9])
    direct_range, image_range = np.hypot(*target), np.hypot(*image)
    direct_rate = target @ [-9, 2] / direct_range
    image_rate = image @ [-9, -2] / image_range
    by_wall = echoes.routes == Route.WALL

    measures, snr, bounce = shortest(echoes, by_wall & ~echoes.mixed)
    np.testing.assert_allclose(measures, [image_range, np.arctan2(9, 20), image_rate, 0], atol=1e-3)
    np.testing.assert_allclose(bounce, [20 * 5 / 9, 5, 0.6], atol=2e-3)
    cosine = 9 / image_range
    root = np.sqrt(rays.concrete() - 1 + cosine**2)
    fresnel = abs((cosine - root) / (cosine + root))
    rough = np.exp(-2 * (2 * np.pi / WAVELENGTH * 0.0005 * cosine) ** 2)
    assert snr == pytest.approx(
        rays.SNR_AT_100_M * (100 / image_range * fresnel * rough) ** 4, rel=0.01
    )

    # The mixed echoes lie halfway, in the direction from which each comes back.
    halfway = [(direct_range + image_range) / 2, (direct_rate + image_rate) / 2]
    for x, y in (target, image):
        that_way = np.abs(echoes.measures[:, 1] - np.arctan2(y, x)) < 1e-3
        measures, _, _ = shortest(echoes, by_wall & echoes.mixed & that_way)
        np.testing.assert_allclose(measures[[0, 2]], halfway, atol=1e-3)


def test_a_wall_that_faces_the_radar_flashes():
    walls = [{"start": [10, -5], "end": [10, 6]}]
    echoes = echoes_at(
        Drive(scene([], walls=walls, materials={"walls": "metal", "wall_roughness": 0}))
    )
    (amplitude,) = echoes.amplitudes
    np.testing.assert_allclose(echoes.measures, [[10, 0, 0, 0]], atol=1e-3)
    # A large flat plate at the range R has the cross-section pi R^2.
    assert abs(amplitude) ** 2 == pytest.approx(rays.SNR_AT_100_M * 10**4 * np.pi * 100, rel=0.01)


def test_a_passing_car_hides_a_target_except_beneath_itself():
    # It is between the two at 1 s, where the bounce off the road lies between its wheels.
    users = [("reflector", (24, 0), STILL), ("car", (12, -8), (0, 8))]
    scenario = scene(users, LEVEL | {"period": 1}, duration=2.1)
    steps = list(Drive(scenario).steps())
    assert [step.truth.road_users[0].hidden for step in steps] == [False, True, False]
    routes = [set(step.scans[0].labels.routes[step.scans[0].labels.ids == 0]) for step in steps]
    assert [Route.DIRECT in each for each in routes] == [True, False, True]
    assert routes[1] == {Route.UNDER_VEHICLE}
    assert steps[1].detectable[0]

    # Nearer the radar, the same path meets its door.
    users[1] = ("car", (4, -8), (0, 8))
    step = list(Drive(scene(users, LEVEL | {"period": 1}, duration=1.1)).steps())[1]
    assert step.in_fov[0]
    assert not step.detectable[0]
    assert 0 not in step.scans[0].labels.ids


def test_a_moving_car_is_a_moving_mirror():
    # The tail of a car that drives off along x mirrors a target that stands beside the radar.
    users = [("reflector", (5, 1), STILL), ("car", (10.2, 0), (4, 0))]
    echoes = echoes_at(Drive(scene(users, LEVEL)), time=0.5)
    image = np.array([2 * 10 - 5, 1])
    distance = np.hypot(*image)
    chosen = (echoes.ids == 0) & (echoes.routes == Route.OFF_VEHICLE) & ~echoes.mixed
    measures, snr, bounce = shortest(echoes, chosen)
    expected = [distance, np.arctan2(1, 15), image @ [2 * 4, 0] / distance, 0]
    np.testing.assert_allclose(measures, expected, atol=1e-3)
    np.testing.assert_allclose(bounce, [10, 10 / 15, 0.6], atol=2e-3)
    assert decibels(snr) == pytest.approx(30 + 40 * np.log10(100 / distance) - 2 * 6, abs=0.05)


def test_a_turning_egos_doppler_is_the_rate_of_the_range():
    ego = {"path": [[-3, -15, 0], [0, 0, 0], [3, 0, 15]]}
    radar = {"position": [3.5, 0.9, 0.6], "yaw_deg": 30}
    scenario = scene([("reflector", (8, 15), STILL)], radar, ego=ego)
    echoes = echoes_at(Drive(scenario))
    before, after = (
        np.linalg.norm(scenario.sensor_pose("radar_1", time).translation - [8, 15, 0.6])
        for time in (-1e-3, 1e-3)
    )
    measures, _, _ = shortest(echoes, echoes.ids == 0)
    assert measures[2] == pytest.approx((after - before) / 2e-3, abs=0.005)


def test_a_bridge_scatters_from_overhead_and_hides_nothing():
    scenario = scene(
        [("reflector", (40, 0), STILL)],
        {"beamwidth_deg": [90, 20]},
        bridges=[{"start": [25, -8], "end": [25, 8]}],
        clutter={"facade_density": 2, "road_density": 0},
    )
    drive = Drive(scenario)
    echoes = echoes_at(drive)
    deck = echoes[(echoes.kinds == Kind.BACKGROUND) & (echoes.measures[:, 3] > 0)]
    ranges, _, _, elevations = deck.measures.T
    heights = rays.RADAR_HEIGHT + ranges * np.sin(elevations)
    assert len(np.unique(deck.sources)) > 10
    assert heights.min() > 4.5
    assert heights.max() < 5.75
    (step,) = drive.steps()
    assert not step.truth.road_users[0].hidden


def test_our_candidates_give_the_paths_that_sionnas_own_search_finds():
    scenario = scene(
        [("cyclist", (18, 9), (0, -4))],
        walls=[
            {"start": [-5, 4], "end": [14, 4]},
            {"start": [14, 4], "end": [14, 30]},
            {"start": [-5, -4], "end": [22, -4]},
            {"start": [22, -4], "end": [23, 30]},
        ],
    )
    ours, theirs = rays.paths_by_both_solvers(scenario, 1.2, samples=100_000)
    assert sum(map(len, theirs)) > 30
    for our_lengths, their_lengths in zip(ours, theirs, strict=True):
        misses = np.abs(their_lengths[:, None] - our_lengths).min(axis=1)
        assert misses.max() < 1e-3
        assert np.diff(our_lengths).min() > 1e-6  # No path is counted twice.


def test_each_label_is_its_point_in_the_truths_frame():
    radar = {"yaw_deg": 30, "beamwidth_deg": [90, 20]}
    ego = {"path": straight((50, 20), (0, 5))}
    scenario = scene([("reflector", (45, 40), STILL)], radar, ego=ego, clutter={})
    (step,) = Drive(scenario).steps()
    cloud, labels = step.scans[0].cloud, step.scans[0].labels
    pose = scenario.sensor_pose("radar_1", 0)
    np.testing.assert_allclose(labels.positions, pose.apply(cloud.positions))
    misses = np.linalg.norm(labels.positions[labels.ids == 0, :2] - [45, 40], axis=1)
    assert misses.max() < 0.3
    assert np.median(labels.positions[labels.kinds == Kind.ROAD, 2]) == pytest.approx(0, abs=0.2)
