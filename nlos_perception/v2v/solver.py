"""From one transmitter's paths to its pose, with a status that can be trusted."""

from dataclasses import dataclass, field
from math import comb, cos
from typing import Literal

import numpy as np
from scipy.special import softmax

from nlos_perception.core.arrays import Mask, Real, direction, phasor, wrap
from nlos_perception.core.parameters import Parameters, parameter
from nlos_perception.v2v.geometry import CLOCK, HEADING, LENGTH, POSE, WIDTH, Bounces, Problem, X, Y
from nlos_perception.v2v.nullspace import solve_by_null_space
from nlos_perception.v2v.paths import Paths
from nlos_perception.v2v.refinement import refine
from nlos_perception.v2v.search import candidates, judge, plausible

_FINALISTS = 24
_MAX_CHANCE = 0.04  # Expected number of equally good poses among paths that mean nothing.
_MAX_RIVALRY = 0.04  # Probability that may lie with quite different poses.
_MAX_SPREAD = 10.0  # m RMS. Beyond this the model is no longer linear over the error.
_ONE_CLUMP = np.radians(10)  # RMS, of the angles at both ends
_BESIDE = 8.0  # m
_MOST, _NEARLY_ALL = 0.6, 0.8  # of the paths
_SAME_PLACE, _SAME_HEADING = 12.0, np.radians(5)

Status = Literal["ok", "ambiguous", "undetermined"]


@dataclass(frozen=True, kw_only=True)
class Solving(Parameters):
    """How paths become a pose."""

    solver: str = parameter(
        "robust", help="The default, or the paper's", choices=("robust", "paper")
    )
    angle_std_deg: float = parameter(
        0.5, help="Noise of an angle, where a path states none", unit="deg", low=1e-3, high=10
    )
    delay_std: float = parameter(
        1e-9, help="Noise of a delay, where a path states none", unit="s", low=1e-12, high=1e-7
    )


def _unknown(*shape: int) -> Real:
    return np.full(shape, np.nan)


@dataclass(frozen=True, eq=False)
class Vehicle:
    """One transmitter, in the receiver's frame. What is not known is NaN."""

    name: str
    status: Status
    reason: str = ""
    state: Real = field(default_factory=lambda: _unknown(6))  # As in `geometry`.
    covariance: Real = field(default_factory=lambda: _unknown(6, 6))
    rival: Real = field(default_factory=lambda: _unknown(3))  # x, y, heading, if ambiguous
    origins: Real = field(default_factory=lambda: _unknown(0, 3))  # (path, 3) of those that fit
    # Its origin, for a direct path.
    scatterers: Real = field(default_factory=lambda: _unknown(0, 3))

    @property
    def pose(self) -> Real:
        """x, y, heading."""
        return self.state[POSE]

    @property
    def size_variances(self) -> Real:
        """Of the length and the width."""
        sizes = [LENGTH, WIDTH]
        return np.where(np.isfinite(self.state[sizes]), np.diag(self.covariance)[sizes], np.nan)

    @property
    def pose_covariance(self) -> Real:
        return self.covariance[np.ix_(POSE, POSE)]


@dataclass(frozen=True, eq=False)
class _Explanations:
    """Rival accounts of the paths, the most probable first."""

    states: Real  # (account, 6)
    covariances: Real
    inliers: Mask  # (account, path)
    direct: Mask
    collinear: Mask
    probabilities: Real


def solve(paths: Paths, settings: Solving | None = None) -> Vehicle:
    """Search minimal sets, refine the best choices of inliers, and weigh them against each other."""
    settings, paths = settings or Solving(), paths.usable()
    if (paths.cluster == 0).any() and paths.cluster.any():
        return Vehicle(
            paths.vehicle, "undetermined", "cluster 0, a single array, is mixed with others"
        )
    if len(paths) < 2:
        return Vehicle(paths.vehicle, "undetermined", f"too few paths: {len(paths)}")
    problem = Problem.of(paths, np.radians(settings.angle_std_deg), settings.delay_std)
    if settings.solver == "paper":
        return _by_paper(paths.vehicle, problem)

    accounts = _explain(problem)
    if reason := _doubt(problem, accounts):
        return Vehicle(paths.vehicle, "undetermined", reason)
    assert accounts
    misses = accounts.states - accounts.states[0]
    misses[:, HEADING] = wrap(misses[:, HEADING])
    alike = (np.hypot(misses[:, X], misses[:, Y]) < _SAME_PLACE) & (
        np.abs(misses[:, HEADING]) < _SAME_HEADING
    )
    # An account that leaves the place open is a rival, wherever its middle lies.
    alike[1:] &= np.linalg.eigvalsh(accounts.covariances[1:, :2, :2])[:, 1] < (2 * _MAX_SPREAD) ** 2
    # Doubt about which paths bounced twice moves the mean and widens the covariance.
    weights = accounts.probabilities[alike]
    mean = np.average(misses[alike], axis=0, weights=weights)
    spreads = accounts.covariances + (misses - mean)[:, :, None] * (misses - mean)[:, None]
    state = accounts.states[0] + mean
    covariance = np.average(spreads[alike], axis=0, weights=weights)
    # A well-checked account is wrong less often than its rivals' share suggests.
    rivalry = _MAX_RIVALRY * (3 if _spare(problem, accounts) > 2 else 1)
    rival = accounts.states[~alike][0] if accounts.probabilities[~alike].sum() > rivalry else None
    if rival is None and (reason := _weakness(problem, accounts, covariance)):
        return Vehicle(paths.vehicle, "undetermined", reason)
    return _describe(paths.vehicle, problem, state, covariance, accounts.inliers[0], rival)


