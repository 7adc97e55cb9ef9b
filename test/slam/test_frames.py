"""The default nodes in a pipeline, beside other nodes that publish transforms."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest

from nlos_perception.api import Pipeline
from nlos_perception.core.errors import InputError, NlosError
from nlos_perception.core.pose import Pose
from nlos_perception.core.records import Odometry
from nlos_perception.core.transforms import Transform, TransformTree
from nlos_perception.io.files import shipped
from nlos_perception.runtime.graph import in_flow_order
from nlos_perception.runtime.in_process import InProcessGraph
from nlos_perception.runtime.topics import STATUS
from trials import localisers
from trials.localisers import CASES, CHAIN, CHANGE, END, MOUNT, SPEED, Neighbours, shifted

START = 1000.0


@dataclass
class Run:
    published: dict = field(default_factory=lambda: defaultdict(list))
    tree: TransformTree = field(default_factory=TransformTree)  # As any listener would have it.
    ours: list = field(default_factory=list)
    contested: set = field(default_factory=set)  # Frames that we placed while another node did.
    errors: list = field(default_factory=list)

    def edges(self, since=0.0):
        return {(each.parent, each.child) for each in self.ours if each.stamp >= START + since}

    def faults(self, since=0.0):
        statuses = [each for each in self.published["status"] if each.stamp >= START + since]
        return {source.fault for status in statuses for source in status.sources} - {""}


def drive(neighbours, wheels=None, **settings):
    frames = {"odom_frame": neighbours.odom_frame}
    pipeline = Pipeline({name: frames | settings.get(name, {}) for name in CHAIN})
    run = Run()

    def feed(topic, record, placed=()):
        try:
            published = pipeline.feed(topic, record)
        except NlosError as error:
            run.errors.append(error)
            return
        for name, records in published.items():
            run.published[name] += records
        for transform in (each for message in published.get("/tf", ()) for each in message):
            run.ours.append(transform)
            run.tree.add(transform)
            run.contested |= {transform.child} & set(placed)

    static = (MOUNT, *neighbours.static)
    feed("/tf_static", static)
    for transform in static:
        run.tree.add(transform, static=True)
    for frame, cloud in enumerate(localisers.clouds()):
        theirs = [shifted(each, START) for each in neighbours.transforms(frame)]
        placed = [each.child for each in (*theirs, *static)]
        for transform in theirs:
            run.tree.add(transform)
            feed("/tf", (transform,), placed)
        if wheels and (message := wheels(cloud.stamp)):
            feed("wheels", shifted(message, START), placed)
        feed("radar/points", shifted(cloud, START), placed)
    return run


@cache
def case(name):
    return drive(CASES[name])


def is_warned_of(run, frame="odom"):
    """Whether the last frame has one warning, and its track is where the walker is."""
    tracks, warnings = run.published["tracks"][-1], run.published["warnings"][-1]
    warned = [track for track in tracks.items for each in warnings.items if each.track == track.id]
    pose = run.tree.lookup(frame, "base_link", START + END)
    distances = [localisers.distance_from_walker(track, pose, END) for track in warned]
    return warnings.stamp == START + END and len(distances) == 1 and distances[0] < 0.5


@pytest.mark.parametrize("name", CASES)
def test_the_walker_is_warned_of(name):
    assert is_warned_of(case(name), CASES[name].odom_frame)


@pytest.mark.parametrize("name", CASES)
def test_no_frame_is_placed_while_another_node_places_it(name):
    assert case(name).contested == set()


@pytest.mark.parametrize("name", CASES)
def test_the_status_ends_trustworthy(name):
    assert case(name).published["status"][-1].trustworthy


@pytest.mark.parametrize("name", [name for name in CASES if "odometry second" not in name])
def test_the_walker_is_the_only_track(name):
    assert {len(tracks.items) for tracks in case(name).published["tracks"]} <= {0, 1}


@pytest.mark.parametrize("name", [name for name in CASES if "stops" not in name])
def test_no_cloud_is_refused_but_one_that_precedes_a_new_localisers_first_pose(name):
    assert len(case(name).errors) == (name == "autoware second")


ODOMETRY, CORRECTION, OWN_MAP = ("odom", "base_link"), ("map", "odom"), ("odom", "map_slam")


@pytest.mark.parametrize(
    ("name", "edges"),
    [
        ("alone", {ODOMETRY, CORRECTION}),
        ("autoware first", {CORRECTION, OWN_MAP}),
        ("autoware second", {CORRECTION, OWN_MAP}),
        ("autoware stops", {ODOMETRY, OWN_MAP}),
        ("amcl second", {ODOMETRY, OWN_MAP}),
        ("amcl and odometry", {OWN_MAP}),
        ("odom is map", {("map", "base_link"), ("map", "map_slam")}),
        ("something else in odom", {ODOMETRY, CORRECTION}),
        ("odometry second", {CORRECTION}),
        ("odometry stops", {ODOMETRY, CORRECTION}),
        ("odometry of another name", {("odom_combined", "odom"), OWN_MAP}),
        ("a footprint", {("odom", "base_footprint"), CORRECTION}),
    ],
)
def test_what_is_published_in_the_end(name, edges):
    assert case(name).edges(since=END - 1) == edges


@pytest.mark.parametrize("name", ["autoware first", "autoware second", "odometry stops"])
def test_odom_is_smooth_through_jumps_and_hand_overs(name):
    tree = case(name).tree
    stamps = START + np.arange(CHANGE + 0.2, END - 0.1, 0.013)
    places = [tree.lookup("odom", "base_link", stamp).translation for stamp in stamps]
    speeds = np.linalg.norm(np.diff(places, axis=0), axis=1) / 0.013
    assert speeds == pytest.approx(SPEED, abs=0.4)


@pytest.mark.parametrize("name", ["autoware second", "autoware stops", "odometry stops"])
def test_the_walker_keeps_one_track_through_a_hand_over(name):
    assert len({track.id for each in case(name).published["tracks"] for track in each.items}) == 1


def test_the_slams_own_map_is_not_passed_off_as_the_localisers():
    assert case("amcl and odometry").published["slam/odometry"][-1].frame == "map_slam"


def test_a_jump_of_odom_is_in_the_status():
    assert "odom_jumped" in case("odometry second").faults()


@pytest.mark.parametrize(
    ("choice", "name", "edges"),
    [
        ("never", "alone", {ODOMETRY}),
        ("never", "autoware first", set()),
        ("follow", "alone", {ODOMETRY, OWN_MAP}),
        ("follow", "autoware first", {CORRECTION, OWN_MAP}),
        ("always", "amcl first", {ODOMETRY, CORRECTION}),
    ],
)
def test_publish_map(choice, name, edges):
    assert drive(CASES[name], slam={"publish_map": choice}).edges() == edges


def test_a_pause_of_all_data_is_not_taken_for_the_end_of_the_odometry():
    pipeline = Pipeline({"slam": {}})
    pipeline.feed("/tf_static", (MOUNT,))
    first, second, *_ = localisers.clouds()
    pipeline.feed("/tf", (shifted(localisers.odometry(0.0), START),))
    pipeline.feed("radar/points", shifted(first, START))
    pipeline.feed("radar/points", shifted(second, START + 0.8))
    (transforms,) = pipeline.feed("radar/points", shifted(second, START + 1.6))["/tf"]
    assert [each.child for each in transforms] == ["odom"]


@pytest.mark.parametrize("setting", ["sites", "wall_map"])
def test_a_map_that_nothing_places_costs_only_itself(setting, tmp_path):
    walls = tmp_path / "walls.yaml"
    walls.write_text("version: 1\nwalls:\n- {start: [0, 9], end: [40, 9]}\n")
    files = {"sites": [str(shipped("config") / "kerb_site.yaml")], "wall_map": str(walls)}
    run = drive(Neighbours(), slam={"publish_map": "never"}, wall_relay={setting: files[setting]})
    assert run.errors == []
    assert is_warned_of(run)
    faulty = [each for each in run.published["status"][-1].sources if each.fault]
    assert [(each.name, each.fault) for each in faulty] == [(setting, "not_placed")]


def wheels_at(time, speed=SPEED):
    yaw_rate = (localisers.true_pose(time + 0.1).yaw - localisers.true_pose(time).yaw) / 0.1
    unknown = np.zeros((3, 3))
    twist = np.array([speed, 0, yaw_rate])
    return Odometry(time, "odom", "base_link", Pose(), unknown, twist, unknown)


def status_within_two_seconds(neighbours, wheels, since):
    """Through the stages themselves, since a pipeline raises in place of publishing."""
    nodes = {name: {} for name in CHAIN} | {"slam": {"odometry": "wheels"} if wheels else {}}
    stages = [spec.build() for spec in in_flow_order(nodes)]
    topics = {topic.name: topic for topic in stages[0].inputs}
    graph = InProcessGraph(stages, lambda *_: None)
    graph.deliver(topics["/tf_static"], (MOUNT,))
    statuses = []
    for frame, cloud in enumerate(localisers.clouds()):
        if cloud.stamp > since + 2:
            break
        graph.deliver(
            topics["/tf"], [shifted(each, START) for each in neighbours.transforms(frame)]
        )
        if wheels and (message := wheels(cloud.stamp)):
            graph.deliver(topics["wheels"], shifted(message, START - 0.01))
        graph.deliver(topics["radar/points"], shifted(cloud, START))
        outputs = graph.run(stages, START + cloud.stamp)
        statuses += [record for topic, record in outputs if topic == STATUS]
    return statuses[-1]


def stuck_wheels(time):
    return wheels_at(time, SPEED if time < CHANGE else 0.0)


def odometry_frozen_from_the_start(time):
    return replace(localisers.odometry(0.0), stamp=time)


def odometry_with_a_frozen_stamp(time):
    return localisers.odometry(min(time, CHANGE))


@pytest.mark.parametrize(
    ("node", "wheels", "since", "cause"),
    [
        (None, stuck_wheels, CHANGE, "the wheels are stuck"),
        (None, lambda time: wheels_at(time, 0.0), 0, "the wheels are stuck"),
        (None, lambda time: wheels_at(min(time, CHANGE)), CHANGE, "wheel odometry has frozen"),
        (None, lambda time: time < CHANGE and wheels_at(time), CHANGE, "on wheels is degraded"),
        (localisers.frozen_odometry, None, CHANGE, "the odometry is frozen"),
        (localisers.frozen_odometry, wheels_at, CHANGE, "the odometry is frozen"),
        (odometry_frozen_from_the_start, None, 0, "the odometry is frozen"),
        (odometry_with_a_frozen_stamp, None, CHANGE, "'odom' to 'base_link' last came"),
    ],
)
def test_wrong_odometry_is_named_within_two_seconds(node, wheels, since, cause):
    status = status_within_two_seconds(Neighbours((node,) if node else ()), wheels, since)
    assert not status.trustworthy
    assert cause in status.reason


def test_sound_wheels_raise_no_alarm():
    run = drive(Neighbours(), wheels_at, slam={"odometry": "wheels"})
    assert run.faults() <= {"starting"}
    assert is_warned_of(run)


def test_wheels_whose_stamp_freezes_do_not_cost_the_warning():
    def wheels(time):
        return wheels_at(min(time, CHANGE))

    assert is_warned_of(drive(Neighbours(), wheels, slam={"odometry": "wheels"}))


def test_a_localiser_that_takes_a_frame_over_leaves_no_path_through_the_old_estimate():
    tree = TransformTree()
    tree.add(Transform(1, "map", "odom", Pose()))
    tree.add(Transform(1, "odom", "base_link", Pose()))
    tree.add(Transform(1, "map", "base_link", Pose.planar(5000, 0, 0)))
    assert not tree.connects("odom", "base_link")


def test_only_an_abandoned_transform_gives_way_to_its_reverse():
    tree = TransformTree()
    tree.add(Transform(1, "map", "odom", Pose()))
    with pytest.raises(InputError, match="loop"):
        tree.add(Transform(1.5, "odom", "map", Pose()))
    tree.add(Transform(2.5, "odom", "map", Pose()))
    assert tree.ancestry("map") == ["map", "odom"]
