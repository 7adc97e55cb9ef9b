"""A vehicle's parameter file, and the nodes that it starts."""

import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.io.files import shipped
from nlos_perception.runtime.graph import topic_names
from nlos_perception.runtime.parameter_files import read_mounts
from nlos_perception.runtime.vehicle import launch_switches, vehicle_nodes


def test_the_shipped_vehicle_opens_no_device():
    specs = vehicle_nodes(
        shipped("config") / "vehicle.yaml", launch_switches().keys() - {"metasurface"}
    )
    assert specs[0].build().settings.source == "topic"
    assert {"/car/tracks", "/car/radar/points", "/tf"} <= set(topic_names(specs, "car"))
    assert "/car/tf" in topic_names(specs, "car", own_tf=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("trackr: {ros__parameters: {agility: 1}}", "did you mean 'tracker'"),
        ("/**: {ros__parameters: {warn: {horizn: 1}}}", "did you mean 'warn.horizon'"),
        ("/car/slam: {ros__parameters: {particles: 0}}", "slam: particles: 0 is outside"),
        ("radar_driver: {ros__parameters: {source: serial}}", "needs the parameter data_port"),
    ],
)
def test_a_mistake_in_the_parameter_file_is_named(tmp_path, text, cause):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        vehicle_nodes(tmp_path / "mine.yaml", ["radar", "slam", "tracker"])


def test_mounts_keep_the_names_of_their_frames(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "/**/mounts: {ros__parameters: {RadarFL: {position: [3, 1, 0.5]}}}"
    )
    ((frame, mount),) = read_mounts(tmp_path / "mine.yaml").items()
    assert frame == "RadarFL"
    assert mount.parent == "base_link"
    assert mount.position == (3, 1, 0.5)
