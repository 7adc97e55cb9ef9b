"""Registration by a small convolutional network (Zhang et al., 2024), run in numpy.

The network takes two rasterised point clouds, and gives the vehicle's motion between them.
"""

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
from nlos_perception.slam.ekf import FORWARD, LEFTWARD, YAW_RATE, OdometryEkf, full_jacobian
from nlos_perception.slam.local_map import MAX_MEASUREMENTS, LandmarkMeasurements

WEIGHTS_VERSION = 1
CELLS = 48  # along each side of the raster
CELL_SIZE = 2.5  # m
CHANNELS = 12
KERNEL_SIZE = 5
POOL_SIZE = 11
POOLED_CELLS = (CELLS - KERNEL_SIZE + 1) // POOL_SIZE  # along each side
HIDDEN_UNITS = 48
PERIOD = 0.2  # s between the clouds that it compares
OUTPUT_SCALES = np.array([1.0, 1.0, 0.05])  # x (m), y (m) and yaw (rad). They also weight the loss.
SHAPES = {
    "kernels": (CHANNELS, 2, KERNEL_SIZE, KERNEL_SIZE),
    "kernel_bias": (CHANNELS,),
    "hidden": (HIDDEN_UNITS, CHANNELS * POOLED_CELLS**2),
    "hidden_bias": (HIDDEN_UNITS,),
    "output": (3, HIDDEN_UNITS),
    "output_bias": (3,),
    "errors": (3,),  # The RMS error of each output, on scenes that it was not trained on.
}


def rasterise(points: Complex) -> Real:
    """An occupancy image (x, y) with the vehicle in the middle.

    Each point is shared bilinearly among four cells, which keeps its position within a cell.
    """
    along_x = _interpolation_weights(points.real)
    along_y = _interpolation_weights(points.imag)
    return np.asarray(np.minimum(along_x.T @ along_y, 1), np.float32)


def _interpolation_weights(coordinates: Real) -> Real:
    """The weights (point, cell) along one axis, for coordinates in m."""
    in_cells = coordinates / CELL_SIZE + (CELLS - 1) / 2
    return np.asarray(np.maximum(1 - np.abs(in_cells[:, None] - np.arange(CELLS)), 0))


def _check_shapes(shapes: Shapes) -> None:
    for name, expected in SHAPES.items():
        if shapes[name] != expected:
            raise InputError(f"'{name}' has shape {shapes[name]}, not {expected}")


@dataclass(frozen=True, eq=False)
class Network:
    """One convolution, max pooling and two dense layers, with ReLU activations."""

    weights: dict[str, Real]

    @classmethod
    def load(cls, path: str | Path = "") -> "Network":
        """Load a file of weights, or the shipped one if there is no path."""
        path = path or shipped("config") / "registration.npz"
        names = list(SHAPES)
        return cls(
            load_arrays(path, "network", names, version=WEIGHTS_VERSION, check=_check_shapes)
        )

    def motion(self, before: Complex, after: Complex) -> Pose2D:
        """The vehicle's later pose in its earlier frame, from the points (m) seen at each."""
        weights = self.weights
        images = [rasterise(before), rasterise(after)]
        patches = sliding_window_view(images, (KERNEL_SIZE, KERNEL_SIZE), axis=(1, 2))
        features = np.tensordot(weights["kernels"], patches, axes=([1, 2, 3], [0, 3, 4]))
        blocks = features.reshape(CHANNELS, POOLED_CELLS, POOL_SIZE, POOLED_CELLS, POOL_SIZE)
        pooled = blocks.max(axis=(2, 4))
        activations = np.maximum(pooled + weights["kernel_bias"][:, None, None], 0)
        hidden = np.maximum(weights["hidden"] @ activations.ravel() + weights["hidden_bias"], 0)
        x, y, yaw = OUTPUT_SCALES * (weights["output"] @ hidden + weights["output_bias"])
        return Pose2D.planar(x, y, yaw)


@dataclass(frozen=True, eq=False)
class _Cycle:
    """One scan of every radar, merged."""

    stamp: float
    points: Complex  # m, on the vehicle's axes at the stamp


class NetworkRegistration:
    """An alternative to `LocalMap`. It keeps no landmarks, so the particle filter gets raw points."""

    correlation_distance = 0.0

    def __init__(self, ekf: OdometryEkf, weights: str) -> None:
        self._ekf = ekf
        self._network = Network.load(weights)
        self._scans: dict[str, PlanarScan] = {}  # The latest of each radar.
        self._poses: dict[str, Pose2D] = {}  # The vehicle's pose at each of those scans.
        self._previous: _Cycle | None = None

    def register(self, scan: PlanarScan, distance: float) -> int:
        """Keep the scan. If it begins a new cycle, first register the cycle that it ends."""
        if scan.sensor in self._scans:
            newest = max(self._scans.values(), key=lambda each: each.stamp)
            if self._previous is None or newest.stamp - self._previous.stamp > 0.9 * PERIOD:
                cycle = _Cycle(newest.stamp, self._merged_points(self._poses[newest.sensor]))
                if self._previous and len(self._previous.points) and len(cycle.points):
                    self._update_twist(self._previous, cycle)
                self._previous = cycle
        self._scans[scan.sensor] = scan
        self._poses[scan.sensor] = self._ekf.pose
        return len(scan)

    def take_measurements(self) -> LandmarkMeasurements:
        """The strongest points of the latest scans."""
        scans = self._scans.values()
        strength = np.concatenate([np.zeros(0)] + [scan.strength for scan in scans])
        covariances = np.concatenate([np.zeros((0, 2, 2))] + [scan.covariances for scan in scans])
        points = self._merged_points(self._ekf.pose)
        strongest = np.argsort(-strength, kind="stable")[:MAX_MEASUREMENTS]
        is_new = np.ones(len(strongest), bool)
        return LandmarkMeasurements(points[strongest], covariances[strongest], is_new)

    def renew_anchors(self) -> None:
        """There are no landmarks to anchor the EKF to."""

    def _update_twist(self, before: _Cycle, after: _Cycle) -> None:
        """The network's motion, divided by the time that it took, measures the twist."""
        motion = self._network.motion(before.points, after.points)
        elapsed = after.stamp - before.stamp
        std = self._network.weights["errors"] / elapsed
        states = [FORWARD, LEFTWARD, YAW_RATE]
        innovation = motion.values / elapsed - self._ekf.mean[states]
        self._ekf.update(full_jacobian(states, np.diag(1 / std)), innovation / std)

    def _merged_points(self, pose: Pose2D) -> Complex:
        """The points of the latest scans, on the axes of the vehicle at ``pose``."""
        parts = [np.zeros(0, complex)]
        for sensor, scan in self._scans.items():
            transform = pose.inverse() @ self._poses[sensor]
            parts.append(transform(scan.points))
        return np.concatenate(parts)
