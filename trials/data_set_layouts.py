"""Files in the layouts of the public radar sets, for tests of `nlos import`.

RadarScenes and nuScenes get the real values of our copies, which are not in the makers' layouts. What
those copies lack, such as track ids and boxes, is made up. The other sets are made up altogether.
"""

import csv
import json

import numpy as np
from scipy.spatial.transform import Rotation

from nlos_perception.io.bags import Bag
from nlos_perception.runtime.topics import ANY_CLOUD, TF, TRUTH, TRUTH_POINTS
from trials.drives import RADARSCENES_MOUNTS, _scans

RADARSCENES_START = 156_859_000_000  # microseconds
NUSCENES_START = 1_532_402_927_000_000  # microseconds


def read_bag(path):
    """Every record of an imported bag, by topic."""
    bag = Bag(path)
    known = {"/tf": TF, "/tf_static": TF, "/truth": TRUTH, "/truth/points": TRUTH_POINTS}
    records = {name: [] for name in bag.types}
    for name, _, record in bag.records(
        {each: known.get(each, ANY_CLOUD).codec for each in records}
    ):
        records[name].append(record)
    return records


def _write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))


def _write_hdf5(path, **tables):
    """Each table is a dictionary of columns."""
    import h5py

    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        for name, columns in tables.items():
            file[name] = np.rec.fromarrays(list(columns.values()), names=list(columns))


def write_radarscenes(root, data, start, end, name="sequence_108"):
    """A span (s) of the real sequence. All the points of one class are given one track id."""
    scans = [
        (scan, sensor, points)
        for sensor, frame in enumerate(RADARSCENES_MOUNTS, start=1)
        for scan, points in _scans(data / f"drives/radarscenes-108/{frame}.npz")
        if start <= scan[0] < end
    ]
    scans.sort(key=lambda each: each[0][0])
    poses = np.unique([scan[1:] for scan, _, _ in scans], axis=0)
    pose_times = RADARSCENES_START + np.round(poses[:, 0] * 1e6).astype(np.int64)
    times = [RADARSCENES_START + round(scan[0] * 1e6) for scan, _, _ in scans]
    counts = [len(points) for _, _, points in scans]
    offsets = np.cumsum([0, *counts]).tolist()
    scenes = {}
    for index, (scan, sensor, _) in enumerate(scans):
        pose = int(np.searchsorted(poses[:, 0], scan[1]))
        scenes[str(times[index])] = {
            "sensor_id": sensor,
            "next_timestamp": times[index + 1] if index + 1 < len(times) else None,
            "radar_indices": offsets[index : index + 2],
            "odometry_index": pose,
            "odometry_timestamp": int(pose_times[pose]),
            "image_name": f"{times[index]}.jpg",
        }
    folder = root / "data" / name
    ends = {"first_timestamp": times[0], "last_timestamp": times[-1]}
    _write_json(folder / "scenes.json", {"sequence_name": name, **ends, "scenes": scenes})
    sensors = {
        f"radar_{sensor}": dict(zip(("x", "y", "yaw"), mount, strict=True))
        for sensor, mount in enumerate(RADARSCENES_MOUNTS.values(), start=1)
    }
    _write_json(root / "data/sensors.json", sensors)

    points = np.vstack([points for _, _, points in scans]).astype("f4")
    labels = points[:, 5].astype("u1")
    measured = ("range_sc", "azimuth_sc", "vr", "rcs", "vr_compensated")
    radar_data = {
        "timestamp": np.repeat(times, counts),
        "sensor_id": np.repeat([sensor for _, sensor, _ in scans], counts).astype("u1"),
        **dict(zip(measured, points.T, strict=False)),
        "track_id": np.array([b"" if label == 11 else b"%032x" % label for label in labels], "S32"),
        "label_id": labels,
    }
    motion = dict(zip(("x_seq", "y_seq", "yaw_seq", "vx", "yaw_rate"), poses.T[1:], strict=True))
    odometry = {"timestamp": pose_times, **motion}
    _write_hdf5(folder / "radar_data.h5", radar_data=radar_data, odometry=odometry)
    return folder


