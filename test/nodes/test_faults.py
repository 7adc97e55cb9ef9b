"""What goes wrong on a vehicle, done to real node processes."""

import signal
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nlos_perception.core.plane import to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation, Observations
from nlos_perception.core.transforms import Transform
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.fields import decode_time
from nlos_perception.radar.topics import RADAR_POINTS
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.rhs.messages import RHS_SCAN_CODEC
from nlos_perception.rhs.simulator.signal import RhsFrontEnd
from nlos_perception.rhs.topics import RHS_POINTS, RHS_SCAN
from nlos_perception.runtime.topics import OBSERVATIONS, TF, TF_STATIC, TRACKS
from nlos_perception.slam.maps import load_map
from nlos_perception.slam.topics import SLAM_ODOMETRY
from nlos_perception.tracking.topics import RADAR_TRACKS
from trials import drives
from trials.fake_devices import wait_for
from trials.probe import probing

OK, WARN, ERROR, STALE = range(4)
DRIVE = drives.simulated_drive(3000)
MOUNT = (Transform(0, "base_link", "front", DRIVE.mounts["front"]),)
CHAIN = ("slam", "surface_estimator", "wall_relay", "tracker")


@contextmanager
def streaming(probe, period=1 / 13):
    """The simulated drive's clouds, until the block ends."""
    publish, done = probe.publisher(RADAR_POINTS), threading.Event()

    def stream():
        for cloud in DRIVE.clouds:
            if done.wait(period):
                return
            publish(cloud)

    thread = threading.Thread(target=stream)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def first_contact(probe, name, publish, cloud=DRIVE.clouds[0]):
    """The node's counts once it has used a cloud, and is idle again.

    Clouds are read best effort, so those sent before the node has discovered their sender are lost.
    """

    def counts():
        return {key: probe.status(name).get(key) for key in ("frames", "rejected", "dropped")}

    def used():
        publish(cloud)
        time.sleep(0.7)
        return counts()["frames"]

    def idle():
        before = counts()
        time.sleep(1.2)
        return counts() == before and before

    wait_for(used, timeout=60)
    return wait_for(idle)


def grows(messages):
    count = len(messages)
    return wait_for(lambda: len(messages) > count + 3, timeout=40)


def walker(stamp, y=0.0):
    return Observations(
        stamp,
        "odom",
        "test",
        (Observation(to_xyz(20 + 1j * y), 0.04 * np.eye(3), True, "walker", 0.999),),
    )


def test_any_node_killed_and_restarted(probe):
    processes = {name: probe.start(name) for name in CHAIN}
    tracks = probe.listen_to(TRACKS)
    probe.publisher(TF_STATIC)(MOUNT)
    wait_for(lambda: all(probe.status(name) for name in CHAIN), timeout=60)
    with streaming(probe):
        for name in CHAIN:
            grows(tracks)
            processes[name].kill()
            wait_for(lambda name=name: probe.status(name)["level"] == STALE, timeout=2)
            assert [other for other in CHAIN if processes[other].poll() is not None] == [name]
            processes[name] = probe.start(name)
            wait_for(lambda name=name: probe.status(name).get("frames"), timeout=40)
        grows(tracks)
    for name, process in processes.items():
        process.send_signal(signal.SIGINT)
        assert process.wait(15) == 0
        assert "Traceback" not in probe.log(name)


def test_a_node_shares_no_lock_that_it_could_die_holding(probe):
    """Few kills land while one is held, so the test above would seldom notice."""
    process = probe.start("tracker")
    tracks = probe.listen_to(TRACKS)
    probe.publisher(OBSERVATIONS)(walker(10.0))
    wait_for(lambda: tracks)
    mapped = Path(f"/proc/{process.pid}/maps").read_text().split()
    assert [name for name in mapped if "fastrtps_port" in name] == []


def test_a_missing_transform_is_named_and_a_late_one_ends_the_trouble(probe, tmp_path):
    process = probe.start("slam", {"save_map": str(tmp_path / "map.npz")})
    poses, moves = probe.listen_to(SLAM_ODOMETRY), probe.listen_to(TF)
    with streaming(probe):
        wait_for(
            lambda: (
                "no transform connects 'base_link' and 'front'"
                in probe.status("slam").get("message", "")
            )
        )
        assert not poses
        probe.publisher(TF_STATIC)(MOUNT)
        wait_for(lambda: len(poses) > 30)
    assert poses[-1].twist.twist.linear.x == pytest.approx(15, abs=0.2)
    assert 0 < poses[-1].pose.covariance[0] < 1
    assert {(each.header.frame_id, each.child_frame_id) for each in moves[-1].transforms} == {
        ("map", "odom"),
        ("odom", "base_link"),
    }
    process.send_signal(signal.SIGINT)
    assert process.wait(15) == 0
    assert len(load_map(tmp_path / "map.npz").points) > 10


