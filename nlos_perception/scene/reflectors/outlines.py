"""Reflectors as surfaces: where their ends probably are, and how well that is known."""

import numpy as np
from scipy.special import expit

from nlos_perception.core.arrays import Real
from nlos_perception.core.plane import outer, to_xy
from nlos_perception.core.surfaces import Surface
from nlos_perception.scene.reflectors.arcs import Arcs
from nlos_perception.scene.reflectors.exposure import Exposure

_STEP = 0.5  # m
_BEYOND = np.arange(_STEP / 2, 10, _STEP)  # m past the last scatterer
_FACADE = 10.0  # m, the mean distance from a place on a facade to its end
_OUTWARDS = np.array([-1, 1])


def probable_ends(arcs: Arcs, exposure: Exposure) -> tuple[Real, Real]:
    """The u (arc, 2) of each end, and its variance.

    A facade goes on for an exponential distance past its last scatterer. Each metre of that which
    has been in view, and has shown no scatterer, makes it less likely. It goes through no other
    reflector. The end is the median of what remains: close where the place was seen to be empty,
    and far where nobody has looked.
    """
    along = arcs.spans[..., None] + _OUTWARDS[:, None] * _BEYOND
    places = arcs.places(along.reshape(len(arcs), 2 * len(_BEYOND)))
    rates = arcs.densities[:, None, None] * exposure.at(places).reshape(along.shape)
    # A stub is more often the whole of something small than the start of a facade.
    rates += 1 / np.minimum(2 * arcs.lengths + _STEP, _FACADE)[:, None, None]
    chances = np.exp(-_STEP * np.cumsum(rates, axis=2))
    meetings = arcs.meetings(_STEP)[:, None]
    gaps = _OUTWARDS[:, None] * (meetings - arcs.spans[..., None])
    room = np.where(gaps > -_STEP, gaps, np.inf).min(axis=2, initial=np.inf)
    chances[..., 1:] *= _BEYOND[1:] < room[..., None]
    chances /= chances.sum(axis=2, keepdims=True)
    medians = _BEYOND[(np.cumsum(chances, axis=2) < 0.5).sum(axis=2)]
    variances = (chances * (_BEYOND - medians[..., None]) ** 2).sum(axis=2) + _STEP**2 / 12
    return arcs.spans + _OUTWARDS * medians, variances


def as_surfaces(arcs: Arcs, ends: Real, variances: Real) -> list[Surface]:
    """Each arc between the given u (arc, 2), which have the given variances (m^2).

    A surface's opacity is the probability that the reflector both exists and is opaque.
    """
    tips = arcs.places(ends)
    tangents = arcs.directions(np.arange(len(arcs))[:, None], ends)
    powers = np.stack([np.ones_like(ends), ends, ends**2 / 2], axis=-1)
    jacobians = (to_xy(1j * tangents)[..., None] * powers[:, :, None]).reshape(-1, 4, 3)
    covariances = jacobians @ arcs.covariances @ jacobians.swapaxes(1, 2)
    lengthwise = variances[..., None, None] * outer(to_xy(tangents))
    covariances[:, :2, :2] += lengthwise[:, 0]
    covariances[:, 2:, 2:] += lengthwise[:, 1]
    curved = arcs.bends != 0
    columns = (
        *tips.T.tolist(),
        covariances,
        np.where(curved, -arcs.bends, 0).tolist(),
        (curved * np.abs(arcs.covariances[:, 2, 2])).tolist(),
        (curved * np.abs(np.angle(tangents[:, 1] / tangents[:, 0]))).tolist(),
        (arcs.opacities * expit(arcs.log_odds)).tolist(),
        arcs.ids.tolist(),
    )
    return [Surface(*fields) for fields in zip(*columns, strict=True)]
