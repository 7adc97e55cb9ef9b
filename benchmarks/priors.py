"""Walls from maps, earlier drives and lidars, on ray-traced drives, beside the radar alone.

It reads the drives that benchmarks/drives.py has drawn. NLOS_HALF chooses the half (reporting).
"""

import common  # isort: skip

import csv
import os
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from nlos_perception.core.plane import to_complex
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.io import osm
from nlos_perception.surfaces.priors import Priors, PriorSettings
from nlos_perception.surfaces.topics import ANY_LIDAR_CLOUD, ANY_LIDAR_SCAN
from trials import lidar
from trials.maps import block, write_xml
from trials.priors import Figures, misplacement, read_drive, run, with_true_walls

TRACED = Path(os.environ.get("NLOS_TRACED", common.ROOT / "out/traced"))
HALF = os.environ.get("NLOS_HALF", "reporting")
EXTRACT = common.DATA / "maps/Helsinki.osm.pbf"
CITY_DRIVES = (
    "a1_cyclist",
    "a2_cyclist",
    "b1_pedestrian",
    "c1_car",
    "d1_parked_child",
    "f1_best_cyclist",
    "g1_creeping",
)
ANYWHERE = (60.0, 25.0)  # The origin of the extracts that are cut out for each drive.


@cache
def _drives():
    with (TRACED / "index.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["half"] == HALF]
    return [read_drive(TRACED / row["name"]) for row in rows if "Helsinki" in row["place"]]


@cache
def _helsinki():
    """The middle of the extract, and each building's outer outline in metres from there."""
    buildings = osm.read_buildings(EXTRACT)
    middle = osm.middle_of(buildings)
    grounded = [building for building in buildings if not building.bottom]
    return middle, [
        [to_complex(osm.east_north(ring, middle)) for ring in each.rings] for each in grounded
    ]


def _centre(drive):
    scenario = yaml.safe_load((TRACED / f"{drive.name}.rays.yaml").read_text())
    return complex(*scenario["buildings"]["centre"])


def _spoilt_extract(drive, seed, path):
    """Each building is 0.3 m out, a tenth are 1.5 m out, a tenth are missing, and three are new."""
    random = np.random.default_rng(seed)
    ways = []
    for rings in _helsinki()[1]:
        outline = rings[0] - _centre(drive)
        fate = random.random()
        if np.abs(outline).min() < 200 and fate > 0.1:
            shift = complex(*random.normal(0, 1.5 if fate < 0.2 else 0.3, 2))
            ways.append((outline + shift, {"building": "yes"}))
    for frame in random.choice(drive.frames, 3):  # They stand in the street, beside the lane.
        beside = random.uniform(3, 6)
        ahead = random.uniform(15, 30)
        outline = np.array(block(ahead, beside, ahead + 10, beside + 6))
        outline = outline if random.random() < 0.5 else outline.conj()
        vehicle = Pose2D.planar(*frame.vehicle.translation[:2], frame.vehicle.yaw)
        ways.append((vehicle(outline), {"building": "yes"}))
    return write_xml(path, ways, ANYWHERE)


def _heading():
    common.table(
        "Walls from",
        "In use (%)",
        "False walls (%)",
        "Error, median (m)",
        "95th percentile (m)",
        "Within 2 std (%)",
        "Within 3 std (%)",
        "Echoes",
        "Cross (%)",
        "Unfold (%)",
        "ms a scan",
    )


def _row(title, results):
    total = sum(results, Figures())
    errors, sigmas = np.array(total.errors), np.array(total.sigmas)
    walls = [""] * 4
    if len(errors):
        walls = [f"{value:.2f}" for value in np.quantile(errors, [0.5, 0.95])]
        walls += [f"{100 * np.mean(sigmas < limit):.0f}" for limit in (2, 3)]
    common.row(
        title,
        f"{100 * total.working / total.updates:.0f}" if total.updates else "",
        f"{100 * total.false / (total.false + len(errors)):.0f}" if len(errors) else "",
        *walls,
        total.echoes,
        *(f"{100 * part / max(total.echoes, 1):.0f}" for part in (total.crossing, total.unfolded)),
        f"{1e3 * total.seconds / total.scans:.2f}" if total.seconds else "",
    )


def _with_extract(drive, metres, degrees, seed):
    """The whole extract, whose origin is the middle of its buildings."""
    settings = {"osm_map": EXTRACT, "map_origin_deg": _helsinki()[0]}
    pose = misplacement(drive, metres, degrees, seed) @ Pose2D(1, -_centre(drive))
    return run(drive, settings, pose)


def maps(_):
    """Simulated: the extract of Helsinki, put out of place."""
    _heading()
    drives = list(enumerate(_drives()))
    _row("Radar alone", [run(drive) for _, drive in drives])
    _row("The true walls alone", [with_true_walls(drive) for _, drive in drives])
    for metres, degrees in ((0, 0), (1, 1), (3, 2), (40, 0)):
        results = [_with_extract(drive, metres, degrees, seed) for seed, drive in drives]
        _row(f"OSM, {metres} m and {degrees}° out", results)


def wrong_outlines(_):
    """Simulated: outlines that are each wrong, missing or added, and put out of place as well."""
    _heading()
    for metres, degrees in ((0, 0), (3, 2)):
        results = []
        for seed, drive in enumerate(_drives()):
            with TemporaryDirectory() as folder:
                path = _spoilt_extract(drive, seed, Path(folder, "spoilt.osm"))
                settings = {"osm_map": path, "map_origin_deg": ANYWHERE}
                results.append(run(drive, settings, misplacement(drive, metres, degrees, seed)))
        _row(f"Spoilt OSM, {metres} m and {degrees}° out", results)


def saved(_):
    """Simulated: a second pass. The first has the drive's even scans, and the second its odd ones."""
    _heading()
    cases = {(0, 0): [], (1, 1): [], (3, 2): []}
    alone = []
    for seed, whole in enumerate(_drives()):
        first, second = (read_drive(TRACED / whole.name, slice(each, None, 2)) for each in (0, 1))
        alone.append(run(second))
        with TemporaryDirectory() as folder:
            path = Path(folder, "walls.yaml")
            run(first, {"save_walls": path})
            for case, results in cases.items():
                settings = {"saved_walls": path} if path.exists() else None
                results.append(run(second, settings, misplacement(second, *case, seed)))
    _row("Radar alone", alone)
    for (metres, degrees), results in cases.items():
        _row(f"Saved, {metres} m and {degrees}° out", results)


def _with_lidar(folder, drive, kind, sweep, height):
    table = np.loadtxt(folder.with_suffix(".walls.csv"), delimiter=",", skiprows=1)
    faces = [(complex(a, b), complex(c, d), 0, 1.5 if car else 12) for a, b, c, d, car in table]
    random = np.random.default_rng(0)
    topic = replace(kind, name="lidar")

    def sweeps(frame, transforms):
        if round(frame.still.stamp * 20) % 2:
            return []
        mount = Transform(0.0, "base_link", "lidar", Pose.planar(0, 0, 0, height))
        transforms.add(mount, static=True)
        place = complex(to_complex(frame.vehicle.translation))
        return [(topic, sweep(frame.still.stamp, faces, place, frame.vehicle.yaw, random))]

    return run(drive, {kind.name.strip("<>"): ["lidar"]}, sweeps=sweeps)


def lidars(_):
    """Simulated: a lidar at 10 Hz, cast on the true walls and parked cars of seven city drives."""
    _heading()
    folders = [common.DATA / "city-drives" / name for name in CITY_DRIVES]
    drives = {folder: read_drive(folder) for folder in folders}
    _row("Radar alone", map(run, drives.values()))
    _row("The true walls alone", map(with_true_walls, drives.values()))
    for title, *case in (
        ("16 rings on the roof", ANY_LIDAR_CLOUD, lidar.cloud, 1.9),
        ("One plane, 0.6 m high", ANY_LIDAR_SCAN, lidar.scan, 0.6),
    ):
        _row(title, [_with_lidar(*each, *case) for each in drives.items()])


def loading(_):
    """The CPU time that reading the extract takes."""
    settings = PriorSettings(osm_map=EXTRACT, map_origin_deg=_helsinki()[0])
    began = time.process_time()
    Priors(settings, TransformTree())
    print(f"{len(_helsinki()[1])} buildings: {time.process_time() - began:.2f} s")


if __name__ == "__main__":
    common.run(__doc__, [maps, wrong_outlines, saved, lidars, loading], 1)
