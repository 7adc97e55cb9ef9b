"""``nlos trace``: the drawn drives, the files that it writes, and what it refuses."""

from itertools import islice

import numpy as np
import pytest
import trimesh

pytest.importorskip("mitsuba")
pytest.importorskip("shapely")

import shapely

from nlos_perception.core.outlines import box_outline, ego_outline
from nlos_perception.core.pose import Pose
from nlos_perception.io.tables import read_table
from nlos_perception.sim.rays.contact import boxes, gaps
from nlos_perception.sim.rays.drawing import VARIANTS, draw_drives
from nlos_perception.sim.rays.recording import TRUTH_COLUMNS
from nlos_perception.sim.rays.scenario import Buildings, load_traced_scenario
from nlos_perception.sim.rays.shapes import sides_of, upright
from nlos_perception.sim.rays.street import Street
from nlos_perception.sim.rays.town import Town
from nlos_perception.surfaces.wall_map import WallMap

SMALL = """
duration: 1.03
ego: {path: [[-1, -20, 0], [3, 20, 0]]}
radars: [{}, {yaw_deg: 50, period: 0.1}]
buildings: {mesh: town.ply, centre: [69, 69]}
odometry_errors: {scale: 0.1}
road_users:
  - {name: walker, path: [[0, 3.8, -2], [2, 3.8, 2]]}
  - {name: hidden, kind: car, path: [[0, 40, 74]], heading_deg: 90}
  - {name: behind, kind: cyclist, path: [[0, -30, 0]]}
"""


def blocks():
    """A grid town of 64 m blocks and 10 m streets. Two long blocks part west from east."""
    rows = [
        (74 * column + 600 * side, 74 * row)
        for side in (0, 1)
        for column in range(3)
        for row in range(3)
    ]
    squares = [shapely.box(x, y, x + 64, y + 64) for x, y in rows]
    return [*squares, shapely.box(300, -50, 320, 260), shapely.box(488, -50, 508, 260)]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    walls = [upright(sides_of(shapely.get_coordinates(block)), 0, 15) for block in blocks()]
    path = tmp_path_factory.mktemp("town") / "town.ply"
    trimesh.Trimesh(**trimesh.triangles.to_kwargs(np.concatenate(walls))).export(path)
    return path


@pytest.fixture(scope="module")
def drives(town):
    kinds = ["corner", "parked", "near_miss", "open"]
    return list(islice(draw_drives(3, kinds, [Buildings(mesh=str(town))]), 16))


def test_nobody_drives_through_a_building_or_a_parked_car(drives):
    for drive in drives:
        scenario = drive.scenario
        x, y = scenario.buildings.centre
        solid = shapely.affinity.translate(shapely.union_all(blocks()), -x, -y)
        solid = shapely.union_all([solid, *shapely.polygons(scenario.parked_outlines)])
        for mover in (scenario.ego, *scenario.road_users):
            assert not shapely.intersects(boxes(mover, list(scenario.schedule)), solid).any()


def test_collisions_touch_at_the_last_scan_and_nothing_else_does(drives):
    assert {drive.kind for drive in drives} == set(VARIANTS)
    for drive in drives:
        scenario = drive.scenario
        for user in scenario.road_users:
            *before, last = gaps(scenario.ego, user, list(scenario.schedule))
            assert min(before) > 0
            assert (last == 0) == (drive.kind in ("corner", "parked"))
            assert drive.kind != "near_miss" or min(before) < 12


def test_a_corner_hides_its_road_user_at_first(drives):
    solid = shapely.union_all(blocks())
    for scenario in (drive.scenario for drive in drives if drive.kind == "corner"):
        ends = [scenario.viewpoint(1.9), scenario.road_users[0].state(1.9)[0].translation]
        assert shapely.LineString(np.array(ends)[:, :2] + scenario.buildings.centre).crosses(solid)


def test_the_halves_lie_apart(drives):
    for drive in drives:
        assert drive.half == ("tuning" if drive.scenario.buildings.centre[0] < 404 else "reporting")
    assert [drive.half for drive in drives] == 8 * ["tuning", "reporting"]


def test_a_street_that_runs_into_the_other_half_is_not_used(tmp_path):
    walls = upright(np.array([[[0, 0], [600, 0]], [[0, 14], [600, 14]]]), 0, 15)
    trimesh.Trimesh(**trimesh.triangles.to_kwargs(walls)).export(tmp_path / "avenue.stl")
    town = Town(Buildings(mesh=str(tmp_path / "avenue.stl")))
    arms = town.arms(100 + 7j, 50)
    assert [arm.half_width for arm in arms] == pytest.approx([7, 7], abs=1)  # The raster's cell.
    assert all(town.leaves_half(100 + 7j, arm) for arm in arms)


def test_a_city_and_an_extract_give_drives_between_their_walls(data):
    pytest.importorskip("osmium")
    for place in (Buildings(city="etoile"), Buildings(osm=str(data / "maps" / "Helsinki.osm.pbf"))):
        scenario = next(draw_drives(0, ["parked"], [place])).scenario
        walls = shapely.multilinestrings(Street(scenario, np.random.default_rng(0)).facades)
        distances = shapely.distance(boxes(scenario.ego, list(scenario.schedule)), walls)
        assert 0.2 < distances.min() < 14


