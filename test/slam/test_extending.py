"""A saved map may be extended in place, wherever it is named."""

import pytest

from nlos_perception.api import InputError, Pipeline
from nlos_perception.slam.maps import load_map
from trials import drives


def test_a_map_that_a_parameter_file_names_is_extended_in_place(nlos, tmp_path):
    bag = drives.write_bag(tmp_path / "bag", drives.simulated_drive(80))
    options = ("--trajectory", tmp_path / "path.tum", "--save-map", tmp_path / "map.npz")
    assert nlos("slam", bag, *options)[0] == 0
    landmarks = len(load_map(tmp_path / "map.npz").points)
    (tmp_path / "mine.yaml").write_text("slam: {ros__parameters: {map: map.npz}}")
    status, _, errors = nlos("slam", bag, "--params", tmp_path / "mine.yaml", *options)
    assert status == 0, errors
    assert len(load_map(tmp_path / "map.npz").points) >= landmarks


def test_room_for_more_landmarks_than_fit_in_memory_is_refused():
    with pytest.raises(InputError, match="particles 500 and max_landmarks 200000 would need"):
        Pipeline({"slam": {"particles": 500, "max_landmarks": 200_000}})
