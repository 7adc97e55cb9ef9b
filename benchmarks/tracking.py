"""The tracker and its warnings. The section "peer" needs Stone Soup: pip install stonesoup."""

import common  # isort: skip

import tempfile
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from nlos_perception.core.plane import to_complex
from nlos_perception.evaluation.metrics import gospa
from nlos_perception.io.text import format_yaml
from nlos_perception.runtime.offline import run_nodes
from nlos_perception.sim.plan import demo_nodes
from nlos_perception.tracking.tracker import Tracker
from trials.tracking import (
    EGO_SPEEDS,
    SCENES,
    ncap_scenario,
    run_tracker,
    simulate_crowd,
    simulate_observations,
    warning_time,
)

# The sources that the tracker is given, by column heading. None means all of them.
SOURCES = {
    "Direct view": {"direct"},
    "Wall relay": {"wall_relay"},
    "Metasurface": {"metasurface"},
    "V2V": {"v2v"},
    "Mirror": {"mirror"},
    "Fused": None,
}
DIRECT = list(SOURCES).index("Direct view")
FUSED = list(SOURCES).index("Fused")


def _collision_trial(job):
    """The warning time (s) and the mean GOSPA (m) for each choice of sources."""
    name, seed = job
    scenario = ncap_scenario(name, seed)
    frames = simulate_observations(scenario, seed)
    scores = (run_tracker(scenario, frames, sources) for sources in SOURCES.values())
    return [(warning_time(score), score.gospa) for score in scores]


def _false_warning_trial(job):
    name, seed, outcome = job
    scenario = ncap_scenario(name, seed, outcome)
    return bool(run_tracker(scenario, simulate_observations(scenario, seed)).warnings)


def collisions(trials):
    """Simulated: median seconds of warning before impact, and mean GOSPA in m."""
    # By scene; each array is (trial, choice of sources).
    warning_times = {}
    gospas = {}
    for name in SCENES:
        jobs = [(name, 100 + trial) for trial in range(trials)]
        results = np.array(common.in_parallel(_collision_trial, jobs))
        warning_times[name] = results[..., 0]
        gospas[name] = results[..., 1]

    common.table("Scene", "km/h", *SOURCES, "Fused runs with 1.5 s")
    for name in SCENES:
        for index, speed in enumerate(EGO_SPEEDS):
            times = warning_times[name][index :: len(EGO_SPEEDS)]  # The seeds take speeds in turn.
            medians = [f"{median:.2f}" for median in np.median(times, axis=0)]
            early_enough = (times[:, FUSED] > 1.499).sum()
            common.row(name, speed, *medians, f"{early_enough} of {len(times)}")

    gospa_headings = [f"GOSPA, {heading}" for heading in SOURCES]
    common.table("Scene", "Warned", "Gain on direct view (s)", *gospa_headings)
    for name in SCENES:
        times = warning_times[name]
        warned = (times[:, FUSED] > 0).sum()
        gain = np.median(times[:, FUSED] - times[:, DIRECT])
        means = [f"{mean:.2f}" for mean in gospas[name].mean(axis=0)]
        common.row(name, f"{warned} of {trials}", f"{gain:.2f}", *means)


def twins(trials):
    """Simulated: runs with any warning, in the same scenes without a collision; all sources fused."""
    counts = {"stop": trials // 2, "clear": trials // 2, "late stop": trials // 5}
    common.table("Scene", "Stops short", "Passes clear", "Stops 1 m from the flank")
    for name in SCENES:
        cells = []
        for outcome, count in counts.items():
            jobs = [(name, 400 + trial, outcome) for trial in range(count)]
            warned = common.in_parallel(_false_warning_trial, jobs)
            cells.append(f"{sum(warned)} of {count}")
        common.row(name, *cells)


def _raw_signal_trial(job):
    name, seed = job
    scenario = replace(ncap_scenario(name, seed), seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.yaml")
        path.write_text(format_yaml(scenario.to_mapping(), version=1))
        simulator, _ = run_nodes(demo_nodes(path))
    return f"{warning_time(simulator.track_score):.2f}"


def signals(trials):
    """Simulated: the same scenes with the metasurface and V2V from raw samples; seconds of warning."""
    seeds = (101, 103)  # They choose 30 and 50 km/h.
    common.table("Scene", "30 km/h", "50 km/h")
    jobs = [(name, seed) for name in SCENES for seed in seeds]
    results = common.in_parallel(_raw_signal_trial, jobs)
    for name, cells in zip(SCENES, np.reshape(results, (len(SCENES), -1)), strict=True):
        common.row(name, *cells)


def _our_tracker(frames):
    """Yield the tracks' complex positions after each frame."""
    tracker = Tracker()
    for observations in frames:
        tracker.add(observations)
        positions = [track.position for track in tracker.tracks().items]
        yield to_complex(np.reshape(positions, (-1, 3)))


def _stone_soup(frames, process_noise, min_points):
    """Like `_our_tracker`, with Stone Soup's Kalman filter and global nearest neighbour association."""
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
        for frame in frames:
            time = datetime.fromtimestamp(frame.stamp)
            model = LinearGaussian(4, (0, 2), frame.items[0].covariance[:2, :2])
            yield time, {Detection(item.position[:2], time, model) for item in frame.items}

    updater = KalmanUpdater(None)
    predictor = KalmanPredictor(
        CombinedLinearGaussianTransitionModel([ConstantVelocity(process_noise)] * 2)
    )
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 4))
    prior = GaussianState(np.zeros(4), np.diag([0, 100, 0, 100]))
    initiator = MultiMeasurementInitiator(
        prior, UpdateTimeStepsDeleter(2), associator, updater, min_points=min_points
    )
    deleter = UpdateTimeStepsDeleter(6)
    for _, tracks in MultiTargetTracker(initiator, deleter, detections(), associator, updater):
        states = [track.state_vector[:, 0] for track in tracks]
        yield np.array([complex(x, y) for x, _, y, _ in states], complex)


def peer(trials):
    """Simulated: 15 road users for 10 s, two sources, clutter; and 100 road users."""
    runs = [list(simulate_crowd(15, seed)) for seed in range(max(trials // 5, 1))]
    trackers = {"Ours": _our_tracker}
    for process_noise, min_points in product((0.3, 1), (2, 3)):
        name = f"Stone Soup, noise {process_noise}, {min_points} to confirm"
        trackers[name] = partial(_stone_soup, process_noise=process_noise, min_points=min_points)

    common.table("Tracker", "GOSPA (m)", "ms a frame")
    for name, tracker in trackers.items():
        gospas = []
        total_seconds = 0
        for run in runs:
            frames, truths = zip(*run, strict=True)
            estimates, seconds = common.timed(list, tracker(frames))
            gospas += map(gospa, estimates, truths)
            total_seconds += seconds
        common.row(name, f"{np.mean(gospas):.3f}", f"{1e3 * total_seconds / len(gospas):.2f}")

    frames = [observations for observations, _ in simulate_crowd(100, seed=0)]
    estimates, seconds = common.timed(list, _our_tracker(frames))
    print(f"\n{len(estimates[-1])} tracks update in {1e3 * seconds / len(frames):.1f} ms")


if __name__ == "__main__":
    common.run(__doc__, [collisions, twins, signals, peer], trials=50)
