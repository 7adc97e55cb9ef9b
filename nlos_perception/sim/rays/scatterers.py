"""The points that scatter. Their places and cross-sections are assumed, typical values."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from nlos_perception.core.arrays import Integer, Mask, Real, length, unit
from nlos_perception.core.labels import NOBODY, Kind
from nlos_perception.sim.bodies import BODIES, Body
from nlos_perception.sim.rays.shapes import AXLE

STANDOFF = 0.03  # m between a scatterer and its surface, which would otherwise hide it
KINDS = {
    "pedestrian": Kind.PEDESTRIAN,
    "child": Kind.PEDESTRIAN,
    "cyclist": Kind.CYCLIST,
    "car": Kind.CAR,
    "truck": Kind.TRUCK,
    "reflector": Kind.OTHER,
}

# A row is one part of a body. Its place is x, y and z as fractions of the body's length, width and
# height. Then come its share of the cross-section, and its swing: at the phase p of the stride or
# the wheel, it moves at 1 + swing cos(p) times the body's speed.
_WALKER = np.array(
    [
        [0, 0.0, 0.93, 0.08, 0.0],  # head
        [0, 0.0, 0.72, 0.30, 0.05],  # chest
        [0, 0.0, 0.53, 0.22, 0.05],  # hips
        [0, 0.45, 0.55, 0.05, -0.6],  # arms
        [0, -0.45, 0.55, 0.05, 0.6],
        [0, 0.2, 0.3, 0.10, 0.5],  # knees
        [0, -0.2, 0.3, 0.10, -0.5],
        [0, 0.2, 0.08, 0.05, 1.0],  # ankles, each of which stops once in a stride
        [0, -0.2, 0.08, 0.05, -1.0],
    ]
)
_CYCLIST = np.array(
    [
        [0.05, 0, 0.95, 0.05, 0.0],  # head
        [-0.05, 0, 0.75, 0.2, 0.0],  # chest
        [0.25, 0, 0.62, 0.15, 0.0],  # handlebar
        [0.0, 0, 0.35, 0.2, 0.0],  # frame
        [0.0, 0.3, 0.2, 0.08, 0.25],  # pedals
        [0.0, -0.3, 0.2, 0.08, -0.25],
        [0.38, 0, 0.22, 0.12, 0.6],  # wheels
        [-0.38, 0, 0.22, 0.12, -0.6],
    ]
)
_STRIDE = 0.83  # of a person's height, for two steps
_SCATTERER_SPACING = 1.2  # m along a vehicle's sides
_SIDES_IN_VIEW = 0.45  # The share of a vehicle's scatterers that its own body leaves in view.
_HUB_HEIGHT = 0.3  # m
_LAMP_HEIGHT = 0.65  # m


@dataclass(frozen=True, eq=False)
class Scatterers:
    """Isotropic point scatterers in the frame ``map``."""

    positions: Real  # (scatterer, 3) m
    velocities: Real  # (scatterer, 3) m/s
    rcs: Real  # (scatterer,) m^2, the mean
    kinds: Integer  # (scatterer,) of Kind
    ids: Integer  # (scatterer,) The number of the road user, or NOBODY.
    steady: Mask  # (scatterer,) Its cross-section does not fluctuate.

    @classmethod
    def of(
        cls,
        positions: Real,
        rcs: ArrayLike,
        kind: Kind = Kind.BACKGROUND,
        *,
        velocities: ArrayLike = 0.0,
        owner: int = NOBODY,
        steady: bool = False,
    ) -> "Scatterers":
        count = len(positions)
        return cls(
            positions,
            np.zeros((count, 3)) + np.asarray(velocities),
            np.zeros(count) + np.asarray(rcs),
            np.full(count, kind),
            np.full(count, owner),
            np.full(count, steady),
        )

    @classmethod
    def joined(cls, groups: Sequence["Scatterers"]) -> "Scatterers":
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(group, name) for group in groups]) for name in names))

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, kept: Mask | Integer) -> "Scatterers":
        return Scatterers(*(getattr(self, field.name)[kept] for field in fields(self)))


def body_parts(kind: str, travelled: float) -> tuple[Real, Real, Real]:
    """A body's scatterers on its own axes, when it has ``travelled`` so many metres.

    Returns their positions (part, 3) in m, their cross-sections (part,) in m^2, and their speeds
    (part,) along x relative to the body, as fractions of the body's speed.
    """
    body = BODIES[kind]
    total = 10 ** (body.rcs_dbsm / 10)
    if body.scatterers == 1:
        return np.array([[0, 0, body.height]]), np.array([total]), np.zeros(1)
    if body.is_vehicle:
        positions = _round_a_vehicle(body)
        count = len(positions)
        return positions, np.full(count, total / (_SIDES_IN_VIEW * count)), np.zeros(count)
    parts = _CYCLIST if kind == "cyclist" else _WALKER
    positions = parts[:, :3] * [body.length, body.width, body.height]
    shares, swings = parts[:, 3:].T
    stride = _STRIDE * body.height
    phase = 2 * np.pi * travelled / stride
    positions[:, 0] += swings * np.sin(phase) * stride / (2 * np.pi)
    return positions, total * shares, swings * np.cos(phase)


def _round_a_vehicle(body: Body) -> Real:
    """The corners, the number plates, the wheels, and the seams along the sides."""
    x = body.length / 2 + STANDOFF
    y = body.width / 2 + STANDOFF
    along = np.linspace(-x, x, round(body.length / _SCATTERER_SPACING) + 1)
    sides = [(place, side, _LAMP_HEIGHT) for place in along for side in (-y, y)]
    plates = [(end, 0, _HUB_HEIGHT) for end in (-x, x)]
    axles = (-AXLE * body.length, AXLE * body.length)
    wheels = [(axle, side, _HUB_HEIGHT) for axle in axles for side in (-y, y)]
    return np.array(sides + plates + wheels)


def along_walls(
    walls: Real, heights: tuple[float, float], density: float, rng: np.random.Generator
) -> Real:
    """Random points (point, 3) on both sides of walls (wall, end, 2), ``density`` to a metre on each."""
    spans = walls[:, 1] - walls[:, 0]
    wall = np.repeat(np.arange(len(walls)), rng.poisson(2 * density * length(spans)))
    normals = unit(spans[wall, ::-1] * [-1, 1]) * rng.choice([-1, 1], (len(wall), 1))
    places = walls[wall, 0] + rng.random((len(wall), 1)) * spans[wall] + STANDOFF * normals
    return np.column_stack([places, rng.uniform(*heights, len(wall))])
