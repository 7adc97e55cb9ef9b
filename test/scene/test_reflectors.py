import numpy as np
import pytest

from nlos_perception.core.plane import reflect
from nlos_perception.core.surfaces import OPAQUE, Surface, chords
from nlos_perception.scene.reflectors.model import ReflectorModel
from trials.labelled_drives import write_radarscenes_bag
from trials.reflectors import (
    distances,
    fold_lorry,
    rail_figures,
    segments,
    state_size,
    still_scans,
    street_scan,
)


def row(start, end, spacing=0.9):
    """Scatterers at uneven places between two points."""
    count = int(abs(end - start) / spacing) + 1
    steps = np.arange(count) + np.random.default_rng(count).uniform(-0.3, 0.3, count)
    return start + (end - start) * np.clip(steps / (count - 1), 0, 1)


def drive(scatterers, scans=30, speed=5, cross_sections=None, model=None, first=0):
    """``scatterers`` may be a function of the time."""
    rng, model = np.random.default_rng(0), model or ReflectorModel()
    for stamp in np.arange(first, first + scans) / 20:
        now = scatterers(stamp) if callable(scatterers) else scatterers
        assert model.add(street_scan(stamp, complex(speed * stamp), now, rng, cross_sections))
    return model


def walls_of(model):
    return [each for each in model.surfaces if each.opacity >= OPAQUE]


def distance_to(surfaces, point):
    outlines = np.reshape([each.outline() for each in surfaces], (-1, 17))
    return distances(np.array(point), segments(outlines))


RIGHT = row(2 - 5j, 45 - 5j)


def test_a_facade_is_one_plane_that_faces_the_radar_within_its_covariance():
    (wall,) = walls_of(drive(RIGHT))
    assert wall.kind == "planar"
    assert wall.start.real < wall.end.real
    assert wall.end.real == pytest.approx(45, abs=1.5)
    stds = np.sqrt(np.diag(wall.covariance))[[1, 3]]
    assert (np.abs([wall.start.imag + 5, wall.end.imag + 5]) < 3 * stds).all()
    assert stds.max() < 0.25
    assert np.linalg.eigvalsh(wall.covariance).min() > 0


def test_no_wall_runs_across_the_mouth_of_a_side_street():
    left = np.r_[row(2 + 6j, 18 + 6j), row(25 + 6j, 45 + 6j)]
    walls = walls_of(drive(np.r_[left, RIGHT]))
    assert distance_to(walls, 21.5 + 6j) > 2
    assert distance_to(walls, [15 + 6j, 28 + 6j]).max() < 0.2


def test_three_echoes_make_a_wall_at_a_corner_but_not_in_the_open():
    facade, echoes = row(25 + 6j, 45 + 6j), 25 + 1j * np.array([7.5, 8.8, 10.2])
    assert distance_to(walls_of(drive(np.r_[facade, echoes])), 25 + 9j) < 0.3
    elsewhere = 15 + (echoes - 25 - 9j) * np.exp(0.6j)
    assert distance_to(drive(np.r_[facade, elsewhere]).surfaces, 15) > 5


def test_a_facade_implies_a_side_wall_that_is_not_yet_believed_in():
    facade, side = drive(np.r_[row(25 + 6j, 45 + 6j), 12 - 19j]).reflectors
    assert facade.existence > 0.99
    assert side.surface.opacity < OPAQUE
    assert side.surface.start.imag == pytest.approx(6, abs=0.3)
    assert side.surface.end == pytest.approx(25 + 14j, abs=1.5)


def test_a_wall_goes_on_where_nobody_has_looked_but_not_where_it_was_seen_to_end():
    """The field of view ends at y = 17.3."""
    (wall,) = walls_of(drive(np.r_[row(10 - 6j, 10 + 30j), 20 - 30j], speed=0))
    assert wall.start.imag == pytest.approx(-6.7, abs=0.8)
    assert wall.end.imag > 19


def test_the_mirror_image_of_a_facade_starts_no_wall():
    left = row(2 + 6j, 45 + 6j)
    images = reflect(RIGHT, 6j, 1 + 6j)
    walls = walls_of(drive(np.r_[left, RIGHT, images]))
    assert sorted(round(each.start.imag) for each in walls) == [-5, 6]
    assert min(each.opacity for each in walls) > 0.9


