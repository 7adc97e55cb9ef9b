"""The nodes as processes. Run it with ./run exec; everything is simulated."""

import common  # isort: skip

import gc
import os
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from nlos_perception.nodes.distribution import dds_profile, local_discovery

os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
os.environ.update(dds_profile() | local_discovery())

import numpy as np

from nlos_perception.io.files import shipped
from nlos_perception.io.messages.fields import decode_time
from nlos_perception.nodes.conversion import message_class
from nlos_perception.nodes.ports import qos_profile
from nlos_perception.radar.simulator.sensor import TiRadarSimulator
from nlos_perception.radar.topics import RADAR_RAW
from nlos_perception.runtime.offline import run_offline
from nlos_perception.runtime.topics import SURFACES, TRACKS
from nlos_perception.sim.movers import Actor, WaypointPath
from nlos_perception.sim.plan import demo_nodes
from nlos_perception.sim.scenario import Wall
from nlos_perception.sim.scenario_file import EquippedScenario
from trials.fake_devices import wait_for
from trials.probe import probing

PERIOD = 0.05
NODES = {
    "radar_driver": {"publish_snapshots": False},
    "slam": {},
    "surface_estimator": {},
    "wall_relay": {},
    "tracker": {},
}


def _street():
    """Ten seconds between house fronts and parked cars, with three other road users."""
    scenario = EquippedScenario(
        duration=10,
        ego=WaypointPath(path=((0, 0, 0), (10, 50, 0))),
        radar={"config": str(shipped("config") / "single_chip.cfg"), "board": "awr1843boost"},
        walls=tuple(Wall(start=(-5, y), end=(95, y)) for y in (7, -6)),
        parked=tuple((x, -3.5, 0) for x in range(10, 90, 13)),
        road_users=(
            Actor(name="cyclist", kind="cyclist", path=((0, 15, -1.5), (10, 60, -1.5))),
            Actor(name="car", kind="car", path=((0, 70, 3), (10, 45, 3))),
            Actor(name="walker", path=((0, 40, 6), (10, 40, -5))),
        ),
    )
    simulator = TiRadarSimulator(scenario, np.random.default_rng(0))
    return [
        simulator.frame(number, moment, "radar") for number, moment in enumerate(scenario.schedule)
    ]


def _megabytes(process):
    return (
        int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
        * os.sysconf("SC_PAGE_SIZE")
        / 2**20
    )


def latency(minutes):
    """Raw single-chip frames at 20 Hz, to tracks; --trials is the number of minutes."""
    frames, delays, memory = _street(), [], []
    with probing() as probe:
        processes = {name: probe.start(name, settings) for name, settings in NODES.items()}
        kind = message_class(TRACKS.codec.type_name)
        probe.node.create_subscription(
            kind,
            "tracks",
            lambda message: delays.append(time.time() - decode_time(message.header.stamp)),
            qos_profile(50, latched=False),
        )
        publish, count = probe.publisher(RADAR_RAW), round(60 * minutes / PERIOD)
        wait_for(lambda: all(probe.status(name) for name in NODES), timeout=60)
        gc.freeze()
        start = time.time()
        for number in range(count):
            time.sleep(max(start + number * PERIOD - time.time(), 0))
            publish(replace(frames[number % len(frames)], stamp=time.time()))
            if number % (count // 10) == count // 10 - 1:
                memory.append([_megabytes(process) for process in processes.values()])
        time.sleep(1)
        common.table("Node", "ms a frame", "Dropped", "MB after a tenth", "Half", "All")
        for name, used in zip(NODES, np.transpose(memory), strict=True):
            status = probe.status(name)
            common.row(
                name,
                status["processing time (ms)"],
                int(status["dropped"]),
                *(f"{used[index]:.0f}" for index in (0, 4, 9)),
            )
    median, high = 1e3 * np.quantile(delays, [0.5, 0.99])
    print(
        f"\n{len(delays)} of {count} frames gave tracks: median {median:.0f} ms, 99 % {high:.0f} ms"
    )


def stages(_):
    """Each stage's time for one frame of the junction, beside its sensor's period."""
    simulator, *players = (spec.build() for spec in demo_nodes("junction"))
    seconds = defaultdict(list)

    def timing(stage, process):
        def timed(topic, record):
            outputs, took = common.timed(process, topic, record)
            seconds[stage.name] += [took] * (topic != SURFACES)
            return outputs

        return timed

    for stage in players:
        stage.process = timing(stage, stage.process)
    run_offline(simulator, players)
    periods = {
        "radar_driver": 100,
        "metasurface_decoder": 100,
        "v2v_estimator": 100,
        "mirror_imager": 100,
        "rhs_radar": 50,
    }
    common.table("Stage", "Mean ms", "Slowest", "Sensor's usual period (ms)")
    for name, times in seconds.items():
        common.row(
            name, f"{1e3 * np.mean(times):.1f}", f"{1e3 * max(times):.0f}", periods.get(name, 50)
        )


if __name__ == "__main__":
    common.run(__doc__, [stages, latency], trials=20)
