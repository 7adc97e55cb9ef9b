"""What the check has found."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Estimate:
    value: float
    std: float

    def differs_from(self, other: float, least: float) -> bool:
        """Whether the difference is beyond three standard deviations, and is at least ``least``."""
        return abs(self.value - other) > max(3 * self.std, least)


@dataclass(frozen=True)
class Finding:
    code: str
    reason: str
    corrected: bool = False


@dataclass
class RadarReport:
    """Its fields are the keys of the JSON. Whatever the drive does not show is None."""

    name: str
    topic: str
    frame: str
    type: str
    clouds: int = 0
    rate: float | None = None  # Hz
    points: float = 0.0  # in a cloud, on average
    fields: list[str] = field(default_factory=list)
    azimuths_deg: list[float] | None = None
    reach: float | None = None  # m
    position: list[float] | None = None  # m, as given
    rotation: list[float] | None = None  # rad, as given
    motion_from: str | None = None
    doppler_field: str | None = None
    doppler_std: Estimate | None = None  # m/s
    doppler_bias: Estimate | None = None  # m/s
    speed_ratio: Estimate | None = None  # The speed by Doppler over the true one.
    max_speed: Estimate | None = None  # m/s
    yaw_deg: Estimate | None = None
    yaw_error_deg: Estimate | None = None  # The measured yaw minus the given one.
    upside_down: bool | None = None
    time_offset: Estimate | None = None  # s
    usable: bool = True
    findings: list[Finding] = field(default_factory=list)
    not_shown: dict[str, str] = field(default_factory=dict)  # Why, by what is not shown.
    settings: dict[str, Any] = field(default_factory=dict)  # Those that must change.

    def correct(self, code: str, reason: str, **settings: Any) -> None:
        self.findings.append(Finding(code, reason, corrected=True))
        self.settings |= settings

    def warn(self, code: str, reason: str, *, fatal: bool = False) -> None:
        """Note a fault that no setting mends."""
        self.findings.append(Finding(code, reason))
        self.usable &= not fatal

    def cannot_show(self, reason: str, *subjects: str) -> None:
        self.not_shown = dict.fromkeys(subjects, reason) | self.not_shown


@dataclass
class BagReport:
    bag: str
    duration: float  # s
    base_frame: str
    odometry: str | None  # The topic that gives it.
    radars: list[RadarReport]
    findings: list[Finding]  # Those that are no single radar's.
    unused: dict[str, str]  # Why, by topic.
