"""Lanelet2 maps, the UTM grid, and a lidar's messages."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.core.lidar import LidarCloud, LidarScan
from nlos_perception.io.lanelet2 import read_lanelet2
from nlos_perception.io.messages.lidar import LIDAR_CLOUD_CODEC, LIDAR_SCAN_CODEC
from nlos_perception.io.messages.serialization import pack, parse, unpack
from nlos_perception.io.osm import east_north
from nlos_perception.io.utm import utm_offsets
from trials.maps import write_xml

ORIGIN = (49.0, 8.4)
WAYS = [
    ([0j, 10 + 0j], {"type": "wall"}),
    ([1j, 10 + 1j], {"type": "wall", "height": "0.5"}),
    ([2j, 10 + 2j], {"type": "fence"}),
    ([3j, 10 + 3j], {"type": "line_thin"}),
    ([20j, 9 + 20j, 9 + 29j], {"type": "virtual"}),
    ([20j, 29j, 9 + 29j], {"type": "virtual"}),
]
AREA = """<relation id="1"><member type="way" ref="5" role="outer"/>
<member type="way" ref="6" role="outer"/>
<tag k="type" v="multipolygon"/><tag k="subtype" v="building"/></relation>"""


@pytest.mark.parametrize("origin", [None, ORIGIN])
def test_lanelet2_is_read_by_local_coordinates_or_by_degrees(tmp_path, origin):
    path = write_xml(tmp_path / "map.osm", WAYS, origin, AREA)
    found = read_lanelet2(path, origin and partial(east_north, origin=origin))
    assert np.array(found.walls) == pytest.approx(np.array([[[0, 0], [10, 0]]]), abs=0.01)
    assert [line[0, 1] for line in found.low_barriers] == pytest.approx([1, 2], abs=0.01)
    assert np.shape(found.buildings) == (1, 2, 3, 2)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("</osm>", "", "not a Lanelet2 map"),
        ('<nd ref="1"/>', '<nd ref="99"/>', "node 99 is named"),
        ('ref="6" role', 'ref="66" role', "way 66 is named"),
        ('k="local_x"', 'k="other"', "neither local_x"),
        (
            'lat="" lon=""><tag k="local_x"',
            'lat="1" lon="1"><tag k="x"',
            "'map_origin_deg' is needed",
        ),
    ],
)
def test_a_damaged_lanelet2_map_is_named(tmp_path, old, new, complaint):
    path = tmp_path / "map.osm"
    write_xml(path, WAYS, relations=AREA)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"map.osm: .*{complaint}"):
        read_lanelet2(path, None)


def test_the_utm_grid_has_its_scale_and_its_convergence():
    """On the central meridian the scale is 0.9996. Beside it, north turns by dlon sin(latitude)."""
    north = np.array([49.01, 9.0])
    assert utm_offsets(north, (49, 9)) == pytest.approx(
        0.9996 * east_north(north, (49, 9)), abs=1e-3
    )
    x, y = utm_offsets(np.array([49.001, 11.0]), (49, 11))
    assert np.degrees(np.arctan2(-x, y)) == pytest.approx(2 * np.sin(np.radians(49)), abs=1e-3)


def test_a_lidars_cloud_may_be_larger_than_a_radars_and_loses_its_holes():
    positions = np.ones((260_000, 3))
    positions[0] = np.nan
    message = pack(LIDAR_CLOUD_CODEC, LidarCloud(1.0, "lidar", positions))
    assert unpack(LIDAR_CLOUD_CODEC, message).positions.shape == (259_999, 3)
    cut = SimpleNamespace(**vars(parse(LIDAR_CLOUD_CODEC.type_name, message)))
    cut.data = cut.data[:100]
    with pytest.raises(InputError, match="has only 100 bytes"):
        LIDAR_CLOUD_CODEC.decode(cut)


def test_a_scans_beams_without_a_return_give_no_point():
    scan = LidarScan(1.0, "lidar", 0.0, np.pi / 2, np.array([np.inf, 2, 0, np.nan]))
    positions = unpack(LIDAR_SCAN_CODEC, pack(LIDAR_SCAN_CODEC, scan)).positions
    assert positions == pytest.approx(np.array([[0, 2, 0]]), abs=1e-6)
