"""Whatever is wrong with a radar, a walker is still warned of, or the radar and the cause are named."""

from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.api import InputError, Observations, Pipeline, Pose, RadarCloud, Transform
from nlos_perception.runtime.topics import TF
from trials import drives
from trials.clocks import camera, odometry
from trials.faults import (
    FAULTS,
    IMPACT,
    real_recording,
    run_pipeline,
    run_replay,
    shifted,
    walker_drive,
    without_odometry,
)

# On a straight road at a steady speed these do no harm, and only some can be noticed.
HARMLESS = ("upside down", "200 ms early", "200 ms late", "folded")
HARMFUL = [name for name in FAULTS if name not in HARMLESS]


def test_a_sound_vehicle_warns_and_says_that_it_can_be_believed(nlos, tmp_path):
    _, text, outcome = run_replay(nlos, walker_drive(), tmp_path)
    assert IMPACT - outcome.first_warning > 2
    assert outcome.faults == {}
    assert outcome.last_status.state == "working"
    assert outcome.last_status.trustworthy
    assert "health: every source worked" in text


@pytest.mark.parametrize("name", HARMFUL)
def test_a_fault_is_named_within_two_seconds_and_raises_no_warning(nlos, tmp_path, name):
    spoil, codes = FAULTS[name]
    status, text, outcome = run_replay(nlos, spoil(walker_drive()), tmp_path)
    assert status == 0, text
    assert outcome.named_after(codes) < 2
    assert not outcome.last_status.trustworthy
    assert outcome.first_warning == np.inf
    assert "an empty warnings could NOT be believed" in text
    assert name in ("dead", "no odometry") or "on front/points is" in text


@pytest.mark.parametrize("name", HARMLESS)
def test_a_harmless_fault_still_warns(nlos, tmp_path, name):
    _, _, outcome = run_replay(nlos, FAULTS[name][0](walker_drive()), tmp_path)
    assert IMPACT - outcome.first_warning > 1


def test_stamps_from_the_future_are_named(nlos, tmp_path):
    _, text, outcome = run_replay(nlos, shifted(0.2)(walker_drive()), tmp_path)
    assert outcome.named_after({"time_offset"}) < 2
    assert "200 ms ahead of the clock" in text


def test_stamps_that_are_early_are_named(nlos, tmp_path):
    _, text, outcome = run_replay(nlos, shifted(-0.2)(walker_drive()), tmp_path)
    assert outcome.named_after({"time_offset"}) < 2
    assert "'front' on front/points" in text
    assert "arrive 200 ms after the odometry" in text


def test_a_delay_that_the_odometry_shares_is_no_fault(nlos, tmp_path):
    drive = walker_drive()
    late = [(time + 0.4, topic, record) for time, topic, record in drive.messages]
    _, text, _ = run_replay(nlos, replace(drive, messages=late), tmp_path)
    assert "health: every source worked" in text


def test_the_usual_latency_of_a_radar_is_no_fault(nlos, tmp_path):
    drive = walker_drive()
    late = [(time + 0.15 * (topic != TF), topic, each) for time, topic, each in drive.messages]
    late.sort(key=lambda message: message[0])
    _, text, _ = run_replay(nlos, replace(drive, messages=late), tmp_path)
    assert "health: every source worked" in text


@pytest.mark.parametrize("name", ["empty", "reversed", "km/h", "not placed", "dies"])
def test_a_fault_of_the_rear_radar_costs_the_front_one_nothing(name):
    control = run_pipeline(walker_drive(), walls=False)
    outcome = run_pipeline(FAULTS[name][0](replace(walker_drive(), target="rear")), walls=False)
    assert outcome.first_warning == control.first_warning < IMPACT - 2
    assert outcome.last_status.state == "degraded"
    assert all("rear/points" in source for source, _ in outcome.faults)


def front_only(recording):
    front = replace(recording, mounts={"front": recording.mounts["front"]})
    return front.changed("rear/points", lambda *_: None)


@pytest.mark.parametrize("name", ["zero Doppler", "compensated", "km/h", "reversed", "y forward"])
def test_wrong_doppler_is_named_without_any_odometry(nlos, tmp_path, name):
    spoil, codes = FAULTS[name]
    recording = without_odometry(spoil(front_only(walker_drive())))
    status, text, outcome = run_replay(nlos, recording, tmp_path)
    if status == 2:  # Not even its first cloud was used.
        assert "'front' on front/points: its mount looks a quarter turn out" in text
    else:
        assert outcome.named_after(codes) < 2
        assert outcome.last_status.state == "blind"
        assert outcome.first_warning == np.inf


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("empty", "are empty"),
        ("all NaN", "NaN"),
        ("millimetres", "mm"),
        ("not placed", "no transform"),
    ],
)
def test_a_replay_that_could_use_no_cloud_fails_and_writes_nothing(nlos, tmp_path, name, cause):
    status, text, _ = run_replay(nlos, FAULTS[name][0](front_only(walker_drive())), tmp_path)
    assert status == 2
    assert "none of its clouds could be used" in text.splitlines()[-1]
    assert cause in text.splitlines()[-1]
    assert not (tmp_path / "result").exists()


