"""Buildings and streets from OpenStreetMap extracts."""

import numpy as np
import pytest

pytest.importorskip("osmium")

from nlos_perception.core.errors import InputError
from nlos_perception.io.osm import east_north, middle_of, read_buildings, read_streets


def extract(path, building_tags, road_tags=()):
    """A square building of 0.001 degree round a courtyard, and a road whose third node is missing."""
    square = [(0, 0), (0, 10), (10, 10), (10, 0)]
    yard = [(4, 4), (4, 6), (6, 6), (6, 4)]
    road = [(-2, 0), (-2, 5), (-2, 15), (-2, 20)]
    nodes = [
        f'<node id="{number}" lat="{60 + north / 1e4}" lon="{25 + east / 1e4}"/>'
        for number, (north, east) in enumerate(square + yard + road, 1)
    ]

    def tags(pairs):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in pairs.items())

    def way(number, members, pairs):
        references = "".join(f'<nd ref="{member}"/>' for member in members)
        return f'<way id="{number}">{references}{tags(pairs)}</way>'

    ways = [
        way(1, [1, 2, 3, 4, 1], {}),
        way(2, [5, 6, 7, 8, 5], {}),
        way(3, [9, 10, 99, 11, 12], {"highway": "residential", **dict(road_tags)}),
    ]
    relation = (
        '<relation id="1"><member type="way" ref="1" role="outer"/>'
        '<member type="way" ref="2" role="inner"/>'
        f"{tags({'type': 'multipolygon', 'building': 'yes', **building_tags})}</relation>"
    )
    path.write_text(f'<osm version="0.6">{"".join(nodes + ways)}{relation}</osm>')
    return path


@pytest.mark.parametrize(
    ("tags", "bottom", "top"),
    [
        ({}, 0, 12),
        ({"height": "17,5 m"}, 0, 17.5),
        ({"height": "100 ft"}, 0, 30.48),
        ({"height": "tall", "building:levels": "5"}, 0, 15),
        ({"min_height": "6", "height": "9"}, 6, 9),
        ({"building": "roof"}, 4, 7),
    ],
)
def test_a_building_has_its_courtyard_and_its_heights(tmp_path, tags, bottom, top):
    (building,) = read_buildings(extract(tmp_path / "a.osm", tags))
    assert [ring.shape for ring in building.rings] == [(5, 2), (5, 2)]
    assert (building.bottom, building.top) == pytest.approx((bottom, top))
    assert middle_of([building]) == pytest.approx((60.0005, 25.0005))


@pytest.mark.parametrize("tags", [{"building": "no"}, {"location": "underground"}])
def test_what_does_not_stand_in_the_street_is_left_out(tmp_path, tags):
    assert read_buildings(extract(tmp_path / "a.osm", tags)) == []


def test_a_road_is_cut_at_a_missing_node_and_a_tunnel_is_left_out(tmp_path):
    assert [len(line) for line in read_streets(extract(tmp_path / "a.osm", {}))] == [2, 2]
    assert read_streets(extract(tmp_path / "b.osm", {}, {"tunnel": "yes"})) == []


def test_degrees_become_metres_east_and_north():
    # At 60 degrees north, a degree of longitude is 55,800 m and one of latitude is 111,412 m.
    metres = east_north(np.array([[60, 25.001], [60.001, 25]]), (60, 25))
    np.testing.assert_allclose(metres, [[55.8, 0], [0, 111.412]], atol=2e-3)


def test_a_real_extract(data):
    buildings = read_buildings(data / "maps" / "Helsinki.osm.pbf")
    assert len(buildings) > 400
    assert middle_of(buildings) == pytest.approx((60.17, 24.94), abs=0.01)
    assert all((ring[0] == ring[-1]).all() for each in buildings for ring in each.rings)


@pytest.mark.parametrize("name", ["a.osm", "a.osm.pbf", "a.txt"])
def test_a_file_that_is_no_extract_is_named(tmp_path, name):
    (tmp_path / name).write_text("<osm version=")
    with pytest.raises(InputError, match=f"{name}: not a readable"):
        read_buildings(tmp_path / name)
