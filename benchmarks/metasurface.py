"""The metasurface decoders, on simulated raw frames. Nothing here was measured with real panels."""

import common  # isort: skip

import math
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
    chebyshev_nodes,
    relayed_echoes,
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
    TrialSettings,
    angle_trials,
    decoder_for,
    pair_trials,
    passer_by_trials,
    road_trial,
    same_range_trials,
    target,
)

BOTH_DECODERS = ("covariance", "paper")


def _error_summary(errors):
    """The mean, the 95th percentile and the share found. A missed target's error is NaN."""
    found = np.isfinite(errors)
    if not found.any():
        return "none found"
    return f"{np.nanmean(errors):.2f} / {np.nanpercentile(errors, 95):.2f} ({found.mean():.0%})"


def _print_angle_rows(trials, methods, cases, with_coverage=False):
    """A row for each case, which is a name with the settings and options of `angle_trials`."""
    jobs = [
        partial(angle_trials, settings, trials, 1, methods, **options)
        for settings, options in cases.values()
    ]
    for name, results in zip(cases, common.in_parallel(common.call, jobs), strict=True):
        cells = [_error_summary(results[method][:, 0]) for method in methods]
        if with_coverage:
            _, covered = results[methods[0]].T
            cells.append(f"{np.nanmean(covered):.1%}")
        common.row(name, *cells)


def reference(trials):
    """Angle error in degrees, mean / 95 % (share found)."""
    single_chip = Radar(
        replace(CASCADE.chirp, slots=((1,), (3,)), receivers=(1, 2, 3, 4)), BOARDS["awr1843boost"]
    )
    common.table("Case", "Covariance decoder", "Paper's decoder", "Truth in the 95 % region")
    cases = {
        "30 dB": (TrialSettings(), {}),
        "20 dB": (TrialSettings(20), {}),
        "30 dB, detected cells only": (TrialSettings(gated=False), {}),
        "20 dB, detected cells only": (TrialSettings(20, gated=False), {}),
        "30 dB, point target": (TrialSettings(), {"spread_deg": 0}),
        "Radar 1 m and 10 degrees off": (TrialSettings(), {"off_design": True}),
        "Site 5 cm and 0.5 degree off": (TrialSettings(), {"survey_error": True}),
        "Single chip, 30 dB": (TrialSettings(radar=single_chip), {}),
    }
    _print_angle_rows(trials, BOTH_DECODERS, cases, with_coverage=True)


