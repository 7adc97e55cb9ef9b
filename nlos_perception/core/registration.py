"""Global rigid registration of two planar point sets, without known correspondences."""

import numpy as np
from scipy.spatial import KDTree

from nlos_perception.core.arrays import Complex, Integer, wrap
from nlos_perception.core.plane import to_xy
from nlos_perception.core.pose2d import Pose2D

# A baseline is a pair of points. Two baselines of equal length determine a transform.
_BASELINE_POINTS = 40  # Baselines are taken from this many of the first source points.
_MAX_BASELINES = 60
_MIN_BASELINE_LENGTH = 6.0  # m. A shorter one determines the rotation too poorly.
_MAX_BASELINE_LENGTH = 45.0  # m
_MAX_HYPOTHESES = 4000  # for one baseline
_BLOCK_SIZE = 2000  # hypotheses that are scored at once, to limit memory
_GRID_SIZE = 1024  # cells along each side of the occupancy grid; a power of two
_MAX_CANDIDATES = 12  # hypotheses that are refined
_MIN_INLIERS = 3
_MIN_SCORE_RATIO = 1.4  # The best transform must beat every different one by this factor.
_KERNEL_WIDTHS = np.array([1, 1, 0.7, 0.7, 0.7])  # in tolerances, for each iteration of ICP


def register(
    source: Complex, target: Complex, tolerance: float, reach: tuple[float, float] = (np.inf, np.pi)
) -> Pose2D | None:
    """The transform that maps ``source`` onto ``target``, or None unless one clearly fits best.

    Hypotheses come from pairs of points, as in RANSAC but without random sampling. Those with the
    most inliers are refined by iterative closest point (ICP). The best is accepted if its score is
    at least max(1.4 s, s + sqrt(s) / 2), where s is the best score of any different transform.

    Points are in metres. ``source`` must lie around its origin, with its most reliable points first.
    ``tolerance`` (m) is how far apart two measurements of one point may be. ``reach`` is the largest
    translation (m) and rotation (rad) to consider.
    """
    if min(len(source), len(target)) < _MIN_INLIERS:
        return None
    rotations, translations = _hypotheses(source, target, tolerance, reach)
    if not len(rotations):
        return None
    inliers = _count_inliers(source, target, rotations, translations, tolerance)
    candidates = _distinct_best(source, rotations, translations, inliers, tolerance)
    if not candidates:
        return None

    tree = KDTree(to_xy(target))
    fits = [_icp(source, target, tree, candidate, tolerance) for candidate in candidates]
    best_score, best = max(fits, key=lambda fit: fit[0])
    other_scores = [
        score
        for score, transform in fits
        if np.abs(transform(source) - best(source)).mean() > 2 * tolerance
    ]
    second_score = max([2.0, *other_scores])  # Any hypothesis matches its own two points.
    required = max(_MIN_SCORE_RATIO * second_score, second_score + np.sqrt(second_score) / 2)
    return best if best_score >= required else None


def _hypotheses(
    source: Complex, target: Complex, tolerance: float, reach: tuple[float, float]
) -> tuple[Complex, Complex]:
    """The rotations and translations that map a source baseline onto a target one of its length."""
    max_translation, max_rotation = reach
    target_tails, target_heads = _target_baselines(target, tolerance)
    target_lengths = np.abs(target_heads - target_tails)
    window = np.array([-0.5, 0.5]) * tolerance

    all_rotations = [np.zeros(0, complex)]
    all_translations = [np.zeros(0, complex)]
    for tail, head in zip(*_source_baselines(source), strict=True):
        length = abs(head - tail)
        first, last = np.searchsorted(target_lengths, length + window)
        tails = target_tails[first:last]
        heads = target_heads[first:last]
        length_errors = np.abs(target_lengths[first:last] - length)

        angles = wrap(np.angle(heads - tails) - np.angle(head - tail))
        rotations = np.exp(1j * angles)
        translations = (heads + tails - rotations * (head + tail)) / 2  # The midpoints coincide.
        in_reach = (np.abs(translations) <= max_translation) & (np.abs(angles) <= max_rotation)
        allowed = np.flatnonzero(in_reach)
        best_first = np.argsort(length_errors[allowed])
        kept = allowed[best_first[:_MAX_HYPOTHESES]]
        all_rotations.append(rotations[kept])
        all_translations.append(translations[kept])
    return np.concatenate(all_rotations), np.concatenate(all_translations)


