"""The situations that can be drawn at a point of a street. Traffic keeps to the right.

Each raises `UnsuitableError` if it does not fit there. None looks at the walls that could mirror.
The ranges of speeds and distances are assumed, typical values for a town.
"""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.outlines import ego_outline
from nlos_perception.core.pose import Pose
from nlos_perception.sim.bodies import BODIES
from nlos_perception.sim.movers import Actor, WaypointPath
from nlos_perception.sim.rays.contact import gaps
from nlos_perception.sim.rays.layout import (
    Layout,
    delayed,
    require,
    rounded,
    steady,
    waypoints,
)
from nlos_perception.sim.rays.scenario import Bridge, TracedRadar
from nlos_perception.sim.rays.town import Arm, Town

MEETING = 5.0  # s: when the ego meets the road user, or passes the middle of an open street
NEAR_MISSES = (
    "ahead",
    "stop",
    "behind",
)  # He crosses ahead of the ego, stops short, or crosses behind.
_AFTERMATH = 1.0  # s for which a near miss goes on, so that the ego has passed
_BLIND = 2.0  # s from the start, for which a corner must hide the whole road user
_IN_VIEW = 1.5  # s for which each road user of an open street is in the front radar's view
_PASSING_GAP = 0.8  # m that he keeps from the ego
_LOOK_AHEAD = 3.0  # s after the end for which he still would, so that no warning is due
_EGO_SPEEDS = (20 / 3.6, 40 / 3.6)  # m/s
_TURNING_SPEEDS = (12 / 3.6, 18 / 3.6)  # m/s
_SPEEDS = {"pedestrian": (1.2, 2.2), "child": (1.2, 2.5), "cyclist": (3, 6), "car": (5, 10)}  # m/s
_DECELERATIONS = {
    "pedestrian": (1, 3),
    "child": (1, 3),
    "cyclist": (1.5, 3.5),
    "car": (2, 6),
}  # m/s^2
_TIME_GAPS = (0.3, 2.0)  # s between one's leaving the common ground and the other's reaching it
_STOPPING_GAPS = (0.3, 2.5)  # m from the ego's path
_SIDE_ANGLES = np.radians([55, 125])  # between two streets that make a corner
_LANE = 3.2  # m wide
_PAVEMENT = 1.5  # m wide
_EGO_FRONT, _EGO_SIDE, _ = ego_outline(Pose())[0]  # m from base_link
_CAR = BODIES["car"]
_CORNER_RADARS = tuple(
    TracedRadar(position=(3.55, side * 0.85, 0.55), yaw_deg=side * 55, period=0.1, max_range=70)
    for side in (1, -1)
)


@dataclass(frozen=True)
class Site:
    """Where a drive is tried, and the random numbers with which."""

    town: Town
    half: str
    point: complex
    rng: np.random.Generator

    def draw_arm(self, length: float, beside: Arm | None = None) -> Arm:
        """One of the streets from the point; with ``beside``, one that makes a corner with that."""
        arms = self.town.arms(self.point, length)
        if beside:
            low, high = _SIDE_ANGLES
            arms = [
                arm for arm in arms if low < abs(np.angle(arm.direction / beside.direction)) < high
            ]
        require(arms)
        arm = arms[self.rng.integers(len(arms))]
        require(not self.town.leaves_half(self.point, arm))
        return arm

    def layout(self, end: float, ego: WaypointPath) -> Layout:
        return Layout(self.town, self.half, self.point, end, ego)


def corner(site: Site, kind: str, miss: str = "") -> Layout:
    """Someone comes out of a side street that a building hides, and is hit unless ``miss`` says how not."""
    rng = site.rng
    require(len(site.town.arms(site.point, 12)) >= 3)  # It is a junction, not a bend.
    ego_speed, speed = rng.uniform(*_EGO_SPEEDS), rng.uniform(*_SPEEDS[kind])
    approach = site.draw_arm(ego_speed * MEETING)
    side = site.draw_arm(max(speed * MEETING, 15), beside=approach)
    forward, across = -approach.direction, -side.direction
    lane = _right_of(forward, _lane_offset(approach))
    if kind == "pedestrian":
        # He is on the pavement nearer to the ego, since the other is in plain view.
        nearer = np.sign((approach.direction / _right_of(across, 1)).real)
        track = _right_of(across, nearer * (side.half_width - rng.uniform(0.6, _PAVEMENT)))
    else:
        track = _right_of(across, _lane_offset(side))
    crossing = lane + forward * ((track - lane) / across).imag / (forward / across).imag
    user = Actor(name=kind, kind=kind, path=steady(crossing, speed * across, MEETING))

    layout = _encounter(site, user, crossing, ego_speed * forward, "")
    require(layout.behind_buildings(layout.road_users[0])[layout.times <= _BLIND].all())
    if miss:  # A near miss takes place at a corner that would have done for a collision.
        layout = _encounter(site, user, crossing, ego_speed * forward, miss)
        require(layout.behind_buildings(layout.road_users[0])[0].all())
    _furnish(layout, approach, rng)
    _furnish(layout, side, rng)
    return layout


