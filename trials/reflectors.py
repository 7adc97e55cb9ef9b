"""How well the published surfaces match the true walls of labelled drives.

A *hidden wall echo* is a point of a road user whom no radar has in a straight line, and whose wave
went out and came back by the same wall. It *crosses* a surface if the straight line from the radar
to it cuts one, as published after that scan. It *unfolds* if its image in the first surface that it
crosses lies within 2 m of the road user's middle, or of a vehicle's outline.

A surface is *confident* if its opacity is at least 0.5, and *near* if any of it is within 30 m of
the radar. It *matches no wall* if less than half of it lies within 0.75 m of a true wall or a parked
car. Surfaces and facades are counted after every fifth scan.

A *facade in view* is a place on a true wall within 30 m of the radar and 55 degrees of its axis,
with no wall or parked car before it. It is *covered* if a confident surface passes within 0.75 m.
"""

import csv
import pickle
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import yaml

from nlos_perception.core.labels import Route
from nlos_perception.core.plane import (
    closest_on_segment,
    line_intersection,
    reflect,
    to_complex,
    to_xyz,
)
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.surfaces import OPAQUE, chords, ends
from nlos_perception.io.bags import Bag
from nlos_perception.runtime.topics import ANY_CLOUD, TF, TF_STATIC, TRUTH_POINTS
from nlos_perception.scene.planar_scan import MeasurementSettings, PlanarScan
from nlos_perception.surfaces.stage import SurfaceSettings, SurfaceStage
from trials.drives import EPOCH, radarscenes
from trials.street import reference_pose

NEAR = 30.0  # m
ON_WALL = 0.75  # m
UNFOLDED = 2.0  # m
_SAMPLED = 5  # scans
_IN_VIEW = np.radians(55)
_CAR = 4.4 + 1.8j  # m, length and width
_LORRY_LABELS = (1, 2)  # RadarScenes' large vehicle and truck
_CITY_PERIOD = 0.05  # s
_CITY_WALL_ROUTE = 1


@dataclass(frozen=True)
class Frame:
    """One scan. The truth's frame is ``turn * odom + shift``."""

    still: PlanarScan  # In odom, like the axis.
    axis: complex  # The unit vector along which the radar looks.
    turn: complex = 1
    shift: complex = 0
    hidden: tuple = ()  # (echo, the road user's middle, heading, half size) in the truth's frame


@dataclass(frozen=True)
class WalledDrive:
    frames: list
    walls: np.ndarray  # (wall, 2) complex ends
    cars: np.ndarray  # (side, 2) likewise, of parked cars


def still_scans(bag):
    """Yield what the surface estimator's model is given, and the pose of the vehicle in odom."""
    bag = Bag(bag)
    clouds = [name for name in bag.types if name.endswith("/points") and "truth" not in name]
    topics = {name: replace(ANY_CLOUD, name=name) for name in clouds}
    stage = SurfaceStage(SurfaceSettings(clouds=tuple(clouds)))
    topics |= {TF.name: TF, TF_STATIC.name: TF_STATIC}
    records = bag.records({name: topic.codec for name, topic in topics.items()})
    for name, _, record in sorted(records, key=lambda each: (each[1], each[0] in clouds)):
        if name not in clouds:
            stage.receive(topics[name], record)
        elif placed := stage.prepare(topics[name], record):
            scan, ego_fit = stage.over_ground(placed)
            radar = stage.transforms.lookup("odom", placed.tf_frame, scan.stamp)
            vehicle = stage.transforms.lookup("odom", "base_link", scan.stamp)
            yield Frame(scan[ego_fit.static], np.exp(1j * radar.yaw)), vehicle


def city_drive(bag):
    """One of the city drives of the test data."""
    rows = _truth_rows(bag)
    labels = np.load(bag.with_suffix(".labels.npz"))["points"]
    labels = labels[(labels[:, 6] >= 0) & (labels[:, 7] == _CITY_WALL_ROUTE) & (labels[:, 8] == 0)]
    frames = []
    for index, (frame, _) in enumerate(still_scans(bag)):
        first = frames[0].still.stamp if index else frame.still.stamp
        echoes = labels[np.abs(labels[:, 0] - (frame.still.stamp - first)) < _CITY_PERIOD / 2]
        hidden = _hidden(rows, frame.still.stamp, to_complex(echoes[:, 1:3]), echoes[:, 6])
        frames.append(replace(frame, hidden=hidden))
    table = np.loadtxt(bag.with_suffix(".walls.csv"), delimiter=",", skiprows=1)
    faces = to_complex(table[:, :4].reshape(-1, 2, 2))
    return WalledDrive(frames, faces[table[:, 4] == 0], faces[table[:, 4] == 1])


