"""A design on one page: its beams, what they cover, and how to mount the panels."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nlos_perception.core.arrays import decibels, direction, phasor, power
from nlos_perception.metasurface.design import BORDER, Design
from nlos_perception.metasurface.echoes import path_spread
from nlos_perception.metasurface.site import Site
from nlos_perception.metasurface.surface import ThicknessMap, horizontal_path_length, shape_panel
from nlos_perception.view.figures import picture
from nlos_perception.view.shapes import HIDDEN_COLOUR, PANEL_COLOUR, VISIBLE_COLOUR

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def summarise(design: Design) -> str:
    site = design.site
    width, height = 100 * np.array(site.patch_size)
    return (
        f"{site.name}: {len(site.beam_angles_deg)} beams from {site.beam_angles_deg[0]:.1f} to "
        f"{site.beam_angles_deg[-1]:.1f} degrees, on {len(site.panels)} panels "
        f"{np.diff(site.centres[:, 1])[0]:.2f} m apart (the radar needs {design.min_spacing:.2f})\n"
        f"patches {width:.1f} x {height:.1f} cm (beam squint allows {100 * design.squint_limit:.0f} cm "
        f"of width), {design.patch_rcs_dbsm:.1f} dBsm; weakest echo {design.snr_db:.1f} dB "
        f"(the spec needs {design.spec.target.snr_db:g})\n"
        f"neighbouring targets at one speed are told apart from {path_spread(site) + 0.1:.1f} m in range"
    )


def draw_report(design: Design, path: Path) -> None:
    thickness_maps = [shape_panel(design.site, panel) for panel in design.site.panels]
    with picture(path, 13, 9) as figure:
        axes = figure.subplot_mosaic([["beams", "coverage"], ["mounting", "mounting"]])
        _draw_beams(axes["beams"], design.site, thickness_maps)
        _draw_coverage(axes["coverage"], design)
        _draw_mounting(axes["mounting"], design.site, thickness_maps)
        figure.suptitle(summarise(design), fontsize=11)


def _draw_beams(axes: "Axes", site: Site, thickness_maps: list[ThicknessMap]) -> None:
    step = np.diff(site.beam_angles_deg).mean()
    wavenumber = 2 * np.pi / site.wavelength
    angles = np.linspace(
        site.beam_angles_deg[0] - 2 * step, site.beam_angles_deg[-1] + 2 * step, 400
    )
    targets = site.focus_range * direction(np.radians(angles))
    for index, thickness_map in enumerate(thickness_maps):
        cells = site.material.reflection(
            thickness_map.thickness, thickness_map.cell_height, site.frequency, site.incidence
        )
        strips = cells @ phasor(-wavenumber * thickness_map.z**2 / (2 * site.vertical_focus))
        path_lengths = horizontal_path_length(site, thickness_map.y, targets.T[..., None])
        field = phasor(-wavenumber * path_lengths) @ strips
        gain = power(field * np.prod(thickness_map.cell_size) / np.prod(site.patch_size))
        axes.plot(angles, decibels(gain), label=f"panel {index}")
    for angle, word in zip(site.beam_angles_deg, site.codewords, strict=True):
        bits = "".join(str(int(bit)) for bit in reversed(word))
        axes.text(angle, 4, bits, ha="center", rotation=90, size=8)
    axes.set(
        ylim=(-25, 9), xlabel="angle from the normal (degrees)", ylabel="dB against a perfect patch"
    )
    axes.set_title(f"Beams at {site.focus_range:g} m, with their codewords (calculated)")
    axes.legend(loc="lower center", ncol=len(thickness_maps), fontsize=8)


def _draw_coverage(axes: "Axes", design: Design) -> None:
    site, spec = design.site, design.spec
    pose = site.placement.pose
    for corners, colour, label in (
        (spec.hidden_region, HIDDEN_COLOUR, "hidden region"),
        (spec.radar_region, VISIBLE_COLOUR, "where the radar will be"),
    ):
        axes.fill(*np.transpose(corners), color=colour, alpha=0.35, label=label)
    ends = pose.apply(site.hidden_region.ranges[1] * direction(np.radians(site.beam_angles_deg)))
    for number, end in enumerate(ends):
        ray = np.array([pose.translation, end])[:, :2]
        axes.plot(*ray.T, color=PANEL_COLOUR, lw=0.7, label="beams" if number == 0 else None)
    for panel in pose.apply(site.edges):
        axes.plot(*panel[:, :2].T, color="black", lw=3)
    radar = pose.apply([*site.radar_position, 0])
    axes.plot(*radar[:2], "o", color=VISIBLE_COLOUR, label="radar for these beams")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(
        xlabel="x (m)", ylabel="y (m)", title=f"Coverage, in the frame '{site.placement.frame}'"
    )
    axes.legend(fontsize=8)


def _draw_mounting(axes: "Axes", site: Site, thickness_maps: list[ThicknessMap]) -> None:
    tallest = max(np.ptp(thickness_map.z) for thickness_map in thickness_maps)
    for index, thickness_map in enumerate(thickness_maps):
        extent = (thickness_map.y[0], thickness_map.y[-1], thickness_map.z[0], thickness_map.z[-1])
        image = axes.imshow(
            1e3 * thickness_map.thickness.T, origin="lower", extent=extent, cmap="cividis"
        )
        width, height = np.multiply(site.panels[index].grid, site.patch_size) + 2 * BORDER
        label = f"panel_{index}.stl\n{1e3 * width:.0f} x {1e3 * height:.0f} mm"
        label += f"\ny = {1e3 * thickness_map.y.mean():+.0f} mm"
        axes.text(thickness_map.y.mean(), 0.55 * float(tallest), label, ha="center", size=9)
    half_width = 1.08 * np.abs(site.edges).max()
    top = 0.55 * tallest + max(0.5 * tallest, 0.14 * half_width)  # Room for the labels.
    axes.set(
        xlim=(-half_width, half_width), ylim=(-0.6 * tallest, top), xlabel="y (m)", ylabel="z (m)"
    )
    x, y, z = site.placement.position
    axes.set_title(
        f"As the radar sees them: upright, in one plane, tape behind.\nMiddle at ({x:g}, {y:g}) and "
        f"{z:g} m high, like the radar; normal at {site.placement.yaw_deg:g} degrees",
        size=10,
    )
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label="thickness (mm)")
