import numpy as np
import pytest

from nlos_perception.core.labels import NOBODY, Kind, Route
from trials.data_set_layouts import ghost_walker, write_ghost

h5py = pytest.importorskip("h5py")


@pytest.mark.parametrize(("sign", "time_unit"), [(1, 1.0), (-1, 1e-6), (1, 1e-9)])
def test_both_radars_agree_on_the_walker(tmp_path, imported, sign, time_unit):
    bag = imported("ghost", write_ghost(tmp_path / "a.h5", sign=sign, time_unit=time_unit))
    assert len(bag["/truth/points"]) == 2 * len(bag["/truth"]) == 40
    assert bag["/truth"][-1].stamp == pytest.approx(1.9)
    for points in bag["/truth/points"]:
        walker = ghost_walker(points.stamp)
        np.testing.assert_allclose(points.positions[0, :2], [walker.real, walker.imag], atol=1e-4)
    for side in ("left", "right"):
        assert bag[f"/radar_{side}/points"][-1].doppler[0] == pytest.approx(1.4, abs=0.03)


def test_ghosts_have_their_routes_and_owner(tmp_path, imported, replayed):
    points = imported("ghost", write_ghost(tmp_path / "a.h5"))["/truth/points"][5]
    assert list(points.kinds) == [
        *[Kind.PEDESTRIAN] * 4,
        Kind.CAR,
        *[Kind.BACKGROUND] * 2,
        Kind.NOISE,
    ]
    ghosts = [Route.WALL, Route.WALL, Route.OFF_VEHICLE, Route.INDIRECT]
    assert list(points.routes) == [Route.DIRECT, *ghosts, *[Route.DIRECT] * 3]
    assert list(np.flatnonzero(points.mixed)) == [2]
    assert points.ids[0] != NOBODY
    assert list(points.ids) == [points.ids[0]] * 4 + [NOBODY] * 4
    assert "health: every source worked" in replayed()


def test_a_sign_that_cannot_be_shown_is_said_to_be_assumed(tmp_path, nlos):
    path = write_ghost(tmp_path / "a.h5", frames=3)
    assert "do not show the sign" in nlos("import", "ghost", path, "--bag", tmp_path / "bag")[2]


def test_namesakes_are_told_apart(tmp_path, nlos):
    for name in ("original/train/a.h5", "virtual/train/a.h5", "original/test/b.h5"):
        write_ghost(tmp_path / name, frames=2)
    (tmp_path / "original/test/._b.h5").touch()  # macOS leaves these.
    names = nlos("import", "ghost", tmp_path, "--list")[1].split()
    assert names == ["b", "original_train_a", "virtual_train_a"]


def test_bad_files_get_one_line(tmp_path, refused):
    path = write_ghost(tmp_path / "a.h5")
    path.write_bytes(path.read_bytes()[:5000])
    assert f"{path}: not a whole HDF5 file" in refused("ghost", path)
    with h5py.File(path, "w") as file:
        file["radar"] = np.zeros(3)
    assert f"{path}: its table 'radar' has no column 'frame'" in refused("ghost", path)
    assert "no such file" in refused("ghost", tmp_path / "absent.h5")
    assert "found no trial" in refused("park", tmp_path)
    assert "--rate is only for csv and pcd" in refused("ghost", path, "--rate", 10)