@pytest.mark.parametrize("name", CHAIN[:3])
def test_bad_clouds_are_counted_and_good_ones_follow(probe, name):
    probe.start(name)
    publish, moving = probe.publisher(RADAR_POINTS), DRIVE.clouds[0]
    cloud = replace(moving, doppler=0 * moving.doppler)  # By its odometry the vehicle stands.
    probe.publisher(TF_STATIC)(
        (*MOUNT, *[Transform(0, "odom", "base_link", Pose())] * (name != "slam"))
    )
    before, fields = first_contact(probe, name, publish, cloud), CLOUD_CODEC.encode(cloud)

    def added(key):
        return probe.status(name)[key] - before[key]

    for count, bad in enumerate(
        [{"width": 2**30}, {"point_step": 2}, {"fields": []}, {"data": fields["data"][:9]}], start=1
    ):
        publish(fields | bad)
        wait_for(lambda count=count: added("rejected") == count)
    harmless = [
        replace(cloud, positions=cloud.positions * np.nan),
        cloud[np.zeros(0, int)],
        replace(cloud, doppler=cloud.doppler + np.inf),
        cloud,
    ]
    for count, each in enumerate(harmless, start=1):
        publish(replace(each, stamp=cloud.stamp + 0.3 * count))
        wait_for(lambda count=count: added("frames") == count)
    assert added("rejected") == 4
    assert "Traceback" not in probe.log(name)


def test_bad_observations_are_counted_and_the_track_lives_on(probe):
    probe.start("tracker")
    tracks, publish = probe.listen_to(RADAR_TRACKS), probe.publisher(OBSERVATIONS)
    publish(walker(10.0))
    (seen,) = walker(0).items
    bad = [
        (replace(seen, position=seen.position * np.nan),),
        (replace(seen, covariance=-seen.covariance),),
        (seen,) * 501,
    ]
    for count, items in enumerate(bad, start=1):
        publish(Observations(10.1, "odom", "test", items))
        wait_for(lambda count=count: probe.status("tracker").get("rejected") == count)
    publish(walker(10.2))
    wait_for(lambda: len(tracks) == 2)
    assert [list(message.tracks[0].uuid.uuid) for message in tracks] == [[0] * 15 + [1]] * 2
    assert "Traceback" not in probe.log("tracker")


def test_the_rhs_radar_outlives_bad_scans(probe):
    probe.start("rhs_radar")
    clouds, publish = probe.listen_to(RHS_POINTS), probe.publisher(RHS_SCAN)
    scan = RhsFrontEnd(load_codebook(), np.random.default_rng(0)).scan(
        1.0, "rhs", [20 + 5j], [0j], [3]
    )
    fields = RHS_SCAN_CODEC.encode(scan)
    for count, bad in enumerate(
        [{}, fields | {"beams": 90}, fields | {"samples": fields["samples"] * np.nan}], start=1
    ):
        publish(bad)
        wait_for(lambda count=count: probe.status("rhs_radar").get("rejected") == count)
    publish(scan)
    assert CLOUD_CODEC.decode(wait_for(lambda: clouds)[0]).positions == pytest.approx(
        np.array([[20, 5, 0]]), abs=0.1
    )


def test_a_flood_of_clouds_is_thinned_and_the_newest_gets_through(probe):
    """Far more than ten times the radar's rate. Every cloud is accounted for."""
    probe.start("slam")
    poses, publish = probe.listen_to(SLAM_ODOMETRY), probe.publisher(RADAR_POINTS)
    probe.publisher(TF_STATIC)(MOUNT)
    before = first_contact(probe, "slam", publish)
    messages = [CLOUD_CODEC.encode(cloud) for cloud in DRIVE.clouds[1:600]]
    for fields in messages:
        publish(fields)
    time.sleep(0.5)
    publish(DRIVE.clouds[600])
    wait_for(
        lambda: (
            poses and decode_time(poses[-1].header.stamp) == pytest.approx(DRIVE.clouds[600].stamp)
        )
    )
    wait_for(lambda: sum(probe.status("slam")[key] - before[key] for key in before) == 600)
    assert len(poses) < 500


def test_two_instances_side_by_side(probe):
    with probing() as other:
        for each in (probe, other):
            each.start("tracker")
        heard = [each.listen_to(TRACKS) for each in (probe, other)]
        for each, y in ((probe, 1.0), (other, -9.0)):
            each.publisher(OBSERVATIONS)(walker(10.0, y))
        wait_for(lambda: all(heard))
        assert [
            [track.position.y for message in messages for track in message.tracks]
            for messages in heard
        ] == [[1], [-9]]
