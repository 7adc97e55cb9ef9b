"""From the mirror images of a vehicle to the vehicle, and to the mirrors.

Two images differ by a rotation of twice the angle between their mirrors, so two mirrors leave one
angle free, and a third fixes it. Positions are from the aperture's centre.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.errors import NlosError
from nlos_perception.core.plane import segments_intersect, to_complex, to_xyz
from nlos_perception.mirror.registration import Motion

MAX_ERROR = 0.12  # m RMS. A vaguer position is not reported.
_MAX_MISFIT = 5.0  # standard deviations
_KNOWN_MIRROR_ERROR = (0.02, 0.002)  # m along its normal, and rad


class NoPositionError(NlosError):
    """The images do not fix where the vehicle is."""


@dataclass(frozen=True, eq=False)
class Views:
    """The registered images, as where each shows one point of the vehicle and how it is turned."""

    motions: list[Motion]  # From the first image to each.
    anchor: Real  # (3,) that point, in the first image
    place_std: Real  # (image,) m
    turn_std: Real  # (image,) rad
    clock_std: float  # m. It moves every image along its line of sight.

    @property
    def places(self) -> Complex:
        return np.array([to_complex(motion(self.anchor)) for motion in self.motions])


@dataclass(frozen=True, eq=False)
class Unfolded:
    motion: Motion  # From the first image to the vehicle.
    covariance: Real  # (3, 3) of the anchor's x and y, and of the heading
    direct: bool  # One of the images is the vehicle itself.


def reflection(segment: Real) -> Motion:
    """In the line through two level points (2, 2)."""
    start, end = to_complex(segment)
    turn = ((end - start) / abs(end - start)) ** 2
    return Motion(complex(turn), complex(start - turn * start.conjugate()), True)


def unfold(views: Views, known: Real, remembered: Real) -> Unfolded:
    """``known`` mirrors (mirror, 2, 2) are trusted; ``remembered`` ones only if two agree."""
    reflected = np.array([motion.reflects for motion in views.motions])
    if reflected.any():
        return _by_direct_path(views, reflected)
    try:
        if len(views.motions) < 3:
            raise NoPositionError(f"too few mirrors: {len(views.motions)}, where three are needed")
        return _by_three_mirrors(views)
    except NoPositionError:
        if unfolded := _by_mirrors(views, known, 1) or _by_mirrors(views, remembered, 2):
            return unfolded
        raise


def _by_direct_path(views: Views, reflected: Mask) -> Unfolded:
    """The vehicle itself is the nearest image, and the only one of its handedness."""
    places = views.places
    nearest = int(np.abs(places).argmin())
    if (reflected == reflected[nearest]).sum() > 1:
        raise NoPositionError("some images have been reflected twice")
    # Each of the others must be a pure reflection of it: moved along the mirror's normal only.
    turns = np.array([motion.rotation for motion in views.motions])
    along = np.sqrt(turns * turns[nearest])
    slide = ((places - places[nearest]) * along.conj()).real
    if (
        np.abs(slide) > 0.05 + _MAX_MISFIT * np.abs(places - places[nearest]) * views.turn_std.max()
    ).any():
        raise NoPositionError("the images are not mirror images of the nearest one")
    spread = views.place_std[nearest] ** 2 + views.clock_std**2
    return Unfolded(
        views.motions[nearest], np.diag([spread, spread, views.turn_std[nearest] ** 2]), True
    )


def _by_three_mirrors(views: Views) -> Unfolded:
    """The anchor lies on the normal of every mirror through that mirror's image of it."""
    places, halves = views.places, np.angle([motion.rotation for motion in views.motions]) / 2

    def misfit(values: Real) -> Real:
        x, y, normal = values
        return np.asarray(((x + 1j * y - places) * np.exp(-1j * (normal + halves))).imag)

    # That is linear and homogeneous in the first normal and the anchor on its axes.
    back, seen = np.exp(-1j * halves), places * np.exp(-1j * halves)
    solution = np.linalg.svd(np.column_stack([back.imag, back.real, -seen.imag, seen.real]))[2][-1]
    normal = complex(*solution[2:])
    if abs(normal) < 1e-6:
        raise NoPositionError("the mirrors are parallel")
    start = complex(*solution[:2]) / normal.conjugate()
    x, y, angle = values = least_squares(misfit, [start.real, start.imag, np.angle(normal)]).x

    anchor, back = x + 1j * y, np.exp(-1j * (angle + halves))
    depths = ((anchor - places) * back).real
    terms = np.column_stack([back.imag, back.real, -depths])
    by_clock = views.clock_std * (places / np.abs(places) * back).imag
    noise = np.diag(views.place_std**2 + (depths * views.turn_std / 2) ** 2) + np.outer(
        by_clock, by_clock
    )
    solver = np.linalg.pinv(terms, rcond=1e-12)
    covariance = np.diag([1, 1, 2]) @ solver @ noise @ solver.T @ np.diag([1, 1, 2])
    if np.ptp(np.unwrap(2 * halves)) < 0.05:
        raise NoPositionError("the mirrors are parallel")
    if np.trace(covariance[:2, :2]) > MAX_ERROR**2:
        raise NoPositionError(
            "the mirrors are too near parallel, or to meeting in one point, for these images: the "
            f"position is loose by {np.sqrt(np.trace(covariance[:2, :2])):.2f} m"
        )
    if (np.abs(misfit(values)) > 0.01 + _MAX_MISFIT * np.sqrt(np.diag(noise))).any():
        raise NoPositionError("the images do not agree on one vehicle")
    if (np.abs(places) < abs(anchor)).any():
        raise NoPositionError("the vehicle would be behind one of its mirrors")
    turn = -np.exp(2j * angle)
    return Unfolded(
        Motion(complex(turn), complex(anchor - turn * places[0].conjugate()), True),
        covariance,
        False,
    )


def _by_mirrors(views: Views, mirrors: Real, needed: int) -> Unfolded | None:
    """Through each mirror that an image is seen in. All must agree."""
    votes = []
    for segment in mirrors:
        for motion, place in zip(views.motions, views.places, strict=True):
            if segments_intersect(np.zeros(2), to_xyz(place), *segment):
                probes = views.anchor + np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])
                votes.append((reflection(segment)(motion(probes)), probes, abs(place)))
    if len(votes) < needed or np.ptp([vote[0] for vote in votes], axis=0).max() > MAX_ERROR:
        return None
    unfolded, probes, distance = votes[0]
    offset, tilt = _KNOWN_MIRROR_ERROR
    spread = (2 * offset) ** 2 + (distance * tilt) ** 2 + views.clock_std**2
    return Unfolded(
        Motion.between(probes, unfolded, reflects=True),
        np.diag([spread, spread, (2 * tilt) ** 2]),
        False,
    )


def lit_mirror(vehicle: Real, image: Real) -> Real:
    """The ends (2, 2) of the part of a mirror in which the points of ``vehicle`` show as ``image``."""
    real, seen = to_complex(vehicle), to_complex(image)
    normal = (seen - real).mean() / abs((seen - real).mean())
    bounces = seen * (((seen + real).mean() / 2) / normal).real / (seen / normal).real
    ends = bounces[np.argsort((bounces / normal).imag)[[0, -1]]]
    return np.column_stack([ends.real, ends.imag])
