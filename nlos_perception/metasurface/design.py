"""Designs a site for a blind corner (Woodford et al., 2023, sections 3 and 4.3)."""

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
from nlos_perception.metasurface.angle_code import codewords
from nlos_perception.metasurface.site import MAX_BEAMS, Panel, Patch, Sector, Site
from nlos_perception.metasurface.spec import Corners, Spec
from nlos_perception.metasurface.surface import (
    cell_centres,
    focusing_phase,
    horizontal_path_length,
    patch_cells,
)

BORDER = 0.005  # m, the width and thickness of the stiffening frame
_MAX_ANGLE = np.radians(70)  # Beyond this the cell model, and the panel's projected area, fail.
_BEAM_STEP = 1.19  # In wavelengths over patch width: the prototype's 4 degrees at 6.5 cm.
_PRINTING_EFFICIENCY = 0.87  # 0.6 dB is lost to 0.1 mm of printing error.
_MIN_PATCH_HEIGHT = 0.06  # m


@dataclass(frozen=True)
class Design:
    """A site, and how close it comes to each limit."""

    spec: Spec
    site: Site
    snr_db: float  # Of the weakest target at the worst place, through one panel.
    patch_rcs_dbsm: float  # The radar cross-section of a patch at the most oblique angles.
    squint_limit: float  # m, the widest patch that the chirp's bandwidth allows
    min_spacing: float  # m, the least distance between panels that the radar resolves


@dataclass(frozen=True, eq=False)
class _BlindCorner:
    """The spec's regions in the site's frame."""

    radars: Real  # (point, 2) m, along the outline of the radar's region
    targets: Real  # (point, 2) m, along the outline of the hidden region
    radar_position: Real  # (2,) m, for which the panels are focused
    efficiency: float  # Of one reflection off a panel, against a perfect panel.

    @property
    def deflection_span(self) -> tuple[float, float]:
        """The least and the most deflection that any radar needs for any target."""
        radar_sines = np.sin(_angles(self.radars))
        target_sines = np.sin(_angles(self.targets))
        return radar_sines.min() + target_sines.min(), radar_sines.max() + target_sines.max()


@dataclass(frozen=True)
class _LinkBudget:
    snr_db: float
    patch_rcs_dbsm: float
    vertical_focus: float  # m


def design_site(spec: Spec) -> Design:
    """The site with the fewest beams that meets the spec. Raises `InputError` if none does.

    The beams divide the needed deflections evenly. More beams make each one narrower, so its patch
    is wider and need not be as tall to meet the link budget.
    """
    corner = _blind_corner(spec)
    if spec.layout.beam_angles_deg:
        design = _design_for_beams(spec, corner, np.radians(spec.layout.beam_angles_deg))
        _check_coverage(spec.layout.beam_angles_deg, corner)
        return design

    least, most = corner.deflection_span
    mean_target_angle = np.abs(_angles(corner.targets)).mean()
    angle_span = (most - least) / np.cos(mean_target_angle)
    min_beams = max(np.ceil(angle_span / np.radians(spec.layout.resolution_deg)), 2)
    if min_beams > MAX_BEAMS:
        raise InputError(
            f"{spec.layout.resolution_deg:g} degree bins need {min_beams:.0f} beams; "
            f"the limit is {MAX_BEAMS}"
        )
    failures = []
    for beams in range(int(min_beams), MAX_BEAMS + 1):
        deflections = least + (most - least) * (np.arange(beams) + 0.5) / beams
        sines = deflections - np.sin(_angles(corner.radar_position))
        try:
            return _design_for_beams(spec, corner, np.arcsin(np.clip(sines, -1, 1)))
        except InputError as error:
            failures.append(f"with {beams} beams, {error}")
            if "link budget" not in failures[-1]:
                break  # More beams help only the link budget.
    raise InputError("; ".join(failures[-2:]))


def _check_coverage(beams_deg: tuple[float, ...], corner: _BlindCorner) -> None:
    first, last = np.degrees(_span(_angles(corner.targets)))
    step = np.diff(beams_deg).mean()
    if first < beams_deg[0] - step or last > beams_deg[-1] + step:
        raise InputError(
            f"the beams from {beams_deg[0]:g} to {beams_deg[-1]:g} degrees do not cover hidden_region, "
            f"which lies from {first:.0f} to {last:.0f}"
        )


