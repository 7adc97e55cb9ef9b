"""Priors through the surface estimator, in a pipeline and in a replay."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import yaml

from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import RadarCloud
from nlos_perception.core.surfaces import Surface, Surfaces
from nlos_perception.core.transforms import Transform
from nlos_perception.io.bags import Bag
from nlos_perception.runtime.pipeline import Pipeline
from nlos_perception.runtime.topics import ANY_CLOUD, STATUS, SURFACES, TF
from nlos_perception.scene.priors.merging import FIRST_PRIOR_ID, Layer, offset_stds
from nlos_perception.surfaces.topics import ANY_LIDAR_CLOUD
from nlos_perception.surfaces.wall_map import KnownWalls, WallMap
from trials import lidar
from trials.bags import message, write_ros2
from trials.junction import BLOCKS, CANYON, ORIGIN, drive, mounts, radar_clouds, through
from trials.maps import block, write_xml

HIDDEN = (52 + 25j, 1j)  # A part of the side street that the radar never sees.
FACADE = (30 + 8j, 1)
FACES = [face for outline in BLOCKS for face in lidar.faces_of(outline, 12)]


@pytest.fixture
def extract(tmp_path):
    pytest.importorskip("osmium")
    pytest.importorskip("shapely")

    def settings(blocks=BLOCKS):
        ways = [(each, {"building": "yes"}) for each in blocks]
        return {"osm_map": write_xml(tmp_path / "town.osm", ways, ORIGIN), "map_origin_deg": ORIGIN}

    return settings


@pytest.fixture(scope="module")
def alone():
    return drive({})


def geometry(published):
    return [[(each.id, each.start, each.end) for each in item.items] for item in published]


def test_without_priors_no_status_is_published_and_the_side_street_is_unknown(alone):
    published, statuses = alone
    assert statuses == {}
    assert through(published[-1], *FACADE)
    assert not through(published[-1], *HIDDEN)


@pytest.mark.parametrize("error", [(0, 0, 0), (2, -2.2, 0.03)])
def test_a_misplaced_map_gives_the_hidden_wall_within_its_covariance(extract, error):
    published, statuses = drive(extract(), error)
    (wall,) = through(published[-1], *HIDDEN, tolerance=0.3)
    assert statuses["osm_map"].state == "working"
    assert abs((wall.start + wall.end).real / 2 - 52) < 3 * offset_stds([wall])[0] < 1
    assert wall.end.imag > wall.start.imag  # The street is on its left.


def test_a_wall_that_both_know_is_published_once_under_one_id(extract):
    published, _ = drive(extract(), (1, 1, 0))
    late = [item for item in published if item.stamp > 101.5]
    walls = [through(item, *FACADE) for item in late]
    assert {len(each) for each in walls} == {1}
    assert len({wall.id for (wall,) in walls}) == 1
    assert all(len({each.id for each in item.items}) == len(item.items) for item in published)


def test_along_a_straight_street_the_error_stays_as_stated(extract):
    published, _ = drive(extract(CANYON), (3, 1, 0), blocks=CANYON)
    (wall,) = through(published[-1], *FACADE, tolerance=0.15)
    assert wall.id >= FIRST_PRIOR_ID
    assert np.sqrt(wall.covariance[0, 0]) > 1.9
    assert offset_stds([wall])[0] < 0.3


def test_a_building_that_is_not_there_loses_all_its_walls(extract):
    settings = extract([*BLOCKS, block(30, 2, 42, 6)])
    published, statuses = drive(settings)
    assert statuses["osm_map"].state == "working"
    assert not through(published[-1], 36 + 2j, 1)
    assert not through(published[-1], 36 + 6j, 1)
    assert through(published[-1], *HIDDEN)


def test_a_wall_that_is_drawn_wrongly_is_moved_to_its_echoes(extract):
    published, _ = drive(extract([block(-30, 8.7, 40, 30), *BLOCKS[1:]]))
    assert len(through(published[-1], *FACADE, tolerance=0.15)) == 1
    assert len(through(published[-1], 30 - 6j, 1, tolerance=0.15)) == 1


@pytest.mark.parametrize(
    ("error", "fault"),
    [((0, 0, 0.6), "not_aligned"), ((900, 0, 0), "not_aligned"), (None, "not_placed")],
)
def test_a_map_that_does_not_fit_is_named_and_changes_nothing(extract, alone, error, fault):
    published, statuses = drive(extract(), error)
    assert (statuses["osm_map"].state, statuses["osm_map"].fault) == ("degraded", fault)
    assert geometry(published) == geometry(alone[0])


def test_a_lanelet2_map_gives_walls_and_low_barriers(tmp_path):
    pytest.importorskip("shapely")
    ways = [(each, {"type": "wall"}) for each in BLOCKS]
    ways.append(([46 + 20j, 46 + 40j], {"type": "guard_rail"}))
    published, _ = drive({"lanelet2_map": write_xml(tmp_path / "lanes.osm", ways)}, (1, -1, 0))
    assert [each.opacity > 0.5 for each in through(published[-1], *HIDDEN)] == [True]
    assert [each.opacity for each in through(published[-1], 46 + 30j, 1j)] == [0]


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"osm_map": "town.osm"}, "needs 'map_origin_deg'"),
        ({"map_origin_deg": [100, 0]}, "must be a latitude"),
        ({"lanelet2_map": "absent.osm"}, "absent.osm: cannot be read"),
        ({"saved_walls": "absent.yaml"}, "absent.yaml: cannot be read"),
        ({"save_walls": "/dev/null/walls.yaml"}, "cannot be written"),
        ({"other_surfaces": ["surfaces"]}, "own output"),
        ({"clouds": ["/top"], "lidar_clouds": ["top"]}, "both as a radar and as a prior"),
    ],
)
def test_a_bad_prior_is_refused_at_the_start(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        Pipeline({"surface_estimator": settings})


def sending(record_at):
    def send(pipeline, transform):
        if record := record_at(transform):
            with suppress(NlosError):
                pipeline.feed("theirs", record)

    return send


def theirs(stamp, frame="map", **changes):
    wall = Surface(52 + 8j, 52 + 30j, np.diag([0.01, 4, 0.01, 4]), opacity=1.0, id=7)
    return Surfaces(stamp, frame, (replace(wall, **changes),))


@pytest.mark.parametrize("roll", [0, np.pi])
def test_others_surfaces_are_turned_into_odom_with_their_covariance(roll):
    pose = Pose.from_euler((60, 0, 0), (roll, 0, np.pi / 2))
    side = np.cos(roll)
    ends = [8 + 8j * side, 30 + 8j * side][:: int(side)]
    given = Surface(*ends, np.diag([4, 0.01, 4, 0.01]), opacity=1.0)

    def send(pipeline, transform):
        pipeline.feed("/tf_static", (Transform(0.0, "odom", "mast", pose),))
        pipeline.feed("theirs", Surfaces(transform.stamp, "mast", (given,)))

    published, statuses = drive({"other_surfaces": ["theirs"]}, before_scan=send, count=8)
    (wall,) = through(published[-1], *HIDDEN)
    assert (wall.start, wall.end) == pytest.approx((52 + 8j, 52 + 30j))
    assert np.diag(wall.covariance) == pytest.approx([0.01, 4, 0.01, 4])
    assert statuses["surfaces"].state == "working"


@pytest.mark.parametrize(
    ("record_at", "fault"),
    [
        (lambda _: None, "silent"),
        (lambda each: theirs(each.stamp, "nowhere"), "not_placed"),
        (lambda each: theirs(each.stamp, curvature=np.nan), "bad_message"),
        (lambda each: theirs(each.stamp + 1000), "silent"),
    ],
)
def test_a_failing_topic_is_named_and_changes_nothing(alone, record_at, fault):
    published, statuses = drive({"other_surfaces": ["theirs"]}, before_scan=sending(record_at))
    assert (statuses["surfaces"].topic, statuses["surfaces"].fault) == ("theirs", fault)
    assert geometry(published) == geometry(alone[0])


def test_the_walls_of_a_source_that_falls_silent_are_dropped():
    send = sending(lambda each: each.stamp < 100.25 and theirs(each.stamp))
    published, statuses = drive({"other_surfaces": ["theirs"]}, before_scan=send, count=40)
    assert through(published[1], *HIDDEN)
    assert not through(published[-1], *HIDDEN)
    assert statuses["surfaces"].fault == "silent"


def sweep_at(transform, sweep=lidar.cloud):
    place = transform.pose.translation[0] + 0j
    return sweep(transform.stamp, FACES, place, 0.0, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("kind", "sweep"), [("lidar_clouds", lidar.cloud), ("lidar_scans", lidar.scan)]
)
def test_a_lidar_gives_the_wall_behind_the_radar(kind, sweep):
    send = sending(lambda each: sweep_at(each, sweep))
    published, statuses = drive({kind: ["theirs"]}, before_scan=send, count=8)
    assert len(through(published[-1], -10 + 8j, 1, tolerance=0.05)) == 1
    assert len(through(published[-1], 15 + 8j, 1)) == 1
    assert statuses["lidar"].state == "working"


def test_saved_walls_are_known_early_in_the_next_drive_and_a_short_one_loses_none(tmp_path):
    path = tmp_path / "walls.yaml"
    drive({"save_walls": path}, (500, 300, 1.0), count=60, ghosts=False)
    first = WallMap.load(path).walls
    assert KnownWalls(path).frame == "map"
    settings = {"saved_walls": path, "save_walls": path}
    published, statuses = drive(settings, (501, 299, 1.01), count=22, seed=1, ghosts=False)
    assert statuses["saved_walls"].state == "working"
    assert through(published[-1], 52 + 18j, 1j)  # The corner still hides it.
    drive({"save_walls": path}, (500, 300, 1.0), count=14, ghosts=False)
    later = WallMap.load(path).walls
    assert later[: len(first)] == first
    layer = Layer([Surface(complex(*each.start), complex(*each.end), np.eye(4)) for each in later])
    doubled = [each.stop - each.begin for each in layer.overlaps(layer) if each.own != each.other]
    assert max(doubled, default=0) < 0.1


def test_the_mirror_image_of_a_facade_is_not_saved(tmp_path):
    drive({"save_walls": tmp_path / "walls.yaml"}, blocks=CANYON)
    walls = WallMap.load(tmp_path / "walls.yaml").walls
    assert {round(wall.start[1]) for wall in walls} == {8, -6}


def test_nothing_is_saved_over_another_file_or_without_the_frame(tmp_path):
    path = tmp_path / "walls.yaml"
    _, statuses = drive({"save_walls": path}, None, count=14)
    assert statuses["save_walls"].fault == "not_placed"
    assert not path.exists()
    path.write_text("walls: [{start: [0, 0], end: [1, 1]}]")
    with pytest.raises(InputError, match="something else than saved walls"):
        Pipeline({"surface_estimator": {"save_walls": path}})


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    """Its lidar measures Doppler, and so looks like a radar."""
    messages = [message("/tf_static", TF.codec, 100.0, mounts())]
    for transform, cloud in radar_clouds(count=20):
        points = sweep_at(transform).positions
        sweep = RadarCloud.of_positions(cloud.stamp, "lidar", points, np.zeros(len(points)))
        messages += [
            message("/tf", TF.codec, cloud.stamp, (transform,)),
            message("/top/points", ANY_CLOUD.codec, cloud.stamp, sweep),
            message("/points", ANY_CLOUD.codec, cloud.stamp, cloud),
            message("/theirs", SURFACES.codec, cloud.stamp, theirs(cloud.stamp)),
        ]
    return write_ros2(tmp_path_factory.mktemp("priors") / "bag", messages)


def parameter_file(folder, **settings):
    (folder / "priors.yaml").write_text(
        yaml.safe_dump({"surface_estimator": {"ros__parameters": settings}})
    )
    return folder / "priors.yaml"


def test_a_replay_uses_the_named_topics_and_saves_only_where_it_is_told(nlos, bag, tmp_path):
    params = parameter_file(
        tmp_path,
        lidar_clouds=["/top/points"],
        other_surfaces=["theirs"],
        lidar_scans=["absent"],
        save_walls="vehicle.yaml",
    )
    saved = tmp_path / "saved.yaml"
    status, report, _ = nlos(
        "replay", bag, "--params", params, "--out", tmp_path, "--save-walls", saved
    )
    assert status == 0
    assert report.count("a source of walls") == 2
    codecs = {"/surfaces": SURFACES.codec, "/status": STATUS.codec}
    last = {name: record for name, _, record in Bag(tmp_path / "result").records(codecs)}
    assert through(last["/surfaces"], -10 + 8j, 1)
    assert through(last["/surfaces"], *HIDDEN)
    sources = last["/status"].sources
    assert [each.topic for each in sources if each.kind == "radar"] == ["points"]
    assert [each.topic for each in sources if each.kind == "prior" and each.fault] == ["absent"]
    assert WallMap.load(saved).walls
    assert not (tmp_path / "vehicle.yaml").exists()

    before = saved.read_bytes()
    params = parameter_file(tmp_path, saved_walls="saved.yaml")
    status, _, errors = nlos(
        "replay", bag, "--params", params, "--out", tmp_path, "--save-walls", saved
    )
    assert (status, saved.read_bytes()) == (2, before)
    assert "this is an input" in errors


def test_a_topic_of_the_wrong_type_is_refused(nlos, bag, tmp_path):
    params = parameter_file(tmp_path, lidar_scans=["top/points"])
    status, _, errors = nlos("replay", bag, "--params", params, "--out", tmp_path)
    assert status == 2
    assert "/top/points is sensor_msgs/msg/PointCloud2, and not" in errors


def test_a_small_lidar_cloud_is_no_radar_even_if_the_bag_has_none(nlos, tmp_path):
    transform, _ = next(radar_clouds())
    sweep = replace(sweep_at(transform), positions=sweep_at(transform).positions[:500])
    path = write_ros2(tmp_path / "bag", [message("/points", ANY_LIDAR_CLOUD.codec, 100.0, sweep)])
    status, _, errors = nlos("replay", path, "--out", tmp_path)
    assert status == 2
    assert "it is a lidar" in errors
