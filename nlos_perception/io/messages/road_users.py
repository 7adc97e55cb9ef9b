"""Observations of road users, and the simulator's truth about them."""

from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.core.plane import determinant
from nlos_perception.core.records import Observation, Observations, RoadUser, Truth
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import (
    Fields,
    copy_fields,
    decode_header,
    decode_pose,
    decode_xyz,
    encode_header,
    encode_pose,
    encode_xyz,
)

MAX_OBSERVATIONS = 500
_OBSERVATION = (
    "hidden identity confidence doppler doppler_variance doppler_period heading heading_variance "
    "heading_period length width size_variance"
)
_ROAD_USER = "name kind hidden heading length width"


def encode_observations(found: Observations) -> Fields:
    items = [
        {
            **copy_fields(item, _OBSERVATION),
            "position": encode_xyz(item.position),
            "covariance": np.ravel(item.covariance),
            "leg": encode_xyz(item.leg),
        }
        for item in found.items
    ]
    return {"header": encode_header(found), "source": found.source, "observations": items}


def decode_observations(message: Any) -> Observations:
    if (count := len(message.observations)) > MAX_OBSERVATIONS:
        raise InputError(f"{count} observations are more than the limit of {MAX_OBSERVATIONS}")
    items = tuple(
        Observation(
            position=decode_xyz(item.position),
            covariance=np.reshape(item.covariance, (3, 3)),
            leg=decode_xyz(item.leg),
            **copy_fields(item, _OBSERVATION),
        )
        for item in message.observations
    )
    if items:
        _check(items)
    return Observations(*decode_header(message), message.source, items)


def _check(items: tuple[Observation, ...]) -> None:
    covariances = np.array([item.covariance for item in items])
    if not (
        (np.abs([item.position for item in items]) < 1e8).all()
        and (np.abs(covariances) < 1e12).all()
    ):
        raise InputError("an observation's position or covariance is not finite")
    if any(item.confidence > 1 for item in items):
        raise InputError("an observation's confidence is above 1")
    planar = covariances[:, :2, :2]
    if (
        (planar[:, 0, 0] < 0).any()
        or (planar[:, 1, 1] < 0).any()
        or (determinant(planar) < -1e-9).any()
    ):
        raise InputError("an observation's covariance is not positive")


def encode_truth(truth: Truth) -> Fields:
    users = [
        {
            **copy_fields(user, _ROAD_USER),
            "position": encode_xyz(user.position),
            "velocity": encode_xyz(user.velocity),
        }
        for user in truth.road_users
    ]
    return {"header": encode_header(truth), "ego": encode_pose(truth.ego), "road_users": users}


def decode_truth(message: Any) -> Truth:
    users = tuple(
        RoadUser(
            position=decode_xyz(user.position),
            velocity=decode_xyz(user.velocity),
            **copy_fields(user, _ROAD_USER),
        )
        for user in message.road_users
    )
    return Truth(
        *decode_header(message), decode_pose(message.ego.position, message.ego.orientation), users
    )


OBSERVATIONS_CODEC = Codec(
    "nlos_perception/msg/ObservationArray", encode_observations, decode_observations
)
TRUTH_CODEC = Codec("nlos_perception/msg/TruthArray", encode_truth, decode_truth)
