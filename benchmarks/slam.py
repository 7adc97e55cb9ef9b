"""The RHS radar and the SLAM. Two sections need peers: pip install kiss-icp evo."""

import common  # isort: skip

import resource
from functools import partial

import numpy as np

from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.rhs.antenna import Antenna
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.rhs.design import CodebookSpec, design_codebook, phased_array, random_patterns
from nlos_perception.slam.slam import Slam
from nlos_perception.view.figures import picture
from trials import drives
from trials.rhs import paper_trial, point_trials


def _peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def _antennas():
    spec = CodebookSpec()
    return {
        "RHS": load_codebook(),
        "Phased array": phased_array(spec),
        "Random patterns": random_patterns(spec, np.random.default_rng(0)),
    }


def _point_errors(codebook, trials, snr_db=0.0):
    errors = point_trials(codebook, trials, snr_db)[:, 0]
    found = errors[errors < 3]
    return f"{len(found) / trials:.0%}", np.sqrt(np.mean(found**2)) if len(found) else np.nan


def patterns(trials):
    """Simulated: medians over the 91 beams."""
    common.table("Design", "Two-way gain (dB)", "Sidelobe (dB)", "s a beam")
    for method in ("ratio", "paper"):
        codebook, seconds = common.timed(design_codebook, CodebookSpec(method=method))
        common.row(
            method,
            *(f"{np.median(part):.1f}" for part in codebook.quality()),
            f"{seconds / len(codebook.angles):.3f}",
        )


def points(trials):
    """Simulated: one target at 0 dB; the curve against element count is drawn in out/rhs_curve.png."""
    common.table("Antenna", "Found", "RMSE (m)")
    for name, codebook in _antennas().items():
        found, error = _point_errors(codebook, 10 * trials)
        common.row(name, found, f"{error:.3f}")
    counts = (20, 40, 60, 80)
    curves = {"RHS": design_codebook, "Phased array of equal cost": phased_array}
    common.table("Elements", *counts)
    with picture(common.ROOT / "out/rhs_curve.png", 5, 3.5) as figure:
        axes = figure.add_subplot(xlabel="RHS elements", ylabel="RMSE (m), simulated", yscale="log")
        for name, design in curves.items():
            results = [
                _point_errors(design(CodebookSpec(antenna=Antenna(elements=count))), 3 * trials)
                for count in counts
            ]
            common.row(name, *(f"{error:.3f} ({found})" for found, error in results))
            axes.plot(counts, [error for _, error in results], "o-", label=name)
        axes.legend()


