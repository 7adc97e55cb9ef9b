"""Trials of the sorting of points into road, obstacles and overhead things, and of dense clouds."""

import csv
from dataclasses import dataclass, replace

import numpy as np

from nlos_perception.api import Pipeline
from nlos_perception.core.arrays import length, unit
from nlos_perception.core.labels import Kind
from nlos_perception.core.plane import to_complex, to_xyz
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.transforms import Transform
from nlos_perception.runtime.topics import ANY_CLOUD, TF, TF_STATIC
from nlos_perception.scene.cloud_stage import PlacedCloud
from nlos_perception.scene.layers import Layer
from nlos_perception.sim.scenario_file import load_scenario
from nlos_perception.sim.street import Street
from nlos_perception.sim.street_radars import detect
from nlos_perception.surfaces.relay_stage import RelaySettings, RelayStage
from nlos_perception.surfaces.stage import SurfaceSettings, SurfaceStage

START = 10.0  # s on the clock when a made drive starts
_OUT_OF_BEAM = 10.0  # m, within which a bridge gives hardly any echo
LEFT_OUT = -1  # In place of a layer, for a point that is out of range or in a withheld cloud.


def layers_of(stage, cloud):
    """Give the cloud to a stage's sorting alone, and return the layer of each of its points."""
    layers = np.full(len(cloud), LEFT_OUT)
    if placed := stage.prepare(ANY_CLOUD, cloud):
        stage.over_ground(placed)
        layers[stage.last_sorted.indices] = stage.last_sorted.layers
    return layers


def sorted_drive(bag):
    """Yield (stage, cloud, labels, layers) for each scan of a bag that `read_bag` has read."""
    stage = SurfaceStage(SurfaceSettings())
    stage.receive(TF_STATIC, bag["/tf_static"][0])
    transforms = list(bag["/tf"])
    labels = {(round(each.stamp, 3), len(each)): each for each in bag["/truth/points"]}
    clouds = [cloud for name in bag if name.startswith("/radar") for cloud in bag[name]]
    for cloud in sorted(clouds, key=lambda cloud: cloud.stamp):
        while transforms and transforms[0][0].stamp < cloud.stamp + 0.06:
            stage.receive(TF, transforms.pop(0))
        yield stage, cloud, labels[round(cloud.stamp, 3), len(cloud)], layers_of(stage, cloud)


def layer_counts(bag):
    """The number of points (Kind, Layer) in a labelled drive."""
    counts = np.zeros((len(Kind), len(Layer)), int)
    for _, _, labels, layers in sorted_drive(bag):
        used = layers != LEFT_OUT
        np.add.at(counts, (labels.kinds[used], layers[used]), 1)
    return counts


@dataclass
class AstyxScan:
    layers: np.ndarray  # (point,)
    road_errors: list  # m: the road's estimated height, less that of each box's bottom within 30 m
    kept: list  # For each boxed vehicle with points, the share of them that are obstacles.


def astyx_scans(data, half):
    """Each scan alone, to a new stage that is told of no mount. The tuning half is the first."""
    folder = data / "drives/astyx"
    arrays = dict(np.load(folder / "scans.npz"))
    with (folder / "boxes.csv").open() as file:
        boxes = list(csv.DictReader(file))
    frames = arrays["scans"][:, 0]
    middle = len(frames) // 2
    for index in range(middle) if half == "tuning" else range(middle, len(frames)):
        points = arrays["points"][slice(*arrays["offsets"][index : index + 2])].astype(float)
        cloud = RadarCloud.of_positions(1.0, "radar", points[:, :3], points[:, 3])
        stage = SurfaceStage(SurfaceSettings())
        stage.transforms.add(Transform(1.0, "odom", "radar", Pose()))
        stage.over_ground(PlacedCloud(replace(cloud, snr=points[:, 4]), "radar", Pose()))
        result = stage.last_sorted
        scan = AstyxScan(result.layers, [], [])
        for box in (box for box in boxes if float(box["frame"]) == frames[index]):
            x, y, z, long, wide, high, yaw = (
                float(box[key]) for key in ("x", "y", "z", "length", "width", "height", "yaw")
            )
            if np.hypot(x, y) < 30:
                scan.road_errors.append(-result.road.heights(np.array([x, y, z - high / 2])))
            # All heights count, since elevation is noisy and a vehicle has images in the road.
            local = (result.scan.points - complex(x, y)) * np.exp(-1j * yaw)
            inside = (np.abs(local.real) < long / 2) & (np.abs(local.imag) < wide / 2)
            if inside.any() and box["class"] in ("Car", "Bus", "Truck"):
                scan.kept.append(np.mean(result.layers[inside] == Layer.OBSTACLE))
        yield scan