def _blind_corner(spec: Spec) -> _BlindCorner:
    radars = _outline(spec, spec.radar_region, "radar_region")
    targets = _outline(spec, spec.hidden_region, "hidden_region")
    if spec.layout.radar_position:
        position = _outline(spec, (spec.layout.radar_position,), "radar_position")[0]
    else:
        position = _default_radar_position(radars)
    frequency = spec.radar.radar.chirp.centre_frequency
    incidence = float(_angles(position))
    efficiency = _PRINTING_EFFICIENCY * spec.material.efficiency(frequency, incidence)
    return _BlindCorner(radars, targets, position, efficiency)


def _outline(spec: Spec, corners: Corners, name: str) -> Real:
    """Points (point, 2) along a polygon in the site's frame, if the panels can serve them all."""
    to_site = spec.placement.pose.inverse()
    vertices = to_site.apply(np.pad(corners, ((0, 0), (0, 1))))[:, :2]
    points = np.linspace(vertices, np.roll(vertices, -1, axis=0), 16).reshape(-1, 2)
    widest = np.abs(_angles(points)).max()
    if widest > _MAX_ANGLE:
        raise InputError(
            f"{name} reaches {np.degrees(widest):.0f} degrees off the panels' normal; the limit "
            f"is {np.degrees(_MAX_ANGLE):.0f}. Turn the panels (yaw_deg) to face between the regions"
        )
    if length(points).min() < 1:
        raise InputError(f"{name} comes within 1 m of the panels, which is the limit")
    return points


def _default_radar_position(radars: Real) -> Real:
    """Half-way across the radar's region, at the distance for which the panels are focused."""
    distances = length(radars)
    focus_distance = _focus_distance(distances)
    gaps = np.abs(distances - focus_distance)
    at_that_distance = radars[gaps <= gaps.min() + 0.1 * np.ptp(distances)]
    angle = np.mean(_span(_angles(at_that_distance)))
    return focus_distance * direction(angle)[:2]


def _design_for_beams(spec: Spec, corner: _BlindCorner, beam_angles: Real) -> Design:
    """Size the patches and space the panels for these beams (rad), checking each limit in turn."""
    layout, chirp = spec.layout, spec.radar.radar.chirp
    _check_feasible(spec, corner, beam_angles)

    if layout.patch_size:
        width, height = layout.patch_size
    else:
        beam_step = np.diff(np.sin(beam_angles)).mean()
        width = round(float(_BEAM_STEP * chirp.wavelength / beam_step), 3)
        height = _patch_height(spec, corner, width)
    # The paper's equation 5: a wider patch would steer the two ends of a chirp into different beams.
    squint_limit = LIGHT_SPEED / (chirp.bandwidth * np.abs(corner.deflection_span).max())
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

    patches_per_panel = codewords(len(beam_angles), layout.code).sum(axis=0)
    panel_width = width * np.ceil(patches_per_panel.max() / layout.rows)
    min_spacing = _min_spacing(spec, corner, panel_width, width)
    spacing = layout.spacing or np.ceil(min_spacing * 100) / 100
    if spacing < min_spacing:
        raise InputError(
            f"the radar cannot resolve panels {spacing:g} m apart; the limit is {min_spacing:.2f} m"
        )
    row_width = spacing * (len(patches_per_panel) - 1) + panel_width
    if row_width > layout.max_width:
        raise InputError(
            f"the radar resolves the panels only in a row {row_width:.1f} m wide, and max_width is "
            f"{layout.max_width:g} m"
        )
    site = _build_site(spec, corner, beam_angles, (width, height), spacing, budget.vertical_focus)
    return Design(spec, site, budget.snr_db, budget.patch_rcs_dbsm, squint_limit, min_spacing)


