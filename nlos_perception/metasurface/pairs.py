"""Maximum-likelihood search for two targets at one range and speed.

Together they light the panels of a third direction's codeword. But no wave goes out to one and comes
back from the other, so the cross paths that a single target would give are missing.
"""

import numpy as np

from nlos_perception.core.arrays import Complex, Real

_MAX_ITERATIONS = 4
_MIN_IMPROVEMENT = -3.0  # The search stops if a pair's log-likelihood gains less over one target.


def find_pair(roots: Complex, samples: Complex, start: int, min_gap: int) -> tuple[float, Real]:
    """Find the likeliest two angles by alternating maximisation: fix one, and search for the other.

    ``roots`` (angle, component, dimension) are the conjugated square roots of each angle's
    covariance at half the echo's power. ``samples`` (look, dimension) have unit noise. The first
    angle to be fixed has the index ``start``, and the two lie at least ``min_gap`` indices apart.

    Returns the log-likelihood of the best pair less that of the best single target, and the
    log-likelihood profile (target, angle) of each of the two with the other fixed. If the search
    stops at its first step, the improvement is negative and there is only one profile.
    """
    indices = np.arange(len(roots))
    projections = roots @ samples.T
    log_ratios = _pair_log_likelihood_ratio(roots, projections, start)
    # Two halves at nearly the same angle stand for a single target.
    single_log_ratio = log_ratios[np.abs(indices - start) < min_gap / 2].max()

    chosen = [start]
    profiles: list[Real] = []
    for _ in range(_MAX_ITERATIONS):
        profile = np.where(np.abs(indices - chosen[-1]) >= min_gap, log_ratios, -np.inf)
        profiles.append(profile)
        chosen.append(int(profile.argmax()))
        converged = len(chosen) > 2 and chosen[-1] == chosen[-3]
        if converged or profile.max() < single_log_ratio + _MIN_IMPROVEMENT:
            break
        log_ratios = _pair_log_likelihood_ratio(roots, projections, chosen[-1])
    return float(profiles[-1].max() - single_log_ratio), np.array(profiles[-2:])


def _pair_log_likelihood_ratio(roots: Complex, projections: Complex, fixed: int) -> Real:
    """The log-likelihood ratio (angle,) of each angle with the ``fixed`` one, against noise alone.

    With the two angles' roots stacked as A and M = I + A A^H, Woodbury's identity gives, for L looks,

        log ratio = sum_l (A x_l)^H M^-1 (A x_l) - L log det M.

    The fixed angle's block of M is diagonal, and is eliminated by a Schur complement.
    """
    angle_count, component_count, _ = roots.shape
    look_count = projections.shape[2]
    # One angle's components are orthogonal, so its own block of M is diagonal.
    diagonals = np.einsum("amd,amd->am", roots, roots.conj()).real + 1
    cross_blocks = roots.reshape(angle_count * component_count, -1) @ roots[fixed].conj().T
    cross_blocks = cross_blocks.reshape(angle_count, component_count, -1)
    multipliers = cross_blocks / diagonals[fixed]
    own_blocks = diagonals[:, :, None] * np.eye(component_count)
    schur = own_blocks - multipliers @ np.swapaxes(cross_blocks, 1, 2).conj()

    residuals = projections - multipliers @ projections[fixed]
    quadratic_form = (residuals.conj() * np.linalg.solve(schur, residuals)).real.sum(axis=(1, 2))
    quadratic_form += (np.abs(projections[fixed]) ** 2 / diagonals[fixed, :, None]).sum()
    _, schur_log_determinant = np.linalg.slogdet(schur)
    log_determinant = schur_log_determinant + np.log(diagonals[fixed]).sum()
    return np.asarray(quadratic_form - look_count * log_determinant)
