"""A plan view of a simulated scene, with its occlusions, reflected paths and tracks."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nlos_perception.core.arrays import Real, length, unit
from nlos_perception.core.errors import optional_import
from nlos_perception.core.outlines import ego_outline, outline_of
from nlos_perception.core.plane import to_complex
from nlos_perception.core.records import RoadUser
from nlos_perception.evaluation.observation_score import ObservationScore
from nlos_perception.evaluation.report import describe_user
from nlos_perception.evaluation.score import Score
from nlos_perception.io.files import atomic_write
from nlos_perception.metasurface.site import Site
from nlos_perception.sim.movers import WaypointPath
from nlos_perception.sim.run_log import RunLog, TimeStep
from nlos_perception.view.figures import draw_shape, legend_below, picture
from nlos_perception.view.moments import no_paths
from nlos_perception.view.reflections import paths_in, reflects
from nlos_perception.view.shapes import (
    HIDDEN_COLOUR,
    PANEL_COLOUR,
    STRUCTURE_COLOUR,
    TRUTH_COLOUR,
    VISIBLE_COLOUR,
    sector_outline,
    track_shapes,
)
from nlos_perception.view.track_picture import draw_tracks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FRAME_PERIOD = 0.1  # s of the scene between the frames of an animation
_PLAYBACK_SPEED = 0.5
_MAX_FRAMES = 200  # A long scene gets a longer period instead of more frames.
_MARGIN = 4.0  # m around everything that must be in the picture
_ON_A_ROAD_USER = 0.5  # m beyond his ends, within which a path leads to him
_MAX_TIMELINES = 4  # road users that are described above the picture


def draw_scene(
    score: ObservationScore, run_log: RunLog, track_score: Score, path: Path
) -> "Figure":
    """Write a picture of the scene half-way through, with the whole run's paths and tracks on top."""
    scenario = score.scenario
    with picture(path, 10, 7.4) as figure:
        axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        _draw_scene_at(axes, score, scenario.middle_time)
        for actor in scenario.road_users:
            x, y = _positions(actor, scenario.schedule).T
            axes.plot(x, y, color=TRUTH_COLOUR, lw=1.5, zorder=5, label="true path")
        draw_tracks(axes, run_log.steps)
        if score.false_targets:
            x, y, _ = np.transpose([item.position for item in score.false_targets])
            axes.plot(x, y, "x", color="black", ms=3, alpha=0.3, label="false observation")
        axes.set(**_limits(score))
        legend_below(figure, axes)
        figure.suptitle(scenario.title, fontsize=14, fontweight="bold", parse_math=False)
        timelines = list(map(describe_user, track_score.users))
        subtitle = "\n".join(["Simulated", *timelines[:_MAX_TIMELINES]])
        axes.set_title(subtitle, fontsize=9, parse_math=False)
    return figure


def animate_scene(score: ObservationScore, run_log: RunLog, path: Path) -> None:
    """Write an animated GIF of the whole run."""
    with optional_import("matplotlib"):
        from matplotlib.animation import PillowWriter
        from matplotlib.figure import Figure
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.add_subplot()
    writer = PillowWriter(fps=round(_PLAYBACK_SPEED / _FRAME_PERIOD))
    steps = [step for step in run_log.steps if step.truth]
    stamps = np.array([step.truth.stamp for step in steps if step.truth])
    times = stamps - stamps[0]
    period = max(_FRAME_PERIOD, times[-1] / _MAX_FRAMES)
    limits = _limits(score)
    with atomic_write(path) as scratch, writer.saving(figure, str(scratch), dpi=90):
        for time in np.arange(0, times[-1], period):
            nearest = np.abs(times - time).argmin()
            _draw_animation_frame(axes, score, steps[nearest], time)
            axes.set(**limits)
            writer.grab_frame()


def _draw_animation_frame(
    axes: "Axes", score: ObservationScore, step: TimeStep, time: float
) -> None:
    axes.clear()
    _draw_scene_at(axes, score, time)
    if step.tracks:
        for shape in track_shapes(step.tracks, step.warnings):
            draw_shape(axes, shape, step.tracks_to_truth.apply(shape.points))
    axes.set(aspect="equal", xticks=[], yticks=[])
    title = f"{time:.1f} s, simulated. Orange tracks are hidden, blue ones in view"
    if step.warnings.items:
        title += f"; collision in {step.warnings.items[0].time_to_collision:.1f} s"
    axes.set_title(title, loc="left", size=10)


