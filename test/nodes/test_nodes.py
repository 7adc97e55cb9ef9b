"""The nodes as real processes, over DDS."""

import json
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from ament_index_python import get_package_share_directory
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from pointcloud2 import read_points
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.node import NodeNameNonExistentError
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import Writer

from nlos_perception.core.transforms import Transform
from nlos_perception.io.files import shipped
from nlos_perception.io.messages.road_users import OBSERVATIONS_CODEC
from nlos_perception.io.messages.serialization import type_store
from nlos_perception.radar.formats.frames import RawFrame
from nlos_perception.radar.messages import RAW_CODEC, SNAPSHOTS_CODEC
from nlos_perception.radar.simulator.fmcw import pack
from nlos_perception.radar.topics import (
    RADAR_MARKERS,
    RADAR_POINTS,
    RADAR_RAW,
    RADAR_SCAN,
    RADAR_SNAPSHOTS,
    RANGE_AZIMUTH,
)
from nlos_perception.replay.topics import REPLAY_MARKERS, REPLAY_POINTS
from nlos_perception.runtime.registry import all_stages
from nlos_perception.runtime.topics import OBSERVATIONS, TF, TF_STATIC, TRUTH_POINTS
from trials.fake_devices import FakeBoard, FakeCard, wait_for
from trials.metasurface import AT_DESIGN, REFERENCE, Bench, TrialSettings, target
from trials.radar import cfg, cube, place, radar_for

OK, WARN, ERROR = range(3)
TARGET = place(4, 0.35, 0.15)
FRAME = pack(
    radar_for(), cube(radar_for(), TARGET, [1.5], 50, np.random.default_rng(0)), "two_lane"
)
RAW = RawFrame(FRAME, "two_lane", stamp=50.0, frame="front", config=cfg(), board="awr1843boost")


def test_a_real_recording_through_the_running_driver(probe, data):
    folder = data / "adc/openradar"
    settings = {
        "recording": str(folder / "two_movers.bin"),
        "config": str(folder / "two_movers.cfg"),
    }
    process = probe.start("radar_driver", {**settings, "mount.position": [3, 0, 1]})
    wait_for(lambda: probe.status("radar_driver").get("message") == "waiting for a subscriber")
    clouds = probe.listen_to(RADAR_POINTS)
    mounts = probe.listen_to(TF_STATIC, latched=True)

    (cloud,) = wait_for(lambda: clouds)
    points = read_points(cloud)
    ranges = np.sqrt(points["x"] ** 2 + points["y"] ** 2 + points["z"] ** 2)
    for distance, speed in [(2.93, 0.58), (2.98, -0.49), (2.93, -0.82), (5.22, 0)]:
        assert (
            (np.abs(ranges - distance) < 0.05) & (np.abs(points["doppler"] - speed) < 0.05)
        ).any()
    assert cloud.header.stamp.sec == pytest.approx(time.time(), abs=20)
    (mount,) = wait_for(lambda: mounts)[0].transforms
    assert mount.header.frame_id == "base_link"
    assert mount.child_frame_id == cloud.header.frame_id
    assert mount.transform.translation.x == 3

    process.send_signal(signal.SIGINT)
    assert process.wait(10) == 0
    assert "Traceback" not in probe.log("radar_driver")


def test_every_optional_output_and_a_bag_of_raw_frames(probe, data, tmp_path, nlos):
    folder = data / "adc/epfl-com304"
    wanted = (RADAR_RAW, RADAR_POINTS, RADAR_SCAN, RANGE_AZIMUTH)
    raws, clouds, scans, images = (probe.listen_to(topic) for topic in wanted)
    settings = {
        "recording": str(folder / "1_Raw_0.bin"),
        "config": str(folder / "chirp1.mmwave.json"),
        "rate": 0.3,
    }
    probe.start(
        "radar_driver",
        {**settings, "publish_raw": True, "publish_scan": True, "publish_images": True},
    )
    wait_for(lambda: len(raws) == len(clouds) == len(scans) == len(images) == 20)
    assert scans[0].returns[0].range == pytest.approx(0.16, abs=0.02)
    assert images[0].height == 512
    assert len(images[0].data) == 512 * 151

    with Writer(tmp_path / "bag", version=9) as writer:
        connection = writer.add_connection(
            "/radar/raw", RAW_CODEC.type_name, typestore=type_store()
        )
        for index, raw in enumerate(raws):
            writer.write(connection, index, serialize_message(raw))
    assert (
        f"20 frames, {sum(cloud.width for cloud in clouds)} points"
        in nlos("points", tmp_path / "bag")[2]
    )


