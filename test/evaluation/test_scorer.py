"""The scorer, on runs that are small enough to score by hand."""

import tracemalloc
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from nlos_perception.core.labels import NOBODY, Kind, LabelledPoints, Route
from nlos_perception.core.plane import to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation, RoadUser, Truth
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.evaluation.metrics import Box
from nlos_perception.evaluation.observation_score import is_of
from nlos_perception.evaluation.scorer import Scorer
from trials.scoring import START, tracks_at, warnings_at

STEP = 0.05  # s


def user(position, velocity=0j, name="a", kind="pedestrian", hidden=False, size=(0.5, 0.5)):
    heading = float(np.angle(velocity))
    return RoadUser(name, kind, hidden, to_xyz(position), to_xyz(velocity), heading, *size)


def score(seconds, users, tracks, warned=lambda time: (), speed=0.0, truth_step=1, labels=None):
    """The ego drives along x from the origin. The other arguments are functions of the time."""
    transforms = TransformTree()
    scorer = Scorer(transforms)
    for step in range(round(seconds / STEP)):
        time = round(step * STEP, 6)
        ego = Pose.planar(speed * time, 0, 0)
        transforms.add(Transform(START + time, "odom", "base_link", ego))
        if step % truth_step == 0:
            scorer.add(Truth(START + time, "odom", ego, tuple(users(time))))
        if labels:
            scorer.add(labels(time))
        if (positions := tracks(time)) is not None:
            scorer.add(tracks_at(time, positions))
            scorer.add(warnings_at(time, warned(time)))
    return scorer.finish()


def test_a_true_a_doubled_and_a_false_track():
    result = score(6, lambda _: [user(100)], lambda _: {1: 100.3, 2: 101j, 3: 99}, speed=10)
    assert [track.id for track in result.false_tracks] == [2]
    assert (result.on_states.part, result.on_states.whole) == (240, 360)
    assert (result.doubled_tracks, result.second_states) == (1, 120)
    assert result.recall.value == 1
    assert result.per_minute(1) == pytest.approx(10)
    assert result.per_kilometre(1) == pytest.approx(1000 / 59.5)
    assert result.gospa == pytest.approx(np.sqrt(0.3**2 + 2 * 9 / 2))


@pytest.mark.parametrize(("position", "is_on"), [(57.9, True), (58.1, False), (50 + 3.3j, False)])
def test_the_gate_is_measured_from_the_outline(position, is_on):
    lorry = user(50, 1, kind="truck", size=(12, 2.5))
    assert score(0.05, lambda _: [lorry], lambda _: {1: position}).on_states.part == is_on


def test_a_silent_tracker_misses_everyone():
    result = score(10, lambda _: [user(30)], lambda time: {1: 30} if time < 4 else None)
    assert result.recall.value == pytest.approx(0.4)
    assert (result.silent_frames, result.frames) == (120, 200)


def test_a_slow_tracker_is_not_taken_for_a_silent_one():
    result = score(10.05, lambda _: [user(30)], lambda time: None if time % 1 else {1: 30})
    assert (result.recall.value, result.silent_frames) == (1, 0)


def test_an_id_switch_is_a_change_of_track_and_not_a_nearer_second_one():
    def tracks(time):
        return {1: 31} if time < 1 else {1: 31, 2: 30} if time < 2 else {3: 30}

    assert score(3, lambda _: [user(30)], tracks).id_switches == 1


def test_boxes_at_a_low_rate_are_interpolated():
    def car(time):
        return [user(20 + 15 * time, 15, kind="car", size=(4, 2))]

    result = score(4.05, car, lambda time: {1: 20 + 15 * time}, truth_step=10)
    assert result.frames == 81
    assert result.gospa == pytest.approx(0, abs=1e-4)


def crossing(time):
    """He is glimpsed after 1 s and seen after 3, and meets an ego at 10 m/s after 5."""
    glimpse = 1 <= time < 1.2
    return [user(53.94 + 1j * (time - 5), 1j, hidden=time < 3 and not glimpse)]


