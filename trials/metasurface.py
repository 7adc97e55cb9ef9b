"""Simulated trials of the metasurface decoders, shared by the tests and the benchmark.

The signal-to-noise ratio is the energy of one direct path at a beam's centre, over all channels and
samples, divided by the noise of one sample. Every trial goes from raw samples through the real
radar chain. All but `road_trial` are single frames at the reference site.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from time import perf_counter
from typing import NamedTuple

import numpy as np

from nlos_perception.core.arrays import Complex, Real, direction, length, power, wrap
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.decoder import DecoderSettings, MetasurfaceDecoder
from nlos_perception.metasurface.simulator.panels import (
    Imperfections,
    mount_panels,
    own_echoes,
    print_panels,
    relayed_echoes,
)
from nlos_perception.metasurface.site import Site, load_site
from nlos_perception.radar.devices.boards import BOARDS
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.dsp.detector import Detector
from nlos_perception.radar.formats.config import load_chirp
from nlos_perception.radar.formats.samples import decode_samples
from nlos_perception.radar.simulator.fmcw import beat_signal, digitise, direct_echoes
from nlos_perception.radar.simulator.sensor import TiRadarSimulator
from nlos_perception.sim.bodies import complex_gaussian
from nlos_perception.sim.scenario_file import load_scenario

REFERENCE = load_site(shipped("config") / "reference_site.yaml")
CASCADE = Radar(
    replace(load_chirp(shipped("config") / "cascade_near.cfg"), loops=4), BOARDS["mmwcas"]
)
AT_DESIGN = Pose.planar(4, 0, np.pi)  # The radar's pose for which the reference site is focused.
STILL = np.zeros(3)
_CHI_SQUARED_95 = 5.991  # With two degrees of freedom.


class Scatterers(NamedTuple):
    """The points that make up one object, in the site's frame."""

    positions: Real  # (point, 3) m
    velocities: Real  # (point, 3) m/s
    amplitudes: Complex  # (point,), relative to a target at the trial's signal-to-noise ratio


@dataclass(frozen=True)
class TrialSettings:
    """The conditions of a trial."""

    snr_db: float = 30.0
    errors: Imperfections = field(default_factory=Imperfections)
    site: Site = REFERENCE
    radar: Radar = CASCADE
    # Keep every cell in range of the hidden region, as `nlos decode` does, and not just detections.
    gated: bool = True


class Bench:
    """A radar and one printed set of panels, which get new mounting errors in every frame."""

    def __init__(self, settings, rng):
        self.settings = settings
        self.rng = rng
        self.panels = print_panels(settings.site, settings.radar, settings.errors, rng)
        self.detector = Detector(settings.radar)
        self.gate = (5.0, 15.0) if settings.gated else None
        snr = 10 ** (settings.snr_db / 10)
        self.amplitude = np.sqrt(snr / _beam_energy(settings.site, settings.radar))

    def snapshots(self, hidden=(), visible=(), pose=AT_DESIGN, velocity=STILL):
        """One frame of ``hidden`` and ``visible`` objects, each of which is `Scatterers`."""
        radar = self.settings.radar
        panels = mount_panels(self.panels, self.settings.errors, self.rng)
        # The target stands for -9 dBsm, which sets the strength of the panels' own echo.
        scale = self.amplitude * 10 ** (9 / 20)
        echoes = [own_echoes(panels, radar, pose, velocity, scale)]
        for positions, velocities, amplitudes in hidden:
            scaled = self.amplitude * amplitudes
            echoes.append(
                relayed_echoes(panels, radar, pose, velocity, positions, velocities, scaled)
            )
        to_radar = pose.inverse()
        for positions, velocities, amplitudes in visible:
            local_positions = to_radar.apply(positions)
            local_velocities = to_radar.rotate(velocities - velocity)
            scaled = self.amplitude * amplitudes
            echoes.append(direct_echoes(radar, local_positions, local_velocities, scaled))
        cube = digitise(radar, beat_signal(radar, echoes), self.rng)
        return self.detector.snapshots(self.detector.measure(cube), self.gate)


