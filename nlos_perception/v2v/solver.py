"""One transmitter's pose, size and status, from one snapshot of its paths."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import Mask, Real, direction, wrap
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.v2v.geometry import CLOCK, HEADING, SIZE, PoseProblem, SingleBounceModel, X, Y
from nlos_perception.v2v.hypotheses import SAME_HEADING, Hypotheses, find_hypotheses
from nlos_perception.v2v.nullspace import solve_by_null_space
from nlos_perception.v2v.paths import Paths
from nlos_perception.v2v.refinement import refine
from nlos_perception.v2v.scoring import score_paths
from nlos_perception.v2v.validation import (
    MAX_POSITION_STD,
    check_observability,
    check_reliability,
    redundancy,
)
from nlos_perception.v2v.vehicle import Vehicle

_SAME_POSITION = 12.0  # m. Two hypotheses whose positions are closer than this agree on it.
_MAX_ALTERNATIVE_PROBABILITY = 0.04  # If other poses have more in total, the result is ambiguous.


@dataclass(frozen=True, kw_only=True)
class SolverSettings(Parameters):
    """How paths become a pose."""

    solver: str = parameter(
        "robust",
        help="The pose solver: 'robust' rejects double bounces, and 'paper' is the least-squares "
        "baseline of Han et al. (2018).",
        choices=("robust", "paper"),
    )
    angle_std_deg: float = parameter(
        0.5,
        help="The standard deviation of an angle, for a path that states none.",
        unit="deg",
        low=1e-3,
        high=10,
    )
    delay_std: float = parameter(
        1e-9,
        help="The standard deviation of a delay, for a path that states none.",
        unit="s",
        low=1e-12,
        high=1e-7,
    )


def solve(paths: Paths, settings: SolverSettings | None = None) -> Vehicle:
    """Estimate a transmitter's state, in the receiver's frame, by multiple-hypothesis RANSAC.

    The measurement model is that of Han et al. (2018), in the form that `geometry` gives. Each
    hypothesis is a set of inliers with the state that minimises their sum of g^2 / var(g). Those
    that agree with the most probable one are merged, and the others may make the result ambiguous.
    """
    settings = settings or SolverSettings()
    paths = paths.usable()
    name = paths.vehicle
    if (paths.cluster == 0).any() and (paths.cluster != 0).any():
        return Vehicle(name, "undetermined", "cluster 0, a single array, is mixed with others")
    if len(paths) < 2:
        return Vehicle(name, "undetermined", f"too few paths: {len(paths)}")
    problem = PoseProblem.from_paths(paths, np.radians(settings.angle_std_deg), settings.delay_std)
    if settings.solver == "paper":
        return _solve_as_in_paper(name, problem)

    hypotheses = find_hypotheses(problem)
    if reason := check_observability(problem, hypotheses):
        return Vehicle(name, "undetermined", reason)
    assert hypotheses is not None

    agreeing = _agree_with_best(hypotheses)
    state, covariance = _merge(hypotheses, agreeing)
    vehicle = _to_vehicle(name, problem, state, covariance, hypotheses.inliers[0])

    alternative_pose = _alternative_pose(problem, hypotheses, ~agreeing)
    if alternative_pose is not None:
        reason = "another pose fits the paths nearly as well"
        return replace(
            vehicle, status="ambiguous", reason=reason, alternative_pose=alternative_pose
        )
    if reason := check_reliability(problem, hypotheses, covariance):
        return Vehicle(name, "undetermined", reason)
    return vehicle


def _offsets_from_best(hypotheses: Hypotheses) -> Real:
    offsets = hypotheses.states - hypotheses.states[0]
    offsets[:, HEADING] = wrap(offsets[:, HEADING])
    return np.asarray(offsets)


def _agree_with_best(hypotheses: Hypotheses) -> Mask:
    """Which hypotheses have nearly the pose of the most probable one."""
    offsets = _offsets_from_best(hypotheses)
    same_position = np.hypot(offsets[:, X], offsets[:, Y]) < _SAME_POSITION
    same_heading = np.abs(offsets[:, HEADING]) < SAME_HEADING
    agreeing = same_position & same_heading
    # A hypothesis that leaves the position open does not agree, wherever its mean lies.
    major_variances = np.linalg.eigvalsh(hypotheses.covariances[1:, :2, :2])[:, 1]
    agreeing[1:] &= major_variances < (2 * MAX_POSITION_STD) ** 2
    return np.asarray(agreeing)


def _merge(hypotheses: Hypotheses, selected: Mask) -> tuple[Real, Real]:
    """The mean and covariance of the selected hypotheses, taken as a Gaussian mixture.

    Uncertainty about which paths bounced twice thus moves the mean and widens the covariance.
    """
    offsets = _offsets_from_best(hypotheses)[selected]
    weights = hypotheses.probabilities[selected]
    mean_offset = np.average(offsets, axis=0, weights=weights)
    deviations = offsets - mean_offset
    second_moments = hypotheses.covariances[selected] + deviations[:, :, None] * deviations[:, None]
    return hypotheses.states[0] + mean_offset, np.average(second_moments, axis=0, weights=weights)


def _alternative_pose(problem: PoseProblem, hypotheses: Hypotheses, others: Mask) -> Real | None:
    """The x, y and heading of the best of ``others``, if together they are too probable to ignore."""
    limit = _MAX_ALTERNATIVE_PROBABILITY
    if redundancy(problem, hypotheses) > 2:
        limit *= 3  # A well-checked hypothesis is wrong less often than its probability suggests.
    if hypotheses.probabilities[others].sum() > limit:
        state = hypotheses.states[others][0]
        return np.array([state[X], state[Y], wrap(state[HEADING])])
    return None


def _solve_as_in_paper(name: str, problem: PoseProblem) -> Vehicle:
    """The baseline. The paper gives no status or covariance, so its pose is assumed to be right."""
    if problem.path_count < problem.unknown_count:
        return Vehicle(name, "undetermined", f"too few paths: {problem.path_count}")
    state = solve_by_null_space(problem)
    inliers = np.ones((1, problem.path_count), bool)
    _, covariances = refine(problem, state[None], inliers, direct=np.zeros_like(inliers))
    return _to_vehicle(name, problem, state, covariances[0], inliers[0])


def _to_vehicle(
    name: str, problem: PoseProblem, state: Real, covariance: Real, inliers: Mask
) -> Vehicle:
    """A result with the status "ok", which includes the origin and scatterer of each inlier."""
    model = SingleBounceModel(problem, state)
    direct = score_paths(problem, state[None], inliers[None]).direct[0]
    aoa, _, _ = problem.measurements
    origin_x, origin_y = model.origin
    origins = np.column_stack([origin_x, origin_y, np.zeros(problem.path_count)])
    bounce_points = model.scatterer_range[:, None] * direction(aoa)
    scatterers = np.where(direct[:, None], origins, bounce_points)

    state = state.copy()
    state[CLOCK] += problem.earliest_delay
    state[HEADING] = wrap(state[HEADING])
    state[SIZE] = np.where(problem.size_observable, state[SIZE], np.nan)
    return Vehicle(
        name,
        "ok",
        state=state,
        covariance=covariance,
        origins=origins[inliers],
        scatterers=scatterers[inliers],
    )
