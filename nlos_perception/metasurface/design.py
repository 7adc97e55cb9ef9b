"""From a sketch of a blind corner to a site (Metasight, sections 3 and 4.3)."""

from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.core.arrays import (
    LIGHT_SPEED,
    Real,
    decibels,
    direction,
    length,
    phasor,
    power,
)
from nlos_perception.core.errors import InputError
from nlos_perception.metasurface.code import codewords
from nlos_perception.metasurface.site import MAX_BEAMS, Panel, Patch, Sector, Site
from nlos_perception.metasurface.spec import Spec
from nlos_perception.metasurface.surface import cell_centres, level_path, patch_cells, wanted_phase

BORDER = 0.005  # m, the width and thickness of the stiffening frame
_MAX_ANGLE = np.radians(70)  # Beyond this the cell model, and the panel's projected area, fail.
_BEAM_STEP = 1.19  # In wavelengths over patch width: the prototype's 4 degrees at 6.5 cm.
_AS_PRINTED = 0.87  # 0.6 dB is lost to 0.1 mm of printing error.
_MIN_HEIGHT = 0.06  # m


@dataclass(frozen=True)
class Design:
    """A site, and how close it comes to each limit."""

    spec: Spec
    site: Site
    snr_db: float  # Of the weakest target at the worst place, through one panel.
    patch_rcs_dbsm: float
    squint_limit: float  # m, the widest patch that the sweep allows
    min_spacing: float  # m, the least that the radar resolves


@dataclass(frozen=True, eq=False)
class _Corner:
    """The sketch in the site's frame, as points (point, 2) along each region's outline."""

    radars: Real
    targets: Real
    radar_position: Real
    efficiency: float  # Of one pass over a panel, against a perfect one.

    @property
    def deflections(self) -> tuple[float, float]:
        """The least and the most that any radar needs for any target."""
        radar, target = (np.sin(_angles(points)) for points in (self.radars, self.targets))
        return radar.min() + target.min(), radar.max() + target.max()


@dataclass(frozen=True)
class _Budget:
    snr_db: float
    rcs_dbsm: float
    vertical_focus: float  # m


def design_site(spec: Spec) -> Design:
    """The site with the fewest beams that meets the spec. Raises `InputError` if none does.

    More beams make each one narrower, so its patch is wider and need not be as tall.
    """
    corner = _sketch(spec)
    if spec.layout.beam_angles_deg:
        design = _lay_out(spec, corner, np.radians(spec.layout.beam_angles_deg))
        _check_coverage(spec.layout.beam_angles_deg, corner)
        return design
    least, most = corner.deflections
    steepest = np.abs(_angles(corner.targets)).mean()
    fewest = max(
        np.ceil((most - least) / np.cos(steepest) / np.radians(spec.layout.resolution_deg)), 2
    )
    if fewest > MAX_BEAMS:
        raise InputError(
            f"{spec.layout.resolution_deg:g} degree bins need {fewest:.0f} beams; the limit is {MAX_BEAMS}"
        )
    refusals = []
    for beams in range(int(fewest), MAX_BEAMS + 1):
        deflections = least + (most - least) * (np.arange(beams) + 0.5) / beams
        sines = deflections - np.sin(_angles(corner.radar_position))
        try:
            return _lay_out(spec, corner, np.arcsin(np.clip(sines, -1, 1)))
        except InputError as refusal:
            refusals.append(f"with {beams} beams, {refusal}")
            if "link budget" not in refusals[-1]:
                break  # More beams help only the link budget.
    raise InputError("; ".join(refusals[-2:]))


def _check_coverage(beams_deg: tuple[float, ...], corner: _Corner) -> None:
    first, last = np.degrees(_span(_angles(corner.targets)))
    step = np.diff(beams_deg).mean()
    if first < beams_deg[0] - step or last > beams_deg[-1] + step:
        raise InputError(
            f"the beams from {beams_deg[0]:g} to {beams_deg[-1]:g} degrees do not cover hidden_region, "
            f"which lies from {first:.0f} to {last:.0f}"
        )


def _sketch(spec: Spec) -> _Corner:
    to_site = spec.placement.pose.inverse()

    def outline(corners: tuple[tuple[float, float], ...], name: str) -> Real:
        points = to_site.apply(np.pad(corners, ((0, 0), (0, 1))))[:, :2]
        edges = np.linspace(points, np.roll(points, -1, axis=0), 16).reshape(-1, 2)
        if (worst := np.abs(_angles(edges)).max()) > _MAX_ANGLE:
            raise InputError(
                f"{name} reaches {np.degrees(worst):.0f} degrees off the panels' normal; the limit "
                f"is {np.degrees(_MAX_ANGLE):.0f}. Turn the panels (yaw_deg) to face between the regions"
            )
        if length(edges).min() < 1:
            raise InputError(f"{name} comes within 1 m of the panels, which is the limit")
        return edges

    radars = outline(spec.radar_region, "radar_region")
    targets = outline(spec.hidden_region, "hidden_region")
    # Across the region, at the distance for which the panels are focused.
    distance = _middle(length(radars))
    gaps = np.abs(length(radars) - distance)
    abreast = radars[gaps <= gaps.min() + 0.1 * np.ptp(length(radars))]
    position = distance * direction(np.mean(_span(_angles(abreast))))[:2]
    if spec.layout.radar_position:
        position = outline((spec.layout.radar_position,), "radar_position")[0]
    frequency = spec.radar.radar.chirp.centre_frequency
    efficiency = _AS_PRINTED * spec.material.efficiency(frequency, float(_angles(position)))
    return _Corner(radars, targets, position, efficiency)


