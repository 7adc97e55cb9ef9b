"""The RHS radar and the SLAM. The sections `real` and `loops` need: pip install kiss-icp evo."""

import common  # isort: skip

import resource
from functools import partial

import numpy as np

from nlos_perception.core.pose2d import Pose2D
from nlos_perception.rhs.antenna import Antenna
from nlos_perception.rhs.codebook import load_codebook
from nlos_perception.rhs.design import CodebookSpec, design_codebook, phased_array, random_patterns
from nlos_perception.slam.slam import Slam
from nlos_perception.view.figures import picture
from trials import drives
from trials.rhs import paper_trial, point_trials


def _peak_memory():
    """In MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def _antennas():
    spec = CodebookSpec()
    return {
        "RHS": load_codebook(),
        "Phased array": phased_array(spec),
        "Random patterns": random_patterns(spec, np.random.default_rng(0)),
    }


def _point_errors(codebook, trials, snr_db=0.0):
    """The share of targets found within 3 m, as text, and the RMS error (m) of those."""
    errors = point_trials(codebook, trials, snr_db).errors
    found = errors[errors < 3]
    rmse = np.sqrt(np.mean(found**2)) if len(found) else np.nan
    return f"{len(found) / trials:.0%}", rmse


def patterns(trials):
    """Simulated: medians over the 91 beams."""
    common.table("Design", "Two-way gain (dB)", "Sidelobe (dB)", "s a beam")
    for method in ("ratio", "paper"):
        codebook, seconds = common.timed(design_codebook, CodebookSpec(method=method))
        gains, sidelobes = codebook.gains_and_sidelobes()
        common.row(
            method,
            f"{np.median(gains):.1f}",
            f"{np.median(sidelobes):.1f}",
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
    cases = [(name, "map") for name in antennas]
    cases.append(("RHS", "cnn"))
    seeds = range(100, 100 + max(trials // 5, 2))
    for name, registration in cases:
        trial = partial(paper_trial, codebook=antennas[name], registration=registration)
        trajectory_errors, map_errors, landmarks = np.transpose(common.in_parallel(trial, seeds))
        common.row(
            name,
            registration,
            f"{np.sqrt(np.mean(trajectory_errors**2)):.3f}",
            f"{np.sqrt(np.mean(map_errors**2)):.3f}",
            f"{landmarks.mean():.1f}",
        )


def _kiss_icp(drive):
    """KISS-ICP's path, at its best settings for this drive: 0.5 m voxels, and four scans merged."""
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    config = load_config(None)
    config.mapping.voxel_size = 0.5
    config.data.deskew = False
    config.registration.max_num_threads = 1
    peer = KissICP(config)
    path = []
    for start in range(0, len(drive.clouds) - 3, 4):
        clouds = drive.clouds[start : start + 4]
        merged = np.vstack([drive.mounts[cloud.frame].apply(cloud.positions) for cloud in clouds])
        peer.register_frame(merged, np.zeros(len(merged)))
        pose = peer.last_pose
        stamp = np.mean([cloud.stamp for cloud in clouds])
        x, y = pose[:2, 3]
        yaw = np.arctan2(pose[1, 0], pose[0, 0])
        path.append([stamp, x, y, yaw])
    return np.array(path)


def _evo_path(positions, yaws):
    from evo.core.trajectory import PosePath3D

    zeros = np.zeros(len(positions))
    return PosePath3D(
        np.column_stack([positions.real, positions.imag, zeros]),
        np.column_stack([np.cos(yaws / 2), zeros, zeros, np.sin(yaws / 2)]),
    )


def _evo_absolute_error(true_positions, positions):
    """evo's RMS error (m) after alignment."""
    from evo.core import metrics

    no_yaws = np.zeros(len(positions))
    reference = _evo_path(true_positions, no_yaws)
    estimate = _evo_path(positions, no_yaws)
    estimate.align(reference)
    metric = metrics.APE()
    metric.process_data((reference, estimate))
    return np.sqrt(np.mean(metric.error**2))


def _evo_relative_error(drive, path, length):
    """evo's mean error over stretches of ``length`` metres, in per cent."""
    from evo.core import metrics

    times, x, y, yaws = path.T
    true_positions, true_yaws = drive.true_poses(times)
    reference = _evo_path(true_positions, true_yaws)
    estimate = _evo_path(x + 1j * y, yaws)
    estimate.align(reference)
    metric = metrics.RPE(
        delta=length, delta_unit=metrics.Unit.meters, all_pairs=True, pairs_from_reference=True
    )
    metric.process_data((reference, estimate))
    return 100 * metric.error.mean() / length


def real(trials):
    """Real: one set of defaults, through the particle filter."""
    whole = drives.radarscenes(common.DATA)
    common.table("RadarScenes 108", "Drift (%)", "evo, over 400 m (%)", "Times real time")

    def report(name, drive, path, seconds):
        common.row(
            name,
            f"{drives.drift(drive, path):.2f}",
            f"{_evo_relative_error(drive, path[::10], 400):.2f}",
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
    path, seconds = common.timed(_kiss_icp, whole)
    report("KISS-ICP, four radars", whole, path, seconds)

    drive = drives.nuscenes(common.DATA)
    slam, _ = drives.follow(drive)
    print(f"\nnuScenes 0061 ends {drives.end_error(drive, slam.path()):.2f} m out")


def loops(trials):
    """Real: Victoria Park, a laser's trees and the wheels; RMS from GPS after alignment, in m."""
    drive = drives.victoria_park(common.DATA)
    stamps, speeds, yaw_rates = np.transpose(drive.wheels)
    steps = np.diff(stamps, prepend=stamps[0])
    yaws = np.cumsum(yaw_rates * steps)
    positions = np.cumsum(speeds * steps * np.exp(1j * yaws))
    common.table("Method", "Error", "By evo")
    slam, _ = drives.follow(drive)
    paths = {
        "Dead reckoning": np.column_stack([stamps, positions.real, positions.imag, yaws]),
        "SLAM": slam.path(),
    }
    for name, path in paths.items():
        _, fixes, estimated = drives.at_fixes(drive, path)
        common.row(
            name,
            f"{drives.aligned_error(drive, path):.2f}",
            f"{_evo_absolute_error(fixes, estimated):.2f}",
        )


def endurance(trials):
    """Simulated: 22.6 km at 15 m/s, ten times the real drive, with 13 scans a second."""
    slam = Slam()
    seconds = []
    for cloud, mount, position, yaw in drives.simulated(22_600, np.random.default_rng(0)):
        estimate, took = common.timed(slam.add_cloud, cloud, mount)
        seconds.append(took)
        true_pose = Pose2D.planar(position.real, position.imag, yaw)
        error = abs((true_pose.inverse() @ estimate.pose).translation)
    common.table("ms a scan, first tenth", "Fifth", "Last", "Peak memory (MB)", "End error (m)")
    tenths = [f"{1e3 * part.mean():.1f}" for part in np.array_split(np.array(seconds), 10)]
    common.row(tenths[0], tenths[4], tenths[9], _peak_memory(), f"{error:.0f}")


if __name__ == "__main__":
    common.run(__doc__, [endurance, patterns, points, obstacles, real, loops], trials=30)
