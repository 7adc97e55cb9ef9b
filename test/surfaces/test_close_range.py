import json

import numpy as np
import pytest

from nlos_perception.core.plane import closest_on_segment, to_xy
from nlos_perception.surfaces.shapes import SurfacePoints
from nlos_perception.surfaces.simulator.corridor import Box
from nlos_perception.surfaces.specular import fit_specular
from trials.surfaces import (
    DISTANCE,
    EDGE,
    ORIENTATION,
    RADIUS,
    RIGHT_KIND,
    WALL,
    make_object,
    simulate_points,
    surface_errors,
    thesis_trial,
)


@pytest.mark.parametrize(
    ("transmitters", "max_edge", "max_distance", "max_orientation"),
    [(2, 0.0117, 0.0122, 0.6), (1, 0.0243, 0.0208, 1.05)],
)
def test_the_thesis_six_setups_with_half_its_errors(
    transmitters, max_edge, max_distance, max_orientation
):
    rows = np.vstack([thesis_trial(seed, transmitters, [fit_specular])[0] for seed in (0, 1)])
    assert rows[:, RIGHT_KIND].all()
    assert np.nanmean(rows[:, EDGE]) <= max_edge
    assert np.nanmean(rows[:, DISTANCE]) <= max_distance
    assert np.nanmean(rows[:, ORIENTATION]) <= max_orientation
    assert np.nanmax(rows[:, RADIUS]) <= 0.02


@pytest.mark.parametrize("seed", [7, 26, 35])
def test_a_noisy_box_is_one_plate_with_nothing_behind_it(seed):
    """In these scans, far corners line up like a second surface, or near ones like a gentle arc."""
    (rows,) = thesis_trial(seed, 1, [fit_specular])
    assert rows[:, RIGHT_KIND].all()


def test_box_cylinder_and_wall_in_one_scan():
    box = make_object(1.465, 6.18, 0.6)
    cylinder = make_object(0.73, None, 1.7)
    found = fit_specular(simulate_points([box, cylinder, WALL], 2, np.random.default_rng(0)))
    box_errors = surface_errors(box, found)
    assert box_errors.right_kind
    assert box_errors.edge <= 0.03
    radii = [1 / surface.curvature for surface in found if surface.curvature]
    assert min(abs(radius - cylinder.radius) for radius in radii) < 0.02
    planes = [surface for surface in found if surface.kind == "planar"]
    distances_from_wall = [np.abs(plane.outline().imag - 3).max() for plane in planes]
    assert min(distances_from_wall) < 0.02


def plate_from_a_curved_path():
    rng = np.random.default_rng(0)
    box = Box(0.8 + 1.5j, 1.5 + 1.7j)
    sensors = np.linspace(0, 2.6, 60) + 0.3j * np.sin(np.linspace(0, 5, 60))
    rays = closest_on_segment(sensors, box.left, box.right) - sensors
    range_factors = 1 + rng.normal(0, 0.002, 60)
    bearing_errors = rng.normal(0, 0.01, 60)
    return box, SurfacePoints(sensors, sensors + rays * range_factors * np.exp(1j * bearing_errors))


def test_any_trajectory_will_do_and_the_errors_are_within_their_covariance():
    box, points = plate_from_a_curved_path()
    (found,) = fit_specular(points)
    assert [found.start, found.end] == pytest.approx([box.right, box.left], abs=0.02)
    orientation, orientation_std = found.orientation
    assert abs(orientation - np.angle(box.left - box.right)) < 3 * orientation_std
    assert 3 * orientation_std < np.radians(2)


def test_the_command(nlos, tmp_path):
    box, points = plate_from_a_curved_path()
    rows = np.column_stack(
        [points.sensors.real, points.sensors.imag, points.positions.real, points.positions.imag]
    )
    np.savetxt(
        tmp_path / "points.csv", rows, delimiter=",", header="sensor_x,sensor_y,x,y", comments=""
    )
    (found,) = json.loads(nlos("surfaces", tmp_path / "points.csv", "--json")[1])
    assert found["kind"] == "planar"
    assert found["radius"] is None
    assert found["end"] == pytest.approx([box.left.real, box.left.imag], abs=0.02)

    (tmp_path / "few.csv").write_text("sensor_x,sensor_y,x,y\n0,0,0,1\n")
    status, output, _ = nlos("surfaces", tmp_path / "few.csv", "--json")
    assert status == 0
    assert output == "[]\n"

    (tmp_path / "bad.csv").write_text("sensor_x,sensor_y,x,y\n0,0,nan,1\n")
    _, _, errors = nlos("surfaces", tmp_path / "bad.csv")
    assert "line 2: x is" in errors


