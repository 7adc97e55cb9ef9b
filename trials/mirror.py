"""Mirror-imaging scenes, shared by the tests and the benchmark.

The reference scene is the paper's: a 3 x 1 x 0.6 m vehicle with 200 antennas at (7, 1.5) m, three
mirrors that almost meet in a point, and all paths summed at 10 dB.
"""

from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import directed_hausdorff

from nlos_perception.core.arrays import direction, length, wrap
from nlos_perception.core.pose import Pose
from nlos_perception.mirror.imager import MirrorImager
from nlos_perception.mirror.simulator.signal import (
    ApertureSettings,
    antenna_rings,
    mirrored,
    simulate_capture,
)


def line(slope, intercept):
    """The ends (2, 2) of a long mirror on the line y = slope * x + intercept."""
    return np.array([[-50, intercept - 50 * slope], [50, intercept + 50 * slope]], float)


PAPER_MIRRORS = np.array([line(1.02, 3), line(0.25, 3.25), line(3, 4)])


@dataclass(frozen=True)
class Scene:
    pose: Pose = field(default_factory=lambda: Pose.planar(7, 1.5, 0))
    size: tuple = (3.0, 1.0, 0.6)  # m: length, width and height
    mirrors: np.ndarray = field(default_factory=lambda: PAPER_MIRRORS)
    aperture: ApertureSettings = field(default_factory=ApertureSettings)
    spacing: float = 0.16  # m between antennas
    direct: bool = False
    random_phases: bool = False
    weakest_gain: float = 1.0

    @property
    def antennas(self):
        antennas, _ = antenna_rings(*self.size, self.spacing)
        return self.pose.apply(antennas)

    @property
    def signature_antennas(self):
        _, signature_antennas = antenna_rings(*self.size, self.spacing)
        return self.pose.apply(signature_antennas)

    def record(self, rng, receivers=None):
        """A capture, and its true clock offset in metres."""
        if receivers is None:
            receivers = self.aperture.receivers(rng)
        clock_offset = rng.uniform(-300, 300)
        path_count = len(self.mirrors) + 1
        magnitudes = rng.uniform(self.weakest_gain, 1, path_count)
        gains = magnitudes * np.exp(2j * np.pi * rng.random(path_count))
        capture = simulate_capture(
            self.aperture,
            receivers,
            self.antennas,
            self.signature_antennas,
            self.mirrors,
            gains,
            clock_offset,
            rng,
            direct=self.direct,
            random_phases=self.random_phases,
        )
        return capture, clock_offset


def mirror_showing(centre, image):
    """The mirror in which ``centre`` appears at ``image``."""
    middle = (centre + image)[:2] / 2
    normal = (image - centre)[:2] / length(image - centre)
    return middle + np.outer([-50, 50], [-normal[1], normal[0]])


def random_scene(rng, count=None, distance=None):
    """A vehicle of random size and heading, seen in mirrors of unequal strength.

    By default there are 3 to 5 mirrors, and the vehicle is 5 to 8 m away. Layouts that magnify an
    error in an image's position 30 times or more are redrawn. The paper's magnifies it 29 times.
    """
    count = count or rng.integers(3, 6)
    distance = distance or rng.uniform(5, 8)
    size = (rng.uniform(2.5, 4.5), rng.uniform(1, 1.9), rng.uniform(0.5, 0.9))
    diagonal = np.hypot(size[0], size[1])
    while True:
        centre = distance * direction(rng.uniform(0, np.pi))
        image_ranges = distance + rng.uniform(2, 6, (count, 1))
        image_bearings = np.pi / 2 + rng.uniform(-0.9, 0.9, count)
        images = image_ranges * direction(image_bearings)
        pose = Pose.planar(centre[0], centre[1], rng.uniform(-np.pi, np.pi))
        mirrors = np.array([mirror_showing(centre, image) for image in images])
        scene = Scene(pose, size, mirrors, random_phases=rng.random() < 0.5, weakest_gain=0.6)

        separations = length(images - centre)
        normals = (images - centre) / separations[:, None]
        jacobian = np.column_stack([-normals[:, 1], normals[:, 0], separations])
        magnification = np.linalg.norm(np.linalg.pinv(jacobian)[:2])
        in_front_of_mirrors = all(
            (length(mirrored(scene.antennas, mirror)) > length(scene.antennas)).all()
            for mirror in mirrors
        )
        if in_front_of_mirrors and magnification < 30 and separations.min() > diagonal:
            return scene


def hausdorff(found, truth):
    """The Hausdorff distance between two clouds, which is infinite if nothing was found."""
    if not len(found):
        return np.inf
    return max(directed_hausdorff(found, truth)[0], directed_hausdorff(truth, found)[0])


class TrialResult(NamedTuple):
    """The errors are infinite if the imager reported no position."""

    hausdorff: float  # m
    centre_error: float  # m
    clock_error: float  # m
    seconds: float
    mahalanobis: float  # The centre's horizontal error, in reported standard deviations.


def trial(seed, scene=None, **layout):
    """Image one capture of ``scene``, or of a ``random_scene`` with the given ``layout``."""
    rng = np.random.default_rng(seed)
    scene = scene or random_scene(rng, **layout)
    capture, clock_offset = scene.record(rng)
    start = perf_counter()
    result = MirrorImager().image(capture)
    seconds = perf_counter() - start
    if result.vehicle is None:
        return TrialResult(np.inf, np.inf, np.inf, seconds, np.inf)
    error = result.vehicle.position - scene.pose.translation
    covariance = result.vehicle.covariance[:2, :2]
    return TrialResult(
        hausdorff=hausdorff(result.points, scene.antennas),
        centre_error=length(error),
        clock_error=abs(wrap(result.clock_offset - clock_offset, capture.clock_period)),
        seconds=seconds,
        mahalanobis=np.sqrt(error[:2] @ np.linalg.solve(covariance, error[:2])),
    )


def tracked_trial(seed, frames):
    """Follow a vehicle that drives and turns, at 10 Hz.

    Returns one row for each frame: the Hausdorff distance in metres, and the seconds taken.
    """
    rng = np.random.default_rng(seed)
    imager = MirrorImager()
    receivers = ApertureSettings().receivers(rng)
    rows = []
    for frame in range(frames):
        scene = Scene(pose=Pose.planar(7 + 0.3 * frame, 1.5 - 0.03 * frame, -0.01 * frame))
        capture, _ = scene.record(rng, receivers)
        capture = replace(capture, stamp=0.1 * frame)
        start = perf_counter()
        result = imager.image(capture)
        rows.append((hausdorff(result.points, scene.antennas), perf_counter() - start))
    return np.array(rows)
