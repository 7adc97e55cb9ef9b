"""The visibility on ray-traced drives, and the safe speed in a closed loop and on a real drive."""

import common  # isort: skip

import csv
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from drives import REAL_HALVES, TRACED, replay

from nlos_perception.evaluation.score import Share
from trials import blind_places as trial
from trials import city_drives
from trials.drives import EPOCH
from trials.labelled_drives import write_radarscenes_bag
from trials.tracking import ncap_scenario


def _shares(bag):
    with TemporaryDirectory() as folder:
        return trial.cleared_shares(replay(bag, folder), bag.with_suffix(".truth.csv"))


def cleared(_):
    """Ray-traced: the share of the grids in which a place is cleared."""
    with (TRACED / "index.csv").open() as file:
        traced = [
            TRACED / row["name"] for row in csv.DictReader(file) if row["half"] == "reporting"
        ]
    city = [common.DATA / "city-drives" / name for name in city_drives.names(common.DATA)]
    common.table("Drives", "A hidden road user's place", "The lane 8 m ahead")
    for name, bags in (("City drives", city), ("nlos trace, the reporting half", traced)):
        totals = map(Share.total, zip(*common.in_parallel(_shares, bags), strict=True))
        common.row(name, *(f"{100 * each.value:.1f} % of {each.whole}" for each in totals))


def _rides(job):
    """At a steady speed; obeying; and obeying, with the road user timed to meet the slower ego."""
    threat, seed = job
    scene = trial.threat_scene(threat, seed)
    arrival = trial.ride(trial.threat_scene(threat, seed, None, duration=9), trial.OBEYING).arrival
    timed = trial.threat_scene(threat, seed, float(np.nan_to_num(arrival, nan=9)))
    return trial.ride(scene), trial.ride(scene, trial.OBEYING), trial.ride(timed, trial.OBEYING)


def _hits(rides):
    speeds = [3.6 * ride.impact_speed for ride in rides if ride.hits]
    return f"{len(speeds)}" + (f", at up to {max(speeds):.0f} km/h" if speeds else "")


def loop(trials):
    """Simulated, from points: the road users who are hit, and the speed that is lost."""
    seeds = range(100, 100 + trials)
    common.table("Who comes", "Runs", "Hit at 30 km/h", "Obeying", "Obeying, and timed to meet it")
    for threat in trial.THREATS:
        rides = common.in_parallel(_rides, [(threat, seed) for seed in seeds])
        common.row(threat, trials, *map(_hits, zip(*rides, strict=True)))
    obeying = partial(trial.ride, driver=trial.OBEYING)
    rides = common.in_parallel(obeying, [trial.open_scene(seed) for seed in seeds])
    losses = [100 * (1 - ride.speeds.mean() / trial.CRUISE) for ride in rides]
    print(
        f"\nOn open streets it loses {np.mean(losses):.1f} % of its speed, and at most {max(losses):.1f} %"
    )


def _past_panels(job):
    name, with_panels = job
    scene = replace(ncap_scenario(name, seed=101), road_users=(), duration=6).to_mapping()
    left_out = ("v2v",) if with_panels else ("v2v", "radar", "sites")
    ride = trial.ride(
        {key: value for key, value in scene.items() if key not in left_out}, trial.OBEYING
    )
    approach = ride.speeds[(ride.bumpers > -12) & (ride.bumpers < 0)]
    return f"{3.6 * approach.mean():.0f} ({3.6 * approach.min():.0f})"


def panels(_):
    """Simulated, from samples: mean (least) km/h over the last 12 m to an empty crossing, from 30."""
    common.table("Scene", "An ordinary radar", "With a cascade radar and panels")
    for name in ("cyclist", "car"):
        common.row(name, *common.in_parallel(_past_panels, [(name, False), (name, True)]))


def real(_):
    """Real: how often the driver of RadarScenes 108 was faster than the safe speed."""
    with TemporaryDirectory() as folder:
        bag = write_radarscenes_bag(Path(folder, "bag"), common.DATA)
        stamps, speeds, limits, causes = trial.speeds_and_limits(replay(bag, folder))
    common.table("Half", "Faster", "Median speed (km/h)", "Median limit", "Causes, when faster")
    for half, (start, end) in REAL_HALVES.items():
        during = (start <= stamps - EPOCH) & (stamps - EPOCH < end)
        faster = during & (speeds > limits)
        names, counts = np.unique(causes[faster], return_counts=True)
        common.row(
            half,
            f"{faster.sum() / during.sum():.0%}",
            *(f"{3.6 * np.median(each[during]):.0f}" for each in (speeds, limits)),
            ", ".join(
                f"{name} {count / faster.sum():.0%}"
                for name, count in zip(names, counts, strict=True)
            ),
        )


if __name__ == "__main__":
    common.run(__doc__, [cleared, loop, panels, real], trials=4)
