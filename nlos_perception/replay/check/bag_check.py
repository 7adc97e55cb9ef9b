"""Checks every radar of a bag."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.bags import Bag
from nlos_perception.io.messages.clouds import CLOUD_CODEC, measures_doppler
from nlos_perception.io.messages.codec import Codec
from nlos_perception.replay.check import clocks, delivery
from nlos_perception.replay.check.corrections import euler_angles
from nlos_perception.replay.check.given import GivenSettings
from nlos_perception.replay.check.motion import Motion
from nlos_perception.replay.check.odometry import VehicleFrames
from nlos_perception.replay.check.radar_check import BY_DOPPLER, RadarCheck
from nlos_perception.replay.check.reports import BagReport, Finding, RadarReport
from nlos_perception.replay.check.sampling import RadarLog, read_radars
from nlos_perception.replay.check.time_offsets import RadarTiming, correct_times
from nlos_perception.replay.contents import BagContents
from nlos_perception.runtime.timekeeper import MAX_DELAY

_LIDAR_POINTS = 3000


def check_bag(path: str | Path, given: GivenSettings) -> BagReport:
    bag = Bag(path)
    contents = BagContents(bag, given.base_frame, radars=given.shared, named=given.topics)
    codecs, candidates, unused = _choose_topics(contents, given)
    with error_context(path):
        logs, unread = read_radars(bag, codecs, given.shared)
        if not logs:
            kinds = ", ".join(sorted(set(bag.types.values()))) or "no messages"
            raise InputError(f"nothing in it is a radar's cloud that can be read; it has {kinds}")
        frames = VehicleFrames(contents, given.mounts)
        findings = [
            Finding("unreadable", f"{count} messages on {topic} cannot be used")
            for topic, count in unread.items()
        ]
        timing = _timing(logs, frames, given, findings)

    span = (min(log.first for log in logs), max(frames.last_pose, *(log.last for log in logs)))
    types = {name.lstrip("/"): kind for name, kind in bag.types.items()}
    radars: list[RadarReport] = []
    timed: list[RadarTiming] = []
    for log, (clock, odometry) in zip(logs, timing, strict=True):
        name = _name(log, given, (radar.name for radar in radars))
        report = RadarReport(name, log.topic, log.frame, types[log.topic])
        delivery.describe_delivery(report, log)
        delivery.judge_delivery(report, log, span, given.shared.min_rate)
        timed += _check_radar(report, log, given, frames, clock, odometry)
        if log.topic in candidates and report.doppler_field is None:
            unused[log.topic] = "none of its fields is a Doppler that follows the motion"
        else:
            radars.append(report)
    correct_times(timed)
    _withhold_shared(radars)
    findings += [
        Finding("silent", f"the settings name {topic}, but the bag has no cloud on it")
        for topic in sorted(given.topics - {log.topic for log in logs})
    ]
    source = frames.odometry_topic if timing[0][1] else None
    return BagReport(
        str(path), span[1] - span[0], contents.base_frame, source, radars, findings, unused
    )


def _choose_topics(
    contents: BagContents, given: GivenSettings
) -> tuple[dict[str, Codec], set[str], dict[str, str]]:
    """The topics to read; those of them that count only if they prove to be radars; and the rest."""
    bag = contents.bag
    radars = {*contents.clouds, *contents.scans}
    codecs = {n: topic.codec for n, topic in contents.routes.items() if n.lstrip("/") in radars}
    candidates, unused = set(), {}
    for name in bag.topics(CLOUD_CODEC):
        topic = name.lstrip("/")
        if name in codecs:
            continue
        first = bag.first(name, 5)
        if topic in given.topics:
            codecs[name] = CLOUD_CODEC
        elif any(map(measures_doppler, first)):
            unused[topic] = "it holds objects or results, or repeats another topic"
        elif any(each.width * each.height >= _LIDAR_POINTS for each in first):
            unused[topic] = "it has no Doppler and a lidar's number of points"
        else:
            codecs[name] = CLOUD_CODEC
            candidates.add(topic)
    left_out = [name for name in codecs if name.lstrip("/") not in given.topics]
    if len(left_out) < len(codecs):
        for name in left_out:
            unused[name.lstrip("/")] = "the settings do not name it in clouds or scans"
            del codecs[name]
    return codecs, candidates, unused


def _timing(
    logs: list[RadarLog], frames: VehicleFrames, given: GivenSettings, findings: list[Finding]
) -> list[tuple[clocks.RadarClock, Motion | None]]:
    """Each radar's clock, and the odometry around its samples."""
    offsets = [given.for_radar(log.topic, log.frame).time_offset for log in logs]
    lags = [
        float(np.median(clocks.radar_lags(log))) - offset
        for log, offset in zip(logs, offsets, strict=True)
        if log.samples
    ]
    odometry_lag = frames.odometry_lag()
    recorder = clocks.recorder_lag(odometry_lag, lags)
    radar_clocks = [
        clocks.radar_clock(log, offset, recorder) for log, offset in zip(logs, offsets, strict=True)
    ]
    if odometry_lag is None:
        return [(clock, None) for clock in radar_clocks]
    error = odometry_lag - recorder
    if abs(error) < MAX_DELAY:
        error = 0.0
    else:
        reason = f"the odometry's stamps are {abs(error):.1f} s {'early' if error > 0 else 'late'}"
        findings.append(Finding("wrong_clock", f"{reason}, so the nodes will refuse it"))
    motions = frames.motions([clock.window for clock in radar_clocks], error)
    return list(zip(radar_clocks, motions, strict=True))


