import numpy as np
import pytest
import yaml

from nlos_perception.io.files import shipped
from nlos_perception.runtime.offline import run_nodes
from nlos_perception.runtime.registry import all_stages
from nlos_perception.sim.plan import demo_nodes
from nlos_perception.sim.scenario import Mover
from nlos_perception.sim.scenario_file import load_scenario

SCENARIO = yaml.safe_load((shipped("config") / "blind_corner.scenario.yaml").read_text())


def run(scenario):
    return run_nodes(demo_nodes(scenario))[0]


def test_the_hidden_pedestrian_is_found_as_well_as_the_papers_corner_reflector():
    score = run("blind_corner").score
    found, hidden, distance, angle = score.summary("pedestrian", "metasurface")
    assert (found >= 36, hidden) == (True, 40)
    assert distance <= 0.27
    assert np.degrees(angle) <= 2.5
    assert score.false_targets == []


def test_nothing_is_found_without_the_pedestrian(tmp_path):
    (tmp_path / "empty.yaml").write_text(yaml.safe_dump({**SCENARIO, "road_users": []}))
    simulator = run(tmp_path / "empty.yaml")
    assert sum(page.tracks is not None for page in simulator.track_log.pages) == 40
    assert simulator.score.false_targets == []


def test_the_junction_runs_every_technique_and_warns_of_the_hidden_cyclist():
    assert {spec.name for spec in demo_nodes("junction")} == all_stages().keys() - {"bag_player"}
    simulator = run("junction")
    finders = {
        source
        for name, source in simulator.score.sightings
        if simulator.score.summary(name, source)[0]
    }
    assert finders == {"metasurface", "wall_relay", "v2v", "mirror"}
    timelines = simulator.track_log.timelines()
    assert timelines["cyclist"].warned < timelines["cyclist"].in_view - 0.5
    assert timelines["car"].tracked < timelines["car"].in_view


@pytest.mark.parametrize(
    "path", sorted(shipped("config").glob("*.scenario.yaml")), ids=lambda path: path.stem
)
def test_every_shipped_scene_has_settings_that_its_nodes_take(path):
    for spec in demo_nodes(path):
        assert all_stages()[spec.name].settings_type.from_mapping(spec.settings)


def test_braking_covers_half_the_way_that_its_time_would():
    mover = Mover(path=((0, 0, 0), (10, 100, 0)), brake=(2, 4))
    assert [mover.state(time)[0].translation[0] for time in (2, 4, 6, 9)] == pytest.approx(
        [20, 35, 40, 40]
    )
    assert [mover.state(time)[1][0] for time in (2, 4, 7)] == pytest.approx([10, 5, 0])


def test_walls_block_only_what_is_behind_them():
    points = np.array([[6, 2, 0], [6, 0, 0], [0, 0, 0], [3, 2, 0]], float)
    assert list(load_scenario("blind_corner").blocked(np.array([4.0, 0, 0]), points)) == [
        True,
        False,
        False,
        False,
    ]


def test_a_mover_keeps_its_heading_when_it_stops():
    mover = Mover(path=((0, 0, 0), (2, 0, 4), (3, 0, 4)))
    (moving, velocity), (stopped, rest) = mover.state(1), mover.state(5)
    assert [*moving.translation, *velocity, *rest] == [0, 2, 0, 0, 2, 0, 0, 0, 0]
    assert stopped.yaw == pytest.approx(np.pi / 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wals": []}, "did you mean 'walls'"),
        (
            {"road_users": [{"name": "a", "kind": "cyclst", "path": [[0, 1, 1]]}]},
            "did you mean 'cyclist'",
        ),
        ({"ego": {"path": [[1, 0, 0], [0, 1, 1]]}}, "times that rise"),
        ({"sites": ["absent.yaml"]}, "absent.yaml: cannot be read"),
    ],
)
def test_a_bad_scenario_is_one_line(tmp_path, nlos, change, cause):
    (tmp_path / "bad.yaml").write_text(yaml.safe_dump({**SCENARIO, **change}))
    status, output, errors = nlos("demo", tmp_path / "bad.yaml", "--out", tmp_path / "out")
    assert (status, output, errors.count("\n"), cause in errors) == (2, "", 1, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("scenario", "source", "error"),
    [("behind_truck", "v2v", 0.7), ("three_mirrors", "mirror", 0.05)],
)
def test_the_other_scenes_find_their_hidden_car(scenario, source, error):
    score = run(scenario).score
    found, hidden, distance, _ = score.summary("car", source)
    assert (found >= 0.9 * hidden, distance < error, score.false_targets) == (True, True, [])


def test_a_bend_is_rounded_and_the_velocity_is_that_of_the_path():
    mover, times = Mover(path=((0, 0, 0), (2, 10, 0), (5, 10, 12))), np.linspace(0, 4.9, 491)
    poses, velocities = zip(*map(mover.state, times), strict=True)
    places, yaws = np.array([each.translation for each in poses]), [each.yaw for each in poses]
    assert np.gradient(places, times, axis=0) == pytest.approx(np.array(velocities), abs=0.02)
    assert (yaws[0], yaws[-1], np.abs(np.diff(yaws)).max() < 0.02) == (
        0,
        pytest.approx(np.pi / 2),
        True,
    )