def _draw_scene_at(axes: "Axes", score: ObservationScore, time: float) -> None:
    """Draw the ground truth, the nodes' markers and the occluded areas at ``time`` (s)."""
    scenario = score.scenario
    sensor_position = scenario.viewpoint(time)
    ego_pose, _ = scenario.ego.state(time)
    _draw_ego(axes, ego_outline(ego_pose), sensor_position)
    for wall in scenario.walls:
        axes.plot(
            *np.transpose([wall.start, wall.end]),
            color="#74c0fc" if wall.mirror else "#adb5bd",
            lw=2 if wall.low else 5,
            label="smooth side" if wall.mirror else "wall",
        )
    for outline in scenario.parked_outlines:
        axes.fill(*outline.T, color="#adb5bd", lw=0, label="parked car")
    if scenario.posts:
        axes.plot(*np.transpose(scenario.posts), ".", color=STRUCTURE_COLOUR, ms=4, label="post")
    for site in score.sites:
        _draw_site(axes, site)
    for user in scenario.road_users_at(time):
        _draw_body(axes, user)
        metasurface_frames = score.hidden_frames.get((user.name, "metasurface"), {})
        frame = metasurface_frames.get(round(time, 6))
        if frame and frame.observation:
            for site in score.sites:
                _draw_panel_paths(axes, sensor_position, site, user.position)
    for shape in score.shapes_at(time):
        draw_shape(axes, shape, shape.points)
    for ends in scenario.obstacles(time):
        _draw_shadow(axes, sensor_position, ends)


def _positions(mover: WaypointPath, times: Iterable[float]) -> Real:
    """The mover's positions (time, 2)."""
    states = [mover.state(time) for time in times]
    return np.array([pose.translation[:2] for pose, _ in states])


def _reflectors(score: ObservationScore) -> list[Real]:
    """The ends (2, 2) of each wall that mirrored a road user, and the bounces (point, 2) on anything.

    A path that leads to nobody is clutter, and would widen the view for nothing.
    """
    found = [no_paths()]
    for drawings in score.shapes.values():
        for time, shapes in drawings.items():
            paths = paths_in(shapes)
            for user in score.scenario.road_users_at(time):
                distances = length((paths[:, 2] - user.position)[:, :2])
                found.append(paths[distances < user.length / 2 + _ON_A_ROAD_USER])
    paths = np.concatenate(found)
    included = [paths[:, 1, :2]]
    for wall in score.scenario.walls:
        ends = np.array([wall.start, wall.end], float)
        if wall.mirror or reflects(to_complex(ends), paths):
            included.append(ends)
    return included


def _limits(score: ObservationScore) -> dict[str, tuple[float, float]]:
    """A view of everything that moves or reflects. Other walls may extend beyond it."""
    scenario = score.scenario
    times = np.linspace(0, scenario.duration, 20)
    included = [_positions(mover, times) for mover in (scenario.ego, *scenario.road_users)]
    included += [site.placement.pose.translation[:2] for site in score.sites]
    included += _reflectors(score)
    # A scene with street radars is a whole street, whose scatterers would widen the view too far.
    if not getattr(scenario, "street_radars", ()):
        for shape in score.shapes_at(scenario.middle_time):
            if shape.name in ("scatterers", "mirror images"):
                included.append(shape.points[:, :2])
    points = np.vstack(included)
    low = points.min(axis=0) - _MARGIN
    high = points.max(axis=0) + _MARGIN
    x, y = (low + high) / 2
    width, height = high - low
    # The view is at least as wide as it is high, and at most 2.5 times as wide.
    half_width = max(width, height) / 2
    half_height = max(height, 0.4 * width) / 2
    return {"xlim": (x - half_width, x + half_width), "ylim": (y - half_height, y + half_height)}


def _draw_ego(axes: "Axes", outline: Real, radar: Real) -> None:
    axes.fill(*outline[:, :2].T, color=VISIBLE_COLOUR, alpha=0.35, lw=0, label="our car")
    axes.plot(*radar[:2], "o", color=VISIBLE_COLOUR, ms=6, zorder=5)


def _draw_body(axes: "Axes", user: RoadUser) -> None:
    outline = outline_of(user)[:, :2]
    axes.fill(*outline.T, color=TRUTH_COLOUR, alpha=0.6, lw=2, zorder=3, label="road user")
    axes.annotate(
        user.name,
        outline.max(axis=0),
        xytext=(5, 3),
        textcoords="offset points",
        color=TRUTH_COLOUR,
        zorder=8,
        parse_math=False,
    )


def _draw_site(axes: "Axes", site: Site) -> None:
    pose = site.placement.pose
    region = site.hidden_region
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


def _draw_panel_paths(axes: "Axes", radar: Real, site: Site, target: Real) -> None:
    for centre in site.placement.pose.apply(site.centres):
        path = np.array([radar, centre, target])[:, :2]
        axes.plot(*path.T, color=HIDDEN_COLOUR, lw=0.9, alpha=0.7, label="paths by the panels")


def _draw_shadow(axes: "Axes", radar: Real, ends: Real) -> None:
    """Shade the area that the obstacle with these ends (2, 2) hides from the radar."""
    along = np.linspace(ends[0], ends[1], 16)
    far_edge = along + 1e3 * unit(along - radar[:2])
    outline = np.vstack([ends, far_edge[::-1]])
    axes.fill(*outline.T, color="#e9ecef", lw=0, zorder=0, label="out of sight")
