"""What known reflectors say of a new one: buildings stand in rows, and have square corners."""

import numpy as np

from nlos_perception.core.arrays import Complex, Mask, Real
from nlos_perception.core.surfaces import OPAQUE
from nlos_perception.scene.reflectors.arcs import Arcs

SQUARE_STD = np.radians(4)  # by which facades miss being parallel or square
_SQUARE_SHARE = 0.7  # of facades that are parallel or square to a neighbour
_NEIGHBOURHOOD = 20.0  # m
_END_ERROR = 1.5  # m between a facade's last scatterer and its end
_WIDEST_OPENING = 12.0  # m
_SHORTEST_FACADE = 6.0  # m
ADJOINING_ODDS = 4.5  # log of how much likelier a facade starts at another's end than anywhere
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


def facades(arcs: Arcs) -> Mask:
    """Which arcs are surely the walls of buildings."""
    opaque = (arcs.opacities > OPAQUE) & (arcs.vehicles < 0.5)
    return np.asarray(opaque & (arcs.log_odds > _SURE) & (arcs.lengths > _SHORTEST_FACADE))


def adjoining(arcs: Arcs, squares: Real) -> Mask:
    """Whether each arc continues a surer facade, or turns its corner.

    Either way, its line passes through an end of that facade. ``squares`` are from `squareness`.
    """
    tips = arcs.places(arcs.spans)
    local = (tips - arcs.centres[:, None, None]) * arcs.tangents[:, None, None].conj()
    spans = arcs.spans[:, None, None]
    gaps = np.maximum(spans[..., 0] - local.real, local.real - spans[..., 1])
    at_end = (np.abs(local.imag) < _END_ERROR) & (gaps > -_END_ERROR) & (gaps < _WIDEST_OPENING)
    surer = np.tri(len(arcs), k=-1, dtype=bool) & facades(arcs)
    return np.asarray((at_end.any(axis=2) & surer).any(axis=1) & np.isfinite(squares))