def test_a_radar_that_recovers_is_used_again():
    recording = walker_drive().with_clouds(
        lambda cloud, number: replace(cloud, doppler=0 * cloud.doppler) if number < 8 else cloud
    )
    outcome = run_pipeline(recording, walls=False)
    assert outcome.named_after({"doppler_zero"}) < 1
    assert outcome.last_status.trustworthy
    assert IMPACT - outcome.first_warning > 1


def test_a_pipeline_gives_its_status_even_though_every_cloud_raises():
    pipeline, errors = Pipeline({"wall_relay": {"clouds": ["front/points"]}, "tracker": {}}), []
    recording = FAULTS["reversed"][0](front_only(walker_drive()))
    pipeline.feed("/tf_static", recording.static_transforms)
    for _, topic, record in recording.between(0, 1).messages:
        try:
            pipeline.feed(topic.name, record)
        except InputError as error:
            errors.append(str(error))
    assert "check doppler_sign" in errors[-1]
    assert pipeline.status.state == "blind"
    assert "check doppler_sign" in pipeline.status.reason


def test_a_lorry_that_fills_the_view_and_keeps_pace_is_no_fault():
    rng = np.random.default_rng(0)

    def lorry(cloud, _):
        positions = np.column_stack(
            [rng.uniform(2, 18, 60), rng.normal(2.5, 0.2, 60), np.zeros(60)]
        )
        return RadarCloud.of_positions(cloud.stamp, cloud.frame, positions, rng.normal(0, 0.05, 60))

    assert run_pipeline(walker_drive().with_clouds(lorry), walls=False).faults == {}


def test_empty_clouds_at_a_standstill_are_no_fault():
    pipeline = Pipeline({"wall_relay": {}, "tracker": {}})
    pipeline.feed("/tf_static", [Transform(0, "base_link", "radar", Pose())])
    statuses = []
    for stamp in np.arange(1, 4, 0.1):
        pipeline.feed("/tf", [Transform(stamp, "odom", "base_link", Pose())])
        cloud = RadarCloud.of_positions(stamp, "radar", np.zeros((0, 3)))
        statuses += pipeline.feed("radar/points", cloud).get("status", [])
    assert statuses[-1].state == "working"


@pytest.mark.parametrize(("source", "trustworthy"), [("camera", True), ("v2v", False)])
def test_a_radio_alone_never_makes_silence_trustworthy(source, trustworthy):
    pipeline, statuses = Pipeline({"tracker": {}}), []
    for frame in range(20):
        pipeline.feed("/tf", odometry(10, frame))
        empty = Observations(camera(10, frame).stamp, "odom", source)
        statuses += pipeline.feed("observations", empty).get("status", [])
    assert statuses[-1].trustworthy == trustworthy


@pytest.fixture(scope="module")
def highway(data):
    return real_recording(drives.radarscenes(data), "radar3")


@pytest.fixture(scope="module")
def town(data):
    return real_recording(drives.nuscenes(data, "1077"), "front")


@pytest.mark.parametrize("change", [lambda each: each, without_odometry], ids=["odometry", "SLAM"])
def test_the_clean_real_drives_raise_no_alarm(highway, town, change):
    """These parts have guard rails, a lorry alongside and a side radar that sees nothing."""
    for recording in (highway.between(37, 41), town.between(1.5, 5)):
        assert run_pipeline(change(recording), walls=False).faults == {}


@pytest.mark.parametrize("name", ["compensated", "km/h", "reversed", "y forward", "upside down"])
def test_a_fault_in_a_real_drive_is_named_within_two_seconds(highway, name):
    spoil, codes = FAULTS[name]
    outcome = run_pipeline(spoil(highway.between(20, 22)), walls=False)
    assert outcome.named_after(codes) < 2
    assert {source for source, _ in outcome.faults} == {"'radar3' on radar3/points"}


def test_late_stamps_in_a_real_drive_are_named_once_it_has_braked(highway):
    recording = shifted(0.2)(highway.between(0, 6))
    later = [
        (time + 0.2 * (topic.name != "/tf"), topic, each)
        for time, topic, each in recording.messages
    ]
    recording = replace(recording, messages=sorted(later, key=lambda message: message[0]))
    assert ("'radar3' on radar3/points", "time_offset") in run_pipeline(
        recording, walls=False
    ).faults


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("doppler-contradicts-motion/zero", "every Doppler is zero"),
        ("doppler-contradicts-motion/compensated", "Doppler is compensated"),
        ("doppler-contradicts-motion/kmh", "in km/h"),
        ("other-cloud-forms/y_forward", "a quarter turn out"),
    ],
)
def test_the_reported_faults_are_named_by_both_commands(nlos, data, tmp_path, case, cause):
    bag = data / "faults" / case
    assert cause in nlos("slam", bag, "--trajectory", tmp_path / "path.tum")[2]
    status, report, errors = nlos("replay", bag, "--out", tmp_path)
    assert cause in errors
    assert status == 2 or "tracks: 0," in report
