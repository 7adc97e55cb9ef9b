"""From a capture to the hidden vehicle's antennas, or to the reason why not."""

import logging
from dataclasses import dataclass, field

import numpy as np

from nlos_perception.core.arrays import Real, length
from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Observation
from nlos_perception.mirror import wavenumber
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.gates import Gate
from nlos_perception.mirror.imaging import form_images
from nlos_perception.mirror.registration import Motion
from nlos_perception.mirror.shape import find_shape, measure_views
from nlos_perception.mirror.signatures import Search, by_focusing, by_phase_difference
from nlos_perception.mirror.unfolding import NoPositionError, Unfolded, lit_mirror, unfold

log = logging.getLogger(__name__)

_WORTH_POLISHING, _POLISHED = 0.5, 0.999  # Shares of the points that agree on the shape.
_NO_MIRRORS = np.zeros((0, 2, 2))
_MEMORY = 1.5  # s
_CONFIDENCE = 0.995  # Hundreds of points that agree across several images do not come by chance.


@dataclass(frozen=True, kw_only=True)
class Imaging(Parameters):
    """How a capture becomes a vehicle."""

    synchronisation: str = parameter(
        "focusing",
        help="By carrier phase, or the paper's phase differences",
        choices=("focusing", "paper"),
    )
    min_range: float = parameter(
        3.0, help="Of the nearest image looked for", unit="m", low=1, high=50
    )
    max_range: float = parameter(60.0, help="Of the farthest", unit="m", low=2, high=200)
    max_height: float = parameter(
        1.3, help="Of a signature antenna, above or below the aperture", unit="m", low=0.1, high=5
    )
    known_mirrors: tuple[float, ...] = parameter(
        (), help="x, y of both ends of each mirror that is known, on the aperture's axes", unit="m"
    )

    def check(self) -> None:
        if self.min_range >= self.max_range:
            raise InputError("min_range must be less than max_range")
        ends = self.known_mirrors
        if len(ends) % 4 or not length(np.diff(np.reshape(ends, (-1, 2, 2)), axis=1)).all():
            raise InputError("known_mirrors takes four numbers for each mirror: two different ends")


@dataclass(frozen=True, eq=False)
class Sighting:
    """In the capture's frame. Without a ``vehicle``, ``reason`` says why."""

    images: Real = field(default_factory=lambda: np.zeros((0, 3)))  # (point, 3) m, as they appear
    clock: float = np.nan  # m, modulo the capture's period
    reason: str = ""
    vehicle: Observation | None = None
    points: Real = field(default_factory=lambda: np.zeros((0, 3)))  # (point, 3) m, its antennas
    mirrors: Real = field(default_factory=lambda: np.zeros((0, 2, 2)))  # The ends of each lit part.


@dataclass(frozen=True, eq=False)
class _Memory:
    stamp: float
    pairs: Real
    clouds: list[Real]
    mirrors: Real  # In the fixed frame.