@cache
def _beam_energy(site, radar):
    """The echo energy of a unit target at the peak of the first beam, which one panel alone lights."""
    first_panel = print_panels(site, radar, Imperfections(), np.random.default_rng(0))[0]
    positions = 6 * direction(np.radians(np.linspace(-1, 9, 21)))
    velocities = np.zeros_like(positions)
    echoes = relayed_echoes(
        [first_panel], radar, AT_DESIGN, STILL, positions, velocities, np.ones(len(positions))
    )
    tx_powers = power(echoes.tx_fields[..., 0]).sum(axis=1)
    rx_powers = power(echoes.rx_fields[..., 0]).sum(axis=1)
    return radar.chirp.loops * float((tx_powers * rx_powers).sum(axis=0).max())


@cache
def decoder_for(site, method="covariance"):
    return MetasurfaceDecoder(site, DecoderSettings(method=method))


def target(angle, distance, rng, spread_deg=1.0, speed=-1.0):
    """Five Rayleigh scatterers within ``spread_deg`` and 10 cm, or one steady point if that is 0."""
    if spread_deg == 0:
        outward = direction([angle])
        return Scatterers(distance * outward, speed * outward, np.exp(2j * np.pi * rng.random(1)))
    outward = direction(angle + np.radians(rng.uniform(-spread_deg, spread_deg, 5)))
    distances = distance + rng.uniform(-0.1, 0.1, (5, 1))
    amplitudes = complex_gaussian(5, rng)
    return Scatterers(distances * outward, speed * outward, amplitudes / np.linalg.norm(amplitudes))


def score(observations, true_pose, truth):
    """The angle error (degrees, from the true site), and whether the 95 % region holds the truth.

    The observation nearest in range stands for the target. Both are NaN if none is within 0.5 m.
    """

    def range_error(observation):
        return abs(length(observation.position) - length(truth))

    in_site_frame = [observation.transformed(true_pose) for observation in observations]
    candidates = [observation for observation in in_site_frame if range_error(observation) < 0.5]
    if not candidates:
        return np.nan, np.nan
    nearest = min(candidates, key=range_error)
    angle_error = wrap(_azimuth(nearest.position) - _azimuth(truth))
    error = (nearest.position - truth)[:2]
    mahalanobis_squared = error @ np.linalg.solve(nearest.covariance[:2, :2], error)
    return abs(np.degrees(angle_error)), float(mahalanobis_squared < _CHI_SQUARED_95)


def _azimuth(position):
    return np.arctan2(position[1], position[0])


def angle_trials(
    settings,
    trials,
    seed,
    methods=("covariance",),
    *,
    spread_deg=1.0,
    off_design=False,
    survey_error=False,
):
    """For each method, an array (trial, 2) of `score` for one target 6 m from the panels.

    ``off_design`` moves the radar 1 m and 10 degrees from its design position. ``survey_error``
    gives the decoder a site that is wrong by 5 cm and half a degree.
    """
    rng = np.random.default_rng(seed)
    bench = Bench(settings, rng)
    results = {method: [] for method in methods}
    for _ in range(trials):
        true_pose = AT_DESIGN
        incidence = 0.0
        if off_design:
            incidence = np.radians(10) * rng.choice([-1, 1])
            x, y, _ = (4 + rng.choice([-1, 1])) * direction(incidence)
            true_pose = Pose.planar(x, y, np.pi)
        assumed_pose = true_pose
        if survey_error:
            x, y, _ = 0.05 * direction(rng.uniform(0, 2 * np.pi))
            assumed_pose = Pose.planar(x, y, np.radians(0.5) * rng.choice([-1, 1])) @ true_pose
        # The beams turn with the radar, and the target stays inside them.
        deflection = np.sin(np.radians(rng.uniform(2, 30)))
        angle = np.arcsin(deflection - np.sin(incidence))
        distance = 6 + rng.uniform(-0.05, 0.05)
        snapshots = bench.snapshots([target(angle, distance, rng, spread_deg)], pose=true_pose)
        for method in methods:
            found = decoder_for(settings.site, method).decode(snapshots, assumed_pose)
            results[method].append(score(found, true_pose, distance * direction(angle)))
    return {method: np.array(scores) for method, scores in results.items()}


def passer_by_trials(settings, trials, seed, method="covariance", height=0.0):
    """For each frame, whether a pedestrian 6 m behind the panels was reported as hidden."""
    rng = np.random.default_rng(seed)
    bench = Bench(settings, rng)
    false_alarms = []
    for y in np.linspace(-1.5, 1.5, trials):
        offsets = rng.uniform(-1, 1, (5, 3)) * [0.1, 0.2, height / 2]
        pedestrian = Scatterers(
            positions=offsets + np.array([-6, y, 0]),
            velocities=np.tile([0, 1.2, 0], (5, 1)),
            amplitudes=complex_gaussian(5, rng) / np.sqrt(5),
        )
        snapshots = bench.snapshots(visible=[pedestrian])
        found = decoder_for(settings.site, method).decode(snapshots, AT_DESIGN)
        false_alarms.append(bool(found))
    return np.array(false_alarms)


