"""What a set's boxes and centres leave unsaid: who is who, how fast they go, and who is parked."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from nlos_perception.core.arrays import Real, length
from nlos_perception.core.errors import InputError
from nlos_perception.core.records import RoadUser
from nlos_perception.io.datasets.recording import Annotation

_MAX_GAP = (
    0.55  # s for which a road user may go unlabelled and keep his name: five frames at 10 Hz.
)
_JITTER = 1.0  # m by which the labels of a still thing may wander; twice a pedestrian's width.
_RUNNING_SPEED = 5.0  # m/s
_DRIVING_SPEED = 30.0  # m/s
_MAX_STEP = 4.0  # m. A car's length: any further, and it may as well be the next car in the row.


def road_user(
    name: str,
    kind: str,
    position: Real,
    *,
    hidden: bool = False,
    heading: float = math.nan,
    size: Sequence[float] = (0.0, 0.0),
) -> RoadUser:
    """One label, whose velocity is not known yet.

    ``size`` is the length and the width in m. A bare centre is a box without a size.
    """
    if np.shape(position) != (3,) or not (np.abs(position) < 1e8).all():
        raise InputError("a road user's position is missing, or is not finite")
    heading = math.remainder(heading, math.tau)
    box_length, width = (float(each) if math.isfinite(each) else 0.0 for each in size)
    return RoadUser(name, kind, hidden, position, np.full(3, np.nan), heading, box_length, width)


def with_names(annotations: Sequence[Annotation]) -> list[Annotation]:
    """Number the road users, by global nearest neighbour from each annotation to the next."""
    last_seen: dict[str, tuple[float, RoadUser]] = {}
    count = 0
    named = []
    for annotation in annotations:
        stamp = annotation.stamp
        last_seen = {name: seen for name, seen in last_seen.items() if stamp - seen[0] < _MAX_GAP}
        names = _matches(list(last_seen.values()), annotation)
        users = []
        for index, user in enumerate(annotation.road_users):
            if index not in names:
                names[index] = str(count)
                count += 1
            users.append(replace(user, name=names[index]))
        last_seen |= {user.name: (stamp, user) for user in users}
        named.append(Annotation(stamp, tuple(users)))
    return named


def _matches(earlier: list[tuple[float, RoadUser]], annotation: Annotation) -> dict[int, str]:
    """The earlier name of each of the annotation's road users that has one, by his index."""
    if not (earlier and annotation.road_users):
        return {}
    positions = np.array([user.position[:2] for user in annotation.road_users])
    kinds = np.array([user.kind for user in annotation.road_users])
    forbidden = 1e6
    costs = []
    for stamp, user in earlier:
        speed = _RUNNING_SPEED if user.kind == "pedestrian" else _DRIVING_SPEED
        reach = min(_JITTER + speed * (annotation.stamp - stamp), _MAX_STEP)
        distances = length(positions - user.position[:2])
        costs.append(np.where((distances < reach) & (kinds == user.kind), distances**2, forbidden))
    # Leaving a label without a match costs no more than the longest step does.
    rows, columns = linear_sum_assignment(np.minimum(costs, _MAX_STEP**2))
    return {
        int(column): earlier[row][1].name
        for row, column in zip(rows, columns, strict=True)
        if costs[row][column] < forbidden
    }


def with_velocities(annotations: Sequence[Annotation]) -> list[Annotation]:
    """Fill in each unknown velocity by a central difference. A lone label's stays unknown."""
    velocities: dict[tuple[str, float], Real] = {}
    for name, (stamps, positions) in _paths(annotations).items():
        if len(stamps) > 1:
            before = np.maximum(np.arange(len(stamps)) - 1, 0)
            after = np.minimum(np.arange(len(stamps)) + 1, len(stamps) - 1)
            rates = (positions[after] - positions[before]) / (stamps[after] - stamps[before])[
                :, None
            ]
            velocities |= {(name, stamp): rate for stamp, rate in zip(stamps, rates, strict=True)}

    def filled(user: RoadUser, stamp: float) -> RoadUser:
        if np.isfinite(user.velocity).all():
            return user
        return replace(user, velocity=velocities.get((user.name, stamp), user.velocity))

    return [
        Annotation(each.stamp, tuple(filled(user, each.stamp) for user in each.road_users))
        for each in annotations
    ]


def without_parked(annotations: Sequence[Annotation]) -> list[Annotation]:
    """Leave out whatever never leaves its place, unless it is a pedestrian or a cyclist."""
    moving = {
        name
        for name, (_, positions) in _paths(annotations).items()
        if length(positions[:, :2] - positions[0, :2]).max() > _JITTER
    }

    def is_kept(user: RoadUser) -> bool:
        return user.name in moving or user.kind in ("pedestrian", "cyclist")

    return [Annotation(each.stamp, tuple(filter(is_kept, each.road_users))) for each in annotations]


def _paths(annotations: Sequence[Annotation]) -> dict[str, tuple[Real, Real]]:
    """Each road user's stamps (label,) and positions (label, 3), by his name."""
    labels: dict[str, dict[float, Real]] = defaultdict(dict)
    for annotation in annotations:
        for user in annotation.road_users:
            if annotation.stamp in labels[user.name]:
                raise InputError(
                    f"road user {user.name} is there twice at {annotation.stamp:.3f} s"
                )
            labels[user.name][annotation.stamp] = user.position
    return {
        name: (np.array(list(path)), np.array(list(path.values()))) for name, path in labels.items()
    }
