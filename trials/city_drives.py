"""The ray-traced city drives that come with the test data, scored by us and by their own script."""

import csv
import runpy
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from nlos_perception.evaluation.stored_results import score_result
from nlos_perception.io.bags import Bag
from nlos_perception.runtime.topics import TRACKS, WARNINGS

# What the two scorers are compared by. Times are in seconds, and the rest are counts.
FIGURES = (
    "false tracks",
    "false warnings",
    "track states",
    "states on nobody",
    "doubled states",
    "visible frames",
    "visible frames tracked",
    "hidden frames",
    "hidden frames tracked",
    "lead",
    "offered lead",
    "warning time",
)


def names(data):
    return sorted(path.name for path in (data / "city-drives").iterdir() if path.is_dir())


def truth_of(data, name):
    return data / "city-drives" / f"{name}.truth.csv"


def our_figures(result, truth):
    score = score_result(result, truth)
    figures = [
        len(score.false_tracks),
        score.false_warnings,
        score.on_states.whole,
        score.on_states.whole - score.on_states.part,
        score.second_states,
        score.recall_visible.whole,
        score.recall_visible.part,
    ]
    for user in score.colliding:
        figures += [user.before_sight.whole, user.before_sight.part, user.lead, user.offered_lead]
        figures.append(user.warning_time)
    return dict(zip(FIGURES, figures, strict=False))


def their_figures(result, truth):
    """By score.py, which shares no code with this package."""
    script = runpy.run_path(str(truth.with_name("score.py")))
    with TemporaryDirectory() as folder:
        _write_tables(result, Path(folder, truth.name.split(".")[0]))
        graded = script["grade"](truth, Path(folder))
    figures = [
        len(graded["false"]),
        sum(warning["verdict"] != "true" for warning in graded["warnings"]),
        *graded["rows"].tolist(),
        *graded["plain"][::-1],
    ]
    if threat := graded.get("threat"):
        figures += [*threat["frames"]["any"][::-1], threat["lead"], threat["ceiling"]["any"]]
        figures.append(np.nan_to_num(threat["warned"]))
    return dict(zip(FIGURES, figures, strict=False))


def _write_tables(result, stem):
    tracks = [("time", "id", "x", "y", "hidden")]
    warnings = [("time", "track")]
    codecs = {f"/{topic.name}": topic.codec for topic in (TRACKS, WARNINGS)}
    for name, _, record in Bag(result).records(codecs):
        for item in record.items:
            if name == "/tracks":
                tracks.append((record.stamp, item.id, *item.position[:2], int(item.hidden)))
            else:
                warnings.append((record.stamp, item.track))
    for suffix, rows in ((".tracks.csv", tracks), (".warnings.csv", warnings)):
        with stem.with_suffix(suffix).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
