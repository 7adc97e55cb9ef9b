"""Finding the radars, their mounts and their clocks in a bag that we did not record."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from nlos_perception.core.errors import InputError
from nlos_perception.core.pose import Pose
from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.clouds import SCAN_CODEC
from nlos_perception.replay.contents import BagContents
from nlos_perception.replay.plan import replay_nodes, slam_nodes
from nlos_perception.replay.ros2_bag import playback_command
from nlos_perception.runtime.topics import TF
from nlos_perception.v2v.paths import PathSet
from nlos_perception.v2v.topics import V2V_PATHS
from trials.bags import CLOUD, EPOCH, TRANSFORMS, cloud_with, message, street, write_ros2

RECORDS = list(street())
CLOUDS = [(time, cloud) for topic, _, time, cloud in RECORDS if topic == "/street/points"]
RADAR = [message("/street/points", CLOUD, *each) for each in CLOUDS]
MOTION = [message(*each) for each in RECORDS if each[0] == "/tf"]
STATIC = [message(*each) for each in RECORDS if each[0] == "/tf_static"]
FRAME = CLOUDS[0][1].frame
(MOUNT,) = (each for *_, items in RECORDS[:1] for each in items if each.child == FRAME)
UPTIME = 400 - EPOCH  # s from the true time to a radar's own


@pytest.fixture
def bag(tmp_path):
    return lambda messages, **options: write_ros2(tmp_path / "bag", messages, **options)


@pytest.fixture
def params(tmp_path):
    def write(content):
        (tmp_path / "params.yaml").write_text(yaml.safe_dump(content))
        return tmp_path / "params.yaml"

    return write


def shifted(topic, offset, frame=FRAME):
    return [
        message(topic, CLOUD, time, replace(cloud, stamp=cloud.stamp + offset, frame=frame))
        for time, cloud in CLOUDS
    ]


def radars_of(path, parameters=""):
    settings = replay_nodes(path, parameters)[1].settings
    return [name for name in settings["clouds"] + settings["scans"] if name]


def offsets_of(path, parameters=""):
    """By topic, as the first stage has them."""
    settings = replay_nodes(path, parameters)[1].build().settings
    frames = BagContents(Bag(path)).frames
    return {
        topic.name: settings.for_radar(topic.name, frames[topic]).time_offset for topic in frames
    }


@pytest.mark.parametrize(
    ("case", "path"),
    [
        ("power-cut-bags/no_metadata", "41 poses over 32 m"),
        ("power-cut-bags/reindexed", "41 poses over 32 m"),
        ("power-cut-bags/no_footer.mcap", "41 poses over 32 m"),
        ("power-cut-bags/drive.bag.active", "41 poses over 32 m"),
        ("power-cut-bags/ros1_split", "41 poses over 32 m"),
        ("power-cut-bags/ros1_split/d_1.bag", "41 poses over 32 m"),
        ("unrelated-topic-blocks-bag/bag", "41 poses over 32 m"),
        ("mount-not-in-tf-static/no_tf", "41 poses over 32 m"),
        ("mount-not-in-tf-static/mount_on_tf.bag", "41 poses over 32 m"),
        ("mount-not-in-tf-static/own_root_on_tf.bag", "41 poses over 32 m"),
        ("object-list-as-doppler/bag", "101 poses over 80 m"),
        ("other-cloud-forms/pointcloud1.bag", "41 poses over 32 m"),
        ("foreign-clocks/uptime", "41 poses over 32 m"),
        ("foreign-clocks/two_clocks", "22 poses over 8 m"),
    ],
)
def test_a_reported_fault_gives_its_path_and_its_one_track(nlos, data, tmp_path, case, path):
    words = [data / "faults" / case]
    if case.endswith("no_tf"):
        words += ["--params", words[0].with_name("mounts.yaml")]
    assert path in nlos("slam", *words, "--trajectory", tmp_path / "path.tum")[2]
    report = nlos("replay", *words, "--out", "", "--jobs", 1)[1]
    assert "tracks: 1," in report
    assert "health: every source worked" in report


@pytest.mark.parametrize(
    ("topic", "fields"),
    [
        ("/radar/object_points", ()),
        ("/smart_radar/port_objects_0", ("speed_absolute", "heading", "length")),
        ("/PointCloudObject", ("vx", "vy")),
        ("/radar/list", ("speed", "length", "width")),
    ],
)
def test_an_object_list_is_no_radar(bag, topic, fields):
    columns = dict.fromkeys(fields, 1.0)
    objects = [
        cloud_with(topic, time, replace(cloud, frame="base_link"), **columns)
        for time, cloud in CLOUDS
    ]
    contents = BagContents(Bag(bag(STATIC + RADAR + objects)))
    assert contents.clouds == ["street/points"]
    assert "list of objects" in contents.why_unused(topic)


def test_an_object_list_alone_is_refused_unless_the_user_names_it(bag, params):
    path = bag(STATIC + MOTION + [cloud_with("/objects", *each, vx=1, vy=0) for each in CLOUDS])
    with pytest.raises(InputError, match="/objects is not used: it is a list of objects"):
        replay_nodes(path)
    assert radars_of(path, params({"/**": {"clouds": ["objects"]}})) == ["objects"]


def test_a_cloud_without_doppler_does_not_displace_its_scan(bag):
    clouds = [cloud_with("/radar/amplitude_pointcloud", *each, intensity=1) for each in CLOUDS]
    scans = [message("/radar/scan", SCAN_CODEC, *each) for each in CLOUDS]
    assert radars_of(bag(STATIC + MOTION + clouds + scans)) == ["radar/scan"]


@pytest.mark.parametrize("entry", [{"topic": "odd"}, {"frame": FRAME}])
def test_a_cloud_whose_doppler_field_is_given_is_a_radar(bag, params, entry):
    odd = [cloud_with("/odd", time, cloud, dv=cloud.doppler) for time, cloud in CLOUDS]
    other = shifted("/other", 0, "base_link")
    path = bag(STATIC + MOTION + odd + other)
    assert radars_of(path) == ["other"]
    given = params({"/**": {"radars": {"mine": entry | {"doppler_field": "dv"}}}})
    assert radars_of(path, given) == ["odd", "other"]
    assert "/odd" in replay_nodes(path, given)[0].build().routes


def test_the_report_says_what_was_used_and_names_a_radar_without_messages(nlos, bag, params):
    silent = [(name, CLOUD.type_name) for name in ("/rear_radar/points", "/lidar/points")]
    path = bag(STATIC + MOTION + RADAR + shifted("/spare", 0), silent=silent)
    given = params({"/**": {"clouds": ["street/points", "rear_radar/points"]}})
    assert radars_of(path) == ["spare", "street/points", "rear_radar/points"]
    report = nlos("replay", path, "--params", given, "--out", "", "--jobs", 1)[1]
    assert "/street/points: a radar, 10 messages" in report
    assert "/rear_radar/points: a radar, 0 messages" in report
    assert "/lidar/points: it has no messages" in report
    assert "/spare: the settings choose other radars" in report


def test_the_status_names_a_radar_without_messages(nlos, corner_bag, bag):
    corner = Bag(corner_bag)
    topics = ("/street/points", "/tf", "/tf_static")
    messages = [
        (name, corner.types[name], time, each.data) for name, time, each in corner.messages(topics)
    ]
    path = bag(messages, silent=[("/rear_radar/points", CLOUD.type_name)])
    health = nlos("replay", path, "--out", "", "--jobs", 1)[1].partition("health:")[2]
    assert "rear_radar/points" in health


def test_a_bag_whose_only_radar_has_no_messages_is_refused(bag):
    with pytest.raises(InputError, match="/radar/points is not used: it has no messages"):
        replay_nodes(bag(STATIC + MOTION, silent=[("/radar/points", CLOUD.type_name)]))


def test_a_radar_without_messages_starts_no_slam_for_a_radio_to_wait_for(bag):
    radio = [message("/v2v/paths", V2V_PATHS.codec, EPOCH, PathSet(EPOCH, "v2v", ()))]
    specs = replay_nodes(bag(radio, silent=[("/radar/points", CLOUD.type_name)]))
    nodes = {spec.name: spec.settings for spec in specs}
    assert "slam" not in nodes
    assert nodes["wall_relay"]["clouds"] == ["radar/points"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_damaged_message_is_counted_in_the_report(nlos, bag, jobs):
    damaged = [(*RADAR[4][:3], RADAR[4][3][:60])]
    path = bag(STATIC + MOTION + RADAR[:4] + damaged + RADAR[5:])
    report = nlos("replay", path, "--out", "", "--jobs", jobs)[1]
    assert "/street/points is damaged" in report
    assert "(1 of its messages)" in report


def on_tf(pose_at, parent="base_link", child=FRAME):
    return [
        message(
            "/tf",
            TRANSFORMS,
            time,
            [replace(MOUNT, stamp=time, parent=parent, child=child, pose=pose_at(index))],
        )
        for index, (time, _) in enumerate(CLOUDS)
    ]


def test_a_vehicle_that_stands_still_keeps_its_odometry(bag):
    standing = on_tf(lambda _: Pose(), "odom", "car")
    contents = BagContents(Bag(bag(standing + on_tf(lambda _: MOUNT.pose, "car") + RADAR)))
    assert (contents.odom_frame, contents.base_frame) == ("odom", "car")
    assert list(contents.fixed) == [FRAME]


def test_the_slam_gets_a_mount_that_moves_and_not_the_vehicles_motion(bag):
    path = bag(MOTION + on_tf(lambda index: Pose.planar(3, 0, index / 100)) + RADAR)
    player = slam_nodes(path, "", "", {})[0].build()
    outputs = (output for _, step in player.steps() for output in step)
    played = [each.child for topic, items in outputs if topic == TF for each in items]
    assert played == [FRAME] * len(CLOUDS)


def test_the_users_mount_replaces_the_bags(bag, params):
    path = bag(MOTION + on_tf(lambda index: Pose.planar(index, 0, 0)) + RADAR)
    spec = replay_nodes(path, params({"mounts": {FRAME: {"position": [2.0, 1.0, 0.0]}}}))[0]
    player = spec.build()
    ((_, (mount,)),) = player.start()
    assert mount.pose.translation.tolist() == [2, 1, 0]
    outputs = (output for _, step in player.steps() for output in step)
    assert {each.child for topic, items in outputs if topic == TF for each in items} == {
        "base_link"
    }
    with pytest.raises(InputError, match="only bag_player applies"):
        playback_command(spec, 1.0)


def test_a_mount_that_closes_a_loop_is_refused(bag, params):
    with pytest.raises(InputError, match="would close a loop"):
        replay_nodes(bag(STATIC + RADAR), params({"mounts": {"base_link": {"parent": FRAME}}}))


def test_a_radar_on_its_own_clock_gives_the_tracks_of_one_on_the_vehicles(nlos, tmp_path):
    tables = []
    for name, offset in (("true", 0), ("own", UPTIME)):
        path = write_ros2(tmp_path / name, STATIC + MOTION + shifted("/points", offset))
        _, report, errors = nlos("replay", path, "--out", "", "--csv", path / "t", "--jobs", 1)
        tables.append(np.loadtxt(path / "t", delimiter=",", skiprows=1, usecols=range(6)))
    assert tables[1][:, :2] == pytest.approx(tables[0][:, :2], rel=0, abs=1e-3)  # Times and ids.
    assert tables[1][:, 2:] == pytest.approx(tables[0][:, 2:], abs=1e-3)
    assert "has a clock of its own" in report
    assert "has a clock of its own" in errors


@pytest.mark.parametrize("error", [37, -3600, 80_000])
def test_a_clock_that_is_less_than_a_day_off_is_not_corrected(bag, error):
    assert offsets_of(bag(STATIC + MOTION + shifted("/points", error))) == {"points": 0}


def test_a_clock_that_stands_still_is_not_corrected(bag):
    frozen = [message("/points", CLOUD, time, replace(cloud, stamp=400)) for time, cloud in CLOUDS]
    assert offsets_of(bag(STATIC + MOTION + frozen)) == {"points": 0}


@pytest.mark.parametrize("motion", [MOTION, []], ids=["with odometry", "alone"])
def test_a_recorder_on_another_clock_changes_no_radar(bag, motion):
    messages = STATIC + motion + RADAR + shifted("/rear", 0.02)
    late = [(topic, kind, time + 1e6, data) for topic, kind, time, data in messages]
    assert offsets_of(bag(late)) == {"rear": 0, "street/points": 0}


def test_an_own_clock_is_brought_to_the_other_sources_and_not_to_the_recorder(bag):
    messages = STATIC + MOTION + RADAR + shifted("/rear", UPTIME)
    late = [(topic, kind, time + 5000, data) for topic, kind, time, data in messages]
    expected = {"rear": -UPTIME, "street/points": 0}
    assert offsets_of(bag(late)) == pytest.approx(expected, rel=0, abs=1e-3)


@pytest.mark.parametrize("given", [0.0, 12.0])
def test_the_users_time_offset_wins(bag, params, given):
    path = bag(STATIC + MOTION + shifted("/points", UPTIME))
    entry = {"topic": "points", "time_offset": given}
    assert offsets_of(path, params({"/**": {"radars": {"mine": entry}}})) == {"points": given}


@pytest.mark.parametrize("second", [0, UPTIME + 9], ids=["one own clock", "two"])
def test_radars_that_share_their_settings_get_an_offset_each(bag, params, second):
    path = bag(STATIC + MOTION + shifted("/a", UPTIME) + shifted("/b", second))
    given = params({"/**": {"radars": {"both": {"frame": FRAME, "doppler_unit": "km/h"}}}})
    assert offsets_of(path, given) == pytest.approx({"a": -UPTIME, "b": -second}, rel=0, abs=1e-3)
    settings = replay_nodes(path, given)[1].build().settings
    assert settings.for_radar("a", FRAME).doppler_unit == "km/h"
