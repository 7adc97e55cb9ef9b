"""One shape from several mirror images of it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Integer, Mask, Real, length
from nlos_perception.core.plane import to_complex
from nlos_perception.mirror.capture import Capture
from nlos_perception.mirror.gates import Gate
from nlos_perception.mirror.imaging import Imaged
from nlos_perception.mirror.polar import to_polar
from nlos_perception.mirror.registration import MATCH, Match, Motion, register
from nlos_perception.mirror.unfolding import NoPositionError, Views

_MAX_UNEXPLAINED = 0.1  # With more, the error of the position outgrows its covariance.
_MIN_AGREEMENT = 0.8  # The share of all points found that must be images of the vehicle's.
_RESOLVED = 2.5  # resolution cells, beyond which a neighbour does no harm
_CLEARER = 1.2
_ISOLATED = 1.3  # times the wider gaps between the points that three images show
_SLIP = 0.13  # m. A row of antennas along the line of sight can lock half a spacing out.


@dataclass(frozen=True, eq=False)
class Shape:
    points: Real  # (point, 3) m, as the first of the images shows them
    order: list[int]  # The images, the clearest first.
    matches: list[Match]  # From the first to each of the others.
    agreement: float  # The share of all points found that are images of these.

    @property
    def motions(self) -> list[Motion]:
        return [Motion(), *(match.motion for match in self.matches)]

    @property
    def outline_std(self) -> float:
        """m. An outline rests on its outermost points, and those that disagree have slipped."""
        return float(np.hypot(0.01, _SLIP * np.sqrt(1 - self.agreement)))

    @property
    def images(self) -> list[Real]:
        """The shape as each image, in the original order, should show it."""
        motions = self.motions
        return [motions[self.order.index(image)](self.points) for image in range(len(motions))]


def find_shape(capture: Capture, imaged: Imaged, gates: list[Gate], pairs: Real) -> Shape:
    """Register every image to the one that overlaps the others least, and merge them."""
    found = imaged.points.positions
    inside = np.array([gate.holds(found) for gate in gates])
    clouds = [found[held] for held in inside]
    if imaged.unexplained > _MAX_UNEXPLAINED or min(map(len, clouds)) < 4:
        raise NoPositionError(
            f"the images leave {min(imaged.unexplained, 1):.0%} of the signal unexplained: too much "
            "noise or array error, or a path that was not found"
        )
    pairs = _snapped(pairs, found)
    first, *others = order = np.argsort(-(inside & (inside.sum(axis=0) == 1)).sum(axis=1)).tolist()
    matches = [register(clouds, pairs, first, other, len(found) // len(gates)) for other in others]
    if any(match.count < 4 for match in matches):
        raise NoPositionError("the images are not of one shape")
    motions = [Motion(), *(match.motion for match in matches)]
    views = [motion.inverse()(clouds[image]) for motion, image in zip(motions, order, strict=True)]
    sources = np.nonzero(inside[order])[1]
    points = _merge(views, sources, _clarity(capture, found)[sources])
    misses = KDTree(np.vstack([motion(points) for motion in motions])).query(found)[0]
    return Shape(points, order, matches, float(np.mean(misses < MATCH)))


def measure_views(capture: Capture, imaged: Imaged, shape: Shape) -> Views:
    """The images' places and turns, with their errors. Raises if they do not agree enough."""
    if shape.agreement < _MIN_AGREEMENT:
        raise NoPositionError(
            f"only {shape.agreement:.0%} of the images' points agree on one shape"
        )
    if not all(match.convinces(len(shape.points)) for match in shape.matches):
        raise NoPositionError("one of the images matches the others no better than by chance")
    # Crowded points pull on each other, so their errors average out less than their number says.
    crowding = float(_RESOLVED / np.median(_clarity(capture, imaged.points.positions)))
    # A match's scatter is two images' errors; the first image is taken to be like the best.
    errors = [match.scatter / np.sqrt(2 * match.count) for match in shape.matches]
    noise = crowding * np.array([min(errors, default=0.001), *errors])
    anchor = shape.points.mean(axis=0)
    distances = np.array([length(motion(anchor)) for motion in shape.motions])
    pointing = (
        imaged.phase_error * capture.beamwidths[0] * np.sqrt(3 / len(capture.offsets)) / np.pi
    )
    turn_std = np.hypot(noise / to_complex(shape.points).std(), pointing)
    place_std = np.hypot(noise, pointing * distances)
    return Views(shape.motions, anchor, place_std, turn_std, crowding * imaged.clock_std)


def _snapped(pairs: Real, found: Real) -> Real:
    """A signature's direction is sharp but its range is not. Its antenna's own point has both."""
    scale = [1e-3, 1e-3, 0.1]
    distances, nearest = KDTree(to_polar(found) / scale).query(to_polar(pairs) / scale)
    return np.where(distances[..., None] < 4, found[nearest], pairs)


def _clarity(capture: Capture, cloud: Real) -> Real:
    """Resolution cells from each point to its nearest neighbour. A crowded point may have slipped."""
    cells = to_polar(cloud) / [*capture.beamwidths, capture.clock_period / len(capture.frequencies)]
    return np.asarray(np.minimum(KDTree(cells).query(cells, [2])[0][:, 0], _RESOLVED))


def _merge(views: list[Real], sources: Integer, clarity: Real) -> Real:
    """The points that two views show. ``sources`` numbers the point behind each entry of the views.

    The best supported go first and claim their sources, so that where images overlap, one image's
    points cannot also pose as another's. Where views differ, the one that resolves them better is right.
    """
    if len(views) == 1:
        return views[0]
    points = np.vstack(views)
    owners = np.repeat(np.arange(len(views)), [len(view) for view in views])
    tree, free = KDTree(points), np.ones(sources.max() + 1, bool)
    together, nearby = tree.query_ball_point(points, MATCH), tree.query_ball_point(points, _SLIP)
    support = np.array([len(set(owners[group])) for group in together])
    merged, backing = np.zeros_like(points), np.zeros(len(points), int)
    for index in np.lexsort((-clarity, -support)):
        if not free[sources[index]]:
            continue
        group, near = np.array(together[index]), np.array(nearby[index])
        group = group[free[sources[group]]]
        seen_by = set(owners[group])
        dissent = near[~np.isin(owners[near], list(seen_by))]
        outvoted = len(seen_by) < 3 and backing[
            tree.query_ball_point(points[index], 0.75 * _SLIP)
        ].max() > len(seen_by)
        own, rivals = clarity[group].max(), clarity[dissent]
        if len(seen_by) == 1:
            kept = len(set(owners[dissent[free[sources[dissent]] & (_CLEARER * rivals < own)]])) > 1
        else:
            kept = len(seen_by) > 2 or not (rivals > _CLEARER * own).any()
        if kept and not outvoted:
            merged[index], backing[index] = np.median(points[group], axis=0), len(seen_by)
            free[sources[group]] = False
    merged, backing = merged[backing > 0], backing[backing > 0]
    return np.asarray(merged[~_strays(merged, backing > 2)])


def _strays(points: Real, sure: Mask) -> Mask:
    """Two images' sidelobes can coincide, and one such point far from the rest would resize the vehicle."""
    if 2 * sure.sum() <= len(points):
        return np.zeros(len(points), bool)
    gaps = KDTree(points).query(points, [2])[0][:, 0]
    return np.asarray(~sure & (gaps > _ISOLATED * np.quantile(gaps[sure], 0.95)))
