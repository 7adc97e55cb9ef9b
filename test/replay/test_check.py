"""nlos check: on simulated drives whose truth is known, and on slices of real ones."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml

from nlos_perception.core.arrays import unit
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.io.messages.clouds import CLOUD_CODEC, SCAN_CODEC, cloud_table
from nlos_perception.io.messages.fields import encode_header
from nlos_perception.io.messages.point_table import pack_table
from nlos_perception.replay.check.sampling import MAX_SAMPLES, RadarLog
from nlos_perception.runtime.parameter_files import read_mounts, read_parameters
from nlos_perception.runtime.vehicle import vehicle_nodes
from trials import check as trial
from trials.check import codes

YAW = np.degrees(0.4)  # Of the simulated radar.
simulated = cache(trial.simulated)


@pytest.fixture
def drive():
    return simulated(6.0)


@pytest.fixture
def check(tmp_path):
    """Writes the drive as a bag, and returns the report of its first radar."""

    def run(drive, *options, **writing):
        bag = trial.write_bag(tmp_path / "bag", drive, **writing)
        return trial.check(bag, *options)["radars"][0]

    return run


def naming_doppler(name):
    def encode(cloud):
        table = cloud_table(cloud)
        table.dtype.names = [name if each == "doppler" else each for each in table.dtype.names]
        return pack_table(encode_header(cloud), table)

    return replace(CLOUD_CODEC, encode=encode)


def upside_down(drive):
    return trial.with_positions(drive, lambda positions: positions * [1, -1, -1])


def y_forward(drive):
    return trial.with_positions(drive, lambda positions: positions[:, [1, 0, 2]] * [-1, 1, 1])


def with_second_radar(drive, change):
    others = [change(replace(cloud, frame="other")) for cloud in drive.clouds]
    clouds = sorted([*drive.clouds, *others], key=lambda cloud: cloud.stamp)
    return replace(drive, clouds=clouds, mounts=drive.mounts | {"other": drive.mounts["front"]})


def test_a_sound_radar_is_described_and_left_alone(check, drive):
    radar = check(drive)
    assert radar["findings"] == []
    assert radar["settings"] == {}
    assert (radar["topic"], radar["frame"]) == ("radar/front", "front")
    assert radar["rate"] == pytest.approx(10)
    assert radar["azimuths_deg"] == pytest.approx([-60, 60], abs=2)
    assert radar["doppler_std"]["value"] == pytest.approx(0.05, abs=0.01)
    assert radar["yaw_deg"]["value"] == pytest.approx(YAW, abs=0.1)
    assert radar["time_offset"]["value"] == pytest.approx(0, abs=0.01)
    assert radar["upside_down"] is False
    assert list(radar["not_shown"]) == ["max_speed"]


@pytest.mark.parametrize("odometry", ["tf", None])
@pytest.mark.parametrize(
    ("factor", "settings"),
    [
        (-1, {"doppler_sign": "approaching"}),
        (3.6, {"doppler_unit": "km/h"}),
        (-1000, {"doppler_sign": "approaching", "doppler_unit": "mm/s"}),
        (1 / 0.13, {"doppler_unit": "m/s", "doppler_scale": pytest.approx(0.13, rel=0.02)}),
    ],
)
def test_the_sign_and_unit_of_doppler(check, drive, odometry, factor, settings):
    radar = check(trial.with_doppler(drive, lambda doppler: factor * doppler), odometry=odometry)
    assert radar["settings"] == settings


@pytest.mark.parametrize("odometry", ["topic", None])
@pytest.mark.parametrize("max_speed", [2.0, 4.9, 11.0])
def test_the_fold(check, drive, odometry, max_speed):
    radar = check(trial.folded(drive, max_speed), odometry=odometry)
    assert radar["settings"] == {"max_speed": pytest.approx(max_speed, rel=0.01)}


@pytest.mark.parametrize("odometry", ["tf", None])
@pytest.mark.parametrize(("name", "factor"), [("cm", 100), ("mm", 1000)])
def test_the_unit_of_positions(check, drive, odometry, name, factor):
    radar = check(trial.with_positions(drive, lambda each: factor * each), odometry=odometry)
    assert radar["settings"] == {"position_unit": name}


def test_a_doppler_field_of_an_unknown_name(check, drive):
    assert check(drive, codec=naming_doppler("F7"))["settings"] == {"doppler_field": "f7"}


def test_no_other_field_is_taken_for_a_missing_doppler(check, drive):
    radar = check(trial.with_doppler(drive, lambda doppler: np.nan * doppler))
    assert codes(radar) == {"no_doppler"}
    assert not radar["usable"]


def test_radar_scans_are_listed_as_scans(tmp_path, drive):
    bag = trial.write_bag(tmp_path / "bag", trial.stretch(drive, 0, 2), codec=SCAN_CODEC)
    assert trial.check(bag)["parameters"] == {"clouds": [""], "scans": ["radar/front"]}


def test_compensated_doppler(check):
    def over_ground(cloud):
        return replace(cloud, doppler=cloud.doppler + 10 * unit(cloud.positions)[:, 0])

    straight = simulated(3.0, mount=(3.7, 0, 0), surge=0, weave=0)
    radar = check(trial.with_clouds(straight, over_ground))
    assert radar["settings"] == {"compensated": True}
    assert "doppler_sign" in radar["not_shown"]


def test_noisy_doppler_gets_its_own_noise(check):
    radar = check(simulated(6.0, noise=0.25))
    assert radar["settings"] == {"doppler_std": pytest.approx(0.25, rel=0.15)}


@pytest.mark.parametrize("odometry", ["tf", None])
@pytest.mark.parametrize("degrees", [2.7, -35, 90, 180])
def test_the_yaw_of_the_mount(check, drive, odometry, degrees):
    mount = drive.mounts["front"]
    radar = check(trial.misturned(drive, degrees), odometry=odometry)
    assert radar["settings"] == {"rotation": pytest.approx([0, 0, mount.yaw], abs=np.radians(0.3))}


def test_a_radar_upside_down(check, drive):
    radar = check(upside_down(drive))
    assert codes(radar) == {"upside_down"}
    found = Pose.from_euler((0, 0, 0), radar["settings"]["rotation"])
    true = Pose.from_euler((0, 0, 0), (np.pi, 0, 0.4))
    assert found.rotation == pytest.approx(true.rotation, abs=0.005)


def test_upside_down_is_not_guessed_without_a_turn(check):
    radar = check(upside_down(simulated(3.0, weave=0)))
    assert radar["settings"] == {}
    assert codes(radar) == {"upside_down"}


@pytest.mark.parametrize("seconds", [0.067, -0.6, 2.03, -1e9])
def test_the_time_offset(check, drive, seconds):
    epoch = 1.7e9
    reference = drive.reference + [epoch, 0, 0, 0]
    drive = replace(trial.late(drive, epoch), reference=reference)
    radar = check(trial.late(drive, seconds), recorded=drive)
    assert radar["settings"] == {"time_offset": pytest.approx(-seconds, abs=0.01)}


def test_a_steady_drive_shows_neither_time_nor_roll(check):
    steady = simulated(3.0, surge=0, weave=0)
    radar = check(trial.late(steady, 0.1), recorded=steady)
    assert radar["time_offset"] is None
    assert set(radar["not_shown"]) == {"time_offset", "upside_down", "max_speed"}


def test_a_standing_vehicle_shows_nothing_of_doppler(check):
    radar = check(trial.with_doppler(simulated(2.0, speed=0, surge=0, weave=0), np.negative))
    assert radar["findings"] == []
    assert {"doppler_sign", "doppler_unit", "yaw", "time_offset"} <= set(radar["not_shown"])


def test_reversing_is_no_fault(check):
    assert check(simulated(4.0, speed=-4.0, surge=1.0))["findings"] == []


def test_all_mistakes_at_once_and_then_none(check, drive, tmp_path):
    wrong = trial.with_doppler(trial.folded(drive, 4.9), lambda doppler: -3.6 * doppler)
    wrong = trial.late(trial.with_positions(y_forward(wrong), lambda each: 1000 * each), 0.13)
    writing = {"codec": naming_doppler("f7"), "recorded": drive}
    radar = check(wrong, "--out", tmp_path / "found.yaml", **writing)
    assert radar["settings"] == {
        "position_unit": "mm",
        "doppler_field": "f7",
        "doppler_sign": "approaching",
        "doppler_unit": "km/h",
        "max_speed": pytest.approx(4.9, abs=0.03),
        "rotation": pytest.approx([0, 0, 0.4 - np.pi / 2], abs=0.005),
        "time_offset": pytest.approx(-0.13, abs=0.01),
    }
    assert check(wrong, "--params", tmp_path / "found.yaml", **writing)["findings"] == []


def test_a_radar_that_nothing_places(check, drive):
    radar = check(replace(drive, mounts={}))
    assert codes(radar) == {"not_placed"}
    assert radar["settings"]["rotation"] == pytest.approx([0, 0, 0.4], abs=0.005)
    assert radar["settings"]["position"] == pytest.approx([3.7, 0.5, 0], abs=0.3)


@pytest.mark.parametrize("since", [-2, 3])
def test_frozen_odometry(check, drive, since):
    reference = drive.reference.copy()
    frozen = reference[:, 0] > trial.EPOCH + since
    reference[frozen, 1:] = reference[frozen][0, 1:]
    radar = check(replace(drive, reference=reference))
    assert codes(radar) == {"odometry_stands"}


def test_odometry_in_the_wrong_unit_is_not_blamed_on_doppler(check, drive):
    radar = check(replace(drive, reference=drive.reference * [1, 3.6, 3.6, 1]))
    assert codes(radar) == {"speed_mismatch"}


def test_odometry_that_ends_early(check, drive):
    assert codes(check(replace(drive, reference=drive.reference[:200]))) == {"odometry_missing"}


BROKEN = {
    "empty": lambda cloud: cloud[np.zeros(len(cloud), bool)],
    "invalid_points": lambda cloud: replace(cloud, positions=np.nan * cloud.positions),
    "repeated_scan": lambda cloud: replace(simulated(6.0).clouds[0], stamp=cloud.stamp),
    "frozen_stamp": lambda cloud: replace(cloud, stamp=trial.EPOCH),
    "doppler_zero": lambda cloud: replace(cloud, doppler=0 * cloud.doppler),
    "doppler_mismatch": lambda cloud: replace(cloud, doppler=cloud.snr),
}


@pytest.mark.parametrize("code", BROKEN)
def test_nothing_usable_is_named_and_writes_no_file(nlos, tmp_path, drive, code):
    drive = trial.stretch(drive, 0, 3)
    bag = trial.write_bag(tmp_path / "bag", trial.with_clouds(drive, BROKEN[code]), recorded=drive)
    status, output, errors = nlos("check", bag, "--out", tmp_path / "found.yaml")
    assert status == 2
    assert f"[{code}]" in output
    assert errors.startswith(f"nlos: {bag}: no radar in it is usable")
    assert not (tmp_path / "found.yaml").exists()


def test_a_broken_radar_harms_no_other_and_stays_listed(nlos, tmp_path, drive):
    both = with_second_radar(trial.stretch(drive, 0, 3), BROKEN["empty"])
    status, output, _ = nlos("check", trial.write_bag(tmp_path / "bag", both), "--json")
    report = json.loads(output)
    assert status == 0
    assert [codes(radar) for radar in report["radars"]] == [set(), {"empty"}]
    assert report["parameters"]["clouds"] == ["radar/front", "radar/other"]


def test_a_radar_that_dies(check, drive):
    both = with_second_radar(drive, lambda cloud: cloud)
    dying = both.keeping(lambda cloud: cloud.frame == "other" or cloud.stamp < trial.EPOCH + 3)
    assert codes(check(dying)) == {"silent"}


def test_the_only_radar_dies_while_the_odometry_goes_on(check, drive):
    assert codes(check(replace(drive, clouds=drive.clouds[:25]))) == {"silent"}


def test_a_low_rate(check, drive):
    assert codes(check(replace(drive, clouds=drive.clouds[::5]))) == {"low_rate"}


def test_the_sample_does_not_grow_with_the_bag():
    log = RadarLog("radar", "front", 1.0, 1.0)
    rng = np.random.default_rng(0)
    for stamp in 1 + np.arange(5 * MAX_SAMPLES) / 10:
        log.add(stamp, RadarCloud.of_positions(stamp, "front", rng.random((3, 3))))
    assert MAX_SAMPLES / 2 <= len(log.samples) <= MAX_SAMPLES
    assert np.diff([sample.received for sample in log.samples]).max() < 1


def test_the_users_file_is_kept_and_its_mistake_is_mended(check, drive, tmp_path):
    mine = {
        "/**/tracker": {"ros__parameters": {"max_delay": 0.4}},
        "/**/wall_relay": {"ros__parameters": {"radars": {"front": {"doppler_unit": "mph"}}}},
        "/**/mounts": {"ros__parameters": {"front": {"position": [3.7, 0.5, 0.0]}}},
        "/**": {"ros__parameters": {"radars.front.range_std": 0.3}},
    }
    given, found = tmp_path / "mine.yaml", tmp_path / "found.yaml"
    given.write_text(yaml.safe_dump(mine))
    check(replace(drive, mounts={}), "--params", given, "--out", found)
    nodes = read_parameters(found)
    assert nodes["tracker"]["max_delay"] == 0.4
    assert nodes["wall_relay"]["radars.front.range_std"] == 0.3
    assert nodes["wall_relay"]["radars.front.doppler_unit"] == "m/s"
    assert nodes["slam"]["radars.front.rotation"] == pytest.approx([0, 0, 0.4], abs=0.005)
    assert read_mounts(found) == read_mounts(given)
    assert vehicle_nodes(found, ["slam"])


def test_an_entry_for_two_radars_takes_neither_ones_correction(check, drive, tmp_path):
    def reversed_sign(cloud):
        return replace(cloud, doppler=-cloud.doppler)

    def one_frame(cloud):
        return CLOUD_CODEC.encode(replace(cloud, frame="front"))

    given, found = tmp_path / "mine.yaml", tmp_path / "found.yaml"
    given.write_text("/**: {ros__parameters: {radars.both.frame: front}}")
    both = with_second_radar(trial.stretch(drive, 0, 3), reversed_sign)
    check(both, "--params", given, "--out", found, codec=replace(CLOUD_CODEC, encode=one_frame))
    assert "radars.both.doppler_sign" not in read_parameters(found)["slam"]


def test_only_its_own_unchanged_file_is_replaced(nlos, tmp_path, drive):
    bag = trial.write_bag(tmp_path / "bag", trial.stretch(drive, 0, 1))
    found = tmp_path / "found.yaml"
    assert nlos("check", bag, "--out", found)[0] == 0
    assert nlos("check", bag, "--out", found)[0] == 0
    assert nlos("check", bag, "--out", found, "--params", found)[0] == 2
    assert nlos("check", bag, "--out", bag / "metadata.yaml")[0] == 2
    edited = found.read_text() + "    min_rate: 5.0\n"
    found.write_text(edited)
    assert nlos("check", bag, "--out", found)[0] == 2
    assert found.read_text() == edited


def test_control_characters_do_not_reach_the_terminal(nlos, tmp_path, drive):
    def encode(cloud):
        return CLOUD_CODEC.encode(replace(cloud, frame="a\x1b[2J.b"))

    codec = replace(CLOUD_CODEC, encode=encode)
    bag = trial.write_bag(tmp_path / "bag", trial.stretch(drive, 0, 2), codec=codec)
    _, output, errors = nlos("check", bag, "--out", tmp_path / "found.yaml")
    assert "\x1b" not in output + errors
    assert read_parameters(tmp_path / "found.yaml")["slam"]["radars.a_2j_b.frame"] == "a\x1b[2J.b"


def test_a_bag_without_a_radar(nlos, data):
    bag = next((data / "bags/rosbag2-talker").rglob("*.mcap"))
    status, output, errors = nlos("check", bag)
    assert (status, output) == (2, "")
    assert errors.startswith(f"nlos: {bag}: nothing in it is a radar's cloud")


@pytest.mark.parametrize(
    "case",
    [
        "doppler-contradicts-motion/kmh",
        "doppler-contradicts-motion/compensated",
        "foreign-clocks/uptime",
        "mount-not-in-tf-static/no_tf",
        "other-cloud-forms/y_forward",
    ],
)
def test_with_its_file_a_faulty_bag_gives_its_one_cyclist(data, tmp_path, case):
    bag, found = data / "faults" / case, tmp_path / "found.yaml"
    trial.check(bag, "--out", found)
    assert len(set(trial.tracks(bag, tmp_path, "--params", found)[:, 1])) == 1


@pytest.fixture(scope="module", params=["radarscenes-108", "nuscenes-1077"])
def real(request, data, tmp_path_factory):
    """One radar's slice of a real drive, and its report."""
    start, frame = (100, "radar3") if request.param == "radarscenes-108" else (0, "front")
    drive = trial.stretch(trial.REAL_DRIVES[request.param](data), start, start + 12, [frame])
    bag = trial.write_bag(tmp_path_factory.mktemp("real") / "bag", drive)
    return drive, trial.check(bag)["radars"][0]


