"""Whether the points that are taken for the ground are the ground, or traffic that moves together.

Doppler alone cannot tell. But the ground is in many places, where a vehicle is many points in one;
and what streams past on both sides is ground, since oncoming traffic keeps to one.
"""

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.scene.ego_velocity import doppler_residuals
from nlos_perception.scene.planar_scan import AZIMUTH, PlanarScan

_PERIOD = 0.2  # s between two votes, once there is some trust
_PLACE = 4.0  # m. The points within such a square count once.
_LEAST_PLACES = 8
_RIVALS = 40
_DISTINCT = 1.5  # m/s by which a rival must differ
_ROADSIDE = 10.0  # m to each side. Farther out, the walls' images of oncoming traffic flank it too.
# Of two speeds, the faster is either true or that of oncoming traffic. So each of its places counts
# for less, and each pair of them with one on either side for much more.
_OF_FASTER, _OF_PAIR = 0.6, 6.0
_MOST_TRUST = 20.0  # s
_HASTE = 10.0  # How much sooner a faster rival on both sides uses the trust up.


class GroundWatch:
    """Sweeps are on the vehicle's axes, and ``twist`` is its forward and leftward speed and yaw rate."""

    def __init__(self) -> None:
        self._trust = 0.0  # s for which the present speed has been the better one
        self._voted_at = -np.inf
        self._latest: dict[str, PlanarScan] = {}

    def better_speed(self, sweep: PlanarScan, twist: Real) -> float | None:
        """Another forward speed, once it has won for as long as the present one had."""
        self._latest[sweep.sensor] = sweep
        elapsed = sweep.stamp - self._voted_at
        if elapsed < min(_PERIOD, self._trust):
            return None
        self._voted_at = sweep.stamp
        recent = [each for each in self._latest.values() if sweep.stamp - each.stamp < _PERIOD]
        speeds, places = _hypotheses(recent, twist)
        speed, vote = _vote(speeds, places)
        self._trust = min(self._trust - vote * np.clip(elapsed, 0.01, _PERIOD), _MOST_TRUST)
        if self._trust >= 0:
            return None
        self._trust = 0.0
        return speed


def _hypotheses(sweeps: list[PlanarScan], twist: Real) -> tuple[Real, Real]:
    """Forward speeds, the present one first; and the places (speed, 3) that are still at each."""
    forward, leftward, yaw_rate = twist
    parts = [
        (
            each.points,
            each.directions,
            each.doppler,
            each.errors[:, AZIMUTH:],
            np.full(len(each), each.origin),
        )
        for each in sweeps
    ]
    points, looks, doppler, errors, origins = map(np.concatenate, zip(*parts, strict=True))
    turning = 1j * (leftward + yaw_rate * origins)
    misses, spreads = doppler_residuals(looks, doppler, errors, forward + turning)
    telling = (np.abs(misses) > 3 * spreads) & (np.abs(looks.real) > 0.3)
    changes = np.sort(-misses[telling] / looks.real[telling])
    changes = changes[np.abs(changes) > _DISTINCT]
    speeds = forward + np.r_[0, changes[:: len(changes) // _RIVALS + 1]]
    misses, spreads = doppler_residuals(looks, doppler, errors, speeds[:, None] + turning)
    still = np.abs(misses) < 2.5 * spreads
    still[1:] &= ~still[0]  # Abeam, a point fits every speed.
    return speeds, _places(points, still)


def _places(points: Complex, sets: Mask) -> Real:
    """The squares (set, 3) that each set of points occupies: in all, to the right and to the left."""
    corners = np.floor(points.real / _PLACE) + 1j * np.floor(points.imag / _PLACE)
    squares, square_of = np.unique(corners, return_inverse=True)
    occupied = np.zeros((len(sets), len(squares)))
    which, point = np.nonzero(sets)
    occupied[which, square_of[point]] = 1
    sides = (squares.imag + 0.5) * _PLACE
    near = np.abs(sides) <= _ROADSIDE
    return np.asarray(
        occupied @ np.column_stack([np.ones_like(near), near & (sides < 0), near & (sides > 0)])
    )


def _vote(speeds: Real, places: Real) -> tuple[float, float]:
    """The best rival of the first speed, and how far it is the better one: -1 for not at all."""
    total, paired, faster = places[:, 0], places[:, 1:].min(axis=1), speeds > speeds[0]
    as_faster = _OF_FASTER * total + _OF_PAIR * paired
    for_rival = np.where(faster, as_faster, total)
    for_present = np.where(faster, total[0], as_faster[0])
    for_rival[(total < _LEAST_PLACES) | (speeds == speeds[0])] = 0
    votes = (for_rival - for_present) / (for_rival + for_present + _LEAST_PLACES)
    best = votes.argmax()
    hasty = votes[best] > 0 and faster[best] and paired[best] >= _LEAST_PLACES / 4
    return float(speeds[best]), float(votes[best] * (_HASTE if hasty else 1))
