"""Other vendors' clouds."""

from dataclasses import replace

import numpy as np
import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.io.messages.clouds import CLOUD_CODEC
from nlos_perception.io.messages.serialization import pack, unpack


def vendor_cloud(layout, order="<", **values):
    kind = np.dtype(
        {
            "names": list(layout),
            "formats": [order + code for code, _ in layout.values()],
            "offsets": [offset for _, offset in layout.values()],
            "itemsize": 48,
        }
    )
    points = np.zeros(1, kind)
    for name, value in values.items():
        points[name] = value
    codes = {"i2": 3, "f4": 7, "f8": 8}
    fields = [
        {"name": name, "offset": offset, "datatype": codes[code], "count": 1}
        for name, (code, offset) in layout.items()
    ]
    return {
        "height": 1,
        "width": 1,
        "fields": fields,
        "is_bigendian": order == ">",
        "point_step": 48,
        "data": points.view(np.uint8),
    }


def received(fields):
    return unpack(CLOUD_CODEC, pack(replace(CLOUD_CODEC, encode=dict), fields))


@pytest.mark.parametrize("order", "<>")
def test_any_vendors_fields_in_any_order_and_padding(order):
    layout = {"RCS": ("i2", 0), "range_rate": ("f8", 8), "y": ("f4", 20), "x": ("f4", 36)}
    cloud = received(vendor_cloud(layout, order, RCS=-7, range_rate=2.5, x=3, y=4))
    assert [*cloud.positions[0], cloud.doppler[0], cloud.snr[0]] == [3, 4, 0, 2.5, -7]
    layout = {name: ("f4", 4 * index) for index, name in enumerate(["x", "y", "vx", "vy"])}
    assert received(vendor_cloud(layout, order, x=3, y=4, vx=5, vy=0)).doppler == pytest.approx([3])


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"width": 2**31}, "limit"), ({"width": 2}, "only 48 bytes"), ({"fields": []}, "x and y")],
)
def test_an_oversized_or_inconsistent_cloud_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        received(vendor_cloud({"x": ("f4", 0), "y": ("f4", 4)}) | change)


def test_the_padding_after_each_row_is_skipped():
    rows = np.zeros((2, 5), "<f4")
    rows[:, :4] = [[1, 2, 3, 4], [5, 6, 7, 8]]
    organised = {"height": 2, "width": 2, "point_step": 8, "row_step": 20}
    fields = vendor_cloud({"x": ("f4", 0), "y": ("f4", 4)}) | organised
    cloud = received(fields | {"data": rows.ravel().view(np.uint8)})
    assert cloud.positions[:, :2].tolist() == [[1, 2], [3, 4], [5, 6], [7, 8]]
