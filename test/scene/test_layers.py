from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.pose import Pose
from nlos_perception.runtime.topics import ANY_CLOUD
from nlos_perception.scene.ego_velocity import fit_ego_velocity, fits_made
from nlos_perception.scene.layers import Layer
from nlos_perception.surfaces.relay_stage import RelaySettings, RelayStage
from nlos_perception.surfaces.stage import SurfaceSettings, SurfaceStage
from trials import clouds
from trials.clouds import MadeRadar, Thing, facades, road, sorted_things

KEPT = (Layer.OBSTACLE, Layer.FOOT)
both_kinds = pytest.mark.parametrize("elevation", [True, False])


@pytest.mark.parametrize(("height", "pitch_deg"), [(0.5, 0), (0.4, -2), (0.9, 3)])
def test_the_road_is_found_whatever_the_mount_claims(height, pitch_deg):
    radar = MadeRadar(height=height, pitch_deg=pitch_deg)
    drive = sorted_things(radar, [road(100), *facades(100)], 1.5)
    plane = drive.stage.last_sorted.road
    assert plane.height == pytest.approx(-height, abs=0.05)
    assert plane.along == pytest.approx(np.radians(pitch_deg), abs=0.005)
    assert plane.across == pytest.approx(0, abs=0.01)
    assert drive.share(0, Layer.ROAD) > 0.85
    assert drive.share(1, Layer.OBSTACLE) > 0.99


@both_kinds
@pytest.mark.parametrize("strength", ["snr", "rcs"])
@pytest.mark.parametrize("speed", [0, 8])
def test_the_road_goes_and_someone_who_lies_on_it_stays(elevation, strength, speed):
    radar = MadeRadar(elevation=elevation, strength=strength, speed=speed)
    drive = sorted_things(radar, [clouds.lying_person(15), road(100), *facades(100)], 1.5)
    assert drive.share(0, *KEPT) == 1
    assert drive.share(1, Layer.ROAD) > 0.8


def test_nothing_is_road_if_neither_height_nor_strength_can_tell():
    radar = MadeRadar(elevation=False, strength="none")
    drive = sorted_things(radar, [road(100), *facades(100)], 1)
    assert (drive.layers <= Layer.OBSTACLE).all()


def test_what_moves_is_never_road():
    ball = Thing((20, 0, 0), (20.1, 0.1, 0.01), 1, -35, velocity=(-1, 0, 0))
    assert sorted_things(MadeRadar(), [ball, road(100), *facades(100)], 1.5).share(0, *KEPT) == 1


def test_an_image_beneath_the_road_is_not_road():
    image = Thing((14, 0, -1.6), (14.1, 0.1, -1.5), 1, -30)
    assert sorted_things(MadeRadar(), [image, road(100), *facades(100)], 0.5).share(0, *KEPT) == 1


@both_kinds
@pytest.mark.parametrize("returns", [0, 100])
def test_a_rail_at_the_edge_of_the_lane_is_not_taken_for_the_road(elevation, returns):
    rail = Thing((2, -1.3, 0.3), (45, -1.2, 0.7), 150, -10, follows=True)
    drive = sorted_things(MadeRadar(elevation=elevation), [rail, road(returns), *facades(100)], 1.5)
    assert drive.share(0, *KEPT) > 0.99


def test_a_tilted_planar_radar_is_not_taken_to_measure_elevation():
    stage = SurfaceStage(SurfaceSettings())
    tilt = Pose.from_euler((0, 0, 0), (0.02, 0.05, 0))
    for _, cloud, _ in MadeRadar(elevation=False).drive(facades(100), 0.2, [stage.receive]):
        clouds.layers_of(stage, replace(cloud, positions=tilt.rotate(cloud.positions)))
    assert stage.last_sorted.road is None
    assert np.isnan(stage.last_sorted.scan.heights).all()