def test_bad_messages_are_counted_and_the_node_lives_on(probe):
    probe.start("radar_driver")
    clouds, publish = probe.listen_to(RADAR_POINTS), probe.publisher(RADAR_RAW)
    changes = [
        {"data": FRAME[:-2]},
        {"layout": "sideways"},
        {"config": "nonsense"},
        {"board": "["},
        {"layout": "serial"},
    ]
    for count, change in enumerate(changes, start=1):
        publish(replace(RAW, **change))
        wait_for(lambda count=count: probe.status("radar_driver").get("rejected") == count)
    assert probe.status("radar_driver")["level"] == WARN
    publish(RAW)
    (cloud,) = wait_for(lambda: clouds)
    assert cloud.header.frame_id == "front"
    assert cloud.header.stamp.sec == 50
    assert cloud.width == 1
    assert "Traceback" not in probe.log("radar_driver")


def test_a_flood_drops_old_frames_and_counts_them(probe):
    probe.start("radar_driver", {"publish_images": True})
    clouds, publish = probe.listen_to(RADAR_POINTS), probe.publisher(RADAR_RAW)
    for number in range(20):
        publish(replace(RAW, stamp=50.0 + number))
    wait_for(lambda: clouds and clouds[-1].header.stamp.sec == 69)
    wait_for(lambda: probe.status("radar_driver").get("dropped") == 20 - len(clouds))
    assert len(clouds) < 20


def test_the_decoder_waits_for_a_late_transform_and_outlives_bad_snapshots(probe):
    bench = Bench(TrialSettings(gated=False), np.random.default_rng(1))
    snapshots = replace(bench.snapshots([target(0.3, 6, bench.rng)]), stamp=5.0)
    probe.start("metasurface_decoder", {"sites": [str(shipped("config") / "reference_site.yaml")]})
    found = probe.listen_to(OBSERVATIONS)
    publish, publish_tf = probe.publisher(RADAR_SNAPSHOTS), probe.publisher(TF)

    fields = SNAPSHOTS_CODEC.encode(snapshots)
    bad = [
        fields,
        {**fields, "samples": fields["samples"][:-2]},
        {**fields, "noise": fields["noise"] * np.nan},
        {},
    ]
    for count, message in enumerate(bad, start=1):
        publish(message)
        wait_for(lambda count=count: probe.status("metasurface_decoder").get("rejected") == count)
    assert "no transform connects 'map' and 'radar'" in probe.log("metasurface_decoder")

    publish(snapshots)
    time.sleep(0.05)
    publish_tf(
        tuple(
            Transform(stamp, "map", "radar", REFERENCE.placement.pose @ AT_DESIGN)
            for stamp in (4.9, 5.1)
        )
    )
    (seen,) = OBSERVATIONS_CODEC.decode(wait_for(lambda: found)[0]).items
    assert AT_DESIGN.apply(seen.position) == pytest.approx(
        [6 * np.cos(0.3), 6 * np.sin(0.3), 0], abs=0.25
    )
    assert "Traceback" not in probe.log("metasurface_decoder")


