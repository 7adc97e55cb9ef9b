"""What an automotive radar reports of a street's returns, and what the RHS radars sample of them."""

import numpy as np

from nlos_perception.core.arrays import decibels
from nlos_perception.core.plane import lifted
from nlos_perception.core.records import RadarCloud
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.rhs.scan import Scan
from nlos_perception.sim.bodies import rayleigh
from nlos_perception.sim.rhs_signal import RhsFrontEnd
from nlos_perception.sim.rigs import RhsRadars, StreetRadar
from nlos_perception.sim.street import Returns

_THRESHOLD = 10**1.1  # Over the noise.
_RESOLUTION = np.array([0.4, np.radians(4), 0.3])  # In range, azimuth and Doppler.
_CLUTTER_SPEED = 15.0  # m/s
_RHS_RETURNS, _RHS_RANGE = 16, 72.0


def detect(
    rig: StreetRadar, returns: Returns, stamp: float, frame: str, rng: np.random.Generator
) -> RadarCloud:
    """Each return fades (Swerling 1), and only the strongest in a resolution cell is reported."""
    edge = np.radians(rig.field_of_view_deg) / 2
    returns = returns.within(edge, rig.max_range)
    values = np.column_stack([np.abs(returns.points), np.angle(returns.points), returns.doppler])
    facing = np.cos(values[:, 1])
    snr = (
        1 + 10 ** (rig.snr_db / 10) * returns.powers * facing * np.cos(returns.others)
    ) * rng.exponential(size=len(values))
    kept = np.argsort(-snr)[: (snr > _THRESHOLD).sum()]
    kept = kept[np.unique(np.floor(values[kept] / _RESOLUTION), axis=0, return_index=True)[1]]

    errors = np.outer(
        np.sqrt(1 + _THRESHOLD / snr[kept]),
        [rig.range_std, np.radians(rig.azimuth_std_deg), rig.doppler_std],
    )
    errors[:, 1] /= np.maximum(facing[kept], 0.3)
    false = rng.uniform(
        [1, -edge, -_CLUTTER_SPEED],
        [rig.max_range, edge, _CLUTTER_SPEED],
        (rng.poisson(rig.clutter), 3),
    )
    ranges, azimuths, doppler = np.vstack([rng.normal(values[kept], errors), false]).T
    strength = decibels(np.r_[snr[kept], _THRESHOLD + rng.exponential(size=len(false))])
    return RadarCloud(
        stamp,
        frame,
        lifted(ranges * np.exp(1j * azimuths)),
        doppler,
        strength,
        np.zeros(len(ranges), bool),
    )


class RhsSimulator:
    """Only the strongest returns are summed: each costs a sum over every element, beam and sample."""

    def __init__(self, rig: RhsRadars, rng: np.random.Generator) -> None:
        codebook, self._rig, self._rng = load_codebook(), rig, rng
        self._radars = {frame: RhsFrontEnd(codebook, rng) for frame in rig.mounts}

    def scan(self, returns: Returns, stamp: float, frame: str) -> Scan:
        returns = returns.within(np.pi / 3, _RHS_RANGE)
        returns = returns[np.argsort(-returns.powers)[:_RHS_RETURNS]]
        amplitudes = np.sqrt(10 ** (self._rig.snr_db / 10) * returns.powers) * rayleigh(
            len(returns.powers), self._rng
        )
        velocities = returns.doppler * np.exp(1j * np.angle(returns.points))
        return self._radars[frame].scan(stamp, frame, returns.points, velocities, amplitudes)
