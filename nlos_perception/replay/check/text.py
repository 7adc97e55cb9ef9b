"""The report as it is printed."""

from collections.abc import Iterator

import numpy as np

from nlos_perception.core.errors import printable
from nlos_perception.replay.check.reports import BagReport, Estimate, Finding, RadarReport


def format_report(report: BagReport) -> str:
    odometry = f"odometry on {report.odometry}" if report.odometry else "no odometry"
    lines = [f"{report.bag}: {report.duration:.1f} s, with {odometry}"]
    lines += [_line(*_finding(finding)) for finding in report.findings]
    lines += [_line("not used", f"{topic}: {why}") for topic, why in report.unused.items()]
    for radar in report.radars:
        lines += ["", f"{radar.name}: frame '{radar.frame}' on {radar.topic}"]
        lines += [_line(*row) for row in _rows(radar)]
    lines += ["", _summary(report)]
    return "\n".join(map(printable, lines))


def _line(label: str, text: str) -> str:
    return f"  {label:<13}{text}"


def _finding(finding: Finding) -> tuple[str, str]:
    return "CORRECTION" if finding.corrected else "FAULT", f"{finding.reason} [{finding.code}]"


def _rows(radar: RadarReport) -> Iterator[tuple[str, str]]:
    rate = f" at {radar.rate:.1f} Hz" if radar.rate else ""
    yield "clouds", f"{radar.clouds}{rate}, with {radar.points:.0f} points on average"
    if radar.fields:
        yield "fields", ", ".join(radar.fields)
    if radar.azimuths_deg:
        right, left = radar.azimuths_deg
        yield "view", f"{right:.0f} to {left:.0f} degrees, out to {radar.reach:.0f} m"
    if radar.position and radar.rotation:
        position = ", ".join(f"{each:.2f}" for each in radar.position)
        angles = ", ".join(f"{each:.2f}" for each in np.degrees(radar.rotation))
        yield "given mount", f"at {position} m, with a roll, pitch and yaw of {angles} degrees"
    if radar.doppler_field:
        yield "Doppler", radar.doppler_field
    estimates = (
        ("noise", radar.doppler_std, 3, "m/s"),
        ("bias", radar.doppler_bias, 3, "m/s"),
        ("speed", radar.speed_ratio, 3, f"times that from {radar.motion_from}"),
        ("fold", radar.max_speed, 3, "m/s"),
        ("yaw", radar.yaw_deg, 2, "degrees"),
        ("time offset", radar.time_offset, 3, "s"),
    )
    for label, estimate, digits, unit in estimates:
        if estimate:
            yield label, f"{_with_std(estimate, digits)} {unit}"
    yield from map(_finding, radar.findings)
    for reason in dict.fromkeys(radar.not_shown.values()):
        subjects = [subject for subject, each in radar.not_shown.items() if each == reason]
        yield "not shown", f"{', '.join(subjects)}: {reason}"
    if not radar.usable:
        yield "NOT USABLE", "no setting that the drive shows makes this radar work"


def _with_std(estimate: Estimate, digits: int) -> str:
    return f"{estimate.value:.{digits}f} +- {max(estimate.std, 10**-digits):.{digits}f}"


def _summary(report: BagReport) -> str:
    findings = report.findings + [each for radar in report.radars for each in radar.findings]
    corrected = sum(finding.corrected for finding in findings)
    usable = sum(radar.usable for radar in report.radars)
    unknown = sum(len(radar.not_shown) for radar in report.radars)
    return (
        f"Usable radars: {usable} of {len(report.radars)}. Corrections: {corrected}. Faults that no "
        f"setting mends: {len(findings) - corrected}. Things that this drive does not show: {unknown}."
    )
