from dataclasses import replace

import numpy as np
import pytest
import trimesh

from nlos_perception.cli import main
from nlos_perception.core.arrays import direction
from nlos_perception.core.errors import InputError
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.code import codewords, panels_needed
from nlos_perception.metasurface.design import design_site
from nlos_perception.metasurface.material import Material
from nlos_perception.metasurface.simulator.panels import Imperfections, print_panels
from nlos_perception.metasurface.site import load_site
from nlos_perception.metasurface.spec import Layout, Target, load_spec
from nlos_perception.metasurface.surface import shape_panel
from nlos_perception.radar.simulator.fmcw import wavenumbers
from trials.metasurface import AT_DESIGN, CASCADE, REFERENCE


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    assert main(["design", "--out", str(folder)]) == 0
    return folder


def brute_force_field(panel, source, target, frequency=79e9):
    """Every cell of a stored panel, with the textbook phase of a grounded slab under an air gap."""
    k = 2 * np.pi * frequency / 299_792_458
    n = np.sqrt(panel["permittivity"])
    t = panel["thickness"]
    phase = (
        np.pi
        - 2 * np.arctan2(np.sin(n * k * t) / n, np.cos(n * k * t))
        - 2 * k * (panel["cell_height"] - t)
    )
    y, z = panel["y"][:, None], panel["z"]
    a, b = (np.sqrt(p[0] ** 2 + (p[1] - y) ** 2 + (p[2] - z) ** 2) for p in (source, target))
    area = (y[1, 0] - y[0, 0]) * (z[1] - z[0])
    obliquity = np.sqrt(source[0] / a * target[0] / b)
    return (np.exp(1j * (phase - k * (a + b))) * obliquity / (a * b)).sum() * area * k / (2 * np.pi)


def test_the_code():
    assert [panels_needed(beams) for beams in (1, 3, 4, 5, 7, 8)] == [1, 2, 3, 3, 3, 4]
    assert list(codewords(7) @ [1, 2, 4]) == [0b001, 0b011, 0b010, 0b110, 0b111, 0b101, 0b100]
    assert (np.diff(codewords(31), axis=0).sum(axis=1) == 1).all()


@pytest.mark.parametrize(("permittivity", "millimetres"), [(2.4, 3.24), (2.6, 3.00), (3.0, 2.68)])
def test_thickness_for_a_full_turn_from_bare_copper(permittivity, millimetres):
    thickness = np.linspace(0, 0.004, 4001)
    reflection = Material(permittivity=permittivity, loss_tangent=0).reflection(
        thickness, 0.004, 79e9
    )
    lag = np.angle(reflection[0]) - np.unwrap(np.angle(reflection))
    assert np.interp(2 * np.pi, lag, thickness) == pytest.approx(millimetres * 1e-3, abs=1e-5)


def test_stored_panels_light_their_codewords_and_hold_between_beams(folder):
    words, perfect = codewords(7), 0.065 * 0.12 / 3.795e-3 / 24
    for index in range(3):
        panel = np.load(folder / f"panel_{index}.npz")

        def gain(degrees, panel=panel):
            return (
                abs(brute_force_field(panel, [4, 0, 0], 6 * direction(np.radians(degrees))))
                / perfect
            )

        gains = np.array([gain(4 + 4 * beam) for beam in range(7)])
        assert gains[words[:, index]].min() > 0.7
        assert gains[~words[:, index]].max() < 0.36
        for beam in np.flatnonzero(words[1:, index] & words[:-1, index]):
            assert gain(6 + 4 * beam) > 0.7


def test_the_simulators_field_matches_the_brute_force_sum(folder):
    lossless = replace(REFERENCE, material=replace(REFERENCE.material, loss_tangent=0))
    printed = print_panels(lossless, CASCADE, Imperfections(thickness=0), np.random.default_rng(0))[
        1
    ]
    surface = shape_panel(lossless, lossless.panels[1])
    panel = {**vars(surface), "permittivity": 2.6}
    antennas = AT_DESIGN.apply(CASCADE.tx_positions[[0, 11]])
    targets = np.array([[5.9, 1.2, 0.0], [3.0, 0.5, 0.1], [8.0, 2.9, -0.1]])
    fields = printed.field(antennas, targets, wavenumbers(CASCADE))
    for sample in (0, 100, 255):
        exact = [
            [brute_force_field(panel, a, p, CASCADE.frequencies[sample]) for p in targets]
            for a in antennas
        ]
        assert np.abs(fields[sample] - exact).max() < 0.03 * np.abs(exact).max()


