"""The metasurface decoders, on simulated ADC frames. Simulation is not the field."""

import common  # isort: skip

import resource
from dataclasses import replace
from functools import partial

import numpy as np

from nlos_perception.core.arrays import direction, length, phasor, unit
from nlos_perception.core.pose import Pose
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.design import align_beams, design_site
from nlos_perception.metasurface.response import tabulate
from nlos_perception.metasurface.simulator.panels import (
    Imperfections,
    Reflector,
    relayed_echoes,
    sweep_nodes,
)
from nlos_perception.metasurface.site import load_site
from nlos_perception.metasurface.spec import load_spec
from nlos_perception.radar.devices.boards import BOARDS
from nlos_perception.radar.devices.hardware import Radar
from nlos_perception.radar.simulator.fmcw import beat_signal, digitise, wavenumbers
from trials.metasurface import (
    AT_DESIGN,
    CASCADE,
    REFERENCE,
    STILL,
    Bench,
    Setting,
    abreast_trials,
    angle_trials,
    decoder_for,
    pair_trials,
    passer_by_trials,
    road_trial,
    target,
)

BOTH = ("covariance", "paper")


def _cell(errors):
    if not np.isfinite(errors).any():
        return "none found"
    return f"{np.nanmean(errors):.2f} / {np.nanpercentile(errors, 95):.2f} ({np.isfinite(errors).mean():.0%})"


def _rows(trials, methods, cases, region=False):
    jobs = [
        partial(angle_trials, setting, trials, 1, methods, **options)
        for setting, options in cases.values()
    ]
    for name, results in zip(cases, common.in_parallel(common.call, jobs), strict=True):
        inside = [f"{np.nanmean(results[methods[0]][:, 1]):.1%}"] if region else []
        common.row(name, *(_cell(results[method][:, 0]) for method in methods), *inside)


def reference(trials):
    """Angle error in degrees, mean / 95 % (share found)."""
    single_chip = Radar(
        replace(CASCADE.chirp, slots=((1,), (3,)), receivers=(1, 2, 3, 4)), BOARDS["awr1843boost"]
    )
    common.table("Case", "Covariance decoder", "Paper's decoder", "Truth in the 95 % region")
    cases = {
        "30 dB": (Setting(), {}),
        "20 dB": (Setting(20), {}),
        "30 dB, detected cells only": (Setting(gated=False), {}),
        "20 dB, detected cells only": (Setting(20, gated=False), {}),
        "30 dB, point target": (Setting(), {"spread_deg": 0}),
        "Radar 1 m and 10 degrees off": (Setting(), {"off_design": True}),
        "Site 5 cm and 0.5 degree off": (Setting(), {"mislaid": True}),
        "Single chip, 30 dB": (Setting(radar=single_chip), {}),
    }
    _rows(trials, BOTH, cases, region=True)


def codes(trials):
    """The paper's Table 1: Gray against binary code. Mean / 95 % (share found)."""
    spec = load_spec()
    binary = design_site(replace(spec, layout=replace(spec.layout, code="binary"))).site
    common.table("Target, panel yaw, code", "Covariance decoder", "Paper's decoder")
    cases = {
        f"{name}, {yaw} degree, {code}": (
            Setting(errors=Imperfections(yaw_deg=yaw), site=site),
            {"spread_deg": spread},
        )
        for name, spread, yaw in (
            ("Point", 0, 0),
            ("2 degrees wide", 1, 0),
            ("10 degrees wide", 5, 0),
            ("Point", 0, 0.5),
        )
        for code, site in (("Gray", REFERENCE), ("binary", binary))
    }
    _rows(trials, BOTH, cases)


def near_field(trials):
    """The paper's decoder with and without its table, on a point target. Mean / 95 % (found)."""
    plane_wave = align_beams(
        replace(REFERENCE, radar_position=(1e3, 0.0), focus_range=1e3, vertical_focus=1e3)
    )
    common.table("Panels", "With the table", "Without", "Covariance decoder")
    cases = {
        "Made for plane waves": (Setting(site=plane_wave), {"spread_deg": 0}),
        "Focused": (Setting(), {"spread_deg": 0}),
    }
    _rows(trials, ("paper", "paper_far_field", "covariance"), cases)


def _mirror_trials(radius, trials, snr_db):
    """A metal sheet as wide as the row of panels, read by the angle of arrival and Snell's law."""
    rng = np.random.default_rng(1)
    bench, tilt = Bench(Setting(snr_db), rng), np.radians(8)
    y, z = np.linspace(-0.295, 0.295, 650), np.linspace(-0.118, 0.118, 65)
    bulge = phasor(-sweep_nodes(wavenumbers(CASCADE))[:, None, None] * y[:, None] ** 2 / radius)
    cells = np.broadcast_to(
        -bulge * np.float32((y[1] - y[0]) * (z[1] - z[0])), (len(bulge), len(y), len(z))
    )
    rows = []
    for angle in np.radians(np.linspace(2, 30, trials)):
        sheet = Reflector(Pose.planar(0, 0, tilt + rng.normal(0, np.radians(0.25))), y, z, cells)
        positions, velocities, amplitudes = target(angle, 6, rng, 0)
        echoes = relayed_echoes(
            [sheet], CASCADE, AT_DESIGN, STILL, positions, velocities, bench.amplitude * amplitudes
        )
        cloud = bench.detector.points(
            bench.detector.measure(digitise(CASCADE, beat_signal(CASCADE, [echoes]), rng))
        )
        near = np.flatnonzero(np.abs(length(cloud.positions) - 10) < 0.3)
        if not len(near):
            rows.append(np.nan)
            continue
        ray, normal = unit(AT_DESIGN.rotate(cloud.positions[near[0]]) * [1, 1, 0]), direction(tilt)
        hit = AT_DESIGN.translation - ray * (AT_DESIGN.translation @ normal) / (ray @ normal)
        normal = direction(tilt + hit @ direction(tilt + np.pi / 2) / radius)
        x, y_, _ = hit + 6 * (ray - 2 * (ray @ normal) * normal)
        rows.append(abs(np.degrees(np.arctan2(y_, x) - angle)))
    return np.array(rows)