_SWEEP_FIELDS = np.dtype(
    [
        *((name, "<f4") for name in "xyz"),
        ("dyn_prop", "i1"),
        ("id", "<i2"),
        *((name, "<f4") for name in ("rcs", "vx", "vy", "vx_comp", "vy_comp")),
        *((name, "i1") for name in ("is_quality_valid", "ambig_state", "x_rms", "y_rms")),
        *((name, "i1") for name in ("invalid_state", "pdh0", "vx_rms", "vy_rms")),
    ]
)
_COPIED_FIELDS = {
    "x": 0, "y": 1, "vx": 2, "vy": 3, "vx_comp": 4, "vy_comp": 5, "rcs": 10, "dyn_prop": 12,
    "ambig_state": 13, "invalid_state": 14,
}  # fmt: skip
NUSCENES_CHANNELS = {
    "front": "RADAR_FRONT",
    "left": "RADAR_FRONT_LEFT",
    "right": "RADAR_FRONT_RIGHT",
    "rear_left": "RADAR_BACK_LEFT",
    "rear_right": "RADAR_BACK_RIGHT",
}
# Category, attribute, visibility, lidar points, width and length, first position and velocity.
NUSCENES_OBJECTS = {
    "driver": ("vehicle.car", "vehicle.moving", "4", 50, (1.8, 4.5), 400 + 1160j, 3 - 4j),
    "parked": ("vehicle.car", "vehicle.parked", "4", 50, (1.8, 4.5), 405 + 1170j, 0j),
    "barrier": ("movable_object.barrier", "", "4", 9, (2.0, 0.5), 415 + 1170j, 0j),
    "unseen": ("human.pedestrian.child", "pedestrian.moving", "1", 0, (0.5, 0.6), 412 + 1165j, 1j),
    "waiting": ("vehicle.bus.rigid", "vehicle.stopped", "1", 7, (2.9, 11.0), 420 + 1150j, 0j),
}