def test_a_scenario_gives_its_four_files_and_the_bag_replays(town, tmp_path, nlos):
    path = town.with_name("small.yaml")
    path.write_text(SMALL)
    assert nlos("trace", path, "--bag", tmp_path / "one")[0] == 0

    table = read_table(tmp_path / "one.truth.csv", TRUTH_COLUMNS)
    flags = [table.numbers(name) for name in ("visible", "in_fov", "detectable", "collides")]
    first_rows = np.column_stack(flags)[:3].tolist()
    assert first_rows == [[1, 1, 1, 1], [0, 1, 0, 0], [1, 0, 0, 0]]
    x, y, yaw = (table.numbers(name)[-3] for name in ("ego_x", "ego_y", "ego_yaw"))
    assert (x, y, yaw) == (0, 0, 0)  # The truth has none of the odometry's error.
    walker = box_outline(Pose.planar(table.numbers("x")[-3], 0, np.pi / 2), 0.3, 0.45)
    assert shapely.Polygon(walker).intersects(shapely.Polygon(ego_outline(Pose())))

    wall_map = WallMap.load(tmp_path / "one.map.yaml")
    assert wall_map.error == pytest.approx(1.03, abs=0.02)
    assert {(-5, -5), (-69, -5)} in [{wall.start, wall.end} for wall in wall_map.walls]

    # The written scenario gives the same bag, and stays as it is when it is traced in place.
    written = tmp_path / "one.rays.yaml"
    assert load_traced_scenario(written) == load_traced_scenario(path)
    bag = (tmp_path / "one" / "one.mcap").read_bytes()
    written.write_text(written.read_text() + "# mine\n")
    assert nlos("trace", written, "--bag", tmp_path / "one")[0] == 0
    assert (tmp_path / "one" / "one.mcap").read_bytes() == bag
    assert written.read_text().endswith("# mine\n")

    status, output, _ = nlos("replay", tmp_path / "one", "--out", tmp_path / "replayed")
    assert status == 0
    assert "/radar_2/points: a radar, 11 messages" in output
    assert "/truth/points: the ground truth, 32 messages" in output


def test_drawing_resumes_and_does_not_depend_on_the_count_or_the_jobs(town, tmp_path, nlos):
    def draw(folder, count, *more):
        options = ["--kinds", "parked", "--places", town, "--out", tmp_path / folder]
        return nlos("trace", "--draw", count, *options, *more)

    name = "000_parked_child"
    bag = tmp_path / "a" / name / f"{name}.mcap"
    assert draw("a", 1)[0] == 0
    content, written = bag.read_bytes(), bag.stat().st_mtime_ns
    assert "1 finished drives are kept" in draw("a", 1)[2]
    status, _, errors = draw("a", 1, "--seed", 1)
    assert status == 2
    assert "another seed" in errors
    assert bag.stat().st_mtime_ns == written

    assert draw("b", 2, "--jobs", 2)[0] == 0
    assert (tmp_path / "b" / name / bag.name).read_bytes() == content
    index = read_table(tmp_path / "b" / "index.csv", ["name", "kind", "place", "half"]).columns
    assert index["name"] == [name, "001_parked_child"]
    assert index["half"] == ["tuning", "reporting"]


def test_an_empty_street_gives_empty_scans(tmp_path, nlos):
    path = tmp_path / "empty.yaml"
    path.write_text(
        "{duration: 0.1, ego: {path: [[0, 0, 0]]}, clutter: {road_density: 0}, radars: [{threshold_db: 20}]}"
    )
    assert nlos("trace", path, "--bag", tmp_path / "bag") == (0, "", "0 points over 0.1 s\n")


def test_the_shipped_scenario_ends_in_its_collision():
    scenario = load_traced_scenario("street_corner")
    before, last = gaps(scenario.ego, scenario.road_users[0], np.array([4.9, 5.0]))
    assert before > 0
    assert last == 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("version: 2", "version 2 is unknown"),
        ("buildings: {city: munich, mesh: a.ply}", "exactly one of"),
        ("buildings: {city: munic}", "did you mean 'munich'"),
        ("buildings: {mesh: absent.ply}", "absent.ply: cannot be read"),
        ("buildings: {mesh: junk.ply}", "junk.ply: not a readable mesh"),
        ("buildings: {city: etoile, centre: [5000, 0]}", "no building is within"),
        ("radars: []", "radars: there must be"),
        ("radars: [{threshold_db: 6}]", "false alarms"),
        ("materials: {walls: brick}", "'brick' is not known"),
    ],
)
def test_a_bad_scenario_gets_one_line_and_no_output(tmp_path, nlos, keys, cause):
    (tmp_path / "junk.ply").write_text("junk")
    path = tmp_path / "bad.yaml"
    path.write_text(f"duration: 0.1\nego: {{path: [[0, 0, 0]]}}\n{keys}")
    status, _, errors = nlos("trace", path, "--bag", tmp_path / "bag")
    assert status == 2
    assert cause in errors
    assert errors.count("\n") == 1
    assert {each.name for each in tmp_path.iterdir()} == {"junk.ply", "bad.yaml"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "give either"),
        ("street_corner", "needs --bag"),
        ("street_corner --bag b --seed 1", "--seed belongs to --draw"),
        ("--draw 1", "needs --out"),
        ("--draw 0 --out d", "at least 1"),
        ("--draw 1 --out d --places paris", "unknown place"),
    ],
)
def test_bad_options(nlos, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    status, _, errors = nlos("trace", *words.split())
    assert status == 2
    assert cause in errors
