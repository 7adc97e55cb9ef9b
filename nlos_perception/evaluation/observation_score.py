"""Observations against the truth."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nlos_perception.core.arrays import Real, length
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation, Observations, RoadUser
from nlos_perception.metasurface.site import load_site
from nlos_perception.sim.scenario import Scenario
from nlos_perception.view.shapes import Drawing, Shape

_GATE = 1.5  # m beyond a road user's own outline, within which an observation is of it
_SHOWN = 1.05  # s for which a drawing lasts


@dataclass(frozen=True, eq=False)
class Sighting:
    """One frame in which a road user was hidden. The errors are NaN if it was missed."""

    truth: RoadUser
    observation: Observation | None  # in the map
    distance_error: float  # m
    angle_error: float  # rad, as seen from the nearest site; NaN without one


@dataclass
class ObservationScore:
    scenario: Scenario
    # By road user and technique, then by time: a technique may have several radars.
    sightings: dict[tuple[str, str], dict[float, Sighting]] = field(default_factory=dict)
    false_targets: list[Observation] = field(default_factory=list)
    # What each node showed at each time, in the map.
    shapes: dict[str, dict[float, list[Shape]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sites = [load_site(path) for path in self.scenario.sites]

    def add(self, time: float, found: Observations, pose: Pose) -> None:
        """Score what one technique's frame says is hidden. ``pose`` is that frame's in the map."""
        seen = [item.transformed(pose) for item in found.items if item.hidden]
        claimed = np.zeros(len(seen), bool)
        for user in self.scenario.road_users_at(time):
            misses = np.array([length((item.position - user.position)[:2]) for item in seen])
            near = misses < _GATE + user.length / 2
            claimed |= near
            if user.hidden:
                best = seen[misses.argmin()] if near.any() else None
                frames = self.sightings.setdefault((user.name, found.source), {})
                if best or round(time, 6) not in frames:
                    frames[round(time, 6)] = Sighting(
                        user, best, *self._errors(user.position, best)
                    )
        self.false_targets += [item for item, used in zip(seen, claimed, strict=True) if not used]

    def keep(self, time: float, origin: str, drawing: Drawing, pose: Pose) -> None:
        shapes = [replace(shape, points=pose.apply(shape.points)) for shape in drawing.shapes]
        self.shapes.setdefault(origin, {})[time] = shapes

    def shown_at(self, moment: float) -> Iterator[Shape]:
        """Each node's latest drawing."""
        for drawings in self.shapes.values():
            if times := [time for time in drawings if moment - _SHOWN < time < moment + 1e-6]:
                yield from drawings[max(times)]

    def summary(self, name: str, source: str) -> tuple[int, int, float, float]:
        """Frames found and frames hidden, and the mean errors in distance (m) and angle (rad)."""
        sightings = self.sightings[name, source].values()
        errors = [(each.distance_error, each.angle_error) for each in sightings if each.observation]
        distance, angle = np.mean(errors, axis=0) if errors else (np.nan, np.nan)
        return len(errors), len(sightings), float(distance), float(angle)

    def report(self) -> str:
        lines = [f"{self.scenario.duration:g} s, simulated"]
        for name in dict.fromkeys(name for name, _ in self.sightings):
            summaries = {
                source: self.summary(name, source)
                for of, source in sorted(self.sightings)
                if of == name
            }
            lines += [
                f"{name}: found in {found} of {hidden} hidden frames by {source}; mean error "
                + (f"{np.degrees(angle):.2f} degrees, " if source == "metasurface" else "")
                + f"{100 * distance:.0f} cm"
                for source, (found, hidden, distance, angle) in summaries.items()
                if found
            ] or [f"{name}: never found while hidden"]
        return "\n".join([*lines, f"false hidden targets: {len(self.false_targets)}"])

    def _errors(self, truth: Real, observation: Observation | None) -> tuple[float, float]:
        if observation is None:
            return np.nan, np.nan
        true, seen = to_complex(truth), to_complex(observation.position)
        origins = [to_complex(site.placement.position) for site in self.sites]
        if not origins:
            return float(abs(seen - true)), np.nan
        origin = min(origins, key=lambda place: float(abs(place - true)))
        return float(abs(seen - true)), abs(float(np.angle((seen - origin) / (true - origin))))
