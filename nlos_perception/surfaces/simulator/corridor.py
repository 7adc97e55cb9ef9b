"""The experiment of Lou (2018), simulated as raw samples: a radar steps past smooth metal objects.

Points of the plane are complex numbers, in metres.
"""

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
_PHASE_ERROR_STD = np.radians(5)  # The error is drawn anew for every channel at every stop
_CORNER_RADIUS = 0.004  # m: the radius to which the box's edges are bent
# The signal-to-noise ratio of one sample from a large plate at 1.5 m. With it, the echoes of edges
# fade out at the ends of the track.
_PLATE_SNR = 10**0.5


@dataclass(frozen=True)
class Box:
    """A rectangular box whose front runs from ``left`` to ``right``. A wall is a long, thin box."""

    left: complex
    right: complex
    depth: float = 0.225

    @property
    def corners(self) -> Complex:
        back = 1j * self.depth * (self.right - self.left) / abs(self.right - self.left)
        return np.array([self.left, self.right, self.right + back, self.left + back])

    def scattering_centres(self, sensor: complex) -> list[tuple[complex, float]]:
        """Each point that echoes, with the surface's radius of curvature there."""
        centres = []
        for start, end in zip(self.corners, np.roll(self.corners, -1), strict=True):
            local = (sensor - start) / (end - start)  # The side runs from 0 to 1.
            faces_sensor = 0 < local.real < 1 and local.imag < 0
            if faces_sensor:
                centres.append((start + local.real * (end - start), np.inf))
        return centres + [(corner, _CORNER_RADIUS) for corner in self.corners]

    def occludes(self, sensor: complex, point: complex) -> bool:
        ray, side = line_intersection(sensor, point, self.corners, np.roll(self.corners, -1))
        return bool(((ray > 0) & (ray < 1 - 1e-6) & (side > 0) & (side < 1)).any())


@dataclass(frozen=True)
class Cylinder:
    centre: complex
    radius: float = 0.1275

    def scattering_centres(self, sensor: complex) -> list[tuple[complex, float]]:
        """The one specular point, with the radius."""
        towards_sensor = sensor - self.centre
        return [(self.centre + self.radius * towards_sensor / abs(towards_sensor), self.radius)]

    def occludes(self, sensor: complex, point: complex) -> bool:
        local = (self.centre - sensor) / (point - sensor)
        return 0 < local.real < 1 and abs(local.imag * (point - sensor)) < self.radius


def thesis_radar(transmitters: int) -> Radar:
    """The AWR1443 chirp of the thesis's section 5.2, with one or two transmitters.

    It sends sixteen chirps at each stop, and its range bias is calibrated.
    """
    tx_masks = {1: [0b001], 2: [0b001, 0b100]}[transmitters]
    lines = [
        f"channelCfg 15 {sum(tx_masks)} 0",
        "adcCfg 2 1",
        "profileCfg 0 77 20 7 100 0 0 40 1 512 6000 0 0 30",
        *(f"chirpCfg {slot} {slot} 0 0 0 0 0 {mask}" for slot, mask in enumerate(tx_masks)),
        f"frameCfg 0 {transmitters - 1} {16 // transmitters} 0 20 1 0",
        f"compRangeBiasAndRxChanPhase {RANGE_BIAS}{' 1 0' * 12}",
    ]
    config = "\n".join(lines) + "\n"
    return Radar(parse_chirp(config), BOARDS["awr1443boost"])


def simulate_stops(
    radar: Radar, objects: list[Box | Cylinder], rng: np.random.Generator, track: Real = TRACK
) -> Iterator[tuple[Pose, Complex]]:
    """The radar's pose and its digitised cube at each stop."""
    for x in track:
        visible = [
            (point, radius)
            for source in objects
            for point, radius in source.scattering_centres(x)
            if not any(other.occludes(x, point) for other in objects)
        ]
        points = np.array([point for point, _ in visible])
        radii = np.array([radius for _, radius in visible])
        rays = (points - x) / 1j  # These are in the radar's frame.
        ranges = np.abs(rays)

        # Geometrical optics for an upright cylinder, which is a plane if its radius is infinite.
        reflections = 1.5 * np.sqrt(_PLATE_SNR) * ranges / np.sqrt(1 + ranges / radii)
        antenna_pattern = np.cos(np.angle(rays)) ** 2
        amplitudes = reflections * antenna_pattern
        positions = to_xyz(rays * (1 + RANGE_BIAS / ranges))
        velocities = np.zeros_like(positions)
        signal = beat_signal(radar, [direct_echoes(radar, positions, velocities, amplitudes + 0j)])

        channel_shape = radar.shape[1:3]
        phase_errors = np.exp(1j * rng.normal(0, _PHASE_ERROR_STD, (*channel_shape, 1)))
        yield Pose.planar(x, 0, np.pi / 2), digitise(radar, signal * phase_errors, rng)
