"""Surfaces."""

from typing import Any

import numpy as np

from nlos_perception.core.errors import InputError
from nlos_perception.core.surfaces import Surface, Surfaces
from nlos_perception.io.messages.codec import Codec
from nlos_perception.io.messages.fields import Fields, copy_fields, decode_header, encode_header

MAX_SURFACES = 500
_SURFACE = "id curvature curvature_variance sweep opacity"


def encode_surfaces(found: Surfaces) -> Fields:
    items = [
        {
            **copy_fields(item, _SURFACE),
            "start": {"x": item.start.real, "y": item.start.imag},
            "end": {"x": item.end.real, "y": item.end.imag},
            "covariance": np.ravel(item.covariance),
        }
        for item in found.items
    ]
    return {"header": encode_header(found), "surfaces": items}


def decode_surfaces(message: Any) -> Surfaces:
    if len(message.surfaces) > MAX_SURFACES:
        raise InputError(
            f"{len(message.surfaces)} surfaces are more than the limit of {MAX_SURFACES}"
        )
    items = tuple(
        Surface(
            complex(item.start.x, item.start.y),
            complex(item.end.x, item.end.y),
            np.reshape(item.covariance, (4, 4)),
            **copy_fields(item, _SURFACE),
        )
        for item in message.surfaces
    )
    if not all(
        1e-6 < abs(each.end - each.start) < 1e5 and np.isfinite(each.covariance).all()
        for each in items
    ):
        raise InputError("a surface has no length, or its ends or covariance are not finite")
    return Surfaces(*decode_header(message), items)


SURFACES_CODEC = Codec("nlos_perception/msg/SurfaceArray", encode_surfaces, decode_surfaces)
