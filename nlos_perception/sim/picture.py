"""A scene from above: what hides whom, the paths round it, and what was found."""

from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nlos_perception.core.arrays import Real, unit
from nlos_perception.core.drawing import (
    HIDDEN,
    PANEL,
    STRUCTURE,
    TRUTH,
    VISIBLE,
    Shape,
    box_outline,
    sector_outline,
)
from nlos_perception.core.plotting import picture
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RoadUser
from nlos_perception.metasurface.site import Site
from nlos_perception.sim.bodies import ego_outline
from nlos_perception.sim.score import Score, Sighting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_scene(score: Score, path: Path) -> None:
    scenario = score.scenario
    # The ego, and what it sees, are shown as they are half-way through.
    moment = scenario.midway
    eye = scenario.viewpoint(moment)
    with picture(path, 10, 6.8) as figure:
        axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        _draw_ego(axes, ego_outline(scenario.ego.state(moment)[0]), eye)
        for wall in scenario.walls:
            colour, label = ("#74c0fc", "smooth side") if wall.mirror else ("#343a40", "wall")
            axes.plot(*np.transpose([wall.start, wall.end]), color=colour, lw=5, label=label)
        for site in score.sites:
            _draw_site(axes, site)
        for user in scenario.road_users_at(moment):
            _draw_body(axes, user)
            for site in score.sites if user.hidden else ():
                _draw_path(axes, eye, site, user.position)
        for name, sightings in score.sightings.items():
            _draw_road_user(axes, name, sightings)
        for shape in chain.from_iterable(score.shapes.values()):
            _draw_shape(axes, shape)
        if false := [item.position[:2] for item in score.false_targets]:
            axes.plot(*np.transpose(false), "x", color="black", label="false target")

        axes.margins(0.09, 0.05)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        for ends in scenario.obstacles(moment):
            _draw_shadow(axes, eye, ends)
        entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)
        figure.suptitle(scenario.title, fontsize=14, fontweight="bold")
        axes.set_title(score.report().replace("\n", ".  "), fontsize=9, wrap=True)


def _draw_ego(axes: "Axes", outline: Real, radar: Real) -> None:
    axes.fill(*outline[:, :2].T, color=VISIBLE, alpha=0.35, lw=0, label="our car")
    axes.plot(*radar[:2], "o", color=VISIBLE, ms=9, zorder=5, label="its sensor")


def _draw_body(axes: "Axes", user: RoadUser) -> None:
    """Vehicles only: at this scale a person is a dot on their path."""
    if user.length > 2:
        x, y, _ = user.position
        outline = box_outline(Pose.planar(x, y, user.heading), user.length, user.width)
        axes.fill(*outline[:, :2].T, color=TRUTH if user.hidden else STRUCTURE, alpha=0.45, lw=0)
        if not user.hidden:
            axes.text(x, y, user.name, ha="center", va="center", size=9)


def _draw_shape(axes: "Axes", shape: Shape) -> None:
    """One of a node's markers."""
    if shape.name == "uncertainty" or not len(shape.points):
        return
    style: dict[str, Any] = {"color": shape.colour, "label": shape.name, "zorder": 4}
    if shape.kind == "dots":
        axes.plot(*shape.points[:, :2].T, ".", ms=2 if len(shape.points) > 50 else 7, **style)
    else:
        lines = shape.points.reshape(-1, 2, 3) if shape.kind == "segments" else shape.points[None]
        axes.plot(*lines.T[:2], lw=0.6 if shape.size < 0.05 else 1.5, **style)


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
    truth = np.array([sighting.truth.position[:2] for sighting in sightings])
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
    axes.fill(*outline.T, color="#e9ecef", lw=0, zorder=0, label="out of the car's sight")
