"""Seeded drives. Each depends only on its number, the seed, the kinds and the places."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.sim.rays import situations
from nlos_perception.sim.rays.layout import Layout, UnsuitableError, rounded
from nlos_perception.sim.rays.scenario import Buildings, Materials, OdometryErrors, TracedScenario
from nlos_perception.sim.rays.situations import NEAR_MISSES, Site
from nlos_perception.sim.rays.town import HALVES, Town

_AT_CORNERS = ("pedestrian", "cyclist", "car")
_BEHIND_CARS = ("child", "pedestrian")
# The variants of each kind, which are taken in turn.
VARIANTS: dict[str, list[tuple[str, ...]]] = {
    "corner": [(user,) for user in _AT_CORNERS],
    "parked": [(user,) for user in _BEHIND_CARS],
    # Five settings and three ways to miss: counting both up together gives all fifteen.
    "near_miss": [
        (*setting, NEAR_MISSES[number % 3])
        for number, setting in enumerate(
            3
            * [
                ("corner", "cyclist"),
                ("parked", "child"),
                ("corner", "car"),
                ("parked", "pedestrian"),
                ("corner", "pedestrian"),
            ]
        )
    ],
    "open": [("straight",), ("turn",), ("bridge",), ("radars",)],
}
DEFAULT_KINDS = ("corner", "parked", "near_miss", "open", "corner")
_ATTEMPTS = 5000
_SAME_PLACE = 20.0  # m
# These spreads are assumed. The walls run from smooth plaster to coarse render.
_WALL_ROUGHNESS = (0.1e-3, 1e-3)  # m
_RADAR_HEIGHTS = (0.4, 0.7)  # m
_SCALE_STD = 0.01
_GYRO_BIAS_STD = 0.1  # deg/s
_DISTANCE_NOISE = 0.005  # m/s^0.5
_YAW_NOISE = 0.02  # deg/s^0.5


@dataclass(frozen=True)
class DrawnDrive:
    name: str
    kind: str
    place: str  # The town, and the drive's origin in it in metres.
    half: str
    scenario: TracedScenario


def draw_drives(
    seed: int, kinds: Sequence[str], places: Sequence[Buildings]
) -> Iterator[DrawnDrive]:
    """Drives without end, in pairs of one kind and variant. Each half of the towns gets one of a pair."""
    towns = [Town(buildings) for buildings in places]
    variants = {kind: cycle(VARIANTS[kind]) for kind in kinds}
    used: list[Layout] = []
    for kind in cycle(kinds):
        variant = next(variants[kind])
        for half in HALVES:
            name = "_".join([f"{len(used):03d}", kind, *variant])
            rng = np.random.default_rng([seed, len(used)])
            layout = _find_room(towns, half, kind, variant, used, rng)
            if not layout:
                names = ", ".join(each.source for each in places)
                raise InputError(f"{names}: no street in the {half} half has room for {name}")
            used.append(layout)
            place = f"{layout.town.name} x={layout.origin.real:.0f} y={layout.origin.imag:.0f}"
            yield DrawnDrive(name, kind, place, half, _scenario(name, layout, rng))


def _find_room(
    towns: list[Town],
    half: str,
    kind: str,
    variant: tuple[str, ...],
    used: list[Layout],
    rng: np.random.Generator,
) -> Layout | None:
    """The first random point of any street at which the drive fits. A new place is preferred."""
    lengths = np.array([town.street_length for town in towns])
    taken = {town: np.array([each.origin for each in used if each.town is town]) for town in towns}
    for attempt in range(2 * _ATTEMPTS):
        town = towns[rng.choice(len(towns), p=lengths / lengths.sum())]
        point = town.random_point(half, rng)
        if attempt >= _ATTEMPTS or (np.abs(taken[town] - point) > _SAME_PLACE).all():
            with suppress(UnsuitableError):
                return _lay_out(Site(town, half, point, rng), kind, variant)
    return None


def _lay_out(site: Site, kind: str, variant: tuple[str, ...]) -> Layout:
    setting, *details = variant if kind == "near_miss" else (kind, *variant)
    if setting == "open":
        return situations.open_street(site, *details)
    if setting == "corner":
        return situations.corner(site, *details)
    return situations.parked_row(site, *details)


def _scenario(title: str, layout: Layout, rng: np.random.Generator) -> TracedScenario:
    """The layout, with a radar, walls and odometry of its own."""
    front, *others = layout.radars
    x, y, _ = front.position
    front = replace(front, position=(x, y, round(rng.uniform(*_RADAR_HEIGHTS), 2)))
    elevation = bool(rng.integers(2))
    roughness = np.exp(rng.uniform(*np.log(_WALL_ROUGHNESS)))
    return TracedScenario(
        title=title,
        duration=round(
            layout.end + front.period / 2, 3
        ),  # So that there is a scan at the very end.
        seed=int(rng.integers(2**31)),
        ego=layout.ego,
        road_users=tuple(layout.road_users),
        parked=tuple(layout.parked),
        posts=tuple(layout.posts),
        bridges=tuple(layout.bridges),
        radars=tuple(replace(radar, elevation=elevation) for radar in (front, *others)),
        buildings=replace(layout.town.buildings, centre=rounded(layout.origin)),
        materials=Materials(wall_roughness=round(roughness, 5)),
        odometry_errors=OdometryErrors(
            scale=round(rng.normal(0, _SCALE_STD), 4),
            gyro_bias_deg=round(rng.normal(0, _GYRO_BIAS_STD), 3),
            distance_noise=_DISTANCE_NOISE,
            yaw_noise_deg=_YAW_NOISE,
        ),
    )
