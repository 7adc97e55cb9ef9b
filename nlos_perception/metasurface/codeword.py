"""The paper's decoder, kept as the baseline: read each panel as on or off (Metasight, section 5)."""

import numpy as np

from nlos_perception.core.arrays import Mask, Real, unit
from nlos_perception.metasurface.covariance import AngleEstimate
from nlos_perception.metasurface.echoes import Echo
from nlos_perception.metasurface.response import Response
from nlos_perception.metasurface.view import DISTANCE, View
from nlos_perception.radar.dsp.angles import VirtualArray

_LIT = 0.1  # A panel is on if it is within 10 dB of the brightest.
_MIN_SNR = 16.0


def decode_codeword(
    echo: Echo,
    array: VirtualArray,
    view: View,
    wavelength: float,
    ego_speed: float,
    near_field: Response | None,
) -> AngleEstimate | None:
    """None if no panel is lit. Without ``near_field``, a word means the beam designed for it."""
    cells, panels = echo.samples.shape[1], len(view.site.panels)
    speed = int(np.abs(echo.speeds - ego_speed).argmin())  # The paper does not unfold speeds.
    samples = echo.samples[speed].reshape(cells, array.channels)
    ranges = np.full(cells, view.state[DISTANCE])
    # Cross paths make peaks too, so the paper's limit of one for each panel would drop true ones.
    sources = array.resolve(samples, ranges, np.ones(cells), panels * (panels + 1) // 2)
    clear = array.channels * sources.power > _MIN_SNR
    if not clear.any():
        return None
    lit = _lit_panels(view, sources.directions[clear, 0], sources.power[clear])
    if not lit.any():
        return None

    deflections, words = view.site.deflections, view.site.codewords
    if near_field:
        deflections, words = _near_field_table(near_field, view, echo.path, wavelength)
    misses = (words != lit).sum(axis=1)
    deflection = float(np.median(deflections[misses == misses.min()]))
    variance = view.site.beam_step**2 / 6
    return AngleEstimate(deflection, variance, lit / lit.sum(), speed, 1.0, view)


def _lit_panels(view: View, lefts: Real, powers: Real) -> Mask:
    """Section 5.1: a source lights the panel within whose span of azimuth it lies."""
    spans = np.sort(unit(view.site_pose.apply(view.site.edges))[..., 1], axis=1)
    inside = (lefts[:, None] >= spans[:, 0]) & (lefts[:, None] <= spans[:, 1])
    brightness = (inside * powers[:, None]).max(axis=0)
    if brightness.max() < _LIT * powers.max():
        return np.zeros(len(spans), bool)  # The echo is mostly from somewhere else.
    return np.asarray(brightness >= _LIT * brightness.max())


def _near_field_table(
    response: Response, view: View, path: float, wavelength: float
) -> tuple[Real, Mask]:
    """Section 5.2: the word that each angle really produces at this range."""
    deflections = view.covered(10)
    direct = view.panel_modes(response, view.targets(deflections, path), wavelength)[2].sum(axis=-1)
    brightest = direct.max(axis=1, keepdims=True)
    in_beam = brightest[:, 0] > _LIT * brightest.max()
    return deflections[in_beam], (direct >= _LIT * brightest)[in_beam]
