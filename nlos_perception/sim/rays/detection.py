"""From echoes to the points that a radar reports.

The echoes in one cell of range, azimuth and Doppler add as complex amplitudes. Those of one scatterer
keep their phases, which gives the fading over a road. Each scatterer is a Swerling 1 target: its
amplitude is complex Gaussian, and is drawn anew for each scan and cell. Noise is added, and a cell
whose power passes the threshold gives one point, at the power-weighted mean of its echoes.
"""

from dataclasses import dataclass

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Real, decibels, power
from nlos_perception.core.labels import NOBODY, Kind, LabelledPoints, Route
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.sim.bodies import complex_gaussian
from nlos_perception.sim.rays.candidates import row_keys, unit_vectors
from nlos_perception.sim.rays.echoes import Echoes
from nlos_perception.sim.rays.scenario import TracedRadar

# An estimate from an even aperture or sweep has the Cramer-Rao bound
# resolution / (pi / sqrt(3)) / sqrt(2 SNR).
_SLOPE = np.pi / np.sqrt(3)
_ERROR_FLOOR = 0.05  # of a cell: what calibration is assumed to leave, however strong the echo


@dataclass(frozen=True, eq=False)
class Scan:
    cloud: RadarCloud
    labels: LabelledPoints
    mean_snr: dict[int, float]  # By road user: the most that he gives in any one cell, as a ratio.


def detect(
    radar: TracedRadar,
    echoes: Echoes,
    stamp: float,
    frame: str,
    pose: Pose,
    rng: np.random.Generator,
) -> Scan:
    """The scan of the radar whose frame has this true pose in ``map``."""
    ranges, azimuths, doppler, elevations = echoes.measures.T
    # An array measures the sine of an angle, so its cells widen away from the boresight.
    exact = np.column_stack([ranges, np.sin(azimuths), doppler, np.sin(elevations)])
    cell_keys = row_keys(np.rint(exact[:, :3] / radar.cell).astype(int))
    _, cell = np.unique(cell_keys, return_inverse=True)
    # A group is the echoes of one source in one cell.
    group_keys = row_keys(np.column_stack([cell, echoes.sources]))
    _, member, group = np.unique(group_keys, return_index=True, return_inverse=True)
    mean_amplitudes = _sum_by(group, echoes.amplitudes)

    fluctuation = complex_gaussian(len(member), rng)
    fluctuation = np.where(echoes.steady[member], np.exp(1j * np.angle(fluctuation)), fluctuation)
    signals = _sum_by(cell[member], mean_amplitudes * fluctuation)
    snr = power(signals + complex_gaussian(len(signals), rng))
    detected = np.flatnonzero(snr > radar.threshold)

    # Each echo has its share of its group's power, which is nothing if the group cancels itself.
    shares = power(echoes.amplitudes) / np.bincount(group, power(echoes.amplitudes))[group]
    weights = shares * power(mean_amplitudes * fluctuation)[group] + 1e-30
    sums = np.column_stack([np.bincount(cell, weights * column) for column in exact.T])
    centres = sums[detected] / np.bincount(cell, weights)[detected, None]
    by_strength = np.lexsort((-weights, cell))
    strongest = echoes[by_strength[np.searchsorted(cell[by_strength], detected)]]

    alarms = _false_alarms(radar, rng)
    measured = np.vstack([rng.normal(centres, _errors(radar, snr[detected])), alarms])
    strengths = np.r_[snr[detected], radar.threshold + rng.exponential(size=len(alarms))]
    positions = _positions(radar, measured)
    count = len(alarms)
    labels = LabelledPoints(
        stamp,
        "map",
        pose.apply(positions),
        ids=np.r_[strongest.ids, np.full(count, NOBODY)],
        kinds=np.r_[strongest.kinds, np.full(count, Kind.NOISE)],
        routes=np.r_[strongest.routes, np.full(count, Route.DIRECT)],
        mixed=np.r_[strongest.mixed, np.zeros(count, bool)],
        bounces=np.vstack([strongest.bounces, np.full((count, 3), np.nan)]),
    )
    unambiguous = np.zeros(len(positions), bool)
    cloud = RadarCloud(stamp, frame, positions, measured[:, 2], decibels(strengths), unambiguous)
    by_range = np.argsort(
        measured[:, 0]
    )  # So that a point's place in the cloud gives nothing away.
    mean_snr = _best_cells(echoes.ids[member], cell[member], power(mean_amplitudes))
    return Scan(cloud[by_range], labels[by_range], mean_snr)


def _sum_by(groups: Integer, values: Complex) -> Complex:
    return np.asarray(np.bincount(groups, values.real) + 1j * np.bincount(groups, values.imag))


def _best_cells(ids: Integer, cells: Integer, powers: Real) -> dict[int, float]:
    """Each road user's largest sum of ``powers`` in one cell."""
    return {
        int(user): float(np.bincount(cells[ids == user], powers[ids == user]).max())
        for user in np.unique(ids[ids != NOBODY])
    }


def _errors(radar: TracedRadar, snr: Real) -> Real:
    """Standard deviations (point, 4) of range, sine of azimuth, Doppler and sine of elevation."""
    resolutions = np.append(radar.cell, np.radians(radar.beamwidth_deg[1]))
    return np.outer(np.sqrt(1 / (2 * snr * _SLOPE**2) + _ERROR_FLOOR**2), resolutions)


def _false_alarms(radar: TracedRadar, rng: np.random.Generator) -> Real:
    """Measurements (point, 4) that are spread evenly over the cells, and over the beam's height."""
    half_beam = min(np.radians(radar.beamwidth_deg[1]) / 2, 1.0)
    high = np.array([radar.max_range, np.sin(radar.max_azimuth), radar.max_speed, half_beam])
    low = np.r_[radar.range_resolution, -high[1:]]
    return rng.uniform(low, high, (rng.poisson(radar.false_alarms), 4))


def _positions(radar: TracedRadar, measured: Real) -> Real:
    """The points (point, 3) on the radar's axes."""
    azimuths, elevations = np.arcsin(measured[:, [1, 3]].clip(-1, 1)).T
    if not radar.elevation:
        elevations = np.zeros_like(elevations)
    return np.asarray(measured[:, :1] * unit_vectors(azimuths, elevations))