def write_pcd(path, table):
    """A structured array in binary, with the byte after the last point that nuScenes has."""
    kinds = [table.dtype[name] for name in table.dtype.names]
    header = [
        "# .PCD v0.7 - Point Cloud Data file format",
        "VERSION 0.7",
        f"FIELDS {' '.join(table.dtype.names)}",
        f"SIZE {' '.join(str(kind.itemsize) for kind in kinds)}",
        f"TYPE {' '.join(kind.kind.upper() for kind in kinds)}",
        f"COUNT {' '.join('1' * len(kinds))}",
        f"WIDTH {len(table)}",
        "HEIGHT 1",
        "VIEWPOINT 0 0 0 1 0 0 0",
        f"POINTS {len(table)}",
        "DATA binary\n",
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("\n".join(header).encode() + table.tobytes() + b"\n")


def _sweep(points):
    table = np.zeros(max(len(points), 1), _SWEEP_FIELDS)
    if not len(points):
        table["x"] = np.nan
        return table
    for name, column in _COPIED_FIELDS.items():
        table[name] = points[:, column]
    return table


def _yaw_quaternion(yaw):
    return [np.cos(yaw / 2), 0.0, 0.0, np.sin(yaw / 2)]


def write_nuscenes(root, data, spans):
    """``spans`` has a start and an end (s) for each of the real scenes "0061" and "1077"."""
    tables = {
        "log": [{"token": "log"}],
        "map": [{"token": "map", "log_tokens": ["log"], "filename": "map.png"}],
        "visibility": [{"token": "1", "level": "v0-40"}, {"token": "4", "level": "v80-100"}],
        "sensor": [
            {"token": channel, "channel": channel, "modality": "radar"}
            for channel in NUSCENES_CHANNELS.values()
        ],
    }
    for table, column in (("category", 0), ("attribute", 1)):
        names = sorted({each[column] for each in NUSCENES_OBJECTS.values()} - {""})
        tables[table] = [{"token": name, "name": name} for name in names]
    for scene, (start, end) in spans.items():
        times = np.arange(start + 0.1, end - 0.1, 0.5)
        rows = [
            ("scene", {"token": scene, "name": f"scene-{scene}"}),
            *_nuscenes_samples(scene, times),
            *_nuscenes_sweeps(root, data / f"drives/nuscenes-{scene}", scene, start, end, times),
        ]
        for table, row in rows:
            tables.setdefault(table, []).append(row)
    for name, rows in tables.items():
        _write_json(root / f"v1.0-mini/{name}.json", rows)
    (root / "map.png").touch()
    return root


def _nuscenes_samples(scene, times):
    for name, (category, *_) in NUSCENES_OBJECTS.items():
        yield "instance", {"token": f"{scene}{name}", "category_token": category}
    for index, time in enumerate(times):
        stamp = NUSCENES_START + round(time * 1e6)
        yield "sample", {"token": f"{scene}-{index}", "scene_token": scene, "timestamp": stamp}
        for name, (_, attribute, level, hits, size, first, velocity) in NUSCENES_OBJECTS.items():
            position = first + velocity * (time - times[0])
            box = {
                "token": f"{scene}{name}{index}",
                "sample_token": f"{scene}-{index}",
                "instance_token": f"{scene}{name}",
                "attribute_tokens": [attribute] if attribute else [],
                "visibility_token": level,
                "translation": [position.real, position.imag, 0.8],
                "size": [*size, 1.6],
                "rotation": _yaw_quaternion(np.angle(velocity)),
                "num_lidar_pts": hits,
                "prev": f"{scene}{name}{index - 1}" if index else "",
                "next": f"{scene}{name}{index + 1}" if index + 1 < len(times) else "",
            }
            yield "sample_annotation", box


def _nuscenes_sweeps(root, folder, scene, start, end, sample_times):
    path = np.loadtxt(folder / "gt_pose.csv", delimiter=",", skiprows=1)
    yaws = np.unwrap(2 * np.arctan2(path[:, 7], path[:, 4]))
    for frame, channel in NUSCENES_CHANNELS.items():
        mount = np.loadtxt(folder / f"{frame}_calib_extrinsic.csv", delimiter=",", skiprows=1)
        placed = {"translation": mount[:3].tolist(), "rotation": mount[3:].tolist()}
        yield "calibrated_sensor", {"token": scene + channel, "sensor_token": channel, **placed}
        for (time,), points in _scans(folder / f"{frame}.npz"):
            if not start <= time < end:
                continue
            stamp = NUSCENES_START + round(time * 1e6)
            token = f"{scene}{channel}{stamp}"
            x, y, yaw = (np.interp(time, path[:, 0], each) for each in (*path.T[1:3], yaws))
            pose = {"translation": [x, y, 0.0], "rotation": _yaw_quaternion(yaw)}
            yield "ego_pose", {"token": token, "timestamp": stamp, **pose}
            sample = min(np.searchsorted(sample_times, time), len(sample_times) - 1)
            row = {
                "token": token,
                "sample_token": f"{scene}-{sample}",
                "ego_pose_token": token,
                "calibrated_sensor_token": scene + channel,
                "filename": f"sweeps/{channel}/{token}.pcd",
                "timestamp": stamp,
                "is_key_frame": False,
            }
            write_pcd(root / row["filename"], _sweep(points))
            yield "sample_data", row


def _matrix(position, rotation):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation.as_matrix(), position
    return matrix


# Class, occlusion, length and width, first position and velocity in the odometry's frame.
DELFT_OBJECTS = [
    ("Cyclist", 0, (1.9, 0.7), 25 + 20j, -2 + 3j),
    ("rider", 0, (0.8, 0.7), 25 + 20j, -2 + 3j),
    ("Pedestrian", 2, (0.6, 0.6), 14 + 22j, 1 + 0j),
    ("Car", 0, (4.4, 1.8), 30 + 12j, 0j),
    ("moped_scooter", 0, (1.8, 0.7), 32 + 18j, 0j),
    ("Car", 1, (4.2, 1.7), 40 + 30j, -6 - 4j),
]
DELFT_SPEED, DELFT_YAW = 4.0, 0.6  # m/s and rad


def write_view_of_delft(root, first, count, track_ids=False):
    """A straight drive. Each scan has a point at the centre of each object, and then 40 still ones."""
    # The camera's z is forward and its y down, and it looks down a little.
    camera = _matrix([2, 0.1, 1.3], Rotation.from_euler("ZX", [-90, -96], degrees=True))
    sensors = {
        "radar": _matrix([3.5, 0, 0.5], Rotation.identity()),
        "lidar": _matrix([1, 0, 1.7], Rotation.from_euler("z", 0.02)),
    }
    heading = np.exp(1j * DELFT_YAW)
    posts = np.random.default_rng(0).uniform([20, 5], [50, 45], (40, 2)) @ [1, 1j]
    velocities = np.array([each[4] for each in DELFT_OBJECTS] + [0] * len(posts))
    for index in range(count):
        name = f"{first + index:05d}"
        time = index / 10
        ego = DELFT_SPEED * time * heading
        base = _matrix([ego.real, ego.imag, 0], Rotation.from_euler("z", DELFT_YAW))
        places = np.array([*(each[3] for each in DELFT_OBJECTS), *posts]) + velocities * time
        rays = (places - ego) / heading - 3.5
        over_ground = (velocities / heading * rays.conj()).real / np.abs(rays)
        points = np.zeros((len(rays), 7), "<f4")
        points[:, 0], points[:, 1], points[:, 5] = rays.real, rays.imag, over_ground
        points[:, 4] = over_ground - DELFT_SPEED * rays.real / np.abs(rays)

        labels = []
        for number, (category, occlusion, (length, width), _, velocity) in enumerate(DELFT_OBJECTS):
            floor = np.linalg.solve(base @ camera, [places[number].real, places[number].imag, 0, 1])
            rotation = -(np.angle(velocity) - DELFT_YAW - 0.02) - np.pi / 2
            track = 700 + number if track_ids else int(velocity != 0)
            values = [track, occlusion, 0, 0, 0, 9, 9, 1.6, width, length, *floor[:3], rotation, 1]
            labels.append(" ".join(map(str, [category, *values])))
        pose = (base @ camera).ravel().tolist()
        poses = [json.dumps({f"{frame}ToCamera": pose}) for frame in ("odom", "map", "UTM")]
        files = {
            f"radar/training/velodyne/{name}.bin": points.tobytes(),
            f"lidar/training/label_2/{name}.txt": "\n".join(labels).encode(),
            f"lidar/training/pose/{name}.json": "\n".join(poses).encode(),
        }
        for sensor, mount in sensors.items():
            to_camera = " ".join(map(str, np.linalg.solve(camera, mount)[:3].ravel()))
            lines = [f"P{number}: {' '.join('1' * 12)}" for number in range(4)]
            lines += [
                "R0_rect: 1 0 0 0 1 0 0 0 1",
                f"Tr_velo_to_cam: {to_camera}",
                "Tr_imu_to_velo:",
            ]
            files[f"{sensor}/training/calib/{name}.txt"] = "\n".join(lines).encode()
        for file, content in files.items():
            (root / file).parent.mkdir(parents=True, exist_ok=True)
            (root / file).write_bytes(content)
    return root


GHOST_MOUNTS = {"left": (3.739 + 0.658j, 0.523599), "right": (3.739 - 0.658j, -0.523599)}


def ghost_walker(time):
    """Where the pedestrian is on the car's axes. A wall at y = 5 m mirrors him."""
    return 10 + 1.4 * time + 1j


def write_ghost(path, frames=20, sign=1, time_unit=1.0):
    rows = []
    for frame in range(frames):
        walker = ghost_walker(frame / 10)
        things = [  # Position, speed along x, label_id, instance_id and mirror.
            (walker, 1.4, 1111, 7, ""),
            (walker.conjugate() + 10j, 1.4, 1124, 8, "marble_wall"),
            (walker + 1, 1.4, -1112, 7, "marble_wall"),
            (walker + 6, 2.8, 1124, 9, "first_car"),
            (30 - 4j, 0, 3000, 10, ""),
            (20 + 5j, 0, 0, -1, ""),
            (40 + 0j, 0, -1, -1, ""),
            (6 + 0j, 0, -2, -1, ""),
        ]
        for position, speed, label, instance, mirror in things:
            for side, (mount, yaw) in GHOST_MOUNTS.items():
                ray = position - mount
                polar = (abs(ray), np.angle(ray) - yaw, sign * speed * ray.real / abs(ray))
                time = frame / 10 / time_unit
                rows.append(
                    (frame, time, side.encode(), *polar, 50.0, label, instance, mirror.encode())
                )
    names = [
        "frame",
        "frame_timestamp",
        "sensor",
        "r_sc",
        "phi_sc",
        "vr_sc",
        "amp",
        "label_id",
        "instance_id",
        "mirror",
    ]
    _write_hdf5(path, radar=dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True)))
    return path