def traced_drive(bag):
    """A drive of nlos trace. Its odometry drifts, so each scan is placed by the true pose."""
    rows = _truth_rows(bag)
    labelled = {}
    for _, _, points in Bag(bag).records({f"/{TRUTH_POINTS.name}": TRUTH_POINTS.codec}):
        labelled.setdefault(round(points.stamp, 3), []).append(points)
    frames = []
    for frame, vehicle in still_scans(bag):
        stamp = frame.still.stamp
        ego = rows[min(rows, key=lambda time: abs(time - stamp))][0]
        turn = np.exp(1j * (float(ego["ego_yaw"]) - vehicle.yaw))
        position = complex(float(ego["ego_x"]), float(ego["ego_y"]))
        shift = position - turn * complex(to_complex(vehicle.translation))
        points = labelled[round(stamp, 3)].pop(0)
        points = points[points.on_road_users & (points.routes == Route.WALL) & ~points.mixed]
        hidden = _hidden(rows, stamp, to_complex(points.positions), points.ids)
        frames.append(replace(frame, turn=turn, shift=shift, hidden=hidden))
    walls = _yaml(bag.with_suffix(".map.yaml"))["walls"]
    faces = to_complex([[wall["start"], wall["end"]] for wall in walls])
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j])
    outline = (corners.real * _CAR.real + 1j * corners.imag * _CAR.imag) / 2
    sides = np.column_stack([outline[:-1], outline[1:]])
    parked = _yaml(bag.with_suffix(".rays.yaml"))["parked"]
    cars = [complex(x, y) + sides * np.exp(1j * np.radians(yaw)) for x, y, yaw in parked]
    return WalledDrive(frames, faces, np.reshape(cars, (-1, 2)) + 0j)


def _yaml(path):
    return yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _truth_rows(bag):
    rows = {}
    with bag.with_suffix(".truth.csv").open() as file:
        for row in csv.DictReader(file):
            rows.setdefault(round(float(row["time"]), 3), []).append(row)
    return rows


def _hidden(rows, stamp, echoes, ids):
    users = {int(row["id"]): row for row in rows[min(rows, key=lambda time: abs(time - stamp))]}
    hidden = []
    for echo, number in zip(echoes, ids, strict=True):
        user = users[int(number)]
        if user["visible"] == "0":
            middle = complex(float(user["x"]), float(user["y"]))
            heading = np.angle(complex(float(user["vx"]), float(user["vy"])))
            size = complex(
                float(user.get("length", _CAR.real)), float(user.get("width", _CAR.imag))
            )
            hidden.append((echo, middle, heading, size / 2 * (user["kind"] in ("car", "truck"))))
    return tuple(hidden)


def distances(points, faces):
    """From each point (...) to the nearest of the segments (face, 2), in m."""
    feet = closest_on_segment(points[..., None], faces[:, 0], faces[:, 1])
    return np.abs(feet - points[..., None]).min(axis=-1, initial=np.inf)


def first_crossed(origin, points, faces):
    """The index of the first segment (face, 2) on the way to each point, or -1."""
    ray, side = line_intersection(origin, points[:, None], faces[:, 0], faces[:, 1])
    shares = np.where((ray > 0) & (ray < 1) & (side >= 0) & (side <= 1), ray, np.inf)
    return np.column_stack([np.ones(len(points)), shares]).argmin(axis=1) - 1


def segments(outlines):
    """The segments (segment, 2) of outlines (outline, point)."""
    return np.stack([outlines[:, :-1], outlines[:, 1:]], axis=-1).reshape(-1, 2)


def score_frame(drive, frame, surfaces):
    """The counts that the module's definitions give for one scan."""
    counts = Counter()
    origin = frame.turn * frame.still.origin + frame.shift
    outlines = np.reshape([each.outline() for each in surfaces], (-1, 17))
    outlines = frame.turn * outlines + frame.shift + 0j
    published = segments(outlines)
    for echo, middle, heading, half in frame.hidden:
        (index,) = first_crossed(origin, np.array([echo]), published)
        counts["echoes"] += 1
        if index >= 0:
            local = (reflect(echo, *published[index]) - middle) * np.exp(-1j * heading)
            outside = np.maximum(np.abs([local.real, local.imag]) - [half.real, half.imag], 0)
            counts["crossed"] += 1
            counts["unfolded"] += int(np.hypot(*outside) < UNFOLDED)

    walls = drive.walls[np.abs(closest_on_segment(origin, *drive.walls.T) - origin) < 3 * NEAR]
    faces = np.concatenate([walls, drive.cars])
    confident = np.array([each.opacity >= OPAQUE for each in surfaces], bool)
    near = np.abs(outlines - origin).min(axis=1) < NEAR
    on_wall = distances(outlines[near], faces) < ON_WALL
    unmatched = on_wall.mean(axis=1) < 0.5
    counts["near"] += int(near.sum())
    counts["near unmatched"] += int(unmatched.sum())
    counts["confident"] += int(confident[near].sum())
    counts["confident unmatched"] += int(unmatched[confident[near]].sum())
    steps = np.abs(np.diff(outlines[near])).mean(axis=1, keepdims=True)
    close = steps * confident[near, None] * (np.abs(outlines[near] - origin) < NEAR)
    counts["metres"] += close.sum()
    counts["metres off"] += close[~on_wall].sum()

    rays = NEAR * frame.turn * frame.axis * np.exp(1j * np.linspace(-_IN_VIEW, _IN_VIEW, 45))
    hit = first_crossed(origin, origin + rays, faces)
    facade = (hit >= 0) & (hit < len(walls))
    shares = line_intersection(origin, origin + rays[facade], *faces[hit[facade]].T)[0]
    misses = distances(origin + shares * rays[facade], segments(outlines[confident]))
    counts["facade"] += len(misses)
    counts["facade covered"] += int((misses < ON_WALL).sum())
    return counts


