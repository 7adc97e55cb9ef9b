"""Mirror-imaging scenes, shared by the tests and the benchmark.

The reference scene is the paper's: a 3 x 1 x 0.6 m vehicle with 200 antennas at (7, 1.5) m, three
mirrors that almost meet in a point, and all paths summed at 10 dB.
"""

from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np
from scipy.spatial.distance import directed_hausdorff

from nlos_perception.core.arrays import direction, length, wrap
from nlos_perception.core.pose import Pose
from nlos_perception.mirror.imager import MirrorImager
from nlos_perception.mirror.simulator.signal import Aperture, antenna_rings, capture, mirrored


def line(slope, intercept):
    return np.array([[-50, intercept - 50 * slope], [50, intercept + 50 * slope]], float)


PAPER_MIRRORS = np.array([line(1.02, 3), line(0.25, 3.25), line(3, 4)])


@dataclass(frozen=True)
class Scene:
    pose: Pose = field(default_factory=lambda: Pose.planar(7, 1.5, 0))
    size: tuple = (3.0, 1.0, 0.6)
    mirrors: np.ndarray = field(default_factory=lambda: PAPER_MIRRORS)
    aperture: Aperture = field(default_factory=Aperture)
    spacing: float = 0.16
    direct: bool = False
    random_phases: bool = False
    weakest_gain: float = 1.0

    @property
    def antennas(self):
        return self.pose.apply(antenna_rings(*self.size, self.spacing)[0])

    def record(self, rng, receivers=None):
        """A capture, and its true clock."""
        receivers = self.aperture.receivers(rng) if receivers is None else receivers
        count, clock = len(self.mirrors) + 1, rng.uniform(-300, 300)
        gains = rng.uniform(self.weakest_gain, 1, count) * np.exp(2j * np.pi * rng.random(count))
        signatures = self.pose.apply(antenna_rings(*self.size, self.spacing)[1])
        options = {"direct": self.direct, "random_phases": self.random_phases}
        return capture(
            self.aperture,
            receivers,
            self.antennas,
            signatures,
            self.mirrors,
            gains,
            clock,
            rng,
            **options,
        ), clock


def mirror_showing(centre, image):
    """The mirror in which ``centre`` appears at ``image``."""
    middle, normal = (centre + image)[:2] / 2, (image - centre)[:2] / length(image - centre)
    return middle + np.outer([-50, 50], [-normal[1], normal[0]])


def random_scene(rng, count=None, distance=None):
    """Any size and heading, and 3 to 5 mirrors of unequal strength that are not near degenerate.

    Degenerate means that an error in an image's place grows more than 30 times, as it does 29 times
    for the paper's mirrors.
    """
    count, distance = count or rng.integers(3, 6), distance or rng.uniform(5, 8)
    size = (rng.uniform(2.5, 4.5), rng.uniform(1, 1.9), rng.uniform(0.5, 0.9))
    while True:
        centre = distance * direction(rng.uniform(0, np.pi))
        images = (distance + rng.uniform(2, 6, (count, 1))) * direction(
            np.pi / 2 + rng.uniform(-0.9, 0.9, count)
        )
        pose = Pose.planar(*centre[:2], rng.uniform(-np.pi, np.pi))
        mirrors = np.array([mirror_showing(centre, image) for image in images])
        scene = Scene(pose, size, mirrors, random_phases=rng.random() < 0.5, weakest_gain=0.6)
        depths = length(images - centre)
        normals = (images - centre) / depths[:, None]
        growth = np.linalg.norm(
            np.linalg.pinv(np.column_stack([-normals[:, 1], normals[:, 0], depths]))[:2]
        )
        clear = all(
            (length(mirrored(scene.antennas, mirror)) > length(scene.antennas)).all()
            for mirror in mirrors
        )
        if clear and growth < 30 and depths.min() > np.hypot(*size[:2]):
            return scene


def hausdorff(found, truth):
    return (
        max(directed_hausdorff(found, truth)[0], directed_hausdorff(truth, found)[0])
        if len(found)
        else np.inf
    )


def trial(seed, scene=None, **layout):
    """Hausdorff distance, centre error and clock error (m), seconds, and the centre's error in the
    reported standard deviations. The errors are infinite on a reported failure."""
    rng = np.random.default_rng(seed)
    scene = scene or random_scene(rng, **layout)
    recorded, clock = scene.record(rng)
    start = perf_counter()
    sighting = MirrorImager().image(recorded)
    seconds = perf_counter() - start
    if sighting.vehicle is None:
        return np.inf, np.inf, np.inf, seconds, np.inf
    miss = sighting.vehicle.position - scene.pose.translation
    return (
        hausdorff(sighting.points, scene.antennas),
        length(miss),
        abs(wrap(sighting.clock - clock, recorded.clock_period)),
        seconds,
        np.sqrt(miss[:2] @ np.linalg.solve(sighting.vehicle.covariance[:2, :2], miss[:2])),
    )


def tracked_trial(seed, frames):
    """Hausdorff distance and seconds of each frame at 10 Hz, as the vehicle drives and turns."""
    rng, imager, rows = np.random.default_rng(seed), MirrorImager(), []
    receivers = Aperture().receivers(rng)
    for frame in range(frames):
        scene = replace(
            Scene(), pose=Pose.planar(7 + 0.3 * frame, 1.5 - 0.03 * frame, -0.01 * frame)
        )
        recorded = replace(scene.record(rng, receivers)[0], stamp=0.1 * frame)
        start = perf_counter()
        sighting = imager.image(recorded)
        rows.append((hausdorff(sighting.points, scene.antennas), perf_counter() - start))
    return np.array(rows)
