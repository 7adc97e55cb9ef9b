"""The safe speed on grids that are drawn by hand, and in the closed loop."""

from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.api import Pipeline
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.visibility import BARRIER, BLIND, CLEARED, Visibility
from nlos_perception.risk.ego import Ego
from nlos_perception.risk.safe_speed import Outline, SafeSpeedSettings, safe_speed, stopping_speed
from nlos_perception.runtime.topics import SAFE_SPEED, TF, TF_STATIC, VISIBILITY
from trials import blind_places as trial
from trials import city_drives
from trials.faults import FAULTS, walker_drive
from trials.scoring import tracks_at

OUTLINE = Outline(front=4.0, rear=1.0, width=2.0)


def grid_with(*boxes):
    """All is cleared but the boxes, which are (least corner, greatest corner, value)."""
    values = np.zeros((200, 200), np.int8)
    centres = np.arange(200) / 2 - 50
    for low, high, value in boxes:
        columns = (low.real <= centres) & (centres <= high.real)
        values[np.ix_((low.imag <= centres) & (centres <= high.imag), columns)] = value
    return Visibility(0.0, "odom", -50.25 - 50.25j, 0.5, values)


def limit_for(grid, speed=5.0, yaw_rate=0.0, tracks=(), **settings):
    ego = Ego(Pose2D(), complex(speed), yaw_rate)
    return safe_speed(grid, tracks, ego, OUTLINE, SafeSpeedSettings(**settings))


def stopping_distance(speed, braking=7.0, delay=0.7):
    """By integration."""
    times = np.arange(0, 10, 1e-4)
    return 1e-4 * np.clip(speed - braking * np.maximum(times - delay, 0), 0, None).sum()


def test_the_stopping_speed():
    speed = float(stopping_speed(np.array(20.0), 4.0, 1.2))
    assert stopping_distance(speed, 4.0, 1.2) == pytest.approx(20, abs=0.01)


def test_an_open_field_allows_what_can_be_seen():
    limit = limit_for(grid_with())
    assert limit.cause == "sight"
    assert stopping_distance(limit.speed) == pytest.approx(45.5, abs=0.01)


@pytest.mark.parametrize("value", [BLIND, BARRIER, 70])
def test_the_vehicle_can_stop_before_whatever_is_across_its_path(value):
    limit = limit_for(grid_with((16 - 9j, 18 + 9j, value)))
    assert stopping_distance(limit.speed) == pytest.approx(12, abs=0.01)


def test_a_parked_car_is_passed_slowly_and_a_post_is_not():
    limit = limit_for(grid_with((12 - 4j, 14 - 2j, 70), (8 + 2j, 8 + 2j, 70)), vehicle_speed=0)
    assert (limit.cause, *limit.place[:2]) == ("pedestrian", 12, -2)
    assert stopping_distance(limit.speed) == pytest.approx(8, abs=0.01)
    assert limit.reason == "a pedestrian may come out 8 m ahead, 1.0 m to the right of the path"


def test_a_place_from_which_nobody_arrives_in_time_sets_no_limit():
    far_aside = grid_with((12 - 7j, 14 - 5j, BLIND))
    assert limit_for(far_aside, vehicle_speed=0).cause == "sight"
    assert limit_for(far_aside, vehicle_speed=0, pedestrian_speed=4).cause == "pedestrian"


def street(opening):
    """Facades on both sides, and a blind gap of this width in the right one from x = 14 m."""
    return grid_with(
        (-50 + 6j, 50 + 50j, BLIND),
        (-50 - 50j, 50 - 5j, BLIND),
        (-50 + 6j, 50 + 6j, BARRIER),
        (-50 - 5j, 13.5 - 5j, BARRIER),
        (14 + opening - 5j, 50 - 5j, BARRIER),
    )


def test_a_vehicle_comes_only_out_of_a_gap_that_has_room_for_it():
    assert limit_for(street(0)).cause == "sight"
    assert limit_for(street(1.5)).cause == "sight"
    limit = limit_for(street(6))
    assert limit.cause == "vehicle"
    assert stopping_distance(limit.speed) == pytest.approx(11, abs=0.01)


