"""Observations against the truth."""

from dataclasses import dataclass, field, replace

import numpy as np

from nlos_perception.core.arrays import Real, length
from nlos_perception.core.drawing import Drawing, Shape
from nlos_perception.core.plane import level
from nlos_perception.core.records import Observation, Observations, RoadUser
from nlos_perception.metasurface.site import load_site
from nlos_perception.sim.scenario import Scenario

_GATE = 1.5  # m beyond a road user's own outline, within which an observation is of it


@dataclass(frozen=True, eq=False)
class Sighting:
    """One frame in which a road user was hidden. The errors are NaN if it was missed."""

    time: float
    truth: RoadUser
    observation: Observation | None  # in the map
    distance_error: float  # m
    angle_error: float  # rad, as seen from the nearest site; NaN without one


@dataclass
class Score:
    scenario: Scenario
    frames: int = 0
    sightings: dict[str, list[Sighting]] = field(default_factory=dict)
    false_targets: list[Observation] = field(default_factory=list)
    shapes: dict[str, list[Shape]] = field(
        default_factory=dict
    )  # What each sensor saw half-way through.

    def __post_init__(self) -> None:
        self.sites = [load_site(path) for path in self.scenario.sites]

    def add(self, time: float, found: Observations) -> None:
        """Score one technique's frame."""
        self.frames += 1
        seen = [
            item.transformed(self.scenario.sensor_pose(found.frame, time)) for item in found.items
        ]
        claimed = np.zeros(len(seen), bool)
        for user in self.scenario.road_users_at(time):
            misses = np.array([length((item.position - user.position)[:2]) for item in seen])
            near = misses < _GATE + user.length / 2
            claimed |= near
            if user.hidden:
                best = seen[misses.argmin()] if near.any() else None
                sighting = Sighting(time, user, best, *self._errors(user.position, best))
                self.sightings.setdefault(user.name, []).append(sighting)
        self.false_targets += [item for item, used in zip(seen, claimed, strict=True) if not used]

    def keep(self, time: float, drawing: Drawing) -> None:
        if time < self.scenario.midway + 1e-6:
            pose = self.scenario.sensor_pose(drawing.frame, time)
            self.shapes[drawing.frame] = [
                replace(shape, points=pose.apply(shape.points)) for shape in drawing.shapes
            ]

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
            degrees = f"{np.degrees(angle):.2f} degrees, " if np.isfinite(angle) else ""
            errors = f"; mean error {degrees}{100 * distance:.0f} cm" if share else ""
            lines.append(f"{line} ({100 * share:.0f} %){errors}")
        return "\n".join([*lines, f"false hidden targets: {len(self.false_targets)}"])

    def _errors(self, truth: Real, observation: Observation | None) -> tuple[float, float]:
        if observation is None:
            return np.nan, np.nan
        true, seen = level(truth), level(observation.position)
        origins = [level(site.placement.position) for site in self.sites]
        if not origins:
            return float(abs(seen - true)), np.nan
        origin = min(origins, key=lambda place: float(abs(place - true)))
        return float(abs(seen - true)), abs(float(np.angle((seen - origin) / (true - origin))))
