"""The road, overhead things and dense clouds. Traced drives come from the folder NLOS_TRACED."""

import common  # isort: skip

import csv
import os
import time
import tracemalloc
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from nlos_perception.core.labels import Kind
from nlos_perception.runtime.topics import ANY_CLOUD, SURFACES
from nlos_perception.scene.ego_velocity import fits_made
from nlos_perception.scene.layers import Layer
from nlos_perception.surfaces.relay_stage import RelaySettings, RelayStage
from nlos_perception.surfaces.stage import SurfaceSettings, SurfaceStage
from trials import clouds
from trials.commands import run_command
from trials.data_set_layouts import read_bag

TRACED = Path(os.environ.get("NLOS_TRACED", common.ROOT / "out/traced"))
SIZES = (200, 2000, 20000)
ELEVATION = {True: "With elevation", False: "Without"}


def _percent(share):
    return f"{100 * share:.1f} %"


def astyx(_):
    """Real: each scan of Astyx HiRes2019 alone, against the data set's boxes."""
    common.table(
        "Half",
        "Road, less box bottoms (m)",
        "Median error (m)",
        "Vehicles",
        "Keep 90 %",
        "Road",
        "Overhead",
    )
    for half in ("tuning", "reporting"):
        scans = list(clouds.astyx_scans(common.DATA, half))
        errors = np.hstack([scan.road_errors for scan in scans])
        kept = np.hstack([scan.kept for scan in scans])
        layers = np.hstack([scan.layers for scan in scans])
        common.row(
            half,
            f"{np.median(errors):+.2f}",
            f"{np.median(np.abs(errors)):.2f}",
            len(kept),
            _percent(np.mean(kept >= 0.9)),
            *(_percent(np.mean(layers == layer)) for layer in (Layer.ROAD, Layer.OVERHEAD)),
        )


def traced(_):
    """Ray-traced: the points that are set aside in the reporting half, by what they really are."""
    with (TRACED / "index.csv").open() as file:
        names = [row["name"] for row in csv.DictReader(file) if row["half"] == "reporting"]
    totals = dict.fromkeys(ELEVATION, 0)
    for name in names:
        scenario = yaml.safe_load((TRACED / f"{name}.rays.yaml").read_text())
        totals[scenario["radars"][0]["elevation"]] += clouds.layer_counts(read_bag(TRACED / name))
    groups = {
        "The road": [Kind.ROAD],
        "Pedestrians": [Kind.PEDESTRIAN],
        "Cyclists and vehicles": [Kind.CYCLIST, Kind.CAR, Kind.TRUCK],
        "Walls, parked cars and bridges": [Kind.BACKGROUND],
    }
    common.table("Radar", "Echoes of", "Points", "Road", "Foot", "Overhead")
    for (elevation, counts), (group, kinds) in product(totals.items(), groups.items()):
        row = counts[kinds].sum(axis=0)
        shares = row[[Layer.ROAD, Layer.FOOT, Layer.OVERHEAD]] / row.sum()
        common.row(ELEVATION[elevation], group, row.sum(), *map(_percent, shares))


def bridges(trials):
    """Made by hand: an approach from 70 m. The range within which 80 % of points are overhead."""
    common.table("Radar", "Strength", "Bridge (m)", "Wall, overhead", "Lorry's tail, overhead")
    for elevation, strength in product(ELEVATION, ("snr", "rcs", "none")):
        radar = clouds.MadeRadar(elevation=elevation, strength=strength, pitch_deg=2)
        bridge, wall, tail = (
            np.array([clouds.approach(radar, thing(70 + seed / 3), seed) for seed in range(trials)])
            for thing in (clouds.footbridge, clouds.wall_across, clouds.lorry_tail)
        )
        shares = (_percent(each[:, 1].mean()) for each in (wall, tail))
        common.row(ELEVATION[elevation], strength, f"{np.median(bridge[:, 0]):.0f}", *shares)


