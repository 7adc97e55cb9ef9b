"""Hypotheses about which paths are inliers, each with its refined state and its probability."""

from dataclasses import dataclass
from math import cos

import numpy as np
from scipy.special import softmax

from nlos_perception.core.arrays import Mask, Real
from nlos_perception.v2v.geometry import HEADING, PoseProblem
from nlos_perception.v2v.minimal_solver import candidate_states
from nlos_perception.v2v.refinement import refine
from nlos_perception.v2v.scoring import is_plausible, score_paths

SAME_HEADING = np.radians(5)  # Two hypotheses whose headings are closer than this agree on it.

_MAX_REFINED = 24  # candidates
_MAX_COMPARED = 12 * _MAX_REFINED  # candidates, among which duplicates are looked for
_TOGGLED_HYPOTHESES = 2
_TOGGLED_PATHS = 16


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """Competing explanations of one transmitter's paths, with the most probable first."""

    states: Real  # (hypothesis, 6)
    covariances: Real  # (hypothesis, 6, 6)
    inliers: Mask  # (hypothesis, path). This mask and the next two are as in `PathScores`.
    direct: Mask
    collinear: Mask
    probabilities: Real  # (hypothesis,)


def find_hypotheses(problem: PoseProblem) -> Hypotheses | None:
    """Solve minimal sets, refine the best and weigh them. None means that no pose fits.

    A hypothesis with covariance P is weighed by Laplace's approximation of its evidence, which is
    how well it fits times the volume of states that fit as well:

        ln evidence = (ln det P - sum of its path costs) / 2
    """
    if problem.distinct.sum() < problem.unknown_count - 2:
        return None
    states = candidate_states(problem)
    if not len(states):
        return None

    states, inliers, direct = _select_best(problem, states)
    states, _ = refine(problem, states, inliers, direct)
    states, inliers, direct = _select_best(problem, states)
    states, inliers, direct = _add_toggled_inliers(states, inliers, direct)
    states, covariances = refine(problem, states, inliers, direct)

    scores = score_paths(problem, states, inliers)
    _, log_determinants = np.linalg.slogdet(covariances)
    log_evidence = (log_determinants - scores.costs.sum(axis=1)) / 2
    allowed = is_plausible(states) & np.isfinite(log_evidence)
    kept = _without_duplicates(states, inliers, -log_evidence, allowed)
    if not kept:
        return None
    return Hypotheses(
        states=states[kept],
        covariances=covariances[kept],
        inliers=inliers[kept],
        direct=direct[kept],
        collinear=scores.collinear[kept],
        probabilities=softmax(log_evidence[kept]),
    )


def _select_best(problem: PoseProblem, states: Real) -> tuple[Real, Mask, Mask]:
    """The cheapest distinct states, with their inliers and their direct paths."""
    scores = score_paths(problem, states)
    allowed = np.ones(len(states), bool)
    kept = _without_duplicates(states, scores.inliers, scores.costs.sum(axis=1), allowed)
    kept = kept[:_MAX_REFINED]
    return states[kept], scores.inliers[kept], scores.direct[kept]


def _add_toggled_inliers(states: Real, inliers: Mask, direct: Mask) -> tuple[Real, Mask, Mask]:
    """Append copies of the best hypotheses, each with one path moved into or out of the inliers.

    A fit bends towards any double bounce among its inliers, so its residuals alone do not show one.
    """
    best = slice(_TOGGLED_HYPOTHESES)
    toggles = np.eye(inliers.shape[1], dtype=bool)[:_TOGGLED_PATHS]
    toggled_inliers = inliers[best, None] ^ toggles  # (hypothesis, toggle, path)
    states = np.concatenate([states, states[best].repeat(len(toggles), axis=0)])
    inliers = np.concatenate([inliers, *toggled_inliers])
    direct = np.concatenate([direct, direct[best].repeat(len(toggles), axis=0)])
    return states, inliers, direct & inliers


def _without_duplicates(states: Real, inliers: Mask, costs: Real, allowed: Mask) -> list[int]:
    """The index of the cheapest allowed state for each inlier set and heading, cheapest first."""
    headings_by_inlier_set: dict[bytes, list[float]] = {}
    kept = []
    for index in np.argsort(costs)[:_MAX_COMPARED]:
        kept_headings = headings_by_inlier_set.setdefault(inliers[index].tobytes(), [])
        heading = states[index, HEADING]
        is_new = all(cos(heading - other) < cos(SAME_HEADING) for other in kept_headings)
        if allowed[index] and is_new:
            kept_headings.append(heading)
            kept.append(index)
    return kept