def _source_baselines(source: Complex) -> tuple[Complex, Complex]:
    """The tails and heads of the baselines of usable length among the most reliable points."""
    later, earlier = np.tril_indices(min(len(source), _BASELINE_POINTS), -1)
    tails, heads = source[earlier], source[later]
    lengths = np.abs(heads - tails)
    usable = (lengths > _MIN_BASELINE_LENGTH) & (lengths < _MAX_BASELINE_LENGTH)
    kept = np.flatnonzero(usable)[:_MAX_BASELINES]
    return tails[kept], heads[kept]


def _target_baselines(target: Complex, tolerance: float) -> tuple[Complex, Complex]:
    """The tails and heads of all baselines that are short enough, both ways round, by length."""
    tree = KDTree(to_xy(target))
    pairs = tree.query_pairs(_MAX_BASELINE_LENGTH + tolerance, output_type="ndarray")
    both_ways = np.vstack([pairs, pairs[:, ::-1]])
    tails, heads = target[both_ways.T]
    order = np.argsort(np.abs(heads - tails))
    return tails[order], heads[order]


def _count_inliers(
    source: Complex, target: Complex, rotations: Complex, translations: Complex, tolerance: float
) -> Integer:
    """For each hypothesis, the number of source points that land in a cell near a target point."""
    occupied = np.zeros(_GRID_SIZE**2, bool)
    ring = tolerance / 2 * np.exp(0.25j * np.pi * np.arange(8))
    occupied[_cell_indices(target[:, None] + ring, tolerance)] = True
    counts = []
    for block in np.array_split(np.arange(len(rotations)), len(rotations) // _BLOCK_SIZE + 1):
        moved = rotations[block, None] * source + translations[block, None]  # (hypothesis, point)
        counts.append(occupied[_cell_indices(moved, tolerance)].sum(axis=1))
    return np.concatenate(counts)


def _cell_indices(points: Complex, cell_size: float) -> Integer:
    """Flat indices into the occupancy grid, which wraps around at its edges."""
    x = np.floor(points.real / cell_size).astype(np.intp) & (_GRID_SIZE - 1)
    y = np.floor(points.imag / cell_size).astype(np.intp) & (_GRID_SIZE - 1)
    return np.asarray(x * _GRID_SIZE + y)


def _distinct_best(
    source: Complex, rotations: Complex, translations: Complex, inliers: Integer, tolerance: float
) -> list[Pose2D]:
    """The hypotheses with the most inliers, after non-maximum suppression."""
    mean_range = np.abs(source).mean()
    remaining = inliers.copy()
    candidates = []
    for _ in range(_MAX_CANDIDATES):
        best = remaining.argmax()
        if remaining[best] < _MIN_INLIERS:
            break
        candidates.append(Pose2D(rotations[best], translations[best]))
        # How far (m) each hypothesis may put a typical point from where the best one puts it.
        translation_gaps = np.abs(translations - translations[best])
        rotation_gaps = mean_range * np.abs(rotations - rotations[best])
        remaining[translation_gaps + rotation_gaps < 3 * tolerance] = 0
    return candidates


def _icp(
    source: Complex, target: Complex, tree: KDTree, transform: Pose2D, tolerance: float
) -> tuple[float, Pose2D]:
    """Point-to-point ICP with Gaussian weights. Returns the score and the refined transform.

    The score is the sum of the last iteration's weights, which is a soft count of the inliers.
    """
    for width in tolerance * _KERNEL_WIDTHS:
        distances, nearest = tree.query(to_xy(transform(source)))
        weights = np.exp(-0.5 * (distances / width) ** 2) + 1e-12
        transform = Pose2D.fit(source, target[nearest], weights)
    return float(weights.sum()), transform