def test_lifecycle_and_parameters(probe):
    probe.start("radar_driver", {"autostart": False, "detection.false_alram": 1e-3})

    def change(transition):
        return probe.call(
            "radar_driver/change_state", ChangeState, transition=Transition(id=transition)
        ).success

    def set_to(name, value):
        parameter = Parameter(name, value=value).to_parameter_msg()
        return probe.call(
            "radar_driver/set_parameters", SetParameters, parameters=[parameter]
        ).results[0]

    assert probe.call("radar_driver/get_state", GetState).current_state.label == "unconfigured"
    (described,) = probe.call(
        "radar_driver/describe_parameters", DescribeParameters, names=["detection.speed_limit"]
    ).descriptors
    assert described.description[-5:] == "[m/s]"
    assert described.floating_point_range[0].to_value == 150
    assert "did you mean 'detection.false_alarm'" in probe.log("radar_driver")
    assert "did you mean 'serial'" in set_to("source", "serail").reason
    assert set_to("source", "serial").successful
    assert not change(Transition.TRANSITION_CONFIGURE)
    assert set_to("source", "topic").successful

    clouds = probe.listen_to(RADAR_POINTS)
    assert change(Transition.TRANSITION_CONFIGURE)
    assert not set_to("frame_id", "other").successful
    publish = probe.publisher(RADAR_RAW)
    publish(RAW)
    time.sleep(0.5)
    assert change(Transition.TRANSITION_ACTIVATE)
    publish(replace(RAW, stamp=51.0))
    assert [cloud.header.stamp.sec for cloud in wait_for(lambda: clouds)] == [51]
    assert change(Transition.TRANSITION_DEACTIVATE)
    assert change(Transition.TRANSITION_CLEANUP)
    assert set_to("frame_id", "other").successful


def test_a_lifecycle_request_out_of_order_is_refused_and_the_device_is_still_stopped(
    probe, tmp_path
):
    (tmp_path / "a.cfg").write_text(cfg())
    clouds = probe.listen_to(RADAR_POINTS)
    with FakeBoard(tmp_path) as board:
        ports = {"command_port": board.command_port, "data_port": board.data_port}
        process = probe.start(
            "radar_driver", {"source": "serial", "config": str(tmp_path / "a.cfg"), **ports}
        )
        wait_for(lambda: clouds)
        for transition in (
            Transition(id=Transition.TRANSITION_CONFIGURE),
            Transition(id=Transition.TRANSITION_ACTIVATE),
            Transition(id=Transition.TRANSITION_UNCONFIGURED_SHUTDOWN),
            Transition(id=200),
            Transition(label="cleanup"),
        ):
            reply = probe.call("radar_driver/change_state", ChangeState, transition=transition)
            assert not reply.success
        assert probe.call("radar_driver/get_state", GetState).current_state.label == "active"
        clouds.clear()
        wait_for(lambda: clouds)
        process.send_signal(signal.SIGINT)
        assert process.wait(10) == 0
        wait_for(lambda: not board.started)


def test_a_node_does_not_listen_to_the_whole_vehicles_diagnostics(probe):
    probe.start("tracker")
    wait_for(lambda: probe.status("tracker").get("message", "not active") != "not active")

    def subscriptions():
        with suppress(NodeNameNonExistentError):
            namespace = probe.node.get_namespace()
            return dict(probe.node.get_subscriber_names_and_types_by_node("tracker", namespace))
        return {}

    wait_for(lambda: any(name.endswith("/observations") for name in subscriptions()))
    assert "/diagnostics" not in subscriptions()


def test_the_latched_field_of_view_moves_with_the_radar_and_the_profile_is_understood(probe):
    probe.start("radar_driver")
    drawings = probe.listen_to(RADAR_MARKERS, latched=True)
    probe.publisher(RADAR_RAW)(RAW)
    assert wait_for(lambda: drawings)[0].markers[-1].frame_locked
    assert "XMLPARSER" not in probe.log("radar_driver")
    assert "deprecated" not in probe.log("radar_driver")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"recording": "absent.bin"}, "absent.bin: cannot be read"), ({"rate": -1.0}, "rate")],
)
def test_a_node_that_cannot_start_says_why_and_exits(probe, settings, cause):
    assert probe.start("radar_driver", settings).wait(30) == 2
    assert cause in probe.log("radar_driver")
    assert "Traceback" not in probe.log("radar_driver")


