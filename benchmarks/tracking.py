"""The tracker and its warnings. One section needs a peer: pip install stonesoup."""

import common  # isort: skip

import tempfile
from dataclasses import replace
from datetime import datetime
from itertools import product
from pathlib import Path

import numpy as np

from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.evaluation.metrics import gospa
from nlos_perception.io.text import format_yaml
from nlos_perception.runtime.offline import run_nodes
from nlos_perception.sim.plan import demo_nodes
from nlos_perception.tracking.tracker import Tracker
from nlos_perception.view.figures import picture
from nlos_perception.view.shapes import HIDDEN_COLOUR, VISIBLE_COLOUR
from trials import drives
from trials.street import real_run
from trials.tracking import (
    SCENES,
    SPEEDS,
    crowd,
    observe,
    scene,
    track,
    track_real,
    warned,
    warning_time,
)

CHOICES = {
    "Direct view": {"direct"},
    "Wall relay": {"wall_relay"},
    "Metasurface": {"metasurface"},
    "V2V": {"v2v"},
    "Mirror": {"mirror"},
    "Fused": None,
}


def _collision(job):
    scenario = scene(*job)
    frames = observe(scenario, job[1])
    books = (track(scenario, frames, sources) for sources in CHOICES.values())
    return [(warning_time(book), book.gospa()) for book in books]


def _twin(job):
    scenario = scene(*job)
    return warned(track(scenario, observe(scenario, job[1])))


def collisions(trials):
    """Simulated: median seconds of warning before impact, and mean GOSPA in m."""
    results = {
        name: np.array(
            common.in_parallel(_collision, [(name, 100 + seed) for seed in range(trials)])
        )
        for name in SCENES
    }
    common.table("Scene", "km/h", *CHOICES, "Fused runs with 1.5 s")
    for (name, runs), (index, speed) in product(results.items(), enumerate(SPEEDS)):
        times = runs[index :: len(SPEEDS), :, 0]
        common.row(
            name,
            speed,
            *(f"{value:.2f}" for value in np.median(times, axis=0)),
            f"{(times[:, -1] > 1.499).sum()} of {len(times)}",
        )
    common.table(
        "Scene", "Warned", "Gain on direct view (s)", *(f"GOSPA, {name}" for name in CHOICES)
    )
    for name, runs in results.items():
        times, errors = runs.transpose(2, 0, 1)
        gain = np.median(times[:, -1] - times[:, 0])
        common.row(
            name,
            f"{(times[:, -1] > 0).sum()} of {trials}",
            f"{gain:.2f}",
            *(f"{value:.2f}" for value in errors.mean(axis=0)),
        )


