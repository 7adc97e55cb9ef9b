"""A scene from above: what hides whom, the paths round it, and what was found."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nlos_perception.core.arrays import Real, unit
from nlos_perception.core.errors import optional_import
from nlos_perception.core.outlines import ego_outline, outline_of
from nlos_perception.core.records import RoadUser
from nlos_perception.evaluation.observation_score import ObservationScore
from nlos_perception.evaluation.track_log import TrackLog
from nlos_perception.io.files import atomic_write
from nlos_perception.metasurface.site import Site
from nlos_perception.view.figures import legend_below, picture
from nlos_perception.view.shapes import (
    HIDDEN_COLOUR,
    PANEL_COLOUR,
    STRUCTURE_COLOUR,
    TRUTH_COLOUR,
    VISIBLE_COLOUR,
    sector_outline,
    track_shapes,
)
from nlos_perception.view.track_picture import draw_shape, draw_tracks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILM_PERIOD, _MAX_FILM = 0.1, 200  # s, and frames
_ROOM = 4.0  # m round everything that matters


def draw_scene(score: ObservationScore, track_log: TrackLog, path: Path) -> None:
    """The scene as it is half-way through, under the whole run's paths and tracks."""
    with picture(path, 10, 7.4) as figure:
        axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        _draw_moment(axes, score, score.scenario.midway)
        for actor in score.scenario.road_users:
            places = [actor.state(time)[0].translation[:2] for time in score.scenario.schedule]
            axes.plot(
                *np.transpose(places), color=TRUTH_COLOUR, lw=1.5, zorder=5, label="true path"
            )
        draw_tracks(axes, track_log.pages)
        if false := [item.position[:2] for item in score.false_targets]:
            axes.plot(
                *np.transpose(false), "x", color="black", ms=3, alpha=0.3, label="false observation"
            )
        _frame(axes, score)
        legend_below(figure, axes)
        figure.suptitle(score.scenario.title, fontsize=14, fontweight="bold", parse_math=False)
        timelines = (f"{name}: {fate}" for name, fate in list(track_log.timelines().items())[:4])
        axes.set_title("\n".join(["Simulated", *timelines]), fontsize=9, parse_math=False)


def animate_scene(score: ObservationScore, track_log: TrackLog, path: Path) -> None:
    with optional_import("matplotlib"):
        from matplotlib.animation import PillowWriter
        from matplotlib.figure import Figure
    figure = Figure(figsize=(8, 6), layout="constrained")
    pages = [page for page in track_log.pages if page.truth]
    axes, writer = figure.add_subplot(), PillowWriter(fps=round(0.5 / _FILM_PERIOD))
    times = np.array([page.truth.stamp for page in pages if page.truth])
    times -= times[0]
    with atomic_write(path) as scratch, writer.saving(figure, str(scratch), dpi=90):
        for time in np.arange(0, times[-1], max(_FILM_PERIOD, times[-1] / _MAX_FILM)):
            page = pages[np.abs(times - time).argmin()]
            axes.clear()
            _draw_moment(axes, score, time)
            for shape in track_shapes(page.tracks, page.warnings) if page.tracks else ():
                draw_shape(axes, shape, page.pose.apply(shape.points))
            _frame(axes, score)
            axes.set(aspect="equal", xticks=[], yticks=[])
            alarm = "".join(
                f"; collision in {each.time_to_collision:.1f} s" for each in page.warnings.items[:1]
            )
            axes.set_title(
                f"{time:.1f} s, simulated. Orange tracks are hidden, blue ones in view{alarm}",
                loc="left",
                size=10,
            )
            writer.grab_frame()


