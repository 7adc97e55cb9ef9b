import numpy as np
import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.records import Observation, Observations
from nlos_perception.evaluation.metrics import gospa
from nlos_perception.io.messages.tracks import RADAR_TRACKS_CODEC
from nlos_perception.tracking.ego import Ego
from nlos_perception.tracking.motion import transition
from nlos_perception.tracking.risk import Lookout
from nlos_perception.tracking.tracker import Tracker
from trials import drives
from trials.street import real_run
from trials.tracking import SCENES, crowd, observe, scene, track, track_real, warned, warning_time

TIMES = np.arange(0, 3, 0.1)


def seen(place, error=0.2, hidden=True, **measured):
    return Observation(
        to_xyz(place), error**2 * np.eye(3), hidden, **{"confidence": 0.9, **measured}
    )


def follow(frames, tracker=None):
    """The tracks after each of (stamp, source, observations)."""
    tracker, history = tracker or Tracker(), []
    for stamp, source, items in frames:
        tracker.add(Observations(stamp, "odom", source, tuple(items)))
        history.append(tracker.tracks().items)
    return history


def test_gospa_by_hand():
    assert gospa(np.array([0, 10, 50j]), np.array([1j, 10])) == pytest.approx(np.sqrt(1 + 9 / 2))


def test_two_steps_of_the_motion_model_are_one_long_step():
    (step, doubt), (long_step, long_doubt) = transition(0.3), transition(0.6)
    assert step @ step == pytest.approx(long_step)
    assert step @ doubt @ step.T + doubt == pytest.approx(long_doubt)


def test_an_id_survives_the_step_into_view():
    history = follow(
        (
            time,
            "metasurface" if time < 1.5 else "wall_relay",
            [
                seen(
                    1.4j * time,
                    hidden=time < 1.5,
                    leg=to_xyz(1j),
                    doppler=1.4,
                    doppler_variance=0.01,
                )
            ],
        )
        for time in TIMES
    )
    assert {each.id for tracks in history for each in tracks} == {1}
    (before,), (after,) = history[14], history[-1]
    assert (before.hidden, before.sources, after.hidden, after.sources) == (
        True,
        ("metasurface",),
        False,
        ("wall_relay",),
    )
    assert (after.kind, to_complex(after.velocity)) == ("pedestrian", pytest.approx(1.4j, abs=0.05))


def test_doppler_counts_along_the_leg_that_was_measured():
    leg = np.exp(1j)
    ((first,),) = follow(
        [
            (
                0,
                "a",
                [
                    seen(
                        0j,
                        confidence=0.999,
                        identity="x",
                        leg=to_xyz(leg),
                        doppler=-5.0,
                        doppler_variance=0.01,
                    )
                ],
            )
        ]
    )
    assert to_complex(first.velocity) == pytest.approx(-5 * leg, abs=0.05)


def test_a_late_observation_counts_for_the_time_at_which_it_was_made():
    frames = [(time, "coarse", [seen(10 * time + 0.8j, error=2)]) for time in TIMES]
    (last,) = follow([*frames, (2.5, "fine", [seen(25 + 0j, error=0.05)])])[-1]
    assert to_complex(last.position) == pytest.approx(29, abs=0.35)
    with pytest.raises(InputError, match=r"4\.0 s late"):
        follow([(5, "a", []), (1, "b", [])])


def test_a_vehicle_that_transmits_has_its_name_size_and_class():
    measured = {
        "identity": "van",
        "heading": 0.0,
        "heading_variance": 1e-4,
        "length": 6.0,
        "width": 2.2,
        "size_variance": 0.1,
    }
    (last,) = follow((time, "v2v", [seen(8 * time + 0j, 0.5, **measured)]) for time in TIMES)[-1]
    assert (last.kind, last.identity, last.length, last.width) == (
        "car",
        "van",
        pytest.approx(6),
        pytest.approx(2.2),
    )
    fields = RADAR_TRACKS_CODEC.encode(
        type("Tracks", (), {"stamp": 1.0, "frame": "odom", "items": [last]})
    )
    assert fields["tracks"][0]["classification"] == 32001


def test_a_doubtful_echo_weakens_a_track_only_if_no_other_source_sees_it():
    def existence(other_source_until):
        echo = {"leg": to_xyz(1), "doppler": 8.0, "doppler_variance": 0.1, "confidence": 0.02}
        frames = [(time, "v2v", [seen(8 * time + 0j)]) for time in TIMES[:other_source_until]]
        frames += [(time + 0.01, "radar", [seen(8 * time + 0j, **echo)]) for time in TIMES[20:]]
        (last,) = follow(sorted(frames, key=lambda frame: frame[0]))[-1]
        return last.existence

    assert existence(30) > 0.99
    assert existence(20) < 0.6