def codes(trials):
    """The paper's Table 1: Gray against binary code. Mean / 95 % (share found)."""
    spec = load_spec()
    binary = design_site(replace(spec, layout=replace(spec.layout, code="binary"))).site
    common.table("Target, panel yaw, code", "Covariance decoder", "Paper's decoder")
    cases = {
        f"{name}, {yaw} degree, {code}": (
            TrialSettings(errors=Imperfections(yaw_deg=yaw), site=site),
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
    _print_angle_rows(trials, BOTH_DECODERS, cases)


def near_field(trials):
    """The paper's decoder with and without its table, on a point target. Mean / 95 % (found)."""
    plane_wave = align_beams(
        replace(REFERENCE, radar_position=(1e3, 0.0), focus_range=1e3, vertical_focus=1e3)
    )
    common.table("Panels", "With the table", "Without", "Covariance decoder")
    cases = {
        "Made for plane waves": (TrialSettings(site=plane_wave), {"spread_deg": 0}),
        "Focused": (TrialSettings(), {"spread_deg": 0}),
    }
    _print_angle_rows(trials, ("paper", "paper_far_field", "covariance"), cases)


def _sheet_trials(radius, trials, snr_db):
    """A metal sheet as wide as the row of panels, read by the angle of arrival and its reflection."""
    rng = np.random.default_rng(1)
    bench = Bench(TrialSettings(snr_db), rng)
    yaw = np.radians(8)
    y = np.linspace(-0.295, 0.295, 650)
    z = np.linspace(-0.118, 0.118, 65)
    # A convex sheet is modelled as a flat one with the phase of its curvature.
    nodes = chebyshev_nodes(wavenumbers(CASCADE))
    reflection = -phasor(-nodes[:, None, None] * y[:, None] ** 2 / radius)
    cell_area = np.float32((y[1] - y[0]) * (z[1] - z[0]))
    cells = np.broadcast_to(reflection * cell_area, (len(nodes), len(y), len(z)))
    errors = []
    for angle in np.radians(np.linspace(2, 30, trials)):
        sheet = Reflector(Pose.planar(0, 0, yaw + rng.normal(0, np.radians(0.25))), y, z, cells)
        positions, velocities, amplitudes = target(angle, 6, rng, 0)
        echoes = relayed_echoes(
            [sheet], CASCADE, AT_DESIGN, STILL, positions, velocities, bench.amplitude * amplitudes
        )
        cube = digitise(CASCADE, beat_signal(CASCADE, [echoes]), rng)
        cloud = bench.detector.points(bench.detector.measure(cube))
        at_target_range = cloud.positions[np.abs(length(cloud.positions) - 10) < 0.3]
        if len(at_target_range):
            estimate = _reflected_angle(at_target_range[0], yaw, radius)
            errors.append(abs(np.degrees(estimate - angle)))
        else:
            errors.append(np.nan)
    return np.array(errors)


def _reflected_angle(point, yaw, radius):
    """The target's angle (rad) from the site, by reflecting the ray to a radar point in the sheet."""
    ray = unit(AT_DESIGN.rotate(point) * [1, 1, 0])
    normal = direction(yaw)
    hit = AT_DESIGN.translation - ray * (AT_DESIGN.translation @ normal) / (ray @ normal)
    local_normal = direction(yaw + hit @ direction(yaw + np.pi / 2) / radius)
    reflected = ray - 2 * (ray @ local_normal) * local_normal
    x, y, _ = hit + 6 * reflected
    return np.arctan2(y, x)


def _panel_trials(method, trials, snr_db):
    return angle_trials(TrialSettings(snr_db), trials, 1, (method,), spread_deg=0)[method][:, 0]


def reflectors(trials):
    """The paper's Table 3: one point target over 2 to 30 degrees. Mean / 95 % (share found)."""
    jobs = {
        "Flat sheet": partial(_sheet_trials, np.inf, trials),
        "Convex sheet, 2.4 m radius": partial(_sheet_trials, 2.4, trials),
        "Panels, paper's decoder": partial(_panel_trials, "paper", trials),
        "Panels, covariance decoder": partial(_panel_trials, "covariance", trials),
    }
    common.table(
        "Reflector, 59 cm wide", "A pedestrian's echo (30 dB)", "A corner reflector's (55 dB)"
    )
    for name, job in jobs.items():
        common.row(name, *map(_error_summary, common.in_parallel(job, (30, 55))))


def neighbours(trials):
    """Two targets in neighbouring beams, and a pedestrian in direct view behind the panels."""
    jobs = {
        "Two points 35 cm apart, both resolved": partial(pair_trials, trials, 1, 0.35, 0),
        "Two pedestrians 70 cm apart, both resolved": partial(pair_trials, trials, 1, 0.7, 2),
        "Two at one range, 12 degrees apart, both resolved": partial(
            same_range_trials, trials, 1, 12
        ),
        "Passer-by at 30 dB called hidden": partial(passer_by_trials, TrialSettings(), trials, 1),
        "The same, paper's decoder": partial(passer_by_trials, TrialSettings(), trials, 1, "paper"),
        "Passer-by at 20 dB called hidden": partial(passer_by_trials, TrialSettings(20), trials, 1),
        "Passer-by at 45 dB called hidden": partial(passer_by_trials, TrialSettings(45), trials, 1),
    }
    common.table("Single frames, each judged alone", "Share")
    for name, outcomes in zip(jobs, common.in_parallel(common.call, jobs.values()), strict=True):
        common.row(name, f"{outcomes.mean():.1%}")


def road(trials):
    """The T-junction from raw frames: the ego at 30 km/h, a cyclist at 18 km/h."""
    approaches = math.ceil(trials / 14)  # Each has 14 frames.
    frames = np.vstack(common.in_parallel(road_trial, range(100, 100 + approaches)))
    errors, doppler_errors, others, _ = frames.T
    common.table("Frames", "Found", "Position, RMS (m)", "Doppler, median (m/s)", "Other targets")
    rms = np.sqrt(np.nanmean(errors**2))
    common.row(
        len(errors),
        f"{np.isfinite(errors).mean():.1%}",
        f"{rms:.2f}",
        f"{np.nanmedian(np.abs(doppler_errors)):.2f}",
        int(others.sum()),
    )


def cost(trials):
    """Decoding time on one thread, with the radar somewhere new in every frame; and memory."""
    rng = np.random.default_rng(2)
    bench = Bench(TrialSettings(35, gated=False), rng)
    decoder = decoder_for(REFERENCE)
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
            _, seconds = common.timed(decoder.decode, snapshots, pose, velocity)
            times.append(seconds)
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
