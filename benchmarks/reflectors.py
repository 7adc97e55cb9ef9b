"""The reflectors of the scene, from radar alone. trials/reflectors.py defines each figure.

The ray-traced drives are those that benchmarks/drives.py keeps in out/traced, or in NLOS_TRACED.
"""

import common  # isort: skip

import csv
import os
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from nlos_perception.scene.reflectors.model import ReflectorModel
from trials import city_drives, reflectors
from trials.labelled_drives import write_radarscenes_bag

TRACED = Path(os.environ.get("NLOS_TRACED", common.ROOT / "out/traced"))
SHARES = {
    "Cross a surface": ("crossed", "echoes"),
    "Unfold to 2 m": ("unfolded", "echoes"),
    "Confident near surfaces on no wall": ("confident unmatched", "confident"),
    "The same by length": ("metres off", "metres"),
    "All near surfaces on no wall": ("near unmatched", "near"),
    "Facades in view covered": ("facade covered", "facade"),
}


def _city_counts(name):
    drive = reflectors.city_drive(common.DATA / "city-drives" / name)
    return reflectors.score_drive(drive, ReflectorModel())


def _traced_counts(name):
    return reflectors.score_drive(reflectors.traced_drive(TRACED / name), ReflectorModel())


def _table(groups, counts):
    totals = {"All": Counter()}
    for group, each in zip(groups, counts, strict=True):
        totals.setdefault(group, Counter()).update(each)
        totals["All"].update(each)
    common.table("Drives", "Hidden wall echoes", *SHARES)
    for group, total in totals.items():
        shares = (f"{total[part] / max(total[whole], 1):.1%}" for part, whole in SHARES.values())
        common.row(group, total["echoes"], *shares)


def _half(half):
    with (TRACED / "index.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["half"] == half]
    counts = common.in_parallel(_traced_counts, [row["name"] for row in rows])
    _table([row["kind"] for row in rows], counts)


def city(_):
    """Ray-traced by others: the 22 city drives of the test data."""
    names = city_drives.names(common.DATA)
    groups = [{"d": "parked", "e": "open"}.get(name[0], "corner") for name in names]
    _table(groups, common.in_parallel(_city_counts, names))


def tuning(_):
    """Ray-traced by nlos trace: the half on which the model's constants were chosen."""
    _half("tuning")


def reporting(_):
    """Ray-traced by nlos trace: the other half."""
    _half("reporting")


def rail(_):
    """Real: the lorry's mirror image in the curved guard rail of RadarScenes 108."""
    with TemporaryDirectory() as folder:
        bag = write_radarscenes_bag(Path(folder, "bag"), common.DATA, 33, 41)
        frames = [frame for frame, _ in reflectors.still_scans(bag)]
    folded = reflectors.fold_lorry(frames, common.DATA, ReflectorModel())
    share, miss = reflectors.rail_figures(folded)
    first = np.median([next(iter(each.values()), np.inf) for each in folded])
    common.table("Points", "Cross the one rail", "Median miss (m)", "By the first surface (m)")
    common.row(len(folded), f"{share:.0%}", f"{miss:.2f}", f"{first:.2f}")


def speed(minutes):
    """CPU time and memory along an endless street at 20 Hz. Each trial is a minute."""
    common.table("Points", "Minutes", "Mean (ms)", "99 % (ms)", "State (kB): first tenth", "Last")
    for clutter, scans in ((60, 1200 * minutes), (860, 600)):
        rng, model = np.random.default_rng(0), ReflectorModel()
        block = rng.uniform(0, 40, 70) + 1j * rng.choice([-5, 7], 70)
        block = np.r_[block, 1j * rng.uniform(7, 20, 10)]
        seconds, sizes, points = [], [], []
        for index in range(scans):
            x = 0.5 * index
            walls = (block + 50 * (x // 50 + np.arange(3))[:, None]).ravel()
            noise = x + rng.uniform(2, 80, clutter) * np.exp(1j * rng.uniform(-1, 1, clutter))
            scan = reflectors.street_scan(index / 20, complex(x), np.r_[walls, noise], rng)
            start = time.process_time()
            model.add(scan)
            seconds.append(time.process_time() - start)
            points.append(len(scan))
            if index % 20 == 0:
                sizes.append(reflectors.state_size(model) / 1e3)
        tenth = len(sizes) // 10
        common.row(
            f"{np.mean(points):.0f}",
            f"{scans / 1200:g}",
            f"{1e3 * np.mean(seconds):.1f}",
            f"{1e3 * np.quantile(seconds, 0.99):.1f}",
            f"{max(sizes[:tenth]):.0f}",
            f"{max(sizes[-tenth:]):.0f}",
        )


if __name__ == "__main__":
    common.run(__doc__, [city, tuning, reporting, rail, speed], trials=2)
