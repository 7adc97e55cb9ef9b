"""Still echoes from beyond a reflector: mirror images, or real things that it does not hide."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from nlos_perception.core.arrays import Complex, Integer, Mask
from nlos_perception.core.plane import to_xy
from nlos_perception.core.surfaces import OPAQUE
from nlos_perception.scene.reflectors.arcs import Arcs
from nlos_perception.scene.reflectors.exposure import Exposure
from nlos_perception.scene.reflectors.scatterers import Scatterers

OVERHANG = 0.7  # m by which a reflector hides beyond its last scatterer
_UNFOUND = 6.0  # m by which it may mirror beyond that
_DEPTH = 0.6  # m behind a reflector, from which an echo is not its own
_CLEAR_DEPTH = 1.5  # m, from which it is not a blend of the reflector's own echoes either
_SAME = 0.5  # m between a source and where its image puts it, besides what the angles add
_ANGLE_ERROR = np.radians(1.0)
_SOURCES = 3  # nearest scatterers that are compared
_FADING = 10 ** (3 / 40)  # An image may chance to be 3 dB stronger than its source.
_BENEATH_SIGHT = 110.0  # m, the most that a facade keeps when it is seen beneath vehicles
_LEARNING = 0.5  # The weight of the latest verdict.


def explain(
    scatterers: Scatterers,
    rows: Integer,
    arcs: Arcs,
    tree: KDTree,
    exposure: Exposure,
) -> None:
    """Update ``image``, ``mirrored`` and ``beyond`` of the scatterers ``rows``, as they were last seen.

    ``tree`` holds the positions of all the scatterers.

    An echo is an image if something at least as strong stands where its reflection would come from.
    If that place is in view and empty, the echo is real. Otherwise the reflector's opacity decides.
    """
    origins = scatterers.viewpoints[rows]
    rays = scatterers.positions[rows] - origins
    ranges, past_end = arcs.ranges(origins, rays / np.abs(rays))
    row, arc = np.nonzero((ranges < np.abs(rays)[:, None]) & (past_end < _UNFOUND))
    through = past_end[row, arc] < OVERHANG
    looks = rays[row] / np.abs(rays[row])
    origin = origins[row]
    bounces = origin + looks * ranges[row, arc]
    tangents = arcs.directions(arc, arcs.local(arc, bounces)[0])
    legs = (scatterers.positions[rows[row]] - bounces) * tangents.conj()
    depths = np.abs(legs.imag)

    originals = bounces + legs.conj() * tangents
    mixed = _mixed_sources(origin, rays[row], bounces, tangents)
    gates = _SAME + _ANGLE_ERROR * np.abs(legs)
    sight = scatterers.sight[rows[row]]
    places = np.array([originals, mixed])
    distances, nearest = tree.query(to_xy(places), _SOURCES, distance_upper_bound=4 * _SAME)
    found = np.append(scatterers.source_sight(), 0)[nearest]  # (place, pair, source)
    fitting = (_FADING * found > sight[:, None]) & (distances < gates[:, None])
    # A wall that is square to a mirror's line is its own image, whether or not the mirror goes on.
    owners = scatterers.owners[rows[row], None]
    itself = (np.append(scatterers.owners, 0)[nearest] == owners) & (owners > 0)
    mirrored = (fitting & (through[:, None] | ~itself)).any(axis=(0, 2))
    occupied = ((found > 0) & (distances < _SAME + gates[:, None])).any(axis=(0, 2))
    occupied |= _is_own_echo(origin, rays[row], bounces, arcs)
    empty = ~occupied * exposure.at(places).min(axis=0)
    existence = expit(arcs.log_odds[arc])
    # What comes beneath a vehicle is weakened, so a strong echo from behind one is its own image.
    strong = 1 - 1 / (1 + (sight / _BENEATH_SIGHT) ** 6)
    hiding = np.where(arcs.vehicles[arc] > 0.5, strong, arcs.opacities[arc])
    as_image = existence * (depths > _DEPTH) * np.where(mirrored, 1, through * hiding)
    image, unexplained = np.zeros(len(rows)), np.ones(len(rows))
    np.maximum.at(image, row, as_image)
    np.minimum.at(
        unexplained, row, np.where(depths > _DEPTH, np.where(through, empty, ~mirrored), 1)
    )

    rates = np.minimum(_LEARNING + 1 / scatterers.hits[rows], 1)
    scatterers.image[rows] += rates * (image - scatterers.image[rows])
    # Each row keeps the first reflector on its ray, which is written last.
    order = np.argsort(-ranges[row, arc])
    order = order[((through | mirrored) & (depths > _CLEAR_DEPTH))[order]]
    behind = rows[row[order]]
    upright = scatterers.upright()[behind]
    verdicts = unexplained[row[order]] * upright
    scatterers.mirrored[behind] += _LEARNING * (
        mirrored[order] * upright - scatterers.mirrored[behind]
    )
    scatterers.beyond[behind] += _LEARNING / 2 * (verdicts - scatterers.beyond[behind])
    scatterers.pierced[behind] = arcs.ids[arc[order]]
    scatterers.piercings[behind] = bounces[order]


def _mixed_sources(origin: Complex, rays: Complex, bounces: Complex, tangents: Complex) -> Complex:
    """What would give each echo, if the wave went straight out and came back by the reflector.

    The source's image lies on the ray, and on an ellipse whose foci are the radar and its image.
    """
    ranges = np.abs(rays)
    baselines = 2j * tangents * ((bounces - origin) * tangents.conj()).imag
    denominators = 4 * ranges - 2 * (rays.conj() * baselines).real / ranges
    distances = (4 * ranges**2 - np.abs(baselines) ** 2) / np.maximum(denominators, 1e-6)
    images = origin + rays * distances / ranges
    return np.asarray(bounces + ((images - bounces) * tangents.conj()).conj() * tangents)


def _is_own_echo(origins: Complex, rays: Complex, bounces: Complex, arcs: Arcs) -> Mask:
    """Whether the place where each ray meets its reflector gave the echo, lit by way of another."""
    heights = ((origins[:, None] - arcs.centres) * arcs.tangents.conj()).imag
    radar_images = origins[:, None] - 2j * arcs.tangents * heights
    paths = np.abs(bounces - origins)[:, None] + np.abs(bounces[:, None] - radar_images)
    fits = np.abs(paths / 2 - np.abs(rays)[:, None]) < _SAME
    return np.asarray((fits & (arcs.opacities >= OPAQUE)).any(axis=1))