def test_the_serial_cable_pulled_and_put_back(probe, tmp_path):
    (tmp_path / "a.cfg").write_text(cfg())
    clouds = probe.listen_to(RADAR_POINTS)
    with FakeBoard(tmp_path, start_delay=2.0) as board:
        ports = {"command_port": board.command_port, "data_port": board.data_port}
        process = probe.start(
            "radar_driver", {"source": "serial", "config": str(tmp_path / "a.cfg"), **ports}
        )
        wait_for(lambda: len(clouds) > 30 and probe.status("radar_driver").get("level") == OK)
        assert probe.status("radar_driver")["rate (Hz)"] == pytest.approx(19, abs=5)
        board.unplug()
        wait_for(lambda: probe.status("radar_driver")["level"] == ERROR)
        clouds.clear()
        board.plug()
        wait_for(lambda: clouds, timeout=3)
        wait_for(lambda: probe.status("radar_driver")["level"] != ERROR)
        process.send_signal(signal.SIGINT)
        assert process.wait(10) == 0
        wait_for(lambda: not board.started)


def test_a_stream_from_the_card_arrives_whole(probe, tmp_path):
    (tmp_path / "a.cfg").write_text(cfg())
    raws, go = probe.listen_to(RADAR_RAW), []
    with FakeCard(FRAME, running=lambda: bool(go), frames=60) as card:
        probe.start(
            "radar_driver",
            {
                "source": "dca1000",
                "config": str(tmp_path / "a.cfg"),
                "publish_raw": True,
                **card.settings,
            },
        )
        wait_for(lambda: (5, b"") in card.requests and probe.status("radar_driver"))
        go.append(True)
        wait_for(lambda: len(raws) == 60)
    assert all(bytes(raw.data) == FRAME and not raw.missing_bytes for raw in raws)


@pytest.mark.parametrize(
    ("name", "frames"), [("blind_corner", 10), ("behind_truck", 6), ("three_mirrors", 2)]
)
def test_the_demo_gives_the_same_over_dds_as_in_one_process(tmp_path, nlos, name, frames):
    scenario = yaml.safe_load((shipped("config") / f"{name}.scenario.yaml").read_text())
    (tmp_path / "short.yaml").write_text(yaml.safe_dump({**scenario, "duration": frames / 10}))
    words = [tmp_path / "short.yaml", "--out", tmp_path]
    result = subprocess.run(
        [sys.executable, "-m", "nlos_perception.nodes.demo", *words],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "scene.png").exists(), result.stderr
    assert f"of {frames} hidden frames" in result.stdout
    assert result.stdout == nlos("demo", *words)[1]


def test_lockstep_names_a_node_that_never_answers(probe):
    assert (
        probe.start(
            "simulator", {"scenario": "corner_cyclist", "stages": ["radar_driver"], "patience": 1.0}
        ).wait(60)
        == 2
    )
    assert "radar_driver did not finish step 0" in probe.log("simulator")


@pytest.mark.parametrize("view", ["demo", "replay", "vehicle"])
def test_rviz_shows_only_what_is_published_with_a_matching_type_and_quality(view):
    published = {topic.name: topic for stage in all_stages().values() for topic in stage.writes}
    if view == "replay":  # It also shows a result bag as that is played.
        published |= {topic.name: topic for topic in (REPLAY_POINTS, REPLAY_MARKERS, TRUTH_POINTS)}
    layout = yaml.safe_load((shipped("config") / f"{view}.rviz").read_text())
    subscribed = [
        display for display in layout["Visualization Manager"]["Displays"] if "Topic" in display
    ]
    assert len(subscribed) >= 10
    for display in subscribed:
        topic = published[display["Topic"]["Value"]]
        plugin = display["Class"].split("/")[-1]
        assert {"Map": "OccupancyGrid"}.get(plugin, plugin) == topic.codec.type_name.split("/")[-1]
        assert topic.latched or display["Topic"]["Durability Policy"] == "Volatile"


def test_our_tf_message_has_the_type_hash_of_the_real_one():
    described = json.loads(
        Path(get_package_share_directory("tf2_msgs"), "msg/TFMessage.json").read_text()
    )
    hashes = {entry["type_name"]: entry["hash_string"] for entry in described["type_hashes"]}
    assert hashes["tf2_msgs/msg/TFMessage"] == type_store().hash_rihs01("tf2_msgs/msg/TFMessage")
