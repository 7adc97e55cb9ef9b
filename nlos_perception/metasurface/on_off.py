"""The paper's decoder, kept as a baseline (Woodford et al., 2023, section 5).

It reads each panel as on or off, and looks up the angle that has the nearest codeword.
"""

import numpy as np

from nlos_perception.core.arrays import Mask, Real, unit
from nlos_perception.metasurface.covariance import AngleEstimate
from nlos_perception.metasurface.echoes import Echo
from nlos_perception.metasurface.geometry import DISTANCE, SiteGeometry
from nlos_perception.metasurface.response import ResponseTable
from nlos_perception.radar.dsp.angles import VirtualArray

_ON_THRESHOLD = 0.1  # A panel is on if it is within 10 dB of the strongest.
_MIN_SNR = 16.0  # A source below this power ratio, summed over the channels, is ignored.


def decode_on_off(
    echo: Echo,
    array: VirtualArray,
    geometry: SiteGeometry,
    wavelength: float,
    ego_speed: float,
    near_field_response: ResponseTable | None,
) -> AngleEstimate | None:
    """The median deflection of the codewords at the least Hamming distance from the measured one.

    With a ``near_field_response``, the codewords are those that each angle produces at the echo's
    range. Without one, they are the designed ones. Returns None if no panel is on.
    """
    site = geometry.site
    cell_count = echo.samples.shape[1]
    panel_count = len(site.panels)
    # The paper does not unfold Doppler, so take the candidate nearest to a stationary target's.
    speed_index = int(np.abs(echo.speeds - ego_speed).argmin())
    samples = echo.samples[speed_index].reshape(cell_count, array.channels)
    ranges = np.full(cell_count, geometry.state[DISTANCE])
    # Cross paths make peaks too, so the paper's limit of one for each panel would drop true ones.
    max_sources = panel_count * (panel_count + 1) // 2
    sources = array.resolve(samples, ranges, np.ones(cell_count), max_sources)
    detected = array.channels * sources.power > _MIN_SNR
    if not detected.any():
        return None
    measured = _measure_codeword(geometry, sources.directions[detected, 0], sources.power[detected])
    if not measured.any():
        return None

    if near_field_response:
        deflections, codewords = _near_field_table(
            near_field_response, geometry, echo.path_length, wavelength
        )
    else:
        deflections, codewords = site.deflections, site.codewords
    hamming_distances = (codewords != measured).sum(axis=1)
    nearest = hamming_distances == hamming_distances.min()
    return AngleEstimate(
        deflection=float(np.median(deflections[nearest])),
        variance=site.beam_step**2 / 6,
        panel_weights=measured / measured.sum(),
        speed_index=speed_index,
        speed_probability=1.0,
        geometry=geometry,
    )


def _measure_codeword(geometry: SiteGeometry, azimuth_sines: Real, powers: Real) -> Mask:
    """Which panels are on. A source counts for the panel whose azimuths contain it (section 5.1)."""
    edge_directions = unit(geometry.site_pose.apply(geometry.site.edges))
    spans = np.sort(edge_directions[..., 1], axis=1)  # (panel, 2)
    inside = (azimuth_sines[:, None] >= spans[:, 0]) & (azimuth_sines[:, None] <= spans[:, 1])
    panel_powers = (inside * powers[:, None]).max(axis=0)
    if panel_powers.max() < _ON_THRESHOLD * powers.max():
        return np.zeros(len(spans), bool)  # The echo is mostly from somewhere else.
    return np.asarray(panel_powers >= _ON_THRESHOLD * panel_powers.max())


def _near_field_table(
    response: ResponseTable, geometry: SiteGeometry, path_length: float, wavelength: float
) -> tuple[Real, Mask]:
    """Deflections, and the codeword that each really produces at this range (section 5.2)."""
    deflections = geometry.deflection_grid(steps_per_beam=10)
    targets = geometry.target_positions(deflections, path_length)
    modes = geometry.panel_modes(response, targets, wavelength)
    direct_powers = modes.squared_powers.sum(axis=-1)  # (deflection, panel)
    strongest = direct_powers.max(axis=1, keepdims=True)
    in_beam = strongest[:, 0] > _ON_THRESHOLD * strongest.max()
    codewords = direct_powers >= _ON_THRESHOLD * strongest
    return deflections[in_beam], codewords[in_beam]