def _check_feasible(spec: Spec, corner: _BlindCorner, beam_angles: Real) -> None:
    """Check the limits that do not depend on the size of the panels."""
    chirp = spec.radar.radar.chirp
    if (
        len(beam_angles) < 2
        or (np.diff(beam_angles) <= 0).any()
        or np.abs(beam_angles).max() > _MAX_ANGLE + 0.15
    ):
        raise InputError(
            "the beams must be at least two, rising, and within 78 degrees of the normal"
        )
    longest_path = length(corner.radars).max() + length(corner.targets).max()
    usable_range = 0.95 * chirp.max_range
    if longest_path > usable_range:
        raise InputError(
            f"the longest path is {longest_path:.1f} m, beyond the radar's usable {usable_range:.1f} m"
        )
    if spec.material.cell_size[0] > chirp.wavelength / 3:
        raise InputError(
            f"cells must be at most {chirp.wavelength / 3 * 1e3:.2f} mm wide, or beams alias"
        )


def _link_budget(spec: Spec, corner: _BlindCorner, width: float, height: float) -> _LinkBudget:
    """The worst pairing of radar and target, under the vertical focus that serves it best.

    These are the paper's equations 3 and 4, with the obliquity and with fourth powers of both legs:

        patch RCS = efficiency 4 pi (width height)^2 cos(incidence) cos(angle) / wavelength^2,
        SNR = frame SNR * target RCS * (patch RCS / (4 pi r_radar^2 r_target^2))^2 * mean |F|^4.

    F is the patch's vertical pattern, and the mean is over the target's height. A tall patch is in
    focus for one pairing only, and its beam may light only part of the target.
    """
    wavelength = spec.radar.radar.chirp.wavelength
    radars = _sample_by_distance(corner.radars)
    targets = _sample_by_distance(corner.targets)
    # These broadcast to (radar, target).
    radar_ranges = length(radars)[:, None]
    target_ranges = length(targets)
    obliquity = np.cos(_angles(radars))[:, None] * np.cos(_angles(targets))
    patch_rcs = corner.efficiency * 4 * np.pi * (width * height) ** 2 * obliquity / wavelength**2
    path_gain = (patch_rcs / (4 * np.pi * radar_ranges**2 * target_ranges**2)) ** 2

    curvatures = 1 / radar_ranges + 1 / target_ranges
    focus_curvatures = curvatures.min() * np.linspace(1, 1.6, 7)
    curvature_errors = focus_curvatures[:, None, None] - curvatures  # (focus, radar, target)
    z = height * np.linspace(-0.5, 0.5, 96)
    defocus = phasor(np.pi / wavelength * curvature_errors[..., None, None] * z**2)
    target_heights = spec.target.height * np.linspace(-0.5, 0.5, 41)
    elevations = target_heights[:, None] / target_ranges[:, None, None]
    steering = phasor(2 * np.pi / wavelength * elevations * z)
    pattern = (defocus * steering).mean(axis=-1)  # (focus, radar, target, height)

    worst_gains = (path_gain * (power(pattern) ** 2).mean(axis=-1)).min(axis=(1, 2))
    return _LinkBudget(
        snr_db=float(decibels(spec.radar.frame_snr * worst_gains.max()) + spec.target.rcs_dbsm),
        patch_rcs_dbsm=float(decibels(patch_rcs.min())),
        vertical_focus=float(1 / focus_curvatures[worst_gains.argmax()]),
    )


def _sample_by_distance(points: Real) -> Real:
    """Six of the points, from the nearest to the farthest."""
    distances = length(points)
    wanted = np.linspace(distances.min(), distances.max(), 6)
    return np.asarray(points[np.abs(distances - wanted[:, None]).argmin(axis=1)])


def _patch_height(spec: Spec, corner: _BlindCorner, width: float) -> float:
    """The least height (m) that meets the link budget, or else the allowed one that comes nearest."""
    tallest = spec.layout.max_height / spec.layout.rows
    heights = np.geomspace(min(_MIN_PATCH_HEIGHT, tallest), tallest, 24).round(3)
    snr_db = np.array([_link_budget(spec, corner, width, height).snr_db for height in heights])
    return float(heights[np.minimum(snr_db, spec.target.snr_db).argmax()])


