"""The driver on one host and the rest on another: two network namespaces, joined by a veth pair."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from nlos_perception.radar.simulator.fmcw import pack
from trials.radar import cfg, cube, place, radar_for

# All of it runs in a new user and network namespace, which has no way out.
SCRIPT = """
set -eu
node="$PYTHON -m nlos_perception.nodes.main"
unshare --net --ipc --mount sh -c "mount -t tmpfs none /dev/shm && exec sleep 120" &
other=$!
trap 'kill $(jobs -p); wait' EXIT
until [ "$(cat /proc/$other/comm)" = sleep ]; do sleep 0.05; done
there="nsenter --target $other --net --ipc --mount --wd=$PWD"
ip link add near type veth peer name far netns $other
ip address add 10.77.0.1/24 dev near && ip link set near up && ip link set lo up
ip route add 224.0.0.0/4 dev near
$there sh -c "ip address add 10.77.0.2/24 dev far && ip link set far up && ip link set lo up"
$there ip route add 224.0.0.0/4 dev far

$there $node radar_driver --ros-args -p recording:=frames.bin -p config:=a.cfg -p loop:=true &
for name in slam surface_estimator wall_relay tracker; do $node $name & done
timeout 90 $PYTHON -c "
import rclpy
from nlos_perception.msg import TrackArray
rclpy.init()
node, heard = rclpy.create_node('listener'), []
node.create_subscription(TrackArray, 'tracks', heard.append, 10)
while len(heard) < 20:
    rclpy.spin_once(node)
print('heard tracks in', heard[-1].header.frame_id)"
"""


def test_the_driver_on_one_host_and_the_rest_on_another(tmp_path):
    enter = ["unshare", "--user", "--map-root-user", "--net"]
    if not all(map(shutil.which, ("ip", "nsenter", "unshare"))) or subprocess.call(
        [*enter, "true"]
    ):
        pytest.skip("this needs iproute2, util-linux and leave to make network namespaces")
    (tmp_path / "a.cfg").write_text(cfg())
    samples = cube(radar_for(), place(4, 0.35, 0.15), [0.0], 50, np.random.default_rng(0))
    (tmp_path / "frames.bin").write_bytes(bytes(pack(radar_for(), samples, "two_lane")) * 4)
    environment = os.environ | {"PYTHON": sys.executable, "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    result = subprocess.run(
        [*enter, "bash", "-c", SCRIPT],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=150,
    )
    assert "heard tracks in odom" in result.stdout, result.stderr
