"""The experiment of Lou's thesis, at sample level: a radar stepped past smooth metal objects."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.plane import line_intersection, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.radar.devices.boards import BOARDS
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.formats.config import parse_chirp
from nlos_perception.radar.simulator.fmcw import beat_signal, digitise, direct_echoes

TRACK = np.arange(0.1, 2.21, 0.05)  # x of each stop, in m. The radar faces y.
RANGE_BIAS = 0.0652  # m
_PHASE_ERROR = np.radians(5)  # RMS, drawn anew for every channel at every stop
_CORNER = 0.004  # m: the radius to which the box's edges are bent
# Of one sample, for a large plate at 1.5 m. Edges then fade at the track's ends.
_PLATE_SNR = 10**0.5


@dataclass(frozen=True)
class Box:
    """Its front runs from ``left`` to ``right``. A wall is a long, thin box."""

    left: complex
    right: complex
    depth: float = 0.225

    @property
    def corners(self) -> Complex:
        back = 1j * self.depth * (self.right - self.left) / abs(self.right - self.left)
        return np.array([self.left, self.right, self.right + back, self.left + back])

    def glints(self, eye: complex) -> list[tuple[complex, float]]:
        """Each place that echoes, with the radius of the surface there."""
        sides = zip(self.corners, np.roll(self.corners, -1), strict=True)
        feet = [(start, end, (eye - start) / (end - start)) for start, end in sides]
        faces = [
            start + foot.real * (end - start)
            for start, end, foot in feet
            if 0 < foot.real < 1 and foot.imag < 0
        ]
        return [(face, np.inf) for face in faces] + [(corner, _CORNER) for corner in self.corners]

    def hides(self, eye: complex, point: complex) -> bool:
        ray, side = line_intersection(eye, point, self.corners, np.roll(self.corners, -1))
        return bool(((ray > 0) & (ray < 1 - 1e-6) & (side > 0) & (side < 1)).any())


@dataclass(frozen=True)
class Cylinder:
    centre: complex
    radius: float = 0.1275

    def glints(self, eye: complex) -> list[tuple[complex, float]]:
        return [
            (self.centre + self.radius * (eye - self.centre) / abs(eye - self.centre), self.radius)
        ]

    def hides(self, eye: complex, point: complex) -> bool:
        local = (self.centre - eye) / (point - eye)
        return 0 < local.real < 1 and abs(local.imag * (point - eye)) < self.radius


def thesis_radar(transmitters: int) -> Radar:
    """The AWR1443 chirp of section 5.2, with sixteen chirps at a stop and the range bias calibrated."""
    chirps = "".join(
        f"chirpCfg {slot} {slot} 0 0 0 0 0 {1 << 2 * slot}\n" for slot in range(transmitters)
    )
    config = (
        f"channelCfg 15 {(1, 5)[transmitters - 1]} 0\nadcCfg 2 1\n"
        f"profileCfg 0 77 20 7 100 0 0 40 1 512 6000 0 0 30\n{chirps}"
        f"frameCfg 0 {transmitters - 1} {16 // transmitters} 0 20 1 0\n"
        f"compRangeBiasAndRxChanPhase {RANGE_BIAS}{' 1 0' * 12}\n"
    )
    return Radar(parse_chirp(config), BOARDS["awr1443boost"])


def stops(
    radar: Radar, objects: list[Box | Cylinder], rng: np.random.Generator, track: Real = TRACK
) -> Iterator[tuple[Pose, Complex]]:
    """The radar's pose and its digitised cube at each stop."""
    for x in track:
        glints = [glint for each in objects for glint in each.glints(x)]
        lit = [
            (point, radius)
            for point, radius in glints
            if not any(each.hides(x, point) for each in objects)
        ]
        rays = (np.array([point for point, _ in lit]) - x) / 1j
        ranges, radii = np.abs(rays), np.array([radius for _, radius in lit])
        # Geometrical optics for an upright cylinder, a plane being the largest; and the antennas' patterns.
        amplitudes = (
            1.5
            * np.sqrt(_PLATE_SNR)
            * ranges
            / np.sqrt(1 + ranges / radii)
            * np.cos(np.angle(rays)) ** 2
        )
        positions = to_xyz(rays * (1 + RANGE_BIAS / ranges))
        signal = beat_signal(
            radar, [direct_echoes(radar, positions, 0 * positions, amplitudes + 0j)]
        )
        errors = np.exp(1j * rng.normal(0, _PHASE_ERROR, (*radar.shape[1:3], 1)))
        yield Pose.planar(x, 0, np.pi / 2), digitise(radar, signal * errors, rng)