def _check_radar(
    report: RadarReport,
    log: RadarLog,
    given: GivenSettings,
    frames: VehicleFrames,
    clock: clocks.RadarClock,
    odometry: Motion | None,
) -> list[RadarTiming]:
    """It returns what is known of the radar's time, unless the radar is of no use."""
    settings = given.for_radar(log.topic, log.frame)
    mount = frames.mount(log.frame, settings)
    if mount:
        report.position = mount.translation.tolist()
        report.rotation = euler_angles(mount)
    if not (log.frame or settings.position):
        report.warn("no_frame", "its clouds name no frame, so it is taken to be at the origin")
    delivery.judge_contents(report, log, odometry)
    if not (report.usable and any(len(sample.cloud) for sample in log.samples)):
        report.usable = False
        subjects = ("position_unit", "doppler_field", "compensated", *BY_DOPPLER, "time_offset")
        report.cannot_show("it has too few sound clouds", *subjects)
        return []
    delivery.judge_drift(report, clock)
    by_motion = RadarCheck(report, log, settings, given.shared, mount, odometry).run()
    return [RadarTiming(report, settings.time_offset, clock, by_motion)]


def _withhold_shared(radars: list[RadarReport]) -> None:
    """One entry of the user's may cover several radars, and one's correction must not reach another."""
    torn = {
        radar.name
        for radar in radars
        for other in radars
        if other.name == radar.name and other.settings != radar.settings
    }
    for radar in radars:
        if radar.name in torn and radar.settings:
            radar.settings = {}
            radar.findings = [replace(finding, corrected=False) for finding in radar.findings]
            reason = f"radars.{radar.name} is for other radars too; give each an entry of its own"
            radar.warn("shared_settings", reason)


def _name(log: RadarLog, given: GivenSettings, others: Iterable[str]) -> str:
    """The user's name for the radar, or else one that ROS allows in a parameter's name."""
    if label := given.shared.label_for(log.topic, log.frame):
        return label
    taken = {*others, *given.shared.radars}
    stem = re.sub(r"[^a-z0-9]+", "_", (log.frame or log.topic).lower()).strip("_")[:60] or "radar"
    numbered = (f"{stem}_{number}" for number in range(2, len(taken) + 3))
    return next(name for name in (stem, *numbered) if name not in taken)
