"""Two reflectors that meet at a slight angle may be one that curves."""

import numpy as np

from nlos_perception.scene.reflectors.arcs import Arcs
from nlos_perception.scene.reflectors.likelihood import BEND_COST, BIRTH_COST, TIGHTEST, Members
from nlos_perception.scene.reflectors.scatterers import Scatterers

_GAP = 5.0  # m between their ends
_KINK = np.cos(np.radians(25))
_UNEVEN = 0.2  # m RMS by which a rail or a kerb strays from a true arc
_LONGEST = 100.0  # m


def merge(arcs: Arcs, members: Members, scatterers: Scatterers, turn: int) -> None:
    """Test one pair that lies end to end, and join it in place if a single arc is likelier.

    ``turn`` counts the scans, so that every pair is tested in its turn. The lesser of a joined pair
    gets log odds of minus infinity.
    """
    tips = arcs.places(arcs.spans)
    close = np.abs(tips[:, None, 1] - tips[:, 0]) < _GAP
    close &= (arcs.tangents[:, None] * arcs.tangents.conj()).real > _KINK
    close &= arcs.lengths[:, None] + arcs.lengths < _LONGEST
    sure = (arcs.log_odds > 0) & (arcs.vehicles < 0.5)
    pairs = np.argwhere(close & sure & sure[:, None] & ~np.eye(len(arcs), dtype=bool))
    if not len(pairs):
        return
    one, other = pairs[turn % len(pairs)]
    both = members[((members.arcs == one) | (members.arcs == other)) & (members.weights > 0)]
    chord = tips[other, 1] - tips[one, 0]
    if not len(both) or abs(chord) < max(arcs.lengths[one], arcs.lengths[other], _GAP):
        return
    middle, tangent = tips[one, 0] + chord / 2, chord / abs(chord)
    local = (scatterers.positions[both.scatterers] - middle) / tangent
    # Scatterers within a metre of each other share one departure from the arc.
    crowding = np.maximum(arcs.support / (arcs.lengths + 1), 1)[both.arcs]
    scales = np.sqrt(both.weights / (both.variances + crowding * _UNEVEN**2))
    design = np.column_stack([np.ones(len(both)), local.real, np.abs(local) ** 2 / 2])
    state = np.linalg.lstsq(design * scales[:, None], local.imag * scales, rcond=None)[0]
    misfit = scales**2 @ ((local.imag - design @ state) ** 2 - both.in_front**2) / 2
    curves = np.count_nonzero(arcs.bends[[one, other]])
    if misfit + BEND_COST * (1 - curves) > BIRTH_COST or abs(state[2]) > TIGHTEST:
        return
    kept, lost = min(one, other), max(one, other)
    arcs.centres[kept] = middle + 1j * tangent * state[0]
    arcs.tangents[kept] = tangent * np.exp(1j * np.arctan(state[1]))
    arcs.bends[kept] = state[2]
    arcs.spans[kept] = local.real.min(), local.real.max()
    arcs.log_odds[kept] += arcs.log_odds[lost]
    arcs.log_odds[lost] = -np.inf
