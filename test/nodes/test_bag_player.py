"""A bag through the real nodes, in lockstep."""

import signal
from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.fields import decode_time
from nlos_perception.io.messages.standard import TRANSFORMS_CODEC
from nlos_perception.replay.plan import replay_nodes
from nlos_perception.runtime.graph import lockstep_parameters
from nlos_perception.runtime.topics import TRACKS
from trials import bags, drives
from trials.fake_devices import wait_for


def start(probe, bag, **player):
    nodes = lockstep_parameters(replay_nodes(bag, **player))
    nodes["bag_player"]["rate"] = 0.0
    return {name: probe.start(name, settings) for name, settings in nodes.items()}


@pytest.mark.parametrize("odometry", [True, False], ids=["with odometry", "by the SLAM"])
def test_the_nodes_give_the_tracks_of_nlos_replay(probe, nlos, corner_bag, tmp_path, odometry):
    bag = corner_bag
    if not odometry:
        clouds = [cloud for *_, cloud in Bag(bag).records({"/street/points": CLOUD_CODEC})]
        ((*_, (mount, _)),) = Bag(bag).records({"/tf_static": TRANSFORMS_CODEC})
        bag = drives.write_bag(
            tmp_path / "bare", drives.Drive(clouds, {mount.child: mount.pose}, None)
        )
    processes = start(probe, bag, csv=str(tmp_path / "nodes.csv"))
    assert ("slam" in processes) != odometry
    assert processes["bag_player"].wait(120) == 0, probe.log("bag_player")
    assert nlos("replay", bag, "--out", tmp_path, "--csv", tmp_path / "offline.csv")[0] == 0
    nodes, offline = (
        np.loadtxt(tmp_path / name, delimiter=",", skiprows=1, usecols=range(7))
        for name in ("nodes.csv", "offline.csv")
    )
    assert nodes[:, 6].sum() > 20
    assert nodes == pytest.approx(offline, abs=1e-3)


def test_a_bag_that_loops_gives_its_tracks_again_and_stops_cleanly(probe, corner_bag):
    tracks = probe.listen_to(TRACKS, latched=True)
    processes = start(probe, corner_bag, loop=True)
    wait_for(lambda: len(tracks) >= 140, timeout=120)
    laps = [
        [(decode_time(each.header.stamp), len(each.tracks)) for each in tracks[first : first + 70]]
        for first in (0, 70)
    ]
    assert laps[0] == laps[1]
    assert any(count for _, count in laps[1])
    for process in processes.values():
        process.send_signal(signal.SIGINT)
    assert [process.wait(15) for process in processes.values()] == [0] * len(processes)
    assert not any("Traceback" in probe.log(name) for name in processes)


def test_a_ros1_bag_with_markers_an_own_clock_and_no_mount_plays(probe, tmp_path):
    messages = []
    for topic, codec, time, record in bags.street():
        if topic == "/tf_static":
            mount = record[0]
        elif topic == "/tf":
            messages.append(bags.message(topic, codec, time, record))
        else:
            uptime = replace(record, stamp=record.stamp - bags.EPOCH + 400)
            messages.append(bags.message(topic, codec, time, uptime))
    bag = bags.write_ros1(tmp_path / "ti.bag", messages, markers=3)
    parameters = tmp_path / "mounts.yaml"
    position = mount.pose.translation.tolist()
    parameters.write_text(f"mounts: {{{mount.child}: {{position: {position}}}}}")
    player = start(probe, bag, parameters=parameters)["bag_player"]
    assert player.wait(120) == 0, probe.log("bag_player")
    assert "tracks: 1," in probe.log("bag_player")
    assert "/ti_mmwave/markers: ROS 1's visualization_msgs/Marker" in probe.log("bag_player")
