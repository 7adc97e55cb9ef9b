"""Single-frame trials at the reference site, shared by the tests and the benchmark.

SNR is the energy of one direct path at a beam's centre, over all channels and samples, divided by
the noise of one sample. Every trial goes from ADC samples through the real radar chain.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from time import perf_counter

import numpy as np

from nlos_perception.core.arrays import direction, length, power, wrap
from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.decoder import Decoding, MetasurfaceDecoder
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
from nlos_perception.sim.bodies import rayleigh
from nlos_perception.sim.scenario_file import load_scenario

REFERENCE = load_site(shipped("config") / "reference_site.yaml")
CASCADE = Radar(
    replace(load_chirp(shipped("config") / "cascade_near.cfg"), loops=4), BOARDS["mmwcas"]
)
AT_DESIGN = Pose.planar(4, 0, np.pi)
STILL = np.zeros(3)


@dataclass(frozen=True)
class Setting:
    snr_db: float = 30.0
    errors: Imperfections = field(default_factory=Imperfections)
    site: Site = REFERENCE
    radar: Radar = CASCADE
    gated: bool = True  # As `nlos decode` runs: every cell in range of the hidden region.


class Bench:
    """One printed set of panels, mounted afresh for every frame."""

    def __init__(self, setting, rng):
        self.setting, self.rng = setting, rng
        self.panels = print_panels(setting.site, setting.radar, setting.errors, rng)
        self.detector = Detector(setting.radar)
        self.gate = (5.0, 15.0) if setting.gated else None
        self.amplitude = np.sqrt(
            10 ** (setting.snr_db / 10) / _beam_energy(setting.site, setting.radar)
        )

    def snapshots(self, hidden=(), visible=(), pose=AT_DESIGN, velocity=STILL):
        """Targets are (positions, velocities, amplitudes) in the site's frame."""
        radar, rng = self.setting.radar, self.rng
        panels = mount_panels(self.panels, self.setting.errors, rng)
        # The target stands for -9 dBsm, which sets the strength of everything else.
        scale = self.amplitude * 10 ** (9 / 20)
        echoes = [own_echoes(panels, radar, pose, velocity, scale)]
        for positions, velocities, amplitudes in hidden:
            strengths = self.amplitude * amplitudes
            echoes.append(
                relayed_echoes(panels, radar, pose, velocity, positions, velocities, strengths)
            )
        for positions, velocities, amplitudes in visible:
            local = pose.inverse().apply(positions), pose.inverse().rotate(velocities - velocity)
            echoes.append(direct_echoes(radar, *local, self.amplitude * amplitudes))
        cube = digitise(radar, beat_signal(radar, echoes), rng)
        return self.detector.snapshots(self.detector.measure(cube), self.gate)


@cache
def _beam_energy(site, radar):
    """Of a unit target in the first beam, which one panel alone lights."""
    panel = print_panels(site, radar, Imperfections(), np.random.default_rng(0))[:1]
    targets = 6 * direction(np.radians(np.linspace(-1, 9, 21)))
    echoes = relayed_echoes(panel, radar, AT_DESIGN, STILL, targets, 0 * targets, np.ones(21))
    tx, rx = (power(side[..., 0]).sum(axis=1) for side in (echoes.tx_fields, echoes.rx_fields))
    return radar.chirp.loops * float((tx * rx).sum(axis=0).max())


@cache
def decoder_for(site, method="covariance"):
    return MetasurfaceDecoder(site, Decoding(method=method))


def target(angle, distance, rng, spread_deg=1.0, speed=-1.0):
    """Five Rayleigh scatterers within ``spread_deg`` and 10 cm, or for 0 a steady point."""
    if not spread_deg:
        outward = direction([angle])
        return distance * outward, speed * outward, np.exp(2j * np.pi * rng.random(1))
    outward = direction(angle + np.radians(rng.uniform(-spread_deg, spread_deg, 5)))
    distances = distance + rng.uniform(-0.1, 0.1, (5, 1))
    amplitudes = rayleigh(5, rng)
    return distances * outward, speed * outward, amplitudes / np.linalg.norm(amplitudes)


def score(observations, true_pose, truth):
    """Angle error (degrees, from the true site), and whether the 95 % region holds the truth.

    The observation nearest in range stands for the target; both are NaN if there is none.
    """
    seen = [observation.transformed(true_pose) for observation in observations]
    seen = [one for one in seen if abs(length(one.position) - length(truth)) < 0.5]
    if not seen:
        return np.nan, np.nan
    best = min(seen, key=lambda one: abs(length(one.position) - length(truth)))
    turn = wrap(np.arctan2(best.position[1], best.position[0]) - np.arctan2(truth[1], truth[0]))
    miss = (best.position - truth)[:2]
    return abs(np.degrees(turn)), float(
        miss @ np.linalg.solve(best.covariance[:2, :2], miss) < 5.991
    )