def _explain(problem: Problem) -> _Explanations | None:
    if problem.distinct.sum() < problem.unknowns - 2 or not len(states := candidates(problem)):
        return None
    states, inliers, direct = _best_of_each(problem, states)
    states, inliers, direct = _best_of_each(problem, refine(problem, states, inliers, direct)[0])
    # The fit bends towards a double bounce that it has taken in, so try the best without each path,
    # and with each one that it has left out.
    toggled = inliers[:2, None] ^ np.eye(inliers.shape[1], dtype=bool)[:16]
    counts = toggled.shape[1]
    states = np.concatenate([states, states[:2].repeat(counts, axis=0)])
    inliers = np.concatenate([inliers, *toggled])
    direct = np.concatenate([direct, direct[:2].repeat(counts, axis=0)]) & inliers
    states, covariances = refine(problem, states, inliers, direct)

    verdict = judge(problem, states, inliers)
    # Laplace's approximation: how well an account fits, times the volume of poses that do as well.
    evidence = (np.linalg.slogdet(covariances)[1] - verdict.costs.sum(axis=1)) / 2
    kept = _first_of_each(
        inliers, states, -evidence, plausible(problem, states) & np.isfinite(evidence)
    )
    if not len(kept):
        return None
    return _Explanations(
        states[kept],
        covariances[kept],
        inliers[kept],
        direct[kept],
        verdict.collinear[kept],
        softmax(evidence[kept]),
    )


def _best_of_each(problem: Problem, states: Real) -> tuple[Real, Mask, Mask]:
    verdict = judge(problem, states)
    kept = _first_of_each(
        verdict.inliers, states, verdict.costs.sum(axis=1), np.ones(len(states), bool)
    )
    kept = kept[:_FINALISTS]
    return states[kept], verdict.inliers[kept], verdict.direct[kept]


def _first_of_each(inliers: Mask, states: Real, costs: Real, allowed: Mask) -> list[int]:
    """The cheapest state for each choice of inliers and rough heading, cheapest first."""
    headings: dict[bytes, list[float]] = {}
    kept = []
    for index in np.argsort(costs)[: 12 * _FINALISTS]:
        taken, heading = headings.setdefault(inliers[index].tobytes(), []), states[index, HEADING]
        if allowed[index] and all(cos(heading - other) < cos(_SAME_HEADING) for other in taken):
            taken.append(heading)
            kept.append(index)
    return kept


def _doubt(problem: Problem, accounts: _Explanations | None) -> str:
    """Why the paths cannot fix any pose, if they cannot."""
    count = int(problem.distinct.sum())
    if count < problem.unknowns and not (accounts and _spare(problem, accounts) > 0):
        return f"too few paths: {count}, where {problem.unknowns + 1} are needed"
    if accounts is None:
        return "no pose fits the paths"
    inliers = accounts.inliers[0] & problem.distinct
    if inliers.sum() < 2:
        return f"no redundancy: the {count} paths agree on no pose better than chance would"
    aoa, aod, _ = problem.values[:, inliers]
    noise = problem.variances[:2, inliers].sum(axis=0)
    bunched = np.abs(phasor(np.array([aoa, aod])).mean(axis=1)) > np.cos(_ONE_CLUMP)
    if bunched.all() and not accounts.direct[0].any():
        return "weak geometry: the paths bounced in one place, which any distance could explain"
    # Parallel walls share a normal, which is the mean of a bounce's two directions. One or two
    # paths besides could be double bounces that happen to fit.
    if not accounts.direct[0].any() and _largest_family(aoa + aod, noise) >= max(len(aoa) - 2, 4):
        return "parallel walls: the position across them cannot be told"
    if _largest_family(2 * (aod - aoa), 4 * noise) >= max(0.6 * len(aoa), 3):
        return "parallel walls: most of the paths that fit seem to have bounced off two"
    return ""


