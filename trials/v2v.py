"""V2V scenes, shared by the tests and the benchmark. Points of the plane are complex numbers.

The reference scene: a 6 x 3 m vehicle at (50, 3.5) m with any heading and a clock up to 300 m off;
scatterers 8 to 20 m to either side; noise of 0.5 degree on each angle and 0.3 m on length.
"""

import json
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from nlos_perception.core.arrays import LIGHT_SPEED, wrap
from nlos_perception.v2v.estimator import V2VEstimator
from nlos_perception.v2v.frontend import FrontEnd, find_paths
from nlos_perception.v2v.paths import Heard, Paths
from nlos_perception.v2v.radio import Burst, Radio
from nlos_perception.v2v.simulator.channel import ROADSIDES, Rays, array_errors, received_samples
from nlos_perception.v2v.solver import Solving, solve

NOISE = np.array([np.radians(0.5), np.radians(0.5), 0.3])
CORNERS = np.array([0, 1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / 2
REGION_99 = 11.345  # Chi-squared with three degrees of freedom.
RADIO = Radio()


@dataclass(frozen=True)
class Scene:
    state: np.ndarray  # x, y, clock, length, width, heading
    cluster: np.ndarray
    first: np.ndarray  # The scatterer nearer the transmitter; the receiver, for a direct path.
    last: np.ndarray

    @property
    def origins(self):
        x, y, _, length, width, heading = self.state
        corner = CORNERS[self.cluster]
        return x + 1j * y + np.exp(1j * heading) * (corner.real * length + 1j * corner.imag * width)

    def exact(self):
        """(3, path): aoa, aod and length with the clock's offset."""
        length = (
            np.abs(self.first - self.origins) + np.abs(self.last - self.first) + np.abs(self.last)
        )
        aoa = np.angle(np.where(self.last == 0, self.origins, self.last))
        return np.array(
            [aoa, np.angle(self.first - self.origins) - self.state[5], length + self.state[2]]
        )

    def measure(self, rng, noise=1.0):
        aoa, aod, length = self.exact() + noise * NOISE[:, None] * rng.standard_normal(
            (3, len(self.last))
        )
        return Paths.of("car", self.cluster, aoa, aod, length / LIGHT_SPEED)

    def bound(self):
        """The Cramer-Rao bound on RMS position error, numerically, with every scatterer unknown."""

        def predict(values):
            points = values[6::2] + 1j * values[7::2]
            return (
                Scene(values[:6], self.cluster, points, points).exact() / NOISE[:, None]
            ).ravel()

        truth = np.concatenate([self.state, self.last.view(float)])
        steps = 1e-6 * np.eye(len(truth))
        jacobian = (
            np.array([predict(truth + step) - predict(truth - step) for step in steps]).T / 2e-6
        )
        return np.sqrt(np.trace(np.linalg.pinv(jacobian.T @ jacobian)[:2, :2]))


def roadside(count, rng):
    return rng.uniform(-10, 60, count) + 1j * rng.uniform(8, 20, count) * (-1) ** np.arange(count)


def scene(rng, paths=12, clusters=1, doubles=0.0, kind="roadside"):
    state = np.array([50, 3.5, rng.uniform(-300, 300), 6, 3, rng.uniform(-np.pi, np.pi)])
    cluster = rng.permutation(np.arange(paths) % clusters + (clusters > 1))
    last = roadside(paths, rng)
    if kind == "walls":  # Specular points on walls that all run along x.
        origins = Scene(state, cluster, last, last).origins
        last = origins.real * last.imag / (2 * last.imag - origins.imag) + 1j * last.imag
    if kind == "one side":
        last = last.real + 1j * np.abs(last.imag)
    if kind == "clump":
        last = 25 + 22j + rng.normal(0, 2, (paths, 2)) @ [1, 1j]
    if kind == "direct":
        last[0] = 0
    first = last.copy()
    twice = rng.permutation(paths)[: round(doubles * paths)]
    first[twice] = rng.permutation(roadside(paths, rng))[: len(twice)]
    return Scene(state, cluster, first, last)


def score(vehicle, state):
    """Is it ok; errors in position, heading (degrees), length and width; is it ok but wrong."""
    miss = vehicle.pose - state[[0, 1, 5]]
    miss[2] = wrap(miss[2])
    ok = vehicle.status == "ok"
    wrong = ok and miss @ np.linalg.solve(vehicle.pose_covariance, miss) > REGION_99
    position = np.hypot(*miss[:2]) if np.isfinite(miss[0]) else np.inf
    return ok, position, abs(np.degrees(miss[2])), *np.abs(vehicle.state[3:5] - state[3:5]), wrong


def path_trials(trials, seed, solver="robust", bound=False, **options):
    """Rows of `score`, then the seconds taken and the bound."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(trials):
        truth = scene(rng, **options)
        paths, start = truth.measure(rng), perf_counter()
        vehicle = solve(paths, Solving(solver=solver))
        rows.append(
            (
                *score(vehicle, truth.state),
                perf_counter() - start,
                truth.bound() if bound else np.nan,
            )
        )
    return np.array(rows, float)


def tracking_trial(seed, rate=10, seconds=2):
    """`score` of the last snapshot, as both vehicles drive on and the clock drifts and wanders."""
    rng, estimator = np.random.default_rng(seed), V2VEstimator()
    truth, drift = scene(rng), rng.uniform(-3000, 3000)
    for step in range(rate * seconds + 1):
        drift += rng.normal(0, 0.05 / np.sqrt(rate))
        points = truth.last - 15 / rate
        points += 70 * (points.real < -10)
        state = (
            truth.state
            + np.array([2, 0, drift + rng.normal(0, 0.03 * np.sqrt(rate)), 0, 0, 0]) / rate
        )
        truth = replace(truth, state=state, first=points, last=points)
        (vehicle,) = estimator.estimate(Heard(step / rate, "v2v", (truth.measure(rng),))).items
    return score(vehicle, truth.state)


def burst(rng, side="rural", paths=12, clusters=1, distance=50.0):
    """A scene on one of the simulator's roadsides, and its samples."""
    road, ends = ROADSIDES[side], (-10, distance + 10)
    points, rcs = road.scatter(*ends, paths, rng)
    truth = replace(scene(rng, paths, clusters), first=points, last=points)
    truth.state[0] = distance
    rough, rough_rcs = road.verges(*ends, rng)
    everything = np.concatenate([points, rough])
    cluster = np.concatenate([truth.cluster, rng.choice(truth.cluster, len(rough))])
    origins = replace(truth, cluster=cluster).origins
    rays = Rays.bounced(
        np.maximum(cluster - 1, 0),
        origins,
        truth.state[5],
        everything,
        everything,
        np.concatenate([rcs, rough_rcs]),
        RADIO.wavelength,
    )
    samples = received_samples(RADIO, rays, truth.state[2], array_errors(RADIO, clusters, rng), rng)
    return truth, Burst(0.0, "v2v", "car", clusters, samples)


def sample_trials(trials, seed, **options):
    """(method, trial, column): `score` and the seconds from samples to pose; ours, then the paper's."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(trials):
        truth, heard = burst(rng, **options)
        for method, solver in (("sage", "robust"), ("paper", "paper")):
            start = perf_counter()
            vehicle = solve(
                find_paths(heard, RADIO, FrontEnd(method=method)), Solving(solver=solver)
            )
            rows.append((*score(vehicle, truth.state), perf_counter() - start))
    return np.array(rows, float).reshape(trials, 2, -1).swapaxes(0, 1)


def l_room(data, seed, noise=1.0, elevation=True):
    """`score` at each step of NIST's ray-traced L-Room, the moving node being the transmitter."""
    folder, rng = data / "multipath/L-Room", np.random.default_rng(seed)
    link = next(
        link
        for link in map(json.loads, (folder / "qdOutput.json").read_text().splitlines())
        if link["TX"] == 1
    )
    fixed, moving = (
        np.array(json.loads(line)["Position"])
        for line in (folder / "NodePositions.json").read_text().splitlines()
    )
    rows = []
    for step, (x, y, _) in enumerate(moving - fixed):
        aoa, aod, zenith = (
            np.radians(np.atleast_1d(link[key][step])) for key in ("AOAAZ", "AODAZ", "AOAEL")
        )
        heading, clock = rng.uniform(-np.pi, np.pi), rng.uniform(-300, 300)
        exact = np.array(
            [
                aoa,
                aod - heading,
                3e8 * np.atleast_1d(link["Delay"][step]) + clock,
                np.pi / 2 - zenith,
            ]
        )
        aoa, aod, length, up = exact + noise * NOISE[[0, 1, 2, 0], None] * rng.standard_normal(
            exact.shape
        )
        paths = Paths.of(
            "node", 0, aoa, aod, length / LIGHT_SPEED, elevation=up if elevation else np.nan
        )
        rows.append(score(solve(paths), np.array([x, y, clock, 0, 0, heading])))
    return np.array(rows, float)
