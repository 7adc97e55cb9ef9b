"""RadarScenes (Schumann et al., 2021): four radars, with a label for every point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nlos_perception.core.arrays import Integer, direction
from nlos_perception.core.errors import InputError
from nlos_perception.core.labels import Kind
from nlos_perception.io.datasets.recording import PointLabels, Scan, measured_cloud

# By label_id, as the makers' labels.py numbers them.
_KINDS = np.array(
    [
        Kind.CAR,
        Kind.TRUCK,  # large vehicle
        Kind.TRUCK,
        Kind.TRUCK,  # bus
        Kind.TRUCK,  # train
        Kind.CYCLIST,
        Kind.CYCLIST,  # motorised two-wheeler
        Kind.PEDESTRIAN,
        Kind.PEDESTRIAN,  # group of pedestrians
        Kind.OTHER,  # animal
        Kind.OTHER,
        Kind.BACKGROUND,
    ]
)


def labelled_scan(stamp: float, frame: str, rows: NDArray[Any], ids: Integer) -> Scan:
    """One scan, from its rows of the set's table ``radar_data``."""
    if not np.isin(rows["label_id"], np.arange(len(_KINDS))).all():
        raise InputError(f"a label_id is not one of RadarScenes' 0 to {len(_KINDS) - 1}")
    positions = rows["range_sc"][:, None] * direction(rows["azimuth_sc"])
    cloud = measured_cloud(stamp, frame, positions, rows["vr"], rows["rcs"])
    return Scan(cloud, PointLabels.direct(ids, _KINDS[rows["label_id"].astype(int)]))
