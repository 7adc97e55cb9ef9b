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
    simulate_crowd,
)

EQUIPMENT = (
    "radar",
    "sites",
    "v2v",
)  # The keys of a scenario that an ordinary vehicle and street lack.


def _warning_time(job):
    name, seed, equipped = job
    scenario = replace(ncap_scenario(name, seed), seed=seed).to_mapping()
    if not equipped:
        scenario = {key: value for key, value in scenario.items() if key not in EQUIPMENT}
        scenario["road_users"][0].pop("v2v_arrays")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.yaml")
        path.write_text(format_yaml(scenario, version=1))
        simulator, _ = run_nodes(demo_nodes(path))
    (user,) = simulator.track_score.users
    return user.impact - user.sight, user.warning_time


def signals(trials):
    """Simulated from samples and points, at 40 km/h: seconds before impact, as median (least to most)."""
    seeds = [102 + len(EGO_SPEEDS) * trial for trial in range(max(trials // 10, 1))]
    common.table("Scene", "Direct sight", "Ordinary radar", "With panels, and V2V on the car")
    for name in SCENES:
        plain, equipped = (
            np.array(common.in_parallel(_warning_time, [(name, seed, each) for seed in seeds]))
            for each in (False, True)
        )
        columns = (plain[:, 0], plain[:, 1], equipped[:, 1])
        common.row(name, *(f"{np.median(t):.2f} ({t.min():.2f} to {t.max():.2f})" for t in columns))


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
    common.run(__doc__, [signals, peer], trials=30)
