"""The default nodes as real processes, beside other nodes that publish transforms."""

import time
from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.pose import Pose
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.io.files import shipped
from nlos_perception.radar.topics import RADAR_POINTS, RADAR_SNAPSHOTS
from nlos_perception.runtime.topics import OBSERVATIONS, TF, TF_STATIC, TRACKS, WARNINGS
from trials import localisers
from trials.fake_devices import wait_for
from trials.localisers import CASES, CHAIN, CHANGE, END, MOUNT, RATE, shifted
from trials.metasurface import AT_DESIGN, REFERENCE, Bench, TrialSettings, target

START = 1000.0
OK, WARN, ERROR, STALE = range(4)
PATIENCE = 0.6  # s. A frame that has no answer by then is passed over, as some must be.


def drive(probe, neighbours):
    """Play the drive, as fast as the nodes answer. Returns the transforms, tracks and warnings."""
    frames = {} if neighbours.odom_frame == "odom" else {"odom_frame": neighbours.odom_frame}
    for name in CHAIN:
        probe.start(name, frames)
    for name in CHAIN:
        wait_for(
            lambda name=name: "no input" in str(probe.status(name)) or _is_blind(probe, name), 90
        )
    heard = {topic: probe.listen_to(topic) for topic in (TF, TRACKS, WARNINGS)}
    move, scan = probe.publisher(TF), probe.publisher(RADAR_POINTS)
    probe.publisher(TF_STATIC)((MOUNT, *neighbours.static))

    for frame, cloud in enumerate(localisers.clouds()):
        for transform in neighbours.transforms(frame):
            move((shifted(transform, START),))
        time.sleep(0.02 if frame else 0.5)  # DDS keeps no order between topics.
        answers = len(heard[TRACKS])
        scan(shifted(cloud, START))
        deadline = time.monotonic() + PATIENCE
        wait_for(lambda n=answers, t=deadline: len(heard[TRACKS]) > n or time.monotonic() > t)
    for topic in (TRACKS, WARNINGS):
        wait_for(lambda topic=topic: _has_ended(topic, heard[topic]))
    return [list(map(topic.codec.decode, heard[topic])) for topic in (TF, TRACKS, WARNINGS)]


def _is_blind(probe, name):
    """A node says so once it has listened for its radars in vain, so it is surely running."""
    return probe.status(name).get("level") == ERROR


def _has_ended(topic, messages):
    return messages and topic.codec.decode(messages[-1]).stamp == pytest.approx(START + END)


def check(probe, name):
    neighbours = CASES[name]
    messages, tracks, warnings = drive(probe, neighbours)
    transforms = [transform for message in messages for transform in message]
    theirs = {
        (each.parent, each.child, round(START + each.stamp, 4))
        for frame in range(round(END * RATE) + 1)
        for each in neighbours.transforms(frame)
    }
    ours = [
        each for each in transforms if (each.parent, each.child, round(each.stamp, 4)) not in theirs
    ]
    # One cloud may be under way when the other node is first heard.
    first = START + (neighbours.start + 1.5 / RATE if neighbours.start == CHANGE else -1)
    placed = {each.child for each in ours if first < each.stamp < START + neighbours.stop}
    assert placed.isdisjoint(child for _, child, _ in theirs)

    tree = TransformTree()
    for transform in neighbours.static:
        tree.add(transform, static=True)
    for transform in transforms:
        tree.add(transform)  # It raises at a loop.
    (warning,) = warnings[-1].items
    (track,) = (each for each in tracks[-1].items if each.id == warning.track)
    pose = tree.lookup_lately(neighbours.odom_frame, "base_link", START + END)
    assert localisers.distance_from_walker(track, pose, END) < 1
    assert [node for node in CHAIN if "Traceback" in probe.log(node)] == []


@pytest.mark.parametrize("name", ["autoware second", "amcl second", "odometry stops"])
def test_the_walker_is_warned_of_and_no_transform_is_fought_over(probe, name):
    check(probe, name)


def test_the_decoder_names_a_missing_map_and_works_once_it_comes(probe):
    bench = Bench(TrialSettings(gated=False), np.random.default_rng(1))
    snapshots = replace(bench.snapshots([target(0.3, 6, bench.rng)]), stamp=5.0)
    probe.start("metasurface_decoder", {"sites": [str(shipped("config") / "reference_site.yaml")]})
    found = probe.listen_to(OBSERVATIONS)
    publish, place = probe.publisher(RADAR_SNAPSHOTS), probe.publisher(TF_STATIC)
    place((Transform(0, "odom", "radar", REFERENCE.placement.pose @ AT_DESIGN),))

    def level_after_a_frame():
        publish(snapshots)
        time.sleep(0.3)
        return probe.status("metasurface_decoder").get("level")

    wait_for(lambda: level_after_a_frame() == ERROR, 60)
    message = probe.status("metasurface_decoder")["message"]
    assert "reference_site.yaml is not decoded: no transform connects 'map' and 'odom'" in message
    assert not found

    place((Transform(0, "map", "odom", Pose()),))
    wait_for(lambda: level_after_a_frame() != ERROR and found, 60)
    assert len(OBSERVATIONS.codec.decode(found[0]).items) == 1
