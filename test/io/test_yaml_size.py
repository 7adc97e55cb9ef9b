"""YAML that is small as text, and huge or slow once it is read."""

import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.io.text import parse_yaml
from nlos_perception.radar.devices.boards import parse_board


def bomb(first, later):
    """A list of 7 levels, each 9 times the one before: harmless if it did get through."""
    levels = [f"&a{n + 1} " + later.format(", ".join([f"*a{n}"] * 9)) for n in range(6)]
    return f"[&a0 {first}, {', '.join(levels)}]"


LISTS = bomb("[x]", "[{}]")
MERGES = bomb("{x: 1}", "{{<<: [{}]}}")


@pytest.mark.parametrize("command", ["design --out", "codebook --out", "simulate --bag"])
def test_a_bomb_under_version_is_refused_by_name(nlos, tmp_path, command):
    (tmp_path / "a.yaml").write_text(f"# A note\nversion: {LISTS}")
    status, _, errors = nlos(*command.split(), tmp_path / "out", tmp_path / "a.yaml")
    assert status == 2
    assert "a.yaml: line 2: version: aliases repeat more than" in errors


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"tracker: {{agility: {LISTS}}}", "tracker.agility: aliases repeat"),
        (f"walls: {MERGES}", "aliases repeat"),
        (f"a: &a {'x' * 9000}\nsites: [{'*a, ' * 30}]", "sites: aliases repeat"),
        ("version: &a [*a]", "version: an alias refers to the value that holds it"),
        ("seed: " + "1:" * 5000 + "1", "seed: a number has 10001 characters"),
        ("version: 0x" + "f" * 5000, "version: a number has"),
        ("version: !!bool perhaps", "does not fit its type"),
        ("version: " + "[" * 2000, "not valid YAML"),
    ],
    ids=["lists", "merges", "text", "cycle", "base 60", "base 16", "tag", "depth"],
)
def test_other_kinds_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_yaml(text)


def test_ordinary_aliases_and_merges_work():
    assert parse_yaml("a: &a {x: 1}\nb: {<<: *a, y: 2}")["b"] == {"x": 1, "y": 2}


@pytest.mark.parametrize(
    ("text", "cause"),
    [(f"version: {LISTS}", "version: aliases repeat"), ("tx: " + "[0], " * 5000, "characters")],
    ids=["bomb", "long"],
)
def test_the_board_in_a_raw_frame_is_bounded(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_board(text)