def parked_row(site: Site, kind: str, miss: str = "") -> Layout:
    """Someone waits behind a row of parked cars, and steps out between two of them."""
    rng = site.rng
    ego_speed, speed = rng.uniform(*_EGO_SPEEDS), rng.uniform(*_SPEEDS[kind])
    street = site.draw_arm(ego_speed * MEETING)
    forward = -street.direction
    outward = _right_of(forward, rng.choice([1, -1], p=[0.75, 0.25]))  # towards the row
    row = _kerb_offset(street)
    lane = row - _CAR.width / 2 - rng.uniform(0.7, 1.6) - _EGO_SIDE
    waiting = row + _CAR.width / 2 + rng.uniform(0.3, 0.8)

    # He takes half a second at half his speed to get going.
    offsets = np.array([waiting, waiting - speed / 4, lane - 10])
    times = MEETING + (lane - offsets) / speed
    times[0] = times[1] - 0.5
    user = Actor(name=kind, kind=kind, path=waypoints(list(times), outward * offsets))
    layout = _encounter(site, user, outward * lane, ego_speed * forward, miss)

    gap = rng.uniform(1.0, 2.0)
    for way, count in ((-1, rng.integers(3, 8)), (1, rng.integers(1, 4))):
        spacings = np.r_[(gap + _CAR.length) / 2, _CAR.length + rng.uniform(0.5, 1.5, count - 1)]
        places = outward * (row + rng.normal(0, 0.08, count)) + way * forward * np.cumsum(spacings)
        fitted = [layout.add_parked(place, _askew(forward, rng)) for place in places]
        require(all(fitted[:2]))
    _furnish(layout, street, rng, cars=False)
    return layout


def open_street(site: Site, variant: str) -> Layout:
    """Traffic that no building hides, and that is on no collision course."""
    rng = site.rng
    if variant == "turn":
        speed = rng.uniform(*_TURNING_SPEEDS)
        street = site.draw_arm(25)
        onward = site.draw_arm(25, beside=street)
        forward = -street.direction
        bend = _right_of(forward, _lane_offset(street)) + _right_of(
            onward.direction, _lane_offset(onward)
        )
        points = bend + 12 * speed * np.array([-forward, 0, onward.direction])
        ego = WaypointPath(path=waypoints(list(MEETING / 2 + np.array([-12, 0, 12])), points))
        layout = site.layout(MEETING, ego)
        arms = [street, onward]
    else:
        speed = rng.uniform(*_EGO_SPEEDS)
        street = site.draw_arm(speed * MEETING + 25)
        forward = street.direction
        require(street.half_width > _LANE + _PAVEMENT / 2)
        lane = _right_of(forward, _lane_offset(street))
        layout = site.layout(MEETING, WaypointPath(path=steady(lane, speed * forward, 0)))
        arms = [street]
    if variant in ("turn", "radars"):
        layout.radars += _CORNER_RADARS
    if variant == "bridge":
        middle = forward * speed * MEETING * rng.uniform(0.6, 1.0)
        span = _right_of(forward, street.half_width + 1)
        width, clearance = rng.uniform([2.5, 4.2], [10, 5.5]).round(2)
        ends = {"start": rounded(middle - span), "end": rounded(middle + span)}
        layout.bridges.append(Bridge(**ends, width=width, clearance=clearance))

    wanted = rng.integers(3, 6)
    for _ in range(30):
        arm = arms[rng.integers(len(arms))]
        user = _passer_by(arm, speed * MEETING + 20, len(layout.road_users), rng)
        if _is_seen_and_harmless(layout, user):
            layout.add_road_user(user)
        if len(layout.road_users) == wanted:
            break
    require(len(layout.road_users) >= 2)
    for arm in arms:
        _furnish(layout, arm, rng, cars=False)
    return layout


def _encounter(
    site: Site, user: Actor, crossing: complex, ego_velocity: complex, miss: str
) -> Layout:
    """The ego on a collision course with someone who is at ``crossing`` at the time MEETING."""
    rng = site.rng
    forward = ego_velocity / abs(ego_velocity)
    ego = WaypointPath(path=steady(crossing - _EGO_FRONT * forward, ego_velocity, MEETING))
    speed = float(np.linalg.norm(user.state(MEETING)[1]))
    if not miss:
        # He is struck anywhere along the middle three quarters of the bumper.
        user = delayed(user, rng.uniform(-0.75, 0.75) * _EGO_SIDE / speed)
        lateness = MEETING - _first_contact(ego, user)
        ego, user = delayed(ego, lateness), delayed(user, lateness)
    elif miss == "stop":
        user = _stopping_short(ego, user, speed, rng)
    else:
        way = 1 if miss == "behind" else -1
        user = delayed(user, way * (_grazing_delay(ego, user, way) + rng.uniform(*_TIME_GAPS)))
    layout = site.layout(MEETING + _AFTERMATH if miss else MEETING, ego)
    require(layout.add_road_user(user, may_touch_ego=not miss))
    return layout


