"""The paper's registration: a small convolutional network on two rasterised clouds, run in numpy."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.errors import InputError
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.io.archives import Shapes, load_arrays
from nlos_perception.io.files import shipped
from nlos_perception.scene.planar_scan import PlanarScan
from nlos_perception.slam.belief import FORWARD, LEFTWARD, YAW_RATE, Belief
from nlos_perception.slam.local_map import Sightings

WEIGHTS_VERSION = 1
CELLS, CELL_SIZE = 48, 2.5  # Along each side of the raster, and m.
CHANNELS, KERNEL, POOL, HIDDEN = 12, 5, 11, 48
PERIOD = 0.2  # s between the clouds that it compares
UNITS = np.array([1.0, 1.0, 0.05])  # Of its outputs: m, m, rad. They also weigh the loss.
SHAPES = {
    "kernels": (CHANNELS, 2, KERNEL, KERNEL),
    "kernel_bias": (CHANNELS,),
    "hidden": (HIDDEN, CHANNELS * ((CELLS - KERNEL + 1) // POOL) ** 2),
    "hidden_bias": (HIDDEN,),
    "output": (3, HIDDEN),
    "output_bias": (3,),
    "errors": (3,),  # RMS, on scenes that it was not trained on.
}


def rasterise(points: Complex) -> Real:
    """(x, y) with the vehicle in the middle. A point is shared among four cells, to keep its place."""
    x, y = (part / CELL_SIZE + (CELLS - 1) / 2 for part in (points.real, points.imag))
    across, along = (np.maximum(1 - np.abs(part[:, None] - np.arange(CELLS)), 0) for part in (x, y))
    return np.asarray(np.minimum(across.T @ along, 1), np.float32)


@dataclass(frozen=True, eq=False)
class Network:
    weights: dict[str, Real]

    @classmethod
    def load(cls, path: str | Path = "") -> "Network":
        def check(shapes: Shapes) -> None:
            if wrong := [name for name in SHAPES if shapes[name] != SHAPES[name]]:
                raise InputError(
                    f"'{wrong[0]}' has shape {shapes[wrong[0]]}, not {SHAPES[wrong[0]]}"
                )

        path = path or shipped("config") / "registration.npz"
        return cls(load_arrays(path, "network", list(SHAPES), version=WEIGHTS_VERSION, check=check))

    def motion(self, before: Complex, after: Complex) -> Pose2D:
        """The vehicle's later pose in its earlier frame: convolution, pooling, two dense layers."""
        weights = self.weights
        patches = sliding_window_view(
            [rasterise(before), rasterise(after)], (KERNEL, KERNEL), (1, 2)
        )
        features = np.tensordot(weights["kernels"], patches, ([1, 2, 3], [0, 3, 4]))
        side = features.shape[1] // POOL
        pooled = features.reshape(CHANNELS, side, POOL, side, POOL).max(axis=(2, 4))
        active = np.maximum(pooled + weights["kernel_bias"][:, None, None], 0)
        hidden = np.maximum(weights["hidden"] @ active.ravel() + weights["hidden_bias"], 0)
        return Pose2D.planar(*UNITS * (weights["output"] @ hidden + weights["output_bias"]))


class NetworkRegistration:
    """Stands in for `LocalMap`. It keeps no landmarks, so the particle filter gets the raw points."""

    memory = 0.0

    def __init__(self, belief: Belief, weights: str) -> None:
        self._belief, self._network = belief, Network.load(weights)
        self._latest: dict[
            str, tuple[PlanarScan, Pose2D]
        ] = {}  # Each radar's, with the pose at it.
        self._previous: tuple[float, Complex] | None = None

    def register(self, sweep: PlanarScan, driven: float) -> int:
        """A cycle is compared with the one before when the first scan of the next one comes."""
        newest = max((held.stamp for held, _ in self._latest.values()), default=-np.inf)
        due = self._previous is None or newest - self._previous[0] > 0.9 * PERIOD
        if due and sweep.sensor in self._latest:
            points = self._gather(max(self._latest.values(), key=lambda held: held[0].stamp)[1])
            if self._previous and len(points) and len(self._previous[1]):
                motion = self._network.motion(self._previous[1], points)
                elapsed = newest - self._previous[0]
                noise = self._network.weights["errors"] / elapsed
                twist = [FORWARD, LEFTWARD, YAW_RATE]
                misses = motion.values / elapsed - self._belief.mean[twist]
                self._belief.correct(self._belief.rows(twist, np.diag(1 / noise)), misses / noise)
            self._previous = newest, points
        self._latest[sweep.sensor] = sweep, self._belief.pose
        return len(sweep)

    def sightings(self) -> Sightings:
        sweeps = [sweep for sweep, _ in self._latest.values()]
        best = np.argsort(
            -np.concatenate([[], *(sweep.strength for sweep in sweeps)]), kind="stable"
        )[:32]
        covariances = np.concatenate(
            [np.zeros((0, 2, 2)), *(sweep.covariances for sweep in sweeps)]
        )
        return Sightings(
            self._gather(self._belief.pose)[best], covariances[best], np.ones(len(best), bool)
        )

    def repin(self) -> None:
        """Nothing holds its frame."""

    def _gather(self, pose: Pose2D) -> Complex:
        parts = [(pose.inverse() @ then)(sweep.points) for sweep, then in self._latest.values()]
        return np.concatenate([np.zeros(0, complex), *parts])
