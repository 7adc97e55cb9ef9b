"""False alarms on sound drives, and how soon a fault is named."""

import common  # isort: skip

import logging
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from nlos_perception.io.bags import Bag
from nlos_perception.runtime.topics import ANY_CLOUD, TF, TF_STATIC
from trials import drives
from trials.commands import run_command
from trials.faults import (
    FAULTS,
    Recording,
    cloud_topic,
    real_recording,
    run_pipeline,
    run_replay,
    without_odometry,
)

SLICE = 6.0  # s
SLICES = [
    *(("radarscenes-108", start) for start in (10, 40, 70, 100, 130)),
    ("nuscenes-0061", 0),
    ("nuscenes-0061", 10),
    ("nuscenes-1077", 0),
    ("nuscenes-1077", 10),
]
WITH_ODOMETRY = (
    "zero Doppler",
    "compensated",
    "km/h",
    "reversed",
    "y forward",
    "frozen odometry",
    "upside down",
    "200 ms early",
    "200 ms late",
)
WITH_SLAM = WITH_ODOMETRY[:5]
logging.disable(logging.WARNING)


@cache
def _recording(name):
    if name == "radarscenes-108":
        return real_recording(drives.radarscenes(common.DATA), "radar3")
    if name.startswith("nuscenes-"):
        return real_recording(drives.nuscenes(common.DATA, name[-4:]), "front")
    bag, messages = Bag(common.DATA / "city-drives" / name), []
    for topic, time, record in bag.records({"/tf": TF.codec, "/radar/points": ANY_CLOUD.codec}):
        messages.append((time, TF if topic == "/tf" else cloud_topic("radar"), record))
    ((*_, (mount,)),) = bag.records({"/tf_static": TF_STATIC.codec})
    messages.sort(key=lambda message: (message[0], message[1] != TF))
    return Recording({"radar": mount.pose}, messages, "radar")


def _alarms(name):
    recording = _recording(name)
    seconds = recording.messages[-1][0] - recording.messages[0][0]
    runs = (recording, without_odometry(recording))
    return seconds, *(list(run_pipeline(each, walls=False).faults) for each in runs)


def clean(_):
    """Faults that are reported on drives that have none."""
    real = ["radarscenes-108", "nuscenes-0061", "nuscenes-1077"]
    traced = sorted(path.name for path in (common.DATA / "city-drives").iterdir() if path.is_dir())
    common.table("Drive", "Seconds", "Alarms with odometry", "Alarms with the SLAM")
    for name, result in zip(real + traced, common.in_parallel(_alarms, real + traced), strict=True):
        common.row(name, f"{result[0]:.0f}", *(alarms or 0 for alarms in result[1:]))


def _with_fault(fault, part):
    name, start = part
    whole = _recording(name).between(start, start + SLICE)
    # The faulty radar is alone, so that no sound one can show it up.
    kept = (TF.name, cloud_topic(whole.target).name)
    messages = [message for message in whole.messages if message[1].name in kept]
    recording = replace(whole, mounts={whole.target: whole.mounts[whole.target]}, messages=messages)
    spoil, codes = FAULTS[fault]
    return spoil(recording), codes


def _delay(fault, slam, part):
    recording, codes = _with_fault(fault, part)
    # A Pipeline does not wait for transforms, so each cloud is fed after those of its stamp.
    late = [(time + 0.25 * (topic != TF), topic, each) for time, topic, each in recording.messages]
    recording = replace(recording, messages=sorted(late, key=lambda message: message[0]))
    outcome = run_pipeline(without_odometry(recording) if slam else recording, walls=False)
    return outcome.named_after(codes)


def delays(_):
    """Seconds until a fault of one radar is named rightly, in nine parts of the real drives."""
    for name, _ in SLICES:
        _recording(name)  # The worker processes inherit these.
    common.table("Fault", "Motion from", "Within 2 s", f"Within {SLICE:g} s", "Median (s)")
    for faults, slam in ((WITH_ODOMETRY, False), (WITH_SLAM, True)):
        for fault in faults:
            seconds = np.array(common.in_parallel(partial(_delay, fault, slam), SLICES))
            named = seconds[np.isfinite(seconds)]
            median = f"{np.median(named):.1f}" if len(named) else "none"
            common.row(
                fault, "SLAM" if slam else "odometry", (seconds < 2).sum(), len(named), median
            )


def _delay_in_replay(fault, part):
    recording, codes = _with_fault(fault, part)
    with TemporaryDirectory() as folder:
        *_, outcome = run_replay(run_command, recording, Path(folder))
    return outcome.named_after(codes)


def stamps(_):
    """The same for wrong stamps in a replay, which also knows when each cloud arrived."""
    common.table("Fault", "Within 2 s", f"Within {SLICE:g} s", "Median (s)")
    for fault in ("200 ms early", "200 ms late"):
        seconds = np.array(common.in_parallel(partial(_delay_in_replay, fault), SLICES))
        common.row(
            fault, (seconds < 2).sum(), np.isfinite(seconds).sum(), f"{np.median(seconds):.1f}"
        )


if __name__ == "__main__":
    common.run(__doc__, [clean, delays, stamps], trials=1)