def test_a_clean_real_drive_has_no_doppler_fault(real):
    assert not codes(real[1]) & trial.DOPPLER_FAULTS


def test_scans_that_match_by_chance_do_not_overrule_the_odometry(check, data):
    """This radar looks sideways at guard rails, in which a few scans match at a crawl."""
    drive = trial.stretch(trial.REAL_DRIVES["radarscenes-108"](data), 0, 200, ["radar4"])
    radar = check(replace(drive, reference=drive.reference[::4]))
    assert radar["motion_from"] == "odometry"
    assert codes(radar) == {"time_offset"}


def test_mistakes_in_a_real_drive(check, real):
    drive, clean = real
    wrong = trial.with_doppler(trial.folded(drive, 4.9), lambda doppler: -3.6 * doppler)
    radar = check(trial.late(trial.misturned(wrong, 2.3), 0.115), recorded=drive)
    assert radar["settings"]["doppler_sign"] == "approaching"
    assert radar["settings"]["doppler_unit"] == "km/h"
    assert radar["settings"]["max_speed"] == pytest.approx(4.9, abs=0.05)
    yaw = radar["yaw_error_deg"]["value"] - clean["yaw_error_deg"]["value"]
    assert yaw == pytest.approx(-2.3, abs=0.3)
    offset = radar["time_offset"]["value"] - clean["time_offset"]["value"]
    assert offset == pytest.approx(-0.115, abs=0.03)
