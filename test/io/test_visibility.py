"""The grid, regions and the safe speed as messages."""

from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.core.visibility import BLIND, ClearedRegion, Visibility
from nlos_perception.io.messages.serialization import pack, unpack
from nlos_perception.io.messages.visibility import CLEARED_REGION_CODEC, VISIBILITY_CODEC

GRID = Visibility(3.0, "odom", 10 - 20j, 0.5, np.array([[0, 43, 57], [100, -1, 120]], np.int8))


def test_a_grid_is_row_major_from_its_corner_and_unknown_is_blind():
    assert VISIBILITY_CODEC.encode(GRID)["data"].tolist() == [0, 43, 57, 100, -1, 120]
    grid = unpack(VISIBILITY_CODEC, pack(VISIBILITY_CODEC, GRID))
    places = np.array([11.2 - 19.9j, 10.1 - 19.4j, 10.6 - 19.4j, 11.2 - 19.4j, 9.9 - 19.9j])
    assert grid.at(places).tolist() == [57, 100, BLIND, BLIND, BLIND]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"width": 4}, "4 by 2 cells has 6 values"),
        ({"resolution": 0.0}, "resolution is 0"),
        ({"origin": {"orientation": {"z": 1.0, "w": 0.0}}}, "rotated"),
    ],
)
def test_a_bad_grid_is_refused(change, cause):
    fields = VISIBILITY_CODEC.encode(GRID)
    fields["info"] |= change
    with pytest.raises(InputError, match=cause):
        unpack(VISIBILITY_CODEC, pack(replace(VISIBILITY_CODEC, encode=lambda _: fields), GRID))


@pytest.mark.parametrize("outline", [np.zeros((2, 3)), np.full((4, 3), np.nan)])
def test_a_bad_region_is_refused(outline):
    with pytest.raises(InputError):
        unpack(
            CLEARED_REGION_CODEC, pack(CLEARED_REGION_CODEC, ClearedRegion(1.0, "radar", outline))
        )
