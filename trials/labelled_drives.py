"""Real drives as bags with their truth, written by the code that `nlos import` uses."""

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from nlos_perception.core.arrays import wrap
from nlos_perception.core.labels import NOBODY, Kind, Route
from nlos_perception.core.pose import Pose
from nlos_perception.io.datasets.ego_path import EgoPath
from nlos_perception.io.datasets.radarscenes import labelled_scan
from nlos_perception.io.datasets.recording import Recording
from nlos_perception.io.datasets.writing import write_recording
from trials.drives import EPOCH, RADARSCENES_MOUNTS, _scans

# The makers' names for the columns of our copy.
RADARSCENES_COLUMNS = ["range_sc", "azimuth_sc", "vr", "rcs", "vr_compensated", "label_id"]


def write_radarscenes_bag(
    path, data, start=0.0, end=np.inf, *, lorry_ghost=False, odometry=True, max_speed=None
):
    """Write sequence 108 of RadarScenes from ``start`` to ``end``, in s from its beginning.

    Stamps are EPOCH plus that time. The odometry is the reference path, and no point has an id.
    With ``max_speed`` (m/s), Doppler folds there, and nothing in the bag says so.
    The last four scans of the drive are left out, because that path ends before them.
    With ``lorry_ghost``, the lorry's mirror image in the guard rail is the lorry's, by way of a wall.
    A model found those points; the set itself calls them background.
    """
    folder = data / "drives/radarscenes-108"
    ghosts = np.loadtxt(
        folder / "lorry_ghost.csv", int, delimiter=",", skiprows=1, usecols=(1, 2, 3)
    )
    scans = []
    poses = []
    for radar, frame in enumerate(RADARSCENES_MOUNTS, start=1):
        for index, (scan, points) in enumerate(_scans(folder / f"{frame}.npz")):
            time, pose_time, x, y, yaw = scan[:5]
            poses.append([EPOCH + pose_time, x, y, yaw])
            if not start <= time < end:
                continue
            rows = unstructured_to_structured(points, names=RADARSCENES_COLUMNS)
            if max_speed:
                rows["vr"] = wrap(rows["vr"], 2 * max_speed)
            labelled = labelled_scan(EPOCH + time, frame, rows, np.full(len(rows), NOBODY))
            if lorry_ghost:
                mirrored = ghosts[(ghosts[:, 0] == radar) & (ghosts[:, 1] == index), 2]
                labelled.labels.kinds[mirrored] = Kind.TRUCK
                labelled.labels.routes[mirrored] = Route.WALL
            scans.append(labelled)
    scans.sort(key=lambda each: each.cloud.stamp)
    mounts = {frame: Pose.planar(*mount) for frame, mount in RADARSCENES_MOUNTS.items()}
    reference = EgoPath.of(*np.transpose(poses))
    paths = {"path": reference} if odometry else {"path": None, "true_path": reference}
    write_recording(Recording(mounts, scans, **paths), path)
    return path
