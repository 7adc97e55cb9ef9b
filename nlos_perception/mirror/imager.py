"""The mirror imager's top level: from a capture to the hidden vehicle's antennas and box."""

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
from nlos_perception.mirror.clean import clean
from nlos_perception.mirror.gates import Gate
from nlos_perception.mirror.registration import RigidTransform
from nlos_perception.mirror.shape import find_shape, image_poses
from nlos_perception.mirror.synchronisation import (
    MAX_SEPARATION,
    SearchRegion,
    by_focusing,
    by_phase_difference,
)
from nlos_perception.mirror.unfolding import (
    NoPositionError,
    VehiclePose,
    illuminated_segment,
    unfold,
)

log = logging.getLogger(__name__)

# CLEAN runs a second time if the shape's inlier fraction lies between these two.
_MIN_INLIERS_TO_REFIT = 0.5
_MAX_INLIERS_TO_REFIT = 0.999
_NO_MIRRORS: Real = np.zeros((0, 2, 2))
_MAX_FRAME_GAP = 1.5  # s. An older frame is not used as a start.
_CONFIDENCE = 0.995  # Hundreds of points that agree across several images do not come by chance.


@dataclass(frozen=True, kw_only=True)
class ImagerSettings(Parameters):
    """Where the imager searches, and what it knows of the mirrors."""

    synchronisation: str = parameter(
        "focusing",
        help="The signature antennas are located by focusing their carrier, or by the paper's "
        "two-tone phase differences.",
        choices=("focusing", "paper"),
    )
    min_range: float = parameter(
        3.0, help="The search for mirror images starts at this range.", unit="m", low=1, high=50
    )
    max_range: float = parameter(
        60.0, help="The search for mirror images ends at this range.", unit="m", low=2, high=200
    )
    max_height: float = parameter(
        1.3,
        help="Signature antennas are searched for up to this far above and below the aperture.",
        unit="m",
        low=0.1,
        high=5,
    )
    known_mirrors: tuple[float, ...] = parameter(
        (),
        help="Each known mirror is given by its two ends, as x1, y1, x2, y2 in the aperture's frame.",
        unit="m",
    )

    def check(self) -> None:
        if self.min_range >= self.max_range:
            raise InputError("min_range must be less than max_range")
        message = "known_mirrors takes four numbers for each mirror: two different ends"
        if len(self.known_mirrors) % 4:
            raise InputError(message)
        ends = np.reshape(self.known_mirrors, (-1, 2, 2))
        if not length(ends[:, 1] - ends[:, 0]).all():
            raise InputError(message)


@dataclass(frozen=True, eq=False)
class ImagerResult:
    """What one capture shows, in its own frame. If there is no ``vehicle``, ``reason`` says why."""

    # (point, 3) m: the antennas where the mirrors show them
    images: Real = field(default_factory=lambda: np.zeros((0, 3)))
    clock_offset: float = np.nan  # m, modulo the capture's clock period
    reason: str = ""
    vehicle: Observation | None = None
    # (point, 3) m: the antennas where they really are
    points: Real = field(default_factory=lambda: np.zeros((0, 3)))
    # (mirror, 2, 2) m: the ends of each mirror's illuminated part
    mirrors: Real = field(default_factory=lambda: np.zeros((0, 2, 2)))


@dataclass(frozen=True, eq=False)
class _LastFrame:
    stamp: float
    pairs: Real  # (image, 2, 3) m: the signature antennas, from the aperture's centre
    clouds: list[Real]  # Each image's points (point, 3) m, from the aperture's centre.
    mirrors: Real  # (mirror, 2, 2) m, in the fixed frame