def angle_trials(
    setting,
    trials,
    seed,
    methods=("covariance",),
    *,
    spread_deg=1.0,
    off_design=False,
    mislaid=False,
):
    """For each method, an array (trial, 2) of `score`."""
    rng = np.random.default_rng(seed)
    bench, results = Bench(setting, rng), {method: [] for method in methods}
    for _ in range(trials):
        pose, incidence = AT_DESIGN, 0.0
        if off_design:
            incidence = np.radians(10) * rng.choice([-1, 1])
            x, y, _ = (4 + rng.choice([-1, 1])) * direction(incidence)
            pose = Pose.planar(x, y, np.pi)
        believed = pose
        if mislaid:
            x, y, _ = 0.05 * direction(rng.uniform(0, 2 * np.pi))
            believed = Pose.planar(x, y, np.radians(0.5) * rng.choice([-1, 1])) @ pose
        # The beams turn with the radar, and the target stays inside them.
        angle = np.arcsin(np.sin(np.radians(rng.uniform(2, 30))) - np.sin(incidence))
        distance = 6 + rng.uniform(-0.05, 0.05)
        snapshots = bench.snapshots([target(angle, distance, rng, spread_deg)], pose=pose)
        for method in methods:
            found = decoder_for(setting.site, method).decode(snapshots, believed)
            results[method].append(score(found, pose, distance * direction(angle)))
    return {method: np.array(scores) for method, scores in results.items()}


def passer_by_trials(setting, trials, seed, method="covariance", height=0.0):
    """For each frame, whether a pedestrian 6 m behind the panels was reported as hidden."""
    rng = np.random.default_rng(seed)
    bench, fooled = Bench(setting, rng), []
    for y in np.linspace(-1.5, 1.5, trials):
        offsets = rng.uniform(-1, 1, (5, 3)) * [0.1, 0.2, height / 2]
        walker = (
            offsets + np.array([-6, y, 0]),
            np.tile([0, 1.2, 0], (5, 1)),
            rayleigh(5, rng) / np.sqrt(5),
        )
        snapshots = bench.snapshots(visible=[walker])
        fooled.append(bool(decoder_for(setting.site, method).decode(snapshots, AT_DESIGN)))
    return np.array(fooled)


def pair_trials(trials, seed, gap, spread_deg):
    """For each frame, whether two targets ``gap`` apart in range, in neighbouring beams, both came
    out within 20 cm in range and half a beam in angle, with nothing else."""
    rng = np.random.default_rng(seed)
    bench, resolved = Bench(Setting(), rng), []
    for trial in range(trials):
        angles = np.radians(4 + 4 * (trial % 6) + rng.permutation([0, 4]))
        places = list(zip(angles, 6 + np.array([-gap, gap]) / 2, strict=True))
        snapshots = bench.snapshots([target(*place, rng, spread_deg) for place in places])
        found = decoder_for(REFERENCE).decode(snapshots, AT_DESIGN)
        seen = sorted((AT_DESIGN.apply(one.position) for one in found), key=length)
        resolved.append(
            len(seen) == 2
            and all(
                abs(length(one) - distance) < 0.2
                and abs(np.arctan2(one[1], one[0]) - angle) < np.radians(2)
                for one, (angle, distance) in zip(seen, places, strict=True)
            )
        )
    return np.array(resolved)


def abreast_trials(trials, seed, gap_deg):
    """For each frame, whether two targets at one range and speed both came out within a beam, alone."""
    rng = np.random.default_rng(seed)
    bench, resolved = Bench(Setting(), rng), []
    for _ in range(trials):
        angles = np.radians(rng.uniform(4, 28 - gap_deg) + np.array([0, gap_deg]))
        snapshots = bench.snapshots([target(angle, 6, rng) for angle in angles])
        found = decoder_for(REFERENCE).decode(snapshots, AT_DESIGN)
        seen = np.sort(np.angle([to_complex(AT_DESIGN.apply(one.position)) for one in found]))
        resolved.append(len(seen) == 2 and np.abs(seen - angles).max() < np.radians(4))
    return np.array(resolved)


def road_trial(seed):
    """One approach to the T-junction from raw frames, with the nodes' defaults.

    Returns, for each frame: the error of the nearest hidden target (NaN if none within 3 m), its
    Doppler error, the number of other targets, and the seconds that decoding took.
    """
    rng = np.random.default_rng(seed)
    scenario = load_scenario("t_junction")
    y, x = rng.uniform(12, 33), rng.uniform(-3.6, -1.9)
    cyclist = replace(scenario.road_users[0], path=((-1, x, y + 5), (2, x, y - 10)))
    scenario = replace(scenario, road_users=(cyclist,))
    simulator, radar = TiRadarSimulator(scenario, rng), scenario.radar.radar
    site = load_site(scenario.sites[0])
    detector, decoder = Detector(radar), MetasurfaceDecoder(site)
    to_site, rows = site.placement.pose.inverse(), []
    for number, time in enumerate(np.arange(0, scenario.duration, radar.chirp.frame_period)):
        cube = decode_samples(simulator.frame(number, time, "radar"), radar.chirp)
        snapshots = detector.snapshots(detector.measure(cube, time))
        (ego, velocity), (truth, motion) = scenario.ego.state(time), cyclist.state(time)
        pose = ego @ scenario.radar.pose
        start = perf_counter()
        found = decoder.decode(snapshots, to_site @ pose, to_site.rotate(velocity))
        seconds = perf_counter() - start
        seen = [one.transformed(pose) for one in found]
        errors = [length((one.position - truth.translation)[:2]) for one in seen]
        if not seen or min(errors) > 3:
            rows.append((np.nan, np.nan, len(seen), seconds))
        else:
            best = seen[np.argmin(errors)]
            rows.append((min(errors), best.doppler - motion @ best.leg, len(seen) - 1, seconds))
    return np.array(rows)