def test_a_street_is_recognised_though_no_two_rows_share_a_sensor_position(nlos, tmp_path):
    rng = np.random.default_rng(0)
    sensors = np.repeat(np.arange(20.0), 30) + rng.normal(0, 0.002, 600)
    rows = np.column_stack(
        [sensors, 0 * sensors, rng.uniform(0, 28, 600), rng.normal(6, 0.05, 600)]
    )
    np.savetxt(tmp_path / "wall.csv", rows, delimiter=",", header="sensor_x,sensor_y,x,y")
    (found,) = json.loads(nlos("surfaces", tmp_path / "wall.csv", "--json")[1])
    assert found["start"] == pytest.approx([28, 6], abs=0.5)
    assert found["end"] == pytest.approx([0, 6], abs=0.5)


def measure(sensors, targets, rng, range_std=0.003):
    """Add noise in range and bearing to ``targets``, which is (object, sensor)."""
    rays = (targets - sensors).ravel()
    log_range_errors = rng.normal(0, range_std / np.abs(rays))
    bearing_errors = rng.normal(0, 0.01, len(rays))
    sensors = np.tile(sensors, len(targets))
    return SurfacePoints(sensors, sensors + rays * np.exp(log_range_errors + 1j * bearing_errors))


def specular_point_on_cylinder(sensors, centre, radius):
    return centre + radius * np.exp(1j * np.angle(sensors - centre))


def test_two_cylinders_close_together_are_not_one_plane_in_any_order_of_rows():
    rng = np.random.default_rng(0)
    sensors = np.arange(0, 3, 0.05) + 0j
    centres = np.array([[1.2 + 1j], [1.65 + 1j]])
    in_order = measure(sensors, specular_point_on_cylinder(sensors, centres, 0.15), rng)
    shuffled = in_order[rng.permutation(len(in_order))]
    for points in (in_order, shuffled):
        radii = [1 / surface.curvature for surface in fit_specular(points)]
        assert radii == pytest.approx([0.15, 0.15], abs=0.01)


def surfaces_by_command(nlos, path, points):
    rows = np.hstack([to_xy(points.sensors), to_xy(points.positions)])
    np.savetxt(path, rows, delimiter=",", header="sensor_x,sensor_y,x,y")
    return json.loads(nlos("surfaces", path, "--json")[1])


def test_smooth_things_along_a_street_keep_their_kinds(nlos, tmp_path):
    rng = np.random.default_rng(0)
    sensors = np.arange(0, 40, 0.5) + 0j
    plates = [(8 + 3j, 12.5 + 3j), (20 + 3j, 24.5 + 3j), (3 - 7j, 17 - 7j)]
    targets = [
        *(closest_on_segment(sensors, start, end) for start, end in plates),
        specular_point_on_cylinder(sensors, 30 - 8j, 2),
    ]
    found = surfaces_by_command(
        nlos, tmp_path / "street.csv", measure(sensors, np.array(targets), rng, 0.03)
    )
    assert [surface["kind"] for surface in found] == ["planar"] * 3 + ["curved"]
    assert found[3]["radius"] == pytest.approx(2, abs=0.1)


def test_a_narrow_street_with_clutter_has_two_walls(nlos, tmp_path):
    rng = np.random.default_rng(0)
    sensors = np.arange(0, 30, 0.5) + 0j
    targets = sensors + rng.normal(0, 4, (30, 60)) + 3j * rng.choice([-1, 1], (30, 60))
    # The first four rows become clutter.
    targets[:4] = sensors + rng.uniform(-8, 8, (4, 60, 2)) @ [1, 1j]
    found = surfaces_by_command(nlos, tmp_path / "alley.csv", measure(sensors, targets, rng, 0.1))
    assert sorted(surface["start"][1] for surface in found) == pytest.approx([-3, 3], abs=0.15)