def still_cloud(stamp, positions, strength, speed):
    """What a radar that moves along its x axis at ``speed`` (m/s) measures of still points."""
    doppler = -speed * unit(positions)[:, 0]
    return RadarCloud(stamp, "radar", positions, doppler, strength, np.zeros(len(doppler), bool))


def joined(clouds):
    names = ("positions", "doppler", "snr", "ambiguous")
    columns = {name: np.concatenate([getattr(each, name) for each in clouds]) for name in names}
    return replace(clouds[0], **columns)


@dataclass(frozen=True)
class Thing:
    """A box that gives ``count`` echoes a scan. Its corners (m) are at time 0, with z from the road."""

    low: tuple
    high: tuple
    count: int
    rcs: float  # dBsm, of each echo
    velocity: tuple = (0, 0, 0)  # m/s
    follows: bool = False  # Its corners are measured from the radar, although it stands still.


def road(count):
    return Thing((1, -7, 0), (35, 7, 0), count, -35, follows=True)


def facades(count):
    sides = (-8, 8)
    return [Thing((2, y, 0.2), (60, y, 3), count // 2, -10, follows=True) for y in sides]


def footbridge(x):
    return Thing((x, -8, 4.5), (x + 0.3, 8, 5.5), 25, -3)


def lorry_tail(x):
    return Thing((x, -1.25, 1.1), (x + 0.1, 1.25, 4), 12, 0)


def lying_person(x):
    return Thing((x, -0.8, 0.05), (x + 0.4, 0.8, 0.3), 2, -15)


def wall_across(x):
    return Thing((x, -8, 0.1), (x + 0.1, 8, 3), 25, -3)


@dataclass(frozen=True)
class MadeRadar:
    """A radar that shares nothing with either simulator. Its beam is a cosine to a power."""

    elevation: bool = True
    strength: str = "snr"  # Or "rcs", which has the range taken out, or "none".
    speed: float = 8.0  # m/s
    height: float = 0.5  # m. TF says that it is 0.
    pitch_deg: float = 0.0  # TF says that it is 0.
    elevation_std_deg: float = 1.0
    period: float = 0.05  # s

    def scan(self, things, time, rng):
        """The cloud, and for each point the index of its thing. Every echo in view is detected."""
        owners = np.repeat(np.arange(len(things)), [each.count for each in things])
        low, high, velocity, rcs, follows = (
            np.array([getattr(each, name) for each in things])[owners]
            for name in ("low", "high", "velocity", "rcs", "follows")
        )
        rays = rng.uniform(low, high) + velocity * time - [0, 0, self.height]
        rays[:, 0] -= self.speed * time * ~follows
        doppler = (unit(rays) * (velocity - [self.speed, 0, 0])).sum(axis=1)
        rays = Pose.from_euler((0, 0, 0), (0, np.radians(self.pitch_deg), 0)).inverse().rotate(rays)
        ranges = length(rays)
        azimuths = np.angle(to_complex(rays))
        elevations = np.arcsin(rays[:, 2] / ranges)

        # This power of the cosine gives a beam that is 20 degrees wide, out and back.
        strength = rcs + 900 * np.log10(np.cos(elevations)) + rng.normal(0, 4, len(rays))
        snr = strength + 40 * np.log10(100 / ranges) + 30
        strength = {"snr": snr, "rcs": strength, "none": np.nan * snr}[self.strength]
        ranges = rng.normal(ranges, 0.05)
        azimuths = rng.normal(azimuths, np.radians(0.3))
        elevations = rng.normal(elevations, np.radians(self.elevation_std_deg)) * self.elevation
        flat = ranges * np.cos(elevations) * np.exp(1j * azimuths)
        positions = to_xyz(flat, ranges * np.sin(elevations))
        cloud = RadarCloud.of_positions(START + time, "radar", positions, rng.normal(doppler, 0.04))
        cloud = replace(cloud, snr=strength)
        seen = (np.abs(azimuths) < np.radians(60)) & (snr > 10)
        return cloud[seen], owners[seen]

    def drive(self, things, duration, receivers, seed=0):
        """Yield (time, cloud, owners), after each of the ``receivers`` has been given the transforms."""
        rng = np.random.default_rng(seed)
        for receive in receivers:
            receive(TF_STATIC, [Transform(0, "base_link", "radar", Pose.planar(3.7, 0, 0))])
        for step in range(-1, round(duration / self.period)):
            time = step * self.period
            pose = Pose.planar(self.speed * time - 3.7, 0, 0)
            for receive in receivers:
                receive(TF, [Transform(START + time, "odom", "base_link", pose)])
            if step >= 0:
                yield time, *self.scan(things, time, rng)


@dataclass
class SortedDrive:
    """The points of a made drive."""

    times: np.ndarray  # s
    owners: np.ndarray
    lateral: np.ndarray  # m to the left of the radar
    layers: np.ndarray
    stage: RelayStage

    def share(self, owner, *layers):
        return np.isin(
            self.layers[(self.owners == owner) & (self.layers != LEFT_OUT)], layers
        ).mean()


def sorted_things(radar, things, duration, seed=0):
    stage = RelayStage(RelaySettings())
    rows = [
        (np.full(len(cloud), time), owners, cloud.positions[:, 1], layers_of(stage, cloud))
        for time, cloud, owners in radar.drive(things, duration, [stage.receive], seed)
    ]
    return SortedDrive(*map(np.concatenate, zip(*rows, strict=True)), stage)


def approach(radar, thing, seed=0):
    """Drive up to a thing. It gives `told_apart` over the roadway, and the share that is overhead."""
    distance = thing.low[0]
    drive = sorted_things(
        radar, [thing, road(60), *facades(100)], (distance - 4) / radar.speed, seed
    )
    points = (drive.owners == 0) & (np.abs(drive.lateral) < 4)
    distances = distance - radar.speed * drive.times[points]
    overhead = drive.layers[points] == Layer.OVERHEAD
    return told_apart(distances, overhead), drive.share(0, Layer.OVERHEAD)


def told_apart(distances, overhead):
    """The distance (m) within which 80 % of a thing's points are overhead in every 2 m, or 0."""
    steps = (distances // 2).astype(int)
    counts = np.bincount(steps)
    fails = (counts >= 10) & (np.bincount(steps, overhead) < 0.8 * counts)
    fails[: round(_OUT_OF_BEAM / 2)] = False
    first = fails.argmax() if fails.any() else len(counts)
    return 2 * first if 2 * first > _OUT_OF_BEAM else 0


def whole_chain():
    """A pipeline from clouds to warnings, and a function that gives it a topic's record."""
    pipeline = Pipeline({"surface_estimator": {}, "wall_relay": {}, "tracker": {}})
    return pipeline, lambda topic, record: pipeline.feed(topic.name, record)


def busy_street(points, *, lorry=False):
    """A walker, who is first, and whom the vehicle would hit at 4 s. 30 % of points are road."""
    count = max(points // 1000, 3)
    walker = Thing((34.5, -5.8, 0.1), (34.8, -5.4, 1.7), count, -12, (-0.7, 1.4, 0))
    things = [walker, road(round(0.3 * points))]
    if lorry:
        things.append(Thing((2, 2.5, 0.4), (16, 3.0, 2.5), round(0.4 * points), 0, (8.5, 0, 0)))
    return [*things, *facades(points - sum(each.count for each in things))]


def walker_warning(points, *, lorry=False, radar=None, seed=0):
    """For how long (s) before the impact the walker of `busy_street` is warned of."""
    pipeline, receive = whole_chain()
    radar = radar or MadeRadar()
    for time, cloud, _ in radar.drive(busy_street(points, lorry=lorry), 4, [receive], seed):
        published = pipeline.feed("radar/points", cloud)
        walker = complex(34.65 - 0.7 * time, 1.4 * time - 5.6)
        if _warns_of(published, walker):
            return 4 - time
    return 0.0


def _warns_of(published, place):
    warned = {item.track for each in published.get("warnings", []) for item in each.items}
    return any(track.id in warned for track in _tracks_near(published, place))


def _tracks_near(published, place):
    tracks = [item for each in published.get("tracks", []) for item in each.items]
    return [track for track in tracks if abs(to_complex(track.position) - place) < 2]


def child_trial(road_returns, seed, road_snr=(11, 18)):
    """The shipped scene parked_child, with returns (dB) from the road added to each scan.

    It gives the number of frames in which the hidden child has a track, and the time of the first
    warning of him.
    """
    scenario = load_scenario("parked_child")
    rig = scenario.street_radars[0]
    rng, road_rng = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    street = Street(scenario, rng)
    pipeline, receive = whole_chain()
    receive(TF_STATIC, [Transform(0, "base_link", "radar", rig.pose)])
    tracked, warned = 0, np.nan
    for time in np.arange(-rig.period, scenario.duration, rig.period):
        pose, velocity = scenario.ego.state(time)
        receive(TF, [Transform(START + time, "odom", "base_link", pose)])
        if time < 0:
            continue
        cloud = detect(rig, street.returns("street_1", time), START + time, "radar", rng)
        positions = road_rng.uniform((2, -6, 0), (30, 6, 0), (road_returns, 3))
        positions[:, 2] = road_rng.normal(-rig.position[2], np.radians(0.5) * positions[:, 0])
        strength = road_rng.uniform(*road_snr, road_returns)
        returns = still_cloud(START + time, positions, strength, length(velocity))
        published = pipeline.feed("radar/points", joined([cloud, returns]))
        (child,) = scenario.road_users_at(time)
        place = to_complex(child.position)
        tracked += child.hidden and bool(_tracks_near(published, place))
        if np.isnan(warned) and _warns_of(published, place):
            warned = time
    return tracked, warned
