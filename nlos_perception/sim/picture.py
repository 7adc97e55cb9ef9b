"""A scene from above: what hides whom, the paths round it, and what was found."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nlos_perception.core.arrays import Real, unit
from nlos_perception.core.drawing import HIDDEN, PANEL, STRUCTURE, TRUTH, VISIBLE, sector_outline
from nlos_perception.core.plotting import picture
from nlos_perception.metasurface.site import Site
from nlos_perception.sim.bodies import ego_outline
from nlos_perception.sim.score import Score, Sighting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_scene(score: Score, path: Path) -> None:
    scenario = score.scenario
    # The ego, and the paths, are shown as they are half-way through.
    moment = scenario.duration / 2
    radar = scenario.radar_pose(moment).translation
    with picture(path, 10, 6.8) as figure:
        axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        _draw_ego(axes, ego_outline(scenario.ego.state(moment)[0]), radar)
        for wall in scenario.walls:
            axes.plot(*np.transpose([wall.start, wall.end]), color="#343a40", lw=5, label="wall")
        for site in score.sites:
            _draw_site(axes, site)
        for name, sightings in score.sightings.items():
            _draw_road_user(axes, name, sightings)
            now = min(sightings, key=lambda sighting: abs(sighting.time - moment))
            for site in score.sites:
                _draw_path(axes, radar, site, now.truth)
        if false := [item.position[:2] for item in score.false_targets]:
            axes.plot(*np.transpose(false), "x", color="black", label="false target")

        axes.margins(0.04)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        for wall in scenario.walls:
            _draw_shadow(axes, radar, np.array([wall.start, wall.end]))
        entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)
        figure.suptitle(scenario.title, fontsize=14, fontweight="bold")
        axes.set_title(score.report().replace("\n", ".  "), fontsize=9, wrap=True)


def _draw_ego(axes: "Axes", outline: Real, radar: Real) -> None:
    axes.fill(*outline[:, :2].T, color=VISIBLE, alpha=0.35, lw=0)
    x, y, _ = outline[:4].mean(axis=0)
    axes.text(x, y, "our car", ha="center", va="center", color="#0b4f8a")
    axes.plot(*radar[:2], "o", color=VISIBLE, ms=9, zorder=5, label="its radar")


def _draw_site(axes: "Axes", site: Site) -> None:
    pose, region = site.placement.pose, site.hidden_region
    outline = pose.apply(sector_outline(region.ranges, region.angles))
    axes.fill(*outline[:, :2].T, color=PANEL, alpha=0.08, lw=0, label="watched by the panels")
    for ends in pose.apply(site.edges):
        axes.plot(
            *ends[:, :2].T,
            color=PANEL,
            lw=7,
            solid_capstyle="butt",
            zorder=4,
            label="printed panels",
        )


def _draw_road_user(axes: "Axes", name: str, sightings: list[Sighting]) -> None:
    truth = np.array([sighting.truth[:2] for sighting in sightings])
    axes.plot(*truth.T, color=TRUTH, lw=2.5, label="true path")
    axes.annotate(
        "", truth[-1], truth[max(len(truth) - 3, 0)], arrowprops={"color": TRUTH, "width": 1}
    )
    axes.annotate(
        f"hidden {name}", truth[0], (16, -4), textcoords="offset points", va="top", color=TRUTH
    )
    if found := [each.observation.position[:2] for each in sightings if each.observation]:
        axes.plot(*np.transpose(found), "o", color=HIDDEN, ms=4.5, zorder=6, label="estimates")


def _draw_path(axes: "Axes", radar: Real, site: Site, target: Real) -> None:
    for centre in site.placement.pose.apply(site.centres):
        path = np.array([radar, centre, target])[:, :2]
        axes.plot(*path.T, color=HIDDEN, lw=0.9, alpha=0.7, label="the radar's waves, out and back")


def _draw_shadow(axes: "Axes", radar: Real, ends: Real) -> None:
    along = np.linspace(ends[0], ends[1], 16)
    outline = np.vstack([ends, (along + 1e3 * unit(along - radar[:2]))[::-1]])
    axes.fill(
        *outline.T, color=STRUCTURE, alpha=0.18, lw=0, zorder=0, label="out of the car's sight"
    )