PARK_FIRST_FRAME = 95
PARK_WALL = 22.0  # m ahead of the radar's first position, across the end of the road.


def park_walkers(time):
    """From the radar's first position, x forward and y left: a visible and a hidden pedestrian."""
    return np.array([16 - 1.2 * time + 1j, 18 + 1j * (-9 + 1.5 * time)])


def write_park(folder, speed, *, frames=20, doppler=1.0, wheels=1.0, compensated=False):
    """The file's Doppler and wheel speed are the true ones times ``doppler`` and ``wheels``."""
    (folder / "radar_data").mkdir(parents=True)
    wall = PARK_WALL + 1j * np.linspace(-8, 8, 33)
    for index in range(frames):
        time = index / 10
        visible, hidden = park_walkers(time)
        things = [
            (visible, -1.2, "1st_bounce"),
            (2 * PARK_WALL - hidden.conjugate(), 1.5j, "3rd_bounce"),
            (visible + 4, -1.2, "2nd_bounce"),
            (28 + 3j, 0, "3rd_bounce_surface"),
            (9 - 5j, 0, "none"),
            *((point, 0, "1st_bounce_surface") for point in wall),
        ]
        if index == 7:  # The radar misses the visible pedestrian once.
            del things[0]
        centres = [[-each.imag, each.real - speed * time] for each in park_walkers(time).tolist()]
        with (folder / f"radar_data/ref_{PARK_FIRST_FRAME + index}.csv").open(
            "w", newline=""
        ) as file:
            writer = csv.writer(file)
            writer.writerow(["x", "y", "v", "rcs", "ghost_class", "GT_Position"])
            for position, velocity, label in things:
                ray = position - speed * time
                relative = velocity - (0 if compensated else speed)
                range_rate = (relative * np.conj(ray)).real / abs(ray)
                writer.writerow([-ray.imag, ray.real, doppler * range_rate, 5.0, label, centres])
    if speed:
        import openpyxl

        workbook = openpyxl.Workbook()
        workbook.active.append(["frame", "speed"])
        for index in range(frames):
            workbook.active.append([PARK_FIRST_FRAME + index, wheels * speed])
        workbook.save(folder / f"{folder.name}_wheel.xlsx")
    return folder
