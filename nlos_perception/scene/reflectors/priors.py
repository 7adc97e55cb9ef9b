"""What known reflectors say of a new one: buildings stand in rows, and have square corners."""

import numpy as np

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.scene.reflectors.arcs import Arcs

SQUARE_STD = np.radians(4)  # by which facades miss being parallel or square
_SQUARE_SHARE = 0.7  # of facades that are parallel or square to a neighbour
_NEIGHBOURHOOD = 20.0  # m
_SURE = 5.0  # The log odds from which a reflector guides others.


def squareness(
    arcs: Arcs, places: Complex, directions: Complex, *, ranked: bool = False
) -> tuple[Real, Real]:
    """The prior of reflectors at ``places`` (place,) that have ``directions`` (place, direction).

    Each place is guided by the surest reflector for its distance. Returns the turn (rad) that would
    make each direction parallel or square to that, or NaN if it is too far off, and the log of the
    prior density over a uniform one. If ``ranked``, the places are those of ``arcs`` themselves,
    and each is guided only by those before it.
    """
    if not len(arcs):
        return np.full(directions.shape, np.nan), np.zeros(directions.shape)
    local = (places[:, None] - arcs.centres) * arcs.tangents.conj()
    feet = np.clip(local.real, arcs.spans[:, 0], arcs.spans[:, 1])
    lengths = arcs.lengths * (arcs.log_odds > _SURE)
    influence = lengths / (1 + (np.abs(local - feet) / _NEIGHBOURHOOD * 4) ** 2)
    if ranked:
        influence = np.tril(influence, -1)
    guides = influence.argmax(axis=1)
    chosen = np.arange(len(places)), guides
    guided = (influence[chosen] > 0) & (np.abs(local - feet)[chosen] < _NEIGHBOURHOOD)
    tangents = arcs.directions(guides, feet[chosen])
    turns = np.angle((tangents[:, None] * directions.conj()) ** 4) / 4
    normal = np.exp(-((turns / SQUARE_STD) ** 2) / 2) / (np.sqrt(2 * np.pi) * SQUARE_STD)
    square = _SQUARE_SHARE * normal * np.pi / 2
    close = guided[:, None] & (square > 1 - _SQUARE_SHARE)
    return np.where(close, turns, np.nan), guided[:, None] * np.log(square + 1 - _SQUARE_SHARE)
