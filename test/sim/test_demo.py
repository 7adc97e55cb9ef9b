import numpy as np
import pytest
import yaml

from nlos_perception.io.files import shipped
from nlos_perception.runtime.offline import run_nodes
from nlos_perception.runtime.registry import all_stages
from nlos_perception.sim.movers import WaypointPath
from nlos_perception.sim.plan import demo_nodes
from nlos_perception.sim.scenario_file import load_scenario

SCENARIO = yaml.safe_load((shipped("config") / "blind_corner.scenario.yaml").read_text())


def run(scenario):
    """The simulator, after it has played the scenario through every node."""
    simulator, _ = run_nodes(demo_nodes(scenario))
    return simulator


def test_the_hidden_pedestrian_is_found_as_well_as_the_papers_corner_reflector():
    score = run("blind_corner").score
    found, hidden, distance, angle = score.summary("pedestrian", "metasurface")
    assert found >= 36
    assert hidden == 40
    assert distance <= 0.27
    assert np.degrees(angle) <= 2.5
    assert score.false_targets == []


def test_nothing_is_found_without_the_pedestrian(tmp_path):
    (tmp_path / "empty.yaml").write_text(yaml.safe_dump({**SCENARIO, "road_users": []}))
    simulator = run(tmp_path / "empty.yaml")
    assert sum(step.tracks is not None for step in simulator.run_log.steps) == 40
    assert simulator.score.false_targets == []


def test_the_junction_runs_every_technique_and_warns_of_the_hidden_cyclist():
    assert {spec.name for spec in demo_nodes("junction")} == all_stages().keys() - {"bag_player"}
    simulator = run("junction")
    successful_sources = set()
    for name, source in simulator.score.hidden_frames:
        found, _, _, _ = simulator.score.summary(name, source)
        if found:
            successful_sources.add(source)
    assert successful_sources == {"metasurface", "wall_relay", "v2v", "mirror"}
    users = {user.name: user for user in simulator.track_score.users}
    assert users["cyclist"].warned < users["cyclist"].sight - 0.5
    assert users["car"].lead > 0
    # Vague clutter falls near the car in the yard, and is no find.
    assert simulator.score.summary("yard car", "wall_relay")[0] == 0


@pytest.mark.parametrize(
    "path", sorted(shipped("config").glob("*.scenario.yaml")), ids=lambda path: path.stem
)
def test_every_shipped_scene_has_settings_that_its_nodes_accept(path):
    for spec in demo_nodes(path):
        assert all_stages()[spec.name].settings_type.from_mapping(spec.settings)


def test_braking_to_a_stop_covers_half_the_distance_of_driving_on():
    mover = WaypointPath(path=((0, 0, 0), (10, 100, 0)), brake=(2, 4))
    poses = [pose for pose, _ in map(mover.state, (2, 4, 6, 9))]
    velocities = [velocity for _, velocity in map(mover.state, (2, 4, 7))]
    assert [pose.translation[0] for pose in poses] == pytest.approx([20, 35, 40, 40])
    assert [velocity[0] for velocity in velocities] == pytest.approx([10, 5, 0])


def test_walls_block_only_what_is_behind_them():
    origin = np.array([4.0, 0, 0])
    points = np.array([[6, 2, 0], [6, 0, 0], [0, 0, 0], [3, 2, 0]], float)
    blocked = load_scenario("blind_corner").blocked(origin, points)
    assert list(blocked) == [True, False, False, False]


def test_a_mover_keeps_its_heading_when_it_stops():
    mover = WaypointPath(path=((0, 0, 0), (2, 0, 4), (3, 0, 4)))
    pose, velocity = mover.state(1)
    assert list(pose.translation) == [0, 2, 0]
    assert list(velocity) == [0, 2, 0]
    pose, velocity = mover.state(5)
    assert list(velocity) == [0, 0, 0]
    assert pose.yaw == pytest.approx(np.pi / 2)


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
def test_a_bad_scenario_gives_a_one_line_error(tmp_path, nlos, change, cause):
    (tmp_path / "bad.yaml").write_text(yaml.safe_dump({**SCENARIO, **change}))
    status, output, errors = nlos("demo", tmp_path / "bad.yaml", "--out", tmp_path / "out")
    assert status == 2
    assert output == ""
    assert errors.count("\n") == 1
    assert cause in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("scenario", "source", "max_error"),
    [("behind_truck", "v2v", 0.7), ("three_mirrors", "mirror", 0.05)],
)
def test_the_other_scenes_find_their_hidden_car(scenario, source, max_error):
    score = run(scenario).score
    found, hidden, distance, _ = score.summary("car", source)
    assert found >= 0.9 * hidden
    assert distance < max_error
    assert score.false_targets == []


def test_a_bend_is_rounded_and_the_velocity_is_that_of_the_path():
    mover = WaypointPath(path=((0, 0, 0), (2, 10, 0), (5, 10, 12)))
    times = np.linspace(0, 4.9, 491)
    poses, velocities = zip(*map(mover.state, times), strict=True)
    positions = np.array([pose.translation for pose in poses])
    yaws = [pose.yaw for pose in poses]
    assert np.gradient(positions, times, axis=0) == pytest.approx(np.array(velocities), abs=0.02)
    assert yaws[0] == 0
    assert yaws[-1] == pytest.approx(np.pi / 2)
    assert np.abs(np.diff(yaws)).max() < 0.02
