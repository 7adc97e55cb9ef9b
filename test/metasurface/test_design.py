from dataclasses import replace

import numpy as np
import pytest
import trimesh

from nlos_perception.cli import main
from nlos_perception.core.arrays import direction
from nlos_perception.core.errors import InputError
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.angle_code import codewords, panels_needed
from nlos_perception.metasurface.design import design_site
from nlos_perception.metasurface.material import Material
from nlos_perception.metasurface.simulator.panels import Imperfections, print_panels
from nlos_perception.metasurface.site import load_site
from nlos_perception.metasurface.spec import Layout, Target, load_spec
from nlos_perception.metasurface.surface import shape_panel
from nlos_perception.radar.simulator.fmcw import wavenumbers
from trials.metasurface import AT_DESIGN, CASCADE, REFERENCE

# The field of a perfect patch: its area, over the wavelength and the two legs of 4 m and 6 m.
PERFECT_FIELD = 0.065 * 0.12 / 3.795e-3 / 24


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    assert main(["design", "--out", str(folder)]) == 0
    return folder


def brute_force_field(panel, source, target, frequency=79e9):
    """Every cell of a stored panel, with the textbook phase of a grounded slab under an air gap."""
    wavenumber = 2 * np.pi * frequency / 299_792_458
    index = np.sqrt(panel["permittivity"])
    in_slab = index * wavenumber * panel["thickness"]
    in_air = wavenumber * (panel["cell_height"] - panel["thickness"])
    phase = np.pi - 2 * np.arctan2(np.sin(in_slab) / index, np.cos(in_slab)) - 2 * in_air
    y, z = panel["y"][:, None], panel["z"]

    def distances_to(point):
        return np.sqrt(point[0] ** 2 + (point[1] - y) ** 2 + (point[2] - z) ** 2)

    inward, outward = distances_to(source), distances_to(target)
    area = (y[1, 0] - y[0, 0]) * (z[1] - z[0])
    obliquity = np.sqrt(source[0] / inward * target[0] / outward)
    waves = np.exp(1j * (phase - wavenumber * (inward + outward))) * obliquity / (inward * outward)
    return waves.sum() * area * wavenumber / (2 * np.pi)


def relative_gain(panel, degrees):
    """The field from the design position to a target 6 m away, against a perfect patch's."""
    target = 6 * direction(np.radians(degrees))
    return abs(brute_force_field(panel, [4, 0, 0], target)) / PERFECT_FIELD


def flawless_panels(site):
    return print_panels(site, CASCADE, Imperfections(thickness=0), np.random.default_rng(0))


def test_the_gray_code_is_shortest_and_changes_one_panel_between_beams():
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
    for index, lit in enumerate(codewords(7).T):
        panel = np.load(folder / f"panel_{index}.npz")
        gains = np.array([relative_gain(panel, 4 + 4 * beam) for beam in range(7)])
        assert gains[lit].min() > 0.7
        assert gains[~lit].max() < 0.36
        for beam in np.flatnonzero(lit[1:] & lit[:-1]):
            assert relative_gain(panel, 6 + 4 * beam) > 0.7


def test_the_simulators_field_matches_the_brute_force_sum(folder):
    lossless = replace(REFERENCE, material=replace(REFERENCE.material, loss_tangent=0))
    printed = flawless_panels(lossless)[1]
    panel = {**vars(shape_panel(lossless, lossless.panels[1])), "permittivity": 2.6}
    antennas = AT_DESIGN.apply(CASCADE.tx_positions[[0, 11]])
    targets = np.array([[5.9, 1.2, 0.0], [3.0, 0.5, 0.1], [8.0, 2.9, -0.1]])
    fields = printed.field(antennas, targets, wavenumbers(CASCADE))
    for sample in (0, 100, 255):
        frequency = CASCADE.frequencies[sample]
        exact = [
            [brute_force_field(panel, antenna, target, frequency) for target in targets]
            for antenna in antennas
        ]
        assert np.abs(fields[sample] - exact).max() < 0.03 * np.abs(exact).max()


def test_the_stl_is_a_watertight_copy_of_the_thickness_map(folder):
    mesh = trimesh.load(folder / "panel_0.stl")
    panel = np.load(folder / "panel_0.npz")
    assert mesh.is_watertight
    assert mesh.is_winding_consistent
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


def test_an_automatic_design_covers_its_region_from_every_radar_position():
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
    spec = load_spec()
    spec = replace(spec, target=replace(spec.target, snr_db=5))
    usual = design_site(spec)
    lossy = design_site(replace(spec, material=Material(loss_tangent=0.05)))

    def mid_chirp_field(design):
        antenna = np.array([[4.0, 0, 0]])
        target = 6 * direction(np.radians([4.0]))
        panel = flawless_panels(design.site)[0]
        return panel.field(antenna, target, wavenumbers(CASCADE))[128].item()

    simulated_loss_db = 40 * np.log10(abs(mid_chirp_field(usual) / mid_chirp_field(lossy)))
    assert simulated_loss_db > 2
    assert usual.snr_db - lossy.snr_db == pytest.approx(simulated_loss_db, abs=0.5)


def test_beams_that_miss_the_hidden_region_are_refused():
    spec = load_spec()
    layout = replace(
        spec.layout, beam_angles_deg=tuple(-np.array(spec.layout.beam_angles_deg[::-1]))
    )
    with pytest.raises(InputError, match="do not cover hidden_region"):
        design_site(replace(spec, layout=layout))


def test_an_area_without_a_patch_gives_no_specular_reflection():
    panel = replace(REFERENCE.panels[2], patches=REFERENCE.panels[2].patches[:3])
    stored = {**vars(shape_panel(REFERENCE, panel)), "permittivity": 2.6}
    assert max(relative_gain(stored, degrees) for degrees in range(10)) < 0.3