def test_the_stl_is_a_watertight_copy_of_the_thickness_map(folder):
    mesh, panel = trimesh.load(folder / "panel_0.stl"), np.load(folder / "panel_0.npz")
    assert (mesh.is_watertight, mesh.is_winding_consistent) == (True, True)
    assert mesh.extents == pytest.approx([140, 250, 5], abs=0.01)
    border = (140 * 250 - 130 * 240) * 5
    assert mesh.volume == pytest.approx(
        130 * 240 * 1e3 * panel["thickness"].mean() + border, rel=1e-3
    )
    # Not mirrored: a cell near one corner has its own height.
    corner = 1e3 * np.array([panel["y"][20] - panel["y"].mean(), panel["z"][30]])
    nearest = np.abs(mesh.vertices[:, :2] - corner).sum(axis=1).argmin()
    assert mesh.vertices[nearest, 2] == pytest.approx(1e3 * panel["thickness"][20, 30], abs=1e-3)
    assert (folder / "report.png").stat().st_size > 50_000


def test_the_shipped_sites_are_what_their_specs_give(folder):
    assert load_site(folder / "site.yaml") == REFERENCE
    assert design_site(load_spec(shipped("config") / "road_spec.yaml")).site == load_site(
        shipped("config") / "road_site.yaml"
    )


def test_a_design_left_to_itself_covers_its_region_from_every_radar_position():
    design = design_site(replace(load_spec(), layout=Layout(resolution_deg=5)))
    site = design.site
    needed = np.sin(site.sensing_region.angles) + np.sin(site.hidden_region.angles)
    covered = site.deflections[[0, -1]] + np.array([-1, 1]) * site.beam_step / 2
    assert covered == pytest.approx(needed, abs=0.02)
    assert len(site.panels) == panels_needed(len(site.beam_angles_deg))
    assert design.snr_db >= 18


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        (lambda spec: replace(spec, target=Target(rcs_dbsm=-40)), "link budget"),
        (
            lambda spec: replace(spec, layout=replace(spec.layout, patch_size=(0.2, 0.12))),
            "beam-squint",
        ),
        (lambda spec: replace(spec, layout=replace(spec.layout, spacing=0.15)), "cannot resolve"),
        (lambda spec: replace(spec, layout=Layout(resolution_deg=0.5)), "the limit is 31"),
        (lambda spec: replace(spec, layout=Layout(max_width=0.3)), "max_width"),
        (lambda spec: replace(spec, hidden_region=((3, 1), (30, 5))), "longest path"),
        (lambda spec: replace(spec, hidden_region=((3, 1), (-3, 5))), "off the panels' normal"),
        (lambda spec: replace(spec, material=Material(cell_size=(0.003, 0.003))), "alias"),
    ],
)
def test_an_impossible_spec_is_refused_with_its_limit(change, limit):
    with pytest.raises(InputError, match=limit):
        design_site(change(load_spec()))


def test_the_link_budget_knows_the_material():
    spec, lossy = load_spec(), Material(loss_tangent=0.05)
    spec = replace(spec, target=replace(spec.target, snr_db=5))
    designs = [design_site(replace(spec, material=each)) for each in (spec.material, lossy)]
    antenna, target = np.array([[4.0, 0, 0]]), 6 * direction(np.radians([4.0]))
    gains = [
        print_panels(each.site, CASCADE, Imperfections(thickness=0), np.random.default_rng(0))[0]
        .field(antenna, target, wavenumbers(CASCADE))[128]
        .item()
        for each in designs
    ]
    simulated = 40 * np.log10(abs(gains[0] / gains[1]))
    assert simulated > 2
    assert designs[0].snr_db - designs[1].snr_db == pytest.approx(simulated, abs=0.5)


def test_beams_that_miss_the_hidden_region_are_refused():
    spec = load_spec()
    layout = replace(
        spec.layout, beam_angles_deg=tuple(-np.array(spec.layout.beam_angles_deg[::-1]))
    )
    with pytest.raises(InputError, match="do not cover hidden_region"):
        design_site(replace(spec, layout=layout))


def test_a_place_that_no_beam_needs_is_no_mirror():
    panel = replace(REFERENCE.panels[2], patches=REFERENCE.panels[2].patches[:3])
    surface = {**vars(shape_panel(REFERENCE, panel)), "permittivity": 2.6}
    perfect = 0.065 * 0.12 / 3.795e-3 / 24
    targets = 6 * direction(np.radians(np.arange(0, 10.0)))
    assert max(abs(brute_force_field(surface, [4, 0, 0], each)) for each in targets) < 0.3 * perfect