def obstacles(trials):
    """Simulated: the paper's five obstacles from signals at 0 dB, a fifth of the trials; RMSE in m."""
    common.table("Antenna", "Registration", "Trajectory", "Map", "Landmarks")
    antennas = _antennas()
    for name, registration in [*((name, "map") for name in antennas), ("RHS", "cnn")]:
        trial = partial(paper_trial, codebook=antennas[name], registration=registration)
        results = np.array(common.in_parallel(trial, range(100, 100 + max(trials // 5, 2))))
        common.row(
            name,
            registration,
            *(f"{value:.3f}" for value in np.sqrt(np.mean(results[:, :2] ** 2, axis=0))),
            f"{results[:, 2].mean():.1f}",
        )


def _kiss_icp(drive):
    """At its best settings for this drive: 0.5 m voxels, and four scans merged."""
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    config = load_config(None)
    config.mapping.voxel_size = 0.5
    config.data.deskew = False
    config.registration.max_num_threads = 1
    peer, path = KissICP(config), []
    for start in range(0, len(drive.clouds) - 3, 4):
        clouds = drive.clouds[start : start + 4]
        merged = np.vstack([drive.mounts[cloud.frame].apply(cloud.positions) for cloud in clouds])
        peer.register_frame(merged, np.zeros(len(merged)))
        pose = peer.last_pose
        path.append(
            [
                np.mean([cloud.stamp for cloud in clouds]),
                *pose[:2, 3],
                np.arctan2(pose[1, 0], pose[0, 0]),
            ]
        )
    return np.array(path)


def _evo(true, found, headings=None, span=0):
    """evo's RMS error after alignment; or its mean error over ``span`` metres, in per cent."""
    from evo.core import metrics, trajectory

    paths = [
        trajectory.PosePath3D(
            np.column_stack([place.real, place.imag, 0 * yaw]),
            np.column_stack([np.cos(yaw / 2), 0 * yaw, 0 * yaw, np.sin(yaw / 2)]),
        )
        for place, yaw in zip((true, found), headings or np.zeros((2, len(true))), strict=True)
    ]
    paths[1].align(paths[0])
    measure = (
        metrics.RPE(
            delta=span, delta_unit=metrics.Unit.meters, all_pairs=True, pairs_from_reference=True
        )
        if span
        else metrics.APE()
    )
    measure.process_data(paths)
    return 100 * measure.error.mean() / span if span else np.sqrt(np.mean(measure.error**2))


def real(trials):
    """Real: one set of defaults, through the particle filter."""
    whole = drives.radarscenes(common.DATA)
    common.table("RadarScenes 108", "Drift (%)", "evo, over 400 m (%)", "Times real time")

    def report(name, drive, path, seconds):
        true, yaws = drive.true_poses(path[::10, 0])
        check = _evo(true, to_complex(path[::10, 1:3]), (yaws, path[::10, 3]), 400)
        common.row(
            name,
            f"{drives.drift(drive, path):.2f}",
            f"{check:.2f}",
            f"{np.ptp(path[:, 0]) / seconds:.1f}",
        )

    cases = {
        "Four radars": whole,
        "Two front radars": whole.keeping(lambda cloud: cloud.frame in ("radar2", "radar3")),
        "Starting at full speed": whole.keeping(lambda cloud: cloud.stamp > drives.EPOCH + 70),
    }
    for name, drive in cases.items():
        (slam, _), seconds = common.timed(drives.follow, drive)
        report(name, drive, slam.path(), seconds)
    print(f"(peak memory with the drive loaded: {_peak_memory()} MB)")
    report("KISS-ICP, four radars", whole, *common.timed(_kiss_icp, whole))

    drive = drives.nuscenes(common.DATA)
    print(
        f"\nnuScenes 0061 ends {drives.end_error(drive, drives.follow(drive)[0].path()):.2f} m out"
    )


def loops(trials):
    """Real: Victoria Park, a laser's trees and the wheels; RMS from GPS after alignment, in m."""
    drive = drives.victoria_park(common.DATA)
    stamps, speeds, yaw_rates = np.transpose(drive.wheels)
    steps = np.diff(stamps, prepend=stamps[0])
    yaws = np.cumsum(yaw_rates * steps)
    places = np.cumsum(speeds * steps * np.exp(1j * yaws))
    common.table("Method", "Error", "By evo")
    for name, path in {
        "Dead reckoning": np.column_stack([stamps, places.real, places.imag, yaws]),
        "SLAM": drives.follow(drive)[0].path(),
    }.items():
        common.row(
            name,
            f"{drives.aligned_error(drive, path):.2f}",
            f"{_evo(*drives.at_fixes(drive, path)[1:]):.2f}",
        )


def endurance(trials):
    """Simulated: 22.6 km at 15 m/s, ten times the real drive, with 13 scans a second."""
    slam, seconds = Slam(), []
    for cloud, mount, place, yaw in drives.simulated(22_600, np.random.default_rng(0)):
        estimate, took = common.timed(slam.add_cloud, cloud, mount)
        seconds.append(took)
        error = abs(
            (Pose2D.planar(place.real, place.imag, yaw).inverse() @ estimate.pose).translation
        )
    common.table("ms a scan, first tenth", "Fifth", "Last", "Peak memory (MB)", "End error (m)")
    tenths = [f"{1e3 * part.mean():.1f}" for part in np.array_split(np.array(seconds), 10)]
    common.row(tenths[0], tenths[4], tenths[9], _peak_memory(), f"{error:.0f}")


if __name__ == "__main__":
    common.run(__doc__, [endurance, patterns, points, obstacles, real, loops], trials=30)