def test_a_close_place_leaves_the_least_speed():
    assert limit_for(grid_with((4 - 4j, 30 - 1j, BLIND)), speed=1.0).speed == 2


def test_the_path_bends_and_reverses_with_the_vehicle():
    ahead = grid_with((20 - 2j, 22 + 2j, BARRIER))
    assert limit_for(ahead).speed < 12
    assert limit_for(ahead, yaw_rate=0.3).speed > 20
    assert limit_for(ahead, speed=-1).speed > 20
    assert limit_for(grid_with((-9 - 2j, -7 + 2j, BLIND)), speed=-1).place[0] == -7


def test_the_shadow_of_an_oncoming_car_counts_only_if_that_is_asked_for():
    shadow = grid_with((14 + 2j, 22 + 4j, BLIND))
    (car,) = tracks_at(0, {1: 16 + 3j}).items
    car = replace(car, velocity=np.array([-8.0, 0, 0]), length=4.4, width=1.8)
    assert limit_for(shadow, tracks=[car]).cause == "sight"
    assert limit_for(shadow, tracks=[car], moving_shadows=True).speed < 9
    assert limit_for(shadow, tracks=[replace(car, velocity=np.zeros(3))]).speed < 9


@pytest.mark.parametrize("place", [5 + 1j, 16 + 0j])
def test_a_moving_track_does_not_excuse_a_blind_radar(place):
    (car,) = tracks_at(0, {1: place}).items
    car = replace(car, velocity=np.array([8.0, 0, 0]), length=4.4, width=1.8)
    assert limit_for(grid_with((-50 - 50j, 50 + 50j, BLIND)), tracks=[car]).speed < 1


def published(recording, nodes=("wall_relay",)):
    pipeline = Pipeline(
        {"tracker": {}, **{name: {"clouds": recording.cloud_topics} for name in nodes}}
    )
    pipeline.feed(TF_STATIC.name, recording.static_transforms)
    outputs = [pipeline.feed(topic.name, record) for _, topic, record in recording.messages]
    return (
        [record for each in outputs for record in each.get(topic.name, ())]
        for topic in (VISIBILITY, SAFE_SPEED)
    )


def test_a_dead_radar_clears_nothing_although_another_works():
    grids, limits = published(FAULTS["dies"][0](walker_drive()))
    ahead = [grid.at(grid.corner + 62 + 50j) for grid in grids]
    assert ahead[3] <= CLEARED
    assert ahead[-1] == BLIND
    assert limits[-1].speed < 1


def test_without_visibility_the_safe_speed_is_zero():
    odometry = [each for each in walker_drive().messages if each[1] == TF]
    _, limits = published(replace(walker_drive(), messages=odometry), nodes=())
    assert len(limits) > 10
    assert {(limit.speed, limit.cause) for limit in limits} == {(0, "unknown")}


def test_an_obeying_ego_misses_the_child_whom_a_steady_one_hits():
    scene = trial.threat_scene("parked child", seed=0)
    assert trial.ride(scene).impact_speed == pytest.approx(trial.CRUISE)
    assert not trial.ride(scene, trial.OBEYING).hits


def test_an_obeying_ego_keeps_its_speed_on_an_open_street():
    ride = trial.ride(trial.open_scene(seed=0) | {"duration": 5}, trial.OBEYING)
    assert ride.speeds.mean() > 0.9 * trial.CRUISE


@pytest.mark.parametrize("name", ["a1_cyclist", "d2_parked_child"])
def test_a_replay_clears_the_lane_and_not_the_hidden_road_user(nlos, data, tmp_path, name):
    nlos("replay", data / "city-drives" / name, "--out", tmp_path, "--jobs", 1)
    hidden, lane = trial.cleared_shares(tmp_path / "result", city_drives.truth_of(data, name))
    assert hidden.whole > 20
    assert hidden.value <= 0.02
    assert lane.value >= 0.95