def _lay_out(spec: Spec, corner: _Corner, angles: Real) -> Design:
    layout, radar = spec.layout, spec.radar.radar
    chirp = radar.chirp
    if len(angles) < 2 or (np.diff(angles) <= 0).any() or np.abs(angles).max() > _MAX_ANGLE + 0.15:
        raise InputError(
            "the beams must be at least two, rising, and within 78 degrees of the normal"
        )
    reach = length(corner.radars).max() + length(corner.targets).max()
    if reach > 0.95 * chirp.max_range:
        raise InputError(
            f"the longest path is {reach:.1f} m, beyond the radar's usable {0.95 * chirp.max_range:.1f} m"
        )
    if spec.material.cell_size[0] > chirp.wavelength / 3:
        raise InputError(
            f"cells must be at most {chirp.wavelength / 3 * 1e3:.2f} mm wide, or beams alias"
        )

    width = round(float(_BEAM_STEP * chirp.wavelength / np.diff(np.sin(angles)).mean()), 3)
    width, height = layout.patch_size or (width, _height_needed(spec, corner, width))
    # Equation 5: a wider patch would steer the two ends of the sweep into different beams.
    squint_limit = LIGHT_SPEED / (chirp.bandwidth * np.abs(corner.deflections).max())
    if width > squint_limit:
        raise InputError(
            f"patches {width * 100:.1f} cm wide break the beam-squint limit of "
            f"{squint_limit * 100:.1f} cm for a {chirp.bandwidth / 1e9:.2f} GHz sweep"
        )
    budget = _link_budget(spec, corner, width, height)
    if budget.snr_db < spec.target.snr_db or height * layout.rows > layout.max_height:
        raise InputError(
            f"the link budget fails: patches of {width * 100:.1f} x {height * 100:.0f} cm give "
            f"{budget.snr_db:.1f} dB of the {spec.target.snr_db:g} dB needed; max_height is "
            f"{layout.max_height:g} m, and the material loses {-2 * decibels(corner.efficiency):.1f} dB"
        )

    words = codewords(len(angles), layout.code)
    panel_width = width * np.ceil(words.sum(axis=0).max() / layout.rows)
    min_spacing = _min_spacing(spec, corner, panel_width, width)
    spacing = layout.spacing or np.ceil(min_spacing * 100) / 100
    if spacing < min_spacing:
        raise InputError(
            f"the radar cannot resolve panels {spacing:g} m apart; the limit is {min_spacing:.2f} m"
        )
    if (total := spacing * (words.shape[1] - 1) + panel_width) > layout.max_width:
        raise InputError(
            f"the radar resolves the panels only in a row {total:.1f} m wide, and max_width is "
            f"{layout.max_width:g} m"
        )
    site = _assemble(spec, corner, angles, (width, height), spacing, budget.vertical_focus)
    return Design(spec, site, budget.snr_db, budget.rcs_dbsm, squint_limit, min_spacing)


def _link_budget(spec: Spec, corner: _Corner, width: float, height: float) -> _Budget:
    """The worst pairing of radar and target, under the vertical focus that serves it best.

    These are the paper's equations 3 and 4 with fourth powers of both legs and the obliquity. A
    tall patch is in focus for one pairing only, and its beam may light only part of the target.
    """
    wavelength = spec.radar.radar.chirp.wavelength
    radars, targets = (_by_distance(points) for points in (corner.radars, corner.targets))
    inward, outward = length(radars)[:, None], length(targets)
    obliquity = np.cos(_angles(radars))[:, None] * np.cos(_angles(targets))
    rcs = corner.efficiency * 4 * np.pi * (width * height) ** 2 * obliquity / wavelength**2
    relay = (rcs / (4 * np.pi * inward**2 * outward**2)) ** 2

    curvatures = 1 / inward + 1 / outward
    focuses = curvatures.min() * np.linspace(1, 1.6, 7)
    z = height * np.linspace(-0.5, 0.5, 96)
    tilts = spec.target.height * np.linspace(-0.5, 0.5, 41)[:, None] / outward[:, None, None]
    defocus = phasor(
        np.pi / wavelength * (focuses[:, None, None] - curvatures)[..., None, None] * z**2
    )
    pattern = (defocus * phasor(2 * np.pi / wavelength * tilts * z)).mean(axis=-1)
    worst = (relay * (power(pattern) ** 2).mean(axis=-1)).min(axis=(1, 2))
    snr = decibels(spec.radar.frame_snr * worst.max()) + spec.target.rcs_dbsm
    return _Budget(float(snr), float(decibels(rcs.min())), float(1 / focuses[worst.argmax()]))


