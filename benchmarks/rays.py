"""The ray-traced street: its physics against closed forms and Sionna's own search, and its speed."""

import common  # isort: skip

import resource
import tempfile
import time
from collections import defaultdict
from itertools import islice
from pathlib import Path

import numpy as np

from nlos_perception.core.arrays import decibels
from nlos_perception.sim.rays.drawing import VARIANTS, draw_drives
from nlos_perception.sim.rays.recording import DriveFiles, record_drive
from nlos_perception.sim.rays.scenario import CITIES, Buildings
from trials import rays


def places():
    extracts = sorted(common.DATA.glob("maps/*.osm.pbf"))
    return [Buildings(city=city) for city in CITIES] + [Buildings(osm=path) for path in extracts]


def physics(_trials):
    """The largest error of a reflector's SNR at 200 distances from 4 to 95 m."""
    distances = np.linspace(4, 95, 200)
    common.table("Road's roughness", "Radar equation", "Two-ray model", "Depth of the fading")
    for roughness in (0, 0.0008, 0.003):
        straight_line, all_paths = rays.traced_snr(distances, roughness)
        free_space = rays.radar_equation(distances)
        over_road = rays.two_ray_model(distances, roughness)
        common.row(
            f"{roughness * 1000:g} mm",
            f"{np.abs(decibels(straight_line / free_space)).max():.4f} dB",
            f"{np.abs(decibels(all_paths / over_road)).max():.4f} dB",
            f"{np.ptp(decibels(over_road / free_space)):.0f} dB",
        )


def search(trials):
    """The share of the paths that Sionna's own search finds with 500,000 rays, which ours finds too."""
    common.table("Drives", "Sionna's paths", "Found by us")
    for kind in ("corner", "parked"):
        found = []
        for drive in islice(draw_drives(0, [kind], places()), trials):
            ours, theirs = rays.paths_by_both_solvers(drive.scenario, 4.0, samples=500_000)
            for our_lengths, their_lengths in zip(ours, theirs, strict=True):
                misses = np.abs(their_lengths[:, None] - our_lengths).min(axis=1, initial=np.inf)
                found += list(misses < 1e-3)
        common.row(kind, len(found), f"{np.mean(found):.1%}")


def speed(trials):
    """CPU seconds to trace and write a drawn drive of 5 s, or 6 s for a near miss."""
    seconds, points = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for drive in islice(draw_drives(0, list(VARIANTS), places()), len(VARIANTS) * trials):
            start = time.process_time()
            count = record_drive(drive.scenario, DriveFiles.beside(Path(folder, drive.name)))
            seconds[drive.kind].append(time.process_time() - start)
            points[drive.kind].append(count / sum(map(len, drive.scenario.schedule.values())))
    common.table("Kind", "Mean", "Longest", "Points in a scan")
    for kind, times in seconds.items():
        common.row(
            kind, f"{np.mean(times):.1f} s", f"{max(times):.1f} s", f"{np.mean(points[kind]):.0f}"
        )
    print(f"\npeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    common.run(__doc__, [speed, physics, search], trials=8)