def traced_bridges(_):
    """Ray-traced: an approach from 60 m, by the still points over the roadway."""
    common.table("Radar", "Thing", "Told apart within (m)", "Overhead")
    across = {"start": [0, -8], "end": [0, 8]}
    facades = [{"start": [-80, y], "end": [40, y]} for y in (-8, 8)]
    things = {
        "bridge": {"walls": facades, "bridges": [across]},
        "wall": {"walls": [*facades, across]},
    }
    for elevation, (name, thing) in product(ELEVATION, things.items()):
        ego = {"path": [[-1, -73, -1.6], [8, 2, -1.6]]}
        scenario = {"version": 1, "title": name, "duration": 7, "ego": ego, **thing}
        scenario |= {"radars": [{"elevation": elevation}], "clutter": {"facade_density": 1.5}}
        with TemporaryDirectory() as folder:
            Path(folder, "drive.yaml").write_text(yaml.safe_dump(scenario))
            status, _, errors = run_command(
                "trace", Path(folder, "drive.yaml"), "--bag", Path(folder, "bag")
            )
            if status:
                raise RuntimeError(errors)
            bag = read_bag(Path(folder, "bag"))
        rows = []
        for stage, _, labels, _ in clouds.sorted_drive(bag):
            whole = stage.last_sorted
            labels = labels[whole.indices]
            on_it = (labels.kinds == Kind.BACKGROUND) & (
                np.abs(labels.positions[:, :2]) < (3, 4)
            ).all(axis=1)
            overhead = whole.layers == Layer.OVERHEAD
            counted = on_it & (whole.ego_fit.static | overhead)
            rows.append((np.abs(whole.scan.rays[counted]), overhead[counted]))
        distances, overhead = map(np.concatenate, zip(*rows, strict=True))
        common.row(
            ELEVATION[elevation],
            name,
            clouds.told_apart(distances, overhead),
            _percent(overhead.mean()),
        )


def child(trials):
    """The shipped scene parked_child, with returns from the road."""
    common.table(
        "Returns a scan", "Runs with a warning", "Median time of it (s)", "Hidden frames tracked"
    )
    for returns in (0, 100):
        tracked, times = np.transpose(
            [clouds.child_trial(returns, seed) for seed in range(4 * trials)]
        )
        warned = times[np.isfinite(times)]
        median = f"{np.median(warned):.2f}" if len(warned) else ""
        common.row(returns, f"{len(warned)} of {len(times)}", median, f"{tracked.mean():.1f}")


def walker(trials):
    """The least warning (s) of a walker in plain view, when 30 % of the points are the road's."""
    common.table("Points", "Radar", "Alone", "Beside a lorry")
    for points, elevation in product(SIZES, ELEVATION):
        radar = clouds.MadeRadar(elevation=elevation)
        least = (
            min(
                clouds.walker_warning(points, lorry=lorry, radar=radar, seed=seed)
                for seed in range(trials)
            )
            for lorry in (False, True)
        )
        common.row(points, ELEVATION[elevation], *(f"{each:.2f}" for each in least))


def _clocked(stage, method, seconds):
    """Add the CPU time of each call of the stage's method to the last entry of ``seconds``."""
    function = getattr(stage, method)

    def clocked(*arguments):
        start = time.process_time()
        result = function(*arguments)
        seconds[-1] += time.process_time() - start
        return result

    setattr(stage, method, clocked)


def speed(_):
    """CPU milliseconds for a scan of a street with a lorry. The relay comes second, and shares fits."""
    common.table(
        "Points",
        "Node",
        "Mean",
        "99th percentile",
        "Of the mean, prepare and over_ground",
        "Fits a cloud",
    )
    for points in SIZES:
        stages = finder, relay = SurfaceStage(SurfaceSettings()), RelayStage(RelaySettings())
        whole, own, fits = ({stage: [] for stage in stages} for _ in range(3))
        for stage in stages:
            _clocked(stage, "process", whole[stage])
            _clocked(stage, "prepare", own[stage])
            _clocked(stage, "over_ground", own[stage])
        things = clouds.busy_street(points, lorry=True)
        for _, cloud, _ in clouds.MadeRadar().drive(things, 10, [finder.receive, relay.receive]):
            for stage in stages:
                whole[stage].append(0.0)
                own[stage].append(0.0)
                before = fits_made()
                outputs = dict(stage.receive(ANY_CLOUD, cloud))
                fits[stage].append(fits_made() - before)
                if SURFACES in outputs:
                    RelayStage.process(relay, SURFACES, outputs[SURFACES])
        for stage in stages:
            figures = np.mean(whole[stage]), np.percentile(whole[stage], 99), np.mean(own[stage])
            common.row(
                points,
                stage.name,
                *(f"{1e3 * each:.1f}" for each in figures),
                f"{np.mean(fits[stage]):.2f}",
            )


def memory(_):
    """What one stage's sorting holds (MB) during an hour's drive, at two scans a second."""
    common.table("Minutes", "MB")
    stage = RelayStage(RelaySettings())
    things = [clouds.road(100), *clouds.facades(100)]
    tracemalloc.start()
    for seconds, cloud, _ in clouds.MadeRadar(period=0.5).drive(things, 3601, [stage.receive]):
        clouds.layers_of(stage, cloud)
        if seconds in (60, 600, 1800, 3600):
            common.row(round(seconds / 60), f"{tracemalloc.get_traced_memory()[0] / 1e6:.2f}")
    tracemalloc.stop()


if __name__ == "__main__":
    sections = [astyx, traced, bridges, traced_bridges, child, walker, speed, memory]
    common.run(__doc__, sections, trials=3)