def _by_distance(points: Real) -> Real:
    """Six of the points, from the nearest to the farthest."""
    wanted = np.linspace(*_span(length(points)), 6)
    return np.asarray(points[np.abs(length(points) - wanted[:, None]).argmin(axis=1)])


def _height_needed(spec: Spec, corner: _Corner, width: float) -> float:
    """The least that meets the link budget, or else the best allowed."""
    tallest = spec.layout.max_height / spec.layout.rows
    heights = np.geomspace(min(_MIN_HEIGHT, tallest), tallest, 24).round(3)
    snr = np.array([_link_budget(spec, corner, width, height).snr_db for height in heights])
    return float(heights[np.minimum(snr, spec.target.snr_db).argmax()])


def _min_spacing(spec: Spec, corner: _Corner, panel_width: float, patch_width: float) -> float:
    """Section 3.3: the nearest patches of two panels must lie a beamwidth of the radar apart."""
    radar = spec.radar.radar
    aperture = np.ptp(radar.tx_positions[:, 1]) + np.ptp(radar.rx_positions[:, 1])
    resolution = radar.chirp.wavelength / (aperture + radar.chirp.wavelength / 2)
    gap = resolution * (length(corner.radars) / np.cos(_angles(corner.radars))).max()
    return float(panel_width + max(gap - patch_width, 2 * BORDER))


def _assemble(
    spec: Spec,
    corner: _Corner,
    angles: Real,
    patch_size: tuple[float, float],
    spacing: float,
    vertical_focus: float,
) -> Site:
    layout, words = spec.layout, codewords(len(angles), spec.layout.code)
    panels = tuple(
        Panel(
            y=round((index - (words.shape[1] - 1) / 2) * spacing, 6),
            patches=tuple(
                Patch(beam=beam, column=place // layout.rows, row=place % layout.rows)
                for place, beam in enumerate(np.flatnonzero(lit).tolist())
            ),
        )
        for index, lit in enumerate(words.T)
    )
    if layout.focus_range:
        vertical_focus = float(1 / (1 / length(corner.radar_position) + 1 / layout.focus_range))
    site = Site(
        name=spec.name,
        placement=spec.placement,
        sensing_region=_sector(corner.radars),
        hidden_region=_sector(corner.targets),
        frequency=round(spec.radar.radar.chirp.centre_frequency, -7),
        material=spec.material,
        radar_position=tuple(corner.radar_position.round(3)),
        beam_angles_deg=tuple(np.degrees(angles).round(3)),
        focus_range=layout.focus_range or round(_middle(length(corner.targets)), 2),
        vertical_focus=round(vertical_focus, 3),
        patch_size=patch_size,
        panels=panels,
    )
    return align_beams(site)


def align_beams(site: Site) -> Site:
    """Phase each patch so that it adds to its neighbouring beam where the two cross.

    Left alone they may cancel there, and the panel's bit would drop out between two beams.
    """
    panels = []
    for panel in site.panels:
        patches = [replace(panel.patches[0], phase=0.0)]
        for patch in (replace(patch, phase=0.0) for patch in panel.patches[1:]):
            if patch.beam == patches[-1].beam + 1:
                crossover = np.radians(
                    np.mean(site.beam_angles_deg[patch.beam - 1 : patch.beam + 1])
                )
                before, own = (_field(site, panel, one, crossover) for one in (patches[-1], patch))
                patch = replace(patch, phase=round(float(np.angle(before / own)), 4))
            patches.append(patch)
        panels.append(replace(panel, patches=tuple(patches)))
    return replace(site, panels=tuple(panels))


def _field(site: Site, panel: Panel, patch: Patch, angle: float) -> complex:
    y = cell_centres(site, panel)[0][patch_cells(site, patch)[0]]
    path = level_path(site, y, site.focus_range * direction(angle))
    phase = wanted_phase(site, patch, y, np.zeros(1)) - 2 * np.pi / site.wavelength * path
    return complex(np.exp(1j * phase).sum())


def _sector(points: Real) -> Sector:
    """The sector round the points, with 10 cm and half a degree to spare."""
    ranges, angles = _span(length(points)), np.degrees(_span(_angles(points)))
    return Sector(
        ranges=(round(ranges[0] - 0.1, 2), round(ranges[1] + 0.1, 2)),
        angles_deg=(round(angles[0] - 0.5, 1), round(angles[1] + 0.5, 1)),
    )


def _angles(points: Real) -> Real:
    return np.asarray(np.arctan2(points[..., 1], points[..., 0]))


def _span(values: Real) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _middle(distances: Real) -> float:
    """Where the panels' beams should meet: past the middle, since far echoes have none to spare."""
    near, far = _span(distances)
    return float(1 / (0.15 / near + 0.85 / far))
