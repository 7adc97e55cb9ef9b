"""What each observation says of each track that it could be of."""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, wrap
from nlos_perception.core.plane import mahalanobis_squared, outer, to_complex, to_xy
from nlos_perception.tracking.evidence import Evidence
from nlos_perception.tracking.motion import POSITION, VELOCITY, transition
from nlos_perception.tracking.roster import Roster

GATE = 16.0  # chi-square
_UNMEASURED = 1e6  # A variance that leaves a row without effect.
_SLIP = 0.15  # m/s across a vehicle's heading
_DEPTH = 0.7  # Echoes come from the near side: this share of the way from the middle to the skin.
_SPREAD = 0.3  # RMS of where they come from, as a share of the body's length or width
_NEAR = 12.0  # m beyond which no body or error of a radar reaches
_DOPPLER_SPAN = 8.0  # m/s over which the Doppler of a false observation falls


@dataclass(frozen=True, eq=False)
class Pairs:
    """The rows of a measurement are x, y, Doppler, and the speed across the heading."""

    tracks: Integer
    observations: Integer
    misses: Real  # (pair, 4)
    gains: Real  # (pair, 6, 4) Kalman's
    shrinkage: Real  # (pair, 6, 6) what an update takes from the covariance
    distances: Real  # squared, in standard deviations
    log_density: Real  # Of the observation in a square metre; Doppler counts against a flat spread.
    inside: Mask  # The observation could be another part of the same body.


def pair_up(roster: Roster, evidence: Evidence, lag: float, agility: float) -> Pairs:
    """An observation that is ``lag`` seconds old measures the state moved back by so much."""
    back, doubt = transition(-lag)
    means = roster.means @ back.T
    spreads = (back[POSITION] @ roster.covariances @ back[POSITION].T).trace(axis1=1, axis2=2)
    reach = GATE * (spreads[:, None] + evidence.covariances.trace(axis1=1, axis2=2))
    extents = roster.extents
    gaps = np.abs(to_complex(means)[:, None] - evidence.places) - extents[:, :1]
    names = np.array(evidence.identities, object)
    # A vehicle has one name.
    rivals = (
        (roster.identities[:, None] != names)
        & names.astype(bool)
        & roster.identities.astype(bool)[:, None]
    )
    track, seen = np.nonzero(
        (gaps < np.minimum(np.sqrt(reach), _NEAR + np.sqrt(reach) / 4)) & ~rivals
    )

    means, legs, across = means[track], evidence.legs[seen], 1j * evidence.headings[seen]
    velocities, partial = to_complex(means[:, VELOCITY]), evidence.partial[seen]
    offsets, body = _body(roster.headings[track], extents[track], legs)
    rows = np.zeros((len(track), 4, 6))
    rows[:, :2, POSITION] = np.eye(2)
    rows[:, 2, VELOCITY], rows[:, 3, VELOCITY] = to_xy(legs), to_xy(across)
    noise = np.zeros((len(track), 4, 4))
    noise[:, :2, :2] = evidence.covariances[seen] + body * (partial & (legs != 0))[:, None, None]
    noise[:, 2, 2] = np.minimum(evidence.doppler_variance[seen], _UNMEASURED)
    speeds = (
        np.abs(velocities) ** 2 + roster.covariances[track, 2, 2] + roster.covariances[track, 3, 3]
    )
    noise[:, 3, 3] = np.minimum(evidence.heading_variance[seen] * speeds + _SLIP**2, _UNMEASURED)

    misses = -(rows @ means[..., None])[..., 0]
    misses[:, :2] += to_xy(evidence.places[seen] + offsets * partial)
    misses[:, 2] += evidence.doppler[seen]
    periods = evidence.doppler_period[seen]
    if (folded := periods > 0).any():
        misses[folded, 2] = wrap(misses[folded, 2], periods[folded])
        # Until the track's own speed tells one fold from the next, a folded speed says nothing.
        leg_rows = rows[:, 2:3]
        vague = (leg_rows @ roster.covariances[track] @ leg_rows.swapaxes(1, 2))[:, 0, 0] > (
            periods / 6
        ) ** 2
        # It must still repeat the last one, though, which helps to associate but updates nothing.
        change = evidence.doppler[seen] - roster.folded_speeds[track]
        repeats = folded & vague & np.isfinite(change) & ~evidence.hidden[seen]
        noise[folded & vague & ~repeats, 2, 2] = _UNMEASURED
        noise[repeats, 2, 2] *= 2
        misses[repeats, 2] = wrap(change[repeats], periods[repeats])
        rows[repeats, 2] = 0

    noise += agility**2 * rows @ doubt @ rows.swapaxes(1, 2)
    rows = rows @ back
    cross = roster.covariances[track] @ rows.swapaxes(1, 2)
    spread = rows @ cross + noise
    information = np.linalg.inv(spread)
    distances = np.einsum("pi,pij,pj->p", misses, information, misses)
    has_doppler = noise[:, 2, 2] < _UNMEASURED
    volumes = np.linalg.det(spread[:, :3, :3]) * np.where(
        has_doppler, 2 * np.pi / _DOPPLER_SPAN**2, 1 / _UNMEASURED
    )
    alike = misses[:, 2] ** 2 < 9 * spread[:, 2, 2] + 0.25 * np.abs(velocities) ** 2
    inside = (
        partial
        & alike
        & (mahalanobis_squared(to_complex(misses), spread[:, :2, :2] + body) < GATE / 2)
    )
    gains = cross @ information
    log_density = -(distances + np.log(volumes)) / 2 - np.log(2 * np.pi)
    return Pairs(
        track, seen, misses, gains, gains @ cross.swapaxes(1, 2), distances, log_density, inside
    )


def _body(headings: Complex, extents: Real, legs: Complex) -> tuple[Complex, Real]:
    """From where a body's echoes lie to its middle, and their covariance (pair, 2, 2)."""
    headings = np.where(headings == 0, legs + (legs == 0), headings)
    facing = np.abs(to_xy(legs / headings)) + 1e-6
    depths = (extents / 2 / facing).min(axis=1) * (extents[:, 1] > 1)  # A wave passes a thin body.
    along, across = to_xy(headings * extents[:, 0]), to_xy(1j * headings * extents[:, 1])
    return _DEPTH * depths * legs, _SPREAD**2 * (outer(along) + outer(across))
