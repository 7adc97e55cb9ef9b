import json

import numpy as np
import pytest

from nlos_perception.core.plane import closest_on_segment, to_xy
from nlos_perception.surfaces.shapes import Glints
from nlos_perception.surfaces.simulator.corridor import Box
from nlos_perception.surfaces.specular import fit_specular
from trials.surfaces import WALL, errors, place, scan, thesis_trial


@pytest.mark.parametrize(
    ("transmitters", "limits"), [(2, [0.0117, 0.0122, 0.6]), (1, [0.0243, 0.0208, 1.05])]
)
def test_the_thesis_six_setups_with_half_its_errors(transmitters, limits):
    rows = np.vstack([thesis_trial(seed, transmitters, [fit_specular])[0] for seed in (0, 1)])
    assert rows[:, 0].all()
    assert (np.nanmean(rows[:, 1:4], axis=0) <= limits).all()
    assert np.nanmax(rows[:, 4]) <= 0.02


@pytest.mark.parametrize("seed", [7, 26, 35])
def test_a_noisy_box_is_one_plate_with_nothing_behind_it(seed):
    """In these scans, far corners line up like a second surface, or near ones like a gentle arc."""
    assert thesis_trial(seed, 1, [fit_specular])[0, :, 0].all()


def test_box_cylinder_and_wall_in_one_scan():
    box, cylinder = place(1.465, 6.18, 0.6), place(0.73, None, 1.7)
    found = fit_specular(scan([box, cylinder, WALL], 2, np.random.default_rng(0)))
    assert errors(box, found)[:2] == pytest.approx((1, 0), abs=0.03)
    assert any(
        each.curvature and abs(1 / each.curvature - cylinder.radius) < 0.02 for each in found
    )
    assert any(
        each.kind == "planar" and np.abs(each.outline().imag - 3).max() < 0.02 for each in found
    )


def plate_from_a_curved_path():
    rng, box = np.random.default_rng(0), Box(0.8 + 1.5j, 1.5 + 1.7j)
    sensors = np.linspace(0, 2.6, 60) + 0.3j * np.sin(np.linspace(0, 5, 60))
    rays = closest_on_segment(sensors, box.left, box.right) - sensors
    return box, Glints(
        sensors,
        sensors + rays * (1 + rng.normal(0, 0.002, 60)) * np.exp(1j * rng.normal(0, 0.01, 60)),
    )


def test_any_trajectory_will_do_and_the_errors_are_within_their_covariance():
    box, glints = plate_from_a_curved_path()
    (found,) = fit_specular(glints)
    assert [found.start, found.end] == pytest.approx([box.right, box.left], abs=0.02)
    orientation, doubt = found.orientation
    assert abs(orientation - np.angle(box.left - box.right)) < 3 * doubt < np.radians(2)


def test_the_command(nlos, tmp_path):
    box, glints = plate_from_a_curved_path()
    rows = np.column_stack(
        [glints.sensors.real, glints.sensors.imag, glints.points.real, glints.points.imag]
    )
    np.savetxt(
        tmp_path / "points.csv", rows, delimiter=",", header="sensor_x,sensor_y,x,y", comments=""
    )
    (found,) = json.loads(nlos("surfaces", tmp_path / "points.csv", "--json")[1])
    assert (found["kind"], found["radius"]) == ("planar", None)
    assert found["end"] == pytest.approx([box.left.real, box.left.imag], abs=0.02)

    (tmp_path / "few.csv").write_text("sensor_x,sensor_y,x,y\n0,0,0,1\n")
    assert nlos("surfaces", tmp_path / "few.csv", "--json")[:2] == (0, "[]\n")
    (tmp_path / "bad.csv").write_text("sensor_x,sensor_y,x,y\n0,0,nan,1\n")
    assert "line 2: x is" in nlos("surfaces", tmp_path / "bad.csv")[2]


def test_a_street_is_recognised_though_no_two_rows_share_a_place(nlos, tmp_path):
    rng = np.random.default_rng(0)
    sensors = np.repeat(np.arange(20.0), 30) + rng.normal(0, 0.002, 600)
    rows = np.column_stack(
        [sensors, 0 * sensors, rng.uniform(0, 28, 600), rng.normal(6, 0.05, 600)]
    )
    np.savetxt(tmp_path / "wall.csv", rows, delimiter=",", header="sensor_x,sensor_y,x,y")
    (found,) = json.loads(nlos("surfaces", tmp_path / "wall.csv", "--json")[1])
    assert [*found["start"], *found["end"]] == pytest.approx([28, 6, 0, 6], abs=0.5)


def seen_from(sensors, points, rng, noise=0.003):
    """``points`` is (object, sensor)."""
    rays = (points - sensors).ravel()
    errors = rng.normal(0, noise / np.abs(rays)) + 1j * rng.normal(0, 0.01, len(rays))
    sensors = np.tile(sensors, len(points))
    return Glints(sensors, sensors + rays * np.exp(errors))


def on_cylinder(sensors, centre, radius):
    return centre + radius * np.exp(1j * np.angle(sensors - centre))


def test_two_cylinders_close_together_are_not_one_plane_in_any_order_of_rows():
    rng, sensors = np.random.default_rng(0), np.arange(0, 3, 0.05) + 0j
    glints = seen_from(
        sensors, on_cylinder(sensors, np.array([[1.2 + 1j], [1.65 + 1j]]), 0.15), rng
    )
    for rows in (glints, glints[rng.permutation(len(glints))]):
        assert [1 / each.curvature for each in fit_specular(rows)] == pytest.approx(
            [0.15] * 2, abs=0.01
        )


def surfaces_by_command(nlos, path, glints):
    rows = np.hstack([to_xy(glints.sensors), to_xy(glints.points)])
    np.savetxt(path, rows, delimiter=",", header="sensor_x,sensor_y,x,y")
    return json.loads(nlos("surfaces", path, "--json")[1])


def test_smooth_things_along_a_street_keep_their_kinds(nlos, tmp_path):
    rng, sensors = np.random.default_rng(0), np.arange(0, 40, 0.5) + 0j
    plates = [(8 + 3j, 12.5 + 3j), (20 + 3j, 24.5 + 3j), (3 - 7j, 17 - 7j)]
    points = [
        *(closest_on_segment(sensors, *each) for each in plates),
        on_cylinder(sensors, 30 - 8j, 2),
    ]
    found = surfaces_by_command(
        nlos, tmp_path / "street.csv", seen_from(sensors, np.array(points), rng, 0.03)
    )
    assert [each["kind"] for each in found] == ["planar"] * 3 + ["curved"]
    assert found[3]["radius"] == pytest.approx(2, abs=0.1)


def test_a_narrow_street_with_clutter_has_two_walls(nlos, tmp_path):
    rng, sensors = np.random.default_rng(0), np.arange(0, 30, 0.5) + 0j
    points = sensors + rng.normal(0, 4, (30, 60)) + 3j * rng.choice([-1, 1], (30, 60))
    points[:4] = sensors + rng.uniform(-8, 8, (4, 60, 2)) @ [1, 1j]
    found = surfaces_by_command(nlos, tmp_path / "alley.csv", seen_from(sensors, points, rng, 0.1))
    assert sorted(each["start"][1] for each in found) == pytest.approx([-3, 3], abs=0.15)
