"""V2V scenes, shared by the tests and the benchmark. Points of the plane are complex numbers.

In the reference scene a 6 x 3 m vehicle is at (50, 3.5) m, with any heading and a clock offset of up
to 300 m. Scatterers stand 8 to 20 m to either side of the road. The noise is 0.5 degree on each angle
and 0.3 m on each length.
"""

import json
from dataclasses import dataclass, replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, wrap
from nlos_perception.io.tables import read_table
from nlos_perception.v2v import geometry
from nlos_perception.v2v.estimator import V2VEstimator
from nlos_perception.v2v.frontend import FrontEndSettings, find_paths
from nlos_perception.v2v.paths import Paths, PathSet
from nlos_perception.v2v.radio import Burst, RadioSettings
from nlos_perception.v2v.simulator.channel import (
    ROADSIDES,
    Rays,
    draw_antenna_gains,
    received_samples,
)
from nlos_perception.v2v.solver import SolverSettings, solve
from nlos_perception.v2v.table import read_paths

ANGLE_STD = np.radians(0.5)
LENGTH_STD = 0.3  # m
MEASUREMENT_STD = np.array([[ANGLE_STD], [ANGLE_STD], [LENGTH_STD]])  # aoa, aod and length
CORNERS = np.array([0, 1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / 2
CHI_SQUARED_99 = 11.345  # The 99 % quantile, for three degrees of freedom.
RADIO = RadioSettings()
L_ROOM_DIRECT_STEPS = (
    130  # The room's first steps have a direct path; the rest are round the corner.
)


class Score(NamedTuple):
    """One estimate, compared with the truth."""

    ok: bool  # Its status is "ok".
    position_error: float  # m; infinite if there is no pose
    heading_error: float  # degrees
    length_error: float  # m
    width_error: float  # m
    wrong: bool  # Its status is "ok", but the truth is outside its 99 % confidence region.


# The columns of a trial's results: those of `Score`, the time taken, and the Cramer-Rao bound.
OK, POSITION_ERROR, HEADING_ERROR, LENGTH_ERROR, WIDTH_ERROR, WRONG, SECONDS, BOUND = range(8)


@dataclass(frozen=True)
class Scene:
    """A transmitter and its true paths. A direct path has both its scatterers at the receiver, 0."""

    state: np.ndarray  # x, y, clock offset, length, width, heading
    cluster: np.ndarray
    first: np.ndarray  # Each path's first scatterer.
    last: np.ndarray  # Each path's last scatterer, which for a single bounce is the first.

    @property
    def heading(self):
        return self.state[geometry.HEADING]

    @property
    def clock(self):
        return self.state[geometry.CLOCK]

    @property
    def origins(self):
        """The position of the array that each path leaves."""
        x, y, _, length, width, heading = self.state
        corner = CORNERS[self.cluster]
        return x + 1j * y + np.exp(1j * heading) * (corner.real * length + 1j * corner.imag * width)

    def exact_measurements(self):
        """(3, path): the aoa, the aod, and the length including the clock offset."""
        first_leg = self.first - self.origins
        length = np.abs(first_leg) + np.abs(self.last - self.first) + np.abs(self.last)
        aoa = np.angle(np.where(self.last == 0, self.origins, self.last))
        aod = np.angle(first_leg) - self.heading
        return np.array([aoa, aod, length + self.clock])

    def measure(self, rng, noise=1.0):
        """The paths, with ``noise`` times the reference scene's noise."""
        errors = noise * MEASUREMENT_STD * rng.standard_normal((3, len(self.last)))
        aoa, aod, length = self.exact_measurements() + errors
        return Paths.of("car", self.cluster, aoa, aod, length / LIGHT_SPEED)

    def cramer_rao_bound(self):
        """The bound on the RMS position error, with every scatterer unknown, by finite differences."""

        def whitened_measurements(unknowns):
            state = unknowns[:6]
            scatterers = unknowns[6::2] + 1j * unknowns[7::2]
            measurements = Scene(state, self.cluster, scatterers, scatterers).exact_measurements()
            return (measurements / MEASUREMENT_STD).ravel()

        truth = np.concatenate([self.state, self.last.view(float)])
        differences = [
            whitened_measurements(truth + step) - whitened_measurements(truth - step)
            for step in 1e-6 * np.eye(len(truth))
        ]
        jacobian = np.array(differences).T / 2e-6
        covariance = np.linalg.pinv(jacobian.T @ jacobian)
        return np.sqrt(np.trace(covariance[:2, :2]))


def roadside_scatterers(count, rng):
    x = rng.uniform(-10, 60, count)
    offsets = rng.uniform(8, 20, count)
    sides = (-1) ** np.arange(count)
    return x + 1j * offsets * sides


def scene(rng, paths=12, clusters=1, doubles=0.0, kind="roadside"):
    """Draw the reference scene, in which the share ``doubles`` of the paths bounce twice.

    ``kind`` is "roadside", "walls", "one side", "clump" or "direct".
    """
    clock = rng.uniform(-300, 300)
    heading = rng.uniform(-np.pi, np.pi)
    state = np.array([50, 3.5, clock, 6, 3, heading])
    first_cluster = 0 if clusters == 1 else 1
    cluster = rng.permutation(first_cluster + np.arange(paths) % clusters)

    last = roadside_scatterers(paths, rng)
    if kind == "walls":  # These are specular points on walls that all run along x.
        origins = Scene(state, cluster, last, last).origins
        wall_y = last.imag
        last = origins.real * wall_y / (2 * wall_y - origins.imag) + 1j * wall_y
    elif kind == "one side":
        last = last.real + 1j * np.abs(last.imag)
    elif kind == "clump":
        last = 25 + 22j + rng.normal(0, 2, (paths, 2)) @ [1, 1j]
    elif kind == "direct":
        last[0] = 0

    first = last.copy()
    double_count = round(doubles * paths)
    double_bounces = rng.permutation(paths)[:double_count]
    first[double_bounces] = rng.permutation(roadside_scatterers(paths, rng))[:double_count]
    return Scene(state, cluster, first, last)


def score(vehicle, true_state):
    pose_error = vehicle.pose - true_state[geometry.POSE]
    pose_error[2] = wrap(pose_error[2])
    x_error, y_error, heading_error = pose_error
    length_error, width_error = np.abs(vehicle.state[geometry.SIZE] - true_state[geometry.SIZE])
    ok = vehicle.status == "ok"
    return Score(
        ok=ok,
        position_error=np.hypot(x_error, y_error) if np.isfinite(x_error) else np.inf,
        heading_error=abs(np.degrees(heading_error)),
        length_error=length_error,
        width_error=width_error,
        wrong=ok
        and pose_error @ np.linalg.solve(vehicle.pose_covariance, pose_error) > CHI_SQUARED_99,
    )


def path_trials(trials, seed, solver="robust", bound=False, **options):
    """Results (trial, column) from noisy paths. ``options`` are those of `scene`."""
    rng = np.random.default_rng(seed)
    rows = []
    for _ in range(trials):
        truth = scene(rng, **options)
        paths = truth.measure(rng)
        start = perf_counter()
        vehicle = solve(paths, SolverSettings(solver=solver))
        result = score(vehicle, truth.state)
        seconds = perf_counter() - start
        rows.append((*result, seconds, truth.cramer_rao_bound() if bound else np.nan))
    return np.array(rows, float)


def tracking_trial(seed, rate=10, seconds=2):
    """The score of the last snapshot, as both vehicles drive on and the clock drifts and wanders."""
    ego_speed = 15  # m/s
    relative_speed = 2  # m/s
    rng = np.random.default_rng(seed)
    estimator = V2VEstimator()
    truth = scene(rng)
    drift = rng.uniform(-3000, 3000)
    for step in range(rate * seconds + 1):
        drift += rng.normal(0, 0.05 / np.sqrt(rate))
        clock_rate = drift + rng.normal(0, 0.03 * np.sqrt(rate))
        state = truth.state + np.array([relative_speed, 0, clock_rate, 0, 0, 0]) / rate
        scatterers = truth.last - ego_speed / rate
        scatterers[scatterers.real < -10] += 70  # One that falls behind reappears ahead.
        truth = replace(truth, state=state, first=scatterers, last=scatterers)
        (vehicle,) = estimator.estimate(PathSet(step / rate, "v2v", (truth.measure(rng),))).items
    return score(vehicle, truth.state)


def burst(rng, side="rural", paths=12, clusters=1, distance=50.0):
    """A scene on one of the simulator's roadsides, and its samples."""
    roadside = ROADSIDES[side]
    start = -10
    end = distance + 10
    strong, strong_rcs = roadside.strong_scatterers(start, end, paths, rng)
    truth = replace(scene(rng, paths, clusters), first=strong, last=strong)
    truth.state[geometry.X] = distance

    diffuse, diffuse_rcs = roadside.diffuse_scatterers(start, end, rng)
    scatterers = np.concatenate([strong, diffuse])
    cluster = np.concatenate([truth.cluster, rng.choice(truth.cluster, len(diffuse))])
    rays = Rays.bounced(
        cluster=np.maximum(cluster - 1, 0),
        origins=replace(truth, cluster=cluster).origins,
        heading=truth.heading,
        first=scatterers,
        last=scatterers,
        rcs=np.concatenate([strong_rcs, diffuse_rcs]),
        wavelength=RADIO.wavelength,
    )
    gains = draw_antenna_gains(RADIO, clusters, rng)
    samples = received_samples(RADIO, rays, truth.clock, gains, rng)
    return truth, Burst(0.0, "v2v", "car", clusters, samples)


def sample_trials(trials, seed, **options):
    """Results (method, trial, column) from samples: of the default method, then of the paper's."""
    rng = np.random.default_rng(seed)
    rows = []
    for _ in range(trials):
        truth, received = burst(rng, **options)
        for method, solver in (("sage", "robust"), ("paper", "paper")):
            start = perf_counter()
            paths = find_paths(received, RADIO, FrontEndSettings(method=method))
            vehicle = solve(paths, SolverSettings(solver=solver))
            rows.append((*score(vehicle, truth.state), perf_counter() - start))
    return np.array(rows, float).reshape(trials, 2, -1).swapaxes(0, 1)


def l_room(data, seed, noise=1.0, elevation=True):
    """Results (step, column) in NIST's ray-traced L-Room. The moving node is the transmitter."""
    folder = data / "multipath/L-Room"
    rng = np.random.default_rng(seed)
    link = next(link for link in _json_lines(folder / "qdOutput.json") if link["TX"] == 1)
    fixed, moving = (
        np.array(node["Position"]) for node in _json_lines(folder / "NodePositions.json")
    )
    stds = np.vstack([MEASUREMENT_STD, [ANGLE_STD]])  # The last row is for the elevation.
    rows = []
    for step, (x, y, _) in enumerate(moving - fixed):
        aoa, aod, zenith = (
            np.radians(np.atleast_1d(link[key][step])) for key in ("AOAAZ", "AODAZ", "AOAEL")
        )
        length = 3e8 * np.atleast_1d(link["Delay"][step])
        heading = rng.uniform(-np.pi, np.pi)
        clock = rng.uniform(-300, 300)
        exact = np.array([aoa, aod - heading, length + clock, np.pi / 2 - zenith])
        aoa, aod, length, elevations = exact + noise * stds * rng.standard_normal(exact.shape)
        paths = Paths.of(
            "node", 0, aoa, aod, length / LIGHT_SPEED, elevation=elevations if elevation else np.nan
        )
        rows.append(score(solve(paths), np.array([x, y, clock, 0, 0, heading])))
    return np.array(rows, float)


def city(data, table):
    """Results (snapshot, column) on a table of paths that were ray-traced in real cities."""
    folder = data / "v2v-city"
    truth = read_table(folder / "truth.csv", ("time", "x", "y", "heading"))
    poses = np.column_stack([truth.numbers(name) for name in ("x", "y", "heading")])
    by_vehicle = dict(zip(truth.columns["vehicle"], poses, strict=True))
    rows = []
    for snapshot in read_paths(folder / table):
        for paths in snapshot.transmitters:
            vehicle = solve(paths)
            x, y, heading = by_vehicle[vehicle.name]
            rows.append(score(vehicle, np.array([x, y, 0, 0, 0, heading])))
    return np.array(rows, float)


def _json_lines(path):
    return map(json.loads, path.read_text().splitlines())