@pytest.mark.parametrize(
    ("elevation", "strength", "distance"),
    [(True, "snr", 50), (False, "snr", 14), (False, "rcs", 14)],
)
def test_a_footbridge_is_overhead_and_a_wall_or_a_lorry_is_not(elevation, strength, distance):
    radar = MadeRadar(elevation=elevation, strength=strength, pitch_deg=2, period=0.07)
    assert clouds.approach(radar, clouds.footbridge(56))[0] >= distance
    assert clouds.approach(radar, clouds.wall_across(56))[1] == 0
    assert clouds.approach(radar, clouds.lorry_tail(56))[1] < 0.005


def test_a_child_who_stands_under_a_bridge_stays():
    child = Thing((30, 0, 0.1), (30.2, 0.3, 1.1), 1, -15)
    drive = sorted_things(MadeRadar(), [child, clouds.footbridge(30), road(60), *facades(100)], 2)
    assert drive.share(0, *KEPT) == 1
    assert drive.share(1, Layer.OVERHEAD) > 0.9


@pytest.mark.parametrize(
    ("thing", "is_wall"), [(clouds.footbridge, False), (clouds.wall_across, True)]
)
def test_only_a_real_wall_across_the_road_becomes_a_surface(thing, is_wall):
    stage = SurfaceStage(SurfaceSettings())
    across = False
    for _, cloud, _ in MadeRadar().drive([thing(55), road(60), *facades(100)], 4, [stage.receive]):
        for _, surfaces in stage.receive(ANY_CLOUD, cloud)[:1]:
            across |= any(each.start.imag * each.end.imag < 0 for each in surfaces.items)
    assert across == is_wall


@pytest.mark.parametrize(
    ("thing", "is_wall"), [(clouds.footbridge, False), (clouds.wall_across, True)]
)
def test_without_elevation_a_bridge_stops_being_a_surface_once_it_has_faded(thing, is_wall):
    stage, radar = SurfaceStage(SurfaceSettings()), MadeRadar(elevation=False)
    across = []
    for _, cloud, _ in radar.drive([thing(55), road(60), *facades(100)], 5.9, [stage.receive]):
        for _, surfaces in stage.receive(ANY_CLOUD, cloud)[:1]:
            across.append(any(each.start.imag * each.end.imag < 0 for each in surfaces.items))
    assert any(across)
    assert across[-1] == is_wall


def test_real_vehicles_stay_obstacles_on_a_road_that_is_found(data):
    scans = list(clouds.astyx_scans(data, "tuning"))
    errors = np.hstack([scan.road_errors for scan in scans])
    assert abs(np.median(errors)) < 0.15
    assert np.median(np.abs(errors)) < 0.4
    assert np.mean(np.hstack([scan.kept for scan in scans]) >= 0.9) > 0.9


def test_road_returns_do_not_hide_the_child_between_parked_cars():
    tracked, warned = clouds.child_trial(100, seed=0)
    assert tracked >= 5
    assert warned < 2.5


@pytest.mark.parametrize("points", [200, 2000, 20000])
def test_a_walker_beside_a_lorry_is_warned_of_in_a_dense_cloud(points):
    assert clouds.walker_warning(points, lorry=True) >= 1.2


def test_two_stages_share_a_fit():
    stages = SurfaceStage(SurfaceSettings()), RelayStage(RelaySettings())
    drive = MadeRadar().drive(facades(200), 1, [stage.receive for stage in stages], seed=41)
    before = fits_made()
    for _, cloud, _ in drive:
        for stage in stages:
            clouds.layers_of(stage, cloud)
    assert 20 <= fits_made() - before <= 25  # The alignment samples every fourth cloud.


def test_a_shared_fit_is_not_spoilt_by_its_first_reader():
    directions = np.exp(1j * np.linspace(-1, 1, 20))
    arguments = (directions, -5 * directions.real, np.full((20, 2), 0.05), 5, np.eye(2))
    fit_ego_velocity(*arguments).residuals[:] = 9
    assert fit_ego_velocity(*arguments).static.all()