def twins(trials):
    """Simulated: runs with any warning, fused."""
    outcomes = {"stop": trials // 2, "clear": trials // 2, "late stop": trials // 5}
    common.table("Scene", "Stops short", "Passes clear", "Stops 1 m from the flank")
    for name in SCENES:
        runs = (
            common.in_parallel(_twin, [(name, 400 + seed, outcome) for seed in range(count)])
            for outcome, count in outcomes.items()
        )
        common.row(name, *(f"{sum(each)} of {len(each)}" for each in runs))


def _from_signals(job):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.yaml")
        path.write_text(format_yaml(replace(scene(*job), seed=job[1]).to_mapping(), version=1))
        track_log = run_nodes(demo_nodes(path))[0].track_log
    return f"{warning_time(track_log):.2f}"


def signals(trials):
    """Simulated: the same scenes with the metasurface and V2V from raw samples; seconds of warning."""
    seeds = (101, 103)
    common.table("Scene", "30 km/h", "50 km/h")
    results = common.in_parallel(_from_signals, [(name, seed) for name in SCENES for seed in seeds])
    for name, cells in zip(SCENES, np.reshape(results, (len(SCENES), -1)), strict=True):
        common.row(name, *cells)


def _ours(frames):
    tracker = Tracker()
    for found in frames:
        tracker.add(found)
        yield to_complex(np.reshape([each.position for each in tracker.tracks().items], (-1, 3)))


def _stone_soup(frames, noise, needed):
    """Its Kalman filter with global nearest neighbours."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeStepsDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import (
        CombinedLinearGaussianTransitionModel,
        ConstantVelocity,
    )
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    def detections():
        for found in frames:
            time = datetime.fromtimestamp(found.stamp)
            model = LinearGaussian(4, (0, 2), found.items[0].covariance[:2, :2])
            yield time, {Detection(item.position[:2], time, model) for item in found.items}

    updater = KalmanUpdater(None)
    predictor = KalmanPredictor(
        CombinedLinearGaussianTransitionModel([ConstantVelocity(noise)] * 2)
    )
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 4))
    prior = GaussianState(np.zeros(4), np.diag([0, 100, 0, 100]))
    initiator = MultiMeasurementInitiator(
        prior, UpdateTimeStepsDeleter(2), associator, updater, min_points=needed
    )
    for _, tracks in MultiTargetTracker(
        initiator, UpdateTimeStepsDeleter(6), detections(), associator, updater
    ):
        yield np.array([complex(*each.state_vector[[0, 2], 0]) for each in tracks], complex)


def peer(trials):
    """Simulated: 15 road users for 10 s, two sources, clutter; and 100 road users."""
    runs = [list(zip(*crowd(15, seed), strict=True)) for seed in range(max(trials // 5, 1))]
    rivals = {
        f"Stone Soup, noise {noise}, {needed} to confirm": (_stone_soup, noise, needed)
        for noise in (0.3, 1)
        for needed in (2, 3)
    }
    common.table("Tracker", "GOSPA (m)", "ms a frame")
    for name, (tracker, *settings) in {"Ours": (_ours,), **rivals}.items():
        errors, seconds = [], 0
        for frames, truths in runs:
            found, took = common.timed(list, tracker(frames, *settings))
            errors, seconds = errors + list(map(gospa, found, truths)), seconds + took
        common.row(name, f"{np.mean(errors):.3f}", f"{1e3 * seconds / len(errors):.2f}")
    frames = [found for found, _ in crowd(100, 0)]
    found, seconds = common.timed(list, _ours(frames))
    print(f"\n{len(found[-1])} tracks update in {1e3 * seconds / len(frames):.1f} ms")


def real(trials):
    """Real: RadarScenes sequence 108; each hidden track is drawn in out/hidden_tracks.png."""
    drive = drives.radarscenes(common.DATA)
    result = track_real(drive, real_run(drive).observations)
    common.table(
        "Tracks",
        "On labelled points",
        "Hidden",
        "Warnings from hidden tracks",
        "From visible ones",
        "Recall of labelled points",
    )
    common.row(
        result.count,
        result.founded,
        len(result.hidden),
        len(result.hidden_warnings),
        len(result.warnings.keys() - result.hidden_warnings),
        f"{result.recall:.0%}",
    )
    with picture(
        common.ROOT / "out/hidden_tracks.png", 4 * max(len(result.hidden), 1), 4
    ) as figure:
        for index, (stamp, hidden, ego) in enumerate(result.hidden.values(), start=1):
            axes = figure.add_subplot(
                1,
                len(result.hidden),
                index,
                aspect="equal",
                xlim=(-30, 70),
                ylim=(-50, 50),
                title=f"{stamp - drives.EPOCH:.1f} s, real",
            )
            for cloud in (each for each in drive.clouds if abs(each.stamp - stamp) < 0.5):
                (place,), (yaw,) = drive.true_poses([cloud.stamp])
                points = (
                    ego.inverse()
                    @ Pose.planar(place.real, place.imag, yaw)
                    @ drive.mounts[cloud.frame]
                ).apply(cloud.positions)
                axes.plot(*points[:, :2].T, ",", color="grey")
                axes.plot(
                    *points[drive.labels[cloud.frame, cloud.stamp] != 11, :2].T,
                    ".",
                    color=VISIBLE_COLOUR,
                )
            axes.plot(0, 0, ">", color="black")
            axes.plot(
                *ego.inverse().apply(hidden.position)[:2],
                "o",
                ms=12,
                mfc="none",
                mew=2,
                color=HIDDEN_COLOUR,
            )


if __name__ == "__main__":
    common.run(__doc__, [collisions, twins, signals, peer, real], trials=50)
