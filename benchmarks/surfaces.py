"""The surface estimator and the wall relay."""

import common  # isort: skip

from functools import partial

import numpy as np

from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.surfaces.polynomial import fit_polynomials
from nlos_perception.surfaces.specular import fit_specular
from nlos_perception.view.figures import legend_below, picture
from nlos_perception.view.shapes import HIDDEN_COLOUR, surface_shape
from nlos_perception.view.track_picture import draw_shape
from trials import drives
from trials.street import corner_trial, real_run
from trials.surfaces import thesis_trial


def thesis(trials):
    """Simulated: mean errors in the six set-ups of Lou's Table 6.1, each with a third of the trials."""
    common.table(
        "Antennas",
        "Method",
        "Type right",
        "Edge (cm)",
        "Distance (cm)",
        "Orientation (deg)",
        "Radius, worst (cm)",
    )
    estimators = {"default": fit_specular, "thesis's polynomial": fit_polynomials}
    for transmitters in (2, 1):
        trial = partial(
            thesis_trial, transmitters=transmitters, estimators=list(estimators.values())
        )
        seeds = range(100, 100 + max(trials // 3, 2))
        results = np.array(common.in_parallel(trial, seeds))
        for name, rows in zip(estimators, results.swapaxes(0, 1), strict=True):
            right_kind, edge, distance, orientation, radius = rows.reshape(-1, 5).T
            common.row(
                f"{transmitters} x 4",
                name,
                f"{right_kind.sum():.0f} of {len(right_kind)}",
                f"{100 * np.nanmean(edge):.2f}",
                f"{100 * np.nanmean(distance):.2f}",
                f"{np.nanmean(orientation):.2f}",
                f"{100 * np.nanmax(radius, initial=0):.2f}",
            )


def cyclist(trials):
    """Simulated: a cyclist behind a corner, from walls that the radar finds."""
    results = common.in_parallel(corner_trial, range(100, 100 + trials))
    observed, tracked, echoed = np.concatenate([frames for frames, _ in results]).T
    common.table("Frames with a reflected path", "Count", "Found", "Median error (m)")
    for name, errors in {
        "observed in that scan": observed,
        "the same, of those in which the radar reports an echo": observed[echoed > 0],
        "tracked": tracked,
        "observed, or else tracked": np.where(np.isnan(observed), tracked, observed),
    }.items():
        found = f"{np.isfinite(errors).mean():.1%}"
        common.row(name, len(errors), found, f"{np.nanmedian(errors):.2f}")
    false_count = sum(count for _, count in results)
    frame_count = 70 * trials
    print(f"\nFalse hidden observations: {false_count / frame_count:.2f} a frame")


def real(trials):
    """Real: RadarScenes sequence 108; a stretch is drawn in out/walls.png."""
    drive = drives.radarscenes(common.DATA)
    run = real_run(drive)
    hidden = to_complex(
        [item.position for found in run.observations for item in found.items if item.hidden]
    )
    kilometres = np.abs(np.diff(to_complex(drive.reference[:, 1:3]))).sum() / 1e3
    common.table(
        "Labelled points moved or dropped",
        "Left in place as doubtful",
        "Hidden observations a km",
        "Mean ms a scan",
        "99 %",
    )
    common.row(
        f"{run.disturbed / run.labelled:.2%}",
        f"{run.doubted / run.labelled:.1%}",
        f"{len(hidden) / kilometres:.0f}",
        f"{1e3 * np.mean(run.seconds):.1f}",
        f"{1e3 * np.quantile(run.seconds, 0.99):.1f}",
    )
    _draw_walls(drive, run, hidden)


def _draw_walls(drive, run, hidden):
    with picture(common.ROOT / "out/walls.png", 10, 6) as figure:
        axes = figure.add_subplot(
            aspect="equal", xlabel="x (m)", ylabel="y (m)", title="Real: RadarScenes sequence 108"
        )
        points = []
        for cloud in drive.clouds[1700:3200:3]:
            (position,), (yaw,) = drive.true_poses([cloud.stamp])
            pose = Pose.planar(position.real, position.imag, yaw) @ drive.mounts[cloud.frame]
            near = np.abs(to_complex(cloud.positions)) < 50
            points.append(pose.apply(cloud.positions[near])[:, :2])
        x, y = np.vstack(points).T
        axes.plot(x, y, ",", color="#a5d8ff", label="points")
        for wall in run.walls.values():
            shape = surface_shape(wall)
            draw_shape(axes, shape, shape.points)
        axes.plot(
            hidden.real, hidden.imag, ".", ms=2, color=HIDDEN_COLOUR, label="hidden observations"
        )
        axes.set(xlim=(270, 490), ylim=(-2140, -2010))
        legend_below(figure, axes)


if __name__ == "__main__":
    common.run(__doc__, [thesis, cyclist, real], trials=30)