def pair_trials(trials, seed, gap, spread_deg):
    """For each frame, whether two targets in neighbouring beams, ``gap`` m apart, were resolved.

    Both must be found within 20 cm in range and half a beam in angle, and nothing else.
    """
    rng = np.random.default_rng(seed)
    bench = Bench(TrialSettings(), rng)
    distances = 6 + np.array([-gap, gap]) / 2
    resolved = []
    for trial in range(trials):
        angles = np.radians(4 + 4 * (trial % 6) + rng.permutation([0, 4]))
        truths = list(zip(angles, distances, strict=True))
        targets = [target(angle, distance, rng, spread_deg) for angle, distance in truths]
        found = decoder_for(REFERENCE).decode(bench.snapshots(targets), AT_DESIGN)
        positions = sorted((AT_DESIGN.apply(each.position) for each in found), key=length)
        resolved.append(
            len(positions) == 2
            and all(
                abs(length(position) - distance) < 0.2
                and abs(_azimuth(position) - angle) < np.radians(2)
                for position, (angle, distance) in zip(positions, truths, strict=True)
            )
        )
    return np.array(resolved)


def same_range_trials(trials, seed, gap_deg):
    """For each frame, whether two targets at one range and speed, ``gap_deg`` apart, were resolved.

    Both must be found within one beam in angle, and nothing else.
    """
    rng = np.random.default_rng(seed)
    bench = Bench(TrialSettings(), rng)
    resolved = []
    for _ in range(trials):
        angles = np.radians(rng.uniform(4, 28 - gap_deg) + np.array([0, gap_deg]))
        snapshots = bench.snapshots([target(angle, 6, rng) for angle in angles])
        found = decoder_for(REFERENCE).decode(snapshots, AT_DESIGN)
        positions = [to_complex(AT_DESIGN.apply(each.position)) for each in found]
        found_angles = np.sort(np.angle(positions))
        resolved.append(len(found) == 2 and np.abs(found_angles - angles).max() < np.radians(4))
    return np.array(resolved)


def road_trial(seed):
    """One approach to the T-junction from raw frames, with the nodes' defaults.

    Returns, for each frame: the position error (m) of the nearest hidden target (NaN if none is
    within 3 m), its Doppler error (m/s), the number of other targets, and the seconds that decoding
    took.
    """
    rng = np.random.default_rng(seed)
    scenario = load_scenario("t_junction")
    y = rng.uniform(12, 33)
    x = rng.uniform(-3.6, -1.9)
    cyclist = replace(scenario.road_users[0], path=((-1, x, y + 5), (2, x, y - 10)))
    scenario = replace(scenario, road_users=(cyclist,))
    simulator = TiRadarSimulator(scenario, rng)
    radar = scenario.radar.radar
    detector = Detector(radar)
    site = load_site(scenario.sites[0])
    decoder = MetasurfaceDecoder(site)
    to_site = site.placement.pose.inverse()

    rows = []
    for number, time in enumerate(np.arange(0, scenario.duration, radar.chirp.frame_period)):
        cube = decode_samples(simulator.frame(number, time, "radar"), radar.chirp)
        snapshots = detector.snapshots(detector.measure(cube, time))
        ego_pose, ego_velocity = scenario.ego.state(time)
        radar_pose = ego_pose @ scenario.radar.pose
        start = perf_counter()
        found = decoder.decode(snapshots, to_site @ radar_pose, to_site.rotate(ego_velocity))
        seconds = perf_counter() - start

        cyclist_pose, cyclist_velocity = cyclist.state(time)
        observations = [each.transformed(radar_pose) for each in found]
        errors = [length((each.position - cyclist_pose.translation)[:2]) for each in observations]
        if not observations or min(errors) > 3:
            rows.append((np.nan, np.nan, len(observations), seconds))
        else:
            nearest = observations[np.argmin(errors)]
            doppler_error = nearest.doppler - cyclist_velocity @ nearest.leg
            rows.append((min(errors), doppler_error, len(observations) - 1, seconds))
    return np.array(rows)