def test_a_young_track_is_given_up_sooner_than_an_old_one():
    def outlives(sightings):
        frames = [(time, "a", [seen(2 * time + 0j)]) for time in TIMES[:sightings]]
        history = follow([*frames, (frames[-1][0] + 0.6, "a", [])])
        assert history[-2]
        return bool(history[-1])

    assert (outlives(5), outlives(20)) == (False, True)


def test_a_place_beside_the_egos_circle():
    ego = Ego(Pose2D(), 10 + 0j, yaw_rate=0.2)  # Round (0, 50).
    offset, direction = ego.beside(50j + 47 * np.exp(1j * (0.5 - np.pi / 2)))
    assert (offset, direction) == (pytest.approx(3), pytest.approx(np.exp(0.5j)))


@pytest.mark.parametrize(("gap", "expected"), [(0.0, True), (3.0, False)])
def test_a_driver_in_the_next_lane_is_expected_to_put_a_drift_right(gap, expected):
    """Oncoming, and on a course that meets the ego at 3.5 s; at 1.9 s it is ``gap`` to the side."""
    tracker, lookout, said = Tracker(), Lookout(), []
    for time in TIMES[:20]:
        place = 76 - 10 * time + 1j * gap * (3.5 - time) / 1.6
        (tracks,) = follow([(time, "a", [seen(place, 0.05, hidden=False)])], tracker)
        ego = Ego(Pose2D.planar(10 * time, 0, 0), 10 + 0j)
        said += lookout.warnings(tracker, tracks, ego).items
    assert bool(said) == expected


def test_a_post_never_becomes_a_track():
    rng = np.random.default_rng(0)
    still = {"leg": to_xyz(1), "doppler": 0.0, "doppler_variance": 0.01, "hidden": False}
    assert not any(
        follow(
            (time, "a", [seen(20 + to_complex(rng.normal(0, 0.15, 2)), **still)])
            for time in np.arange(0, 10, 0.05)
        )
    )


@pytest.mark.parametrize("lost", ["fine", "coarse"])
def test_losing_a_source_loses_no_track_that_the_other_sees(lost):
    frames = [
        (found, truth)
        for found, truth in crowd(8, 1, seconds=6)
        if found.source != lost or found.stamp < 13
    ]
    history = follow((found.stamp, found.source, found.items) for found, _ in frames)
    assert len(history[59]) == 8
    assert {each.id for each in history[59]} <= {each.id for each in history[-1]}
    assert gospa(to_complex([each.position for each in history[-1]]), frames[-1][1]) < 3


def test_a_reset_starts_anew_with_new_ids():
    lap = [(100 + time, "a", [seen(2 * time + 0j)]) for time in TIMES]
    tracker = Tracker()
    history = follow(lap, tracker)
    tracker.reset()
    history += follow(lap, tracker)
    assert [[each.id for each in history[index]] for index in (29, 30, 59)] == [[1], [], [2]]


def test_the_time_to_collision_and_its_hysteresis():
    """A walker reaches (40, 0) at 4 s, as does the ego's bumper; at 2.5 s the ego swerves for a moment."""
    tracker, lookout, said = Tracker(), Lookout(), {}
    for step in range(35):
        time = step / 10
        (tracks,) = follow([(time, "a", [seen(40.25 + 1.4j * (time - 4), 0.05)])], tracker)
        ego = Ego(Pose2D.planar(10 * time - 3.7, 0, 0), 10 + 0j, yaw_rate=0.5 * (step == 25))
        said[step] = lookout.warnings(tracker, tracks, ego).items
    assert [step for step, items in said.items() if items] == list(
        range(min(step for step in said if said[step]), 35)
    )
    assert not said[15]
    assert (said[20][0].time_to_collision, said[20][0].hidden) == (pytest.approx(2, abs=0.1), True)


@pytest.mark.parametrize("name", SCENES)
def test_fusion_warns_earlier_than_direct_view_and_not_in_the_twins(name):
    gains = []
    for seed in (1, 2, 3):
        scenario = scene(name, seed)
        frames = observe(scenario, seed)
        fused, direct = track(scenario, frames), track(scenario, frames, {"direct"})
        gains.append(warning_time(fused) - warning_time(direct))
        assert fused.gospa() < direct.gospa()
    assert np.median(gains) >= 0.5
    twins = [scene(name, 2, outcome) for outcome in ("stop", "clear")]
    assert not any(warned(track(twin, observe(twin, 2))) for twin in twins)


def test_the_real_drive_keeps_its_road_users_and_invents_few(data):
    drive = drives.radarscenes(data)
    run = real_run(drive)
    assert run.disturbed <= 0.02 * run.labelled
    result = track_real(drive, run.observations)
    assert (result.hidden_warnings, len(result.hidden) <= 5) == (set(), True)
    assert result.recall > 0.7
