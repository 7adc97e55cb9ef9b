"""Two targets at one range and speed.

Together they light the panels of a third direction's codeword. But no wave goes out to one and comes
back from the other, so the cross paths that one target would give are missing.
"""

import numpy as np

from nlos_perception.core.arrays import Complex, Real

_ROUNDS = 4
_HOPELESS = -3.0  # The log-likelihood that a first partner adds, below which no pair is looked for.


def find_pair(sources: Complex, samples: Complex, start: int, gap: int) -> tuple[float, Real]:
    """How much likelier the best pair is than the best one target; and each one's log-likelihoods.

    ``sources`` (angle, mode, dimension) are the conjugated roots of each angle's covariance at half
    the echo's power, and ``samples`` (look, dimension) are in units of the noise. The two angles lie
    ``gap`` or more places apart; each in turn is chosen anew, beginning beside ``start``.
    """
    places, projections = np.arange(len(sources)), sources @ samples.T

    def beside(partner: int) -> Real:
        return _log_likelihood(sources, projections, partner)

    scores = beside(start)
    single, found = scores[np.abs(places - start) < gap / 2].max(), [start]
    curves: list[Real] = []
    for _ in range(_ROUNDS):
        curves.append(np.where(np.abs(places - found[-1]) >= gap, scores, -np.inf))
        found.append(int(curves[-1].argmax()))
        if curves[-1].max() < single + _HOPELESS or (len(found) > 2 and found[-1] == found[-3]):
            break
        scores = beside(found[-1])
    return float(curves[-1].max() - single), np.array(curves[-2:])


def _log_likelihood(sources: Complex, projections: Complex, partner: int) -> Real:
    """Of each angle together with the partner, against noise alone, by Woodbury's identity."""
    count, modes, _ = sources.shape
    own = np.einsum("amd,amd->am", sources, sources.conj()).real + 1  # Its modes are orthogonal.
    overlap = (sources.reshape(count * modes, -1) @ sources[partner].conj().T).reshape(
        count, modes, -1
    )
    shared = overlap / own[partner]
    rest = own[:, :, None] * np.eye(modes) - shared @ np.swapaxes(overlap, 1, 2).conj()
    left = projections - shared @ projections[partner]
    fit = (left.conj() * np.linalg.solve(rest, left)).real.sum(axis=(1, 2))
    fit += (np.abs(projections[partner]) ** 2 / own[partner, :, None]).sum()
    volume = np.linalg.slogdet(rest)[1] + np.log(own[partner]).sum()
    return np.asarray(fit - projections.shape[2] * volume)