class MirrorImager:
    """Images a hidden vehicle through its neighbours' reflections, after Zhang et al. (2019).

    Each frame starts from the one before, if that was recent and its images agreed on a shape.
    """

    def __init__(self, settings: ImagerSettings | None = None) -> None:
        self.settings = settings or ImagerSettings()
        self._last_frame: _LastFrame | None = None

    def image(self, capture: Capture, pose: Pose | None = None) -> ImagerResult:
        """Synchronise, form the images by CLEAN, merge them into one shape, and unfold it.

        ``pose`` is that of the capture's frame in a fixed frame. With it, the last frame's mirrors
        can be used when too few are seen.
        """
        last = self._pop_last_frame(capture.stamp)
        if not capture.samples.any():
            return ImagerResult(reason="the capture is silent")

        pairs, clock_offset = self._synchronise(capture, last)
        if not len(pairs):
            return ImagerResult(reason="no image of both signature antennas was found")
        gates = [Gate.around(pair) for pair in pairs]
        _warn_of_aliasing(capture, gates)

        cleaned = clean(capture, gates, clock_offset, _predict_clouds(last, pairs))

        centre_to_fixed = (pose or Pose()) @ Pose(capture.centre)
        known = np.reshape(self.settings.known_mirrors, (-1, 2, 2)) - capture.centre[:2]
        remembered = _NO_MIRRORS
        if last and pose:
            remembered = _transform_mirrors(last.mirrors, centre_to_fixed.inverse())
        try:
            shape = find_shape(capture, cleaned, gates, pairs)
            if _MIN_INLIERS_TO_REFIT < shape.inlier_fraction < _MAX_INLIERS_TO_REFIT:
                # A row that one image resolves well corrects that row in the other images.
                cleaned = clean(
                    capture, gates, cleaned.sources.clock_offset, shape.predicted_images
                )
                shape = find_shape(capture, cleaned, gates, pairs)
            poses = image_poses(capture, cleaned, shape)
            # The shape is a good start for the next frame, even if it cannot be unfolded.
            self._last_frame = _LastFrame(capture.stamp, pairs, shape.predicted_images, _NO_MIRRORS)
            vehicle_pose = unfold(poses, known, remembered)
        except NoPositionError as error:
            return ImagerResult(
                images=cleaned.sources.positions + capture.centre,
                clock_offset=cleaned.sources.clock_offset,
                reason=str(error),
            )

        antennas = vehicle_pose.transform.apply(shape.points)
        segments = [
            illuminated_segment(antennas, transform.apply(shape.points))
            for transform in poses.transforms
            if transform.reflects != vehicle_pose.transform.reflects  # A direct path has no mirror.
        ]
        mirrors = np.reshape(segments, (-1, 2, 2))
        fixed_mirrors = _transform_mirrors(mirrors, centre_to_fixed)
        self._last_frame = _LastFrame(capture.stamp, pairs, shape.predicted_images, fixed_mirrors)
        return ImagerResult(
            images=cleaned.sources.positions + capture.centre,
            clock_offset=cleaned.sources.clock_offset,
            vehicle=_bounding_box(antennas + capture.centre, shape.outline_std, vehicle_pose),
            points=antennas + capture.centre,
            mirrors=mirrors + capture.centre[:2],
        )

    def _pop_last_frame(self, stamp: float) -> _LastFrame | None:
        """Forget the last frame, and return it if it came shortly before ``stamp``."""
        last = self._last_frame
        self._last_frame = None
        if last and 0 < stamp - last.stamp <= _MAX_FRAME_GAP:
            return last
        return None

    def _synchronise(self, capture: Capture, last: _LastFrame | None) -> tuple[Real, float]:
        """The plausible pairs of signature antennas (image, 2, 3), and the coarse clock offset."""
        settings = self.settings
        if settings.synchronisation == "paper":
            found = by_phase_difference(capture)
        else:
            region = SearchRegion((settings.min_range, settings.max_range), settings.max_height)
            found = by_focusing(capture, region, last.pairs if last else None)

        ranges = length(found.pairs)
        in_range = (ranges > settings.min_range / 2) & (ranges < settings.max_range)
        in_height = np.abs(found.pairs[..., 2]) < 2 * settings.max_height
        separations = length(found.pairs[:, 0] - found.pairs[:, 1])
        plausible = (in_range & in_height).all(axis=1) & (separations < MAX_SEPARATION)
        return found.pairs[plausible], found.clock_offset


def _warn_of_aliasing(capture: Capture, gates: list[Gate]) -> None:
    if capture.pitch and not wavenumber.is_applicable(capture, gates):
        log.warning(
            "the receivers form an even grid %.1f wavelengths apart, so the images may alias; "
            "an irregular layout does not",
            capture.pitch / capture.wavelength,
        )


def _predict_clouds(last: _LastFrame | None, pairs: Real) -> list[Real] | None:
    """The last frame's clouds, each moved as its signature antennas have moved."""
    if last is None or len(last.pairs) != len(pairs):
        return None
    nearest = length(pairs[:, None] - last.pairs).sum(axis=-1).argmin(axis=1)
    return [
        RigidTransform.fit(last.pairs[index], pair).apply(last.clouds[index])
        for index, pair in zip(nearest, pairs, strict=True)
    ]


def _transform_mirrors(mirrors: Real, pose: Pose) -> Real:
    """Apply a pose to mirrors' ends (mirror, 2, 2), which are taken to lie at z = 0."""
    ends = np.pad(mirrors, ((0, 0), (0, 0), (0, 1)))
    return pose.apply(ends)[..., :2]


def _bounding_box(points: Real, outline_std: float, pose: VehiclePose) -> Observation:
    """The upright box of least area round the points. Its front cannot be told from its back."""
    headings = np.radians(np.arange(0, 180, 0.05))
    rotated = to_complex(points) * np.exp(-1j * headings)[:, None]  # (heading, point)
    lengths = np.ptp(rotated.real, axis=1)
    widths = np.ptp(rotated.imag, axis=1)
    best = np.where(lengths >= widths, lengths * widths, np.inf).argmin()

    along = rotated[best].real
    across = rotated[best].imag
    rotated_centre = complex((along.min() + along.max()) / 2, (across.min() + across.max()) / 2)
    centre = rotated_centre * np.exp(1j * headings[best])
    covariance = outline_std**2 * np.eye(3)
    covariance[:2, :2] += pose.covariance[:2, :2]
    return Observation(
        position=np.array([centre.real, centre.imag, points[:, 2].mean()]),
        covariance=covariance,
        hidden=not pose.direct,
        confidence=_CONFIDENCE,
        heading=float(headings[best]),
        heading_variance=float(pose.covariance[2, 2] + (outline_std / lengths[best]) ** 2),
        heading_period=np.pi,
        length=float(lengths[best]),
        width=float(widths[best]),
        size_variance=(2 * outline_std) ** 2,
    )