class MirrorImager:
    """Each frame starts from the one before, if that was recent and good."""

    def __init__(self, settings: Imaging | None = None) -> None:
        self.settings = settings or Imaging()
        self._memory: _Memory | None = None

    def image(self, capture: Capture, pose: Pose | None = None) -> Sighting:
        """Synchronise, image, register the images, and unfold them.

        With the aperture's ``pose`` in a fixed frame, the last frame's mirrors can stand in when
        too few are seen.
        """
        memory, self._memory = self._memory, None
        if memory and not 0 < capture.stamp - memory.stamp <= _MEMORY:
            memory = None
        if not capture.samples.any():
            return Sighting(reason="the capture is silent")
        pairs, clock = self._synchronise(capture, memory)
        if not len(pairs):
            return Sighting(reason="no image of both signature antennas was found")
        gates = [Gate.round(pair) for pair in pairs]
        if capture.pitch and not wavenumber.suits(capture, gates):
            log.warning(
                "the receivers form an even grid %.1f wavelengths apart, so the images may alias; "
                "an irregular layout does not",
                capture.pitch / capture.wavelength,
            )

        imaged = form_images(capture, gates, clock, _carry_over(memory, pairs))
        to_fixed = (pose or Pose()) @ Pose(capture.centre)
        remembered = _moved(memory.mirrors, to_fixed.inverse()) if memory and pose else _NO_MIRRORS
        known = np.reshape(self.settings.known_mirrors, (-1, 2, 2)) - capture.centre[:2]
        try:
            shape = find_shape(capture, imaged, gates, pairs)
            if _WORTH_POLISHING < shape.agreement < _POLISHED:
                # What one image resolves puts right the rows that have slipped in another.
                imaged = form_images(capture, gates, imaged.points.clock, shape.images)
                shape = find_shape(capture, imaged, gates, pairs)
            views = measure_views(capture, imaged, shape)
            self._memory = _Memory(capture.stamp, pairs, shape.images, _NO_MIRRORS)
            unfolded = unfold(views, known, remembered)
        except NoPositionError as reason:
            return Sighting(
                imaged.points.positions + capture.centre, imaged.points.clock, str(reason)
            )

        vehicle = unfolded.motion(shape.points)
        reflections = [
            motion for motion in views.motions if motion.reflects != unfolded.motion.reflects
        ]
        mirrors = np.reshape(
            [lit_mirror(vehicle, motion(shape.points)) for motion in reflections], (-1, 2, 2)
        )
        self._memory = _Memory(capture.stamp, pairs, shape.images, _moved(mirrors, to_fixed))
        return Sighting(
            images=imaged.points.positions + capture.centre,
            clock=imaged.points.clock,
            vehicle=_box(vehicle + capture.centre, shape.outline_std, unfolded),
            points=vehicle + capture.centre,
            mirrors=mirrors + capture.centre[:2],
        )

    def _synchronise(self, capture: Capture, memory: _Memory | None) -> tuple[Real, float]:
        settings = self.settings
        if settings.synchronisation == "paper":
            found = by_phase_difference(capture)
        else:
            search = Search((settings.min_range, settings.max_range), settings.max_height)
            found = by_focusing(capture, search, memory.pairs if memory else None)
        distances, heights = length(found.pairs), np.abs(found.pairs[..., 2])
        sound = (
            (distances > settings.min_range / 2)
            & (distances < settings.max_range)
            & (heights < 2 * settings.max_height)
        )
        near = length(found.pairs[:, 0] - found.pairs[:, 1]) < 20
        return found.pairs[sound.all(axis=1) & near], found.clock


def _carry_over(memory: _Memory | None, pairs: Real) -> list[Real] | None:
    """The last frame's clouds, each moved as its signature antennas have."""
    if memory is None or len(memory.pairs) != len(pairs):
        return None
    earlier = length(pairs[:, None] - memory.pairs).sum(axis=-1).argmin(axis=1)
    return [
        Motion.between(memory.pairs[old], pair)(memory.clouds[old])
        for old, pair in zip(earlier, pairs, strict=True)
    ]


def _moved(mirrors: Real, pose: Pose) -> Real:
    return pose.apply(np.pad(mirrors, ((0, 0), (0, 0), (0, 1))))[..., :2]


def _box(points: Real, outline_std: float, unfolded: Unfolded) -> Observation:
    """The upright box of least area. Nothing tells its front from its back."""
    headings = np.radians(np.arange(0, 180, 0.05))
    turned = to_complex(points) * np.exp(-1j * headings)[:, None]
    lengths, widths = np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)
    best = np.where(lengths >= widths, lengths * widths, np.inf).argmin()
    middle = complex(
        *(np.mean([part.min(), part.max()]) for part in (turned[best].real, turned[best].imag))
    )
    centre = middle * np.exp(1j * headings[best])
    covariance = outline_std**2 * np.eye(3)
    covariance[:2, :2] += unfolded.covariance[:2, :2]
    return Observation(
        position=np.array([centre.real, centre.imag, points[:, 2].mean()]),
        covariance=covariance,
        hidden=not unfolded.direct,
        confidence=_CONFIDENCE,
        heading=float(headings[best]),
        heading_variance=float(unfolded.covariance[2, 2] + (outline_std / lengths[best]) ** 2),
        heading_period=np.pi,
        length=float(lengths[best]),
        width=float(widths[best]),
        size_variance=(2 * outline_std) ** 2,
    )