def _draw_moment(axes: "Axes", score: ObservationScore, moment: float) -> None:
    scenario = score.scenario
    eye = scenario.viewpoint(moment)
    _draw_ego(axes, ego_outline(scenario.ego.state(moment)[0]), eye)
    for wall in scenario.walls:
        colour, label = ("#74c0fc", "smooth side") if wall.mirror else ("#adb5bd", "wall")
        axes.plot(
            *np.transpose([wall.start, wall.end]),
            color=colour,
            lw=2 if wall.low else 5,
            label=label,
        )
    for outline in scenario.parked_outlines:
        axes.fill(*outline.T, color="#adb5bd", lw=0, label="parked car")
    if scenario.posts:
        axes.plot(*np.transpose(scenario.posts), ".", color=STRUCTURE_COLOUR, ms=4, label="post")
    for site in score.sites:
        _draw_site(axes, site)
    for user in scenario.road_users_at(moment):
        _draw_body(axes, user)
        sighting = score.sightings.get((user.name, "metasurface"), {}).get(round(moment, 6))
        for site in score.sites if sighting and sighting.observation else ():
            _draw_path(axes, eye, site, user.position)
    for shape in score.shown_at(moment):
        draw_shape(axes, shape, shape.points)
    for ends in scenario.obstacles(moment):
        _draw_shadow(axes, eye, ends)


def _frame(axes: "Axes", score: ObservationScore) -> None:
    """Round everyone who moves, and whatever shows them; streets may run on beyond it."""
    scenario = score.scenario
    times = np.linspace(0, scenario.duration, 20)
    places = [
        mover.state(time)[0].translation[:2]
        for mover in (scenario.ego, *scenario.road_users)
        for time in times
    ]
    places += [site.placement.pose.translation[:2] for site in score.sites]
    shown = [
        shape.points[:, :2]
        for shape in score.shown_at(scenario.midway)
        if shape.name in ("scatterers", "mirror images")
    ]
    # A scene with street radars is a whole street, whose scatterers would widen the view too far.
    is_street = bool(getattr(scenario, "street_radars", ()))
    every = np.vstack([places] if is_street else [places, *shown])
    low, high = every.min(axis=0) - _ROOM, every.max(axis=0) + _ROOM
    halves = np.maximum(high - low, (high - low)[::-1] * [1.0, 0.4]) / 2
    xlim, ylim = np.column_stack([(low + high) / 2 - halves, (low + high) / 2 + halves])
    axes.set(xlim=xlim, ylim=ylim)


def _draw_ego(axes: "Axes", outline: Real, radar: Real) -> None:
    axes.fill(*outline[:, :2].T, color=VISIBLE_COLOUR, alpha=0.35, lw=0, label="our car")
    axes.plot(*radar[:2], "o", color=VISIBLE_COLOUR, ms=6, zorder=5)


def _draw_body(axes: "Axes", user: RoadUser) -> None:
    outline = outline_of(user)[:, :2]
    axes.fill(*outline.T, color=TRUTH_COLOUR, alpha=0.6, lw=2, zorder=3, label="road user")
    axes.annotate(
        user.name,
        outline.max(axis=0),
        (5, 3),
        textcoords="offset points",
        color=TRUTH_COLOUR,
        zorder=8,
        parse_math=False,
    )


def _draw_site(axes: "Axes", site: Site) -> None:
    pose, region = site.placement.pose, site.hidden_region
    outline = pose.apply(sector_outline(region.ranges, region.angles))
    axes.fill(
        *outline[:, :2].T, color=PANEL_COLOUR, alpha=0.08, lw=0, label="watched by the panels"
    )
    for ends in pose.apply(site.edges):
        axes.plot(
            *ends[:, :2].T,
            color=PANEL_COLOUR,
            lw=7,
            solid_capstyle="butt",
            zorder=4,
            label="printed panels",
        )


def _draw_path(axes: "Axes", radar: Real, site: Site, target: Real) -> None:
    for centre in site.placement.pose.apply(site.centres):
        path = np.array([radar, centre, target])[:, :2]
        axes.plot(*path.T, color=HIDDEN_COLOUR, lw=0.9, alpha=0.7, label="paths by the panels")


def _draw_shadow(axes: "Axes", radar: Real, ends: Real) -> None:
    along = np.linspace(ends[0], ends[1], 16)
    outline = np.vstack([ends, (along + 1e3 * unit(along - radar[:2]))[::-1]])
    axes.fill(*outline.T, color="#e9ecef", lw=0, zorder=0, label="out of sight")