def score_drive(drive, model):
    """Run a new model through a drive, and add up the counts of its scans."""
    counts = Counter()
    for number, frame in enumerate(drive.frames, start=1):
        model.add(frame.still)
        if number % _SAMPLED == 0:
            counts.update(score_frame(drive, frame, model.surfaces))
        elif frame.hidden:
            scored = score_frame(drive, frame, model.surfaces)
            counts.update({key: scored[key] for key in ("echoes", "crossed", "unfolded")})
    return counts


def fold_lorry(frames, data, model):
    """Fold the lorry's mirror image in the real drive about the published surfaces.

    ``frames`` must lead up to it and include it. Returns, for each point of lorry_ghost.csv, the
    ids of the surfaces on its ray, nearest first, each with the distance (m) from the folded point
    to the nearest point that is labelled as a truck, in any scan within 0.1 s.
    """
    folder = data / "drives/radarscenes-108"
    ghosts = np.loadtxt(folder / "lorry_ghost.csv", delimiter=",", skiprows=1)
    drive = radarscenes(data)
    times, lorry = [], []
    for cloud in drive.clouds:
        if ghosts[:, 0].min() - 1 < cloud.stamp - EPOCH < ghosts[:, 0].max() + 1:
            pose = reference_pose(drive, cloud.stamp) @ drive.mounts[cloud.frame]
            on_lorry = np.isin(drive.labels[cloud.frame, cloud.stamp], _LORRY_LABELS)
            lorry.append(to_complex(pose.apply(cloud.positions[on_lorry])))
            times.append(np.full(on_lorry.sum(), cloud.stamp))
    times, lorry = np.concatenate(times), np.concatenate(lorry)

    folded = []
    for frame in frames:
        scan = frame.still
        model.add(scan)
        now = np.abs(ghosts[:, 0] + EPOCH - scan.stamp) < 0.005
        points = to_complex(ghosts[now & (ghosts[:, 1] == int(scan.sensor[-1])), 4:6])
        if not len(points):
            continue
        planes = [plane for each in model.surfaces for plane in chords(each, 0.01)]
        starts, finishes = ends(planes)
        targets = lorry[np.abs(times - scan.stamp) < 0.1]
        for point in points:
            ray, side = line_intersection(scan.origin, point, starts, finishes)
            crossed = np.flatnonzero((ray > 0) & (ray < 1) & (side >= 0) & (side <= 1))
            crossed = crossed[np.argsort(ray[crossed])]
            images = reflect(point, starts[crossed], finishes[crossed])
            misses = np.abs(images[:, None] - targets).min(axis=1)
            folded.append({planes[row].id: miss for row, miss in zip(crossed, misses, strict=True)})
    return folded


def rail_figures(folded):
    """For the one surface that most rays cross: their share, and the median miss (m) of all points."""
    ((rail, count),) = Counter(number for each in folded for number in each).most_common(1)
    return count / len(folded), np.median([each.get(rail, np.inf) for each in folded])


def state_size(model):
    """The bytes of all that a model keeps, except its counter of ids, which cannot be pickled."""
    return len(pickle.dumps([value for name, value in vars(model).items() if name != "_ids"]))


def street_scan(stamp, origin, scatterers, rng, cross_sections=None):
    """What a radar at ``origin`` that looks along x detects of complex ``scatterers``. None hides any."""
    rays = scatterers - origin
    seen = (np.abs(np.angle(rays)) < np.radians(60)) & (rng.random(len(rays)) < 0.8)
    noise = np.exp(1j * rng.normal(0, np.radians(0.4), len(rays)))
    rays = rays * noise * (1 + rng.normal(0, 0.08, len(rays)) / np.abs(rays))
    cloud = RadarCloud.of_positions(stamp, "radar", to_xyz(rays))
    if cross_sections is not None:  # dBsm, for the radar of nlos trace
        fading = 10 * np.log10(rng.exponential(size=len(rays)))
        cloud = replace(cloud, snr=cross_sections + 16 + 40 * np.log10(100 / np.abs(rays)) + fading)
        seen &= cloud.snr > 12
    pose = Pose.planar(origin.real, origin.imag, 0)
    return PlanarScan.of_cloud(cloud[seen], pose, MeasurementSettings())
