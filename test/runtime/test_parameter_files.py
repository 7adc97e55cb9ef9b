"""Parameter files with namespaces, wildcards and other packages' nodes."""

import pytest
import yaml

from nlos_perception.core.errors import InputError
from nlos_perception.runtime.parameter_files import read_mounts, read_parameters
from nlos_perception.runtime.vehicle import node_switches, vehicle_nodes

TWO_RADARS = {
    "/**/radar_driver": {"board": "awr1843boost"},
    "/front/radar_driver": {"frame_id": "front", "publish_raw": True},
    "/rear/radar_driver": {"frame_id": "rear"},
}


@pytest.fixture
def file(tmp_path):
    def write(sections):
        content = {title: {"ros__parameters": values} for title, values in sections.items()}
        (tmp_path / "mine.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
        return tmp_path / "mine.yaml"

    return write


def test_two_namespaces_are_two_nodes(file, caplog):
    (rear,) = vehicle_nodes(file(TWO_RADARS), ["radar"], "rear")
    assert rear.settings == {"board": "awr1843boost", "frame_id": "rear"}
    assert not caplog.text


def test_a_replay_takes_the_first_namespace_and_says_so(file, caplog):
    assert read_parameters(file(TWO_RADARS))["radar_driver"]["frame_id"] == "front"
    assert "namespace /front are used, and not /rear/radar_driver" in caplog.text


@pytest.mark.parametrize("namespace", ["", "fornt"])
def test_a_launch_in_neither_namespace_takes_neither_and_says_so(file, caplog, namespace):
    assert read_parameters(file(TWO_RADARS), namespace)["radar_driver"] == {"board": "awr1843boost"}
    assert "not /front/radar_driver, /rear/radar_driver" in caplog.text


@pytest.mark.parametrize(
    ("title", "namespace", "applies"),
    [
        ("/*", "", True),
        ("/*", None, True),
        ("/*", "car", False),
        ("/car/*", "car", True),
        ("/car/*", "car/front", False),
        ("/car/**", "/car/front/", True),
        ("/car/**", "cart", False),
        ("/**/*", "car/front", True),
        ("/*/slam", "car", True),
        ("/*/slam", "car/front", False),
        ("/**/front/slam", "car/front", True),
        ("/**/front/slam", "car/rear", False),
        ("/front/slam", "rear", False),
        # Release 1 ignored namespaces, so these have worked.
        ("slam", "car", True),
        ("/slam", "car", True),
        ("/car/slam", "", True),
        ("/car/slam", None, True),
        ("/car/**", None, True),
        ("/*/slam", None, True),
    ],
)
def test_where_a_section_applies(file, title, namespace, applies):
    settings = read_parameters(file({title: {"particles": 7}}), namespace)["slam"]
    assert settings == ({"particles": 7} if applies else {})


def test_a_replay_joins_different_nodes_of_different_namespaces(file):
    sections = {"/sensors/radar_driver": {"frame_id": "a"}, "/fusion/slam": {"particles": 7}}
    nodes = read_parameters(file(sections))
    assert nodes["radar_driver"] == {"frame_id": "a"}
    assert nodes["slam"] == {"particles": 7}


def test_a_namespace_may_be_a_level_of_its_own(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "front: {slam: {ros__parameters: {particles: 7}}}\n"
        "rear: {slam: {ros__parameters: {particles: 9}}}"
    )
    assert read_parameters(tmp_path / "mine.yaml", "front")["slam"] == {"particles": 7}


def test_each_namespace_has_its_own_mounts(file):
    sections = {f"/{side}/mounts": {side: {"position": [1, 0, 0]}} for side in ("front", "rear")}
    assert list(read_mounts(file(sections), "rear")) == ["rear"]


def test_other_packages_nodes_are_left_alone_and_named(file, caplog):
    sections = {
        "/**": {"robot_name": "van", "particles": 7},
        "lidar_driver": {"frame_id": "lidar", "use_sim_time": True},
        "slam_toolbox": {"odom_frame": "odom", "resolution": 0.05},
        "/perception/object_tracker": {"gate": 3.0},
    }
    assert read_parameters(file(sections))["slam"] == {"particles": 7}
    assert "lidar_driver, slam_toolbox, /perception/object_tracker, robot_name" in caplog.text


@pytest.mark.parametrize(
    ("sections", "meant"),
    [
        ({"/car/trackr": {"agilty": 1}}, "tracker"),
        ({"slma": {"particles": 7}}, "slam"),
        ({"tracking": {"agility": 1}}, "tracker"),
        ({"mount": {"radar": {"position": [1, 0, 0]}}}, "mounts"),
        ({"/**": {"particels": 7}, "amcl": {"alpha1": 0.2}}, "particles"),
    ],
)
def test_a_misspelling_is_not_taken_for_another_package(file, sections, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'"):
        read_parameters(file(sections))


def test_the_file_may_set_simulated_time_and_autostart(file):
    path = file(
        {"/**": {"use_sim_time": True}, "slam": {"use_sim_time": False, "autostart": False}}
    )
    defaults = {"use_sim_time": False, "autostart": True}
    assert node_switches(path, "tracker", "", **defaults) == {
        "use_sim_time": True,
        "autostart": True,
    }
    assert node_switches(path, "slam", "", **defaults) == {
        "use_sim_time": False,
        "autostart": False,
    }
    assert node_switches(path, "slam", "", use_sim_time=True, autostart=True)["use_sim_time"]


def test_a_switch_that_is_not_true_or_false_is_refused(file):
    with pytest.raises(InputError, match="slam: use_sim_time: expected true or false"):
        node_switches(
            file({"slam": {"use_sim_time": 2}}), "slam", "", use_sim_time=False, autostart=True
        )