def test_lead_and_warning_time_are_counted_from_the_last_view_and_from_contact():
    def tracks(time):
        return {7: 54 + 1j * (time - 5)} if time >= 2.5 else {}

    result = score(5.2, crossing, tracks, lambda time: [7] * (time >= 3.5), speed=10)
    (walker,) = result.users
    assert walker.lead == pytest.approx(0.5)
    assert walker.warning_time == pytest.approx(1.5)
    assert (walker.hidden.part, walker.hidden.whole) == (10, 56)
    assert [warning.verdict for warning in result.warnings] == ["collision"]


def test_clutter_that_passes_a_hidden_road_user_has_not_found_him():
    result = score(5.2, crossing, lambda time: {1: 54 - 4j + 10 * (time - 1)}, speed=10)
    (walker,) = result.users
    assert np.isnan(walker.lead)
    assert walker.warning_time == 0


def test_warnings_are_judged_by_what_the_track_was_on():
    def users(time):
        return [user(30, name="ahead"), user(20 + 6j, name="aside")]

    result = score(1, users, lambda _: {1: 30, 2: 20 + 6j, 3: 40j}, lambda _: [1, 2, 3], speed=10)
    verdicts = [warning.verdict for warning in result.warnings]
    assert verdicts == ["collision course", "harmless", "nobody"]
    assert result.false_warnings == 2


def test_drift_is_the_paths_error_and_not_the_tracks():
    transforms = TransformTree()
    scorer = Scorer(transforms)
    origin = Pose.planar(500, -200, 1.0)  # Of the odometry, in the truth's frame.
    for time in np.arange(0, 30, STEP):
        transforms.add(Transform(START + time, "odom", "base_link", Pose.planar(10.2 * time, 0, 0)))
        ego = origin @ Pose.planar(10 * time, 0, 0)
        ahead = replace(user(0), position=ego.apply([20, 0, 0]))
        scorer.add(Truth(START + time, "map", ego, (ahead,)))
        scorer.add(tracks_at(time, {1: 10.2 * time + 20}))
    result = scorer.finish()
    assert result.gospa == pytest.approx(0, abs=1e-6)
    assert result.path_error.final == pytest.approx(0.2 * 29.95)
    assert result.path_error.drift == pytest.approx(2, abs=0.02)


def test_a_truth_in_the_vehicles_frame_gives_no_path_error():
    transforms = TransformTree()
    scorer = Scorer(transforms)
    for time in np.arange(0, 2.01, STEP):
        transforms.add(Transform(START + time, "odom", "base_link", Pose.planar(10 * time, 0, 0)))
        scorer.add(Truth(START + time, "base_link", Pose(), (user(20),)))
        scorer.add(tracks_at(time, {1: 10 * time + 20}))
    result = scorer.finish()
    assert (result.recall.value, result.path_error) == (1, None)
    assert result.metres == pytest.approx(20)


def points(time, positions, kinds, routes, ids=None):
    ids = np.full(len(kinds), NOBODY) if ids is None else np.array(ids, int)
    labels = LabelledPoints.direct(
        START + time, "odom", to_xyz(positions), ids, np.array(kinds, int)
    )
    return replace(labels, routes=np.array(routes, int))


def test_labelled_points_without_ids():
    def labels(time):
        kinds = [Kind.CAR, Kind.CAR, Kind.CYCLIST, Kind.BACKGROUND, Kind.CAR]
        places = np.array([30, 32, 10j, 50j, -40j]) + 5 * time
        return points(time, places, kinds, [Route.DIRECT] * 4 + [Route.WALL])

    def tracks(time):
        return {1: 31 + 5 * time, 2: 50j + 5 * time, 3: -40j + 5 * time}

    result = score(3, lambda _: [], tracks, labels=labels)
    assert result.labels == "points"
    by_kind = {kind: (each.part, each.whole) for kind, each in result.recall_by_kind.items()}
    assert by_kind == {"car": (120, 120), "cyclist": (0, 60)}
    assert len(result.users) == 2
    assert [(track.id, track.on_ghosts) for track in result.false_tracks] == [(2, False), (3, True)]