@pytest.mark.parametrize("speed", [0.8, 1.5, 4])
def test_someone_who_crosses_with_no_doppler_leaves_no_wall(speed):
    def scatterers(stamp):
        return np.r_[RIGHT, 30 + 1j * (speed * stamp - 4) + np.array([0, 0.2j, 0.15])]

    model = ReflectorModel()
    for first in range(0, 80, 4):
        drive(scatterers, scans=4, speed=2, model=model, first=first)
        assert distance_to(model.surfaces, 30 + 1j * np.arange(-3, 8)).min() > 1


def test_parked_cars_are_bodies_with_gaps_between_them():
    starts = 12 + 5.6 * np.arange(4) - 2j
    sides = [start + np.linspace(0, 4.4, 8) for start in starts]
    cars = np.r_[np.concatenate(sides), starts[0] - 1j * np.array([0.8, 1.3, 1.8])]
    facade = row(2 + 6j, 45 + 6j)
    cross_sections = np.r_[np.full(len(cars), 0.0), np.full(len(facade), -15.0)]
    scatterers = np.r_[cars, facade]
    model = drive(scatterers, cross_sections=cross_sections)
    bodies = sorted(model.vehicles, key=lambda body: body.side.start.real)
    assert [body.side.start for body in bodies] == pytest.approx(starts, abs=0.4)
    assert [body.corners[2] for body in bodies] == pytest.approx(starts + 4.4 - 1.8j, abs=0.4)
    assert max(body.side.opacity for body in bodies) < 0.7
    assert distance_to(model.surfaces, starts[1:] - 0.6).min() > 0.3

    drive(scatterers, scans=4, cross_sections=cross_sections, model=model, first=30)
    assert {each.side.id for each in model.vehicles} == {each.side.id for each in bodies}


@pytest.mark.parametrize("radius", [80, -150])
def test_a_bend_is_one_arc(radius):
    """With a positive radius the street turns left, and its right side is hollow."""
    arc = -5j + 1j * radius * (1 - np.exp(1j * row(2, 40).real / radius))
    (wall,) = walls_of(drive(arc))
    assert wall.curvature == pytest.approx(-1 / radius, rel=0.15)
    assert distance_to([wall], arc[5:-1]).max() < 0.2


def test_chords_follow_an_arc_and_keep_its_side_and_errors():
    arc = Surface(0j, 40 + 0j, 0.01 * np.eye(4), 1 / 100, 0, 2 * np.arcsin(0.2), 0.7, 3)
    planes = chords(arc, 0.05)
    assert {(each.kind, each.opacity, each.id) for each in planes} == {("planar", 0.7, 3)}
    assert [planes[0].start, planes[-1].end] == pytest.approx([0, 40])
    assert 0.02 < distance_to(planes, arc.outline(200)).max() < 0.05
    assert planes[0].covariance[:2, :2] == pytest.approx(0.01 * np.eye(2))
    assert chords(planes[0]) == [planes[0]]


def test_walls_are_forgotten_when_the_scans_are_empty():
    model = drive(RIGHT)
    assert walls_of(drive(RIGHT[:0], scans=10, speed=0, model=model, first=30))
    assert drive(RIGHT[:0], scans=2, speed=0, model=model, first=300).surfaces == []


def test_the_state_does_not_grow_along_an_endless_street():
    def scatterers(stamp):
        return (RIGHT + 45 * (stamp * 30 // 45 + np.arange(3))[:, None]).ravel()

    model = drive(scatterers, scans=120, speed=30)
    early = state_size(model)
    drive(scatterers, scans=240, speed=30, model=model, first=120)
    assert state_size(model) < 1.03 * early
    assert distance_to(walls_of(model), 560 - 5j) < 0.3


def test_the_real_curved_rail_folds_the_image_of_the_lorry(data, tmp_path):
    bag = write_radarscenes_bag(tmp_path / "bag", data, 33, 41)
    frames = [frame for frame, _ in still_scans(bag)]
    share, miss = rail_figures(fold_lorry(frames, data, ReflectorModel()))
    assert share > 0.75
    assert miss < 1
