"""The faults of a stranger's vehicle, done to live nodes. Each drive is one lap of simulated time."""

import time
from dataclasses import replace

from nlos_perception.api import Observations
from nlos_perception.core.visibility import BLIND
from nlos_perception.runtime.topics import (
    CLOCK,
    OBSERVATIONS,
    SAFE_SPEED,
    STATUS,
    TF,
    TF_STATIC,
    VISIBILITY,
    WARNINGS,
)
from nlos_perception.v2v.topics import V2V_PATHS
from trials.fake_devices import wait_for
from trials.faults import FAULTS, IMPACT, START, Outcome, cloud_topic, walker_drive

OK, WARN, ERROR = range(3)


class Vehicle:
    def __init__(self, probe, **settings):
        self.probe, drive = probe, walker_drive()
        probe.start("wall_relay", {"use_sim_time": True, "clouds": drive.cloud_topics, **settings})
        probe.start("tracker", {"use_sim_time": True})
        self.heard = {topic: probe.listen_to(topic) for topic in (WARNINGS, STATUS, SAFE_SPEED)}
        topics = (CLOCK, TF, TF_STATIC, OBSERVATIONS, *map(cloud_topic, drive.mounts))
        self.publish = {topic: probe.publisher(topic) for topic in topics}
        self.publish[TF_STATIC](drive.static_transforms)
        wait_for(lambda: probe.node.count_subscribers("tf") == 2, timeout=60)
        wait_for(lambda: all(map(probe.status, ("wall_relay", "tracker"))), timeout=60)
        self.drive(drive)  # Clouds are read best effort, so the first ones may be lost.

    def drive(self, recording, rate=2.0):
        """It goes faster than real time, and waits whenever the tracker's status lags behind."""
        self.publish[CLOCK](START - 0.1)
        wait_for(lambda: self._status_time() < START)
        time.sleep(0.2)
        for messages in self.heard.values():
            messages.clear()
        now = START - 0.1
        for arrival, topic, record in recording.messages:
            if arrival > now:
                time.sleep((arrival - now) / rate)
                now = arrival
                self.publish[CLOCK](now)
                wait_for(lambda now=now: max(self._status_time(), START) > now - 0.45)
            if topic == V2V_PATHS:
                topic, record = OBSERVATIONS, Observations(record.stamp, record.frame, "v2v")
            self.publish[topic](record)
        self._wait_for_the_last_outputs()
        outcome = Outcome(START)
        for topic, messages in self.heard.items():
            for message in list(messages):
                outcome.add(topic.name, topic.codec.decode(message))
        return outcome

    def _wait_for_the_last_outputs(self):
        """One that came after the next jump of the clock would set the tracker's time."""
        before, count = None, 0
        while count != before:
            time.sleep(0.4)
            before, count = count, sum(map(len, self.heard.values()))

    def _status_time(self):
        statuses = self.heard[STATUS]
        return STATUS.codec.decode(statuses[-1]).stamp if statuses else 0.0


def test_every_fault_still_warns_or_is_named(probe):
    vehicle = Vehicle(probe)
    clean = vehicle.drive(walker_drive(), rate=1.0)
    assert IMPACT - clean.first_warning > 1
    assert clean.last_status.trustworthy
    for name, (spoil, codes) in FAULTS.items():
        outcome = vehicle.drive(spoil(walker_drive()))
        named = outcome.named_after(codes) < IMPACT - 1
        assert named or IMPACT - outcome.first_warning > 1, (name, outcome)
    assert "Traceback" not in probe.log("wall_relay") + probe.log("tracker")


def test_the_diagnostics_match_the_status_and_one_radar_starves_no_other(probe):
    vehicle = Vehicle(probe, **{"radars.front.doppler_unit": "km/h"})
    drive = FAULTS["km/h"][0](walker_drive())
    outcome = vehicle.drive(FAULTS["not placed"][0](replace(drive, target="rear")), rate=1.0)
    assert IMPACT - outcome.first_warning > 2
    assert outcome.last_status.state == "degraded"
    wait_for(lambda: probe.status("tracker")["level"] == WARN)
    assert "no transform connects 'odom' and 'nowhere'" in probe.status("tracker")["message"]
    assert probe.status("tracker: 'nowhere' on rear/points")["level"] == ERROR
    assert probe.status("tracker: 'front' on front/points")["level"] == OK

    for step in range(30):  # Time goes on, and no sensor delivers anything.
        vehicle.publish[CLOCK](START + IMPACT + 0.1 * step)
        time.sleep(0.03)
    wait_for(lambda: vehicle.heard[STATUS][-1].state == "blind")
    wait_for(lambda: probe.status("tracker")["level"] == ERROR)


def test_the_safe_speed_falls_to_zero_when_the_front_radar_dies(probe):
    vehicle = Vehicle(probe)
    grids, limits = probe.listen_to(VISIBILITY), vehicle.heard[SAFE_SPEED]
    for recording, is_blind in ((walker_drive(), False), (FAULTS["dies"][0](walker_drive()), True)):
        vehicle.drive(recording)
        grid, limit = VISIBILITY.codec.decode(grids[-1]), SAFE_SPEED.codec.decode(limits[-1])
        assert grid.frame == limit.frame == "odom"
        assert (limit.speed < 1) == is_blind
        assert (grid.at(38 + 3j) == BLIND) == is_blind
