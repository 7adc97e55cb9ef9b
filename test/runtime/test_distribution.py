"""What differs between the ROS 2 distributions, as far as it needs no ROS."""

from pathlib import Path
from xml.etree.ElementTree import canonicalize

import pytest

from nlos_perception.nodes.distribution import dds_profile, local_discovery, record_command

OLD, NEW = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"


@pytest.fixture
def no_profile(monkeypatch):
    for name in (OLD, NEW):
        monkeypatch.delenv(name, raising=False)


def test_the_two_profiles_differ_only_in_a_name(no_profile, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    old = Path(dds_profile()[OLD]).read_text()
    monkeypatch.setenv("ROS_DISTRO", "kilted")
    new = Path(dds_profile()[NEW]).read_text()
    assert canonicalize(old.replace("heartbeatPeriod", "heartbeat_period")) == canonicalize(new)


@pytest.mark.parametrize(
    ("distribution", "name"), [("jazzy", OLD), ("kilted", OLD), ("kilted", NEW)]
)
def test_a_profile_of_the_users_is_not_overridden(no_profile, monkeypatch, distribution, name):
    monkeypatch.setenv("ROS_DISTRO", distribution)
    monkeypatch.setenv(name, "mine.xml")
    assert set(dds_profile().values()) <= {"mine.xml"}


@pytest.mark.parametrize(("distribution", "value"), [("humble", "1"), ("jazzy", None)])
def test_only_humble_is_given_its_deprecated_variable(monkeypatch, distribution, value):
    monkeypatch.setenv("ROS_DISTRO", distribution)
    assert local_discovery().get("ROS_LOCALHOST_ONLY") == value


@pytest.mark.parametrize(
    ("distribution", "ending"),
    [("humble", ["--use-sim-time", "/tracks"]), ("kilted", ["--topics", "/tracks"])],
)
def test_the_recorder_is_given_its_topics_as_it_expects(monkeypatch, distribution, ending):
    monkeypatch.setenv("ROS_DISTRO", distribution)
    assert record_command("drive", ["/tracks"], simulated_time=True)[-2:] == ending
