"""Declared settings, from mappings and from files."""

from dataclasses import dataclass

import pytest

from nlos_perception.core.errors import InputError
from nlos_perception.core.parameters import parameter
from nlos_perception.io.stored_parameters import StoredParameters


@dataclass(frozen=True, kw_only=True)
class Inner(StoredParameters):
    count: int = parameter(1, help="How many", low=1, high=5)


@dataclass(frozen=True, kw_only=True)
class Outer(StoredParameters):
    speed: float = parameter(help="How fast", unit="m/s", low=0)
    mode: str = parameter("near", help="Which", choices=("near", "far"))
    corner: tuple[float, float] = parameter((0.0, 0.0), help="Where")
    inner: Inner = parameter(Inner(), help="More")


def test_settings_take_dotted_keys_any_case_and_whole_numbers_for_floats():
    settings = Outer.from_mapping(
        {"Speed": "2e1", "MODE": "Far", "inner.count": 3.0, "corner": [1, 2]}
    )
    assert settings == Outer(speed=20.0, mode="far", corner=(1.0, 2.0), inner=Inner(count=3))
    assert Outer.from_mapping(settings.to_mapping()) == settings
    assert [item.name for item in Outer.declarations()] == [
        "speed",
        "mode",
        "corner",
        "inner.count",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sped: 1", "did you mean 'speed'"),
        ("mode: far", "'speed' is missing"),
        ("speed: -1", "speed: -1 is outside 0 to inf m/s"),
        ("speed: .nan", "expected a number"),
        ("speed: 1,5", "expected a number, not '1,5'"),
        ("speed: 1\nspeed: 2", "line 2: 'speed' is repeated"),
        ("speed: 1\ninner: {count: 1.5}", "inner: count: expected a whole number"),
        ("speed: 1\ncorner: [1]", "expected 2 values"),
        ("speed: 1\nversion: 2", "version 2 is unknown"),
        ("speed: [1", "not valid YAML"),
        ("", "empty"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, cause):
    path = tmp_path / "settings.yaml"
    path.write_text(text)
    with pytest.raises(InputError, match=f"settings.yaml: .*{cause}"):
        Outer.load(path)
