"""No output replaces an input, however the input is named."""

import shutil
from pathlib import Path

import pytest
import yaml

from nlos_perception.cli import main
from nlos_perception.io.files import shipped
from nlos_perception.metasurface.site import load_site

CONFIG = shipped("config")
SMALL_SPEC = yaml.safe_load((CONFIG / "reference_spec.yaml").read_text())
SMALL_SPEC["material"] = {"cell_size": [0.0012, 0.02]}
SCENE = "duration: 0.1\nego: {path: [[0, -12, 0]]}\n"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def refused(nlos, tmp_path, monkeypatch):
    """Runs a command in the test's folder, checks that it changes nothing, and gives its error."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        before = contents(tmp_path)
        status, _, errors = nlos(*words)
        assert status == 2
        assert errors.count("\n") == 1
        assert contents(tmp_path) == before
        return errors

    return run


@pytest.fixture
def bag(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "release/release_1/street", tmp_path / "bag")


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_a_link_hides_no_input(refused, bag, tmp_path, link):
    getattr(tmp_path / "tracks.csv", link)(bag / "parameters.yaml")
    assert "tracks.csv: this is an input" in refused("replay", bag, "--csv", "tracks.csv")


def test_the_picture_does_not_land_on_the_bag(refused, bag, tmp_path):
    (tmp_path / "scene.png").symlink_to(bag / "street.mcap")
    assert "scene.png: this is an input" in refused("replay", bag, "--out", ".")


def test_the_metadata_stays_when_only_the_bags_file_is_named(refused, bag):
    assert "recording" in refused("replay", bag / "street.mcap", "--csv", bag / "metadata.yaml")


def test_one_bags_table_does_not_land_on_another_bags_file(refused, bag, tmp_path):
    other = shutil.copytree(bag, tmp_path / "other")
    (other / "map_bag.csv").write_text("walls: []")
    (other / "parameters.yaml").write_text("wall_relay: {wall_map: map_bag.csv}")
    assert "this is an input" in refused("replay", bag, other, "--csv", other / "map.csv")


@pytest.mark.parametrize("command", ["replay --csv", "slam --trajectory"])
@pytest.mark.parametrize("folder", [".", "settings"])
def test_a_file_that_the_parameters_name_stays(refused, bag, tmp_path, command, folder):
    (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / folder / "p.yaml").write_text("metasurface_decoder: {sites: [mine.yaml]}")
    shutil.copy(CONFIG / "road_site.yaml", "mine.yaml")
    words = [*command.split(), "mine.yaml", bag, "--params", f"{folder}/p.yaml"]
    assert "mine.yaml: this is an input" in refused(*words)


def test_the_table_does_not_land_in_the_result_bag(refused, bag):
    assert "two outputs" in refused("replay", bag, "--csv", "out/result/metadata.yaml")


def test_a_cascades_own_files_stay(refused, tmp_path):
    (tmp_path / "capture").mkdir()
    (tmp_path / "capture/run.mmwave.json").write_text("{}")
    words = ["capture", "--config", CONFIG / "cascade_near.cfg", "--csv", "capture/run.mmwave.json"]
    assert "this is an input" in refused("points", *words)


def test_results_in_the_bags_folder_may_be_written_again(nlos, bag):
    (bag / "tracks.csv").write_text("old")
    (bag / "scene.png").write_text("old")
    assert nlos("replay", bag, "--out", bag, "--csv", bag / "tracks.csv")[0] == 0


@pytest.mark.parametrize(
    ("command", "name", "text"),
    [
        ("design site.yaml --out .", "site.yaml", yaml.safe_dump(SMALL_SPEC)),
        ("codebook codebook.png --out .", "codebook.png", "step_deg: 20"),
        ("demo scene.png --out .", "scene.png", SCENE + "street_radars: [{}]"),
        ("simulate parameters.yaml --bag .", "parameters.yaml", SCENE + "street_radars: [{}]"),
    ],
    ids=["design", "codebook", "demo", "simulate"],
)
def test_no_file_of_an_output_folder_lands_on_the_input(refused, tmp_path, command, name, text):
    (tmp_path / name).write_text(text)
    assert f"{name}: this is an input" in refused(*command.split())


def test_the_config_that_a_spec_names_stays(refused, tmp_path):
    shutil.copy(CONFIG / SMALL_SPEC["radar"]["config"], "report.png")
    spec = SMALL_SPEC | {"radar": SMALL_SPEC["radar"] | {"config": "report.png"}}
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec))
    assert "report.png: this is an input" in refused("design", "spec.yaml", "--out", ".")


def test_a_simulation_does_not_swap_the_sites_in_its_bag(refused, tmp_path):
    (tmp_path / "bag").mkdir()
    shutil.copy(CONFIG / "reference_site.yaml", "bag/site_1.yaml")
    sensors = "radar: {config: cascade_near.cfg}\nsites: [bag/site_1.yaml, reference_site.yaml]"
    (tmp_path / "scene.yaml").write_text(SCENE + sensors)
    assert "site_1.yaml: this is an input" in refused("simulate", "scene.yaml", "--bag", "bag")


@pytest.fixture(scope="module")
def first_design(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    (folder / "spec.yaml").write_text(yaml.safe_dump(SMALL_SPEC))
    assert main(["design", str(folder / "spec.yaml"), "--out", str(folder)]) == 0
    return folder


@pytest.fixture
def site_file(first_design, tmp_path):
    return shutil.copytree(first_design, tmp_path, dirs_exist_ok=True) / "site.yaml"


def design_again(run, site_file, **changes):
    spec = site_file.with_name("spec.yaml")
    spec.write_text(yaml.safe_dump(SMALL_SPEC | changes))
    return run("design", spec, "--out", site_file.parent)


@pytest.mark.parametrize("has_checksum", [True, False])
def test_a_survey_is_not_overwritten(refused, site_file, has_checksum):
    if not has_checksum:
        load_site(site_file).save(site_file)
    text = site_file.read_text()
    site_file.write_text(text.replace("position_tolerance: 0.05", "position_tolerance: 0.02"))
    assert "site.yaml: it has been edited" in design_again(refused, site_file)


def test_an_untouched_site_follows_its_spec(nlos, site_file):
    design_again(nlos, site_file, placement={"frame": "yard"})
    assert load_site(site_file).placement.frame == "yard"


def test_an_untouched_site_of_the_first_release_follows_its_spec(nlos, site_file):
    load_site(site_file).save(site_file)
    design_again(nlos, site_file, name="second")
    assert load_site(site_file).name == "second"


def test_notes_in_a_site_that_is_otherwise_the_same_stay(nlos, site_file):
    site_file.write_text(text := "# Checked with a total station.\n" + site_file.read_text())
    assert design_again(nlos, site_file)[0] == 0
    assert site_file.read_text() == text