def _panel_trials(method, trials, snr_db):
    return angle_trials(Setting(snr_db), trials, 1, (method,), spread_deg=0)[method][:, 0]


def reflectors(trials):
    """The paper's Table 3: one point target over 2 to 30 degrees. Mean / 95 % (share found)."""
    jobs = {
        "Flat sheet": partial(_mirror_trials, np.inf, trials),
        "Convex sheet, 2.4 m radius": partial(_mirror_trials, 2.4, trials),
        "Panels, paper's decoder": partial(_panel_trials, "paper", trials),
        "Panels, covariance decoder": partial(_panel_trials, "covariance", trials),
    }
    common.table(
        "Reflector, 59 cm wide", "A pedestrian's echo (30 dB)", "A corner reflector's (55 dB)"
    )
    for name, job in jobs.items():
        common.row(name, *map(_cell, common.in_parallel(job, (30, 55))))


def neighbours(trials):
    """Two targets in neighbouring beams, and a pedestrian in direct view behind the panels."""
    jobs = {
        "Two points 35 cm apart, both resolved": partial(pair_trials, trials, 1, 0.35, 0),
        "Two pedestrians 70 cm apart, both resolved": partial(pair_trials, trials, 1, 0.7, 2),
        "Two at one range, 12 degrees apart, both resolved": partial(abreast_trials, trials, 1, 12),
        "Passer-by at 30 dB called hidden": partial(passer_by_trials, Setting(), trials, 1),
        "The same, paper's decoder": partial(passer_by_trials, Setting(), trials, 1, "paper"),
        "Passer-by at 20 dB called hidden": partial(passer_by_trials, Setting(20), trials, 1),
        "Passer-by at 45 dB called hidden": partial(passer_by_trials, Setting(45), trials, 1),
    }
    common.table("Single frames, each judged alone", "Share")
    for name, outcomes in zip(jobs, common.in_parallel(common.call, jobs.values()), strict=True):
        common.row(name, f"{outcomes.mean():.1%}")


def road(trials):
    """The T-junction from raw frames: the ego at 30 km/h, a cyclist at 18 km/h."""
    errors, doppler, others, _ = np.vstack(
        common.in_parallel(road_trial, range(100, 100 - (-trials // 14)))
    ).T
    common.table("Frames", "Found", "Position, RMS (m)", "Doppler, median (m/s)", "Other targets")
    rms = np.sqrt(np.nanmean(errors**2))
    common.row(
        len(errors),
        f"{np.isfinite(errors).mean():.1%}",
        f"{rms:.2f}",
        f"{np.nanmedian(np.abs(doppler)):.2f}",
        int(others.sum()),
    )


def cost(trials):
    """Decoding time on one thread, with the radar somewhere new in every frame; and memory."""
    rng = np.random.default_rng(2)
    bench, decoder = Bench(Setting(35, gated=False), rng), decoder_for(REFERENCE)
    common.table("Targets in the frame", "Median time (ms)")
    for count in range(4):
        times = []
        for _ in range(max(trials // 6, 10)):
            pose = Pose.planar(rng.uniform(3.5, 4.5), rng.uniform(-0.2, 0.2), np.pi)
            velocity = np.array([-3.0, 0, 0])
            targets = [
                target(np.radians(rng.uniform(7, 25)), 4.5 + 1.5 * index, rng)
                for index in range(count)
            ]
            snapshots = bench.snapshots(targets, pose=pose, velocity=velocity)
            times.append(common.timed(decoder.decode, snapshots, pose, velocity)[1])
        common.row(count, f"{1e3 * np.median(times):.1f}")
    common.row("1, at the road site", f"{1e3 * np.median(road_trial(100)[:, 3]):.1f}")
    print()
    common.table("Site", "Table (MB)", "Made in (s)")
    for name in ("reference", "road"):
        response, seconds = common.timed(
            tabulate, load_site(shipped("config") / f"{name}_site.yaml")
        )
        common.row(
            name,
            f"{sum(part.nbytes for part in vars(response).values()) / 1e6:.0f}",
            f"{seconds:.1f}",
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"\nPeak memory, simulators included: {peak:.0f} MB")


if __name__ == "__main__":
    common.run(
        __doc__, [cost, reference, codes, near_field, reflectors, neighbours, road], trials=300
    )