def _first_contact(ego: WaypointPath, user: Actor) -> float:
    """The first time (s) at which the boxes have touched for 2 to 4 ms, so that rounding cannot part them."""
    coarse = MEETING + np.arange(-2, 1, 0.05)
    touching = gaps(ego, user, coarse) == 0
    require(touching.any())
    fine = coarse[touching.argmax()] + np.linspace(-0.05, 0, 26)
    contact = float(fine[(gaps(ego, user, fine) == 0).argmax()]) + 0.002
    require(gaps(ego, user, np.array([contact]))[0] == 0)
    return contact


def _grazing_delay(ego: WaypointPath, user: Actor, way: int) -> float:
    """By how much (s) he must be later (way 1) or earlier (way -1) just to miss the ego."""
    times = MEETING + np.arange(-1.5, 2.5, 0.04)
    hits, misses = 0.0, 4.0
    while misses - hits > 0.02:
        delay = (hits + misses) / 2
        if gaps(ego, delayed(user, way * delay), times).min() == 0:
            hits = delay
        else:
            misses = delay
    return misses


def _stopping_short(
    ego: WaypointPath, user: Actor, speed: float, rng: np.random.Generator
) -> Actor:
    """He brakes evenly, and stands with his front a drawn distance from the ego's path."""
    body = BODIES[user.kind]
    angle = user.state(MEETING)[0].yaw - ego.state(MEETING)[0].yaw
    sine, cosine = abs(np.sin(angle)), abs(np.cos(angle))
    sideways = (
        _EGO_SIDE + rng.uniform(*_STOPPING_GAPS) + (body.length * sine + body.width * cosine) / 2
    )
    braking = speed / rng.uniform(*_DECELERATIONS[user.kind])  # s
    start = MEETING - sideways / sine / speed - braking / 2
    require(start > user.path[-2][0])  # He has reached his speed by then.
    return replace(user, brake=(round(start, 4), round(braking, 4)))


def _passer_by(arm: Arm, reach: float, number: int, rng: np.random.Generator) -> Actor:
    """Someone who goes along the street, either way, in the place that is his."""
    kind = str(rng.choice(["car", "cyclist", "pedestrian", "truck"], p=[0.4, 0.2, 0.3, 0.1]))
    heading = arm.direction * rng.choice([1, -1])
    offset = _lane_offset(arm)
    if kind == "pedestrian":
        offset = rng.choice([1, -1]) * (arm.half_width - rng.uniform(0.6, _PAVEMENT))
    elif kind == "cyclist":
        offset = min(_LANE + 0.5, arm.half_width - _PAVEMENT)
    place = arm.direction * rng.uniform(0.3, 1) * reach + _right_of(heading, offset)
    velocity = heading * rng.uniform(*_SPEEDS.get(kind, _SPEEDS["car"]))
    return Actor(name=f"{kind} {number}", kind=kind, path=steady(place, velocity, MEETING / 2))


def _is_seen_and_harmless(layout: Layout, user: Actor) -> bool:
    if layout.time_in_view(user) < _IN_VIEW or layout.behind_buildings(user).all(axis=1).any():
        return False
    times = np.arange(0, layout.end + _LOOK_AHEAD, 0.1)
    return bool(gaps(layout.ego, user, times).min() > _PASSING_GAP)


def _furnish(layout: Layout, arm: Arm, rng: np.random.Generator, *, cars: bool = True) -> None:
    """Posts along both kerbs, and in every other street some parked cars, wherever there is room."""
    occupancy = rng.choice([0, 0.4]) if cars else 0
    for side in (1, -1):
        kerb = _right_of(arm.direction, side * (arm.half_width - _PAVEMENT + 0.3))
        for along in np.cumsum(rng.uniform(8, 25, 3)):
            layout.add_post(kerb + along * arm.direction)
        row = _right_of(arm.direction, side * _kerb_offset(arm))
        for along in np.arange(15, 50, _CAR.length + 1.2):
            if rng.random() < occupancy:
                layout.add_parked(row + along * arm.direction, _askew(-side * arm.direction, rng))


def _right_of(direction: complex, distance: float) -> complex:
    return complex(-1j * direction * distance)


def _lane_offset(arm: Arm) -> float:
    """How far (m) right of the middle a car drives. In a narrow street it keeps to the middle."""
    return float(np.clip(arm.half_width - _PAVEMENT - _EGO_SIDE, 0, _LANE / 2))


def _kerb_offset(arm: Arm) -> float:
    """How far (m) from the middle a car parks."""
    return arm.half_width - _PAVEMENT - _CAR.width / 2


def _askew(direction: complex, rng: np.random.Generator) -> complex:
    """Nobody parks quite straight."""
    return complex(direction * np.exp(1j * rng.normal(0, np.radians(1.5))))