def test_a_road_user_with_a_box_is_detectable_while_he_has_echoes():
    def labels(time):
        echo = points(time, [60j], [Kind.PEDESTRIAN], [Route.WALL], ids=[4])
        return echo[np.array([time >= 2.6])]

    def users(time):
        return [replace(crossing(time)[0], name="4")]

    (walker,) = score(5.2, users, lambda _: {}, speed=10, labels=labels).users
    assert walker.hidden.whole == 8
    assert walker.offered_lead == pytest.approx(0.4)


def test_a_stray_stamp_in_the_truth_costs_nothing():
    scorer = Scorer(TransformTree())
    for time in [0, 0.05, 1e9, 0.1]:
        scorer.add(Truth(START + time, "odom", Pose(), (user(30),)))
    for time in [0, 0.05, 0.1]:
        scorer.add(tracks_at(time, {1: 30}))
    assert scorer.finish().recall.whole == 3


def test_a_run_without_truth_needs_no_more_memory_as_it_goes_on():
    scorer = Scorer(TransformTree())
    tracemalloc.start()
    sizes = []
    for step in range(2000):
        scorer.add(tracks_at(step * STEP, {1: 30}))
        scorer.add(warnings_at(step * STEP, [1]))
        if step in (200, 1999):
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < 1.2 * sizes[0]
    assert scorer.finish().frames == 0


def test_boxes_touch_as_shapely_says():
    geometry = pytest.importorskip("shapely.geometry")
    rng = np.random.default_rng(0)

    def polygon(box):
        corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / 2
        corners = corners.real * box.length + 1j * corners.imag * box.width
        corners = box.centre + corners * np.exp(1j * box.heading)
        return geometry.Polygon(np.column_stack([corners.real, corners.imag]))

    touching = 0
    for _ in range(300):
        one, other = (Box(complex(*rng.normal(0, 2, 2)), *rng.uniform(0.3, 5, 3)) for _ in "ab")
        assert one.touches(other) == polygon(one).intersects(polygon(other))
        centre = geometry.Point(other.centre.real, other.centre.imag)
        assert one.distances(other.centre) == pytest.approx(polygon(one).distance(centre))
        touching += one.touches(other)
    assert 50 < touching < 250


def test_gospa_is_that_of_stone_soup():
    metric = pytest.importorskip("stonesoup.metricgenerator.ospametric").GOSPAMetric(c=3, p=2)
    state = pytest.importorskip("stonesoup.types.state").State
    rng = np.random.default_rng(1)
    truths = rng.uniform(0, 12, (40, 4, 2)) @ [1, 1j]
    estimates = [rng.uniform(0, 12, (rng.integers(1, 7), 2)) @ [1, 1j] for _ in truths]

    def states(positions):
        return [state([each.real, each.imag], datetime(2020, 1, 1)) for each in positions]

    theirs = [
        metric.compute_gospa_metric(states(found), states(true))[0].value["distance"]
        for found, true in zip(estimates, truths, strict=True)
    ]

    def users(time):
        return [user(each, name=str(name)) for name, each in enumerate(truths[round(time / STEP)])]

    ours = score(2, users, lambda time: dict(enumerate(estimates[round(time / STEP)])))
    assert ours.gospa == pytest.approx(np.mean(theirs), abs=1e-4)


@pytest.mark.parametrize(
    ("position", "doppler", "period", "found"),
    [
        (22.5, -8, 0, True),
        (22.5, np.nan, 0, True),
        (22.5, 2, 10, True),
        (22.5, 2, 0, False),
        (20 + 3.2j, -8, 0, False),
    ],
)
def test_an_observation_finds_a_car_by_its_place_and_its_speed(position, doppler, period, found):
    observation = Observation(
        to_xyz(position),
        np.eye(3),
        hidden=True,
        leg=np.array([1.0, 0, 0]),
        doppler=doppler,
        doppler_variance=0.1,
        doppler_period=period,
    )
    assert is_of(observation, user(20, -8, kind="car", size=(4.4, 1.8))) == found
