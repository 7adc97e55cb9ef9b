"""Saved point clouds, as ``nlos surfaces`` reads them."""

import json
import struct

import numpy as np
import pytest

from nlos_perception.io.pcd import read_pcd

WALL = np.column_stack([np.full(40, 3.0), np.linspace(-2, 2, 40), np.zeros(40)])


def pcd(points, encoding, viewpoint="0 0 0 1 0 0 0"):
    """With fields of other sizes and padding round x, y and z, as PCL writes them."""
    header = (
        "# .PCD v0.7 - Point Cloud Data file format\nVERSION 0.7\nFIELDS ring _ x y z _\n"
        "SIZE 2 1 8 4 4 1\nTYPE U U F F F U\nCOUNT 1 2 1 1 1 1\n"
        f"WIDTH {len(points)}\nHEIGHT 1\nVIEWPOINT {viewpoint}\nPOINTS {len(points)}\nDATA {encoding}\n"
    )
    if encoding == "ascii":
        return (header + "".join(f"10 0 0 {x} {y} {z} 0\n" for x, y, z in points)).encode()
    return header.encode() + b"".join(struct.pack("<H2xdffx", 10, *point) for point in points)


def only_plane(result):
    status, output, _ = result
    (surface,) = json.loads(output)
    assert status == 0
    assert surface["kind"] == "planar"
    return np.array([surface["start"], surface["end"]])


@pytest.mark.parametrize("name", ["wall.csv", "wall.pcd"])
def test_the_saved_wall_is_one_plane_at_three_metres(nlos, data, name):
    ends = only_plane(nlos("surfaces", data / "faults/saved-points" / name, "--json"))
    assert ends[:, 0] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("encoding", ["ascii", "binary"])
def test_a_pcd_gives_its_points_and_viewpoint(tmp_path, encoding):
    (tmp_path / "a.pcd").write_bytes(pcd(WALL, encoding, "6 1 2 1 0 0 0"))
    cloud = read_pcd(tmp_path / "a.pcd")
    assert cloud.positions == pytest.approx(WALL, abs=1e-6)
    assert cloud.viewpoint.tolist() == [6, 1, 2]


@pytest.mark.parametrize(("sensor_x", "seen_x"), [(0, 3), (7, 3.8)])
def test_of_a_wall_and_its_ghost_the_one_nearer_the_viewpoint_is_kept(
    nlos, tmp_path, sensor_x, seen_x
):
    points = np.vstack([WALL, WALL + [0.8, 0, 0], np.full((5, 3), np.nan)])
    (tmp_path / "cloud").write_bytes(pcd(points, "binary", f"{sensor_x} 0 0 1 0 0 0"))
    ends = only_plane(nlos("surfaces", tmp_path / "cloud", "--json"))
    assert ends[:, 0] == pytest.approx(seen_x, abs=0.05)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pcd(WALL, "binary")[:-30], "cut short"),
        (pcd(WALL, "ascii").replace(b"POINTS 40", b"POINTS 4000000000"), "but it holds 40"),
        (pcd(WALL, "ascii").replace(b" 3.0 ", b" three "), "damaged"),
        (pcd(WALL, "binary_compressed"), "binary_compressed; save it as ascii or binary"),
        (pcd(WALL, "ascii", "0 0"), "VIEWPOINT"),
        (pcd(WALL, "ascii").replace(b" x ", b" u "), "'x'"),
        (pcd(WALL, "ascii").replace(b"SIZE 2", b"SIZE 3"), "unknown TYPE"),
        (pcd(WALL * np.nan, "ascii"), "none of its points"),
        (b"", "not a PCD file"),
    ],
    ids=range(9),
)
def test_a_bad_pcd_is_named_with_its_cause(nlos, tmp_path, content, cause):
    (tmp_path / "a.pcd").write_bytes(content)
    status, _, errors = nlos("surfaces", tmp_path / "a.pcd")
    assert status == 2
    assert errors.startswith(f"nlos: {tmp_path / 'a.pcd'}: ")
    assert cause in errors


def test_moving_points_of_a_standing_radar_make_no_wall(nlos, tmp_path):
    rows = [f"0,{x},{y},0" for x, y, _ in WALL] + [f"1,1.5,{y},1.2" for _, y, _ in WALL[1:]]
    (tmp_path / "a.csv").write_text("\n".join(["frame,x,y,doppler", *rows]))
    assert only_plane(nlos("surfaces", tmp_path / "a.csv", "--json"))[:, 0] == pytest.approx(3)


@pytest.mark.parametrize("header", ["sensor_x,z,x,y", "SensorX,SensorY,x,y"])
def test_a_misspelt_sensor_column_does_not_put_the_sensor_at_the_origin(nlos, tmp_path, header):
    (tmp_path / "a.csv").write_text(f"{header}\n1,1,2,2\n")
    assert "there is no column 'sensor_" in nlos("surfaces", tmp_path / "a.csv")[2]


def test_a_table_of_unknown_origin_is_warned_of(nlos, tmp_path):
    (tmp_path / "a.csv").write_text("sx,sy,x,y\n1,1,2,2\n")
    assert "taken to be at the origin" in nlos("surfaces", tmp_path / "a.csv")[2]