def _largest_family(angles: Real, variances: Real) -> int:
    """The most angles that agree with one of them within the noise."""
    alike = wrap(angles[:, None] - angles) ** 2 < 12 * (variances + variances[:, None])
    return int(alike.sum(axis=1).max(initial=0))


def _weakness(problem: Problem, accounts: _Explanations, covariance: Real) -> str:
    """Why the best account, though it has no rival, is not to be trusted."""
    count = int(problem.distinct.sum())
    fitting = int((accounts.inliers[0] & problem.distinct).sum())
    if (spare := _spare(problem, accounts)) < 1:
        return f"no redundancy: the {fitting} paths that fit leave none to check the pose"
    # The chance that a stray path is geometrically possible and falls within the noise.
    model = Bounces(problem, accounts.states[0])
    noise = np.sqrt((model.by_measurement**2 * model.variances).sum(axis=0))
    chance = min(
        1.5 * np.median(noise) / max(np.ptp(problem.values[2]), 15 * np.median(noise)), 0.1
    )
    by_chance = comb(count, fitting) * chance**spare > _MAX_CHANCE * (1 + 2 * (fitting == count))
    # Among many double bounces, a few resemble single ones more often than chance would have it.
    if by_chance or (fitting <= _MOST * count and spare <= 3 and not accounts.direct[0].any()):
        return f"no redundancy: only {fitting} of {count} paths fit, which chance could explain"
    # The free clock can shrink any scene until its errors look small.
    beside = np.hypot(*accounts.states[0, [X, Y]]) < _BESIDE
    if beside and not accounts.direct[0].any() and fitting < _NEARLY_ALL * count:
        return f"no redundancy: {fitting} of {count} paths put it beside the receiver, yet none is direct"
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    if variances[1] > _MAX_SPREAD**2:
        bearing = np.degrees(np.arctan2(axes[1, 1], axes[0, 1])) % 180
        return f"weak geometry: loose by {np.sqrt(variances[1]):.0f} m along {bearing:.0f} degrees"
    return ""


def _spare(problem: Problem, accounts: _Explanations) -> int:
    """Checks that the best account passes, beyond the equations that its unknowns use up.

    A direct path gives three. Given a bounce too, paths repeated at another elevation check the
    clock, and collinear ones the heading.
    """
    inliers, direct = (mask[0] & problem.distinct for mask in (accounts.inliers, accounts.direct))
    spare = int(inliers.sum() + 2 * direct.sum()) - problem.unknowns
    if spare >= 0 and direct.any():
        spare += int((accounts.inliers[0] & ~problem.distinct).sum() > 1)
        spare += int(accounts.collinear[0].sum() > 1)
    return spare


def _by_paper(name: str, problem: Problem) -> Vehicle:
    """The paper has no status. Its covariance is the one that its pose would have if it were right."""
    if len(problem.level) < problem.unknowns:
        return Vehicle(name, "undetermined", f"too few paths: {len(problem.level)}")
    state, everything = solve_by_null_space(problem), np.ones((1, len(problem.level)), bool)
    covariance = refine(problem, state[None], everything, ~everything)[1][0]
    return _describe(name, problem, state, covariance, everything[0], None)


def _describe(
    name: str, problem: Problem, state: Real, covariance: Real, inliers: Mask, rival: Real | None
) -> Vehicle:
    model, direct = Bounces(problem, state), judge(problem, state[None], inliers[None]).direct[0]
    origins = np.column_stack([*model.origin, np.zeros(len(inliers))])
    scatterers = np.where(
        direct[:, None], origins, model.first_leg[:, None] * direction(problem.values[0])
    )
    state = state.copy()
    state[CLOCK] += problem.start
    state[HEADING] = wrap(state[HEADING])
    state[np.array([LENGTH, WIDTH])[~problem.sized]] = np.nan
    if rival is None:
        return Vehicle(
            name, "ok", "", state, covariance, _unknown(3), origins[inliers], scatterers[inliers]
        )
    other = np.array([rival[X], rival[Y], wrap(rival[HEADING])])
    reason = "another pose fits the paths nearly as well"
    return Vehicle(
        name, "ambiguous", reason, state, covariance, other, origins[inliers], scatterers[inliers]
    )
