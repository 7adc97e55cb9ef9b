"""A program that was written against a release keeps working."""

import copy
import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
TOOL = runpy.run_path(str(HERE.parents[1] / "tools/release.py"))
RELEASES = sorted(HERE.glob("release_*/interface.json"))
FIRST = json.loads((HERE / "release_1/interface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return TOOL["describe"]()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_nothing_that_was_released_is_lost(release, today):
    assert TOOL["losses"](json.loads(release.read_text()), today) == []


def changed(key, **properties):
    later = copy.deepcopy(FIRST)
    later[key].update(properties)
    return later


@pytest.mark.parametrize(
    "key",
    [
        "api Pipeline",
        "api Track.velocity",
        "api Observation() argument heading",
        "command replay --csv",
        "JSON key of v2v rival",
        "launch vehicle argument own_tf",
        "node tracker writes warnings",
        "node slam parameter save_map",
    ],
)
def test_the_guard_notices_what_is_gone(key):
    later = {name: value for name, value in FIRST.items() if name != key}
    assert TOOL["losses"](FIRST, later) == [f"{key} is gone"]


@pytest.mark.parametrize(
    ("key", "properties"),
    [
        ("api Pipeline.feed()", {"in order": ["self", "record", "topic"]}),
        ("api Pipeline()", {"required": ["nodes", "clock"]}),
        ("columns of mirror", {"in order": ["id", "x", "y", "z"]}),
        ("launch vehicle argument slam", {"default": "false"}),
        ("message nlos_perception/msg/Track", {"hash": "another"}),
        ("node tracker parameter agility", {"high": 10}),
        ("node slam parameter publish_odom", {"choices": ["auto", "never"]}),
    ],
)
def test_the_guard_notices_a_change_that_breaks_a_program(key, properties):
    (loss,) = TOOL["losses"](FIRST, changed(key, **properties))
    assert loss.startswith(key)


@pytest.mark.parametrize(
    ("key", "properties"),
    [
        ("api Pipeline()", {"in order": ["nodes", "clock"]}),
        ("columns of mirror", {"in order": ["x", "y", "z", "power"]}),
        ("node tracker parameter agility", {"high": 100}),
        ("node slam parameter publish_odom", {"choices": ["auto", "always", "never", "late"]}),
    ],
)
def test_the_guard_allows_an_addition(key, properties):
    assert TOOL["losses"](FIRST, changed(key, **properties)) == []
