"""How often and how accurately each technique observed the hidden road users of a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from nlos_perception.core.arrays import Real, length, wrap
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation, Observations, RoadUser
from nlos_perception.evaluation.matching import GATE
from nlos_perception.evaluation.truth import TrueUser
from nlos_perception.metasurface.site import load_site
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.scenario import Scenario
from nlos_perception.view.shapes import Drawing, Shape

_SURE = 3.0  # standard deviations
_DRAWING_LIFETIME = 1.05  # s


def is_of(observation: Observation, user: RoadUser) -> bool:
    """Whether it lies within the gate of the road user's outline, and has his speed along its leg.

    Clutter falls near a large vehicle by chance, but seldom moves as the vehicle does.
    """
    if TrueUser.of(0.0, user).box.distances(to_complex(observation.position)) >= GATE:
        return False
    residual = observation.doppler - float(observation.leg @ user.velocity)
    if observation.doppler_period:
        residual = float(wrap(residual, observation.doppler_period))
    body = BODIES.get(user.kind)
    limbs = body.limb_swing * length(user.velocity) if body else 0.0
    # A speed that was not measured is NaN, and contradicts nothing.
    return not abs(residual) > _SURE * np.sqrt(observation.doppler_variance) + limbs


def is_precise(observation: Observation) -> bool:
    """One whose stated error is larger than the gate falls inside it only by chance."""
    return bool(np.linalg.eigvalsh(observation.covariance[:2, :2]).max() < GATE**2)


def _nearest(observations: list[Observation], user: RoadUser) -> Observation | None:
    distances = [length((item.position - user.position)[:2]) for item in observations]
    return observations[np.argmin(distances)] if observations else None


@dataclass(frozen=True, eq=False)
class HiddenFrame:
    """One frame in which a road user was hidden. The errors are NaN if it was missed."""

    truth: RoadUser
    observation: Observation | None  # The nearest match, in the frame ``map``.
    distance_error: float  # m
    angle_error: float  # rad, as seen from the nearest metasurface site; NaN without one


@dataclass
class ObservationScore:
    """It collects a run's hidden observations, and the nodes' drawings for the scene's picture."""

    scenario: Scenario
    # By (road user, source), then by time. A source with several radars has one entry for each time.
    hidden_frames: dict[tuple[str, str], dict[float, HiddenFrame]] = field(default_factory=dict)
    # Hidden observations that match no road user.
    false_targets: list[Observation] = field(default_factory=list)
    # By topic, then by time, in the frame ``map``.
    shapes: dict[str, dict[float, list[Shape]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sites = [load_site(path) for path in self.scenario.sites]

    def add(self, time: float, observations: Observations, pose: Pose) -> None:
        """Score the hidden ones among ``observations``, whose frame has ``pose`` in the map."""
        hidden = [item.transformed(pose) for item in observations.items if item.hidden]
        matched = np.zeros(len(hidden), bool)
        for user in self.scenario.road_users_at(time):
            in_gate = np.array([is_of(item, user) for item in hidden], bool)
            matched |= in_gate
            if user.hidden:
                finds = list(filter(is_precise, compress(hidden, in_gate)))
                nearest = _nearest(finds, user)
                self._record(time, user, observations.source, nearest)
        self.false_targets += [item for item, used in zip(hidden, matched, strict=True) if not used]

    def add_drawing(self, time: float, topic: str, drawing: Drawing, pose: Pose) -> None:
        """Keep a node's drawing, whose frame has ``pose`` in the map."""
        shapes = [replace(shape, points=pose.apply(shape.points)) for shape in drawing.shapes]
        self.shapes.setdefault(topic, {})[time] = shapes

    def shapes_at(self, time: float) -> Iterator[Shape]:
        """The shapes of each topic's latest drawing at ``time`` (s), unless it has expired."""
        for drawings in self.shapes.values():
            recent = [drawn for drawn in drawings if time - _DRAWING_LIFETIME < drawn < time + 1e-6]
            if recent:
                yield from drawings[max(recent)]

    def summary(self, name: str, source: str) -> tuple[int, int, float, float]:
        """The counts of frames found and hidden, and the mean errors in distance (m) and angle (rad)."""
        frames = self.hidden_frames[name, source].values()
        errors = [(each.distance_error, each.angle_error) for each in frames if each.observation]
        distance, angle = np.mean(errors, axis=0) if errors else (np.nan, np.nan)
        return len(errors), len(frames), float(distance), float(angle)

    def report(self) -> str:
        lines = [f"{self.scenario.duration:g} s, simulated"]
        names = dict.fromkeys(name for name, _ in self.hidden_frames)  # In the order first hidden.
        for name in names:
            lines += self._report_lines(name)
        lines.append(f"false hidden targets: {len(self.false_targets)}")
        return "\n".join(lines)

    def _report_lines(self, name: str) -> list[str]:
        """One line for each source that found the road user while it was hidden."""
        sources = sorted(source for user, source in self.hidden_frames if user == name)
        lines = []
        for source in sources:
            found, hidden, distance, angle = self.summary(name, source)
            if not found:
                continue
            error = f"{100 * distance:.0f} cm"
            if source == "metasurface":
                error = f"{np.degrees(angle):.2f} degrees, {error}"
            lines.append(
                f"{name}: found in {found} of {hidden} hidden frames by {source}; mean error {error}"
            )
        return lines or [f"{name}: never found while hidden"]

    def _record(
        self, time: float, user: RoadUser, source: str, observation: Observation | None
    ) -> None:
        """One radar's miss does not overwrite what another found at the same time."""
        frames = self.hidden_frames.setdefault((user.name, source), {})
        key = round(time, 6)
        if observation or key not in frames:
            distance_error, angle_error = self._errors(user.position, observation)
            frames[key] = HiddenFrame(user, observation, distance_error, angle_error)

    def _errors(self, true_position: Real, observation: Observation | None) -> tuple[float, float]:
        """The errors in distance (m) and in angle (rad)."""
        if observation is None:
            return np.nan, np.nan
        true = to_complex(true_position)
        observed = to_complex(observation.position)
        distance_error = float(abs(observed - true))
        if not self.sites:
            return distance_error, np.nan
        site_positions = [to_complex(site.placement.position) for site in self.sites]
        origin = min(site_positions, key=lambda position: float(abs(position - true)))
        angle_error = float(np.angle((observed - origin) / (true - origin)))
        return distance_error, abs(angle_error)
