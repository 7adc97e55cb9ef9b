import numpy as np
import pytest
import yaml

from nlos_perception.core.files import shipped
from nlos_perception.sim.scenario import Mover, load_scenario
from nlos_perception.stages.graph import demo_roles
from nlos_perception.stages.offline import run_offline

SCENARIO = yaml.safe_load((shipped("config") / "blind_corner.scenario.yaml").read_text())


def play(scenario):
    simulator, *players = (role.build() for role in demo_roles(scenario))
    run_offline(simulator, players)
    return simulator.score


def test_the_hidden_pedestrian_is_found_as_well_as_the_papers_corner_reflector():
    score = play("blind_corner")
    share, distance, angle = score.summary("pedestrian")
    assert len(score.sightings["pedestrian"]) == score.frames == 40
    assert share >= 0.9
    assert distance <= 0.27
    assert np.degrees(angle) <= 2.5
    assert score.false_targets == []


def test_nothing_is_found_without_the_pedestrian(tmp_path):
    (tmp_path / "empty.yaml").write_text(yaml.safe_dump({**SCENARIO, "road_users": []}))
    score = play(tmp_path / "empty.yaml")
    assert (score.frames, score.false_targets) == (40, [])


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


@pytest.mark.parametrize(("scenario", "error"), [("behind_truck", 0.7), ("three_mirrors", 0.05)])
def test_the_other_scenes_find_their_hidden_car(scenario, error):
    score = play(scenario)
    share, distance, _ = score.summary("car")
    assert (share >= 0.9, distance < error, score.false_targets) == (True, True, [])
