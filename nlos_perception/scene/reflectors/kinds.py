"""Whether a reflector is a wall, a low barrier or a row of parked vehicles."""

import numpy as np
from scipy.special import expit

from nlos_perception.core.arrays import Real
from nlos_perception.scene.reflectors.arcs import Arcs
from nlos_perception.scene.reflectors.likelihood import Members
from nlos_perception.scene.reflectors.priors import ADJOINING_ODDS, facades
from nlos_perception.scene.reflectors.scatterers import Scatterers

VEHICLE_OPACITY = 0.6  # Waves pass beneath a vehicle and through its windows, but most do not.
_WALL_ODDS = 2.5  # The prior log odds of a wall against a low barrier.
_WALL_LEAK, _BARRIER_LEAK = 0.06, 0.3  # things a metre that seem real, and are seen through each
_MOST_QUIET = 2.0  # log odds. A barrier may have nothing behind it, however long it is.
_POST_SPACINGS = (1.3, 4.8)  # m
_POST_STD = 0.25  # m, of a spacing
_ODD_GAPS = 0.3  # The share of a rail's gaps that a lost post or a stray echo spoils.
_POST_ODDS = -4.0  # The prior log odds of a row of posts.
_METAL_SIGHT = 140.0  # m, between those of facades (86) and of cars (236) in ray-traced streets
_METAL_RATIO = 1.5  # of that to the faintest facade in view, which is 7 dB
_SIGHT_SLOPE = 6.0  # log likelihood ratio for each factor e, from the spreads of those two
_MOST_METAL = 2.5  # log likelihood ratio. Rails and some facades are as strong as vehicles.
_SIDE_DENSITY = 1.4  # scatterers a metre that a vehicle has at least: wheels, mirrors and seams
_DENSITY_SLOPE = 8.0  # log likelihood ratio for each factor e by which a reflector has fewer
_END_ODDS = (-1.5, 0.5, 2.5)  # log likelihood ratios of no, one and more echoes from an end face
_END_DEPTHS = (0.6, 2.1)  # m behind a vehicle's side, within which its end face lies
_WEAKER_END = 1.2  # An end face may be 3 dB weaker than the threshold for the side.
_END_SLACK = 0.8  # m along
_VEHICLE_ODDS = -1.5  # The prior log odds of a row of vehicles.
_SEEN_BEFORE = 2.0  # log odds that an end face is still worth after it has left the view
_LONE_ODDS, LONGEST_CAR = 1.5, 5.6  # What is no longer than this (m) is likelier to be a car.


def classify(arcs: Arcs, members: Members, scatterers: Scatterers) -> None:
    """Set the ``opacities`` and ``vehicles`` of ``arcs``."""
    posts = np.logaddexp(0, _POST_ODDS + _evenness(arcs, members))
    walls = expit(_WALL_ODDS + _quietness(arcs, scatterers) - posts)
    arcs.vehicles = expit(_vehicle_odds(arcs, members, scatterers))
    arcs.opacities = np.where(arcs.vehicles > 0.5, VEHICLE_OPACITY, walls)


def _quietness(arcs: Arcs, scatterers: Scatterers) -> Real:
    """The log likelihood ratio of a wall against a barrier, from a Poisson count of what is beyond."""
    rows = np.flatnonzero(scatterers.beyond > 0.3)
    arc, row = np.nonzero(arcs.ids[:, None] == scatterers.pierced[rows])
    along, _ = arcs.local(arc, scatterers.piercings[rows[row]])
    inside = (along > arcs.spans[arc, 0]) & (along < arcs.spans[arc, 1])
    through = np.bincount(arc, inside * scatterers.beyond[rows[row]], len(arcs))
    expected = (_BARRIER_LEAK - _WALL_LEAK) * arcs.lengths
    return np.asarray(
        np.minimum(expected - through * np.log(_BARRIER_LEAK / _WALL_LEAK), _MOST_QUIET)
    )


def _evenness(arcs: Arcs, members: Members) -> Real:
    """The log likelihood ratio of evenly spaced posts against a Poisson process.

    A rail is smooth, so from afar only its posts echo. Each gap is compared with the one before.
    """
    firm = np.flatnonzero(members.weights > 0.5)
    firm = firm[np.lexsort([members.along[firm], members.arcs[firm]])]
    arc, gaps = members.arcs[firm], np.diff(members.along[firm])
    distinct = (np.abs(gaps) > 3 * _POST_STD) | (arc[1:] != arc[:-1])
    gaps = np.where(arc[1:] == arc[:-1], gaps, 0)[distinct]
    arc = arc[1:][distinct]
    before, after = gaps[:-1], gaps[1:]
    spaced = (before > _POST_SPACINGS[0]) & (before < _POST_SPACINGS[1]) & (after > 0)
    even = np.exp(-(((after - before) / _POST_STD) ** 2) / 2) / (np.sqrt(2 * np.pi) * _POST_STD)
    means = np.clip(before, *_POST_SPACINGS)
    random = np.exp(-np.minimum(after / means, 2)) / means
    ratios = np.log(_ODD_GAPS + (1 - _ODD_GAPS) * spaced * even / random)
    return np.asarray(np.bincount(arc[1:], ratios * (after > 0) * (before > 0), len(arcs)), float)


def _vehicle_odds(arcs: Arcs, members: Members, scatterers: Scatterers) -> Real:
    """Vehicles are metal and full of scatterers, and a row of them shows an end face."""
    strengths = np.log(scatterers.sight[members.scatterers])
    means = np.bincount(members.arcs, members.weights * strengths, len(arcs)) / (
        arcs.support + 1e-9
    )
    # A radar of shorter range sees all things less far, so the facades themselves set the scale.
    faintest = means.min(where=facades(arcs), initial=np.log(_METAL_SIGHT))
    threshold = min(np.exp(faintest) * _METAL_RATIO, _METAL_SIGHT)
    metal = np.minimum(_SIGHT_SLOPE * (means - np.log(threshold)), _MOST_METAL)

    strong = scatterers.positions[
        (scatterers.sight > threshold / _WEAKER_END) & (scatterers.log_odds > 0)
    ]
    arc, row = arcs.near(strong, _END_DEPTHS[1], _END_SLACK)
    along, in_front = arcs.local(arc, strong[row])
    behind = in_front < -_END_DEPTHS[0]
    at_end = np.abs(along[:, None] - arcs.spans[arc]).min(axis=1) < _END_SLACK
    echoes = np.bincount(arc[behind & at_end], minlength=len(arcs))
    # What is as thick all along is a hedge or a bank.
    by_chance = np.bincount(arc[behind & ~at_end], minlength=len(arcs)) / (arcs.lengths + 1)
    faces = np.interp(echoes - 4 * _END_SLACK * by_chance, range(len(_END_ODDS)), _END_ODDS)
    priors = _VEHICLE_ODDS + _LONE_ODDS * (arcs.lengths < LONGEST_CAR)
    priors += _SEEN_BEFORE * (arcs.vehicles > 0.5)
    densities = (arcs.support + 1) / (arcs.lengths + 1)
    sparse = _DENSITY_SLOPE * np.log(np.minimum(densities / _SIDE_DENSITY, 1))
    return np.asarray(priors - ADJOINING_ODDS * arcs.adjoins + metal + faces + sparse)
