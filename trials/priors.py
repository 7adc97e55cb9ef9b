"""Ray-traced drives, and the figures of the surfaces that are published with and without priors."""

import csv
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlos_perception.core.labels import Route
from nlos_perception.core.plane import (
    closest_on_segment,
    line_intersection,
    reflect,
    to_complex,
    to_xy,
)
from nlos_perception.core.pose import Pose
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.core.surfaces import OPAQUE, Surface, ends
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.io.bags import Bag
from nlos_perception.runtime.topics import ANY_CLOUD, TF, TF_STATIC, TRUTH_POINTS
from nlos_perception.surfaces.prior_sources import planar
from nlos_perception.surfaces.priors import Priors, PriorSettings
from nlos_perception.surfaces.saved_walls import walls_of
from nlos_perception.surfaces.stage import SurfaceSettings, SurfaceStage
from nlos_perception.surfaces.wall_map import WallMap

FALSE = 2.0  # m from any true wall of its direction, beyond which a wall is false
UNFOLDED = 2.0  # m from the road user's box
_CITY_EPOCH = 1.7e9  # s, from which the labels of the city drives count


@dataclass
class Frame:
    """One radar scan, what the radar alone makes of it, and the truth."""

    still: object  # PlanarScan
    found: list | None  # The radar's own surfaces, if it published any now.
    vehicle: Pose  # in odom
    to_truth: Pose2D  # from odom
    echoes: np.ndarray  # Hidden road users' by way of a wall, in the truth's frame.
    boxes: list  # Each echo's road user: his place, heading, length and width.


@dataclass
class Drive:
    name: str
    frames: list
    walls: object  # The true ones.


def read_drive(folder, scans=slice(None)):
    """A drive of nlos trace, or one of the city drives, whose odometry is exact."""
    folder = Path(folder)
    bag = Bag(folder)
    radars = [name for name in bag.topics(ANY_CLOUD.codec) if "truth" not in name]
    codecs = dict.fromkeys(radars, ANY_CLOUD.codec) | {"/tf": TF.codec, "/tf_static": TF.codec}
    stage = SurfaceStage(SurfaceSettings(clouds=radars))
    stage.transforms = TransformTree(np.inf)
    records = [(name, record) for name, _, record in bag.records(codecs)]
    for name, record in records:
        if name not in radars:
            stage.receive(TF if name == "/tf" else TF_STATIC, record)
    users = defaultdict(dict)
    with folder.with_suffix(".truth.csv").open() as file:
        for row in csv.DictReader(file):
            users[round(float(row["time"]), 2)][int(row["id"])] = row
    echoes = _wall_echoes(folder, bag)
    topics = {topic.name: topic for topic in stage.inputs}
    frames = []
    clouds = [(name, cloud) for name, cloud in records if name in radars]
    for name, cloud in clouds[scans]:
        placed = stage.prepare(topics[name], cloud)
        if placed is None:
            continue
        scan, ego_fit = stage.over_ground(placed)
        still = scan[ego_fit.static]
        found = list(stage._finder.surfaces) if stage._finder.add(still) else None
        vehicle = stage.transforms.lookup("odom", "base_link", cloud.stamp)
        rows = users[round(cloud.stamp, 2)]
        to_truth = Pose2D()
        for row in rows.values():
            if "ego_x" in row:
                true = Pose2D.planar(*(float(row[f"ego_{key}"]) for key in ("x", "y", "yaw")))
                to_truth = true @ planar(vehicle).inverse()
        if not rows and frames:
            to_truth = frames[-1].to_truth
        hidden = [
            (point, _box(rows[user]))
            for point, user in echoes.pop(round(cloud.stamp, 2), ())
            if user in rows and not int(rows[user]["visible"])
        ]
        points = np.array([point for point, _ in hidden], complex)
        frames.append(Frame(still, found, vehicle, to_truth, points, [box for _, box in hidden]))
    return Drive(folder.name, frames, walls_of(WallMap.load(folder.with_suffix(".map.yaml"))))


def _wall_echoes(folder, bag):
    """By time, each echo that went both ways by one wall, with its road user."""
    echoes = defaultdict(list)
    if folder.with_suffix(".labels.npz").exists():
        with np.load(folder.with_suffix(".labels.npz")) as labels:
            (table,) = (labels[key] for key in labels if labels[key].ndim == 2)
        for stamp, x, y, *_, user, route, mixed in table:
            if user >= 0 and route == Route.WALL and not mixed:
                echoes[round(_CITY_EPOCH + float(stamp), 2)].append((complex(x, y), int(user)))
        return echoes
    for _, _, points in bag.records({"/truth/points": TRUTH_POINTS.codec}):
        points = points[points.on_road_users & (points.routes == Route.WALL) & ~points.mixed]
        echoes[round(points.stamp, 2)] += zip(to_complex(points.positions), points.ids, strict=True)
    return echoes


def _box(row):
    velocity = complex(float(row["vx"]), float(row["vy"]))
    length, width = {"car": (4.5, 1.8), "cyclist": (1.8, 0.6)}.get(row["kind"], (0.5, 0.5))
    return (
        complex(float(row["x"]), float(row["y"])),
        float(row.get("heading", np.angle(velocity))),
        float(row.get("length", length)),
        float(row.get("width", width)),
    )


