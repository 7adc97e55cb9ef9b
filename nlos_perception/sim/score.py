"""Observations against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nlos_perception.core.arrays import Real, length, wrap
from nlos_perception.core.records import Observation
from nlos_perception.metasurface.site import load_site
from nlos_perception.sim.scenario import Scenario

_GATE = 1.5  # m beyond a road user's own outline, within which an observation is of it


@dataclass(frozen=True, eq=False)
class Sighting:
    """One frame in which a road user was hidden. The errors are NaN if it was missed."""

    time: float
    truth: Real  # (3,) in the map
    observation: Observation | None
    distance_error: float  # m
    angle_error: float  # rad, as seen from the nearest site


@dataclass
class Score:
    scenario: Scenario
    frames: int = 0
    sightings: dict[str, list[Sighting]] = field(default_factory=dict)
    false_targets: list[Observation] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.sites = [load_site(path) for path in self.scenario.sites]

    def add(self, time: float, observations: Sequence[Observation]) -> None:
        """Score one frame's observations, which are in the radar's frame."""
        self.frames += 1
        seen = [item.transformed(self.scenario.radar_pose(time)) for item in observations]
        claimed = np.zeros(len(seen), bool)
        for user in self.scenario.road_users_at(time):
            misses = np.array([length((item.position - user.position)[:2]) for item in seen])
            near = misses < _GATE + user.length / 2
            claimed |= near
            if user.hidden:
                best = seen[misses.argmin()] if near.any() else None
                sighting = Sighting(time, user.position, best, *self._errors(user.position, best))
                self.sightings.setdefault(user.name, []).append(sighting)
        self.false_targets += [item for item, used in zip(seen, claimed, strict=True) if not used]

    def summary(self, name: str) -> tuple[float, float, float]:
        """The share of frames found, and the mean errors in distance (m) and angle (rad)."""
        found = [each for each in self.sightings[name] if each.observation]
        if not found:
            return 0.0, np.nan, np.nan
        distance, angle = np.mean(
            [(each.distance_error, each.angle_error) for each in found], axis=0
        )
        return len(found) / len(self.sightings[name]), float(distance), float(angle)

    def report(self) -> str:
        lines = [f"{self.frames} frames, simulated"]
        for name, sightings in self.sightings.items():
            share, distance, angle = self.summary(name)
            line = (
                f"{name}: found in {share * len(sightings):.0f} of {len(sightings)} hidden frames"
            )
            errors = f"; mean error {np.degrees(angle):.2f} degrees, {100 * distance:.0f} cm"
            lines.append(f"{line} ({100 * share:.0f} %){errors if share else ''}")
        return "\n".join([*lines, f"false hidden targets: {len(self.false_targets)}"])

    def _errors(self, truth: Real, observation: Observation | None) -> tuple[float, float]:
        if observation is None:
            return np.nan, np.nan
        origin = min(
            (site.placement.pose.translation for site in self.sites),
            key=lambda at: float(length(at - truth)),
        )
        (true_x, true_y, _), (x, y, _) = truth - origin, observation.position - origin
        turn = wrap(np.arctan2(y, x) - np.arctan2(true_y, true_x))
        return float(np.hypot(x - true_x, y - true_y)), abs(float(turn))
