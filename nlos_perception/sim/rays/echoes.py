"""Echoes, by the bistatic radar equation over every pair of an outward and a return leg.

With the legs' fields f, which are 1 / length in free space, a scatterer of cross-section s gives

    SNR = S R^4 s |f_out f_back|^2,

where S is the radar's SNR for 1 m^2 at the reference range R. The range is half the sum of the two
lengths, the Doppler speed is half the sum of their rates, and the direction is the return leg's.
A mirror that faces the radar shows it its own image. For that, Friis's equation puts 4 pi |f|^2 in
the place of s |f_out f_back|^2.
"""

from dataclasses import dataclass, fields

import numpy as np

from nlos_perception.core.arrays import Complex, Integer, Mask, Real, power
from nlos_perception.core.labels import NOBODY, Kind, Route
from nlos_perception.sim.rays.legs import OWN_IMAGE, Legs, antenna_field
from nlos_perception.sim.rays.scatterers import Scatterers
from nlos_perception.sim.rays.scenario import REFERENCE_RANGE, TracedRadar

_WEAKEST = 0.01  # An echo with less of the noise's power changes no detection.
_SAME_WAY = 1e-3  # rad: two legs this close in azimuth differ only by a bounce off the road.


@dataclass(frozen=True, eq=False)
class Echoes:
    measures: Real  # (echo, 4) range (m), azimuth (rad), Doppler (m/s) and elevation (rad)
    amplitudes: Complex  # (echo,) The squared magnitude is the mean SNR.
    sources: Integer  # (echo,) Echoes of one source fluctuate together.
    steady: Mask  # (echo,) The source does not fluctuate.
    ids: Integer  # (echo,) These four are as in `LabelledPoints`.
    kinds: Integer
    routes: Integer
    mixed: Mask
    bounces: Real  # (echo, 3) m

    def __getitem__(self, kept: Mask | Integer) -> "Echoes":
        return Echoes(*(getattr(self, field.name)[kept] for field in fields(self)))


def find_echoes(radar: TracedRadar, legs: Legs, scatterers: Scatterers) -> Echoes:
    """The echoes that arrive within the radar's limits of range, azimuth and speed."""
    gain = 10 ** (radar.snr_db / 20) * REFERENCE_RANGE**2
    parts = _scattered(legs, scatterers, gain), _flashes(radar, legs, scatterers, gain)
    names = [field.name for field in fields(Echoes)]
    echoes = Echoes(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))
    limits = [radar.max_range, radar.max_azimuth, radar.max_speed]
    within = (np.abs(echoes.measures[:, :3]) < limits).all(axis=1)
    return echoes[within & (echoes.measures[:, 0] > radar.range_resolution)]


def _scattered(legs: Legs, scatterers: Scatterers, gain: float) -> Echoes:
    out, back = _pairs(legs.scatterers)
    sources = legs.scatterers[out]
    amplitudes = gain * np.sqrt(scatterers.rcs[sources]) * legs.fields[out] * legs.fields[back]
    strong = power(amplitudes) > _WEAKEST
    out, back, sources = out[strong], back[strong], sources[strong]

    route_out, route_back = legs.routes[out], legs.routes[back]
    mixed = np.abs(legs.azimuths[out] - legs.azimuths[back]) > _SAME_WAY
    mixed |= route_out != route_back
    unmirrored = (Route.DIRECT, Route.UNDER_VEHICLE)
    mirrored_out = ~np.isin(route_out, unmirrored)
    mirrored_back = ~np.isin(route_back, unmirrored)
    routes = np.select(
        [mirrored_out & mirrored_back & mixed, mirrored_out, mirrored_back],
        [Route.SEVERAL_BOUNCES, route_out, route_back],
        default=np.maximum(route_out, route_back),
    )
    measures = [
        (legs.lengths[out] + legs.lengths[back]) / 2,
        legs.azimuths[back],
        (legs.rates[out] + legs.rates[back]) / 2,
        legs.elevations[back],
    ]
    return Echoes(
        np.column_stack(measures),
        amplitudes[strong],
        sources,
        scatterers.steady[sources],
        scatterers.ids[sources],
        scatterers.kinds[sources],
        routes,
        mixed,
        legs.bounces[back],
    )


def _pairs(scatterers: Integer) -> tuple[Integer, Integer]:
    """Every ordered pair of legs that end at the same scatterer. A scatterer's legs are adjacent."""
    real = np.flatnonzero(scatterers != OWN_IMAGE)
    _, starts, group, counts = np.unique(
        scatterers[real], return_index=True, return_inverse=True, return_counts=True
    )
    partners = counts[group]
    out = np.repeat(np.arange(len(real)), partners)
    place_in_group = np.arange(len(out)) - np.repeat(np.cumsum(partners) - partners, partners)
    return real[out], real[starts[group[out]] + place_in_group]


def _flashes(radar: TracedRadar, legs: Legs, scatterers: Scatterers, gain: float) -> Echoes:
    """The radar's own images. Each is reported at its mirror, as a direct echo of that."""
    own = np.flatnonzero(legs.scatterers == OWN_IMAGE)
    azimuths, elevations = legs.azimuths[own], legs.elevations[own]
    received = legs.fields[own] * antenna_field(radar, azimuths, elevations)
    kind_of = dict(zip(scatterers.ids.tolist(), scatterers.kinds.tolist(), strict=True))
    kind_of[NOBODY] = Kind.BACKGROUND
    owners = legs.mirror_owners[own]
    count = len(own)
    return Echoes(
        np.column_stack([legs.lengths[own] / 2, azimuths, legs.rates[own] / 2, elevations]),
        gain * np.sqrt(4 * np.pi) * received,
        len(scatterers) + np.arange(count),
        np.ones(count, bool),
        owners,
        np.array([kind_of[owner] for owner in owners], int),
        np.full(count, Route.DIRECT),
        np.zeros(count, bool),
        np.full((count, 3), np.nan),
    )