def misplacement(drive, metres, degrees, seed):
    """The map's pose in odom by a localiser that is so far out at the middle of the drive."""
    random = np.random.default_rng(seed)
    middle = complex(to_complex(drive.frames[len(drive.frames) // 2].vehicle.translation))
    turn = np.exp(1j * np.radians(degrees) * random.choice([-1, 1]))
    shift = metres * np.exp(2j * np.pi * random.random())
    return Pose2D(turn, middle * (1 - turn) + shift)


@dataclass
class Figures:
    echoes: int = 0
    crossing: int = 0
    unfolded: int = 0
    updates: int = 0
    working: int = 0  # Updates at which every prior was in use.
    scans: int = 0
    seconds: float = 0.0  # of CPU, in the priors
    false: int = 0  # Walls as below, that are no true wall's estimate.
    errors: tuple = ()  # m, of each prior's wall near the radar and in its sight, at each update
    sigmas: tuple = ()  # The same in standard deviations.

    def __add__(self, other):
        return Figures(*(vars(self)[key] + value for key, value in vars(other).items()))


def with_true_walls(drive):
    """The echoes' figures if every wall were known exactly, and nothing else were published."""
    figures = Figures(scans=len(drive.frames))
    for frame in drive.frames:
        if len(frame.echoes):
            walls = drive.walls.moved(frame.to_truth.inverse())
            pairs = zip(walls.starts, walls.ends, strict=True)
            _score_echoes(figures, frame, [Surface(*pair, np.eye(4), opacity=1) for pair in pairs])
    return figures


def run(drive, settings=None, map_pose=None, sweeps=None):
    """``sweeps`` gives a frame's lidar messages with their topics. Without settings, radar alone."""
    transforms = TransformTree()
    placed = Pose.planar(*(map_pose or Pose2D()).inverse().values)
    transforms.add(Transform(0.0, "map", "odom", placed), static=True)
    priors = settings and Priors(PriorSettings.from_mapping(settings), transforms)
    figures, surfaces = Figures(scans=len(drive.frames)), []
    for frame in drive.frames:
        still = frame.still
        _score_echoes(figures, frame, surfaces)
        if not priors:
            surfaces = surfaces if frame.found is None else frame.found
            continue
        transforms.add(Transform(still.stamp, "odom", "base_link", frame.vehicle))
        messages = sweeps(frame, transforms) if sweeps else ()
        began = time.process_time()
        for topic, record in messages:
            priors.add_message(topic, record)
        priors.add_scan(still)
        if frame.found is not None:
            surfaces = priors.merged(frame.found, still.stamp)
        figures.seconds += time.process_time() - began
        if frame.found is not None:
            priors.tick(still.stamp)
            figures.updates += 1
            figures.working += not any(status.fault for status in priors.statuses())
            of_priors = [each for each in surfaces if not _is_part_of(each, frame.found)]
            _score_walls(figures, frame, of_priors, drive.walls)
    if priors:
        priors.save()
    return figures


def _is_part_of(surface, found):
    tips = np.array([[surface.start], [surface.end]])
    return (np.abs(closest_on_segment(tips, *ends(found)) - tips).max(axis=0) < 1e-6).any()


def _score_echoes(figures, frame, surfaces):
    """An echo is unfolded in the first opaque, planar surface that its ray crosses."""
    figures.echoes += len(frame.echoes)
    walls = [each for each in surfaces if each.opacity >= OPAQUE and not each.curvature]
    if not walls:
        return
    starts, finishes = map(frame.to_truth, ends(walls))
    radar = frame.to_truth(frame.still.origin)
    for echo, (place, heading, length, width) in zip(frame.echoes, frame.boxes, strict=True):
        ray, side = line_intersection(radar, echo, starts, finishes)
        crossed = (ray > 0) & (ray < 1) & (side >= 0) & (side <= 1)
        if crossed.any():
            first = np.where(crossed, ray, np.inf).argmin()
            local = (reflect(echo, starts[first], finishes[first]) - place) * np.exp(-1j * heading)
            outside = np.maximum(np.abs(to_xy(local)) - (length / 2, width / 2), 0)
            figures.crossing += 1
            figures.unfolded += bool(np.hypot(*outside) < UNFOLDED)


def _score_walls(figures, frame, surfaces, truth):
    """The offset of each prior's middle from the nearest true wall, if within 40 m and in sight."""
    radar = frame.to_truth(frame.still.origin)
    for surface in surfaces:
        start, end = frame.to_truth(np.array([surface.start, surface.end]))
        middle, normal = (start + end) / 2, 1j * (end - start) / abs(end - start)
        if abs(middle - radar) > 40 or abs(end - start) < 3:
            continue
        ray, side = line_intersection(radar, middle + 1.5 * normal, truth.starts, truth.ends)
        is_hidden = ((ray > 0) & (ray < 1) & (side > 0) & (side < 1)).any()
        if is_hidden or ((radar - middle) / normal).real < 0:
            continue
        parallel = np.abs((truth.tangents / normal).real) < 0.3
        offsets = closest_on_segment(middle, truth.starts, truth.ends) - middle
        distances = np.where(parallel, np.abs(offsets), np.inf)
        nearest = distances.argmin()
        if distances[nearest] > FALSE:
            figures.false += 1
            continue
        error = abs((offsets[nearest] / normal).real)
        lever = np.tile(to_xy(normal / frame.to_truth.rotation), 2) / 2
        figures.errors += (error,)
        figures.sigmas += (error / np.sqrt(lever @ surface.covariance @ lever),)