def _min_spacing(spec: Spec, corner: _BlindCorner, panel_width: float, patch_width: float) -> float:
    """The nearest patches of two panels must lie a beamwidth of the radar apart (section 3.3)."""
    radar = spec.radar.radar
    aperture = np.ptp(radar.tx_positions[:, 1]) + np.ptp(radar.rx_positions[:, 1])
    beamwidth = radar.chirp.wavelength / (aperture + radar.chirp.wavelength / 2)
    footprint = beamwidth * (length(corner.radars) / np.cos(_angles(corner.radars))).max()
    return float(panel_width + max(footprint - patch_width, 2 * BORDER))


def _build_site(
    spec: Spec,
    corner: _BlindCorner,
    beam_angles: Real,
    patch_size: tuple[float, float],
    spacing: float,
    vertical_focus: float,
) -> Site:
    layout = spec.layout
    words = codewords(len(beam_angles), layout.code)
    panel_count = words.shape[1]
    panels = []
    for index in range(panel_count):
        beams = np.flatnonzero(words[:, index]).tolist()
        patches = tuple(
            Patch(beam=beam, column=number // layout.rows, row=number % layout.rows)
            for number, beam in enumerate(beams)
        )
        y = (index - (panel_count - 1) / 2) * spacing
        panels.append(Panel(y=round(y, 6), patches=patches))
    if layout.focus_range:
        vertical_focus = float(1 / (1 / length(corner.radar_position) + 1 / layout.focus_range))
    site = Site(
        name=spec.name,
        placement=spec.placement,
        sensing_region=_bounding_sector(corner.radars),
        hidden_region=_bounding_sector(corner.targets),
        frequency=round(spec.radar.radar.chirp.centre_frequency, -7),
        material=spec.material,
        radar_position=tuple(corner.radar_position.round(3)),
        beam_angles_deg=tuple(np.degrees(beam_angles).round(3)),
        focus_range=layout.focus_range or round(_focus_distance(length(corner.targets)), 2),
        vertical_focus=round(vertical_focus, 3),
        patch_size=patch_size,
        panels=tuple(panels),
    )
    return align_beams(site)


def align_beams(site: Site) -> Site:
    """Phase each patch so that it adds to its neighbouring beam where the two cross.

    Left alone they may cancel there, and the panel's bit would drop out between two beams.
    """
    panels = []
    for panel in site.panels:
        patches = [replace(patch, phase=0.0) for patch in panel.patches]
        for index in range(1, len(patches)):
            previous, patch = patches[index - 1], patches[index]
            if patch.beam != previous.beam + 1:
                continue
            crossover = np.radians(np.mean(site.beam_angles_deg[previous.beam : patch.beam + 1]))
            previous_field = _patch_field(site, panel, previous, crossover)
            field = _patch_field(site, panel, patch, crossover)
            patches[index] = replace(patch, phase=round(float(np.angle(previous_field / field)), 4))
        panels.append(replace(panel, patches=tuple(patches)))
    return replace(site, panels=tuple(panels))


def _patch_field(site: Site, panel: Panel, patch: Patch, angle: float) -> complex:
    """The field of one ideal row of a patch's cells, at ``angle`` (rad) and the focus range."""
    panel_y, _ = cell_centres(site, panel)
    columns, _ = patch_cells(site, patch)
    y = panel_y[columns]
    path_lengths = horizontal_path_length(site, y, site.focus_range * direction(angle))
    phase = focusing_phase(site, patch, y, np.zeros(1)) - 2 * np.pi / site.wavelength * path_lengths
    return complex(np.exp(1j * phase).sum())


def _bounding_sector(points: Real) -> Sector:
    """The sector round the points, with 10 cm and half a degree to spare."""
    near, far = _span(length(points))
    least, most = np.degrees(_span(_angles(points)))
    return Sector(
        ranges=(round(near - 0.1, 2), round(far + 0.1, 2)),
        angles_deg=(round(least - 0.5, 1), round(most + 0.5, 1)),
    )


def _angles(points: Real) -> Real:
    """rad from the panels' normal."""
    return np.asarray(np.arctan2(points[..., 1], points[..., 0]))


def _span(values: Real) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _focus_distance(distances: Real) -> float:
    """Where to focus within a region: towards its far end, where the echoes are weakest."""
    near, far = _span(distances)
    return float(1 / (0.15 / near + 0.85 / far))
